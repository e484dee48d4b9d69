//! The deviance of a matrix, with no fitted density below zero.

use super::loss::{Cell, Loss};
use super::variance::{Moments, TaylorLaw, USUAL_EXPONENT};
use super::Assembly;
use crate::endpoints::model::Endpoint;
use crate::numerics::marquardt::{descend, Cost, Derivatives, Stopping};
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::Monitor;
use crate::{Error, Result};

/// Densities are constrained to this far above zero, so that a constraint that is only nearly met leaves them positive.
const MARGIN: f64 = 1e-7;
/// The first weight of the penalty on a negative density, over the curvature of its deviance: enough to dominate it.
const FIRST_PENALTY: f64 = 100.0;
/// A penalty is multiplied by this after each round that leaves its density negative.
const PENALTY_GROWTH: f64 = 4.0;
/// A constraint is slack if its multiplier is positive although its density is this far above zero.
const SLACK: f64 = 100.0 * MARGIN;
/// After this many rounds any fit without a negative density is accepted, slack or not.
const STRICT_ROUNDS: usize = 9;
/// By this round a penalty has grown past the precision of the numbers, and the search has failed.
const MOST_ROUNDS: usize = 30;
/// Rounds after these only adjust to new multipliers, and need not creep along a flat valley again.
const FULL_ROUNDS: usize = 2;
const LATER_ITERATIONS: usize = 60;
/// The step of a finite difference: small for the densities' curvature, and large for their rounding.
const DIFFERENCE_STEP: f64 = 1e-5;

/// Vectors of *cells* run through the species of each assembly in turn.
#[derive(Debug, Clone)]
pub struct Data {
    pub species: usize,
    pub assemblies: Vec<Assembly>,
    pub loss: Loss,
    pub moments: Vec<Moments>,
    pub law: Option<TaylorLaw>,
    pub(super) precisions: Vec<f64>,
    pub(super) cells: Vec<Cell>,
}

pub(super) fn cell_values(assemblies: &[Assembly]) -> impl Iterator<Item = Vec<f64>> + '_ {
    assemblies.iter().flat_map(|own| (0..own.present.len()).map(|place| own.measured(place)))
}

impl Data {
    pub fn new(species: usize, assemblies: Vec<Assembly>, loss: Loss) -> Result<Self> {
        let summary = |values: Vec<f64>| Moments {
            mean: mean(&values),
            variance: variance(&values),
            freedom: values.len() as f64 - 1.0,
        };
        let moments: Vec<Moments> = cell_values(&assemblies).map(summary).collect();
        let law = TaylorLaw::fit(&moments, USUAL_EXPONENT);
        let precision = |own: &Moments| match loss {
            Loss::WeightedSquares if own.is_known() => Some(1.0 / own.variance),
            Loss::WeightedSquares => Some(1.0 / law?.variance_at(own.mean)),
            _ => Some(1.0),
        };
        let precisions = moments.iter().map(precision).collect::<Option<Vec<f64>>>().ok_or_else(|| {
            Error::failed(
                "Weighted least squares needs replicates that differ. Use the error \"gamma\" or \"lognormal\".",
            )
        })?;
        Ok(Self { species, assemblies: Vec::new(), loss, moments, law, precisions, cells: Vec::new() }.with(assemblies))
    }

    /// Other measurements under the same weights.
    pub(super) fn with(&self, assemblies: Vec<Assembly>) -> Self {
        let cells =
            cell_values(&assemblies).zip(&self.precisions).map(|(values, weight)| self.loss.cell(&values, *weight));
        Self {
            cells: cells.collect(),
            assemblies,
            moments: self.moments.clone(),
            precisions: self.precisions.clone(),
            ..*self
        }
    }

    pub(super) fn measurements(&self) -> f64 {
        self.moments.iter().map(|own| own.freedom + 1.0).sum()
    }

    pub fn deviance(&self, fitted: &[f64]) -> f64 {
        let measured = self.cells.iter().zip(fitted).filter(|(cell, _)| cell.weight > 0.0);
        measured.map(|(cell, x)| cell.floor + cell.weight * self.loss.of(cell.centre, *x)[0]).sum()
    }

    /// Half the curvature of a cell's deviance at its centre.
    pub(super) fn curvature(&self, cell: &Cell) -> f64 {
        if cell.weight > 0.0 {
            0.5 * cell.weight * self.loss.of(cell.centre, cell.centre)[2]
        } else {
            0.0
        }
    }

    /// The deviance to second order about the centres, which negative densities have too.
    pub(super) fn squares(&self, fitted: &[f64]) -> f64 {
        self.cells
            .iter()
            .zip(fitted)
            .map(|(cell, x)| cell.floor + self.curvature(cell) * (x - cell.centre).powi(2))
            .sum()
    }

