//! The exact gradient of the filter's log likelihood, by a pass back through it.

use super::shared::SharedError;
use super::sigma::{packs_for, Points, STAGES};
use super::{events, lasting_share, total, Filter, Noise, Parameters, DIFFUSION, OBSERVATION, PROTOCOL};
use crate::data::{Step, CLUMPING, TOTAL, TOTAL_SD};
use crate::dynamics::PackedModel;
use crate::numerics::pack::Pack;
use crate::numerics::simd::kernel;
use crate::numerics::square;
use crate::observe::Evidence;
use pulp::Simd;

pub struct Gradient {
    /// By group and term.
    pub weights: Vec<Vec<f64>>,
    /// By kind of noise and state; these are derivatives by the variances.
    pub noise: [Vec<f64>; 3],
    /// By the variance of the shared error, which is one.
    pub shared: f64,
    /// By the states at the start of the first stretch.
    pub start: Vec<f64>,
}

/// The derivatives by what the filter holds, at the place that the pass has come back to.
struct Adjoint {
    mean: Vec<f64>,
    covariance: Vec<f64>,
    shared: Option<SharedError>,
    outliers: f64,
    /// By the terms that are selected.
    weights: Vec<Pack>,
    /// Work space.
    column: Vec<f64>,
    before: Vec<f64>,
    differences: Vec<f64>,
    points: Points,
}

kernel! {
    /// At the parameters that the filter has recorded; for `all` terms, or those with a weight.
    pub fn gradient<'a, 'b; M: PackedModel>(simd, filter: &'a mut Filter<'b, M>, parameters: &'a Parameters, all: bool) -> Gradient {
        let (timeline, noise, states) = (filter.timeline, &parameters.noise, filter.timeline.series.states());
        let mut found = Gradient {
            weights: parameters.weights.iter().map(|weights| vec![0.0; weights.len()]).collect(),
            noise: [vec![0.0; states], vec![0.0; states], vec![0.0; noise.protocol.len()]],
            shared: 0.0,
            start: Vec::new(),
        };
        let (mean, covariance, shared, outliers, weights, column, before, differences) = Default::default();
        let points = Points::new(states);
        let mut by = Adjoint { mean, covariance, shared, outliers, weights, column, before, differences, points };
        filter.forget_terms();
        for steps in timeline.stretches().into_iter().rev() {
            let members = &timeline.phase(&timeline.steps[steps.start]).members;
            by.begin(members.len(), SharedError::new(timeline, noise, members));
            for (index, step) in steps.rev().map(|index| (index, &timeline.steps[index])) {
                if filter.monitor.check().is_err() {
                    break;
                }
                filter.select_terms(parameters, step, all);
                by.weights.resize(filter.solver.model.selected().len(), Pack::ZERO);
                by.shared.iter_mut().for_each(|own| own.reset(0.0));
                for k in step.measurements.clone().rev() {
                    by.unmeasure(simd, filter, (step, k), parameters, &mut found);
                }
                found.shared += by.shared.as_ref().map_or(0.0, |own| own.variance);
                if step.length == 0.0 {
                    let weights = &mut found.weights[parameters.group_of(step.replicate)];
                    for (term, slope) in filter.solver.model.selected().zip(by.weights.drain(..)) {
                        weights[term] += slope.sum();
                    }
                }
                if !step.is_start() {
                    by.unstep(simd, filter, index, noise, &mut found);
                }
            }
        }
        filter.solver.kept = None;
        found.start = by.mean;
        found
    }
}

impl Adjoint {
    /// At the end of a stretch with so many `states`.
    fn begin(&mut self, states: usize, shared: Option<SharedError>) {
        let Self { mean, covariance, column, before, differences, .. } = self;
        let lengths = [states, states * states, states, states, 2 * states * states];
        for (own, length) in [mean, covariance, column, before, differences].into_iter().zip(lengths) {
            own.clear();
            own.resize(length, 0.0);
        }
        self.shared = shared;
    }

