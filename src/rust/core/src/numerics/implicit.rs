//! One step for stiff equations: linearly implicit Euler, extrapolated.
//!
//! Its order does not depend on the Jacobian being exact. So differences will do for that, and the
//! one matrix serves the states and their sensitivities alike.

use super::matrix::add_scaled;
use nalgebra::DMatrix;

/// Writes the slopes at a time and state.
pub type Slope<'a> = &'a mut dyn FnMut(f64, &[f64], &mut [f64]);

/// The result is then of order 6 and its error estimate of order 5, close to the explicit pair, whose step control it
/// shares.
const ORDER: usize = 6;
/// The relative step of the differenced Jacobian: the root of machine precision balances truncation and rounding.
const DIFFERENCE_STEP: f64 = 1e-8;

/// `start` holds the states, then each one's sensitivities. Gives the result, and
/// one of the order below; `None` if a matrix is singular.
pub fn extrapolate(
    (time, start, first_slope): (f64, &[f64], &[f64]),
    states: usize,
    step: f64,
    slope: Slope,
) -> Option<[Vec<f64>; 2]> {
    let (mut jacobian, mut rates) = (DMatrix::zeros(states, states), vec![0.0; start.len()]);
    for column in 0..states {
        let (mut moved, shift) = (start.to_vec(), DIFFERENCE_STEP * (1.0 + start[column].abs()));
        moved[column] += shift;
        slope(time, &moved, &mut rates);
        (0..states).for_each(|row| jacobian[(row, column)] = (rates[row] - first_slope[row]) / shift);
    }
    let (width, mut table) = (start.len() / states - 1, Vec::<Vec<f64>>::new());
    for pieces in 1..=ORDER {
        let (piece, mut state) = (step / pieces as f64, start.to_vec());
        let inverse = (DMatrix::identity(states, states) - piece * &jacobian).try_inverse()? * piece;
        rates.copy_from_slice(first_slope);
        for done in 0..pieces {
            if done > 0 {
                slope(time + done as f64 * piece, &state, &mut rates);
            }
            for (row, column) in (0..states * states).map(|cell| (cell / states, cell % states)) {
                state[row] += inverse[(row, column)] * rates[column];
                let sensitivities = &mut state[states + row * width..][..width];
                add_scaled(sensitivities, inverse[(row, column)], &rates[states + column * width..]);
            }
        }
        // Neville's scheme: `table` holds the last row, from the plain result to the most extrapolated.
        for (depth, coarser) in table.iter_mut().enumerate() {
            let gain = (pieces - depth - 1) as f64 / (depth + 1) as f64;
            for (fine, coarse) in state.iter_mut().zip(coarser) {
                (*fine, *coarse) = (*fine + gain * (*fine - *coarse), *fine);
            }
        }
        table.push(state);
    }
    Some([table.pop()?, table.pop()?])
}
