use crate::data::Series;
use crate::dynamics::{Driver, Evaluation, Model, Wanted};
use crate::infer::{Influences, Members};
use ndarray::{ArrayBase, Data, Ix3};

/// A fit, whatever its model and estimator.
pub struct Ensemble {
    pub model: Box<dyn Model>,
    pub series: Series,
    pub members: Members,
}

/// One line of a three-way array in standard layout.
fn line(array: &ArrayBase<impl Data<Elem = f64>, Ix3>, first: usize, second: usize) -> &[f64] {
    let (_, lines, length) = array.dim();
    &array.as_slice().expect("arrays are built in standard layout")[(first * lines + second) * length..][..length]
}

impl Ensemble {
    pub fn members(&self) -> usize {
        self.members.count()
    }

    pub fn parameters(&self, replicate: usize, member: usize) -> &[f64] {
        line(&self.members.weights, replicate.min(self.members.weights.dim().0 - 1), member)
    }

    /// The diffusion and the observation sd of each state.
    pub fn noise(&self, replicate: usize, member: usize) -> [&[f64]; 2] {
        [&self.members.diffusion, &self.members.observation_sd]
            .map(|noise| line(noise, replicate.min(noise.dim().0 - 1), member))
    }

    /// The usual time between samples, or one generation.
    pub fn sampling_interval(&self) -> f64 {
        if self.series.calendar.discrete {
            1.0
        } else {
            self.series.spacing()
        }
    }

    pub fn influences(&self, replicate: usize, member: usize) -> Option<Influences> {
        self.members.surroundings.as_ref().map(|own| own.of(replicate, member))
    }

    /// The drivers that the species feed and that act back on them, each with its place.
    pub fn delays(&self, replicate: usize, member: usize) -> Vec<(usize, Driver)> {
        let drivers = self.influences(replicate, member).map_or(Vec::new(), |own| own.drivers);
        let (diffusion, discrete) = (self.noise(replicate, member)[0], self.series.calendar.discrete);
        let is_delay = |own: &Driver| own.is_fed() && own.matters(diffusion, self.sampling_interval(), discrete);
        drivers.into_iter().enumerate().filter(|own| is_delay(&own.1)).collect()
    }

    /// In a whole fit: where each unmeasured driver would come to rest, were the other `states` held.
    pub fn resting_drivers(&self, (replicate, member): (usize, usize), states: &[f64]) -> Vec<f64> {
        let (mut point, mut out) = (vec![0.0; self.model.inputs()], Evaluation::new(self.model.as_ref()));
        point[1..=states.len()].copy_from_slice(states);
        self.model.evaluate(&point, self.parameters(replicate, member), Wanted::Jacobian, &mut out);
        (states.len()..self.model.states()).map(|k| -out.rates[k] / out.by_input[k][1 + k]).collect()
    }

    pub fn point(&self, member: usize, row: usize) -> &[f64] {
        line(&self.members.paths.points, member.min(self.members.paths.members() - 1), row)
    }

    pub fn slopes(&self, member: usize, row: usize) -> &[f64] {
        line(&self.members.paths.slopes, member.min(self.members.paths.members() - 1), row)
    }

    /// The replicate of each row.
    pub fn replicate_of_rows(&self) -> Vec<usize> {
        let replicates = self.series.replicates.iter().enumerate();
        replicates.flat_map(|(index, replicate)| std::iter::repeat_n(index, replicate.times.len())).collect()
    }

    /// One member's model at its own states.
    pub fn evaluate(&self, (replicate, row): (usize, usize), member: usize, wanted: Wanted, out: &mut Evaluation) {
        self.model.evaluate(self.point(member, row), self.parameters(replicate, member), wanted, out);
    }
}
