//! All series together. They are independent given the population, so each is fitted and expanded
//! alone, and the cost grows only linearly with their number.

use super::pin::{pins, Pin};
use super::single::{Assumption, Descent, SeriesLikelihood, View};
use super::system::Unknowns;
use super::{Role, System, Values};
use crate::numerics::marquardt::{descend, Cost, Derivatives, Stopping};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::prior::{Normal, Prior};
use crate::Result;
use nalgebra::{DMatrix, DVector};

/// Populations are near if their squared distance in sds is under this.
const NEAR: f64 = 9.0;
/// A series starts near its optimum when the population has just moved, so it needs few steps.
const SERIES_STOPPING: Stopping = Stopping { iterations: 15, tolerance: 1e-4 };
/// The population is fitted to the end at once, unless it takes turns with the sds among series.
const POPULATION_STOPPING: Stopping = Stopping { iterations: 200, tolerance: 1e-5 };
const TURN_STOPPING: Stopping = Stopping { iterations: 8, ..POPULATION_STOPPING };
const MOST_TURNS: usize = 30;
/// The turns end when one gains less than the first, and each sd's squared distance from its best is under the second.
const SETTLED: (f64, f64) = (0.1, 0.01);
/// An sd moves by at most a factor of about two in a turn, since its curvature is only an expected one.
const LONGEST_SD_STEP: f64 = 0.7;
/// Places about a start that cannot be solved: how many, the distance of the first, and the factor on that of each
/// next.
const MOST_RETREATS: i32 = 30;
const RETREAT: (f64, f64) = (1e-6, 1.5);
/// The shares by which a spoilt diagonal is raised, in turn.
const RAISES: [f64; 4] = [0.0, 1e-12, 1e-8, 1e-4];

/// One series' misfit and own priors, to second order in its coordinates.
#[derive(Debug, Clone)]
pub struct Quadratic {
    cost: f64,
    pub gradient: DVector<f64>,
    pub curvature: DMatrix<f64>,
    pub pins: Vec<Pin>,
}

/// The posterior about a point, with the series' own coordinates following the population's.
#[derive(Debug, Clone)]
pub struct Laplace {
    pub at: Unknowns,
    pub quadratics: Vec<Quadratic>,
    /// Given the sds.
    cost: f64,
    /// The negative log of the posterior mass about the point, up to a constant.
    pub mass_cost: f64,
    gradient: DVector<f64>,
    curvature: DMatrix<f64>,
    /// Of the population's coordinates.
    pub sds: Vec<f64>,
    /// The curvature without the priors of the shrunk weights.
    pub untethered: DMatrix<f64>,
    /// For each series, the derivatives of its best local coordinates by the population's.
    follow: Vec<DMatrix<f64>>,
    /// For each sd and then each scale, the slope and the expected curvature of the cost, with the coordinates that it
    /// governs integrated out.
    pub sd_slopes: Vec<[f64; 2]>,
}

/// What the population implies for the coordinates of one series.
pub fn assumptions<'a>(system: &'a System, at: &Unknowns, series: usize) -> Vec<Assumption<'a>> {
    let assumption = |(k, role): (usize, &'a Role)| match role {
        Role::Shared(_) => Assumption::Held,
        Role::Varying { median, sd } => {
            Assumption::Normal(Normal { mean: median.log_value(at.population[k]).0, sd: sd.value(at.sds[k]).0 })
        }
        Role::Own(priors) => Assumption::Prior(&priors[series]),
    };
    system.roles.iter().enumerate().map(assumption).collect()
}

