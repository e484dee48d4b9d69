//! A species that returns slowly to its level has much the same path as one that returns quickly to a level that a slow
//! driver moves. Between the two lies a narrow ridge. So a driver's unknowns also move with the weights of one of its
//! species carried along, to the same place in their new distribution.

use super::super::posterior::Unknowns;
use super::super::prior::Coefficient;
use super::super::unmeasured::{Candidate, Kept, Move};
use super::drivers::{add_products, Drivers, LEAST_COLLAPSED};
use super::equations::residuals_of;
use super::regression::Regression;
use super::terms::Terms;
use super::weights::Weights;
use super::MOST_USUAL_FEEDBACK;
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;

/// A driver that is on has so many moves in a sweep, each chosen from these.
const MOVES: usize = 3;
const KINDS: [Move; 3] = [Move::Size, Move::Size, Move::Memory];
/// Along the ridge a species' size of effects grows as about this power of its rate of return.
const SCALE_POWER: f64 = 0.3;

/// One driver, and the state whose weights it carries.
struct Ridge<'a, 'b, 'c, 'd> {
    regression: &'a mut Regression<'b>,
    terms: &'a mut Terms<'c>,
    drivers: &'a mut Drivers<'d>,
    index: usize,
    state: usize,
    /// The coefficients that move.
    free: Vec<usize>,
    /// Of the chain's own unknowns, once a move has needed it.
    now: Option<Option<Foothold>>,
    /// By state, what the coefficients that are held leave for this driver and the noise, and the squares of that.
    left: Option<(Vec<Column>, Vec<f64>)>,
    /// The feedback of the steps under the coefficients that are held; and of the others that have any, by place.
    feedback: Option<(Column, Vec<(usize, Column)>)>,
}

/// The log density of the paths and the free weights, under one set of the other unknowns and with the driver
/// integrated out. But for the Jacobian's shortfall it is quadratic.
struct Foothold {
    height: f64,
    slope: Vec<f64>,
    curvature: Matrix,
    /// The normal that is nearest to it.
    weights: Weights,
}

pub fn update(
    regression: &mut Regression,
    terms: &mut Terms,
    (unknowns, drivers): (&mut Unknowns, &mut Drivers),
    stream: &mut Stream,
) {
    let prior = &drivers.posterior.unmeasured;
    for index in 0..prior.count {
        // No move here changes these odds.
        let loadings = unknowns.latents[index].driver.loadings.iter().zip(&unknowns.noise.diffusion);
        let odds: Vec<f64> = loadings.map(|(loading, diffusion)| (loading / diffusion).powi(2)).collect();
        let Some(state) = stream.pick(&odds) else { continue };
        let mut ridge = Ridge::new((regression, terms, drivers), unknowns, index, state);
        for _ in 0..MOVES {
            let (old, kind) = (
                prior.candidate(&unknowns.latents[index], &unknowns.noise.diffusion),
                KINDS[stream.below(KINDS.len())],
            );
            prior.propose(&old, kind, stream).into_iter().for_each(|own| ridge.try_move(unknowns, &old, own, stream));
        }
        ridge.finish(unknowns, stream);
    }
}

impl<'a, 'b, 'c, 'd> Ridge<'a, 'b, 'c, 'd> {
    fn new(
        (regression, terms, drivers): (&'a mut Regression<'b>, &'a mut Terms<'c>, &'a mut Drivers<'d>),
        unknowns: &Unknowns,
        index: usize,
        state: usize,
    ) -> Self {
        let prior = &drivers.posterior.prior;
        let is_spared = |own: &Coefficient| drivers.posterior.has_few_links() && own.is_loose && own.is_weak();
        let moves = |k: &usize| prior.moves_freely(&unknowns.hyper, *k) && !is_spared(&prior.coefficients[*k]);
        let free = prior.span(state).filter(moves).collect();
        Self { regression, terms, drivers, index, state, free, now: None, left: None, feedback: None }
    }

    fn try_move(
        &mut self,
        unknowns: &mut Unknowns,
        old: &Candidate,
        (new, of_driver): (Candidate, f64),
        stream: &mut Stream,
    ) {
        let (posterior, index, state) = (self.drivers.posterior, self.index, self.state);
        let (latent, noise, of_noise) =
            unknowns.with_driver(posterior, index, [old, &new], Kept::Roughness(self.drivers.grid.step));
        let mut moved = Unknowns { noise, ..unknowns.clone() };
        moved.latents[index] = latent;
        if [&*unknowns, &moved].iter().all(|own| own.push(posterior, index, state) < LEAST_COLLAPSED) {
            return;
        }
        let [from, to] = [&*unknowns, &moved].map(|own| own.latents[index].driver.haste(state, &own.noise.diffusion));
        let of_scale = posterior.prior.rescale(&mut moved.hyper, state, SCALE_POWER * (to / from).ln());
        let (now, then) = (self.now.take().unwrap_or_else(|| self.foothold(unknowns)), self.foothold(&moved));
        let mut is_accepted = false;
        if let Some((now, then)) = now.as_ref().zip(then.as_ref()) {
            let carried = then.weights.at(&now.weights.shocks(&self.values(unknowns)));
            self.free.iter().zip(carried).for_each(|(k, value)| moved.coefficients[*k] = value);
            let gain = self.log_density(then, &moved) - self.log_density(now, unknowns);
            is_accepted = stream.uniform().ln() < of_driver + of_noise + of_scale + gain;
        }
        self.now = Some(if is_accepted { then } else { now });
        if is_accepted {
            *unknowns = moved;
        }
    }

