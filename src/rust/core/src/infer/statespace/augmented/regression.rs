//! The weights given the path. Each state's changes are then a linear regression on its terms, but for the Jacobian
//! of the steps. That enters the regression as a straight line, and Metropolis-Hastings makes up the difference.
//! An unmeasured driver can explain much that a term can, so one of them is often integrated out.

use super::super::posterior::{Posterior, Unknowns};
use super::super::prior::{Twins, WEAKNESS_LEVEL};
use super::super::proposal::{Damped, Proposer};
use super::super::selection::{Candidates, Stopping};
use super::super::surrogate::Surrogate;
use super::drivers::{add_pushes, Conditional, Drivers};
use super::equations::{over_steps, residuals_of};
use super::grid::Grid;
use super::terms::{add_log_jacobians, total, Terms};
use super::{offers, Course};
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;
use crate::numerics::workers::Monitor;
use crate::Result;

/// The steps are taken so many at a time, so that their columns stay in cache.
const SLAB: usize = 256;
/// The share of sweeps in which drivers are integrated out. The size of weak links is drawn in the others.
const COLLAPSED_SHARE: f64 = 0.67;

pub struct Regression<'a> {
    posterior: &'a Posterior<'a>,
    grid: &'a Grid,
    proposer: Proposer<'a>,
    /// The candidates' terms and then the changes, each over the sd of its step's noise.
    design: Vec<f64>,
    /// The part of those that a driver could explain.
    driven: Vec<f64>,
    /// For each state, the levels of the prior that govern only its candidates.
    levels: Vec<Vec<&'a (usize, Vec<usize>)>>,
}

/// Some coefficients of one state that are drawn together, with these `levels` of the prior.
struct Block<'a> {
    state: usize,
    candidates: Candidates,
    levels: Vec<&'a (usize, Vec<usize>)>,
    /// A driver that is integrated out.
    collapsed: Option<usize>,
    searching: bool,
}

impl<'a> Regression<'a> {
    pub fn new(posterior: &'a Posterior, grid: &'a Grid) -> Self {
        let (prior, mut levels) = (&posterior.prior, vec![Vec::new(); posterior.states()]);
        let is_whole =
            |own: &[usize]| !posterior.has_few_links() || own.iter().all(|k| !prior.coefficients[*k].is_loose);
        for own in prior.governed.iter().filter(|own| own.0 != WEAKNESS_LEVEL && !own.1.is_empty() && is_whole(&own.1))
        {
            levels[prior.coefficients[own.1[0]].state].push(own);
        }
        Self {
            posterior,
            grid,
            proposer: Proposer::new(posterior, Stopping::BRIEF),
            design: Vec::new(),
            driven: Vec::new(),
            levels,
        }
    }

    /// Draws each state's coefficients, and then the size of weak links, which they share. A `searching` chain
    /// ignores what the straight line misses. In a large community the [`super::links`] have the weak ones.
    pub fn update(
        &mut self,
        terms: &mut Terms,
        (unknowns, drivers): (&mut Unknowns, &mut Drivers),
        searching: bool,
        (stream, monitor): (&mut Stream, &Monitor),
    ) -> Result<()> {
        let (prior, courses, has_few_links) = (&self.posterior.prior, drivers.courses, self.posterior.has_few_links());
        let has_drivers = unknowns.latents.iter().any(|own| own.is_on());
        let (may_collapse, mut has_collapsed) = (has_drivers && stream.uniform() < COLLAPSED_SHARE, false);
        let (mut along, mut shortfall, mut all_weak) = ((0.0, 0.0), 0.0, Vec::<usize>::new());
        for (state, course) in courses.iter().enumerate() {
            monitor.check()?;
            let candidates = if has_few_links {
                let chances = (state, offers::chances(&course.p_strong));
                Candidates::of_few_links(prior, chances, &unknowns.hyper, Stopping::BRIEF, stream)
            } else {
                Candidates::among(prior, prior.span(state), &unknowns.hyper, Stopping::BRIEF, stream)
            };
            let collapsed = may_collapse.then(|| drivers.choose(unknowns, state, stream)).flatten();
            all_weak.extend(candidates.columns.iter().filter(|k| prior.coefficients[**k].is_weak()));
            let block = Block { state, candidates, levels: self.levels[state].clone(), collapsed, searching };
            let (own, (slope, curvature)) =
                self.draw(terms, block, (unknowns, drivers), may_collapse || has_few_links, stream);
            (shortfall, along) = (shortfall + own, (along.0 + slope, along.1 + curvature));
            has_collapsed |= collapsed.is_some();
        }
        if has_collapsed || has_few_links {
            return Ok(());
        }
        let mut moved = unknowns.clone();
        let factor = prior.update_level(&mut moved.hyper, WEAKNESS_LEVEL, std::iter::empty(), along, stream).exp();
        all_weak.iter().for_each(|k| moved.coefficients[*k] *= factor);
        let after: f64 = courses.iter().enumerate().map(|own| self.shortfall(terms, own, &moved.coefficients)).sum();
        if stream.uniform().ln() < shortfall - after {
            *unknowns = moved;
        }
        Ok(())
    }

