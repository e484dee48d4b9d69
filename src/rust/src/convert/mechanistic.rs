use super::{model, series};
use crate::value::{damaged, Value};
use econode_core::dynamics::formula::{Course, Equations, Readout};
use econode_core::dynamics::Model;
use econode_core::infer::mechanistic::{Role, Row, System, Trial};
use econode_core::observe::{Measurement, Noise, Observer};
use econode_core::prior::{Family, Prior};
use econode_core::Result;
use ndarray::Array2;

pub fn read_observer(observer: &Value) -> Result<Observer> {
    let noise = |name: &Value| {
        Ok(match name.as_text()? {
            "normal" => Noise::Normal,
            "lognormal" => Noise::Lognormal,
            "poisson" => Noise::Poisson,
            _ => Noise::NegativeBinomial,
        })
    };
    let readout = Readout::new(&model::read_equations(observer.field("model")?)?, &observer.texts("formulas")?)?;
    Ok(Observer { noises: observer.each("noises", noise)?, readout })
}

fn read_prior(prior: &Value) -> Result<Prior> {
    let family = match prior.text("family")? {
        "normal" => Family::Normal,
        "lognormal" => Family::Lognormal,
        "student_t" => Family::StudentT,
        "logistic" => Family::Logistic,
        "double_exponential" => Family::DoubleExponential,
        "gamma" => Family::Gamma,
        "inv_gamma" => Family::InverseGamma,
        "weibull" => Family::Weibull,
        "beta" => Family::Beta,
        "uniform" => Family::Uniform,
        _ => return Err(damaged("a prior is of an unknown family")),
    };
    let bounds = (prior.number("lower")?, prior.number("upper")?);
    Ok(Prior::new(family, prior.numbers("arguments")?, bounds, prior.numbers("quantiles")?))
}

fn read_role(role: &Value) -> Result<Role> {
    Ok(match (role.optional("prior"), role.optional("sd")) {
        (Some(median), Some(sd)) => Role::Varying { median: read_prior(median)?, sd: read_prior(sd)? },
        (Some(prior), None) => Role::Shared(read_prior(prior)?),
        _ => Role::Own(role.each("own", read_prior)?),
    })
}

fn read_trial(trial: &Value, switches: &[f64]) -> Result<Trial> {
    let [points, values, censored]: [Array2<f64>; 3] =
        [trial.array("points")?, trial.array("values")?, trial.array("censored")?];
    let (covariates, times) = (trial.each("drivers", series::covariate)?, points.column(0).to_vec());
    let between = covariates.iter().flat_map(|covariate| covariate.breaks(0.0)).chain(switches.iter().copied());
    let mut stops: Vec<f64> = between.filter(|time| (times[0]..times[times.len() - 1]).contains(time)).collect();
    stops.extend(&times);
    stops.sort_by(f64::total_cmp);
    stops.dedup();
    let row = |k: usize| {
        let seen =
            |column: usize| Measurement { column, value: values[(k, column)], censored: censored[(k, column)] != 0.0 };
        Row {
            stop: stops.partition_point(|stop| *stop < times[k]),
            point: points.row(k).to_vec(),
            measurements: (0..values.ncols()).map(seen).filter(|seen| !seen.value.is_nan()).collect(),
        }
    };
    let rows = (0..times.len()).map(row).collect();
    Ok(Trial { course: Course { stops, covariates, frozen: trial.flags("frozen")? }, rows })
}

pub fn read_system(system: &Value) -> Result<System> {
    let equations = model::read_equations(system.field("observer")?.field("model")?)?;
    let rates = Equations { parameters: system.count("rate_parameters")?, ..equations.clone() }.compile()?;
    Ok(System {
        starts: Readout::new(&equations, &system.texts("initial")?)?,
        observer: read_observer(system.field("observer")?)?,
        roles: system.each("roles", read_role)?,
        is_noise: system.flags("is_noise")?,
        trials: system.each("trials", |trial| read_trial(trial, rates.switches()))?,
        tolerance: system.number("tolerance")?,
        rates,
    })
}
