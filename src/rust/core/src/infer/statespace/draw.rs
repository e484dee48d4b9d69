//! What is kept of an iteration: its weights and noise, and from those a draw of the states and the mean effects.

use super::posterior::{Posterior, Snapshot};
use super::Kind;
use crate::data::{has_link, Series, ABSENT_LOG_DENSITY};
use crate::dynamics::{Field, PackedModel, Relative};
use crate::infer::filter::{path, smooth, Filter, Parameters, Path};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::random::Seed;
use crate::numerics::simd::kernel;
use ndarray::Array2;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Draw {
    /// It names the stream that the states are drawn with, so that they need not be kept.
    pub seed: u64,
    pub at: Snapshot,
    /// By the filter; NaN without it.
    pub log_likelihood: f64,
    /// The mean effects in the user's units: by replicate (or for all together), state and input.
    pub effects: Vec<f64>,
    /// Its states are followed by any drivers. Where there is none, the filter finds one.
    pub path: Option<KeptPath>,
}

/// A [`Path`] in half the space, since paths are most of what a run holds. Its slopes are per sampling interval.
#[derive(Clone, Serialize, Deserialize)]
pub struct KeptPath {
    states: Array2<f32>,
    slopes: Array2<f32>,
    innovations: Vec<f64>,
}

impl KeptPath {
    fn new(posterior: &Posterior, Path { states, slopes, innovations }: Path) -> Self {
        let slopes = slopes.mapv(|own| (own * posterior.timeline.spacing) as f32);
        Self { states: states.mapv(|own| own as f32), slopes, innovations }
    }

    /// No state is over its ceiling, one that is absent is exactly so, and shares sum to one.
    pub fn restore(&self, posterior: &Posterior) -> Path {
        let slopes = self.slopes.mapv(|own| f64::from(own) / posterior.timeline.spacing);
        let (mut states, ceilings) = (self.states.mapv(f64::from), &posterior.outline.ceilings[1..=slopes.ncols()]);
        let series = posterior.timeline.series;
        for mut row in states.rows_mut() {
            for (own, (ceiling, axis)) in row.iter_mut().zip(ceilings.iter().zip(&series.axes[1..])) {
                let absent = ABSENT_LOG_DENSITY / axis.scale;
                *own = if *own as f32 == absent as f32 { absent } else { own.min(*ceiling) };
            }
        }
        Path { states, slopes, innovations: self.innovations.clone() }.rescaled(series)
    }
}

impl Draw {
    /// `at` the values that the filter has recorded. The effects are averaged over each replicate, or over all `together`.
    pub fn new(posterior: &Posterior, filter: &mut Filter, at: Snapshot, seed: Seed, together: bool) -> Self {
        let parameters = posterior.parameters(&at);
        let smoothed = smooth(filter, &parameters.noise, &mut seed.stream());
        let path = path(filter, &parameters, &smoothed);
        Self { log_likelihood: filter.record.log_likelihood(), ..Self::with_path(posterior, at, seed, path, together) }
    }

    pub fn with_path(posterior: &Posterior, at: Snapshot, seed: Seed, path: Path, together: bool) -> Self {
        let mut parameters = posterior.settled(&at);
        let weights = parameters.weights.iter_mut().flat_map(|own| own.iter_mut().zip(&posterior.library.roles));
        weights.filter(|(_, role)| role.kind == Kind::Season).for_each(|(weight, _)| *weight = 0.0);
        let path = KeptPath::new(posterior, path);
        let effects = mean_effects(posterior, &parameters, &path.restore(posterior).states, together);
        Self { seed: seed.0, at, log_likelihood: f64::NAN, effects, path: Some(path) }
    }

    /// Without its path. If it is then to be no member, the weights that are always present go too.
    pub fn lighten(&mut self, posterior: &Posterior) {
        self.path = None;
        if posterior.members_need_paths() {
            self.at.coefficients.retain(|(k, _)| posterior.prior.coefficients[*k].link.is_some());
            self.at.coefficients.shrink_to_fit();
        }
    }
}

