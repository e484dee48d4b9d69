use super::{model, series};
use crate::value::{record, Value};
use econode_core::analyse::{Band, Ensemble, Interval};
use econode_core::data::Paths;
use econode_core::infer::sampling::{Chain, Settings};
use econode_core::infer::Members;
use econode_core::Result;

/// From the arguments `series` and `members`.
pub fn read(arguments: &Value) -> Result<Ensemble> {
    let members = arguments.field("members")?;
    Ok(Ensemble {
        model: model::read(members.field("model")?)?,
        series: series::read(arguments.field("series")?)?,
        members: Members {
            weights: members.array("weights")?,
            diffusion: members.array("diffusion")?,
            observation_sd: members.array("observation_sd")?,
            paths: Paths { points: members.array("points")?, slopes: members.array("slopes")? },
        },
    })
}

pub fn write_members(model: Value, members: Members) -> Value {
    record! {
        "model" => model,
        "weights" => members.weights,
        "diffusion" => members.diffusion,
        "observation_sd" => members.observation_sd,
        "points" => members.paths.points,
        "slopes" => members.paths.slopes,
    }
}

pub fn read_band(arguments: &Value) -> Result<Band> {
    let band = arguments.field("band")?;
    Ok(Band { level: band.number("level")?, mode_first: band.flag("mode_first")? })
}

pub fn write_intervals(intervals: &[Interval]) -> Value {
    record! {
        "estimate" => Value::column(intervals, |interval| interval.estimate),
        "lower" => Value::column(intervals, |interval| interval.lower),
        "upper" => Value::column(intervals, |interval| interval.upper),
    }
}

pub fn read_sampler(arguments: &Value) -> Result<Settings> {
    Ok(Settings {
        chains: arguments.count("chains")?,
        warmup: arguments.count("warmup")?,
        draws: arguments.count("draws")?,
        target_acceptance: arguments.number("target_acceptance")?,
    })
}

/// How each chain went.
pub fn write_chains(chains: &[Chain]) -> Value {
    let count = |flags: &[bool]| flags.iter().filter(|flag| **flag).count() as f64;
    record! {
        "divergences" => Value::column(chains, |chain| count(&chain.diverged)),
        "cut_short" => Value::column(chains, |chain| count(&chain.cut_short)),
        "evaluations" => Value::column(chains, |chain| chain.evaluations as f64),
        "failures" => Value::column(chains, |chain| chain.failures as f64),
    }
}
