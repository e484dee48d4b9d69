//! Metropolis moves for blocks of coordinates that are independent given the rest, such as the series of a hierarchy.
//!
//! A trajectory moves all blocks with the step of the narrowest, for the time that suits most, so it creeps through one
//! with a long ridge. A sweep proposes a far move for every block at once, and each is taken or refused alone. Every
//! other proposal leaves a Student's t in place, which is fitted to the block in warm-up (a Crank-Nicolson step). The
//! rest are the posterior's own, of one quantity each, and bring a block back from tails that the t does not fit.

use super::sampling::Posterior;
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// The t's degrees of freedom: few enough that a block can leave a long tail.
const FREEDOM: f64 = 8.0;
/// In warm-up each block's stride is tuned to this rate of acceptance, by steps of this size in its log.
const ACCEPTANCE: f64 = 0.2;
const TUNING_STEP: f64 = 0.1;
/// The t is fitted again after so many sweeps of warm-up. Its first shape counts as so many.
const REFIT_EVERY: usize = 100;
const PRIOR_SWEEPS: f64 = 50.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Mover {
    /// Where its block begins in a position.
    first: usize,
    centre: DVector<f64>,
    root: DMatrix<f64>,
    /// From 0, which stays, to 1, which forgets where the block is.
    stride: f64,
    /// For each quantity, how often a new value was taken in warm-up, and how often one was proposed.
    redrawn: Vec<[f64; 2]>,
    /// Of the places that it has learnt from: their number, their mean, and their sums of squares about that.
    count: f64,
    mean: DVector<f64>,
    scatter: DMatrix<f64>,
}

impl Mover {
    /// From a guess of the block's centre, and of a root of its covariance.
    pub fn new(first: usize, centre: &[f64], root: &DMatrix<f64>) -> Self {
        let (centre, scatter) = (DVector::from_column_slice(centre), PRIOR_SWEEPS * root * root.transpose());
        let redrawn = vec![[1.0, 2.0]; centre.len()];
        Self {
            first,
            mean: centre.clone(),
            centre,
            root: root.clone(),
            stride: 0.5,
            redrawn,
            count: PRIOR_SWEEPS,
            scatter,
        }
    }

    fn block<'a>(&self, position: &'a mut [f64]) -> &'a mut [f64] {
        &mut position[self.first..][..self.centre.len()]
    }

    /// Moves the block, and gives the log of the ratio of the t's densities before and after.
    fn propose(&self, position: &mut [f64], stream: &mut Stream) -> f64 {
        let (block, size) = (self.block(position), self.centre.len());
        let Some(before) = self.root.clone().lu().solve(&(DVector::from_column_slice(block) - &self.centre)) else {
            return 0.0;
        };
        let (shape, spread) = (0.5 * (FREEDOM + size as f64), FREEDOM + before.norm_squared());
        let scale = stream.gamma(shape, 2.0 * shape / spread).sqrt().recip();
        let after =
            before * (1.0 - self.stride.powi(2)).sqrt() + DVector::from(stream.normals(size)) * (self.stride * scale);
        block.copy_from_slice((&self.centre + &self.root * &after).as_slice());
        shape * ((FREEDOM + after.norm_squared()) / spread).ln()
    }

    fn choose_quantity(&self, stream: &mut Stream) -> usize {
        stream.pick(&self.redrawn.iter().map(|[taken, tried]| taken / tried).collect::<Vec<f64>>()).unwrap_or(0)
    }

    pub fn learn(&mut self, position: &[f64]) {
        let gap = DVector::from_column_slice(&position[self.first..][..self.centre.len()]) - &self.mean;
        self.count += 1.0;
        self.mean += &gap / self.count;
        self.scatter.ger(1.0 - 1.0 / self.count, &gap, &gap, 1.0);
    }

    fn refit(&mut self) {
        if let Some(factor) = (&self.scatter * ((FREEDOM - 2.0) / (FREEDOM * self.count))).cholesky() {
            (self.centre, self.root) = (self.mean.clone(), factor.unpack());
        }
    }
}

