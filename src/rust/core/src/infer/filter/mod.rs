//! The likelihood of any model's parameters and noise, with the states integrated out.
//!
//! The states are taken to be normal given the measurements so far. Sigma points carry that distribution through
//! each step, and each measurement then replaces it by the normal with the right mean and covariance. For linear
//! dynamics, without outliers or values below detection, this is the Kalman filter.

mod gradient;
mod parameters;
mod path;
mod predictor;
mod record;
mod shared;
pub mod sigma;
mod smoother;

pub use gradient::{gradient, Gradient};
pub use parameters::{Noise, Parameters, DIFFUSION, OBSERVATION};
pub use path::{path, Path};
pub use record::{Record, Update};
pub use smoother::smooth;

use crate::data::{Outline, Sample, Step, Timeline};
use crate::dynamics::{Expansion, Field, PackedModel};
use crate::numerics::simd::kernel;
use crate::numerics::square::{self, with_known_size};
use crate::numerics::workers::Monitor;
use crate::observe::{Counted, Family, Observer, Prediction, OUTLIER_PRIOR};
use predictor::Predictor;
use pulp::Simd;
use shared::SharedError;
use sigma::{Points, Solver};

/// The prior sd of a standardised state at the start of a stretch, about the nearest measurement.
pub const START_SD: f64 = 1.5;
/// The bound on a step's error, which is usually ten times too high or more, may be this many times the noise between
/// samples; and however noisy the data, this many sds of the state.
const TOLERANCE: f64 = 2.0;
const LOOSEST_TOLERANCE: f64 = 0.25;
/// A step that still has too large an error in this many pieces has absurd dynamics, which are refused for their poor
/// fit. Under a fixed bound, which is for equations that may really be stiff, it gets more, and then fails.
const MOST_PIECES: usize = 24;
const MOST_PIECES_UNDER_BOUND: usize = 1000;
/// If a step leaves this share of a variance or more, Simpson's rule is right to 0.05%.
const SLIGHT_DECAY: f64 = 0.6;

/// The states at the start of each stretch.
pub enum Start {
    /// Widely spread about the measurements.
    Vague(Outline),
    Known(Vec<f64>),
}

pub struct Filter<'a, M: PackedModel = Field<'a>> {
    /// Any of the series that the filter was made for.
    pub timeline: &'a Timeline<'a>,
    pub start: Start,
    /// The bound on a step's error in a state. Without one, it follows the noise.
    pub error_bound: Option<f64>,
    pub monitor: &'a Monitor,
    pub solver: Solver<'a, M>,
    pub points: Points,
    /// Of the last call of [`Filter::record`].
    pub record: Record,
    /// Without one, each column is its state plus a normal error, or sometimes an outlier.
    predictor: Option<Predictor<'a>>,
    /// The replicate whose terms the solver has.
    selected: Option<usize>,
    work: Vec<f64>,
}

impl<'a> Filter<'a> {
    pub fn of_expansion(model: &'a Expansion, timeline: &'a Timeline, monitor: &'a Monitor) -> Self {
        let outline = Outline::of(timeline.series);
        Self::new(Field::new(model, &outline.ceilings), timeline, Start::Vague(outline), monitor)
    }
}

impl<'a, M: PackedModel> Filter<'a, M> {
    pub fn new(model: M, timeline: &'a Timeline, start: Start, monitor: &'a Monitor) -> Self {
        let (states, solver) = (timeline.series.states(), Solver::new(model, timeline.series));
        let (points, work) = (Points::new(states), vec![0.0; states * (2 + 4 * states)]);
        let (error_bound, record, predictor, selected) = Default::default();
        Self { timeline, start, error_bound, monitor, solver, points, record, predictor, selected, work }
    }

    /// For columns that are formulas in the states.
    pub fn through(self, observer: &'a Observer) -> Self {
        Self { predictor: Some(Predictor::new(observer, self.timeline.series.states())), ..self }
    }

    #[inline(always)]
    fn family(&self, seen: &Sample) -> Family {
        let direct = if seen.count.is_some() { Family::NegativeBinomial } else { Family::Normal };
        self.predictor.as_ref().map_or(direct, |own| own.observer.families[seen.column])
    }

