use crate::models::{Axis, Driver};
use crate::numerics::stats::quantile;
use std::ops::Range;

/// One standardised measurement.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    /// Its place among the replicate's times.
    pub row: usize,
    pub value: f64,
}

#[derive(Debug, Clone)]
pub struct Replicate {
    /// Every sampled time once, rising.
    pub times: Vec<f64>,
    /// For each state, its measurements in order of time.
    pub samples: Vec<Vec<Sample>>,
    /// For each state, whether it was never detected here.
    pub absent: Vec<bool>,
    pub drivers: Vec<Driver>,
}

/// The user's data. The replicates' times, one after another, are its *rows*.
#[derive(Debug, Clone)]
pub struct Series {
    /// For each input of a point: time, states, covariates.
    pub axes: Vec<Axis>,
    pub replicates: Vec<Replicate>,
}

impl Series {
    pub fn states(&self) -> usize {
        self.replicates[0].samples.len()
    }

    pub fn inputs(&self) -> usize {
        self.axes.len()
    }

    pub fn rows(&self) -> usize {
        self.replicates.iter().map(|replicate| replicate.times.len()).sum()
    }

    /// The median time between rows.
    pub fn spacing(&self) -> f64 {
        let gaps =
            self.replicates.iter().flat_map(|replicate| replicate.times.windows(2).map(|pair| pair[1] - pair[0]));
        quantile(&mut gaps.collect::<Vec<f64>>(), 0.5)
    }

    /// These replicates alone.
    pub fn part(&self, replicates: &[usize]) -> Self {
        Self { axes: self.axes.clone(), replicates: replicates.iter().map(|k| self.replicates[*k].clone()).collect() }
    }

    pub fn rows_of(&self, replicate: usize) -> Range<usize> {
        let start = self.replicates[..replicate].iter().map(|earlier| earlier.times.len()).sum();
        start..start + self.replicates[replicate].times.len()
    }
}

#[cfg(test)]
impl Series {
    /// One replicate with every state measured at every time, and standardisation left undone.
    pub fn of_columns(times: &[f64], columns: &[Vec<f64>], logged: bool) -> Self {
        let samples =
            |column: &Vec<f64>| column.iter().enumerate().map(|(row, &value)| Sample { row, value }).collect();
        let mut axes = vec![Axis { logged, ..Axis::PLAIN }; 1 + columns.len()];
        axes[0] = Axis::PLAIN;
        let replicate = Replicate {
            times: times.to_vec(),
            samples: columns.iter().map(samples).collect(),
            absent: vec![false; columns.len()],
            drivers: Vec::new(),
        };
        Self { axes, replicates: vec![replicate] }
    }
}
