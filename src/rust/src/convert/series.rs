use crate::value::Value;
use econode_core::data::{Axis, Calendar, Count, Covariate, Replicate, Sample, Series};
use econode_core::Result;
use ndarray::Array2;

pub fn read(series: &Value) -> Result<Series> {
    let (axes, replicates) = (series.each("axes", axis)?, series.each("replicates", replicate)?);
    let calendar = Calendar {
        period: series.optional_numbers("period")?.map(|period| period[0]),
        discrete: series.optional("discrete").is_some() && series.flag("discrete")?,
    };
    Ok(Series { axes, replicates, direct_columns: series.count("direct_columns")?, calendar })
}

pub fn axis(axis: &Value) -> Result<Axis> {
    Ok(Axis { centre: axis.number("centre")?, scale: axis.number("scale")?, logged: axis.flag("logged")? })
}

pub fn covariate(covariate: &Value) -> Result<Covariate> {
    let build = if covariate.flag("step")? { Covariate::steps } else { Covariate::new };
    Ok(build(covariate.numbers("time")?.to_vec(), covariate.numbers("value")?.to_vec()))
}

fn replicate(replicate: &Value) -> Result<Replicate> {
    let samples = |own: &Value| {
        let (values, limits) = (own.numbers("value")?, own.numbers("limit")?);
        let entries = own.optional("entry").map_or(Ok(vec![0; values.len()]), |_| own.indices("entry"))?;
        let counts = own.optional_numbers("count")?.zip(own.optional_numbers("effort")?);
        let sample = |(k, row): (usize, usize)| {
            let limit = Some(limits[k]).filter(|limit| !limit.is_nan());
            let count = counts.as_ref().map(|(numbers, efforts)| Count { number: numbers[k], effort: efforts[k] });
            Sample { row, column: 0, entry: entries[k], value: values[k], limit, count }
        };
        Ok(own.indices("row")?.into_iter().enumerate().map(sample).collect::<Vec<_>>())
    };
    let mut samples = replicate.each("columns", samples)?;
    samples.iter_mut().enumerate().for_each(|(column, own)| own.iter_mut().for_each(|sample| sample.column = column));
    let entries: Option<Array2<f64>> = replicate.optional("entries").map(|_| replicate.array("entries")).transpose()?;
    Ok(Replicate {
        times: replicate.numbers("times")?.to_vec(),
        samples,
        absent: replicate.flags("absent")?,
        covariates: replicate.each("covariates", covariate)?,
        entries: entries.iter().flat_map(Array2::outer_iter).map(|point| point.to_vec()).collect(),
    })
}
