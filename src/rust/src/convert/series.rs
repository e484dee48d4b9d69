use crate::value::Value;
use econode_core::data::{Axis, Covariate, Replicate, Sample, Series};
use econode_core::Result;

pub fn read(series: &Value) -> Result<Series> {
    Ok(Series { axes: series.each("axes", axis)?, replicates: series.each("replicates", replicate)? })
}

pub fn axis(axis: &Value) -> Result<Axis> {
    Ok(Axis { centre: axis.number("centre")?, scale: axis.number("scale")?, logged: axis.flag("logged")? })
}

pub fn covariate(covariate: &Value) -> Result<Covariate> {
    let build = if covariate.flag("step")? { Covariate::steps } else { Covariate::new };
    Ok(build(covariate.numbers("time")?.to_vec(), covariate.numbers("value")?.to_vec()))
}

fn replicate(replicate: &Value) -> Result<Replicate> {
    let samples = |state: &Value| {
        let (values, limits) = (state.numbers("value")?, state.numbers("limit")?);
        let sample = |(k, row): (usize, usize)| Sample {
            row,
            value: values[k],
            limit: Some(limits[k]).filter(|limit| !limit.is_nan()),
        };
        Ok(state.indices("row")?.into_iter().enumerate().map(sample).collect())
    };
    Ok(Replicate {
        times: replicate.numbers("times")?.to_vec(),
        samples: replicate.each("states", samples)?,
        absent: replicate.each("states", |state| state.flag("absent"))?,
        covariates: replicate.each("drivers", covariate)?,
    })
}
