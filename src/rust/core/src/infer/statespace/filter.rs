//! The likelihood of weights and noise, with the states integrated out.
//!
//! The states are taken to be normal given the measurements so far. Sigma points carry that distribution through
//! each step, and each measurement then replaces it by the normal with the right mean and covariance. For linear
//! dynamics, without outliers or values below detection, this is the Kalman filter.

use super::noise::Noise;
use super::observe::{Evidence, Prediction, OUTLIER_PRIOR};
use super::sigma::{Points, Solver};
use super::timeline::{Step, Timeline};
use crate::dynamics::{Expansion, Field};
use crate::numerics::simd::kernel;
use crate::numerics::square::{self, with_known_size};
use crate::numerics::workers::Monitor;
use pulp::Simd;

/// The prior sd of a standardised state at the start of a stretch, about the nearest measurement.
pub const START_SD: f64 = 1.5;
/// The bound on a step's error, which is usually ten times too high or more, may be this many times the noise between
/// samples; and however noisy the data, this many sds of the state.
const TOLERANCE: f64 = 2.0;
const LOOSEST_TOLERANCE: f64 = 0.25;
/// If a step leaves this share of a variance or more, Simpson's rule is right to 0.05%.
const SLIGHT_DECAY: f64 = 0.6;

/// What the likelihood depends on.
#[derive(Debug, Clone)]
pub struct Parameters {
    /// The weight of every term: for all replicates, or for each.
    pub weights: Vec<Vec<f64>>,
    pub noise: Noise,
}

impl Parameters {
    pub fn group_of(&self, replicate: usize) -> usize {
        replicate.min(self.weights.len() - 1)
    }
}

/// What the filter held at one step.
pub struct Moments<'a> {
    /// Before the model acts, with the first of the step's noise.
    pub mean: &'a [f64],
    pub root: &'a [f64],
    /// After it acts; see [`Points::gather`].
    pub predicted: &'a [f64],
    pub differences: &'a [f64],
}

#[derive(Debug, Clone, Copy)]
pub struct Update {
    pub prediction: Prediction,
    pub evidence: Evidence,
    /// The count behind the chance of an outlier.
    pub seen: f64,
}

/// One pass of the filter, for the passes that go back over it.
#[derive(Debug, Default)]
pub struct Record {
    moments: Vec<f64>,
    /// For each step, the pieces that it was solved in.
    pub pieces: Vec<usize>,
    /// For each measurement, its update and the covariance of its state with all states.
    pub updates: Vec<Update>,
    pub covariances: Vec<f64>,
    /// The mean and then the covariance at the end of each stretch.
    pub endings: Vec<f64>,
}

impl Record {
    #[inline(always)]
    pub fn moments(&self, states: usize, step: usize) -> Moments<'_> {
        let length = states * (2 + 3 * states);
        let (mean, rest) = self.moments[step * length..][..length].split_at(states);
        let (root, rest) = rest.split_at(states * states);
        let (predicted, differences) = rest.split_at(states);
        Moments { mean, root, predicted, differences }
    }

    pub fn log_likelihood(&self) -> f64 {
        self.updates.iter().map(|update| update.evidence.log_density).sum()
    }

    fn clear(&mut self) {
        self.moments.clear();
        self.pieces.clear();
        self.updates.clear();
        self.covariances.clear();
        self.endings.clear();
    }
}

pub struct Filter<'a> {
    pub timeline: &'a Timeline<'a>,
    pub monitor: &'a Monitor,
    pub solver: Solver<'a>,
    pub points: Points,
    /// Of the last call of [`Filter::record`].
    pub record: Record,
    /// The replicate whose terms the solver has.
    selected: Option<usize>,
    work: Vec<f64>,
}

