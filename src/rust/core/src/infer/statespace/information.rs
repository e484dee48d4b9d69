//! The Fisher information of the filter's likelihood, roughly: it only shapes proposals.
//!
//! Each measurement informs through its predicted mean and variance. Those are followed by each weight with the
//! filter's gains held fixed, and by each noise through a further pass of the filter.

use super::posterior::Posterior;
use crate::infer::filter::sigma::{mean_weights, STAGES};
use crate::infer::filter::{Filter, Parameters, Update};
use crate::numerics::matrix::{add_scaled_lanes, Matrix};
use crate::numerics::pack::Pack;
use crate::numerics::simd::kernel;
use crate::observe::Prediction;
use pulp::Simd;

/// Rows join the information this many at a time, so that memory does not grow with the series.
const BATCH: usize = 128;
/// The share by which a variance is nudged: too little to change how a step is solved, and far above rounding.
const NUDGE: f64 = 1e-5;

/// For each noise in the order of the columns, how each measurement's predicted mean and variance move with its
/// variance.
pub type NoiseSlopes = Vec<Vec<[f64; 2]>>;

/// It leaves the filter's record at `parameters`, and gives `None` if the likelihood is not finite there.
pub fn noise_slopes(posterior: &Posterior, filter: &mut Filter, parameters: &Parameters) -> Option<NoiseSlopes> {
    let (kinds, mut passes) = (posterior.noise_kinds(), Vec::new());
    for k in 0..kinds * posterior.states() {
        let mut nudged = parameters.clone();
        nudged.noise.of_mut(k % kinds)[k / kinds] *= (1.0 + NUDGE).sqrt();
        filter.record(&nudged).is_finite().then_some(())?;
        passes.push(filter.record.updates.iter().map(|update| update.prediction).collect::<Vec<_>>());
    }
    filter.record(parameters).is_finite().then_some(())?;
    let slopes = |(k, pass): (usize, &Vec<Prediction>)| {
        let change = NUDGE * parameters.noise.of(k % kinds)[k / kinds].powi(2);
        let slope = |(moved, own): (&Prediction, &Update)| moved.change_from(own.prediction).map(|part| part / change);
        pass.iter().zip(&filter.record.updates).map(slope).collect()
    };
    Some(passes.iter().enumerate().map(slopes).collect())
}

/// For each term, its integral over a step as parts that act at the start, the middle and the end; and the integral
/// of its covariance with its own state.
type Integrals = Vec<[f64; 4]>;

kernel! {
    /// Adds to the lower triangle of `sum`, at the parameters that the filter has recorded. `noise` is by whatever
    /// coordinate the noise columns are to have.
    pub fn add_information<'a, 'b>(
        simd,
        posterior: &'a Posterior<'a>,
        filter: &'a mut Filter<'b>,
        parameters: &'a Parameters,
        noise: &'a NoiseSlopes,
        sum: &'a mut Matrix
    ) -> () {
        let (timeline, states, coefficients) = (filter.timeline, posterior.states(), &posterior.prior.coefficients);
        let count = coefficients.len();
        // How the means move, by coefficient and state; and how the variance of each coefficient's own state does.
        let (mut means, mut variances) = (Matrix::zeros(count, states), vec![0.0; count]);
        let (mut batch, mut filled) = (Matrix::zeros(sum.rows(), BATCH), 0);
        let (mut integrals, mut transition) = (vec![[0.0; 4]; posterior.library.roles.len()], vec![0.0; states * states]);
        let (mut whole, mut half, mut spare) = (Matrix::default(), Matrix::default(), Matrix::default());
        filter.forget_terms();
        for (index, step) in timeline.steps.iter().enumerate() {
            if filter.monitor.check().is_err() {
                return;
            }
            if step.length == 0.0 {
                filter.select_terms(parameters, step.replicate, true);
                means.reset(count, states);
                variances.fill(0.0);
            } else {
                integrate_terms(simd, filter, index, &mut integrals);
                filter.record.moments(states, index).transition(states, &mut transition);
                set_transitions(&mut whole, &mut half, states, |i, j| transition[i * states + j]);
                spare.product_transposed_from(&means, &whole);
                std::mem::swap(&mut means, &mut spare);
                for (k, coefficient) in coefficients.iter().enumerate() {
                    if coefficient.replicate.is_some_and(|only| only != step.replicate) {
                        continue;
                    }
                    let ([early, middle, late, covariance], state) = (integrals[coefficient.term], coefficient.state);
                    for i in 0..states {
                        means[(k, i)] += early * whole[(i, state)] + middle * half[(i, state)];
                    }
                    means[(k, state)] += late;
                    let carry = whole[(state, state)];
                    variances[k] = carry * (carry * variances[k] + 2.0 * covariance);
                }
            }
            for k in step.measurements.clone() {
                let state = timeline.measurements[k].column;
                let (weights, span) = (filter.record.updates[k].row_weights(), posterior.prior.span(state));
                let (by_mean, by_variance) = batch.column_pair(filled, filled + 1);
                add_scaled_lanes(simd, &mut by_mean[..count], weights[0], means.column(state));
                add_scaled_lanes(simd, &mut by_variance[span.clone()], weights[1], &variances[span.clone()]);
                for (row, slopes) in noise.iter().enumerate() {
                    (by_mean[count + row], by_variance[count + row]) = (weights[0] * slopes[k][0], weights[1] * slopes[k][1]);
                }
                let covariances = &filter.record.covariances[k * states..][..states];
                for (i, covariance) in covariances.iter().enumerate() {
                    add_scaled_lanes(simd, means.column_mut(i), -weights[0] * covariance, by_mean);
                }
                let left = (1.0 - weights[0] * weights[0] * covariances[state]).powi(2);
                variances[span].iter_mut().for_each(|slope| *slope *= left);
                filled = (filled + 2) % BATCH;
                if filled == 0 {
                    sum.add_gram(&batch);
                    batch.reset(sum.rows(), BATCH);
                }
            }
        }
        sum.add_gram(&batch);
    }
}

