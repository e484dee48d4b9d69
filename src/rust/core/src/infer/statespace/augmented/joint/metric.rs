//! What the data say of the coordinates near their usual values, with the paths integrated out.
//!
//! It is Gauss and Newton's curvature of the sum of squares, less what a change of the paths can make up for. Fisher's
//! information is at most twice that, so it is a safe guide for a trajectory. Only tuning changes it.

use super::super::super::posterior::{Posterior, Unknowns};
use super::super::grid::Grid;
use super::super::Chain;
use super::coordinate::{Coordinate, NUDGE};
use super::factor::{dot, Factor};
use super::guess::Guess;
use super::lanes::{Dealt, Lanes};
use super::linear::Reference;
use crate::numerics::matrix::Matrix;
use crate::numerics::pack::Pack;
use crate::numerics::random::Stream;
use std::collections::BTreeMap;
use std::rc::Rc;

/// The derivative by one coordinate of the residuals of some squares, and the part of it that the paths can explain.
struct Response {
    squares: usize,
    residuals: Dealt,
    explained: Dealt,
}

pub struct Metric<'a> {
    reference: Reference<'a>,
    usual: Guess,
    factor: Factor,
    means: Dealt,
    /// Those of the last call, each with its place in the `information`. Most are wanted again.
    responses: BTreeMap<Coordinate, (usize, Response)>,
    information: Matrix,
}

impl<'a> Metric<'a> {
    /// `None` if the usual values have no likelihood.
    pub fn new(posterior: &'a Posterior, grid: &'a Grid, chain: &Chain) -> Option<Self> {
        let chain = chain.at_usual();
        let reference = Reference::new(posterior, grid, Lanes::new(grid.size, &mut Stream::new(0)), &chain);
        let (usual, mut factor) = (Guess::new(&reference, &chain), Factor::default());
        usual.factorise(&reference, &mut factor).is_finite().then_some(())?;
        let mut means = vec![Pack::ZERO; reference.free.len()];
        factor.colour(&mut means);
        Some(Self { reference, usual, factor, means, responses: BTreeMap::new(), information: Matrix::default() })
    }

    pub fn usual(&self) -> &Unknowns {
        &self.usual.unknowns
    }

    fn respond(&self, coordinate: Coordinate) -> Response {
        let (reference, mut moved) = (&self.reference, self.usual.clone());
        let (posterior, width) = (reference.posterior, reference.width());
        match coordinate {
            // The least memory depends on what is present. Without it the information is if anything too great.
            Coordinate::Memory(index) => moved.unknowns.latents[index].driver.memory *= 1.0 + NUDGE,
            _ => coordinate.shift(posterior, &mut moved.unknowns, NUDGE),
        }
        if let Coordinate::Coefficient(k) = coordinate {
            let state = posterior.prior.coefficients[k].state;
            Rc::make_mut(&mut moved.lines[state]).add(NUDGE, &reference.line(state, &[(k, 1.0)]));
        }
        moved.renew(reference, &self.usual);
        let squares = moved.changed(&self.usual).next().unwrap_or(0);
        let [mut residuals, before] =
            [&moved, &self.usual].map(|own| own.squares[squares].residuals(&self.means, width));
        residuals.iter_mut().zip(before).for_each(|(own, before)| *own = (*own - before) / NUDGE);
        Response { squares, explained: self.factor.explain(&self.usual.squares[squares], &residuals), residuals }
    }

    pub fn information(&mut self, coordinates: &[Coordinate]) -> Matrix {
        let mut take = |own: &Coordinate| match self.responses.remove(own) {
            Some((place, response)) => (Some(place), response),
            None => (None, self.respond(*own)),
        };
        let found: Vec<(Option<usize>, Response)> = coordinates.iter().map(&mut take).collect();
        let mut information = Matrix::zeros(found.len(), found.len());
        for (j, (first, a)) in found.iter().enumerate() {
            for (i, (second, b)) in found.iter().enumerate().skip(j) {
                information[(i, j)] = match first.zip(*second) {
                    Some(places) => self.information[places],
                    None if a.squares == b.squares => dot(&a.residuals, &b.residuals) - dot(&a.explained, &b.explained),
                    None => -dot(&a.explained, &b.explained),
                };
            }
        }
        information.mirror();
        self.information = information.clone();
        self.responses =
            coordinates.iter().zip(found).enumerate().map(|(k, (own, found))| (*own, (k, found.1))).collect();
        information
    }
}
