//! The No-U-Turn sampler, for any posterior with a gradient.
//!
//! The metric is dense within blocks of coordinates. It starts as the posterior suggests, and in
//! warm-up moves to the geometric mean of the draws' covariance and the inverse of their gradients'.
//! For a normal posterior that is exact as soon as the draws outnumber a block's coordinates.
//! The centre, which the sampler needs in many dimensions, is learnt with it.

use crate::numerics::eigen::symmetric_eigen;
use crate::numerics::nuts::{transitions, StepSize, Transition, MOST_DOUBLINGS};
use crate::numerics::random::Seed;
use crate::numerics::workers::{Monitor, Workers};
use crate::{Error, Result};
use nalgebra::{DMatrix, DVector, DVectorView, DVectorViewMut};
use serde::{Deserialize, Serialize};

/// The shares of the warm-up at which its windows end. The last tunes only the step size.
const WINDOWS: [f64; 5] = [0.07, 0.2, 0.45, 0.8, 1.0];
/// A chain can be saved after each batch of this many draws.
const BATCH: usize = 100;
/// A start may have a log density this far below the guess's, plus one for each dimension: a typical draw loses half
/// that.
const START_SLACK: f64 = 5.0;
/// A start that is less probable is drawn again at half the distance. After this many times it is at the guess.
const MOST_HALVINGS: i32 = 40;
/// Warm-up replaces this, so it is used only by a chain that has none.
const FIRST_STEP_SIZE: f64 = 0.1;
/// A window needs this many draws before their scatter says anything about the metric.
const FEWEST_TO_ADAPT: usize = 3;
/// The old metric counts as this many draws, which keeps it in the directions that a window's draws miss.
const PRIOR_DRAWS: f64 = 3.0;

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
    /// The chain is at `centre + roots * whitened`. Only warm-up may change the centre, the roots or the step size.
    whitened: Vec<f64>,
    centre: Vec<f64>,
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

/// `posterior` is asked afresh for every batch of a chain, by the chain's number.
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
            Some(batch) => (BATCH.min(settings.draws - batch * BATCH), StepSize::Fixed(chain.step_size)),
        };
        let (seed, adapts) = (seed.child(index).child(1 + step), step + 1 < WINDOWS.len());
        chain.advance(&mut posterior(index), (count, step_size, adapts), seed, &workers.monitor)
    };
    let steps = WINDOWS.len() + settings.draws.div_ceil(BATCH);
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
        let mut whitened = Vec::new();
        for halvings in 0..MOST_HALVINGS {
            whitened = centre.iter().map(|_| stream.normal() * 0.5f64.powi(halvings)).collect();
            unwhiten(&roots, &centre, &whitened, &mut position);
            if posterior.log_density(&position, &mut gradient) > Some(best - START_SLACK - centre.len() as f64) {
                break;
            }
        }
        let (reports, diverged, cut_short) = Default::default();
        Ok(Self {
            whitened,
            centre,
            roots,
            step_size: FIRST_STEP_SIZE,
            reports,
            diverged,
            cut_short,
            evaluations: 0,
            failures: 0,
        })
    }

    fn advance(
        &mut self,
        posterior: &mut impl Posterior,
        (count, step_size, adapts): (usize, StepSize, bool),
        seed: Seed,
        monitor: &Monitor,
    ) -> Result<()> {
        let (mut position, mut slope) = (self.centre.clone(), self.centre.clone());
        let mut density = |whitened: &[f64], gradient: &mut [f64]| {
            unwhiten(&self.roots, &self.centre, whitened, &mut position);
            let value = posterior.log_density(&position, &mut slope);
            self.evaluations += 1;
            self.failures += usize::from(value.is_none());
            for (root, at) in blocks(&self.roots) {
                DVectorViewMut::from(&mut gradient[at.clone()]).gemv_tr(1.0, root, &DVectorView::from(&slope[at]), 0.0);
            }
            value
        };
        let found = transitions(&mut density, &self.whitened, count, step_size, seed, monitor)?;
        let mut gradients = vec![self.centre.clone(); if adapts { count } else { 0 }];
        for (gradient, transition) in gradients.iter_mut().zip(&found) {
            monitor.check()?;
            density(&transition.position, gradient);
        }
        for transition in &found {
            self.whitened.copy_from_slice(&transition.position);
            if let StepSize::Fixed(_) = step_size {
                unwhiten(&self.roots, &self.centre, &self.whitened, &mut position);
                self.reports.push(posterior.report(&position));
                self.diverged.push(transition.diverged);
                self.cut_short.push(transition.leapfrogs + 1 >= 1 << MOST_DOUBLINGS);
            } else {
                self.step_size = transition.step_size;
            }
        }
        if adapts && count >= FEWEST_TO_ADAPT {
            self.adapt(&found, &gradients);
        }
        Ok(())
    }

    /// Moves the centre and the roots to suit a window of draws, and leaves the chain where it is.
    fn adapt(&mut self, found: &[Transition], gradients: &[Vec<f64>]) {
        let places: Vec<_> = blocks(&self.roots).map(|(_, at)| at).collect();
        for (root, at) in self.roots.iter_mut().zip(places) {
            let draws = DMatrix::from_fn(at.len(), found.len(), |k, draw| found[draw].position[at.start + k]);
            let slopes = DMatrix::from_fn(at.len(), found.len(), |k, draw| gradients[draw][at.start + k]);
            let (mean, mean_slope) = (draws.column_mean(), slopes.column_mean());
            let Some(change) = geometric_mean_root(scatter(draws), scatter(slopes)) else { continue };
            // The gradients say how far the draws' mean is from the true one: exactly, for a normal posterior.
            let shift = mean + &change * change.tr_mul(&mean_slope);
            let from_centre = DVectorView::from(&self.whitened[at.clone()]) - &shift;
            let Some(whitened) = change.clone().lu().solve(&from_centre) else { continue };
            self.whitened[at.clone()].copy_from_slice(whitened.as_slice());
            DVectorViewMut::from(&mut self.centre[at]).gemv(1.0, root, &shift, 1.0);
            *root *= change;
        }
    }
}

