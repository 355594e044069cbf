//! Smooth terms: their bases, their columns in a design, and their penalties.
//!
//! Every basis is turned so that its penalty is diagonal and its first function is constant. A tensor product of such
//! bases has diagonal penalties too, and a curve is made to sum to 0 over the rows by centring its other columns.

mod cubic;
mod lattice;
mod survey;
mod term;
mod thin_plate;

pub(crate) use cubic::Cubics;
use serde::{Deserialize, Serialize};

use super::design::{ColumnBlock, Placement};
use super::values::evaluate_slope;
use super::{Variable, evaluate_numbers};
use crate::message::{Result, count, printable};
use crate::numeric::kernels::{dot, sum};
use crate::numeric::parallel::{each_chunk, pieces, reduce};
use crate::table::{Numbers, Statistics, Table};
pub(crate) use survey::{SmoothAnswer, SmoothQuery};
use term::{BasisKind, MarginTerm};
pub(crate) use term::{CoarseBasis, SmoothTerm};
pub(crate) use thin_plate::Plates;

/// Rows whose functions are worked out together.
const BATCH_ROWS: usize = 1024;
/// Where a variable has very many values, so many quantiles stand for them, or else two for each function.
const MIN_QUANTILES: usize = 201;

/// Asks something of all the rows, wherever they are.
pub(crate) type AllRows<'a> = &'a (dyn Fn(SmoothQuery) -> Result<SmoothAnswer> + Sync);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Basis {
    Cubics(Cubics),
    Plates(Plates),
}

/// One factor of a tensor product, or the whole of `s()`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Margin {
    /// Places among the coding's variables.
    pub variables: Vec<usize>,
    pub basis: Basis,
    /// For each function.
    pub penalties: Vec<f64>,
}

/// Its columns are the products of its margins' functions, each in turn for every level of any factor that it is `by`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Smooth {
    pub name: String,
    pub margins: Vec<Margin>,
    pub by: Option<usize>,
    /// Of every product but the first, which is constant and is left out. There are none if it is by a number: such a
    /// curve has a level of its own.
    pub means: Vec<f64>,
}

/// A smooth in one level, or the whole of a smooth that has no levels.
pub(crate) struct SmoothCurve {
    pub name: String,
    pub level: Option<usize>,
    /// Counted from the smooth's first column.
    pub columns: Vec<usize>,
}

/// The functions of a margin at some values of its variables.
type Functions<'a> = Box<dyn Fn(&[&[f64]]) -> Vec<Vec<f64>> + Sync + 'a>;

/// Equally spaced whole values, such as months or hours, come round to the first one step after the last.
fn end_of_cycle(values: &[f64]) -> Option<f64> {
    let step = values.get(1)? - values[0];
    let is_regular = values.windows(2).all(|pair| pair[1] - pair[0] == step && pair[1].fract() == 0.0);
    (is_regular && step.fract() == 0.0).then(|| values[values.len() - 1] + step)
}

