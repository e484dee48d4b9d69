//! One solution of one system, and its derivatives along the way, in NODER's layout: time is the
//! first variable, and changes at rate 1.

use crate::dynamics::{Community, Evaluation, Flow, Model, Network, TaylorSolver, Wanted};
use crate::numerics::integrate::Integrator;
use ndarray::Array2;

/// Tight, because the rates may have kinks, which fool the estimate of error.
const TOLERANCE: f64 = 1e-10;
/// A solution that needs more steps than this between two times counts as having stalled.
const STEP_LIMIT: usize = 20_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stepping {
    Adaptive,
    /// One Euler step for each interval.
    Euler,
}

/// By variable, then time. From where the solution blows up or stalls, the states are NaN.
pub fn solve(
    mut slope: impl FnMut(f64, &[f64], &mut [f64]),
    times: &[f64],
    start: &[f64],
    stepping: Stepping,
) -> Array2<f64> {
    let mut path = Array2::from_elem((1 + start.len(), times.len()), f64::NAN);
    path.row_mut(0).assign(&ndarray::aview1(times));
    let (mut solver, mut rates) =
        (Integrator::new(start.len(), start.len(), TOLERANCE, STEP_LIMIT), vec![0.0; start.len()]);
    solver.start(times.first().copied().unwrap_or(0.0), start);
    for (k, &time) in times.iter().enumerate() {
        if stepping == Stepping::Euler && k > 0 {
            slope(times[k - 1], &solver.state, &mut rates);
            solver.state.iter_mut().zip(&rates).for_each(|(state, rate)| *state += (time - times[k - 1]) * rate);
        } else if solver.advance(time, &mut slope).is_err() {
            break;
        }
        solver.state.iter().enumerate().for_each(|(state, value)| path[(1 + state, k)] = *value);
    }
    path
}

/// As [`solve`], by Taylor series where the networks allow it.
pub fn solve_networks(
    model: &Community<Network>,
    weights: &[f64],
    times: &[f64],
    start: &[f64],
    stepping: Stepping,
) -> Array2<f64> {
    if let Some(solver) = TaylorSolver::new(model.equations(), weights).filter(|_| stepping == Stepping::Adaptive) {
        return solver.solve(times, start, STEP_LIMIT);
    }
    let mut flow = Flow::new(model, weights, &[], &[]);
    solve(|time, state, out| flow.slope(time, state, out), times, start, stepping)
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Derivative {
    Rates,
    Jacobian,
    /// The Jacobian, with each column multiplied by its variable's rate.
    Contributions,
}

/// `points` is by variable, then time, and so is the result, with matrices flattened by columns.
pub fn differentiate(model: &dyn Model, parameters: &[f64], points: &Array2<f64>, what: Derivative) -> Array2<f64> {
    let (size, mut out) = (model.inputs(), Evaluation::new(model));
    let (cells, wanted) =
        if what == Derivative::Rates { (size, Wanted::Rates) } else { (size * size, Wanted::Jacobian) };
    let (mut found, mut point) = (Array2::zeros((cells, points.ncols())), vec![0.0; size]);
    for k in 0..points.ncols() {
        (0..size).for_each(|input| point[input] = points[(input, k)]);
        model.evaluate(&point, parameters, wanted, &mut out);
        for from in 0..size {
            let rate = if from == 0 { 1.0 } else { out.rates[from - 1] };
            if what == Derivative::Rates {
                found[(from, k)] = rate;
                continue;
            }
            let factor = if what == Derivative::Jacobian { 1.0 } else { rate };
            (1..size).for_each(|to| found[(from * size + to, k)] = factor * out.by_input[to - 1][from]);
        }
    }
    found
}
