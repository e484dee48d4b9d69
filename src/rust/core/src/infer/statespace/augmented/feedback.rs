//! Given a driver's values, its steps are a linear regression on the cues of the species that feed it.

use super::super::posterior::Posterior;
use super::drivers::each_innovation;
use super::grid::Grid;
use super::terms::cue_along;
use super::weights::Weights;
use super::{Chain, Course};
use crate::dynamics::Driver;
use crate::numerics::matrix::{dot, Matrix};
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;

/// In a sweep, so many species may start or cease to feed a driver.
const TRIED: usize = 2;

/// By node, the slope and the curvature of the drivers' log density by a state's cue, about these values of it.
pub struct Feeding {
    pub origins: Column,
    pub slopes: Column,
    pub curvatures: Column,
}

impl Feeding {
    /// `None` if the `state` moves no driver.
    pub fn new(posterior: &Posterior, grid: &Grid, chain: &Chain, state: usize) -> Option<Self> {
        let Chain { unknowns, courses, drivers, .. } = chain;
        let mut fed = unknowns.latents.iter().zip(drivers).filter(|own| own.0.driver.feedback[state] != 0.0).peekable();
        fed.peek()?;
        let [origins, _] = cue_along(&grid.sources[1 + state], posterior.library.cues[state], &courses[state].path);
        let mut found = Self { origins, slopes: Column::zeros(grid.size), curvatures: Column::zeros(grid.size) };
        for (latent, values) in fed {
            each_innovation(
                (posterior, grid, courses),
                (&latent.driver, values),
                |node, share, innovation, precision| {
                    let weight = share * latent.driver.feedback[state];
                    found.slopes[node] += precision * weight * innovation;
                    found.curvatures[node] += precision * weight * weight;
                },
            );
        }
        Some(found)
    }
}

/// Draws which species feed a driver with all its weights integrated out, since species that move alike stand in for
/// each other. Then it draws the weights.
pub fn draw(
    (posterior, grid, courses): (&Posterior, &Grid, &[Course]),
    (driver, values): (&mut Driver, &[f64]),
    stream: &mut Stream,
) {
    let (prior, states) = (&posterior.unmeasured, courses.len());
    let mut tried: Vec<usize> = (0..TRIED).map(|_| stream.below(states)).collect();
    tried.retain(|state| prior.feedback_chance(driver.memory, *state) > 0.0);
    let sources: Vec<usize> = (0..states).filter(|own| driver.feedback[*own] != 0.0 || tried.contains(own)).collect();
    if sources.is_empty() {
        return;
    }
    // The weights are in units of their prior's sd.
    let (mut changes, mut scales) = (Vec::with_capacity(grid.size), Vec::with_capacity(grid.size));
    let unfed = Driver::idle(states, driver.memory);
    each_innovation((posterior, grid, courses), (&unfed, values), |_, share, innovation, precision| {
        changes.push(innovation * precision.sqrt());
        scales.push(share * precision.sqrt() * prior.feedback_sd());
    });
    let column = |state: &usize| {
        let [cues, _] = cue_along(&grid.sources[1 + state], posterior.library.cues[*state], &courses[*state].path);
        grid.cue_nodes.iter().zip(&scales).map(|(node, scale)| scale * cues[*node]).collect::<Column>()
    };
    let columns: Vec<Column> = sources.iter().map(column).collect();
    let fit = |feeds: &[bool]| {
        let present = columns.iter().zip(feeds).filter(|own| *own.1).map(|own| &own.0[..]);
        regress(&present.collect::<Vec<_>>(), &changes)
    };
    let mut feeds: Vec<bool> = sources.iter().map(|state| driver.feedback[*state] != 0.0).collect();
    let Some(mut now) = fit(&feeds) else { return };
    for state in tried {
        let (place, chance) =
            (sources.partition_point(|own| *own < state), prior.feedback_chance(driver.memory, state));
        let (mut other, log_odds) = (feeds.clone(), (chance / (1.0 - chance)).ln());
        other[place] ^= true;
        let (threshold, of_prior) = (stream.uniform().ln(), if other[place] { log_odds } else { -log_odds });
        if let Some(then) = fit(&other).filter(|then| threshold < of_prior + then.log_evidence() - now.log_evidence()) {
            (feeds, now) = (other, then);
        }
    }
    let mut weights = now.at(&stream.normals(sources.len())).into_iter();
    for (state, feeds) in sources.into_iter().zip(feeds) {
        driver.feedback[state] = feeds.then(|| weights.next()).flatten().map_or(0.0, |own| own * prior.feedback_sd());
    }
}

