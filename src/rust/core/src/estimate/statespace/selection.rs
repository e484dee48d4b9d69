//! A draw of which coefficients are present, and of their values, under a Gaussian likelihood.
//!
//! The sweep operator keeps the present coefficients integrated out, so that a switch is judged in
//! constant time. Those with a required sign cannot be integrated out, and are drawn one at a time.

use super::prior::Prior;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, add_scaled_lanes, Matrix};
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;
use crate::numerics::stats::log_normal_cdf;
use crate::numerics::workers::Monitor;

const ROUNDS: usize = 3;
const SIGNED_ROUNDS: usize = 10;

/// The coefficients in play in one iteration.
pub struct Working {
    pub columns: Vec<usize>,
    /// For each link that is open to change, its places among the columns.
    open: Vec<Vec<usize>>,
}

impl Working {
    /// All that are present, and whole links chosen blindly until `budget` of their coefficients are in.
    /// With a `state`, only among its own.
    pub fn choose(prior: &Prior, state: Option<usize>, budget: usize, stream: &mut Stream) -> Self {
        let is_own = |k: usize| state.is_none_or(|state| prior.coefficients[k].state == state);
        let mut order: Vec<usize> =
            (0..prior.links.len()).filter(|link| is_own(prior.links[*link].members[0])).collect();
        stream.shuffle(&mut order);
        let (mut working, mut taken) =
            (Self { columns: Vec::new(), open: Vec::new() }, vec![false; prior.present.len()]);
        for members in order.iter().map(|link| &prior.links[*link].members) {
            if working.columns.len() >= budget {
                break;
            }
            working.open.push((working.columns.len()..working.columns.len() + members.len()).collect());
            working.columns.extend(members);
            members.iter().for_each(|k| taken[*k] = true);
        }
        working.columns.extend((0..taken.len()).filter(|k| prior.present[*k] && !taken[*k] && is_own(*k)));
        working
    }
}

kernel! {
    /// Integrates coefficient `k` out, or (`sign` -1) puts it back.
    fn sweep<'a>(simd, matrix: &'a mut Matrix, pivot: &'a mut Vec<f64>, k: usize, sign: f64) -> () {
        pivot.clear();
        pivot.extend_from_slice(matrix.column(k));
        let reciprocal = 1.0 / pivot[k];
        for column in 0..matrix.columns() {
            let share = matrix[(k, column)] * reciprocal;
            add_scaled_lanes(simd, matrix.column_mut(column), -share, pivot);
            matrix[(k, column)] = sign * share;
        }
        matrix.column_mut(k).iter_mut().zip(pivot.iter()).for_each(|(cell, value)| *cell = sign * value * reciprocal);
        matrix[(k, k)] = -reciprocal;
    }
}

struct Sampler<'a> {
    prior: &'a mut Prior,
    columns: &'a [usize],
    /// The swept precision, then a column for the linear term given the signed coefficients.
    table: Matrix,
    pivot: Vec<f64>,
    values: Vec<f64>,
}

