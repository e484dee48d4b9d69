//! What a trajectory moves, its *columns*, and the *cells* that the likelihood reads. Each cell is linear in the
//! columns.
//!
//! Cells are in units of the log densities. Those of a species' weights are by *feature*: each density over its central
//! value, each driver, and then what is known in advance, of which the first is the constant.

use super::super::posterior::{Posterior, Unknowns};
use crate::data::{ABSENT_LOG_DENSITY, SHARED_SD};
use crate::dynamics::{Expansion, Term};
use crate::infer::filter::{DIFFUSION, OBSERVATION, PROTOCOL};
use std::ops::Range;

/// Beyond this many weights, each species' are a block of their own in the metric, whose cost is the cube of a block.
const MOST_IN_BLOCK: usize = 300;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Column {
    /// The sum of the coefficients from the first up to the second, which are of one term. One with a required sign has
    /// a column to itself.
    Weight(usize, usize),
    /// Of a driver on a state.
    Loading(usize, usize),
    /// The log of a kind of noise of a state, or of a value of the protocol.
    Noise(usize, usize),
    /// The log of a driver's memory beyond the least.
    Memory(usize),
}

pub struct Columns {
    /// Those of the `blocks` come first, and act on the paths' means. The rest act on their spread.
    pub all: Vec<Column>,
    pub blocks: Vec<Range<usize>>,
    /// By cell: its value where all columns are zero, and the columns in it with their factors.
    origins: Vec<f64>,
    pub parts: Vec<Vec<(usize, f64)>>,
    /// The columns with a required sign, and that sign.
    pub signed: Vec<(usize, f64)>,
    /// The factors of the expansion that give each known feature.
    pub known: Vec<[usize; 2]>,
    pub states: usize,
    pub drivers: usize,
    pub values: usize,
    /// Half a step, at which a driver's values are independent.
    pub least_memory: f64,
    /// By state, on the factor that a sample's reads share; empty without reads.
    read_loadings: Vec<f64>,
}

/// A term of a linear library as a constant and multiples of states' features, unless it is known in advance.
fn in_states(model: &Expansion, term: &Term, states: usize) -> Option<(f64, Vec<(usize, f64)>)> {
    let of_curve = |&(curve, weight): &(usize, f64)| {
        let input = model.curves[curve - 1].0;
        (1..=states).contains(&input).then(|| (input - 1, weight / model.sources[input].scale))
    };
    let place = term.factors[0].checked_sub(1)?;
    match place.checked_sub(model.curves.len()).map(|unit| &model.units[unit]) {
        None => Some((0.0, vec![of_curve(&(1 + place, 1.0))?])),
        Some(unit) => Some((unit.offset, unit.weights.iter().map(of_curve).collect::<Option<_>>()?)),
    }
}

impl Columns {
    pub fn new(posterior: &Posterior, step: f64) -> Self {
        let (model, series, prior) = (&posterior.library.model, posterior.timeline.series, &posterior.prior);
        let (states, drivers, sizes) = (posterior.states(), posterior.unmeasured.count, &series.protocol.sizes);
        let (mut all, mut blocks, mut signed, mut known) = (Vec::new(), Vec::new(), Vec::new(), vec![[0, 0]]);
        for state in 0..states {
            let first = all.len();
            let mut next = prior.span(state).start;
            for own in prior.coefficients[prior.span(state)].chunk_by(|a, b| a.term == b.term && b.sign == 0.0) {
                signed.extend((own[0].sign != 0.0).then_some((all.len(), own[0].sign)));
                all.push(Column::Weight(next, next + own.len()));
                next += own.len();
            }
            all.extend((0..drivers).map(|driver| Column::Loading(driver, state)));
            all.extend(sizes.iter().filter(|size| size.state == state).map(|size| Column::Noise(PROTOCOL, size.value)));
            blocks.push(first..all.len());
        }
        if all.len() <= MOST_IN_BLOCK {
            blocks = std::iter::once(0..all.len()).collect();
        }
        let noise = (0..posterior.columns()).filter_map(|column| posterior.noise_at(column));
        let noise = noise.filter(|&(kind, k)| kind != PROTOCOL || sizes.iter().all(|size| size.value != k));
        all.extend(noise.map(|(kind, k)| Column::Noise(kind, k)));
        all.extend((0..drivers).map(Column::Memory));
        for term in model.terms.iter().filter(|term| in_states(model, term, states).is_none()) {
            known.extend((!known.contains(&term.factors)).then_some(term.factors));
        }
        let (values, least_memory, (origins, parts)) = (series.protocol.values(), 0.5 * step, Default::default());
        let of_reads = posterior.timeline.read_loadings.iter().zip(&series.axes[1..]);
        let read_loadings = of_reads.map(|(loading, axis)| loading * axis.scale).collect();
        let mut columns =
            Self { all, blocks, origins, parts, signed, known, states, drivers, values, least_memory, read_loadings };
        columns.connect(posterior);
        columns
    }

