//! The posterior in the sampler's variables.
//!
//! About a mode, each series' misfit is nearly quadratic, which makes its coordinates nearly normal
//! given the population. The sampler sees them as departures `z` from that normal:
//! `coordinates = anchor + shift + L'⁻¹ z`, where the precision `L L'` and the shift depend on the
//! population. That is the centred form where a series says much and the non-centred form where it
//! says little, so there is no funnel either way. It is only a change of variables, and so exact.

use super::batch::Batch;
use super::joint::{steady_cholesky, Laplace};
use super::shear::Shear;
use super::system::Unknowns;
use super::{Role, System};
use crate::infer::sampling::Posterior;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{dot, Matrix};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use nalgebra::DMatrix;

/// Raises a diagonal that rounding could leave singular.
const JITTER: f64 = 1e-10;

pub struct Transport {
    anchor: Laplace,
    /// A root of the rough covariance of the population's coordinates and the sds.
    root: DMatrix<f64>,
    locals: Vec<usize>,
    shared: Vec<usize>,
    /// The place of each varying parameter among the locals.
    varying: Vec<usize>,
    /// For each series. They come after the change above.
    shears: Vec<Shear>,
}

impl Transport {
    pub fn new(system: &System, at: &Unknowns, workers: &Workers) -> Result<Self> {
        let failed = || Error::failed("The posterior has no usable curvature at its mode. Narrow the priors.");
        let anchor = Laplace::at(system, at.clone(), workers)?.ok_or_else(failed)?;
        let (globals, locals) = (anchor.curvature.nrows(), system.locals());
        let size = globals + anchor.sd_slopes.len();
        let mut curvature = anchor.curvature.clone().resize(size, size, 0.0);
        anchor
            .sd_slopes
            .iter()
            .enumerate()
            .for_each(|(v, own)| curvature[(globals + v, globals + v)] = own[1].max(1.0));
        let root =
            steady_cholesky(curvature).and_then(|factor| factor.l().transpose().try_inverse()).ok_or_else(failed)?;
        let varying = system.varying().map(|(k, ..)| locals.partition_point(|other| *other < k)).collect();
        let shared = (0..system.roles.len()).filter(|k| system.is_shared(*k)).collect();
        Ok(Self { anchor, root, locals, shared, varying, shears: vec![Shear::default(); at.series.len()] })
    }

    /// With shears, taken from an `earlier` map where that has a series at the same place.
    pub fn straightened(self, system: &System, earlier: &[Self], seed: Seed, workers: &Workers) -> Result<Self> {
        let at = &self.anchor.at;
        let shears = workers.stage("Tracing ridges", at.series.len(), |series| {
            let same = earlier.iter().find(|map| map.anchor.at.series[series] == at.series[series]);
            same.map_or_else(
                || Shear::of(system, at, series, &mut seed.child(series).stream(), &workers.monitor),
                |map| Ok(map.shears[series].clone()),
            )
        })?;
        Ok(Self { shears, ..self })
    }
}

/// What the population says of one varying parameter, with the derivatives of the cost by the first two.
#[derive(Debug, Clone, Copy, Default)]
struct Population {
    centre: f64,
    precision: f64,
    by_centre: f64,
    by_precision: f64,
}

pub struct Density<'a> {
    system: &'a System<'a>,
    map: &'a Transport,
    batch: Batch<'a>,
    at: Unknowns,
    populations: Vec<Population>,
    /// By series: `L`, the shift, and the derivatives of the cost by its coordinates.
    factors: Vec<Cholesky>,
    shifts: Vec<Vec<f64>>,
    gradients: Vec<Vec<f64>>,
    precision: Matrix,
    work: [Vec<f64>; 2],
}

impl<'a> Density<'a> {
    pub fn new(system: &'a System, map: &'a Transport) -> Self {
        let (count, locals, at) = (system.timelines.len(), map.locals.len(), map.anchor.at.clone());
        Self {
            system,
            map,
            batch: Batch::new(system),
            populations: vec![Population::default(); map.varying.len()],
            factors: vec![Cholesky::default(); count],
            shifts: vec![vec![0.0; locals]; count],
            gradients: at.series.clone(),
            at,
            precision: Matrix::zeros(locals, locals),
            work: [vec![0.0; locals], vec![0.0; locals]],
        }
    }

    /// Sets `at` from the sampler's position, and gives the log of the factor by which that shrinks volumes.
    fn place(&mut self, position: &[f64]) -> Option<f64> {
        let (system, map, mut given, mut shrinkage) = (self.system, self.map, position.iter().copied(), 0.0);
        system.population().zip(&mut given).for_each(|((k, _), value)| self.at.population[k] = value);
        for (population, ((k, median, sd), value)) in self.populations.iter_mut().zip(system.varying().zip(&mut given))
        {
            let (centre, precision) = (median.log_value(self.at.population[k]).0, sd.value(value).0.powi(-2));
            (self.at.sds[k], *population) = (value, Population { centre, precision, ..Population::default() });
        }
        for (series, quadratic) in map.anchor.quadratics.iter().enumerate() {
            let (anchor, own) = (&map.anchor.at.series[series], &mut self.at.series[series]);
            let (factor, shift, departure) = (&mut self.factors[series], &mut self.shifts[series], &mut self.work[0]);
            map.shared.iter().for_each(|k| own[*k] = self.at.population[*k]);
            for (i, row) in map.locals.iter().enumerate() {
                let moved = map.shared.iter().map(|k| quadratic.curvature[(*row, *k)] * (own[*k] - anchor[*k]));
                shift[i] = -quadratic.gradient[*row] - moved.sum::<f64>();
                (0..=i).for_each(|j| self.precision[(i, j)] = quadratic.curvature[(*row, map.locals[j])]);
                self.precision[(i, i)] *= 1.0 + JITTER;
                departure[i] = given.next()?;
            }
            for (population, l) in self.populations.iter().zip(&map.varying) {
                shift[*l] += population.precision * (population.centre - anchor[map.locals[*l]]);
                self.precision[(*l, *l)] += population.precision;
            }
            factor.factorise(&self.precision, 0.0).then_some(())?;
            factor.solve(shift);
            factor.solve_transposed(departure);
            map.locals.iter().enumerate().for_each(|(l, k)| own[*k] = anchor[*k] + shift[l] + departure[l]);
            map.shears[series].apply(own);
            shrinkage += 0.5 * factor.log_determinant();
        }
        Some(shrinkage)
    }

