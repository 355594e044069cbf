//! Each row's fitted value and residual.

use crate::family::Observations;
use crate::model::{ExpressionModel, Outer};
use crate::numeric::random::{stream, uniform};
use crate::numeric::special::normal_quantile;

pub(crate) struct Residuals {
    pub fitted: Vec<f64>,
    pub residuals: Vec<f64>,
    /// Whether they share one normal distribution if the model is right.
    pub are_normal: bool,
}

impl Residuals {
    /// `None` for a log density, which has no response.
    pub fn of_expression(model: &ExpressionModel, at: &[f64]) -> Option<Self> {
        let columns: Vec<Vec<f64>> = (0..model.parts.len()).map(|part| model.column(part, at)).collect();
        match &model.outer {
            Outer::Density => None,
            Outer::Squares(_) => {
                let residuals = columns[0].iter().zip(&columns[1]).map(|(left, right)| left - right).collect();
                Some(Self { fitted: columns[1].clone(), residuals, are_normal: true })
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

    /// Jarque and Bera's test, from the skewness and the kurtosis, with Urzúa's (1996) exact moments of those.
    pub fn normality(&self) -> Option<(&'static str, f64)> {
        let (values, n) = (&self.residuals, self.residuals.len() as f64);
        let mean = values.iter().sum::<f64>() / n;
        let moment = |power: i32| values.iter().map(|value| (value - mean).powi(power)).sum::<f64>() / n;
        let skewness = moment(3).powi(2) / moment(2).powi(3) * (n + 1.0) * (n + 3.0) / (6.0 * (n - 2.0));
        let variance = 24.0 * n * (n - 2.0) * (n - 3.0) / ((n + 1.0).powi(2) * (n + 3.0) * (n + 5.0));
        let kurtosis = (moment(4) / moment(2).powi(2) - 3.0 * (n - 1.0) / (n + 1.0)).powi(2) / variance;
        let p = (-0.5 * (skewness + kurtosis)).exp();
        (self.are_normal && n >= 8.0 && p.is_finite()).then_some(("Jarque-Bera test of the residuals' shape", p))
    }

    /// Dunn and Smyth's, which are standard normal under any model: a count or a censored value gets a seeded
    /// place within its probability. `ln_between` is ln P(lower < X ≤ upper) in a row.
    pub fn quantile(
        fitted: Vec<f64>,
        observations: &Observations,
        ln_between: impl Fn(usize, f64, f64) -> f64,
    ) -> Self {
        let mut generator = stream(0, 0);
        let residual = |row: usize| {
            let (seen, share) = (observations.get(row), uniform(&mut generator));
            let lower = if seen.is_exact() { seen.lower.next_down() } else { seen.lower };
            let whole = if seen.is_truncated() { ln_between(row, seen.after, seen.until) } else { 0.0 };
            let chance =
                |from: f64, to: f64| if from < to { (ln_between(row, from, to) - whole).exp().max(0.0) } else { 0.0 };
            let (below, above) = (chance(seen.after, lower), chance(seen.upper, seen.until));
            let own = (1.0 - below - above).max(0.0);
            let own = if own < 1e-12 { chance(lower, seen.upper) } else { own };
            // From the smaller tail, which keeps its digits.
            let (below, above) = (below + share * own, above + (1.0 - share) * own);
            normal_quantile(below.min(above).max(1e-300)) * if below < above { 1.0 } else { -1.0 }
        };
        Self { fitted, residuals: (0..observations.rows()).map(residual).collect(), are_normal: true }
    }
}
