//! Linear least squares by Householder's QR, a block of rows at a time, so that memory and cache
//! need hold only the triangular factor.

use super::matrix::{add_scaled, dot, Matrix};

/// A block of this many rows stays in cache while it is reduced.
const BLOCK_ROWS: usize = 128;
/// As in R's `lm()`.
const RANK_TOLERANCE: f64 = 1e-7;
/// A column is named in a dependence if it supplies this share of the dependent one, which is well above rounding.
const LEAST_PART: f64 = 1e-5;

pub struct Qr {
    /// `R`, of as many columns as a row has.
    pub upper: Matrix,
    pub rows: usize,
    block: Matrix,
}

impl Qr {
    pub fn of<Row: IntoIterator<Item = f64>>(columns: usize, rows: impl Iterator<Item = Row>) -> Self {
        let mut qr =
            Self { upper: Matrix::zeros(columns, columns), rows: 0, block: Matrix::zeros(BLOCK_ROWS, columns) };
        for row in rows {
            let place = qr.rows % BLOCK_ROWS;
            row.into_iter().enumerate().for_each(|(column, value)| qr.block[(place, column)] = value);
            qr.rows += 1;
            if place + 1 == BLOCK_ROWS {
                qr.absorb(BLOCK_ROWS);
            }
        }
        qr.absorb(qr.rows % BLOCK_ROWS);
        qr
    }

    fn absorb(&mut self, rows: usize) {
        for k in 0..self.upper.columns() {
            let (corner, below) = (self.upper[(k, k)], &self.block.column(k)[..rows]);
            let squares = dot(below, below);
            if squares == 0.0 {
                continue;
            }
            let diagonal = -(corner * corner + squares).sqrt().copysign(corner);
            let head = corner - diagonal;
            self.upper[(k, k)] = diagonal;
            for column in k + 1..self.upper.columns() {
                let (reflector, values) = self.block.column_pair(k, column);
                let share = (head * self.upper[(k, column)] + dot(&reflector[..rows], values)) / (head * diagonal);
                self.upper[(k, column)] += share * head;
                add_scaled(&mut values[..rows], share, reflector);
            }
        }
    }

    /// Replaces `vector` by the solution of `R x = vector`, in as many leading columns as it is long.
    pub fn solve(&self, vector: &mut [f64]) {
        for k in (0..vector.len()).rev() {
            let solved = vector[k] / self.upper[(k, k)];
            vector[k] = solved;
            add_scaled(&mut vector[..k], -solved, self.upper.column(k));
        }
    }

    /// The regression of a column on those before it.
    pub fn regress(&self, column: usize) -> Vec<f64> {
        let mut coefficients = self.upper.column(column)[..column].to_vec();
        self.solve(&mut coefficients);
        coefficients
    }

    /// The first set among the leading `columns` in which one is a sum of the others.
    pub fn dependent_columns(&self, columns: usize) -> Option<Vec<usize>> {
        let size = |k: usize| dot(self.upper.column(k), self.upper.column(k)).sqrt();
        let last = (0..columns).find(|k| self.upper[(*k, *k)].abs() <= RANK_TOLERANCE * size(*k))?;
        let shares = self.regress(last);
        Some((0..last).filter(|k| shares[*k].abs() * size(*k) > LEAST_PART * size(last)).chain([last]).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;
    use nalgebra::DMatrix;

    #[test]
    fn regresses_like_the_singular_value_decomposition_and_names_dependent_columns() {
        let mut stream = Stream::new(3);
        let mut values = DMatrix::from_fn(300, 6, |_, _| stream.normal());
        let qr =
            |values: &DMatrix<f64>| Qr::of(6, values.row_iter().map(|row| row.iter().copied().collect::<Vec<_>>()));
        let expected = values.columns(0, 5).svd(true, true).solve(&values.column(5), 1e-12).unwrap();
        assert!(qr(&values).regress(5).iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-12));
        assert_eq!(qr(&values).dependent_columns(6), None);
        values.set_column(4, &(2.0 * values.column(1) - values.column(3)));
        assert_eq!(qr(&values).dependent_columns(6), Some(vec![1, 3, 4]));
    }
}
