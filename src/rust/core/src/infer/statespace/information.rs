//! The Fisher information of the filter's likelihood, roughly: it only shapes proposals.
//!
//! Each measurement informs through its predicted mean and variance. Those are followed by each weight with the
//! filter's gains held fixed, and by each noise through a further pass of the filter.

use super::posterior::{Posterior, Snapshot};
use crate::data::{Step, TOTAL};
use crate::dynamics::PackedModel;
use crate::infer::filter::sigma::{mean_weights, STAGES};
use crate::infer::filter::{shared_loadings, Filter, Parameters, PROTOCOL};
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

/// It leaves the filter's record `at` these values, and gives `None` if the likelihood is not finite there.
pub fn noise_slopes(posterior: &Posterior, filter: &mut Filter, at: &Snapshot) -> Option<NoiseSlopes> {
    let timeline = &posterior.timeline;
    let predictions = |filter: &mut Filter, at: &Snapshot, only_with: Option<usize>| {
        filter.only_with = only_with;
        let is_finite = filter.record(&posterior.parameters(at)).is_finite();
        filter.only_with = None;
        is_finite.then(|| filter.record.updates.iter().map(|update| update.prediction).collect::<Vec<Prediction>>())
    };
    let (mut found, mut before) = (Vec::new(), None);
    for (kind, k) in (0..posterior.columns()).filter_map(|column| posterior.noise_at(column)) {
        // A state's noise changes nothing in a replicate without it.
        let has_state = |step: &&Step| kind == PROTOCOL || timeline.phase(step).members.contains(&k);
        let only_with = Some(k).filter(|_| !timeline.steps.iter().all(|step| has_state(&step)));
        if before.as_ref().is_none_or(|(earlier, _)| *earlier != only_with) {
            before = Some((only_with, predictions(filter, at, only_with)?));
        }
        let (mut nudged, change) = (at.clone(), NUDGE * at.noise.of(kind)[k].powi(2));
        nudged.noise.of_mut(kind)[k] *= (1.0 + NUDGE).sqrt();
        let (moved, mut slopes) =
            (predictions(filter, &nudged, only_with)?, vec![[0.0; 2]; timeline.measurements.len()]);
        let places = timeline.steps.iter().filter(has_state).flat_map(|step| step.measurements.clone());
        for (place, (moved, own)) in places.zip(moved.iter().zip(&before.as_ref()?.1)) {
            slopes[place] = moved.change_from(*own).map(|part| part / change);
        }
        found.push(slopes);
    }
    predictions(filter, at, None).map(|_| found)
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
        let (timeline, coefficients) = (filter.timeline, &posterior.prior.coefficients);
        let (mut rows, mut moved) = (Rows::default(), Sensitivities::default());
        let mut integrals = vec![[0.0; 4]; posterior.library.roles.len()];
        for steps in timeline.stretches() {
            let first = &timeline.steps[steps.start];
            let mut is_felt = vec![false; integrals.len()];
            filter.solver.model.select(&parameters.weights[0], &timeline.series.replicates[first.replicate].absent, true);
            filter.solver.model.selected().for_each(|term| is_felt[term] = true);
            filter.forget_terms();
            let felt = (0..coefficients.len()).filter(|k| is_felt[coefficients[*k].term]);
            rows.begin(felt.chain(coefficients.len()..sum.rows()).collect(), sum);
            let felt = rows.columns[..rows.columns.len() - noise.len()].to_vec();
            moved.begin(felt.len(), timeline.phase(first).members.len());
            let loadings = shared_loadings(timeline, &parameters.noise, &timeline.phase(first).members);
            for (index, step) in steps.map(|index| (index, &timeline.steps[index])) {
                if filter.monitor.check().is_err() {
                    return;
                }
                if step.length == 0.0 {
                    filter.select_terms(parameters, step, true);
                    integrals.fill([0.0; 4]);
                } else {
                    integrate_terms(simd, filter, index, &mut integrals);
                }
                if !step.is_start() {
                    moved.carry(filter, index, (posterior, &felt), &integrals);
                }
                moved.shared.fill(0.0);
                for k in step.measurements.clone() {
                    let (update, (by_mean, by_variance)) = (&filter.record.updates[k], rows.next_pair());
                    moved.measure(simd, filter, (step, k), (posterior, &felt), &loadings, (&mut *by_mean, &mut *by_variance));
                    let weights = update.row_weights();
                    for (row, slopes) in (felt.len()..).zip(noise) {
                        (by_mean[row], by_variance[row]) = (weights[0] * slopes[k][0], weights[1] * slopes[k][1]);
                    }
                }
            }
        }
        rows.begin(Vec::new(), sum);
    }
}

/// The rows of a root of the information, over the columns that the present replicates depend on.
#[derive(Default)]
struct Rows {
    columns: Vec<usize>,
    batch: Matrix,
    filled: usize,
    /// Of the earlier batches.
    products: Matrix,
}

impl Rows {
    /// If the `columns` are new, what was gathered goes to the `sum`.
    fn begin(&mut self, columns: Vec<usize>, sum: &mut Matrix) {
        if columns == self.columns {
            return;
        }
        if self.filled > 0 {
            self.products.add_gram(&self.batch);
        }
        for (j, &column) in self.columns.iter().enumerate() {
            self.columns.iter().enumerate().skip(j).for_each(|(i, row)| sum[(*row, column)] += self.products[(i, j)]);
        }
        self.products.reset(columns.len(), columns.len());
        self.batch.reset(columns.len(), BATCH);
        (self.columns, self.filled) = (columns, 0);
    }

