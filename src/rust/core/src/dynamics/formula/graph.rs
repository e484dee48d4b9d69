//! Expressions that share their common parts, and are simplified as they are built.

use super::operation::Operation::{self, *};
use crate::{Error, Result};
use std::collections::HashMap;

/// A node's place in its graph. Operands always come before their result.
pub type Id = usize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of the number.
    Constant(u64),
    Input(usize),
    /// Unused operands repeat the first.
    Applied(Operation, [Id; 3]),
}

#[derive(Debug, Clone, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    /// For each node, whether it changes along a solution. The rest are computed once.
    pub moving: Vec<bool>,
    known: HashMap<Node, Id>,
    inputs: usize,
}

impl Graph {
    fn intern(&mut self, node: Node, moving: bool) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.moving.push(moving);
            self.nodes.len() - 1
        })
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Node::Constant(value.to_bits()), false)
    }

    pub fn inputs(&mut self, count: usize, moving: bool) -> Vec<Id> {
        self.inputs += count;
        (self.inputs - count..self.inputs).map(|input| self.intern(Node::Input(input), moving)).collect()
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        match self.nodes[id] {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn unary(&mut self, operation: Operation, a: Id) -> Id {
        self.apply(operation, [a, a, a])
    }

    pub fn binary(&mut self, operation: Operation, a: Id, b: Id) -> Id {
        self.apply(operation, [a, b, a])
    }

    /// `a` with a constant as the second operand.
    pub fn with(&mut self, operation: Operation, a: Id, constant: f64) -> Id {
        let constant = self.constant(constant);
        self.binary(operation, a, constant)
    }

    pub fn reciprocal(&mut self, a: Id) -> Id {
        let one = self.constant(1.0);
        self.binary(Divide, one, a)
    }

    pub fn apply(&mut self, operation: Operation, [a, b, c]: [Id; 3]) -> Id {
        let [first, second, third] = [a, b, c].map(|id| self.value(id));
        if let (Some(a), Some(b), Some(c)) = (first, second, third) {
            return self.constant(operation.of(a, b, c));
        }
        match (operation, first, second) {
            (Add, Some(0.0), _) | (Multiply | Gate, Some(1.0), _) | (Multiply | Gate, _, Some(0.0)) => return b,
            (Add | Subtract, _, Some(0.0)) | (Multiply | Gate | Divide | Power, _, Some(1.0)) => return a,
            (Multiply | Gate | Divide, Some(0.0), _) => return a,
            (Subtract, Some(0.0), _) => return self.unary(Negate, b),
            (Choose, Some(condition), _) if !condition.is_nan() => return if condition != 0.0 { b } else { c },
            (Power, _, Some(0.0)) => return self.constant(1.0),
            (Power, _, Some(0.5)) => return self.unary(Sqrt, a),
            (Power, _, Some(power @ (2.0 | 3.0 | 4.0))) => {
                let lower = self.with(Power, a, power - 1.0);
                return self.binary(Multiply, lower, a);
            }
            (Divide, ..) if self.moving[a] && !self.moving[b] => {
                let reciprocal = self.reciprocal(b);
                return self.binary(Multiply, a, reciprocal);
            }
            _ => {}
        }
        match (operation, self.nodes[a], self.nodes[b]) {
            (Negate, Node::Applied(Negate, [inner, ..]), _) | (Log, Node::Applied(Exp, [inner, ..]), _) => inner,
            (Add, _, Node::Applied(Negate, [inner, ..])) => self.binary(Subtract, a, inner),
            (Add, Node::Applied(Negate, [inner, ..]), _) => self.binary(Subtract, b, inner),
            (Add | Multiply, ..) if a > b => self.binary(operation, b, a),
            _ => self.intern(Node::Applied(operation, [a, b, c]), self.moving[a] || self.moving[b] || self.moving[c]),
        }
    }

    /// Reads a formula in postfix notation, where `$k` stands for `variables[k]` and `@k` for `terms[k]`.
    pub fn read(&mut self, postfix: &str, variables: &[Id], terms: &[Id]) -> Result<Id> {
        let malformed = || Error::failed("A formula is damaged. Create the model again.");
        let mut stack: Vec<Id> = Vec::new();
        for word in postfix.split_whitespace() {
            let id = match (word.strip_prefix(['$', '@']), Operation::named(word)) {
                (Some(number), _) => {
                    let known = if word.starts_with('@') { terms } else { variables };
                    *number.parse().ok().and_then(|k: usize| known.get(k)).ok_or_else(malformed)?
                }
                (_, None) if matches!(word, "min" | "max" | ">" | "%%") => {
                    let (b, a) = stack.pop().zip(stack.pop()).ok_or_else(malformed)?;
                    self.compound(word, a, b)
                }
                (_, None) => self.constant(word.parse().map_err(|_| malformed())?),
                (_, Some(operation)) => {
                    let operands = stack.split_off(stack.len().checked_sub(operation.arity()).ok_or_else(malformed)?);
                    self.apply(operation, [0, 1, 2].map(|k| *operands.get(k).unwrap_or(&operands[0])))
                }
            };
            stack.push(id);
        }
        stack.pop().filter(|_| stack.is_empty()).ok_or_else(malformed)
    }

    fn compound(&mut self, word: &str, a: Id, b: Id) -> Id {
        let above = self.binary(Less, b, a);
        match word {
            ">" => above,
            "min" => self.apply(Choose, [above, b, a]),
            "max" => self.apply(Choose, [above, a, b]),
            _ => {
                let ratio = self.binary(Divide, a, b);
                let times = self.unary(Floor, ratio);
                let whole = self.binary(Multiply, times, b);
                self.binary(Subtract, a, whole)
            }
        }
    }

    /// For each node, whether any of the `outputs` needs it.
    pub fn needed_by(&self, outputs: &[Id]) -> Vec<bool> {
        self.needed_beyond(outputs, |_| false)
    }

    /// The same, if the values of some nodes are given.
    pub fn needed_beyond(&self, outputs: &[Id], is_given: impl Fn(Id) -> bool) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        outputs.iter().for_each(|id| needed[*id] = true);
        for id in (0..self.nodes.len()).rev() {
            if let (true, Node::Applied(_, operands)) = (needed[id] && !is_given(id), self.nodes[id]) {
                operands.iter().for_each(|operand| needed[*operand] = true);
            }
        }
        needed
    }

    /// `whole / factor`, with the factor cancelled if every term has it.
    pub fn divide_out(&mut self, whole: Id, factor: Id) -> Id {
        let mut quotients = HashMap::from([(factor, self.constant(1.0))]);
        let needed = self.needed_by(&[whole]);
        for id in (factor + 1..=whole).filter(|id| needed[*id]) {
            let Node::Applied(operation, [a, b, _]) = self.nodes[id] else { continue };
            let quotient = match (operation, quotients.get(&a).copied(), quotients.get(&b).copied()) {
                (Negate, Some(a), _) => self.unary(Negate, a),
                (Add | Subtract, Some(a), Some(b)) => self.binary(operation, a, b),
                (Multiply | Divide, Some(a), _) => self.binary(operation, a, b),
                (Multiply, None, Some(b)) => self.binary(Multiply, a, b),
                _ => continue,
            };
            quotients.insert(id, quotient);
        }
        quotients.get(&whole).copied().unwrap_or_else(|| self.binary(Divide, whole, factor))
    }

    /// The constants that `variable` is compared with.
    pub fn thresholds(&self, variable: Id) -> Vec<f64> {
        let threshold = |node: &Node| match *node {
            Node::Applied(Less, [a, b, _]) if a == variable => self.value(b),
            Node::Applied(Less, [a, b, _]) if b == variable => self.value(a),
            _ => None,
        };
        self.nodes.iter().filter_map(threshold).collect()
    }
}