/// With standard normal errors and weights.
fn regress(columns: &[&[f64]], response: &[f64]) -> Option<Weights> {
    let mut precision = Matrix::zeros(columns.len(), columns.len());
    for (j, i) in (0..columns.len()).flat_map(|j| (j..columns.len()).map(move |i| (j, i))) {
        precision[(i, j)] = dot(columns[i], columns[j]) + f64::from(i == j);
    }
    precision.mirror();
    Weights::new(precision, columns.iter().map(|own| dot(own, response)).collect())
}

#[cfg(test)]
mod tests {
    use super::super::super::checks::cases::{cycles, even_times, library_for, settings, SPACING};
    use super::super::super::Settings;
    use super::*;

    #[test]
    fn draws_match_the_posterior_by_quadrature() {
        let (series, mut stream) = (cycles(2, &even_times(12), true), Stream::new(5));
        let (library, settings) = (library_for(&series, false, 0, &[]), Settings { drivers: 1, ..settings(4) });
        let posterior = Posterior::new(&library, &series, &settings);
        let grid = Grid::new(&posterior);
        let courses = Chain::new(&posterior, &grid, &mut stream).courses;
        let (at, mut driver) = ((&posterior, &grid, &courses[..]), Driver::idle(2, 2.0 * SPACING));
        let values: Vec<f64> = (0..grid.size).map(|k| 0.5 * (courses[0].path[k] + courses[1].path[k])).collect();

        // Each weight is absent, or on a fine grid.
        let (chance, step) = (0.2 / 3.0, 0.1);
        let mass = |weight: f64| chance * step * (-weight * weight / 8.0).exp() / (8.0 * std::f64::consts::PI).sqrt();
        let weights = (-80..80).map(|k| (k as f64 + 0.5) * step).map(|own| (own, mass(own)));
        let weights: Vec<(f64, f64)> = weights.chain([(0.0, 1.0 - chance)]).collect();
        let describe = |own: &[f64]| [f64::from(own[0] != 0.0), f64::from(own[1] != 0.0), own[0], own[1] * own[1]];
        let (mut exact, mut total) = ([0.0; 4], 0.0);
        for (first, second) in weights.iter().flat_map(|a| weights.iter().map(move |b| (a, b))) {
            let (own, mut log) = (Driver { feedback: vec![first.0, second.0], ..driver.clone() }, 0.0);
            each_innovation(at, (&own, &values), |_, _, error, precision| log -= 0.5 * precision * error * error);
            let weight = first.1 * second.1 * log.exp();
            exact.iter_mut().zip(describe(&own.feedback)).for_each(|(sum, own)| *sum += weight * own);
            total += weight;
        }

        let (mut drawn, count) = ([0.0; 4], 40_000);
        for _ in 0..count {
            draw(at, (&mut driver, &values), &mut stream);
            drawn.iter_mut().zip(describe(&driver.feedback)).for_each(|(sum, own)| *sum += own / count as f64);
        }
        for (drawn, exact) in drawn.iter().zip(exact.map(|sum| sum / total)) {
            assert!((drawn / exact - 1.0).abs() < 0.1, "{drawn} against {exact}");
        }
    }
}
