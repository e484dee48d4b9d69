//! Rates at a pack of points at once, and their derivatives, as the filter needs them.

use super::{Evaluation, Model};
use crate::numerics::pack::Pack;
use pulp::Simd;

/// [`Packed`] makes one of any model. [`super::Field`] is one that skips the many terms without a weight.
pub trait PackedModel {
    /// What an evaluation leaves for the pass back.
    type Stage: Clone;
    /// Whether that is so small that a whole pass can keep it, which saves solving each step again.
    const KEEPS_STAGES: bool = false;

    fn blank_stage(&self) -> Self::Stage;

    /// Takes new parameters. The states that are `absent` have no rate. With `all`, derivatives are wanted even by
    /// parameters that are zero.
    fn select(&mut self, parameters: &[f64], absent: &[bool], all: bool);

    /// The parameters that [`PackedModel::pull_back`] gives derivatives by, in its order.
    fn selected(&self) -> impl ExactSizeIterator<Item = usize>;

    /// Writes the rates at `point`; and if `TAPED`, all of the stage.
    fn evaluate<S: Simd, const TAPED: bool>(
        &mut self,
        simd: S,
        point: &[Pack],
        stage: &mut Self::Stage,
        rates: &mut [Pack],
    );

    /// From derivatives by the rates, writes those by the states of the point and adds to those by the parameters.
    fn pull_back<S: Simd>(
        &mut self,
        simd: S,
        stage: &Self::Stage,
        by_rate: &[Pack],
        by_point: &mut [Pack],
        by_parameter: &mut [Pack],
    );
}

pub struct Packed<'a> {
    model: &'a dyn Model,
    parameters: Vec<f64>,
    absent: Vec<bool>,
    by_rate: Vec<Pack>,
    work: Evaluation,
}

impl<'a> Packed<'a> {
    pub fn new(model: &'a dyn Model) -> Self {
        let (parameters, absent, by_rate) = Default::default();
        Self { model, parameters, absent, by_rate, work: Evaluation::new(model) }
    }
}

fn silence(packs: &mut [Pack], absent: &[bool]) {
    packs.iter_mut().zip(absent).filter(|(_, absent)| **absent).for_each(|(pack, _)| *pack = Pack::ZERO);
}

impl PackedModel for Packed<'_> {
    type Stage = Vec<Pack>;
    const KEEPS_STAGES: bool = true;

    fn blank_stage(&self) -> Vec<Pack> {
        Vec::new()
    }

    fn select(&mut self, parameters: &[f64], absent: &[bool], _: bool) {
        parameters[..self.model.parameters()].clone_into(&mut self.parameters);
        absent.clone_into(&mut self.absent);
        self.model.prepare_packs(&self.parameters, &mut self.work);
    }

    fn selected(&self) -> impl ExactSizeIterator<Item = usize> {
        0..self.parameters.len()
    }

    #[inline(always)]
    fn evaluate<S: Simd, const TAPED: bool>(
        &mut self,
        _: S,
        point: &[Pack],
        stage: &mut Vec<Pack>,
        rates: &mut [Pack],
    ) {
        self.model.evaluate_pack(point, &self.parameters, &mut self.work, TAPED.then_some(stage), rates);
        silence(rates, &self.absent);
    }

    #[inline(always)]
    fn pull_back<S: Simd>(
        &mut self,
        _: S,
        stage: &Vec<Pack>,
        by_rate: &[Pack],
        by_point: &mut [Pack],
        by_parameter: &mut [Pack],
    ) {
        by_rate.clone_into(&mut self.by_rate);
        silence(&mut self.by_rate, &self.absent);
        let by_state = &mut by_point[1..=by_rate.len()];
        self.model.pull_back_pack(stage, &self.parameters, &mut self.work, &self.by_rate, (by_state, by_parameter));
    }
}