impl Quadratic {
    pub fn new(system: &System, series: usize, coordinates: &[f64]) -> Option<Self> {
        let (mut slopes, size) = (Derivatives::default(), coordinates.len());
        let cost = SeriesLikelihood::new(system).misfit(series, coordinates, View::EXACT, Some(&mut slopes));
        let curvature = DMatrix::from_fn(size, size, |i, j| slopes.curvature[(i.max(j), i.min(j))]);
        let mut values = Values::default();
        values.set(system, series, coordinates);
        let mut own = Self { cost, gradient: slopes.gradient.into(), curvature, pins: pins(system, series, &values) };
        for (k, role) in system.roles.iter().enumerate() {
            let Role::Own(priors) = role else { continue };
            let [cost, slope, curvature] = Assumption::Prior(&priors[series]).at(coordinates[k]);
            own.cost += cost;
            own.gradient[k] += slope;
            own.curvature[(k, k)] += curvature;
        }
        own.cost.is_finite().then_some(own)
    }
}

impl Laplace {
    pub fn at(system: &System, at: Unknowns, workers: &Workers) -> Result<Option<Self>> {
        let quadratics =
            workers.map(at.series.len(), |series| Ok(Quadratic::new(system, series, &at.series[series])))?;
        Ok(quadratics.into_iter().collect::<Option<Vec<_>>>().and_then(|quadratics| Self::new(system, at, quadratics)))
    }

    /// Whether the population of `other` is within a few sds of this one's.
    pub fn is_near(&self, system: &System, other: &Self) -> bool {
        let gaps = system.population().map(|(k, _)| other.at.population[k] - self.at.population[k]);
        let gaps = DVector::from(gaps.collect::<Vec<f64>>());
        gaps.dot(&(&self.curvature * &gaps)) < NEAR
    }

