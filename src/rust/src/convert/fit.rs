use super::{expansion, model, series, surroundings};
use crate::value::{record, Value};
use econode_core::analyse::{Band, Ensemble, Interval};
use econode_core::data::{Paths, Series};
use econode_core::dynamics::{Expansion, LotkaVolterra, Relative};
use econode_core::infer::sampling::{Chain, Settings};
use econode_core::infer::{Members, Surroundings};
use econode_core::Result;

/// From the arguments `series` and `members`.
pub fn read(arguments: &Value) -> Result<Ensemble> {
    let Ensemble { model, series, members } = read_plain(arguments)?;
    Ok(Ensemble { model: Relative::where_needed(model, &series), series, members })
}

/// Likewise, with the model as it is even if only shares were measured.
pub fn read_plain(arguments: &Value) -> Result<Ensemble> {
    let (series, members) = (series::read(arguments.field("series")?)?, arguments.field("members")?);
    Ok(Ensemble { model: model::read(members.field("model")?)?, series, members: read_members(members)? })
}

/// Likewise, with any season in its model and any unmeasured drivers among its states.
pub fn read_whole(arguments: &Value) -> Result<Ensemble> {
    let Some((model, series, members)) = read_expansion(arguments)? else { return read(arguments) };
    Ok(Ensemble { model: Relative::where_needed(Box::new(model), &series), series, members })
}

/// The whole fit, if it is by the state-space method.
pub fn read_expansion(arguments: &Value) -> Result<Option<(Expansion, Series, Members)>> {
    let saved = arguments.field("members")?;
    let is_expansion = saved.field("model")?.text("kind")? == "expansion";
    if !is_expansion && saved.optional("surroundings").is_none() {
        return Ok(None);
    }
    let (series, mut members) = (series::read(arguments.field("series")?)?, read_members(saved)?);
    let model = if is_expansion {
        expansion::read(saved.field("model")?)?
    } else {
        let sources: Vec<_> = members.surroundings.iter().flat_map(|own| &own.cues).map(|cue| cue.source).collect();
        let linear = LotkaVolterra { axes: series.axes.clone(), species: series.states() };
        let (model, convert) = linear.expansion(&sources);
        members.weights.rows_mut().into_iter().filter_map(|own| own.into_slice()).for_each(convert);
        model
    };
    Ok(Some(Surroundings::whole(model, series, members)))
}

fn read_members(members: &Value) -> Result<Members> {
    Ok(Members {
        weights: members.array("weights")?,
        diffusion: members.array("diffusion")?,
        observation_sd: members.array("observation_sd")?,
        protocol: members.optional("protocol").map_or(Ok(Default::default()), |_| members.array("protocol"))?,
        paths: Paths { points: members.shared_array("points")?, slopes: members.shared_array("slopes")? },
        surroundings: members.optional("surroundings").map(surroundings::read).transpose()?,
    })
}

pub fn write_members(model: Value, members: Members) -> Value {
    record! {
        "model" => model,
        "weights" => members.weights,
        "diffusion" => members.diffusion,
        "observation_sd" => members.observation_sd,
        "protocol" => if members.protocol.is_empty() { Value::Null } else { members.protocol.into() },
        "points" => members.paths.points,
        "slopes" => members.paths.slopes,
        "surroundings" => members.surroundings.map_or(Value::Null, surroundings::write),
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
        most_draws: arguments.optional("most_draws").map_or(Ok(0), |_| arguments.count("most_draws"))?,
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
