//! What each state's equation leaves unexplained along the path, and how all of them depend on one state's path.

use super::super::posterior::{Posterior, Unknowns};
use super::super::prior::stride_for;
use super::super::Kind;
use super::drivers::{add_products, add_pushes, Values};
use super::grid::Grid;
use super::ownership::OwnPart;
use super::terms::{add_log_jacobians, side, Terms, EVEN, ODD};
use super::Course;
use crate::infer::filter::{Parameters, DIFFUSION};
use crate::numerics::matrix::add_scaled;
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;

/// Under one set of weights.
pub struct Equations<'a> {
    posterior: &'a Posterior<'a>,
    pub grid: &'a Grid,
    pub parameters: Parameters,
    /// By state, the terms with a weight.
    present: Vec<Vec<usize>>,
    /// By state and step: the change less the drift and the drivers' pushes, and the feedback of [`add_log_jacobians`].
    pub residuals: Vec<Column>,
    feedback: Vec<Column>,
    /// By state, the terms with a weight that depend on it.
    dependents: Vec<Vec<usize>>,
}

/// An equation that is not linear in the view of the state in focus.
struct Curved {
    state: usize,
    terms: Vec<usize>,
    /// Those that it would have without these terms.
    residuals: Column,
    feedback: Column,
}

/// The equations as functions of the path of one state.
pub struct Focus {
    pub state: usize,
    /// Its own equation.
    own: Curved,
    others: Vec<Curved>,
    /// The one term of each other equation. By side and step, their summed log density has this slope and curvature
    /// by the view, about this origin.
    linear: Vec<usize>,
    slopes: [Column; 2],
    curvatures: [Column; 2],
    origins: [Column; 2],
}

impl Focus {
    /// By step, minus the drift of what does not depend on the state in its own equation.
    pub fn rest(&self) -> &[f64] {
        &self.own.residuals
    }
}

/// All that a state's path decides, whatever that state's noise. Its columns are by step.
#[derive(Clone)]
pub struct Trial {
    pub path: Column,
    pub drift: Column,
    pub feedback: Column,
    /// The log density of the other states' steps; and by node, its slope and about minus its curvature.
    pub log_densities: Column,
    pub scores: Column,
    pub precisions: Column,
}

impl<'a> Equations<'a> {
    pub fn new(
        posterior: &'a Posterior,
        grid: &'a Grid,
        (unknowns, drivers): (&Unknowns, &Values),
        terms: &mut Terms,
        courses: &[Course],
    ) -> Self {
        Self::leaving(posterior, grid, (unknowns, drivers), terms, (courses, None))
    }

    /// It is quicker if what they leave for the drivers and the noise is `known`.
    pub fn leaving(
        posterior: &'a Posterior,
        grid: &'a Grid,
        (unknowns, drivers): (&Unknowns, &Values),
        terms: &mut Terms,
        (courses, known): (&[Course], Option<Vec<Column>>),
    ) -> Self {
        let (model, states) = (&posterior.library.model, posterior.states());
        let parameters = posterior.parameters(&unknowns.snapshot());
        let (mut present, mut dependents) = (vec![Vec::new(); states], vec![Vec::new(); states]);
        for (k, term) in
            model.terms.iter().enumerate().filter(|(k, _)| parameters.weights.iter().any(|own| own[*k] != 0.0))
        {
            present[term.state].push(k);
            model.each_slope(term, |slope| {
                let own = dependents.get_mut(slope.input.wrapping_sub(1));
                own.into_iter().filter(|own| own.last() != Some(&k)).for_each(|own| own.push(k));
            });
        }
        let (residuals, feedback) = (Vec::new(), Vec::new());
        let mut equations = Self { posterior, grid, parameters, present, residuals, feedback, dependents };
        let mut known = known.into_iter().flatten();
        for (state, course) in courses.iter().enumerate() {
            let (mut residuals, feedback) = match known.next() {
                Some(left) => (left, equations.drift(terms, state, &equations.own_terms(state)).1),
                None => {
                    let (drift, feedback) = equations.drift(terms, state, &equations.present[state]);
                    (residuals_of(grid, state, &course.path, 1.0, &drift), feedback)
                }
            };
            add_pushes(grid, (&unknowns.latents, drivers), (state, None), -1.0, &mut residuals);
            equations.residuals.push(residuals);
            equations.feedback.push(feedback);
        }
        equations
    }

