//! A species' reads in a sample. They are negative binomial, like a count, but also come in clumps, as when molecules
//! are copied before they are sequenced. The squared coefficient of variation beside the Poisson's is the square of the
//! observation error plus `clumping^2 / share`. With the second part alone the sample is Dirichlet-multinomial.

use super::evidence::{HERMITE, LEAST_VARIANCE};
use super::{Evidence, Prediction};
use crate::data::Count;
use crate::numerics::pack::{quick_ln, Pack, WIDTH};
use crate::numerics::simd::kernel;
use pulp::Simd;

/// A smaller dispersion is the Poisson's for any depth, and its terms would cancel badly.
const LEAST_DISPERSION: f64 = 1e-6;
/// The search for the most probable log mean ends with a step under this share of its sd, or after so many.
const CENTRING: (f64, usize) = (0.2, 40);
/// The quadrature's nodes, with one of no weight to fill a pack.
const NODES: usize = WIDTH;
const HALF: usize = NODES / 2;

/// On the log scale.
#[derive(Debug, Clone, Copy)]
pub struct Reads {
    pub number: f64,
    /// The square of the observation error, and that of the clumping times the sample's depth.
    pub dispersion: f64,
    pub clumps: f64,
}

/// The log mean given a prediction of it and the reads.
struct Quadrature {
    /// By node: the distance from the prediction, the mean there, and the probability.
    gaps: [f64; NODES],
    means: [f64; NODES],
    masses: [f64; NODES],
    log_density: f64,
    /// The mean and variance of the distance.
    gap: f64,
    variance: f64,
}

/// `x (x + 1) (x + 2) (x + 3)` and its slope. They carry the gamma function to where Stirling's series is exact enough.
#[inline(always)]
fn four_factors(x: f64) -> (f64, f64) {
    let outer = x * (x + 3.0);
    (outer * (outer + 2.0), (2.0 * x + 3.0) * (2.0 * outer + 2.0))
}

impl Reads {
    /// As [`Reads::log_likelihood`], for an outlier: a dropout or a contamination, whose number is as likely to be of
    /// any order of magnitude up to the depth. A plain count is never one.
    pub fn of_outlier(Count { number, depth, .. }: Count) -> f64 {
        if depth == 0.0 {
            return f64::NEG_INFINITY;
        }
        libm::lgamma(number + 1.0) + (((number + 2.0) / (number + 1.0)).ln() / (depth + 2.0).ln()).ln()
    }

    /// The negative binomial's. One read is added to the mean, so that this stays away from zero.
    #[inline(always)]
    pub fn size(&self, mean: f64) -> f64 {
        1.0 / (self.dispersion + LEAST_DISPERSION + self.clumps / (mean + 1.0))
    }

    /// But for the number's factorial. The `mean` has this `log`.
    #[inline(always)]
    pub fn log_likelihood(&self, log: f64, mean: f64) -> f64 {
        let (number, size) = (self.number, self.size(mean));
        let stirling = |x: f64| (x - 0.5) * quick_ln(x) + (1.0 / 12.0 - 1.0 / (360.0 * x * x)) / x;
        let rising = stirling(size + number + 4.0) - stirling(size + 4.0) - number
            + quick_ln(four_factors(size).0 / four_factors(size + number).0);
        rising + number * log + size * quick_ln(size) - (number + size) * quick_ln(size + mean)
    }

    /// The log likelihood's slope by the reciprocal of the size.
    #[inline(always)]
    fn by_dispersion(&self, mean: f64) -> f64 {
        let (number, size) = (self.number, self.size(mean));
        let digamma_less_log = |x: f64| {
            let (inverse, (product, slope)) = (1.0 / (x + 4.0), four_factors(x));
            -inverse * (0.5 + inverse * (1.0 / 12.0 - inverse * inverse / 120.0)) - slope / product
        };
        let logs = quick_ln((size + number + 4.0) * size / ((size + 4.0) * (size + mean)));
        let by_size = logs + digamma_less_log(size + number) - digamma_less_log(size) + (mean - number) / (size + mean);
        -size * size * by_size
    }