    /// Draws the terms of a few links that are in doubt, in the states of a large community that are `chosen`.
    pub fn update_doubtful(
        &mut self,
        terms: &mut Terms,
        (unknowns, drivers): (&mut Unknowns, &mut Drivers),
        chosen: &[bool],
        stream: &mut Stream,
    ) {
        for (state, course) in drivers.courses.iter().enumerate().filter(|(state, _)| chosen[*state]) {
            let links = offers::in_doubt(&self.posterior.prior, state, &course.p_strong, stream);
            if !links.is_empty() {
                let candidates = Candidates::of_links(&self.posterior.prior, state, &links);
                let block = Block { state, candidates, levels: Vec::new(), collapsed: None, searching: false };
                self.draw(terms, block, (unknowns, drivers), true, stream);
            }
        }
    }

    /// By loose link of a state, about the probability that it is strong, given the paths and its `residuals`.
    pub fn screen(
        &mut self,
        terms: &mut Terms,
        (state, course, residuals): (usize, &Course, &[f64]),
        unknowns: &Unknowns,
    ) -> Vec<f64> {
        let prior = &self.posterior.prior;
        let of_link = |own: &Twins| {
            if prior.is_strong(&unknowns.hyper, own.strong) {
                return 1.0;
            }
            let columns: Vec<usize> =
                std::iter::once(prior.span(state).start).chain(prior.terms_of_link(*own)).collect();
            let found =
                self.surrogate(terms, (state, course, residuals), &columns, unknowns.noise.diffusion[state], None);
            offers::probability(prior, unknowns, &columns[1..], &found)
        };
        prior.loose(state).iter().map(of_link).collect()
    }

    /// Gives the state's shortfall, and the slope and curvature of its log likelihood by a factor on the weak
    /// candidates. It may `keep` up what is left for the drivers.
    fn draw(
        &mut self,
        terms: &mut Terms,
        Block { state, candidates, levels, collapsed, searching }: Block<'a>,
        (unknowns, drivers): (&mut Unknowns, &mut Drivers),
        keeps: bool,
        stream: &mut Stream,
    ) -> (f64, (f64, f64)) {
        let (prior, course, columns) = (&self.posterior.prior, &drivers.courses[state], candidates.columns.clone());
        // What the other coefficients leave.
        let mut changes = if self.posterior.has_few_links() {
            let mut left = self.drift(terms, state, columns.iter().copied(), &unknowns.coefficients);
            add_scaled(&mut left, 1.0, &drivers.unexplained[state]);
            left
        } else {
            residuals_of(self.grid, state, &course.path, 0.0, &course.path)
        };
        if keeps {
            drivers.unexplained[state] = changes.clone();
        }
        add_pushes(self.grid, (&unknowns.latents, drivers.values), (state, collapsed), -1.0, &mut changes);
        let driver = collapsed.map(|k| (unknowns.latents[k].driver.loadings[state], drivers.given_all(k, unknowns)));
        let surrogate =
            self.surrogate(terms, (state, course, &changes), &columns, unknowns.noise.diffusion[state], driver);
        let (old, hyper): (Vec<(usize, f64)>, _) =
            (columns.iter().map(|k| (*k, unknowns.coefficients[*k])).collect(), unknowns.hyper.clone());
        let from: Vec<(usize, f64)> = old.iter().copied().filter(|own| own.1 != 0.0).collect();
        let mut damped = Damped::new(&surrogate, &from);
        let mut shortfall = self.shortfall(terms, (state, course), &unknowns.coefficients);
        let drawn = self.proposer.redraw(&[candidates], levels, &mut damped, unknowns, stream);
        let after = drawn.map_or(f64::INFINITY, |()| self.shortfall(terms, (state, course), &unknowns.coefficients));
        if after.is_finite() && (searching || stream.uniform().ln() < shortfall - after) {
            shortfall = after;
        } else {
            old.into_iter().for_each(|(k, value)| unknowns.coefficients[k] = value);
            (unknowns.hyper, damped) = (hyper, Damped::new(&surrogate, &from));
        }
        if keeps {
            let drift = self.drift(terms, state, columns.iter().copied(), &unknowns.coefficients);
            add_scaled(&mut drivers.unexplained[state], -1.0, &drift);
        }
        if let Some(index) = collapsed {
            drivers.given_all(index, unknowns).draw(&mut drivers.values[index], stream);
        }
        let weak: Vec<usize> = columns.into_iter().filter(|k| prior.coefficients[*k].is_weak()).collect();
        (shortfall, damped.along(&weak, &unknowns.coefficients))
    }

