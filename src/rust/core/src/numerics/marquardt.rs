//! Levenberg-Marquardt for any cost that gives its gradient and an approximate Hessian, with each parameter damped in
//! proportion to its own curvature. Sums of squares under a standard normal prior use [`super::least_squares`].

use super::cholesky::Cholesky;
use super::matrix::{dot, Matrix};
use super::workers::Monitor;
use crate::Result;

/// Marquardt's own starting value: the first step is nearly Gauss-Newton's.
const FIRST_DAMPING: f64 = 1e-3;
/// Above zero, so that multiplying can raise the damping again.
const LEAST_DAMPING: f64 = 1e-12;
/// A parameter with no curvature is damped as if it had this share of the largest.
const LEAST_RELATIVE_CURVATURE: f64 = 1e-12;
/// Keeps the damped matrix positive definite where the cost is flat in every parameter.
const LEAST_CURVATURE: f64 = 1e-200;
/// A step that gains more than this share of the predicted gain shows that the quadratic model holds.
const GOOD_GAIN: f64 = 0.5;
/// The damping is multiplied by this after such a step, to approach Gauss-Newton quickly.
const DAMPING_AFTER_GOOD_STEP: f64 = 0.2;
/// And by this after a step that gained less, so that the next is a little shorter.
const DAMPING_AFTER_POOR_STEP: f64 = 1.5;
/// Each rejection raises the damping twice as much as the last, so by now the step has no length left.
const MOST_ATTEMPTS: i32 = 12;

#[derive(Debug, Clone, Default)]
pub struct Derivatives {
    pub gradient: Vec<f64>,
    /// Positive semi-definite. Only its lower triangle is read.
    pub curvature: Matrix,
}

impl Derivatives {
    pub fn reset(&mut self, size: usize) {
        self.gradient.clear();
        self.gradient.resize(size, 0.0);
        self.curvature.reset(size, size);
    }
}

pub trait Cost {
    /// Not finite where it is undefined. `slopes` must be reset and filled.
    fn cost(&mut self, point: &[f64], slopes: Option<&mut Derivatives>) -> f64;
}

#[derive(Debug, Clone, Copy)]
pub struct Stopping {
    pub iterations: usize,
    /// Stop when steps gain less than this.
    pub tolerance: f64,
}

/// Improves `point` and returns its cost, which is infinite if the start was unusable.
pub fn descend(problem: &mut impl Cost, point: &mut [f64], effort: Stopping, monitor: &Monitor) -> Result<f64> {
    let (mut slopes, mut factor, mut damped) = (Derivatives::default(), Cholesky::default(), Matrix::default());
    let (mut cost, mut damping, mut step, mut trial) = (f64::INFINITY, FIRST_DAMPING, point.to_vec(), point.to_vec());
    for _ in 0..effort.iterations {
        let before = problem.cost(point, Some(&mut slopes));
        if !before.is_finite() {
            break;
        }
        cost = before;
        let least = LEAST_RELATIVE_CURVATURE
            * (0..point.len()).map(|k| slopes.curvature[(k, k)]).fold(LEAST_CURVATURE, f64::max);
        for attempt in 1..=MOST_ATTEMPTS {
            monitor.check()?;
            damped.copy_from(&slopes.curvature);
            (0..point.len()).for_each(|k| damped[(k, k)] += damping * damped[(k, k)].max(least));
            if factor.factorise(&damped, 0.0) {
                step.copy_from_slice(&slopes.gradient);
                factor.solve(&mut step);
                (0..point.len()).for_each(|k| trial[k] = point[k] - step[k]);
                let (after, predicted) = (problem.cost(&trial, None), 0.5 * dot(&step, &slopes.gradient));
                if after < before {
                    point.copy_from_slice(&trial);
                    cost = after;
                    let is_good = before - after > GOOD_GAIN * predicted;
                    damping *= if is_good { DAMPING_AFTER_GOOD_STEP } else { DAMPING_AFTER_POOR_STEP };
                    damping = damping.max(LEAST_DAMPING);
                    break;
                }
                if predicted < effort.tolerance {
                    break;
                }
            }
            damping *= 2f64.powi(1 + attempt);
        }
        if before - cost <= effort.tolerance {
            break;
        }
    }
    Ok(cost)
}