impl<'a> Filter<'a> {
    pub fn new(model: &'a Expansion, timeline: &'a Timeline, monitor: &'a Monitor) -> Self {
        let (states, solver) = (timeline.series.states(), Solver::new(Field::new(model, &timeline.ceilings), timeline));
        let (points, work) = (Points::new(states), vec![0.0; states * (3 + 4 * states)]);
        Self { timeline, monitor, solver, points, record: Record::default(), selected: None, work }
    }

    /// But for a constant. It is minus infinity where the states blow up, or the work is cancelled.
    pub fn log_likelihood(&mut self, parameters: &Parameters) -> f64 {
        run(self, parameters, false)
    }

    /// As [`Filter::log_likelihood`]. If that is finite, the pass is kept.
    pub fn record(&mut self, parameters: &Parameters) -> f64 {
        run(self, parameters, true)
    }

    /// Each pass starts with this, since the weights may be new.
    pub fn forget_terms(&mut self) {
        self.selected = None;
    }

    /// Whether the solver has the terms of this replicate.
    pub fn has_terms_of(&self, parameters: &Parameters, replicate: usize) -> bool {
        let replicates = &self.timeline.series.replicates;
        self.selected.is_some_and(|last| {
            last == replicate
                || parameters.weights.len() == 1 && replicates[last].absent == replicates[replicate].absent
        })
    }

    /// Gives the solver the terms of this replicate: `all` of them, or those with a weight.
    pub fn select_terms(&mut self, parameters: &Parameters, replicate: usize, all: bool) {
        if !self.has_terms_of(parameters, replicate) {
            let absent = &self.timeline.series.replicates[replicate].absent;
            self.solver.field.select(&parameters.weights[parameters.group_of(replicate)], absent, all);
        }
        self.selected = Some(replicate);
    }

    #[inline(always)]
    fn pass<S: Simd>(&mut self, simd: S, states: usize, parameters: &Parameters, recorded: bool) -> f64 {
        let (timeline, noise, mut work) = (self.timeline, &parameters.noise, std::mem::take(&mut self.work));
        let (mean, rest) = work[..states * (3 + 4 * states)].split_at_mut(states);
        let (column, rest) = rest.split_at_mut(states);
        let (strictness, rest) = rest.split_at_mut(states);
        let (covariance, rest) = rest.split_at_mut(states * states);
        let (root, differences) = rest.split_at_mut(states * states);
        for k in 0..states {
            let jitter = (noise.observation_sd[k].powi(2) + noise.diffusion[k].powi(2) * timeline.spacing).sqrt();
            strictness[k] = 1.0 / (TOLERANCE * jitter).min(LOOSEST_TOLERANCE);
        }
        self.forget_terms();
        if recorded {
            self.record.clear();
        }
        // The chance of an outlier is learnt as the filter goes, which integrates it out.
        let (mut total, mut outliers, mut seen) = (0.0, OUTLIER_PRIOR[0], OUTLIER_PRIOR[0] + OUTLIER_PRIOR[1]);
        for (index, step) in timeline.steps.iter().enumerate() {
            let mut pieces = 0;
            if step.length == 0.0 {
                self.select_terms(parameters, step.replicate, false);
                covariance.fill(0.0);
                for k in 0..states {
                    mean[k] = timeline.rough_state(step, k);
                    covariance[k * states + k] = if timeline.absent(step)[k] { 0.0 } else { START_SD * START_SD };
                }
            } else {
                add_noise(timeline, step, noise, step.noise_spans[0], covariance, states);
                square::factorise(simd, states, covariance, root);
                pieces = self.solver.carry(simd, step, (mean, root), strictness, &mut self.points);
            }
            if recorded {
                self.record.moments.extend_from_slice(mean);
                self.record.moments.extend_from_slice(root);
            }
            if step.length > 0.0 {
                self.points.gather(states, mean, differences);
                square::gram(simd, states, differences, covariance);
                add_late_noise(simd, timeline, step, noise, root, covariance, states);
            }
            if recorded {
                self.record.moments.extend_from_slice(mean);
                self.record.moments.extend_from_slice(differences);
                self.record.pieces.push(pieces);
            }
            for measurement in &timeline.measurements[step.measurements.clone()] {
                let state = measurement.state;
                column.copy_from_slice(&covariance[state * states..][..states]);
                let variance = column[state].max(0.0) + noise.observation_sd[state].powi(2);
                let prediction = Prediction { mean: mean[state], variance, outlier_chance: outliers / seen };
                let evidence = measurement.evidence(prediction);
                square::add_scaled(mean, evidence.score, column);
                for k in 0..states {
                    square::add_scaled(
                        &mut covariance[k * states..][..states],
                        -evidence.information * column[k],
                        column,
                    );
                }
                if recorded {
                    self.record.updates.push(Update { prediction, evidence, seen });
                    self.record.covariances.extend_from_slice(column);
                }
                total += evidence.log_density;
                outliers += evidence.outlying;
                seen += f64::from(measurement.limit.is_none());
            }
            if !total.is_finite() || self.monitor.check().is_err() {
                total = f64::NEG_INFINITY;
                break;
            }
            if recorded && timeline.steps.get(index + 1).is_none_or(|next| next.length == 0.0) {
                self.record.endings.extend(mean.iter().chain(&*covariance));
            }
        }
        self.work = work;
        total
    }
}

