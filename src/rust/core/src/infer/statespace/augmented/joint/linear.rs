//! The model made linear about the usual paths, as squares for [`super::factor`]. Its variables are the distances
//! from those paths.

use super::super::super::posterior::{Posterior, Unknowns};
use super::super::equations::residuals_of;
use super::super::grid::Grid;
use super::super::sensor::Sensor;
use super::super::terms::{cue_along, side, Terms};
use super::super::totals::Totals;
use super::super::Chain;
use super::factor::{dot, Squares};
use super::lanes::{Dealt, Lanes};
use crate::dynamics::Driver;
use crate::infer::filter::{Noise, START_SD};
use crate::numerics::matrix::add_scaled;
use crate::numerics::pack::Pack;
use crate::numerics::pooled::Column;
use crate::numerics::simd::kernel;
use std::cell::RefCell;

/// What some of a state's terms add to each step, and the slopes of that by each state. Those that are zero are empty.
#[derive(Clone)]
pub struct Line {
    pub drift: Dealt,
    slopes: Vec<Dealt>,
}

/// The part of a state's steps that no unknown changes.
struct Steps {
    changes: Dealt,
    lengths: Dealt,
    per_root_length: Dealt,
    /// At the start of a stretch and at an event: one over the sd there, the distance from the mean there in sds, and
    /// the slope of that by the node before.
    starts: [Dealt; 3],
}

pub struct Reference<'a> {
    pub posterior: &'a Posterior<'a>,
    pub grid: &'a Grid,
    pub lanes: Lanes,
    /// Those that are on.
    pub drivers: Vec<usize>,
    /// For each of a node's variables, its values by node, and whether they are free by place and then variable.
    pub origins: Vec<Column>,
    pub free: Dealt,
    /// At the usual paths.
    terms: RefCell<Terms<'a>>,
    steps: Vec<Steps>,
    /// By state, what its readings usually measure, by node, and which of them are outliers.
    measured: Vec<(Column, Vec<bool>)>,
    /// By driver: its values in the step that ends at each node, and in the steps of that node and of the one before.
    courses: Vec<[Dealt; 3]>,
    /// Of the drivers' steps: the gaps, and by state the cue and its slope by the node before.
    gaps: Dealt,
    cues: Vec<[Dealt; 2]>,
}

impl Line {
    pub fn add(&mut self, factor: f64, other: &Self) {
        let pairs = self.slopes.iter_mut().zip(&other.slopes).chain([(&mut self.drift, &other.drift)]);
        for (own, other) in pairs.filter(|pair| !pair.1.is_empty()) {
            own.resize(other.len(), Pack::ZERO);
            add_multiple(own, factor, other);
        }
    }

    pub fn dot(&self, other: &Self) -> f64 {
        let pairs = self.slopes.iter().zip(&other.slopes).chain([(&self.drift, &other.drift)]);
        pairs.filter(|pair| !pair.1.is_empty()).map(|(own, other)| dot(own, other)).sum()
    }

    pub fn scale(&mut self, factor: f64) {
        self.slopes.iter_mut().flatten().chain(&mut self.drift).for_each(|own| *own = *own * factor);
    }
}

kernel! {
    fn add_multiple<'a>(simd, sums: &'a mut [Pack], factor: f64, values: &'a [Pack]) -> () {
        sums.iter_mut().zip(values).for_each(|(sum, own)| sum.add_product(simd, own, &Pack::splat(factor)));
    }
}

