//! Metropolis steps for the median and the sd of each varying parameter, given its values in the series.

use super::system::Unknowns;
use super::System;
use crate::numerics::random::{Stream, BEST_STRIDE};
use std::f64::consts::FRAC_1_SQRT_2;

/// Enough turns of the two to all but forget where they were.
const TURNS: usize = 3;

pub fn move_medians_and_sds(system: &System, at: &mut Unknowns, stream: &mut Stream) {
    let root = (at.series.len() as f64).sqrt();
    for (k, of_median, of_sd) in system.varying() {
        let log_density = |median: f64, sd: f64| {
            let (centre, spread) = (of_median.log_value(median).0, of_sd.value(sd).0);
            let squares: f64 = at.series.iter().map(|own| ((own[k] - centre) / spread).powi(2)).sum();
            -(of_median.cost(median).0 + of_sd.cost(sd).0 + 0.5 * squares + at.series.len() as f64 * spread.ln())
        };
        let (mut median, mut sd) = (at.population[k], at.sds[k]);
        for _ in 0..TURNS {
            median = stream.metropolis(median, BEST_STRIDE * of_sd.value(sd).0 / root, |own| log_density(own, sd));
            sd = stream.metropolis(sd, BEST_STRIDE * FRAC_1_SQRT_2 / root, |own| log_density(median, own));
        }
        (at.population[k], at.sds[k]) = (median, sd);
    }
}
