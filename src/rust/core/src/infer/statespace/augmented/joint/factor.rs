//! A normal distribution of all the paths, whose log density is a sum of squares that join each node to the next.
//!
//! A node's variables are the shared error, the states and the drivers. They are eliminated in turn from a *window*,
//! which has those of one node, those of the next but for its shared error, and last the constant.

use super::lanes::Dealt;
use crate::numerics::pack::Pack;
use crate::numerics::simd::kernel;

/// One square for each node.
#[derive(Default)]
pub struct Squares {
    /// The variables that they have, by the parity of the node: their places in the window.
    pub variables: [Vec<usize>; 2],
    /// By place in the lanes, then variable.
    pub cells: Dealt,
    /// Whether they are of one node, which is then the window's first. Otherwise they end at its second.
    pub of_one_node: bool,
}

/// The precision as `L D L'`.
#[derive(Default)]
pub struct Factor {
    width: usize,
    /// By place and variable: its sd given the later ones, which is zero if it is held, and then their weights in its mean.
    cells: Dealt,
}

impl Factor {
    /// Turns values of the variables into the standard normals that would give them.
    pub fn whiten(&self, values: &mut [Pack]) {
        transform(self, values, true);
    }

    /// The reverse of [`Factor::whiten`].
    pub fn colour(&self, shocks: &mut [Pack]) {
        transform(self, shocks, false);
    }

    /// The slopes by the cells of `all` its squares of a function of the values, less half the log determinant. The
    /// shocks are held. Given are their `values`, and the function's `slopes` by those.
    pub fn pull_back(&self, all: &[&Squares], values: &[Pack], mut slopes: Dealt) -> Vec<Dealt> {
        sweep_forward(self, &mut slopes);
        sweep_back(self, all, [values, &slopes])
    }

    /// The part of some `residuals` of these `squares` that the variables can explain, whitened.
    pub fn explain(&self, squares: &Squares, residuals: &[Pack]) -> Dealt {
        let mut sums = vec![Pack::ZERO; residuals.len() * self.width];
        for (place, (cells, residual)) in
            squares.cells.chunks_exact(squares.variables[0].len()).zip(residuals).enumerate()
        {
            for (variable, cell) in squares.variables[place % 2].iter().zip(cells) {
                squares.locate(place, *variable, self.width).into_iter().for_each(|k| sums[k] += *cell * *residual);
            }
        }
        sweep_forward(self, &mut sums);
        sums
    }
}

kernel! {
    /// Gives the log determinant of the precision of the variables that are `free`, which has ones and zeros by place and
    /// then by each of a node's `width` variables. The others are zero. The shared error has a standard normal prior.
    pub fn factorise<'a>(
        simd,
        all: &'a [&'a Squares],
        free: &'a [Pack],
        width: usize,
        factor: &'a mut Factor
    ) -> f64 {
        let (side, places) = (2 * width, free.len() / width);
        let mut window = vec![Pack::ZERO; side * side];
        let (mut log_pivots, last) = (Pack::ZERO, side - 1);
        factor.width = width;
        factor.cells.resize(places * width * side, Pack::ZERO);
        for next in 0..=places {
            for squares in all {
                let place = next.wrapping_sub(usize::from(squares.of_one_node));
                if place >= places {
                    continue;
                }
                let variables = &squares.variables[place % 2];
                let cells = &squares.cells[place * variables.len()..][..variables.len()];
                for (count, (&i, a)) in variables.iter().zip(cells).enumerate() {
                    for (&j, b) in variables[..=count].iter().zip(cells) {
                        window[i.min(j) * side + i.max(j)].add_product(simd, a, b);
                    }
                }
            }
            if let Some(place) = next.checked_sub(1) {
                let mut product = Pack::ONE;
                window[0] += Pack::ONE;
                for j in 0..width {
                    let (is_free, (column, later)) = (free[place * width + j], window[j * side..].split_at_mut(side));
                    let pivot = is_free * column[j] + (Pack::ONE - is_free);
                    // The shared error does not reach the next node.
                    let (inverse, reach) = ((Pack::ZERO - is_free) / pivot, if j == 0 { width } else { last });
                    let shares = &mut factor.cells[(place * width + j) * side..][..side];
                    (product, shares[j]) = (product * pivot, (Pack::ZERO - inverse).map(f64::sqrt));
                    shares[j + 1..].iter_mut().zip(&column[j + 1..]).for_each(|(share, cell)| *share = *cell * inverse);
                    for (k, target) in (j + 1..reach).zip(later.chunks_exact_mut(side)) {
                        let share = shares[k];
                        for (cell, own) in target[k..].iter_mut().zip(&column[k..]) {
                            cell.add_product(simd, own, &share);
                        }
                    }
                    // Many pivots could overflow together.
                    if j % 8 == 7 {
                        (log_pivots, product) = (log_pivots + product.ln(), Pack::ONE);
                    }
                }
                log_pivots += product.ln();
            }
            window[..side].fill(Pack::ZERO);
            for j in 1..width {
                let (column, later) = window[j * side..].split_at_mut((width - 1) * side);
                let later = &mut later[width - 1 + j..side];
                column[j..width].copy_from_slice(&later[..width - j]);
                column[width..last].fill(Pack::ZERO);
                column[last] = later[width - j];
                later.fill(Pack::ZERO);
            }
        }
        log_pivots.sum()
    }
}

