//! Where one species affects another, the other often affects it too. A large community has pairs enough to show how
//! often, so there a link and its reverse are strong or weak together as far as the other pairs' are.

use super::{Hyperparameters, SpikeAndSlab, Twins, CONNECTANCE};
use crate::infer::statespace::library::Library;
use crate::numerics::random::Stream;
use crate::prior::Beta;

/// The chance that a pair with a strong link has two: nearly flat, but against all and none.
const RECIPROCITY: Beta = Beta { successes: 1.5, failures: 1.5 };
/// The pairs are listed among so many species at a time, whose equations then stay in cache.
const TILE: usize = 8;

impl SpikeAndSlab {
    /// The state that a loose link acts on, and its source.
    pub fn ends(&self, library: &Library, link: Twins) -> [usize; 2] {
        let own = &self.coefficients[link.strong];
        [own.state, library.roles[own.term].input - 1]
    }

    /// Pairs each loose link with its reverse, if that is loose too.
    pub fn pair_links(&mut self, library: &Library) {
        let ends = |own: &Twins| self.ends(library, *own);
        let (mut pairs, mut unpaired) = (Vec::new(), Vec::new());
        for own in self.loose.iter().flatten() {
            let [state, source] = ends(own);
            match self.loose[source].binary_search_by_key(&[source, state], ends) {
                Ok(place) => pairs.extend((state < source).then_some([*own, self.loose[source][place]])),
                Err(_) => unpaired.push(*own),
            }
        }
        pairs.sort_by_key(|pair| ends(&pair[0]).map(|end| end / TILE));
        for [forth, back] in pairs.iter().map(|pair| pair.map(|own| self.coefficients[own.strong].link)) {
            for (own, reverse) in [(forth, back), (back, forth)] {
                own.into_iter().for_each(|link| self.links[link].reverse = reverse);
            }
        }
        (self.pairs, self.unpaired) = (pairs, unpaired);
    }

    /// Draws the chances that a pair has a strong link and that it then has two, given how many have none, one and two.
    pub(super) fn update_pair_odds(hyper: &mut Hyperparameters, [none, one, two]: [f64; 3], stream: &mut Stream) {
        let linked = stream.beta(CONNECTANCE.successes + one + two, CONNECTANCE.failures + none);
        let mutual = stream.beta(RECIPROCITY.successes + two, RECIPROCITY.failures + one);
        let one_way = 0.5 * (1.0 - mutual);
        hyper.pair_odds = [linked * one_way / (1.0 - linked), mutual / one_way];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::infer::statespace::checks::cases::{cycles, even_times, library_for};

    #[test]
    fn without_data_pairs_follow_their_beta_binomial_laws() {
        let library = library_for(&cycles(3, &even_times(8), true), false, 0, &[]);
        let (mut prior, mut stream) = (SpikeAndSlab::new(&library, 1.0, 0, None), Stream::new(3));
        prior.pair_links(&library);
        assert_eq!((prior.pairs.len(), prior.unpaired.len()), (3, 0));
        let (mut hyper, mut shares, draws) = (prior.first(), [[0.0; 3]; 3], 200_000);
        for _ in 0..draws {
            prior.update_odds(&mut hyper, &mut stream);
            for own in prior.pairs.as_flattened() {
                if (stream.uniform() * (1.0 + prior.odds(&hyper, own.strong)) >= 1.0) != hyper.present[own.strong] {
                    prior.switch(&mut hyper, own.strong);
                }
            }
            let links = |k: usize| prior.pairs[k].iter().filter(|own| hyper.present[own.strong]).count();
            shares[links(0)][links(1)] += 1.0 / f64::from(draws);
        }
        // Two draws with a chance of Beta(1.5, 1.5) are both successes in 5 of 16 cases, and first one and then none in 3.
        let [alike, unlike] = [5.0 / 16.0, 3.0 / 16.0];
        for (found, expected) in [
            (shares[0][0], alike),
            (shares[0][1], unlike / 2.0),
            (shares[2][0], unlike / 2.0),
            (shares[1][2], alike * unlike),
            (shares[2][2], alike * alike),
        ] {
            assert!((found - expected).abs() < 0.007, "{shares:?}");
        }
    }
}
