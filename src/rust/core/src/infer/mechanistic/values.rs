//! The parameters of one series as the formulas see them, from their coordinates.

use super::System;
use nalgebra::{DMatrix, DVector, DVectorViewMut};

/// Each coordinate gives one value, but that a learnt term's weights together give its coefficients.
#[derive(Debug, Clone, Default)]
pub struct Values {
    pub numbers: Vec<f64>,
    /// The derivative of each parameter by its coordinate.
    stretches: Vec<f64>,
    terms: Vec<Term>,
}

/// Series share a term, so its last coefficients are often wanted again.
#[derive(Debug, Clone, Default)]
struct Term {
    first: usize,
    weights: Vec<f64>,
    coefficients: DVector<f64>,
    slopes: DMatrix<f64>,
}

impl Values {
    pub fn set(&mut self, system: &System, series: usize, coordinates: &[f64]) {
        self.numbers.resize(coordinates.len(), 0.0);
        self.stretches.resize(coordinates.len(), 0.0);
        for (k, coordinate) in coordinates.iter().enumerate() {
            (self.numbers[k], self.stretches[k]) = system.value(series, k, *coordinate);
        }
        self.terms.resize_with(system.unknown().len(), Term::default);
        for (own, term) in self.terms.iter_mut().zip(system.unknown()) {
            if own.weights != coordinates[term.span()] {
                let (coefficients, slopes) = term.coefficients(&coordinates[term.span()]);
                *own =
                    Term { first: term.span().start, weights: coordinates[term.span()].to_vec(), coefficients, slopes };
            }
            self.numbers[term.span()].copy_from_slice(own.coefficients.as_slice());
        }
    }

    /// Turns derivatives by the values into those by the coordinates.
    pub fn pull_back(&self, slopes: &mut [f64]) {
        slopes.iter_mut().zip(&self.stretches).for_each(|(slope, stretch)| *slope *= stretch);
        for term in &self.terms {
            let mut own = DVectorViewMut::from(&mut slopes[term.first..][..term.weights.len()]);
            let pulled = term.slopes.tr_mul(&own);
            own.copy_from(&pulled);
        }
    }

    /// The values after a small `step` in coordinate `k`.
    pub fn nudged(&self, k: usize, step: f64) -> Vec<f64> {
        let mut moved = self.numbers.clone();
        match self.terms.iter().find(|term| (term.first..term.first + term.weights.len()).contains(&k)) {
            Some(term) => {
                let column = term.slopes.column(k - term.first);
                moved[term.first..].iter_mut().zip(&column).for_each(|(value, slope)| *value += step * slope);
            }
            None => moved[k] += step * self.stretches[k],
        }
        moved
    }
}