kernel! {
    fn transform<'a>(simd, factor: &'a Factor, values: &'a mut [Pack], whitens: bool) -> () {
        let (width, side) = (factor.width, 2 * factor.width);
        let mut window = vec![Pack::ZERO; side];
        window[side - 1] = Pack::ONE;
        for (own, columns) in values.chunks_exact_mut(width).zip(factor.cells.chunks_exact(width * side)).rev() {
            window.copy_within(1..width, width);
            for (j, column) in columns.chunks_exact(side).enumerate().rev() {
                let mut mean = Pack::ZERO;
                column[j + 1..].iter().zip(&window[j + 1..]).for_each(|(share, later)| mean.add_product(simd, share, later));
                if whitens {
                    (window[j], own[j]) = (own[j], (own[j] - mean) * column[j].map(|sd| if sd > 0.0 { sd.recip() } else { 0.0 }));
                } else {
                    own[j] = mean + own[j] * column[j];
                    window[j] = own[j];
                }
            }
        }
    }
}

impl Squares {
    /// In a function with these `slopes` by the cells, if they gave way to `others` that differ little.
    pub fn change(&self, others: &Self, slopes: &[Pack]) -> f64 {
        let cells = slopes.iter().zip(others.cells.iter().zip(&self.cells));
        cells.fold(Pack::ZERO, |sum, (slope, (new, old))| sum + *slope * (*new - *old)).sum()
    }

    /// Among values by place and then by each of a node's `width` variables, that of one of its `variable`s at a
    /// `place`. `None` for the constant, and before the first place.
    fn locate(&self, place: usize, variable: usize, width: usize) -> Option<usize> {
        let (is_later, first) = (variable >= width, place + usize::from(self.of_one_node));
        ((first + usize::from(is_later)) * width + variable - usize::from(is_later) * (width - 1))
            .checked_sub(width)
            .filter(|_| variable + 1 < 2 * width)
    }

    /// By place, what is squared at these `values`.
    pub fn residuals(&self, values: &[Pack], width: usize) -> Dealt {
        let residual = |(place, cells): (usize, &[Pack])| {
            let own = self.variables[place % 2].iter().zip(cells);
            let own = own.filter_map(|(variable, cell)| Some(values[self.locate(place, *variable, width)?] * *cell));
            own.fold(cells[cells.len() - 1], |sum, own| sum + own)
        };
        self.cells.chunks_exact(self.variables[0].len()).enumerate().map(residual).collect()
    }
}

