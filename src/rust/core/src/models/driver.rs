/// A covariate between its measurements: steps, or a cubic that never overshoots them; constant beyond them.
#[derive(Debug, Clone)]
pub struct Driver {
    times: Vec<f64>,
    values: Vec<f64>,
    /// Empty for steps.
    slopes: Vec<f64>,
}

impl Driver {
    /// `times` must rise and not be empty.
    pub fn new(times: Vec<f64>, values: Vec<f64>) -> Self {
        let last = times.len() - 1;
        let chord = |k: usize| (values[k + 1] - values[k]) / (times[k + 1] - times[k]);
        let slope = |k: usize| match k {
            _ if last == 0 => 0.0,
            0 => chord(0),
            _ if k == last => chord(k - 1),
            _ if chord(k - 1) * chord(k) <= 0.0 => 0.0,
            _ => {
                let (before, after) = (times[k] - times[k - 1], times[k + 1] - times[k]);
                let parabola = (after * chord(k - 1) + before * chord(k)) / (before + after);
                let steepest = 3.0 * chord(k - 1).abs().min(chord(k).abs());
                parabola.clamp(-steepest, steepest)
            }
        };
        let slopes = (0..=last).map(slope).collect();
        Self { times, values, slopes }
    }

    /// Each value holds from its time until the next.
    pub fn steps(times: Vec<f64>, values: Vec<f64>) -> Self {
        Self { times, values, slopes: Vec::new() }
    }

    pub fn is_stepped(&self) -> bool {
        self.slopes.is_empty()
    }

    /// The times at which a solver with fixed steps should stop: every jump, or the known values of
    /// a curve as far as they are `closest` apart.
    pub fn breaks(&self, closest: f64) -> Vec<f64> {
        if self.is_stepped() {
            return (1..self.times.len())
                .filter(|k| self.values[*k] != self.values[k - 1])
                .map(|k| self.times[k])
                .collect();
        }
        let mut times = self.times.clone();
        times.dedup_by(|next, kept| *next - *kept < closest);
        times
    }

    /// The value and its rate of change at a sampled time. Steps have no rate of their own, so a jump
    /// is spread over the interval since the sample `before`.
    pub fn sampled(&self, time: f64, before: f64) -> (f64, f64) {
        let (value, slope) = self.at(time);
        (value, if self.is_stepped() && before < time { (value - self.at(before).0) / (time - before) } else { slope })
    }

    /// The value and its rate of change.
    pub fn at(&self, time: f64) -> (f64, f64) {
        let next = self.times.partition_point(|known| *known <= time);
        let k = next.saturating_sub(1);
        if self.is_stepped() {
            return (self.values[k], 0.0);
        }
        if next == 0 || next == self.times.len() {
            return (self.values[k], if time == self.times[k] { self.slopes[k] } else { 0.0 });
        }
        let (width, elapsed) = (self.times[next] - self.times[k], time - self.times[k]);
        let (chord, first, second) = ((self.values[next] - self.values[k]) / width, self.slopes[k], self.slopes[next]);
        let (square, cube) = (3.0 * chord - 2.0 * first - second, first + second - 2.0 * chord);
        let share = elapsed / width;
        (
            self.values[k] + elapsed * (first + share * (square + share * cube)),
            first + share * (2.0 * square + 3.0 * share * cube),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_a_parabola_between_uneven_times() {
        let times = vec![1.0, 2.0, 2.5, 4.0, 5.0];
        let driver = Driver::new(times.clone(), times.iter().map(|time| time * time).collect());
        let (value, slope) = driver.at(3.1);
        assert!((value - 9.61).abs() < 1e-12 && (slope - 6.2).abs() < 1e-12);
        assert_eq!([driver.at(0.0), driver.at(9.0)], [(1.0, 0.0), (25.0, 0.0)]);
    }

    #[test]
    fn does_not_overshoot_a_jump() {
        let driver = Driver::new(vec![0.0, 1.0, 2.0, 3.0], vec![0.0, 0.01, 1.0, 1.0]);
        assert!((0..300).all(|k| (0.0..=1.0).contains(&driver.at(0.01 * f64::from(k)).0)));
    }
}
