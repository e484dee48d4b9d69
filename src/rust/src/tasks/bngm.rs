use crate::convert::{fit, model, series};
use crate::value::{record, Value};
use econode_core::dynamics::{Activation, Network};
use econode_core::infer::interpolation::interpolate;
use econode_core::infer::matching::{
    match_gradients, time_gradient, Report, Settings, CURVATURES, FEWEST_INTERPOLATIONS,
};
use econode_core::infer::networks::partly_linear;
use econode_core::numerics::workers::Workers;
use econode_core::Result;

pub fn fit(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (series, seed) = (series::read(arguments.field("series")?)?, super::seed(arguments)?);
    let layouts = arguments.each("layouts", model::read_layout)?;
    let settings = Settings {
        members: arguments.count("members")?,
        prior_sd: arguments.optional_numbers("prior_sd")?,
        noise_sd: arguments.optional_numbers("sd_lik")?,
        candidates: &CURVATURES,
        prune: arguments.flag("prune")?,
        groups: arguments.each("groups", Value::as_indices)?,
    };
    let curves = interpolate(&series, settings.members.max(FEWEST_INTERPOLATIONS), seed.child(0), workers)?;
    let networks = partly_linear(&layouts, &series, curves.at_nodes());
    let matched = match_gradients(&networks, &series, &curves, &settings, seed.child(1), workers)?;
    Ok(record! {
        "members" => fit::write_members(model::write_networks(&networks), matched.members),
        "observation_sd" => curves.noise_sd,
        "prior_sd" => Value::column(&matched.reports, |report| report.prior_sd),
        "process_sd" => Value::column(&matched.reports, |report| report.process_sd),
        "effective_parameters" => Value::column(&matched.reports, |report| report.effective_parameters),
        "validation" => Value::list(matched.reports.iter().map(validation)),
    })
}

/// For benchmarks: one objective and gradient of a process network on plain inputs.
pub fn time_network(arguments: &Value, _: &Workers) -> Result<Value> {
    let (targets, numbers) = (arguments.numbers("targets")?, arguments.numbers("points")?);
    let points: Vec<Vec<f64>> = numbers.chunks(numbers.len() / targets.len()).map(<[f64]>::to_vec).collect();
    let inputs: Vec<usize> = (0..points[0].len()).collect();
    let mut network = Network::plain(&inputs, arguments.count("units")?, Activation::Exponential);
    network.linear = network.curved.clone();
    let (cost, gradient, seconds) =
        time_gradient(&network, (&points, targets), arguments.numbers("weights")?, arguments.count("repeats")?);
    Ok(record! { "cost" => cost, "gradient" => gradient, "seconds" => seconds })
}

fn validation(report: &Report) -> Value {
    record! {
        "prior_sd" => Value::column(&report.validation, |point| point.prior_sd),
        "score" => Value::column(&report.validation, |point| point.score),
        "error" => Value::column(&report.validation, |point| point.error),
    }
}