kernel! {
    /// Turns slopes by the variables into slopes by their shocks.
    fn sweep_forward<'a>(simd, factor: &'a Factor, slopes: &'a mut [Pack]) -> () {
        let width = factor.width;
        for (k, column) in factor.cells.chunks_exact(2 * width).enumerate() {
            let (j, own) = (k % width, slopes[k]);
            let (node, next) = slopes[k - j..].split_at_mut(width);
            node[j + 1..].iter_mut().zip(&column[j + 1..]).for_each(|(sum, share)| sum.add_product(simd, share, &own));
            next.iter_mut().skip(1).zip(&column[width..2 * width - 1]).for_each(|(sum, share)| sum.add_product(simd, share, &own));
            node[j] = own * column[j];
        }
    }
}

kernel! {
    /// The reverse of [`factorise`], `at` these values, and slopes by the shocks. Its window has the slopes
    /// by the cells of that one's, times minus two. For the determinant alone they are the variables' covariances.
    fn sweep_back<'a>(simd, factor: &'a Factor, all: &'a [&'a Squares], at: [&'a [Pack]; 2]) -> Vec<Dealt> {
        let (width, side, [values, slopes]) = (factor.width, 2 * factor.width, at);
        let (places, last, mut window) = (values.len() / width, side - 1, vec![Pack::ZERO; side * side]);
        let (mut found, mut near): (Vec<Dealt>, _) = (all.iter().map(|own| own.cells.clone()).collect(), vec![Pack::ZERO; side]);
        near[last] = Pack::ONE;
        for next in (0..=places).rev() {
            near.copy_within(1..width, width);
            for j in 1..width {
                let (from, to) = (j * side, (width - 1 + j) * side);
                for k in 1..width {
                    window[to + width - 1 + k] = window[from + k];
                }
                (window[to + last], window[last * side + width - 1 + j]) = (window[from + last], window[from + last]);
            }
            for j in (0..width).rev() {
                let (own, later) = window[j * side..].split_at_mut(side);
                let Some(k) = next.checked_sub(1).map(|place| place * width + j) else {
                    own.fill(Pack::ZERO);
                    later.chunks_exact_mut(side).for_each(|other| other[j] = Pack::ZERO);
                    continue;
                };
                let column = &factor.cells[k * side..][..side];
                let (pull, mut square) = (slopes[k] * column[j], column[j] * column[j]);
                let rows = later.chunks_exact_mut(side).zip(&near[j + 1..]);
                for ((cell, share), (other, value)) in own[j + 1..].iter_mut().zip(&column[j + 1..]).zip(rows) {
                    let mut sum = pull * *value;
                    column[j + 1..].iter().zip(&other[j + 1..]).for_each(|(a, b)| sum.add_product(simd, a, b));
                    (*cell, other[j]) = (sum, sum);
                    square.add_product(simd, share, &sum);
                }
                (own[j], near[j]) = (square + pull * values[k], values[k]);
            }
            for (squares, found) in all.iter().zip(&mut found) {
                let place = next.wrapping_sub(usize::from(squares.of_one_node));
                if place >= places {
                    continue;
                }
                let variables = &squares.variables[place % 2];
                let cells = &squares.cells[place * variables.len()..][..variables.len()];
                for (slope, i) in found[place * variables.len()..].iter_mut().zip(variables) {
                    let (mut sum, row) = (Pack::ZERO, &window[i * side..][..side]);
                    variables.iter().zip(cells).for_each(|(j, cell)| sum.add_product(simd, &row[*j], cell));
                    *slope = Pack::ZERO - sum;
                }
            }
        }
        found
    }
}

kernel! {
    pub fn dot<'a>(simd, first: &'a [Pack], second: &'a [Pack]) -> f64 {
        // Two sums hide each other's latency. Lanes have an even number of places.
        let mut sums = [Pack::ZERO; 2];
        for (a, b) in first.as_chunks::<2>().0.iter().zip(second.as_chunks::<2>().0) {
            sums[0].add_product(simd, &a[0], &b[0]);
            sums[1].add_product(simd, &a[1], &b[1]);
        }
        (sums[0] + sums[1]).sum()
    }
}
