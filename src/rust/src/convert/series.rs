use crate::value::Value;
use econode_core::estimate::{Driver, Replicate, Sample, Series};
use econode_core::models::Axis;
use econode_core::Result;

pub fn read(series: &Value) -> Result<Series> {
    let axis = |axis: &Value| {
        Ok(Axis { centre: axis.number("centre")?, scale: axis.number("scale")?, logged: axis.flag("logged")? })
    };
    Ok(Series { axes: series.each("axes", axis)?, replicates: series.each("replicates", replicate)? })
}

fn replicate(replicate: &Value) -> Result<Replicate> {
    let samples = |state: &Value| {
        let pairs = state.indices("row")?.into_iter().zip(state.numbers("value")?);
        Ok(pairs.map(|(row, &value)| Sample { row, value }).collect())
    };
    let driver = |driver: &Value| Ok(Driver::new(driver.numbers("time")?.to_vec(), driver.numbers("value")?.to_vec()));
    Ok(Replicate {
        times: replicate.numbers("times")?.to_vec(),
        samples: replicate.each("states", samples)?,
        absent: replicate.each("states", |state| state.flag("absent"))?,
        drivers: replicate.each("drivers", driver)?,
    })
}
