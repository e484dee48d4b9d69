//! Metropolis updates of each state's environmental noise and observation error.

use super::apart::Lone;
use super::filter::{Gains, Noise, System, OUTLIER_VARIANCE};
use super::linear::LinearStep;
use super::timeline::Timeline;
use crate::numerics::random::Stream;
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::Monitor;
use crate::Result;
use serde::{Deserialize, Serialize};

/// Standardised noise stays above this, so that exact data do not give a singular likelihood.
const FLOOR: f64 = 2e-4;
/// Each update is a pass of the filter, so larger communities take turns.
const MOST_UPDATES: usize = 12;
/// How often each noise is updated in an iteration, when states are taken apart.
const ROUNDS_APART: usize = 2;

#[derive(Clone, Serialize, Deserialize)]
pub struct NoiseSampler {
    /// The sd of a proposal's log: for each state's diffusion, then (unless the observation errors are given)
    /// for each error, and each ratio of the two.
    strides: Vec<f64>,
    next: usize,
    /// The diffusion that moves a state by one sd between samples.
    unit: f64,
    #[serde(skip)]
    spare: Gains,
}

impl NoiseSampler {
    /// The noise starts large enough to explain every change in the data.
    pub fn new(timeline: &Timeline, given: Option<&[f64]>, stream: &mut Stream) -> (Self, Noise) {
        let (states, unit) = (timeline.series.states(), timeline.series.spacing().sqrt().recip());
        let jump = |state: usize| {
            let column = timeline.rough.column(1 + state).to_vec();
            mean(&column.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).collect::<Vec<_>>())
                .sqrt()
                .max(10.0 * FLOOR)
        };
        let mut share = |of: f64| of * (0.3 * stream.normal()).exp();
        let noise = Noise {
            diffusion: (0..states).map(|state| share(0.7 * unit * jump(state))).collect(),
            observation_sd: (0..states)
                .map(|state| given.map_or(share(0.3 * jump(state)), |given| given[state]))
                .collect(),
            outlying: vec![false; timeline.measurements.len()],
        };
        (
            Self {
                strides: vec![0.4; if given.is_some() { states } else { 3 * states }],
                next: 0,
                unit,
                spare: Gains::default(),
            },
            noise,
        )
    }

    /// Without its work space.
    pub fn at_rest(self) -> Self {
        Self { spare: Gains::default(), ..self }
    }

    /// Of the logs of one kind of noise. Each has a half-normal prior with extra weight near zero, and
    /// densities, which are mostly counted alike and share their weather, are drawn together a little.
    fn log_prior(&self, timeline: &Timeline, noise: &Noise, kind: usize) -> f64 {
        let (levels, unit) = [(&noise.diffusion, self.unit), (&noise.observation_sd, 1.0)][kind];
        let own = |level: &f64| {
            if level / unit < FLOOR {
                f64::NEG_INFINITY
            } else {
                0.5 * level.ln() - 0.5 * (level / unit).powi(2)
            }
        };
        let axes = levels.iter().zip(&timeline.series.axes[1..]).filter(|(_, axis)| axis.logged);
        let logs: Vec<f64> = axes.map(|(level, axis)| (level * axis.scale).ln()).collect();
        let spread = variance(&logs) * (logs.len() as f64 - 1.0);
        // The logs are normal about a common mean, with an inverse gamma variance that is integrated out.
        let usual_variance = [0.5, 0.16][kind];
        levels.iter().map(own).sum::<f64>()
            - 0.5 * (1.0 + logs.len() as f64) * (spread / (2.0 * usual_variance)).ln_1p()
    }

    /// Redraws which measurements are outliers, from their errors when left out. Only a few are open
    /// to change at once, since each is judged with its neighbours as they were. Says whether any changed.
    pub fn update_outliers(
        timeline: &Timeline,
        left_out: &[(f64, f64)],
        noise: &mut Noise,
        stream: &mut Stream,
    ) -> bool {
        let count = noise.outlying.iter().filter(|outlying| **outlying).count() as f64;
        let chance = stream.beta(0.5 + count, 100.0 + left_out.len() as f64 - count);
        let mut changed = false;
        for (k, (error, doubt)) in left_out.iter().enumerate() {
            if timeline.measurements[k].limit.is_some() || stream.uniform() > 0.25 {
                continue;
            }
            let usual = doubt + noise.observation_sd[timeline.measurements[k].state].powi(2);
            let density = |spread: f64| -0.5 * (error * error / spread + spread.ln());
            let odds = chance / (1.0 - chance) * (density(usual + OUTLIER_VARIANCE) - density(usual)).exp();
            let outlying = stream.uniform() * (1.0 + 1.0 / odds) < 1.0;
            changed |= std::mem::replace(&mut noise.outlying[k], outlying) != outlying;
        }
        changed
    }

    /// Leaves `gains` up to date with `noise`.
    pub fn update(
        &mut self,
        (timeline, linear, values): (&Timeline, &[LinearStep], &[f64]),
        noise: &mut Noise,
        gains: &mut Gains,
        warming: bool,
        stream: &mut Stream,
        monitor: &Monitor,
    ) -> Result<()> {
        let mut now = gains.log_likelihood(&gains.innovations(System { timeline, linear, noise }, values, None));
        let mut spare = std::mem::take(&mut self.spare);
        for _ in 0..MOST_UPDATES.min(self.strides.len()) {
            monitor.check()?;
            let log_likelihood = |noise: &Noise| {
                let system = System { timeline, linear, noise };
                spare.update(system);
                spare.log_likelihood(&spare.innovations(system, values, None))
            };
            if self.try_next(timeline, (noise, &mut now), log_likelihood, warming, stream) {
                std::mem::swap(gains, &mut spare);
            }
        }
        self.spare = spare;
        Ok(())
    }

    /// As [`NoiseSampler::update`], judging each state's noise by its own measurements given a draw of the others.
    pub fn update_apart(
        &mut self,
        (timeline, linear, values): (&Timeline, &[LinearStep], &[f64]),
        noise: &mut Noise,
        gains: &mut Gains,
        warming: bool,
        stream: &mut Stream,
    ) {
        let system = System { timeline, linear, noise };
        let lones = Lone::all(system, &gains.draw_states(system, values, stream), values);
        let mut now: Vec<f64> = lones.iter().map(|lone| lone.log_likelihood(noise)).collect();
        for _ in 0..ROUNDS_APART * self.strides.len() {
            let state = self.next % lones.len();
            self.try_next(
                timeline,
                (noise, &mut now[state]),
                |noise| lones[state].log_likelihood(noise),
                warming,
                stream,
            );
        }
        gains.update(System { timeline, linear, noise });
    }

    /// Proposes a change in the next noise, whose log likelihood is `now`, and says whether it was taken.
    fn try_next(
        &mut self,
        timeline: &Timeline,
        (noise, now): (&mut Noise, &mut f64),
        mut log_likelihood: impl FnMut(&Noise) -> f64,
        warming: bool,
        stream: &mut Stream,
    ) -> bool {
        let (k, states) = (self.next, noise.diffusion.len());
        self.next = (k + 1) % self.strides.len();
        let (state, kinds) = (k % states, if self.strides.len() > states { 0..2 } else { 0..1 });
        let log_prior = |noise: &Noise| kinds.clone().map(|kind| self.log_prior(timeline, noise, kind)).sum::<f64>();
        let (before, old) = (log_prior(noise), (noise.diffusion[state], noise.observation_sd[state]));
        let factor = (self.strides[k] * stream.normal()).exp();
        (noise.diffusion[state], noise.observation_sd[state]) = match k / states {
            0 => (old.0 * factor, old.1),
            1 => (old.0, old.1 * factor),
            // The data fix the variance of a change far better than its two parts, so this move keeps it.
            _ => {
                let spread = |diffusion: f64| (diffusion / self.unit).hypot(std::f64::consts::SQRT_2 * old.1);
                let shrink = spread(old.0) / spread(old.0 * factor);
                (old.0 * factor * shrink, old.1 * shrink)
            }
        };
        let prior_gain = log_prior(noise) - before;
        let then = if prior_gain > f64::NEG_INFINITY { log_likelihood(noise) } else { f64::NEG_INFINITY };
        let accepted = stream.uniform().ln() < then - *now + prior_gain;
        if accepted {
            *now = then;
        } else {
            (noise.diffusion[state], noise.observation_sd[state]) = old;
        }
        if warming {
            self.strides[k] = (self.strides[k] * if accepted { 1.2 } else { 0.87 }).clamp(0.03, 2.0);
        }
        accepted
    }
}