    fn new(system: &System, at: Unknowns, quadratics: Vec<Quadratic>) -> Option<Self> {
        let (locals, globals): (_, Vec<usize>) = (system.locals(), system.population().map(|(k, _)| k).collect());
        let (mut cost, mut volume, mut follow) = (0.0, 0.0, Vec::new());
        let (mut gradient, mut curvature) =
            (DVector::zeros(globals.len()), DMatrix::zeros(globals.len(), globals.len()));
        let mut by_log_sd = vec![[0.0; 2]; system.roles.len()];
        let shrunk = &system.smoothness.shrunk;
        let is_plain = |(_, (k, _)): &(usize, (usize, &Prior))| shrunk.iter().all(|own| own.parameter != *k);
        for (g, (k, prior)) in system.population().enumerate().filter(is_plain) {
            let [own, slope, second] = Assumption::Prior(prior).at(at.population[k]);
            (cost, gradient[g], curvature[(g, g)]) = (cost + own, slope, second);
        }
        let place = |among: &[usize], k: usize| among.partition_point(|other| *other < k);
        for (quadratic, own) in quadratics.iter().zip(&at.series) {
            let shared = |g: usize| f64::from(system.is_shared(globals[g]));
            let mut inner = quadratic.curvature.select_rows(&locals).select_columns(&locals);
            let mut slope = quadratic.gradient.select_rows(&locals);
            let cell = |row: usize, g: usize| shared(g) * quadratic.curvature[(row, globals[g])];
            let mut cross = DMatrix::from_fn(locals.len(), globals.len(), |l, g| cell(locals[l], g));
            cost += quadratic.cost;
            volume += quadratic.pins.iter().map(|pin| pin.error.ln()).sum::<f64>();
            gradient += DVector::from_fn(globals.len(), |g, _| shared(g) * quadratic.gradient[globals[g]]);
            curvature += DMatrix::from_fn(globals.len(), globals.len(), |i, g| shared(i) * cell(globals[i], g));
            for (k, median, sd) in system.varying() {
                let (l, g, precision) = (place(&locals, k), place(&globals, k), sd.value(at.sds[k]).0.powi(-2));
                let (centre, stretch) = median.log_value(at.population[k]);
                cost += 0.5 * precision * (own[k] - centre).powi(2);
                volume -= 0.5 * precision.ln();
                slope[l] += precision * (own[k] - centre);
                gradient[g] -= precision * (own[k] - centre) * stretch;
                inner[(l, l)] += precision;
                cross[(l, g)] = -precision * stretch;
                curvature[(g, g)] += precision * stretch * stretch;
            }
            let factor = steady_cholesky(inner)?;
            let (covariance, moves) = (factor.inverse(), -factor.solve(&cross));
            volume += 0.5 * factor.ln_determinant();
            gradient += moves.transpose() * slope;
            curvature += cross.transpose() * &moves;
            follow.push(moves);
            for (k, median, sd) in system.varying() {
                let (l, precision) = (place(&locals, k), sd.value(at.sds[k]).0.powi(-2));
                let learnt = 1.0 - precision * covariance[(l, l)];
                by_log_sd[k][0] += learnt - precision * (own[k] - median.log_value(at.population[k]).0).powi(2);
                by_log_sd[k][1] += 2.0 * learnt * learnt;
            }
        }
        let mut sd_slopes = Vec::new();
        for (k, _, sd) in system.varying() {
            let ([own, slope, second], stretch) = (Assumption::Prior(sd).at(at.sds[k]), sd.log_value(at.sds[k]).1);
            volume += own;
            sd_slopes.push([slope + stretch * by_log_sd[k][0], second + stretch * stretch * by_log_sd[k][1]]);
        }
        let untethered = curvature.clone();
        let tethers: Vec<(usize, f64)> =
            shrunk.iter().map(|own| (place(&globals, own.parameter), system.smoothness.sd(own, &at.scales))).collect();
        for &(g, sd) in &tethers {
            let [own, slope, second] = Assumption::Normal(Normal { mean: 0.0, sd }).at(at.population[globals[g]]);
            (cost, volume) = (cost + own, volume + sd.ln());
            gradient[g] += slope;
            curvature[(g, g)] += second;
        }
        let factor = steady_cholesky(curvature.clone())?;
        let (covariance, first) = (factor.inverse(), sd_slopes.len());
        for (prior, coordinate) in system.smoothness.scales.iter().zip(&at.scales) {
            let [own, slope, second] = Assumption::Prior(prior).at(*coordinate);
            volume += own;
            sd_slopes.push([slope, second]);
        }
        for (own, &(g, sd)) in shrunk.iter().zip(&tethers) {
            let learnt = 1.0 - covariance[(g, g)] / (sd * sd);
            for (scale, stretch) in system.smoothness.slopes(own, &at.scales) {
                sd_slopes[first + scale][0] += stretch * (learnt - (at.population[own.parameter] / sd).powi(2));
                sd_slopes[first + scale][1] += 2.0 * (stretch * learnt).powi(2);
            }
        }
        let mass_cost = cost + volume + 0.5 * factor.ln_determinant();
        mass_cost.is_finite().then_some(Self {
            at,
            quadratics,
            cost,
            mass_cost,
            gradient,
            curvature,
            sds: covariance.diagonal().iter().map(|variance| variance.sqrt()).collect(),
            untethered,
            follow,
            sd_slopes,
        })
    }
}

/// Rounding can spoil a matrix whose terms differ by many orders, so its diagonal is raised as far as it takes.
pub fn steady_cholesky(matrix: DMatrix<f64>) -> Option<nalgebra::Cholesky<f64, nalgebra::Dyn>> {
    let raised = |share: f64| (&matrix + DMatrix::from_diagonal(&(share * matrix.diagonal().abs()))).cholesky();
    RAISES.into_iter().find_map(raised)
}

/// The cost of the population's coordinates, with every series at its best for them.
struct Profile<'a> {
    system: &'a System<'a>,
    workers: &'a Workers,
    best: Laplace,
}

impl Profile<'_> {
    fn point(&self) -> Vec<f64> {
        self.system.population().map(|(k, _)| self.best.at.population[k]).collect()
    }

    fn moved_to(&self, point: &[f64]) -> Result<Option<Laplace>> {
        let (system, mut at) = (self.system, self.best.at.clone());
        let shift = DVector::from_column_slice(point) - DVector::from(self.point());
        system.population().zip(point).for_each(|((k, _), value)| at.population[k] = *value);
        for (own, follow) in at.series.iter_mut().zip(&self.best.follow) {
            system.locals().into_iter().zip(&(follow * &shift)).for_each(|(k, change)| own[k] += change);
        }
        refit_series(system, at, self.workers)
    }
}

