//! One Markov chain over coefficients and noise.
//!
//! The likelihood is that of the dynamics made linear about the most probable path, which is renewed
//! at every iteration. The chain is exact where the dynamics are linear in the states and the
//! likelihood quadratic in the coefficients, and an approximation otherwise.

use super::apart::MOST_TOGETHER;
use super::filter::{no_pushes, Gains, Hindsight, Noise, System};
use super::library::Library;
use super::linear::{LinearStep, Lineariser, Weights};
use super::noise::NoiseSampler;
use super::prior::Prior;
use super::quadratic::{Columns, Quadratic};
use super::selection::{self, Working};
use super::timeline::Timeline;
use crate::estimate::Replicate;
use crate::numerics::matrix::{add_times, dot, Matrix};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;
use serde::{Deserialize, Serialize};

/// Without damping, a step overshoots wherever the true curvature is twice Gauss-Newton's.
const LEAST_DAMPING: f64 = 0.7;

pub struct Chain<'a> {
    pub library: &'a Library,
    pub timeline: &'a Timeline<'a>,
    pub prior: Prior,
    pub coefficients: Vec<f64>,
    pub noise: Noise,
    /// The measurements, with draws in place of those below detection.
    pub values: Vec<f64>,
    pub gains: Gains,
    pub stream: Stream,
    linear: Vec<LinearStep>,
    spare: (Vec<LinearStep>, Gains),
    lineariser: Lineariser<'a>,
    hindsight: Hindsight,
    quadratic: Quadratic,
    noise_sampler: NoiseSampler,
    /// A proposal is held to the present coefficients by this many times the likelihood's curvature.
    damping: f64,
}

/// All that a chain needs to go on.
#[derive(Serialize, Deserialize)]
pub struct Bookmark {
    prior: Prior,
    coefficients: Vec<f64>,
    noise: Noise,
    noise_sampler: NoiseSampler,
    values: Vec<f64>,
    /// By step, then state.
    path: Vec<Vec<f64>>,
    damping: f64,
}

impl<'a> Chain<'a> {
    /// Starts with no dynamics, under which the first path is a smoothing of the data.
    pub fn new(
        library: &'a Library,
        timeline: &'a Timeline,
        prior: Prior,
        observation_sd: Option<&[f64]>,
        mut stream: Stream,
    ) -> Self {
        let (noise_sampler, noise) = NoiseSampler::new(timeline, observation_sd, &mut stream);
        let (coefficients, path) =
            (vec![0.0; prior.coefficients.len()], vec![vec![0.0; timeline.series.states()]; timeline.steps.len()]);
        let values = timeline.measurements.iter().map(|measurement| measurement.value).collect();
        let start = Bookmark { prior, coefficients, noise, noise_sampler, values, path, damping: 1.0 };
        let mut chain = Self::resume(library, timeline, &start, stream);
        chain.try_path(&start.coefficients, &chain.likeliest_path(), f64::NEG_INFINITY);
        chain
    }

    pub fn resume(library: &'a Library, timeline: &'a Timeline, at: &Bookmark, stream: Stream) -> Self {
        let blank: Vec<LinearStep> =
            at.path.iter().map(|from| LinearStep { from: from.clone(), ..LinearStep::default() }).collect();
        let mut chain = Self {
            library,
            timeline,
            prior: at.prior.clone(),
            coefficients: at.coefficients.clone(),
            noise: at.noise.clone(),
            values: at.values.clone(),
            gains: Gains::default(),
            stream,
            linear: blank.clone(),
            spare: (blank, Gains::default()),
            lineariser: Lineariser::new(&library.model, timeline),
            hindsight: Hindsight::default(),
            quadratic: Quadratic::default(),
            noise_sampler: at.noise_sampler.clone(),
            damping: at.damping,
        };
        let path = Matrix::from_fn(timeline.series.states(), at.path.len(), |k, step| at.path[step][k]);
        chain.try_path(&at.coefficients, &path, f64::NEG_INFINITY);
        chain
    }

