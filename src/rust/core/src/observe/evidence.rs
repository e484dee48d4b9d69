//! What one measurement says of a location that is predicted to be normal. Under a log link that is its log.

use super::Family;
use crate::data::Sample;
use crate::numerics::stats::log_normal_cdf;
use crate::prior::Beta;
use std::f64::consts::TAU;

/// An outlier has this much further standardised variance.
pub const OUTLIER_VARIANCE: f64 = 2.0;
/// The prior on the chance of an outlier: about 0.5%.
pub const OUTLIER_PRIOR: Beta = Beta { successes: 0.5, failures: 100.0 };
/// Below this many sds the normal distribution function is taken from its asymptotic series.
const FAR_TAIL: f64 = -25.0;
/// Added to a count's mean and to the variance of its log, so that zero has a log and a known mean a reciprocal.
const LEAST_MEAN: f64 = 1e-12;
pub(super) const LEAST_VARIANCE: f64 = 1e-10;
/// Newton's steps towards the most probable log mean are at most 1 long, so this many cross any range that matters.
const MOST_NEWTON_STEPS: usize = 100;
/// They end far below the nudge, so that differences of the evidence do not see it.
const NEWTON_TOLERANCE: f64 = 1e-12;
/// The nodes of the seven-point Gauss-Hermite rule from the middle outwards, and their weights.
pub(super) const HERMITE: [(f64, f64); 4] = [
    (0.0, 0.457_142_857_142_857_13),
    (1.154_405_394_739_968_2, 0.240_123_178_605_012_7),
    (2.366_759_410_734_541, 0.030_757_123_967_586_496),
    (3.750_439_717_725_742_5, 0.000_548_268_855_972_217_8),
];
/// Derivatives of the evidence are differences over this share of each argument's scale.
const NUDGE: f64 = 1e-7;

#[derive(Debug, Clone, Copy, Default)]
pub struct Prediction {
    pub mean: f64,
    /// With that of the observation error, where that is normal.
    pub variance: f64,
    /// Of a normal error.
    pub outlier_chance: f64,
    /// Under a log link: the reciprocal of the spread.
    pub dispersion: f64,
    /// Of reads: the square of their clumping, and the variance that each unit of that adds here.
    pub clumping: f64,
    pub scarcity: f64,
}

impl Prediction {
    /// In the mean, and in the variance of the measurement about it.
    pub fn change_from(&self, other: Self) -> [f64; 2] {
        let of_clumping = (self.clumping - other.clumping) * other.scarcity;
        [self.mean - other.mean, self.variance - other.variance + (self.dispersion - other.dispersion) + of_clumping]
    }
}

/// These give the location's mean and variance after the measurement exactly.
#[derive(Debug, Clone, Copy, Default)]
pub struct Evidence {
    /// But for a constant.
    pub log_density: f64,
    /// The slope of that by the predicted mean, and minus its curvature.
    pub score: f64,
    pub information: f64,
    /// The probability that this is an outlier.
    pub outlying: f64,
}

impl Family {
    /// A location on the scale where it is taken to be normal, and the slope of that.
    #[inline(always)]
    pub fn link(self, location: f64) -> (f64, f64) {
        if self.has_log_link() {
            ((location + LEAST_MEAN).ln(), (location + LEAST_MEAN).recip())
        } else {
            (location, 1.0)
        }
    }

    /// From the mean and variance of the linked location. It is undefined unless the spread is positive.
    #[inline(always)]
    pub fn prediction(self, mean: f64, variance: f64, spread: f64) -> Prediction {
        let plain = Prediction { mean: if spread > 0.0 { mean } else { f64::NAN }, variance, ..Default::default() };
        match self {
            Self::Normal | Self::Lognormal => Prediction { variance: variance + spread * spread, ..plain },
            Self::Poisson => plain,
            Self::NegativeBinomial | Self::Gamma => Prediction { dispersion: spread.recip(), ..plain },
        }
    }

    /// The derivative by the spread, from those by the [`Family::prediction`].
    pub fn by_spread(self, spread: f64, by: Prediction) -> f64 {
        match self {
            Self::Normal | Self::Lognormal => 2.0 * spread * by.variance,
            Self::Poisson => 0.0,
            Self::NegativeBinomial | Self::Gamma => -by.dispersion / (spread * spread),
        }
    }

