//! Networks of NODER's shape with their weights laid out for vectors, for solvers, which ask for
//! the rates one point after another and so wait on the latency of each.

use super::{Activation, Equation, Network};
use crate::numerics::simd::kernel;

/// Units are padded to a multiple of this: three vectors of any width divide it.
const LANES: usize = 12;

pub struct Packed {
    /// For each network: its activation, its bias and its count of padded units.
    heads: Vec<(Activation, f64, usize)>,
    /// For each `LANES` units: output weights, offsets, then the weights of each input of a point.
    blocks: Vec<f64>,
}

impl Packed {
    pub fn new(networks: &[Network], mut parameters: &[f64], inputs: usize) -> Option<Self> {
        let mut packed = Self { heads: Vec::new(), blocks: Vec::new() };
        for network in networks {
            let plain = network.plain_parameters(parameters.split_off(..network.parameters())?)?;
            let (first, padded) = (packed.blocks.len(), network.units.next_multiple_of(LANES));
            packed.heads.push((network.activation, plain[0], padded));
            packed.blocks.resize(first + padded * (2 + inputs), 0.0);
            let lines = [0, 1].into_iter().chain(network.curved.iter().map(|feature| 2 + feature.input));
            for (k, line) in lines.enumerate() {
                for unit in 0..network.units {
                    let place = (unit / LANES * (2 + inputs) + line) * LANES + unit % LANES;
                    packed.blocks[first + place] += plain[1 + k * network.units + unit];
                }
            }
        }
        Some(packed)
    }

    pub fn rates(&self, point: &[f64], out: &mut [f64]) {
        rates(self, point, out);
    }
}

kernel! {
    fn rates<'a>(simd, packed: &'a Packed, point: &'a [f64], out: &'a mut [f64]) -> () {
        let (vectors, mut blocks) = (LANES / S::F64_LANES, S::as_simd_f64s(&packed.blocks).0);
        for (rate, &(activation, bias, units)) in out.iter_mut().zip(&packed.heads) {
            let mut sums = simd.splat_f64s(0.0);
            for _ in 0..units / LANES {
                let block;
                (block, blocks) = blocks.split_at((2 + point.len()) * vectors);
                for first in (0..vectors).step_by(3) {
                    let mut arguments = [block[vectors + first], block[vectors + first + 1], block[vectors + first + 2]];
                    for (weights, value) in block[2 * vectors..].chunks_exact(vectors).zip(point) {
                        for k in 0..3 {
                            arguments[k] = simd.mul_add_e_f64s(weights[first + k], simd.splat_f64s(*value), arguments[k]);
                        }
                    }
                    let [responses, _] = activation.lanes(simd, arguments);
                    for k in 0..3 {
                        sums = simd.mul_add_e_f64s(block[first + k], responses[k], sums);
                    }
                }
            }
            *rate = bias + simd.reduce_sum_f64s(sums);
        }
    }
}
