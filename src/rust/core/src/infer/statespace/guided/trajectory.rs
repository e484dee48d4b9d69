//! Hamiltonian Monte Carlo on all the columns and shocks together.
//!
//! The guide suits one level of noise, so each iteration draws an *anchor* near the chain's and makes the guide there.
//! The anchor is a further unknown, which tethers the noise during the trajectory.

use super::super::hamiltonian::drift;
use super::columns::Columns;
use super::lanes;
use super::target::{Point, Target};
use super::usual::Usual;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::pack::Pack;
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;
use crate::numerics::workers::Monitor;
use std::array::from_fn;
use std::ops::Range;

/// The sd of an anchor about its column: so many of that column's own sds, but no more than the guide can stand.
const TETHER: (f64, f64) = (4.0, 0.5);
/// Exact data make the information so large that its rounding would swamp the prior, which so gains this share of it.
const ROUNDING: f64 = 1e-11;
/// A trajectory whose energy has risen by this much has left the posterior for good.
const LOST_ENERGY: f64 = 100.0;

pub struct Anchor {
    pub position: Vec<f64>,
    /// Of the tether on each column after the blocks.
    precisions: Vec<f64>,
}

impl Anchor {
    /// A `drag` is added to the tether's precision.
    pub fn draw(position: &[f64], usual: &Usual, drag: f64, stream: &mut Stream) -> Self {
        let precision = |curvature: &f64| (curvature / TETHER.0.powi(2)).max(TETHER.1.powi(-2)) + drag;
        let (precisions, mut position): (Vec<f64>, _) =
            (usual.curvatures.iter().map(precision).collect(), position.to_vec());
        let first = position.len() - precisions.len();
        position[..first].copy_from_slice(&usual.position[..first]);
        position[first..]
            .iter_mut()
            .zip(&precisions)
            .for_each(|(own, precision)| *own += stream.normal() / precision.sqrt());
        Self { position, precisions }
    }
}

pub struct Metric<'a> {
    columns: &'a Columns,
    anchor: &'a Anchor,
    /// Of each block's precision, and the sd of each column after them.
    pub roots: Vec<Cholesky>,
    sds: Vec<f64>,
    /// By block, the places in it of the columns with a required sign, and that sign.
    signed: Vec<Vec<(usize, f64)>>,
}

impl<'a> Metric<'a> {
    /// Of the precision of each block. `None` if rounding defeats one.
    pub fn roots(target: &Target, usual: &Usual) -> Option<Vec<Cholesky>> {
        let root = |(block, information): (&Range<usize>, &Vec<f64>)| {
            let mut precision = Matrix::from_fn(block.len(), block.len(), |i, j| information[j * block.len() + i]);
            for (k, of_prior) in target.precisions[block.clone()].iter().enumerate() {
                precision[(k, k)] += of_prior + ROUNDING * precision[(k, k)].abs();
            }
            Cholesky::of(&precision)
        };
        target.design.columns.blocks.iter().zip(&usual.information).map(root).collect()
    }

    pub fn new(target: &Target<'a>, anchor: &'a Anchor, usual: &Usual) -> Option<Self> {
        let (columns, roots) = (&target.design.columns, Self::roots(target, usual)?);
        let sds = usual.curvatures.iter().zip(&anchor.precisions).map(|(own, tether)| (own + tether).powf(-0.5));
        let within = |block: &Range<usize>| {
            columns.signed.iter().filter(|own| block.contains(&own.0)).map(|own| (own.0 - block.start, own.1)).collect()
        };
        Some(Self { columns, anchor, roots, sds: sds.collect(), signed: columns.blocks.iter().map(within).collect() })
    }

    /// With the tether: the log density at a point, and its slopes by the columns, whitened.
    fn force(&self, point: &Point) -> (f64, Vec<f64>) {
        let (mut log_density, mut force, first) =
            (point.log_density, point.by_position.clone(), self.columns.blocked());
        self.columns.blocks.iter().zip(&self.roots).for_each(|(block, root)| root.whiten(&mut force[block.clone()]));
        for (k, (precision, sd)) in (first..).zip(self.anchor.precisions.iter().zip(&self.sds)) {
            let gap = point.position[k] - self.anchor.position[k];
            log_density -= 0.5 * precision * gap * gap;
            force[k] = sd * (force[k] - precision * gap);
        }
        (log_density, force)
    }

    /// Takes so many `steps` of this `size`. It gives the end and the log of the odds on accepting it, unless it is
    /// lost.
    pub fn fly(
        &self,
        target: &mut Target,
        start: &Point,
        (steps, size): (usize, f64),
        (stream, monitor): (&mut Stream, &Monitor),
    ) -> Option<(Point, f64)> {
        let (mut point, mut momentum) = (start.clone(), stream.normals(start.position.len()));
        let mut of_shocks: Vec<Pack> = start.shocks.iter().map(|_| Pack(from_fn(|_| stream.normal()))).collect();
        let (mut log_density, mut force) = self.force(&point);
        let first = log_density - 0.5 * (dot(&momentum, &momentum) + shift(&mut of_shocks, 0.0, &point.by_shock));
        let mut log_ratio = 0.0;
        for _ in 0..steps {
            add_scaled(&mut momentum, 0.5 * size, &force);
            shift(&mut of_shocks, 0.5 * size, &point.by_shock);
            for ((block, root), signed) in self.columns.blocks.iter().zip(&self.roots).zip(&self.signed) {
                drift((root, signed), &mut point.position[block.clone()], &mut momentum[block.clone()], size)?;
            }
            for (k, sd) in (self.columns.blocked()..).zip(&self.sds) {
                point.position[k] += size * sd * momentum[k];
            }
            shift(&mut point.shocks, size, &of_shocks);
            target.visit(&mut point);
            (log_density, force) = self.force(&point);
            add_scaled(&mut momentum, 0.5 * size, &force);
            let squares = dot(&momentum, &momentum) + shift(&mut of_shocks, 0.5 * size, &point.by_shock);
            log_ratio = log_density - 0.5 * squares - first;
            (log_ratio > -LOST_ENERGY && monitor.check().is_ok()).then_some(())?;
        }
        Some((point, log_ratio))
    }
}

kernel! {
    /// Adds a multiple of the `changes` to the `values`, and gives the sum of their squares.
    fn shift<'a>(simd, values: &'a mut [Pack], factor: f64, changes: &'a [Pack]) -> f64 {
        lanes::add_scaled(simd, values, Pack::splat(factor), changes);
        lanes::dot(simd, values, values).sum()
    }
}