impl<'a> Reference<'a> {
    /// The usual paths are made to pass through the chain's own at the nodes that are held.
    pub fn new(posterior: &'a Posterior, grid: &'a Grid, lanes: Lanes, chain: &Chain) -> Self {
        let (latents, lead) = (&chain.unknowns.latents, usize::from(grid.discrete));
        let drivers: Vec<usize> = (0..latents.len()).filter(|index| latents[*index].is_on()).collect();
        let width = 1 + posterior.states() + drivers.len();
        let (mut origins, mut free) = (vec![Column::zeros(grid.size)], vec![Pack::ZERO; width * lanes.places()]);
        let mut is_row = vec![false; grid.size];
        grid.rows.iter().for_each(|node| is_row[*node] = !chain.shared.is_empty());
        lanes.each(grid.size, |place, lane, node| free[place * width].0[lane] = f64::from(is_row[node]));
        for (state, (course, track)) in chain.courses.iter().zip(&grid.tracks).enumerate() {
            let mut path = Column::of(&course.path);
            lanes.each(grid.size, |place, lane, node| {
                if track.free[node] && !lanes.is_held(place) {
                    (path[node], free[place * width + 1 + state].0[lane]) = (course.usual_path[node], 1.0);
                }
            });
            origins.push(path);
        }
        for &index in &drivers {
            lanes.each(grid.size - lead, |place, lane, node| {
                let is_free = !lanes.is_held(place) && (lead == 0 || grid.gaps[node + lead].is_finite());
                free[place * width + origins.len()].0[lane] = f64::from(is_free);
            });
            origins.push(Column::of(&chain.drivers[index][lead..]));
        }

        let steps = |state: usize| {
            let (track, path) = (&grid.tracks[state], &origins[1 + state]);
            let mut starts = [(); 3].map(|()| Column::zeros(grid.size));
            for &node in &track.starts {
                (starts[0][node], starts[1][node]) = (START_SD.recip(), (path[node] - track.rough[node]) / START_SD);
            }
            for tie in track.ties(&chain.unknowns.noise.protocol, path) {
                let cells = [1.0, tie.residual, -tie.slope].map(|own| own * tie.precision.sqrt());
                starts.iter_mut().zip(cells).for_each(|(column, cell)| column[tie.node] = cell);
            }
            let lengths = lanes.deal(&track.lengths);
            Steps {
                changes: lanes.deal(&residuals_of(grid, state, path, 0.0, path)),
                per_root_length: lanes.deal(&track.per_length).iter().map(|own| own.map(f64::sqrt)).collect(),
                lengths,
                starts: starts.map(|own| lanes.deal(&own)),
            }
        };
        let course = |index: &usize| {
            let values = &chain.drivers[*index];
            let before: Column = [0.0].iter().chain(values).copied().skip(lead).take(grid.size - lead).collect();
            [lanes.deal(values), lanes.deal(&values[lead..]), lanes.deal(&before)]
        };
        let cue = |state: usize| {
            let [values, slopes] =
                cue_along(&grid.sources[1 + state], posterior.library.cues[state], &origins[1 + state]);
            let nodes = || grid.cue_nodes[lead..].iter().enumerate();
            let values: Column = nodes().map(|(_, seen)| values[*seen]).collect();
            let slopes: Column = nodes().map(|(node, seen)| f64::from(seen + 1 == node) * slopes[*seen]).collect();
            [lanes.deal(&values), lanes.deal(&slopes)]
        };
        let endless = |gaps: &Pack| gaps.map(|gap| if gap > 0.0 { gap } else { f64::INFINITY });
        Self {
            terms: RefCell::new(Terms::new(&posterior.library.model, grid, &origins[1..=posterior.states()])),
            steps: (0..posterior.states()).map(steps).collect(),
            measured: chain.courses.iter().map(|own| (Column::of(&own.usual_location), own.outliers.clone())).collect(),
            courses: drivers.iter().map(course).collect(),
            gaps: lanes.deal(&grid.gaps[lead..]).iter().map(endless).collect(),
            cues: (0..posterior.states()).filter(|_| !drivers.is_empty()).map(cue).collect(),
            posterior,
            grid,
            lanes,
            drivers,
            origins,
            free,
        }
    }

    /// How many variables a node has.
    pub fn width(&self) -> usize {
        self.origins.len()
    }

    /// A node has the drivers of the generation that it starts, or else those of the step that it ends.
    pub fn lead(&self, variable: usize) -> usize {
        usize::from(self.grid.discrete && variable > self.steps.len())
    }

    /// In the window, of a `variable` at the end of a step. Its place at the start is its own number.
    fn at_end(&self, variable: usize) -> usize {
        self.width() - 1 + variable
    }

    /// Of some `coefficients` of a state.
    pub fn line(&self, state: usize, coefficients: &[(usize, f64)]) -> Line {
        let (grid, prior, mut rates) = (self.grid, &self.posterior.prior, Column::zeros(self.grid.size));
        let mut values = coefficients.iter().map(|own| own.1);
        let slopes = self.terms.borrow_mut().slopes(prior, coefficients.iter().copied(), |k, by, column| {
            if let Some(value) = by.is_none().then(|| values.next()).flatten() {
                let span = grid.steps_of(prior.coefficients[k].replicate);
                add_scaled(&mut rates[span.clone()], value, &column[span]);
            }
        });
        let over_steps = |mut rates: Column| {
            rates.iter_mut().zip(&grid.tracks[state].lengths).for_each(|(own, length)| *own *= length);
            self.lanes.deal(&rates)
        };
        Line {
            drift: over_steps(rates),
            slopes: slopes.into_iter().map(|own| own.map_or(Vec::new(), over_steps)).collect(),
        }
    }

