//! The best matrix of a structure. Each structure starts from the best of the one that it contains, among
//! other places, and so never fits worse.

use super::iterative::{iterate, naive, nearly_diagonal, Iteration};
use super::problem::{Data, Problem};
use crate::endpoints::model::{Endpoint, Structure};
use crate::numerics::marquardt::{descend, Effort};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use std::mem::discriminant;

/// The rough searches are finished this many at a time.
const FINALISTS: usize = 3;

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub structure: Structure,
    pub naive: bool,
    pub iteration: Iteration,
    /// Random ones, beside those that are reasoned.
    pub starts: usize,
}

pub struct Estimate {
    pub model: Endpoint,
    pub parameters: Vec<f64>,
    pub deviance: f64,
    /// Sums of squares, weighted as the loss weighs them: at each iteration, of the naive estimate, and of this.
    pub trace: Vec<f64>,
    pub naive_squares: f64,
    pub squares: f64,
}

pub fn estimate(data: &Data, settings: &Settings, workers: &Workers) -> Result<Estimate> {
    let model = Endpoint { structure: Structure::MeanField, species: data.species };
    let diagonal: Vec<f64> = data.usual_densities().iter().map(|density| 1.0 / density).collect();
    let mut start = (model, nearly_diagonal(model, &diagonal));
    for _ in 0..4 {
        let found = improve(data, start, settings, workers)?;
        if discriminant(&found.model.structure) == discriminant(&settings.structure) {
            return Ok(found);
        }
        start = found.model.richer(&found.parameters);
    }
    Err(Error::failed("The structure is unknown."))
}

fn improve(
    data: &Data,
    (model, inherited): (Endpoint, Vec<f64>),
    settings: &Settings,
    workers: &Workers,
) -> Result<Estimate> {
    let (monitor, usual) = (&workers.monitor, data.usual_densities());
    let measure = |model: Endpoint, parameters: &[f64], how: fn(&Data, &[f64]) -> f64| {
        Problem::new(model, data).fit_at(parameters).map_or(f64::INFINITY, |fitted| how(data, fitted))
    };
    let simple = naive(model, data, &inherited, monitor)?;
    let naive_squares = measure(model, &simple, Data::squares);
    if settings.naive {
        let deviance = measure(model, &simple, Data::deviance);
        return Ok(Estimate {
            model,
            parameters: simple,
            deviance,
            trace: Vec::new(),
            naive_squares,
            squares: naive_squares,
        });
    }
    let (iterated, trace) = iterate(model, data, settings.iteration, monitor)?;
    let reasoned = [inherited.clone(), iterated, simple];
    // In a large pool the searches are dear, and its many communities leave fewer optima.
    let work: usize = data.assemblies.iter().map(|own| model.parameters_of(&own.present).len().pow(2)).sum();
    let patience = (50_000_000 / work).clamp(15, 1000);
    let scale = measure(model, &inherited, Data::deviance).min(measure(model, &reasoned[1], Data::deviance));
    let mut rough = workers.stage("Searching", reasoned.len() + settings.starts, |k| {
        // The seed is fixed, so that the estimate is one function of the data.
        let (model, mut parameters) = match reasoned.get(k) {
            Some(parameters) => (model, parameters.clone()),
            None => random_start(model, data, &usual, &mut Seed(0).child(k).stream()),
        };
        let effort = Effort { iterations: (patience / 2).min(40), tolerance: 1e-5 * scale };
        let cost = descend(&mut Problem::new(model, data), &mut parameters, effort, monitor)?;
        Ok((cost, model, parameters))
    })?;
    rough.sort_by(|a, b| a.0.total_cmp(&b.0));
    rough.dedup_by(|later, kept| later.0 < kept.0 * (1.0 + 1e-4));
    let mut finished = vec![(measure(model, &inherited, Data::deviance), model, inherited)];
    // A rough cost flatters a fit that leans on negative densities, so each that could still win is finished.
    for (round, finalists) in rough.chunks(FINALISTS).enumerate().take(patience / 15) {
        if round > 0 && finished.iter().any(|known| known.0 < finalists[0].0) {
            break;
        }
        finished.extend(workers.map(finalists.len(), |k| {
            let (cost, model, mut parameters) = finalists[k].clone();
            let effort = Effort { iterations: if k == 0 { patience } else { patience / 5 }, tolerance: 1e-11 * cost };
            Ok((Problem::new(model, data).refine(&mut parameters, effort, monitor)?, model, parameters))
        })?);
    }
    let (deviance, model, parameters) =
        finished.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("one was pushed");
    Ok(Estimate {
        squares: measure(model, &parameters, Data::squares),
        model,
        parameters,
        deviance,
        trace,
        naive_squares,
    })
}

/// Interactions of a random size and of either sign, halved until the deviance is defined.
fn random_start(mut model: Endpoint, data: &Data, usual: &[f64], stream: &mut Stream) -> (Endpoint, Vec<f64>) {
    let count = model.species;
    if stream.uniform() < 0.5 && matches!(model.structure, Structure::Symmetric { .. }) {
        model.structure = Structure::Symmetric { sign: 1.0 };
    }
    let diagonal: Vec<f64> = usual.iter().map(|density| (0.3 * stream.normal() - 0.3).exp() / density).collect();
    let (base, size) = (nearly_diagonal(model, &diagonal), (0.7 * stream.normal()).exp() / (count as f64).sqrt());
    let unit = |k: usize| match model.structure {
        Structure::Full if k / count == k % count => 0.0,
        Structure::Full => 0.5 * size * diagonal[k % count],
        _ if k < count => 0.0,
        Structure::MeanField => 0.5 * size,
        Structure::Symmetric { .. } => (size * diagonal[k % count]).sqrt(),
        Structure::RankOne => size.sqrt() * if k < 2 * count { 1.0 } else { diagonal[k % count] },
    };
    let shifts: Vec<f64> = (0..base.len()).map(|k| unit(k) * (0.4 + 0.7 * stream.normal())).collect();
    let at = |halvings: i32| base.iter().zip(&shifts).map(|(a, b)| a + b * 0.5f64.powi(halvings)).collect::<Vec<f64>>();
    let mut problem = Problem::new(model, data);
    (model, (0..12).map(at).find(|point| problem.evaluate(point, None, None).is_finite()).unwrap_or(base.clone()))
}
