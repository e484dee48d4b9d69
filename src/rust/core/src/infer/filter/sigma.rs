//! Carrying a normal distribution of the states through one step of the model.
//!
//! The model is solved from the mean, and from a point on either side of it along each column of the covariance's
//! root. Central differences of where those *sigma points* end give the new mean to second order, and the new
//! covariance (the divided-difference filter of Nørgaard, Poulsen and Ravn).

use crate::data::{Phase, Series, Step, ABSENT_LOG_DENSITY};
use crate::dynamics::PackedModel;
use crate::numerics::pack::{Pack, WIDTH};
use pulp::Simd;
use std::f64::consts::SQRT_2;

/// How many sds out the points lie. The root of 3 matches a normal's fourth moment.
pub(super) const REACH: f64 = 1.732_050_807_568_877_2;
/// The weights of a pair of points in the mean, the first difference and the second.
pub(super) const MEAN_WEIGHT: f64 = 1.0 / 6.0;
pub(super) const FIRST_WEIGHT: f64 = 0.5 / REACH;
pub(super) const SECOND_WEIGHT: f64 = SQRT_2 / 6.0;
/// The rates are taken this share of a piece inside a step, so that a covariate's jump at either end falls outside it.
const INSIDE: f64 = 1e-6;
/// An unstable try overstates the error, so the next has at most this many times the pieces.
const MOST_REFINEMENT: f64 = 3.0;
/// Where stability sets the pieces, the error says too little of how few would do. A guess keeps this share of them.
const LEAST_KEPT_SHARE: f64 = 0.85;
/// A pass that needs more stages than this keeps none, which bounds its memory.
const MOST_KEPT_STAGES: usize = 50_000;
/// The classical Runge-Kutta rule: how far through a piece each stage is, and its weight.
pub const STAGES: [(f64, f64); 4] = [(0.0, 1.0 / 6.0), (0.5, 1.0 / 3.0), (0.5, 1.0 / 3.0), (1.0, 1.0 / 6.0)];
/// Likewise for a generation, whose rates are those at its start.
const GENERATION: [(f64, f64); 1] = [(0.0, 1.0)];

pub fn packs_for(states: usize) -> usize {
    (2 * states + 1).div_ceil(WIDTH)
}

/// Of `states` states, by pack and then state. Lane `j` lies along column `j`, lane `states + j` opposite it, and
/// the rest at the mean.
pub struct Points(pub Vec<Pack>);

impl Points {
    pub fn new(states: usize) -> Self {
        Self(vec![Pack::ZERO; packs_for(states) * states])
    }

    /// The packs of so many `states`, each with all of them.
    #[inline(always)]
    pub fn packs(&mut self, states: usize) -> impl Iterator<Item = &mut [Pack]> {
        self.0.chunks_exact_mut(states).take(packs_for(states))
    }

    #[inline(always)]
    fn at(&mut self, states: usize, state: usize, lane: usize) -> &mut f64 {
        &mut self.0[lane / WIDTH * states + state].0[lane % WIDTH]
    }

    #[inline(always)]
    pub fn place(&mut self, states: usize, mean: &[f64], root: &[f64]) {
        for i in 0..states {
            for pack in 0..packs_for(states) {
                let mut own = Pack::splat(mean[i]);
                for (lane, cell) in (pack * WIDTH..2 * states).zip(&mut own.0) {
                    *cell += if lane < states {
                        REACH * root[i * states + lane]
                    } else {
                        -REACH * root[i * states + lane - states]
                    };
                }
                self.0[pack * states + i] = own;
            }
        }
    }

    /// Writes the mean, and a row for each state of first and then second differences, whose Gram matrix is the
    /// covariance.
    #[inline(always)]
    pub fn gather(&mut self, states: usize, mean: &mut [f64], differences: &mut [f64]) {
        for i in 0..states {
            let (centre, mut curvature) = (*self.at(states, i, 2 * states), 0.0);
            for j in 0..states {
                let (ahead, behind) = (*self.at(states, i, j) - centre, *self.at(states, i, states + j) - centre);
                differences[2 * i * states + j] = FIRST_WEIGHT * (ahead - behind);
                differences[(2 * i + 1) * states + j] = SECOND_WEIGHT * (ahead + behind);
                curvature += ahead + behind;
            }
            mean[i] = centre + MEAN_WEIGHT * curvature;
        }
    }

    /// Becomes the derivatives by the points, given those by the results of [`Points::gather`].
    #[inline(always)]
    pub fn pull_back_gather(&mut self, states: usize, by_mean: &[f64], by_differences: &[f64]) {
        self.0[..packs_for(states) * states].fill(Pack::ZERO);
        for i in 0..states {
            let mut centre = by_mean[i];
            for j in 0..states {
                let odd = FIRST_WEIGHT * by_differences[2 * i * states + j];
                let even = SECOND_WEIGHT * by_differences[(2 * i + 1) * states + j] + MEAN_WEIGHT * by_mean[i];
                *self.at(states, i, j) = even + odd;
                *self.at(states, i, states + j) = even - odd;
                centre -= 2.0 * even;
            }
            *self.at(states, i, 2 * states) = centre;
        }
    }