    /// Draws the driver's values again, if they were integrated out.
    fn finish(mut self, unknowns: &Unknowns, stream: &mut Stream) {
        if self.now.is_some() {
            self.explain(&unknowns.coefficients);
            self.drivers.given_all(self.index, unknowns).draw(&mut self.drivers.values[self.index], stream);
        }
    }

    fn values(&self, unknowns: &Unknowns) -> Vec<f64> {
        self.free.iter().map(|k| unknowns.coefficients[*k]).collect()
    }

    /// Leaves to the drivers what these `coefficients` do not explain.
    fn explain(&mut self, coefficients: &[f64]) {
        let span = self.drivers.posterior.prior.span(self.state);
        let (state, drift) = (self.state, self.regression.drift(self.terms, self.state, span, coefficients));
        self.drivers.unexplained[state] =
            residuals_of(self.drivers.grid, state, &self.drivers.courses[state].path, 1.0, &drift);
    }

    /// With the Jacobian of carrying the weights.
    fn log_density(&mut self, at: &Foothold, unknowns: &Unknowns) -> f64 {
        let (values, course) = (self.values(unknowns), (self.state, &self.drivers.courses[self.state]));
        let each =
            values.iter().enumerate().map(|(k, own)| own * (at.slope[k] - 0.5 * dot(at.curvature.column(k), &values)));
        at.height + each.sum::<f64>() + at.weights.log_volume
            - self.regression.shortfall(self.terms, course, &unknowns.coefficients)
    }

    fn foothold(&mut self, unknowns: &Unknowns) -> Option<Foothold> {
        let (state, prior, mut held) = (self.state, &self.drivers.posterior.prior, unknowns.coefficients.clone());
        self.free.iter().for_each(|k| held[*k] = 0.0);
        if self.left.is_none() {
            self.explain(&held);
            let left = self.drivers.left_for_all(self.index, &unknowns.latents);
            let squares = self.drivers.squares(&left);
            self.left = Some((left, squares));
        }
        let (left, squares) = self.left.as_ref()?;
        let (drivers, latent, diffusion) = (&*self.drivers, &unknowns.latents[self.index], &unknowns.noise.diffusion);
        let conditional = drivers.conditional(&latent.driver, diffusion, left);
        let sd = |k: usize| prior.sd(&unknowns.hyper.levels, k);
        let costs = prior
            .span(state)
            .filter(|k| unknowns.hyper.present[*k])
            .map(|k| sd(k).ln() + 0.5 * (held[k] / sd(k)).powi(2));
        let height = conditional.log_evidence - costs.sum::<f64>() + drivers.log_density_without(squares, diffusion);
        let (changes, driver) =
            ((state, &drivers.courses[state], &left[state][..]), Some((latent.driver.loadings[state], conditional)));
        let found = self.regression.surrogate(self.terms, changes, &self.free, diffusion[state], driver);
        let (slope, mut curvature) = (found.slope, found.curvature);
        self.free.iter().enumerate().for_each(|(place, k)| curvature[(place, place)] += sd(*k).powi(-2));
        let weights = self.nearest_normal(&slope, &curvature, &held)?;
        Some(Foothold { height, slope, curvature, weights })
    }

    /// By two of Newton's steps on the Jacobian's shortfall, from the usual feedback.
    fn nearest_normal(&mut self, slope: &[f64], curvature: &Matrix, held: &[f64]) -> Option<Weights> {
        let (state, drivers, regression, terms) = (self.state, &*self.drivers, &*self.regression, &mut *self.terms);
        let (of_held, of_free) = self.feedback.get_or_insert_with(|| {
            let (mut unit, mut of_free) = (vec![0.0; held.len()], Vec::new());
            for (place, &k) in self.free.iter().enumerate() {
                if !drivers.grid.discrete && terms.involves(drivers.posterior.prior.coefficients[k].term, 1 + state) {
                    unit[k] = 1.0;
                    of_free.push((place, regression.feedback(terms, state, &unit)));
                    unit[k] = 0.0;
                }
            }
            (regression.feedback(terms, state, held), of_free)
        });
        let usual = &drivers.courses[state].usual_feedback;
        let about = |feedback: &[f64]| {
            let (mut slope, mut curvature) = (slope.to_vec(), curvature.clone());
            let inverses: Column = feedback.iter().map(|own| (1.0 - own.min(MOST_USUAL_FEEDBACK)).recip()).collect();
            let pull = |k: usize| {
                let gap = feedback[k].min(MOST_USUAL_FEEDBACK) - of_held[k];
                (1.0 - usual[k]).recip() - inverses[k] * (1.0 - inverses[k] * gap)
            };
            let pulls: Column = (0..usual.len()).map(pull).collect();
            let squares: Column = inverses.iter().map(|own| own * own).collect();
            for (j, first) in of_free.iter() {
                let mut weighted = Column::zeros(usual.len());
                add_products(&mut weighted, 1.0, first, &squares);
                slope[*j] += dot(first, &pulls);
                of_free.iter().for_each(|(i, second)| curvature[(*i, *j)] += dot(&weighted, second));
            }
            Weights::new(curvature, slope)
        };
        let (means, mut feedback) = (about(usual)?.at(&vec![0.0; slope.len()]), of_held.clone());
        of_free.iter().for_each(|(place, own)| add_scaled(&mut feedback, means[*place], own));
        about(&feedback)
    }
}