    /// The other states that a state's `line` depends on; and the drivers that push it, by rank, with their loadings.
    fn parts(&self, state: usize, line: &Line, unknowns: &Unknowns) -> (Vec<usize>, Vec<(usize, f64)>) {
        let others = (0..self.steps.len()).filter(|k| *k != state && !line.slopes[*k].is_empty());
        let loadings = self.drivers.iter().map(|index| unknowns.latents[*index].driver.loadings[state]);
        (others.collect(), loadings.enumerate().filter(|own| own.1 != 0.0).collect())
    }

    /// Of a state's readings, about their usual locations.
    pub fn readings(&self, state: usize, noise: &Noise) -> Squares {
        let (grid, (locations, outliers)) = (self.grid, &self.measured[state]);
        let sensor = Sensor::new(grid, state, noise, &[], outliers, 0.0);
        let [mut scores, mut precisions] = [(); 2].map(|()| Column::zeros(grid.size));
        sensor.each_slope(locations, |node, score, precision| {
            scores[node] += score;
            precisions[node] += precision;
        });
        for &node in &grid.rows {
            if precisions[node] > 0.0 {
                let (root, gap) = (precisions[node].sqrt(), self.origins[1 + state][node] - locations[node]);
                (precisions[node], scores[node]) = (root, root * gap - scores[node] / root);
            }
        }
        let (loading, variables) =
            (noise.shared_error.get(state).copied().unwrap_or(0.0), [0, 1 + state, self.at_end(self.width())]);
        let cells = self.lanes.deal(&precisions).into_iter().zip(self.lanes.deal(&scores));
        let cells = cells.flat_map(|(root, residual)| [root * loading, root, residual]).collect();
        Squares { variables: [variables.into(), variables.into()], cells, of_one_node: true }
    }

    /// Of the totals, if there are any. Those at one node have the same slopes, so they count as their mean.
    pub fn totals(&self, noise: &Noise) -> Option<Squares> {
        let (grid, read) = (self.grid, &self.posterior.timeline.series.protocol.read);
        (!grid.totals.is_empty()).then_some(())?;
        let totals = Totals::new(self.posterior, grid, &noise.protocol, |state| &self.origins[1 + state]);
        let mut counts = Column::zeros(grid.size);
        grid.totals.iter().for_each(|(node, _)| counts[*node] += 1.0);
        let deal = |values: &mut dyn Iterator<Item = f64>| {
            let mut sums = Column::zeros(grid.size);
            grid.totals
                .iter()
                .zip(values)
                .for_each(|((node, _), own)| sums[*node] += own * (totals.precision / counts[*node]).sqrt());
            self.lanes.deal(&sums)
        };
        let slopes =
            read.iter().map(|state| deal(&mut totals.slopes(&grid.tracks[*state].axis, &self.origins[1 + state])));
        let columns: Vec<Dealt> = slopes.chain([deal(&mut totals.errors().map(|own| -own.1))]).collect();
        let cells = (0..self.lanes.places()).flat_map(|place| columns.iter().map(move |own| own[place])).collect();
        let variables: Vec<usize> = read.iter().map(|state| 1 + state).chain([self.at_end(self.width())]).collect();
        Some(Squares { variables: [variables.clone(), variables], cells, of_one_node: true })
    }
}

kernel! {
    /// Of a state's steps, whose drift is this `line`.
    pub fn of_steps<'a, 'b>(_simd, reference: &'a Reference<'b>, state: usize, line: &'a Line, unknowns: &'a Unknowns) -> Squares {
        let (grid, steps, diffusion) = (reference.grid, &reference.steps[state], unknowns.noise.diffusion[state]);
        let (states, own) = (reference.steps.len(), &line.slopes[state]);
        let (others, loadings) = reference.parts(state, line, unknowns);
        let variables = [0, 1].map(|parity| {
            let place = |variable: usize, at_end: bool| if at_end && !grid.discrete { reference.at_end(variable) } else { variable };
            let others = others.iter().map(|other| place(1 + other, side(1 + other, state) == parity));
            let drivers = loadings.iter().map(|own| place(1 + states + own.0, true));
            let own = [1 + state, reference.at_end(1 + state)].into_iter();
            own.chain(others).chain(drivers).chain([reference.at_end(reference.width())]).collect::<Vec<usize>>()
        });
        let mut cells = Vec::with_capacity(steps.changes.len() * variables[0].len());
        for place in 0..steps.changes.len() {
            let (scale, slope) = (steps.per_root_length[place] * -diffusion.recip(), own.get(place).copied().unwrap_or_default());
            let end = if grid.discrete { Pack::ONE } else { Pack::ONE - slope * 0.5 };
            cells.extend([scale * (end + slope) + steps.starts[2][place], steps.starts[0][place] - scale * end]);
            for other in &others {
                cells.push(scale * line.slopes[*other][place]);
            }
            let mut drift = line.drift[place];
            for &(driver, loading) in &loadings {
                let push = steps.lengths[place] * loading;
                drift += push * reference.courses[driver][0][place];
                cells.push(scale * push);
            }
            cells.push(scale * (drift - steps.changes[place]) + steps.starts[1][place]);
        }
        Squares { variables, cells, of_one_node: false }
    }
}

