//! The deviance of a matrix, with no fitted density below zero.

use super::loss::{Cell, Loss};
use super::variance::{Scatter, TaylorLaw};
use super::Assembly;
use crate::endpoints::model::Endpoint;
use crate::numerics::marquardt::{descend, Cost, Effort, Slopes};
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::Monitor;
use crate::{Error, Result};

/// Densities are held this far above zero, so that the error of that leaves them positive.
const MARGIN: f64 = 1e-7;

/// Vectors of *cells* run through the species of each assembly in turn.
#[derive(Debug, Clone)]
pub struct Data {
    pub species: usize,
    pub assemblies: Vec<Assembly>,
    pub loss: Loss,
    pub scatters: Vec<Scatter>,
    pub law: Option<TaylorLaw>,
    pub(super) precisions: Vec<f64>,
    pub(super) cells: Vec<Cell>,
}

pub(super) fn cell_values(assemblies: &[Assembly]) -> impl Iterator<Item = Vec<f64>> + '_ {
    assemblies.iter().flat_map(|own| (0..own.present.len()).map(|place| own.measured(place)))
}

impl Data {
    pub fn new(species: usize, assemblies: Vec<Assembly>, loss: Loss) -> Result<Self> {
        let scatter = |values: Vec<f64>| Scatter {
            mean: mean(&values),
            variance: variance(&values),
            freedom: values.len() as f64 - 1.0,
        };
        let scatters: Vec<Scatter> = cell_values(&assemblies).map(scatter).collect();
        let law = TaylorLaw::fit(&scatters, 2.0);
        let precision = |own: &Scatter| match loss {
            Loss::WeightedSquares if own.is_known() => Some(1.0 / own.variance),
            Loss::WeightedSquares => Some(1.0 / law?.variance_at(own.mean)),
            _ => Some(1.0),
        };
        let precisions = scatters.iter().map(precision).collect::<Option<Vec<f64>>>().ok_or_else(|| {
            Error::failed(
                "Weighted least squares needs replicates that differ. Use the error \"gamma\" or \"lognormal\".",
            )
        })?;
        Ok(Self { species, assemblies: Vec::new(), loss, scatters, law, precisions, cells: Vec::new() }
            .with(assemblies))
    }

    /// Other measurements under the same weights.
    pub(super) fn with(&self, assemblies: Vec<Assembly>) -> Self {
        let cells =
            cell_values(&assemblies).zip(&self.precisions).map(|(values, weight)| self.loss.cell(&values, *weight));
        Self {
            cells: cells.collect(),
            assemblies,
            scatters: self.scatters.clone(),
            precisions: self.precisions.clone(),
            ..*self
        }
    }

    pub(super) fn measurements(&self) -> f64 {
        self.scatters.iter().map(|own| own.freedom + 1.0).sum()
    }

    pub fn deviance(&self, fitted: &[f64]) -> f64 {
        let measured = self.cells.iter().zip(fitted).filter(|(cell, _)| cell.weight > 0.0);
        measured.map(|(cell, x)| cell.floor + cell.weight * self.loss.of(cell.centre, *x)[0]).sum()
    }

    /// Half the curvature of a cell's deviance at its centre.
    pub(super) fn stiffness(&self, cell: &Cell) -> f64 {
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
            .map(|(cell, x)| cell.floor + self.stiffness(cell) * (x - cell.centre).powi(2))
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
    /// For each cell, a spring that pushes its density up to a level, and that level.
    springs: Vec<[f64; 2]>,
    pub fitted: Vec<f64>,
    own: Vec<f64>,
    pulls: Vec<[f64; 2]>,
    slopes: Vec<f64>,
    work: [Matrix; 4],
}

impl<'a> Problem<'a> {
    pub fn new(model: Endpoint, data: &'a Data) -> Self {
        let usual = mean(&data.cells.iter().map(|cell| data.stiffness(cell)).collect::<Vec<_>>());
        let spring = |cell: &Cell| match data.stiffness(cell) {
            0.0 => [100.0 * usual, MARGIN],
            _ if data.loss.needs_positive() => [0.0; 2],
            stiffness => [100.0 * stiffness, MARGIN],
        };
        Self {
            model,
            data,
            places: data.assemblies.iter().map(|own| model.parameters_of(&own.present)).collect(),
            springs: data.cells.iter().map(spring).collect(),
            fitted: vec![0.0; data.cells.len()],
            own: Vec::new(),
            pulls: Vec::new(),
            slopes: Vec::new(),
            work: Default::default(),
        }
    }

    pub fn without_springs(mut self) -> Self {
        self.springs.fill([0.0; 2]);
        self
    }

