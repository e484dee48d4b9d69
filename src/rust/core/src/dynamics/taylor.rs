//! Networks of NODER's shape, solved by Taylor series.
//!
//! A Runge-Kutta solver asks for the rates at one point after another, and mostly waits for each
//! activation. The series of a smooth activation follows from sums of products alone, so one
//! evaluation and a recurrence give a step several times as long.

use super::{Activation, Equation, Network};
use crate::numerics::simd::kernel;
use ndarray::Array2;
use pulp::Simd;

/// A higher order allows longer steps, but the work of each grows with its square.
const ORDER: usize = 12;
/// A block has this many units, which every vector width divides.
const UNITS: usize = 4;
/// The relative size allowed to the last two terms of a step. It is deSolve's default tolerance.
const TOLERANCE: f64 = 1e-6;
/// In one step a unit's argument may move this far, plus this share of its distance from zero. A saturated unit has a
/// series of zeros, which gives no warning of the switch that it is approaching.
const ARGUMENT_STEP: f64 = 3.0;
const ARGUMENT_SHARE: f64 = 0.5;

struct Block {
    state: usize,
    activation: Activation,
    /// A row of `UNITS` for the output weights, the offsets, and each of time and the states.
    rows: Vec<f64>,
}

pub struct TaylorSolver {
    biases: Vec<f64>,
    blocks: Vec<Block>,
}

impl TaylorSolver {
    /// `None` unless the networks are smooth, have NODER's shape, and take only time and the states.
    pub fn new(networks: &[Network], mut parameters: &[f64]) -> Option<Self> {
        let mut solver = Self { biases: Vec::new(), blocks: Vec::new() };
        for (state, network) in networks.iter().enumerate() {
            let plain = network.plain_parameters(parameters.split_off(..network.parameters())?)?;
            (!matches!(network.activation, Activation::Relu | Activation::Reciprocal)).then_some(())?;
            solver.biases.push(plain[0]);
            for first in (0..network.units).step_by(UNITS) {
                let mut rows = vec![0.0; UNITS * (3 + networks.len())];
                for (k, row) in
                    [0, 1].into_iter().chain(network.curved.iter().map(|feature| 2 + feature.input)).enumerate()
                {
                    let weights = &plain[1 + k * network.units..][first..network.units];
                    rows.chunks_mut(UNITS).nth(row)?.iter_mut().zip(weights).for_each(|(cell, weight)| *cell += weight);
                }
                solver.blocks.push(Block { state, activation: network.activation, rows });
            }
        }
        Some(solver)
    }

    /// Time and the states, by variable, then time. From where the solution blows up, or `step_limit`
    /// steps do not reach the next time, the states are NaN.
    pub fn solve(&self, times: &[f64], start: &[f64], step_limit: usize) -> Array2<f64> {
        solve(self, times, start, step_limit)
    }
}

/// For one vector of units: the coefficients of their argument, each times its order; of their
/// response; and of the response's slope.
#[derive(Clone, Copy)]
struct UnitSeries<V> {
    start: V,
    arguments: [V; ORDER],
    responses: [V; ORDER],
    slopes: [V; ORDER],
}

/// The newest coefficient belongs at the end of `rising`, so that the rest need not wait for it.
#[inline(always)]
fn convolve<S: Simd>(simd: S, rising: &[S::f64s], falling: &[S::f64s]) -> S::f64s {
    let mut sum = simd.splat_f64s(0.0);
    for (a, b) in rising.iter().zip(falling.iter().rev()) {
        sum = simd.mul_add_e_f64s(*a, *b, sum);
    }
    sum
}

