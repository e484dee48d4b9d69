//! Networks built to suit an interpolated series.

use crate::data::{Axis, Paths, Series};
use crate::dynamics::{Activation, Community, Feature, Network, Transform};
use crate::numerics::stats::mean;
use ndarray::{ArcArray, Ix3};

/// What the user chooses of one network.
pub struct Layout {
    pub inputs: Vec<usize>,
    pub units: usize,
    pub activation: Activation,
}

/// One input along the rows, each row from the next member, so that a state whose mean curve is flat still
/// gets the scale of its uncertainty.
fn across_members(values: &ArcArray<f64, Ix3>, input: usize) -> Vec<f64> {
    let (members, rows, _) = values.dim();
    (0..rows).map(|row| values[(row % members, row, input)]).collect()
}

fn rate_scale(paths: &Paths, state: usize) -> f64 {
    let squares: Vec<f64> = across_members(&paths.slopes, 1 + state).iter().map(|slope| slope * slope).collect();
    mean(&squares).sqrt().max(f64::MIN_POSITIVE.sqrt())
}

/// Linear in density, beside hidden units that see saturating densities.
pub fn partly_linear(layouts: &[Layout], series: &Series, paths: &Paths) -> Community<Network> {
    let network = |(state, layout): (usize, &Layout)| {
        let features = |feature: fn(usize, &Axis, &[f64]) -> Feature| {
            layout
                .inputs
                .iter()
                .map(|&input| feature(input, &series.axes[input], &across_members(&paths.points, input)))
                .collect()
        };
        Network {
            linear: features(Feature::density),
            curved: features(Feature::saturating),
            units: layout.units,
            activation: layout.activation,
            scale: rate_scale(paths, state),
        }
    };
    Community::new(layouts.iter().enumerate().map(network).collect(), series.inputs())
}

/// NODER's shape, with time standardised like the other inputs. If `scaled`, so are the rates, and
/// a prior then means the same in any unit of time.
pub fn single_layer(layouts: &[Layout], series: &Series, paths: &Paths, scaled: bool) -> Community<Network> {
    let network = |(state, layout): (usize, &Layout)| {
        let mut network = Network::plain(&layout.inputs, layout.units, layout.activation);
        for feature in network.curved.iter_mut().filter(|feature| feature.input == 0) {
            *feature = Feature::standardised(0, Transform::Plain, &across_members(&paths.points, 0));
        }
        Network { scale: if scaled { rate_scale(paths, state) } else { 1.0 }, ..network }
    };
    Community::new(layouts.iter().enumerate().map(network).collect(), series.inputs())
}
