//! The moves of one state's noise and path, given the weights and the other states' paths.

use super::super::posterior::{Posterior, Unknowns};
use super::density::{Density, Normal};
use super::equations::{Equations, Focus, Trial};
use super::feedback::Feeding;
use super::ownership::OwnPart;
use super::sensor::Sensor;
use super::terms::{cue_along, total, Terms};
use super::walk::Walk;
use super::Course;
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;
use serde::{Deserialize, Serialize};

/// The chances of acceptance that tuning aims at: the best for a random walk in one dimension, and for a stretch of
/// path.
const WALK_TARGET: f64 = 0.44;
const STRETCH_TARGET: f64 = 0.7;
/// The sd by which the log of each move's size varies, so that some suit every region.
const JITTER: f64 = 0.6;
/// The walks are much of the cost of a large community. There they leave out short steps, which gain little.
const FIRM_JITTER: f64 = 0.35;
const FIRM_TARGET: f64 = 0.35;
/// The usual sd of a walk in the log of an event's size, which the data seldom fix to better than a fifth.
const SIZE_STRIDE: f64 = 0.5;
/// A proposal of the path sometimes keeps this share of its distance from the mean, and so can leave a place where the
/// normal is poor.
const TIMID_SHARE: f64 = 0.9;
const TIMID_CHANCE: f64 = 0.15;
/// The chances that a reading is proposed to become an outlier or to cease to be one, if it is suspect and if not.
const SUSPECT_FLIPS: f64 = 0.15;
const OTHER_FLIPS: f64 = 0.002;

/// The logs of the sd of each walk, and of the number of nodes in a stretch of path that is judged as one.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sizes {
    walks: [f64; 5],
    stretch: f64,
}

impl Sizes {
    pub const FIRST: Self = Self { walks: [-1.5; 5], stretch: 2.0 };
    const WALK_LIMITS: (f64, f64) = (-8.0, 1.0);
    const STRETCH_LIMITS: (f64, f64) = (0.7, 6.0);
}

pub struct Visit<'a, 'b> {
    pub posterior: &'a Posterior<'a>,
    pub equations: &'a Equations<'b>,
    pub terms: &'a mut Terms<'b>,
    pub focus: &'a Focus,
    pub feeding: Option<Feeding>,
    /// Once a walk may have changed it.
    pub own: Option<OwnPart>,
    pub stream: &'a mut Stream,
    /// How fast the sizes are tuned; zero after warm-up.
    pub gain: f64,
}

impl Visit<'_, '_> {
    pub fn try_path(&mut self, path: Column) -> Trial {
        let (state, mut trial) = (self.focus.state, self.equations.try_path(self.terms, self.focus, path));
        if let Some(Feeding { origins, slopes, curvatures }) = &self.feeding {
            let source = &self.equations.grid.sources[1 + state];
            let [values, rises] = cue_along(source, self.posterior.library.cues[state], &trial.path);
            for k in 0..values.len() {
                let change = values[k] - origins[k];
                trial.log_densities[k] += change * (slopes[k] - 0.5 * curvatures[k] * change);
                trial.scores[k] += rises[k] * (slopes[k] - curvatures[k] * change);
                trial.precisions[k] += rises[k] * rises[k] * curvatures[k];
            }
        }
        if let Some(own) = self.own.as_ref().filter(|own| own.steepness != 1.0) {
            own.steepen(self.focus, own.steepness, [&mut trial.drift, &mut trial.feedback]);
        }
        trial
    }

    /// The same if the state's own part were steeper by a `factor`.
    fn steeper(&self, mut trial: Trial, factor: f64) -> Trial {
        if let Some(own) = self.own.as_ref().filter(|_| factor != 1.0) {
            own.steepen(self.focus, factor, [&mut trial.drift, &mut trial.feedback]);
        }
        trial
    }

