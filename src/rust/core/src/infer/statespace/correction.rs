//! Corrects a quadratic by regressing its errors, at points where the truth is known, on a second quadratic.
//!
//! There are more products of coordinates than points, so the regression is a Gaussian process's.

use super::surrogate::Surrogate;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, add_times, dot, transpose_times, Matrix};
use crate::numerics::random::Stream;
use crate::numerics::stats::quantile;
use nalgebra::DMatrix;

/// The tolerance of an eigendecomposition, and a bound on its iterations that sound matrices never near.
const EIGEN_EFFORT: (f64, usize) = (1e-10, 10_000);
/// Prior sds of the correction's constant and curvature, in units of the quadratic's own sds; that of its slope is 1.
const CONSTANT_SD: f64 = 30.0;
const CURVATURE_SD: f64 = 0.25;
/// The variance of what no quadratic explains, at the points' usual distance from their centre.
const LEFT_OVER: f64 = 1.2;
/// A point is left out if its error is this many times the usual one.
const WILD: f64 = 15.0;
/// The curvature changes in so many directions at most, and keeps this share of itself in each.
const DIRECTIONS: usize = 40;
const LEAST_SHARE: f64 = 0.15;

/// `points` are sparse, and `errors` are the truth less the quadratic there. It leaves the root as it was, which is
/// that of the `factor`, and gives `None` without a change if the regression fails.
pub fn correct(
    quadratic: &mut Surrogate,
    factor: &Cholesky,
    points: &[Vec<(usize, f64)>],
    errors: &[f64],
) -> Option<()> {
    let middle = quantile(&mut errors.to_vec(), 0.5);
    let usual = quantile(&mut errors.iter().map(|error| (error - middle).abs()).collect::<Vec<_>>(), 0.5);
    let kept = points.iter().zip(errors).filter(|(_, error)| (*error - middle).abs() < WILD * (1.0 + usual));
    let (points, errors): (Vec<_>, Vec<f64>) = kept.map(|(point, error)| (point, error - middle)).unzip();
    let (size, count, root) = (quadratic.slope.len(), points.len(), &quadratic.root);
    let (mut white, mut centre) = (Matrix::zeros(size, count), vec![0.0; size]);
    for (k, point) in points.iter().enumerate() {
        for &(place, value) in *point {
            add_scaled(white.column_mut(k), value, root.column(place));
            centre[place] += value / count as f64;
        }
    }
    let mut white_centre = vec![0.0; size];
    add_times(&mut white_centre, root, &centre);
    (0..count).for_each(|k| add_scaled(white.column_mut(k), -1.0, &white_centre));
    let mut rows = Matrix::default();
    rows.transpose_from(&white);
    let weights = regress(&rows, errors)?;

    let mut white_slope = vec![0.0; size];
    add_times(&mut white_slope, &white, &weights);
    let gain = -2.0 * CURVATURE_SD.powi(2);
    let curvature_times = |directions: &Matrix| {
        let (mut along, mut product, mut spare) = (Matrix::default(), Matrix::default(), Matrix::default());
        along.product_from(&rows, directions, &mut spare);
        for k in 0..along.columns() {
            along.column_mut(k).iter_mut().zip(&weights).for_each(|(cell, weight)| *cell *= gain * weight);
        }
        product.product_from(&white, &along, &mut spare);
        product
    };
    let (values, vectors) = leading_eigenpairs(size, curvature_times)?;

    let mut direction = vec![0.0; size];
    transpose_times(&mut direction, root, &white_slope);
    add_scaled(&mut quadratic.slope, 1.0, &direction);
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|a, b| values[*b].total_cmp(&values[*a]));
    for k in order {
        let mut weight = values[k];
        if weight > 0.0 {
            transpose_times(&mut direction, root, vectors.column(k));
        } else {
            // Only what is there can be taken away, so the curvature never turns negative.
            let mut step = vectors.column(k).to_vec();
            factor.solve_transposed(&mut step);
            transpose_times(&mut direction, &quadratic.curvature, &step);
            let there = dot(&direction, &step).max(f64::EPSILON);
            weight = (weight / there).max(LEAST_SHARE - 1.0) / there;
        }
        quadratic.curvature.add_outer(weight, &direction);
        add_scaled(&mut quadratic.slope, weight * dot(&direction, &centre), &direction);
    }
    Some(())
}

/// Turns the errors at the points, which are centred `rows`, into their weights in the fitted function.
fn regress(rows: &Matrix, mut weights: Vec<f64>) -> Option<Vec<f64>> {
    let (count, mut kernel) = (weights.len(), Matrix::default());
    kernel.gram_from(rows);
    let usual = quantile(&mut (0..count).map(|k| kernel[(k, k)]).collect::<Vec<_>>(), 0.5);
    for k in 0..count {
        let column = &mut kernel.column_mut(k)[k..];
        let left_over = 0.5 * LEFT_OVER * (1.0 + (column[0] / usual).powi(2));
        column.iter_mut().for_each(|cell| *cell += CONSTANT_SD.powi(2) + (CURVATURE_SD * *cell).powi(2));
        column[0] += left_over;
    }
    Cholesky::of(&kernel)?.solve(&mut weights);
    weights.iter().all(|weight| weight.is_finite()).then_some(weights)
}

/// Those of greatest size, of a symmetric matrix that is known by its products: by subspace iteration.
fn leading_eigenpairs(size: usize, times: impl Fn(&Matrix) -> Matrix) -> Option<(Vec<f64>, Matrix)> {
    let theirs = |own: &Matrix| DMatrix::from_fn(own.rows(), own.columns(), |i, j| own[(i, j)]);
    let ours = |own: &DMatrix<f64>| Matrix::from_fn(own.nrows(), own.ncols(), |i, j| own[(i, j)]);
    let mut stream = Stream::new(0);
    let mut basis = DMatrix::from_fn(size, DIRECTIONS.min(size), |_, _| stream.normal());
    for _ in 0..2 {
        basis = theirs(&times(&ours(&basis))).qr().q();
    }
    let small = basis.tr_mul(&theirs(&times(&ours(&basis)))).try_symmetric_eigen(EIGEN_EFFORT.0, EIGEN_EFFORT.1)?;
    Some((small.eigenvalues.as_slice().to_vec(), ours(&(basis * small.eigenvectors))))
}
