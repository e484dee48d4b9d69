//! One step of the members' log densities, by the classical Runge-Kutta rule, and its reverse.
//!
//! The step's noise arrives in its middle, after the first two stages. So those can tell the guide where the step is
//! going, and the last two carry the noise to the other members, which is right to second order.
//!
//! A density can lie so high that the rule would overshoot in bringing it down. Beyond such a *knee* it acts by its
//! log, as its mean over the step would. Its fall then takes a step or two longer, with the same effect on the others.

use super::design::{Bundle, Node};
use super::lanes::{add_rows, add_scaled, dot};
use super::readings::shares_of;
use crate::numerics::pack::Pack;
use crate::numerics::pooled::Packs;
use pulp::Simd;

pub const STAGES: usize = 4;
/// Of the stages in a step, and in a generation.
const WEIGHTS: [f64; STAGES] = [1.0 / 6.0, 1.0 / 3.0, 1.0 / 3.0, 1.0 / 6.0];
const GENERATION: [f64; 1] = [1.0];
/// At its knee, a member's effect on itself lowers its log by this much in a step. The rule is stable up to 2.78.
pub const MOST_RETURN: f64 = 2.0;

/// By member, the log of the knee in a step of length one.
#[inline(always)]
pub fn knees(bundle: &Bundle, weights: &[Pack]) -> Packs {
    let own = weights.iter().step_by(bundle.features + 1).take(bundle.members());
    own.map(|weight| weight.map(|weight| MOST_RETURN / (-weight).max(f64::EPSILON)).ln()).collect()
}

/// What a step keeps of its stages, by stage and member: the densities as they act, and their slopes by their logs.
#[derive(Clone)]
pub struct Stages {
    pub densities: Vec<Pack>,
    slopes: Vec<Pack>,
}

impl Stages {
    pub fn new(members: usize) -> Self {
        Self { densities: vec![Pack::ZERO; STAGES * members], slopes: vec![Pack::ZERO; STAGES * members] }
    }
}

/// The work space of one bundle. Its vectors are by stage and member, or by member.
pub struct Stepper<'a> {
    bundle: &'a Bundle,
    /// By member and feature.
    weights: &'a [Pack],
    pub stages: &'static [f64],
    /// By member, one if only its share is known; empty without any.
    relative: Packs,
    /// As [`knees`], and the slopes by those.
    knees: Packs,
    by_knee: Packs,
    /// Each stage's change over the whole step, or the slopes by that stage's rates.
    changes: Packs,
    /// The part of the rates that the drivers and the known features give.
    outer: Packs,
    point: Packs,
}

impl<'a> Stepper<'a> {
    #[inline(always)]
    pub fn new(bundle: &'a Bundle, weights: &'a [Pack], discrete: bool, relative: bool) -> Self {
        let blank = |count: usize| Packs::zeros(count * bundle.members());
        let is_read = bundle.units.iter().filter(|_| relative).map(|own| own.map(|unit| f64::from(unit > 0.0)));
        let (stages, relative) = (if discrete { &GENERATION[..] } else { &WEIGHTS }, is_read.collect());
        let (knees, [by_knee, outer, point]) = (knees(bundle, weights), [1; 3].map(blank));
        Self { bundle, weights, stages, relative, knees, by_knee, changes: blank(STAGES), outer, point }
    }

    /// At the point.
    #[inline(always)]
    fn stage<S: Simd>(&mut self, simd: S, node: &Node, stage: usize, kept: &mut Stages) {
        let members = self.point.len();
        let (densities, slopes) =
            (&mut kept.densities[stage * members..][..members], &mut kept.slopes[stage * members..][..members]);
        if !self.relative.is_empty() {
            let log = shares_of(simd, self.bundle, &self.point, densities);
            add_scaled(simd, &mut self.point, Pack::ZERO - log, &self.relative);
        }
        for (k, log) in self.point.iter().enumerate() {
            let excess = (*log - self.knees[k] + node.log_lengths[k]).map(|own| if own > 0.0 { own } else { 0.0 });
            slopes[k] = (*log - excess).exp(simd);
            densities[k] = slopes[k] + slopes[k] * excess;
        }
        let rows = self.weights.chunks_exact(self.bundle.features).zip(self.outer.iter().zip(&node.lengths));
        for (change, (row, (outer, length))) in self.changes[stage * members..].iter_mut().zip(rows) {
            *change = (dot(simd, row, densities) + *outer) * *length;
        }
    }

    /// From the `start`, under the features that are `held` through the step. It adds its `guess` at the change.
    #[inline(always)]
    pub fn begin<S: Simd>(
        &mut self,
        simd: S,
        (node, blend): (&Node, &[Pack]),
        (start, held): (&[Pack], &[Pack]),
        kept: &mut Stages,
        guess: &mut [Pack],
    ) {
        let members = self.point.len();
        for (outer, row) in self.outer.iter_mut().zip(self.weights.chunks_exact(self.bundle.features)) {
            *outer = dot(simd, &row[members..], held);
        }
        self.point.copy_from_slice(&start[..members]);
        self.stage(simd, node, 0, kept);
        if self.stages.len() > 1 {
            add_scaled(simd, &mut self.point, Pack::splat(0.5), &self.changes);
            self.stage(simd, node, 1, kept);
        }
        for k in 0..members {
            guess[k] += self.changes[k] + blend[k] * (self.changes[members + k] - self.changes[k]);
        }
    }

