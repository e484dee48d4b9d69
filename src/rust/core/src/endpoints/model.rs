//! Communities at equilibrium: the densities of the species `k` that are present solve `B[k, k] x = 1`.

use crate::numerics::inverse::{invert_in_place, SINGULAR};
use crate::numerics::matrix::{add_scaled, Matrix};

/// Sherman and Morrison's formula costs the square of the size and elimination the cube, which matters from here.
const FEWEST_FOR_RANK_ONE: usize = 5;
/// The formula loses digits where the rank-one part of a diagonal cell is this many times the rest.
const MOST_CANCELLATION: f64 = 1e3;
/// It is also left to elimination, which pivots, if its denominator is below this.
const LEAST_DENOMINATOR: f64 = 1e-9;

/// How `B` is made of parameters. A reduced structure lists the diagonal of `B` itself, and then what
/// gives the other cells: one trait can then grow without the diagonal having to cancel it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Structure {
    MeanField,
    /// `sign * v v'`. The sign is negative only where a mean field would be.
    Symmetric {
        sign: f64,
    },
    RankOne,
    /// By rows.
    Full,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Endpoint {
    pub structure: Structure,
    pub species: usize,
}

impl Endpoint {
    pub fn parameters(&self) -> usize {
        match self.structure {
            Structure::MeanField => self.species + 1,
            Structure::Symmetric { .. } => 2 * self.species,
            Structure::RankOne => 3 * self.species,
            Structure::Full => self.species * self.species,
        }
    }

    /// One species' part in `v` and `w`, of which the cells off the diagonal are products.
    #[inline]
    fn traits(&self, parameters: &[f64], k: usize) -> (f64, f64) {
        let own = &parameters[self.species..];
        match self.structure {
            Structure::Symmetric { sign } => (sign * own[k], own[k]),
            Structure::RankOne => (own[k], own[self.species + k]),
            _ => (own[0], 1.0),
        }
    }

    #[inline]
    pub fn cell(&self, parameters: &[f64], row: usize, column: usize) -> f64 {
        match self.structure {
            Structure::Full => parameters[row * self.species + column],
            _ if row == column => parameters[row],
            _ => self.traits(parameters, row).0 * self.traits(parameters, column).1,
        }
    }

    /// By rows.
    pub fn matrix(&self, parameters: &[f64]) -> Vec<f64> {
        (0..self.species * self.species).map(|k| self.cell(parameters, k / self.species, k % self.species)).collect()
    }

    /// The next richer structure, and its parameters for the same matrix.
    pub fn richer(&self, parameters: &[f64]) -> (Self, Vec<f64>) {
        let (diagonal, each) = (&parameters[..self.species], 0..self.species);
        let (structure, parameters) = match self.structure {
            Structure::MeanField => {
                let shared = parameters[self.species];
                let traits = vec![shared.abs().sqrt(); self.species];
                (Structure::Symmetric { sign: shared.signum() }, [diagonal, &traits].concat())
            }
            Structure::Symmetric { .. } => {
                let (v, w): (Vec<f64>, Vec<f64>) = each.map(|k| self.traits(parameters, k)).unzip();
                (Structure::RankOne, [diagonal, &v, &w].concat())
            }
            _ => (Structure::Full, self.matrix(parameters)),
        };
        (Self { structure, ..*self }, parameters)
    }

    /// The parameters that a community depends on, rising. Its own numbering of them is that of a
    /// model of its species alone.
    pub fn parameters_of(&self, present: &[usize]) -> Vec<usize> {
        let blocks = |firsts: &[usize]| -> Vec<usize> {
            firsts.iter().flat_map(|block| present.iter().map(move |k| block * self.species + k)).collect()
        };
        match self.structure {
            Structure::MeanField => [present, &[self.species]].concat(),
            Structure::Symmetric { .. } => blocks(&[0, 1]),
            Structure::RankOne => blocks(&[0, 1, 2]),
            Structure::Full => blocks(present),
        }
    }

