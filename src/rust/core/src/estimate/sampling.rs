//! The No-U-Turn sampler, for any posterior with a gradient.
//!
//! The metric is dense within blocks of coordinates. It starts as the posterior suggests, and in
//! warm-up moves to the geometric mean of the draws' covariance and the inverse of their gradients'.
//! For a normal posterior that is exact as soon as the draws outnumber a block's coordinates.

use crate::numerics::nuts::{transitions, StepSize, MOST_DOUBLINGS};
use crate::numerics::random::Seed;
use crate::numerics::workers::{Monitor, Workers};
use crate::{Error, Result};
use nalgebra::{DMatrix, DVector, DVectorView, DVectorViewMut};
use serde::{Deserialize, Serialize};

/// The shares of the warm-up at which its windows end. The last tunes only the step size.
const WINDOWS: [f64; 5] = [0.07, 0.2, 0.45, 0.8, 1.0];
/// A chain can be saved after each stretch of this many draws.
const STRETCH: usize = 100;

pub trait Posterior {
    /// A place of high density, and for each block of coordinates in turn a root `R` of its rough covariance `R R'`.
    fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>);

    /// `None` where it is undefined, which rejects the proposal.
    fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Option<f64>;

    /// What is kept of a draw.
    fn report(&mut self, position: &[f64]) -> Vec<f64>;
}

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub chains: usize,
    pub warmup: usize,
    pub draws: usize,
    pub target_acceptance: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Chain {
    position: Vec<f64>,
    roots: Vec<DMatrix<f64>>,
    step_size: f64,
    /// These three are by draw after warm-up.
    pub reports: Vec<Vec<f64>>,
    pub diverged: Vec<bool>,
    pub cut_short: Vec<bool>,
    /// Evaluations of the density in all, and those at which it was undefined.
    pub evaluations: usize,
    pub failures: usize,
}

/// `out = base + roots * whitened`, block by block.
pub fn unwhiten(roots: &[DMatrix<f64>], base: &[f64], whitened: &[f64], out: &mut [f64]) {
    out.copy_from_slice(base);
    for (root, at) in blocks(roots) {
        let (mut out, whitened) = (DVectorViewMut::from(&mut out[at.clone()]), DVectorView::from(&whitened[at]));
        out.gemv(1.0, root, &whitened, 1.0);
    }
}

fn blocks(roots: &[DMatrix<f64>]) -> impl Iterator<Item = (&DMatrix<f64>, std::ops::Range<usize>)> {
    roots.iter().scan(0, |end, root| {
        *end += root.nrows();
        Some((root, *end - root.nrows()..*end))
    })
}

/// `posterior` is asked afresh for every stretch of a chain, by the chain's number.
pub fn sample<P: Posterior>(
    posterior: impl Fn(usize) -> P + Sync,
    settings: Settings,
    seed: Seed,
    workers: &Workers,
) -> Result<Vec<Chain>> {
    let ends = WINDOWS.map(|share| (share * settings.warmup as f64).round() as usize);
    let advance = |index: usize, step: usize, chain: &mut Chain| {
        let (count, step_size) = match step.checked_sub(WINDOWS.len()) {
            None => {
                let count = ends[step] - if step == 0 { 0 } else { ends[step - 1] };
                (count, StepSize::Tuned(settings.target_acceptance))
            }
            Some(stretch) => (STRETCH.min(settings.draws - stretch * STRETCH), StepSize::Fixed(chain.step_size)),
        };
        let (seed, learns) = (seed.child(index).child(1 + step), step + 1 < WINDOWS.len());
        chain.advance(&mut posterior(index), (count, step_size, learns), seed, &workers.monitor)
    };
    let steps = WINDOWS.len() + settings.draws.div_ceil(STRETCH);
    let begin = |index: usize| Chain::new(&mut posterior(index), seed.child(index).child(0));
    workers.resumable("Sampling", (settings.chains, steps), begin, advance)
}

impl Chain {
    /// Starts at a draw from the guess, or nearer to its centre if that is far less probable than it should be.
    fn new(posterior: &mut impl Posterior, seed: Seed) -> Result<Self> {
        let (centre, roots) = posterior.guess();
        let (mut position, mut gradient, mut stream) = (centre.clone(), centre.clone(), seed.stream());
        let best = posterior.log_density(&centre, &mut gradient).filter(|value| value.is_finite());
        let best = best.ok_or_else(|| Error::failed("The posterior is undefined where the chains should start."))?;
        for halvings in 0..40 {
            let shift: Vec<f64> = centre.iter().map(|_| stream.normal() * 0.5f64.powi(halvings)).collect();
            unwhiten(&roots, &centre, &shift, &mut position);
            if posterior.log_density(&position, &mut gradient) > Some(best - 5.0 - centre.len() as f64) {
                break;
            }
        }
        let (reports, diverged, cut_short) = Default::default();
        Ok(Self { position, roots, step_size: 0.1, reports, diverged, cut_short, evaluations: 0, failures: 0 })
    }