    pub fn bookmark(self) -> Bookmark {
        let Self { prior, coefficients, noise, noise_sampler, values, linear, damping, .. } = self;
        let (path, noise_sampler) = (linear.into_iter().map(|step| step.from).collect(), noise_sampler.at_rest());
        Bookmark { prior, coefficients, noise, noise_sampler, values, path, damping }
    }

    pub fn system(&self) -> System<'_> {
        System { timeline: self.timeline, linear: &self.linear, noise: &self.noise }
    }

    /// The weight of every term in one replicate.
    pub fn weights(&self, coefficients: &[f64], replicate: usize) -> Vec<f64> {
        let mut weights = vec![0.0; self.library.roles.len()];
        for (own, value) in self.prior.coefficients.iter().zip(coefficients) {
            if own.replicate.is_none_or(|own| own == replicate) {
                weights[own.term] += value;
            }
        }
        weights
    }

    fn likeliest_path(&self) -> Matrix {
        let [path, _] = self.gains.smooth(self.system(), &self.values, no_pushes(self.system()));
        path
    }

    /// The present path, moved by a `share` of the way from `base` (or from itself) to `aim`. No state
    /// moves by more than its sd or a factor of e, beyond which the linear dynamics are no guide.
    fn path_towards(&self, aim: &Matrix, base: Option<&Matrix>, share: f64) -> Matrix {
        Matrix::from_fn(aim.rows(), aim.columns(), |k, step| {
            let (now, axis) = (self.linear[step].from[k], self.timeline.series.axes[1 + k]);
            let longest = if axis.logged { axis.scale.max(1.0).recip() } else { 1.0 };
            now + (share * (aim[(k, step)] - base.map_or(now, |base| base[(k, step)]))).clamp(-longest, longest)
        })
    }

    /// Makes the dynamics linear anew, and keeps them if their log likelihood is above `least`.
    fn try_path(&mut self, coefficients: &[f64], path: &Matrix, least: f64) -> bool {
        let in_use = |(replicate, own): (usize, &Replicate)| -> Weights {
            let terms = self.library.model.terms.iter().copied().zip(self.weights(coefficients, replicate));
            let terms = terms.filter(|(term, weight)| *weight != 0.0 && !own.absent[term.state]);
            Weights::new(&self.library.model, terms.collect())
        };
        let weights: Vec<Weights> = self.timeline.series.replicates.iter().enumerate().map(in_use).collect();
        let (linear, gains) = &mut self.spare;
        for (index, step) in self.timeline.steps.iter().enumerate().filter(|(_, step)| step.length > 0.0) {
            for (k, ceiling) in self.timeline.ceilings.iter().enumerate() {
                linear[index].from[k] = path[(k, index)].min(*ceiling);
            }
            self.lineariser.linearise(step, &weights[step.replicate], &mut linear[index]);
        }
        let system = System { timeline: self.timeline, linear, noise: &self.noise };
        gains.update(system);
        let kept = gains.log_likelihood(&gains.innovations(system, &self.values, None)) > least;
        if kept {
            std::mem::swap(&mut self.linear, linear);
            std::mem::swap(&mut self.gains, gains);
        }
        kept
    }

    fn is_struggling(&self) -> bool {
        self.damping > 1.3 * LEAST_DAMPING
    }

    pub fn iterate(&mut self, warming: bool, monitor: &Monitor) -> Result<()> {
        // Usually the path is renewed along with the coefficients. After a refusal it is renewed apart,
        // so that its own change is not held against them.
        if self.is_struggling() {
            let now = self.gains.log_likelihood(&self.gains.innovations(self.system(), &self.values, None));
            let path = self.path_towards(&self.likeliest_path(), None, 0.5);
            self.try_path(&self.coefficients.clone(), &path, now - 20.0 - 0.2 * self.values.len() as f64);
        }
        let (timeline, linear) = (self.timeline, &self.linear[..]);
        let (data, noise, gains) = ((timeline, linear, &self.values[..]), &mut self.noise, &mut self.gains);
        if is_apart(timeline) {
            self.noise_sampler.update_apart(data, noise, gains, warming, &mut self.stream);
        } else {
            self.noise_sampler.update(data, noise, gains, warming, &mut self.stream, monitor)?;
        }
        let system = System { timeline, linear, noise: &self.noise };
        self.hindsight.update(system, &self.gains);
        for _ in 0..if timeline.measurements.iter().any(|own| own.limit.is_some()) { 4 } else { 0 } {
            self.hindsight.redraw_censored(system, &self.gains, &mut self.values, &mut self.stream);
        }
        let left_out = self.hindsight.left_out(system, &self.gains, &self.values);
        let moved = self.move_coefficients(monitor)?;
        if NoiseSampler::update_outliers(timeline, &left_out, &mut self.noise, &mut self.stream) {
            self.gains.update(System { timeline, linear: &self.linear, noise: &self.noise });
        }
        let pace = if warming { 1.0 } else { 0.6 };
        self.damping = (self.damping * f64::exp(pace * if moved { -0.2 } else { 0.5 })).clamp(LEAST_DAMPING, 1e4);
        self.prior.update(&self.coefficients, &mut self.stream);
        Ok(())
    }

    /// Draws from the prior times the quadratic likelihood, damped by an auxiliary draw that leaves
    /// that product invariant, and keeps the draw unless the likelihood falls well short of its forecast.
    fn move_coefficients(&mut self, monitor: &Monitor) -> Result<bool> {
        let system = System { timeline: self.timeline, linear: &self.linear, noise: &self.noise };
        let innovations = self.gains.innovations(system, &self.values, None);
        let now = self.gains.log_likelihood(&innovations);
        let (states, apart) = (self.noise.diffusion.len(), is_apart(self.timeline));
        let blocks: Vec<Working> = if apart {
            (0..states).map(|state| Working::choose(&self.prior, Some(state), 60, &mut self.stream)).collect()
        } else {
            vec![Working::choose(&self.prior, None, 60 + 6 * states, &mut self.stream)]
        };
        let (mut working, mut spans) = (Vec::new(), Vec::new());
        for block in &blocks {
            spans.push(working.len()..working.len() + block.columns.len());
            working.extend(&block.columns);
        }
        let sd: Vec<f64> = working.iter().map(|k| self.prior.sd(*k)).collect();
        let columns = Columns::new(&self.library.model, &self.prior, &working, self.timeline.series);
        let filtered = (&self.gains, &self.hindsight, &innovations[..]);
        if apart {
            self.quadratic.update_apart(system, filtered, (&columns, &spans), &mut self.stream, monitor)?;
        } else {
            self.quadratic.update(system, filtered, &columns, &mut self.stream, monitor)?;
        }

        let Quadratic { gradient, precisions, jitter, .. } = &mut self.quadratic;
        let old: Vec<f64> = working.iter().zip(&sd).map(|(k, sd)| self.coefficients[*k] / sd).collect();
        // The curvature is no guide in directions that the data barely see, so the prior's damps those.
        let ridge = (self.damping - LEAST_DAMPING) * self.stream.normal().exp();
        let (mut prior, mut new, mut forecast) = (self.prior.clone(), Vec::new(), now);
        for ((block, span), precision) in blocks.iter().zip(spans).zip(precisions) {
            let shaken = |k: usize| gradient[k] + self.damping.sqrt() * jitter[k] + ridge.sqrt() * self.stream.normal();
            let (mut pull, old): (Vec<f64>, _) = (span.clone().map(shaken).collect(), &old[span.clone()]);
            precision.scale(1.0 + self.damping);
            precision.add_to_diagonal(ridge);
            add_times(&mut pull, precision, old);
            let drawn = selection::draw(&mut prior, block, (precision, &pull), old.to_vec(), &mut self.stream, monitor);
            let Some(drawn) = drawn else { return Ok(false) };
            let change: Vec<f64> = drawn.iter().zip(old).map(|(new, old)| new - old).collect();
            let mut bent = vec![0.0; change.len()];
            add_times(&mut bent, precision, &change);
            forecast += dot(&gradient[span], &change)
                - 0.5 * (dot(&bent, &change) - ridge * dot(&change, &change)) / (1.0 + self.damping);
            new.extend(drawn);
        }
        let (mut pushes, mut proposed) = (no_pushes(system), self.coefficients.clone());
        columns.pushes(system, &new.iter().zip(&old).map(|(new, old)| new - old).collect::<Vec<f64>>(), &mut pushes[1]);
        let [aim, _] = self.gains.smooth(system, &self.values, pushes);
        let path = self.path_towards(&aim, self.is_struggling().then(|| self.likeliest_path()).as_ref(), 1.0);
        (0..new.len()).for_each(|k| proposed[working[k]] = new[k] * sd[k]);
        // The forecast's error grows with the coefficients moved and with the gain that it promises.
        let slack =
            1.0 + 0.03 * new.iter().filter(|value| **value != 0.0).count() as f64 + 0.2 * (forecast - now).max(0.0);
        let least = forecast - slack + self.stream.uniform().ln();
        let moved = self.try_path(&proposed, &path, least);
        if moved {
            (self.coefficients, self.prior) = (proposed, prior);
        }
        Ok(moved)
    }
}

