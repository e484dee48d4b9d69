//! A change of one of the population's coordinates, to a scale on which its posterior is less skewed.
//!
//! A coordinate is usually a log, but the data see some power of the parameter: a rate itself, the reciprocal of a
//! capacity, or the square of an sd. So the sampler moves in that power, until it is within an sd of zero. There the
//! data say no more, and it moves in the log again.

use crate::infer::sampling::Posterior;
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;

/// The powers that are tried beside the log, for a coordinate whose sd is at least this.
const POWERS: [f64; 5] = [0.0, 1.0, -1.0, 2.0, -2.0];
const LEAST_SD: f64 = 0.03;
/// The skew is measured along so many random directions. The best power of one coordinate depends on those of the
/// others, so all are tried so many times.
const DIRECTIONS: usize = 8;
const PASSES: usize = 2;
/// A power is taken only if it lowers the log of the skew by this much, which chance seldom does.
const LEAST_GAIN: f64 = 0.02;
/// What a place counts as where the posterior is undefined.
const LOG_SKEW_OF_FAILURE: f64 = 15.0;

/// It leaves the `anchor` where it is, with a slope of one.
#[derive(Debug, Clone, Copy)]
pub struct Bend {
    pub anchor: f64,
    pub sd: f64,
    /// Zero for none.
    pub power: f64,
}

fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

impl Bend {
    /// The softplus at the anchor, its argument there, and the slope of that.
    fn shape(&self) -> [f64; 3] {
        let height = (self.power.abs() * self.sd).recip();
        let rising = -(-height).exp_m1();
        [height, height + rising.ln(), self.power * height / rising]
    }

    /// The reverse of [`Bend::at`].
    pub fn straight(&self, coordinate: f64) -> f64 {
        if self.power == 0.0 {
            return coordinate;
        }
        let [height, middle, pace] = self.shape();
        let value = height * (self.power * (coordinate - self.anchor)).exp();
        self.anchor + (value + (-(-value).exp_m1()).ln() - middle) / pace
    }

    /// The coordinate, its slope by the `straight` one, and the slope of the log of that.
    pub fn at(&self, straight: f64) -> [f64; 3] {
        if self.power == 0.0 {
            return [straight, 1.0, 0.0];
        }
        let [height, middle, pace] = self.shape();
        let argument = middle + pace * (straight - self.anchor);
        let (value, share) = (softplus(argument), 1.0 / (1.0 + (-argument).exp()));
        [
            self.anchor + (value / height).ln() / self.power,
            pace * share / (value * self.power),
            pace * (1.0 - share - share / value),
        ]
    }
}

pub trait Bendable: Posterior {
    /// Those of its first coordinates, which its guess takes to be standard normal.
    fn bends(&mut self) -> &mut [Bend];
}

/// How far the gradient is from linear along these `directions`, on a log scale.
fn skew(posterior: &mut impl Posterior, centre: &[f64], directions: &[Vec<f64>]) -> f64 {
    let mut gradient_at = |direction: &[f64], side: f64| {
        let (mut position, mut gradient) = (centre.to_vec(), centre.to_vec());
        position.iter_mut().zip(direction).for_each(|(own, step)| *own += side * step);
        posterior.log_density(&position, &mut gradient).map(|_| gradient)
    };
    let middle = gradient_at(&[], 0.0);
    let along = |direction: &Vec<f64>| {
        let (ahead, behind, middle) = (gradient_at(direction, 1.0)?, gradient_at(direction, -1.0)?, middle.as_ref()?);
        let squares = (0..direction.len()).map(|k| (ahead[k] + behind[k] - 2.0 * middle[k]).powi(2));
        Some(squares.sum::<f64>().ln_1p().min(LOG_SKEW_OF_FAILURE))
    };
    directions.iter().map(along).map(|own| own.unwrap_or(LOG_SKEW_OF_FAILURE)).sum::<f64>() / directions.len() as f64
}

/// Sets the powers, one coordinate at a time.
pub fn choose_powers(posterior: &mut impl Bendable, stream: &mut Stream, monitor: &Monitor) -> Result<()> {
    let (centre, count) = (posterior.guess().0, posterior.bends().len());
    let directions: Vec<Vec<f64>> = (0..DIRECTIONS).map(|_| stream.normals(count)).collect();
    let mut least = skew(posterior, &centre, &directions);
    for k in (0..count).cycle().take(PASSES * count) {
        let Bend { sd, power: first, .. } = posterior.bends()[k];
        let mut best = first;
        for power in POWERS.into_iter().filter(|power| *power != first && sd >= LEAST_SD) {
            monitor.check()?;
            posterior.bends()[k].power = power;
            let found = skew(posterior, &centre, &directions);
            if found < least - LEAST_GAIN {
                (least, best) = (found, power);
            }
        }
        posterior.bends()[k].power = best;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bend_is_a_power_near_its_anchor_and_has_its_slopes() {
        for power in POWERS {
            let bend = Bend { anchor: 0.7, sd: 0.05, power };
            let expected = if power == 0.0 { 0.1 } else { (0.1 * power).ln_1p() / power };
            assert!((bend.at(0.8)[0] - 0.7 - expected).abs() < 1e-3);
            for straight in [-1.0, 0.7, 2.0] {
                let ([value, slope, curve], [next, next_slope, _]) = (bend.at(straight), bend.at(straight + 1e-8));
                assert!((bend.straight(value) - straight).abs() < 1e-9);
                assert!(((next - value) / 1e-8 / slope - 1.0).abs() < 1e-5);
                assert!(((next_slope / slope).ln() / 1e-8 - curve).abs() < 1e-4);
            }
        }
    }
}
