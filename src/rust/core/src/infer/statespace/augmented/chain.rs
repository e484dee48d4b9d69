//! The state of a chain, and what tuning has learnt of it.

use super::super::posterior::{Posterior, Unknowns};
use super::super::unmeasured::Latent;
use super::grid::{Grid, Track};
use super::visit::Sizes;
use super::{drivers, joint};
use crate::numerics::random::Stream;
use serde::{Deserialize, Serialize};

/// While a chain is tuned, what is usual is a mean over about this share of its sweeps, and over a number within these
/// bounds. A short memory follows a chain that is arriving, but pushes it out of explanations that it should keep.
const REMEMBERED_SHARE: f64 = 0.2;
const REMEMBERED_SWEEPS: (f64, f64) = (10.0, 100.0);
/// The joint moves cost several sweeps. They are made in every iteration if some state's measurements are usually this
/// much noisier than its steps between samples, or a driver matters. Otherwise they are needed only for the shared error
/// to come and go, and have this chance.
const NOISY_RATIO: f64 = 0.7;
const IDLE_JOINT_CHANCE: f64 = 0.2;

/// All that a chain needs to go on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Chain {
    pub unknowns: Unknowns,
    pub courses: Vec<Course>,
    pub drivers: drivers::Values,
    /// The shared error or the factor behind the reads, by node, if there may be one.
    pub shared: Vec<f64>,
    pub usual: Usual,
    pub reach: joint::Reach,
    /// The sweeps of tuning so far.
    pub tuned: usize,
}

/// What tuning has learnt of the unknowns and the drivers. Every part is on, and a size is the mean of its values.
#[derive(Clone, Serialize, Deserialize)]
pub struct Usual {
    pub unknowns: Unknowns,
    pub drivers: drivers::Values,
    pub outliers: Vec<Vec<bool>>,
}

/// The part of a chain that belongs to one state.
#[derive(Clone, Serialize, Deserialize)]
pub struct Course {
    /// By node.
    pub path: Vec<f64>,
    /// By reading.
    pub outliers: Vec<bool>,
    /// What tuning has learnt: where to linearise, and how far to move.
    pub usual_path: Vec<f64>,
    pub usual_location: Vec<f64>,
    pub usual_feedback: Vec<f64>,
    pub sizes: Sizes,
    /// In a large community, about the probability that each of its loose links is strong.
    pub p_strong: Vec<f64>,
}

impl Chain {
    /// Starts with the path through the measurements.
    pub fn new(posterior: &Posterior, grid: &Grid, stream: &mut Stream) -> Self {
        let course = |(state, track): (usize, &Track)| Course {
            path: track.rough.clone(),
            outliers: vec![false; track.readings.len()],
            usual_path: track.rough.clone(),
            usual_location: track.rough.clone(),
            usual_feedback: vec![0.0; grid.size],
            sizes: Sizes::FIRST,
            p_strong: vec![0.0; if posterior.has_few_links() { posterior.prior.loose(state).len() } else { 0 }],
        };
        let (mut unknowns, courses): (_, Vec<Course>) = (
            Unknowns::first(posterior, stream).surrounded(posterior, stream),
            grid.tracks.iter().enumerate().map(course).collect(),
        );
        let series = posterior.timeline.series;
        // Otherwise the first regressions would have every link.
        if posterior.has_few_links() {
            posterior.prior.thin_out(&mut unknowns.hyper);
        }
        unknowns.latents.extend(series.protocol.relative.then(|| Latent::common_growth(series, grid.step)));
        let (drivers, outliers) = (
            vec![vec![0.0; grid.size]; unknowns.latents.len()],
            courses.iter().map(|own| own.outliers.clone()).collect(),
        );
        let (shared, usual) = (
            vec![0.0; grid.size * usize::from(!unknowns.noise.shared_error.is_empty())],
            Usual { unknowns: unknowns.clone(), drivers: drivers.clone(), outliers },
        );
        Self { unknowns, courses, drivers, shared, usual, reach: joint::Reach::FIRST, tuned: 0 }
    }

    /// That of the present sweep in what is usual.
    pub fn memory_share(&self) -> f64 {
        (REMEMBERED_SHARE * self.tuned as f64).clamp(REMEMBERED_SWEEPS.0, REMEMBERED_SWEEPS.1).recip()
    }

    /// Moves what is usual towards the present values.
    pub fn remember(&mut self) {
        let share = self.memory_share();
        let (Usual { unknowns: usual, drivers, outliers }, now) = (&mut self.usual, &self.unknowns);
        let blend = |usual: &mut [f64], now: &[f64]| {
            usual
                .iter_mut()
                .zip(now.iter().chain([0.0].iter().cycle()))
                .for_each(|(usual, now)| *usual += share * (now - *usual));
        };
        blend(&mut usual.coefficients, &now.coefficients);
        blend(&mut usual.noise.diffusion, &now.noise.diffusion);
        blend(&mut usual.noise.observation_sd, &now.noise.observation_sd);
        blend(&mut usual.noise.shared_error, &now.noise.shared_error);
        usual.noise.protocol.clone_from(&now.noise.protocol);
        for (usual, now) in usual.latents.iter_mut().zip(&now.latents) {
            usual.driver.memory *= (now.driver.memory / usual.driver.memory).powf(share);
            blend(&mut usual.driver.loadings, &now.driver.loadings);
            blend(&mut usual.driver.feedback, &now.driver.feedback);
        }
        drivers.iter_mut().zip(&self.drivers).for_each(|(usual, now)| blend(usual, now));
        *outliers = self.courses.iter().map(|own| own.outliers.clone()).collect();
    }

    /// Whether a driver or the shared error usually matters.
    pub fn is_surrounded(&self, posterior: &Posterior) -> bool {
        let (Unknowns { noise, latents, .. }, timeline) = (&self.usual.unknowns, &posterior.timeline);
        latents[..posterior.unmeasured.count]
            .iter()
            .any(|own| own.driver.matters(&noise.diffusion, timeline.spacing, timeline.series.calendar.discrete))
            || posterior
                .shared_error(noise)
                .iter()
                .zip(&noise.observation_sd)
                .any(|(shared, own)| shared.abs() > NOISY_RATIO * own)
    }

    /// See [`NOISY_RATIO`].
    pub fn needs_joint_moves(&self, posterior: &Posterior) -> bool {
        let (noise, timeline) = (&self.usual.unknowns.noise, &posterior.timeline);
        let is_noisy = |state: usize| {
            let error = noise.observation_sd[state].hypot(timeline.counting_sds[state]);
            error > NOISY_RATIO * noise.diffusion[state] * timeline.spacing.sqrt()
        };
        // Reads leave the level of all species to move as one.
        self.is_surrounded(posterior) || !timeline.read_loadings.is_empty() || (0..posterior.states()).any(is_noisy)
    }

    /// In an iteration. It depends only on what is usual.
    pub fn joint_chance(&self, posterior: &Posterior) -> f64 {
        let idle = f64::from(posterior.shared.is_some()) * IDLE_JOINT_CHANCE;
        if self.needs_joint_moves(posterior) {
            1.0
        } else {
            idle
        }
    }

    /// A chain with the usual values, and nothing else of this one's.
    pub fn at_usual(&self) -> Self {
        let mut chain =
            Self { unknowns: self.usual.unknowns.clone(), drivers: self.usual.drivers.clone(), ..self.clone() };
        for (course, outliers) in chain.courses.iter_mut().zip(&self.usual.outliers) {
            (course.path, course.outliers) = (course.usual_path.clone(), outliers.clone());
        }
        chain
    }
}