    /// Those of a state's equation that depend on the state itself.
    fn own_terms(&self, state: usize) -> Vec<usize> {
        let terms = &self.posterior.library.model.terms;
        self.dependents[state].iter().copied().filter(|term| terms[*term].state == state).collect()
    }

    /// What some `own` terms of a state add to each step, and to its feedback.
    fn drift(&self, terms: &mut Terms, state: usize, own: &[usize]) -> (Column, Column) {
        let (mut drift, mut feedback) = (Column::zeros(self.grid.size), Column::zeros(self.grid.size));
        for &term in own {
            let slopes = if terms.involves(term, 1 + state) { &mut feedback[..] } else { &mut [] };
            terms.add((term, &self.parameters.weights), 1 + state, &mut drift, slopes);
        }
        over_steps(&mut drift, &mut feedback, &self.grid.tracks[state].lengths, &terms.views[1 + state].rises[1]);
        (drift, feedback)
    }

    fn curved(&self, terms: &mut Terms, state: usize, own: &[usize]) -> Curved {
        let (mut residuals, part) = self.drift(terms, state, own);
        let mut feedback = self.feedback[state].clone();
        add_scaled(&mut residuals, 1.0, &self.residuals[state]);
        add_scaled(&mut feedback, -1.0, &part);
        Curved { state, terms: own.to_vec(), residuals, feedback }
    }

    pub fn focus(&self, terms: &mut Terms, state: usize, path: &[f64]) -> Focus {
        let (library, grid) = (self.posterior.library, self.grid);
        let state_of = |term: &usize| library.model.terms[*term].state;
        let mut own = self.curved(terms, state, &self.own_terms(state));
        // Its own changes are left out too, since the path is to move.
        add_scaled(&mut own.residuals, -1.0, &residuals_of(grid, state, path, 0.0, path));
        let blank = || [Column::zeros(grid.size), Column::zeros(grid.size)];
        let origins = [EVEN, ODD].map(|side| Column::of(&terms.views[1 + state].values[side]));
        let mut focus =
            Focus { state, own, others: Vec::new(), linear: Vec::new(), slopes: blank(), curvatures: blank(), origins };
        // By side, group and the first track with the same lengths.
        let mut curvatures: Vec<((usize, usize, usize), f64)> = Vec::new();
        for own in self.dependents[state].chunk_by(|a, b| state_of(a) == state_of(b)) {
            let other = state_of(&own[0]);
            match *own {
                _ if other == state => {}
                [term] if library.roles[term].kind == Kind::Linear => {
                    let (side, precision) = (side(1 + state, other), self.parameters.noise.diffusion[other].powi(-2));
                    for (group, (span, weights)) in grid.groups.iter().zip(&self.parameters.weights).enumerate() {
                        let (pull, key) = (weights[term] * precision, (side, group, grid.alike[other]));
                        add_scaled(&mut focus.slopes[side][span.clone()], pull, &self.residuals[other][span.clone()]);
                        match curvatures.iter_mut().find(|own| own.0 == key) {
                            Some(sum) => sum.1 += pull * weights[term],
                            None => curvatures.push((key, pull * weights[term])),
                        }
                    }
                    focus.linear.push(term);
                }
                _ => focus.others.push(self.curved(terms, other, own)),
            }
        }
        for ((side, group, track), sum) in curvatures {
            let span = &grid.groups[group];
            add_scaled(&mut focus.curvatures[side][span.clone()], sum, &grid.tracks[track].lengths[span.clone()]);
        }
        focus
    }