/// Makes `count` sweeps from a `position`, between two moves of what the blocks share. Only warm-up may ask that it
/// `learns`.
pub fn sweep(
    movers: &mut [Mover],
    (posterior, position): (&mut impl Posterior, &mut [f64]),
    (count, learns): (usize, bool),
    stream: &mut Stream,
    monitor: &Monitor,
) -> Result<()> {
    let (mut now, mut then, mut trial) = (vec![0.0; movers.len()], vec![0.0; movers.len()], position.to_vec());
    posterior.move_shared(position, stream);
    posterior.block_densities(position, &mut now);
    for turn in 0..count {
        monitor.check()?;
        if learns && turn % REFIT_EVERY == 0 {
            movers.iter_mut().for_each(Mover::refit);
        }
        trial.copy_from_slice(position);
        let chosen: Option<Vec<usize>> =
            (turn % 2 == 0).then(|| movers.iter().map(|own| own.choose_quantity(stream)).collect());
        let ratios: Vec<f64> = match &chosen {
            Some(chosen) => posterior.redraw(&mut trial, chosen, stream),
            None => movers.iter().map(|mover| mover.propose(&mut trial, stream)).collect(),
        };
        posterior.block_densities(&trial, &mut then);
        for (k, mover) in movers.iter_mut().enumerate() {
            let is_taken = stream.uniform().ln() < then[k] - now[k] + ratios[k];
            if is_taken {
                mover.block(position).copy_from_slice(mover.block(&mut trial));
                now[k] = then[k];
            }
            if learns {
                match chosen.as_ref().map(|chosen| &mut mover.redrawn[chosen[k]]) {
                    Some([taken, tried]) => (*taken, *tried) = (*taken + f64::from(is_taken), *tried + 1.0),
                    None => {
                        mover.stride =
                            (mover.stride * (TUNING_STEP * (f64::from(is_taken) - ACCEPTANCE)).exp()).min(1.0)
                    }
                }
                mover.learn(position);
            }
        }
    }
    posterior.move_shared(position, stream);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::stats::{mean, variance};

    /// After a coordinate that stays: the log of an exponential; and a standard normal `x`, with another about `0.3
    /// x²`.
    struct Blocks;

    impl Posterior for Blocks {
        fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>) {
            unreachable!("sweeps need no guess")
        }

        fn log_density(&mut self, _: &[f64], _: &mut [f64]) -> Option<f64> {
            None
        }

        fn block_densities(&mut self, at: &[f64], out: &mut [f64]) {
            out.copy_from_slice(&[at[1] - at[1].exp(), -0.5 * (at[2].powi(2) + (at[3] - 0.3 * at[2].powi(2)).powi(2))]);
        }

        fn report(&mut self, at: &[f64]) -> Vec<f64> {
            at.to_vec()
        }
    }

    #[test]
    fn sweeps_alone_draw_from_a_skewed_and_a_curved_block() {
        let mut movers =
            [Mover::new(1, &[0.0], &DMatrix::identity(1, 1)), Mover::new(2, &[0.0; 2], &DMatrix::identity(2, 2))];
        let (mut position, mut stream, monitor) = ([7.0, 0.0, 0.0, 0.0], Stream::new(1), Monitor::default());
        let mut run = |effort: (usize, bool)| {
            sweep(&mut movers, (&mut Blocks, &mut position), effort, &mut stream, &monitor).unwrap();
            position
        };
        run((1000, true));
        let draws: Vec<[f64; 4]> = (0..20_000).map(|_| run((10, false))).collect();
        let column = |k: usize| draws.iter().map(|own| own[k]).collect::<Vec<f64>>();
        let found = [mean(&column(0)), mean(&column(1)), variance(&column(1)), variance(&column(2)), mean(&column(3))];
        let expected = [7.0, -0.5772, std::f64::consts::PI.powi(2) / 6.0, 1.0, 0.3];
        assert!(found.iter().zip(expected).all(|(own, exact)| (own - exact).abs() < 0.05), "{found:?}");
    }
}