    /// Calls `visit(parameter, row, column, slope)` for each cell that each parameter moves.
    #[inline]
    pub fn each_slope(&self, parameters: &[f64], mut visit: impl FnMut(usize, usize, usize, f64)) {
        let count = self.species;
        for row in 0..count {
            for column in 0..count {
                match self.structure {
                    Structure::Full => visit(row * count + column, row, column, 1.0),
                    _ if row == column => visit(row, row, row, 1.0),
                    Structure::MeanField => visit(count, row, column, 1.0),
                    Structure::Symmetric { sign } => {
                        visit(count + row, row, column, sign * parameters[count + column]);
                        visit(count + column, row, column, sign * parameters[count + row]);
                    }
                    Structure::RankOne => {
                        visit(count + row, row, column, parameters[2 * count + column]);
                        visit(2 * count + column, row, column, parameters[count + row]);
                    }
                }
            }
        }
    }

    /// Writes the inverse of `B`, and says whether there is one.
    pub fn invert(&self, parameters: &[f64], out: &mut Matrix) -> bool {
        out.reset(self.species, self.species);
        // Most communities in an experiment are of one or two species.
        let cell = |row: usize, column: usize| self.cell(parameters, row, column);
        if self.species == 1 {
            out[(0, 0)] = 1.0 / cell(0, 0);
            return out[(0, 0)].is_normal();
        }
        if self.species == 2 {
            let [a, b, c, d] = [cell(0, 0), cell(0, 1), cell(1, 0), cell(1, 1)];
            let reciprocal = 1.0 / (a * d - b * c);
            (out[(0, 0)], out[(0, 1)]) = (d * reciprocal, -b * reciprocal);
            (out[(1, 0)], out[(1, 1)]) = (-c * reciprocal, a * reciprocal);
            return (a * a + b * b + c * c + d * d) * reciprocal.abs() < 1.0 / SINGULAR;
        }
        if self.species >= FEWEST_FOR_RANK_ONE
            && self.structure != Structure::Full
            && self.invert_rank_one(parameters, out)
        {
            return true;
        }
        for column in 0..self.species {
            out.column_mut(column).iter_mut().enumerate().for_each(|(row, own)| *own = cell(row, column));
        }
        invert_in_place(out)
    }

    /// Sherman and Morrison's formula, unless it would divide by nearly nothing.
    fn invert_rank_one(&self, parameters: &[f64], out: &mut Matrix) -> bool {
        let (last, mut denominator) = (self.species - 1, 1.0);
        let own = |k: usize| {
            let (v, w) = self.traits(parameters, k);
            (v, w, 1.0 / (parameters[k] - v * w))
        };
        for k in 0..=last {
            let (v, w, reciprocal) = own(k);
            if (v * w * reciprocal).abs() > MOST_CANCELLATION {
                return false;
            }
            (out[(k, last)], denominator) = (v * reciprocal, denominator + v * w * reciprocal);
        }
        for k in 0..=last {
            let (_, w, reciprocal) = own(k);
            let share = -w * reciprocal / denominator;
            if k < last {
                let (column, shape) = out.column_pair(k, last);
                add_scaled(column, share, shape);
            } else {
                out.column_mut(k).iter_mut().for_each(|cell| *cell *= share);
            }
            out[(k, k)] += reciprocal;
        }
        denominator.abs() > LEAST_DENOMINATOR
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::numerics::random::Stream;
    use nalgebra::DMatrix;

    pub const STRUCTURES: [Structure; 4] =
        [Structure::MeanField, Structure::Symmetric { sign: -1.0 }, Structure::RankOne, Structure::Full];

    #[test]
    fn inverses_match_nalgebra_and_richer_structures_keep_the_matrix() {
        let (mut stream, mut inverse) = (Stream::new(30), Matrix::default());
        for (structure, species) in STRUCTURES.into_iter().flat_map(|own| [1, 3, 9].map(|species| (own, species))) {
            let model = Endpoint { structure, species };
            let parameters = stream.normals(model.parameters());
            let matrix = DMatrix::from_row_slice(species, species, &model.matrix(&parameters));
            assert!(model.invert(&parameters, &mut inverse));
            let product = &matrix * DMatrix::from_fn(species, species, |i, j| inverse[(i, j)]);
            assert!(product.is_identity(1e-9), "{structure:?}");
            let (richer, same) = model.richer(&parameters);
            assert!((DMatrix::from_row_slice(species, species, &richer.matrix(&same)) - matrix).norm() < 1e-12);
        }
        assert!(!Endpoint { structure: Structure::Full, species: 2 }.invert(&[0.1, 0.3, 0.2, 0.6], &mut inverse));
    }
}
