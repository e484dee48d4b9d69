//! The prior of each state's environmental noise and observation error.

use crate::data::{Outline, Timeline};
use crate::infer::filter::{Noise, DIFFUSION, OBSERVATION};
use crate::numerics::random::Stream;
use crate::numerics::stats::mean;

/// Standardised noise stays above this, so that exact data do not give a singular likelihood.
pub(super) const FLOOR: f64 = 2e-4;
/// No model is exact, so the noise between samples is seldom under this share of the observation error. Without that
/// the filter's memory has no bound, and the weights lie on a ridge too thin to follow.
pub(super) const LEAST_DIFFUSION: f64 = 0.1;
/// Small counts cannot show that the environment is still, and a population so small is not. So the error that chance
/// gives a count is added to the observation error there, so many times over.
pub(super) const COUNTING_WEIGHT: f64 = 5.0;
/// For each kind, how far its logs usually differ between species, as a variance. Species are counted more alike
/// than they feel the weather.
pub(super) const USUAL_VARIANCE: [f64; 2] = [0.5, 0.16];
/// That variance is learnt. If many species were all but alike it would become so small that they could move only
/// together, which is slow. So beyond twice this many species, its scale grows by its first value for each so many.
const SPECIES_PER_SCALE: f64 = 10.0;
/// A chain starts with these shares of the change between samples, and this sd of their logs.
const FIRST_SHARES: [f64; 2] = [0.7, 0.3];
const FIRST_SCATTER: f64 = 0.3;

impl Noise {
    /// Large enough to explain every change in the data.
    pub fn first(timeline: &Timeline, outline: &Outline, observation_sd: Option<&[f64]>, stream: &mut Stream) -> Self {
        let [diffusion, guess] = [DIFFUSION, OBSERVATION].map(|kind| {
            let level = |state: usize| {
                let column = outline.points.column(1 + state).to_vec();
                let jump = mean(&column.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).collect::<Vec<_>>()).sqrt();
                let share = FIRST_SHARES[kind] * (FIRST_SCATTER * stream.normal()).exp();
                unit(timeline, kind) * (share * jump).max(2.0 * FLOOR)
            };
            (0..timeline.series.states()).map(level).collect::<Vec<f64>>()
        });
        Self { diffusion, observation_sd: observation_sd.map_or(guess, <[f64]>::to_vec), ..Self::default() }
    }

    /// The log prior density of one sd's log, as a function of that log, given the others.
    ///
    /// Each sd is half-normal with extra weight near zero. The logs of those of densities are also normal about a
    /// common mean, with an inverse gamma variance; both of those are integrated out. A last factor
    /// falls exponentially with the ratio of a state's observation error to its diffusion.
    pub fn log_prior_given_others(&self, timeline: &Timeline, kind: usize, state: usize) -> impl Fn(f64) -> f64 {
        let (axes, log_unit) = (&timeline.series.axes[1..], unit(timeline, kind).ln());
        let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for (other, (sd, axis)) in self.of(kind).iter().zip(axes).enumerate() {
            if other != state && axis.logged && axes[state].logged {
                let log = (sd * axis.scale / axes[state].scale).ln();
                (count, sum, squares) = (count + 1.0, sum + log, squares + log * log);
            }
        }
        let least = LEAST_DIFFUSION * timeline.spacing.sqrt().recip();
        let (other, side) = (self.of(1 - kind)[state], if kind == DIFFUSION { -1.0 } else { 1.0 });
        let of_counting = if kind == DIFFUSION { COUNTING_WEIGHT * timeline.counting_sds[state] } else { 0.0 };
        let pressure = least * (other + of_counting).powf(-side);
        let scale = USUAL_VARIANCE[kind] * ((count + 1.0) / SPECIES_PER_SCALE - 1.0).max(1.0);
        move |log: f64| {
            let share = (log - log_unit).exp();
            if share < FLOOR {
                return f64::NEG_INFINITY;
            }
            let scatter = squares + log * log - (sum + log).powi(2) / (count + 1.0);
            0.5 * (log - share * share - (count + 2.0) * (1.0 + scatter / (2.0 * scale)).ln())
                - pressure * (side * log).exp()
        }
    }

    /// Of the logs of the first so many `kinds` together, but for a constant: from sds of one unit, they are put in
    /// place one by one.
    pub fn log_prior(&self, timeline: &Timeline, kinds: usize) -> f64 {
        let (mut partial, mut total) = (self.clone(), 0.0);
        (0..kinds).for_each(|kind| partial.of_mut(kind).fill(unit(timeline, kind)));
        for (kind, state) in (0..kinds).flat_map(|kind| (0..self.diffusion.len()).map(move |state| (kind, state))) {
            let (given, sd) = (partial.log_prior_given_others(timeline, kind, state), self.of(kind)[state]);
            total += given(sd.ln()) - given(unit(timeline, kind).ln());
            drop(given);
            partial.of_mut(kind)[state] = sd;
        }
        total
    }
}

/// The sd that moves a state by one of its own sds between samples.
fn unit(timeline: &Timeline, kind: usize) -> f64 {
    if kind == DIFFUSION {
        timeline.spacing.sqrt().recip()
    } else {
        1.0
    }
}
