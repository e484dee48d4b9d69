//! Whether small disturbances of the fitted states grow or fade: at each row, and over a whole replicate.

use super::stepper::Stepper;
use super::{Band, Ensemble, Interval};
use crate::dynamics::{Evaluation, Flow, Wanted};
use crate::numerics::eigen::eigenvalues;
use crate::numerics::random::Stream;
use crate::numerics::workers::{Monitor, Workers};
use crate::Result;
use nalgebra::DMatrix;

/// Members are thinned so that the work, counted as rows times the cost of a row, stays near this: a few seconds.
const WORK: f64 = 5e7;
/// A row costs the cube of the number of states, and this much for solving the model across it.
const ROW_OVERHEAD: f64 = 300.0;
/// Fewer members would give no quantiles for a 90% band, and more would barely change it.
const FEWEST_MEMBERS: usize = 20;
const MOST_MEMBERS: usize = 400;
/// The Jacobian is held constant over a piece, whose length times its largest eigenvalue is at most this.
const PIECE_REACH: f64 = 0.25;
/// The pieces between two rows. The fastest eigenvalue of a stiff model asks for more, but decides nothing.
const FEWEST_PIECES: f64 = 2.0;
const MOST_PIECES: f64 = 100.0;
/// The exponential of a matrix with a larger cell than this has no correct digits.
const LARGEST_CELL: f64 = 1e15;
/// The 2^40th power of a matrix shows its largest eigenvalue to ten digits.
const SQUARINGS: usize = 40;
/// A disturbance that fades by less than this in a sampling interval is neutral, but for rounding.
const NEUTRAL: f64 = 1e-9;

/// The growth rate of a small disturbance, per unit of time.
#[derive(Debug, Clone, Copy)]
pub struct Exponent {
    pub interval: Interval,
    pub p_stable: f64,
    /// The share of members that gave no number, and were left out.
    pub lost: f64,
}

pub struct Stability {
    /// By row, from the leading eigenvalue of the Jacobian.
    pub local: Vec<Exponent>,
    /// By replicate, the largest Lyapunov exponent. A replicate of one row has none.
    pub lyapunov: Vec<Exponent>,
    /// How many members were used.
    pub members: usize,
}

/// Of a whole fit, whose drivers are among its states.
pub fn stability(fit: &Ensemble, band: Band, workers: &Workers) -> Result<Stability> {
    let work = fit.series.rows() as f64 * ((fit.model.states() as f64).powi(3) + ROW_OVERHEAD);
    let members = ((WORK / work) as usize).clamp(FEWEST_MEMBERS, MOST_MEMBERS).min(fit.members());
    let replicates = fit.series.replicates.len();
    let found = workers.stage("Following disturbances", replicates * members, |k| {
        let path = FittedPath::new(fit, k / members, k % members * fit.members() / members);
        let spectra = path.spectra(&workers.monitor)?;
        let lyapunov = path.lyapunov(&spectra, &workers.monitor)?.unwrap_or(f64::NAN);
        Ok((spectra.iter().map(|spectrum| spectrum.leading).collect::<Vec<f64>>(), lyapunov))
    })?;
    let neutral = NEUTRAL / fit.series.spacing();
    let (mut local, mut lyapunov) = (Vec::new(), Vec::new());
    for own in found.chunks(members) {
        let at_row = |row: usize| summarise(own.iter().map(|member| member.0[row]).collect(), neutral, band);
        local.extend((0..own[0].0.len()).map(at_row));
        lyapunov.push(summarise(own.iter().map(|member| member.1).collect(), neutral, band));
    }
    Ok(Stability { local, lyapunov, members })
}

fn summarise(mut values: Vec<f64>, neutral: f64, band: Band) -> Exponent {
    let (count, band) = (values.len() as f64, Band { mode_first: band.mode_first && values[0].is_finite(), ..band });
    values.retain(|value| value.is_finite());
    let kept = values.len() as f64;
    let p_stable = values.iter().filter(|value| **value < -neutral).count() as f64 / kept;
    let interval = if values.is_empty() { band.around(f64::NAN, &mut values) } else { band.summarise(&mut values) };
    Exponent { interval, p_stable, lost: 1.0 - kept / count }
}

/// Of the Jacobian's eigenvalues at one row; NaN if it has none.
struct Extremes {
    /// The largest real part, or for generations the log of the largest modulus of the one-step map.
    leading: f64,
    fastest: f64,
}

/// One member's states in one replicate. Standardising the states changes no eigenvalue, so it is not undone.
struct FittedPath<'a> {
    fit: &'a Ensemble,
    replicate: usize,
    member: usize,
    present: Vec<usize>,
}

impl<'a> FittedPath<'a> {
    fn new(fit: &'a Ensemble, replicate: usize, member: usize) -> Self {
        let absent = &fit.series.replicates[replicate].absent;
        let first = fit.model.states() - fit.members.surroundings.as_ref().map_or(0, |own| own.drivers());
        let species = (0..first).filter(|state| absent.get(*state) != Some(&true));
        // Any other driver would only add its own decay.
        let present = species.chain(fit.delays(replicate, member).iter().map(|own| first + own.0)).collect();
        Self { fit, replicate, member, present }
    }

    fn jacobian(&self, found: &Evaluation) -> DMatrix<f64> {
        let count = self.present.len();
        DMatrix::from_fn(count, count, |to, from| found.by_input[self.present[to]][1 + self.present[from]])
    }

