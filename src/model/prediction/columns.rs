//! The columns that a model uses, and how each can be changed: along a slope, or from level to level.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::kind::Kind;
use super::predictor::Predictor;
use crate::formula::expr::{Id, Syntax, is_constant};
use crate::formula::{Encoding, Levels, MAX_COLUMNS, Variable};
use crate::message::{Error, Result, as_r_prints, count, quoted, refuse_if, suggestion};
use crate::table::{Column, Labels, Table};

/// Functions whose values jump, which a slope cannot show.
const STEPPED: [&str; 8] = ["floor", "ceiling", "round", "sign", "cut", "year", "month", "yday"];

#[derive(Clone)]
pub(super) enum Span {
    /// `jumps` says that some term compares or rounds it.
    Numbers {
        jumps: bool,
    },
    Levels(Vec<String>),
    /// Levels that only the rows can show.
    Unlisted,
}

/// A column, or a factor that is computed from columns, such as `cut(age, ...)`.
#[derive(Clone)]
pub(super) struct Covariate {
    pub name: String,
    /// The name under which a table holds it.
    pub column: String,
    pub values: Span,
    pub role: Role,
    pub is_computed: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Term,
    /// It is only in an offset.
    Offset,
    /// It has no effect of its own: it is absorbed or a stratum, or is only within a computed factor.
    Hidden,
}

/// A value for a column in every row.
#[derive(Clone)]
pub(super) struct Change {
    pub column: String,
    pub value: String,
    /// `None` for a level.
    pub number: Option<f64>,
}

impl Change {
    /// Each of the `earlier` combinations with each of some further `changes`.
    pub fn crossed(earlier: &[Vec<Self>], changes: &[Self]) -> Vec<Vec<Self>> {
        earlier
            .iter()
            .flat_map(|known| changes.iter().map(|change| [&known[..], std::slice::from_ref(change)].concat()))
            .collect()
    }

    pub fn apply(&self, table: &mut Table) {
        let column = match self.number {
            Some(number) => Column::Numbers(Arc::new(vec![number; table.rows()].into())),
            None => Column::Text(Labels::of_codes(Arc::new(vec![0; table.rows()]), vec![self.value.clone()])),
        };
        table.remove(&self.column);
        table.add(&self.column, column);
    }
}

impl Covariate {
    pub fn levels(&self) -> Option<&[String]> {
        if let Span::Levels(levels) = &self.values { Some(levels) } else { None }
    }

    /// With a value as the user wrote it. What is no number is left to the model, since it may be a date or a label.
    pub fn set_to(&self, value: &str) -> Result<Change> {
        let number = value.trim().parse::<f64>().ok().filter(|number| number.is_finite());
        let Some(levels) = self.levels() else {
            return Ok(Change { column: self.column.clone(), value: value.into(), number });
        };
        match [Some(value.to_owned()), number.map(as_r_prints)]
            .into_iter()
            .flatten()
            .find(|level| levels.contains(level))
        {
            Some(value) => Ok(Change { column: self.column.clone(), value, number: None }),
            None => {
                let cause = format!("the fit never saw the level {} of {}", quoted(value), self.name);
                Err(Error::data(cause).advising(suggestion(value, levels.iter().map(String::as_str))))
            }
        }
    }

    /// Takes the distinct values in `table` for its levels.
    pub fn list_levels(&mut self, table: &Table, most: usize) -> Result<()> {
        let levels = Levels::of(&table.column(&self.column)?.labels());
        if levels.len() > most {
            let cause = format!("{} has {}, which are too many to be levels", self.name, count(levels.len(), "value"));
            return Err(Error::usage(cause).advising(format!("name some with ⟦at⟧, for the column {}", self.name)));
        }
        self.values = Span::Levels(levels.sorted());
        Ok(())
    }
}

/// In the order in which the model first uses them. While they are gathered, a map has each one's place.
pub(super) struct Covariates(pub Vec<Covariate>, FxHashMap<String, usize>);

impl Covariates {
    pub fn of(predictor: &Predictor) -> Result<Self> {
        let mut all = Self(Vec::new(), FxHashMap::default());
        match &predictor.kind {
            Kind::Distribution { .. } => {}
            Kind::Expression(written) => {
                let syntax = &written.syntax;
                let parameters = predictor.parameter_names();
                written.predicting_parts().iter().for_each(|&part| all.add_expression(syntax, part, Role::Term));
                let stems: Vec<&str> = syntax.indexed().into_iter().map(|indexed| indexed.0).collect();
                all.0.retain(|known| !parameters.contains(&known.name) && !stems.contains(&known.name.as_str()));
                for (stem, factor) in syntax.indexed() {
                    let level =
                        |name: &String| Some(name.strip_prefix(stem)?.strip_prefix('[')?.strip_suffix(']')?.to_owned());
                    let column = all.0.iter_mut().find(|known| syntax.as_name(factor) == Some(&known.name));
                    column
                        .into_iter()
                        .for_each(|known| known.values = Span::Levels(parameters.iter().filter_map(level).collect()));
                }
            }
            Kind::Regression { formulas, .. } => {
                for variable in formulas.codings.iter().flatten().flat_map(|coding| &coding.variables) {
                    all.add_variable(variable, Role::Term)?;
                }
                for offset in formulas.codings.iter().flatten().flat_map(|coding| &coding.offsets) {
                    let syntax = Syntax::parse(offset)?;
                    all.add_expression(&syntax, syntax.root(), Role::Offset);
                }
                let mut groupings = predictor.kind.grouping_factors().into_iter().flat_map(Variable::parts);
                groupings.try_for_each(|part| all.add_variable(&part, Role::Hidden))?;
                all.drop_factors_of_factors();
            }
        }
        refuse_if(all.0.is_empty(), "this model uses no column, so nothing has an effect in it")?;
        Ok(all)
    }

