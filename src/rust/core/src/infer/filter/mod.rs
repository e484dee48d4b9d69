//! The likelihood of any model's parameters and noise, with the states integrated out.
//!
//! The states are taken to be normal given the measurements so far. Sigma points carry that distribution through
//! each step, and each measurement then replaces it by the normal with the right mean and covariance. For linear
//! dynamics, without outliers or values below detection, this is the Kalman filter. In each replicate it holds
//! only the states that the replicate has, so its work does not grow with the pool.

mod events;
mod gradient;
mod parameters;
mod path;
mod predictor;
mod record;
mod shared;
pub mod sigma;
mod smoother;
mod total;

pub use gradient::{gradient, Gradient};
pub use parameters::{Noise, Parameters, DIFFUSION, OBSERVATION, PROTOCOL};
pub use path::{path, Path};
pub use record::{Record, Update};
pub use shared::shared_loadings;
pub use smoother::smooth;

use crate::data::{Outline, Sample, Step, Timeline, TOTAL};
use crate::dynamics::{Expansion, Field, PackedModel};
use crate::numerics::simd::kernel;
use crate::numerics::square::{self, with_known_size};
use crate::numerics::workers::Monitor;
use crate::observe::{Counted, Evidence, Family, Observer, Prediction, OUTLIER_PRIOR};
use predictor::Predictor;
use pulp::Simd;
use shared::SharedError;
use sigma::{Points, Solver};
use std::ops::Range;

/// Shares do not show the community's own growth. That has this sd on the log scale in every step, which is ample.
pub const COMMON_GROWTH_SD: f64 = 1.0;
/// The prior sd of a standardised state at the start of a stretch, about the nearest measurement.
pub const START_SD: f64 = 1.5;
/// The bound on a step's error, which is usually ten times too high or more, may be this many times the noise between
/// samples; and however noisy the data, this many sds of the state.
const TOLERANCE: f64 = 2.0;
const LOOSEST_TOLERANCE: f64 = 0.25;
/// A step that still has too large an error in this many pieces has absurd dynamics, which are refused for their poor
/// fit. A fixed bound is for equations that may really be stiff.
const MOST_PIECES: usize = 24;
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
    /// The bound on a step's error in a state, and the pieces in which a step fails. Without these it follows the
    /// noise.
    pub error_bound: Option<(f64, usize)>,
    /// If given, a pass skips the replicates that lack this state.
    pub only_with: Option<usize>,
    pub monitor: &'a Monitor,
    pub solver: Solver<'a, M>,
    pub points: Points,
    /// Of the last call of [`Filter::record`].
    pub record: Record,
    /// Without one, each column is its state plus a normal error, or sometimes an outlier.
    predictor: Option<Predictor<'a>>,
    /// The replicate and the phase whose terms the solver has.
    selected: Option<(usize, usize)>,
    work: Vec<f64>,
}

/// What a pass has found so far. The chance of an outlier is learnt as it goes, which integrates it out.
struct Tally {
    log_likelihood: f64,
    outliers: f64,
    seen: f64,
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
        Self {
            timeline,
            start,
            only_with: None,
            error_bound,
            monitor,
            solver,
            points,
            record,
            predictor,
            selected,
            work,
        }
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
    fn counted(&self, seen: &Sample, noise: &Noise) -> Option<Counted> {
        seen.count.map(|count| {
            Counted::new(count, &self.timeline.series.axes[1 + seen.column]).with_clumping(noise.clumping())
        })
    }

    /// But for a constant. It is minus infinity where the states blow up, or the work is cancelled.
    pub fn log_likelihood(&mut self, parameters: &Parameters) -> f64 {
        self.solver.kept = None;
        run(self, parameters, false)
    }

    /// As [`Filter::log_likelihood`]. If that is finite, the pass is kept.
    pub fn record(&mut self, parameters: &Parameters) -> f64 {
        self.solver.kept = None;
        run(self, parameters, true)
    }

    /// As [`Filter::record`], where one call of [`gradient`] for all terms comes next.
    pub fn record_for_gradient(&mut self, parameters: &Parameters) -> f64 {
        self.solver.kept = M::KEEPS_STAGES.then_some(0);
        run(self, parameters, true)
    }

    /// Each pass starts with this, since the weights may be new.
    pub fn forget_terms(&mut self) {
        self.selected = None;
    }

