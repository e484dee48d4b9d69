use crate::convert::{expansion, fit, model, series};
use crate::value::{record, Value};
use econode_core::data::Series;
use econode_core::infer::statespace::{self, library, sample, Library, Run, Sampler, Settings};
use econode_core::infer::Members;
use econode_core::numerics::ledger::{from_bytes, to_bytes};
use econode_core::numerics::workers::Workers;
use econode_core::{Error, Result};

fn read_problem(arguments: &Value) -> Result<(Series, Library, Settings)> {
    let whole = series::read(arguments.field("series")?)?;
    let (layouts, signs) = (arguments.each("layouts", model::read_layout)?, arguments.array("signs")?);
    let library = library(&whole, &whole.rough_points(), &layouts, &signs, arguments.flag("nonlinear")?);
    let settings = Settings {
        least_members: arguments.count("least_members")?,
        most_members: arguments.count("most_members")?,
        iterations: arguments.count("iterations")?,
        partial: arguments.text("pooling")? == "partial",
        together: arguments.flag("together")?,
        effect_sd: arguments.optional_numbers("prior_sd")?,
        observation_sd: arguments.optional_numbers("sd_lik")?,
        drivers: arguments.count("hidden")?,
        // Effects through a driver would escape the size that the user has given.
        feeds: arguments.optional("prior_sd").is_none(),
        shares_error: arguments.flag("shared_error")?,
        cultures: arguments.flag("cultures")?,
        sampler: None,
    };
    Ok((whole, library, settings))
}

/// Whether [`fit`] would do so for all the groups.
pub fn scans_links(arguments: &Value, _: &Workers) -> Result<Value> {
    let ((whole, library, settings), groups) = (read_problem(arguments)?, arguments.each("groups", Value::as_indices)?);
    Ok(f64::from(groups.iter().all(|group| statespace::scans_links(&library, &whole.part(group), &settings))).into())
}

pub fn fit(arguments: &Value, workers: &Workers) -> Result<Value> {
    let ((whole, library, settings), seed) = (read_problem(arguments)?, super::seed(arguments)?);
    let (groups, mut earlier) =
        (arguments.each("groups", Value::as_indices)?, arguments.each("runs", read_run)?.into_iter());
    let sample_group = |index: usize, settings: &Settings, earlier: Option<Run>| {
        sample(&library, &whole.part(&groups[index]), settings, (seed.child(1 + index), earlier), workers)
    };
    let sampled =
        (0..groups.len()).map(|index| sample_group(index, &settings, earlier.next())).collect::<Result<Vec<_>>>()?;

    // Groups stop after different numbers of draws, but a member needs one from each.
    let fewest = sampled.iter().map(|own| own.members.count()).min().unwrap_or(0);
    let only_report = Settings { least_members: 0, most_members: fewest, iterations: 0, ..settings };
    let (mut parts, mut reports) = (Vec::new(), Vec::new());
    for (index, mut own) in sampled.into_iter().enumerate() {
        if own.members.count() > fewest {
            own = sample_group(index, &only_report, Some(own.run))?;
        }
        let effects = own.run.take_effects();
        reports.push(record! {
            "p_curved" => own.presence.p_curved,
            "p_strong" => own.presence.p_strong,
            "if_strong" => own.presence.if_strong.map_or(Value::Null, Value::from),
            "mixing" => super::questions::write_mixing(&own.run.mixing, &effects),
            "innovations" => own.innovations,
            "iterations" => own.run.iterations,
            "filtered" => f64::from(own.run.sampler() == Sampler::Filter),
            "effects" => effects,
            "run" => Value::Bytes(to_bytes(&own.run)?),
        });
        parts.push(own.members);
    }
    return_freed_memory();
    let limited = library.limiting.iter().map(|term| (1 + library.model.terms[*term].state) as f64);
    Ok(record! {
        "members" => fit::write_members(expansion::write(&library.links()), Members::join(parts)),
        "reports" => Value::list(reports),
        "limited" => limited.collect::<Vec<f64>>(),
    })
}

/// The chains' paths are many small blocks, which glibc would keep from the system long after they are freed.
fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        unsafe extern "C" {
            safe fn malloc_trim(kept: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}

fn read_run(saved: &Value) -> Result<Run> {
    let run = if let Value::Bytes(bytes) = saved.field("bytes")? { from_bytes::<Run>(bytes) } else { None };
    let run = run.zip(saved.array("effects").ok()).and_then(|(run, effects)| run.with_effects(&effects));
    run.ok_or_else(|| Error::failed("This fit's chains cannot be read, so they cannot go on. Fit the model again."))
}