/// Turns the `slopes` of the standardised `rates` at a `point`, by state and input, into those of the shares' growth.
fn as_effects_on_shares(series: &Series, (point, rates): (&[Pack], &[Pack]), slopes: &mut [Vec<Pack>]) {
    for lane in 0..WIDTH {
        let of_lane = |packs: &[Pack]| packs.iter().map(|own| own.0[lane]).collect::<Vec<f64>>();
        let mut found: Vec<Vec<f64>> = slopes.iter().map(|own| of_lane(own)).collect();
        Relative::project(series, &of_lane(&point[1..]), &mut of_lane(rates), &mut found);
        for ((slopes, found), axis) in slopes.iter_mut().zip(found).zip(&series.axes[1..]) {
            slopes.iter_mut().zip(found).for_each(|(own, slope)| own.0[lane] = axis.scale * slope);
        }
    }
}

kernel! {
    /// Along a `path`, as [`crate::analyse::interactions`] gives them.
    fn mean_effects<'a>(
        simd,
        posterior: &'a Posterior<'a>,
        parameters: &'a Parameters,
        path: &'a Array2<f64>,
        together: bool
    ) -> Vec<f64> {
        let (outline, series) = (&posterior.outline, posterior.timeline.series);
        let (states, inputs) = (series.states(), series.inputs());
        let mut field = Field::new(&posterior.library.model, &outline.ceilings);
        let mut sums = vec![[0.0; 2]; states * inputs * if together { 1 } else { series.replicates.len() }];
        let mut factors = field.blank_stage();
        let [mut point, by_point, mut shrinks, mut there] = [(); 4].map(|()| vec![Pack::ZERO; inputs]);
        let (mut rates, mut by_weight) = (vec![Pack::ZERO; states], Vec::new());
        let (mut slopes, relative) = (vec![by_point; states], series.protocol.relative);
        let mut first_row = 0;
        for (index, replicate) in series.replicates.iter().enumerate() {
            field.select(&parameters.weights[parameters.group_of(index)], &replicate.absent, false);
            by_weight.resize(field.terms.len(), Pack::ZERO);
            let present: Vec<usize> = (0..states).filter(|state| !replicate.absent[*state]).collect();
            let all = first_row..first_row + replicate.times.len();
            first_row = all.end;
            for rows in all.clone().step_by(WIDTH).map(|first| first..all.end.min(first + WIDTH)) {
                // Spare lanes repeat the last row.
                let lanes: [usize; WIDTH] = std::array::from_fn(|lane| (rows.start + lane).min(rows.end - 1));
                for (input, own) in point.iter_mut().enumerate() {
                    let is_state = (1..=states).contains(&input);
                    *own = Pack(lanes.map(|row| if is_state { path[(row, input - 1)] } else { outline.points[(row, input)] }));
                }
                field.evaluate::<S, true>(simd, &point, &mut factors, &mut rates);
                for (input, axis) in series.axes.iter().enumerate() {
                    let per_unit = if axis.logged { (point[input] * -axis.scale - axis.centre).exp(simd) } else { Pack::ONE };
                    shrinks[input] = per_unit / axis.scale;
                }
                for &state in &present {
                    let by_rate = [Pack::splat(if relative { 1.0 } else { series.axes[1 + state].scale })];
                    field.pull_back_from(simd, &factors, (state, &by_rate), (&mut slopes[state], &mut by_weight));
                }
                if relative {
                    as_effects_on_shares(series, (&point, &rates), &mut slopes);
                }
                // By input, 1 in the lanes where it is present.
                there.fill(Pack::ZERO);
                for (lane, row) in rows.clone().enumerate() {
                    let absent = replicate.absent_at(replicate.times[row - all.start]);
                    let is_there = |input: usize| absent.get(input.wrapping_sub(1)) != Some(&true);
                    there.iter_mut().enumerate().for_each(|(input, own)| own.0[lane] = f64::from(is_there(input)));
                }
                for &state in &present {
                    for input in (0..inputs).filter(|input| has_link(&replicate.absent, state, *input)) {
                        let counted = there[1 + state] * there[input];
                        let [sum, count] = &mut sums[(if together { 0 } else { index } * states + state) * inputs + input];
                        *sum += (slopes[state][input] * (counted * shrinks[input])).sum();
                        *count += counted.sum();
                    }
                }
            }
        }
        sums.iter().map(|[sum, count]| sum / count.max(1.0)).collect()
    }
}