/// The transition over a step, and over half of it by the series of the square root.
#[inline(always)]
fn set_transitions(whole: &mut Matrix, half: &mut Matrix, size: usize, cell: impl Fn(usize, usize) -> f64) {
    whole.reset(size, size);
    half.reset(size, size);
    for j in 0..size {
        for i in 0..size {
            let square: f64 = (0..size).map(|k| cell(i, k) * cell(k, j)).sum();
            whole[(i, j)] = cell(i, j);
            half[(i, j)] = 0.375 * f64::from(i == j) + 0.75 * cell(i, j) - 0.125 * square;
        }
    }
}

/// The means of these are over the sigma points.
#[inline(always)]
fn integrate_terms<S: Simd>(simd: S, filter: &mut Filter, index: usize, integrals: &mut Integrals) {
    let (step, states) = (&filter.timeline.steps[index], filter.timeline.series.states());
    let (moments, pieces) = (filter.record.moments(states, index), filter.record.pieces[index]);
    // The weight of each stage in each part, from the parabola through the start, the middle and the end.
    let stages =
        (0..pieces).flat_map(|piece| STAGES.map(|(part, weight)| ((piece as f64 + part) / pieces as f64, weight)));
    let parts = |(at, weight): (f64, f64)| {
        [(1.0 - at) * (1.0 - 2.0 * at), 4.0 * at * (1.0 - at), at * (2.0 * at - 1.0)]
            .map(|share| share * weight * step.length / pieces as f64)
    };
    let parts: Vec<[f64; 3]> = stages.map(parts).collect();
    integrals.fill([0.0; 4]);
    filter.points.place(states, moments.mean, moments.root);
    for (pack, values) in filter.points.0.chunks_exact_mut(states).enumerate() {
        let (weights, starts) = (mean_weights(states, pack), values.to_vec());
        filter.solver.solve::<S, true>(simd, step, pieces, values);
        let (field, tape) = (&filter.solver.model, &filter.solver.tape);
        for state in 0..states {
            let deviations = (starts[state] - moments.mean[state]) * weights;
            for term in &field.terms[field.terms_of(state)] {
                let mut sums = [Pack::ZERO; 3];
                for (factors, parts) in tape.iter().zip(&parts) {
                    let value = factors.values[term.factors[0]] * factors.values[term.factors[1]];
                    for k in 0..3 {
                        sums[k].add_product(simd, &value, &Pack::splat(parts[k]));
                    }
                }
                let own = &mut integrals[term.term];
                for k in 0..3 {
                    own[k] += (sums[k] * weights).sum();
                }
                own[3] += ((sums[0] + sums[1] + sums[2]) * deviations).sum();
            }
        }
    }
}
