//! A normal stand-in for the likelihood, under which terms can be tried by the thousand.
//!
//! It is the mean of the second-order expansions about a few reference points, corrected by its errors at
//! further ones. Its errors slow a chain, and never bias it.

use super::correction::correct;
use super::information::{add_information, noise_slopes, NoiseSlopes};
use super::posterior::{Posterior, Snapshot};
use crate::infer::filter::{gradient, Filter, Noise, PROTOCOL};
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, Matrix};
use serde::{Deserialize, Serialize};

/// Exact data make the curvature so large that its rounding would swamp the ridge, which so gains this share of it.
const ROUNDING: f64 = 1e-12;
/// The curvature is no guide where the data barely see, so damping has this share of the prior's beside it.
const RIDGE: f64 = 0.1;
/// A noise's coordinate is the log of its variance plus this many standard errors: the log likelihood is about
/// quadratic in the log of a variance that is clearly there, and in the variance itself near zero.
const NOISE_OFFSET: f64 = 2.0;
/// The size of an event matters by its log however small it is.
const SIZE_OFFSET: f64 = 1e-100;

/// All that a surrogate is made from.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct References {
    pub points: Vec<Snapshot>,
    /// Further points, with their log likelihoods.
    pub tried: Vec<(Snapshot, f64)>,
    /// Of the prior.
    pub levels: Vec<f64>,
}

/// The log likelihood of some columns of the posterior: `slope' x - x' curvature x / 2`.
#[derive(Default)]
pub struct Surrogate {
    /// The place in `x` of each column from the `first`.
    pub first: usize,
    pub places: Vec<usize>,
    pub slope: Vec<f64>,
    pub curvature: Matrix,
    /// For damping; the products of the root's columns are the curvature plus the ridge.
    pub ridge: Vec<f64>,
    pub root: Matrix,
    /// For each noise, what is added to its variance.
    pub offsets: Vec<f64>,
}

fn offsets_of(slopes: &NoiseSlopes, filter: &Filter) -> Vec<f64> {
    let offset = |own: &Vec<[f64; 2]>| {
        let rows = own.iter().zip(filter.record.updates.iter().map(|update| update.row_weights()));
        let information: f64 = rows.map(|(own, by)| (own[0] * by[0]).powi(2) + (own[1] * by[1]).powi(2)).sum();
        // Where the data say nothing, a standardised variance is still hardly over 1.
        NOISE_OFFSET / (information + 1.0).sqrt()
    };
    slopes.iter().map(offset).collect()
}

impl Surrogate {
    /// Of the filter's likelihood; every column is its own place. `None` if that or its derivatives are not finite at
    /// a reference.
    pub fn new(posterior: &Posterior, filter: &mut Filter, references: &References) -> Option<Self> {
        let (coefficients, size) = (posterior.prior.coefficients.len(), posterior.columns());
        let sd = |k: usize| if k < coefficients { posterior.prior.full_sd(&references.levels, k) } else { 1.0 };
        let mut surrogate = Self {
            places: (0..size).collect(),
            slope: vec![0.0; size],
            curvature: Matrix::zeros(size, size),
            ridge: (0..size).map(|k| RIDGE / sd(k).powi(2)).collect(),
            ..Self::default()
        };
        let (mut part, share) = (Matrix::default(), 1.0 / references.points.len() as f64);
        for point in &references.points {
            let parameters = posterior.parameters(point);
            let mut slopes = noise_slopes(posterior, filter, point)?;
            if surrogate.offsets.is_empty() {
                surrogate.offsets = offsets_of(&slopes, filter);
                for (column, offset) in (coefficients..).zip(&mut surrogate.offsets) {
                    let mut sizes = posterior.timeline.series.protocol.sizes.iter();
                    if sizes.any(|size| posterior.noise_at(column) == Some((PROTOCOL, size.value))) {
                        *offset = SIZE_OFFSET;
                    }
                }
            }
            // How fast each variance moves with its coordinate.
            let stretch = |column: usize| surrogate.noise_coordinate(posterior, &point.noise, column).exp();
            for (k, own) in slopes.iter_mut().enumerate() {
                let stretch = stretch(coefficients + k);
                own.as_flattened_mut().iter_mut().for_each(|slope| *slope *= stretch);
            }
            part.reset(size, size);
            add_information(posterior, filter, &parameters, &slopes, &mut part);
            part.mirror();
            let found = gradient(filter, &parameters, true);
            let slope =
                |k: usize| posterior.slope(&found, &point.noise, k) * if k < coefficients { 1.0 } else { stretch(k) };
            let slopes: Vec<f64> = (0..size).map(slope).collect();
            add_scaled(&mut surrogate.slope, share, &slopes);
            for (column, value) in surrogate.coordinates(posterior, point) {
                add_scaled(&mut surrogate.slope, share * value, part.column(column));
            }
            (0..size).for_each(|k| add_scaled(surrogate.curvature.column_mut(k), share, part.column(k)));
        }
        let factor = surrogate.find_root()?;
        if !references.tried.is_empty() {
            let tried = &references.tried;
            let points: Vec<_> = tried.iter().map(|(at, _)| surrogate.coordinates(posterior, at)).collect();
            let errors: Vec<f64> =
                points.iter().zip(tried).map(|(point, own)| own.1 - surrogate.log_likelihood(point)).collect();
            if correct(&mut surrogate, &factor, &points, &errors).is_some() {
                surrogate.find_root()?;
            }
        }
        Some(surrogate)
    }

    fn find_root(&mut self) -> Option<Cholesky> {
        self.root.copy_from(&self.curvature);
        for (place, ridge) in self.ridge.iter_mut().enumerate() {
            *ridge += ROUNDING * self.root[(place, place)].abs();
            self.root[(place, place)] += *ridge;
        }
        let factor = Cholesky::of(&self.root).filter(|_| self.slope.iter().all(|slope| slope.is_finite()))?;
        self.root = factor.upper();
        Some(factor)
    }

    #[inline]
    pub fn place(&self, column: usize) -> usize {
        self.places[column - self.first]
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
        let bent = |column: &[f64]| coordinates.iter().map(|(k, x)| column[*k] * x).sum::<f64>();
        coordinates.iter().map(|(k, x)| x * (self.slope[*k] - 0.5 * bent(self.curvature.column(*k)))).sum()
    }
}
