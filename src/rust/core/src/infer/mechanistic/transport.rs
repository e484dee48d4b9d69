//! The posterior in the sampler's variables.
//!
//! About a mode the cost is nearly quadratic. So the population's coordinates are nearly normal given the scales of the
//! learnt terms, and those of each series given the population; each of these blocks is a [`Conditional`]. A position
//! has the population's departures, the sds, the scales, and then the departures of each series.

use super::batch::Batch;
use super::bend::{choose_powers, Bend, Bendable};
use super::conditional::{Conditional, Tether};
use super::hierarchy::move_medians_and_sds;
use super::joint::{Laplace, Quadratic};
use super::pin::Pin;
use super::shear::Shear;
use super::system::Unknowns;
use super::{Role, Smoothness, System};
use crate::infer::sampling::Posterior;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use nalgebra::DMatrix;

pub struct Transport {
    anchor: Laplace,
    /// The parameters with a value for the population, for each series, and only for the population.
    globals: Vec<usize>,
    locals: Vec<usize>,
    shared: Vec<usize>,
    /// For each of the population's coordinates, and for each series. They come after their blocks.
    pub bends: Vec<Bend>,
    shears: Vec<Shear>,
}

fn place_among(parameters: &[usize], k: usize) -> usize {
    parameters.partition_point(|other| *other < k)
}

impl Transport {
    pub fn new(system: &System, at: &Unknowns, workers: &Workers) -> Result<Self> {
        let failed = || Error::failed("The posterior has no usable curvature at its mode. Narrow the priors.");
        let anchor = Laplace::at(system, at.clone(), workers)?.ok_or_else(failed)?;
        let (globals, locals): (Vec<usize>, _) = (system.population().map(|(k, _)| k).collect(), system.locals());
        // A shrunk weight is no log, and without an sd it is never bent.
        let is_plain = |k: usize| system.smoothness.shrunk.iter().all(|own| own.parameter != k);
        let bend =
            |(k, sd): (&usize, &f64)| Bend { anchor: at.population[*k], sd: sd * f64::from(is_plain(*k)), power: 0.0 };
        let bends = globals.iter().zip(&anchor.sds).map(bend).collect();
        let shared = (0..system.roles.len()).filter(|k| system.is_shared(*k)).collect();
        Ok(Self { anchor, globals, locals, shared, bends, shears: vec![Shear::default(); at.series.len()] })
    }

    /// The priors of the shrunk weights at these coordinates of the scales.
    fn tethers<'a>(&'a self, system: &'a System, scales: &'a [f64]) -> impl Iterator<Item = Tether> + 'a {
        let Smoothness { shrunk, .. } = &system.smoothness;
        shrunk
            .iter()
            .map(|own| Tether::new(place_among(&self.globals, own.parameter), 0.0, system.smoothness.sd(own, scales)))
    }

    /// Writes the `departures` that give a series its `own` coordinates, which this spoils, once its block is placed.
    fn depart(&self, series: usize, (own, block): (&mut [f64], &Conditional), departures: &mut [f64]) {
        self.shears[series].undo(own);
        departures.iter_mut().zip(&self.locals).for_each(|(departure, k)| *departure = own[*k]);
        block.depart(departures);
    }

    /// With bends and shears, taken from an `earlier` map where that is at the same place.
    pub fn straightened(self, system: &System, earlier: &[Self], seed: Seed, workers: &Workers) -> Result<Self> {
        let at = &self.anchor.at;
        let shears = workers.stage("Tracing ridges", at.series.len(), |series| {
            let same = earlier.iter().find(|map| map.anchor.at.series[series] == at.series[series]);
            same.map_or_else(
                || Shear::of(system, at, series, &mut seed.child(series).stream(), &workers.monitor),
                |map| Ok(map.shears[series].clone()),
            )
        })?;
        let map = Self { shears, ..self };
        if let Some(same) = earlier.iter().find(|other| other.anchor.at.population == map.anchor.at.population) {
            return Ok(Self { bends: same.bends.clone(), ..map });
        }
        let mut density = Density::new(system, &map);
        choose_powers(&mut density, &mut seed.child(map.shears.len()).stream(), &workers.monitor)?;
        let bends = density.bends;
        Ok(Self { bends, ..map })
    }
}

