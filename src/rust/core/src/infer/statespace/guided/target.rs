//! The log posterior of the columns and the shocks, and its slopes.

use super::super::posterior::{Posterior, Unknowns};
use super::columns::Values;
use super::design::Design;
use super::guide::{factorise, information_times, linearise, Evidence, Guide, Lead, Linear};
use super::prior::Prior;
use super::readings::{log_likelihood, Sensor, Slopes};
use super::usual::Usual;
use super::walk::{backward, forward, Course, Tape, Walk};
use crate::numerics::pack::{Pack, WIDTH};

#[derive(Clone)]
pub struct Point {
    pub position: Vec<f64>,
    pub shocks: Vec<Pack>,
    pub log_density: f64,
    pub by_position: Vec<f64>,
    pub by_shock: Vec<Pack>,
}

/// How much is found at a point. The last finds the slopes too, and the shocks that give the target's noise.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Pass {
    Paths,
    Density,
    Slopes,
    FromNoise,
}

/// Its lists of lists are by bundle.
pub struct Target<'a> {
    pub design: &'a Design<'a>,
    pub prior: Prior<'a>,
    /// Its levels and sizes are the chain's. The rest is scratch.
    pub unknowns: Unknowns,
    /// Of the prior, for the columns of the blocks.
    pub precisions: Vec<f64>,
    steps: Vec<Vec<Linear>>,
    features: Vec<Vec<Pack>>,
    leads: Vec<Vec<Lead>>,
    /// These are of the last point that was visited.
    pub tapes: Vec<Tape>,
    pub noise: Vec<Pack>,
    pub paths: Vec<Pack>,
    log_likelihood: f64,
}

impl<'a> Target<'a> {
    pub fn new(posterior: &'a Posterior, design: &'a Design, unknowns: &Unknowns, usual: &Usual) -> Self {
        let (precisions, steps, features) = Default::default();
        let mut target = Self {
            design,
            prior: Prior { posterior, columns: &design.columns },
            unknowns: unknowns.clone(),
            precisions,
            steps,
            features,
            leads: vec![Vec::new(); design.bundles.len()],
            tapes: design.bundles.iter().map(Tape::new).collect(),
            noise: usual.noise.clone(),
            paths: usual.paths.clone(),
            log_likelihood: f64::NAN,
        };
        target.linearise(usual);
        target
    }

    pub fn linearise(&mut self, usual: &Usual) {
        self.steps = (0..self.design.bundles.len()).map(|index| linearise(self.design, index, usual)).collect();
        self.features.clone_from(&usual.features);
    }

    /// Makes the guide for the noise at the `anchor`, and takes the prior's levels from the `unknowns`.
    pub fn aim(&mut self, anchor: &[f64], unknowns: &Unknowns, usual: &Usual) {
        let values = Values::new(&self.design.columns, anchor);
        let sensor = Sensor::new(self.design, &values, &usual.paths);
        let evidence = Evidence { values: &values, precisions: sensor.precisions(), sensor };
        for ((bundle, steps), leads) in self.design.bundles.iter().zip(&self.steps).zip(&mut self.leads) {
            factorise(bundle, steps, &evidence, leads);
        }
        self.unknowns.clone_from(unknowns);
        self.design.columns.place(anchor, &mut self.unknowns);
        self.precisions = self.prior.precisions(&self.unknowns);
    }

    /// The point with this `position` and `noise`.
    pub fn start(&mut self, position: Vec<f64>, noise: &[Pack]) -> Point {
        self.noise.copy_from_slice(noise);
        let (shocks, by_shock) = (noise.to_vec(), noise.to_vec());
        let mut point = Point { position, shocks, log_density: f64::NAN, by_position: Vec::new(), by_shock };
        self.evaluate(&mut point, Pass::FromNoise);
        point
    }

    /// Gives a point its density and slopes.
    pub fn visit(&mut self, point: &mut Point) {
        self.evaluate(point, Pass::Slopes);
    }

    /// Gives a point its density, and spoils its slopes.
    pub fn weigh(&mut self, point: &mut Point) {
        self.evaluate(point, Pass::Density);
    }

    /// Only finds the noise and the paths at a point, and spoils the rest.
    pub fn follow(&mut self, point: &mut Point) {
        self.evaluate(point, Pass::Paths);
    }

    /// At the last point: about the log likelihood of its columns, with the paths integrated out. That is its mean.
    pub fn log_evidence(&self) -> f64 {
        self.log_likelihood + self.leads.iter().flatten().map(Lead::log_volume).sum::<f64>()
    }

    /// Each bundle is finished while it is in the cache.
    fn evaluate(&mut self, point: &mut Point, pass: Pass) {
        let (design, values) = (self.design, &Values::new(&self.design.columns, &point.position));
        let mut slopes = Slopes { by_path: &mut point.by_shock, by_cell: &mut vec![0.0; values.cells.len()] };
        self.log_likelihood = 0.0;
        for (k, (bundle, tape)) in design.bundles.iter().zip(&mut self.tapes).enumerate() {
            let guide = Guide { bundle, leads: &self.leads[k], features: &self.features[k] };
            let walk = Walk { design, guide, steps: &self.steps[k], values };
            let mut course = Course { shocks: &mut point.shocks, noise: &mut self.noise, paths: &mut self.paths };
            self.log_likelihood += forward(walk, pass != Pass::FromNoise, &mut course, tape);
            if pass >= Pass::Density {
                slopes.by_path[bundle.span.clone()].fill(Pack::ZERO);
                self.log_likelihood += log_likelihood(&Sensor::new(design, values, &self.paths), k, &mut slopes);
            }
            if pass >= Pass::Slopes {
                backward(walk, &self.noise, tape, &mut slopes);
            }
        }
        point.by_position = design.columns.pull_back(slopes.by_cell);
        design.columns.place(&point.position, &mut self.unknowns);
        let at = (&point.position[..], &self.unknowns);
        point.log_density = self.log_likelihood + self.prior.log_density(at, &self.precisions, &mut point.by_position);
    }

    /// As [`Usual::information`], about these `features`.
    pub fn information(&self, features: &[Vec<Pack>]) -> Vec<Vec<f64>> {
        let columns = &self.design.columns;
        let mut found: Vec<Vec<f64>> = columns.blocks.iter().map(|block| vec![0.0; block.len().pow(2)]).collect();
        let mut add = |[first, second]: [usize; 2], value: f64| {
            for &(i, factor) in &columns.parts[first] {
                let index = columns.blocks.partition_point(|block| block.end <= i);
                let block = &columns.blocks[index];
                for (j, other) in columns.parts[second].iter().filter(|own| block.contains(&own.0)) {
                    found[index][(i - block.start) * block.len() + j - block.start] += factor * other * value;
                }
            }
        };
        for ((bundle, leads), features) in self.design.bundles.iter().zip(&self.leads).zip(features) {
            let mut weights = vec![Pack::ZERO; bundle.cells.len()];
            for (k, first) in bundle.cells.iter().enumerate() {
                weights[k] = Pack::ONE;
                for (second, own) in
                    bundle.cells.iter().zip(information_times(Guide { bundle, leads, features }, &weights))
                {
                    (0..WIDTH).for_each(|lane| add([first[lane], second[lane]], own.0[lane]));
                }
                weights[k] = Pack::ZERO;
            }
        }
        found
    }
}