/// Adds the environmental noise of a `span` of time.
#[inline(always)]
pub fn add_noise(timeline: &Timeline, step: &Step, noise: &Noise, span: f64, covariance: &mut [f64], states: usize) {
    for k in 0..states {
        if !timeline.absent(step)[k] {
            covariance[k * states + k] += span * noise.diffusion[k].powi(2);
        }
    }
}

/// Adds the noise that enters at the end of a step, which began with a covariance of this `root`.
#[inline(always)]
pub fn add_late_noise<S: Simd>(
    simd: S,
    timeline: &Timeline,
    step: &Step,
    noise: &Noise,
    root: &[f64],
    covariance: &mut [f64],
    states: usize,
) {
    for k in 0..states {
        if !timeline.absent(step)[k] {
            let (row, variance) = (&root[k * states..][..states], &mut covariance[k * states + k]);
            *variance += lasting_share(square::dot(simd, row, row), *variance).0
                * step.noise_spans[1]
                * noise.diffusion[k].powi(2);
        }
    }
}

/// A state that returns quickly to equilibrium forgets most of the noise that Simpson's rule adds late in a step.
/// This is the share that makes the rule exact for linear decay from the variance `before` to that `after`, and its
/// slope by the log of their ratio.
#[inline(always)]
pub fn lasting_share(before: f64, after: f64) -> (f64, f64) {
    if after >= SLIGHT_DECAY * before || after <= 0.0 {
        return (1.0, 0.0);
    }
    let (left, decay) = (after / before, (before / after).ln());
    let (exact, late) = (3.0 * (1.0 - left * left) / decay, 1.0 + 2.0 * left);
    let share = (exact - left * (2.0 + left)) / late;
    (share, ((exact - 6.0 * left * left) / decay - 2.0 * left * (1.0 + left + share)) / late)
}

kernel! {
    fn run<'a, 'b>(simd, filter: &'a mut Filter<'b>, parameters: &'a Parameters, recorded: bool) -> f64 {
        let states = filter.timeline.series.states();
        with_known_size!(states, filter.pass(simd, states, parameters, recorded))
    }
}

impl Moments<'_> {
    /// Writes how the states at the end of the step move with those at its start, on average over the sigma points.
    #[inline(always)]
    pub fn transition(&self, states: usize, out: &mut [f64]) {
        for i in 0..states {
            let row = &mut out[i * states..][..states];
            row.copy_from_slice(&self.differences[2 * i * states..][..states]);
            square::solve_upper(states, self.root, row);
        }
    }
}