/// Sets the coefficients of order `k` from that of the argument.
#[inline(always)]
fn extend<S: Simd>(simd: S, unit: &mut UnitSeries<S::f64s>, activation: Activation, argument: S::f64s, k: usize) {
    if k == 0 {
        let [[response], [slope]] = activation.lanes(simd, [argument]);
        (unit.start, unit.responses[0], unit.slopes[0]) = (argument, response, slope);
        return;
    }
    let reciprocal = simd.splat_f64s(1.0 / k as f64);
    unit.arguments[k] = simd.mul_f64s(argument, simd.splat_f64s(k as f64));
    unit.responses[k] = simd.mul_f64s(reciprocal, convolve(simd, &unit.arguments[1..=k], &unit.slopes[..k]));
    let responses = &unit.responses[..=k];
    unit.slopes[k] = match activation {
        Activation::Logistic => {
            let own = simd.mul_add_e_f64s(responses[0], simd.splat_f64s(-2.0), simd.splat_f64s(1.0));
            let half = convolve(simd, &responses[1..k.div_ceil(2)], &responses[k / 2 + 1..k]);
            let middle = if k.is_multiple_of(2) {
                simd.mul_f64s(responses[k / 2], responses[k / 2])
            } else {
                simd.splat_f64s(0.0)
            };
            simd.mul_add_e_f64s(
                own,
                responses[k],
                simd.mul_add_e_f64s(half, simd.splat_f64s(-2.0), simd.neg_f64s(middle)),
            )
        }
        Activation::Exponential => responses[k],
        Activation::Sine => {
            simd.neg_f64s(simd.mul_f64s(reciprocal, convolve(simd, &unit.arguments[1..=k], &responses[..k])))
        }
        Activation::Gaussian => {
            let mut sum = simd.mul_f64s(unit.start, responses[k]);
            for j in 1..=k {
                sum = simd.mul_add_e_f64s(
                    simd.mul_f64s(unit.arguments[j], simd.splat_f64s(1.0 / j as f64)),
                    responses[k - j],
                    sum,
                );
            }
            simd.mul_f64s(sum, simd.splat_f64s(-2.0))
        }
        _ => simd.splat_f64s(0.0),
    };
}

/// Sets the states' coefficients of order `K + 1`. A constant `K` lets the sums be unrolled.
#[inline(always)]
fn next_order<S: Simd, const K: usize>(
    simd: S,
    solver: &TaylorSolver,
    series: &mut [[f64; ORDER + 1]],
    units: &mut [UnitSeries<S::f64s>],
) {
    let (k, vectors) = (K, UNITS / S::F64_LANES);
    let mut sum = simd.splat_f64s(0.0);
    for (variable, bias) in series[1..].iter_mut().zip(&solver.biases) {
        variable[k + 1] = if k == 0 { *bias } else { 0.0 };
    }
    for (index, (block, units)) in solver.blocks.iter().zip(units.chunks_exact_mut(vectors)).enumerate() {
        let rows = S::as_simd_f64s(&block.rows).0;
        for (part, unit) in units.iter_mut().enumerate() {
            let mut argument = if k == 0 { rows[vectors + part] } else { simd.splat_f64s(0.0) };
            for (weights, variable) in rows[2 * vectors..].chunks_exact(vectors).zip(series.iter()) {
                argument = simd.mul_add_e_f64s(weights[part], simd.splat_f64s(variable[k]), argument);
            }
            extend(simd, unit, block.activation, argument, k);
            sum = simd.mul_add_e_f64s(rows[part], unit.responses[k], sum);
        }
        if solver.blocks.get(index + 1).is_none_or(|next| next.state != block.state) {
            series[1 + block.state][k + 1] += simd.reduce_sum_f64s(sum) * (1.0 / (k + 1) as f64);
            sum = simd.splat_f64s(0.0);
        }
    }
}

/// Fills in `series`, a row per variable, from its constant terms, and returns the longest accurate step.
#[inline(always)]
fn expand<S: Simd>(
    simd: S,
    solver: &TaylorSolver,
    series: &mut [[f64; ORDER + 1]],
    units: &mut [UnitSeries<S::f64s>],
) -> f64 {
    macro_rules! orders {
        ($($k:literal)*) => { const _: [usize; ORDER] = [$($k),*]; $(next_order::<S, $k>(simd, solver, series, units);)* };
    }
    orders!(0 1 2 3 4 5 6 7 8 9 10 11);
    let mut fastest = simd.splat_f64s(0.0);
    for unit in units.iter() {
        let allowed = simd.mul_add_e_f64s(
            simd.abs_f64s(unit.start),
            simd.splat_f64s(ARGUMENT_SHARE),
            simd.splat_f64s(ARGUMENT_STEP),
        );
        fastest = simd.max_f64s(fastest, simd.div_f64s(simd.abs_f64s(unit.arguments[1]), allowed));
    }
    let mut longest_step = simd.reduce_max_f64s(fastest).recip();
    for k in [ORDER - 1, ORDER] {
        let size: f64 = series[1..].iter().map(|variable| variable[k].abs() / (1.0 + variable[0].abs())).sum();
        longest_step = if size.is_nan() { 0.0 } else { longest_step.min((TOLERANCE / size).powf(1.0 / k as f64)) };
    }
    longest_step
}