pub struct Density<'a> {
    system: &'a System<'a>,
    map: &'a Transport,
    batch: Batch<'a>,
    at: Unknowns,
    /// The population's block, the slopes that keep it at its anchor, and the priors of its shrunk weights.
    population: Conditional,
    resting_slopes: Vec<f64>,
    shrunk: Vec<Tether>,
    bends: Vec<Bend>,
    /// What the population says of each varying parameter.
    varying: Vec<Tether>,
    /// By series: its block, the precisions that its pins have gained since the anchor, and the derivatives of the cost
    /// by its coordinates.
    blocks: Vec<Conditional>,
    pinned: Vec<Vec<Tether>>,
    gradients: Vec<Vec<f64>>,
}

impl<'a> Density<'a> {
    pub fn new(system: &'a System, map: &'a Transport) -> Self {
        let (at, locals) = (map.anchor.at.clone(), &map.locals);
        let anchor: Vec<f64> = map.globals.iter().map(|k| at.population[*k]).collect();
        let mut resting_slopes = vec![0.0; anchor.len()];
        map.tethers(system, &at.scales).for_each(|mut own| resting_slopes[own.place] = -own.pull(anchor[own.place]).1);
        let block = |(own, quadratic): (&Vec<f64>, &Quadratic)| {
            Conditional::new(locals.iter().map(|k| own[*k]).collect(), |i, j| {
                quadratic.curvature[(locals[i], locals[j])]
            })
        };
        Self {
            system,
            map,
            batch: Batch::new(system),
            population: Conditional::new(anchor, |i, j| map.anchor.untethered[(i, j)]),
            resting_slopes,
            shrunk: Vec::new(),
            bends: map.bends.clone(),
            varying: Vec::new(),
            blocks: at.series.iter().zip(&map.anchor.quadratics).map(block).collect(),
            pinned: vec![Vec::new(); at.series.len()],
            gradients: at.series.clone(),
            at,
        }
    }

    /// Where a position has the sds, the scales and the first series.
    fn layout(&self) -> [usize; 3] {
        let (sds, series) = (self.map.globals.len(), self.map.globals.len() + self.map.anchor.sd_slopes.len());
        [sds, series - self.at.scales.len(), series]
    }

    /// Sets `at` from the sampler's position, and gives the log of the factor by which that shrinks volumes.
    fn place(&mut self, position: &[f64]) -> Option<f64> {
        let (system, map, [sds, scales, first]) = (self.system, self.map, self.layout());
        self.at.scales.copy_from_slice(&position[scales..first]);
        self.shrunk.clear();
        self.shrunk.extend(map.tethers(system, &self.at.scales));
        let mut shrinkage = self.population.place(|g| self.resting_slopes[g], &self.shrunk, &position[..sds])?;
        for ((k, straight), bend) in map.globals.iter().zip(&self.population.found).zip(&self.bends) {
            let [value, slope, _] = bend.at(*straight);
            (self.at.population[*k], shrinkage) = (value, shrinkage - slope.ln());
        }
        self.varying.clear();
        for ((k, median, sd), value) in system.varying().zip(&position[sds..]) {
            self.at.sds[k] = *value;
            let centre = median.log_value(self.at.population[k]).0;
            self.varying.push(Tether::new(place_among(&map.locals, k), centre, sd.value(*value).0));
        }
        for (series, (block, quadratic)) in self.blocks.iter_mut().zip(&map.anchor.quadratics).enumerate() {
            let (anchor, own) = (&map.anchor.at.series[series], &mut self.at.series[series]);
            map.shared.iter().for_each(|k| own[*k] = self.at.population[*k]);
            let slope = |l: usize| {
                let moved =
                    map.shared.iter().map(|k| quadratic.curvature[(map.locals[l], *k)] * (own[*k] - anchor[*k]));
                quadratic.gradient[map.locals[l]] + moved.sum::<f64>()
            };
            let departures = &position[first + series * map.locals.len()..][..map.locals.len()];
            let tether = |pin: &Pin| {
                let widening =
                    map.shared.iter().map(|k| pin.log_slopes[*k] * (own[*k] - anchor[*k])).sum::<f64>().exp();
                let own = Tether::new(
                    place_among(&map.locals, pin.parameter),
                    anchor[pin.parameter] + pin.gap,
                    pin.sd * widening,
                );
                Tether { precision: own.precision - pin.sd.powi(-2), ..own }
            };
            self.pinned[series].clear();
            self.pinned[series].extend(quadratic.pins.iter().map(tether));
            shrinkage += block.place(slope, self.varying.iter().chain(&self.pinned[series]), departures)?;
            map.locals.iter().zip(&block.found).for_each(|(k, value)| own[*k] = *value);
            map.shears[series].apply(own);
        }
        Some(shrinkage)
    }