    /// Gives the solver the terms that act in a `step`: `all` of them, or those with a weight.
    pub fn select_terms(&mut self, parameters: &Parameters, step: &Step, all: bool) {
        let (phases, weights) = (&self.timeline.phases, &parameters.weights[parameters.group_of(step.replicate)]);
        let own = &phases[step.phase];
        let is_alike = |(replicate, phase): (usize, usize)| {
            (parameters.weights.len() == 1 || replicate == step.replicate)
                && (phase == step.phase || phases[phase].absent == own.absent && phases[phase].members == own.members)
        };
        if !self.selected.is_some_and(is_alike) {
            self.solver.select(weights, own, all);
            self.predictor.iter_mut().for_each(|own| own.set_parameters(weights));
        }
        self.selected = Some((step.replicate, step.phase));
    }

    /// Of one stretch of `steps`, which has so many `states`.
    #[inline(always)]
    fn pass<S: Simd>(
        &mut self,
        simd: S,
        (states, steps): (usize, Range<usize>),
        (parameters, recorded): (&Parameters, bool),
        tally: &mut Tally,
    ) {
        let (timeline, noise, mut work) = (self.timeline, &parameters.noise, std::mem::take(&mut self.work));
        let members = &timeline.phase(&timeline.steps[steps.start]).members[..states];
        let (mean, rest) = work[..states * (2 + 4 * states)].split_at_mut(states);
        let (column, rest) = rest.split_at_mut(states);
        let (covariance, rest) = rest.split_at_mut(states * states);
        let (root, differences) = rest.split_at_mut(states * states);
        for (strictness, &k) in self.solver.strictness.iter_mut().zip(members) {
            let jitter = (noise.observation_sd[k].powi(2) + noise.diffusion[k].powi(2) * timeline.spacing).sqrt();
            *strictness = 1.0 / self.error_bound.map_or((TOLERANCE * jitter).min(LOOSEST_TOLERANCE), |own| own.0);
        }
        let most_pieces = self.error_bound.map_or(MOST_PIECES, |own| own.1);
        let (mut shared, mut guess) = (SharedError::new(timeline, noise, members), 1);
        for step in &timeline.steps[steps] {
            let mut pieces = 0;
            if step.length == 0.0 {
                self.select_terms(parameters, step, false);
            }
            if step.is_start() {
                covariance.fill(0.0);
                for (k, &state) in members.iter().enumerate() {
                    let variance = if timeline.absent(step)[state] { 0.0 } else { START_SD * START_SD };
                    (mean[k], covariance[k * states + k]) = match &self.start {
                        Start::Vague(outline) => (outline.state(timeline, step, state), variance),
                        Start::Known(known) => (known[state], 0.0),
                    };
                }
            } else {
                add_noise(timeline, step, noise, step.noise_spans[0], covariance, states);
                square::factorise(simd, states, covariance, root);
                if step.event.is_some() {
                    self.points.place(states, mean, root);
                    events::act(timeline, step, &noise.protocol, &mut self.points);
                } else {
                    // Only stiff equations are worth a guess from the step before.
                    let fewest = if self.error_bound.is_some() { guess } else { 1 };
                    (pieces, guess) =
                        self.solver.carry(simd, step, (mean, root), (fewest, most_pieces), &mut self.points);
                }
            }
            if recorded {
                self.record.places.push(self.record.moments.len());
                self.record.moments.extend_from_slice(mean);
                self.record.moments.extend_from_slice(root);
            }
            if !step.is_start() {
                self.points.gather(states, mean, differences);
                square::gram(simd, states, differences, covariance);
                add_late_noise(simd, timeline, step, noise, root, covariance, states);
            }
            if recorded {
                self.record.moments.extend_from_slice(mean);
                self.record.moments.extend_from_slice(differences);
                self.record.pieces.push(pieces);
            }
            shared.iter_mut().for_each(|own| own.reset(1.0));
            for k in step.measurements.clone() {
                let moments = (&*mean, &*covariance);
                let update = self.measure((step, k), (noise, recorded), moments, (column, &mut shared), tally);
                square::add_scaled(mean, update.score, column);
                for k in 0..states {
                    square::add_scaled(
                        &mut covariance[k * states..][..states],
                        -update.information * column[k],
                        column,
                    );
                }
            }
            let is_too_stiff = self.error_bound.is_some() && pieces == most_pieces;
            if !tally.log_likelihood.is_finite() || is_too_stiff || self.monitor.check().is_err() {
                tally.log_likelihood = f64::NEG_INFINITY;
                break;
            }
        }
        if recorded {
            self.record.endings.extend(mean.iter().chain(&*covariance));
        }
        self.work = work;
    }