    /// The log likelihood's slopes by the log of the `mean`, by the dispersion and by the clumps.
    #[inline(always)]
    pub fn gradient(&self, mean: f64) -> [f64; 3] {
        let (size, by_dispersion, scarcity) = (self.size(mean), self.by_dispersion(mean), 1.0 / (mean + 1.0));
        let by_clumps = by_dispersion * scarcity;
        let by_log = size * (self.number - mean) / (size + mean) - by_clumps * self.clumps * mean * scarcity;
        [by_log, by_dispersion, by_clumps]
    }

    /// The log likelihood's slope by the log of the `mean`, and a curvature that keeps Newton's step short enough.
    #[inline(always)]
    pub fn slopes(&self, mean: f64) -> (f64, f64) {
        let (slope, halfway) = (self.gradient(mean)[0], 0.5 * (mean + self.number));
        let usual = |mean: f64| self.size(mean) * mean / (self.size(mean) + mean);
        (slope, usual(halfway).max(usual(mean)).max(-slope))
    }

    #[inline(always)]
    fn quadrature<S: Simd>(&self, simd: S, log: f64, variance: f64) -> Quadrature {
        let (mut centre, mut sd) = (0.0, 0.0);
        for _ in 0..CENTRING.1 {
            let (slope, curvature) = self.slopes((log + centre).exp());
            let narrowed = variance / (1.0 + variance * curvature);
            let step = narrowed * (slope - centre / variance);
            (centre, sd) = (centre + step.clamp(-1.0, 1.0), narrowed.sqrt());
            if step.abs() < CENTRING.0 * sd {
                break;
            }
        }
        let rule = |k: usize| (HERMITE[k % HALF].0 * if k < HALF { 1.0 } else { -1.0 }, HERMITE[k % HALF].1);
        let gaps: [f64; NODES] = std::array::from_fn(|k| centre + sd * rule(k).0);
        let (means, mut logs) = ((Pack(gaps) + log).exp(simd).0, [0.0; NODES]);
        for k in 0..NODES {
            let squares = rule(k).0 * rule(k).0 - gaps[k] * gaps[k] / variance;
            logs[k] = self.log_likelihood(log + gaps[k], means[k]) + 0.5 * squares;
        }
        let mut masses = (Pack(logs) - logs[0]).exp(simd).0;
        (0..NODES).for_each(|k| masses[k] *= if k == HALF { 0.0 } else { rule(k).1 });
        let all: f64 = masses.iter().sum();
        masses.iter_mut().for_each(|mass| *mass /= all);
        let gap: f64 = (0..NODES).map(|k| masses[k] * gaps[k]).sum();
        let log_density = logs[0] + quick_ln(all * sd / variance.sqrt());
        let variance = (0..NODES).map(|k| masses[k] * (gaps[k] - gap) * (gaps[k] - gap)).sum();
        Quadrature { gaps, means, masses, log_density, gap, variance }
    }
}

kernel! {
    /// Of a `log` mean that is predicted with this `variance`.
    pub fn evidence<'a>(simd, reads: &'a Reads, log: f64, variance: f64) -> Evidence {
        let variance = variance + LEAST_VARIANCE;
        let found = reads.quadrature(simd, log, variance);
        let information = (1.0 - found.variance / variance) / variance;
        Evidence { log_density: found.log_density, score: found.gap / variance, information, outlying: 0.0 }
    }
}