    /// Adds a series' priors to its gradient, and gives their cost.
    fn add_priors(&mut self, series: usize) -> f64 {
        let (own, gradient, mut cost) = (&self.at.series[series], &mut self.gradients[series], 0.0);
        let mut varying = self.varying.iter_mut();
        for &k in &self.map.locals {
            let (own_cost, slope) = match &self.system.roles[k] {
                Role::Own(priors) => priors[series].cost(own[k]),
                _ => varying.next().map_or((0.0, 0.0), |tether| tether.pull(own[k])),
            };
            cost += own_cost;
            gradient[k] += slope;
        }
        cost
    }

    /// Carries a series' gradient through the change of variables: to its departures in `by_departure`, to the
    /// population's tethers, and to the shared coordinates in its own gradient.
    fn pull_back(&mut self, series: usize, departures: &[f64], by_departure: &mut [f64]) {
        let (map, block, gradient) = (self.map, &mut self.blocks[series], &mut self.gradients[series]);
        map.shears[series].pull_back(&self.at.series[series], gradient);
        by_departure.iter_mut().zip(&map.locals).for_each(|(slope, k)| *slope = gradient[*k]);
        block.pull_back(self.varying.iter_mut().chain(&mut self.pinned[series]), departures, by_departure);
        let Quadratic { curvature, pins, .. } = &map.anchor.quadratics[series];
        for k in &map.shared {
            for (pin, tether) in pins.iter().zip(&self.pinned[series]) {
                gradient[*k] -= 2.0 * (tether.precision + pin.sd.powi(-2)) * tether.by_precision * pin.log_slopes[*k];
            }
            gradient[*k] +=
                map.locals.iter().zip(&block.found).map(|(row, own)| curvature[(*row, *k)] * own).sum::<f64>();
        }
    }

    /// Gives the cost of the priors above the series, and writes the gradient by the start of the `position`.
    fn close(&mut self, position: &[f64], gradient: &mut [f64]) -> Option<f64> {
        let (system, [sds, scales, first], mut cost) = (self.system, self.layout(), 0.0);
        let (mut varying, mut shrunk) = ((sds..).zip(&self.varying), self.shrunk.iter_mut().peekable());
        for (g, (k, prior)) in system.population().enumerate() {
            let (coordinate, tether) = (self.at.population[k], shrunk.next_if(|own| own.place == g));
            let (own, slope) = tether.map_or_else(|| prior.cost(coordinate), |own| own.pull(coordinate));
            (cost, gradient[g]) = (cost + own, slope);
            let Role::Varying { sd, .. } = &system.roles[k] else {
                gradient[g] += self.gradients.iter().map(|by| by[k]).sum::<f64>();
                continue;
            };
            let (place, tether) = varying.next()?;
            let (own, slope) = sd.cost(position[place]);
            gradient[g] += tether.by_centre * prior.log_value(coordinate).1;
            (cost, gradient[place]) = (cost + own, slope + tether.by_log_sd() * sd.log_value(position[place]).1);
        }
        for ((by, straight), bend) in gradient.iter_mut().zip(&self.population.found).zip(&self.bends) {
            let [_, slope, by_log_slope] = bend.at(*straight);
            *by = *by * slope - by_log_slope;
        }
        self.population.pull_back(&mut self.shrunk, &position[..sds], &mut gradient[..sds]);
        for (place, prior) in (scales..first).zip(&system.smoothness.scales) {
            let (own, slope) = prior.cost(position[place]);
            (cost, gradient[place]) = (cost + own, slope);
        }
        for (weight, tether) in system.smoothness.shrunk.iter().zip(&self.shrunk) {
            let slopes = system.smoothness.slopes(weight, &self.at.scales);
            slopes.for_each(|(scale, slope)| gradient[scales + scale] += tether.by_log_sd() * slope);
        }
        Some(cost)
    }
}

impl Bendable for Density<'_> {
    fn bends(&mut self) -> &mut [Bend] {
        &mut self.bends
    }
}

