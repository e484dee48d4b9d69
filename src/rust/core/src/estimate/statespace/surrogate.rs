//! A normal stand-in for the likelihood, under which terms can be tried by the thousand.
//!
//! It is the mean of the second-order expansions about a few reference points, corrected by its errors at
//! further ones. Its errors slow a chain, and never bias it.

use super::correction::correct;
use super::filter::Filter;
use super::gradient::gradient;
use super::information::{add_information, noise_slopes, row_weights, Block, NoiseSlopes};
use super::noise::Noise;
use super::posterior::{Posterior, Snapshot};
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, Matrix};
use serde::{Deserialize, Serialize};

/// The curvature is no guide where the data barely see, so damping has this share of the prior's beside it.
const RIDGE: f64 = 0.1;
/// A noise's coordinate is the log of its variance plus this many standard errors: the log likelihood is about
/// quadratic in the log of a variance that is clearly there, and in the variance itself near zero.
const NOISE_OFFSET: f64 = 2.0;

/// All that a surrogate is made from.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct References {
    pub points: Vec<Snapshot>,
    /// Further points, with their log likelihoods.
    pub tried: Vec<(Snapshot, f64)>,
    /// Of the prior.
    pub levels: Vec<f64>,
}

/// One block's log likelihood: `slope' x - x' curvature x / 2`.
pub struct Quadratic {
    pub columns: Vec<usize>,
    pub slope: Vec<f64>,
    pub curvature: Matrix,
    pub ridge: Vec<f64>,
    /// Its columns' products are the curvature plus the ridge.
    pub root: Matrix,
}

impl Quadratic {
    fn find_root(&mut self) -> Option<()> {
        self.root.copy_from(&self.curvature);
        for (place, ridge) in self.ridge.iter_mut().enumerate() {
            // Exact data make the curvature so large that its rounding would swamp the ridge.
            *ridge += 1e-12 * self.root[(place, place)].abs();
            self.root[(place, place)] += *ridge;
        }
        self.root = Cholesky::of(&self.root).filter(|_| self.slope.iter().all(|slope| slope.is_finite()))?.upper();
        Some(())
    }
}

pub struct Surrogate {
    pub blocks: Vec<Quadratic>,
    /// For each column, its block and its place there.
    pub places: Vec<(usize, usize)>,
    /// For each noise, what is added to its variance.
    offsets: Vec<f64>,
}

fn blocks_of(posterior: &Posterior) -> Vec<Block> {
    let (all, states) = (&posterior.prior.coefficients, posterior.states());
    if posterior.joint {
        return vec![Block { states: 0..states, coefficients: 0..all.len() }];
    }
    let before = |state: usize| all.partition_point(|own| own.state < state);
    (0..states).map(|k| Block { states: k..k + 1, coefficients: before(k)..before(k + 1) }).collect()
}

fn offsets_of(posterior: &Posterior, blocks: &[Block], slopes: &NoiseSlopes, filter: &Filter) -> Vec<f64> {
    let offset = |(k, own): (usize, &Vec<[f64; 2]>)| {
        let block = &blocks[blocks.partition_point(|block| block.states.end <= k / posterior.noise_kinds())];
        let rows = own.iter().zip(filter.record.updates.iter().map(row_weights)).zip(&posterior.timeline.measurements);
        let rows = rows.filter(|(_, measurement)| block.states.contains(&measurement.state));
        let information: f64 = rows.map(|((own, by), _)| (own[0] * by[0]).powi(2) + (own[1] * by[1]).powi(2)).sum();
        // Where the data say nothing, a standardised variance is still hardly over 1.
        NOISE_OFFSET / (information + 1.0).sqrt()
    };
    slopes.iter().enumerate().map(offset).collect()
}