impl Cost for Profile<'_> {
    fn cost(&mut self, point: &[f64], slopes: Option<&mut Derivatives>) -> f64 {
        if point != self.point() {
            match self.moved_to(point) {
                Ok(Some(found)) if found.cost < self.best.cost => self.best = found,
                _ => return f64::INFINITY,
            }
        }
        if let Some(slopes) = slopes {
            slopes.reset(point.len());
            slopes.gradient.copy_from_slice(self.best.gradient.as_slice());
            let cells = (0..point.len()).flat_map(|i| (0..=i).map(move |j| (i, j)));
            cells.for_each(|cell| slopes.curvature[cell] = self.best.curvature[cell]);
        }
        self.best.cost
    }
}

/// Moves each series downhill, given the population.
fn refit_series(system: &System, mut at: Unknowns, workers: &Workers) -> Result<Option<Laplace>> {
    at.series = workers.map(at.series.len(), |series| {
        let (mut own, assumptions) = (at.series[series].clone(), assumptions(system, &at, series));
        (0..own.len()).filter(|k| system.is_shared(*k)).for_each(|k| own[k] = at.population[k]);
        Descent::new(system, series, &assumptions, View::EXACT).improve(&mut own, SERIES_STOPPING, &workers.monitor)?;
        Ok(own)
    })?;
    Laplace::at(system, at, workers)
}

/// As [`find_mode`]. A `start` that a rougher solver found may lie just beyond a blow-up, so if it cannot be solved,
/// ever farther places about it are tried.
pub fn find_mode_near(system: &System, start: Unknowns, seed: Seed, workers: &Workers) -> Result<Option<Laplace>> {
    let (mut stream, mut at) = (seed.stream(), start.clone());
    for attempt in 0..MOST_RETREATS {
        if let Some(mode) = find_mode(system, at, workers)? {
            return Ok(Some(mode));
        }
        at = start.clone();
        let distance = RETREAT.0 * RETREAT.1.powi(attempt);
        at.population
            .iter_mut()
            .chain(at.series.iter_mut().flatten())
            .for_each(|own| *own += distance * stream.normal());
    }
    Ok(None)
}

/// The mode near `start`. The sds and scales are those most probable with what they govern integrated out;
/// the joint mode would have them at zero.
pub fn find_mode(system: &System, start: Unknowns, workers: &Workers) -> Result<Option<Laplace>> {
    let Some(best) = refit_series(system, start, workers)? else { return Ok(None) };
    let mut profile = Profile { system, workers, best };
    for _ in 0..MOST_TURNS {
        let (mut point, stopping) =
            (profile.point(), if profile.best.sd_slopes.is_empty() { POPULATION_STOPPING } else { TURN_STOPPING });
        let before = profile.best.cost;
        let gain = before - descend(&mut profile, &mut point, stopping, &workers.monitor)?;
        let (mut at, slopes) = (profile.best.at.clone(), &profile.best.sd_slopes);
        if slopes.is_empty()
            || gain < SETTLED.0 && slopes.iter().all(|[slope, second]| slope * slope < SETTLED.1 * second)
        {
            break;
        }
        let mut steps =
            slopes.iter().map(|[slope, second]| (slope / second.max(1.0)).clamp(-LONGEST_SD_STEP, LONGEST_SD_STEP));
        system.varying().zip(&mut steps).for_each(|((k, ..), step)| at.sds[k] -= step);
        at.scales.iter_mut().zip(steps).for_each(|(scale, step)| *scale -= step);
        let Some(moved) = refit_series(system, at, workers)? else { break };
        profile.best = moved;
    }
    Ok(Some(profile.best))
}
