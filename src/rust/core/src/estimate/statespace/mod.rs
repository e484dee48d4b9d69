//! The state-space fit: states follow the model plus environmental noise, and are measured with error.
//! They are integrated out by a Kalman filter, and everything else is sampled.

mod apart;
mod chain;
mod draw;
mod filter;
mod library;
mod linear;
mod noise;
mod prior;
mod quadratic;
mod selection;
mod timeline;

pub use library::{library, Library};

use super::{Members, Paths, Series};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use chain::{Bookmark, Chain};
use draw::{keep, Draw};
use ndarray::{Array2, Array3};
use prior::Prior;
use timeline::Timeline;

/// R's check of their mixing counts on this number.
const CHAINS: usize = 4;
/// A chain can be saved after each stretch of this many iterations.
const STRETCH: usize = 30;

pub struct Settings {
    pub members: usize,
    /// Of each chain; the first third are warm-up.
    pub iterations: usize,
    /// Whether each replicate's weights may differ from the common ones.
    pub partial: bool,
    /// For each state, if the user fixes them: the prior sd of a strong effect per sampling interval,
    /// and the standardised sd of a measurement.
    pub effect_sd: Option<Vec<f64>>,
    pub observation_sd: Option<Vec<f64>>,
}

pub struct Sampled {
    /// They take turns among the chains. Under partial pooling there is a group for each replicate.
    pub members: Members,
    /// For each state, the share of members whose growth is not linear in density.
    pub p_curved: Vec<f64>,
    /// By row and state, the measurement less its prediction from earlier ones, over its sd; NaN for none.
    pub innovations: Array2<f64>,
}

/// `rough` is [`Series::rough_points`].
pub fn sample(
    library: &Library,
    series: &Series,
    rough: &Array2<f64>,
    settings: &Settings,
    seed: Seed,
    workers: &Workers,
) -> Result<Sampled> {
    let timeline = Timeline::new(series, rough);
    let groups = if settings.partial { series.replicates.len() } else { 1 };
    let prior =
        Prior::new(library, series.spacing(), if groups > 1 { groups } else { 0 }, settings.effect_sd.as_deref());
    let (each, warm_up) = (settings.members.div_ceil(CHAINS), settings.iterations / 3);
    let kept = (settings.iterations - warm_up).max(each);
    let begin = |index: usize| {
        let (given, stream) = (settings.observation_sd.as_deref(), seed.child(index).stream());
        Ok((Chain::new(library, &timeline, prior.clone(), given, stream).bookmark(), Vec::new()))
    };
    let advance = |index: usize, stretch: usize, (at, draws): &mut (Bookmark, Vec<Draw>)| {
        let mut chain = Chain::resume(library, &timeline, at, seed.child(index).child(stretch).stream());
        for iteration in (stretch * STRETCH..warm_up + kept).take(STRETCH) {
            chain.iterate(iteration < warm_up, &workers.monitor)?;
            if iteration + 1 == warm_up + (draws.len() + 1) * kept / each {
                draws.push(keep(&mut chain, groups));
            }
        }
        *at = chain.bookmark();
        Ok(())
    };
    let chains = workers.resumable("Sampling", (CHAINS, (warm_up + kept).div_ceil(STRETCH)), begin, advance)?;

    let draws: Vec<&Draw> = (0..settings.members).map(|member| &chains[member % CHAINS].1[member / CHAINS]).collect();
    let (count, states) = (draws.len(), series.states());
    let mut paths = Paths::known_parts(series, count);
    draws.iter().enumerate().for_each(|(member, draw)| paths.set_states(member, &draw.states, &draw.slopes));
    let average = |value: &dyn Fn(&Draw) -> f64| draws.iter().map(|draw| value(draw)).sum::<f64>() / count as f64;
    let mut innovations = Array2::from_elem((series.rows(), states), f64::NAN);
    for step in timeline.steps.iter().filter(|step| step.length > 0.0) {
        for k in step.measurements.clone().rev().filter(|k| timeline.measurements[*k].limit.is_none()) {
            innovations[(step.row.unwrap_or(0), timeline.measurements[k].state)] = average(&|draw| draw.innovations[k]);
        }
    }
    Ok(Sampled {
        members: Members {
            weights: Array3::from_shape_fn((groups, count, library.roles.len()), |(group, member, k)| {
                draws[member].weights[group][k]
            }),
            diffusion: Array3::from_shape_fn((1, count, states), |(_, member, k)| draws[member].noise.diffusion[k]),
            observation_sd: Array3::from_shape_fn((1, count, states), |(_, member, k)| {
                draws[member].noise.observation_sd[k]
            }),
            paths,
        },
        p_curved: (0..states).map(|state| average(&|draw| f64::from(draw.curved[state]))).collect(),
        innovations,
    })
}
