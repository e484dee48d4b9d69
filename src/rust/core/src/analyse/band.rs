use crate::numerics::stats::{mean, quantile, variance};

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
    /// Student's quantile for this level and ensemble, used when the members are too few to have
    /// quantiles of their own.
    pub student: f64,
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

    pub fn summarise(&self, members: &mut [f64]) -> Interval {
        self.around(self.estimate(members), members)
    }

    /// Reorders `members`. One member alone has no interval, and gets NaN for its bounds.
    pub fn around(&self, estimate: f64, members: &mut [f64]) -> Interval {
        let (count, tail) = (members.len() as f64, 0.5 * (1.0 - self.level));
        if members.len() < 2 {
            return Interval { estimate, lower: f64::NAN, upper: f64::NAN };
        }
        if tail * (count + 1.0) < 0.999 {
            let reach = self.student * (variance(members) * (1.0 + 1.0 / count)).sqrt();
            return Interval { estimate, lower: estimate - reach, upper: estimate + reach };
        }
        // A skewed ensemble can have its estimate outside a narrow interval.
        let (lower, upper) = (quantile(members, tail).min(estimate), quantile(members, 1.0 - tail).max(estimate));
        Interval { estimate, lower, upper }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn intervals_hold_a_new_draw_as_often_as_they_claim() {
        let mut stream = Stream::new(15);
        // qt(0.95, members - 1)
        for (members, student) in [(5, 2.131_847), (30, 1.699_127)] {
            let holds = |_: &usize| {
                let interval = Band { level: 0.9, student, mode_first: false }.summarise(&mut stream.normals(members));
                (interval.lower..interval.upper).contains(&stream.normal())
            };
            assert!(((0..20_000).filter(holds).count() as f64 / 20_000.0 - 0.9).abs() < 0.01);
        }
    }
}
