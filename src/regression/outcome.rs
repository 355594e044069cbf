//! The left side of a regression's formula, as numbers that its family can take.

use crate::formula::Levels;
use std::sync::Arc;

use super::RegressionFamily;
use super::deviance::Response;
use super::request::ModelKind;
use crate::Result;
use crate::expr::{Node, Syntax};
use crate::family::Support;
use crate::formula::{Encoding, Formula, Variable, evaluate_numbers};
use crate::numeric::kernels::sum_pairs;
use crate::rows::needs_of;
use crate::table::{Need, Numbers, Reader, Remarks, Role, Table};
use crate::words::{number, quoted};

/// Adding this and taking it away rounds a count, far faster than `round` does.
const TWO_TO_52: f64 = 4_503_599_627_370_496.0;

#[derive(Clone)]
pub(super) enum Outcome {
    Single(Variable),
    /// `cbind(successes, failures)`.
    Counts([String; 2]),
}

pub(super) struct Observed {
    pub values: Numbers,
    pub weights: Option<Numbers>,
    /// A binomial's trials, where they are not simply the weights.
    pub trials: Option<Numbers>,
    /// Whether counts are whole numbers, without which they have no likelihood.
    pub is_whole: bool,
}

impl Observed {
    /// Of the response, and of any weights that are not trials.
    pub fn checksum(&self, response: Response) -> u32 {
        let weights = self.weights.as_ref().filter(|_| response.family.has_dispersion() || self.trials.is_none());
        crate::result::Checksums::of_response(&self.values, weights.map(|weights| weights.as_slice()))
    }
}

impl Outcome {
    pub fn parse(formula: &Formula, kind: ModelKind) -> Result<Self> {
        let (syntax, left) = (&formula.syntax, formula.response);
        match syntax.node(left) {
            Node::Call(name, _) if name == "cbind" && !kind.is_binomial() => {
                Err(syntax.error(left, "cbind(successes, failures) needs ⟦family=binomial⟧"))
            }
            Node::Call(name, arguments) if name == "cbind" => match arguments.as_slice() {
                [successes, failures] => {
                    Ok(Self::Counts([successes, failures].map(|argument| syntax.text(argument.value).into())))
                }
                _ => Err(syntax.error(left, "cbind takes the successes and the failures")),
            },
            _ => match Variable::parse(syntax, left)? {
                variable if variable.width() > 1 => Err(syntax.error(left, "the response must be one column")),
                variable => Ok(Self::Single(variable)),
            },
        }
    }

    pub fn needs(&self, kind: ModelKind, reader: &Reader) -> Result<Vec<Need>> {
        let sources = match self {
            Self::Single(variable) => std::slice::from_ref(&variable.source),
            Self::Counts(sources) => sources,
        };
        let mut needs = Vec::new();
        for source in sources {
            let syntax = Syntax::parse(source)?;
            match syntax.as_name(syntax.root()) {
                Some(name) if matches!(kind, ModelKind::Multinomial | ModelKind::Ordinal(_)) => {
                    needs.push(Need::new(name, Role::Label))
                }
                Some(name) if !kind.is_binomial() && reader.kind_of(name) != Some(crate::table::Kind::Text) => {
                    needs.push(Need::new(name, Role::Number))
                }
                _ => needs.extend(needs_of(&syntax, syntax.root(), reader)),
            }
        }
        Ok(needs)
    }

    /// Whether each row's response depends on that row alone.
    pub fn is_rowwise(&self) -> bool {
        !matches!(self, Self::Single(Variable { encoding: Encoding::Polynomial { .. } | Encoding::Spline(_), .. }))
    }

    fn counts(sources: &[String; 2], table: &Table) -> Result<[Numbers; 2]> {
        let side = |source: &String| {
            let values = evaluate_numbers(source, table, false)?.high;
            match values.iter().position(|&value| value < 0.0) {
                Some(row) => Err(table.error_in(
                    row,
                    source,
                    format!(
                        "the count {} is negative; cbind takes the successes and the failures",
                        number(values[row])
                    ),
                )),
                None => Ok(values),
            }
        };
        Ok([side(&sources[0])?, side(&sources[1])?])
    }

