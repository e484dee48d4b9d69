//! A Hamiltonian trajectory of the unknowns, which carries the paths along.

use super::super::super::posterior::Unknowns;
use super::carrier::{Carrier, Point};
use super::coordinate::{Coordinate, NUDGE};
use super::guess::Guess;
use super::linear::{pull_back_steps, Line, Reference};
use super::metric::Metric;
use super::truth::Gradient;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::pack::Pack;
use crate::numerics::random::Stream;
use std::rc::Rc;

/// One whose energy has risen by this much has left the posterior for good.
const LOST_ENERGY: f64 = 50.0;

pub struct Flight {
    pub coordinates: Vec<Coordinate>,
    sds: Vec<f64>,
    /// Of each coefficient among them, which come first.
    lines: Vec<Line>,
    /// Of the metric.
    root: Cholesky,
}

impl Flight {
    pub fn new(reference: &Reference, unknowns: &Unknowns, metric: &mut Metric) -> Option<Self> {
        let posterior = reference.posterior;
        let coordinates = Coordinate::all(posterior, unknowns, metric.usual());
        let sds: Vec<f64> = coordinates.iter().map(|own| own.rough_sd(posterior, unknowns, metric.usual())).collect();
        let line = |own: &Coordinate| {
            let Coordinate::Coefficient(k) = *own else { return None };
            Some(reference.line(posterior.prior.coefficients[k].state, &[(k, 1.0)]))
        };
        let mut precision = metric.information(&coordinates);
        sds.iter().enumerate().for_each(|(k, sd)| precision[(k, k)] += sd.powi(-2));
        let (lines, root) = (coordinates.iter().map_while(line).collect(), Cholesky::of(&precision)?);
        Some(Self { coordinates, sds, lines, root })
    }

    /// With the slopes of the log posterior by the coordinates, the shocks being held.
    pub fn visit(&self, carrier: &mut Carrier, guess: Guess) -> (Point, Vec<f64>) {
        let (reference, posterior, width) = (carrier.reference, carrier.reference.posterior, carrier.reference.width());
        let mut direct = Gradient::new(&self.coordinates, width, reference.grid.size);
        let (point, mut by_path) = (carrier.visit(guess, Some(&mut direct)), vec![Pack::ZERO; reference.free.len()]);
        for (variable, slopes) in direct.by_path.iter().enumerate() {
            let dealt = reference.lanes.deal(&slopes[reference.lead(variable)..]);
            by_path.iter_mut().skip(variable).step_by(width).zip(dealt).for_each(|(own, slope)| *own = slope);
        }
        let (guess, unknowns) = (&point.guess, &point.guess.unknowns);
        let by_cell = point.factor.pull_back(&guess.all_squares(), &point.distances, by_path);
        let of_state =
            |k: usize| pull_back_steps(reference, k, (&guess.lines[k], unknowns), (&guess.squares[k], &by_cell[k]));
        let (by_state, mut nudged): (Vec<_>, _) = ((0..guess.lines.len()).map(of_state).collect(), guess.clone());
        let slope = |(place, (own, sd)): (usize, (&Coordinate, &f64))| {
            if let Coordinate::Coefficient(k) = *own {
                return by_state[posterior.prior.coefficients[k].state].line.dot(&self.lines[place])
                    - unknowns.coefficients[k] / (sd * sd);
            }
            let of_prior = own.take(posterior, &mut nudged.unknowns, NUDGE) / NUDGE;
            let by_paths = match (*own, own.of_steps(posterior)) {
                (Coordinate::Loading(index, state), _) => by_state[state].loadings[index],
                (_, Some(state)) => by_state[state].log_diffusion,
                _ => {
                    nudged.renew(reference, guess);
                    let change = |k: usize| guess.squares[k].change(&nudged.squares[k], &by_cell[k]);
                    let change: f64 = nudged.changed(guess).map(change).sum();
                    nudged.squares.clone_from(&guess.squares);
                    change / NUDGE
                }
            };
            nudged.unknowns.noise.clone_from(&unknowns.noise);
            nudged.unknowns.latents.clone_from(&unknowns.latents);
            of_prior + by_paths
        };
        let mut gradient: Vec<f64> = self.coordinates.iter().zip(&self.sds).enumerate().map(slope).collect();
        add_scaled(&mut gradient, 1.0, &direct.by_coordinate);
        (point, gradient)
    }

    /// The guess after these `changes` in the coordinates, and the log of the prior's ratio.
    pub fn shifted(&self, reference: &Reference, old: &Guess, changes: &[f64]) -> (Guess, f64) {
        let (posterior, mut guess, mut log_ratio) = (reference.posterior, old.clone(), 0.0);
        for (place, (own, change)) in self.coordinates.iter().zip(changes).enumerate() {
            log_ratio += own.take(posterior, &mut guess.unknowns, *change);
            if let Some((line, state)) = self.lines.get(place).zip(own.of_steps(posterior)) {
                Rc::make_mut(&mut guess.lines[state]).add(*change, line);
            }
        }
        guess.renew(reference, old);
        (guess, log_ratio)
    }

    /// Takes so many `steps` of this `size` from a point with this `gradient`. Gives the end, and the log of the odds
    /// on accepting it.
    pub fn fly(
        &self,
        carrier: &mut Carrier,
        (start, mut gradient): (&Point, Vec<f64>),
        (steps, size): (usize, f64),
        stream: &mut Stream,
    ) -> Option<(Point, f64)> {
        let (mut momentum, mut end) = (stream.normals(self.coordinates.len()), None::<(Point, f64)>);
        let mut lost = start.log_density - 0.5 * dot(&momentum, &momentum);
        self.root.whiten(&mut gradient);
        for _ in 0..steps {
            add_scaled(&mut momentum, 0.5 * size, &gradient);
            let mut changes: Vec<f64> = momentum.iter().map(|own| size * own).collect();
            self.root.solve_transposed(&mut changes);
            let (guess, of_prior) =
                self.shifted(carrier.reference, &end.as_ref().map_or(start, |own| &own.0).guess, &changes);
            end.into_iter().for_each(|own| carrier.leave(own.0));
            let point;
            ((point, gradient), lost) = (self.visit(carrier, guess), lost - of_prior);
            self.root.whiten(&mut gradient);
            add_scaled(&mut momentum, 0.5 * size, &gradient);
            let log_ratio = point.log_density - 0.5 * dot(&momentum, &momentum) - lost;
            end = Some((log_ratio > -LOST_ENERGY).then_some((point, log_ratio))?);
        }
        end
    }
}