    /// It leaves the terms at this path.
    pub fn try_path(&self, terms: &mut Terms, focus: &Focus, path: Column) -> Trial {
        let (state, size) = (focus.state, self.grid.size);
        terms.set_path(state, &path);
        let (mut drift, feedback) = self.drift(terms, state, &focus.own.terms);
        add_scaled(&mut drift, -1.0, &focus.own.residuals);
        let mut sums = Sums {
            log_densities: Column::zeros(size),
            slopes: focus.slopes.clone(),
            curvatures: focus.curvatures.clone(),
        };
        add_linear(&mut sums, &terms.views[1 + state].values, &focus.origins);
        for other in &focus.others {
            let (mut rates, mut slopes) = (Column::zeros(size), Column::zeros(size));
            other
                .terms
                .iter()
                .for_each(|term| terms.add((*term, &self.parameters.weights), 1 + state, &mut rates, &mut slopes));
            let (track, precision) =
                (&self.grid.tracks[other.state], self.parameters.noise.diffusion[other.state].powi(-2));
            let columns = [&other.residuals[..], &rates, &slopes, &track.lengths, &track.per_length];
            add_curved(&mut sums, side(1 + state, other.state), precision, columns);
            let mutual: Vec<usize> =
                other.terms.iter().copied().filter(|term| terms.involves(*term, 1 + other.state)).collect();
            if !mutual.is_empty() {
                let mut feedback = self.drift(terms, other.state, &mutual).1;
                add_scaled(&mut feedback, 1.0, &other.feedback);
                add_log_jacobians(self.grid, &mut sums.log_densities, 1.0, &feedback);
            }
        }
        let (scores, precisions) = by_node(self.grid.discrete, &sums, &terms.views[1 + state].rises[0]);
        Trial { path, drift, feedback, log_densities: sums.log_densities, scores, precisions }
    }

    /// Takes a new `path` for the state in focus, whose weights have been multiplied by `speed`, and whose `own` part
    /// may be steeper.
    pub fn settle(&mut self, terms: &mut Terms, focus: Focus, path: &[f64], (speed, own): (f64, Option<OwnPart>)) {
        let (state, grid, model) = (focus.state, self.grid, &self.posterior.library.model);
        terms.set_path(state, path);
        let (mut drift, mut feedback) = self.drift(terms, state, &focus.own.terms);
        add_scaled(&mut drift, -1.0, &focus.own.residuals);
        if let Some(own) = own {
            own.steepen(&focus, own.steepness, [&mut drift, &mut feedback]);
            focus.own.terms.iter().for_each(|term| self.parameters.weights[0][*term] *= own.steepness);
        }
        self.residuals[state] = residuals_of(grid, state, path, speed, &drift);
        self.feedback[state] = feedback.iter().map(|own| speed * own).collect();
        for weights in &mut self.parameters.weights {
            self.present[state].iter().for_each(|term| weights[*term] *= speed);
        }
        for Curved { state: other, terms: own, mut residuals, mut feedback } in focus.others {
            let (drift, part) = self.drift(terms, other, &own);
            add_scaled(&mut residuals, -1.0, &drift);
            add_scaled(&mut feedback, 1.0, &part);
            (self.residuals[other], self.feedback[other]) = (residuals, feedback);
        }
        let mut changes = focus.origins;
        [EVEN, ODD]
            .into_iter()
            .for_each(|side| add_scaled(&mut changes[side], -1.0, &terms.views[1 + state].values[side]));
        for term in focus.linear {
            let other = model.terms[term].state;
            for (span, weights) in grid.groups.iter().zip(&self.parameters.weights) {
                let (changes, lengths) = (&changes[side(1 + state, other)][span.clone()], grid.lengths(other));
                add_products(&mut self.residuals[other][span.clone()], weights[term], changes, &lengths[span.clone()]);
            }
        }
    }

    /// Given the path. The rest of the noise is taken over as it is.
    pub fn draw_diffusion(
        &mut self,
        state: usize,
        Unknowns { noise, latents, .. }: &mut Unknowns,
        stream: &mut Stream,
    ) {
        let (track, of_drivers) = (&self.grid.tracks[state], &self.posterior.unmeasured);
        let squares: f64 = self.residuals[state].iter().zip(&track.per_length).map(|(own, per)| own * own * per).sum();
        let log_prior = noise.log_prior_given_others(&self.posterior.timeline, DIFFUSION, state);
        let log_density = move |log: f64| {
            let of_loadings = of_drivers.log_prior_of_loadings(&*latents, state, log.exp(), 1.0);
            log_prior(log) + of_loadings - track.steps * log - 0.5 * squares * (-2.0 * log).exp()
        };
        let stride = stride_for(2.0 * track.steps, 1.0);
        noise.diffusion[state] = stream.metropolis(noise.diffusion[state].ln(), stride, log_density).exp();
        self.parameters.noise.clone_from(noise);
    }

    pub fn feedback(&self, state: usize) -> &[f64] {
        &self.feedback[state]
    }
}

