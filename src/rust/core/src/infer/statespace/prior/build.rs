//! Lays out the prior's coefficients, links and levels for a library of terms.

use super::{Coefficient, Form, Link, SpikeAndSlab, Twins};
use super::{COVARIATE_CHANCE, HIDDEN_CHANCE, INTERCEPT_SIZE, OWN_CHANCE, TOTAL_CHANCE};
use super::{FIRST_SCALE, LEVELLING, NO_LEVEL, REPLICATE_DEVIATION, SEASON, WEAKNESS, WEAKNESS_LEVEL};
use crate::dynamics::Model;
use crate::infer::statespace::library::{Kind, Library};

impl SpikeAndSlab {
    /// `replicates` is how many get coefficients of their own.
    pub fn new(library: &Library, spacing: f64, replicates: usize, effect_sd: Option<&[f64]>) -> Self {
        let (states, expected) = (library.model.states(), -spacing.ln());
        let mut levels = vec![0.0, WEAKNESS.mean];
        levels.extend((0..states).map(|state| effect_sd.map_or(expected, |given| (given[state] / spacing).ln())));
        let (mut coefficients, mut links, mut last) = (Vec::new(), Vec::<(Option<f64>, Form)>::new(), None);
        let (mut twins, mut seasonal, mut of_covariates) = (Vec::new(), Vec::new(), vec![None; states]);
        for (term, role) in library.roles.iter().enumerate() {
            let weak = coefficients.len();
            let (state, kind, size) = (library.model.terms[term].state, role.kind, role.size);
            let (scale, share, sign) = (FIRST_SCALE + state, NO_LEVEL, role.sign);
            let mut plain = Coefficient {
                term,
                state,
                replicate: None,
                link: None,
                sign,
                kind,
                is_loose: false,
                size,
                scale,
                share,
                rarity: 0.0,
            };
            if role.input > states && effect_sd.is_none() {
                plain.scale = *of_covariates[state].get_or_insert_with(|| {
                    levels.push(expected);
                    levels.len() - 1
                });
            }
            match kind {
                Kind::Intercept => coefficients.push(Coefficient { size: INTERCEPT_SIZE * size, ..plain }),
                Kind::Linear => coefficients.push(Coefficient { scale, share: WEAKNESS_LEVEL, ..plain }),
                // What can be seen of a species' dynamics says nothing of how fast the unseen part is.
                Kind::Total => (plain.size, plain.scale) = (size * expected.exp(), NO_LEVEL),
                Kind::Season => {
                    if seasonal.len() == state {
                        seasonal.push(levels.len());
                        levels.push(SEASON.mean);
                    }
                    coefficients.push(Coefficient { share: seasonal[state], ..plain });
                }
                Kind::Curved | Kind::Hidden => {}
            }
            if replicates > 0 && matches!(kind, Kind::Intercept | Kind::Linear) {
                let share = levels.len();
                levels.push(REPLICATE_DEVIATION.mean);
                coefficients.extend((0..replicates).map(|own| Coefficient { replicate: Some(own), share, ..plain }));
            }
            if matches!(kind, Kind::Intercept | Kind::Season) {
                continue;
            }
            let key = (state, role.input, matches!(kind, Kind::Hidden | Kind::Total).then_some(kind));
            if last.replace(key) != Some(key) {
                let chance = match role.input {
                    _ if kind == Kind::Hidden => Some(HIDDEN_CHANCE),
                    _ if kind == Kind::Total => Some(TOTAL_CHANCE),
                    _ if library.limiting.contains(&term) => Some(1.0),
                    input if input == 1 + state => Some(OWN_CHANCE),
                    input if (1..=states).contains(&input) => None,
                    _ => Some(COVARIATE_CHANCE),
                };
                links.push((chance, Form { linear: !plain.is_curved(), curved: 0 }));
            }
            let link = links.len() - 1;
            links[link].1.curved += usize::from(plain.is_curved());
            let sign = if library.limiting.contains(&term) { -1.0 } else { sign };
            twins.extend((kind == Kind::Linear && sign == 0.0).then_some(Twins { weak, strong: coefficients.len() }));
            coefficients.push(Coefficient { link: Some(link), sign, ..plain });
        }
        let mut loose = vec![Vec::new(); states];
        for own in &twins {
            let Coefficient { link, state, .. } = coefficients[own.strong];
            if link.is_some_and(|link| links[link].0.is_none()) {
                let end = own.strong + coefficients[own.strong..].iter().take_while(|other| other.link == link).count();
                coefficients[own.weak..end].iter_mut().for_each(|own| own.is_loose = true);
                let input = library.roles[coefficients[own.strong].term].input;
                coefficients[own.strong].rarity = -library.prominences[input].ln();
                loose[state].push(*own);
            }
        }
        let mut forms = Vec::new();
        let mut link = |(chance, own): (Option<f64>, Form)| {
            let form = forms.iter().position(|known| *known == own).unwrap_or(forms.len());
            forms.extend((form == forms.len()).then_some(own));
            Link { chance, form, reverse: None }
        };
        let links = links.into_iter().map(&mut link).collect();
        let mut governed: Vec<(usize, Vec<usize>)> = (0..levels.len()).map(|level| (level, Vec::new())).collect();
        for (k, own) in coefficients.iter().enumerate() {
            [own.scale, own.share].into_iter().for_each(|level| governed[level].1.push(k));
        }
        let is_given = |level: usize| effect_sd.is_some() && (FIRST_SCALE..FIRST_SCALE + states).contains(&level);
        governed.retain(|(level, _)| *level != NO_LEVEL && !is_given(*level));
        // The last is the levelling, which only a large community learns.
        levels.push(LEVELLING.mean);
        Self {
            coefficients,
            links,
            forms,
            governed,
            twins,
            pairs: Vec::new(),
            unpaired: loose.concat(),
            loose,
            first_levels: levels,
            seasonal,
            of_covariates,
            states,
            learns_scales: effect_sd.is_none(),
            expected,
        }
    }
}
