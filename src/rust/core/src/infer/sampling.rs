//! The No-U-Turn sampler, for any posterior with a gradient.
//!
//! The metric is dense within blocks of coordinates. It starts as the posterior suggests, and in
//! warm-up moves to the geometric mean of the draws' covariance and the inverse of their gradients'.
//! For a normal posterior that is exact as soon as the draws outnumber a block's coordinates.
//! The centre, which the sampler needs in many dimensions, is learnt with it.

use super::sweeps::{sweep, Mover};
use crate::numerics::eigen::symmetric_eigen;
use crate::numerics::mixing::{Diagnoser, Mixing};
use crate::numerics::nuts::{transitions, StepSize, Transition, MOST_DOUBLINGS};
use crate::numerics::random::{Seed, Stream};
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
/// Chains have mixed at this R-hat, with this many effective draws for each of up to four. Beyond the other R-hat they
/// lie in different modes, which more draws would not mend.
const MIXED: (f64, f64) = (1.01, 100.0);
const HOPELESS_RHAT: f64 = 1.5;
/// A window tries some steps that are far too long, so this many divergences in it say nothing of the posterior.
const MOST_SMOOTH_DIVERGENCES: usize = 1;
/// Where blocks are swept: the sweeps after each draw, and for each draw of a window of warm-up after that window.
const SWEEPS: usize = 10;
const WARMUP_SWEEPS: usize = 5;

pub trait Posterior {
    /// A place of high density, and for each block of coordinates in turn a root `R` of its rough covariance `R R'`.
    fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>);

    /// `None` where it is undefined, which rejects the proposal.
    fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Option<f64>;

    /// How many of the last blocks are independent given the others, and worth [sweeping](super::sweeps). Only a
    /// posterior that has some needs the next three methods.
    fn separate_blocks(&self) -> usize {
        0
    }

    /// The log density of each of those, but for a constant; minus infinity where it is undefined.
    fn block_densities(&mut self, _position: &[f64], _densities: &mut [f64]) {}

    /// Proposes for each of those a new value of one `chosen` quantity, of which it has as many as coordinates. It
    /// gives the log of the ratio of the proposal's densities before and after.
    fn redraw(&mut self, _position: &mut [f64], chosen: &[usize], _stream: &mut Stream) -> Vec<f64> {
        vec![0.0; chosen.len()]
    }

    /// Any move that keeps the posterior, of what those blocks share.
    fn move_shared(&mut self, _position: &mut [f64], _stream: &mut Stream) {}

    /// What is kept of a draw.
    fn report(&mut self, position: &[f64]) -> Vec<f64>;
}

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub chains: usize,
    pub warmup: usize,
    pub draws: usize,
    /// Chains that have not mixed go on, by half as many draws at a time, up to this many.
    pub most_draws: usize,
    pub target_acceptance: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Chain {
    /// The chain is at `centre + roots * whitened`. Only warm-up may change the centre, the roots or the step size.
    whitened: Vec<f64>,
    centre: Vec<f64>,
    roots: Vec<DMatrix<f64>>,
    step_size: f64,
    /// Whether it pays to divide hard steps finely: the last window of warm-up was all but free of divergences, and
    /// such steps have been few since.
    is_smooth: bool,
    movers: Vec<Mover>,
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
    let advance = |index: usize, step: usize, chain: &mut Chain, wanted: usize| {
        let (count, step_size) = match ends.get(step) {
            Some(end) => {
                (end - if step == 0 { 0 } else { ends[step - 1] }, StepSize::Tuned(settings.target_acceptance))
            }
            None => (BATCH.min(wanted - chain.reports.len()), StepSize::Fixed(chain.step_size)),
        };
        let (seed, adapts) = (seed.child(index).child(1 + step), step + 1 < WINDOWS.len());
        chain.advance(&mut posterior(index), (count, step_size, adapts), seed, &workers.monitor)
    };
    let (mut wanted, mut steps) = (settings.draws, WINDOWS.len() + settings.draws.div_ceil(BATCH));
    let begin = |index: usize| Chain::new(&mut posterior(index), seed.child(index).child(0));
    let mut chains =
        workers.resumable("Sampling", (settings.chains, steps), begin, |k, step, own| advance(k, step, own, wanted))?;
    while wanted < settings.most_draws && should_go_on(&chains) {
        let more = settings.draws.div_ceil(2).min(settings.most_draws - wanted);
        let go_on = |k: usize, step: usize, own: &mut Chain| advance(k, steps + step, own, wanted + more);
        chains = workers.resumable(
            "Sampling on",
            (settings.chains, more.div_ceil(BATCH)),
            |k| Ok(chains[k].clone()),
            go_on,
        )?;
        (wanted, steps) = (wanted + more, steps + more.div_ceil(BATCH));
    }
    Ok(chains)
}

