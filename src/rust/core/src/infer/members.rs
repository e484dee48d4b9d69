use crate::data::Paths;
use ndarray::{concatenate, s, Array3, Axis};

/// What every estimator returns. A *group* is all the replicates, or one replicate with weights of its own.
#[derive(Debug, Clone, PartialEq)]
pub struct Members {
    /// By group, member and parameter.
    pub weights: Array3<f64>,
    /// By group, member and state: the sd of environmental noise per square root of time, and of a
    /// measurement.
    pub diffusion: Array3<f64>,
    pub observation_sd: Array3<f64>,
    /// One for each member, or one for all.
    pub paths: Paths,
}

impl Members {
    pub fn count(&self) -> usize {
        self.weights.dim().1
    }

    /// Fits of successive replicates as one, with as many members as the smallest has.
    pub fn join(mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let count = parts.iter().map(Self::count).min().unwrap_or(0);
        let along = |axis: usize, field: fn(&Self) -> &Array3<f64>| {
            let views = parts.iter().map(|part| {
                if axis == 0 {
                    field(part).slice(s![.., ..count, ..])
                } else {
                    field(part).slice(s![..count.min(part.paths.members()), .., ..])
                }
            });
            let joined = concatenate(Axis(axis), &views.collect::<Vec<_>>()).expect("the parts share a model");
            joined.as_standard_layout().into_owned()
        };
        Self {
            weights: along(0, |part| &part.weights),
            diffusion: along(0, |part| &part.diffusion),
            observation_sd: along(0, |part| &part.observation_sd),
            paths: Paths { points: along(1, |part| &part.paths.points), slopes: along(1, |part| &part.paths.slopes) },
        }
    }
}
