use crate::numerics::stats::range;

/// The two Gauss-Legendre nodes, as shares of a stretch. The mean at them is exact for a cubic.
pub const GAUSS_NODES: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];
/// A curve that moves by this share of its range between two of its values has the edge of a pulse there.
const ABRUPT: f64 = 0.25;
/// Samples miss a curve if its sd about them is this share of its own. Less would dilute an effect by under 4%.
const MISSED: f64 = 0.2;

/// A covariate between its measurements: steps, or a cubic that never overshoots them; constant beyond them.
#[derive(Debug, Clone)]
pub struct Covariate {
    times: Vec<f64>,
    values: Vec<f64>,
    /// Empty for steps.
    slopes: Vec<f64>,
}

impl Covariate {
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

    /// The times at which a solver should stop, lest it pass over a pulse: every jump, or the known values
    /// of a curve as far as they are `closest` apart or change abruptly.
    pub fn breaks(&self, closest: f64) -> Vec<f64> {
        let last = self.times.len() - 1;
        let change_to = |k: usize| (self.values[k.min(last)] - self.values[k.saturating_sub(1)]).abs();
        if self.is_stepped() {
            return (1..=last).filter(|k| change_to(*k) > 0.0).map(|k| self.times[k]).collect();
        }
        let (lowest, highest) = range(self.values.iter().copied());
        let is_abrupt = |k: usize| change_to(k).max(change_to(k + 1)) > ABRUPT * (highest - lowest);
        let mut kept: Vec<usize> = (0..=last).collect();
        kept.dedup_by(|next, kept| self.times[*next] - self.times[*kept] < closest && !is_abrupt(*next));
        kept.iter().map(|k| self.times[*k]).collect()
    }

    /// The times of its known values strictly between two others.
    pub fn known_between(&self, from: f64, to: f64) -> &[f64] {
        let later = &self.times[self.times.partition_point(|known| *known <= from)..];
        &later[..later.partition_point(|known| *known < to)]
    }

    /// The mean over a stretch of time of `of(time, value)`.
    pub fn mean(&self, from: f64, to: f64, of: impl Fn(f64, f64) -> f64) -> f64 {
        let (mut start, mut sum) = (from, 0.0);
        for &end in self.known_between(from, to).iter().chain([&to]) {
            let share = if to > from { (end - start) / (to - from) } else { 1.0 };
            let [first, second] = GAUSS_NODES.map(|node| start + node * (end - start));
            sum += 0.5 * share * (of(first, self.at(first).0) + of(second, self.at(second).0));
            start = end;
        }
        sum
    }

    /// Whether a smooth curve through its values at these rising times would misrepresent it.
    pub fn is_missed_by(&self, times: &[f64]) -> bool {
        let [first, .., last] = *times else { return false };
        if self.is_stepped() {
            return self.breaks(0.0).iter().any(|jump| first < *jump && *jump <= last);
        }
        let seen = Self::new(times.to_vec(), times.iter().map(|time| self.at(*time).0).collect());
        let level = self.mean(first, last, |_, value| value);
        let variance = self.mean(first, last, |_, value| (value - level).powi(2));
        self.mean(first, last, |time, value| (value - seen.at(time).0).powi(2)) > MISSED.powi(2) * variance
    }

    /// Its mean excess, between two times, over the range of its values at them: the size of a pulse that both miss.
    fn hidden_pulse(&self, from: f64, to: f64) -> f64 {
        if self.known_between(from, to).is_empty() {
            return 0.0;
        }
        let (lowest, highest) = range([from, to].into_iter().map(|time| self.at(time).0));
        self.mean(from, to, |_, value| value - value.clamp(lowest, highest))
    }

    /// The value and its rate of change at a sampled time. Steps have no rate of their own, so a jump is spread over
    /// the interval since the sample `before`. So are the rise of a pulse that is to come, and the fall of the last.
    pub fn sampled(&self, time: f64, before: f64, after: f64) -> (f64, f64) {
        let (value, slope) = self.at(time);
        if before >= time {
            return (value, slope);
        }
        let jump = if self.is_stepped() { value - self.at(before).0 } else { 0.0 };
        (value, slope + (jump + self.hidden_pulse(time, after) - self.hidden_pulse(before, time)) / (time - before))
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
        let covariate = Covariate::new(times.clone(), times.iter().map(|time| time * time).collect());
        let (value, slope) = covariate.at(3.1);
        assert!((value - 9.61).abs() < 1e-12 && (slope - 6.2).abs() < 1e-12);
        assert_eq!([covariate.at(0.0), covariate.at(9.0)], [(1.0, 0.0), (25.0, 0.0)]);
    }

    #[test]
    fn a_short_pulse_keeps_its_breaks_and_its_mean() {
        let times = vec![0.0, 3.4, 3.41, 3.42, 9.0];
        let covariate = Covariate::new(times.clone(), vec![0.0, 0.0, 1.0, 0.0, 0.0]);
        assert_eq!(covariate.breaks(0.5), times);
        assert!((covariate.mean(3.0, 4.0, |_, value| value) - 0.01).abs() < 1e-12);
        assert!(covariate.is_missed_by(&[0.0, 3.0, 4.0, 9.0]) && !covariate.is_missed_by(&times));
    }

    #[test]
    fn does_not_overshoot_a_jump() {
        let covariate = Covariate::new(vec![0.0, 1.0, 2.0, 3.0], vec![0.0, 0.01, 1.0, 1.0]);
        assert!((0..300).all(|k| (0.0..=1.0).contains(&covariate.at(0.01 * f64::from(k)).0)));
    }
}
