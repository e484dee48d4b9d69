//! Calls that NODER scripts make many thousands of times, and so run at once on R's own thread.

use crate::job::guarded;
use crate::value::{damaged, Value};
use econode_core::analyse::solution::{differentiate, solve, solve_networks, Derivative, Stepping};
use econode_core::dynamics::{Activation, Community, Evaluation, Model, Network, Wanted};
use econode_core::Result;
use extendr_api::prelude::*;
use ndarray::Array2;

/// For each network, `shape` holds its activation, its units, its count of inputs, and their columns.
fn networks(mut shape: &[i32], variables: usize) -> Result<Community<Network>> {
    let mut networks = Vec::new();
    while let [activation, units, count, rest @ ..] = shape {
        let activation =
            Activation::from_number(*activation as usize).ok_or_else(|| damaged("an activation is unknown"))?;
        let inputs: Vec<usize> = rest[..*count as usize].iter().map(|column| *column as usize - 1).collect();
        networks.push(Network::plain(&inputs, *units as usize, activation));
        shape = &rest[inputs.len()..];
    }
    Ok(Community::new(networks, variables))
}

/// The numbers themselves, or the error's text: a list would cost more than a short solution.
fn bare_reply(outcome: Result<Value>) -> Robj {
    outcome.unwrap_or_else(|error| error.to_string().as_str().into()).into_r()
}

fn stepping(euler: bool) -> Stepping {
    if euler {
        Stepping::Euler
    } else {
        Stepping::Adaptive
    }
}

#[extendr]
fn rust_noder_solve(shape: &[i32], times: &[f64], start: &[f64], weights: &[f64], euler: bool) -> Robj {
    bare_reply(guarded(|| {
        Ok(solve_networks(&networks(shape, 1 + start.len())?, weights, times, start, stepping(euler)).into())
    }))
}

#[extendr]
fn rust_noder_differentiate(shape: &[i32], points: &[f64], variables: i32, weights: &[f64], order: i32) -> Robj {
    bare_reply(guarded(|| {
        let what = [Derivative::Rates, Derivative::Jacobian, Derivative::Contributions][order as usize];
        let size = variables as usize;
        let points = Array2::from_shape_vec((size, points.len() / size), points.to_vec())
            .map_err(|_| damaged("a state is cut short"))?;
        Ok(differentiate(&networks(shape, size)?, weights, &points, what).into())
    }))
}

// One network at one point: its value, then its derivatives by the inputs.
#[extendr]
fn rust_noder_network(shape: &[i32], point: &[f64], weights: &[f64]) -> Robj {
    bare_reply(guarded(|| {
        let model = networks(shape, point.len())?;
        let mut out = Evaluation::new(&model);
        model.evaluate(point, weights, Wanted::Jacobian, &mut out);
        Ok([&out.rates[..], &out.by_input[0]].concat().into())
    }))
}

// `slope` catches its own conditions and then gives no numbers; it is not called again after that.
#[extendr]
fn rust_solve_function(slope: Function, times: &[f64], start: &[f64], euler: bool) -> Robj {
    bare_reply(guarded(|| {
        let mut failed = false;
        let call = |time: f64, state: &[f64], out: &mut [f64]| {
            let answer = (!failed).then(|| slope.call(pairlist!([&[time], state].concat())).ok()).flatten();
            match answer.as_ref().and_then(Robj::as_real_slice) {
                Some(rates) if rates.len() == out.len() => out.copy_from_slice(rates),
                _ => {
                    failed = true;
                    out.fill(f64::NAN);
                }
            }
        };
        Ok(Value::from(solve(call, times, start, stepping(euler))))
    }))
}

extendr_module! {
    mod noder;
    fn rust_noder_solve;
    fn rust_noder_differentiate;
    fn rust_noder_network;
    fn rust_solve_function;
}