fn should_go_on(chains: &[Chain]) -> bool {
    let diagnoser = Diagnoser::new(chains.len(), chains[0].reports.len());
    let mixing = |k: usize| {
        diagnoser.diagnose(&chains.iter().flat_map(|own| &own.reports).map(|own| own[k]).collect::<Vec<f64>>())
    };
    let found: Vec<Mixing> = (0..chains[0].reports[0].len()).map(mixing).collect();
    let fewest = MIXED.1 * chains.len().min(4) as f64;
    found.iter().any(|own| own.rhat > MIXED.0 || own.ess_bulk < fewest)
        && !found.iter().any(|own| own.rhat > HOPELESS_RHAT)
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
        let separate = blocks(&roots).skip(roots.len() - posterior.separate_blocks());
        let movers = separate.map(|(root, at)| Mover::new(at.start, &centre[at], root)).collect();
        Ok(Self {
            movers,
            is_smooth: false,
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

    /// Makes `count` draws, with any sweeps among them.
    fn advance(
        &mut self,
        posterior: &mut impl Posterior,
        (count, step_size, adapts): (usize, StepSize, bool),
        seed: Seed,
        monitor: &Monitor,
    ) -> Result<()> {
        if self.movers.is_empty() {
            return self.follow_trajectories(posterior, (count, step_size, adapts), seed, monitor);
        }
        // The step size is tuned through a whole window, so there the sweeps have to wait.
        let is_warming = matches!(step_size, StepSize::Tuned(_));
        let (turns, draws, sweeps) = if is_warming { (1, count, WARMUP_SWEEPS * count) } else { (count, 1, SWEEPS) };
        let (mut stream, mut position) = (seed.child(turns).stream(), self.centre.clone());
        for turn in 0..turns {
            self.follow_trajectories(posterior, (draws, step_size, adapts), seed.child(turn), monitor)?;
            unwhiten(&self.roots, &self.centre, &self.whitened, &mut position);
            sweep(&mut self.movers, (posterior, &mut position), (sweeps, is_warming), &mut stream, monitor)?;
            for (root, at) in blocks(&self.roots) {
                let gap = DVectorView::from(&position[at.clone()]) - DVectorView::from(&self.centre[at.clone()]);
                root.clone()
                    .lu()
                    .solve(&gap)
                    .into_iter()
                    .for_each(|own| self.whitened[at.clone()].copy_from_slice(own.as_slice()));
            }
        }
        Ok(())
    }

    fn follow_trajectories(
        &mut self,
        posterior: &mut impl Posterior,
        (count, step_size, adapts): (usize, StepSize, bool),
        seed: Seed,
        monitor: &Monitor,
    ) -> Result<()> {
        let (mut position, mut slope) = (self.centre.clone(), self.centre.clone());
        self.is_smooth &= matches!(step_size, StepSize::Fixed(_));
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
        let found = transitions(&mut density, &self.whitened, count, (step_size, &mut self.is_smooth), seed, monitor)?;
        let mut gradients = vec![self.centre.clone(); if adapts { count } else { 0 }];
        for (gradient, transition) in gradients.iter_mut().zip(&found) {
            monitor.check()?;
            density(&transition.position, gradient);
        }
        for transition in &found {
            self.whitened.copy_from_slice(&transition.position);
            unwhiten(&self.roots, &self.centre, &self.whitened, &mut position);
            if let StepSize::Fixed(_) = step_size {
                self.reports.push(posterior.report(&position));
                self.diverged.push(transition.diverged);
                self.cut_short.push(transition.leapfrogs + 1 >= 1 << MOST_DOUBLINGS);
            } else {
                self.step_size = transition.step_size;
                self.movers.iter_mut().for_each(|mover| mover.learn(&position));
            }
        }
        if let StepSize::Tuned(_) = step_size {
            self.is_smooth = found.iter().filter(|own| own.diverged).count() <= MOST_SMOOTH_DIVERGENCES;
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
        let settings = Settings { chains: 4, warmup: 400, draws: 10_000, most_draws: 0, target_acceptance: 0.8 };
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
    fn chains_go_on_until_they_have_mixed() {
        let settings = Settings { chains: 2, warmup: 300, draws: 50, most_draws: 5000, target_acceptance: 0.8 };
        let chains = sample(|_| Ridge, settings, Seed(1), &Workers::new(2, Default::default()).unwrap()).unwrap();
        assert!((75..1000).contains(&chains[1].reports.len()) && !should_go_on(&chains));
    }

    #[test]
    fn learns_a_narrow_ridge_and_draws_from_it() {
        let settings = Settings { chains: 2, warmup: 300, draws: 2050, most_draws: 0, target_acceptance: 0.8 };
        let chains = sample(|_| Ridge, settings, Seed(1), &Workers::new(2, Default::default()).unwrap()).unwrap();
        for k in 0..2 {
            let draws: Vec<f64> = chains.iter().flat_map(|chain| &chain.reports).map(|report| report[k]).collect();
            assert_eq!(draws.len(), 4100);
            assert!(mean(&draws).abs() < 0.07 && (variance(&draws) - 1.0).abs() < 0.1);
        }
        assert!(chains[0].evaluations < 30_000 && !chains[0].diverged.contains(&true));
    }
}
