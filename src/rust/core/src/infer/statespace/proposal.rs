//! A proposal: a short run of a sampler whose likelihood is the surrogate.
//!
//! That run is reversible, so the Metropolis-Hastings ratio is just the change in the surrogate's error. To *damp*
//! it, a noisy copy of the present values is drawn and treated as further data, which leaves the ratio as it is.

use super::posterior::{Posterior, Unknowns};
use super::prior::SpikeAndSlab;
use super::selection::{self, Candidates, Stopping};
use super::surrogate::Surrogate;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::random::Stream;
use std::ops::Range;

/// Selection costs the cube of the columns. Beyond this many that are always present, it takes one state at a time.
const MOST_SELECTED_TOGETHER: usize = 250;
/// A proposal of terms then has this many rounds in each of some states: so many for each round that is asked for.
const BLOCK_ROUNDS: f64 = 2.0;
const BLOCKS_PER_ROUND: f64 = 5.0;

/// The surrogate with its damping, as seen from the values that the proposal has reached.
pub struct Damped<'a> {
    pub surrogate: &'a Surrogate,
    /// The noisy copy has this many times the information of the data.
    pub damping: f64,
    /// Of the log likelihood, by place.
    slopes: Vec<f64>,
}

impl<'a> Damped<'a> {
    /// Without damping.
    pub fn new(surrogate: &'a Surrogate, from: &[(usize, f64)]) -> Self {
        let mut slopes = surrogate.slope.clone();
        for &(column, value) in from {
            add_scaled(&mut slopes, -value, surrogate.curvature.column(surrogate.place(column)));
        }
        Self { surrogate, damping: 0.0, slopes }
    }

    /// Only the `candidates` may move after this.
    fn damp(&mut self, candidates: &[Candidates], stride: f64, stream: &mut Stream) {
        self.damping = 1.0 / stride - 1.0;
        if self.damping > 0.0 {
            let (root, shocks) = (&self.surrogate.root, stream.normals(self.slopes.len()));
            for place in candidates.iter().flat_map(|own| &own.columns).map(|column| self.surrogate.place(*column)) {
                self.slopes[place] += self.damping.sqrt() * dot(&shocks[..=place], root.column(place));
            }
        }
    }

    pub fn slope(&self, column: usize) -> f64 {
        self.slopes[self.surrogate.place(column)]
    }

    pub fn shift(&mut self, column: usize, change: f64) {
        let (place, Surrogate { curvature, ridge, .. }) = (self.surrogate.place(column), self.surrogate);
        add_scaled(&mut self.slopes, -(1.0 + self.damping) * change, curvature.column(place));
        self.slopes[place] -= self.damping * change * ridge[place];
    }

    /// The slope and the curvature of the log likelihood by a factor on these `columns`.
    pub fn along(&self, columns: &[usize], values: &[f64]) -> (f64, f64) {
        let surrogate = self.surrogate;
        let bent = |k: &usize| {
            let (place, cells) = (surrogate.place(*k), surrogate.curvature.column(surrogate.place(*k)));
            let shared: f64 = columns.iter().map(|j| cells[surrogate.place(*j)] * values[*j]).sum();
            values[*k] * ((1.0 + self.damping) * shared + self.damping * surrogate.ridge[place] * values[*k])
        };
        (columns.iter().map(|k| values[*k] * self.slope(*k)).sum(), columns.iter().map(bent).sum())
    }
}

pub struct Proposer<'a> {
    posterior: &'a Posterior<'a>,
    effort: Stopping,
    work: Matrix,
}

impl<'a> Proposer<'a> {
    pub fn new(posterior: &'a Posterior, effort: Stopping) -> Self {
        Self { posterior, effort, work: Matrix::default() }
    }

    /// Changes the unknowns, whose coordinates are `from`. `None` if rounding defeats it.
    pub fn propose_whole(
        &mut self,
        surrogate: &Surrogate,
        (old, from): (&Unknowns, &[(usize, f64)]),
        stride: f64,
        stream: &mut Stream,
    ) -> Option<Unknowns> {
        let candidates: Vec<_> = self.blocks(stream).into_iter().map(|own| self.candidates(own, old, stream)).collect();
        let mut unknowns = old.clone();
        let mut damped = Damped::new(surrogate, from);
        damped.damp(&candidates, stride, stream);
        let levels = self.posterior.prior.governed.iter().collect();
        self.redraw(&candidates, levels, &mut damped, &mut unknowns, stream).map(|()| unknowns)
    }

