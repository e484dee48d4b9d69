//! The unmeasured drivers, given the species' paths. A driver has a value in the middle of each step. Those are jointly
//! normal, with a tridiagonal precision, so its own unknowns are judged with them integrated out.

use super::super::posterior::{Posterior, Unknowns};
use super::super::unmeasured::{Candidate, Kept, Latent};
use super::grid::Grid;
use super::terms::{cue_along, total};
use super::{feedback, Course};
use crate::dynamics::Driver;
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::pack::quick_ln;
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;

/// A state's regression integrates a driver out if that moves it by this share of its own noise, or more. Only for
/// such a driver is a regression of its feedback worth the cost.
pub const LEAST_COLLAPSED: f64 = 0.3;

/// In a large community the other states fix a driver, unless one has this share of what they all say of it.
const LEAST_SAY: f64 = 0.2;

/// By driver and step; zeros for one that is off.
pub type Values = Vec<Vec<f64>>;

/// One driver's values given all else. Their precision is `L D L'`, where `L` has ones on its diagonal.
pub struct Conditional {
    /// Below the diagonal of `L`, by row.
    links: Column,
    /// The reciprocals of `D`.
    variances: Column,
    /// Divided by `L`.
    scores: Column,
    pub log_evidence: f64,
}

/// The drivers, and what they have to explain.
pub struct Drivers<'a> {
    pub posterior: &'a Posterior<'a>,
    pub grid: &'a Grid,
    pub courses: &'a [Course],
    pub values: &'a mut Values,
    /// By state and step, the change less the drift of the measured variables and the season.
    pub unexplained: &'a mut [Column],
}

/// Adds to a `state`'s steps `factor` times what the drivers push it by, but for one that is `left_out`.
pub fn add_pushes(
    grid: &Grid,
    (latents, values): (&[Latent], &Values),
    (state, left_out): (usize, Option<usize>),
    factor: f64,
    steps: &mut [f64],
) {
    for (k, (latent, values)) in latents.iter().zip(values).enumerate() {
        if latent.driver.loadings[state] != 0.0 && Some(k) != left_out {
            add_products(steps, factor * latent.driver.loadings[state], values, grid.lengths(state));
        }
    }
}

/// What a driver relaxes towards.
pub fn targets_by_node(posterior: &Posterior, grid: &Grid, courses: &[Course], driver: &Driver) -> Column {
    let mut targets = Column::zeros(grid.size);
    for (state, weight) in driver.feedback.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
        let cue = cue_along(&grid.sources[1 + state], posterior.library.cues[state], &courses[state].path);
        add_scaled(&mut targets, *weight, &cue[0]);
    }
    targets
}

/// By step.
pub fn targets(posterior: &Posterior, grid: &Grid, courses: &[Course], driver: &Driver) -> Column {
    let by_node = targets_by_node(posterior, grid, courses, driver);
    grid.cue_nodes.iter().map(|node| by_node[*node]).collect()
}

/// Calls `add` for each step of a driver, with the node of its cues, the share of those in its expected value, its
/// innovation, and the precision of that.
pub fn each_innovation(
    (posterior, grid, courses): (&Posterior, &Grid, &[Course]),
    (driver, values): (&Driver, &[f64]),
    mut add: impl FnMut(usize, f64, f64, f64),
) {
    let targets = targets(posterior, grid, courses, driver);
    for k in 0..grid.size {
        let kept = Driver::persistence(driver.memory, grid.gaps[k]);
        let innovation = values[k] - kept * values[k.saturating_sub(1)] - (1.0 - kept) * targets[k];
        add(grid.cue_nodes[k], 1.0 - kept, innovation, (1.0 - kept * kept).recip());
    }
}

