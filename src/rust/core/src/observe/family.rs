//! The distributions of measurements, and their likelihoods about a known location.

use crate::data::Sample;
use crate::numerics::random::Stream;
use crate::numerics::stats::{digamma, log_normal_cdf};

/// Each has a location and a spread. For counts they are the mean and Stan's precision `phi`, and for the gamma
/// the mean and the shape. A lognormal measurement is held as its logarithm.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Family {
    Normal,
    Lognormal,
    Poisson,
    NegativeBinomial,
    Gamma,
}

/// The negative log likelihood of a measurement, up to a constant.
#[derive(Debug, Clone, Copy)]
pub struct Misfit {
    pub cost: f64,
    /// By the location and the spread: its derivatives, and the roots of a positive stand-in for its curvature.
    pub slopes: [f64; 2],
    pub roots: [f64; 2],
}

const UNDEFINED: Misfit = Misfit { cost: f64::INFINITY, slopes: [0.0; 2], roots: [0.0; 2] };
/// Beyond this precision the negative binomial is the Poisson, and its terms cancel badly.
const MOST_PRECISE: f64 = 1e9;
/// A state that should rest at zero may be solved to this far below it.
const SOLVER_SLACK: f64 = 1e-6;
/// A wilder count, as a squared standardised residual, steers a search no more than this.
const WILDEST_COUNT: f64 = 100.0;

impl Family {
    /// By the name that R gives it.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "normal" => Self::Normal,
            "lognormal" => Self::Lognormal,
            "poisson" => Self::Poisson,
            "neg_binomial" => Self::NegativeBinomial,
            "gamma" => Self::Gamma,
            _ => return None,
        })
    }

    /// Whether its location is a positive mean, whose log is taken to be normal where it is only predicted.
    pub fn has_log_link(self) -> bool {
        !matches!(self, Self::Normal | Self::Lognormal)
    }

    /// A measurement on the scale of a working sd.
    pub fn working_value(self, seen: &Sample) -> f64 {
        match self {
            Self::Normal | Self::Lognormal => seen.value,
            Self::Poisson | Self::NegativeBinomial => seen.value.ln_1p(),
            Self::Gamma => seen.value.ln(),
        }
    }

    /// With a working `sd`, which a search uses in place of the model's spread.
    pub fn working_misfit(self, seen: &Sample, location: f64, sd: f64) -> Misfit {
        match self {
            Self::Normal | Self::Lognormal => self.misfit(seen, location, sd),
            Self::Poisson | Self::NegativeBinomial => Self::NegativeBinomial.misfit(seen, location, sd.powi(-2)),
            Self::Gamma => self.misfit(seen, location, sd.powi(-2)),
        }
    }

    /// Under a log link: the log likelihood's slope by the log of the `mean`, and minus its curvature.
    pub(super) fn log_link_slopes(self, value: f64, mean: f64, dispersion: f64) -> (f64, f64) {
        if self == Self::Gamma {
            return ((value / mean - 1.0) / dispersion, value / (mean * dispersion));
        }
        let share = 1.0 / (1.0 + dispersion * mean);
        ((value - mean) * share, mean * (1.0 + dispersion * value) * share * share)
    }

    /// Under a log link: the change in log likelihood when the log of the `mean` moves by `shift`.
    pub(super) fn log_link_change(self, value: f64, mean: f64, precision: f64, shift: f64) -> f64 {
        match self {
            Self::Gamma => -precision * (shift + value / mean * (-shift).exp_m1()),
            _ if precision > MOST_PRECISE => value * shift - mean * shift.exp_m1(),
            _ => value * shift - (value + precision) * (mean * shift.exp_m1() / (precision + mean)).ln_1p(),
        }
    }

    #[inline]
    pub fn misfit(self, seen: &Sample, location: f64, spread: f64) -> Misfit {
        if !(spread > 0.0 && location.is_finite()) {
            return UNDEFINED;
        }
        if matches!(self, Self::Poisson | Self::NegativeBinomial) {
            return count_misfit(seen.value, location, if self == Self::Poisson { f64::INFINITY } else { spread });
        }
        if self == Self::Gamma {
            return gamma_misfit(seen.value, location, spread);
        }
        let (precision, z) = (1.0 / spread, (seen.limit.unwrap_or(seen.value) - location) / spread);
        if seen.limit.is_some() {
            let cost = -log_normal_cdf(z);
            let hazard = (cost - 0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
            let root = (hazard * (hazard + z)).clamp(0.0, 1.0).sqrt() * precision;
            return Misfit { cost, slopes: [hazard * precision, hazard * z * precision], roots: [root, root * z] };
        }
        Misfit {
            cost: 0.5 * z * z + spread.ln(),
            slopes: [-z * precision, (1.0 - z * z) * precision],
            roots: [precision, (1.0 + z * z).sqrt() * precision],
        }
    }

    /// The typical measurement (the median of a lognormal, else the mean), and a random one.
    pub fn draw(self, location: f64, spread: f64, stream: &mut Stream) -> [f64; 2] {
        match self {
            Self::Normal => [location, location + spread * stream.normal()],
            Self::Lognormal => [location.exp(), (location + spread * stream.normal()).exp()],
            Self::Gamma => [location, stream.gamma(spread, location.max(0.0))],
            Self::NegativeBinomial if spread != f64::INFINITY => {
                let mean = stream.gamma(spread, location.max(0.0));
                [location, stream.poisson(mean)]
            }
            Self::Poisson | Self::NegativeBinomial => [location, stream.poisson(location.max(0.0))],
        }
    }
}

