//! Questions about learnt terms.

use crate::convert::fit::{read_band, write_intervals};
use crate::convert::{mechanistic::read_system, model::read_neural, series};
use crate::value::{record, Value};
use econode_core::analyse::responses::{self, fits_within, summarise};
use econode_core::infer::mechanistic::Values;
use econode_core::numerics::workers::Workers;
use econode_core::Result;
use ndarray::Array2;

pub fn count_weights(term: &Value, _: &Workers) -> Result<Value> {
    Ok(read_neural(term)?.span().len().into())
}

/// By draw, the coefficients of all terms under their prior.
pub fn draw_prior(arguments: &Value, _: &Workers) -> Result<Value> {
    let (data, mut stream) = (series::read(arguments.field("series")?)?, super::seed(arguments)?.stream());
    let (system, mut values, mut found) = (read_system(arguments, &data)?, Values::default(), Vec::new());
    let mut coordinates = vec![0.0; system.roles.len()];
    for _ in 0..arguments.count("count")? {
        system.smoothness.draw(system.unknown(), &system.roles, &mut coordinates, &mut stream);
        values.set(&system, 0, &coordinates);
        system.unknown().iter().for_each(|term| found.extend_from_slice(&values.numbers[term.span()]));
    }
    Ok(found.into())
}

/// A term's bands at some `points`. If asked, also its values by point and draw, and which `forms` fit within them.
pub fn responses(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (term, band) = (read_neural(arguments.field("term")?)?, read_band(arguments)?);
    let (points, draws): (Array2<f64>, Array2<f64>) = (arguments.array("points")?, arguments.array("draws")?);
    let at = |k: usize| responses::values(&term, points.slice(ndarray::s![k..=k, ..]), draws.view());
    let bands = workers.map(points.nrows(), |k| Ok(summarise(at(k)?.row(0), band)))?;
    if arguments.optional("forms").is_none() {
        return Ok(record! { "bands" => write_intervals(&bands) });
    }
    let (forms, pairs): (_, Vec<[f64; 2]>) =
        (arguments.texts("forms")?, points.outer_iter().map(|own| [own[0], own[1.min(own.len() - 1)]]).collect());
    let within = workers.map(forms.len(), |k| Ok(f64::from(fits_within(&forms[k], &pairs, &bands)?)))?;
    let values = responses::values(&term, points.view(), draws.view())?;
    Ok(record! { "within" => within, "values" => values.iter().copied().collect::<Vec<f64>>() })
}

pub fn stand_ins(arguments: &Value, _: &Workers) -> Result<Value> {
    let (values, candidates): (Array2<f64>, Array2<f64>) = (arguments.array("values")?, arguments.array("candidates")?);
    Ok(Value::positions(&responses::stand_ins(values.view(), candidates.view())))
}
