//! Which coefficients are present, their values and the noise, sampled under the damped surrogate.
//!
//! Coefficients that may have either sign are integrated out until the end. Those with a required sign, and the
//! noise, are *held* at values and drawn one at a time. Every try is chosen at random, so the whole is reversible.

use super::posterior::{Posterior, Unknowns};
use super::prior::{stride_for, Hyperparameters, SpikeAndSlab, Twins};
use super::proposal::Damped;
use super::surrogate::Surrogate;
use super::tableau::Tableau;
use crate::numerics::cholesky::{eliminate, Cholesky};
use crate::numerics::matrix::{dot, Matrix};
use crate::numerics::random::Stream;
use crate::numerics::stats::log_normal_cdf;
use std::ops::Range;

/// A noise that the data barely see has a wide prior on its log, so that log moves in long strides.
const NOISE_LOG_STRIDE: f64 = 1.5;
/// A round has a try to switch each candidate, this share as many tries to exchange, and so many draws of each
/// coefficient with a required sign, since those move one at a time.
const EXCHANGES: f64 = 0.7;
const SIGNED_DRAWS: usize = 4;
/// Among the candidates, those of a link lie within about so many places of each other.
const NEAR: usize = 12;

/// How hard a proposal searches.
#[derive(Clone, Copy)]
pub struct Stopping {
    /// It looks at about so many of the curved terms that are absent, and this share more of the columns that are
    /// always present, whose cost would otherwise be all.
    pub curved: f64,
    pub curved_share: f64,
    /// Of tries.
    pub rounds: f64,
}

impl Stopping {
    /// Where the filter is to judge it, which is costly: enough to forget most of the terms that it began with.
    pub const WHOLE: Self = Self { curved: 40.0, curved_share: 0.5, rounds: 3.0 };
    /// For one state given a path, which soon changes.
    pub const BRIEF: Self = Self { curved: 12.0, curved_share: 0.3, rounds: 2.0 };
}

/// The columns that a proposal may move: those always present, then those that may be switched, then noise.
pub struct Candidates {
    pub columns: Vec<usize>,
    /// Where those that may be switched lie.
    open: Range<usize>,
    /// The chance with which a curved term that is absent was taken. Its odds are divided by that, to make up for it.
    chance: f64,
    /// Likewise, if only some weak links were taken: the chance of each open one's link.
    link_chances: Vec<f64>,
}

impl Candidates {
    pub fn among(
        prior: &SpikeAndSlab,
        all: Range<usize>,
        hyper: &Hyperparameters,
        effort: Stopping,
        stream: &mut Stream,
    ) -> Self {
        let first_noise = all.end.min(prior.coefficients.len());
        let mut found = Self::of(prior, all.start.min(first_noise)..first_noise, hyper, effort, stream);
        found.columns.extend(first_noise.max(all.start)..all.end);
        found
    }

    /// Of a state's loose links, these have the strong ones, and each of the others by its own chance.
    pub fn of_few_links(
        prior: &SpikeAndSlab,
        (state, chances): (usize, impl Iterator<Item = f64>),
        hyper: &Hyperparameters,
        effort: Stopping,
        stream: &mut Stream,
    ) -> Self {
        let (span, coefficients) = (prior.span(state), &prior.coefficients);
        let mut taken: Vec<(usize, f64)> = span.filter(|k| !coefficients[*k].is_loose).map(|k| (k, 1.0)).collect();
        for (own, chance) in prior.loose(state).iter().zip(chances) {
            if prior.is_strong(hyper, own.strong) || stream.uniform() < chance {
                taken.extend(std::iter::once(own.weak).chain(prior.terms_of_link(*own)).map(|k| (k, chance)));
            }
        }
        taken.sort_unstable_by_key(|own| own.0);
        let mut found = Self::of(prior, taken.iter().map(|own| own.0), hyper, effort, stream);
        let chance_of = |k: &usize| taken[taken.partition_point(|own| own.0 < *k)].1;
        found.link_chances = found.columns[found.open.clone()].iter().map(chance_of).collect();
        found
    }

    /// A state's constant term, and all terms of some of its loose `links`.
    pub fn of_links(prior: &SpikeAndSlab, state: usize, links: &[Twins]) -> Self {
        let mut columns: Vec<usize> =
            std::iter::once(prior.span(state).start).chain(links.iter().map(|own| own.weak)).collect();
        columns.extend(links.iter().flat_map(|own| prior.terms_of_link(*own)));
        let open = 1 + links.len()..columns.len();
        Self { columns, link_chances: vec![1.0; open.len()], open, chance: 1.0 }
    }