    fn spectra(&self, monitor: &Monitor) -> Result<Vec<Extremes>> {
        let (fit, mut out) = (self.fit, Evaluation::new(self.fit.model.as_ref()));
        let at_row = |row: usize| {
            monitor.check()?;
            fit.evaluate((self.replicate, row), self.member, Wanted::Jacobian, &mut out);
            let values = Some(self.jacobian(&out)).filter(|matrix| !matrix.is_empty()).and_then(eigenvalues);
            let Some(values) = values else { return Ok(Extremes { leading: f64::NAN, fastest: f64::NAN }) };
            // The floor keeps the logarithm finite where one generation undoes a disturbance exactly.
            let largest =
                |shift: f64| values.iter().map(|value| (shift + value.re).hypot(value.im)).fold(f64::EPSILON, f64::max);
            let leading = if fit.series.calendar.discrete { largest(1.0).ln() } else { values[0].re };
            Ok(Extremes { leading, fastest: largest(0.0) })
        };
        fit.series.rows_of(self.replicate).map(at_row).collect()
    }

    /// From the product of what each piece of the path does to a disturbance. `None` if a Jacobian is unusable.
    fn lyapunov(&self, spectra: &[Extremes], monitor: &Monitor) -> Result<Option<f64>> {
        if spectra.iter().any(|spectrum| spectrum.fastest.is_nan()) {
            return Ok(None);
        }
        let (times, discrete) = (&self.fit.series.replicates[self.replicate].times, self.fit.series.calendar.discrete);
        let axes = &self.fit.series.axes[1..=self.fit.model.states()];
        let mut stepper = Stepper::new(self.flow(), axes, Vec::new(), f64::INFINITY).discrete(discrete);
        let (mut flow, identity) = (self.flow(), DMatrix::identity(self.present.len(), self.present.len()));
        let (mut product, mut log_size) = (identity.clone(), 0.0);
        let rows = self.fit.series.rows_of(self.replicate);
        for ((ends, spectra), row) in times.windows(2).zip(spectra.windows(2)).zip(rows) {
            let span = ends[1] - ends[0];
            let wanted = (span * spectra[0].fastest.max(spectra[1].fastest) / PIECE_REACH).ceil();
            let pieces = if discrete { span.round() } else { wanted.clamp(FEWEST_PIECES, MOST_PIECES) };
            // A generation acts by its Jacobian at the start, and a continuous piece by that in its middle.
            let (length, offset) = if discrete { (1.0, 0.0) } else { (span / pieces, 0.5) };
            let stops: Vec<f64> = (0..pieces as usize).map(|k| ends[0] + (k as f64 + offset) * length).collect();
            for (time, state) in stops.iter().zip(self.states_after(row, ends, &stops, &mut stepper, monitor)?) {
                monitor.check()?;
                let change = length * self.jacobian(flow.evaluate(*time, &state, Wanted::Jacobian));
                if !change.iter().all(|cell| cell.abs() < LARGEST_CELL) {
                    return Ok(None);
                }
                product = if discrete { change + &identity } else { change.exp() } * product;
                log_size += normalise(&mut product);
            }
        }
        Ok(Some((log_size + log_spectral_radius(product)) / (times[times.len() - 1] - times[0])))
    }

    fn flow(&self) -> Flow<'a> {
        let (fit, own) = (self.fit, &self.fit.series.replicates[self.replicate]);
        Flow::new(fit.model.as_ref(), fit.parameters(self.replicate, self.member), &own.covariates, &own.absent)
    }

    /// The states at `stops` between a row and the next, whose times are `ends`: the model's solution from the first.
    /// If that blows up or stalls they lie on a straight line, since leaving such members out would favour stability.
    fn states_after(
        &self,
        row: usize,
        ends: &[f64],
        stops: &[f64],
        stepper: &mut Stepper,
        monitor: &Monitor,
    ) -> Result<Vec<Vec<f64>>> {
        let [first, last] = [row, row + 1].map(|row| &self.fit.point(self.member, row)[1..=self.fit.model.states()]);
        let on_line = |time: &f64| {
            let share = (time - ends[0]) / (ends[1] - ends[0]);
            first.iter().zip(last).map(|(from, to)| from + share * (to - from)).collect()
        };
        let (mut solved, mut unused) = (Vec::with_capacity(stops.len()), Stream::new(0));
        stepper.solver.start(ends[0], first);
        for time in stops.iter().chain(&ends[1..]) {
            if !stepper.advance(*time, &mut unused, monitor, |_| {})? {
                return Ok(stops.iter().map(on_line).collect());
            }
            solved.push(stepper.solver.state.clone());
        }
        solved.truncate(stops.len());
        Ok(solved)
    }
}

/// Divides by the norm, whose logarithm it returns.
fn normalise(matrix: &mut DMatrix<f64>) -> f64 {
    let norm = matrix.norm();
    *matrix /= norm;
    norm.ln()
}

/// By Gelfand's formula: it cannot fail to converge on a long product, which is of rank one but for rounding.
/// Unlike a norm, the spectral radius does not depend on the units of the states.
fn log_spectral_radius(mut matrix: DMatrix<f64>) -> f64 {
    let (mut sum, mut weight) = (normalise(&mut matrix), 1.0);
    for _ in 0..SQUARINGS {
        matrix = &matrix * &matrix;
        weight *= 0.5;
        sum += weight * normalise(&mut matrix);
    }
    sum
}