impl Drivers<'_> {
    /// By state and step, what is left for one driver and the noise.
    fn left_for(&self, index: usize, latents: &[Latent], state: usize) -> Column {
        let mut left = self.unexplained[state].clone();
        add_pushes(self.grid, (latents, self.values), (state, Some(index)), -1.0, &mut left);
        left
    }

    /// That of every state.
    pub fn left_for_all(&self, index: usize, latents: &[Latent]) -> Vec<Column> {
        (0..self.unexplained.len()).map(|state| self.left_for(index, latents, state)).collect()
    }

    /// By state, of what is `left`, over the steps' lengths.
    pub fn squares(&self, left: &[Column]) -> Vec<f64> {
        left.iter().zip(&self.grid.tracks).map(|(left, track)| weighted_squares(left, &track.per_length)).collect()
    }

    /// Of steps with these `squares`, were there no driver to explain them.
    pub fn log_density_without(&self, squares: &[f64], diffusion: &[f64]) -> f64 {
        let each = self.grid.tracks.iter().zip(squares.iter().zip(diffusion));
        each.map(|(track, (squares, sd))| -track.steps * sd.ln() - 0.5 * squares / (sd * sd)).sum()
    }

    pub fn conditional(&self, driver: &Driver, diffusion: &[f64], left: &[Column]) -> Conditional {
        let (mut scores, mut precisions) = (Column::zeros(self.grid.size), Column::zeros(self.grid.size));
        for (state, loading) in driver.loadings.iter().enumerate().filter(|(_, loading)| **loading != 0.0) {
            let pull = loading / diffusion[state].powi(2);
            add_scaled(&mut scores, pull, &left[state]);
            add_scaled(&mut precisions, pull * loading, self.grid.lengths(state));
        }
        let links = targets(self.posterior, self.grid, self.courses, driver);
        let mut found = Conditional { links, variances: precisions, scores, log_evidence: 0.0 };
        factorise(driver.memory, &self.grid.gaps, &mut found);
        found
    }

    /// A driver that a `state`'s regression may integrate out.
    pub fn choose(&self, unknowns: &Unknowns, state: usize, stream: &mut Stream) -> Option<usize> {
        let is_weighty = |k: &usize| {
            let own = &unknowns.latents[*k];
            own.is_common_growth() && own.driver.loadings[state] != 0.0
                || unknowns.push(self.posterior, *k, state) > LEAST_COLLAPSED
        };
        let has_say = |k: &usize| {
            let say =
                |state: usize| (unknowns.latents[*k].driver.loadings[state] / unknowns.noise.diffusion[state]).powi(2);
            !self.posterior.is_large || say(state) > LEAST_SAY * (0..self.courses.len()).map(say).sum::<f64>()
        };
        let weighty: Vec<usize> = (0..unknowns.latents.len()).filter(is_weighty).filter(has_say).collect();
        (!weighty.is_empty()).then(|| weighty[stream.below(weighty.len())])
    }

    pub fn given_all(&self, index: usize, unknowns: &Unknowns) -> Conditional {
        let driver = &unknowns.latents[index].driver;
        let left = |state: usize| match driver.loadings[state] {
            0.0 => Column::zeros(0),
            _ => self.left_for(index, &unknowns.latents, state),
        };
        let left: Vec<Column> = (0..self.unexplained.len()).map(left).collect();
        self.conditional(driver, &unknowns.noise.diffusion, &left)
    }

    /// Moves each driver's unknowns, with the noise that they trade off against, and draws its values. The community's
    /// own growth has only those.
    pub fn update(&mut self, unknowns: &mut Unknowns, stream: &mut Stream) {
        let (prior, states) = (&self.posterior.unmeasured, self.unexplained.len());
        for index in prior.count..unknowns.latents.len() {
            self.given_all(index, unknowns).draw(&mut self.values[index], stream);
        }
        for index in 0..prior.count {
            let left = self.left_for_all(index, &unknowns.latents);
            let squares = self.squares(&left);
            let own = &unknowns.latents[index];
            let mut now = own.is_on().then(|| self.conditional(&own.driver, &unknowns.noise.diffusion, &left));
            let mut candidate = prior.candidate(own, &unknowns.noise.diffusion);
            for kind in prior.moves(stream) {
                if let Some(proposed) = prior.propose(&candidate, kind, stream) {
                    self.try_candidate(
                        (index, &left, &squares),
                        (&mut candidate, &mut now),
                        proposed,
                        unknowns,
                        stream,
                    );
                }
            }
            match now {
                Some(conditional) => {
                    conditional.draw(&mut self.values[index], stream);
                    self.draw_loadings(index, &left, unknowns, stream);
                    if (0..states).any(|state| unknowns.push(self.posterior, index, state) > LEAST_COLLAPSED) {
                        let driver = (&mut unknowns.latents[index].driver, &self.values[index][..]);
                        feedback::draw((self.posterior, self.grid, self.courses), driver, stream);
                    }
                }
                None => self.values[index].fill(0.0),
            }
        }
    }

    fn try_candidate(
        &self,
        (index, left, squares): (usize, &[Column], &[f64]),
        (candidate, now): (&mut Candidate, &mut Option<Conditional>),
        (proposed, mut log_ratio): (Candidate, f64),
        unknowns: &mut Unknowns,
        stream: &mut Stream,
    ) {
        let (latent, noise, of_noise) =
            unknowns.with_driver(self.posterior, index, [candidate, &proposed], Kept::Surprise(self.grid.step));
        log_ratio += self.log_density_without(squares, &noise.diffusion)
            - self.log_density_without(squares, &unknowns.noise.diffusion);
        let then = latent.is_on().then(|| self.conditional(&latent.driver, &noise.diffusion, left));
        let [from, to] = [&*now, &then].map(|own| own.as_ref().map_or(0.0, |own| own.log_evidence));
        if stream.uniform().ln() < log_ratio + of_noise + to - from {
            (*candidate, *now, unknowns.latents[index], unknowns.noise) = (proposed, then, latent, noise);
        }
    }

    /// Given the driver's values, which makes each a regression on one variable.
    fn draw_loadings(&self, index: usize, left: &[Column], unknowns: &mut Unknowns, stream: &mut Stream) {
        let (values, latent) = (&self.values[index], &mut unknowns.latents[index]);
        for (state, (track, diffusion)) in self.grid.tracks.iter().zip(&unknowns.noise.diffusion).enumerate() {
            let slopes = (dot(values, &left[state]), weighted_squares(values, &track.lengths));
            self.posterior.unmeasured.draw_loading(latent, (state, *diffusion), slopes, stream);
        }
        self.posterior.unmeasured.draw_size(latent, &unknowns.noise.diffusion, stream);
    }
}