    /// The sum of some of a state's terms with these `values`, or else of their slopes by its own view.
    fn sum_of_terms(
        &self,
        terms: &mut Terms,
        (state, columns): (usize, impl Iterator<Item = usize>),
        values: &[f64],
        of_slopes: bool,
    ) -> Column {
        let (prior, mut sums) = (&self.posterior.prior, Column::zeros(self.grid.size));
        for k in columns.filter(|k| values[*k] != 0.0) {
            let own = &prior.coefficients[k];
            if !of_slopes || terms.involves(own.term, 1 + state) {
                let (span, column) =
                    (self.grid.steps_of(own.replicate), terms.evaluate(own.term, 1 + state)[usize::from(of_slopes)]);
                add_scaled(&mut sums[span.clone()], values[k], &column[span]);
            }
        }
        sums
    }

    /// What some of a state's coefficients add to each of its steps.
    pub fn drift(
        &self,
        terms: &mut Terms,
        state: usize,
        columns: impl Iterator<Item = usize>,
        values: &[f64],
    ) -> Column {
        let (grid, mut rates) = (self.grid, self.sum_of_terms(terms, (state, columns), values, false));
        over_steps(&mut rates, &mut [], &grid.tracks[state].lengths, &[]);
        rates
    }

    /// Likewise, what all add to the feedback of [`add_log_jacobians`].
    pub fn feedback(&self, terms: &mut Terms, state: usize, values: &[f64]) -> Column {
        let mut feedback = self.sum_of_terms(terms, (state, self.posterior.prior.span(state)), values, true);
        over_steps(&mut [], &mut feedback, &self.grid.tracks[state].lengths, &terms.views[1 + state].rises[1]);
        feedback
    }

    /// How far the log Jacobian of a state's steps falls below its straight line, but for a constant.
    pub fn shortfall(&self, terms: &mut Terms, (state, course): (usize, &Course), values: &[f64]) -> f64 {
        let grid = self.grid;
        if grid.discrete {
            return 0.0;
        }
        let feedback = self.feedback(terms, state, values);
        let mut gaps: Column = feedback.iter().zip(&course.usual_feedback).map(|(own, at)| own / (1.0 - at)).collect();
        add_log_jacobians(grid, &mut gaps, 1.0, &feedback);
        -total(&gaps)
    }

