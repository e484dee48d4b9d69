use super::{model, series};
use crate::value::{record, Value};
use econode_core::analyse::{Band, Ensemble, Interval};
use econode_core::estimate::Paths;
use econode_core::Result;
use ndarray::Array3;

/// From the arguments `series` and `members`.
pub fn read(arguments: &Value) -> Result<Ensemble> {
    let members = arguments.field("members")?;
    Ok(Ensemble {
        model: model::read(members.field("model")?)?,
        series: series::read(arguments.field("series")?)?,
        weights: members.array("weights")?,
        paths: Paths { points: members.array("points")?, slopes: members.array("slopes")? },
    })
}

pub fn write_members(model: Value, weights: Array3<f64>, paths: Paths) -> Value {
    record! { "model" => model, "weights" => weights, "points" => paths.points, "slopes" => paths.slopes }
}

pub fn read_band(arguments: &Value) -> Result<Band> {
    let band = arguments.field("band")?;
    Ok(Band { level: band.number("level")?, student: band.number("student")? })
}

pub fn write_intervals(intervals: &[Interval]) -> Value {
    record! {
        "estimate" => Value::column(intervals, |interval| interval.estimate),
        "lower" => Value::column(intervals, |interval| interval.lower),
        "upper" => Value::column(intervals, |interval| interval.upper),
    }
}