    pub fn drop_empty_trials(&self, table: &mut Table) -> Result<()> {
        let Self::Counts(sources) = self else { return Ok(()) };
        let [successes, failures] = Self::counts(sources, table)?;
        table.retain(
            successes.iter().zip(failures.iter()).map(|(successes, failures)| successes + failures > 0.0).collect(),
        );
        Ok(())
    }

    /// With its constants, and with its levels if it stands for classes, or for success and failure.
    pub fn learnt(&self, table: &Table, kind: ModelKind, remarks: &mut Remarks) -> Result<Self> {
        let Self::Single(written) = self else { return Ok(self.clone()) };
        let mut variable = written.clone();
        if kind.has_classes() {
            return Self::with_classes(written, table).map(Self::Single);
        }
        variable.settle_kind(table);
        let is_asked = written.levels().is_some_and(|_| written.column().is_some());
        let is_binomial = matches!(kind, ModelKind::Generalised(response) if response.is_binomial());
        match variable.levels() {
            Some(_) if is_binomial && (is_asked || evaluate_numbers(&variable.source, table, false).is_err()) => {
                variable.learn_constants(table, &mut Vec::new())?;
                Self::learn_success(&mut variable, table, remarks)?;
                return Ok(Self::Single(variable));
            }
            Some(_) => variable.encoding = Encoding::Number,
            None => {}
        }
        if Syntax::parse(&variable.source).is_ok_and(|syntax| syntax.learns(syntax.root())) {
            variable.learn_constants(table, &mut Vec::new())?;
        }
        variable.learn_polynomial(table)?;
        Ok(Self::Single(variable))
    }

    pub fn variable(&self) -> Option<&Variable> {
        if let Self::Single(variable) = self { Some(variable) } else { None }
    }

    pub fn trials(&self, table: &Table) -> Result<Option<Numbers>> {
        let Self::Counts(sources) = self else { return Ok(None) };
        let [successes, failures] = Self::counts(sources, table)?;
        Ok(Some(Arc::new(successes.iter().zip(failures.iter()).map(|(a, b)| a + b).collect())))
    }

    /// A learnt response as numbers: for `cbind` the successes, and for classes each row's place among them.
    pub fn numbers(&self, table: &Table) -> Result<Numbers> {
        match self {
            Self::Counts(sources) => Ok(Self::counts(sources, table)?[0].clone()),
            Self::Single(variable) if variable.levels().is_some() => {
                let (codes, places) = variable.codes(table)?;
                Ok(Arc::new(codes.iter().map(|&code| f64::from(places[code as usize])).collect()))
            }
            Self::Single(variable) => Ok(variable.numbers(table, false)?.swap_remove(0).high),
        }
    }

    fn with_classes(written: &Variable, table: &Table) -> Result<Variable> {
        let levels = written.levels().unwrap_or_default().to_vec();
        let mut variable = Variable { encoding: Encoding::Factor { levels }, ..written.clone() };
        variable.learn_constants(table, &mut Vec::new())?;
        let seen = Levels::of(&variable.labels(table)?);
        // A level that is listed and has no rows is no class.
        if let Encoding::Factor { levels } = &mut variable.encoding {
            let present = Levels::of(&written.labels(table)?).sorted();
            if present.iter().all(|level| levels.contains(level)) {
                levels.retain(|level| present.contains(level));
            }
        }
        variable.learn_levels(seen, table)?;
        Ok(variable)
    }

    /// Whether the classes' order is more than that of their spellings.
    pub fn has_order(&self, table: &Table) -> bool {
        let Self::Single(variable) = self else { return true };
        variable.levels().is_some_and(|levels| levels.len() > 1)
            || variable.column().is_none_or(|name| {
                table.find(&name).is_some_and(|column| column.is_numeric() || column.labels().keeps_order)
            })
    }