impl Posterior for Density<'_> {
    fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>) {
        let (Laplace { at, sd_slopes, .. }, [sds, _, first]) = (&self.map.anchor, self.layout());
        let (mut centre, locals) = (vec![0.0; sds], self.map.locals.len());
        centre.extend(self.system.varying().map(|(k, ..)| at.sds[k]).chain(at.scales.iter().copied()));
        centre.resize(first + locals * at.series.len(), 0.0);
        let mut roots = vec![DMatrix::identity(locals, locals); 1 + at.series.len()];
        roots[0] = DMatrix::identity(first, first);
        (sds..).zip(sd_slopes).for_each(|(k, own)| roots[0][(k, k)] = own[1].max(1.0).sqrt().recip());
        roots.retain(|root| !root.is_empty());
        (centre, roots)
    }

    fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Option<f64> {
        let (first, locals) = (self.layout()[2], self.map.locals.len());
        let mut cost = self.place(position)? + self.batch.misfit(&self.at.series, &mut self.gradients)?;
        for series in 0..self.blocks.len() {
            let own = first + series * locals..first + (series + 1) * locals;
            cost += self.add_priors(series);
            self.pull_back(series, &position[own.clone()], &mut gradient[own]);
        }
        cost += self.close(position, gradient)?;
        gradient.iter_mut().for_each(|slope| *slope = -*slope);
        Some(-cost)
    }

    /// Starting states alone are near enough to normal without sweeps.
    fn separate_blocks(&self) -> usize {
        self.blocks.len() * usize::from(self.system.has_own_rates() && self.blocks.len() > 1)
    }

    fn block_densities(&mut self, position: &[f64], densities: &mut [f64]) {
        densities.fill(f64::INFINITY);
        if self.place(position).is_some() {
            self.batch.misfits(&self.at.series, densities);
        }
        densities.iter_mut().enumerate().for_each(|(series, own)| *own = -(*own + self.add_priors(series)));
    }

    /// From the coordinate's prior, as it is before the change of variables. That is where a series that leaves a rate
    /// open has its ridge, however far out.
    fn redraw(&mut self, position: &mut [f64], chosen: &[usize], stream: &mut Stream) -> Vec<f64> {
        let (system, map, first) = (self.system, self.map, self.layout()[2]);
        let is_placed = self.place(position).is_some();
        let redraw = |((series, place), departures): ((usize, &usize), &mut [f64])| {
            let (k, own) = (map.locals[*place], &mut self.at.series[series]);
            let (mean, sd) = match (&system.roles[k], self.varying.iter().find(|tether| tether.place == *place)) {
                (Role::Own(priors), _) => (priors[series].centre, priors[series].spread),
                (_, tether) => tether.map_or((own[k], 1.0), |own| (own.centre, own.precision.sqrt().recip())),
            };
            let (before, after) = ((own[k] - mean) / sd, stream.normal());
            own[k] = mean + sd * after;
            map.depart(series, (own, &self.blocks[series]), departures);
            if is_placed {
                0.5 * (after * after - before * before)
            } else {
                f64::NEG_INFINITY
            }
        };
        chosen.iter().enumerate().zip(position[first..].chunks_mut(map.locals.len())).map(redraw).collect()
    }

    /// The medians and sds, given the series' own values. That needs no solution, and is the centred form, which does
    /// well where trajectories do badly: with series far out on their ridges.
    fn move_shared(&mut self, position: &mut [f64], stream: &mut Stream) {
        let (system, map, [sds, _, first]) = (self.system, self.map, self.layout());
        if self.place(position).is_none() || self.varying.is_empty() {
            return;
        }
        let (mut at, mut moved) = (self.at.clone(), position.to_vec());
        move_medians_and_sds(system, &mut at, stream);
        for (straight, (k, bend)) in moved.iter_mut().zip(map.globals.iter().zip(&self.bends)) {
            *straight = bend.straight(at.population[*k]);
        }
        self.population.depart(&mut moved[..sds]);
        moved[sds..].iter_mut().zip(system.varying()).for_each(|(own, (k, ..))| *own = at.sds[k]);
        if self.place(&moved).is_none() {
            return;
        }
        for (series, departures) in moved[first..].chunks_mut(map.locals.len()).enumerate() {
            map.depart(series, (&mut at.series[series], &self.blocks[series]), departures);
        }
        if moved.iter().all(|own| own.is_finite()) {
            position.copy_from_slice(&moved);
        }
    }

    fn report(&mut self, position: &[f64]) -> Vec<f64> {
        self.place(position);
        self.system.report(&self.at)
    }
}
