//! Predictions from a fit, one for each row of a new table.

use super::Mle;
use super::regression::needs_of_terms;
use super::selection::Selection;
use crate::expr::Syntax;
use crate::family::{Domain, Family, Observation, RowJet, Support};
use crate::inference::reference::critical_value;
use crate::model::Compiled;
use crate::model::regression::{Coding, Conditional, Design, Link, Variable};
use crate::numeric::finite;
use crate::numeric::jet::Jet;
use crate::numeric::special::ln_complement;
use crate::optimize::Order;
use crate::options::Options;
use crate::result::{Estimate, Fit, Prediction, Predictions, SCHEMA, SavedLevels, SavedModel, Status};
use crate::table::{Data, Need, Numbers, Reader, Remarks, Role, Table};
use crate::words::{count, significant};
use crate::{Error, Result};

fn damaged(detail: &str) -> Error {
    Error::data(format!("the saved fit is damaged ({detail}); save it again with ⟦format=json⟧"))
}

#[derive(Clone, Copy, PartialEq)]
enum Target {
    Mean,
    Quantile(f64),
    Exceeding(f64),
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

struct Predictor<'a> {
    fit: &'a Fit,
    estimates: Vec<f64>,
    critical: f64,
    /// The rows of a square root of the covariance, if one was saved; an aliased parameter has none.
    root: Vec<&'a [f64]>,
    /// Whether something that predictions rest on has no saved error.
    lacks_errors: bool,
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

    /// For each row one prediction, or one for each class.
    fn distributional(
        &self,
        conditional: &Conditional,
        codings: &[Option<Coding>],
        absorbed: Option<&SavedLevels>,
        target: Target,
        table: &Table,
    ) -> Result<Vec<Prediction>> {
        let (mut parts, mut start) = (Vec::new(), 0);
        for (k, coding) in codings.iter().enumerate() {
            let (design, offset) = match coding {
                Some(coding) => (coding.design(table, false)?, offset(coding, absorbed.filter(|_| k == 0), table)?),
                None => (Design::constant(table.rows()), None),
            };
            let domain = match (conditional, coding) {
                (Conditional::Family(linked), None) => linked.inputs()[k].1,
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
            let law = linked.at(std::array::from_fn(|k| inputs.get(k).copied().unwrap_or(0.0)), 1.0, Order::Gradient);
            let domain = if linked.family == Family::Binomial {
                Domain::Probability
            } else {
                linked.family.law().support().domain()
            };
            vec![match target {
                _ if !law.is_possible() => Prediction::default(),
                Target::Exceeding(x) => Some(law.odds_above(x))
                    .map_or(Prediction::default(), |odds| self.probability(odds.value, &slopes(&odds.gradient, 1.0))),
                Target::Mean => law.mean().map_or(Prediction::default(), |mean| {
                    self.value(mean.value, &slopes(&mean.gradient, 1.0), domain, 0.0)
                }),
                Target::Quantile(probability) => match law.quantile(probability) {
                    (quantile, true) => self.value(quantile.value, &slopes(&quantile.gradient, 1.0), domain, 0.0),
                    (quantile, false) => Prediction { estimate: finite(quantile.value), ..Prediction::default() },
                },
            }]
        };
        Ok((0..table.rows()).flat_map(row).collect())
    }

    fn regression(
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
    fn expression(
        &self,
        compiled: &Compiled,
        family: Option<Family>,
        target: Target,
        shift: f64,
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
                    (None, _) => (Some(Jet::variables(&inner)[0]), Domain::Real),
                    (Some(law), _) if !law.accepts(&inner) => (None, Domain::Real),
                    (Some(law), Target::Mean) => (law.mean(&inner), law.support().domain()),
                    (Some(law), Target::Quantile(probability)) if law.support() == Support::Count => {
                        return Prediction {
                            estimate: finite(law.quantile(probability, &inner) + shift),
                            ..Prediction::default()
                        };
                    }
                    (Some(law), Target::Quantile(probability)) => {
                        (Some(law.quantile_jet(probability, &inner)), law.support().domain())
                    }
                    (Some(law), Target::Exceeding(x)) => {
                        let [upper, lower] = [(x - shift, f64::INFINITY), (f64::NEG_INFINITY, x - shift)]
                            .map(|(from, to)| law.row(Observation::between(from, to), &inner, Order::Gradient));
                        let (odds, slopes) = with_slopes(upper - lower);
                        return self.probability(odds, &slopes);
                    }
                };
                jet.map(with_slopes)
                    .map_or(Prediction::default(), |(value, slopes)| self.value(value, &slopes, domain, shift))
            }));
        });
        predictions
    }
}

/// Predicts for the complete rows, and leaves a blank for each of the others.
fn for_every_row(
    data: &Data,
    expected: &[&str],
    each: usize,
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
            .flat_map(|complete| std::iter::repeat_n(complete, each))
            .map(|complete| complete.then(|| predictions.next()).flatten().unwrap_or_default())
            .collect(),
        remarks,
    ))
}

