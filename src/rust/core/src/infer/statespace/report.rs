//! Turns a run's draws into the members of an ensemble, and what else is reported.

use super::chains::Sampler;
use super::draw::{Draw, KeptPath};
use super::posterior::{Posterior, Snapshot};
use super::presence::Presence;
use super::run::Run;
use super::team::CHAINS;
use super::Settings;
use crate::data::{Outline, Paths, Series, TOTAL};
use crate::dynamics::{Driver, Field};
use crate::infer::filter::{Filter, Path};
use crate::infer::tracking::{track, Tracked};
use crate::infer::{Influences, Members, Surroundings};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use ndarray::{s, Array2, Array3};

/// Paths are found for this many members at a time, so that they are never all held twice.
const BATCH: usize = 8;
const BATCHES_AT_ONCE: usize = 8;
/// Where the paths are sampled, the innovations are the mean of this many members', since the filter is then costly.
/// In a large community it is costlier still.
const MOST_FILTERED: usize = 8;
const MOST_FILTERED_OF_LARGE: usize = 2;

pub struct Sampled {
    /// Each chain's are together. Under partial pooling there is a group for each replicate.
    pub members: Members,
    pub presence: Presence,
    /// By row and state, the measurement less its prediction from earlier ones, over its sd; NaN for none.
    pub innovations: Array2<f64>,
    pub run: Run,
}

pub fn report(posterior: &Posterior, mut run: Run, settings: &Settings, workers: &Workers) -> Result<Sampled> {
    let (timeline, series) = (&posterior.timeline, posterior.timeline.series);
    let count = settings.most_members.min(CHAINS * run.whole_draws(posterior));
    let (each, mut places): (_, Vec<usize>) = (count.div_ceil(CHAINS), (0..run.count()).collect());
    if run.draws[0].iter().filter(|draw| draw.path.is_some()).count() >= each {
        places.retain(|place| run.draws[0][*place].path.is_some());
    }
    let place = |turn: usize| places[(turn / CHAINS + 1) * places.len() / each - 1];
    let of_chain = |chain: usize| (chain..count).step_by(CHAINS);
    let draws: Vec<&Draw> = (0..CHAINS).flat_map(of_chain).map(|turn| &run.draws[turn % CHAINS][place(turn)]).collect();

    let snapshots: Vec<&Snapshot> = draws.iter().map(|draw| &draw.at).collect();
    // The filter's record is large, so it is gone before the members come.
    let sampled =
        (run.sampler() != Sampler::Filter).then(|| mean_innovations(posterior, &snapshots, workers)).transpose()?;
    let (mut paths, mut errors) = (Paths::known_parts(series, count), vec![0.0; timeline.measurements.len()]);
    let (states, mut filtered) = (series.states(), 0.0);
    let mut courses = Array3::zeros((count, series.rows(), posterior.unmeasured.count));
    let mut tally = |path: &Path| {
        errors.iter_mut().zip(&path.innovations).for_each(|(sum, error)| *sum += error);
        filtered += f64::from(!path.innovations.is_empty());
    };
    for (index, some) in draws.chunks(BATCH * BATCHES_AT_ONCE).enumerate() {
        let batches: Vec<&[&Draw]> = some.chunks(BATCH).collect();
        let found = workers.map(batches.len(), |batch| paths_of(posterior, batches[batch], workers))?;
        for (member, path) in (index * BATCH * BATCHES_AT_ONCE..).zip(found.iter().flatten()) {
            paths.set_states(member, &path.states.slice(s![.., ..states]).to_owned(), &path.slopes);
            courses
                .slice_mut(s![member, .., ..path.states.ncols() - states])
                .assign(&path.states.slice(s![.., states..]));
            tally(path);
        }
    }
    let members = members_of(posterior, &snapshots, paths, courses);
    let (errors, filtered) = sampled.map_or((errors, filtered), |means| (means, 1.0));
    let mut innovations = Array2::from_elem((series.rows(), series.states()), f64::NAN);
    let is_of_state =
        |k: &usize| timeline.measurements[*k].limit.is_none() && timeline.measurements[*k].column != TOTAL;
    for step in timeline.steps.iter().filter(|step| step.length > 0.0) {
        for k in step.measurements.clone().rev().filter(is_of_state) {
            innovations[(step.row.unwrap_or(0), timeline.measurements[k].column)] = errors[k] / filtered;
        }
    }
    let presence = Presence::of(posterior, &run);
    // What is saved has no path that can be found again, and in a large community none but the members'.
    let (is_filtered, kept): (_, Vec<usize>) =
        (run.sampler() == Sampler::Filter, (0..count).step_by(CHAINS).map(place).collect());
    for (place, draw) in run.draws.iter_mut().flat_map(|own| own.iter_mut().enumerate()) {
        if is_filtered || posterior.members_need_paths() && !kept.contains(&place) {
            draw.lighten(posterior);
        }
    }
    Ok(Sampled { members, presence, innovations, run })
}

