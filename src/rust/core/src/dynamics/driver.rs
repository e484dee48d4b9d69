//! What acts on a community without being measured: the season, and hidden states that the species may drive in turn.

use super::{Activation, Expansion, Feature, Shape, Term, Unit};
use serde::{Deserialize, Serialize};
use std::f64::consts::{FRAC_PI_2, TAU};

/// See [`Driver::matters`].
const WEIGHTY_SHARE: f64 = 0.5;

/// A hidden state. It relaxes towards the sum of its cues, under noise that alone would give it an sd of 1.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Driver {
    /// The time in which it forgets all but `1 / e` of a disturbance.
    pub memory: f64,
    /// For each measured state: the driver's weight in that state's rate, and that of the state's cue in the driver.
    pub loadings: Vec<f64>,
    pub feedback: Vec<f64>,
}

/// What a driver sees of a state: a curve of it, standardised.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cue {
    pub source: Feature,
    pub shape: Shape,
    pub centre: f64,
    pub scale: f64,
}

impl Cue {
    pub fn of(&self, state: f64) -> f64 {
        (self.shape.of(self.source.of(state).0).0 - self.centre) / self.scale
    }

    pub fn slope(&self, state: f64) -> f64 {
        let (view, rise) = self.source.of(state);
        self.shape.of(view).1 * rise / self.scale
    }
}

impl Driver {
    /// One that does nothing.
    pub fn idle(states: usize, memory: f64) -> Self {
        Self { memory, loadings: vec![0.0; states], feedback: vec![0.0; states] }
    }

    pub fn is_fed(&self) -> bool {
        self.feedback.iter().any(|weight| *weight != 0.0)
    }

    /// Where it would settle, were the `states` held.
    pub fn target(&self, cues: &[Cue], states: &[f64]) -> f64 {
        let feeding = self.feedback.iter().zip(cues.iter().zip(states)).filter(|own| *own.0 != 0.0);
        feeding.map(|(weight, (cue, state))| weight * cue.of(*state)).sum()
    }

    /// How far it moves a `state` in an `interval`, against that state's own noise.
    pub fn push(&self, state: usize, diffusion: &[f64], interval: f64, discrete: bool) -> f64 {
        let sd = (Self::integral_variance(self.memory, interval, discrete) / interval).sqrt();
        self.loadings[state].abs() * sd / diffusion[state]
    }

    /// A `state` that returns at the driver's own rate has the same spectrum as one that is pushed by it, and returns so
    /// many times as fast.
    pub fn haste(&self, state: usize, diffusion: &[f64]) -> f64 {
        (1.0 + 2.0 * self.memory * (self.loadings[state] / diffusion[state]).powi(2)).sqrt()
    }

    /// Whether it moves some state between two samples by a good share of what that state's own noise does.
    pub fn matters(&self, diffusion: &[f64], interval: f64, discrete: bool) -> bool {
        (0..self.loadings.len()).any(|state| self.push(state, diffusion, interval, discrete) > WEIGHTY_SHARE)
    }

    /// The share of its value that is left after a short `time`, by the midpoint rule.
    #[inline(always)]
    pub fn persistence(memory: f64, time: f64) -> f64 {
        (4.0 * memory / (2.0 * memory + time) - 1.0).max(0.0)
    }

    /// Its rate of decay, and the sd of its noise per root of time.
    pub fn decay_and_diffusion(&self, discrete: bool) -> (f64, f64) {
        if discrete {
            let kept = Self::persistence(self.memory, 1.0);
            (1.0 - kept, (1.0 - kept * kept).sqrt())
        } else {
            (self.memory.recip(), (2.0 / self.memory).sqrt())
        }
    }

    /// The variance of its integral over a `time`, without feedback.
    pub fn integral_variance(memory: f64, time: f64, discrete: bool) -> f64 {
        if discrete {
            return time * time;
        }
        2.0 * memory * (time + memory * (-time / memory).exp_m1())
    }
}

/// The angle of one of a season's waves is `frequency * time + phase`. They are the sine and cosine of each harmonic.
pub fn wave(index: usize, period: f64) -> (f64, f64) {
    (TAU * (1 + index / 2) as f64 / period, FRAC_PI_2 * (index % 2) as f64)
}

