use crate::convert::fit::{read, read_band, read_expansion, write_intervals};
use crate::value::{record, Value};
use econode_core::analyse::drivers::{self, DriverSummary};
use econode_core::analyse::Ensemble;
use econode_core::data::{Outline, Paths, Series};
use econode_core::dynamics::{Field, Packed};
use econode_core::infer::tracking::{self, Tracked};
use econode_core::numerics::workers::Workers;
use econode_core::Result;
use ndarray::{s, Array3};
use std::ops::Range;

/// The first replicate and the rows of each set that was fitted together.
fn groups(fit: &Ensemble) -> Vec<(usize, Range<usize>)> {
    match fit.members.diffusion.dim().0 {
        1 => vec![(0, 0..fit.series.rows())],
        count => (0..count).map(|replicate| (replicate, fit.series.rows_of(replicate))).collect(),
    }
}

pub fn drivers(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (fit, band) = (read(arguments)?, read_band(arguments)?);
    let write = |own: &DriverSummary| {
        record! {
            "course" => write_intervals(&own.course),
            "effects" => write_intervals(&own.effects),
            "feedback" => write_intervals(&own.feedback),
            "memory" => write_intervals(&[own.memory]),
            "p_matters" => own.p_matters,
        }
    };
    let of_group = |group: (usize, Range<usize>)| {
        record! {
            "shared_error" => write_intervals(&drivers::shared_error(&fit, group.0, band)),
            "drivers" => Value::list(drivers::drivers(&fit, group, band).iter().map(write)),
        }
    };
    Ok(record! {
        "groups" => Value::list(groups(&fit).into_iter().map(of_group)),
        "season" => write_intervals(&drivers::season(&fit, band, workers)?),
    })
}

pub fn driven_growth(arguments: &Value, workers: &Workers) -> Result<Value> {
    Ok(write_intervals(&drivers::driven_growth(&read(arguments)?, read_band(arguments)?, workers)?))
}

/// By group, state and source.
pub fn sources(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (fit, band) = (read(arguments)?, read_band(arguments)?);
    let found = groups(&fit).into_iter().map(|group| drivers::sources_of_change(&fit, group, band, workers));
    Ok(write_intervals(&found.collect::<Result<Vec<_>>>()?.concat()))
}

/// The members' paths through `newdata`, for whose replicates they have their groups, and which of them `survived`.
pub fn track(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (fit, seed) = (read(arguments)?, super::seed(arguments)?);
    let newdata = crate::convert::series::read(arguments.field("newdata")?)?;
    let (states, count, whole) = (newdata.states(), fit.members(), read_expansion(arguments)?);
    let drivers = whole.as_ref().map_or(0, |own| own.1.states() - states);
    let surrounded = newdata.clone().with_hidden_states(drivers);
    let ceilings = |fitted: &Series| -> Vec<f64> {
        let [old, new] = [fitted, &surrounded].map(|series| Outline::of(series).ceilings);
        old.iter().zip(new).map(|(old, new)| old.max(new)).collect()
    };
    let (mut paths, mut survived) = (Paths::known_parts(&newdata, count), vec![1.0; count]);
    let mut courses = Array3::zeros((count, newdata.rows(), drivers));
    let whole = whole.as_ref().map(|(model, fitted, members)| (model, ceilings(fitted), members));
    for group in 0..newdata.replicates.len() {
        let tracked = Tracked { series: &surrounded.part(&[group]), group, spacing: fit.series.spacing() };
        let (seed, rows) = (seed.child(group), newdata.rows_of(group));
        let found = match &whole {
            Some((model, ceilings, members)) => {
                tracking::track(|| Field::new(model, ceilings), members, &tracked, seed, workers)?
            }
            None => tracking::track(|| Packed::new(fit.model.as_ref()), &fit.members, &tracked, seed, workers)?,
        };
        for (member, found) in found.into_iter().enumerate() {
            let Some((path, _)) = found else {
                survived[member] = 0.0;
                continue;
            };
            paths.points.slice_mut(s![member, rows.clone(), 1..=states]).assign(&path.states.slice(s![.., ..states]));
            paths.slopes.slice_mut(s![member, rows.clone(), 1..=states]).assign(&path.slopes.slice(s![.., ..states]));
            courses.slice_mut(s![member, rows.clone(), ..]).assign(&path.states.slice(s![.., states..]));
        }
    }
    Ok(record! { "points" => paths.points, "slopes" => paths.slopes, "courses" => courses, "survived" => survived })
}
