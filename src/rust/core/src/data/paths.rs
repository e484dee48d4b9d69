use super::Series;
use ndarray::{s, ArcArray, Array2, Axis, Ix3};

/// Where each member of an ensemble puts the community at each row of a series. They are most of a large fit, so
/// copies share their numbers.
#[derive(Debug, Clone, PartialEq)]
pub struct Paths {
    /// By member, row and input.
    pub points: ArcArray<f64, Ix3>,
    /// The rate of change of each of those.
    pub slopes: ArcArray<f64, Ix3>,
}

impl Paths {
    /// Time and covariates, on which all members agree; the states are left at zero.
    pub fn known_parts(series: &Series, members: usize) -> Self {
        let shape = (members, series.rows(), series.inputs());
        let mut paths = Self { points: ArcArray::zeros(shape), slopes: ArcArray::zeros(shape) };
        for (index, replicate) in series.replicates.iter().enumerate() {
            for (k, row) in series.rows_of(index).enumerate() {
                let (time, before) = (replicate.times[k], replicate.times[k.saturating_sub(1)]);
                let after = *replicate.times.get(k + 1).unwrap_or(&time);
                let sampled = replicate.covariates.iter().map(|covariate| covariate.sampled(time, before, after));
                let covariates = (1 + series.states()..).zip(sampled);
                for (input, (value, slope)) in covariates.chain([(0, (time, 1.0))]) {
                    paths.points.slice_mut(s![.., row, input]).fill(value);
                    paths.slopes.slice_mut(s![.., row, input]).fill(slope);
                }
            }
        }
        paths
    }

    /// From arrays by row and state.
    pub fn set_states(&mut self, member: usize, states: &Array2<f64>, slopes: &Array2<f64>) {
        self.points.slice_mut(s![member, .., 1..=states.ncols()]).assign(states);
        self.slopes.slice_mut(s![member, .., 1..=states.ncols()]).assign(slopes);
    }

    pub fn members(&self) -> usize {
        self.points.dim().0
    }

    /// The members' mean points and slopes, by row and input.
    pub fn mean(&self) -> [Array2<f64>; 2] {
        [&self.points, &self.slopes].map(|values| values.sum_axis(Axis(0)) / self.members() as f64)
    }

    pub fn at_rows(&self, rows: &[usize]) -> Self {
        let [points, slopes] = [&self.points, &self.slopes].map(|values| values.select(Axis(1), rows).into_shared());
        Self { points, slopes }
    }

    pub fn first(&self, members: usize) -> Self {
        let [points, slopes] =
            [&self.points, &self.slopes].map(|values| values.slice(s![..members, .., ..]).to_shared());
        Self { points, slopes }
    }
}
