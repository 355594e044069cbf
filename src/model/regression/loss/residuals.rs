//! What each row's own distribution gives: its fitted value, its residual, and a new response.

use super::responses::Responses;
use crate::family::Window;
use crate::inference::Residuals;
use crate::model::regression::Conditional;
use crate::numeric::Order;
use crate::numeric::random::{Generator, uniform};

/// One row's inputs, from a column for each.
pub(crate) fn inputs_in(columns: &[Vec<f64>], row: usize) -> Vec<f64> {
    columns.iter().map(|column| column[row]).collect()
}

impl Responses {
    /// The mean, or the median if there is none; for classes, the probability of the one observed.
    pub fn fitted(&self, inputs: &[Vec<f64>]) -> Vec<f64> {
        let of_row = |(row, &value): (usize, &f64)| match &self.conditional {
            Conditional::Deviance(glm) => glm.link.mean(inputs[0][row]),
            Conditional::Family(linked) => {
                let distribution = self.distribution(linked, row, &inputs_in(inputs, row));
                distribution.mean(Order::Value).map_or_else(|| distribution.quantile(0.5), |mean| mean.value)
            }
            classes => classes.ln_probability(value as usize, &inputs_in(inputs, row)).0.exp(),
        };
        self.values().iter().enumerate().map(of_row).collect()
    }

    /// Differences in a linear model, as a family is taken to be if it `is_linear`. Otherwise they are deviance residuals in a
    /// generalised linear model, and quantile residuals in any other.
    pub fn residuals(&self, inputs: &[Vec<f64>], is_linear: bool) -> Residuals {
        let fitted = self.fitted(inputs);
        let glm = self.conditional.glm();
        if is_linear || glm.is_some() {
            let residual = |(row, &y): (usize, &f64)| match glm.filter(|glm| !glm.is_linear()) {
                Some(glm) => glm.deviance_residual(y, inputs[0][row], self.precision(row)),
                None => y - fitted[row],
            };
            return Residuals { residuals: self.values().iter().enumerate().map(residual).collect(), fitted };
        }
        let between = |row: usize, lower: f64, upper: f64| match (&self.conditional, inputs_in(inputs, row)) {
            (Conditional::Family(linked), inputs) => self.distribution(linked, row, &inputs).ln_between(lower, upper),
            (classes, inputs) => {
                let within =
                    (0..classes.classes().len()).filter(|&class| class as f64 > lower && class as f64 <= upper);
                within.map(|class| classes.ln_probability(class, &inputs).0.exp()).sum::<f64>().ln()
            }
        };
        Residuals::quantile(fitted, &self.observations, between)
    }

    /// A new response for a row, within its window of truncation.
    pub fn draw(
        &self,
        inputs: &[Vec<f64>],
        dispersion: f64,
        row: usize,
        window: Window,
        generator: &mut Generator,
    ) -> f64 {
        match &self.conditional {
            Conditional::Deviance(glm) => glm.draw(inputs[0][row], dispersion, self.precision(row), generator),
            Conditional::Family(linked) => {
                self.distribution(linked, row, &inputs_in(inputs, row)).draw_within(window, generator)
            }
            classes => {
                let inputs = inputs_in(inputs, row);
                let mut left = uniform(generator);
                let is_drawn = |&class: &usize| {
                    left -= classes.ln_probability(class, &inputs).0.exp();
                    left < 0.0
                };
                (1..classes.classes().len()).find(is_drawn).unwrap_or(0) as f64
            }
        }
    }
}
