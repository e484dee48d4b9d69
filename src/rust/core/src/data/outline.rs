//! The measurements joined up without any model, as a place for a filter or a chain to start.

use super::{Axis, Series, Step, Timeline};
use crate::numerics::stats::range;
use ndarray::Array2;

/// The log density, about its mean, that stands for an absent species: finite, but too small to affect any other.
pub const ABSENT_LOG_DENSITY: f64 = -30.0;

pub struct Outline {
    /// By row and input.
    pub points: Array2<f64>,
    /// For each input, well above all that was seen. A normal guess at a very uncertain log density
    /// can otherwise land where the dynamics are absurd.
    pub ceilings: Vec<f64>,
}

impl Outline {
    pub fn of(series: &Series) -> Self {
        let points = series.rough_points();
        let ceiling = |input: usize| match series.axes[input] {
            Axis { logged: true, scale, .. } if input <= series.states() => {
                range(points.column(input).iter().copied()).1 + 1.0 / scale
            }
            _ => f64::INFINITY,
        };
        Self { ceilings: (0..series.inputs()).map(ceiling).collect(), points }
    }

    /// At the sampled time where a step ends.
    pub fn state(&self, timeline: &Timeline, step: &Step, state: usize) -> f64 {
        if timeline.absent(step)[state] {
            ABSENT_LOG_DENSITY / timeline.series.axes[1 + state].scale
        } else {
            step.row.map_or(0.0, |row| self.points[(row, 1 + state)])
        }
    }
}