kernel! {
    /// The changes of a state's `path` less `speed` times its `drift`; zero for a step that has no length.
    pub fn residuals_of<'a>(_simd, grid: &'a Grid, state: usize, path: &'a [f64], speed: f64, drift: &'a [f64]) -> Column {
        let steps = path.iter().zip(&path[1..]).zip(drift[1..].iter().zip(&grid.tracks[state].lengths[1..]));
        let mut residuals = Column::zeros(grid.size);
        for (residual, ((from, to), (drift, length))) in residuals[1..].iter_mut().zip(steps) {
            let own = to - from - speed * drift;
            *residual = if *length > 0.0 { own } else { 0.0 };
        }
        residuals
    }
}

kernel! {
    /// Turns rates into drifts, and their slopes into feedback.
    pub fn over_steps<'a>(_simd, rates: &'a mut [f64], slopes: &'a mut [f64], lengths: &'a [f64], rises: &'a [f64]) -> () {
        rates.iter_mut().zip(lengths).for_each(|(rate, length)| *rate *= length);
        slopes.iter_mut().zip(lengths.iter().zip(rises)).for_each(|(slope, (length, rise))| *slope *= 0.5 * length * rise);
    }
}

/// Of the other states' steps: by step, and by side and step.
struct Sums {
    log_densities: Column,
    slopes: [Column; 2],
    curvatures: [Column; 2],
}

kernel! {
    /// The scores and precisions of a [`Trial`]. A node is on its own side of the step to it and of the step from it.
    /// It is seen only in the generation that it starts.
    fn by_node<'a>(_simd, discrete: bool, sums: &'a Sums, rises: &'a [f64]) -> (Column, Column) {
        let mut found = (Column::zeros(rises.len()), Column::zeros(rises.len()));
        for (nodes, [even, odd]) in [(&mut found.0, &sums.slopes), (&mut found.1, &sums.curvatures)] {
            if discrete {
                nodes.iter_mut().zip(even[1..].iter().zip(&odd[1..])).for_each(|(node, (even, odd))| *node = even + odd);
                continue;
            }
            let steps = even.as_chunks::<2>().0.iter().zip(odd[1..].as_chunks::<2>().0);
            for (pair, (even, odd)) in nodes.as_chunks_mut::<2>().0.iter_mut().zip(steps) {
                *pair = [even[0] + even[1], odd[0] + odd[1]];
            }
            let last = rises.len() - 2;
            (nodes[last], nodes[last + 1]) = (even[last] + even[last + 1], odd[last + 1]);
        }
        for ((score, precision), rise) in found.0.iter_mut().zip(found.1.iter_mut()).zip(rises) {
            (*score, *precision) = (*score * rise, *precision * rise * rise);
        }
        found
    }
}

kernel! {
    /// Moves the sums, which are those of the linear equations, from their `origins` to these `views`.
    fn add_linear<'a>(_simd, sums: &'a mut Sums, views: &'a [Vec<f64>; 3], origins: &'a [Column; 2]) -> () {
        for side in [EVEN, ODD] {
            let cells = sums.log_densities.iter_mut().zip(sums.slopes[side].iter_mut().zip(&sums.curvatures[side]));
            for ((log_density, (slope, curvature)), (view, origin)) in cells.zip(views[side].iter().zip(&origins[side])) {
                let change = view - origin;
                *log_density += change * (*slope - 0.5 * curvature * change);
                *slope -= curvature * change;
            }
        }
    }
}

kernel! {
    fn add_curved<'a>(_simd, sums: &'a mut Sums, side: usize, precision: f64, columns: [&'a [f64]; 5]) -> () {
        let size = sums.log_densities.len();
        let [rest, rates, rises, lengths, per_length] = columns.map(|column| &column[..size]);
        let (slopes, curvatures) = (&mut sums.slopes[side][..size], &mut sums.curvatures[side][..size]);
        let log_densities = &mut sums.log_densities[..size];
        for k in 0..size {
            let residual = rest[k] - lengths[k] * rates[k];
            log_densities[k] -= 0.5 * precision * residual * residual * per_length[k];
            slopes[k] += precision * residual * rises[k];
            curvatures[k] += precision * lengths[k] * rises[k] * rises[k];
        }
    }
}
