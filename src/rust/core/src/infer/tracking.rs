//! The states of a series under members that are already fitted: one pass of the filter and smoother for each.

use super::filter::{path, smooth, Filter, Noise, Parameters, Path, Start};
use super::Members;
use crate::data::{Cuts, Outline, Series, Timeline};
use crate::dynamics::PackedModel;
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::{s, Array3};

/// One replicate, and how the members are to see it.
pub struct Tracked<'a> {
    pub series: &'a Series,
    /// Of the weights and noise that apply to it.
    pub group: usize,
    /// The usual sampling interval of the fit.
    pub spacing: f64,
}

impl Members {
    fn parameters(&self, group: usize, member: usize) -> Parameters {
        let line = |values: &Array3<f64>| values.slice(s![group.min(values.dim().0 - 1), member, ..]).to_vec();
        let mut shared_error = self.surroundings.as_ref().map_or(Vec::new(), |own| own.of(group, member).shared_error);
        if shared_error.iter().all(|loading| *loading == 0.0) {
            shared_error.clear();
        }
        let (diffusion, observation_sd) = (line(&self.diffusion), line(&self.observation_sd));
        let noise = Noise { diffusion, observation_sd, shared_error, protocol: self.protocol_of(group, member) };
        Parameters { weights: vec![line(&self.weights)], noise }
    }
}

/// A draw of the path for each member, with its log likelihood; `None` where its states blow up.
pub fn track<M: PackedModel>(
    model: impl Fn() -> M + Sync,
    members: &Members,
    tracked: &Tracked,
    seed: Seed,
    workers: &Workers,
) -> Result<Vec<Option<(Path, f64)>>> {
    let timeline = Timeline::of(tracked.series, 0..1, Cuts::noisy(tracked.spacing));
    workers.map(members.count(), |k| {
        let mut filter = Filter::new(model(), &timeline, Start::Vague(Outline::of(tracked.series)), &workers.monitor);
        let parameters = members.parameters(tracked.group, k);
        let log_likelihood = filter.record(&parameters);
        let found = log_likelihood.is_finite().then(|| {
            let smoothed = smooth(&filter, &parameters.noise, &mut seed.child(k).stream());
            (path(&mut filter, &parameters, &smoothed), log_likelihood)
        });
        workers.monitor.check().map(|()| found)
    })
}
