use crate::convert::{model, series, surroundings};
use crate::value::{record, Value};
use econode_core::analyse::simulation::{self, mean_truth, Counting, Experiment, Origin, Simulated};
use econode_core::analyse::{Forcing, Harmonic};
use econode_core::data::{Axis, Calendar};
use econode_core::dynamics::Driver;
use econode_core::infer::midpoint::Regression;
use econode_core::infer::Influences;
use econode_core::numerics::random::Stream;
use econode_core::numerics::workers::Workers;
use econode_core::Result;

/// That of a fit's `origin`, if it has any, with the `drivers` and `harmonics` of the `arguments`.
fn read_forcing(origin: &Value, arguments: &Value, axes: &[Axis]) -> Result<Forcing> {
    let driver = |own: &Value| {
        Ok(Driver { loadings: own.numbers("loadings")?.to_vec(), memory: own.number("memory")?, feedback: Vec::new() })
    };
    let harmonic = |own: &Value| {
        let (cosine, sine) = (own.numbers("cosine")?.to_vec(), own.numbers("sine")?.to_vec());
        Ok(Harmonic { period: own.number("period")?, cosine, sine })
    };
    let mut forcing = Forcing::default();
    if let Some(fitted) = arguments.optional("surroundings") {
        let (cues, period) = (fitted.each("cues", surroundings::read_cue)?, fitted.optional_numbers("period")?);
        let own = Influences::from_numbers(origin.numbers("influences")?, cues.len(), fitted.count("waves")?);
        let calendar = Calendar { period: period.map(|own| own[0]), discrete: arguments.flag("discrete")? };
        forcing = Forcing::fitted(own, cues, (axes, calendar), origin.number("delay")?);
    }
    if arguments.optional("drivers").is_some() {
        forcing.drivers.extend(arguments.each("drivers", driver)?);
    }
    if arguments.optional("harmonics").is_some() {
        forcing.harmonics.extend(arguments.each("harmonics", harmonic)?);
    }
    Ok(forcing)
}

fn read_counting(counting: &Value) -> Result<Counting> {
    Ok(Counting {
        counted: counting.flags("counted")?,
        effort: counting.numbers("effort")?.to_vec(),
        effort_sd: counting.number("effort_sd")?,
        overdispersion: counting.number("overdispersion")?,
    })
}

/// Describes each of the numbered `runs` that does not blow up. Runs take turns among the `worlds`,
/// and their replicates among a world's origins.
fn each_run<T: Send>(
    arguments: &Value,
    workers: &Workers,
    describe: impl Fn(&[Simulated], &mut Stream) -> Option<T> + Sync,
) -> Result<Vec<Option<T>>> {
    let experiment = Experiment {
        model: model::read(arguments.field("model")?)?,
        axes: arguments.each("axes", series::axis)?,
        times: arguments.numbers("times")?.to_vec(),
        process_sd: arguments.numbers("process_sd")?.to_vec(),
        grows_mean_density: arguments.flag("grows_mean_density")?,
        observation_sd: arguments.numbers("observation_sd")?.to_vec(),
        shared_sd: arguments.numbers("shared_sd")?.to_vec(),
        counting: arguments.optional("counting").map(read_counting).transpose()?,
        measured: arguments.indices("measured")?,
        discrete: arguments.flag("discrete")?,
        start_sd: arguments.numbers("start_sd")?.to_vec(),
        noise_step: arguments.number("noise_step")?,
        extinction: arguments.optional_numbers("extinction")?.map(|share| share[0]),
    };
    let origin = |origin: &Value| {
        Ok(Origin {
            parameters: origin.numbers("parameters")?.to_vec(),
            start: origin.numbers("start")?.to_vec(),
            covariates: origin.each("covariates", series::covariate)?,
            frozen: origin.flags("frozen")?,
            forcing: read_forcing(origin, arguments, &experiment.axes)?,
        })
    };
    let worlds = arguments.each("worlds", |world| world.each("origins", origin))?;
    let (runs, replicates, seed) =
        (arguments.indices("runs")?, arguments.count("replicates")?, super::seed(arguments)?);
    workers.stage("Simulating", runs.len(), |k| {
        let origins = worlds[runs[k] % worlds.len()].iter().cycle().take(replicates);
        let mut stream = seed.child(runs[k]).stream();
        let found = origins.map(|origin| experiment.run(origin, &mut stream, &workers.monitor));
        Ok(found.collect::<Result<Option<Vec<_>>>>()?.and_then(|found| describe(&found, &mut stream)))
    })
}

pub fn simulate(arguments: &Value, workers: &Workers) -> Result<Value> {
    let found = each_run(arguments, workers, |replicates, _| {
        Some(record! {
            "seen" => replicates.iter().flat_map(|own| &own.seen).copied().collect::<Vec<f64>>(),
            "effort" => replicates.iter().flat_map(|own| &own.effort).copied().collect::<Vec<f64>>(),
            "truth" => replicates.iter().flat_map(|own| own.truth.concat()).collect::<Vec<f64>>(),
            "mean_truth" => mean_truth(replicates),
            "restarts" => Value::column(replicates, |own| own.restarts as f64),
        })
    })?;
    Ok(Value::list(found.into_iter().map(|run| run.unwrap_or(Value::Null))))
}

/// Each column is by run that did not blow up, then by parameter. A run without a regression has NaN beside its truth.
pub fn recover(arguments: &Value, workers: &Workers) -> Result<Value> {
    let found = each_run(arguments, workers, |replicates, stream| {
        Some((mean_truth(replicates), simulation::recover(replicates, stream)))
    })?;
    let column = |number: fn(&Regression, usize) -> f64| -> Vec<f64> {
        let of_run = |(truth, regressions): &(Vec<f64>, Option<Vec<Regression>>)| -> Vec<f64> {
            let Some(regressions) = regressions else { return vec![f64::NAN; truth.len()] };
            regressions.iter().flat_map(|own| (0..own.standard_errors.len()).map(|input| number(own, input))).collect()
        };
        found.iter().flatten().flat_map(of_run).collect()
    };
    Ok(record! {
        "truth" => found.iter().flatten().flat_map(|run| &run.0).copied().collect::<Vec<f64>>(),
        "estimate" => column(|own, input| own.members[0][input]),
        "standard_error" => column(|own, input| own.standard_errors[input]),
        "freedom" => column(|own, _| own.freedom),
        "deviance" => column(|own, _| own.squares),
    })
}

/// A matrix of uniform numbers that leaves R's own stream alone.
pub fn uniform(arguments: &Value, _: &Workers) -> Result<Value> {
    let (mut stream, size) =
        (super::seed(arguments)?.child(arguments.count("stream")?).stream(), arguments.numbers("size")?);
    Ok(ndarray::Array2::from_shape_simple_fn((size[1] as usize, size[0] as usize), || stream.uniform()).into())
}
