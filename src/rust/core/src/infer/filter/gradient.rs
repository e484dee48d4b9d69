//! The exact gradient of the filter's log likelihood, by a pass back through it.

use super::sigma::Points;
use super::{lasting_share, Filter, Parameters, DIFFUSION, OBSERVATION};
use crate::dynamics::PackedModel;
use crate::numerics::pack::Pack;
use crate::numerics::simd::kernel;
use crate::numerics::square;
use crate::observe::Evidence;

pub struct Gradient {
    /// By group and term.
    pub weights: Vec<Vec<f64>>,
    /// By kind of noise and state; these are derivatives by the variances.
    pub noise: [Vec<f64>; 2],
    /// By the states at the start of the first stretch.
    pub start: Vec<f64>,
}

kernel! {
    /// At the parameters that the filter has recorded; for `all` terms, or those with a weight.
    pub fn gradient<'a, 'b; M: PackedModel>(simd, filter: &'a mut Filter<'b, M>, parameters: &'a Parameters, all: bool) -> Gradient {
        let (timeline, states) = (filter.timeline, filter.timeline.series.states());
        let mut found = Gradient {
            weights: parameters.weights.iter().map(|weights| vec![0.0; weights.len()]).collect(),
            noise: [vec![0.0; states], vec![0.0; states]],
            start: vec![0.0; states],
        };
        let (mut by_mean, mut by_column, mut by_outliers) = (vec![0.0; states], vec![0.0; states], 0.0);
        let (mut by_covariance, mut by_differences) = (vec![0.0; states * states], vec![0.0; 2 * states * states]);
        let mut by_before = vec![0.0; states];
        let (mut by_points, mut by_weight) = (Points::new(states), Vec::new());
        filter.forget_terms();
        for (index, step) in timeline.steps.iter().enumerate().rev() {
            if filter.monitor.check().is_err() {
                break;
            }
            filter.select_terms(parameters, step.replicate, all);
            by_weight.resize(filter.solver.model.selected().len(), Pack::ZERO);
            for k in step.measurements.clone().rev() {
                let (measurement, update) = (&timeline.measurements[k], filter.record.updates[k]);
                let (column, state) = (&filter.record.covariances[k * states..][..states], measurement.column);
                for i in 0..states {
                    by_column[i] = square::dot(simd, &by_covariance[i * states..][..states], column);
                }
                let (score, information) = (square::dot(simd, &by_mean, column), -square::dot(simd, &by_column, column));
                let by_evidence = Evidence { log_density: 1.0, score, information, outlying: by_outliers };
                let by_prediction = match filter.counted(measurement) {
                    Some(counted) => counted.pull_back(measurement, update.prediction, update.evidence, by_evidence),
                    None => filter.family(measurement).pull_back(measurement, update.prediction, update.evidence, by_evidence),
                };
                for i in 0..states {
                    by_column[i] = update.evidence.score * by_mean[i] - 2.0 * update.evidence.information * by_column[i];
                }
                if let Some(predictor) = &mut filter.predictor {
                    let target = (k, state, &timeline.series.replicates[step.replicate].entries[measurement.entry][..]);
                    let by_parameter = &mut found.weights[parameters.group_of(step.replicate)];
                    predictor.pull_back(target, (by_prediction, &by_column), (&mut by_mean, &mut by_covariance), by_parameter);
                    continue;
                }
                for i in 0..states {
                    by_covariance[i * states + state] += 0.5 * by_column[i];
                    by_covariance[state * states + i] += 0.5 * by_column[i];
                }
                by_mean[state] += by_prediction.mean;
                by_covariance[state * states + state] += by_prediction.variance;
                found.noise[OBSERVATION][state] += if measurement.count.is_some() { by_prediction.dispersion } else { by_prediction.variance };
                by_outliers += by_prediction.outlier_chance / update.seen;
            }
            if step.length == 0.0 {
                let weights = &mut found.weights[parameters.group_of(step.replicate)];
                for (term, slope) in filter.solver.model.selected().zip(by_weight.drain(..)) {
                    weights[term] += slope.sum();
                }
                found.start.copy_from_slice(&by_mean);
                by_mean.fill(0.0);
                by_covariance.fill(0.0);
                continue;
            }
            let (moments, pieces) = (filter.record.moments(states, index), filter.record.pieces[index]);
            for k in (0..states).filter(|k| !timeline.absent(step)[*k]) {
                let (root, row) = (&moments.root[k * states..][..states], &moments.differences[2 * k * states..][..2 * states]);
                let (before, after) = (square::dot(simd, root, root), square::dot(simd, row, row));
                let ((share, slope), by_noise) = (lasting_share(before, after), step.noise_spans[1] * by_covariance[k * states + k]);
                found.noise[DIFFUSION][k] += share * by_noise;
                by_before[k] = 0.0;
                if slope != 0.0 {
                    let by_log_ratio = slope * by_noise * parameters.noise.diffusion[k].powi(2);
                    by_covariance[k * states + k] += by_log_ratio / after;
                    by_before[k] = -by_log_ratio / before;
                }
            }
            by_differences.fill(0.0);
            for (i, by_row) in by_differences.chunks_exact_mut(2 * states).enumerate() {
                for (j, row) in moments.differences.chunks_exact(2 * states).enumerate() {
                    square::add_scaled(by_row, 2.0 * by_covariance[i * states + j], row);
                }
            }
            by_points.pull_back_gather(states, &by_mean, &by_differences);
            filter.points.place(states, moments.mean, moments.root);
            for (pack, by_pack) in filter.points.0.chunks_exact_mut(states).zip(by_points.0.chunks_exact_mut(states)) {
                filter.solver.solve::<S, true>(simd, step, pieces, pack);
                filter.solver.pull_back(simd, step, pieces, by_pack, &mut by_weight);
            }
            by_points.pull_back_place(states, &mut by_mean, &mut by_covariance);
            square::pull_back_factor(states, moments.root, &mut by_covariance);
            for k in (0..states).filter(|k| !timeline.absent(step)[*k]) {
                by_covariance[k * states + k] += by_before[k];
                found.noise[DIFFUSION][k] += step.noise_spans[0] * by_covariance[k * states + k];
            }
        }
        found
    }
}