    /// From derivatives by the points, writes those by the arguments of [`Points::place`].
    #[inline(always)]
    pub fn pull_back_place(&mut self, states: usize, by_mean: &mut [f64], by_root: &mut [f64]) {
        for i in 0..states {
            by_mean[i] = *self.at(states, i, 2 * states);
            for j in 0..states {
                let (ahead, behind) = (*self.at(states, i, j), *self.at(states, i, states + j));
                by_mean[i] += ahead + behind;
                by_root[i * states + j] = REACH * (ahead - behind);
            }
        }
    }
}

/// The weights of a pack's lanes in the mean of any function of the states.
pub fn mean_weights(states: usize, pack: usize) -> Pack {
    Pack(std::array::from_fn(|lane| match (pack * WIDTH + lane).cmp(&(2 * states)) {
        std::cmp::Ordering::Less => MEAN_WEIGHT,
        std::cmp::Ordering::Equal => 1.0 - 2.0 * states as f64 * MEAN_WEIGHT,
        std::cmp::Ordering::Greater => 0.0,
    }))
}

/// Solves the model over a step, for one pack of points. Their states are the members of a phase.
pub struct Solver<'a, M: PackedModel> {
    series: &'a Series,
    pub model: M,
    /// Each stage of each piece, after a solution that was `TAPED`.
    pub tape: Vec<M::Stage>,
    /// Where on the tape the next solution begins, while it is being kept for a whole pass.
    pub kept: Option<usize>,
    /// For each state, the reciprocal of the bound on its error.
    pub strictness: Vec<f64>,
    members: Vec<usize>,
    point: Vec<Pack>,
    by_point: Vec<Pack>,
    /// By stage, then state; and for all the model's states, where those are more than the members.
    rates: Vec<Pack>,
    all_rates: Vec<Pack>,
}

impl<'a, M: PackedModel> Solver<'a, M> {
    pub fn new(model: M, series: &'a Series) -> Self {
        let (point, rates) = (vec![Pack::ZERO; series.inputs()], vec![Pack::ZERO; STAGES.len() * series.states()]);
        let (tape, strictness) = (vec![model.blank_stage()], vec![0.0; series.states()]);
        let (by_point, all_rates) = (point.clone(), vec![Pack::ZERO; series.states()]);
        Self {
            series,
            tape,
            kept: None,
            model,
            strictness,
            members: (0..series.states()).collect(),
            point,
            by_point,
            rates,
            all_rates,
        }
    }

    /// Takes the terms that act in a `phase`: `all` of them, or those with a weight.
    pub fn select(&mut self, weights: &[f64], phase: &Phase, all: bool) {
        self.model.select(weights, &phase.absent, all);
        self.members.clone_from(&phase.members);
        for (own, axis) in self.point.iter_mut().zip(&self.series.axes).skip(1).take(phase.absent.len()) {
            *own = Pack::splat(ABSENT_LOG_DENSITY / axis.scale);
        }
    }

    /// The rates of so many `states` at one `stage`, which has this `place` on the tape. The point has those states.
    #[inline(always)]
    fn evaluate<S: Simd, const TAPED: bool>(
        &mut self,
        simd: S,
        (step, time): (&Step, f64),
        states: usize,
        (stage, place): (usize, usize),
    ) {
        let (covariates, all) = (&self.series.replicates[step.replicate].covariates, self.all_rates.len());
        self.point[0] = Pack::splat(time);
        for (k, covariate) in covariates.iter().enumerate() {
            self.point[1 + all + k] = Pack::splat(covariate.at(time).0);
        }
        let (rates, taped) =
            (&mut self.rates[stage * states..][..states], &mut self.tape[if TAPED { place } else { 0 }]);
        let found = if states == all { &mut *rates } else { &mut self.all_rates };
        self.model.evaluate::<S, TAPED>(simd, &self.point[..1 + all + covariates.len()], taped, found);
        if states < all {
            rates.iter_mut().zip(&self.members).for_each(|(rate, state)| *rate = self.all_rates[*state]);
        }
    }

    /// The reverse, from derivatives that lie where the rates of the second stage do.
    #[inline(always)]
    fn pull_back_stage<S: Simd>(&mut self, simd: S, states: usize, place: usize, by_weight: &mut [Pack]) {
        let mut by_rate = &self.rates[states..2 * states];
        if states < self.all_rates.len() {
            by_rate.iter().zip(&self.members).for_each(|(own, state)| self.all_rates[*state] = *own);
            by_rate = &self.all_rates;
        }
        self.model.pull_back(simd, &self.tape[place], by_rate, &mut self.by_point, by_weight);
    }