    /// The measurement less its prediction, over the sd of that.
    pub fn innovation(self, seen: &Sample, at: Prediction, found: Evidence) -> f64 {
        if self.has_log_link() {
            found.score / found.information.sqrt()
        } else {
            (seen.value - at.mean) / (at.variance + found.outlying * OUTLIER_VARIANCE).sqrt()
        }
    }

    #[inline(always)]
    pub fn evidence(self, seen: &Sample, at: Prediction) -> Evidence {
        let Prediction { mean, variance, outlier_chance, .. } = at;
        if self.has_log_link() {
            return by_quadrature(self, seen, at);
        }
        if let Some(limit) = seen.limit {
            return censored(limit - mean, variance);
        }
        if outlier_chance == 0.0 {
            let score = (seen.value - mean) / variance;
            let log_density = -0.5 * (score * (seen.value - mean) + variance.ln());
            return Evidence { log_density, score, information: variance.recip(), outlying: 0.0 };
        }
        let (error, sound, wild) = (seen.value - mean, 1.0 / variance, 1.0 / (variance + OUTLIER_VARIANCE));
        let contrast = error * (sound - wild);
        let odds = (1.0 / outlier_chance - 1.0) * (sound / wild).sqrt() * (-0.5 * error * contrast).exp();
        let outlying = 1.0 / (1.0 + odds);
        let precision = sound + outlying * (wild - sound);
        Evidence {
            log_density: (outlier_chance * (1.0 + odds) * wild.sqrt()).ln() - 0.5 * error * error * wild,
            score: error * precision,
            information: precision - outlying * (1.0 - outlying) * contrast * contrast,
            outlying,
        }
    }

    /// The derivatives by each part of the prediction, of the parts of the evidence summed with these `weights`.
    /// Differences serve, so that a kind of measurement needs only its evidence, which was `found` there.
    pub fn pull_back(self, seen: &Sample, at: Prediction, found: Evidence, weights: Evidence) -> Prediction {
        let slope = |scale: f64, moved: &dyn Fn(f64) -> Prediction| {
            if scale == 0.0 {
                return 0.0;
            }
            let own = self.evidence(seen, moved(NUDGE * scale));
            let change = weights.log_density * (own.log_density - found.log_density)
                + weights.score * (own.score - found.score)
                + weights.information * (own.information - found.information)
                + weights.outlying * (own.outlying - found.outlying);
            change / (NUDGE * scale)
        };
        let whole = at.variance
            + if self.has_log_link() {
                self.log_link_slopes(seen.value, seen.value, at.dispersion).1.max(1.0).recip()
            } else {
                0.0
            };
        let Prediction { mean, variance, outlier_chance: chance, dispersion, .. } = at;
        Prediction {
            mean: slope(whole.sqrt(), &|shift| Prediction { mean: mean + shift, ..at }),
            variance: slope(whole, &|shift| Prediction { variance: variance + shift, ..at }),
            outlier_chance: slope(chance, &|shift| Prediction { outlier_chance: chance + shift, ..at }),
            dispersion: slope(dispersion.ceil().min(1.0) * whole, &|shift| Prediction {
                dispersion: dispersion + shift,
                ..at
            }),
            ..Prediction::default()
        }
    }
}

/// Under a log link, by quadrature about the most probable log of the mean.
fn by_quadrature(family: Family, seen: &Sample, Prediction { mean, variance, dispersion, .. }: Prediction) -> Evidence {
    let (variance, precision) = (variance + LEAST_VARIANCE, dispersion.recip());
    let (value, measured) = (seen.value, variance * family.log_link_slopes(seen.value, seen.value, dispersion).1);
    let mut gap = measured / (1.0 + measured) * (value.max(LEAST_MEAN).ln() - mean);
    let (mut expected, mut narrowing) = (0.0, 1.0);
    for left in (0..MOST_NEWTON_STEPS).rev() {
        expected = (mean + gap).exp();
        let (slope, curvature) = family.log_link_slopes(value, expected, dispersion);
        narrowing = 1.0 + variance * curvature;
        let step = (variance * slope - gap) / narrowing;
        if left == 0 || step.abs() < NEWTON_TOLERANCE {
            break;
        }
        gap += step.clamp(-1.0, 1.0);
    }
    let (sd, mut moments) = ((variance / narrowing).sqrt(), [0.0; 3]);
    for (node, weight) in HERMITE.into_iter().chain(HERMITE[1..].iter().map(|(node, weight)| (-node, *weight))) {
        let (shift, change) = (sd * node, family.log_link_change(value, expected, precision, sd * node));
        let mass = weight * (change - shift * (gap + 0.5 * shift) / variance + 0.5 * node * node).exp();
        moments = [moments[0] + mass, moments[1] + mass * shift, moments[2] + mass * shift * shift];
    }
    let (shift, at_mode) = (moments[1] / moments[0], -family.misfit(seen, expected, precision).cost);
    Evidence {
        log_density: at_mode - 0.5 * gap * gap / variance + (moments[0] / narrowing.sqrt()).ln(),
        score: (gap + shift) / variance,
        information: (1.0 - (moments[2] / moments[0] - shift * shift) / variance) / variance,
        outlying: 0.0,
    }
}

