use super::Surroundings;
use crate::data::Paths;
use ndarray::{concatenate, s, Array3, ArrayView3, Axis};

/// What every estimator returns. A *group* is all the replicates, or one replicate with weights of its own.
#[derive(Debug, Clone, PartialEq)]
pub struct Members {
    /// By group, member and parameter.
    pub weights: Array3<f64>,
    /// By group, member and state: the sd of environmental noise per square root of time, and of a
    /// measurement.
    pub diffusion: Array3<f64>,
    pub observation_sd: Array3<f64>,
    /// By group and member, the values of the [`crate::data::Protocol`]; empty if it has none.
    pub protocol: Array3<f64>,
    /// One for each member, or one for all.
    pub paths: Paths,
    pub surroundings: Option<Surroundings>,
}

impl Members {
    pub fn count(&self) -> usize {
        self.weights.dim().1
    }

    pub fn protocol_of(&self, group: usize, member: usize) -> Vec<f64> {
        if self.protocol.is_empty() {
            return Vec::new();
        }
        self.protocol.slice(s![group.min(self.protocol.dim().0 - 1), member, ..]).to_vec()
    }

    /// These members alone.
    pub fn select(&self, chosen: &[usize]) -> Self {
        let along =
            |axis: usize, values: &Array3<f64>| values.select(Axis(axis), chosen).as_standard_layout().into_owned();
        let of_paths = |values: ArrayView3<f64>| {
            let chosen = if values.dim().0 > 1 { chosen } else { &[0] };
            values.select(Axis(0), chosen).as_standard_layout().into_owned()
        };
        Self {
            weights: along(1, &self.weights),
            diffusion: along(1, &self.diffusion),
            observation_sd: along(1, &self.observation_sd),
            protocol: if self.protocol.is_empty() { Default::default() } else { along(1, &self.protocol) },
            paths: Paths {
                points: of_paths(self.paths.points.view()).into(),
                slopes: of_paths(self.paths.slopes.view()).into(),
            },
            surroundings: self.surroundings.as_ref().map(|own| Surroundings {
                cues: own.cues.clone(),
                waves: own.waves,
                values: along(1, &own.values),
                courses: of_paths(own.courses.view()),
            }),
        }
    }

    /// Fits of successive replicates as one, with as many members as the smallest has.
    pub fn join(mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let count = parts.iter().map(Self::count).min().unwrap_or(0);
        let along = |axis: usize, field: fn(&Self) -> ArrayView3<f64>| {
            let views = parts.iter().map(|part| {
                if axis == 0 {
                    field(part).slice_move(s![.., ..count, ..])
                } else {
                    field(part).slice_move(s![..count.min(part.paths.members()), .., ..])
                }
            });
            let joined = concatenate(Axis(axis), &views.collect::<Vec<_>>()).expect("the parts share a model");
            joined.as_standard_layout().into_owned()
        };
        fn surroundings(part: &Members) -> &Surroundings {
            part.surroundings.as_ref().expect("the parts share a model")
        }
        Self {
            surroundings: parts[0].surroundings.as_ref().map(|first| Surroundings {
                cues: first.cues.clone(),
                waves: first.waves,
                values: along(0, |part| surroundings(part).values.view()),
                courses: along(1, |part| surroundings(part).courses.view()),
            }),
            weights: along(0, |part| part.weights.view()),
            diffusion: along(0, |part| part.diffusion.view()),
            observation_sd: along(0, |part| part.observation_sd.view()),
            protocol: if parts[0].protocol.is_empty() {
                Default::default()
            } else {
                along(0, |part| part.protocol.view())
            },
            paths: Paths {
                points: along(1, |part| part.paths.points.view()).into(),
                slopes: along(1, |part| part.paths.slopes.view()).into(),
            },
        }
    }
}