    /// As in R, a factor's first level is failure, and every other is success.
    fn learn_success(variable: &mut Variable, table: &Table, remarks: &mut Remarks) -> Result<()> {
        variable.learn_levels(Levels::of(&variable.labels(table)?), table)?;
        let levels = variable.levels().unwrap_or_default();
        match levels {
            [_, success] => remarks.notes.push(format!(
                "the model is for the probability that {} is {}",
                variable.source,
                quoted(success)
            )),
            _ => remarks.warnings.push(format!(
                "{} has {} levels; the model is for the probability that it is not {}",
                variable.source,
                levels.len(),
                quoted(&levels[0])
            )),
        }
        Ok(())
    }

    /// For a learnt response.
    pub fn observe(
        &self,
        table: &Table,
        response: Response,
        weights: Option<Numbers>,
        remarks: &mut Remarks,
    ) -> Result<Observed> {
        let (name, mut observed) = match self {
            Self::Counts(sources) => {
                let [successes, failures] = Self::counts(sources, table)?;
                let trials: Numbers = Arc::new(successes.iter().zip(failures.iter()).map(|(a, b)| a + b).collect());
                let weights = weights.map_or(trials.clone(), |weights| {
                    Arc::new(weights.iter().zip(trials.iter()).map(|(a, b)| a * b).collect())
                });
                let values = Arc::new(successes.iter().zip(trials.iter()).map(|(a, b)| a / b).collect());
                (&sources[0], Observed { values, weights: Some(weights), trials: Some(trials), is_whole: true })
            }
            Self::Single(variable) => {
                let mut values = self.numbers(table)?;
                if variable.levels().is_some_and(|levels| levels.len() > 2) {
                    values = Arc::new(values.iter().map(|place| place.min(1.0)).collect());
                }
                (&variable.source, Observed { values, weights, trials: None, is_whole: true })
            }
        };
        let (family, values) = (response.family, &observed.values);
        let (least, greatest) = values.survey().range;
        let support = if family == RegressionFamily::Tweedie && response.theta >= 2.0 && response.theta.is_finite() {
            Support::Positive
        } else {
            family.support()
        };
        let is_possible = |value: f64| support.contains(value) && (!response.is_binomial() || value <= 1.0);
        if let Some(row) = (!is_possible(least) || !is_possible(greatest))
            .then(|| values.iter().position(|&value| !is_possible(value)))
            .flatten()
        {
            let wanted = if response.is_binomial() {
                "0 or 1, a share with its trials as ⟦weights⟧, or cbind(successes, failures)"
            } else {
                support.description()
            };
            return Err(table.error_in(row, name, format!("the {family} family needs {wanted}, and this is {}; correct it, leave it out with ⟦where⟧, or choose another family", number(values[row]))));
        }
        let is_fraction = |count: f64| (count - count.round_ties_even()).abs() > 1e-3;
        let trials = observed.trials.as_ref().or(observed.weights.as_ref());
        let fraction = match family {
            RegressionFamily::Binomial if sum_pairs(values, values, |y, _| y * (1.0 - y)) == 0.0 => None,
            RegressionFamily::Binomial => (0..values.len()).find(|&row| {
                values[row] * (1.0 - values[row]) != 0.0
                    && is_fraction(values[row] * trials.map_or(1.0, |trials| trials[row]))
            }),
            RegressionFamily::Poisson | RegressionFamily::NegativeBinomial => {
                values.iter().position(|&value| value != (value + TWO_TO_52) - TWO_TO_52 && is_fraction(value))
            }
            _ => None,
        };
        if let Some(row) = fraction {
            let (problem, other) = (
                "this count is no whole number",
                if response.is_binomial() { "quasibinomial" } else { "quasipoisson" },
            );
            if family == RegressionFamily::NegativeBinomial {
                return Err(table.error_in(row, name, format!("{problem}; for such data use ⟦family={other}⟧")));
            }
            observed.is_whole = false;
            remarks.warnings.push(table.error_in(row, name, format!("{problem}, so there is no likelihood and the standard errors may be wrong; ⟦family={other}⟧ suits such data")).into_message());
        }
        Ok(observed)
    }
}