    #[inline(always)]
    fn counted(&self, seen: &Sample) -> Option<Counted> {
        seen.count.map(|count| Counted::new(count, &self.timeline.series.axes[1 + seen.column]))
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

    /// Gives the solver the terms of this replicate: `all` of them, or those with a weight.
    pub fn select_terms(&mut self, parameters: &Parameters, replicate: usize, all: bool) {
        let (replicates, weights) =
            (&self.timeline.series.replicates, &parameters.weights[parameters.group_of(replicate)]);
        let is_alike =
            |last: usize| parameters.weights.len() == 1 && replicates[last].absent == replicates[replicate].absent;
        if !self.selected.is_some_and(|last| last == replicate || is_alike(last)) {
            self.solver.model.select(weights, &replicates[replicate].absent, all);
            self.predictor.iter_mut().for_each(|own| own.set_parameters(weights));
        }
        self.selected = Some(replicate);
    }

    #[inline(always)]
    fn pass<S: Simd>(&mut self, simd: S, states: usize, parameters: &Parameters, recorded: bool) -> f64 {
        let (timeline, noise, mut work) = (self.timeline, &parameters.noise, std::mem::take(&mut self.work));
        let (mean, rest) = work[..states * (2 + 4 * states)].split_at_mut(states);
        let (column, rest) = rest.split_at_mut(states);
        let (covariance, rest) = rest.split_at_mut(states * states);
        let (root, differences) = rest.split_at_mut(states * states);
        for k in 0..states {
            let jitter = (noise.observation_sd[k].powi(2) + noise.diffusion[k].powi(2) * timeline.spacing).sqrt();
            self.solver.strictness[k] = 1.0 / self.error_bound.unwrap_or((TOLERANCE * jitter).min(LOOSEST_TOLERANCE));
        }
        let most_pieces = if self.error_bound.is_some() { MOST_PIECES_UNDER_BOUND } else { MOST_PIECES };
        self.forget_terms();
        if recorded {
            self.record.clear();
        }
        // The chance of an outlier is learnt as the filter goes, which integrates it out.
        let (mut total, mut outliers, mut seen) =
            (0.0, OUTLIER_PRIOR.successes, OUTLIER_PRIOR.successes + OUTLIER_PRIOR.failures);
        for (index, step) in timeline.steps.iter().enumerate() {
            let mut pieces = 0;
            if step.length == 0.0 {
                self.select_terms(parameters, step.replicate, false);
                covariance.fill(0.0);
                for k in 0..states {
                    (mean[k], covariance[k * states + k]) = match &self.start {
                        Start::Vague(outline) if timeline.absent(step)[k] => {
                            (outline.state(timeline.series, step, k), 0.0)
                        }
                        Start::Vague(outline) => (outline.state(timeline.series, step, k), START_SD * START_SD),
                        Start::Known(state) => (state[k], 0.0),
                    };
                }
            } else {
                add_noise(timeline, step, noise, step.noise_spans[0], covariance, states);
                square::factorise(simd, states, covariance, root);
                pieces = self.solver.carry(simd, step, (mean, root), most_pieces, &mut self.points);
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
            let mut shared = (!noise.shared_error.is_empty()).then(|| SharedError::new(&noise.shared_error, states));
            for k in step.measurements.clone() {
                let measurement = &timeline.measurements[k];
                let prediction = if let Some(predictor) = &mut self.predictor {
                    let entry = &timeline.series.replicates[step.replicate].entries[measurement.entry];
                    predictor.predict((k, measurement.column, entry), (mean, covariance), column)
                } else {
                    let state = measurement.column;
                    column.copy_from_slice(&covariance[state * states..][..states]);
                    let mut location = (mean[state], column[state].max(0.0));
                    shared.iter().for_each(|own| own.add_to(state, &mut location, column));
                    let ((mean, variance), error) = (location, noise.observation_sd[state].powi(2));
                    match measurement.count {
                        Some(_) => Prediction { mean, variance, outlier_chance: 0.0, dispersion: error },
                        None => Prediction {
                            mean,
                            variance: variance + error,
                            outlier_chance: outliers / seen,
                            dispersion: 0.0,
                        },
                    }
                };
                let evidence = match self.counted(measurement) {
                    Some(counted) => counted.evidence(measurement, prediction),
                    None => self.family(measurement).evidence(measurement, prediction),
                };
                shared.iter_mut().for_each(|own| own.update(measurement.column, evidence, column));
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
                seen += f64::from(measurement.limit.is_none() && measurement.count.is_none());
            }
            if !total.is_finite() || pieces == MOST_PIECES_UNDER_BOUND || self.monitor.check().is_err() {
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
fn add_noise(timeline: &Timeline, step: &Step, noise: &Noise, span: f64, covariance: &mut [f64], states: usize) {
    for k in 0..states {
        if !timeline.absent(step)[k] {
            covariance[k * states + k] += span * noise.diffusion[k].powi(2);
        }
    }
}

/// Adds the noise that enters at the end of a step, which began with a covariance of this `root`.
#[inline(always)]
fn add_late_noise<S: Simd>(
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
            let before = if timeline.series.calendar.discrete { 0.0 } else { square::dot(simd, row, row) };
            *variance += lasting_share(before, *variance).0 * step.noise_spans[1] * noise.diffusion[k].powi(2);
        }
    }
}

/// A state that returns quickly to equilibrium forgets most of the noise that Simpson's rule adds late in a step.
/// This is the share that makes the rule exact for linear decay from the variance `before` to that `after`, and its
/// slope by the log of their ratio.
#[inline(always)]
fn lasting_share(before: f64, after: f64) -> (f64, f64) {
    if after >= SLIGHT_DECAY * before || after <= 0.0 {
        return (1.0, 0.0);
    }
    let (left, decay) = (after / before, (before / after).ln());
    let (exact, late) = (3.0 * (1.0 - left * left) / decay, 1.0 + 2.0 * left);
    let share = (exact - left * (2.0 + left)) / late;
    (share, ((exact - 6.0 * left * left) / decay - 2.0 * left * (1.0 + left + share)) / late)
}

kernel! {
    fn run<'a, 'b; M: PackedModel>(simd, filter: &'a mut Filter<'b, M>, parameters: &'a Parameters, recorded: bool) -> f64 {
        let states = filter.timeline.series.states();
        with_known_size!(states, filter.pass(simd, states, parameters, recorded))
    }
}
