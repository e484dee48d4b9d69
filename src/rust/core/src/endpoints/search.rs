//! The best matrix of a structure. Each structure starts from the best of the one that it contains, among
//! other places, and so never fits worse.

use super::iterative::{iterate, naive, nearly_diagonal, Iteration};
use super::problem::{Data, Problem};
use crate::endpoints::model::{Endpoint, Structure};
use crate::numerics::marquardt::{descend, Stopping};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use std::mem::discriminant;

/// The rough searches are finished this many at a time.
const FINALISTS: usize = 3;
/// The iterations of a finishing search, times the cells of curvature that each computes. In a large pool the
/// searches are expensive, and its many communities leave fewer optima.
const WORK_BUDGET: usize = 50_000_000;
/// The iterations stay in this range whatever the pool. Each multiple of the fewest also allows one round of finalists.
const FEWEST_ITERATIONS: usize = 15;
const MOST_ITERATIONS: usize = 1000;
/// A rough search only ranks the starts. It takes half of those iterations, up to this many, and stops at this relative
/// gain.
const MOST_ROUGH_ITERATIONS: usize = 40;
const ROUGH_TOLERANCE: f64 = 1e-5;
/// Rough searches whose costs differ by less than this share are taken to have found the same optimum.
const SAME_COST: f64 = 1e-4;
/// A finishing search gives the estimate, so it stops only at a relative gain near rounding error.
const FINE_TOLERANCE: f64 = 1e-11;
/// The first of a round's finalists is the likeliest to win, and the others get this many times fewer iterations.
const RUNNER_UP_DIVISOR: usize = 5;
/// Random starts. The mean and sd of the log of a diagonal cell times its species' usual density.
/// They lie about the value that gives that density in monoculture.
const START_LOG_DIAGONAL: (f64, f64) = (-0.3, 0.3);
/// The sd of the log of the interactions' overall size, so that some starts are weak and some strong.
const START_LOG_SIZE_SD: f64 = 0.7;
/// The mean and sd of each interaction parameter over that size: mostly competition, but of either sign.
const START_INTERACTION: (f64, f64) = (0.4, 0.7);
/// A cell that is a parameter by itself, and not a product of two, is drawn at this share of that size.
const START_CELL_SHARE: f64 = 0.5;
/// After this many halvings the interactions are negligible, and the start is the diagonal alone.
const MOST_HALVINGS: i32 = 12;

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub structure: Structure,
    pub naive: bool,
    pub iteration: Iteration,
    /// The number of random starts, beside the inherited, iterated and naive ones.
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
    // Once for each of the four structures, at most.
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
    let informed = [inherited.clone(), iterated, simple];
    let work: usize = data.assemblies.iter().map(|own| model.parameters_of(&own.present).len().pow(2)).sum();
    let iterations = (WORK_BUDGET / work).clamp(FEWEST_ITERATIONS, MOST_ITERATIONS);
    let scale = measure(model, &inherited, Data::deviance).min(measure(model, &informed[1], Data::deviance));
    let mut rough = workers.stage("Searching", informed.len() + settings.starts, |k| {
        // The seed is fixed, so that the estimate is one function of the data.
        let (model, mut parameters) = match informed.get(k) {
            Some(parameters) => (model, parameters.clone()),
            None => random_start(model, data, &usual, &mut Seed(0).child(k).stream()),
        };
        let effort =
            Stopping { iterations: (iterations / 2).min(MOST_ROUGH_ITERATIONS), tolerance: ROUGH_TOLERANCE * scale };
        let cost = descend(&mut Problem::new(model, data), &mut parameters, effort, monitor)?;
        Ok((cost, model, parameters))
    })?;
    rough.sort_by(|a, b| a.0.total_cmp(&b.0));
    rough.dedup_by(|later, kept| later.0 < kept.0 * (1.0 + SAME_COST));
    let mut finished = vec![(measure(model, &inherited, Data::deviance), model, inherited)];
    // Negative densities can make a rough cost too low, so each search that could still win is finished.
    for (round, finalists) in rough.chunks(FINALISTS).enumerate().take(iterations / FEWEST_ITERATIONS) {
        if round > 0 && finished.iter().any(|known| known.0 < finalists[0].0) {
            break;
        }
        finished.extend(workers.map(finalists.len(), |k| {
            let (cost, model, mut parameters) = finalists[k].clone();
            let effort = Stopping {
                iterations: if k == 0 { iterations } else { iterations / RUNNER_UP_DIVISOR },
                tolerance: FINE_TOLERANCE * cost,
            };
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
    let diagonal: Vec<f64> = usual
        .iter()
        .map(|density| (START_LOG_DIAGONAL.0 + START_LOG_DIAGONAL.1 * stream.normal()).exp() / density)
        .collect();
    let (base, size) =
        (nearly_diagonal(model, &diagonal), (START_LOG_SIZE_SD * stream.normal()).exp() / (count as f64).sqrt());
    let unit = |k: usize| match model.structure {
        Structure::Full if k / count == k % count => 0.0,
        Structure::Full => START_CELL_SHARE * size * diagonal[k % count],
        _ if k < count => 0.0,
        Structure::MeanField => START_CELL_SHARE * size,
        Structure::Symmetric { .. } => (size * diagonal[k % count]).sqrt(),
        Structure::RankOne => size.sqrt() * if k < 2 * count { 1.0 } else { diagonal[k % count] },
    };
    let shifts: Vec<f64> =
        (0..base.len()).map(|k| unit(k) * (START_INTERACTION.0 + START_INTERACTION.1 * stream.normal())).collect();
    let at = |halvings: i32| base.iter().zip(&shifts).map(|(a, b)| a + b * 0.5f64.powi(halvings)).collect::<Vec<f64>>();
    let mut problem = Problem::new(model, data);
    (
        model,
        (0..MOST_HALVINGS)
            .map(at)
            .find(|point| problem.evaluate(point, None, None).is_finite())
            .unwrap_or(base.clone()),
    )
}