    fn connect(&mut self, posterior: &Posterior) {
        let (model, axes) = (&posterior.library.model, &posterior.timeline.series.axes[1..]);
        let (mut origins, mut parts) = (vec![0.0; 1 + self.spare()], vec![Vec::new(); 1 + self.spare()]);
        for (state, axis) in axes[..self.states].iter().enumerate() {
            let fixed = posterior.observation_sd.map_or(1.0, |sds| sds[state]);
            origins[self.noise(DIFFUSION, state)] = axis.scale.ln();
            origins[self.noise(OBSERVATION, state)] = (axis.scale * fixed).ln();
        }
        for value in (0..self.values).filter(|value| !posterior.protocol.learns(*value)) {
            origins[self.noise(PROTOCOL, value)] = ABSENT_LOG_DENSITY;
        }
        for (place, column) in self.all.iter().enumerate() {
            let mut add = |cell: usize, factor: f64| parts[cell].push((place, factor));
            match *column {
                Column::Weight(first, _) => {
                    let (term, first_known) =
                        (&model.terms[posterior.prior.coefficients[first].term], self.states + self.drivers);
                    let features = match in_states(model, term, self.states) {
                        Some((constant, parts)) => [parts, vec![(first_known, constant)]].concat(),
                        None => (first_known..)
                            .zip(&self.known)
                            .map(|(k, own)| (k, f64::from(*own == term.factors)))
                            .collect(),
                    };
                    for (feature, factor) in features.into_iter().filter(|own| own.1 != 0.0) {
                        add(self.weight(term.state, feature), factor * axes[term.state].scale);
                    }
                }
                Column::Loading(driver, state) => add(self.weight(state, self.states + driver), axes[state].scale),
                Column::Noise(kind, k) => add(self.noise(kind, k), 1.0),
                Column::Memory(driver) => add(self.memory(driver), 1.0),
            }
        }
        (self.origins, self.parts) = (origins, parts);
    }

    /// How many columns the blocks have.
    pub fn blocked(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.end)
    }

    pub fn weight(&self, state: usize, feature: usize) -> usize {
        state * (self.states + self.drivers + self.known.len()) + feature
    }

    #[inline(always)]
    pub fn noise(&self, kind: usize, k: usize) -> usize {
        self.weight(self.states, kind * self.states + k)
    }

    pub fn memory(&self, driver: usize) -> usize {
        self.noise(PROTOCOL, self.values) + driver
    }

    /// The last cell, which is zero. It serves the lanes that have no replicate, or fewer members.
    pub fn spare(&self) -> usize {
        self.memory(self.drivers)
    }

    pub fn cells(&self, position: &[f64]) -> Vec<f64> {
        let cell = |(origin, parts): (&f64, &Vec<(usize, f64)>)| {
            parts.iter().fold(*origin, |sum, (column, factor)| sum + factor * position[*column])
        };
        self.origins.iter().zip(&self.parts).map(cell).collect()
    }

    /// Turns slopes by the cells into those by the columns.
    pub fn pull_back(&self, by_cell: &[f64]) -> Vec<f64> {
        let mut slopes = vec![0.0; self.all.len()];
        for (slope, parts) in by_cell.iter().zip(&self.parts) {
            parts.iter().for_each(|(column, factor)| slopes[*column] += factor * slope);
        }
        slopes
    }

    pub fn position(&self, unknowns: &Unknowns) -> Vec<f64> {
        let value = |column: &Column| match *column {
            Column::Weight(first, end) => unknowns.coefficients[first..end].iter().sum(),
            Column::Loading(driver, state) => unknowns.latents[driver].driver.loadings[state],
            Column::Noise(kind, k) => unknowns.noise.of(kind)[k].ln(),
            Column::Memory(driver) => (unknowns.latents[driver].driver.memory - self.least_memory).ln(),
        };
        self.all.iter().map(value).collect()
    }

    /// The reverse of [`Columns::position`], for the noise and the drivers.
    pub fn place(&self, position: &[f64], unknowns: &mut Unknowns) {
        for (column, &value) in self.all.iter().zip(position) {
            match *column {
                Column::Loading(driver, state) => unknowns.latents[driver].driver.loadings[state] = value,
                Column::Noise(kind, k) => unknowns.noise.of_mut(kind)[k] = value.exp(),
                Column::Memory(driver) => unknowns.latents[driver].driver.memory = self.least_memory + value.exp(),
                Column::Weight(..) => {}
            }
        }
    }
}

/// The cells at one position, with those that are logs turned back.
pub struct Values {
    pub cells: Vec<f64>,
    pub diffusion: Vec<f64>,
    pub observation_sd: Vec<f64>,
    pub protocol: Vec<f64>,
    pub memories: Vec<f64>,
    /// By state, of the error that a node's measurements share.
    pub loadings: Vec<f64>,
}

impl Values {
    pub fn new(columns: &Columns, position: &[f64]) -> Self {
        let cells = columns.cells(position);
        let from_logs = |first: usize, count: usize| cells[first..][..count].iter().map(|log| log.exp());
        let [diffusion, observation_sd] =
            [DIFFUSION, OBSERVATION].map(|kind| from_logs(columns.noise(kind, 0), columns.states).collect());
        let protocol: Vec<f64> = from_logs(columns.noise(PROTOCOL, 0), columns.values).collect();
        let memories = from_logs(columns.memory(0), columns.drivers).map(|own| own + columns.least_memory).collect();
        let loading = |state: usize| columns.read_loadings.get(state).copied().unwrap_or(protocol[SHARED_SD]);
        let loadings = (0..columns.states).map(loading).collect();
        Self { cells, diffusion, observation_sd, protocol, memories, loadings }
    }
}