    /// Goes back over measurement `k` of a step.
    #[inline(always)]
    fn unmeasure<S: Simd>(
        &mut self,
        simd: S,
        filter: &mut Filter<impl PackedModel>,
        (step, k): (&Step, usize),
        parameters: &Parameters,
        found: &mut Gradient,
    ) {
        let (timeline, states, update) = (filter.timeline, self.mean.len(), filter.record.updates[k]);
        let (seen, recorded) = (&timeline.measurements[k], &filter.record.covariances[update.place..]);
        let column = &recorded[..states];
        for i in 0..states {
            self.column[i] = square::dot(simd, &self.covariance[i * states..][..states], column);
        }
        let (score, information) = (square::dot(simd, &self.mean, column), -square::dot(simd, &self.column, column));
        let mut by_evidence = Evidence { log_density: 1.0, score, information, outlying: self.outliers };
        for i in 0..states {
            self.column[i] = update.evidence.score * self.mean[i] - 2.0 * update.evidence.information * self.column[i];
        }
        let by_shared = (self.shared.as_ref())
            .map_or(0.0, |own| own.pull_back_update(&update, column, (&mut by_evidence, &mut self.column)));
        let by_prediction = match filter.counted(seen, &parameters.noise) {
            Some(counted) => counted.pull_back(seen, update.prediction, update.evidence, by_evidence),
            None => filter.family(seen).pull_back(seen, update.prediction, update.evidence, by_evidence),
        };
        let (results, arguments) = ((by_prediction, &self.column[..]), (&mut self.mean[..], &mut self.covariance[..]));
        if let Some(predictor) = &mut filter.predictor {
            let target = (k, seen.column, &timeline.series.replicates[step.replicate].entries[seen.entry][..]);
            let by_parameter = &mut found.weights[parameters.group_of(step.replicate)];
            return predictor.pull_back(target, results, arguments, by_parameter);
        }
        if seen.column == TOTAL {
            found.noise[PROTOCOL][TOTAL_SD] += by_prediction.variance;
            return total::pull_back(timeline, (step, recorded), results, arguments);
        }
        let state = timeline.phase(step).places[seen.column];
        for i in 0..states {
            self.covariance[i * states + state] += 0.5 * self.column[i];
            self.covariance[state * states + i] += 0.5 * self.column[i];
        }
        self.mean[state] += by_prediction.mean;
        self.covariance[state * states + state] += by_prediction.variance;
        self.shared.iter_mut().for_each(|own| own.pull_back_location(state, by_prediction, (by_shared, &self.column)));
        found.noise[OBSERVATION][seen.column] +=
            if seen.count.is_some() { by_prediction.dispersion } else { by_prediction.variance };
        found.noise[PROTOCOL].get_mut(CLUMPING).into_iter().for_each(|own| *own += by_prediction.clumping);
        self.outliers += by_prediction.outlier_chance / update.seen;
    }

    /// Goes back over the step at this `index`.
    #[inline(always)]
    fn unstep<S: Simd>(
        &mut self,
        simd: S,
        filter: &mut Filter<impl PackedModel>,
        index: usize,
        noise: &Noise,
        found: &mut Gradient,
    ) {
        let (timeline, states, step) = (filter.timeline, self.mean.len(), &filter.timeline.steps[index]);
        let (moments, pieces) = (filter.record.moments(states, index), filter.record.pieces[index]);
        let is_shaken = |(_, state): &(usize, &usize)| step.event.is_none() && !timeline.absent(step)[**state];
        let shaken = timeline.phase(step).members.iter().enumerate().filter(is_shaken);
        for (k, &state) in shaken.clone() {
            let (root, row) =
                (&moments.root[k * states..][..states], &moments.differences[2 * k * states..][..2 * states]);
            let before = if timeline.series.calendar.discrete { 0.0 } else { square::dot(simd, root, root) };
            let (after, by_noise) =
                (square::dot(simd, row, row), step.noise_spans[1] * self.covariance[k * states + k]);
            let (share, slope) = lasting_share(before, after);
            found.noise[DIFFUSION][state] += share * by_noise;
            self.before[k] = 0.0;
            if slope != 0.0 {
                let by_log_ratio = slope * by_noise * noise.diffusion[state].powi(2);
                self.covariance[k * states + k] += by_log_ratio / after;
                self.before[k] = -by_log_ratio / before;
            }
        }
        if step.event.is_some() {
            events::pull_back_scatter(timeline, step, &self.covariance, &mut found.noise[PROTOCOL]);
        }
        self.differences.fill(0.0);
        for (i, by_row) in self.differences.chunks_exact_mut(2 * states).enumerate() {
            for (j, row) in moments.differences.chunks_exact(2 * states).enumerate() {
                square::add_scaled(by_row, 2.0 * self.covariance[i * states + j], row);
            }
        }
        self.points.pull_back_gather(states, &self.mean, &self.differences);
        filter.points.place(states, moments.mean, moments.root);
        let stages = STAGES.len() * pieces;
        filter.solver.kept = filter.solver.kept.map(|end| end - packs_for(states) * stages);
        for (k, (pack, by_pack)) in filter.points.packs(states).zip(self.points.packs(states)).enumerate() {
            if step.event.is_some() {
                events::pull_back(timeline, (step, &noise.protocol), (pack, by_pack), &mut found.noise[PROTOCOL]);
            } else {
                let kept = filter.solver.kept.map(|first| first + k * stages);
                if kept.is_none() {
                    filter.solver.solve::<S, true>(simd, step, (pieces, 0), pack);
                }
                filter.solver.pull_back(simd, step, (pieces, kept.unwrap_or(0)), by_pack, &mut self.weights);
            }
        }
        self.points.pull_back_place(states, &mut self.mean, &mut self.covariance);
        square::pull_back_factor(states, moments.root, &mut self.covariance);
        for (k, &state) in shaken {
            self.covariance[k * states + k] += self.before[k];
            found.noise[DIFFUSION][state] += step.noise_spans[0] * self.covariance[k * states + k];
        }
    }
}