    /// The columns that are selected together, in a random order.
    fn blocks(&self, stream: &mut Stream) -> Vec<Range<usize>> {
        let (prior, columns) = (&self.posterior.prior, self.posterior.columns());
        if prior.always_present() <= MOST_SELECTED_TOGETHER {
            return std::iter::once(0..columns).collect();
        }
        let of_states = (0..self.posterior.states()).map(|state| prior.span(state));
        let mut blocks: Vec<_> = of_states.chain(std::iter::once(prior.coefficients.len()..columns)).collect();
        stream.shuffle(&mut blocks);
        blocks
    }

    fn candidates(&self, columns: Range<usize>, unknowns: &Unknowns, stream: &mut Stream) -> Candidates {
        Candidates::among(&self.posterior.prior, columns, &unknowns.hyper, self.effort, stream)
    }

    /// Samples each set of `candidates` in turn, and these `levels` of the prior, under the surrogate.
    pub fn redraw(
        &mut self,
        candidates: &[Candidates],
        mut levels: Vec<&(usize, Vec<usize>)>,
        damped: &mut Damped,
        unknowns: &mut Unknowns,
        stream: &mut Stream,
    ) -> Option<()> {
        // Reversible parts in a random order make a reversible whole.
        stream.shuffle(&mut levels);
        let (before, after) = levels.split_at(stream.below(levels.len() + 1));
        before.iter().for_each(|level| rescale(&self.posterior.prior, level, damped, unknowns, stream));
        for own in candidates {
            selection::update(
                self.posterior,
                own,
                damped,
                unknowns,
                (self.effort.rounds, true),
                &mut self.work,
                stream,
            )?;
        }
        after.iter().for_each(|level| rescale(&self.posterior.prior, level, damped, unknowns, stream));
        Some(())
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
        let (mut blocks, mut new, mut from) = (self.blocks(stream), old.clone(), from.to_vec());
        let rounds = if blocks.len() > 1 {
            blocks.truncate((rounds * BLOCKS_PER_ROUND).ceil() as usize);
            BLOCK_ROUNDS
        } else {
            rounds
        };
        for block in blocks {
            new = self.change_terms(surrogate, (&new, &from), (block, rounds), stream)?;
            from = surrogate.coordinates(self.posterior, &new.snapshot());
        }
        Some(new)
    }

    fn change_terms(
        &mut self,
        surrogate: &Surrogate,
        (old, from): (&Unknowns, &[(usize, f64)]),
        (block, rounds): (Range<usize>, f64),
        stream: &mut Stream,
    ) -> Option<Unknowns> {
        let (prior, mut new) = (&self.posterior.prior, old.clone());
        let (own, mut undamped) = (&self.candidates(block, old, stream), Damped::new(surrogate, from));
        selection::update(self.posterior, own, &mut undamped, &mut new, (rounds, false), &mut self.work, stream)?;

        let stays = |k: &usize| old.hyper.present[*k] && new.hyper.present[*k] && prior.coefficients[*k].sign == 0.0;
        let coefficients = own.columns.iter().copied().filter(|k| *k < prior.coefficients.len());
        let (staying, mut changed): (Vec<usize>, Vec<usize>) = coefficients.partition(stays);
        changed.retain(|k| new.coefficients[*k] != old.coefficients[*k]);
        if changed.is_empty() {
            return Some(old.clone());
        }
        let curvature = |i: usize, j: usize| surrogate.curvature[(i, j)];
        let mut precision = Matrix::from_fn(staying.len(), staying.len(), |i, j| curvature(staying[i], staying[j]));
        staying.iter().enumerate().for_each(|(j, k)| precision[(j, j)] += prior.sd(&old.hyper.levels, *k).powi(-2));
        let pull =
            |i: &usize| changed.iter().map(|k| curvature(*i, *k) * (old.coefficients[*k] - new.coefficients[*k])).sum();
        let mut shifts: Vec<f64> = staying.iter().map(pull).collect();
        Cholesky::of(&precision)?.solve(&mut shifts);
        staying.iter().zip(shifts).for_each(|(k, shift)| new.coefficients[*k] = old.coefficients[*k] + shift);
        Some(new)
    }
}

/// Moves a level of the prior together with the slight coefficients under it. Where the data say little of those,
/// they would otherwise pin the level, and it them.
fn rescale(
    prior: &SpikeAndSlab,
    (level, governed): &(usize, Vec<usize>),
    damped: &mut Damped,
    Unknowns { coefficients: values, hyper, .. }: &mut Unknowns,
    stream: &mut Stream,
) {
    let (following, held): (Vec<usize>, Vec<usize>) =
        governed.iter().filter(|k| hyper.present[**k]).partition(|k| prior.coefficients[**k].is_slight());
    if !following.is_empty() {
        let held = held.into_iter().map(|k| (k, values[k]));
        let factor = prior.update_level(hyper, *level, held, damped.along(&following, values), stream).exp();
        for k in following {
            damped.shift(k, (factor - 1.0) * values[k]);
            values[k] *= factor;
        }
    }
}