impl Surrogate {
    /// `None` if the likelihood or its derivatives are not finite at a reference.
    pub fn new(posterior: &Posterior, filter: &mut Filter, references: &References) -> Option<Self> {
        let (layout, coefficients) = (blocks_of(posterior), &posterior.prior.coefficients);
        let mut surrogate = Self::blank(posterior, &layout, &references.levels);
        let empty = || surrogate.blocks.iter().map(|own| Matrix::zeros(own.columns.len(), own.columns.len())).collect();
        let (mut parts, share): (Vec<Matrix>, _) = (empty(), 1.0 / references.points.len() as f64);
        for point in &references.points {
            let parameters = posterior.parameters(point);
            let mut slopes = noise_slopes(posterior, filter, &parameters, &layout)?;
            if surrogate.offsets.is_empty() {
                surrogate.offsets = offsets_of(posterior, &layout, &slopes, filter);
            }
            // How fast each variance moves with its coordinate.
            let stretch = |column: usize| surrogate.noise_coordinate(posterior, &point.noise, column).exp();
            for (k, own) in slopes.iter_mut().enumerate() {
                let stretch = stretch(coefficients.len() + k);
                own.as_flattened_mut().iter_mut().for_each(|slope| *slope *= stretch);
            }
            parts.iter_mut().for_each(|part| part.reset(part.rows(), part.rows()));
            add_information(posterior, filter, &parameters, &slopes, &layout, &mut parts);
            parts.iter_mut().for_each(Matrix::mirror);
            let found = gradient(filter, &parameters, true);
            let slope = |column: usize| {
                found.by_column(posterior, column) * if column < coefficients.len() { 1.0 } else { stretch(column) }
            };
            let slopes: Vec<f64> = (0..surrogate.places.len()).map(slope).collect();
            for (column, value) in surrogate.coordinates(posterior, point) {
                let (block, place) = surrogate.places[column];
                add_scaled(&mut surrogate.blocks[block].slope, share * value, parts[block].column(place));
            }
            for (own, part) in surrogate.blocks.iter_mut().zip(&parts) {
                for (place, column) in own.columns.iter().enumerate() {
                    own.slope[place] += share * slopes[*column];
                    add_scaled(own.curvature.column_mut(place), share, part.column(place));
                }
            }
        }
        surrogate.blocks.iter_mut().try_for_each(Quadratic::find_root)?;
        if surrogate.blocks.len() == 1 && !references.tried.is_empty() {
            surrogate.fit_to(posterior, &references.tried)?;
        }
        Some(surrogate)
    }

    /// With one block, a column is its own place.
    fn fit_to(&mut self, posterior: &Posterior, tried: &[(Snapshot, f64)]) -> Option<()> {
        let points: Vec<_> = tried.iter().map(|(at, _)| self.coordinates(posterior, at)).collect();
        let errors: Vec<f64> =
            points.iter().zip(tried).map(|(point, own)| own.1 - self.log_likelihood(point)).collect();
        correct(&mut self.blocks[0], &points, &errors).map_or(Some(()), |()| self.blocks[0].find_root())
    }

    fn blank(posterior: &Posterior, layout: &[Block], levels: &[f64]) -> Self {
        let mut places = vec![(0, 0); posterior.noise_column(0, posterior.states())];
        let mut blank = |(index, block): (usize, &Block)| {
            let noise = posterior.noise_column(0, block.states.start)..posterior.noise_column(0, block.states.end);
            let columns: Vec<usize> = block.coefficients.clone().chain(noise).collect();
            columns.iter().enumerate().for_each(|(place, column)| places[*column] = (index, place));
            let sd = |k: usize| posterior.noise_at(k).map_or_else(|| posterior.prior.full_sd(levels, k), |_| 1.0);
            let (ridge, size) = (columns.iter().map(|k| RIDGE / sd(*k).powi(2)).collect(), columns.len());
            Quadratic {
                columns,
                slope: vec![0.0; size],
                curvature: Matrix::zeros(size, size),
                ridge,
                root: Matrix::default(),
            }
        };
        let blocks = layout.iter().enumerate().map(&mut blank).collect();
        Self { blocks, places, offsets: Vec::new() }
    }

    /// What is added to the variance in a column of noise.
    pub fn offset(&self, column: usize) -> f64 {
        self.offsets[column + self.offsets.len() - self.places.len()]
    }

    fn noise_coordinate(&self, posterior: &Posterior, noise: &Noise, column: usize) -> f64 {
        let sd = posterior.noise_at(column).map_or(0.0, |(kind, state)| noise.of(kind)[state]);
        (sd * sd + self.offset(column)).ln()
    }

    /// The columns that are not zero, with their values.
    pub fn coordinates(&self, posterior: &Posterior, at: &Snapshot) -> Vec<(usize, f64)> {
        let noise = (posterior.prior.coefficients.len()..self.places.len())
            .map(|column| (column, self.noise_coordinate(posterior, &at.noise, column)));
        at.coefficients.iter().copied().chain(noise).collect()
    }

    /// But for a constant.
    pub fn log_likelihood(&self, coordinates: &[(usize, f64)]) -> f64 {
        let mut placed: Vec<((usize, usize), f64)> = coordinates.iter().map(|(k, x)| (self.places[*k], *x)).collect();
        placed.sort_by_key(|(place, _)| place.0);
        let of_block = |own: &[((usize, usize), f64)]| {
            let Quadratic { slope, curvature, .. } = &self.blocks[own[0].0 .0];
            let bent = |column: &[f64]| own.iter().map(|((_, place), x)| column[*place] * x).sum::<f64>();
            own.iter().map(|((_, place), x)| x * (slope[*place] - 0.5 * bent(curvature.column(*place)))).sum::<f64>()
        };
        placed.chunk_by(|a, b| a.0 .0 == b.0 .0).map(of_block).sum()
    }
}
