//! Predictions from a fit, one for each row of a new table.

mod predictor;

use self::predictor::{Predictor, Target, damaged};
use super::Mle;
use super::regression::needs_of_terms;
use crate::expr::{Syntax, backticked};
use crate::formula::{Coding, Variable, evaluate_numbers};
use crate::inference::reference::critical_value;
use crate::model::Compiled;
use crate::options::Options;
use crate::regression::Conditional;
use crate::result::{Estimate, Fit, Prediction, Predictions, SCHEMA, SavedModel, Spool, SpooledPredictions, Status};
use crate::rows::{Account, Selection};
use crate::table::{Data, Need, Reader, Remarks, Role, Table};
use crate::words::{count, significant};
use crate::{Error, Result};

/// Takes the predictions in order, some at a time.
type Sink<'a> = &'a mut (dyn FnMut(Vec<Prediction>) + Send);
type Predict<'a> = &'a (dyn Fn(&Table) -> Result<Vec<Prediction>> + Sync);

/// Columns that are in memory are predicted in pieces of this many rows.
const PIECE_ROWS: usize = 1 << 16;

/// Predicts for the complete rows, and leaves a blank for each of the others. A row has `each` predictions.
fn for_every_row(
    data: &Data,
    expected: &[&str],
    each: usize,
    needs: impl FnOnce(&Reader) -> Result<Vec<Need>>,
    predict: Predict,
    sink: Sink,
) -> Result<Remarks> {
    let mut data = data.clone();
    data.format.keep_every_row = true;
    let mut reader = Reader::open(&data, expected, false)?;
    let mut selection = Selection::new(&data, &reader, needs(&reader)?)?;
    if selection.needs.is_empty() {
        selection.needs.extend(reader.names().next().map(|name| Need::new(name, Role::Label)));
    }
    let piece = |mut table: Table| {
        let complete = selection.complete_rows(&table)?.unwrap_or_else(|| vec![true; table.rows()]);
        table.retain(complete.clone());
        let made = if table.rows() > 0 { predict(&table)? } else { Vec::new() };
        let blanks = [complete.len() - table.rows(), made.iter().filter(|made| made.estimate.is_none()).count()];
        let (places, mut made) =
            (complete.into_iter().flat_map(|is_complete| std::iter::repeat_n(is_complete, each)), made.into_iter());
        Ok((places.map(|is_complete| is_complete.then(|| made.next()).flatten().unwrap_or_default()).collect(), blanks))
    };
    let (mut total, mut incomplete, mut undefined) = (Account::default(), 0, 0);
    let mut merge = |(rows, blanks): (Vec<Prediction>, [usize; 2])| {
        (incomplete, undefined) = (incomplete + blanks[0], undefined + blanks[1]);
        sink(rows);
    };
    let filtered = |table: &mut Table| {
        let mut account = selection.filter(table)?;
        account.kept = table.rows();
        Ok::<_, Error>(account)
    };
    let mut remarks = if selection.is_by_row() && reader.streams(&selection.needs) {
        let block = |mut table: Table| Ok((filtered(&mut table)?, piece(table)?));
        reader.fold(&selection.needs, block, |(account, piece)| {
            total.merge(account);
            merge(piece);
        })?
    } else {
        let (mut table, remarks) = reader.load(&selection.needs)?;
        total = filtered(&mut table)?;
        for first in (0..table.rows()).step_by(PIECE_ROWS) {
            merge(piece(table.gather((first..table.rows().min(first + PIECE_ROWS)).collect()))?);
        }
        remarks
    };
    total.tell(&reader.origin, &mut remarks)?;
    remarks.notes.extend(
        (incomplete > 0).then(|| format!("no prediction for {} with a missing value", count(incomplete, "row"))),
    );
    remarks.warnings.extend(
        (undefined > 0).then(|| format!("the model gives no finite prediction for {}", count(undefined, "row"))),
    );
    Ok(remarks)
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
        let mut predictions = Vec::new();
        let heading = options.wording.of(self.predicted(data, options, &mut |rows| predictions.extend(rows)))?;
        Ok(Predictions { predictions, ..heading })
    }

    /// As [`predict`](Self::predict), in memory that does not grow with the rows of a text file.
    ///
    /// # Errors
    /// As [`predict`](Self::predict), or if a temporary file cannot be written.
    pub fn predict_spooled(&self, data: &Data, options: &Options) -> Result<SpooledPredictions> {
        let (mut spool, mut failure) = (Spool::new(), None);
        let mut sink = |rows: Vec<Prediction>| failure = failure.take().or_else(|| spool.add(&rows).err());
        let heading = options.wording.of(self.predicted(data, options, &mut sink))?;
        match failure {
            Some(error) => Err(Error::data(format!("the predictions cannot be kept in a temporary file: {error}"))),
            None => Ok(SpooledPredictions { heading, spool: spool.into() }),
        }
    }

    /// Everything but the rows, which go to `sink`.
    fn predicted(&self, data: &Data, options: &Options, sink: Sink) -> Result<Predictions> {
        options.check()?;
        let Some(model) = self.model.as_ref().filter(|_| self.status.has_result()) else {
            return Err(Error::data(if self.status.has_result() {
                "this result has no model of a table to predict from".into()
            } else {
                format!("this fit has no estimates; its status is {}", self.status)
            }));
        };
        let size = self.parameters.len();
        if !self.covariance.is_empty() && self.covariance.len() != size {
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
        let (target, what) = match (&options.quantiles[..], &options.exceed[..]) {
            ([], []) if options.membership => (Target::Membership, "each component's probability".to_owned()),
            _ if options.membership => {
                return Err(Error::usage("⟦membership⟧ takes the place of a quantile or a value to exceed"));
            }
            ([], []) => (Target::Mean, "the mean".to_owned()),
            (&[probability], []) => {
                (Target::Quantile(probability), format!("the {}% quantile", significant(100.0 * probability, 12)))
            }
            ([], &[x]) => (Target::Exceeding(x), format!("the chance of exceeding {}", significant(x, 12))),
            _ => return Err(Error::usage("a prediction takes one quantile, or one value to exceed")),
        };
        let (response, components) = match target == Target::Membership {
            false => (None, Vec::new()),
            true => self
                .mixture()
                .map(|(response, count)| (Some(response), (1..=count).map(|k| k.to_string()).collect()))
                .ok_or_else(|| Error::usage("⟦membership⟧ is for a fit with ⟦components⟧"))?,
        };
        let responses = |table: &Table| {
            response.as_ref().map(|source| Ok::<_, Error>(evaluate_numbers(source, table, false)?.high)).transpose()
        };
        let no_family = || {
            Error::usage(
                "a quantile or a chance of exceeding needs the full likelihood of a family of numbers, as with ⟦family=weibull⟧, or a second formula such as 'y ~ x; sd ~ 1'",
            )
        };
        let mut from_terms = |codings: Vec<&Coding>, each: usize, predict: Predict| {
            let mut variables: Vec<Variable> = codings.iter().flat_map(|coding| coding.variables.clone()).collect();
            variables.extend(absorbed.map(|absorbed| absorbed.variable.clone()));
            let offsets: Vec<String> =
                codings.iter().flat_map(|coding| coding.offsets.clone()).chain(response.clone()).collect();
            let syntaxes: Vec<Syntax> = variables
                .iter()
                .map(|variable| &variable.source)
                .chain(&offsets)
                .filter_map(|source| Syntax::parse(source).ok())
                .collect();
            let expected: Vec<&str> = syntaxes.iter().flat_map(|syntax| syntax.names(syntax.root())).collect();
            let mut remarks = for_every_row(
                data,
                &expected,
                each,
                |reader| needs_of_terms(&variables, &offsets, reader),
                predict,
                sink,
            )?;
            if self.parameters.iter().any(|parameter| parameter.estimate.is_none()) {
                remarks.warnings.push(
                    "the fit has aliased terms, so a prediction holds only for a row with the same relation among them"
                        .into(),
                );
            }
            remarks.notes.extend(absorbed.map(|_| {
                "absorbed intercepts have no saved errors, so there are no intervals; factor(g) gives them".into()
            }));
            Ok::<_, Error>(remarks)
        };
        let formula = match (model, self.form()) {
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
                let remarks =
                    from_terms(vec![coding], 1, &|table| predictor.regression(coding, *link, absorbed, table))?;
                return Ok(self.heading(&what, remarks, options));
            }
            (SavedModel::Distributional { conditional, codings, .. }, _) => {
                let width = |coding: &Option<Coding>| coding.as_ref().map_or(1, Coding::width);
                if !codings.iter().flatten().all(Coding::is_sound)
                    || matches!(conditional, Conditional::Family(linked) if linked.form.check().is_err())
                    || codings.len() != conditional.input_count()
                    || codings.iter().map(width).sum::<usize>() != size
                {
                    return Err(damaged("its terms do not match its parameters"));
                }
                let classes = conditional.classes().to_vec();
                if target != Target::Mean
                    && (!classes.is_empty()
                        || matches!(conditional, Conditional::Family(linked) if linked.form.family.takes_trials()))
                {
                    return Err(no_family());
                }
                let predict = |table: &Table| {
                    predictor.distributional(conditional, codings, absorbed, target, responses(table)?.as_ref(), table)
                };
                let what = if classes.is_empty() { &what } else { "each class's probability" };
                let classes = if classes.is_empty() { components } else { classes };
                let remarks = from_terms(codings.iter().flatten().collect(), classes.len().max(1), &predict)?;
                return Ok(Predictions { classes, ..self.heading(what, remarks, options) });
            }
            (SavedModel::Mle { formula }, _) => formula.clone(),
            (SavedModel::Distribution { trials, threshold, .. }, Some(form)) => {
                if form.check().is_err()
                    || form.size() != size
                    || self.parameters.iter().any(|parameter| parameter.estimate.is_none())
                {
                    return Err(damaged("its family does not match its parameters"));
                }
                let law = form.at(&predictor.estimates, trials.unwrap_or(f64::NAN));
                let of = |response: f64| {
                    predictor.of_law(&*law, target, response, threshold.unwrap_or(0.0), |slopes| {
                        slopes.iter().copied().enumerate().collect()
                    })
                };
                let predict = |table: &Table| {
                    Ok(responses(table)?.map_or_else(
                        || of(f64::NAN).repeat(table.rows()),
                        |all| all.iter().copied().flat_map(of).collect(),
                    ))
                };
                let remarks = from_terms(Vec::new(), components.len().max(1), &predict)?;
                return Ok(Predictions { classes: components, ..self.heading(&what, remarks, options) });
            }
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
                table.rows(),
            ))
        };
        let remarks = for_every_row(
            data,
            &written.syntax.names(written.syntax.root()),
            1,
            |reader| Ok(written.needs(parts, &names, reader)),
            &predict,
            sink,
        )?;
        Ok(self.heading(if written.response.is_some() { &what } else { "the log density" }, remarks, options))
    }

    /// A mixture's response, and its number of components.
    fn mixture(&self) -> Option<(String, usize)> {
        let (response, count) = match self.model.as_ref()? {
            SavedModel::Distribution { wrappers, column, .. } => {
                let column = column.as_ref()?;
                let is_expression = Syntax::parse(column).is_ok_and(|syntax| syntax.check_calls(syntax.root()).is_ok());
                (if is_expression { column.clone() } else { backticked(column) }, wrappers.components)
            }
            SavedModel::Distributional { formula, conditional: Conditional::Family(linked), .. } => {
                (formula.split('~').next()?.trim().into(), linked.form.wrappers.components)
            }
            _ => return None,
        };
        (2..=16).contains(&count).then_some((response, count))
    }

    fn heading(&self, what: &str, remarks: Remarks, options: &Options) -> Predictions {
        Predictions {
            schema: SCHEMA,
            title: format!("Predictions of {what}"),
            level: options.level,
            classes: Vec::new(),
            predictions: Vec::new(),
            warnings: remarks.warnings,
            notes: remarks.notes,
        }
    }
}