fn is_apart(timeline: &Timeline) -> bool {
    timeline.series.states() > MOST_TOGETHER
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::networks::Layout;
    use crate::estimate::statespace::library;
    use crate::estimate::Series;
    use crate::models::Activation;
    use crate::numerics::random::Seed;

    #[test]
    fn the_gradient_is_that_of_the_likelihood_with_the_states_integrated_out() {
        let (mut stream, monitor) = (Stream::new(21), Monitor::default());
        let times: Vec<f64> = (0..40).map(f64::from).collect();
        let mut wave =
            |phase: f64| times.iter().map(|time| (0.3 * time + phase).sin() + 0.2 * stream.normal()).collect();
        let series = Series::of_columns(&times, &[wave(0.0), wave(1.2)], false);
        let (rough, layouts) = (
            series.rough_points(),
            [(); 2].map(|()| Layout { inputs: vec![1, 2], units: 0, activation: Activation::Sine }),
        );
        let library = library(&series, &rough, &layouts, &ndarray::Array2::zeros((2, 3)), false, Seed(1));
        let timeline = Timeline::new(&series, &rough);
        let mut chain = Chain::new(&library, &timeline, Prior::new(&library, 1.0, 0, None), None, stream);
        chain.noise.diffusion = vec![0.3, 0.2];
        let at: Vec<f64> = chain.coefficients.iter().map(|_| 0.05 * chain.stream.normal()).collect();
        let likelihood = |chain: &mut Chain, coefficients: &[f64]| {
            (0..3).for_each(|_| assert!(chain.try_path(coefficients, &chain.likeliest_path(), f64::NEG_INFINITY)));
            chain.gains.log_likelihood(&chain.gains.innovations(chain.system(), &chain.values, None))
        };
        likelihood(&mut chain, &at);

        let (system, mut hindsight, mut quadratic) = (chain.system(), Hindsight::default(), Quadratic::default());
        hindsight.update(system, &chain.gains);
        let columns = Columns::new(&library.model, &chain.prior, &(0..at.len()).collect::<Vec<_>>(), &series);
        let innovations = chain.gains.innovations(system, &chain.values, None);
        quadratic
            .update(system, (&chain.gains, &hindsight, &innovations), &columns, &mut Stream::new(1), &monitor)
            .unwrap();
        let (mut apart, half) = (Quadratic::default(), at.len() / 2);
        let (filtered, spans) = ((&chain.gains, &hindsight, &innovations[..]), [0..half, half..at.len()]);
        apart.update_apart(system, filtered, (&columns, &spans), &mut Stream::new(1), &monitor).unwrap();
        assert!(apart.gradient.iter().zip(&quadratic.gradient).all(|(a, b)| (a - b).abs() < 1e-8));
        for k in 0..at.len() {
            let [above, below] = [1e-5, -1e-5].map(|shift| {
                let mut moved = at.clone();
                moved[k] += shift;
                likelihood(&mut chain, &moved)
            });
            let (numerical, claimed) = ((above - below) / 2e-5, quadratic.gradient[k] / chain.prior.sd(k));
            assert!((claimed - numerical).abs() < 0.1 + 0.01 * numerical.abs(), "{k}: {claimed} against {numerical}");
        }
    }
}