    /// Each species' mean density where it was measured.
    pub(super) fn usual_densities(&self) -> Vec<f64> {
        let mut seen = vec![Vec::new(); self.species];
        let species = self.assemblies.iter().flat_map(|own| &own.present);
        species.zip(&self.cells).filter(|(_, cell)| cell.weight > 0.0).for_each(|(k, cell)| seen[*k].push(cell.centre));
        seen.iter().map(|values| if values.is_empty() { 1.0 } else { mean(values) }).collect()
    }
}

/// Holds its work space, so that repeated evaluations do not allocate.
pub struct Problem<'a> {
    pub model: Endpoint,
    data: &'a Data,
    /// For each assembly, the parameters that it depends on.
    places: Vec<Vec<usize>>,
    /// For each cell, the weight of a quadratic penalty on densities below a level, and that level.
    penalties: Vec<[f64; 2]>,
    pub fitted: Vec<f64>,
    own: Vec<f64>,
    /// The slope and curvature of the cost by each density of one assembly.
    by_density: Vec<[f64; 2]>,
    slopes: Vec<f64>,
    work: [Matrix; 4],
}

impl<'a> Problem<'a> {
    pub fn new(model: Endpoint, data: &'a Data) -> Self {
        let usual = mean(&data.cells.iter().map(|cell| data.curvature(cell)).collect::<Vec<_>>());
        let penalty = |cell: &Cell| match data.curvature(cell) {
            0.0 => [FIRST_PENALTY * usual, MARGIN],
            _ if data.loss.needs_positive() => [0.0; 2],
            curvature => [FIRST_PENALTY * curvature, MARGIN],
        };
        Self {
            model,
            data,
            places: data.assemblies.iter().map(|own| model.parameters_of(&own.present)).collect(),
            penalties: data.cells.iter().map(penalty).collect(),
            fitted: vec![0.0; data.cells.len()],
            own: Vec::new(),
            by_density: Vec::new(),
            slopes: Vec::new(),
            work: Default::default(),
        }
    }

    pub fn without_penalties(mut self) -> Self {
        self.penalties.fill([0.0; 2]);
        self
    }

    /// The fitted density of every cell; `None` if a community is singular.
    pub fn fit_at(&mut self, parameters: &[f64]) -> Option<&[f64]> {
        self.fitted.fill(f64::NAN);
        self.evaluate(parameters, None, None);
        self.fitted.iter().all(|value| value.is_finite()).then_some(&self.fitted)
    }

    /// The deviance plus the penalties. The derivatives are added to what is given.
    pub fn evaluate(
        &mut self,
        parameters: &[f64],
        mut gradient: Option<&mut [f64]>,
        mut curvature: Option<&mut Matrix>,
    ) -> f64 {
        let ([inverse, residual_slopes, jacobian, gram], mut first, mut total) = (&mut self.work, 0, 0.0);
        for (assembly, places) in self.data.assemblies.iter().zip(&self.places) {
            let (size, model) = (assembly.present.len(), Endpoint { species: assembly.present.len(), ..self.model });
            self.own.clear();
            self.own.extend(places.iter().map(|k| parameters[*k]));
            if !model.invert(&self.own, inverse) {
                return f64::INFINITY;
            }
            let fitted = &mut self.fitted[first..first + size];
            fitted.fill(0.0);
            (0..size).for_each(|k| fitted.iter_mut().zip(inverse.column(k)).for_each(|(sum, cell)| *sum += cell));
            self.by_density.clear();
            for ((cell, [penalty, level]), x) in
                self.data.cells[first..].iter().zip(&self.penalties[first..]).zip(&*fitted)
            {
                let [cost, slope, second] =
                    if cell.weight > 0.0 { self.data.loss.of(cell.centre, *x) } else { [0.0; 3] };
                let (shortfall, penalty) = (level - x, if x < level { *penalty } else { 0.0 });
                total += cell.floor + cell.weight * cost + penalty * shortfall * shortfall;
                self.by_density
                    .push([cell.weight * slope - 2.0 * penalty * shortfall, cell.weight * second + 2.0 * penalty]);
            }
            first += size;
            let Some(gradient) = gradient.as_deref_mut() else { continue };
            // A change dB moves the densities by -inverse * dB * x.
            residual_slopes.reset(places.len(), size);
            model.each_slope(&self.own, |k, row, column, slope| residual_slopes[(k, row)] -= slope * fitted[column]);
            self.slopes.clear();
            self.slopes.resize(places.len(), 0.0);
            for row in 0..size {
                let share = inverse.column(row).iter().zip(&self.by_density).map(|(cell, own)| cell * own[0]).sum();
                add_scaled(&mut self.slopes, share, residual_slopes.column(row));
            }
            places.iter().zip(&self.slopes).for_each(|(k, slope)| gradient[*k] += slope);
            let Some(curvature) = curvature.as_deref_mut() else { continue };
            self.by_density.iter_mut().for_each(|own| own[1] = own[1].sqrt());
            (0..size).for_each(|k| {
                inverse.column_mut(k).iter_mut().zip(&self.by_density).for_each(|(cell, own)| *cell *= own[1])
            });
            jacobian.product_transposed_from(residual_slopes, inverse);
            gram.gram_from(jacobian);
            for (k, column) in places.iter().enumerate() {
                let out = curvature.column_mut(*column);
                places[k..].iter().zip(&gram.column(k)[k..]).for_each(|(row, cell)| out[*row] += cell);
            }
        }
        total
    }

