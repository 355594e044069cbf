//! A saved model's mean, quantile or chance in each row, with its interval.

use crate::Result;
use crate::design::Design;
use crate::family::{Domain, Family, Fitted, Link, Observation, RowJet, Support};
use crate::formula::Coding;
use crate::model::Compiled;
use crate::numeric::jet::Jet;
use crate::numeric::special::ln_complement;
use crate::numeric::{Evaluation, Order, finite};
use crate::regression::Conditional;
use crate::result::{Fit, Prediction, SavedLevels};
use crate::table::{Numbers, Table};

pub(super) fn damaged(detail: &str) -> crate::Error {
    crate::Error::data(format!("the saved fit is damaged ({detail}); save it again with ⟦format=json⟧"))
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Mean,
    Quantile(f64),
    Exceeding(f64),
    /// Each component's chance, given the response.
    Membership,
}

/// A coding's offset, with each row's absorbed intercept.
fn offset(coding: &Coding, absorbed: Option<&SavedLevels>, table: &Table) -> Result<Option<Numbers>> {
    let (offset, Some(SavedLevels { variable, intercepts })) = (coding.offset(table)?, absorbed) else {
        return coding.offset(table);
    };
    if variable.levels().is_none_or(|levels| levels.len() != intercepts.len()) {
        return Err(damaged("its absorbed levels do not match their intercepts"));
    }
    let (codes, places) = variable.codes(table)?;
    let row = |(row, &code): (usize, &u32)| {
        intercepts[places[code as usize] as usize] + offset.as_ref().map_or(0.0, |offset| offset[row])
    };
    Ok(Some(std::sync::Arc::new(codes.iter().enumerate().map(row).collect())))
}

pub(super) struct Predictor<'a> {
    pub fit: &'a Fit,
    pub estimates: Vec<f64>,
    pub critical: f64,
    /// The rows of a square root of the covariance, if one was saved; an aliased parameter has none.
    pub root: Vec<&'a [f64]>,
    /// Whether something that predictions rest on has no saved error.
    pub lacks_errors: bool,
}

