use crate::data::{Axis, Covariate, Handling, Protocol};
use crate::numerics::stats::{mean, usual_gap};
use ndarray::Array2;
use std::ops::Range;

/// One measurement, on the scale of its error: standardised where it is of a state itself.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    /// Its place among the replicate's times.
    pub row: usize,
    pub column: usize,
    /// Its place among the replicate's entries, if there are any.
    pub entry: usize,
    pub value: f64,
    /// For a sample below detection, the limit; `value` then only stands in for it.
    pub limit: Option<f64>,
    /// Where a state's density was counted; `value` then only stands in for that.
    pub count: Option<Count>,
}

/// The expected number is the density times the effort.
#[derive(Debug, Clone, Copy)]
pub struct Count {
    pub number: f64,
    pub effort: f64,
    /// Where these are reads, those of all species in the sample; else zero. The effort is then only a first guess.
    pub depth: f64,
}

#[derive(Debug, Clone)]
pub struct Replicate {
    /// Every sampled time once, rising.
    pub times: Vec<f64>,
    /// For each measured column, its measurements in order of time.
    pub samples: Vec<Vec<Sample>>,
    /// For each state, whether it is absent throughout.
    pub absent: Vec<bool>,
    pub covariates: Vec<Covariate>,
    /// For formulas to read: each row of the user's table as a point, with room for the states. Rows at one time may
    /// differ in a covariate, such as the volume sampled.
    pub entries: Vec<Vec<f64>>,
    pub handling: Handling,
}

impl Replicate {
    /// For each row, whether anything was measured there. Other rows only give covariates.
    pub fn measured(&self) -> Vec<bool> {
        let mut measured = vec![false; self.times.len()];
        self.samples.iter().flatten().for_each(|sample| measured[sample.row] = true);
        measured
    }

    pub fn measured_times(&self) -> Vec<f64> {
        self.times.iter().zip(self.measured()).filter(|(_, measured)| *measured).map(|(time, _)| *time).collect()
    }
}

/// The user's data. The replicates' times, one after another, are its *rows*.
#[derive(Debug, Clone)]
pub struct Series {
    /// For each input of a point: time, states, covariates.
    pub axes: Vec<Axis>,
    pub replicates: Vec<Replicate>,
    /// So many leading columns each measure the state of the same number. Any others are formulas in the states.
    pub direct_columns: usize,
    pub calendar: Calendar,
    pub protocol: Protocol,
}

/// What the user knows of how time acts.
#[derive(Debug, Clone, Copy, Default)]
pub struct Calendar {
    /// The length of a season.
    pub period: Option<f64>,
    /// Whether the states move once in each whole unit of time, by their rates at the start of it.
    pub discrete: bool,
}

impl Series {
    pub fn states(&self) -> usize {
        self.replicates[0].absent.len()
    }

    /// Those of a `column`, in all replicates.
    pub fn counts(&self, column: usize) -> impl Iterator<Item = Count> + '_ {
        self.replicates.iter().filter_map(move |own| own.samples.get(column)).flatten().filter_map(|own| own.count)
    }

    pub fn is_counted(&self, state: usize) -> bool {
        state < self.direct_columns && self.counts(state).next().is_some()
    }

    pub fn inputs(&self) -> usize {
        self.axes.len()
    }

    pub fn rows(&self) -> usize {
        self.replicates.iter().map(|replicate| replicate.times.len()).sum()
    }

    /// The usual time between measurements in a column.
    pub fn spacing(&self) -> f64 {
        let times_in = |replicate: &Replicate| -> Vec<Vec<f64>> {
            replicate
                .samples
                .iter()
                .map(|samples| samples.iter().map(|sample| replicate.times[sample.row]).collect())
                .collect()
        };
        usual_gap(self.replicates.iter().flat_map(times_in).collect::<Vec<_>>().iter().map(Vec::as_slice))
    }

    /// The measurements joined up without any model, by row and input.
    pub fn rough_points(&self) -> Array2<f64> {
        let [mut points, _] = super::Paths::known_parts(self, 1).mean();
        for (index, replicate) in self.replicates.iter().enumerate() {
            let direct = replicate.samples[..self.direct_columns].iter().enumerate();
            for (state, samples) in direct.filter(|(_, samples)| !samples.is_empty()) {
                let at_one_time = |same: &[Sample]| {
                    (replicate.times[same[0].row], mean(&same.iter().map(|own| own.value).collect::<Vec<_>>()))
                };
                let (times, values) = samples.chunk_by(|a, b| a.row == b.row).map(at_one_time).unzip();
                let curve = Covariate::new(times, values);
                self.rows_of(index)
                    .zip(&replicate.times)
                    .for_each(|(row, time)| points[(row, 1 + state)] = curve.at(*time).0);
            }
        }
        points
    }

    /// With so many further states, which no column measures.
    pub fn with_hidden_states(mut self, count: usize) -> Self {
        let states = self.states();
        self.axes.splice(1 + states..1 + states, vec![Axis::PLAIN; count]);
        self.replicates.iter_mut().for_each(|replicate| replicate.absent.resize(states + count, false));
        self
    }

    /// These replicates alone.
    pub fn part(&self, replicates: &[usize]) -> Self {
        let replicates = replicates.iter().map(|k| self.replicates[*k].clone()).collect();
        Self { axes: self.axes.clone(), replicates, protocol: self.protocol.clone(), ..*self }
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
        let samples = |(column, values): (usize, &Vec<f64>)| {
            values
                .iter()
                .enumerate()
                .map(|(row, &value)| Sample { row, column, entry: 0, value, limit: None, count: None })
                .collect()
        };
        let mut axes = vec![Axis { logged, ..Axis::PLAIN }; 1 + columns.len()];
        axes[0] = Axis::PLAIN;
        let replicate = Replicate {
            times: times.to_vec(),
            samples: columns.iter().enumerate().map(samples).collect(),
            absent: vec![false; columns.len()],
            covariates: Vec::new(),
            entries: Vec::new(),
            handling: Handling::default(),
        };
        let (calendar, protocol) = Default::default();
        Self { axes, replicates: vec![replicate], direct_columns: columns.len(), calendar, protocol }
    }
}