    /// Moves all `points` from the `mean` and `root` to the end of the step, in as many pieces as it takes to keep
    /// each state's error under its bound, from the `fewest` to the `most`. It gives that number, and a guess of the
    /// fewest that would have done.
    #[inline(always)]
    pub fn carry<S: Simd>(
        &mut self,
        simd: S,
        step: &Step,
        (mean, root): (&[f64], &[f64]),
        (fewest, most): (usize, usize),
        points: &mut Points,
    ) -> (usize, usize) {
        let (states, mut pieces, first) = (mean.len(), fewest, self.kept);
        loop {
            points.place(states, mean, root);
            let mut errors = Pack::ZERO;
            self.kept = first.filter(|first| first + packs_for(states) * STAGES.len() * pieces <= MOST_KEPT_STAGES);
            for pack in points.packs(states) {
                errors += match self.kept.filter(|_| M::KEEPS_STAGES) {
                    Some(place) => {
                        self.kept = Some(place + STAGES.len() * pieces);
                        self.solve::<S, true>(simd, step, (pieces, place), pack)
                    }
                    None => self.solve::<S, false>(simd, step, (pieces, 0), pack),
                };
            }
            let mut worst = 0.0;
            for error in errors.0 {
                worst = if error <= worst { worst } else { error };
            }
            let is_done = worst <= 1.0 && errors.sum().is_finite() || pieces == most;
            if is_done && pieces == 1 {
                return (1, 1);
            }
            // The summed squares fall with the fifth power of the number of pieces.
            let wanted = (pieces as f64 * worst.powf(0.2).min(MOST_REFINEMENT)).ceil() as usize;
            if is_done {
                return (pieces, wanted.clamp((LEAST_KEPT_SHARE * pieces as f64) as usize, pieces));
            }
            pieces = wanted.clamp(pieces + 1, most);
        }
    }

    /// Gives the summed squares of the gap between the two middle stages, which bounds the error, over its tolerance.
    /// A generation is exact. If `TAPED`, the stages are kept from the `first` place on.
    #[inline(always)]
    pub fn solve<S: Simd, const TAPED: bool>(
        &mut self,
        simd: S,
        step: &Step,
        (pieces, first): (usize, usize),
        values: &mut [Pack],
    ) -> Pack {
        let (states, length, mut errors) = (values.len(), step.length / pieces as f64, Pack::ZERO);
        if TAPED && self.tape.len() < first + STAGES.len() * pieces {
            self.tape.resize(first + STAGES.len() * pieces, self.model.blank_stage());
        }
        if self.series.calendar.discrete {
            values.iter().zip(&self.members).for_each(|(value, state)| self.point[1 + state] = *value);
            self.evaluate::<S, TAPED>(simd, (step, step.time - step.length), states, (0, first));
            values.iter_mut().zip(&self.rates).for_each(|(value, rate)| *value += *rate);
            return errors;
        }
        for piece in 0..pieces {
            for (stage, &(part, _)) in STAGES.iter().enumerate() {
                let left = (step.length - (piece as f64 + part) * length).max(INSIDE * length);
                let time = step.time - left.min(step.length - INSIDE * length);
                for (k, state) in self.members[..states].iter().enumerate() {
                    let mut value = values[k];
                    if stage > 0 {
                        value.add_product(simd, &self.rates[(stage - 1) * states + k], &Pack::splat(part * length));
                    }
                    self.point[1 + state] = value;
                }
                self.evaluate::<S, TAPED>(simd, (step, time), states, (stage, first + STAGES.len() * piece + stage));
            }
            let rates = &self.rates[..STAGES.len() * states];
            for k in 0..states {
                let (second, third) = (rates[states + k], rates[2 * states + k]);
                values[k] += (rates[k] + (second + third) * 2.0 + rates[3 * states + k]) * (length / 6.0);
                if !TAPED || M::KEEPS_STAGES {
                    let error = (third - second) * (length * self.strictness[k]);
                    errors += error * error;
                }
            }
        }
        errors
    }

    /// After a taped solution, turns derivatives by its end into those by its start, and adds to those by the weights.
    #[inline(always)]
    pub fn pull_back<S: Simd>(
        &mut self,
        simd: S,
        step: &Step,
        (pieces, first): (usize, usize),
        by_value: &mut [Pack],
        by_weight: &mut [Pack],
    ) {
        let (states, length) = (by_value.len(), step.length / pieces as f64);
        let stages = if self.series.calendar.discrete { &GENERATION[..] } else { &STAGES };
        for piece in (0..pieces).rev() {
            self.rates[..states].copy_from_slice(by_value);
            for (stage, &(_, weight)) in stages.iter().enumerate().rev() {
                for (k, state) in self.members[..states].iter().enumerate() {
                    self.rates[states + k] = self.rates[k] * (weight * length);
                    if let Some((part, _)) = stages.get(stage + 1) {
                        self.rates[states + k] += self.by_point[1 + state] * (part * length);
                    }
                }
                self.pull_back_stage(simd, states, first + STAGES.len() * piece + stage, by_weight);
                by_value.iter_mut().zip(&self.members).for_each(|(own, state)| *own += self.by_point[1 + state]);
            }
        }
    }
}
