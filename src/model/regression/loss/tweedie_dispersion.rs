//! The likelihood of Tweedie's dispersion φ for a given power p, without a series for each row.
//!
//! A row's log density is that at its own mean, less its half deviance over φ. For y > 0 the first is G(ln φ + t) − ln y, where
//! t = (p − 2) ln y − ln(precision), and G(u) is the log density of 1 at a mean of 1 and a dispersion of eᵘ. G is smooth, so it is
//! interpolated on short stretches of t, and the rows become weights of Chebyshev's nodes there.

use std::array::from_fn;
use std::f64::consts::PI;

use super::responses::Responses;
use crate::family::tweedie::{log_density, shape_of_power};
use crate::numeric::jet::Jet;
use crate::numeric::kernels::{range, take_logs};
use crate::numeric::real::Real;
use crate::numeric::{Evaluation, Matrix, Vector};

/// G bends over about 1/(1 + shape). On stretches of this share of that, so many nodes give it to 13 digits.
const STRETCH_SHARE: f64 = 0.15;
const NODES: usize = 8;
/// With fewer rows for each node, the rows' own series are as quick.
const MIN_ROWS_FOR_A_NODE: f64 = 4.0;

pub(super) struct DispersionLikelihood {
    shape: f64,
    /// eᵗ at each node, with its weight.
    nodes: Vec<(f64, f64)>,
    half_deviance: f64,
    /// Σ ln y over the rows that are not 0.
    log_responses: f64,
}

/// Chebyshev's first polynomials.
fn polynomials(x: f64) -> [f64; NODES] {
    let mut values = [1.0; NODES];
    values[1] = x;
    (2..NODES).for_each(|degree| values[degree] = 2.0 * x * values[degree - 1] - values[degree - 2]);
    values
}

impl DispersionLikelihood {
    /// `half_deviance` gives that of all the rows at their means. `None` if the rows are few for the spread of their values.
    pub fn new(responses: &Responses, power: f64, half_deviance: impl FnOnce() -> f64) -> Option<Self> {
        let values = responses.values();
        let positive = Vec::from_iter((0..values.len()).filter(|&row| values[row] > 0.0));
        let logs_of = |value: &dyn Fn(usize) -> f64| {
            let mut logs = Vec::from_iter(positive.iter().map(|&row| value(row)));
            take_logs(&mut logs);
            logs
        };
        let logs = logs_of(&|row| values[row]);
        let mut places = Vec::from_iter(logs.iter().map(|log| (power - 2.0) * log));
        if responses.precisions.is_some() {
            places.iter_mut().zip(logs_of(&|row| responses.precision(row))).for_each(|(place, log)| *place -= log);
        }
        let shape = shape_of_power(power);
        let width = STRETCH_SHARE / (1.0 + shape);
        let (least, greatest) = range(&places);
        let stretches = ((greatest - least) / width).floor() + 1.0;
        (1.0..places.len() as f64 / (MIN_ROWS_FOR_A_NODE * NODES as f64)).contains(&stretches).then_some(())?;
        let mut moments = vec![[0.0; NODES]; stretches as usize];
        let mut log_responses = 0.0;
        for ((&row, place), log) in positive.iter().zip(places).zip(logs) {
            let count = responses.observations.count(row);
            let position = (place - least) / width;
            let stretch = position as usize;
            let terms = polynomials(2.0 * (position - stretch as f64) - 1.0);
            moments[stretch] = from_fn(|degree| moments[stretch][degree] + count * terms[degree]);
            log_responses += count * log;
        }
        let roots: [f64; NODES] = from_fn(|node| (PI * (node as f64 + 0.5) / NODES as f64).cos());
        let of_stretch = |(stretch, moments): (usize, &[f64; NODES])| {
            roots.map(|root| {
                let series: f64 = polynomials(root).iter().zip(moments).map(|(term, moment)| term * moment).sum();
                (
                    (least + width * (stretch as f64 + 0.5 * (root + 1.0))).exp(),
                    (2.0 * series - moments[0]) / NODES as f64,
                )
            })
        };
        let nodes = moments.iter().enumerate().filter(|(_, moments)| moments[0] > 0.0).flat_map(of_stretch).collect();
        Some(Self { shape, nodes, half_deviance: half_deviance(), log_responses })
    }

    /// Minus the log-likelihood, with both of its derivatives.
    pub fn loss(&self, dispersion: f64) -> Evaluation {
        let [dispersion] = Jet::<1>::variables(&[dispersion]);
        let one = Jet::constant(1.0);
        let at_node = |&(factor, weight): &(f64, f64)| {
            log_density(one, [one, dispersion * factor, Jet::constant(self.shape)]) * weight
        };
        let loss = self
            .nodes
            .iter()
            .map(at_node)
            .fold(dispersion.recip() * self.half_deviance + self.log_responses, |loss, term| loss - term);
        Evaluation {
            value: loss.value,
            gradient: Vector::from_element(1, loss.gradient[0]),
            hessian: Matrix::from_element(1, 1, loss.hessian[0][0]),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::family::tweedie::half_deviance;
    use crate::family::{Link, Observations};
    use crate::model::regression::Conditional;
    use crate::model::regression::loss::glm::{Glm, Variance};
    use crate::numeric::assert_close;

    #[test]
    fn the_nodes_give_the_sum_of_the_rows_own_series() {
        let rows = 0..40_000u32;
        let column = |value: fn(f64) -> f64| Arc::new(rows.clone().map(|row| value(f64::from(row))).collect());
        let values = column(|row| if row % 3.0 == 0.0 { 0.0 } else { (3.0 * row.sin()).exp() });
        let observations = Observations::exact(values, Some(column(|row| 1.0 + row % 2.0)));
        let conditional = Conditional::Deviance(Glm::new(Variance::Tweedie, Link::Log));
        let responses = Responses::new(conditional, observations, None, Some(column(|row| 1.5 + row.cos())));
        for (power, dispersion) in [(1.06, 0.7), (1.5, 0.02), (1.5, 30.0), (1.97, 1.0)] {
            let deviances = || responses.weighted_sum(|_, y| half_deviance(y, 2.0, power, power));
            let found = DispersionLikelihood::new(&responses, power, deviances).unwrap().loss(dispersion);
            let [variable] = Jet::<1>::variables(&[dispersion]);
            let of_row = |row: usize| {
                let parameters =
                    [Jet::constant(2.0), variable / responses.precision(row), Jet::constant(shape_of_power(power))];
                log_density(Jet::constant(responses.values()[row]), parameters) * responses.observations.count(row)
            };
            let exact = (0..40_000).map(of_row).fold(Jet::constant(0.0), |loss, term| loss - term);
            assert_close(found.value, exact.value, 1e-11);
            assert_close(found.gradient[0], exact.gradient[0], 1e-9);
            assert_close(found.hessian[0], exact.hessian[0][0], 1e-8);
        }
    }
}