    /// A path pins its noise, so each random walk of the noise carries the path along: to the same place in a normal
    /// that is near its new distribution.
    pub fn walk(
        &mut self,
        walks: Vec<Walk>,
        (density, trial): (&mut Density, &mut Trial),
        unknowns: &mut Unknowns,
        course: &mut Course,
    ) {
        let (posterior, state) = (self.posterior, density.sensor.state);
        let (free, mut usual) = (&density.grid.tracks[state].free, self.try_path(Column::of(&course.usual_path)));
        let lengths = density.grid.lengths(state);
        self.own = posterior
            .has_few_links()
            .then(|| OwnPart::new((posterior, self.terms), unknowns, (self.focus, &usual), lengths));
        let normal = density.normal(&usual, free);
        let (shocks, mut now) = (normal.whiten(&trial.path), log_density_of_shocks(density, trial, &normal));
        for walk in walks {
            let size = &mut course.sizes.walks[walk.place()];
            let (change, target) = if posterior.is_large {
                ((*size + FIRM_JITTER * self.stream.normal()).exp().copysign(self.stream.normal()), FIRM_TARGET)
            } else {
                ((*size + JITTER * self.stream.normal()).exp() * self.stream.normal(), WALK_TARGET)
            };
            let ([diffusion, error, speed, steepness], mut moved) =
                (walk.factors(posterior, unknowns, state, change), *density);
            (moved.diffusion, moved.speed) = (moved.diffusion * diffusion, moved.speed * speed);
            moved.sensor.observation_sd *= error;
            let steeper = (steepness != 1.0).then(|| self.steeper(usual.clone(), steepness));
            let carried = moved.normal(steeper.as_ref().unwrap_or(&usual), free);
            let proposed = self.try_path(carried.path(&shocks));
            let proposed = self.steeper(proposed, steepness);
            let then = log_density_of_shocks(&moved, &proposed, &carried);
            let mut own = self.own.as_mut().filter(|_| steepness != 1.0);
            let changes =
                own.as_ref().map_or(Vec::new(), |own| own.changes(&unknowns.coefficients, steepness, density.speed));
            let of_own = own.as_ref().map_or(0.0, |own| own.log_jacobian(steepness))
                + posterior.prior.log_ratio_of_values(&unknowns.hyper, &unknowns.coefficients, &changes, speed);
            let chance = chance_of(walk.log_ratio(posterior, unknowns, state, change) + of_own + then - now);
            if self.stream.uniform() < chance {
                changes.into_iter().for_each(|(k, value)| unknowns.coefficients[k] = value);
                own.iter_mut().for_each(|own| own.steepness *= steepness);
                usual = steeper.unwrap_or(usual);
                (*density, *trial, now) = (moved, proposed, then);
                walk.apply(posterior, unknowns, state, change);
            }
            *size = (*size + self.gain * (chance - target)).clamp(Sizes::WALK_LIMITS.0, Sizes::WALK_LIMITS.1);
        }
    }

    /// An event pins its size likewise, so each of the state's sizes has such a walk. It gives the protocol's values.
    pub fn walk_sizes(&mut self, density: Density, trial: &mut Trial, course: &Course) -> Vec<f64> {
        let (posterior, state, mut values) = (self.posterior, density.sensor.state, density.protocol.to_vec());
        for size in posterior.timeline.series.protocol.sizes.iter().filter(|size| size.state == state) {
            let (free, usual) = (&density.grid.tracks[state].free, self.try_path(Column::of(&course.usual_path)));
            let mut proposed = values.clone();
            proposed[size.value] *= (SIZE_STRIDE * (JITTER * self.stream.normal()).exp() * self.stream.normal()).exp();
            let [from, to] = [&values, &proposed].map(|protocol| Density { protocol, ..density });
            let normals = [from, to].map(|own| own.normal(&usual, free));
            let carried = self.try_path(normals[1].path(&normals[0].whiten(&trial.path)));
            let [now, then] =
                [(from, &*trial, &normals[0]), (to, &carried, &normals[1])].map(|(density, trial, normal)| {
                    log_density_of_shocks(&density, trial, normal)
                        + posterior.protocol.log_density(size.value, density.protocol[size.value].ln())
                });
            if self.stream.uniform() < chance_of(then - now) {
                (values, *trial) = (proposed, carried);
            }
        }
        values
    }

