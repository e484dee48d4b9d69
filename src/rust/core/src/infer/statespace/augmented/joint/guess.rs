//! The linear model under one set of unknowns.

use super::super::super::posterior::Unknowns;
use super::super::Chain;
use super::factor::{factorise, Factor, Squares};
use super::linear::{of_driver, of_steps, Line, Reference};
use std::rc::Rc;

#[derive(Clone)]
pub struct Guess {
    pub unknowns: Unknowns,
    /// By state.
    pub lines: Vec<Rc<Line>>,
    /// Those of each state's steps, of each state's readings, of each driver, and of any totals.
    pub squares: Vec<Rc<Squares>>,
}

impl Guess {
    /// At the chain's own values.
    pub fn new(reference: &Reference, chain: &Chain) -> Self {
        let (prior, unknowns, states) = (&reference.posterior.prior, &chain.unknowns, 0..chain.courses.len());
        let line = |state: usize| {
            let present = prior.span(state).map(|k| (k, unknowns.coefficients[k])).filter(|own| own.1 != 0.0);
            Rc::new(reference.line(state, &present.collect::<Vec<_>>()))
        };
        let lines: Vec<Rc<Line>> = states.clone().map(line).collect();
        let steps = states.clone().map(|state| of_steps(reference, state, &lines[state], unknowns));
        let readings = states.map(|state| reference.readings(state, &unknowns.noise));
        let drivers = reference.drivers.iter().enumerate();
        let drivers = drivers.map(|(rank, index)| of_driver(reference, rank, &unknowns.latents[*index].driver));
        let squares =
            steps.chain(readings).chain(drivers).chain(reference.totals(&unknowns.noise)).map(Rc::new).collect();
        Self { unknowns: unknowns.clone(), lines, squares }
    }

    pub fn all_squares(&self) -> Vec<&Squares> {
        self.squares.iter().map(|own| &**own).collect()
    }

    pub fn factorise(&self, reference: &Reference, factor: &mut Factor) -> f64 {
        factorise(&self.all_squares(), &reference.free, reference.width(), factor)
    }

    /// Makes again the squares that differ from those of the `old` guess, of which it is a changed copy.
    pub fn renew(&mut self, reference: &Reference, old: &Self) {
        let (states, [after, before]) = (self.lines.len(), [&self.unknowns, &old.unknowns]);
        let drivers = || reference.drivers.iter().map(|index| [after, before].map(|own| &own.latents[*index].driver));
        for state in 0..states {
            if !Rc::ptr_eq(&self.lines[state], &old.lines[state])
                || after.noise.diffusion[state] != before.noise.diffusion[state]
                || drivers().any(|[a, b]| a.loadings[state] != b.loadings[state])
            {
                self.squares[state] = Rc::new(of_steps(reference, state, &self.lines[state], after));
            }
            if after.noise.observation_sd[state] != before.noise.observation_sd[state]
                || after.noise.shared_error.get(state) != before.noise.shared_error.get(state)
            {
                self.squares[states + state] = Rc::new(reference.readings(state, &after.noise));
            }
        }
        for (rank, [a, b]) in drivers().enumerate() {
            if a.memory != b.memory || a.feedback != b.feedback {
                self.squares[2 * states + rank] = Rc::new(of_driver(reference, rank, a));
            }
        }
        if let Some(totals) =
            (after.noise.protocol != before.noise.protocol).then(|| reference.totals(&after.noise)).flatten()
        {
            self.squares[2 * states + reference.drivers.len()] = Rc::new(totals);
        }
    }

    /// The places of the squares that differ from those of the `old` guess.
    pub fn changed<'a>(&'a self, old: &'a Self) -> impl Iterator<Item = usize> + 'a {
        (0..self.squares.len()).filter(|k| !Rc::ptr_eq(&self.squares[*k], &old.squares[*k]))
    }
}
