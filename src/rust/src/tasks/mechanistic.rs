use crate::convert::fit::{read, read_sampler, write_chains};
use crate::convert::{mechanistic::read_system, model, series};
use crate::value::{record, Value};
use econode_core::analyse::bifurcation::{Change, Dial};
use econode_core::analyse::long_run::Held;
use econode_core::analyse::replay::{self, Choice, Replay};
use econode_core::dynamics::formula::evaluate_formulas;
use econode_core::infer::mechanistic;
use econode_core::numerics::workers::Workers;
use econode_core::Result;
use ndarray::{Array2, Array3};

/// By point, then formula.
pub fn evaluate(arguments: &Value, _: &Workers) -> Result<Value> {
    let (numbers, variables) = (arguments.numbers("points")?, arguments.count("variables")?);
    let points: Vec<&[f64]> = numbers.chunks(variables).collect();
    Ok(evaluate_formulas(&arguments.texts("formulas")?, variables, &points)?.into())
}

pub fn fit(arguments: &Value, workers: &Workers) -> Result<Value> {
    let data = series::read(arguments.field("series")?)?;
    let (system, starts, seed) = (read_system(arguments, &data)?, arguments.count("starts")?, super::seed(arguments)?);
    let found = match arguments.text("method")? {
        "nuts" => mechanistic::sample(&system, starts, read_sampler(arguments)?, seed, workers)?,
        "map" => mechanistic::approximate(&system, starts, arguments.count("members")?, seed, workers)?,
        _ => return Ok(mechanistic::time_gradient(&system, starts, arguments.count("repeats")?, seed, workers)?.into()),
    };
    Ok(record! { "draws" => found.draws.concat(), "sampler" => write_chains(&found.chains), "doubts" => found.doubts })
}

/// The columns run through the members that could be solved.
pub fn replay(arguments: &Value, workers: &Workers) -> Result<Value> {
    let data = series::read(arguments.field("series")?)?;
    let (system, weights, seed): (_, Array3<f64>, _) =
        (read_system(arguments, &data)?, arguments.array("weights")?, super::seed(arguments)?);
    let ((_, members, size), numbers) = (weights.dim(), arguments.numbers("weights")?);
    let method = arguments.text("method")?;
    let found = workers.stage("Solving", members, |member| {
        let values = (0..system.timelines.len()).map(|series| &numbers[(series * members + member) * size..][..size]);
        let choice = match method {
            "prior" => Choice::Simulated,
            "map" if member == 0 => Choice::Mean,
            _ => Choice::Drawn,
        };
        replay::replay(&system, values, choice, &mut seed.child(2).child(member).stream(), &workers.monitor)
    })?;
    let column = |part: fn(&Replay) -> &[f64]| found.iter().flatten().flat_map(part).copied().collect::<Vec<f64>>();
    Ok(record! {
        "solved" => Value::column(&found, |own| f64::from(own.is_some())),
        "points" => column(|own| &own.points),
        "slopes" => column(|own| &own.slopes),
        "diffusion" => column(|own| &own.diffusion),
        "innovations" => column(|own| &own.innovations),
        "expected" => column(|own| &own.expected),
        "drawn" => column(|own| &own.drawn),
    })
}

/// By replicate, then member, from each one's last fitted point.
pub fn fates(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (fit, members) = (read(arguments)?, arguments.indices("chosen")?);
    let fates = workers.stage("Following each draw", fit.series.replicates.len() * members.len(), |k| {
        let (replicate, member) = (k / members.len(), members[k % members.len()]);
        let (own, point) =
            (&fit.series.replicates[replicate], fit.point(member, fit.series.rows_of(replicate).end - 1));
        let mut held =
            Held::new(fit.model.as_ref(), &fit.series.axes[1..], fit.parameters(replicate, member), point, &own.absent);
        Ok(held.fate(own.times[own.times.len() - 1] - own.times[0], &workers.monitor)? as usize as f64)
    })?;
    Ok(fates.into())
}

/// The changes under each column of `weights`, and the diagram under the first.
pub fn bifurcation(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (equations, weights): (_, Array2<f64>) =
        (model::read_equations(arguments.field("model")?)?, arguments.array("weights")?);
    let (model, values, duration) = (equations.compile()?, arguments.numbers("values")?, arguments.number("duration")?);
    let (point, frozen, parameter) =
        (arguments.numbers("point")?, arguments.flags("frozen")?, arguments.count("parameter")? - 1);
    let dial = |member: usize| Dial {
        held: Held::new(&model, &equations.axes[1..], &weights.row(member).to_vec(), point, &frozen),
        parameter,
    };
    let found = workers.stage("Following the equilibrium", weights.nrows(), |member| {
        let mut dial = dial(member);
        let rests = dial.branch(values, duration, &workers.monitor)?;
        Ok((dial.changes(values, &rests), if member == 0 { rests } else { Vec::new() }))
    })?;
    let unknown = vec![f64::NAN; dial(0).held.state().len()];
    let extremes = workers.stage("Drawing the diagram", values.len(), |k| {
        let mut dial = dial(0);
        dial.set(values[k]);
        // Starting just off the equilibrium shows a cycle at its own size, without a long transient.
        let start = found[0].1[k].as_ref().map_or_else(|| dial.held.state(), |(root, _)| root.add_scalar(0.1));
        let late = dial.held.follow(&start, 4.0 * duration).and_then(|early| dial.held.follow(&early.last, duration));
        Ok(late.map_or([unknown.clone(), unknown.clone()], |late| {
            [late.lowest, late.highest].map(|own| own.as_slice().to_vec())
        }))
    })?;
    let changes: Vec<(usize, Change)> =
        found.iter().enumerate().flat_map(|(member, own)| own.0.iter().map(move |change| (member, *change))).collect();
    Ok(record! {
        "changes" => record! {
            "member" => Value::column(&changes, |(member, _)| (member + 1) as f64),
            "kind" => Value::column(&changes, |(_, change)| (change.kind as usize + 1) as f64),
            "value" => Value::column(&changes, |(_, change)| change.value),
            "period" => Value::column(&changes, |(_, change)| change.period),
            "stable_below" => Value::column(&changes, |(_, change)| f64::from(change.stable[0])),
        "stable_above" => Value::column(&changes, |(_, change)| f64::from(change.stable[1])),
        },
        "equilibrium" => found[0].1.iter().flat_map(|rest| rest.as_ref().map_or(&unknown[..], |own| own.0.as_slice())).copied().collect::<Vec<f64>>(),
        "eigenvalue" => Value::column(&found[0].1, |rest| rest.as_ref().map_or(f64::NAN, |own| own.1.re)),
        "lowest" => extremes.iter().flat_map(|own| &own[0]).copied().collect::<Vec<f64>>(),
        "highest" => extremes.iter().flat_map(|own| &own[1]).copied().collect::<Vec<f64>>(),
    })
}