    fn of(
        prior: &SpikeAndSlab,
        all: impl Iterator<Item = usize>,
        hyper: &Hyperparameters,
        effort: Stopping,
        stream: &mut Stream,
    ) -> Self {
        let coefficients = &prior.coefficients;
        let (mut columns, mut open): (Vec<usize>, Vec<usize>) = all.partition(|k| coefficients[*k].link.is_none());
        let curved = open.iter().filter(|k| coefficients[**k].is_curved()).count();
        let chance = ((effort.curved + effort.curved_share * columns.len() as f64) / curved as f64).min(1.0);
        open.retain(|k| hyper.present[*k] || !coefficients[*k].is_curved() || stream.uniform() < chance);
        columns.sort_by_key(|k| coefficients[*k].sign != 0.0);
        let span = columns.len()..columns.len() + open.len();
        columns.extend(open);
        Self { columns, open: span, chance, link_chances: Vec::new() }
    }
}

/// `None` if the precision is numerically unusable.
pub fn update(
    posterior: &Posterior,
    candidates: &Candidates,
    damped: &mut Damped,
    unknowns: &mut Unknowns,
    (rounds, with_noise): (f64, bool),
    matrix: &mut Matrix,
    stream: &mut Stream,
) -> Option<()> {
    let (prior, columns, size) = (&posterior.prior, &candidates.columns[..], candidates.columns.len());
    let is_free = |k: usize| prior.coefficients.get(k).is_some_and(|own| own.sign == 0.0);
    for &k in columns.iter().filter(|k| is_free(**k) && unknowns.hyper.present[**k]) {
        damped.shift(k, -std::mem::take(&mut unknowns.coefficients[k]));
    }
    // Coefficients are in units of their prior sds.
    let sd = |k: &usize| if *k < prior.coefficients.len() { prior.sd(&unknowns.hyper.levels, *k) } else { 1.0 };
    let sds: Vec<f64> = columns.iter().map(sd).collect();
    let quadratic = damped.surrogate;
    let places: Vec<usize> = columns.iter().map(|k| quadratic.place(*k)).collect();
    matrix.reset(size + 1, size + 1);
    for j in 0..size {
        let (source, cells) = (quadratic.curvature.column(places[j]), matrix.column_mut(j));
        for ((cell, place), sd) in cells[j..].iter_mut().zip(&places[j..]).zip(&sds[j..]) {
            *cell = source[*place] * sd * ((1.0 + damped.damping) * sds[j]);
        }
        cells[j] += damped.damping * quadratic.ridge[places[j]] * sds[j] * sds[j] + f64::from(is_free(columns[j]));
        cells[size] = damped.slope(columns[j]) * sds[j];
    }
    let first = eliminate(matrix, columns[..candidates.open.start].partition_point(|k| is_free(*k)))?;

    let mut sampler = Sampler {
        posterior,
        surrogate: damped.surrogate,
        tableau: Tableau::new(matrix, first),
        columns: &columns[first..],
        sds: &sds[first..],
        open: candidates.open.start - first..candidates.open.end - first,
        chance: candidates.chance,
        link_chances: &candidates.link_chances,
        switched_on: Vec::new(),
        changes: vec![0.0; size - first],
        unknowns,
    };
    sampler.run(rounds, with_noise, stream);
    let mut changes = vec![0.0; first];
    changes.extend(sampler.draw_swept(stream)?);
    changes.push(-1.0);
    for j in (0..first).rev() {
        changes[j] = (stream.normal() - dot(&matrix.column(j)[j + 1..], &changes[j + 1..])) / matrix[(j, j)];
    }
    for j in (0..size).filter(|j| changes[*j] != 0.0) {
        damped.shift(columns[j], changes[j] * sds[j]);
        if is_free(columns[j]) {
            unknowns.coefficients[columns[j]] = changes[j] * sds[j];
        }
    }
    Some(())
}

/// Its indices are places in the tableau.
struct Sampler<'a> {
    posterior: &'a Posterior<'a>,
    surrogate: &'a Surrogate,
    tableau: Tableau<'a>,
    columns: &'a [usize],
    sds: &'a [f64],
    open: Range<usize>,
    chance: f64,
    link_chances: &'a [f64],
    /// The open ones that are present.
    switched_on: Vec<usize>,
    /// How far each held one has moved.
    changes: Vec<f64>,
    unknowns: &'a mut Unknowns,
}

