//! Moves of the unknowns that carry all the paths along. Under much noise the paths pin the unknowns, and the drivers
//! and the shared error pin the states, so that moves of one given the others are short.
//!
//! About the usual paths the model is nearly linear, and the paths then normal. As the unknowns move, the paths keep
//! their place in that normal, which is nearly as good as integrating them out. The true model judges every move.

mod carrier;
#[cfg(test)]
mod checks;
mod coordinate;
mod factor;
mod guess;
mod jump;
mod lanes;
mod linear;
mod metric;
mod trajectory;
mod truth;

pub use metric::Metric;

use super::super::posterior::Posterior;
use super::grid::Grid;
use super::terms::Terms;
use super::visit::chance_of;
use super::Chain;
use crate::numerics::random::Stream;
use carrier::Carrier;
use lanes::Lanes;
use linear::Reference;
use serde::{Deserialize, Serialize};
use trajectory::Flight;

/// The chances of acceptance that tuning aims at, for a trajectory and for fresh paths.
const STEP_TARGET: f64 = 0.7;
const PATH_TARGET: f64 = 0.4;
/// In sds. A trajectory of about this length ends independently of its start. Its steps are bounded for their cost.
const LENGTH: f64 = 1.8;
const MOST_STEPS: f64 = 10.0;
/// The sd by which the log of a step varies, so that some suit every region.
const JITTER: f64 = 0.3;
/// Those that follow a trajectory. Together they cost about half as much.
const JUMPS: usize = 4;
/// The least log of either size.
const LEAST_LOG: f64 = -6.0;

/// The logs of a trajectory's step, and of the share of the paths' variance that is drawn afresh.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Reach {
    step: f64,
    fresh: f64,
}

impl Reach {
    pub const FIRST: Self = Self { step: -1.2, fresh: -0.5 };
}

/// Its sizes are tuned by this `gain`. Without a `metric` there is no trajectory.
pub fn update<'a>(
    (posterior, grid): (&'a Posterior<'a>, &'a Grid),
    (chain, terms, metric): (&mut Chain, &mut Terms<'a>, Option<&mut Metric>),
    gain: f64,
    stream: &mut Stream,
) {
    if let Some(prior) = &posterior.shared {
        prior.draw_size(&mut chain.unknowns, stream);
        if chain.unknowns.shared_size == 0.0 {
            grid.rows.iter().for_each(|node| chain.shared[*node] = stream.normal());
        }
    }
    let (reference, mut reach) =
        (Reference::new(posterior, grid, Lanes::new(grid.size, stream), chain), chain.reach.clone());
    let Some((mut carrier, guess)) = Carrier::new(&reference, chain, terms) else { return };
    let tune = |log: &mut f64, miss: f64| *log = (*log + gain * miss).clamp(LEAST_LOG, 0.0);
    let mut point = match metric.and_then(|metric| Flight::new(&reference, &guess.unknowns, metric)) {
        None => carrier.visit(guess, None),
        Some(flight) => {
            let (size, (start, gradient)) =
                ((reach.step + JITTER * stream.normal()).exp(), flight.visit(&mut carrier, guess));
            let steps = (LENGTH / size).round().clamp(1.0, MOST_STEPS) as usize;
            let end = flight.fly(&mut carrier, (&start, gradient), (steps, size), stream);
            let chance = end.as_ref().map_or(0.0, |own| chance_of(own.1));
            tune(&mut reach.step, chance - STEP_TARGET);
            end.filter(|_| stream.uniform() < chance).map_or(start, |own| own.0)
        }
    };
    for _ in 0..JUMPS {
        if let Some((guess, log_ratio)) = jump::propose(&reference, &point.guess, stream) {
            let mut other = carrier.visit(guess, None);
            if stream.uniform() < chance_of(log_ratio + other.log_density - point.log_density) {
                std::mem::swap(&mut point, &mut other);
            }
            carrier.leave(other);
        }
    }
    let chance = carrier.finish(point, reach.fresh.exp(), stream);
    tune(&mut reach.fresh, chance - PATH_TARGET);
    chain.reach = reach;
}