impl Predictor<'_> {
    /// Of a function with these slopes in the parameters.
    fn std_error(&self, slopes: &[(usize, f64)]) -> f64 {
        if self.fit.covariance.is_empty() || self.lacks_errors {
            return f64::NAN;
        }
        if let Some(width) = self.root.iter().map(|row| row.len()).max() {
            let moved =
                |k: usize| slopes.iter().map(|&(i, slope)| slope * self.root[i].get(k).unwrap_or(&0.0)).sum::<f64>();
            return (0..width).map(|k| moved(k).powi(2)).sum::<f64>().sqrt();
        }
        slopes
            .iter()
            .map(|&(i, a)| a * slopes.iter().map(|&(j, b)| b * self.fit.covariance(i, j).unwrap_or(0.0)).sum::<f64>())
            .sum::<f64>()
            .max(0.0)
            .sqrt()
    }

    /// The interval is symmetric about `centre`, and then mapped by `outward`, which also gives its slope.
    fn prediction(&self, centre: f64, error: f64, outward: impl Fn(f64) -> (f64, f64)) -> Prediction {
        let (estimate, slope) = outward(centre);
        if !estimate.is_finite() {
            return Prediction::default();
        }
        let ends = |error: f64| {
            let [lower, upper] =
                [-1.0, 1.0].map(|side| (side, outward(centre + side * slope.signum() * self.critical * error).0));
            // An end on the wrong side of the estimate has crossed a pole of the link.
            [lower, upper].map(|(side, end)| finite(end).filter(|end| side * (end - estimate) >= 0.0))
        };
        let ([lower, upper], sigma) = (ends(error), self.fit.regression().and_then(|summary| summary.sigma));
        let [prediction_lower, prediction_upper] = sigma.map_or([None; 2], |sigma| ends(error.hypot(sigma)));
        Prediction {
            estimate: Some(estimate),
            std_error: finite(error * slope.abs()),
            lower,
            upper,
            prediction_lower,
            prediction_upper,
        }
    }

    /// A probability from its log odds, with the slopes of those.
    fn probability(&self, odds: f64, slopes: &[(usize, f64)]) -> Prediction {
        let outward = |odds: f64| {
            Some(Domain::Probability.constrain(odds))
                .map_or((f64::NAN, 0.0), |chance| (chance, chance * (1.0 - chance)))
        };
        self.prediction(odds, if odds.is_finite() { self.std_error(slopes) } else { 0.0 }, outward)
    }

    /// A mean or a quantile, whose interval stays within `domain`.
    fn value(&self, value: f64, slopes: &[(usize, f64)], domain: Domain, shift: f64) -> Prediction {
        let outward = |free: f64| (domain.constrain(free) + shift, domain.slopes(domain.constrain(free)).0);
        self.prediction(domain.unconstrain(value), self.std_error(slopes) / domain.slopes(value).0, outward)
    }

    /// What a distribution gives. `slopes` takes derivatives in its variables to those in the parameters.
    pub fn of_law(
        &self,
        law: &dyn Fitted,
        target: Target,
        response: f64,
        origin: f64,
        slopes: impl Fn(&[f64]) -> Vec<(usize, f64)>,
    ) -> Vec<Prediction> {
        let (form, order) = (law.form(), Order::Gradient);
        let is_share = form.family.takes_trials() && law.components()[0].1[form.law().estimated()] == 1.0;
        let domain = if is_share { Domain::Probability } else { form.domain() };
        let value = |found: Evaluation| self.value(found.value, &slopes(found.gradient.as_slice()), domain, origin);
        let chance = |odds: Evaluation| self.probability(odds.value, &slopes(odds.gradient.as_slice()));
        vec![match target {
            Target::Membership => {
                return law
                    .membership_odds(Observation::exact(response - origin), order)
                    .into_iter()
                    .map(chance)
                    .collect();
            }
            _ if !law.is_possible() => Prediction::default(),
            Target::Exceeding(x) => chance(law.odds_above(x - origin, order)),
            Target::Mean => law.mean(order).map_or(Prediction::default(), value),
            Target::Quantile(probability) => law.smooth_quantile(probability, order).map_or_else(
                || Prediction { estimate: finite(origin + law.quantile(probability)), ..Prediction::default() },
                value,
            ),
        }]
    }

    /// For each row one prediction, or one for each class.
    pub fn distributional(
        &self,
        conditional: &Conditional,
        codings: &[Option<Coding>],
        absorbed: Option<&SavedLevels>,
        target: Target,
        responses: Option<&Numbers>,
        table: &Table,
    ) -> Result<Vec<Prediction>> {
        let (mut parts, mut start) = (Vec::new(), 0);
        for (k, coding) in codings.iter().enumerate() {
            let (design, offset) = match coding {
                Some(coding) => (coding.design(table, false)?, offset(coding, absorbed.filter(|_| k == 0), table)?),
                None => (Design::constant(table.rows()), None),
            };
            let domain = match (conditional, coding) {
                (Conditional::Family(linked), None) => linked.inputs()[k].domain,
                _ => Domain::Real,
            };
            start += design.width;
            parts.push((start - design.width, design, offset, domain));
        }
        let row = |row: usize| {
            let input = |(start, design, offset, domain): &(usize, Design, Option<Numbers>, Domain)| {
                domain.unconstrain(design.row_times(row, &self.estimates[*start..]))
                    + offset.as_ref().map_or(0.0, |offset| offset[row])
            };
            let inputs: Vec<f64> = parts.iter().map(input).collect();
            let slopes = |by_input: &[f64], factor: f64| -> Vec<(usize, f64)> {
                let each = parts.iter().zip(by_input).flat_map(|((start, design, _, domain), slope)| {
                    design.entries(row).map(move |(column, value)| {
                        (start + column, factor * slope * value / domain.slopes(self.estimates[start + column]).0)
                    })
                });
                each.collect()
            };
            let Conditional::Family(linked) = conditional else {
                let class = |class: usize| {
                    let (ln_chance, by_input) = conditional.ln_probability(class, &inputs);
                    self.probability(
                        ln_chance - ln_complement(ln_chance),
                        &slopes(&by_input, -1.0 / ln_chance.exp_m1()),
                    )
                };
                return (0..conditional.classes().len()).map(class).collect();
            };
            let response = responses.map_or(f64::NAN, |responses| responses[row]);
            self.of_law(&*linked.at(&inputs, 1.0, Order::Gradient), target, response, 0.0, |by_input| {
                slopes(by_input, 1.0)
            })
        };
        Ok((0..table.rows()).flat_map(row).collect())
    }

    pub fn regression(
        &self,
        coding: &Coding,
        link: Link,
        absorbed: Option<&SavedLevels>,
        table: &Table,
    ) -> Result<Vec<Prediction>> {
        let (design, offset) = (coding.design(table, false)?, offset(coding, absorbed, table)?);
        let mean = |predictor: f64| {
            Some(link.mean(Jet::<1>::variables(&[predictor])[0]))
                .map_or((f64::NAN, 0.0), |jet| (jet.value, jet.gradient[0]))
        };
        let mut predictions = vec![Prediction::default(); table.rows()];
        crate::numeric::parallel::fill(&mut predictions, |row| {
            let predictor = design.row_times(row, &self.estimates) + offset.as_ref().map_or(0.0, |offset| offset[row]);
            self.prediction(predictor, self.std_error(&design.entries(row).collect::<Vec<_>>()), mean)
        });
        Ok(predictions)
    }

    /// A family's mean or quantile, or else the value of the one expression.
    pub fn expression(
        &self,
        compiled: &Compiled,
        family: Option<Family>,
        target: Target,
        rows: usize,
    ) -> Vec<Prediction> {
        let (mut predictions, mut slopes) = (Vec::with_capacity(rows), Vec::new());
        compiled.run(&self.estimates, 1, 0..rows, |tile, machine| {
            predictions.extend((0..tile.len()).map(|place| {
                let inner = compiled.values(machine, place);
                let mut with_slopes = |jet: RowJet| {
                    compiled.slopes(machine, place, jet.gradient, &mut slopes);
                    (jet.value, slopes.clone())
                };
                let (jet, domain) = match (family.map(Family::law), target) {
                    (None, _) | (_, Target::Membership) => (Some(Jet::variables(&inner)[0]), Domain::Real),
                    (Some(law), _) if !law.accepts(&inner) => (None, Domain::Real),
                    (Some(law), Target::Mean) => (law.mean(&inner), law.support().domain()),
                    (Some(law), Target::Quantile(probability)) if law.support() == Support::Count => {
                        return Prediction {
                            estimate: finite(law.quantile(probability, &inner)),
                            ..Prediction::default()
                        };
                    }
                    (Some(law), Target::Quantile(probability)) => {
                        (Some(law.quantile_jet(probability, &inner)), law.support().domain())
                    }
                    (Some(law), Target::Exceeding(x)) => {
                        let [upper, lower] = [(x, f64::INFINITY), (f64::NEG_INFINITY, x)]
                            .map(|(from, to)| law.row(Observation::between(from, to), &inner, Order::Gradient));
                        let (odds, slopes) = with_slopes(upper - lower);
                        return self.probability(odds, &slopes);
                    }
                };
                jet.map(with_slopes)
                    .map_or(Prediction::default(), |(value, slopes)| self.value(value, &slopes, domain, 0.0))
            }));
        });
        predictions
    }
}