    /// Proposes the path and its outliers afresh between nodes that are held, and judges each stretch by itself.
    pub fn redraw(&mut self, density: Density, trial: Trial, course: &mut Course) {
        let (track, size) = (&density.grid.tracks[density.sensor.state], density.grid.size);
        let span = ((course.sizes.stretch + JITTER * self.stream.normal()).exp().round() as usize).max(2);
        let (mut free, first) = (track.free.clone(), self.stream.below(span));
        (first..size).step_by(span).for_each(|node| free[node] = false);
        let kept = if self.stream.uniform() < TIMID_CHANCE { TIMID_SHARE } else { 0.0 };
        let fresh = (1.0 - kept * kept).sqrt();
        let mut outliers = density.sensor.outliers.to_vec();
        for (outlier, reading) in outliers.iter_mut().zip(&track.readings).filter(|(_, own)| own.may_be_outlier()) {
            *outlier ^=
                kept == 0.0 && self.stream.uniform() < if reading.suspect { SUSPECT_FLIPS } else { OTHER_FLIPS };
        }
        let mut flipped = density;
        flipped.sensor.outliers = &outliers;

        let forth = flipped.normal(&trial, &free);
        let shocks: Column = free.iter().map(|free| if *free { self.stream.normal() } else { 0.0 }).collect();
        let mixed: Column =
            shocks.iter().zip(&forth.offsets).map(|(shock, offset)| fresh * shock - kept * offset).collect();
        let proposed = self.try_path(forth.path(&mixed));
        let back = density.normal(&proposed, &free);
        let (mut gains, before, returns) = (flipped.logs(&proposed), density.logs(&trial), back.whiten(&trial.path));
        back.add_log_scales(&mut gains, 1.0);
        forth.add_log_scales(&mut gains, -1.0);
        for k in 0..size {
            let returning = (returns[k] + kept * back.offsets[k]) / fresh;
            gains[k] += 0.5 * (shocks[k] * shocks[k] - returning * returning) - before[k];
        }

        let (mut start, mut reading, mut chances) = (0, 0, (0.0, 0.0));
        course.path.copy_from_slice(&trial.path);
        for end in (first + 1..size).step_by(span).chain([size]) {
            let (chance, next) =
                (chance_of(gains[start..end].iter().sum()), track.readings.partition_point(|own| own.node < end));
            if self.stream.uniform() < chance {
                course.path[start..end].copy_from_slice(&proposed.path[start..end]);
                course.outliers[reading..next].copy_from_slice(&outliers[reading..next]);
            }
            let count = free[start..end].iter().filter(|free| **free).count() as f64;
            (start, reading, chances) = (end, next, (chances.0 + count * chance, chances.1 + count));
        }
        if kept == 0.0 && chances.1 > 0.0 {
            let size = course.sizes.stretch + self.gain * (chances.0 / chances.1 - STRETCH_TARGET);
            course.sizes.stretch = size.clamp(Sizes::STRETCH_LIMITS.0, Sizes::STRETCH_LIMITS.1);
        }
    }

    /// Given the path.
    pub fn draw_outliers(&mut self, sensor: Sensor, course: &mut Course) {
        for (outlier, odds_against) in course.outliers.iter_mut().zip(sensor.odds_against_outliers(&course.path)) {
            *outlier = odds_against.is_finite() && self.stream.uniform() * (1.0 + odds_against) < 1.0;
        }
    }
}

/// Of the standard normals that give the trial's path under this `normal`.
fn log_density_of_shocks(density: &Density, trial: &Trial, normal: &Normal) -> f64 {
    let mut logs = density.logs(trial);
    normal.add_log_scales(&mut logs, -1.0);
    total(&logs) + density.grid.tracks[density.sensor.state].log_coefficient(density.sensor.observation_sd)
}

pub fn chance_of(log_ratio: f64) -> f64 {
    if log_ratio.is_nan() {
        0.0
    } else {
        log_ratio.min(0.0).exp()
    }
}