    /// They are zero.
    fn next_pair(&mut self) -> (&mut [f64], &mut [f64]) {
        if self.filled == BATCH {
            self.products.add_gram(&self.batch);
            self.batch.reset(self.columns.len(), BATCH);
            self.filled = 0;
        }
        self.filled += 2;
        self.batch.column_pair(self.filled - 2, self.filled - 1)
    }
}

/// How the filter moves with each coefficient that is felt in a replicate.
#[derive(Default)]
struct Sensitivities {
    /// The mean of each state, that of the shared error, and the variance of the coefficient's own state.
    means: Matrix,
    shared: Vec<f64>,
    variances: Vec<f64>,
    /// Work space.
    transition: Vec<f64>,
    whole: Matrix,
    half: Matrix,
    spare: Matrix,
}

impl Sensitivities {
    fn begin(&mut self, coefficients: usize, states: usize) {
        self.means.reset(coefficients, states);
        (self.shared, self.variances) = (vec![0.0; coefficients], vec![0.0; coefficients]);
        self.transition.resize(states * states, 0.0);
    }

    /// Through the step at this `index`.
    #[inline(always)]
    fn carry(
        &mut self,
        filter: &Filter,
        index: usize,
        (posterior, felt): (&Posterior, &[usize]),
        integrals: &Integrals,
    ) {
        let (step, states) = (&filter.timeline.steps[index], self.means.columns());
        let Self { means, variances, transition, whole, half, spare, .. } = self;
        filter.record.moments(states, index).transition(states, transition);
        set_transitions(whole, half, states, |i, j| transition[i * states + j]);
        spare.product_transposed_from(means, whole);
        std::mem::swap(means, spare);
        for (k, coefficient) in felt.iter().map(|k| &posterior.prior.coefficients[*k]).enumerate() {
            if coefficient.replicate.is_some_and(|only| only != step.replicate) {
                continue;
            }
            let [early, middle, late, covariance] = integrals[coefficient.term];
            let state = filter.timeline.phase(step).places[coefficient.state];
            for i in 0..states {
                means[(k, i)] += early * whole[(i, state)] + middle * half[(i, state)];
            }
            means[(k, state)] += late;
            let carry = whole[(state, state)];
            variances[k] = carry * (carry * variances[k] + 2.0 * covariance);
        }
    }

    /// Through measurement `k` of a step, whose two rows it fills in. The `loadings` are those of any shared error.
    #[inline(always)]
    fn measure<S: Simd>(
        &mut self,
        simd: S,
        filter: &Filter,
        (step, k): (&Step, usize),
        (posterior, felt): (&Posterior, &[usize]),
        loadings: &[f64],
        (by_mean, by_variance): (&mut [f64], &mut [f64]),
    ) {
        let (update, state, states) =
            (&filter.record.updates[k], filter.timeline.measurements[k].column, self.means.columns());
        let (weights, recorded) = (update.row_weights(), &filter.record.covariances[update.place..]);
        let by_mean = &mut by_mean[..felt.len()];
        if state == TOTAL {
            (0..states)
                .for_each(|i| add_scaled_lanes(simd, by_mean, weights[0] * recorded[states + i], self.means.column(i)));
        } else {
            let (place, span) = (filter.timeline.phase(step).places[state], posterior.prior.span(state));
            let span = felt.partition_point(|k| *k < span.start)..felt.partition_point(|k| *k < span.end);
            add_scaled_lanes(simd, by_mean, weights[0], self.means.column(place));
            if let Some(loading) = loadings.get(place) {
                add_scaled_lanes(simd, by_mean, weights[0] * loading, &self.shared);
                add_scaled_lanes(simd, &mut self.shared, -weights[0] * update.with_shared, by_mean);
            }
            add_scaled_lanes(simd, &mut by_variance[span.clone()], weights[1], &self.variances[span.clone()]);
            let left = (1.0 - weights[0] * weights[0] * recorded[place]).powi(2);
            self.variances[span].iter_mut().for_each(|slope| *slope *= left);
        }
        for (i, covariance) in recorded[..states].iter().enumerate() {
            add_scaled_lanes(simd, self.means.column_mut(i), -weights[0] * covariance, by_mean);
        }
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
    let step = &filter.timeline.steps[index];
    let (members, discrete) = (&filter.timeline.phase(step).members, filter.timeline.series.calendar.discrete);
    let states = members.len();
    let (moments, pieces) = (filter.record.moments(states, index), filter.record.pieces[index]);
    // The weight of each stage in each part, from the parabola through the start, the middle and the end.
    let stages =
        (0..pieces).flat_map(|piece| STAGES.map(|(part, weight)| ((piece as f64 + part) / pieces as f64, weight)));
    let parts = |(at, weight): (f64, f64)| {
        [(1.0 - at) * (1.0 - 2.0 * at), 4.0 * at * (1.0 - at), at * (2.0 * at - 1.0)]
            .map(|share| share * weight * step.length / pieces as f64)
    };
    let parts: Vec<[f64; 3]> = if discrete { vec![[0.0, 0.0, 1.0]] } else { stages.map(parts).collect() };
    filter.solver.model.selected().for_each(|term| integrals[term] = [0.0; 4]);
    filter.points.place(states, moments.mean, moments.root);
    for (pack, values) in filter.points.packs(states).enumerate() {
        let (weights, starts) = (mean_weights(states, pack), values.to_vec());
        filter.solver.solve::<S, true>(simd, step, (pieces, 0), values);
        let (field, tape) = (&filter.solver.model, &filter.solver.tape);
        for (place, &state) in members.iter().enumerate() {
            let deviations = (starts[place] - moments.mean[place]) * weights;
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
