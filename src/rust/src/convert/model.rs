use super::series;
use crate::value::{damaged, record, Value};
use econode_core::data::Axis;
use econode_core::dynamics::formula::{Equations, Input, Neural};
use econode_core::dynamics::{Activation, Community, Feature, LotkaVolterra, Model, Network, Transform};
use econode_core::infer::networks::Layout;
use econode_core::Result;

pub fn read(model: &Value) -> Result<Box<dyn Model>> {
    match model.text("kind")? {
        "networks" => Ok(Box::new(read_networks(model)?)),
        "expansion" => Ok(Box::new(super::expansion::read(model)?)),
        "lotka_volterra" => {
            Ok(Box::new(LotkaVolterra { axes: model.each("axes", series::axis)?, species: model.count("species")? }))
        }
        "formula" => Ok(Box::new(read_equations(model)?.compile()?)),
        other => Err(damaged(&format!("its model is of the unknown kind \"{other}\""))),
    }
}

pub fn read_equations(model: &Value) -> Result<Equations> {
    Ok(Equations {
        rates: model.texts("rates")?,
        axes: model.each("axes", series::axis)?,
        parameters: model.count("parameters")?,
        unknown: model.optional("unknown").map_or(Ok(Vec::new()), |_| model.each("unknown", read_neural))?,
    })
}

pub fn read_neural(term: &Value) -> Result<Neural> {
    let bounds = (term.number("lower")?, term.number("upper")?);
    let input = |own: &Value| {
        Ok(Input {
            formula: own.text("formula")?.to_owned(),
            rising: own.flag("rising")?,
            least_slope: own.number("least_slope")?,
        })
    };
    Neural::new(term.each("inputs", input)?, bounds, term.number("size")?, term.count("after")?)
        .ok_or_else(|| damaged("a learnt term has the wrong number of inputs"))
}

pub fn write_lotka_volterra(model: &LotkaVolterra) -> Value {
    let axis =
        |axis: &Axis| record! { "centre" => axis.centre, "scale" => axis.scale, "logged" => f64::from(axis.logged) };
    record! { "kind" => "lotka_volterra", "axes" => Value::list(model.axes.iter().map(axis)), "species" => model.species }
}

pub fn read_networks(model: &Value) -> Result<Community<Network>> {
    let network = |network: &Value| {
        Ok(Network {
            linear: network.each("linear", read_feature)?,
            curved: network.each("curved", read_feature)?,
            units: network.count("units")?,
            activation: read_activation(network)?,
            scale: network.number("scale")?,
        })
    };
    Ok(Community::new(model.each("networks", network)?, model.count("inputs")?))
}

pub fn write_networks(model: &Community<Network>) -> Value {
    let network = |network: &Network| {
        record! {
            "linear" => Value::list(network.linear.iter().map(write_feature)),
            "curved" => Value::list(network.curved.iter().map(write_feature)),
            "units" => network.units,
            "activation" => network.activation as usize,
            "scale" => network.scale,
        }
    };
    record! { "kind" => "networks", "inputs" => model.inputs(), "networks" => Value::list(model.equations().iter().map(network)) }
}

pub fn read_layout(layout: &Value) -> Result<Layout> {
    Ok(Layout {
        inputs: layout.indices("inputs")?,
        units: layout.count("units")?,
        activation: read_activation(layout)?,
    })
}

pub fn read_activation(holder: &Value) -> Result<Activation> {
    Activation::from_number(holder.count("activation")?).ok_or_else(|| damaged("an activation is unknown"))
}

pub fn read_feature(feature: &Value) -> Result<Feature> {
    let (stretch, knee) = (feature.number("stretch")?, feature.number("knee")?);
    let transform = match feature.text("transform")? {
        "plain" => Transform::Plain,
        "density" => Transform::Density { stretch },
        "saturating" => Transform::Saturating { stretch, knee },
        _ => return Err(damaged("an input's transformation is unknown")),
    };
    let input = feature.count("input")?.saturating_sub(1);
    Ok(Feature { input, transform, centre: feature.number("centre")?, scale: feature.number("scale")? })
}

pub fn write_feature(feature: &Feature) -> Value {
    let (transform, stretch, knee) = match feature.transform {
        Transform::Plain => ("plain", 1.0, 1.0),
        Transform::Density { stretch } => ("density", stretch, 1.0),
        Transform::Saturating { stretch, knee } => ("saturating", stretch, knee),
    };
    record! {
        "input" => feature.input + 1,
        "transform" => transform,
        "stretch" => stretch,
        "knee" => knee,
        "centre" => feature.centre,
        "scale" => feature.scale,
    }
}