impl Margin {
    fn learnt(
        term: &MarginTerm,
        places: Vec<usize>,
        (name, variables): (&str, &[Variable]),
        table: &Table,
        all: AllRows,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let sources: Vec<String> = places.iter().map(|&place| variables[place].source.clone()).collect();
        let distinct = all(SmoothQuery::Distinct(sources.clone()))?;
        let points = distinct.points();
        let mut values: Vec<f64> = points.iter().map(|point| point[0]).collect();
        if let ([source], true) = (&sources[..], distinct.has_many()) {
            let statistics = Statistics::new(table, source, || Ok(evaluate_numbers(source, table, false)?.high))?;
            let range = statistics.moments(&[], &[])?.range;
            values = all(SmoothQuery::Histogram { source: source.clone(), range })?
                .quantiles(MIN_QUANTILES.max(2 * term.size));
        }
        if term.kind == BasisKind::Cyclic && term.knots.is_empty() && !distinct.has_many() {
            values.extend(end_of_cycle(&values));
        }
        if term.knots.len() == 2 {
            values.retain(|&value| term.knots[0] < value && value < term.knots[1]);
            values = [&term.knots[..1], &values, &term.knots[1..]].concat();
        }
        let (size, subject) =
            (if term.knots.len() > 2 { term.size } else { term.size.min(values.len()) }, sources.join(" and "));
        let distinct_values = count(values.len(), "distinct value");
        if size < term.kind.least_size(places.len()) {
            let cause = format!("{name} needs more than the {distinct_values} of {subject}");
            return Err(table.origin.error(printable(&cause)).advising("write it as a plain term, or as a factor"));
        }
        notes.extend((size < term.size).then(|| {
            printable(&format!("in {name}, k is {size}, since there are only {distinct_values} of {subject}"))
        }));
        let at_rank =
            |rank: f64| values[rank as usize] + rank.fract() * (values[rank.ceil() as usize] - values[rank as usize]);
        let knots = || match term.knots.len() > 2 {
            true => term.knots.clone(),
            false => crate::numeric::evenly_spaced(0.0, values.len() as f64 - 1.0, size).map(at_rank).collect(),
        };
        let cubics = |found: Option<(Cubics, Vec<f64>)>| found.map(|(own, penalties)| (Basis::Cubics(own), penalties));
        let found = match term.kind {
            _ if places.len() == 2 => Plates::new(points, size).map(|(own, penalties)| (Basis::Plates(own), penalties)),
            BasisKind::ThinPlate => cubics(Cubics::thin_plate(values.clone(), size)),
            kind => cubics(Cubics::through(knots(), kind == BasisKind::Cyclic)),
        };
        let margin =
            found.map(|(basis, penalties)| Self { variables: places, basis, penalties }).filter(Self::is_sound);
        let cause = || {
            printable(&format!(
                "no basis for {name} can be built, since the values of {subject} lie too nearly on a line or in one place"
            ))
        };
        margin.ok_or_else(|| table.origin.error(cause()).advising("transform them, or give a smaller k"))
    }

    fn is_sound(&self) -> bool {
        let (is_sound, functions, variables) = match &self.basis {
            Basis::Cubics(own) => (own.is_sound(), &own.functions, 1),
            Basis::Plates(own) => (own.is_sound(), &own.functions, 2),
        };
        is_sound
            && (functions.len(), variables) == (self.penalties.len(), self.variables.len())
            && self.penalties.iter().any(|&penalty| penalty > 0.0)
            && functions.iter().flatten().chain(&self.penalties).all(|value| value.is_finite())
    }

    /// Of the data in one of its variables, and whether the functions repeat beyond it.
    pub fn range(&self, axis: usize) -> ((f64, f64), bool) {
        match &self.basis {
            Basis::Cubics(own) => (own.range(), own.is_cyclic),
            Basis::Plates(own) => (own.range(axis), false),
        }
    }

    /// With `varied`, their slopes in that one of its variables.
    fn functions(&self, varied: Option<usize>) -> Functions<'_> {
        match &self.basis {
            Basis::Cubics(own) => {
                let pieces = own.pieces(varied.is_some());
                Box::new(move |values| pieces.at(values[0]))
            }
            Basis::Plates(own) => Box::new(move |values| own.at(values[0], values[1], varied)),
        }
    }
}

impl Smooth {
    /// `place_of` takes a variable's place in the formula to that among `variables`.
    pub fn learnt(
        term: &SmoothTerm,
        place_of: impl Fn(usize) -> usize,
        variables: &[Variable],
        table: &Table,
        all: AllRows,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut smooth =
            Self { name: term.name.clone(), margins: Vec::new(), by: term.by.map(&place_of), means: Vec::new() };
        for margin in &term.margins {
            let places: Vec<usize> = margin.variables.iter().map(|&place| place_of(place)).collect();
            if let Some(factor) = places.iter().map(|&place| &variables[place]).find(|own| own.levels().is_some()) {
                let (name, factor) = (&term.name, &factor.name);
                let advice =
                    format!("for a curve in each level write s(x, by = {factor}), and for dates as.numeric({factor})");
                return Err(table
                    .origin
                    .error(printable(&format!("{name} needs numbers, and {factor} is a factor; {advice}"))));
            }
            smooth.margins.push(Margin::learnt(margin, places, (&term.name, variables), table, all, notes)?);
        }
        if smooth.by.is_none_or(|by| variables[by].levels().is_some()) {
            let answer = all(SmoothQuery::Sums(smooth.clone(), variables.into()))?;
            smooth.means = answer.sums[1..].iter().map(|sum| sum / answer.rows).collect();
        }
        Ok(smooth)
    }

