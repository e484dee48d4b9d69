//! A count of a state's density. It is negative binomial, and the state's observation error is the coefficient of
//! variation that it has beside the Poisson's. [`Reads`] are counts that also come in clumps.

use super::reads::{self, Reads};
use super::{Evidence, Family, Prediction};
use crate::data::{Axis, Count, Sample};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::random::Stream;
use pulp::Simd;

/// A count, as a function of the standardised state.
#[derive(Debug, Clone, Copy)]
pub struct Counted {
    pub number: f64,
    /// The log of the expected number is `offset + scale * state`.
    offset: f64,
    scale: f64,
    /// Of reads, or else zero: the sample's depth, and the square of their clumping.
    depth: f64,
    clumping: f64,
}

impl Counted {
    pub fn new(Count { number, effort, depth }: Count, axis: &Axis) -> Self {
        Self { number, offset: effort.ln() + axis.centre, scale: axis.scale, depth, clumping: 0.0 }
    }

    #[inline(always)]
    pub fn with_clumping(self, clumping: f64) -> Self {
        Self { clumping: clumping * clumping, ..self }
    }

    pub fn is_read(&self) -> bool {
        self.depth > 0.0
    }

    #[inline(always)]
    fn reads(&self, dispersion: f64) -> Reads {
        Reads { number: self.number, dispersion, clumps: self.clumping * self.depth }
    }

    /// From the `mean` and `variance` of the state.
    pub fn prediction(&self, mean: f64, variance: f64, sd: f64) -> Prediction {
        let expected = || (self.offset + self.scale * mean).exp().max(self.number);
        let scarcity = if self.is_read() { self.depth / ((1.0 + expected()) * self.scale.powi(2)) } else { 0.0 };
        Prediction { mean, variance, outlier_chance: 0.0, dispersion: sd.powi(2), clumping: self.clumping, scarcity }
    }

    /// The reciprocal of the negative binomial's size, under a standardised observation error of this `sd`.
    #[inline(always)]
    pub fn dispersion(&self, sd: f64) -> f64 {
        (self.scale * sd).powi(2)
    }

    /// That of a plain count is without the [`Counted::log_coefficient`].
    #[inline(always)]
    pub fn log_likelihood(&self, state: f64, sd: f64) -> f64 {
        let (log, dispersion) = (self.offset + self.scale * state, self.dispersion(sd));
        if self.is_read() {
            return self.reads(dispersion).log_likelihood(log, log.exp());
        }
        self.number * log - (self.number + dispersion.recip()) * (dispersion * log.exp()).ln_1p()
    }

    /// For a pack of reads of one species, at a pack of `states`: their log likelihoods, or their [`Counted::slopes`].
    #[inline(always)]
    pub fn of_reads<S: Simd, const SLOPES: bool>(simd: S, all: &[Self; WIDTH], states: Pack, sd: f64) -> [Pack; 2] {
        let (scale, dispersion, mut found) = (all[0].scale, all[0].dispersion(sd), [Pack::ZERO; 2]);
        let (numbers, clumps) = (all.map(|own| own.number), all.map(|own| own.clumping * own.depth));
        let logs = states * scale + Pack(all.map(|own| own.offset));
        let means = logs.exp(simd);
        for lane in 0..WIDTH {
            let own = Reads { number: numbers[lane], dispersion, clumps: clumps[lane] };
            (found[0].0[lane], found[1].0[lane]) =
                if SLOPES { own.slopes(means.0[lane]) } else { (own.log_likelihood(logs.0[lane], means.0[lane]), 0.0) };
        }
        if SLOPES {
            [found[0] * scale, found[1] * (scale * scale)]
        } else {
            found
        }
    }

    /// The part of the log likelihood that depends on the `sd` and not on the state.
    pub fn log_coefficient(&self, sd: f64) -> f64 {
        let size = self.dispersion(sd).recip();
        libm::lgamma(self.number + size) - libm::lgamma(size) - self.number * size.ln()
    }

    /// The log likelihood's slope, and a curvature under which Newton's step does not overshoot.
    #[inline(always)]
    pub fn slopes(&self, state: f64, sd: f64) -> (f64, f64) {
        let (mean, dispersion) = ((self.offset + self.scale * state).exp(), self.dispersion(sd));
        if self.is_read() {
            let (slope, curvature) = self.reads(dispersion).slopes(mean);
            return (self.scale * slope, self.scale * self.scale * curvature);
        }
        let [(slope, curvature), (_, halfway)] = [mean, 0.5 * (mean + self.number)]
            .map(|mean| Family::NegativeBinomial.log_link_slopes(self.number, mean, dispersion));
        (self.scale * slope, self.scale * self.scale * curvature.max(halfway))
    }

    /// A standardised prediction, whose dispersion is the square of the observation error, as one of the log mean.
    fn on_log_scale(&self, seen: &Sample, at: Prediction) -> (Sample, Prediction) {
        let at = Prediction { mean: self.offset + self.scale * at.mean, ..stretched(at, self.scale) };
        (Sample { value: self.number, ..*seen }, at)
    }

    pub fn evidence(&self, seen: &Sample, at: Prediction) -> Evidence {
        let (seen, at) = self.on_log_scale(seen, at);
        let found = match self.is_read() {
            true => reads::evidence(&self.reads(at.dispersion), at.mean, at.variance),
            false => Family::NegativeBinomial.evidence(&seen, at),
        };
        sharpened(found, self.scale)
    }

    /// As [`Family::pull_back`].
    pub fn pull_back(&self, seen: &Sample, at: Prediction, found: Evidence, weights: Evidence) -> Prediction {
        let ((seen, at), found) = (self.on_log_scale(seen, at), sharpened(found, self.scale.recip()));
        let weights = sharpened(weights, self.scale);
        let by = match self.is_read() {
            true => reads::pull_back(&self.reads(at.dispersion), at.mean, at.variance, weights),
            false => Family::NegativeBinomial.pull_back(&seen, at, found, weights),
        };
        Prediction { clumping: by.clumping * self.depth, ..stretched(by, self.scale) }
    }

    /// A random number in its place.
    pub fn draw(&self, state: f64, sd: f64, stream: &mut Stream) -> f64 {
        let mean = (self.offset + self.scale * state).exp();
        let size =
            if self.is_read() { self.reads(self.dispersion(sd)).size(mean) } else { self.dispersion(sd).recip() };
        Family::NegativeBinomial.draw(mean, size, stream)[1]
    }
}

fn stretched(Prediction { mean, variance, dispersion, .. }: Prediction, scale: f64) -> Prediction {
    let (variance, dispersion) = (scale * scale * variance, scale * scale * dispersion);
    Prediction { mean: scale * mean, variance, dispersion, ..Prediction::default() }
}

fn sharpened(own: Evidence, scale: f64) -> Evidence {
    Evidence { score: scale * own.score, information: scale * scale * own.information, ..own }
}