impl Fit {
    /// Predicts the mean for each row of `data`, with intervals at the options' [`level`](Options::level).
    ///
    /// For a distribution, one of the options' [`quantiles`](Options::quantiles) or the chance to
    /// [`exceed`](Options::exceed) a value can take the mean's place. A model of classes gives each one's probability.
    /// A written-out log density predicts its own value.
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
        options.wording.of(self.predicted(data, options))
    }

    fn predicted(&self, data: &Data, options: &Options) -> Result<Predictions> {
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
        let absorbed = match model {
            SavedModel::Regression { absorbed, .. } | SavedModel::Distributional { absorbed, .. } => {
                absorbed.as_deref()
            }
            _ => None,
        };
        let is_irregular =
            |parameter: &Estimate| parameter.std_error.is_none() && parameter.estimate.is_some() && !parameter.fixed;
        let lacks_errors =
            absorbed.is_some() || (self.status != Status::Boundary && self.parameters.iter().any(is_irregular));
        let mut predictor = Predictor {
            fit: self,
            estimates,
            critical: critical_value(options.level, self.t_df),
            root: Vec::new(),
            lacks_errors,
        };
        let names: Vec<String> = self.parameters.iter().map(|parameter| parameter.name.clone()).collect();
        let (target, what) = match (&options.quantiles[..], options.exceed) {
            ([], None) => (Target::Mean, "the mean".to_owned()),
            (&[probability], None) => {
                (Target::Quantile(probability), format!("the {}% quantile", significant(100.0 * probability, 12)))
            }
            ([], Some(x)) => (Target::Exceeding(x), format!("the chance of exceeding {}", significant(x, 12))),
            _ => return Err(Error::usage("a prediction takes one quantile, or one value to exceed")),
        };
        let no_family = || {
            Error::usage(
                "a quantile or a chance of exceeding needs the full likelihood of a family of numbers, as with ⟦family=weibull⟧, or a second formula such as 'y ~ x; sd ~ 1'",
            )
        };
        let from_terms = |codings: Vec<&Coding>, each: usize, predict: &dyn Fn(&Table) -> Result<Vec<Prediction>>| {
            let mut variables: Vec<Variable> = codings.iter().flat_map(|coding| coding.variables.clone()).collect();
            variables.extend(absorbed.map(|absorbed| absorbed.variable.clone()));
            let offsets: Vec<String> = codings.iter().flat_map(|coding| coding.offsets.clone()).collect();
            let syntaxes: Vec<Syntax> = variables
                .iter()
                .map(|variable| &variable.source)
                .chain(&offsets)
                .filter_map(|source| Syntax::parse(source).ok())
                .collect();
            let expected: Vec<&str> = syntaxes.iter().flat_map(|syntax| syntax.names(syntax.root())).collect();
            let (predictions, mut remarks) =
                for_every_row(data, &expected, each, |reader| needs_of_terms(&variables, &offsets, reader), predict)?;
            if self.parameters.iter().any(|parameter| parameter.estimate.is_none()) {
                remarks.warnings.push(
                    "the fit has aliased terms, so a prediction holds only for a row with the same relation among them"
                        .into(),
                );
            }
            remarks.notes.extend(absorbed.map(|_| {
                "absorbed intercepts have no saved errors, so there are no intervals; factor(g) gives them".into()
            }));
            Ok::<_, Error>((predictions, remarks))
        };
        let (formula, shift) = match (model, self.family) {
            (SavedModel::Regression { .. }, _) if target != Target::Mean => return Err(no_family()),
            (SavedModel::Regression { coding, link, covariance_root, .. }, _) => {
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
                let (predictions, remarks) =
                    from_terms(vec![coding], 1, &|table| predictor.regression(coding, *link, absorbed, table))?;
                return Ok(self.predictions(&what, predictions, remarks, options));
            }
            (SavedModel::Distributional { conditional, codings, .. }, _) => {
                let width = |coding: &Option<Coding>| coding.as_ref().map_or(1, Coding::width);
                if !codings.iter().flatten().all(Coding::is_sound)
                    || codings.len() != conditional.input_count()
                    || codings.iter().map(width).sum::<usize>() != size
                {
                    return Err(damaged("its terms do not match its parameters"));
                }
                let classes = conditional.classes().to_vec();
                if target != Target::Mean
                    && (!classes.is_empty()
                        || matches!(conditional, Conditional::Family(linked) if linked.family == Family::Binomial))
                {
                    return Err(no_family());
                }
                let predict = |table: &Table| predictor.distributional(conditional, codings, absorbed, target, table);
                let (predictions, remarks) =
                    from_terms(codings.iter().flatten().collect(), classes.len().max(1), &predict)?;
                let what = if classes.is_empty() { &what } else { "each class's probability" };
                return Ok(Predictions { classes, ..self.predictions(what, predictions, remarks, options) });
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
        if target != Target::Mean && written.family.is_none() {
            return Err(no_family());
        }
        let parts =
            if written.family.is_some() { &written.parts[..] } else { &written.parts[written.parts.len() - 1..] };
        let predict = |table: &Table| {
            Ok(predictor.expression(
                &Compiled::new(&written.syntax, parts, written.family, table, &names)?,
                written.family,
                target,
                shift,
                table.rows(),
            ))
        };
        let (predictions, remarks) = for_every_row(
            data,
            &written.syntax.names(written.syntax.root()),
            1,
            |reader| Ok(written.needs(parts, &names, reader)),
            predict,
        )?;
        Ok(self.predictions(
            if written.response.is_some() { &what } else { "the log density" },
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
            classes: Vec::new(),
            predictions,
            warnings: remarks.warnings,
            notes: remarks.notes,
        }
    }
}