    fn add(&mut self, new: Covariate) {
        let place = *self.1.entry(new.column.clone()).or_insert(self.0.len());
        let Some(known) = self.0.get_mut(place) else { return self.0.push(new) };
        known.values = match (&known.values, new.values) {
            (Span::Numbers { jumps }, Span::Numbers { jumps: also }) => Span::Numbers { jumps: *jumps || also },
            (Span::Levels(_), _) | (_, Span::Numbers { .. }) => known.values.clone(),
            (_, values) => values,
        };
        if known.role == Role::Hidden || new.role == Role::Term {
            known.role = new.role;
        }
    }

    fn add_expression(&mut self, syntax: &Syntax, root: Id, role: Role) {
        // The jumps of a computed factor are effects of their own.
        let jumps =
            role != Role::Hidden && (syntax.compares(root) || STEPPED.iter().any(|function| syntax.calls(function)));
        let labels = syntax.names_compared_with_text(root).into_iter().map(|pair| pair.0);
        let labels: Vec<&str> = labels.chain(syntax.names_used_as_levels(root)).collect();
        for name in syntax.names(root).into_iter().filter(|name| !is_constant(name)) {
            let values = if labels.contains(&name) { Span::Unlisted } else { Span::Numbers { jumps } };
            self.add(Covariate { name: name.into(), column: name.into(), values, role, is_computed: false });
        }
    }

    fn add_variable(&mut self, variable: &Variable, role: Role) -> Result<()> {
        let syntax = Syntax::parse(&variable.source)?;
        let Some(levels) = variable.levels() else {
            // A matrix is no one column, and so has no one effect.
            let is_matrix = matches!(variable.encoding, Encoding::Matrix { .. });
            self.add_expression(&syntax, syntax.root(), if is_matrix { Role::Hidden } else { role });
            return Ok(());
        };
        let is_computed = variable.column().is_none();
        let (name, column) =
            variable.column().map_or((variable.name.clone(), variable.source.clone()), |name| (name.clone(), name));
        self.add(Covariate { name, column, values: Span::Levels(levels.into()), role, is_computed });
        if is_computed {
            self.add_expression(&syntax, syntax.root(), Role::Hidden);
        }
        Ok(())
    }

    /// A factor that is computed from other factors alone follows them, and cannot be changed apart from them.
    fn drop_factors_of_factors(&mut self) {
        let factors: Vec<String> =
            self.0.iter().filter(|known| known.levels().is_some()).map(|known| known.column.clone()).collect();
        let follows =
            |syntax: Syntax| syntax.names(syntax.root()).iter().all(|name| factors.iter().any(|factor| factor == name));
        self.0.retain(|known| !known.is_computed || !Syntax::parse(&known.column).is_ok_and(follows));
    }

    /// Whether only the rows can tell how some column is to be changed. `holds_numbers` is what a reader knows of it.
    pub fn need_rows(&self, holds_numbers: impl Fn(&str) -> bool) -> bool {
        self.0.iter().filter(|known| known.role != Role::Hidden).any(|known| match known.values {
            Span::Numbers { .. } => !holds_numbers(&known.column),
            Span::Levels(_) => false,
            Span::Unlisted => true,
        })
    }

    /// Lists the levels of the columns of text that expressions use.
    pub fn learn(&mut self, table: &Table) -> Result<()> {
        for known in self.0.iter_mut().filter(|known| known.role != Role::Hidden && known.levels().is_none()) {
            match table.find(&known.column) {
                Some(Column::Text(labels)) if labels.holds_dates() => {
                    known.values =
                        Span::Numbers { jumps: matches!(known.values, Span::Unlisted | Span::Numbers { jumps: true }) }
                }
                Some(column) if !column.is_numeric() || matches!(known.values, Span::Unlisted) => {
                    known.list_levels(table, MAX_COLUMNS)?
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The one that `setting` names.
    pub fn find(&self, name: &str, setting: &str) -> Result<&Covariate> {
        let name = name.trim_matches('`');
        self.0.iter().find(|known| known.name == name || known.column == name).ok_or_else(|| {
            let advice = suggestion(name, self.0.iter().map(|known| known.name.as_str()));
            Error::usage(format!("{setting}: the model uses no column {}", quoted(name))).advising(advice)
        })
    }
}