/// Of a value that is known only to lie under a limit, which is `headroom` above the predicted mean.
pub fn censored(headroom: f64, variance: f64) -> Evidence {
    let (sd, z) = (variance.sqrt(), headroom / variance.sqrt());
    let log_height = -0.5 * (z * z + TAU.ln());
    let (log_density, hazard, excess) = if z < FAR_TAIL {
        let excess = -(1.0 - (2.0 - 10.0 / (z * z)) / (z * z)) / z;
        (log_height - (excess - z).ln(), excess - z, excess)
    } else {
        let log_density = log_normal_cdf(z);
        let hazard = (log_height - log_density).exp();
        (log_density, hazard, z + hazard)
    };
    Evidence { log_density, score: -hazard / sd, information: hazard * excess / variance, outlying: 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(value: f64, limit: Option<f64>) -> Sample {
        Sample { row: 0, column: 0, entry: 0, value, limit, count: None }
    }

    #[test]
    fn the_score_and_information_are_derivatives_of_the_log_density() {
        for (limit, mean) in [None, Some(0.0)].into_iter().flat_map(|limit| [-1.0, 0.3, 2.0, 20.0].map(|m| (limit, m)))
        {
            let (own, at) =
                (sample(0.0, limit), Prediction { mean, variance: 0.3, outlier_chance: 0.01, ..Prediction::default() });
            let (found, none) = (Family::Normal.evidence(&own, at), Evidence::default());
            let score = Family::Normal.pull_back(&own, at, found, Evidence { log_density: 1.0, ..none }).mean;
            let information = Family::Normal.pull_back(&own, at, found, Evidence { score: -1.0, ..none }).mean;
            assert!((score - found.score).abs() < 1e-5 && (information - found.information).abs() < 1e-5);
        }
    }

    #[test]
    fn the_evidence_of_every_family_is_its_likelihood_summed_over_the_location() {
        let normal = [sample(0.4, None), sample(3.0, None)].map(|seen| (Family::Normal, seen));
        let counts = [0.0, 3.0, 40.0].map(|count| sample(count, None));
        let counts = [Family::Poisson, Family::NegativeBinomial].map(|family| counts.map(|seen| (family, seen)));
        let cases = [&normal[..], &[(Family::Lognormal, sample(0.2, Some(0.2)))], counts.as_flattened()].concat();
        for ((family, seen), sd) in cases.into_iter().flat_map(|case| [1e-3, 0.2, 0.7].map(|sd| (case, sd))) {
            let (mean, spread, mut moments) = (1.3, 0.8, [0.0; 3]);
            for z in (-12_000..=12_000).map(|k| 1e-3 * f64::from(k)) {
                let location = if family.has_log_link() { (mean + sd * z).exp() } else { mean + sd * z };
                let mass = 1e-3 * (-0.5 * z * z - family.misfit(&seen, location, spread).cost).exp() / TAU.sqrt();
                (0..3).for_each(|power| moments[power] += mass * z.powi(power as i32));
            }
            let (found, shift) =
                (family.evidence(&seen, family.prediction(mean, sd * sd, spread)), moments[1] / moments[0]);
            let errors = [
                found.log_density - moments[0].ln(),
                sd * found.score - shift,
                1.0 - sd * sd * found.information - (moments[2] / moments[0] - shift * shift),
            ];
            assert!(errors.iter().all(|error| error.abs() < 5e-3 * sd), "{family:?} {seen:?} {sd}: {errors:?}");
        }
    }
}
