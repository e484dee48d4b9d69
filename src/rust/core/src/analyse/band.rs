use crate::numerics::stats::{mean, quantile, variance};
use std::f64::consts::FRAC_2_PI;

/// Newton's method needs about 40 steps for the highest level that a double can hold, and under 10 for usual ones.
const MOST_STEPS: usize = 100;
/// A quantile needs one member in its tail. This is just under 1, so that rounding does not refuse exactly one.
const FEWEST_IN_TAIL: f64 = 0.999;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    pub estimate: f64,
    pub lower: f64,
    pub upper: f64,
}

impl Interval {
    /// Through a rising function.
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self { estimate: function(self.estimate), lower: function(self.lower), upper: function(self.upper) }
    }
}

/// How members become an estimate and an interval.
#[derive(Debug, Clone, Copy)]
pub struct Band {
    pub level: f64,
    /// The first member is the posterior mode and gives the estimate. Otherwise the mean does.
    pub mode_first: bool,
}

impl Band {
    pub fn estimate(&self, members: &[f64]) -> f64 {
        if self.mode_first {
            members[0]
        } else {
            mean(members)
        }
    }

    /// The weight of one `member` in the estimate of so many.
    pub fn say_of(&self, member: usize, count: usize) -> f64 {
        if self.mode_first {
            f64::from(member == 0)
        } else {
            (count as f64).recip()
        }
    }

    pub fn summarise(&self, members: &mut [f64]) -> Interval {
        self.around(self.estimate(members), members)
    }

    /// Reorders `members`. One member alone has no interval, and gets NaN for its bounds.
    pub fn around(&self, estimate: f64, members: &mut [f64]) -> Interval {
        let (count, tail) = (members.len() as f64, 0.5 * (1.0 - self.level));
        if members.len() < 2 {
            return Interval { estimate, lower: f64::NAN, upper: f64::NAN };
        }
        if tail * (count + 1.0) < FEWEST_IN_TAIL {
            // Too few members to have quantiles this far out.
            let half_width = student(self.level, members.len() - 1) * (variance(members) * (1.0 + 1.0 / count)).sqrt();
            return Interval { estimate, lower: estimate - half_width, upper: estimate + half_width };
        }
        // A skewed ensemble can have its estimate outside a narrow interval.
        let (lower, upper) = (quantile(members, tail).min(estimate), quantile(members, 1.0 - tail).max(estimate));
        Interval { estimate, lower, upper }
    }
}

/// The size that Student's t stays within with probability `level`.
///
/// With `t = sqrt(freedom) * tan(angle)`, the angle's density is a power of its cosine, which integrates by parts.
/// The integral is concave, so Newton's method rises to the root from zero without passing it.
fn student(level: f64, freedom: usize) -> f64 {
    let mut angle = 0.0_f64;
    for _ in 0..MOST_STEPS {
        let (sin, cos) = angle.sin_cos();
        let (first, mut within, mut density) =
            if freedom % 2 == 1 { (1, FRAC_2_PI * angle, FRAC_2_PI) } else { (2, sin, cos) };
        for k in (first..freedom).step_by(2).map(|k| k as f64) {
            within += density * sin * cos / k;
            density *= cos * cos * (k + 1.0) / k;
        }
        if level - within <= f64::EPSILON * freedom as f64 * level {
            break;
        }
        angle += (level - within) / density;
    }
    (freedom as f64).sqrt() * angle.tan()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn students_quantiles_match_r() {
        // qt((1 + level) / 2, freedom)
        let known = [
            (0.9, 1, 6.31375151),
            (0.9, 2, 2.91998558),
            (0.5, 3, 0.764892328),
            (0.99, 4, 4.60409487),
            (0.9875, 19, 2.7585859),
            (0.9999, 398, 3.93038565),
            (0.999999, 9999, 4.89468892),
        ];
        for (level, freedom, expected) in known {
            assert!((student(level, freedom) / expected - 1.0).abs() < 1e-7, "{level}, {freedom}");
        }
    }

    #[test]
    fn intervals_hold_a_new_draw_as_often_as_they_claim() {
        let mut stream = Stream::new(15);
        // With 39 members the bounds are order statistics, so the claim is exact. Between those it is a little wide.
        for members in [2, 5, 39] {
            let holds = |_: &usize| {
                let interval = Band { level: 0.9, mode_first: false }.summarise(&mut stream.normals(members));
                (interval.lower..interval.upper).contains(&stream.normal())
            };
            assert!(((0..20_000).filter(holds).count() as f64 / 20_000.0 - 0.9).abs() < 0.01);
        }
    }
}
