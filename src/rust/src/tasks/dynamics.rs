use crate::convert::fit::{read, read_band, read_whole, write_intervals};
use crate::convert::{mechanistic, series};
use crate::value::{record, Value};
use econode_core::analyse::{self, Equilibrium, Region, Scenario, Start};
use econode_core::numerics::workers::Workers;
use econode_core::Result;

pub fn forecast(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (fit, band, seed) = (read_whole(arguments)?, read_band(arguments)?, super::seed(arguments)?);
    let fitted = arguments.optional("fitted").map(series::read).transpose()?;
    let fitted = fitted.as_ref().unwrap_or(&fit.series);
    let forecasts = arguments.each("scenarios", |scenario| {
        let replicate = scenario.count("replicate")? - 1;
        let scenario = Scenario {
            replicate,
            times: scenario.numbers("times")?.to_vec(),
            start: match scenario.optional_numbers("start")? {
                Some(state) if scenario.optional("measured").is_some() => Start::Measured(state),
                Some(state) => Start::Given(state),
                None if arguments.flag("from_first")? => Start::First,
                None => Start::Latest,
            },
            covariates: scenario.each("covariates", series::covariate)?,
            events: series::events(scenario, &fit.series.protocol)?,
            depth: scenario.optional_numbers("depth")?.map_or(0.0, |own| own[0]),
            frozen: scenario.flags("frozen")?,
            spacing: fitted.spacing(),
            counted: (0..fitted.states()).map(|state| fitted.is_counted(state)).collect(),
            efforts: scenario.optional_numbers("efforts")?.unwrap_or_default(),
            process_noise: arguments.flag("process_noise")?,
            observation_noise: arguments.flag("observation_noise")?,
            observer: arguments.optional("observer").map(mechanistic::read_observer).transpose()?,
        };
        let found = analyse::forecast(&fit, &scenario, arguments.count("runs")?, band, seed.child(replicate), workers)?;
        Ok(record! {
            "intervals" => write_intervals(&found.intervals),
            "runs" => found.runs.iter().flatten().copied().collect::<Vec<f64>>(),
            "lost" => found.lost,
            "if_low" => write_intervals(&found.extremes[0]),
            "if_high" => write_intervals(&found.extremes[1]),
        })
    })?;
    Ok(Value::list(forecasts))
}

pub fn equilibria(arguments: &Value, workers: &Workers) -> Result<Value> {
    let range = |range: &Value| Ok((range.count("state")? - 1, range.number("low")?, range.number("high")?));
    let region = Region {
        replicate: arguments.count("replicate")? - 1,
        point: arguments.numbers("point")?.to_vec(),
        ranges: arguments.each("ranges", range)?,
    };
    let write = |root: &Equilibrium| {
        record! {
            "location" => write_intervals(&root.location),
            "real" => Value::column(&root.eigenvalues, |value| value.re),
            "imaginary" => Value::column(&root.eigenvalues, |value| value.im),
            "p_exists" => root.p_exists,
            "p_stable" => root.p_stable,
        }
    };
    Ok(Value::list(analyse::equilibria(&read(arguments)?, &region, read_band(arguments)?, workers)?.iter().map(write)))
}

/// If `driven`, the points take their covariates from the replicate at their time.
pub fn growth(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (fit, replicate) = (read(arguments)?, arguments.count("replicate")? - 1);
    let mut points: ndarray::Array2<f64> = arguments.array("points")?;
    for mut point in points.rows_mut().into_iter().filter(|_| arguments.optional("driven").is_some()) {
        for (k, covariate) in fit.series.replicates[replicate].covariates.iter().enumerate() {
            point[1 + fit.model.states() + k] = covariate.at(point[0]).0;
        }
    }
    Ok(write_intervals(&analyse::growth_at(&fit, replicate, &points, read_band(arguments)?, workers)?))
}
