use crate::convert::fit::{read, read_band, read_whole, write_intervals};
use crate::value::{record, Value};
use econode_core::analyse::{self, Agreement, Averaging, Measure, Squares, Trace};
use econode_core::numerics::mixing::{Diagnoser, Mixing};
use econode_core::numerics::workers::Workers;
use econode_core::Result;

pub fn effects(arguments: &Value, workers: &Workers) -> Result<Value> {
    let measure = if arguments.flag("contributions")? { Measure::Contribution } else { Measure::Effect };
    let (standardised, band) = (arguments.flag("standardised")?, read_band(arguments)?);
    let (rows, links) = (arguments.indices("rows")?, arguments.indices("links")?);
    Ok(write_intervals(&analyse::effects(&read(arguments)?, (&rows, &links), measure, standardised, band, workers)?))
}

pub fn interactions(arguments: &Value, workers: &Workers) -> Result<Value> {
    let stretches = arguments.each("stretches", |rows| Ok(rows.count("after")?..rows.count("last")?))?;
    let (standardised, band) = (arguments.flag("standardised")?, read_band(arguments)?);
    let (fit, if_strong) = (read(arguments)?, arguments.optional("if_strong").map(|_| arguments.array("if_strong")));
    let (if_strong, keeps_members) = (if_strong.transpose()?, arguments.flag("keeps_members")?);
    let asked = Averaging { standardised, band, keeps_members, if_strong: if_strong.as_ref() };
    let links = analyse::interactions(&fit, &stretches, &asked, workers)?;
    Ok(record! {
        "effect" => write_intervals(&links.iter().map(|link| link.effect).collect::<Vec<_>>()),
        "share" => write_intervals(&links.iter().map(|link| link.share).collect::<Vec<_>>()),
        "sd" => Value::column(&links, |link| link.sd),
        "p_positive" => Value::column(&links, |link| link.p_positive),
        "p_included" => Value::column(&links, |link| link.p_included),
        "members" => links.into_iter().flat_map(|link| link.members).collect::<Vec<_>>(),
    })
}

/// For models without time. `contributions` are by affected species, source and member.
pub fn shares(arguments: &Value, _: &Workers) -> Result<Value> {
    let (contributions, band): (ndarray::Array3<f64>, _) = (arguments.array("contributions")?, read_band(arguments)?);
    let squares = |members: ndarray::ArrayView1<f64>| Squares::of(&members.to_vec(), band);
    let of_species =
        |own: ndarray::ArrayView2<f64>| analyse::shares(&own.outer_iter().map(squares).collect::<Vec<_>>(), band);
    Ok(write_intervals(&contributions.outer_iter().flat_map(of_species).collect::<Vec<_>>()))
}

/// `draws` are by quantity, chain and iteration.
pub fn mixing(arguments: &Value, workers: &Workers) -> Result<Value> {
    let draws: ndarray::Array3<f64> = arguments.array("draws")?;
    let (quantities, chains, length) = draws.dim();
    let diagnoser = Diagnoser::new(chains, length);
    let of_quantity = |k: usize| draws.index_axis(ndarray::Axis(0), k).iter().copied().collect::<Vec<f64>>();
    let found = workers.map(quantities, |k| Ok(diagnoser.diagnose(&of_quantity(k))))?;
    Ok(write_mixing(&found, &draws))
}

/// Of those `draws`. A quantity that is always zero is not in the model.
pub fn write_mixing(found: &[Mixing], draws: &ndarray::Array3<f64>) -> Value {
    record! {
        "rhat" => Value::column(found, |own| own.rhat),
        "ess_bulk" => Value::column(found, |own| own.ess_bulk),
        "ess_tail" => Value::column(found, |own| own.ess_tail),
        "modelled" => draws.outer_iter().map(|own| f64::from(own.iter().any(|draw| *draw != 0.0))).collect::<Vec<_>>(),
    }
}

pub fn consistency(arguments: &Value, workers: &Workers) -> Result<Value> {
    let links =
        analyse::consistency(&read(arguments)?, arguments.number("tolerance")?, read_band(arguments)?, workers)?;
    let direction = |k: usize| {
        let column = |number: fn(Agreement) -> f64| Value::column(&links, |link| link[k].map_or(f64::NAN, number));
        record! {
            "p_sign" => column(|own| own.p_sign),
            "opposed" => column(|own| own.opposed.into()),
            "variation" => column(|own| own.variation),
            "p_steady" => column(|own| own.p_steady),
            "distinct" => column(|own| own.distinct.into()),
        }
    };
    Ok(record! { "replicates" => direction(0), "time" => direction(1) })
}

pub fn pace(arguments: &Value, workers: &Workers) -> Result<Value> {
    let fit = read_whole(arguments)?;
    Ok((analyse::pace(&fit, workers)? * fit.series.spacing()).into())
}

pub fn trace(arguments: &Value, workers: &Workers) -> Result<Value> {
    let what = match arguments.text("what")? {
        "state" => Trace::State,
        "rate" => Trace::Rate,
        "growth" => Trace::Growth,
        _ => Trace::ProcessError,
    };
    let (standardised, band) = (arguments.flag("standardised")?, read_band(arguments)?);
    Ok(write_intervals(&analyse::trace(&read(arguments)?, what, standardised, band, workers)?))
}

/// Each column of a matrix of draws.
pub fn summarise(arguments: &Value, _: &Workers) -> Result<Value> {
    let (draws, band): (ndarray::Array2<f64>, _) = (arguments.array("draws")?, read_band(arguments)?);
    Ok(write_intervals(&draws.outer_iter().map(|column| band.summarise(&mut column.to_vec())).collect::<Vec<_>>()))
}
