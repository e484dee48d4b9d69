use crate::convert::fit::{read, read_sampler, write_chains};
use crate::convert::{mechanistic::read_system, model, series};
use crate::value::{record, Value};
use econode_core::analyse::bifurcation::{Change, Continuation};
use econode_core::analyse::replay::{self, Choice, Replay};
use econode_core::analyse::Autonomous;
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
    let (mut system, starts, seed) =
        (read_system(arguments, &data)?, arguments.count("starts")?, super::seed(arguments)?);
    let found = match arguments.text("method")? {
        "nuts" => mechanistic::sample(&system, starts, read_sampler(arguments)?, seed, workers)?,
        "map" => mechanistic::approximate(&mut system, starts, arguments.count("members")?, seed, workers)?,
        _ => return Ok(mechanistic::time_gradient(&system, starts, arguments.count("repeats")?, seed, workers)?.into()),
    };
    Ok(record! {
        "draws" => found.draws.concat(),
        "sampler" => write_chains(&found.chains),
        "doubts" => found.doubts,
        "tolerance" => system.tolerance,
        "search" => record! {
            "tried" => Value::column(&found.agreements, |own| own.0.tried as f64),
            "reached" => Value::column(&found.agreements, |own| own.0.reached as f64),
            "poor" => Value::column(&found.agreements, |own| f64::from(own.0.is_poor)),
            "agreed" => Value::column(&found.agreements, |own| f64::from(own.1)),
        },
    })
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
        "sizes" => column(|own| &own.sizes),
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
        let absent = own.absent_at(own.times[own.times.len() - 1]);
        let mut system = Autonomous::of_member(fit.model.as_ref(), fit.parameters(replicate, member), point, &absent);
        let duration = own.times[own.times.len() - 1] - own.times[0];
        Ok(system.fate(&fit.series.axes[1..], duration, &workers.monitor)? as usize as f64)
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
    let continuation = |member: usize| Continuation {
        system: Autonomous::of_member(&model, &weights.row(member).to_vec(), point, &frozen),
        parameter,
    };
    let found = workers.stage("Following the equilibrium", weights.nrows(), |member| {
        let mut own = continuation(member);
        let branch = own.branch(values, duration, &workers.monitor)?;
        Ok((own.changes(values, &branch), if member == 0 { branch } else { Vec::new() }))
    })?;
    let (branch, unknown) = (&found[0].1, vec![f64::NAN; continuation(0).system.state().len()]);
    let extremes = workers.stage("Drawing the diagram", values.len(), |k| {
        Ok(continuation(0).extremes(values[k], branch[k].as_ref(), duration))
    })?;
    let states = branch.iter().flat_map(|own| own.as_ref().map_or(&unknown[..], |own| own.state.as_slice()));
    let bound = |side: usize| -> Vec<f64> {
        extremes.iter().flat_map(|own| own.as_ref().map_or(&unknown[..], |own| own[side].as_slice())).copied().collect()
    };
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
        "equilibrium" => states.copied().collect::<Vec<f64>>(),
        "eigenvalue" => Value::column(branch, |own| own.as_ref().map_or(f64::NAN, |own| own.leading.re)),
        "lowest" => bound(0),
        "highest" => bound(1),
    })
}