/// `precision` and `pull` are the likelihood's, in units of each coefficient's prior sd, as are
/// `values` and the result. `None` if the precision is numerically unusable or the work is cancelled.
pub fn draw(
    prior: &mut Prior,
    working: &Working,
    (precision, pull): (&Matrix, &[f64]),
    values: Vec<f64>,
    stream: &mut Stream,
    monitor: &Monitor,
) -> Option<Vec<f64>> {
    let count = pull.len();
    let mut table = Matrix::zeros(count, count + 1);
    (0..count).for_each(|column| table.column_mut(column).copy_from_slice(precision.column(column)));
    table.column_mut(count).copy_from_slice(pull);
    table.add_to_diagonal(1.0);
    let mut sampler = Sampler { prior, columns: &working.columns, table, pivot: Vec::new(), values: vec![0.0; count] };
    let (signed, free): (Vec<usize>, Vec<usize>) = (0..count).partition(|k| sampler.sign(*k) != 0.0);
    signed.iter().for_each(|k| sampler.set_signed(*k, values[*k]));
    for &k in free.iter().filter(|k| sampler.prior.present[working.columns[**k]]).collect::<Vec<_>>() {
        monitor.check().ok()?;
        sweep(&mut sampler.table, &mut sampler.pivot, k, 1.0);
    }
    let opened = working.open.iter().map(Vec::len).sum();
    for _ in 0..ROUNDS {
        for places in &working.open {
            monitor.check().ok()?;
            let places: Vec<usize> = places.iter().copied().filter(|k| sampler.sign(*k) == 0.0).collect();
            places.iter().for_each(|k| sampler.try_switch(*k, stream));
            for _ in 0..2 * places.len() {
                sampler.try_swap([0, 1].map(|_| places[stream.below(places.len())]), stream);
            }
        }
        for _ in 0..opened {
            sampler.try_swap([0, 1].map(|_| stream.below(opened)), stream);
        }
        for _ in 0..SIGNED_ROUNDS {
            signed.iter().for_each(|k| sampler.draw_signed(*k, *k < opened, stream));
        }
    }

    // The table has gathered rounding errors, so the values come from a fresh factorisation.
    let present: Vec<usize> = free.into_iter().filter(|k| sampler.is_present(*k)).collect();
    let mut factor = Cholesky::default();
    let block = Matrix::from_fn(present.len(), present.len(), |i, j| precision[(present[i], present[j])]);
    factor.factorise(&block, 1.0).then_some(())?;
    let given =
        |k: &usize| pull[*k] - signed.iter().map(|other| precision[(*k, *other)] * sampler.values[*other]).sum::<f64>();
    let mut drawn: Vec<f64> = present.iter().map(given).collect();
    factor.whiten(&mut drawn);
    drawn.iter_mut().for_each(|value| *value += stream.normal());
    factor.spread(&mut drawn);
    present.iter().zip(drawn).for_each(|(k, value)| sampler.values[*k] = value);
    Some(sampler.values)
}

/// The change in log evidence from sweeping a coefficient in or out.
fn evidence_gain(diagonal: f64, pull: f64) -> f64 {
    0.5 * (pull * pull / diagonal - diagonal.abs().ln())
}

