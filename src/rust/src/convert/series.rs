use crate::value::Value;
use econode_core::data::FIRST_EVENT_VALUE;
use econode_core::data::{
    Axis, Calendar, Change, Count, Covariate, Event, Handling, Protocol, Replicate, Sample, Series, Size,
};
use econode_core::Result;
use ndarray::Array2;

pub fn read(series: &Value) -> Result<Series> {
    let protocol = series.optional("protocol").map_or(Ok(Protocol::default()), protocol)?;
    let (axes, replicates) = (series.each("axes", axis)?, series.each("replicates", |own| replicate(own, &protocol))?);
    let calendar = Calendar {
        period: series.optional_numbers("period")?.map(|period| period[0]),
        discrete: series.optional("discrete").is_some() && series.flag("discrete")?,
    };
    Ok(Series { axes, replicates, direct_columns: series.count("direct_columns")?, calendar, protocol })
}

/// The values of the sizes come first, and then the scatter of each name.
fn protocol(protocol: &Value) -> Result<Protocol> {
    let (states, names, added) = (protocol.indices("state")?, protocol.indices("name")?, protocol.flags("added")?);
    let size = |k: usize| {
        let (value, scatter) = (FIRST_EVENT_VALUE + k, FIRST_EVENT_VALUE + states.len() + names[k]);
        Size { state: states[k], is_added: added[k], value, scatter }
    };
    let sizes = (0..states.len()).map(size).collect();
    let exact = protocol.optional("exact").is_some();
    Ok(Protocol { read: protocol.indices("read")?, relative: protocol.flag("relative")?, sizes, exact })
}

/// Those of a replicate or a scenario. They come as a table with a row for each time and state, in order of time.
pub fn events(owner: &Value, protocol: &Protocol) -> Result<Vec<Event>> {
    let Some(table) = owner.optional("events") else { return Ok(Vec::new()) };
    let (times, states, sizes) = (table.numbers("time")?, table.indices("state")?, table.numbers("size")?);
    let (factors, amounts, rows) =
        (table.numbers("multiply")?, table.numbers("add")?, (0..times.len()).collect::<Vec<_>>());
    let change = |&k: &usize| {
        let estimated = protocol.sizes.get((sizes[k] as usize).wrapping_sub(1)).copied();
        Change { state: states[k], multiply: factors[k], add: amounts[k], estimated }
    };
    let event = |rows: &[usize]| Event { time: times[rows[0]], changes: rows.iter().map(change).collect() };
    Ok(rows.chunk_by(|a, b| times[*a] == times[*b]).map(event).collect())
}

fn handling(replicate: &Value, protocol: &Protocol) -> Result<Handling> {
    let totals = |own: &Value| Ok(own.indices("row")?.into_iter().zip(own.numbers("log")?.iter().copied()).collect());
    Ok(Handling {
        events: events(replicate, protocol)?,
        late: replicate.optional("late").map_or(Ok(Vec::new()), Value::as_indices)?,
        totals: replicate.optional("totals").map_or(Ok(Vec::new()), totals)?,
    })
}

pub fn axis(axis: &Value) -> Result<Axis> {
    Ok(Axis { centre: axis.number("centre")?, scale: axis.number("scale")?, logged: axis.flag("logged")? })
}

pub fn covariate(covariate: &Value) -> Result<Covariate> {
    let build = if covariate.flag("step")? { Covariate::steps } else { Covariate::new };
    Ok(build(covariate.numbers("time")?.to_vec(), covariate.numbers("value")?.to_vec()))
}

fn replicate(replicate: &Value, protocol: &Protocol) -> Result<Replicate> {
    let samples = |own: &Value| {
        let (values, limits) = (own.numbers("value")?, own.numbers("limit")?);
        let entries = own.optional("entry").map_or(Ok(vec![0; values.len()]), |_| own.indices("entry"))?;
        let counts = own.optional_numbers("count")?.zip(own.optional_numbers("effort")?);
        let depths = own.optional_numbers("depth")?;
        let sample = |(k, row): (usize, usize)| {
            let limit = Some(limits[k]).filter(|limit| !limit.is_nan());
            let depth = depths.as_ref().map_or(0.0, |own| own[k]);
            let count =
                counts.as_ref().map(|(numbers, efforts)| Count { number: numbers[k], effort: efforts[k], depth });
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
        handling: handling(replicate, protocol)?,
    })
}