kernel! {
    /// The derivatives of the parts of the [`evidence`], summed with these `weights`. That by the clumps is given as
    /// the prediction's clumping.
    pub fn pull_back<'a>(simd, reads: &'a Reads, log: f64, variance: f64, weights: Evidence) -> Prediction {
        let precision = 1.0 / (variance + LEAST_VARIANCE);
        let found = reads.quadrature(simd, log, variance + LEAST_VARIANCE);
        let (by_gap, by_variance) = (weights.score * precision, -weights.information * precision * precision);
        let mut sums = [[0.0; NODES]; 4];
        for k in 0..NODES {
            let (gap, deviation) = (found.gaps[k], found.gaps[k] - found.gap);
            let by_log_mass = found.masses[k]
                * (weights.log_density + by_gap * deviation + by_variance * (deviation * deviation - found.variance));
            sums[0][k] = by_log_mass * gap * precision;
            sums[1][k] = by_log_mass * 0.5 * precision * (gap * gap * precision - 1.0);
            sums[2][k] = by_log_mass * reads.by_dispersion(found.means[k]);
            sums[3][k] = sums[2][k] / (found.means[k] + 1.0);
        }
        let [mean, variance, dispersion, clumping] = sums.map(|own| own.iter().sum::<f64>());
        let direct = by_variance * (1.0 - 2.0 * found.variance * precision) - by_gap * found.gap * precision;
        Prediction { mean: mean - by_gap, variance: variance + direct, dispersion, clumping, ..Prediction::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cases() -> impl Iterator<Item = Reads> {
        let of_number = |number| [(0.04, 0.0), (0.0, 80.0), (0.3, 5.0)].map(|own| (number, own));
        let all = [0.0, 1.0, 37.0, 5000.0].into_iter().flat_map(of_number);
        all.map(|(number, (dispersion, clumps))| Reads { number, dispersion, clumps })
    }

    #[test]
    fn the_likelihood_is_the_negative_binomial_and_has_its_slope() {
        for (reads, mean) in cases().flat_map(|own| [0.2, 30.0, 4000.0_f64].map(|mean| (own, mean))) {
            let (size, at) = (reads.size(mean), |log: f64| reads.log_likelihood(log, log.exp()));
            let exact = libm::lgamma(reads.number + size) - libm::lgamma(size)
                + size * (size / (size + mean)).ln()
                + reads.number * (mean / (size + mean)).ln();
            assert!((at(mean.ln()) - exact).abs() < 1e-5, "{reads:?} {mean}");
            let slope = (at(mean.ln() + 1e-5) - at(mean.ln() - 1e-5)) / 2e-5;
            assert!((reads.slopes(mean).0 - slope).abs() < 1e-4 * (1.0 + slope.abs()), "{reads:?} {mean}");
        }
    }

    #[test]
    fn the_evidence_is_the_likelihood_summed_over_the_mean_and_has_its_slopes() {
        for (reads, sd) in cases().flat_map(|own| [0.02, 0.3, 0.8].map(|sd| (own, sd))) {
            let (log, variance, mut moments) = ((1.5 * reads.number + 8.0).ln(), sd * sd, [0.0; 3]);
            let found = evidence(&reads, log, variance);
            for z in (-12_000..=12_000).map(|k| 1e-3 * f64::from(k)) {
                let own = reads.log_likelihood(log + sd * z, (log + sd * z).exp()) - found.log_density;
                let mass = 1e-3 * (own - 0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
                (0..3).for_each(|power| moments[power] += mass * z.powi(power as i32));
            }
            let left = moments[2] - moments[1] * moments[1];
            let errors = [moments[0] - 1.0, sd * found.score - moments[1], 1.0 - variance * found.information - left];
            assert!(errors.iter().all(|error| error.abs() < 0.02 * sd), "{reads:?} {sd}: {errors:?}");

            let weights = Evidence { log_density: 1.0, score: 0.7 * variance, information: -variance.powi(2), ..found };
            let sum =
                |own: Evidence| own.log_density + weights.score * own.score + weights.information * own.information;
            let by = pull_back(&reads, log, variance, weights);
            let moved = [
                (by.mean, evidence(&reads, log + 1e-6, variance)),
                (by.variance, evidence(&reads, log, variance + 1e-6)),
                (by.dispersion, evidence(&Reads { dispersion: reads.dispersion + 1e-6, ..reads }, log, variance)),
                (by.clumping, evidence(&Reads { clumps: reads.clumps + 1e-6, ..reads }, log, variance)),
            ];
            for (claimed, moved) in moved {
                let slope = (sum(moved) - sum(found)) / 1e-6;
                assert!((claimed - slope).abs() < 0.03 * (1.0 + slope.abs()), "{reads:?} {sd}: {claimed} {slope}");
            }
        }
    }
}
