//! Turns a run's draws into the members of an ensemble, and what else is reported.

use super::chains::Sampler;
use super::draw::Draw;
use super::posterior::Posterior;
use super::run::Run;
use super::team::CHAINS;
use super::Settings;
use crate::data::Paths;
use crate::infer::filter::{Filter, Path};
use crate::infer::Members;
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use ndarray::{Array2, Array3};

/// Paths are found for this many members at a time, so that they are never all held twice.
const BATCH: usize = 16;
const BATCHES_AT_ONCE: usize = 8;
/// Under augmentation, the innovations are the mean of this many members', since the filter is then costly.
const MOST_FILTERED: usize = 8;

pub struct Sampled {
    /// They take turns among the chains. Under partial pooling there is a group for each replicate.
    pub members: Members,
    /// For each state, the probability that its growth is not linear in density.
    pub p_curved: Vec<f64>,
    /// By state and input, the probability that a strong term depends on that input.
    pub p_strong: Array2<f64>,
    /// By row and state, the measurement less its prediction from earlier ones, over its sd; NaN for none.
    pub innovations: Array2<f64>,
    pub run: Run,
}

pub fn report(posterior: &Posterior, mut run: Run, settings: &Settings, workers: &Workers) -> Result<Sampled> {
    let (timeline, series) = (&posterior.timeline, posterior.timeline.series);
    let count = settings.most_members.min(CHAINS * run.count());
    let (each, mut places): (_, Vec<usize>) = (count.div_ceil(CHAINS), (0..run.count()).collect());
    if run.draws[0].iter().filter(|draw| draw.path.is_some()).count() >= each {
        places.retain(|place| run.draws[0][*place].path.is_some());
    }
    let place = |member: usize| places[(member / CHAINS + 1) * places.len() / each - 1];
    let draws: Vec<&Draw> = (0..count).map(|member| &run.draws[member % CHAINS][place(member)]).collect();

    let (mut paths, mut errors) = (Paths::known_parts(series, count), vec![0.0; timeline.measurements.len()]);
    let mut filtered = 0.0;
    let mut tally = |path: &Path| {
        errors.iter_mut().zip(&path.innovations).for_each(|(sum, error)| *sum += error);
        filtered += f64::from(!path.innovations.is_empty());
    };
    for (index, some) in draws.chunks(BATCH * BATCHES_AT_ONCE).enumerate() {
        let batches: Vec<&[&Draw]> = some.chunks(BATCH).collect();
        let found = workers.map(batches.len(), |batch| paths_of(posterior, batches[batch], workers))?;
        for (member, path) in (index * BATCH * BATCHES_AT_ONCE..).zip(found.iter().flatten()) {
            paths.set_states(member, &path.states, &path.slopes);
            tally(path);
        }
    }
    if run.sampler() == Sampler::Augmentation {
        let mut filter = posterior.filter(&workers.monitor);
        let some = draws.iter().rev().take(MOST_FILTERED);
        some.filter_map(|draw| filtered_path(posterior, &mut filter, draw)).for_each(|path| tally(&path));
        workers.monitor.check()?;
    }
    let mut innovations = Array2::from_elem((series.rows(), series.states()), f64::NAN);
    for step in timeline.steps.iter().filter(|step| step.length > 0.0) {
        for k in step.measurements.clone().rev().filter(|k| timeline.measurements[*k].limit.is_none()) {
            innovations[(step.row.unwrap_or(0), timeline.measurements[k].column)] = errors[k] / filtered;
        }
    }
    let mut weights = Array3::zeros((posterior.groups, count, posterior.library.roles.len()));
    for (member, draw) in draws.iter().enumerate() {
        for (group, own) in posterior.parameters(&draw.at).weights.iter().enumerate() {
            weights.slice_mut(ndarray::s![group, member, ..]).assign(&ndarray::aview1(own));
        }
    }
    let [diffusion, observation_sd] = [0, 1].map(|kind| {
        Array3::from_shape_fn((1, count, series.states()), |(_, member, k)| draws[member].at.noise.of(kind)[k])
    });
    let (p_curved, p_strong) = presence(posterior, &run);
    if run.sampler() == Sampler::Filter {
        run.draws.iter_mut().flatten().for_each(|draw| draw.path = None);
    }
    Ok(Sampled { members: Members { weights, diffusion, observation_sd, paths }, p_curved, p_strong, innovations, run })
}

fn paths_of(posterior: &Posterior, draws: &[&Draw], workers: &Workers) -> Result<Vec<Path>> {
    let mut filter = posterior.filter(&workers.monitor);
    let path = |draw: &&Draw| {
        let found = draw.path.clone().or_else(|| filtered_path(posterior, &mut filter, draw));
        workers.monitor.check()?;
        found.ok_or_else(|| Error::failed("The states of an earlier draw cannot be found again. Fit the model again."))
    };
    draws.iter().map(path).collect()
}

fn filtered_path(posterior: &Posterior, filter: &mut Filter, draw: &Draw) -> Option<Path> {
    filter.record(&posterior.parameters(&draw.at)).is_finite().then_some(())?;
    Draw::new(posterior, filter, draw.at.clone(), Seed(draw.seed), true).path
}

/// [`Sampled::p_curved`] and [`Sampled::p_strong`], from all draws. Half a draw is added for and against each link,
/// since no finite run shows it to be certain or impossible.
fn presence(posterior: &Posterior, run: &Run) -> (Vec<f64>, Array2<f64>) {
    let (model, series, count) = (&posterior.library.model, posterior.timeline.series, (CHAINS * run.count()) as f64);
    let (mut curved, mut strong) = (vec![0.0; series.states()], Array2::zeros((series.states(), series.inputs())));
    for draw in run.draws.iter().flatten() {
        let present = draw.at.coefficients.iter().map(|(k, _)| &posterior.prior.coefficients[*k]);
        let (mut is_curved, mut is_strong) = (vec![false; curved.len()], Array2::from_elem(strong.dim(), false));
        for own in present.filter(|own| own.link.is_some()) {
            is_curved[own.state] |= own.is_curved();
            model.each_slope(&model.terms[own.term], |slope| is_strong[(slope.state, slope.input)] = true);
        }
        curved.iter_mut().zip(is_curved).for_each(|(sum, is)| *sum += f64::from(is));
        strong.zip_mut_with(&is_strong, |sum: &mut f64, is| *sum += f64::from(*is));
    }
    (curved.iter().map(|sum| sum / count).collect(), (strong + 0.5) / (count + 1.0))
}