    /// Moves the `logs`, which are those at the start with the noise, to the end.
    #[inline(always)]
    pub fn finish<S: Simd>(&mut self, simd: S, node: &Node, kept: &mut Stages, logs: &mut [Pack]) {
        let members = self.point.len();
        for (stage, share) in (2..self.stages.len()).zip([0.5, 1.0]) {
            for k in 0..members {
                self.point[k] = logs[k] + self.changes[(stage - 1) * members + k] * share;
            }
            self.stage(simd, node, stage, kept);
        }
        for (weight, changes) in self.stages.iter().zip(self.changes.chunks_exact(members)) {
            add_scaled(simd, logs, Pack::splat(*weight), changes);
        }
    }

    /// The reverse of [`Stepper::stage`]. It leaves the slopes by the point there, and adds them to the `sums`.
    #[inline(always)]
    fn pull_back_stage<S: Simd>(&mut self, simd: S, node: &Node, stage: usize, kept: &Stages, sums: &mut [Pack]) {
        let (members, first) = (self.point.len(), stage * self.point.len());
        let (densities, slopes) = (&kept.densities[first..][..members], &kept.slopes[first..][..members]);
        let by_rate = &mut self.changes[first..][..members];
        by_rate.iter_mut().zip(&node.lengths).for_each(|(own, length)| *own = *own * *length);
        self.point.fill(Pack::ZERO);
        add_rows(simd, &mut self.point, (self.weights, self.bundle.features), by_rate);
        for (k, own) in self.point.iter_mut().enumerate() {
            self.by_knee[k].add_product(simd, own, &(densities[k] - slopes[k]));
            *own = *own * slopes[k];
        }
        if !self.relative.is_empty() {
            let common = dot(simd, &self.point, &self.relative);
            for (k, own) in self.point.iter_mut().enumerate() {
                let share = slopes[k] * (densities[k] / slopes[k] - 1.0).exp(simd) * self.bundle.units[k];
                *own = *own - common * share;
            }
        }
        add_scaled(simd, sums, Pack::ONE, &self.point);
    }

    /// The reverse of [`Stepper::finish`].
    #[inline(always)]
    pub fn pull_back_finish<S: Simd>(&mut self, simd: S, node: &Node, kept: &Stages, by_log: &mut [Pack]) {
        let members = self.point.len();
        for (weight, by_change) in self.stages.iter().zip(self.changes.chunks_exact_mut(members)) {
            by_change.iter_mut().zip(&*by_log).for_each(|(own, slope)| *own = *slope * *weight);
        }
        for (stage, share) in (2..self.stages.len()).rev().zip([1.0, 0.5]) {
            self.pull_back_stage(simd, node, stage, kept, by_log);
            add_scaled(simd, &mut self.changes[(stage - 1) * members..], Pack::splat(share), &self.point);
        }
    }

    /// The reverse of [`Stepper::begin`]. It adds to the slopes by the start, which are followed by those by the
    /// drivers before it.
    #[inline(always)]
    pub fn pull_back_begin<S: Simd>(
        &mut self,
        simd: S,
        (node, blend): (&Node, &[Pack]),
        (kept, held): (&Stages, &[Pack]),
        by_guess: &[Pack],
        (by_start, by_weight): (&mut [Pack], &mut [Pack]),
    ) {
        let (members, features) = (self.point.len(), self.bundle.features);
        for k in 0..members {
            self.changes[k] += by_guess[k] * (Pack::ONE - blend[k]);
            self.changes[members + k] += by_guess[k] * blend[k];
        }
        if self.stages.len() > 1 {
            self.pull_back_stage(simd, node, 1, kept, by_start);
            add_scaled(simd, &mut self.changes, Pack::splat(0.5), &self.point);
        }
        self.pull_back_stage(simd, node, 0, kept, by_start);
        for (k, row) in by_weight.chunks_exact_mut(features).take(members).enumerate() {
            let (mut by_rates, mut by_outer) = ([Pack::ZERO; STAGES], Pack::ZERO);
            for stage in 0..self.stages.len() {
                by_rates[stage] = self.changes[stage * members + k];
                by_outer += by_rates[stage];
            }
            add_rows(simd, &mut row[..members], (&kept.densities, members), &by_rates[..self.stages.len()]);
            add_scaled(simd, &mut row[members..], by_outer, held);
            add_scaled(simd, &mut by_start[members..], by_outer, &self.weights[k * features + members..]);
        }
    }

    /// After the last step back, it adds the slopes by the weights that act through the knees.
    #[inline(always)]
    pub fn pull_back_knees(&self, by_weight: &mut [Pack]) {
        for (k, by_knee) in (0..).step_by(self.bundle.features + 1).zip(&self.by_knee) {
            by_weight[k] += *by_knee / self.weights[k].map(|weight| (-weight).max(f64::EPSILON));
        }
    }
}