fn is_accepted(odds: f64, (exponent, squared_divisor): (f64, f64), stream: &mut Stream) -> bool {
    stream.uniform() * squared_divisor.sqrt() < odds * exponent.exp()
}

impl Sampler<'_> {
    fn run(&mut self, rounds: f64, with_noise: bool, stream: &mut Stream) {
        let (coefficients, noise) = (0..self.open.end, self.open.end..self.columns.len());
        let signed: Vec<usize> = coefficients.clone().filter(|j| self.sign(*j) != 0.0).collect();
        self.switched_on = self.open.clone().filter(|j| self.is_present(*j)).collect();
        for j in coefficients {
            if self.sign(j) == 0.0 && self.is_present(j) {
                self.tableau.sweep(j);
            }
        }
        // How many tries of each kind there are in a round: to switch, to exchange, and to draw what is held.
        let open = self.open.len();
        let ends = [
            open,
            (EXCHANGES * open as f64) as usize,
            SIGNED_DRAWS * signed.len(),
            if with_noise { noise.len().div_ceil(2) } else { 0 },
            // The odds of all links are too costly to draw for a few.
            usize::from(self.link_chances.is_empty()),
        ]
        .map({
            let mut end = 0;
            move |count| {
                end += count;
                end
            }
        });
        for _ in 0..(rounds * ends[4] as f64).ceil() as usize {
            let pick = stream.below(ends[4]);
            match ends.partition_point(|end| *end <= pick) {
                0 => self.try_switch(self.open.start + pick, stream),
                1 => self.try_exchange(!pick.is_multiple_of(4), stream),
                2 => self.draw_signed(signed[pick % signed.len()], stream),
                3 => self.draw_noise(noise.start + stream.below(noise.len()), stream),
                _ => self.posterior.prior.update_odds(&mut self.unknowns.hyper, stream),
            }
        }
    }

    fn sign(&self, j: usize) -> f64 {
        self.posterior.prior.coefficients[self.columns[j]].sign
    }

    fn is_present(&self, j: usize) -> bool {
        self.unknowns.hyper.present[self.columns[j]]
    }

    /// The prior odds that it is present, given that it is a candidate.
    fn odds(&self, j: usize) -> f64 {
        let (prior, k) = (&self.posterior.prior, self.columns[j]);
        let of_link =
            self.link_chances.get(j - self.open.start).filter(|_| !prior.has_company(&self.unknowns.hyper, k));
        let chance = of_link.unwrap_or(&1.0) * if prior.coefficients[k].is_curved() { self.chance } else { 1.0 };
        prior.odds(&self.unknowns.hyper, k) / chance
    }

    fn switch(&mut self, j: usize) {
        self.posterior.prior.switch(&mut self.unknowns.hyper, self.columns[j]);
        if self.is_present(j) {
            self.switched_on.push(j);
        } else {
            self.switched_on.retain(|on| *on != j);
        }
        if self.sign(j) == 0.0 {
            self.tableau.sweep(j);
        }
    }

    fn try_switch(&mut self, j: usize, stream: &mut Stream) {
        let change = if self.sign(j) == 0.0 { self.tableau.change(j) } else { (self.signed_change(j), 1.0) };
        let odds = if self.is_present(j) { 1.0 / self.odds(j) } else { self.odds(j) };
        if is_accepted(odds, change, stream) {
            self.switch(j);
            self.draw_signed(j, stream);
        }
    }

    /// Terms that can stand in for each other would seldom change places by two switches. Those of a link, and of
    /// a state, lie side by side, so most tries are `near`.
    fn try_exchange(&mut self, near: bool, stream: &mut Stream) {
        if self.switched_on.is_empty() {
            return;
        }
        let (out, count) = (self.switched_on[stream.below(self.switched_on.len())], self.open.len());
        let reach = if near { NEAR } else { count / 2 }.min(count);
        let into = self.open.start + (out - self.open.start + count - reach + stream.below(2 * reach + 1)) % count;
        if self.is_present(into) || (self.sign(out) == 0.0) != (self.sign(into) == 0.0) {
            return;
        }
        let (prior, leaving) = (&self.posterior.prior, self.odds(out));
        prior.switch(&mut self.unknowns.hyper, self.columns[out]);
        let odds = self.odds(into) / leaving;
        prior.switch(&mut self.unknowns.hyper, self.columns[out]);
        let change = if self.sign(out) == 0.0 {
            self.tableau.exchange(out, into)
        } else {
            self.set_signed(out, 0.0);
            (self.signed_change(out) + self.signed_change(into), 1.0)
        };
        let accepted = is_accepted(odds, change, stream);
        if accepted {
            self.switch(out);
            self.switch(into);
        }
        self.draw_signed(if accepted { into } else { out }, stream);
    }

    /// The precision of a coefficient with a required sign, and by how many sds its mean lies on the allowed side.
    fn signed_posterior(&self, j: usize) -> (f64, f64) {
        let (curvature, value) =
            (self.tableau.diagonal[j].max(0.0), self.unknowns.coefficients[self.columns[j]] / self.sds[j]);
        (curvature + 1.0, self.sign(j) * (self.tableau.pull[j] + curvature * value) / (curvature + 1.0).sqrt())
    }

    /// The change in the log marginal likelihood if it were switched. Its prior is half a normal.
    fn signed_change(&self, j: usize) -> f64 {
        let (precision, score) = self.signed_posterior(j);
        let gain = 0.5 * (score * score - precision.ln()) + std::f64::consts::LN_2 + log_normal_cdf(score);
        if self.is_present(j) {
            -gain
        } else {
            gain
        }
    }

    /// Does nothing to a coefficient that may have either sign.
    fn draw_signed(&mut self, j: usize, stream: &mut Stream) {
        if self.sign(j) != 0.0 {
            let (precision, score) = self.signed_posterior(j);
            let size = if self.is_present(j) { (score - stream.normal_below(score)) / precision.sqrt() } else { 0.0 };
            self.set_signed(j, self.sign(j) * size);
        }
    }

    fn set_signed(&mut self, j: usize, value: f64) {
        let old = std::mem::replace(&mut self.unknowns.coefficients[self.columns[j]], value * self.sds[j]);
        self.hold(j, value - old / self.sds[j]);
    }

    fn hold(&mut self, j: usize, change: f64) {
        self.tableau.shift(j, change);
        self.changes[j] += change;
    }

    /// By random walks on two scales: the surrogate's own, and the log of the sd, which roams where that is near zero.
    fn draw_noise(&mut self, j: usize, stream: &mut Stream) {
        let Some((kind, state)) = self.posterior.noise_at(self.columns[j]) else { return };
        let (noise, offset) = (&mut self.unknowns.noise, self.surrogate.offset(self.columns[j]));
        let (slope, curvature, sd) = (self.tableau.pull[j], self.tableau.diagonal[j].max(0.0), noise.of(kind)[state]);
        let (log_prior, start) = (self.posterior.log_prior_of_noise(noise, kind, state), sd * sd + offset);
        let change_at = |log: f64| (((2.0 * log).exp() + offset) / start).ln();
        let log_density = |log: f64, change: f64| log_prior(log) + change * (slope - 0.5 * curvature * change);
        let log = if stream.uniform() < 0.5 {
            let log_at = |change: f64| 0.5 * (start * change.exp() - offset).ln();
            let with_jacobian = |change: f64| {
                let log = log_at(change);
                log_density(log, change) + change - 2.0 * log
            };
            let change = stream.metropolis(0.0, stride_for(curvature, 1.0), with_jacobian);
            if change == 0.0 {
                sd.ln()
            } else {
                log_at(change)
            }
        } else {
            stream.metropolis(sd.ln(), NOISE_LOG_STRIDE, |log| log_density(log, change_at(log)))
        };
        drop(log_prior);
        if log != sd.ln() {
            noise.of_mut(kind)[state] = log.exp();
            self.hold(j, change_at(log));
        }
    }

    /// The changes of the held ones, with a draw of the swept ones. The tableau has gathered rounding errors, so
    /// that comes from a fresh factorisation.
    fn draw_swept(self, stream: &mut Stream) -> Option<Vec<f64>> {
        let Self { tableau, mut changes, .. } = self;
        let (swept, last) = (&tableau.swept, changes.len());
        let factor = Cholesky::of(&Matrix::from_fn(swept.len(), swept.len(), |i, j| tableau.cell(swept[i], swept[j])))?;
        let held: Vec<usize> = (0..last).filter(|j| changes[*j] != 0.0).collect();
        let pull =
            |i: &usize| tableau.cell(last, *i) - held.iter().map(|j| tableau.cell(*i, *j) * changes[*j]).sum::<f64>();
        let mut drawn: Vec<f64> = swept.iter().map(pull).collect();
        factor.whiten(&mut drawn);
        drawn.iter_mut().for_each(|value| *value += stream.normal());
        factor.solve_transposed(&mut drawn);
        swept.iter().zip(drawn).for_each(|(j, value)| changes[*j] = value);
        Some(changes)
    }
}