fn members_of(posterior: &Posterior, draws: &[&Snapshot], paths: Paths, courses: Array3<f64>) -> Members {
    let (library, states, count) = (posterior.library, posterior.states(), draws.len());
    let (series, mut parts) = (posterior.timeline.series, vec![[Vec::new(), Vec::new()]; posterior.groups]);
    let usual = usual_states(posterior);
    for at in draws {
        let (mut shared_error, mut drivers) = (posterior.shared_error(&at.noise), at.drivers.clone());
        // The filter's draws have neither.
        shared_error.resize(states, 0.0);
        drivers.resize(posterior.unmeasured.count, Driver::idle(states, posterior.timeline.spacing));
        drivers.iter_mut().for_each(|own| series.centre_rates(&usual, &mut own.loadings));
        let mut influences = Influences { shared_error, season: Vec::new(), drivers };
        for ([weights, values], own) in parts.iter_mut().zip(&posterior.settled(at).weights) {
            let links;
            [links, influences.season] = library.split(own);
            centre_season(series, &usual, &mut influences.season);
            weights.extend(links);
            values.extend(influences.numbers());
        }
    }
    let [weights, values] = [0, 1].map(|kind| {
        let numbers: Vec<f64> = parts.iter_mut().flat_map(|own| std::mem::take(&mut own[kind])).collect();
        let shape = (posterior.groups, count, numbers.len() / (posterior.groups * count));
        Array3::from_shape_vec(shape, numbers).expect("all draws have as many")
    });
    let [diffusion, observation_sd] =
        [0, 1].map(|kind| Array3::from_shape_fn((1, count, states), |(_, member, k)| draws[member].noise.of(kind)[k]));
    let surroundings = Surroundings { cues: library.cues.clone(), waves: library.waves, values, courses };
    let surroundings = (posterior.is_surrounded() || library.waves > 0).then_some(surroundings);
    let shape = (1, count, posterior.protocol.first.len());
    let values = draws.iter().flat_map(|at| series.with_relative_sizes(&usual, &at.noise.protocol)).collect();
    let protocol = Array3::from_shape_vec(shape, values).expect("all draws have as many");
    Members { weights, diffusion, observation_sd, protocol, paths, surroundings }
}

/// Each state at its mean density. Where only shares are known, pushes are reported against the community's there.
fn usual_states(posterior: &Posterior) -> Vec<f64> {
    let usual = |state: usize| {
        let (axis, values) = (&posterior.timeline.series.axes[1 + state], posterior.outline.points.column(1 + state));
        axis.standardise(values.iter().map(|own| axis.restore(*own)).sum::<f64>() / values.len() as f64)
    };
    (0..posterior.states()).map(usual).collect()
}

/// The `season` is by state, then wave.
fn centre_season(series: &Series, usual: &[f64], season: &mut [f64]) {
    let waves = season.len() / usual.len();
    for wave in 0..waves {
        let mut own: Vec<f64> = season[wave..].iter().step_by(waves).copied().collect();
        series.centre_rates(usual, &mut own);
        season[wave..].iter_mut().step_by(waves).zip(own).for_each(|(weight, own)| *weight = own);
    }
}

/// A member's path through one replicate and its log likelihood, unless the filter fails.
type Followed = Option<(Path, f64)>;

/// By replicate and draw, with the drivers and the shared error.
fn follow(posterior: &Posterior, draws: &[&Snapshot], workers: &Workers) -> Result<Vec<Vec<Followed>>> {
    let series = posterior.timeline.series.clone();
    let courses = Array3::zeros((draws.len(), series.rows(), posterior.unmeasured.count));
    let members = members_of(posterior, draws, Paths::known_parts(&series, draws.len()), courses);
    let (model, whole, members) = Surroundings::whole(posterior.library.links(), series, members);
    let ceilings = Outline::of(&whole).ceilings;
    let of_replicate = |group: usize| {
        let tracked = Tracked { series: &whole.part(&[group]), group, spacing: posterior.timeline.spacing };
        track(|| Field::new(&model, &ceilings), &members, &tracked, Seed(0), workers)
    };
    (0..whole.replicates.len()).map(of_replicate).collect()
}

/// By the filter, and minus infinity where that fails.
pub fn log_likelihoods(posterior: &Posterior, draws: &[Snapshot], workers: &Workers) -> Result<Vec<f64>> {
    let found = follow(posterior, &draws.iter().collect::<Vec<_>>(), workers)?;
    let total = |k: usize| found.iter().map(|own| own[k].as_ref().map_or(f64::NEG_INFINITY, |own| own.1)).sum();
    Ok((0..draws.len()).map(total).collect())
}

/// For each of the timeline's measurements; NaN where the filter fails for all the members that it is given.
fn mean_innovations(posterior: &Posterior, draws: &[&Snapshot], workers: &Workers) -> Result<Vec<f64>> {
    let count = draws.len().min(if posterior.is_large { MOST_FILTERED_OF_LARGE } else { MOST_FILTERED });
    let (some, mut means): (Vec<&Snapshot>, _) =
        ((1..=count).map(|k| draws[k * draws.len() / count - 1]).collect(), Vec::new());
    for (replicate, found) in follow(posterior, &some, workers)?.into_iter().enumerate() {
        let paths: Vec<Path> = found.into_iter().flatten().map(|own| own.0).collect();
        let steps = posterior.timeline.steps.iter().filter(|step| step.replicate == replicate);
        let mean = |k: usize| paths.iter().map(|path| path.innovations[k]).sum::<f64>() / paths.len() as f64;
        means.extend((0..steps.map(|step| step.measurements.len()).sum()).map(mean));
    }
    Ok(means)
}

fn paths_of(posterior: &Posterior, draws: &[&Draw], workers: &Workers) -> Result<Vec<Path>> {
    let mut filter = posterior.filter(&workers.monitor);
    let path = |draw: &&Draw| {
        let found =
            draw.path.clone().or_else(|| filtered_path(posterior, &mut filter, draw)).map(|own| own.restore(posterior));
        workers.monitor.check()?;
        found.ok_or_else(|| Error::failed("The states of an earlier draw cannot be found again. Fit the model again."))
    };
    draws.iter().map(path).collect()
}

fn filtered_path(posterior: &Posterior, filter: &mut Filter, draw: &Draw) -> Option<KeptPath> {
    filter.record(&posterior.parameters(&draw.at)).is_finite().then_some(())?;
    Draw::new(posterior, filter, draw.at.clone(), Seed(draw.seed), true).path
}