    /// The fitted density of every cell; `None` if a community is singular.
    pub fn fit_at(&mut self, parameters: &[f64]) -> Option<&[f64]> {
        self.fitted.fill(f64::NAN);
        self.evaluate(parameters, None, None);
        self.fitted.iter().all(|value| value.is_finite()).then_some(&self.fitted)
    }

    /// The deviance and the springs' energy. The derivatives are added to what is given.
    pub fn evaluate(
        &mut self,
        parameters: &[f64],
        mut gradient: Option<&mut [f64]>,
        mut curvature: Option<&mut Matrix>,
    ) -> f64 {
        let ([inverse, pushes, jacobian, gram], mut first, mut total) = (&mut self.work, 0, 0.0);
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
            self.pulls.clear();
            for ((cell, [spring, level]), x) in
                self.data.cells[first..].iter().zip(&self.springs[first..]).zip(&*fitted)
            {
                let [cost, slope, bend] = if cell.weight > 0.0 { self.data.loss.of(cell.centre, *x) } else { [0.0; 3] };
                let (short, spring) = (level - x, if x < level { *spring } else { 0.0 });
                total += cell.floor + cell.weight * cost + spring * short * short;
                self.pulls.push([cell.weight * slope - 2.0 * spring * short, cell.weight * bend + 2.0 * spring]);
            }
            first += size;
            let Some(gradient) = gradient.as_deref_mut() else { continue };
            // A change dB moves the densities by -inverse * dB * x.
            pushes.reset(places.len(), size);
            model.each_slope(&self.own, |k, row, column, slope| pushes[(k, row)] -= slope * fitted[column]);
            self.slopes.clear();
            self.slopes.resize(places.len(), 0.0);
            for row in 0..size {
                let share = inverse.column(row).iter().zip(&self.pulls).map(|(cell, pull)| cell * pull[0]).sum();
                add_scaled(&mut self.slopes, share, pushes.column(row));
            }
            places.iter().zip(&self.slopes).for_each(|(k, slope)| gradient[*k] += slope);
            let Some(curvature) = curvature.as_deref_mut() else { continue };
            self.pulls.iter_mut().for_each(|pull| pull[1] = pull[1].sqrt());
            (0..size).for_each(|k| {
                inverse.column_mut(k).iter_mut().zip(&self.pulls).for_each(|(cell, pull)| *cell *= pull[1])
            });
            jacobian.product_transposed_from(pushes, inverse);
            gram.gram_from(jacobian);
            for (k, column) in places.iter().enumerate() {
                let out = curvature.column_mut(*column);
                places[k..].iter().zip(&gram.column(k)[k..]).for_each(|(row, cell)| out[*row] += cell);
            }
        }
        total
    }

    /// Descends with no density below zero, by the method of multipliers. Returns the deviance, which is
    /// infinite if that fails.
    pub fn refine(&mut self, parameters: &mut [f64], effort: Effort, monitor: &Monitor) -> Result<f64> {
        for round in 0..30 {
            // Later rounds only follow the springs, and need not creep along a flat valley again.
            let effort =
                Effort { iterations: effort.iterations.min(if round > 1 { 60 } else { usize::MAX }), ..effort };
            if !descend(self, parameters, effort, monitor)?.is_finite() || self.fit_at(parameters).is_none() {
                break;
            }
            let is_slack = |(own, x): (&[f64; 2], &f64)| own[1] > MARGIN && *x > 100.0 * MARGIN;
            if self.fitted.iter().all(|x| *x >= 0.0)
                && (round > 8 || !self.springs.iter().zip(&self.fitted).any(is_slack))
            {
                return Ok(self.data.deviance(&self.fitted));
            }
            for ([spring, level], x) in self.springs.iter_mut().zip(&self.fitted).filter(|(own, _)| own[0] > 0.0) {
                let growth = if *x < 0.0 { 4.0 } else { 1.0 };
                (*spring, *level) = (*spring * growth, MARGIN + (*level - x).max(0.0) / growth);
            }
        }
        Ok(f64::INFINITY)
    }

    /// How far the densities move along a direction of the parameters.
    pub fn reach(&mut self, parameters: &[f64], direction: &[f64]) -> f64 {
        let moved: Vec<f64> = parameters.iter().zip(direction).map(|(value, step)| value + 1e-5 * step).collect();
        let mut change = self.fit_at(parameters).map_or(Vec::new(), <[f64]>::to_vec);
        let Some(after) = self.fit_at(&moved) else { return f64::INFINITY };
        add_scaled(&mut change, -1.0, after);
        1e5 * dot(&change, &change).sqrt()
    }
}

impl Cost for Problem<'_> {
    fn cost(&mut self, point: &[f64], slopes: Option<&mut Slopes>) -> f64 {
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
                let (mut problem, mut slopes) = (Problem::new(model, &data), Slopes::default());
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