    /// The evidence of measurement `k` of a step. It writes the `column` of its location's covariances with the states.
    #[inline(always)]
    fn measure(
        &mut self,
        (step, k): (&Step, usize),
        (noise, recorded): (&Noise, bool),
        (mean, covariance): (&[f64], &[f64]),
        (column, shared): (&mut [f64], &mut Option<SharedError>),
        tally: &mut Tally,
    ) -> Evidence {
        let (timeline, states, mut slopes) = (self.timeline, mean.len(), Vec::new());
        let (seen, mut with_shared) = (&timeline.measurements[k], 0.0);
        let counted = self.counted(seen, noise);
        let prediction = if let Some(predictor) = &mut self.predictor {
            let entry = &timeline.series.replicates[step.replicate].entries[seen.entry];
            predictor.predict((k, seen.column, entry), (mean, covariance), column)
        } else if seen.column == TOTAL {
            total::predict(timeline, (step, noise), (mean, covariance), (column, &mut slopes))
        } else {
            let (place, sd) = (timeline.phase(step).places[seen.column], noise.observation_sd[seen.column]);
            column.copy_from_slice(&covariance[place * states..][..states]);
            let mut location = (mean[place], column[place].max(0.0));
            shared.iter().for_each(|own| with_shared = own.add_to(place, &mut location, column));
            let ((mean, variance), outlier_chance) = (location, tally.outliers / tally.seen);
            let plain = Prediction { mean, variance: variance + sd.powi(2), outlier_chance, ..Prediction::default() };
            counted.map_or(plain, |own| own.prediction(mean, variance, sd))
        };
        let evidence = match counted {
            Some(counted) => counted.evidence(seen, prediction),
            None => self.family(seen).evidence(seen, prediction),
        };
        shared.iter_mut().for_each(|own| own.update(with_shared, evidence, column));
        if recorded {
            let Record { updates, covariances, .. } = &mut self.record;
            updates.push(Update { prediction, evidence, seen: tally.seen, place: covariances.len(), with_shared });
            covariances.extend_from_slice(column);
            if seen.column == TOTAL {
                covariances.extend(slopes.iter().chain(covariance));
            }
        }
        tally.log_likelihood += evidence.log_density;
        tally.outliers += evidence.outlying;
        tally.seen += f64::from(seen.limit.is_none() && seen.count.is_none() && seen.column != TOTAL);
        evidence
    }
}

/// Adds the environmental noise of a `span` of time.
#[inline(always)]
fn add_noise(timeline: &Timeline, step: &Step, noise: &Noise, span: f64, covariance: &mut [f64], states: usize) {
    for (k, &state) in timeline.phase(step).members[..states].iter().enumerate() {
        if !timeline.absent(step)[state] {
            covariance[k * states + k] += span * noise.diffusion[state].powi(2);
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
    if step.event.is_some() {
        return events::add_scatter(timeline, step, &noise.protocol, covariance);
    }
    for (k, &state) in timeline.phase(step).members[..states].iter().enumerate() {
        if !timeline.absent(step)[state] {
            let (row, variance) = (&root[k * states..][..states], &mut covariance[k * states + k]);
            let before = if timeline.series.calendar.discrete { 0.0 } else { square::dot(simd, row, row) };
            *variance += lasting_share(before, *variance).0 * step.noise_spans[1] * noise.diffusion[state].powi(2);
        }
    }
    if timeline.series.protocol.relative {
        total::free_level(timeline, step, covariance);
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
        let (outliers, others) = (OUTLIER_PRIOR.successes, OUTLIER_PRIOR.failures);
        let (timeline, mut tally) = (filter.timeline, Tally { log_likelihood: 0.0, outliers, seen: outliers + others });
        filter.forget_terms();
        if recorded {
            filter.record.clear();
        }
        for steps in timeline.stretches() {
            let members = &timeline.phase(&timeline.steps[steps.start]).members;
            if filter.only_with.is_some_and(|state| !members.contains(&state)) {
                continue;
            }
            let states = members.len();
            with_known_size!(states, filter.pass(simd, (states, steps), (parameters, recorded), &mut tally));
            if !tally.log_likelihood.is_finite() {
                break;
            }
        }
        tally.log_likelihood
    }
}
