//! Lotka-Volterra regression: each species' change in density between samples, on its mean density
//! over that interval and on the products of that with every input.

mod constrained;
pub mod intervals;

use super::Members;
use crate::data::Series;
use crate::numerics::qr::Qr;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::centre_and_scale;
use crate::numerics::workers::Workers;
use crate::Result;
use intervals::Interval;
use ndarray::Array3;

/// What may affect one species.
#[derive(Debug, Clone)]
pub struct Terms {
    pub state: usize,
    /// Rising, from 0 for its own growth rate.
    pub inputs: Vec<usize>,
    /// For each of those, the sign that it must have, or 0.
    pub signs: Vec<f64>,
}

/// Why a species' regression has no answer.
#[derive(Debug, Clone, PartialEq)]
pub enum Obstacle {
    /// It has only this many intervals.
    TooFew(usize),
    /// One of these inputs is a sum of the others.
    Dependent(Vec<usize>),
}

pub struct Regression {
    /// The estimate, then draws; each by input, with 0 for those left out.
    pub members: Vec<Vec<f64>>,
    /// By input. Empty under shrinkage or signs, where the draws give the intervals.
    pub standard_errors: Vec<f64>,
    pub intervals: usize,
    /// The intervals less the terms.
    pub freedom: f64,
    /// The error function: the sum of squared residuals.
    pub squares: f64,
    /// The environmental noise that would explain the residuals, per square root of time.
    pub diffusion: f64,
}

pub fn regress(
    intervals: &[Interval],
    terms: &Terms,
    shrink: bool,
    members: usize,
    stream: &mut Stream,
) -> std::result::Result<Regression, Obstacle> {
    let (own, size) = (1 + terms.state, terms.inputs.len());
    let usable = |interval: &&Interval| {
        interval.middle[own] > 0.0 && terms.inputs.iter().all(|input| !interval.middle[*input].is_nan())
    };
    let used: Vec<&Interval> = intervals.iter().filter(usable).collect();
    let rows = used.iter().map(|interval| {
        let products = terms.inputs.iter().map(|input| interval.middle[own] * interval.middle[*input]);
        products.chain([interval.change[terms.state]])
    });
    let qr = Qr::of(size + 1, rows);
    let is_shrunk = |input: usize| shrink && input != 0 && input != own;
    if used.len() <= terms.inputs.iter().filter(|input| !is_shrunk(**input)).count() {
        return Err(Obstacle::TooFew(used.len()));
    }
    let dependent = |columns: Vec<usize>| Obstacle::Dependent(columns.iter().map(|k| terms.inputs[*k]).collect());
    if let Some(columns) = qr.dependent_columns(size).filter(|_| !shrink) {
        return Err(dependent(columns));
    }
    let (found, errors) = if shrink || terms.signs.iter().any(|sign| *sign != 0.0) {
        // The prior expects one sd of any source to change growth by about the same amount.
        let penalty = |input: &usize| {
            let sd = centre_and_scale(&used.iter().map(|own| own.middle[*input]).collect::<Vec<_>>()).1;
            f64::from(is_shrunk(*input)) * (sd * qr.upper[(0, 0)]).powi(2)
        };
        let penalties: Vec<f64> = terms.inputs.iter().map(penalty).collect();
        let found = constrained::members(&qr, &penalties, &terms.signs, members, stream);
        (found.ok_or(Obstacle::Dependent(vec![0, own]))?, None)
    } else {
        let (found, errors) = plain_members(&qr, size, members, stream);
        (found, Some(errors))
    };
    let by_input = |values: &Vec<f64>| {
        let mut all = vec![0.0; intervals[0].middle.len()];
        terms.inputs.iter().zip(values).for_each(|(input, value)| all[*input] = *value);
        all
    };
    let (mut squares, mut diffusion_variance) = (0.0, 0.0);
    for interval in &used {
        let growth: f64 = terms.inputs.iter().zip(&found[0]).map(|(k, weight)| weight * interval.middle[*k]).sum();
        let error = interval.change[terms.state] / interval.middle[own] - growth;
        squares += (error * interval.middle[own]).powi(2);
        diffusion_variance += error * error * interval.length / used.len() as f64;
    }
    Ok(Regression {
        members: found.iter().map(by_input).collect(),
        standard_errors: errors.as_ref().map_or(Vec::new(), by_input),
        intervals: used.len(),
        freedom: used.len() as f64 - size as f64,
        squares,
        diffusion: diffusion_variance.sqrt(),
    })
}

