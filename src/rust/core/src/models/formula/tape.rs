//! Part of a graph as a list of operations on numbered slots.

use super::graph::{Graph, Id, Node};
use super::operation::Operation;
use pulp::{Scalar, Simd};

/// The slots hold the graph's inputs in order, the constants, the results that stay the same along
/// a solution, and then those that move.
#[derive(Debug, Clone)]
pub struct Tape {
    inputs: usize,
    constants: Vec<f64>,
    steady: Vec<(Operation, [u32; 3])>,
    moving: Vec<(Operation, [u32; 3])>,
    /// The slot of each output.
    pub outputs: Vec<usize>,
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[Id]) -> Self {
        let rank = |id: &Id| match graph.nodes[*id] {
            Node::Input(_) => 0,
            Node::Constant(_) => 1,
            Node::Applied(..) => 2 + usize::from(graph.moving[*id]),
        };
        let needed = graph.needed_by(outputs);
        let mut order: Vec<Id> = (0..needed.len()).filter(|id| needed[*id] || rank(id) == 0).collect();
        order.sort_by_key(rank);
        let mut slots = vec![0; needed.len()];
        order.iter().enumerate().for_each(|(slot, id)| slots[*id] = slot);
        let outputs = outputs.iter().map(|id| slots[*id]).collect();
        let mut tape = Self { inputs: 0, constants: Vec::new(), steady: Vec::new(), moving: Vec::new(), outputs };
        for id in order {
            match graph.nodes[id] {
                Node::Input(_) => tape.inputs += 1,
                Node::Constant(bits) => tape.constants.push(f64::from_bits(bits)),
                Node::Applied(operation, operands) => {
                    let list = if graph.moving[id] { &mut tape.moving } else { &mut tape.steady };
                    list.push((operation, operands.map(|operand| slots[operand] as u32)));
                }
            }
        }
        tape
    }

    pub fn slots(&self) -> usize {
        self.inputs + self.constants.len() + self.steady.len() + self.moving.len()
    }

    /// Computes what depends only on the steady inputs, which must be in their slots.
    #[inline(always)]
    pub fn prepare<S: Simd, const ROOM: usize>(&self, simd: S, slots: &mut [[f64; ROOM]]) {
        slots[self.inputs..].iter_mut().zip(&self.constants).for_each(|(slot, value)| *slot = [*value; ROOM]);
        perform::<S, ROOM, ROOM>(simd, &self.steady, self.inputs + self.constants.len(), slots);
    }

    /// Computes the rest, in the first `N` lanes.
    #[inline(always)]
    pub fn run<S: Simd, const N: usize, const ROOM: usize>(&self, simd: S, slots: &mut [[f64; ROOM]]) {
        perform::<S, N, ROOM>(simd, &self.moving, self.slots() - self.moving.len(), slots);
    }

    /// Everything at one point, whose inputs come in these parts. Inputs beyond them are not used.
    pub fn at<'a>(&'a self, inputs: &[&[f64]], slots: &'a mut Vec<[f64; 1]>) -> impl Iterator<Item = f64> + 'a {
        if slots.len() < self.slots() {
            slots.resize(self.slots(), [0.0]);
        }
        let mut first = 0;
        for part in inputs {
            slots[first..].iter_mut().zip(*part).for_each(|(slot, value)| *slot = [*value]);
            first += part.len();
        }
        self.prepare(Scalar::new(), slots);
        self.run::<_, 1, 1>(Scalar::new(), slots);
        self.outputs.iter().map(|slot| slots[*slot][0])
    }
}

#[inline(always)]
fn perform<S: Simd, const N: usize, const ROOM: usize>(
    simd: S,
    operations: &[(Operation, [u32; 3])],
    first: usize,
    slots: &mut [[f64; ROOM]],
) {
    for (k, (operation, operands)) in operations.iter().enumerate() {
        let (known, rest) = slots.split_at_mut(first + k);
        operation.of_lanes::<S, N, ROOM>(simd, known, *operands, &mut rest[0]);
    }
}
