//! The paths as independent standard normals, their *shocks*, which are held while the unknowns move.

use super::super::terms::{total, Terms};
use super::super::visit::chance_of;
use super::super::Chain;
use super::factor::Factor;
use super::guess::Guess;
use super::lanes::Dealt;
use super::linear::Reference;
use super::truth::{log_densities, Gradient};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;

/// One set of unknowns, and the paths that the shocks give under them.
pub struct Point {
    pub guess: Guess,
    pub factor: Factor,
    /// From the reference's paths, by place and then variable.
    pub distances: Dealt,
    /// By node, of the paths and the readings.
    logs: Column,
    /// Of the shocks and the readings.
    pub log_density: f64,
}

/// It uses the chain's unknowns and paths as scratch, until [`Carrier::finish`].
pub struct Carrier<'a, 'b> {
    pub reference: &'a Reference<'b>,
    chain: &'a mut Chain,
    terms: &'a mut Terms<'b>,
    shocks: Dealt,
    /// Factors are large, so their memory is used again.
    spare: Vec<Factor>,
}

impl<'a, 'b> Carrier<'a, 'b> {
    /// With the chain's own unknowns. `None` if rounding defeats them.
    pub fn new(reference: &'a Reference<'b>, chain: &'a mut Chain, terms: &'a mut Terms<'b>) -> Option<(Self, Guess)> {
        let (guess, mut factor) = (Guess::new(reference, chain), Factor::default());
        guess.factorise(reference, &mut factor).is_finite().then_some(())?;
        let (width, mut shocks) = (reference.width(), vec![Pack::ZERO; reference.free.len()]);
        for (variable, origins) in reference.origins.iter().enumerate() {
            let values = values_of(reference, chain, variable);
            reference.lanes.each(values.len(), |place, lane, node| {
                shocks[place * width + variable].0[lane] = values[node] - origins[node];
            });
        }
        factor.whiten(&mut shocks);
        Some((Self { reference, chain, terms, shocks, spare: vec![factor] }, guess))
    }

    pub fn visit(&mut self, guess: Guess, gradient: Option<&mut Gradient>) -> Point {
        let (reference, mut factor) = (self.reference, self.spare.pop().unwrap_or_default());
        let log_determinant = guess.factorise(reference, &mut factor);
        self.chain.unknowns.clone_from(&guess.unknowns);
        let distances = place(reference, &factor, &self.shocks, self.chain);
        let (logs, constant) = log_densities((reference.posterior, reference.grid), (self.chain, self.terms), gradient);
        Point { guess, factor, distances, log_density: total(&logs) + constant - 0.5 * log_determinant, logs }
    }

    pub fn leave(&mut self, point: Point) {
        self.spare.push(point.factor);
    }

    /// Proposes shocks with a `fresh` share of their variance, judges each stretch by itself, and gives the chain the
    /// unknowns and paths that it ends with. Returns the mean chance of acceptance.
    pub fn finish(mut self, point: Point, fresh: f64, stream: &mut Stream) -> f64 {
        let (reference, mut shocks, mut chances) = (self.reference, self.shocks.clone(), Vec::new());
        let (lanes, width) = (&reference.lanes, reference.width());
        for (shock, free) in shocks.iter_mut().zip(&reference.free) {
            let drawn = Pack(free.0.map(|free| if free > 0.0 { stream.normal() } else { 0.0 }));
            *shock = *shock * (1.0 - fresh).sqrt() + drawn * fresh.sqrt();
        }
        self.chain.unknowns = point.guess.unknowns;
        place(reference, &point.factor, &shocks, self.chain);
        let (mut gains, _) = log_densities((reference.posterior, reference.grid), (self.chain, self.terms), None);
        gains.iter_mut().zip(&point.logs).for_each(|(gain, before)| *gain -= before);
        let gains = lanes.deal(&gains);
        for places in lanes.stretches() {
            let cells = places.start * width..places.end * width;
            let squares = |own: &Dealt| own[cells.clone()].iter().fold(Pack::ZERO, |sum, own| sum + *own * *own);
            let log_ratios =
                gains[places].iter().fold((squares(&shocks) - squares(&self.shocks)) * 0.5, |sum, own| sum + *own);
            chances.extend(log_ratios.0.map(chance_of));
            for lane in (0..WIDTH).filter(|lane| stream.uniform() < chance_of(log_ratios.0[*lane])) {
                cells.clone().for_each(|cell| self.shocks[cell].0[lane] = shocks[cell].0[lane]);
            }
        }
        place(reference, &point.factor, &self.shocks, self.chain);
        self.chain.courses.iter().enumerate().for_each(|(state, course)| self.terms.set_path(state, &course.path));
        crate::numerics::stats::mean(&chances)
    }
}

/// The chain's values of one of a node's variables.
fn values_of<'a>(reference: &Reference, chain: &'a mut Chain, variable: usize) -> &'a mut [f64] {
    match variable.checked_sub(1 + chain.courses.len()) {
        Some(rank) => &mut chain.drivers[reference.drivers[rank]][reference.lead(variable)..],
        None if variable == 0 => &mut chain.shared,
        None => &mut chain.courses[variable - 1].path,
    }
}

/// Gives the chain the paths of these `shocks`, and returns their distances from the reference's.
fn place(reference: &Reference, factor: &Factor, shocks: &[Pack], chain: &mut Chain) -> Dealt {
    let (width, mut distances) = (reference.width(), shocks.to_vec());
    factor.colour(&mut distances);
    for (variable, origins) in reference.origins.iter().enumerate() {
        let values = values_of(reference, chain, variable);
        reference.lanes.each(values.len(), |place, lane, node| {
            values[node] = origins[node] + distances[place * width + variable].0[lane];
        });
    }
    distances
}