/// The least-squares estimate and draws from its Student distribution; and the standard errors.
fn plain_members(qr: &Qr, size: usize, count: usize, stream: &mut Stream) -> (Vec<Vec<f64>>, Vec<f64>) {
    let (estimate, freedom) = (qr.regress(size), (qr.rows - size) as f64);
    let (sd, mut variances) = (qr.upper[(size, size)].abs() / freedom.sqrt(), vec![0.0; size]);
    for k in 0..size {
        let mut column: Vec<f64> = (0..=k).map(|row| f64::from(row == k)).collect();
        qr.solve(&mut column);
        variances.iter_mut().zip(column).for_each(|(variance, cell)| *variance += cell * cell);
    }
    let draw = |member: usize| {
        let (mut shift, scale) = (stream.normals(size), sd / stream.gamma(0.5 * freedom, 1.0).sqrt());
        qr.solve(&mut shift);
        estimate.iter().zip(shift).map(|(value, shift)| value + f64::from(member > 0) * scale * shift).collect()
    };
    ((0..count).map(draw).collect(), variances.iter().map(|variance| sd * variance.sqrt()).collect())
}

pub struct Settings {
    pub members: usize,
    pub shrink: bool,
}

/// The members' weights are those of [`crate::dynamics::LotkaVolterra`]. Each regression is left with
/// its estimate alone, and that of a species that is absent throughout is `None`.
pub type Fitted = (Members, Vec<Option<Regression>>);

/// The inner error names the species that met an obstacle.
pub fn fit(
    series: &Series,
    terms: &[Terms],
    settings: &Settings,
    seed: Seed,
    workers: &Workers,
) -> Result<std::result::Result<Fitted, (usize, Obstacle)>> {
    let (intervals, inputs) = (intervals::of_series(series), series.inputs());
    let found = workers.stage("Regressing", terms.len(), |state| {
        let (terms, mut stream) = (terms[state].among_present(series), seed.child(state).stream());
        let present = series.replicates.iter().any(|replicate| !replicate.absent[state]);
        let found = present.then(|| regress(&intervals, &terms, settings.shrink, settings.members, &mut stream));
        Ok(found.transpose().map_err(|obstacle| (state, obstacle)))
    })?;
    let mut regressions = match found.into_iter().collect::<std::result::Result<Vec<_>, _>>() {
        Ok(regressions) => regressions,
        Err(obstacle) => return Ok(Err(obstacle)),
    };
    let each = |state: usize, value: &dyn Fn(&Regression) -> f64| regressions[state].as_ref().map_or(0.0, value);
    let members = Members {
        protocol: Default::default(),
        surroundings: None,
        weights: Array3::from_shape_fn((1, settings.members, terms.len() * inputs), |(_, member, k)| {
            each(k / inputs, &|own| own.members[member][k % inputs])
        }),
        diffusion: Array3::from_shape_fn((1, settings.members, terms.len()), |(.., state)| {
            each(state, &|own| own.diffusion / series.axes[1 + state].scale)
        }),
        observation_sd: Array3::zeros((1, settings.members, terms.len())),
        paths: intervals::measured_paths(series),
    };
    regressions.iter_mut().flatten().for_each(|regression| regression.members.truncate(1));
    Ok(Ok((members, regressions)))
}

impl Terms {
    pub fn all(state: usize, inputs: usize) -> Self {
        Self { state, inputs: (0..inputs).collect(), signs: vec![0.0; inputs] }
    }

    /// Without the species that the series never has.
    fn among_present(&self, series: &Series) -> Self {
        let occurs =
            |input: usize| series.replicates.iter().any(|own| own.absent.get(input.wrapping_sub(1)) != Some(&true));
        let (inputs, signs) = self.inputs.iter().zip(&self.signs).filter(|(input, _)| occurs(**input)).unzip();
        Self { state: self.state, inputs, signs }
    }
}

/// Inputs of one species of which one is a sum of the others throughout the data, with 0 for a constant.
pub fn dependent_inputs(series: &Series, terms: &[Terms]) -> Option<Vec<usize>> {
    let mut rough = intervals::measured_paths(series).points.index_axis_move(ndarray::Axis(0), 0);
    // A covariate may vary only between the rows, so one that they miss has its mean until the next.
    for (index, own) in series.replicates.iter().enumerate() {
        let covariates = (1 + series.states()..).zip(&own.covariates);
        for (input, covariate) in covariates.filter(|(_, covariate)| covariate.is_missed_by(&own.times)) {
            for (row, ends) in series.rows_of(index).zip(own.times.windows(2)) {
                rough[(row, input)] = covariate.mean(ends[0], ends[1], |_, value| value);
            }
        }
    }
    let mut sets: Vec<Vec<usize>> = terms.iter().map(|terms| terms.among_present(series).inputs).collect();
    sets.dedup();
    sets.iter().find_map(|inputs| {
        let value =
            |row: usize, input: usize| if input == 0 { 1.0 } else { series.axes[input].restore(rough[(row, input)]) };
        let rows = (0..rough.nrows()).map(|row| inputs.iter().map(move |input| value(row, *input)));
        let columns = Qr::of(inputs.len(), rows).dependent_columns(inputs.len().min(rough.nrows()))?;
        Some(columns.iter().map(|k| inputs[*k]).collect())
    })
}