impl Sampler<'_> {
    fn sign(&self, k: usize) -> f64 {
        self.prior.coefficients[self.columns[k]].sign
    }

    fn is_present(&self, k: usize) -> bool {
        self.prior.present[self.columns[k]]
    }

    fn pull(&self, k: usize) -> f64 {
        self.table[(k, self.columns.len())]
    }

    fn gain(&self, k: usize) -> f64 {
        evidence_gain(self.table[(k, k)], self.pull(k)) + self.prior.switching_gain(self.columns[k])
    }

    fn switch(&mut self, k: usize) {
        let sign = if self.is_present(k) { -1.0 } else { 1.0 };
        sweep(&mut self.table, &mut self.pivot, k, sign);
        self.prior.switch(self.columns[k]);
    }

    fn try_switch(&mut self, k: usize, stream: &mut Stream) {
        if stream.uniform() * (1.0 + (-self.gain(k)).exp()) < 1.0 {
            self.switch(k);
        }
    }

    /// Terms that can stand in for each other would seldom change places by two switches.
    fn try_swap(&mut self, [out, into]: [usize; 2], stream: &mut Stream) {
        if !self.is_present(out) || self.is_present(into) || self.sign(out) != 0.0 || self.sign(into) != 0.0 {
            return;
        }
        let (first, share) = (self.gain(out), self.table[(into, out)] / self.table[(out, out)]);
        let second = evidence_gain(
            self.table[(into, into)] - share * self.table[(into, out)],
            self.pull(into) - share * self.pull(out),
        );
        self.prior.switch(self.columns[out]);
        let gain = first + second + self.prior.switching_gain(self.columns[into]);
        self.prior.switch(self.columns[out]);
        if stream.uniform().ln() < gain {
            self.switch(out);
            self.switch(into);
        }
    }

    fn set_signed(&mut self, k: usize, value: f64) {
        let (column, pulls) = self.table.column_pair(k, self.columns.len());
        add_scaled(pulls, self.values[k] - value, column);
        self.values[k] = value;
    }

    /// Its prior is half a normal.
    fn draw_signed(&mut self, k: usize, may_switch: bool, stream: &mut Stream) {
        let precision = self.table[(k, k)].max(1.0);
        let score = self.sign(k) * (self.pull(k) + self.table[(k, k)] * self.values[k]) / precision.sqrt();
        if may_switch {
            let evidence = 0.5 * (score * score - precision.ln()) + std::f64::consts::LN_2 + log_normal_cdf(score);
            let gain =
                self.prior.switching_gain(self.columns[k]) + if self.is_present(k) { -evidence } else { evidence };
            if stream.uniform() * (1.0 + (-gain).exp()) < 1.0 {
                self.prior.switch(self.columns[k]);
            }
        }
        let size = if self.is_present(k) { (score - stream.normal_below(score)) / precision.sqrt() } else { 0.0 };
        self.set_signed(k, self.sign(k) * size);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::statespace::library::{Kind, Library, Role};
    use crate::models::{Expansion, Term};

    /// Two rival terms of one link, against the posterior of its four states summed on a grid.
    #[test]
    fn presence_and_values_follow_their_posterior_with_or_without_a_sign() {
        let (precision, pull) = (Matrix::from_fn(2, 2, |i, j| if i == j { 6.0 } else { 5.0 }), [3.0, 2.0]);
        for signs in [[0.0, 0.0], [0.0, -1.0], [1.0, 1.0]] {
            let model = Expansion {
                sources: vec![],
                curves: vec![],
                units: vec![],
                terms: vec![Term { state: 0, factors: [0, 0] }; 2],
            };
            let roles = signs.map(|sign| Role { kind: Kind::Curved, input: 2, size: 1.0, sign }).to_vec();
            let mut prior = Prior::new(&Library { model, roles }, 1.0, 0, None);
            let alone = prior.switching_gain(0);
            prior.switch(0);
            let log_odds = [0.0, alone, alone, alone + prior.switching_gain(1)];

            let points = |present: bool, sign: f64| -> Vec<(f64, f64)> {
                let grid = (-400..400).map(|k| 0.01 * (f64::from(k) + 0.5)).filter(|x| x * sign >= 0.0);
                let mass =
                    |x: f64| (x, (1.0 + sign.abs()) * 0.01 * (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt());
                if present {
                    grid.map(mass).collect()
                } else {
                    vec![(0.0, 1.0)]
                }
            };
            let mut exact = [0.0; 3];
            for (state, log_odds) in log_odds.iter().enumerate() {
                for (a, first) in points(state % 2 == 1, signs[0]) {
                    for (b, second) in points(state > 1, signs[1]) {
                        let weight =
                            first * second * (log_odds + 3.0 * a + 2.0 * b - 3.0 * (a * a + b * b) - 5.0 * a * b).exp();
                        exact = [exact[0] + weight, exact[1] + weight * a, exact[2] + weight * f64::from(state > 1)];
                    }
                }
            }
            let (working, mut stream) = (Working { columns: vec![0, 1], open: vec![vec![0, 1]] }, Stream::new(22));
            let (mut values, mut found) = (vec![0.0; 2], [0.0; 2]);
            for _ in 0..20_000 {
                values =
                    draw(&mut prior, &working, (&precision, &pull), values, &mut stream, &Monitor::default()).unwrap();
                found = [found[0] + values[0] / 20_000.0, found[1] + f64::from(prior.present[1]) / 20_000.0];
            }
            assert!(
                (0..2).all(|k| (found[k] - exact[1 + k] / exact[0]).abs() < 0.015),
                "{signs:?}: {found:?} against {exact:?}"
            );
        }
    }
}
