//! One variable of a formula: a column or a transform of columns, and how it becomes numbers.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::design::Entries;
use super::expr::{Compiler, Id, Node, Symbol, Syntax, is_plain_name};
use super::polynomial::{polynomial_slopes, polynomials};
use super::spline::Spline;
use super::transforms::is_logical;
use super::values::{evaluate_numbers, evaluate_slope, with_constants};
use super::{Grouping, Groups};
use crate::message::{Result, as_r_prints, count, quoted, suggestion};
use crate::table::{
    Column, DecimalMark, Labels, MISSING_CODE, Numbers, Statistics, Table, Typing, composed, sort_levels,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Encoding {
    Number,
    /// The first level is the reference. Until the data is seen, these are the levels that were
    /// asked to come first.
    Factor {
        levels: Vec<String>,
    },
    /// Orthogonal polynomials by their three-term recurrence, as R's `poly`; of degree 1, also `scale`.
    Polynomial {
        centres: Vec<f64>,
        norms: Vec<f64>,
    },
    Powers {
        degree: usize,
    },
    Spline(Spline),
    /// The columns of a matrix, as they are.
    Matrix {
        width: usize,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Variable {
    /// As R prints it.
    pub name: String,
    /// The expression to which the encoding applies.
    pub source: String,
    pub encoding: Encoding,
    /// Whether a factor has contrasts that sum to 0, in which its last level has no column.
    pub sums_to_zero: bool,
}

/// The levels of a factor that rows use.
pub(crate) struct Levels {
    seen: BTreeSet<String>,
    decimal: DecimalMark,
    /// Whether they are text by their type, so that a level such as 01234 keeps its spelling.
    is_text: bool,
    /// The levels, if their owner has put them in order.
    ordered: Option<Vec<String>>,
}

impl Levels {
    pub fn of(labels: &Labels) -> Self {
        let ordered = labels.keeps_order().then(|| labels.used_levels());
        let is_text = labels.typing == Typing::Text;
        Self { seen: labels.used_levels().into_iter().collect(), decimal: labels.decimal, is_text, ordered }
    }

    pub fn len(&self) -> usize {
        self.seen.len()
    }

    /// In R's order. Levels that are all numbers are spelt as R spells them, unless two such as 1.1 and 1.10 would become one.
    pub fn sorted(self) -> Vec<String> {
        if let Some(ordered) = self.ordered {
            return ordered;
        }
        let labels = Labels::of_codes(Arc::default(), self.seen.into_iter().collect());
        let labels = Labels { decimal: self.decimal, ..labels };
        let is_exact = |numbers: &Vec<f64>| numbers.iter().all(|number| number.abs() < 1e15);
        let respelt = |numbers: Vec<f64>| numbers.into_iter().map(as_r_prints).collect::<BTreeSet<String>>();
        let mut levels = match labels.plain_numbers().ok().filter(is_exact).map(respelt) {
            Some(levels) if levels.len() == labels.levels.len() && !self.is_text => Vec::from_iter(levels),
            _ => labels.levels.to_vec(),
        };
        sort_levels(&mut levels, |level| level);
        levels
    }
}

impl Variable {
    pub fn plain(name: String) -> Self {
        Self::new(name.clone(), name, Encoding::Number)
    }

    pub fn new(name: String, source: String, encoding: Encoding) -> Self {
        Self { name, source, encoding, sums_to_zero: false }
    }

    /// The factor whose levels are the combinations of the values of some variables, if there are any.
    pub fn crossing<'a>(variables: impl IntoIterator<Item = &'a Self>) -> Option<Self> {
        let bracketed = |own: &Self| match own.column().is_some() || own.interacting().is_some() {
            true => own.source.clone(),
            false => format!("({})", own.source),
        };
        let (name, source, levels) = match variables.into_iter().collect::<Vec<_>>()[..] {
            [] => return None,
            [only] => (only.name.clone(), only.source.clone(), only.levels().unwrap_or_default().into()),
            ref all => {
                let joined =
                    |part: &dyn Fn(&Self) -> String| all.iter().map(|own| part(own)).collect::<Vec<_>>().join(":");
                (joined(&|own| own.name.clone()), joined(&bracketed), Vec::new())
            }
        };
        Some(Self::new(name, source, Encoding::Factor { levels }))
    }

    /// Learns the levels of a factor that only groups rows, and so may have just one. It gives each row's place among them.
    pub fn learn_groups(&mut self, table: &Table, notes: &mut Vec<String>) -> Result<Vec<u32>> {
        self.learn_constants(table, notes)?;
        match Levels::of(&self.labels(table)?) {
            seen if seen.len() > 1 => self.learn_levels(seen, table)?,
            seen => self.encoding = Encoding::Factor { levels: seen.sorted() },
        }
        let (codes, places) = self.codes(table)?;
        Ok(codes.iter().map(|&code| places[code as usize]).collect())
    }

    /// For a factor such as `a:b`, the two whose pairs of levels it has.
    pub fn interacting(&self) -> Option<Vec<Self>> {
        self.levels()?;
        let syntax = Syntax::parse(&self.source).ok()?;
        let &Node::Infix(Symbol::Colon, first, second) = syntax.node(syntax.root()) else { return None };
        let part = |id: Id| {
            let encoding = Encoding::Factor { levels: Vec::new() };
            Some(Self { encoding, ..Self::parse(&syntax, syntax.without_brackets(id)).ok()? })
        };
        [first, second].into_iter().map(part).collect()
    }

    /// Itself, or the factors that interact in it.
    pub fn parts(&self) -> Vec<Self> {
        self.interacting().map_or_else(|| vec![self.clone()], |factors| factors.iter().flat_map(Self::parts).collect())
    }

    /// The column that it is, if it is no transform.
    pub fn column(&self) -> Option<String> {
        if is_plain_name(&self.source) {
            return Some(self.source.clone());
        }
        let syntax = Syntax::parse(&self.source).ok()?;
        syntax.as_name(syntax.root()).map(String::from)
    }

    pub fn levels(&self) -> Option<&[String]> {
        if let Encoding::Factor { levels } = &self.encoding { Some(levels) } else { None }
    }

    /// Two levels that differ only in case, a final full stop or a fraction of 0, and so may be one.
    pub fn twin_levels(&self) -> Option<[&str; 2]> {
        let mut seen = FxHashMap::default();
        let mut levels = self.levels()?.iter().filter(|level| level.chars().count() > 2 || level.parse::<u8>().is_ok());
        levels.find_map(|level| {
            let plain = level.trim_end_matches(".0").trim_end_matches('.').to_lowercase();
            Some([seen.insert(plain, level.as_str())?, level])
        })
    }

    /// A plain column of text is a factor, and a matrix has all its columns.
    pub fn settle_kind(&mut self, table: &Table) {
        match (&self.encoding, self.column().and_then(|name| table.find(&name))) {
            (Encoding::Number, Some(Column::Matrix(matrix))) => {
                self.encoding = Encoding::Matrix { width: matrix.columns.len() }
            }
            (Encoding::Number, Some(column)) if !column.is_numeric() => {
                self.encoding = Encoding::Factor { levels: Vec::new() }
            }
            _ => {}
        }
    }

    pub fn labels(&self, table: &Table) -> Result<Labels> {
        let syntax = Syntax::parse(&self.source)?;
        // A computed factor can be set to a level, by a column under its expression's text.
        match table.find(syntax.as_name(syntax.root()).unwrap_or(&self.source)) {
            Some(Column::Matrix(_)) => return Err(table.origin.misused_matrix(&self.source)),
            Some(column) => return Ok(column.labels()),
            None => {}
        }
        if let Some(factors) = self.interacting() {
            let Groups { levels, codes } = Grouping::new(self.name.clone(), factors).groups(table)?;
            return Ok(Labels::of_codes(codes, Arc::unwrap_or_clone(levels)));
        }
        if let Some(labels) = Compiler::new(&syntax, Some(table), &[]).factor_at(syntax.root())? {
            let outside = labels.codes.iter().position(|&code| code == MISSING_CODE);
            let problem =
                format!("this row is outside the intervals of {}; widen them, or leave it out with ⟦where⟧", self.name);
            return outside.map_or(Ok(labels), |row| Err(table.error_on(row, problem)));
        }
        let values = evaluate_numbers(&self.source, table, false)?.high;
        if is_logical(&syntax, syntax.root()) {
            return Ok(Labels::of_text(values.iter().map(|&value| Some(if value == 0.0 { "FALSE" } else { "TRUE" }))));
        }
        Ok(Column::Numbers(values).labels())
    }

    /// Writes into its source the constants that it takes from all the rows.
    pub fn learn_constants(&mut self, table: &Table, notes: &mut Vec<String>) -> Result<()> {
        if self.column().is_some() || self.interacting().is_some() {
            return Ok(());
        }
        self.source = with_constants(&self.source, table, notes)?;
        let syntax = Syntax::parse(&self.source)?;
        if let Encoding::Factor { levels } = &mut self.encoding
            && let Some(labels) = Compiler::new(&syntax, Some(table), &[]).factor_at(syntax.root())?
        {
            levels.extend(labels.used_levels());
        }
        Ok(())
    }

    /// Sets a factor's levels: those that were asked for first, and then the rest in order.
    pub fn learn_levels(&mut self, seen: Levels, table: &Table) -> Result<()> {
        let mut rest = seen.sorted();
        let mut levels: Vec<String> = Vec::new();
        for asked in self.levels().unwrap_or_default().iter().filter(|_| rest.len() > 1).cloned().collect::<Vec<_>>() {
            match rest.iter().position(|level| *level == asked) {
                Some(place) => levels.push(rest.remove(place)),
                None if levels.contains(&asked) => {}
                None => {
                    let error = table.origin.error(format!("{} has no level {}", self.source, quoted(&asked)));
                    return Err(error.advising(suggestion(&asked, rest.iter().map(String::as_str))));
                }
            }
        }
        levels.append(&mut rest);
        if levels.len() < 2 {
            let only = levels.first().map_or(String::new(), |level| quoted(level));
            return Err(table.origin.error(format!(
                "{} has the one level {only} in the rows used, and a factor needs two; leave it out of the formula",
                self.name
            )));
        }
        self.encoding = Encoding::Factor { levels };
        Ok(())
    }

    /// Works out a spline's knots, or the recurrence of an orthogonal polynomial, from all the rows.
    pub fn learn_polynomial(&mut self, table: &Table) -> Result<()> {
        let statistics =
            || Statistics::new(table, &self.source, || Ok(evaluate_numbers(&self.source, table, false)?.high));
        if let Encoding::Spline(spline) = &mut self.encoding {
            spline.learn(&statistics()?)?;
            let wanted = "distinct values, with its knots between the least and the greatest";
            let problem = || table.origin.error(format!("{} needs {wanted}", self.name));
            return spline.is_sound().then_some(()).ok_or_else(problem);
        }
        let Encoding::Polynomial { centres, norms } = &mut self.encoding else { return Ok(()) };
        let x = statistics()?;
        let mut moments = x.moments(&[], &[])?;
        let rows = moments.count as f64;
        *norms = vec![rows.sqrt()];
        for degree in 0..centres.len() {
            centres[degree] = moments.centre();
            moments = x.moments(&centres[..=degree], norms)?;
            let norm = moments.squares.sqrt();
            if norm <= 1e-13 * centres[degree].abs().max(norms.get(1).copied().unwrap_or(0.0)) {
                let needed = count(centres.len() + 1, "distinct value");
                return Err(table.origin.error(format!("{} needs at least {needed}", self.name)));
            }
            norms.push(norm);
        }
        if self.name.starts_with("scale(") {
            norms[0] = (rows / (rows - 1.0)).sqrt();
        }
        Ok(())
    }

    /// The numeric columns that it adds to a term; 0 for a factor.
    pub fn width(&self) -> usize {
        match &self.encoding {
            Encoding::Number => 1,
            Encoding::Factor { .. } => 0,
            Encoding::Polynomial { centres, .. } => centres.len(),
            Encoding::Powers { degree } => *degree,
            Encoding::Matrix { width } => *width,
            Encoding::Spline(spline) => spline.width(),
        }
    }

    /// The variable's numeric columns. A factor has none, unless its contrasts sum to 0.
    pub fn numbers(&self, table: &Table, extended: bool) -> Result<Vec<Entries>> {
        if let Some(levels) = self.levels() {
            let Some(last) = self.sums_to_zero.then_some(levels.len() as u32 - 1) else { return Ok(Vec::new()) };
            let (codes, places) = self.codes(table)?;
            let entry = |place: u32, level: u32| f64::from(place == level) - f64::from(place == last);
            let column =
                |level: u32| Numbers::new(codes.iter().map(|&code| entry(places[code as usize], level)).collect());
            return Ok((0..last).map(|level| column(level).into()).collect());
        }
        if let Encoding::Matrix { width } = self.encoding {
            return match self.column().and_then(|name| table.find(&name)) {
                Some(Column::Matrix(matrix)) if matrix.columns.len() == width => {
                    Ok(matrix.columns.iter().map(|column| column.clone().into()).collect())
                }
                _ => Err(table.origin.error(format!(
                    "{} must be a matrix of {}, as in the fit",
                    self.name,
                    count(width, "column")
                ))),
            };
        }
        if let Encoding::Powers { degree } = self.encoding {
            return (1..=degree)
                .map(|power| evaluate_numbers(&format!("({})^{power}", self.source), table, extended))
                .collect();
        }
        let x = evaluate_numbers(&self.source, table, extended)?;
        if let Encoding::Spline(spline) = &self.encoding {
            return Ok(spline.columns(&x.high).into_iter().map(|column| Numbers::new(column.into()).into()).collect());
        }
        let Encoding::Polynomial { centres, norms } = &self.encoding else { return Ok(vec![x]) };
        Ok(polynomials(centres, norms, &x.high).into_iter().map(|column| Numbers::new(column.into()).into()).collect())
    }

    pub fn reads(&self, column: &str) -> bool {
        if is_plain_name(&self.source) {
            return self.source == column;
        }
        Syntax::parse(&self.source).is_ok_and(|syntax| syntax.names(syntax.root()).contains(&column))
    }

    /// The derivatives of [`Self::numbers`] in a column.
    pub fn slopes(&self, table: &Table, column: &str) -> Result<Vec<Entries>> {
        let inner = evaluate_slope(&self.source, column, table)?;
        let x = || evaluate_numbers(&self.source, table, false).map(|x| x.high);
        let outer: Vec<Vec<f64>> = match &self.encoding {
            Encoding::Number | Encoding::Factor { .. } | Encoding::Matrix { .. } => {
                return Ok(vec![Numbers::new(inner.into()).into()]);
            }
            Encoding::Spline(spline) => spline.slopes(&x()?),
            Encoding::Polynomial { centres, norms } => polynomial_slopes(centres, norms, &x()?),
            &Encoding::Powers { degree } => {
                let x = x()?;
                (0..degree as i32)
                    .map(|power| x.iter().map(|x| f64::from(power + 1) * x.powi(power)).collect())
                    .collect()
            }
        };
        let chained = |outer: Vec<f64>| Numbers::new(outer.iter().zip(&inner).map(|(a, b)| a * b).collect()).into();
        Ok(outer.into_iter().map(chained).collect())
    }

    /// The place among the factor's levels of each of the `labels`' own; [`MISSING_CODE`] for one that it lacks.
    fn places_of(&self, labels: &Labels) -> Vec<u32> {
        let places: FxHashMap<_, u32> =
            self.levels().unwrap_or_default().iter().map(|level| composed(level)).zip(0..).collect();
        let place = |level: &String| {
            places.get(level.as_str()).or_else(|| places.get(as_r_prints(labels.number_in(level)?).as_str())).copied()
        };
        labels.levels.iter().map(|level| place(level).unwrap_or(MISSING_CODE)).collect()
    }

    /// Gives the rows whose level the factor lacks the level in this `place`, and lists them.
    pub fn replace_unseen(&self, table: &mut Table, place: usize) -> Result<Vec<usize>> {
        let labels = self.labels(table)?;
        let places = self.places_of(&labels);
        let unseen =
            Vec::from_iter((0..table.rows()).filter(|&row| places[labels.codes[row] as usize] == MISSING_CODE));
        if !unseen.is_empty() {
            let known = |&code: &u32| {
                Some(places[code as usize]).filter(|&known| known != MISSING_CODE).unwrap_or(place as u32)
            };
            let replaced = Labels::of_codes(
                Arc::new(labels.codes.iter().map(known).collect()),
                self.levels().unwrap_or_default().into(),
            );
            let name = self.column().unwrap_or(self.source.clone());
            table.remove(&name);
            table.add(&name, Column::Text(replaced));
        }
        Ok(unseen)
    }

    /// The rows' codes, and the place among the factor's levels of each code.
    pub fn codes(&self, table: &Table) -> Result<(Arc<Vec<u32>>, Vec<u32>)> {
        let labels = self.labels(table)?;
        let levels = self.levels().unwrap_or_default();
        let by_code = self.places_of(&labels);
        if let Some(row) = by_code
            .contains(&MISSING_CODE)
            .then(|| labels.codes.iter().position(|&code| by_code[code as usize] == MISSING_CODE))
            .flatten()
        {
            let level = &labels.levels[labels.codes[row] as usize];
            let error = table.error_in(row, &self.source, format!("the fit never saw the level {}", quoted(level)));
            return Err(error.advising(suggestion(level, levels.iter().map(String::as_str))));
        }
        Ok((labels.codes, by_code))
    }
}
