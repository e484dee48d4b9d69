//! A proposal: a short run of a sampler whose likelihood is the surrogate.
//!
//! That run is reversible, so the Metropolis-Hastings ratio is just the change in the surrogate's error. To *damp*
//! it, a noisy copy of the present values is drawn and treated as further data, which leaves the ratio as it is.

use super::posterior::{Posterior, Unknowns};
use super::selection::{self, Candidates};
use super::surrogate::{Quadratic, Surrogate};
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::random::Stream;

/// The rounds of tries in a whole proposal: enough to forget most of the terms that it began with.
const WHOLE_ROUNDS: f64 = 3.0;

/// The surrogate with its damping, as seen from the values that the proposal has reached.
pub struct Damped<'a> {
    pub surrogate: &'a Surrogate,
    /// The noisy copy has this many times the information of the data.
    pub damping: f64,
    /// Of the log likelihood, by block and place.
    slopes: Vec<Vec<f64>>,
}

impl<'a> Damped<'a> {
    /// Only the `candidates` may move.
    fn new(
        surrogate: &'a Surrogate,
        from: &[(usize, f64)],
        candidates: &[Candidates],
        stride: f64,
        stream: &mut Stream,
    ) -> Self {
        let damping = 1.0 / stride - 1.0;
        let mut slopes: Vec<Vec<f64>> = surrogate.blocks.iter().map(|block| block.slope.clone()).collect();
        for &(column, value) in from {
            let (block, place) = surrogate.places[column];
            add_scaled(&mut slopes[block], -value, surrogate.blocks[block].curvature.column(place));
        }
        for own in candidates.iter().filter(|_| damping > 0.0) {
            let root = &surrogate.blocks[own.block].root;
            let shocks = stream.normals(root.rows());
            for place in own.columns.iter().map(|column| surrogate.places[*column].1) {
                slopes[own.block][place] += damping.sqrt() * dot(&shocks[..=place], root.column(place));
            }
        }
        Self { surrogate, damping, slopes }
    }

    pub fn slope(&self, column: usize) -> f64 {
        let (block, place) = self.surrogate.places[column];
        self.slopes[block][place]
    }

    pub fn shift(&mut self, column: usize, change: f64) {
        let (block, place) = self.surrogate.places[column];
        let Quadratic { curvature, ridge, .. } = &self.surrogate.blocks[block];
        add_scaled(&mut self.slopes[block], -(1.0 + self.damping) * change, curvature.column(place));
        self.slopes[block][place] -= self.damping * change * ridge[place];
    }
}

pub struct Proposer<'a> {
    posterior: &'a Posterior<'a>,
    work: Matrix,
}

impl<'a> Proposer<'a> {
    pub fn new(posterior: &'a Posterior) -> Self {
        Self { posterior, work: Matrix::default() }
    }

    /// Changes the unknowns, whose coordinates are `from`. `None` if rounding defeats it.
    pub fn propose_whole(
        &mut self,
        surrogate: &Surrogate,
        (old, from): (&Unknowns, &[(usize, f64)]),
        stride: f64,
        stream: &mut Stream,
    ) -> Option<Unknowns> {
        let (candidates, mut unknowns) =
            (Candidates::choose(self.posterior, surrogate, &old.hyper, stream), old.clone());
        let mut damped = Damped::new(surrogate, from, &candidates, stride, stream);
        // Reversible parts in a random order make a reversible whole.
        let mut order: Vec<Option<&Candidates>> = candidates.iter().map(Some).chain([None]).collect();
        stream.shuffle(&mut order);
        for part in order {
            match part {
                Some(own) => selection::update(
                    self.posterior,
                    own,
                    &mut damped,
                    &mut unknowns,
                    (WHOLE_ROUNDS, true),
                    &mut self.work,
                    stream,
                )?,
                None => self.rescale(&mut damped, &mut unknowns, stream),
            }
        }
        Some(unknowns)
    }

    /// Changes which coefficients are present, in so many `rounds` of tries without damping. Those that stay only
    /// make up for those that come and go, so the dynamics change in few directions.
    pub fn propose_terms(
        &mut self,
        surrogate: &Surrogate,
        (old, from): (&Unknowns, &[(usize, f64)]),
        rounds: f64,
        stream: &mut Stream,
    ) -> Option<Unknowns> {
        let (prior, mut new) = (&self.posterior.prior, old.clone());
        let candidates = Candidates::choose(self.posterior, surrogate, &old.hyper, stream);
        let own = &candidates[stream.below(candidates.len())];
        let mut undamped = Damped::new(surrogate, from, &candidates, 1.0, stream);
        selection::update(self.posterior, own, &mut undamped, &mut new, (rounds, false), &mut self.work, stream)?;

        let stays = |k: &usize| old.hyper.present[*k] && new.hyper.present[*k] && prior.coefficients[*k].sign == 0.0;
        let coefficients = own.columns.iter().copied().filter(|k| *k < prior.coefficients.len());
        let (staying, mut changed): (Vec<usize>, Vec<usize>) = coefficients.partition(stays);
        changed.retain(|k| new.coefficients[*k] != old.coefficients[*k]);
        if changed.is_empty() {
            return Some(old.clone());
        }
        let curvature =
            |i: usize, j: usize| surrogate.blocks[own.block].curvature[(surrogate.places[i].1, surrogate.places[j].1)];
        let mut precision = Matrix::from_fn(staying.len(), staying.len(), |i, j| curvature(staying[i], staying[j]));
        staying.iter().enumerate().for_each(|(j, k)| precision[(j, j)] += prior.sd(&old.hyper.levels, *k).powi(-2));
        let pull =
            |i: &usize| changed.iter().map(|k| curvature(*i, *k) * (old.coefficients[*k] - new.coefficients[*k])).sum();
        let mut shifts: Vec<f64> = staying.iter().map(pull).collect();
        Cholesky::of(&precision)?.solve(&mut shifts);
        staying.iter().zip(shifts).for_each(|(k, shift)| new.coefficients[*k] = old.coefficients[*k] + shift);
        Some(new)
    }

    /// Moves each level of the prior together with the slight coefficients under it. Where the data say little of
    /// those, they would otherwise pin the level, and it them.
    fn rescale(&self, damped: &mut Damped, unknowns: &mut Unknowns, stream: &mut Stream) {
        let (prior, Unknowns { coefficients: values, hyper, .. }) = (&self.posterior.prior, unknowns);
        let mut order: Vec<&(usize, Vec<usize>)> = prior.governed.iter().collect();
        stream.shuffle(&mut order);
        for (level, governed) in order {
            let follows = |k: &usize| prior.coefficients[*k].is_slight();
            let (following, held): (Vec<usize>, Vec<usize>) =
                governed.iter().filter(|k| hyper.present[**k]).partition(|k| follows(k));
            if following.is_empty() {
                continue;
            }
            let along = |damped: &Damped| following.iter().map(|k| values[*k] * damped.slope(*k)).sum::<f64>();
            // Doubling the coefficients shows the curvature along them.
            let slope = along(damped);
            following.iter().for_each(|k| damped.shift(*k, values[*k]));
            let (curvature, held) = (slope - along(damped), held.into_iter().map(|k| (k, values[k])));
            let factor = prior.update_level(hyper, *level, held, (slope, curvature), stream).exp();
            for k in following {
                damped.shift(k, (factor - 2.0) * values[k]);
                values[k] *= factor;
            }
        }
    }
}
