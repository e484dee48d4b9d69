//! A normal likelihood with some coefficients integrated out, so that a further one is judged in constant time.
//!
//! This is the sweep operator, keeping only the rows of those that are swept.

use crate::numerics::matrix::{add_scaled, Matrix};

pub struct Tableau<'a> {
    /// From row and column `first`, its lower triangle has the precision, and its last row the linear term.
    matrix: &'a Matrix,
    first: usize,
    /// Of a coefficient that is not swept: its precision and slope given the swept ones. Of one that is: minus its
    /// variance, and its mean.
    pub diagonal: Vec<f64>,
    pub pull: Vec<f64>,
    /// Those that are swept, and a row for each.
    pub swept: Vec<usize>,
    rows: Vec<f64>,
    column: Vec<f64>,
}

impl<'a> Tableau<'a> {
    pub fn new(matrix: &'a Matrix, first: usize) -> Self {
        let last = matrix.rows() - 1;
        let (diagonal, pull) = (first..last).map(|k| (matrix[(k, k)], matrix[(last, k)])).unzip();
        Self { matrix, first, diagonal, pull, swept: Vec::new(), rows: Vec::new(), column: vec![0.0; last - first] }
    }

    /// Of the matrix as it was given.
    pub fn cell(&self, i: usize, j: usize) -> f64 {
        self.matrix[(self.first + i.max(j), self.first + i.min(j))]
    }

    fn row_of(&self, k: usize) -> Option<usize> {
        self.swept.iter().position(|swept| *swept == k)
    }

    /// How the marginal likelihood would be multiplied by sweeping `k` in or out, as an exponent and a squared divisor.
    #[inline]
    pub fn change(&self, k: usize) -> (f64, f64) {
        (0.5 * self.pull[k] * self.pull[k] / self.diagonal[k], self.diagonal[k].abs())
    }

    /// As [`Tableau::change`], for sweeping one `out` and then another `into` its place.
    pub fn exchange(&self, out: usize, into: usize) -> (f64, f64) {
        let shared = self.row_of(out).map_or(0.0, |row| self.rows[row * self.column.len() + into]);
        let (share, (exponent, divisor)) = (shared / self.diagonal[out], self.change(out));
        let (diagonal, pull) = (self.diagonal[into] - share * shared, self.pull[into] - share * self.pull[out]);
        (exponent + 0.5 * pull * pull / diagonal, divisor * diagonal)
    }

    /// Fills `column` for a `k` that is not swept.
    fn find_column(&mut self, k: usize) {
        let size = self.column.len();
        for j in 0..k {
            self.column[j] = self.matrix[(self.first + k, self.first + j)];
        }
        self.column[k..].copy_from_slice(&self.matrix.column(self.first + k)[self.first + k..][..size - k]);
        for (&swept, row) in self.swept.iter().zip(self.rows.chunks_exact(size)) {
            let shared = self.cell(swept, k);
            add_scaled(&mut self.column, -shared, row);
        }
        for (&swept, row) in self.swept.iter().zip(self.rows.chunks_exact(size)) {
            self.column[swept] = row[k];
        }
    }

    /// Changes the value at which `k`, which is not swept, is held.
    pub fn shift(&mut self, k: usize, change: f64) {
        if change != 0.0 {
            self.find_column(k);
            add_scaled(&mut self.pull, -change, &self.column);
        }
    }

    /// Integrates `k` out, or holds it at zero if it was integrated out.
    pub fn sweep(&mut self, k: usize) {
        let (size, row) = (self.column.len(), self.row_of(k));
        if let Some(row) = row {
            self.column.copy_from_slice(&self.rows[row * size..][..size]);
            self.swept.swap_remove(row);
            self.rows.copy_within(self.swept.len() * size.., row * size);
            self.rows.truncate(self.swept.len() * size);
        } else {
            self.find_column(k);
        }
        let (reciprocal, pull, sign) = (1.0 / self.diagonal[k], self.pull[k], if row.is_some() { -1.0 } else { 1.0 });
        for (&swept, row) in self.swept.iter().zip(self.rows.chunks_exact_mut(size)) {
            let share = self.column[swept] * reciprocal;
            add_scaled(row, -share, &self.column);
            row[k] = sign * share;
        }
        add_scaled(&mut self.pull, -pull * reciprocal, &self.column);
        self.diagonal.iter_mut().zip(&self.column).for_each(|(cell, value)| *cell -= value * value * reciprocal);
        (self.diagonal[k], self.pull[k]) = (-reciprocal, sign * pull * reciprocal);
        if row.is_none() {
            self.column[k] = -1.0;
            self.rows.extend(self.column.iter().map(|value| value * reciprocal));
            self.swept.push(k);
        }
    }
}