impl Expansion {
    /// The number of a curve among the factors. A new one moves those after it.
    pub fn curve(&mut self, input: usize, shape: Shape) -> usize {
        if let Some(place) = self.curves.iter().position(|own| *own == (input, shape)) {
            return 1 + place;
        }
        let factor = 1 + self.curves.partition_point(|own| own.0 <= input);
        self.curves.insert(factor - 1, (input, shape));
        let in_units = self.units.iter_mut().flat_map(|unit| &mut unit.weights).map(|weight| &mut weight.0);
        let in_terms = self.terms.iter_mut().flat_map(|term| &mut term.factors);
        in_units.chain(in_terms).for_each(|own| *own += usize::from(*own >= factor));
        factor
    }

    /// The number of a unit among the factors, adding it if it is new.
    pub fn unit(&mut self, unit: Unit) -> usize {
        let place = self.units.iter().position(|known| *known == unit).unwrap_or(self.units.len());
        self.units.extend((place == self.units.len()).then_some(unit));
        1 + self.curves.len() + place
    }

    /// The number of a season's [`wave`] among the factors.
    pub fn wave(&mut self, index: usize, period: f64) -> usize {
        let ((frequency, phase), time, curve) = (wave(index, period), self.sources[0], self.curve(0, Shape::Linear));
        let (offset, weights) = (frequency * time.centre + phase, vec![(curve, frequency * time.scale)]);
        self.unit(Unit { activation: Activation::Sine, offset, weights })
    }

    /// The place of a state's term that is the cue of `source`, or of its constant.
    pub fn cue_term(&self, cues: &[Cue], state: usize, source: Option<usize>) -> Option<usize> {
        let curve = |source: usize| self.curves.iter().position(|own| *own == (1 + source, cues[source].shape));
        let factor = source.map_or(Some(0), |source| curve(source).map(|place| 1 + place))?;
        let first = self.terms.partition_point(|term| term.state < state);
        let mut own = self.terms[first..].iter().take_while(|term| term.state == state);
        Some(first + own.position(|term| term.factors == [factor, 0])?)
    }

    /// Adds to its `weights` a `share` of what the species do to each other through the `drivers`, once those have
    /// settled. Every state must have a term for the cue of each one that feeds them.
    pub fn settle(&self, (drivers, cues): (&[Driver], &[Cue]), share: f64, weights: &mut [f64]) {
        let present = |own: &'_ [f64]| own.iter().copied().enumerate().filter(|own| own.1 != 0.0).collect::<Vec<_>>();
        for driver in drivers {
            for (source, feedback) in present(&driver.feedback) {
                for (state, loading) in present(&driver.loadings) {
                    let weight = share * loading * feedback / cues[source].scale;
                    for (source, weight) in [(Some(source), weight), (None, -weight * cues[source].centre)] {
                        weights[self.cue_term(cues, state, source).expect("only such states feed")] += weight;
                    }
                }
            }
        }
    }

    /// With so many `waves` of a season, and with `drivers` as further states. A measured state's terms are followed by
    /// the waves and the drivers. A driver has the constant, itself, and the `cues`.
    pub fn surrounded(&self, (waves, period): (usize, f64), drivers: usize, cues: &[Cue]) -> Self {
        let (states, mut whole) = (cues.len(), self.clone());
        whole.sources.splice(1 + states..1 + states, (0..drivers).map(Feature::plain));
        whole.sources.iter_mut().enumerate().for_each(|(input, source)| source.input = input);
        whole.curves.iter_mut().filter(|own| own.0 > states).for_each(|own| own.0 += drivers);
        let hidden = (0..drivers).map(|driver| (1 + states + driver, Shape::Linear));
        let seen = cues.iter().enumerate().map(|(state, cue)| (1 + state, cue.shape));
        // In order of input, so that no curve moves those that came before it.
        let curves = [(0, Shape::Linear)].into_iter().chain(seen).chain(hidden);
        let curves: Vec<usize> = curves.map(|(input, shape)| whole.curve(input, shape)).collect();
        let (seen, hidden) = curves[1..].split_at(states);
        let waves: Vec<usize> = (0..waves).map(|index| whole.wave(index, period)).collect();
        let term = |state: usize| move |factor: &usize| Term { state, factors: [*factor, 0] };
        (0..states).for_each(|state| whole.terms.extend(waves.iter().chain(hidden).map(term(state))));
        for (state, own) in (states..).zip(hidden) {
            whole.terms.extend([0, *own].iter().chain(seen).map(term(state)));
        }
        whole.terms.sort_by_key(|term| term.state);
        whole
    }
}
