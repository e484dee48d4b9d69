use crate::convert::{fit, model, series};
use crate::value::{record, Value};
use econode_core::dynamics::{Equation, Model};
use econode_core::infer::interpolation::interpolate;
use econode_core::infer::matching::FEWEST_INTERPOLATIONS;
use econode_core::infer::networks::{partly_linear, single_layer};
use econode_core::infer::trajectory::{match_trajectories, starts, Settings, Uncertainty, Whitening};
use econode_core::infer::Members;
use econode_core::numerics::workers::Workers;
use econode_core::{Error, Result};

pub fn fit(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (whole, seed) = (series::read(arguments.field("series")?)?, super::seed(arguments)?);
    let (layouts, prior_sd) = (arguments.each("layouts", model::read_layout)?, arguments.optional_numbers("prior_sd")?);
    let penalty = arguments.optional_numbers("lambda")?;
    let curves = interpolate(&whole, FEWEST_INTERPOLATIONS, seed.child(0), workers)?;
    let networks = if layouts.iter().all(|layout| layout.units == 0) {
        partly_linear(&layouts, &whole, curves.at_nodes())
    } else {
        single_layer(&layouts, &whole, curves.at_nodes(), prior_sd.is_none() && penalty.is_none())
    };
    let (mut parts, mut reports) = (Vec::new(), Vec::new());
    for (index, group) in arguments.each("groups", Value::as_indices)?.iter().enumerate() {
        let (series, seed) = (whole.part(group), seed.child(1 + index));
        let starts = starts(&networks, &series, &curves.part(&whole, group), prior_sd.clone(), seed.child(0), workers)?;
        let each_weight =
            networks.equations().iter().zip(&starts.prior_sd).flat_map(|(network, sd)| network.prior_sd(*sd));
        let settings = Settings {
            members: arguments.count("members")?,
            prior: match penalty {
                Some(_) => {
                    Whitening::Penalty { lambda: arguments.number("lambda")?, alpha: arguments.number("alpha")? }
                }
                None => Whitening::Normal(each_weight.collect()),
            },
            noise_sd: arguments.optional_numbers("sd_lik")?,
            uncertainty: if arguments.text("uncertainty")? == "rejection" {
                Uncertainty::Rejection
            } else {
                Uncertainty::Anchored
            },
        };
        let fitted = match_trajectories(&networks, &series, &starts, &settings, seed.child(1), workers)?;
        reports.push(record! {
            "prior_sd" => starts.prior_sd,
            "effective_parameters" => fitted.effective_parameters,
            "effective_draws" => fitted.effective_draws,
            "lost" => fitted.lost,
        });
        parts.push(fitted.members);
    }
    Ok(record! {
        "members" => fit::write_members(model::write_networks(&networks), Members::join(parts)),
        "reports" => Value::list(reports),
    })
}

/// One member's weights as NODER's `Omega`.
pub fn plain_weights(arguments: &Value, _: &Workers) -> Result<Value> {
    let (networks, weights) = (model::read_networks(arguments.field("model")?)?, arguments.numbers("weights")?);
    let each = networks
        .equations()
        .iter()
        .enumerate()
        .map(|(k, network)| network.plain_parameters(&weights[networks.span(k)]));
    let plain: Option<Vec<Vec<f64>>> = each.collect();
    Ok(plain.ok_or_else(|| Error::failed("The networks do not have NODER's shape."))?.concat().into())
}
