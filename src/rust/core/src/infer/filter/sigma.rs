//! Carrying a normal distribution of the states through one step of the model.
//!
//! The model is solved from the mean, and from a point on either side of it along each column of the covariance's
//! root. Central differences of where those *sigma points* end give the new mean to second order, and the new
//! covariance (the divided-difference filter of Nørgaard, Poulsen and Ravn).

use crate::data::{Series, Step};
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
/// The classical Runge-Kutta rule: how far through a piece each stage is, and its weight.
pub const STAGES: [(f64, f64); 4] = [(0.0, 1.0 / 6.0), (0.5, 1.0 / 3.0), (0.5, 1.0 / 3.0), (1.0, 1.0 / 6.0)];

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
        self.0.fill(Pack::ZERO);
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

/// Solves the model over a step, for one pack of points.
pub struct Solver<'a, M: PackedModel> {
    series: &'a Series,
    pub model: M,
    /// Each stage of each piece, after a solution that was `TAPED`.
    pub tape: Vec<M::Stage>,
    /// For each state, the reciprocal of the bound on its error.
    pub strictness: Vec<f64>,
    point: Vec<Pack>,
    /// By stage, then state.
    rates: Vec<Pack>,
}

impl<'a, M: PackedModel> Solver<'a, M> {
    pub fn new(model: M, series: &'a Series) -> Self {
        let (point, rates) = (vec![Pack::ZERO; series.inputs()], vec![Pack::ZERO; STAGES.len() * series.states()]);
        Self { series, tape: vec![model.blank_stage()], model, strictness: vec![0.0; series.states()], point, rates }
    }

    /// Moves all `points` from the `mean` and `root` to the end of the step, in as many pieces as it takes to keep
    /// each state's error under its bound, or in the `most`. It gives that number.
    #[inline(always)]
    pub fn carry<S: Simd>(
        &mut self,
        simd: S,
        step: &Step,
        (mean, root): (&[f64], &[f64]),
        most: usize,
        points: &mut Points,
    ) -> usize {
        let (states, mut pieces) = (mean.len(), 1);
        loop {
            points.place(states, mean, root);
            let mut errors = Pack::ZERO;
            for pack in points.0.chunks_exact_mut(states) {
                errors += self.solve::<S, false>(simd, step, pieces, pack);
            }
            let mut worst = 0.0;
            for error in errors.0 {
                worst = if error <= worst { worst } else { error };
            }
            if worst <= 1.0 && errors.sum().is_finite() || pieces == most {
                return pieces;
            }
            // The summed squares fall with the fifth power of the number of pieces.
            let wanted = (pieces as f64 * worst.powf(0.2).min(MOST_REFINEMENT)).ceil() as usize;
            pieces = wanted.clamp(pieces + 1, most);
        }
    }

    /// Gives the summed squares of the gap between the two middle stages, which bounds the error, over its tolerance.
    /// A generation is exact, and has no pass back.
    #[inline(always)]
    pub fn solve<S: Simd, const TAPED: bool>(
        &mut self,
        simd: S,
        step: &Step,
        pieces: usize,
        values: &mut [Pack],
    ) -> Pack {
        let (states, length, mut errors) = (values.len(), step.length / pieces as f64, Pack::ZERO);
        if TAPED && self.tape.len() < STAGES.len() * pieces {
            self.tape.resize(STAGES.len() * pieces, self.model.blank_stage());
        }
        let covariates = &self.series.replicates[step.replicate].covariates;
        let (point, rates) =
            (&mut self.point[..1 + states + covariates.len()], &mut self.rates[..STAGES.len() * states]);
        if self.series.calendar.discrete {
            let time = step.time - step.length;
            point[0] = Pack::splat(time);
            point[1..=states].copy_from_slice(values);
            point[1 + states..]
                .iter_mut()
                .zip(covariates)
                .for_each(|(own, known)| *own = Pack::splat(known.at(time).0));
            self.model.evaluate::<S, false>(simd, point, &mut self.tape[0], &mut rates[..states]);
            values.iter_mut().zip(&*rates).for_each(|(value, rate)| *value += *rate);
            return errors;
        }
        for piece in 0..pieces {
            for (stage, &(part, _)) in STAGES.iter().enumerate() {
                let left = (step.length - (piece as f64 + part) * length).max(INSIDE * length);
                let time = step.time - left.min(step.length - INSIDE * length);
                point[0] = Pack::splat(time);
                for (k, covariate) in covariates.iter().enumerate() {
                    point[1 + states + k] = Pack::splat(covariate.at(time).0);
                }
                for k in 0..states {
                    let mut value = values[k];
                    if stage > 0 {
                        value.add_product(simd, &rates[(stage - 1) * states + k], &Pack::splat(part * length));
                    }
                    point[1 + k] = value;
                }
                let taped = &mut self.tape[if TAPED { STAGES.len() * piece + stage } else { 0 }];
                self.model.evaluate::<S, TAPED>(simd, point, taped, &mut rates[stage * states..][..states]);
            }
            for k in 0..states {
                let (second, third) = (rates[states + k], rates[2 * states + k]);
                values[k] += (rates[k] + (second + third) * 2.0 + rates[3 * states + k]) * (length / 6.0);
                if !TAPED {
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
        pieces: usize,
        by_value: &mut [Pack],
        by_weight: &mut [Pack],
    ) {
        let (states, length) = (by_value.len(), step.length / pieces as f64);
        let (by_end, by_rate) = self.rates[..2 * states].split_at_mut(states);
        for piece in (0..pieces).rev() {
            by_end.copy_from_slice(by_value);
            for (stage, &(_, weight)) in STAGES.iter().enumerate().rev() {
                for k in 0..states {
                    by_rate[k] = by_end[k] * (weight * length);
                    if let Some((part, _)) = STAGES.get(stage + 1) {
                        by_rate[k] += self.point[1 + k] * (part * length);
                    }
                }
                let taped = &self.tape[STAGES.len() * piece + stage];
                self.model.pull_back(simd, taped, by_rate, &mut self.point, by_weight);
                for k in 0..states {
                    by_value[k] += self.point[1 + k];
                }
            }
        }
    }
}
