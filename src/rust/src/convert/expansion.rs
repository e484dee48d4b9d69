//! In R, inputs, states and factors count from 1, so the constant is factor 1.

use super::model::{read_activation, read_feature, write_feature};
use crate::value::{damaged, record, Value};
use econode_core::dynamics::{Expansion, Shape, Term, Unit};
use econode_core::Result;

pub fn read_shape(curve: &Value) -> Result<Shape> {
    Ok(match curve.text("shape")? {
        "linear" => Shape::Linear,
        "square" => Shape::Square,
        "log" => Shape::Log(curve.number("knee")?),
        "falling" => Shape::Falling(curve.number("knee")?),
        "sigmoid" => Shape::Sigmoid(curve.number("knee")?),
        _ => return Err(damaged("a curve's shape is unknown")),
    })
}

/// Its name and its knee.
pub fn write_shape(shape: Shape) -> (&'static str, f64) {
    match shape {
        Shape::Linear => ("linear", 1.0),
        Shape::Square => ("square", 1.0),
        Shape::Log(knee) => ("log", knee),
        Shape::Falling(knee) => ("falling", knee),
        Shape::Sigmoid(knee) => ("sigmoid", knee),
    }
}

pub fn read(model: &Value) -> Result<Expansion> {
    let curve = |curve: &Value| Ok((curve.count("input")? - 1, read_shape(curve)?));
    let unit = |unit: &Value| {
        let weights = unit.indices("factors")?.into_iter().zip(unit.numbers("weights")?.iter().copied()).collect();
        Ok(Unit { activation: read_activation(unit)?, offset: unit.number("offset")?, weights })
    };
    let terms = model.field("terms")?;
    let factors = terms.indices("first")?.into_iter().zip(terms.indices("second")?);
    Ok(Expansion {
        sources: model.each("sources", read_feature)?,
        curves: model.each("curves", curve)?,
        units: model.each("units", unit)?,
        terms: terms
            .indices("state")?
            .into_iter()
            .zip(factors)
            .map(|(state, factors)| Term { state, factors: factors.into() })
            .collect(),
    })
}

pub fn write(model: &Expansion) -> Value {
    let curve = |&(input, shape): &(usize, Shape)| {
        let (shape, knee) = write_shape(shape);
        record! { "input" => input + 1, "shape" => shape, "knee" => knee }
    };
    let unit = |unit: &Unit| {
        record! {
            "activation" => unit.activation as usize,
            "offset" => unit.offset,
            "factors" => Value::column(&unit.weights, |weight| (weight.0 + 1) as f64),
            "weights" => Value::column(&unit.weights, |weight| weight.1),
        }
    };
    record! {
        "kind" => "expansion",
        "sources" => Value::list(model.sources.iter().map(write_feature)),
        "curves" => Value::list(model.curves.iter().map(curve)),
        "units" => Value::list(model.units.iter().map(unit)),
        "terms" => record! {
            "state" => Value::column(&model.terms, |term| (term.state + 1) as f64),
            "first" => Value::column(&model.terms, |term| (term.factors[0] + 1) as f64),
            "second" => Value::column(&model.terms, |term| (term.factors[1] + 1) as f64),
        },
    }
}