impl Conditional {
    pub fn draw(&self, values: &mut [f64], stream: &mut Stream) {
        let mut carried = 0.0;
        for k in (0..values.len()).rev() {
            values[k] = self.variances[k] * self.scores[k] + self.variances[k].sqrt() * stream.normal() - carried;
            carried = self.links[k] * values[k];
        }
    }

    /// Each of the `columns` but the last is multiplied by the `weights`, and then divided by the root of the precision.
    /// The last becomes the scores, likewise divided. Their products are what the driver could explain.
    pub fn whiten(&self, columns: &mut [f64], weights: &[f64]) {
        // So many recurrences at once hide each other's latency.
        const ABREAST: usize = 4;
        let (size, roots): (_, Column) = (weights.len(), self.variances.iter().map(|own| own.sqrt()).collect());
        let (terms, last) = columns.split_at_mut(columns.len() - size);
        for some in terms.chunks_mut(ABREAST * size) {
            let (mut before, count) = ([0.0; ABREAST], some.len() / size);
            for k in 0..size {
                for (j, before) in before.iter_mut().enumerate().take(count) {
                    *before = some[j * size + k] * weights[k] - self.links[k] * *before;
                    some[j * size + k] = *before * roots[k];
                }
            }
        }
        last.iter_mut().zip(self.scores.iter().zip(&roots)).for_each(|(own, (score, root))| *own = score * root);
    }
}

kernel! {
    /// The conditional comes with the driver's targets as its links, and the precisions and scores that the species
    /// give it as its variances and scores.
    fn factorise<'a>(_simd, memory: f64, gaps: &'a [f64], found: &'a mut Conditional) -> () {
        let size = gaps.len();
        let (links, pivots, scores) = (&mut found.links[..size], &mut found.variances[..size], &mut found.scores[..size]);
        let (mut logs, mut weights, mut kept) = (Column::zeros(size), Column::zeros(size), Column::zeros(size));
        let (logs, weights, kept) = (&mut logs[..size], &mut weights[..size], &mut kept[..size]);
        for k in 0..size {
            kept[k] = Driver::persistence(memory, gaps[k]);
            weights[k] = 1.0 / (1.0 - kept[k] * kept[k]);
            // The pull of the target on the step's value.
            let drift = (1.0 - kept[k]) * links[k];
            links[k] = weights[k] * drift;
            logs[k] = -0.5 * drift * links[k];
            pivots[k] += weights[k];
            scores[k] += links[k];
        }
        for k in 1..size {
            pivots[k - 1] += weights[k] * kept[k] * kept[k];
            scores[k - 1] -= kept[k] * links[k];
        }
        let (mut pivot, mut score) = (1.0, 0.0);
        for k in 0..size {
            let shared = -weights[k] * kept[k];
            (links[k], pivot) = (shared / pivot, pivots[k] - shared * shared / pivot);
            score = scores[k] - links[k] * score;
            (pivots[k], scores[k]) = (pivot, score);
        }
        for k in 0..size {
            pivots[k] = 1.0 / pivots[k];
            logs[k] += 0.5 * (scores[k] * scores[k] * pivots[k] + quick_ln(weights[k] * pivots[k]));
        }
        found.log_evidence = total(logs);
    }
}

kernel! {
    pub fn add_products<'a>(_simd, sums: &'a mut [f64], factor: f64, first: &'a [f64], second: &'a [f64]) -> () {
        sums.iter_mut().zip(first.iter().zip(second)).for_each(|(sum, (a, b))| *sum += factor * a * b);
    }
}

fn weighted_squares(values: &[f64], weights: &[f64]) -> f64 {
    let mut weighted = Column::zeros(values.len());
    add_products(&mut weighted, 1.0, values, weights);
    dot(&weighted, values)
}
