//! Solving with symmetric positive definite matrices.

use super::matrix::{add_scaled_lanes, dot_lanes, update_panel, Matrix, BLOCK};
use super::simd::kernel;

/// The lower triangular `L` of a matrix `L L'`. It keeps its allocation between factorisations.
#[derive(Debug, Clone, Default)]
pub struct Cholesky {
    lower: Matrix,
}

impl Cholesky {
    /// `None` unless the lower triangle of `matrix` is that of a positive definite matrix.
    pub fn of(matrix: &Matrix) -> Option<Self> {
        let mut factor = Self::default();
        factor.factorise(matrix, 0.0).then_some(factor)
    }

    /// Factorises `matrix + ridge * I` from its lower triangle, and says whether that worked.
    #[must_use]
    pub fn factorise(&mut self, matrix: &Matrix, ridge: f64) -> bool {
        self.lower.copy_from(matrix);
        self.lower.add_to_diagonal(ridge);
        factorise_in_place(&mut self.lower, usize::MAX)
    }

    /// `L'`, whose columns are the rows of `L`.
    pub fn upper(&self) -> Matrix {
        Matrix::from_fn(
            self.size(),
            self.size(),
            |row, column| if row <= column { self.lower[(column, row)] } else { 0.0 },
        )
    }

    pub fn size(&self) -> usize {
        self.lower.rows()
    }

    pub fn log_determinant(&self) -> f64 {
        2.0 * (0..self.size()).map(|k| self.lower[(k, k)].ln()).sum::<f64>()
    }

    /// Replaces `vector` by `L⁻¹ vector`.
    pub fn whiten(&self, vector: &mut [f64]) {
        forward(&self.lower, vector);
    }

    /// Replaces `vector` by `L'⁻¹ vector`, which gives standard normals the inverse as covariance.
    pub fn solve_transposed(&self, vector: &mut [f64]) {
        backward(&self.lower, vector);
    }

    pub fn solve(&self, vector: &mut [f64]) {
        self.whiten(vector);
        self.solve_transposed(vector);
    }

    /// `L'⁻¹`, whose Gram matrix is the inverse.
    pub fn inverse_root(&self) -> Matrix {
        let size = self.size();
        let mut root = Matrix::zeros(size, size);
        for k in 0..size {
            root[(k, k)] = 1.0;
            backward(&self.lower, &mut root.column_mut(k)[..=k]);
        }
        root
    }
}

/// Factorises as many of the first `count` columns as fill whole blocks, and leaves the Schur complement in the rest
/// of the lower triangle. It gives the number done, or `None` if those are not positive definite.
pub fn eliminate(matrix: &mut Matrix, count: usize) -> Option<usize> {
    let count = count - count % BLOCK;
    factorise_in_place(matrix, count).then_some(count)
}

kernel! {
    fn factorise_in_place<'a>(simd, matrix: &'a mut Matrix, count: usize) -> bool {
        let (size, stride) = (matrix.rows(), matrix.stride);
        for first in (0..size).step_by(BLOCK) {
            let (done, rest) = matrix.cells.split_at_mut(first * stride);
            let done = &done[..first.min(count) * stride];
            update_panel(simd, rest, -1.0, (done, stride), (done, stride), (first, first));
            for k in 0..BLOCK.min(size.min(count).saturating_sub(first)) {
                let (earlier, column) = rest.split_at_mut(k * stride);
                let column = &mut column[first..stride];
                for earlier in earlier.chunks_exact(stride) {
                    add_scaled_lanes(simd, column, -earlier[first + k], &earlier[first..]);
                }
                if !(column[k] > 0.0 && column[k].is_finite()) {
                    return false;
                }
                let reciprocal = simd.splat_f64s(1.0 / column[k].sqrt());
                column[..k].fill(0.0);
                for cells in S::as_mut_simd_f64s(column).0 {
                    *cells = simd.mul_f64s(*cells, reciprocal);
                }
            }
        }
        true
    }
}

kernel! {
    fn forward<'a>(simd, lower: &'a Matrix, vector: &'a mut [f64]) -> () {
        for k in 0..vector.len() {
            let solved = vector[k] / lower[(k, k)];
            vector[k] = solved;
            add_scaled_lanes(simd, &mut vector[k + 1..], -solved, &lower.column(k)[k + 1..]);
        }
    }
}

kernel! {
    fn backward<'a>(simd, lower: &'a Matrix, vector: &'a mut [f64]) -> () {
        for k in (0..vector.len()).rev() {
            let known = dot_lanes(simd, &vector[k + 1..], &lower.column(k)[k + 1..]);
            vector[k] = (vector[k] - known) / lower[(k, k)];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::matrix::tests::random_pair;
    use crate::numerics::random::Stream;
    use nalgebra::{DMatrix, DVector};

    #[test]
    fn solves_inverts_and_measures_like_nalgebra() {
        let mut stream = Stream::new(4);
        for size in 1..40 {
            let (factor, plain) = random_pair(size, 20, &mut stream);
            let plain = &plain * plain.transpose() + DMatrix::identity(size, size) * 0.5;
            let (mut gram, mut cholesky) = (Matrix::default(), Cholesky::default());
            gram.gram_from(&factor);
            assert!(cholesky.factorise(&gram, 0.5));
            assert!((cholesky.log_determinant() - plain.determinant().ln()).abs() < 1e-9);
            let mut inverse = Matrix::default();
            inverse.gram_from(&cholesky.inverse_root());
            inverse.mirror();
            let expected = plain.try_inverse().unwrap();
            let mut vector = stream.normals(size);
            let solution = &expected * DVector::from_column_slice(&vector);
            cholesky.solve(&mut vector);
            for i in 0..size {
                assert!((vector[i] - solution[i]).abs() < 1e-10);
                assert!((0..size).all(|j| (inverse[(i, j)] - expected[(i, j)]).abs() < 1e-10));
            }
        }
    }

    #[test]
    fn refuses_indefinite_and_undefined_matrices() {
        for off_diagonal in [2.0, f64::NAN] {
            let matrix = Matrix::from_fn(2, 2, |i, j| if i == j { 1.0 } else { off_diagonal });
            assert!(Cholesky::of(&matrix).is_none());
        }
    }
}