kernel! {
    fn solve<'a>(simd, solver: &'a TaylorSolver, times: &'a [f64], start: &'a [f64], step_limit: usize) -> Array2<f64> {
        let zeros = [simd.splat_f64s(0.0); ORDER];
        let blank = UnitSeries { start: zeros[0], arguments: zeros, responses: zeros, slopes: zeros };
        let mut units = vec![blank; solver.blocks.len() * UNITS / S::F64_LANES];
        let mut series = vec![[0.0; ORDER + 1]; 1 + start.len()];
        (series[0][0], series[0][1]) = (times.first().copied().unwrap_or(0.0), 1.0);
        series[1..].iter_mut().zip(start).for_each(|(variable, value)| variable[0] = *value);
        let at = |variable: &[f64; ORDER + 1], step: f64| variable.iter().rev().fold(0.0, |sum, term| sum * step + term);
        let mut path = Array2::from_elem((series.len(), times.len()), f64::NAN);
        path.row_mut(0).assign(&ndarray::aview1(times));
        let mut longest_step = 0.0_f64;
        for (index, time) in times.iter().enumerate() {
            for steps in 0..=step_limit {
                let left = time - series[0][0];
                if left.abs() <= longest_step {
                    break;
                }
                if longest_step > 0.0 {
                    series.iter_mut().for_each(|variable| variable[0] = at(variable, longest_step.copysign(left)));
                }
                longest_step = expand(simd, solver, &mut series, &mut units);
                if steps == step_limit || series[0][0] + longest_step == series[0][0] {
                    return path;
                }
            }
            (1..series.len()).for_each(|k| path[(k, index)] = at(&series[k], time - series[0][0]));
        }
        path
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dynamics::{Community, Flow, Model};
    use crate::numerics::integrate::Integrator;
    use crate::numerics::random::Stream;

    #[test]
    fn agrees_with_runge_kutta_for_every_smooth_activation() {
        let mut stream = Stream::new(23);
        for number in [1, 2, 3, 5, 6].repeat(4) {
            let (activation, size) = (Activation::from_number(number).unwrap(), if number == 5 { 0.2 } else { 0.8 });
            let networks =
                vec![Network::plain(&[0, 1, 2], 5, activation), Network::plain(&[1], 10, Activation::Logistic)];
            let model = Community::new(networks, 3);
            let weights: Vec<f64> = stream.normals(model.parameters()).iter().map(|z| size * z).collect();
            let (times, start) = ([0.5, 0.51, 1.0, 2.0, 1.5], stream.normals(2));
            let path = TaylorSolver::new(model.equations(), &weights).unwrap().solve(&times, &start, 1000);
            let (mut solver, mut flow) = (Integrator::new(2, 2, 1e-12, 10_000), Flow::new(&model, &weights, &[], &[]));
            solver.start(0.5, &start);
            for (k, time) in times.iter().enumerate() {
                solver.advance(*time, &mut |time, state, out| flow.slope(time, state, out)).unwrap();
                let close = |state: usize| {
                    (path[(1 + state, k)] - solver.state[state]).abs() < 2e-6 * (1.0 + solver.state[state].abs())
                };
                assert!(close(0) && close(1), "activation {number} at {time}");
            }
        }
    }

    #[test]
    fn does_not_step_over_a_sudden_switch() {
        // The rate is 0 until time 5, and 1 after it.
        let solver =
            TaylorSolver::new(&[Network::plain(&[0], 1, Activation::Logistic)], &[0.0, 1.0, -500.0, 100.0]).unwrap();
        assert!((solver.solve(&[0.0, 9.0], &[0.0], 1000)[(1, 1)] - 4.0).abs() < 1e-5);
    }
}
