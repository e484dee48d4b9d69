//! States are interpolated one by one. Where species move together, what is left of their
//! difference is mostly interpolation error, and a regression would read it as firm evidence of no
//! effect. Regression calibration shrinks such directions, which leaves their effects uncertain.

use crate::data::{Paths, Series};
use crate::numerics::eigen::symmetric_eigen;
use crate::numerics::stats::mean;
use nalgebra::{DMatrix, DVector};
use ndarray::{Array2, Axis};

/// A state's error is at least this share of its sd, so that an exact interpolation does not divide by zero.
const LEAST_ERROR: f64 = 1e-6;

/// The mean interpolated points, corrected for how the states vary together in the user's units.
pub fn calibrated_points(series: &Series, paths: &Paths) -> Array2<f64> {
    let [mut points, _] = paths.mean();
    let (rows, states) = (points.nrows(), series.states());
    let variance = paths.points.var_axis(Axis(0), 1.0);
    let axis = |state: usize| &series.axes[1 + state];
    let mut values = DMatrix::from_fn(rows, states, |row, k| axis(k).restore(points[(row, 1 + k)]));
    let mut stretch = DMatrix::from_fn(rows, states, |row, k| axis(k).stretch(points[(row, 1 + k)]));
    // In units of each state's error, a direction of variance 1 or less holds no signal.
    for k in 0..states {
        let errors: Vec<f64> = (0..rows).map(|row| stretch[(row, k)].powi(2) * variance[(row, 1 + k)]).collect();
        let (centre, error) =
            (values.column(k).mean(), mean(&errors).sqrt().max(LEAST_ERROR * stretch.column(k).mean()));
        values.column_mut(k).apply(|value| *value = (*value - centre) / error);
        stretch.column_mut(k).unscale_mut(error);
    }
    let covariance = values.transpose() * &values / rows as f64;
    let marginal: DVector<f64> = covariance.diagonal().map(|variance| 1.0 / variance.max(1.0));
    let Some(mut joint) = symmetric_eigen(covariance) else { return points };
    joint.eigenvalues.apply(|variance| *variance = 1.0 / variance.max(1.0));
    let shrinkage = values * (joint.recompose() - DMatrix::from_diagonal(&marginal));
    for row in 0..rows {
        // Rows with more than the usual error would otherwise be moved past their target.
        let excess =
            (0..states).map(|k| stretch[(row, k)].powi(2) * variance[(row, 1 + k)]).sum::<f64>() / states as f64;
        for k in 0..states {
            points[(row, 1 + k)] -= variance[(row, 1 + k)] * stretch[(row, k)] * shrinkage[(row, k)] / excess.max(1.0);
        }
    }
    points
}