kernel! {
    /// Of the steps of a `driver`, which has this `rank` among those that are on.
    pub fn of_driver<'a, 'b>(_simd, reference: &'a Reference<'b>, rank: usize, driver: &'a Driver) -> Squares {
        let (own, [_, values, before]) = (1 + reference.steps.len() + rank, &reference.courses[rank]);
        let feeding: Vec<usize> = (0..driver.feedback.len()).filter(|state| driver.feedback[*state] != 0.0).collect();
        let variables = [own, reference.at_end(own)].into_iter().chain(feeding.iter().map(|state| 1 + state));
        let variables: Vec<usize> = variables.chain([reference.at_end(reference.width())]).collect();
        let mut cells = Vec::with_capacity(values.len() * variables.len());
        for (place, gaps) in reference.gaps.iter().enumerate() {
            let kept = gaps.map(|gap| Driver::persistence(driver.memory, gap));
            let scale = (Pack::ONE - kept * kept).map(|variance| variance.sqrt().recip());
            let mut innovation = scale * (values[place] - kept * before[place]);
            cells.extend([Pack::ZERO - scale * kept, scale]);
            for &state in &feeding {
                let pull = scale * (kept - 1.0) * driver.feedback[state];
                innovation += pull * reference.cues[state][0][place];
                cells.push(pull * reference.cues[state][1][place]);
            }
            cells.push(innovation);
        }
        Squares { variables: [variables.clone(), variables], cells, of_one_node: false }
    }
}

/// The slopes of a function of the squares by what a state's steps are made from.
pub struct StepSlopes {
    pub line: Line,
    pub log_diffusion: f64,
    /// By driver.
    pub loadings: Vec<f64>,
}

kernel! {
    /// The reverse of [`of_steps`], which made these squares.
    pub fn pull_back_steps<'a, 'b>(
        _simd,
        reference: &'a Reference<'b>,
        state: usize,
        made_from: (&'a Line, &'a Unknowns),
        made: (&'a Squares, &'a [Pack])
    ) -> StepSlopes {
        let ((line, unknowns), (squares, slopes), grid) = (made_from, made, reference.grid);
        let (steps, count) = (&reference.steps[state], squares.variables[0].len());
        let (others, loadings) = reference.parts(state, line, unknowns);
        let mut found = line.clone();
        let (mut by_diffusion, mut by_loadings) = (Pack::ZERO, vec![Pack::ZERO; loadings.len()]);
        for (place, (cells, by)) in squares.cells.chunks_exact(count).zip(slopes.chunks_exact(count)).enumerate() {
            let scale = steps.per_root_length[place] * -unknowns.noise.diffusion[state].recip();
            by_diffusion += by[1] * steps.starts[0][place] + by[count - 1] * steps.starts[1][place];
            by_diffusion += by[0] * steps.starts[2][place];
            by_diffusion = cells.iter().zip(by).fold(by_diffusion, |sum, (cell, by)| sum - *cell * *by);
            found.drift[place] = scale * by[count - 1];
            if let Some(own) = found.slopes[state].get_mut(place) {
                *own = scale * if grid.discrete { by[0] } else { (by[0] + by[1]) * 0.5 };
            }
            others.iter().zip(&by[2..]).for_each(|(other, by)| found.slopes[*other][place] = scale * *by);
            for ((sum, (driver, _)), own) in by_loadings.iter_mut().zip(&loadings).zip(&by[2 + others.len()..]) {
                *sum += scale * steps.lengths[place] * (*own + by[count - 1] * reference.courses[*driver][0][place]);
            }
        }
        let mut by_driver = vec![0.0; unknowns.latents.len()];
        loadings.iter().zip(by_loadings).for_each(|((driver, _), sum)| by_driver[reference.drivers[*driver]] = sum.sum());
        StepSlopes { line: found, log_diffusion: by_diffusion.sum(), loadings: by_driver }
    }
}
