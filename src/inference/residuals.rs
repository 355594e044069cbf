//! Each row's fitted value and residual.

use crate::estimation::objective::{ExpressionModel, Outer};
use crate::family::Observations;
use crate::numeric::checksum;
use crate::numeric::random::{stream, uniform};
use crate::numeric::special::normal_quantile;

pub(crate) struct Residuals {
    pub fitted: Vec<f64>,
    pub residuals: Vec<f64>,
}

/// A uniform number for each row. They are dealt in the order of the values, so the order of the rows does not matter.
fn seeded_shares(fitted: &[f64], observations: &Observations) -> Vec<f64> {
    let key = |row: usize| [observations.get(row).lower, observations.get(row).upper, fitted[row]];
    let mut order: Vec<([f64; 3], usize)> = (0..fitted.len()).map(|row| (key(row), row)).collect();
    order.sort_unstable_by(|(a, _), (b, _)| {
        a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])).then(a[2].total_cmp(&b[2]))
    });
    // With one stream for all samples, its own luck would raise or lower every check's rate of false alarms. The pattern
    // of ties and of censoring differs between samples, and not between units.
    let is_new = |pair: &[([f64; 3], usize)]| pair[0].0[0] != pair[1].0[0] && pair[1].0[0] == pair[1].0[1];
    let seed = checksum(order.windows(2).enumerate().filter(|(_, pair)| is_new(pair)).map(|(place, _)| place as f64));
    let (mut shares, mut generator) = (vec![0.0; fitted.len()], stream(seed.into(), 0));
    order.into_iter().for_each(|(_, row)| shares[row] = uniform(&mut generator));
    shares
}

impl Residuals {
    /// `None` for a log density, which has no response.
    pub fn of_expression(model: &ExpressionModel, at: &[f64]) -> Option<Self> {
        Self::of_parts(&model.outer, (0..model.parts.len()).map(|part| model.column(part, at)).collect())
    }

    /// From a column for each inner expression.
    pub fn of_parts(outer: &Outer, columns: Vec<Vec<f64>>) -> Option<Self> {
        match outer {
            Outer::Density => None,
            Outer::Squares(_) => {
                let residuals = columns[0].iter().zip(&columns[1]).map(|(left, right)| left - right).collect();
                Some(Self { fitted: columns[1].clone(), residuals })
            }
            Outer::Family(family, observations) => {
                let (law, parameters) =
                    (family.law(), |row: usize| columns.iter().map(|column| column[row]).collect::<Vec<_>>());
                let centre = |parameters: Vec<f64>| {
                    law.mean(&parameters).map_or_else(|| law.quantile(0.5, &parameters), |mean| mean.value)
                };
                let fitted = (0..observations.rows()).map(parameters).map(centre).collect();
                Some(Self::quantile(fitted, observations, |row, lower, upper| {
                    law.ln_between(lower, upper, &parameters(row))
                }))
            }
        }
    }

    /// Dunn and Smyth's, which are standard normal under any model: a count or a censored value gets a seeded
    /// place within its probability. `ln_within` is ln P(lower < X ≤ upper) in a row.
    pub fn quantile(fitted: Vec<f64>, observations: &Observations, ln_within: impl Fn(usize, f64, f64) -> f64) -> Self {
        let shares = seeded_shares(&fitted, observations);
        let residual = |row: usize| {
            let (seen, share) = (observations.get(row), shares[row]);
            let lower = if seen.is_exact() { seen.lower.next_down() } else { seen.lower };
            let whole = if seen.is_truncated() { ln_within(row, seen.after, seen.until) } else { 0.0 };
            let chance =
                |from: f64, to: f64| if from < to { (ln_within(row, from, to) - whole).exp().max(0.0) } else { 0.0 };
            let (below, above) = (chance(seen.after, lower), chance(seen.upper, seen.until));
            let own = (1.0 - below - above).max(0.0);
            let own = if own < 1e-12 { chance(lower, seen.upper) } else { own };
            // From the smaller tail, which keeps its digits.
            let (below, above) = (below + share * own, above + (1.0 - share) * own);
            normal_quantile(below.min(above).max(1e-300)) * if below < above { 1.0 } else { -1.0 }
        };
        Self { fitted, residuals: (0..observations.rows()).map(residual).collect() }
    }
}