    fn advance(
        &mut self,
        posterior: &mut impl Posterior,
        (count, step_size, learns): (usize, StepSize, bool),
        seed: Seed,
        monitor: &Monitor,
    ) -> Result<()> {
        let base = self.position.clone();
        let (mut position, mut slope) = (base.clone(), base.clone());
        let mut density = |whitened: &[f64], gradient: &mut [f64]| {
            unwhiten(&self.roots, &base, whitened, &mut position);
            let value = posterior.log_density(&position, &mut slope);
            self.evaluations += 1;
            self.failures += usize::from(value.is_none());
            for (root, at) in blocks(&self.roots) {
                DVectorViewMut::from(&mut gradient[at.clone()]).gemv_tr(1.0, root, &DVectorView::from(&slope[at]), 0.0);
            }
            value
        };
        let found = transitions(&mut density, &vec![0.0; base.len()], count, step_size, seed, monitor)?;
        let mut gradients = vec![base.clone(); if learns { count } else { 0 }];
        for (gradient, transition) in gradients.iter_mut().zip(&found) {
            monitor.check()?;
            density(&transition.position, gradient);
        }
        for transition in &found {
            unwhiten(&self.roots, &base, &transition.position, &mut self.position);
            if let StepSize::Fixed(_) = step_size {
                self.reports.push(posterior.report(&self.position));
                self.diverged.push(transition.diverged);
                self.cut_short.push(transition.leapfrogs + 1 >= 1 << MOST_DOUBLINGS);
            } else {
                self.step_size = transition.step_size;
            }
        }
        if learns && count > 2 {
            let better = |(root, at): (&DMatrix<f64>, std::ops::Range<usize>)| {
                let draws = DMatrix::from_fn(at.len(), count, |k, draw| found[draw].position[at.start + k]);
                let slopes = DMatrix::from_fn(at.len(), count, |k, draw| gradients[draw][at.start + k]);
                balanced_root(scatter(draws), scatter(slopes)).map_or_else(|| root.clone(), |change| root * change)
            };
            self.roots = blocks(&self.roots).map(better).collect();
        }
        Ok(())
    }
}

/// About the mean, with a few draws' worth of the identity for the directions that they miss.
fn scatter(mut columns: DMatrix<f64>) -> DMatrix<f64> {
    let mean: DVector<f64> = columns.column_mean();
    columns.column_iter_mut().for_each(|mut column| column -= &mean);
    &columns * columns.transpose() + 3.0 * DMatrix::identity(mean.len(), mean.len())
}

/// A root of the `S` for which `S slopes S = draws`.
fn balanced_root(draws: DMatrix<f64>, slopes: DMatrix<f64>) -> Option<DMatrix<f64>> {
    let lower = slopes.cholesky()?.unpack();
    let mut middle = (lower.transpose() * draws * &lower).try_symmetric_eigen(1e-12, 100_000)?;
    for (mut vector, value) in middle.eigenvectors.column_iter_mut().zip(&middle.eigenvalues) {
        vector *= value.powf(0.25);
    }
    lower.tr_solve_lower_triangular(&middle.eigenvectors).filter(|root| root.iter().all(|cell| cell.is_finite()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::stats::{mean, variance};

    /// A standard normal, and a second coordinate that is 100 times the first plus a standard normal.
    struct Ridge;

    impl Posterior for Ridge {
        fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>) {
            (vec![0.0; 2], vec![DMatrix::identity(2, 2)])
        }

        fn log_density(&mut self, at: &[f64], gradient: &mut [f64]) -> Option<f64> {
            let gap = at[1] - 100.0 * at[0];
            gradient.copy_from_slice(&[100.0 * gap - at[0], -gap]);
            Some(-0.5 * (at[0] * at[0] + gap * gap))
        }

        fn report(&mut self, at: &[f64]) -> Vec<f64> {
            vec![at[0], at[1] - 100.0 * at[0]]
        }
    }

    #[test]
    fn learns_a_narrow_ridge_and_draws_from_it() {
        let settings = Settings { chains: 2, warmup: 300, draws: 2050, target_acceptance: 0.8 };
        let chains = sample(|_| Ridge, settings, Seed(1), &Workers::new(2, Default::default()).unwrap()).unwrap();
        for k in 0..2 {
            let draws: Vec<f64> = chains.iter().flat_map(|chain| &chain.reports).map(|report| report[k]).collect();
            assert_eq!(draws.len(), 4100);
            assert!(mean(&draws).abs() < 0.07 && (variance(&draws) - 1.0).abs() < 0.1);
        }
        assert!(chains[0].evaluations < 30_000 && !chains[0].diverged.contains(&true));
    }
}
