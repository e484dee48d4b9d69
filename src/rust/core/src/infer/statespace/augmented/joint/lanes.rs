//! The nodes dealt out to the lanes of a pack, so that a recurrence through time runs on all of them at once.
//!
//! Each lane has a run of nodes. It is cut into *stretches*, whose last nodes are held, which makes them independent.

use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::random::Stream;
use std::array::from_fn;
use std::ops::Range;

/// A longer stretch is seldom accepted whole, and a shorter one leaves more held nodes to pin the unknowns.
const LONGEST_STRETCH: usize = 48;

/// By place in the lanes.
pub type Dealt = Vec<Pack>;

pub struct Lanes {
    /// By place. They run on from the last to the first, through a few that the grid does not have.
    pub nodes: Vec<[usize; WIDTH]>,
    stretch: usize,
}

impl Lanes {
    /// Cut at random. Every node at a place has the parity of that place.
    pub fn new(size: usize, stream: &mut Stream) -> Self {
        let all = size.next_multiple_of(2 * WIDTH);
        let (places, first) = (all / WIDTH, 2 * stream.below(all / 2));
        let nodes = (0..places).map(|place| from_fn(|lane| (first + lane * places + place) % all)).collect();
        Self { nodes, stretch: places.div_ceil(places.div_ceil(LONGEST_STRETCH)) }
    }

    pub fn places(&self) -> usize {
        self.nodes.len()
    }

    pub fn stretches(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        (0..self.places()).step_by(self.stretch).map(|first| first..self.places().min(first + self.stretch))
    }

    pub fn is_held(&self, place: usize) -> bool {
        (place + 1).is_multiple_of(self.stretch) || place + 1 == self.places()
    }

    /// Zero beyond the `column`.
    pub fn deal(&self, column: &[f64]) -> Dealt {
        self.nodes.iter().map(|nodes| Pack(nodes.map(|node| column.get(node).copied().unwrap_or(0.0)))).collect()
    }

    /// Calls `visit` with the place, the lane and the node of each of the first `size` nodes.
    #[inline(always)]
    pub fn each(&self, size: usize, mut visit: impl FnMut(usize, usize, usize)) {
        for (place, nodes) in self.nodes.iter().enumerate() {
            (0..WIDTH).filter(|lane| nodes[*lane] < size).for_each(|lane| visit(place, lane, nodes[lane]));
        }
    }
}