fn gamma_misfit(value: f64, mean: f64, shape: f64) -> Misfit {
    if mean <= 0.0 {
        return UNDEFINED;
    }
    let (ratio, log) = (value / mean, (shape * value / mean).ln());
    Misfit {
        cost: libm::lgamma(shape) + shape * (ratio - log),
        slopes: [shape * (1.0 - ratio) / mean, digamma(shape) + ratio - log - 1.0],
        roots: [(0.5 * shape * (1.0 + ratio)).sqrt() / mean, std::f64::consts::FRAC_1_SQRT_2 / shape],
    }
}

fn count_misfit(count: f64, mean: f64, precision: f64) -> Misfit {
    if mean < -SOLVER_SLACK || mean <= 0.0 && count > 0.0 {
        return UNDEFINED;
    }
    let (mean, ratio) = (mean.max(1e-300), count / mean.max(1e-300));
    let (log_ratio, root) = (if count > 0.0 { count * ratio.ln() } else { 0.0 }, (0.5 * (mean + count)).sqrt());
    let root = root / if count > 0.0 { mean } else { mean.max(SOLVER_SLACK) };
    if precision > MOST_PRECISE {
        return Misfit { cost: log_ratio + mean - count, slopes: [1.0 - ratio, 0.0], roots: [root, 0.0] };
    }
    let (total, log_inflation) = (precision + mean, (mean / precision).ln_1p());
    let log_coefficient = libm::lgamma(count + precision) - libm::lgamma(precision) - count * precision.ln();
    let squared = ((count - mean).powi(2) * precision / (mean * total)).min(WILDEST_COUNT);
    Misfit {
        cost: log_ratio - count + (count + precision) * log_inflation - log_coefficient,
        slopes: [
            (count + precision) / total - ratio,
            digamma(precision) - digamma(count + precision) + log_inflation + (count - mean) / total,
        ],
        roots: [root * (precision / total).sqrt(), 0.5 * (1.0 + squared).sqrt() * mean / (total * precision)],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_are_the_derivatives_of_the_cost() {
        let families = [Family::Normal, Family::Poisson, Family::NegativeBinomial];
        for (family, value, censored) in
            families.iter().flat_map(|family| [(*family, 0.0, true), (*family, 7.0, false)])
        {
            let seen = Sample { row: 0, column: 0, entry: 0, value, limit: censored.then_some(value), count: None };
            let at = |location, spread| family.misfit(&seen, location, spread);
            let numerical = [at(3.0 + 1e-6, 2.0), at(3.0, 2.0 + 1e-6)].map(|own| (own.cost - at(3.0, 2.0).cost) / 1e-6);
            assert!((0..2).all(|k| (numerical[k] - at(3.0, 2.0).slopes[k]).abs() < 1e-5), "{family:?}");
        }
    }

    #[test]
    fn the_negative_binomial_has_its_tabulated_odds() {
        // dnbinom(7, mu = 3, size = 2) / dnbinom(7, mu = 6, size = 1)
        let expected = 8.0 * 0.4_f64.powi(2) * 0.6_f64.powi(7) / ((6.0_f64 / 7.0).powi(7) / 7.0);
        assert!(((count_misfit(7.0, 6.0, 1.0).cost - count_misfit(7.0, 3.0, 2.0).cost).exp() - expected).abs() < 1e-9);
    }
}
