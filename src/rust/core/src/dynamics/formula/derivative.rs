//! Symbolic differentiation, from the outputs back to the inputs.

use super::graph::{Graph, Id, Node};
use super::operation::Operation::{self, *};

impl Graph {
    /// The derivatives by each of `inputs` of the sum of `output * weight`, with the weights held fixed.
    pub fn gradient(&mut self, weighted: &[(Id, Id)], inputs: &[Id]) -> Vec<Id> {
        let (zero, count) = (self.constant(0.0), self.nodes.len());
        let mut depends = vec![false; count];
        inputs.iter().for_each(|input| depends[*input] = true);
        for id in 0..count {
            if let Node::Applied(_, operands) = self.nodes[id] {
                depends[id] |= operands.iter().any(|operand| depends[*operand]);
            }
        }
        // A node is gated if it may lie on a branch that is not taken.
        let (mut pulls, mut gated) = (vec![zero; count], vec![false; count]);
        for &(output, weight) in weighted {
            pulls[output] = self.binary(Add, pulls[output], weight);
        }
        for id in (0..count).rev() {
            let Node::Applied(operation, operands) = self.nodes[id] else { continue };
            for (k, &operand) in operands[..operation.arity()].iter().enumerate() {
                if pulls[id] != zero && depends[operand] {
                    let pull = self.pull_on(id, (operation, operands), k, (pulls[id], gated[id]));
                    pulls[operand] = self.binary(Add, pulls[operand], pull);
                    gated[operand] |= gated[id] || operation == Choose;
                }
            }
        }
        inputs.iter().map(|input| pulls[*input]).collect()
    }

    /// What the `pull` on node `id` passes to its operand `k`.
    fn pull_on(&mut self, id: Id, applied: (Operation, [Id; 3]), k: usize, (pull, gated): (Id, bool)) -> Id {
        let ((operation, [a, b, _]), zero) = (applied, self.constant(0.0));
        let times = if gated { Gate } else { Multiply };
        let over = |graph: &mut Self, divisor: Id| {
            let reciprocal = graph.reciprocal(divisor);
            graph.binary(times, pull, reciprocal)
        };
        let slope = match (operation, k) {
            (Add, _) | (Subtract, 0) => return pull,
            (Negate | Subtract, _) => return self.unary(Negate, pull),
            (Sign | Floor | Less | Equal, _) | (Choose, 0) => return zero,
            (Choose, _) => return self.apply(Choose, if k == 1 { [a, pull, zero] } else { [a, zero, pull] }),
            (Log, _) => return over(self, a),
            (Divide, 0) => return over(self, b),
            (Divide, _) => {
                let share = over(self, b);
                let product = self.binary(times, share, id);
                return self.unary(Negate, product);
            }
            (Log1p | Atan | Sqrt, _) => {
                let square = self.binary(Multiply, a, a);
                let divisor = match operation {
                    Sqrt => self.binary(Add, id, id),
                    _ => self.with(Add, if operation == Atan { square } else { a }, 1.0),
                };
                return over(self, divisor);
            }
            (ProductPlus | ProductMinus | MinusProduct | ProductTimes | SumTimes | DifferenceTimes, _) => {
                unreachable!("only tapes fuse operations")
            }
            (Multiply | Gate, _) => [b, a][k],
            (Exp, _) => id,
            (Expm1, _) => self.with(Add, id, 1.0),
            (Abs, _) => self.unary(Sign, a),
            (Sin, _) => self.unary(Cos, a),
            (Cos, _) => {
                let sine = self.unary(Sin, a);
                self.unary(Negate, sine)
            }
            (Tan | Tanh, _) => {
                let (one, square) = (self.constant(1.0), self.binary(Multiply, id, id));
                self.binary(if operation == Tan { Add } else { Subtract }, one, square)
            }
            (Squash, _) => {
                let (one, square) = (self.constant(1.0), self.binary(Multiply, id, id));
                let rest = self.binary(Subtract, one, square);
                let root = self.unary(Sqrt, rest);
                self.binary(Multiply, rest, root)
            }
            (Power, 0) => {
                let lower = self.with(Subtract, b, 1.0);
                let power = self.binary(Power, a, lower);
                self.binary(Gate, b, power)
            }
            (Power, _) => {
                let log = self.unary(Log, a);
                self.binary(Gate, id, log)
            }
        };
        self.binary(times, pull, slope)
    }

    /// For each output in turn, its derivative by each input.
    pub fn jacobian(&mut self, outputs: &[Id], inputs: &[Id]) -> Vec<Id> {
        let one = self.constant(1.0);
        outputs.iter().flat_map(|output| self.gradient(&[(*output, one)], inputs)).collect()
    }
}