    /// Adds a series' priors to its gradient, and gives their cost.
    fn add_priors(&mut self, series: usize) -> f64 {
        let (own, gradient, mut cost) = (&self.at.series[series], &mut self.gradients[series], 0.0);
        for (k, role) in self.system.roles.iter().enumerate() {
            let Role::Own(priors) = role else { continue };
            let (own_cost, slope) = priors[series].cost(own[k]);
            cost += own_cost;
            gradient[k] += slope;
        }
        for (population, (k, ..)) in self.populations.iter_mut().zip(self.system.varying()) {
            let gap = own[k] - population.centre;
            cost += 0.5 * (population.precision * gap * gap - population.precision.ln());
            gradient[k] += population.precision * gap;
            population.by_centre -= population.precision * gap;
            population.by_precision += 0.5 * (gap * gap - 1.0 / population.precision);
        }
        cost
    }

    /// Carries a series' gradient through the change of variables: to its departures in `by_departure`, to the
    /// populations, and to the shared coordinates in its own gradient.
    fn pull_back(&mut self, series: usize, departures: &[f64], by_departure: &mut [f64]) {
        let (map, factor, gradient) = (self.map, &self.factors[series], &mut self.gradients[series]);
        let [solved, column] = &mut self.work;
        map.shears[series].pull_back(&self.at.series[series], gradient);
        by_departure.iter_mut().zip(&map.locals).for_each(|(slope, k)| *slope = gradient[*k]);
        factor.whiten(by_departure);
        solved.copy_from_slice(by_departure);
        factor.solve_transposed(solved);
        let curvature = &map.anchor.quadratics[series].curvature;
        for k in &map.shared {
            gradient[*k] -= map.locals.iter().zip(&*solved).map(|(row, own)| curvature[(*row, *k)] * own).sum::<f64>();
        }
        for (population, &l) in self.populations.iter_mut().zip(&map.varying) {
            column.fill(0.0);
            column[l] = 1.0;
            factor.whiten(column);
            // Raising the precision changes `L` by `L` times the lower half of `column column'`.
            let (mut through_root, mut running) = (0.0, 0.0);
            for i in l..column.len() {
                let term = column[i] * by_departure[i];
                through_root += departures[i] * column[i] * (running + 0.5 * term);
                running += term;
            }
            let gap = population.centre - map.anchor.at.series[series][map.locals[l]] - self.shifts[series][l];
            population.by_centre += population.precision * solved[l];
            population.by_precision += solved[l] * gap - through_root + 0.5 * dot(column, column);
        }
    }
}

impl Posterior for Density<'_> {
    fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>) {
        let (system, at, locals) = (self.system, &self.map.anchor.at, self.map.locals.len());
        let mut centre: Vec<f64> = system.population().map(|(k, _)| at.population[k]).collect();
        centre.extend(system.varying().map(|(k, ..)| at.sds[k]));
        centre.resize(centre.len() + locals * at.series.len(), 0.0);
        let mut roots = vec![DMatrix::identity(locals, locals); 1 + at.series.len()];
        roots[0] = self.map.root.clone();
        roots.retain(|root| !root.is_empty());
        (centre, roots)
    }

    fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Option<f64> {
        let (system, first, locals) = (self.system, self.map.root.nrows(), self.map.locals.len());
        let mut cost = self.place(position)? + self.batch.misfit(&self.at.series, &mut self.gradients)?;
        for series in 0..system.timelines.len() {
            let own = first + series * locals..first + (series + 1) * locals;
            cost += self.add_priors(series);
            self.pull_back(series, &position[own.clone()], &mut gradient[own]);
        }
        let (mut populations, mut sd_place) = (self.populations.iter(), first - self.populations.len());
        for (g, (k, prior)) in system.population().enumerate() {
            let (own, slope) = prior.cost(position[g]);
            (cost, gradient[g]) = (cost + own, slope);
            let Role::Varying { sd, .. } = &system.roles[k] else {
                gradient[g] += self.gradients.iter().map(|by| by[k]).sum::<f64>();
                continue;
            };
            let (population, (own, slope)) = (populations.next()?, sd.cost(position[sd_place]));
            gradient[g] += population.by_centre * prior.log_value(position[g]).1;
            gradient[sd_place] =
                slope - 2.0 * population.precision * population.by_precision * sd.log_value(position[sd_place]).1;
            (cost, sd_place) = (cost + own, sd_place + 1);
        }
        gradient.iter_mut().for_each(|slope| *slope = -*slope);
        Some(-cost)
    }

    fn report(&mut self, position: &[f64]) -> Vec<f64> {
        self.place(position);
        self.system.report(&self.at)
    }
}
