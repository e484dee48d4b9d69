//! Measurements whose locations and spreads are formulas in the states.

use super::Family;
use crate::dynamics::formula::{Readout, Slots};
use crate::numerics::random::Stream;

#[derive(Debug, Clone)]
pub struct Observer {
    /// For each measured column.
    pub families: Vec<Family>,
    /// The location and the spread of each column in turn.
    pub readout: Readout,
}

impl Observer {
    /// The location and the spread of a column, at the point that the `slots` were set to.
    pub fn expects(&self, column: usize, slots: &Slots) -> [f64; 2] {
        [0, 1].map(|part| self.readout.value(2 * column + part, slots))
    }

    /// The typical measurement of a column there, and a random one.
    pub fn draw(&self, column: usize, slots: &Slots, stream: &mut Stream) -> [f64; 2] {
        let [location, spread] = self.expects(column, slots);
        self.families[column].draw(location, spread, stream)
    }
}
