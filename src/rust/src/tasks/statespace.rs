use crate::convert::{expansion, fit, model, series};
use crate::value::{record, Value};
use econode_core::estimate::statespace::{library, sample, Settings};
use econode_core::estimate::Members;
use econode_core::numerics::workers::Workers;
use econode_core::Result;

pub fn fit(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (whole, seed) = (series::read(arguments.field("series")?)?, super::seed(arguments)?);
    let (layouts, signs) = (arguments.each("layouts", model::read_layout)?, arguments.array("signs")?);
    let library = library(&whole, &whole.rough_points(), &layouts, &signs, arguments.flag("nonlinear")?, seed.child(0));
    let settings = Settings {
        members: arguments.count("members")?,
        iterations: arguments.count("iterations")?,
        partial: arguments.text("pooling")? == "partial",
        effect_sd: arguments.optional_numbers("prior_sd")?,
        observation_sd: arguments.optional_numbers("sd_lik")?,
    };
    let (mut parts, mut reports) = (Vec::new(), Vec::new());
    for (index, group) in arguments.each("groups", Value::as_indices)?.iter().enumerate() {
        let series = whole.part(group);
        let sampled = sample(&library, &series, &series.rough_points(), &settings, seed.child(1 + index), workers)?;
        reports.push(record! {
            "p_curved" => sampled.p_curved,
            "innovations" => sampled.innovations,
        });
        parts.push(sampled.members);
    }
    Ok(record! {
        "members" => fit::write_members(expansion::write(&library.model), Members::join(parts)),
        "reports" => Value::list(reports),
    })
}