    /// Of the `changes` that are left to explain. A `driver` that is integrated out has a loading, and is given with
    /// the state's weights at zero.
    pub fn surrogate(
        &mut self,
        terms: &mut Terms,
        (state, course, changes): (usize, &Course, &[f64]),
        columns: &[usize],
        diffusion: f64,
        driver: Option<(f64, Conditional)>,
    ) -> Surrogate {
        let (grid, prior, track) = (self.grid, &self.posterior.prior, &self.grid.tracks[state]);
        let coefficients: Vec<_> = columns.iter().map(|k| &prior.coefficients[*k]).collect();
        let mut distinct: Vec<usize> = coefficients.iter().map(|own| own.term).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let scales: Column = track.root_lengths.iter().map(|root| root * diffusion.recip()).collect();
        let rises = track.lengths.iter().zip(&terms.views[1 + state].rises[1]).zip(&course.usual_feedback);
        let line: Column = rises.map(|((length, rise), usual)| -0.5 * length * rise / (1.0 - usual)).collect();

        // By term and group, the slope of the Jacobian's straight line.
        let mut tilts = Vec::new();
        self.design.clear();
        for &term in &distinct {
            let is_tilted = !grid.discrete && terms.involves(term, 1 + state);
            let [values, slopes] = terms.evaluate(term, 1 + state);
            self.design.extend(values.iter().zip(&scales).map(|(value, scale)| value * scale));
            let tilt = |span: &std::ops::Range<usize>| dot(&line[span.clone()], &slopes[span.clone()]);
            tilts.extend(grid.groups.iter().map(|span| if is_tilted { tilt(span) } else { 0.0 }));
        }
        self.design.extend((0..grid.size).map(|k| changes[k] * scales[k] * track.per_length[k]));
        if let Some((loading, conditional)) = &driver {
            self.driven.clone_from(&self.design);
            conditional.whiten(&mut self.driven, &scales.iter().map(|scale| loading * scale).collect::<Column>());
        }

        let (count, span) = (coefficients.len(), prior.span(state));
        let mut places = vec![0; span.len()];
        columns.iter().enumerate().for_each(|(place, column)| places[column - span.start] = place);
        let (slope, curvature, ridge) = (vec![0.0; count], Matrix::zeros(count, count), vec![0.0; count]);
        let mut found = Surrogate { first: span.start, places, slope, curvature, ridge, ..Surrogate::default() };
        let mut products = Matrix::default();
        for (group, steps) in grid.groups.iter().enumerate() {
            products.reset(distinct.len() + 1, distinct.len() + 1);
            if driver.is_some() {
                add_products(&self.driven, grid.size, (steps.start, steps.end), &mut products);
                products.scale(-1.0);
            }
            add_products(&self.design, grid.size, (steps.start, steps.end), &mut products);
            products.mirror();
            let applying =
                coefficients.iter().enumerate().filter(|(_, own)| own.replicate.is_none_or(|only| only == group));
            let applying: Vec<(usize, usize)> =
                applying.map(|(place, own)| (place, distinct.partition_point(|term| *term < own.term))).collect();
            for &(place, term) in &applying {
                let (cells, sums) = (found.curvature.column_mut(place), products.column(term));
                applying.iter().for_each(|&(other, term)| cells[other] += sums[term]);
                found.slope[place] += sums[distinct.len()] + tilts[term * grid.groups.len() + group];
            }
        }
        found
    }
}

kernel! {
    /// Adds to the lower triangle of `sums` the products of `columns` of this `size`, over a `span` of their cells.
    fn add_products<'a>(simd, columns: &'a [f64], size: usize, span: (usize, usize), sums: &'a mut Matrix) -> () {
        // A tile of this side fills the registers of AVX2.
        const SIDE: usize = 3;
        let count = sums.rows();
        for start in (span.0..span.1).step_by(SLAB) {
            let length = SLAB.min(span.1 - start);
            let column = |k: usize| S::as_simd_f64s(&columns[k.min(count - 1) * size + start..][..length]);
            for j in (0..count).step_by(SIDE) {
                for i in (j..count).step_by(SIDE) {
                    let (left, right) = ([column(i), column(i + 1), column(i + 2)], [column(j), column(j + 1), column(j + 2)]);
                    let mut tile = [[simd.splat_f64s(0.0); SIDE]; SIDE];
                    for k in 0..length / S::F64_LANES {
                        for b in 0..SIDE {
                            for a in 0..SIDE {
                                tile[b][a] = simd.mul_add_e_f64s(left[a].0[k], right[b].0[k], tile[b][a]);
                            }
                        }
                    }
                    for b in 0..SIDE {
                        for a in 0..SIDE {
                            if i + a < count && j + b < count {
                                let rest: f64 = left[a].1.iter().zip(right[b].1).map(|(x, y)| x * y).sum();
                                sums[(i + a, j + b)] += simd.reduce_sum_f64s(tile[b][a]) + rest;
                            }
                        }
                    }
                }
            }
        }
    }
}