/// The sums of squares and products about the mean, regularised by the identity.
fn scatter(mut columns: DMatrix<f64>) -> DMatrix<f64> {
    let mean: DVector<f64> = columns.column_mean();
    columns.column_iter_mut().for_each(|mut column| column -= &mean);
    &columns * columns.transpose() + PRIOR_DRAWS * DMatrix::identity(mean.len(), mean.len())
}

/// A root of the `S` for which `S slopes S = draws`.
fn geometric_mean_root(draws: DMatrix<f64>, slopes: DMatrix<f64>) -> Option<DMatrix<f64>> {
    let lower = slopes.cholesky()?.unpack();
    let mut middle = symmetric_eigen(lower.transpose() * draws * &lower)?;
    for (mut vector, value) in middle.eigenvectors.column_iter_mut().zip(&middle.eigenvalues) {
        vector *= value.powf(0.25);
    }
    lower.tr_solve_lower_triangular(&middle.eigenvectors).filter(|root| root.iter().all(|cell| cell.is_finite()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::nuts::FEWEST_TO_SPLIT;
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

    /// A standard normal `v`, and a second coordinate whose sd is `exp(v)`.
    struct Funnel;

    impl Posterior for Funnel {
        fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>) {
            (vec![1.0; 2], vec![DMatrix::identity(2, 2)])
        }

        fn log_density(&mut self, at: &[f64], gradient: &mut [f64]) -> Option<f64> {
            let z = at[1] * (-at[0]).exp();
            gradient.copy_from_slice(&[z * z - at[0] - 1.0, -z * (-at[0]).exp()]);
            Some(-0.5 * (at[0] * at[0] + z * z) - at[0])
        }

        fn report(&mut self, at: &[f64]) -> Vec<f64> {
            vec![at[0]]
        }
    }

    #[test]
    fn reaches_the_neck_of_a_funnel_without_diverging() {
        let settings = Settings { chains: 4, warmup: 400, draws: 10_000, target_acceptance: 0.8 };
        let chains = sample(|_| Funnel, settings, Seed(1), &Workers::new(1, Default::default()).unwrap()).unwrap();
        let draws: Vec<f64> = chains.iter().flat_map(|chain| &chain.reports).map(|report| report[0]).collect();
        let in_neck = mean(&draws.iter().map(|v| f64::from(*v < -1.645)).collect::<Vec<_>>());
        assert!((in_neck - 0.05).abs() < 0.012 && (variance(&draws) - 1.0).abs() < 0.1, "{in_neck}");
        assert!(chains.iter().all(|chain| !chain.diverged.contains(&true)));
    }

    /// Independent normals of mean 3 and sd 1, enough of them for the Hamiltonian to be split.
    struct Ball;

    impl Posterior for Ball {
        fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>) {
            (vec![0.0; FEWEST_TO_SPLIT], vec![DMatrix::identity(FEWEST_TO_SPLIT, FEWEST_TO_SPLIT)])
        }

        fn log_density(&mut self, at: &[f64], gradient: &mut [f64]) -> Option<f64> {
            gradient.iter_mut().zip(at).for_each(|(slope, x)| *slope = 3.0 - x);
            Some(-0.5 * gradient.iter().map(|slope| slope * slope).sum::<f64>())
        }

        fn report(&mut self, at: &[f64]) -> Vec<f64> {
            at.to_vec()
        }
    }

    /// A kernel that depended on where its batch began would not.
    #[test]
    fn batches_of_one_draw_keep_the_posterior() {
        let (monitor, mut chain) = (Monitor::default(), Chain::new(&mut Ball, Seed(1)).unwrap());
        for window in 0..4 {
            chain.advance(&mut Ball, (200, StepSize::Tuned(0.8), true), Seed(2).child(window), &monitor).unwrap();
        }
        let before = chain.evaluations;
        for batch in 0..3000 {
            chain.advance(&mut Ball, (1, StepSize::Fixed(1.2), false), Seed(3).child(batch), &monitor).unwrap();
        }
        let draws = chain.reports.concat();
        assert!((mean(&draws) - 3.0).abs() < 0.02 && (variance(&draws) - 1.0).abs() < 0.03, "{}", variance(&draws));
        // About the right centre no step has an error, so none is divided.
        assert!(chain.evaluations - before < 3000 * 6, "{}", chain.evaluations - before);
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
