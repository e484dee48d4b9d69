use crate::convert::fit::{self, read_band, write_intervals};
use crate::convert::{model, series};
use crate::value::{record, Value};
use econode_core::analyse::lotka_volterra::{self, ask, Question, Setting};
use econode_core::analyse::Ensemble;
use econode_core::data::Series;
use econode_core::dynamics::{LotkaVolterra, Model};
use econode_core::infer::midpoint::{self, dependent_inputs, Obstacle, Regression, Settings, Terms};
use econode_core::infer::Members;
use econode_core::numerics::workers::Workers;
use econode_core::Result;
use ndarray::{aview1, s, Array2, Array3};

fn model_of(series: &Series) -> LotkaVolterra {
    LotkaVolterra { axes: series.axes.clone(), species: series.states() }
}

fn read_terms(arguments: &Value) -> Result<Vec<Terms>> {
    let signs: Array2<f64> = arguments.array("signs")?;
    let terms = |(state, sources): (usize, Vec<usize>)| {
        let inputs: Vec<usize> = (0..signs.ncols()).filter(|input| *input == 0 || sources.contains(input)).collect();
        Terms { state, signs: inputs.iter().map(|input| signs[(state, *input)]).collect(), inputs }
    };
    Ok(arguments.each("layouts", |layout| layout.indices("inputs"))?.into_iter().enumerate().map(terms).collect())
}

pub fn midpoint(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (whole, seed) = (series::read(arguments.field("series")?)?, super::seed(arguments)?);
    let settings = Settings { members: arguments.count("members")?, shrink: arguments.flag("shrinkage")? };
    let (terms, mut parts, mut regressions) = (read_terms(arguments)?, Vec::new(), Vec::new());
    for (index, group) in arguments.each("groups", Value::as_indices)?.iter().enumerate() {
        match midpoint::fit(&whole.part(group), &terms, &settings, seed.child(index), workers)? {
            Ok((members, found)) => {
                parts.push(members);
                regressions.extend(found);
            }
            Err((state, Obstacle::TooFew(count))) => return Ok(record! { "species" => state + 1, "too_few" => count }),
            Err((_, Obstacle::Dependent(inputs))) => return Ok(record! { "dependent" => Value::positions(&inputs) }),
        }
    }
    let column =
        |number: fn(&Regression) -> f64| Value::column(&regressions, |own| own.as_ref().map_or(f64::NAN, number));
    let error = |(k, input): (usize, usize)| Some(*regressions[k].as_ref()?.standard_errors.get(input)?);
    Ok(record! {
        "members" => fit::write_members(model::write_lotka_volterra(&model_of(&whole)), Members::join(parts)),
        "standard_errors" => Array2::from_shape_fn((regressions.len(), whole.inputs()), |at| error(at).unwrap_or(f64::NAN)),
        "intervals" => column(|own| own.intervals as f64),
        "freedom" => column(|own| own.freedom),
        "deviance" => column(|own| own.squares),
        "abrupt" => Value::positions(&midpoint::intervals::abrupt_covariates(&whole)),
    })
}

/// Inputs that cannot be told apart, if there are any.
pub fn dependence(arguments: &Value, _: &Workers) -> Result<Value> {
    let (whole, terms) = (series::read(arguments.field("series")?)?, read_terms(arguments)?);
    let groups = arguments.each("groups", Value::as_indices)?;
    Ok(groups
        .iter()
        .find_map(|group| dependent_inputs(&whole.part(group), &terms))
        .map_or(Value::Null, |own| Value::positions(&own)))
}

/// The members of a fit whose growth is linear in density, as growth rates and effects.
pub fn convert(arguments: &Value, _: &Workers) -> Result<Value> {
    let found = fit::read_plain(arguments)?;
    let (linear, (groups, members, _)) = (model_of(&found.series), found.members.weights.dim());
    let (mut weights, mut tangent) =
        (Array3::zeros((groups, members, linear.parameters())), linear.tangents(found.model.as_ref()));
    for (group, member) in ndarray::indices((groups, members)) {
        let own = tangent(found.parameters(group, member), &vec![0.0; linear.inputs()]);
        weights.slice_mut(s![group, member, ..]).assign(&aview1(&own));
    }
    Ok(record! { "model" => model::write_lotka_volterra(&linear), "weights" => weights })
}

fn read_setting(arguments: &Value, fit: &Ensemble) -> Result<Setting> {
    Ok(Setting {
        replicate: arguments.count("replicate")? - 1,
        present: arguments.indices("present")?,
        covariates: arguments.numbers("covariates")?.to_vec(),
        discrete: fit.series.calendar.discrete,
    })
}

/// The answers of all `sets`, one after another.
pub fn coexistence(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (found, sets) = (fit::read(arguments)?, arguments.each("sets", Value::as_indices)?);
    let asked = (&read_setting(arguments, &found)?, &sets[..]);
    let answers = lotka_volterra::coexistence(&found, asked, read_band(arguments)?, workers)?;
    let answers: Vec<_> = answers.into_iter().flatten().collect();
    Ok(record! {
        "value" => write_intervals(&answers.iter().map(|answer| answer.value).collect::<Vec<_>>()),
        "p_positive" => Value::column(&answers, |answer| answer.p_positive),
    })
}

pub fn question(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (found, band) = (fit::read(arguments)?, read_band(arguments)?);
    let setting = read_setting(arguments, &found)?;
    let question = match arguments.text("question")? {
        "growth" => Question::Growth,
        "invasion" => Question::Invasion,
        "press" => Question::Press,
        _ => Question::Equilibrium,
    };
    let (answers, eigenvalues) = ask(&found, question, &setting, band, workers)?;
    Ok(record! {
        "value" => write_intervals(&answers.iter().map(|answer| answer.value).collect::<Vec<_>>()),
        "p_positive" => Value::column(&answers, |answer| answer.p_positive),
        "p_defined" => Value::column(&answers, |answer| answer.p_defined),
        "real" => Value::column(&eigenvalues, |value| value.re),
        "imaginary" => Value::column(&eigenvalues, |value| value.im),
    })
}