    /// Descends with no density below zero, by the augmented Lagrangian method. Returns the deviance, which is
    /// infinite if that fails.
    pub fn refine(&mut self, parameters: &mut [f64], effort: Stopping, monitor: &Monitor) -> Result<f64> {
        for round in 0..MOST_ROUNDS {
            let effort = Stopping {
                iterations: effort.iterations.min(if round >= FULL_ROUNDS { LATER_ITERATIONS } else { usize::MAX }),
                ..effort
            };
            if !descend(self, parameters, effort, monitor)?.is_finite() || self.fit_at(parameters).is_none() {
                break;
            }
            let is_slack = |(own, x): (&[f64; 2], &f64)| own[1] > MARGIN && *x > SLACK;
            if self.fitted.iter().all(|x| *x >= 0.0)
                && (round >= STRICT_ROUNDS || !self.penalties.iter().zip(&self.fitted).any(is_slack))
            {
                return Ok(self.data.deviance(&self.fitted));
            }
            for ([penalty, level], x) in self.penalties.iter_mut().zip(&self.fitted).filter(|(own, _)| own[0] > 0.0) {
                let growth = if *x < 0.0 { PENALTY_GROWTH } else { 1.0 };
                (*penalty, *level) = (*penalty * growth, MARGIN + (*level - x).max(0.0) / growth);
            }
        }
        Ok(f64::INFINITY)
    }

    /// How far the densities move along a direction of the parameters.
    pub fn sensitivity(&mut self, parameters: &[f64], direction: &[f64]) -> f64 {
        let moved: Vec<f64> =
            parameters.iter().zip(direction).map(|(value, step)| value + DIFFERENCE_STEP * step).collect();
        let mut change = self.fit_at(parameters).map_or(Vec::new(), <[f64]>::to_vec);
        let Some(after) = self.fit_at(&moved) else { return f64::INFINITY };
        add_scaled(&mut change, -1.0, after);
        dot(&change, &change).sqrt() / DIFFERENCE_STEP
    }
}

impl Cost for Problem<'_> {
    fn cost(&mut self, point: &[f64], slopes: Option<&mut Derivatives>) -> f64 {
        let Some(slopes) = slopes else { return self.evaluate(point, None, None) };
        slopes.reset(point.len());
        self.evaluate(point, Some(&mut slopes.gradient), Some(&mut slopes.curvature))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoints::model::tests::STRUCTURES;
    use crate::numerics::random::Stream;

    #[test]
    fn gradients_are_exact_for_every_structure_and_loss() {
        let mut stream = Stream::new(32);
        let mut assembly = |present: Vec<usize>| Assembly {
            rows: (0..3).map(|_| present.iter().map(|_| 0.2 + stream.uniform()).collect()).collect(),
            present,
        };
        let assemblies = [vec![1], vec![0, 4], (0..6).collect()].map(&mut assembly).to_vec();
        for loss in [Loss::Squares, Loss::WeightedSquares, Loss::Lognormal, Loss::Gamma, Loss::InverseGaussian] {
            let data = Data::new(6, assemblies.clone(), loss).unwrap();
            for model in STRUCTURES.map(|structure| Endpoint { structure, species: 6 }) {
                let mut point: Vec<f64> = (0..model.parameters()).map(|_| 0.1 * stream.uniform()).collect();
                model.each_slope(&point.clone(), |k, row, column, _| point[k] += f64::from(row == column));
                let (mut problem, mut slopes) = (Problem::new(model, &data), Derivatives::default());
                problem.cost(&point, Some(&mut slopes));
                for k in 0..point.len() {
                    let [above, below] = [1e-6, -1e-6].map(|shift| {
                        let mut moved = point.clone();
                        moved[k] += shift;
                        problem.cost(&moved, None)
                    });
                    let numerical = (above - below) / 2e-6;
                    assert!(
                        (slopes.gradient[k] - numerical).abs() < 1e-5 * (1.0 + numerical.abs()),
                        "{loss:?} {model:?}"
                    );
                }
            }
        }
    }
}
