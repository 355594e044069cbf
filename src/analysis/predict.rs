//! Predictions from a fit, one for each row of a new table.

use super::Mle;
use super::regression::needs_of_terms;
use super::selection::Selection;
use crate::family::{Domain, Family, Support};
use crate::inference::reference::critical_value;
use crate::model::Compiled;
use crate::model::regression::{Coding, Link};
use crate::numeric::finite;
use crate::numeric::jet::Jet;
use crate::options::Options;
use crate::result::{Fit, Prediction, Predictions, SCHEMA, SavedModel};
use crate::table::{Data, Need, Reader, Remarks, Role, Table};
use crate::words::{count, significant};
use crate::{Error, Result};

fn damaged(detail: &str) -> Error {
    Error::data(format!("the saved fit is damaged ({detail}); save it again with --format json"))
}

struct Predictor<'a> {
    fit: &'a Fit,
    estimates: Vec<f64>,
    critical: f64,
    /// The rows of a square root of the covariance, if one was saved; an aliased parameter has none.
    root: Vec<&'a [f64]>,
}

impl Predictor<'_> {
    /// Of a function with these slopes in the parameters.
    fn std_error(&self, slopes: &[(usize, f64)]) -> f64 {
        if self.fit.covariance.is_empty() {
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

    fn regression(&self, coding: &Coding, link: Link, table: &Table) -> Result<Vec<Prediction>> {
        let (design, offset) = (coding.design(table, false)?, coding.offset(table)?);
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
    fn expression(
        &self,
        compiled: &Compiled,
        family: Option<Family>,
        probability: Option<f64>,
        shift: f64,
        rows: usize,
    ) -> Vec<Prediction> {
        let (mut predictions, mut slopes) = (Vec::with_capacity(rows), Vec::new());
        compiled.run(&self.estimates, 1, 0..rows, |tile, machine| {
            predictions.extend((0..tile.len()).map(|place| {
                let inner = compiled.values(machine, place);
                let (jet, domain, is_stepped) = match family.map(Family::law) {
                    None => (Some(Jet::variables(&inner)[0]), Domain::Real, false),
                    Some(law) if !law.accepts(&inner) => (None, Domain::Real, false),
                    Some(law) => (
                        probability.map_or_else(
                            || law.mean(&inner),
                            |probability| Some(law.quantile_jet(probability, &inner)),
                        ),
                        law.support().domain(),
                        probability.is_some() && law.support() == Support::Count,
                    ),
                };
                let Some(jet) = jet else { return Prediction::default() };
                if is_stepped {
                    return Prediction { estimate: finite(jet.value + shift), ..Prediction::default() };
                }
                compiled.slopes(machine, place, jet.gradient, &mut slopes);
                let outward = |free: f64| (domain.constrain(free) + shift, domain.slopes(domain.constrain(free)).0);
                self.prediction(
                    domain.unconstrain(jet.value),
                    self.std_error(&slopes) / domain.slopes(jet.value).0,
                    outward,
                )
            }));
        });
        predictions
    }
}

/// Predicts for the complete rows, and leaves a blank for each of the others.
fn for_every_row(
    data: &Data,
    expected: &[&str],
    needs: impl FnOnce(&Reader) -> Result<Vec<Need>>,
    predict: impl FnOnce(&Table) -> Result<Vec<Prediction>>,
) -> Result<(Vec<Prediction>, Remarks)> {
    let mut data = data.clone();
    data.format.keep_empty_rows = true;
    let mut reader = Reader::open(&data, expected, false)?;
    let mut selection = Selection::new(&data, &reader, needs(&reader)?)?;
    if selection.needs.is_empty() {
        selection.needs.extend(reader.names().next().map(|name| Need::new(name, Role::Label)));
    }
    let (mut table, mut remarks) = reader.load(&selection.needs)?;
    let mut account = selection.filter(&mut table)?;
    account.kept = table.rows();
    account.tell(&table.origin, &mut remarks)?;
    let complete = selection.complete_rows(&table)?.unwrap_or_else(|| vec![true; table.rows()]);
    table.retain(complete.clone());
    let predictions = predict(&table)?;
    remarks
        .notes
        .extend((table.rows() < complete.len()).then(|| {
            format!("no prediction for {} with a missing value", count(complete.len() - table.rows(), "row"))
        }));
    let undefined = predictions.iter().filter(|prediction| prediction.estimate.is_none()).count();
    remarks.warnings.extend(
        (undefined > 0).then(|| format!("the model gives no finite prediction for {}", count(undefined, "row"))),
    );
    let mut predictions = predictions.into_iter();
    Ok((
        complete
            .into_iter()
            .map(|complete| complete.then(|| predictions.next()).flatten().unwrap_or_default())
            .collect(),
        remarks,
    ))
}

impl Fit {
    /// Predicts the mean for each row of `data`, with intervals at the options' [`level`](Options::level).
    ///
    /// For a distribution, one of the options' [`quantiles`](Options::quantiles) can take the mean's
    /// place. A written-out log density predicts its own value.
    ///
    /// ```
    /// use mlefit::{Data, Options, Regression};
    ///
    /// let fit = Regression::new("Petal.Length ~ Species").fit(&Data::file("data/iris.csv"))?;
    /// let predictions = fit.predict(&Data::new().text("Species", ["setosa"]), &Options::new())?;
    /// assert!((predictions.rows()[0].estimate().unwrap() - 1.462).abs() < 1e-12);
    /// # Ok::<(), mlefit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the fit has no estimates or no model, or the data lacks a column or has an unseen level.
    pub fn predict(&self, data: &Data, options: &Options) -> Result<Predictions> {
        options.check()?;
        let Some(model) = self.model.as_ref().filter(|_| self.status.has_result()) else {
            return Err(Error::data(if self.status.has_result() {
                "this result has no model of a table to predict from".into()
            } else {
                format!("this fit has no estimates; its status is {}", self.status)
            }));
        };
        let size = self.parameters.len();
        if !self.covariance.is_empty()
            && (self.covariance.len() != size || self.covariance.iter().any(|row| row.len() != size))
        {
            return Err(damaged("its covariance does not match its parameters"));
        }
        let estimates = self.parameters.iter().map(|parameter| parameter.estimate.unwrap_or(0.0)).collect();
        let mut predictor =
            Predictor { fit: self, estimates, critical: critical_value(options.level, self.t_df), root: Vec::new() };
        let names: Vec<String> = self.parameters.iter().map(|parameter| parameter.name.clone()).collect();
        let (probability, no_quantile) = (options.quantiles.first().copied(), || {
            Error::usage(
                "a prediction takes one quantile, and only from a model with a family such as y ~ weibull(...)",
            )
        });
        let (formula, shift) = match (model, self.family) {
            (SavedModel::Regression { .. }, _) if probability.is_some() => return Err(no_quantile()),
            (SavedModel::Regression { coding, link, covariance_root, formula, .. }, _) => {
                if !coding.is_sound() || coding.layout().names != names {
                    return Err(damaged("its terms do not match its parameters"));
                }
                let mut root = covariance_root.iter();
                predictor.root = self
                    .parameters
                    .iter()
                    .filter(|_| !covariance_root.is_empty())
                    .map(|parameter| parameter.estimate.and_then(|_| root.next()).map_or(&[][..], Vec::as_slice))
                    .collect();
                let syntax = crate::expr::Syntax::parse(formula).map_err(|_| damaged("its formula does not parse"))?;
                let needs = |reader: &Reader| needs_of_terms(&coding.variables, &coding.offsets, reader);
                let (predictions, mut remarks) = for_every_row(data, &syntax.names(syntax.root()), needs, |table| {
                    predictor.regression(coding, *link, table)
                })?;
                if self.parameters.iter().any(|parameter| parameter.estimate.is_none()) {
                    remarks.warnings.push("the fit has aliased terms, so a prediction holds only for a row with the same relation among them".into());
                }
                return Ok(self.predictions("the mean", predictions, remarks, options));
            }
            (SavedModel::Mle { formula }, _) => (formula.clone(), 0.0),
            (SavedModel::Distribution { trials, threshold }, Some(family)) => (
                format!("y ~ {family}({})", trials.map_or(String::new(), |trials| format!("size = {trials}"))),
                threshold.unwrap_or(0.0),
            ),
            (SavedModel::Distribution { .. }, None) => return Err(damaged("it names no family")),
        };
        let written = Mle::new(formula).parse().map_err(|_| damaged("its formula does not parse"))?;
        if self.parameters.iter().any(|parameter| parameter.estimate.is_none()) || size > crate::expr::MOST_PARAMETERS {
            return Err(damaged("a parameter has no estimate"));
        }
        if options.quantiles.len() > usize::from(written.family.is_some()) {
            return Err(no_quantile());
        }
        let parts =
            if written.family.is_some() { &written.parts[..] } else { &written.parts[written.parts.len() - 1..] };
        let predict = |table: &Table| {
            Ok(predictor.expression(
                &Compiled::new(&written.syntax, parts, written.family, table, &names)?,
                written.family,
                probability,
                shift,
                table.rows(),
            ))
        };
        let (predictions, remarks) = for_every_row(
            data,
            &written.syntax.names(written.syntax.root()),
            |reader| Ok(written.needs(parts, &names, reader)),
            predict,
        )?;
        let mean = if written.response.is_some() { "the mean" } else { "the log density" };
        Ok(self.predictions(
            &probability
                .map_or(mean.into(), |probability| format!("the {}% quantile", significant(100.0 * probability, 12))),
            predictions,
            remarks,
            options,
        ))
    }

    fn predictions(
        &self,
        what: &str,
        predictions: Vec<Prediction>,
        remarks: Remarks,
        options: &Options,
    ) -> Predictions {
        Predictions {
            schema: SCHEMA,
            title: format!("Predictions of {what}"),
            level: options.level,
            predictions,
            warnings: remarks.warnings,
            notes: remarks.notes,
        }
    }
}
