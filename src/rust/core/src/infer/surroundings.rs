//! What a fit has learnt beside the links: the season, unmeasured drivers, and the error that a sample shares.
//!
//! Members keep these apart, so that an analysis of the links sees the community without a season and with its drivers
//! settled. Those that need them, such as forecasts, take the [`Surroundings::whole`] fit, in which the drivers are further states.

use super::Members;
use crate::data::{Paths, Series};
use crate::dynamics::{Cue, Driver, Expansion, Model};
use ndarray::{concatenate, s, Array3, ArrayView1, ArrayView3, Axis as Along};

/// Of one member.
#[derive(Debug, Clone, PartialEq)]
pub struct Influences {
    /// By state, its standardised response to the error that a sample shares.
    pub shared_error: Vec<f64>,
    /// By state, then wave.
    pub season: Vec<f64>,
    pub drivers: Vec<Driver>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Surroundings {
    /// For each measured state.
    pub cues: Vec<Cue>,
    /// How many the season has.
    pub waves: usize,
    /// By group and member, the [`Influences::numbers`].
    pub values: Array3<f64>,
    /// By member, row and driver.
    pub courses: Array3<f64>,
}

impl Influences {
    /// The reverse of [`Influences::numbers`].
    pub fn from_numbers(numbers: &[f64], states: usize, waves: usize) -> Self {
        let (shared_error, rest) = numbers.split_at(states);
        let (season, drivers) = rest.split_at(states * waves);
        let driver = |own: &[f64]| Driver {
            memory: own[0],
            loadings: own[1..=states].to_vec(),
            feedback: own[1 + states..].to_vec(),
        };
        let drivers = drivers.chunks_exact(1 + 2 * states).map(driver).collect();
        Self { shared_error: shared_error.to_vec(), season: season.to_vec(), drivers }
    }

    pub fn numbers(&self) -> impl Iterator<Item = f64> + '_ {
        let drivers =
            self.drivers.iter().flat_map(|own| [&own.memory].into_iter().chain(&own.loadings).chain(&own.feedback));
        self.shared_error.iter().chain(&self.season).chain(drivers).copied()
    }

    /// In the order of [`Expansion::surrounded`], given the `model` of the links and its `weights`.
    fn whole_weights(&self, model: &Expansion, weights: ArrayView1<f64>, cues: &[Cue], discrete: bool) -> Vec<f64> {
        let (mut whole, waves) = (Vec::new(), self.season.len() / cues.len());
        let mut weights = weights.to_vec();
        model.settle((&self.drivers, cues), -1.0, &mut weights);
        for state in 0..cues.len() {
            whole.extend(&weights[model.span(state)]);
            whole.extend(&self.season[state * waves..][..waves]);
            whole.extend(self.drivers.iter().map(|driver| driver.loadings[state]));
        }
        for driver in &self.drivers {
            let decay = driver.decay_and_diffusion(discrete).0;
            let pulls = driver.feedback.iter().zip(cues).map(|(feedback, cue)| decay * feedback / cue.scale);
            whole.extend([-pulls.clone().zip(cues).map(|(pull, cue)| pull * cue.centre).sum::<f64>(), -decay]);
            whole.extend(pulls);
        }
        whole
    }
}

impl Surroundings {
    pub fn drivers(&self) -> usize {
        self.courses.dim().2
    }

    pub fn of(&self, replicate: usize, member: usize) -> Influences {
        let numbers = self.values.slice(s![replicate.min(self.values.dim().0 - 1), member, ..]);
        Influences::from_numbers(&numbers.to_vec(), self.cues.len(), self.waves)
    }

    /// The fit with the season in its model, and the drivers among its states.
    pub fn whole(model: Expansion, series: Series, mut members: Members) -> (Expansion, Series, Members) {
        let Some(own) = &members.surroundings else { return (model, series, members) };
        let (states, drivers, calendar) = (series.states(), own.drivers(), series.calendar);
        let whole = model.surrounded((own.waves, calendar.period.unwrap_or(1.0)), drivers, &own.cues);

        let (groups, count, _) = members.weights.dim();
        let (mut weights, mut diffusion) = (Vec::new(), Array3::zeros((members.diffusion.dim().0, count, drivers)));
        for (group, member) in ndarray::indices((groups, count)) {
            let (found, links) = (own.of(group, member), members.weights.slice(s![group, member, ..]));
            weights.extend(found.whole_weights(&model, links, &own.cues, calendar.discrete));
            for (k, driver) in found.drivers.iter().enumerate().filter(|_| group < members.diffusion.dim().0) {
                diffusion[(group, member, k)] = driver.decay_and_diffusion(calendar.discrete).1;
            }
        }
        let insert = |values: ArrayView3<f64>, place: usize, more: &Array3<f64>| {
            let parts = [values.slice(s![.., .., ..place]), more.view(), values.slice(s![.., .., place..])];
            concatenate(Along(2), &parts).expect("they share members and rows").as_standard_layout().into_owned()
        };
        members.paths = Paths {
            points: insert(members.paths.points.view(), 1 + states, &own.courses).into(),
            slopes: insert(members.paths.slopes.view(), 1 + states, &Array3::zeros(own.courses.dim())).into(),
        };
        members.observation_sd = insert(members.observation_sd.view(), states, &Array3::zeros(diffusion.dim()));
        members.diffusion = insert(members.diffusion.view(), states, &diffusion);
        members.weights =
            Array3::from_shape_vec((groups, count, whole.terms.len()), weights).expect("one for each term");
        (whole, series.with_hidden_states(drivers), members)
    }
}
