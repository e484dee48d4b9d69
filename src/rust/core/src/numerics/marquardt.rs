//! Levenberg-Marquardt for any cost that can give a gradient and a rough curvature of its own.

use super::cholesky::Cholesky;
use super::matrix::{dot, Matrix};
use super::workers::Monitor;
use crate::Result;

#[derive(Debug, Clone, Default)]
pub struct Slopes {
    pub gradient: Vec<f64>,
    /// Positive semi-definite. Only its lower triangle is read.
    pub curvature: Matrix,
}

impl Slopes {
    pub fn reset(&mut self, size: usize) {
        self.gradient.clear();
        self.gradient.resize(size, 0.0);
        self.curvature.reset(size, size);
    }
}

pub trait Cost {
    /// Not finite where it is undefined. `slopes` must be reset and filled.
    fn cost(&mut self, point: &[f64], slopes: Option<&mut Slopes>) -> f64;
}

#[derive(Debug, Clone, Copy)]
pub struct Effort {
    pub iterations: usize,
    /// Stop when steps gain less than this.
    pub tolerance: f64,
}

/// Improves `point` and returns its cost, which is infinite if the start was unusable.
pub fn descend(problem: &mut impl Cost, point: &mut [f64], effort: Effort, monitor: &Monitor) -> Result<f64> {
    let (mut slopes, mut factor, mut damped) = (Slopes::default(), Cholesky::default(), Matrix::default());
    let (mut cost, mut damping, mut step, mut trial) = (f64::INFINITY, 1e-3, point.to_vec(), point.to_vec());
    for _ in 0..effort.iterations {
        let before = problem.cost(point, Some(&mut slopes));
        if !before.is_finite() {
            break;
        }
        cost = before;
        let least = 1e-12 * (0..point.len()).map(|k| slopes.curvature[(k, k)]).fold(1e-200, f64::max);
        for retry in 1..=12 {
            monitor.check()?;
            damped.copy_from(&slopes.curvature);
            (0..point.len()).for_each(|k| damped[(k, k)] += damping * damped[(k, k)].max(least));
            if factor.factorise(&damped, 0.0) {
                step.copy_from_slice(&slopes.gradient);
                factor.solve(&mut step);
                (0..point.len()).for_each(|k| trial[k] = point[k] - step[k]);
                let (after, promised) = (problem.cost(&trial, None), 0.5 * dot(&step, &slopes.gradient));
                if after < before {
                    point.copy_from_slice(&trial);
                    cost = after;
                    damping = (damping * if before - after > 0.5 * promised { 0.2 } else { 1.5 }).max(1e-12);
                    break;
                }
                if promised < effort.tolerance {
                    break;
                }
            }
            damping *= 2f64.powi(1 + retry);
        }
        if before - cost <= effort.tolerance {
            break;
        }
    }
    Ok(cost)
}
