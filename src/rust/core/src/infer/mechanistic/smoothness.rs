//! The prior of the learnt terms' weights, whose scales are learnt too.
//!
//! A term's level, its trend along each input and its tails have wide, fixed normal priors. The other weights bend it.
//! Their sd is the *curvature* of their inputs, times a *decay* for each degree beyond the second.

use super::Role;
use crate::dynamics::formula::{Neural, Unit};
use crate::numerics::random::Stream;
use crate::numerics::stats::normal_quantile;
use crate::prior::{Distribution, Normal, Prior};

/// On the scale of the link, where the equations give the level only to within an order of magnitude or two.
const LEVEL_SD: f64 = 3.0;
/// Under a log link these are of the power of a logged input: usually under 3, and changing by under 1 beyond the data.
const TREND_SD: f64 = 1.5;
const TAIL_SD: f64 = 0.5;
/// A weight's prior is given to searches by this many quantiles.
const QUANTILES: usize = 101;

/// A weight whose sd is a product of powers of the scales.
#[derive(Debug, Clone)]
pub struct Shrunk {
    pub parameter: usize,
    /// Each scale's place, and its power.
    pub powers: Vec<(usize, f64)>,
}

#[derive(Debug, Clone, Default)]
pub struct Smoothness {
    /// For each term in turn, the priors of its inputs' curvatures and then of its decay.
    pub scales: Vec<Prior>,
    pub shrunk: Vec<Shrunk>,
}

fn centred(sd: f64) -> Role {
    let quantiles: Vec<f64> =
        (0..QUANTILES).map(|k| sd * normal_quantile((k as f64 + 0.5) / QUANTILES as f64)).collect();
    Role::Shared(Prior::new(
        Distribution::Normal(Normal { mean: 0.0, sd }),
        (f64::NEG_INFINITY, f64::INFINITY),
        &quantiles,
    ))
}

impl Smoothness {
    /// Adds a term, and gives the roles of its weights, with the sds that they have at the scales' prior medians.
    /// `reaches` say for each input how many units of trend the data span on either side.
    pub fn add(&mut self, term: &Neural, reaches: &[f64], scales: Vec<Prior>) -> Vec<Role> {
        let first = self.scales.len();
        self.scales.extend(scales);
        let medians = self.medians();
        let role = |(parameter, unit): (usize, Unit)| {
            let degrees = match unit {
                Unit::Tail(input) => return centred(TAIL_SD * reaches[input]),
                Unit::Polynomial(degrees) => degrees,
            };
            let inputs: Vec<usize> = (0..degrees.len()).filter(|k| degrees[*k] > 0).collect();
            match degrees.iter().sum::<usize>() {
                0 => centred(LEVEL_SD),
                1 => centred(TREND_SD * reaches[inputs[0]]),
                total => {
                    let curvatures = inputs.iter().map(|k| (first + k, 1.0 / inputs.len() as f64));
                    let powers = curvatures.chain([(first + degrees.len(), total as f64 - 2.0)]).collect();
                    self.shrunk.push(Shrunk { parameter, powers });
                    centred(self.sd(&self.shrunk[self.shrunk.len() - 1], &medians))
                }
            }
        };
        term.span().zip(term.units()).map(role).collect()
    }

    /// The scales' coordinates at their prior medians.
    pub fn medians(&self) -> Vec<f64> {
        self.scales.iter().map(|prior| prior.centre).collect()
    }

    /// At these coordinates of the scales.
    pub fn sd(&self, weight: &Shrunk, scales: &[f64]) -> f64 {
        weight.powers.iter().map(|(k, power)| power * self.scales[*k].log_value(scales[*k]).0).sum::<f64>().exp()
    }

    /// For each scale that a weight's sd depends on, the derivative of the log of that sd by its coordinate.
    pub fn slopes<'a>(&'a self, weight: &'a Shrunk, scales: &'a [f64]) -> impl Iterator<Item = (usize, f64)> + 'a {
        weight.powers.iter().map(|(k, power)| (*k, power * self.scales[*k].log_value(scales[*k]).1))
    }

    /// Replaces the weights among the `parameters` by a draw from their prior. `terms` are those that were added.
    pub fn draw(&self, terms: &[Neural], roles: &[Role], parameters: &mut [f64], stream: &mut Stream) {
        let scales: Vec<f64> = self.scales.iter().map(|prior| prior.draw(stream)).collect();
        for k in terms.iter().flat_map(Neural::span) {
            if let Role::Shared(prior) = &roles[k] {
                parameters[k] = prior.draw(stream);
            }
        }
        self.shrunk.iter().for_each(|own| parameters[own.parameter] = self.sd(own, &scales) * stream.normal());
    }
}
