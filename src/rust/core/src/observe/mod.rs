//! How measurements arise from the states.

use crate::dynamics::formula::{Readout, Slots};
use crate::numerics::random::Stream;
use crate::numerics::stats::{digamma, log_normal_cdf};

/// Each has a location and a spread. For counts they are the mean and Stan's precision `phi`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Noise {
    Normal,
    Lognormal,
    Poisson,
    NegativeBinomial,
}

#[derive(Debug, Clone)]
pub struct Observer {
    /// For each measured column.
    pub noises: Vec<Noise>,
    /// The location and the spread of each column in turn.
    pub readout: Readout,
}

#[derive(Debug, Clone, Copy)]
pub struct Measurement {
    pub column: usize,
    /// Its logarithm, if lognormal.
    pub value: f64,
    /// Whether it is only known to lie below `value`.
    pub censored: bool,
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

impl Noise {
    pub fn is_count(self) -> bool {
        matches!(self, Self::Poisson | Self::NegativeBinomial)
    }

    #[inline]
    pub fn misfit(self, seen: Measurement, location: f64, spread: f64) -> Misfit {
        if !(spread > 0.0 && location.is_finite()) {
            return UNDEFINED;
        }
        if self.is_count() {
            return count_misfit(seen.value, location, if self == Self::Poisson { f64::INFINITY } else { spread });
        }
        let (precision, z) = (1.0 / spread, (seen.value - location) / spread);
        if seen.censored {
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
    fn draw(self, location: f64, spread: f64, stream: &mut Stream) -> [f64; 2] {
        match self {
            Self::Normal => [location, location + spread * stream.normal()],
            Self::Lognormal => [location.exp(), (location + spread * stream.normal()).exp()],
            Self::Poisson => [location, stream.poisson(location.max(0.0))],
            Self::NegativeBinomial => {
                let mean = stream.gamma(spread, location.max(0.0));
                [location, stream.poisson(mean)]
            }
        }
    }
}

fn count_misfit(count: f64, mean: f64, precision: f64) -> Misfit {
    // A state that should rest at zero may be solved to a little below it.
    if mean < -1e-6 || mean <= 0.0 && count > 0.0 {
        return UNDEFINED;
    }
    let (mean, ratio) = (mean.max(1e-300), count / mean.max(1e-300));
    let (surprise, root) = (if count > 0.0 { count * ratio.ln() } else { 0.0 }, (0.5 * (mean + count)).sqrt());
    let root = root / if count > 0.0 { mean } else { mean.max(1e-6) };
    if precision > MOST_PRECISE {
        return Misfit { cost: surprise + mean - count, slopes: [1.0 - ratio, 0.0], roots: [root, 0.0] };
    }
    let (total, swell) = (precision + mean, (mean / precision).ln_1p());
    let ways = libm::lgamma(count + precision) - libm::lgamma(precision) - count * precision.ln();
    let squared = ((count - mean).powi(2) * precision / (mean * total)).min(100.0);
    Misfit {
        cost: surprise - count + (count + precision) * swell - ways,
        slopes: [
            (count + precision) / total - ratio,
            digamma(precision) - digamma(count + precision) + swell + (count - mean) / total,
        ],
        roots: [root * (precision / total).sqrt(), 0.5 * (1.0 + squared).sqrt() * mean / (total * precision)],
    }
}

impl Observer {
    /// The location and the spread of a column, at the point that the `slots` were set to.
    pub fn expects(&self, column: usize, slots: &Slots) -> [f64; 2] {
        [0, 1].map(|part| self.readout.value(2 * column + part, slots))
    }

    /// The typical measurement of a column there, and a random one.
    pub fn draw(&self, column: usize, slots: &Slots, stream: &mut Stream) -> [f64; 2] {
        let [location, spread] = self.expects(column, slots);
        self.noises[column].draw(location, spread, stream)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_are_the_derivatives_of_the_cost() {
        let noises = [Noise::Normal, Noise::Poisson, Noise::NegativeBinomial];
        for (noise, value, censored) in noises.iter().flat_map(|noise| [(*noise, 0.0, true), (*noise, 7.0, false)]) {
            let at = |location, spread| noise.misfit(Measurement { column: 0, value, censored }, location, spread);
            let numerical = [at(3.0 + 1e-6, 2.0), at(3.0, 2.0 + 1e-6)].map(|own| (own.cost - at(3.0, 2.0).cost) / 1e-6);
            assert!((0..2).all(|k| (numerical[k] - at(3.0, 2.0).slopes[k]).abs() < 1e-5), "{noise:?}");
        }
    }

    #[test]
    fn the_negative_binomial_has_its_tabulated_odds() {
        // dnbinom(7, mu = 3, size = 2) / dnbinom(7, mu = 6, size = 1)
        let expected = 8.0 * 0.4_f64.powi(2) * 0.6_f64.powi(7) / ((6.0_f64 / 7.0).powi(7) / 7.0);
        assert!(((count_misfit(7.0, 6.0, 1.0).cost - count_misfit(7.0, 3.0, 2.0).cost).exp() - expected).abs() < 1e-9);
    }
}
