//! nalgebra's eigenvalue routines, with a bound on their iterations, which by default have none.

use nalgebra::{Complex, DMatrix, Dyn, SymmetricEigen};

/// Close to machine precision, since stability is read from the sign of a real part that may be tiny.
const SCHUR_TOLERANCE: f64 = 1e-14;
/// Symmetric matrices here are estimated covariances, which are known far less well than this.
const SYMMETRIC_TOLERANCE: f64 = 1e-12;
/// An eigenvalue takes a few iterations, so only a matrix that will never converge reaches these.
const MOST_SCHUR_ITERATIONS: usize = 10_000;
const MOST_SYMMETRIC_ITERATIONS: usize = 100_000;

/// Largest real part first.
pub fn eigenvalues(matrix: DMatrix<f64>) -> Option<Vec<Complex<f64>>> {
    let finite = Some(matrix).filter(|matrix| matrix.iter().all(|cell| cell.is_finite()))?;
    let mut values: Vec<_> =
        finite.try_schur(SCHUR_TOLERANCE, MOST_SCHUR_ITERATIONS)?.complex_eigenvalues().iter().copied().collect();
    values.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.total_cmp(&a.im)));
    Some(values)
}

pub fn symmetric_eigen(matrix: DMatrix<f64>) -> Option<SymmetricEigen<f64, Dyn>> {
    matrix.try_symmetric_eigen(SYMMETRIC_TOLERANCE, MOST_SYMMETRIC_ITERATIONS)
}