    fn products(&self) -> usize {
        self.margins.iter().fold(1, |count, margin| count.saturating_mul(margin.penalties.len()))
    }

    fn levels<'a>(&self, variables: &'a [Variable]) -> Option<&'a [String]> {
        variables[self.by?].levels()
    }

    /// The products that have columns.
    fn kept(&self) -> std::ops::Range<usize> {
        usize::from(!self.means.is_empty())..self.products()
    }

    pub fn width(&self, variables: &[Variable]) -> usize {
        self.kept().len().saturating_mul(self.levels(variables).map_or(1, <[String]>::len))
    }

    pub fn is_sound(&self, variables: &[Variable]) -> bool {
        !self.margins.is_empty()
            && self.margins.iter().all(Margin::is_sound)
            && self.axes().map(|axis| axis.0).chain(self.by).all(|place| place < variables.len())
            && (self.means.is_empty() || self.means.len() + 1 == self.products())
    }

    /// Each variable but `by`, with the range of its data and whether the smooth repeats beyond that.
    pub fn axes(&self) -> impl Iterator<Item = (usize, (f64, f64), bool)> {
        self.margins.iter().flat_map(|margin| {
            let axes = margin.variables.iter().enumerate();
            axes.map(|(axis, &place)| (place, margin.range(axis).0, margin.range(axis).1))
        })
    }

    pub fn curves(&self, variables: &[Variable]) -> Vec<SmoothCurve> {
        let (by, size) = (self.by.map_or(String::new(), |by| format!(":{}", variables[by].name)), self.kept().len());
        let Some(levels) = self.levels(variables) else {
            return vec![SmoothCurve { name: format!("{}{by}", self.name), level: None, columns: (0..size).collect() }];
        };
        let curve = |(place, level): (usize, &String)| SmoothCurve {
            name: format!("{}{by}{level}", self.name),
            level: Some(place),
            columns: (0..size).map(|function| function * levels.len() + place).collect(),
        };
        levels.iter().enumerate().map(curve).collect()
    }

    /// For each margin, the diagonal of its penalty on a curve's columns. The last margin changes fastest.
    pub fn penalties(&self) -> Vec<Vec<f64>> {
        let mut stride = self.products();
        let diagonal = |margin: &Margin| {
            stride /= margin.penalties.len();
            self.kept().map(|product| margin.penalties[product / stride % margin.penalties.len()]).collect()
        };
        self.margins.iter().map(diagonal).collect()
    }

    /// A function from the values on each axis to a column for each product. With `varied`, to their slopes on that axis.
    fn all_products(&self, varied: Option<usize>) -> impl Fn(&[&[f64]]) -> Vec<Vec<f64>> + Sync {
        let mut first = 0;
        let margins: Vec<(std::ops::Range<usize>, Functions)> = self
            .margins
            .iter()
            .map(|margin| {
                let axes = first..first + margin.variables.len();
                first = axes.end;
                let varied_axis = varied.filter(|axis| axes.contains(axis)).map(|axis| axis - axes.start);
                (axes.clone(), margin.functions(varied_axis))
            })
            .collect();
        move |values| {
            let product = |a: &Vec<f64>, b: &Vec<f64>| a.iter().zip(b).map(|(a, b)| a * b).collect();
            let each = margins.iter().map(|(axes, functions)| functions(&values[axes.clone()]));
            each.reduce(|all, own| all.iter().flat_map(|a| own.iter().map(move |b| product(a, b))).collect())
                .unwrap_or_default()
        }
    }

    fn axis_values(&self, variables: &[Variable], table: &Table) -> Result<Vec<Numbers>> {
        self.axes().map(|axis| Ok(evaluate_numbers(&variables[axis.0].source, table, false)?.high)).collect()
    }

    fn sums(&self, variables: &[Variable], table: &Table, counts: Option<&[f64]>) -> Result<Vec<f64>> {
        let (values, products) = (self.axis_values(variables, table)?, self.all_products(None));
        let of_batch = |rows: std::ops::Range<usize>| {
            let values: Vec<&[f64]> = values.iter().map(|own| &own[rows.clone()]).collect();
            let total =
                |column: &Vec<f64>| counts.map_or_else(|| sum(column), |counts| dot(column, &counts[rows.clone()]));
            products(&values).iter().map(total).collect::<Vec<f64>>()
        };
        Ok(reduce(0..table.rows(), BATCH_ROWS, &of_batch, &|a, b| a.iter().zip(b).map(|(a, b)| a + b).collect()))
    }

    /// A curve's columns at the values on each axis, times any `factors`. With `varied`, their slopes on that axis.
    pub fn columns(&self, values: &[&[f64]], varied: Option<usize>, factors: Option<&[f64]>) -> Vec<Vec<f64>> {
        let (rows, products) = (values[0].len(), self.all_products(varied));
        let mut columns: Vec<Vec<f64>> = self.kept().map(|_| vec![0.0; rows]).collect();
        let mut batches: Vec<_> = pieces(0..rows, BATCH_ROWS).map(|rows| (rows, Vec::new())).collect();
        for column in &mut columns {
            batches.iter_mut().zip(column.chunks_mut(BATCH_ROWS)).for_each(|(batch, part)| batch.1.push(part));
        }
        each_chunk(&mut batches, 8, |_, batches| {
            for (rows, targets) in batches {
                let own = products(&values.iter().map(|own| &own[rows.clone()]).collect::<Vec<_>>());
                for (index, (target, own)) in targets.iter_mut().zip(&own[self.kept()]).enumerate() {
                    let mean = if varied.is_some() { 0.0 } else { self.means.get(index).copied().unwrap_or(0.0) };
                    target.iter_mut().zip(own).for_each(|(target, value)| *target = value - mean);
                    let scaled = target.iter_mut().zip(factors.map_or(&[][..], |all| &all[rows.clone()]));
                    scaled.for_each(|(target, factor)| *target *= factor);
                }
            }
        });
        columns
    }

    /// Its part of a design, from the column `start` on. With `varied`, the slope of that in a column of the table.
    pub(super) fn blocks(
        &self,
        variables: &[Variable],
        table: &Table,
        start: usize,
        varied: Option<&str>,
    ) -> Result<Vec<ColumnBlock>> {
        let values = self.axis_values(variables, table)?;
        let values: Vec<&[f64]> = values.iter().map(|own| &own[..]).collect();
        let number = self.by.map(|by| &variables[by]).filter(|by| by.levels().is_none());
        let factors = number.map(|by| evaluate_numbers(&by.source, table, false)).transpose()?.map(|own| own.high);
        let mut parts =
            Vec::from_iter(varied.is_none().then(|| self.columns(&values, None, factors.as_ref().map(|own| &own[..]))));
        if let Some(column) = varied {
            for (axis, variable) in
                self.axes().map(|axis| &variables[axis.0]).enumerate().filter(|own| own.1.reads(column))
            {
                let mut slopes = evaluate_slope(&variable.source, column, table)?;
                let scaled = slopes.iter_mut().zip(factors.iter().flat_map(|own| own.iter()));
                scaled.for_each(|(slope, factor)| *slope *= factor);
                parts.push(self.columns(&values, Some(axis), Some(&slopes)));
            }
            if let Some(by) = number.filter(|by| by.reads(column)) {
                parts.push(self.columns(&values, None, Some(&evaluate_slope(&by.source, column, table)?)));
            }
        }
        let levels = self.levels(variables).map(<[String]>::len);
        let codes = self.by.filter(|_| levels.is_some()).map(|by| variables[by].codes(table)).transpose()?;
        let block = |(function, column): (usize, Vec<f64>)| {
            let first = start + function * levels.unwrap_or(1);
            let place = codes.as_ref().map_or(Placement::Column(first), |(codes, places)| Placement::Coded {
                codes: codes.clone(),
                columns: places.iter().map(|place| place.saturating_add(first as u32)).collect(),
            });
            ColumnBlock::new(Some(Numbers::new(column.into()).into()), place)
        };
        Ok(parts.into_iter().flat_map(|columns| columns.into_iter().enumerate().map(block)).collect())
    }
}
