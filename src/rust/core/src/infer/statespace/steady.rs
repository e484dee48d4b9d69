//! Finds a weighted total of the densities that the species hold steady, and whose effect they therefore hide.

use nalgebra::{DMatrix, DVector};

/// A total is steady if it varies by less than this share of what its parts would alone.
const STEADY_SHARE: f64 = 0.15;
/// Its shares are found in so many sweeps, which is ample; a density that varies less than this counts as this.
const SHARE_SWEEPS: usize = 300;
const LEAST_VARIATION: f64 = 1e-12;
/// More species than this have a total that seems steady by chance. So the shares from each half of the rows must keep
/// the other half under this share, which allows for their error.
const MOST_UNCHECKED: usize = 10;
const STEADY_SHARE_ELSEWHERE: f64 = 0.5;

/// The shares of the steadiest total of these densities (each of mean 1), if it varies far less than
/// its parts would alone. Opposite responses to a covariate do not count.
pub fn steady_total(densities: &[&[f64]], covariates: &[&[f64]]) -> Option<Vec<f64>> {
    let (count, rows) = (densities.len(), densities.first()?.len());
    let values = DMatrix::from_fn(rows, count, |row, k| densities[k][row]);
    // A response lags its covariate, so each enters with its value a row earlier too.
    let lagging = |row: usize, k: usize| if k == 0 { 1.0 } else { covariates[(k - 1) / 2][row.saturating_sub(k % 2)] };
    let known = DMatrix::from_fn(rows, 1 + 2 * covariates.len(), lagging).qr().q();
    let values = &values - &known * (known.transpose() * &values);
    let shares = steadiest_shares(&values);
    // Products of neighbouring rows leave out observation error.
    let lagged = values.rows(0, rows - 1).transpose() * values.rows(1, rows - 1);
    let alone: f64 = (0..count).map(|k| shares[k].powi(2) * lagged[(k, k)]).sum();
    let together = shares.dot(&(lagged * &shares));
    // Under much error a total that varies can seem steady, so the most that it could vary must be small too.
    let most = together + 2.0 * (&values * &shares).norm_squared() / (rows as f64).sqrt();
    let is_steady = alone > 0.0 && together < STEADY_SHARE * alone && most < 2.0 * STEADY_SHARE * alone;
    (is_steady && (count <= MOST_UNCHECKED || holds_elsewhere(&values))).then(|| shares.as_slice().to_vec())
}

/// Least squares without negative shares, by coordinate descent.
fn steadiest_shares(values: &DMatrix<f64>) -> DVector<f64> {
    let (covariance, count) = (values.transpose() * values, values.ncols());
    let mut shares = DVector::<f64>::zeros(count);
    for k in (0..count).cycle().take(SHARE_SWEEPS * count) {
        shares[k] =
            (shares[k] + (1.0 - covariance.column(k).dot(&shares)) / covariance[(k, k)].max(LEAST_VARIATION)).max(0.0);
    }
    &shares / shares.sum()
}

fn holds_elsewhere(values: &DMatrix<f64>) -> bool {
    let half = values.nrows() / 2;
    let halves = [values.rows(0, half).into_owned(), values.rows(half, values.nrows() - half).into_owned()];
    let (mut together, mut alone) = (0.0, 0.0);
    for (seen, unseen) in halves.iter().zip(halves.iter().rev()) {
        let shares = steadiest_shares(seen);
        together += (unseen * &shares).norm_squared();
        alone += unseen.column_iter().zip(&shares).map(|(own, share)| share * share * own.norm_squared()).sum::<f64>();
    }
    together < STEADY_SHARE_ELSEWHERE * alone
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    /// Of species that wander independently, or that also share a fixed space.
    fn has_steady_total(count: usize, rows: usize, is_shared: bool, stream: &mut Stream) -> bool {
        let mut logs = DMatrix::from_fn(rows, count, |_, _| 0.2 * stream.normal());
        for row in 1..rows {
            (0..count).for_each(|k| logs[(row, k)] += 0.7 * logs[(row - 1, k)]);
        }
        let mut densities = logs.map(f64::exp);
        if is_shared {
            densities.row_iter_mut().for_each(|mut row| row /= row.mean());
        }
        steady_total(&densities.as_slice().chunks(rows).collect::<Vec<_>>(), &[]).is_some()
    }

    #[test]
    fn many_species_have_a_steady_total_only_if_they_share_something() {
        let mut stream = Stream::new(1);
        for (count, rows) in [(200, 100), (50, 60), (30, 30)].repeat(3) {
            assert!(!has_steady_total(count, rows, false, &mut stream), "{count} by {rows}");
        }
        for (count, rows) in [(3, 30), (12, 40), (30, 100)].repeat(3) {
            assert!(has_steady_total(count, rows, true, &mut stream), "{count} by {rows}");
        }
    }
}
