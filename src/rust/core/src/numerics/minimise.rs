//! Minimisation without derivatives, for a few hyperparameters.

use argmin::core::{CostFunction, Executor, State};
use argmin::solver::neldermead::NelderMead;

/// argmin stalls on costs that are not finite, so they become this.
const WORST: f64 = 1e300;
/// Bounds a search that never meets its tolerance. A simplex needs more iterations in more dimensions.
const ITERATIONS_PER_PARAMETER: u64 = 60;

struct Guarded<F>(F);

impl<F: Fn(&[f64]) -> f64> CostFunction for Guarded<F> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        let cost = self.0(point);
        Ok(if cost.is_finite() { cost } else { WORST })
    }
}

/// The lowest point found and its cost. The first simplex has edges of length `step`.
pub fn nelder_mead(cost: impl Fn(&[f64]) -> f64, start: &[f64], step: f64, tolerance: f64) -> (Vec<f64>, f64) {
    let mut simplex = vec![start.to_vec(); start.len() + 1];
    for k in 0..start.len() {
        simplex[k][k] += step;
    }
    let limit = ITERATIONS_PER_PARAMETER * start.len() as u64;
    let outcome = NelderMead::new(simplex)
        .with_sd_tolerance(tolerance)
        .and_then(|solver| Executor::new(Guarded(&cost), solver).configure(|state| state.max_iters(limit)).run());
    let best = outcome.ok().and_then(|outcome| {
        let state = outcome.state();
        Some((state.get_best_param()?.clone(), state.get_best_cost()))
    });
    best.unwrap_or_else(|| (start.to_vec(), WORST))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_minimum_beside_an_undefined_region() {
        let cost = |x: &[f64]| x[0] - 2.0 * x[0].ln() + (x[1] + 1.0).powi(2);
        let (best, _) = nelder_mead(cost, &[6.0, 3.0], 5.0, 1e-12);
        assert!((best[0] - 2.0).abs() < 1e-4 && (best[1] + 1.0).abs() < 1e-4);
    }
}
