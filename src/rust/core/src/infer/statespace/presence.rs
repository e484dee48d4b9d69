//! What a run's draws say of whether each link is strong, and of its effect if it is.

use super::draw::Draw;
use super::posterior::Posterior;
use super::run::Run;
use ndarray::{Array2, Array3, Axis};

/// From so many states on, real links are so rare that one which the data barely show is weak in nearly all draws. Its
/// interval would then rule it out, so its effect if it were strong is given too.
const FEWEST_STATES_TO_WIDEN: usize = 10;
/// Most links are strong in only a few draws. So each one's variance leans, as on this many further draws, on a product
/// of factors for its source and for the state that it affects. Those are found in so many sweeps.
const LENT_DRAWS: f64 = 10.0;
const SWEEPS: usize = 10;

pub struct Presence {
    /// For each state, the probability that its growth is not linear in density.
    pub p_curved: Vec<f64>,
    /// By state and input, the probability that a strong term depends on that input. Half a draw is added for and
    /// against each link, since no finite run shows it to be certain or impossible.
    pub p_strong: Array2<f64>,
    /// By state and input, the mean and the sd of the mean effect if the link is strong.
    pub if_strong: Option<Array3<f64>>,
}

/// Of one link's mean effect, in the draws in which it is strong.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, value: f64) {
        let gap = value - self.mean;
        self.count += 1.0;
        self.mean += gap / self.count;
        self.squares += gap * (value - self.mean);
    }

    fn freedom(&self) -> f64 {
        (self.count - 1.0).max(0.0)
    }
}

impl Presence {
    pub fn of(posterior: &Posterior, run: &Run) -> Self {
        let (series, count) = (posterior.timeline.series, run.draws.iter().flatten().count() as f64);
        let mut curved = vec![0.0; series.states()];
        let mut moments = Array2::from_elem((series.states(), series.inputs()), Moments::default());
        for draw in run.draws.iter().flatten() {
            let (is_curved, is_strong) = terms_of(posterior, draw);
            curved.iter_mut().zip(is_curved).for_each(|(sum, is)| *sum += f64::from(is));
            for (link, (own, _)) in moments.iter_mut().zip(&is_strong).enumerate().filter(|(_, own)| *own.1) {
                // A replicate that lacks either species has no effect.
                let effects = draw.effects[link..].iter().step_by(is_strong.len()).filter(|effect| **effect != 0.0);
                own.add(effects.clone().sum::<f64>() / effects.count().max(1) as f64);
            }
        }
        Self {
            p_curved: curved.iter().map(|sum| sum / count).collect(),
            p_strong: moments.map(|own| (own.count + 0.5) / (count + 1.0)),
            if_strong: (series.states() >= FEWEST_STATES_TO_WIDEN).then(|| if_strong(&moments)),
        }
    }
}

/// Whether each state has a curved term, and whether each link is strong.
fn terms_of(posterior: &Posterior, draw: &Draw) -> (Vec<bool>, Array2<bool>) {
    let (model, series) = (&posterior.library.model, posterior.timeline.series);
    let mut is_curved = vec![false; series.states()];
    let mut is_strong = Array2::from_elem((series.states(), series.inputs()), false);
    for own in
        draw.at.coefficients.iter().map(|(k, _)| &posterior.prior.coefficients[*k]).filter(|own| own.link.is_some())
    {
        is_curved[own.state] |= own.is_curved();
        model.each_slope(&model.terms[own.term], |slope| is_strong[(slope.state, slope.input)] = true);
    }
    for driver in &draw.at.drivers {
        for (source, _) in driver.feedback.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            is_strong.column_mut(1 + source).iter_mut().zip(&driver.loadings).for_each(|(is, own)| *is |= *own != 0.0);
        }
    }
    (is_curved, is_strong)
}

/// See [`Presence::if_strong`]. The mean leans towards zero as on one further draw, and its error is in the sd.
fn if_strong(moments: &Array2<Moments>) -> Array3<f64> {
    // No link may have more say than it borrows, lest those that are always strong decide for all.
    let says = moments.map(|own| f64::from(own.squares > 0.0) * own.freedom().min(LENT_DRAWS));
    let variances = moments.map(|own| own.squares / own.freedom().max(1.0));
    let mut usual = Array2::ones(moments.dim());
    for axis in [Axis(0), Axis(1)].repeat(SWEEPS) {
        let ratios = ndarray::Zip::from(&says).and(&variances).and(&usual);
        let ratios = ratios.map_collect(|say, own, usual: &f64| if *say > 0.0 { say * own / usual } else { 0.0 });
        usual *= &(ratios.sum_axis(axis) / says.sum_axis(axis).mapv(|own| own.max(1.0))).insert_axis(axis);
    }
    Array3::from_shape_fn((moments.nrows(), moments.ncols(), 2), |(state, input, k)| {
        let own = moments[(state, input)];
        let variance = (own.squares + LENT_DRAWS * usual[(state, input)]) / (own.freedom() + LENT_DRAWS);
        [own.mean * own.count / (own.count + 1.0), (variance * (1.0 + 1.0 / (own.count + 1.0))).sqrt()][k]
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn a_link_that_is_never_strong_borrows_its_sd_whatever_the_units() {
        let (mut stream, sd) =
            (Stream::new(2), |state: usize, input: usize| (1 + state) as f64 * 10f64.powi(input as i32 - 9));
        let moments = Array2::from_shape_fn((20, 20), |(state, input)| {
            let (mut own, draws) = (Moments::default(), [0, 3, 8, 2000][(state + input) % 4]);
            (0..draws).for_each(|_| own.add(sd(state, input) * (2.0 + stream.normal())));
            own
        });
        let found = if_strong(&moments);
        for ((state, input), own) in moments.indexed_iter() {
            let [mean, ratio] = [0, 1].map(|k| found[(state, input, k)] / sd(state, input));
            match own.count as usize {
                0 => assert!(mean == 0.0 && (ratio / 2f64.sqrt()).ln().abs() < 0.4, "{ratio}"),
                2000 => assert!((mean - 2.0).abs() < 0.1 && (ratio - 1.0).abs() < 0.1, "{mean} {ratio}"),
                _ => assert!(ratio.ln().abs() < 0.7, "{ratio}"),
            }
        }
    }
}
