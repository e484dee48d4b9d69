//! Part of a graph as a list of operations on numbered slots.

use super::graph::{Graph, Id, Node};
use super::operation::Operation;
use pulp::{Scalar, Simd};

/// The slots hold the graph's inputs in order, any given results, the constants, the results that stay the same along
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
        Self::resuming(graph, outputs, &[]).0
    }

    /// A tape that does not compute the `given` nodes, and the slots in which it expects them.
    pub fn resuming(graph: &Graph, outputs: &[Id], given: &[Id]) -> (Self, Vec<usize>) {
        let mut is_given = vec![false; graph.nodes.len()];
        given.iter().for_each(|id| is_given[*id] = true);
        let rank = |id: &Id| match graph.nodes[*id] {
            Node::Input(_) => 0,
            _ if is_given[*id] => 1,
            Node::Constant(_) => 2,
            Node::Applied(..) => 3 + usize::from(graph.moving[*id]),
        };
        let mut needed = graph.needed_beyond(outputs, |id| is_given[id]);
        let nodes = fuse(graph, outputs, &mut needed, |id| rank(&id) == 4);
        let mut order: Vec<Id> = (0..needed.len()).filter(|id| needed[*id] || rank(id) < 2).collect();
        order.sort_by_key(rank);
        let mut slots = vec![0; needed.len()];
        order.iter().enumerate().for_each(|(slot, id)| slots[*id] = slot);
        let outputs = outputs.iter().map(|id| slots[*id]).collect();
        let mut tape = Self { inputs: 0, constants: Vec::new(), steady: Vec::new(), moving: Vec::new(), outputs };
        for id in order {
            match nodes[id] {
                Node::Constant(bits) => tape.constants.push(f64::from_bits(bits)),
                Node::Applied(operation, operands) if !is_given[id] => {
                    let list = if graph.moving[id] { &mut tape.moving } else { &mut tape.steady };
                    list.push((operation, operands.map(|operand| slots[operand] as u32)));
                }
                _ => tape.inputs += 1,
            }
        }
        (tape, given.iter().map(|id| slots[*id]).collect())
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

/// The nodes, with each result that has one use folded into that use where it can be. That spares a store and a
/// load, and changes no digit. Folded nodes are no longer `needed`.
fn fuse(graph: &Graph, outputs: &[Id], needed: &mut [bool], is_computed: impl Fn(Id) -> bool) -> Vec<Node> {
    let (mut nodes, mut uses) = (graph.nodes.clone(), vec![0; needed.len()]);
    let computed: Vec<Id> = (0..needed.len()).filter(|id| needed[*id] && is_computed(*id)).collect();
    outputs.iter().for_each(|id| uses[*id] += 1);
    for id in &computed {
        let Node::Applied(operation, operands) = nodes[*id] else { continue };
        operands[..operation.arity()].iter().for_each(|operand| uses[*operand] += 1);
    }
    for id in computed {
        let Node::Applied(outer, operands) = nodes[id] else { continue };
        for k in (0..2).filter(|k| uses[operands[*k]] == 1 && is_computed(operands[*k])) {
            let Node::Applied(inner, [a, b, _]) = nodes[operands[k]] else { continue };
            if let Some(both) = outer.fused(inner, k) {
                (nodes[id], needed[operands[k]]) = (Node::Applied(both, [a, b, operands[1 - k]]), false);
                break;
            }
        }
    }
    nodes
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
