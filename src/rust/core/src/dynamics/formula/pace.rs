//! How long a lane's next step is, and by which Runge-Kutta pair it is taken.
//!
//! A fast state, such as a scarce nutrient, limits Dormand-Prince's steps even where nothing moves. Such a lane takes
//! another pair of as many stages, which gives up an order to be stable at nearly three times the step.

use crate::numerics::integrate::{ERROR, STAGES};

/// The usual controls of an adaptive step: it aims this far under the tolerance, and changes by at most this factor.
const SAFETY: f64 = 0.9;
const MOST_CHANGE: f64 = 5.0;
/// A step may stretch by this factor to reach a stop.
const STRETCH: f64 = 1.1;
/// An error that allows more growth than this is too small to show a trend.
const MOST_TELLING_GROWTH: f64 = 2.1;
/// The step times the fastest rate of decay: from where the stable pair is taken, and the most that it is given.
/// Dormand-Prince is stable up to 3.3, and that pair up to 9.
const STIFF_DECAY: f64 = 2.5;
const MOST_DECAY: f64 = 8.0;

pub struct Pair {
    /// For each stage, the weights of those before it. The last gives the result.
    pub stages: [[f64; 6]; 7],
    pub error: [f64; 7],
}

const ACCURATE: Pair = Pair { stages: STAGES, error: ERROR };

/// Of orders 4 and 3. Its free weights were found by least squares, for small errors and stages that stay bounded.
const STABLE: Pair = Pair {
    stages: [
        [0.0; 6],
        [0.3226950256904, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.3072230905011, 0.2200724066828, 0.0, 0.0, 0.0, 0.0],
        [0.1067121748783, 0.1598814179231, 0.2353167942654, 0.0, 0.0, 0.0],
        [0.005591257169, 0.0419958487326, 0.2452852522574, 0.3141586621145, 0.0, 0.0],
        [0.1433194213063, 0.1068858282095, 0.1371542155114, 0.25721312609, 0.3554274088828, 0.0],
        [0.1483201708888, 0.1694529271893, 0.199170771997, 0.1274510111249, 0.2017400282288, 0.1538650905712],
    ],
    error: [
        -0.0240150562976,
        0.0825035051768,
        -0.0862906820674,
        0.0370819168375,
        -0.0242897080662,
        0.0122185988782,
        0.0027914255388,
    ],
};

impl Pair {
    pub fn of(is_stiff: bool) -> &'static Self {
        if is_stiff {
            &STABLE
        } else {
            &ACCURATE
        }
    }

    /// The share of the step at which a stage lies.
    pub fn node(&self, stage: usize) -> f64 {
        self.stages[stage].iter().sum()
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Pace {
    pub step: f64,
    /// The fastest rate of decay about the solution, or 0 if that is not known.
    pub decay: f64,
    /// The step that would just have met the tolerance when one was last taken.
    ideal: f64,
}

impl Pace {
    pub fn new(step: f64) -> Self {
        Self { step, ..Self::default() }
    }

    /// Into how many steps the time that is `left` is cut, and whether the next is stiff.
    #[inline(always)]
    pub fn divide(&self, left: f64) -> (f64, bool) {
        let pieces =
            (left / (STRETCH * self.step)).max(left * self.decay * (STRETCH * MOST_DECAY).recip()).ceil().max(1.0);
        (pieces, left * self.decay > STIFF_DECAY * pieces)
    }

    /// Learns from a `step` and its [`growth`], and says whether to take it.
    #[inline(always)]
    pub fn judge(&mut self, step: f64, growth: f64) -> bool {
        let (is_taken, mut trend) = (growth >= SAFETY, 1.0);
        // Steps that have had to shrink are expected to go on doing so, which spares most refusals (Gustafsson).
        if is_taken {
            trend = (growth * step / self.ideal).min(1.0);
            self.ideal = growth.min(MOST_TELLING_GROWTH) * step;
        }
        self.step = if growth >= MOST_CHANGE {
            self.step.max(MOST_CHANGE * step)
        } else {
            (trend * growth).max(1.0 / MOST_CHANGE) * step
        };
        is_taken
    }
}

/// How far a step may grow, from its squared error over the tolerance; 0 if that is undefined. Roots
/// are vector instructions and powers are not, so the exponent is 3/32 for 1/10.
#[inline(always)]
pub fn growth(squared: f64) -> f64 {
    let root = (squared.clamp(1e-30, 1e30) as f32).sqrt().sqrt().sqrt().sqrt();
    (SAFETY / f64::from(root * root.sqrt())).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The result of one step, and the estimate of its error.
    fn step(pair: &Pair, slope: impl Fn(f64, f64) -> f64, start: f64, length: f64) -> (f64, f64) {
        let (mut slopes, mut state) = (Vec::new(), start);
        let sum = |weights: &[f64], slopes: &[f64]| weights.iter().zip(slopes).map(|(a, b)| a * b).sum::<f64>();
        for (stage, weights) in pair.stages.iter().enumerate() {
            state = start + length * sum(weights, &slopes);
            slopes.push(slope(length * pair.node(stage), state));
        }
        (state, length * sum(&pair.error, &slopes))
    }

    #[test]
    fn the_stable_pair_has_its_orders_and_damps_every_step_that_it_is_given() {
        // y' = (1 + t) y², from 1.
        let [long, short] = [0.01, 0.005].map(|length: f64| {
            let (state, estimate) = step(&STABLE, |time, y| (1.0 + time) * y * y, 1.0, length);
            (state - 1.0 / (1.0 - length - 0.5 * length * length), estimate)
        });
        assert!(((long.0 / short.0).log2() - 5.0).abs() < 0.1 && ((long.1 / short.1).log2() - 4.0).abs() < 0.1);
        for share in 1..=100 {
            assert!(step(&STABLE, |_, y| -y, 1.0, STRETCH * MOST_DECAY * f64::from(share) / 100.0).0.abs() < 0.95);
        }
    }
}
