//! Correlated errors of a linear model. Their covariance is σ² R, with R = D C D: a structure C within each series, and a diagonal D
//! from any precisions and any formula for the sd.
//!
//! A series lies within one cell of the random effects, so R⁻¹ simply takes the place of the rows' weights in their cross-products.

use std::ops::Range;

use super::steps::StepSums;
use super::structure::{Ar1, Member, Pattern, Structure, Symmetry, Unstructured};
use super::terms::RandomEffects;
use super::visits::VisitSums;
use crate::formula::{Coding, CorrelatedErrors, Correlation, Series};
use crate::message::{Result, number, printable, quoted};
use crate::numeric::kernels::{add_multiple, dot, sum};
use crate::numeric::{Matrix, Vector};
use crate::table::{Remarks, Table};

/// The parameters of an unstructured covariance grow with the square of this, and the work of a search with their cube.
const MAX_VISITS: usize = 30;

/// A column of the formula for the sd, less its mean and over its own sd.
pub(super) struct SpreadColumn {
    pub name: String,
    values: Vec<f64>,
    pub centre: f64,
    pub unit: f64,
}

pub(crate) struct Errors {
    /// The term, as the user wrote it.
    pub text: String,
    pub(super) structure: Box<dyn Structure>,
    /// Their coefficients follow the structure's parameters.
    pub(super) spread: Vec<SpreadColumn>,
    /// Whether the errors' sd differs from row to row, apart from any precisions.
    pub(super) is_uneven: bool,
    /// For each chunk, the patterns of its rows, and its columns [X y].
    pub(super) patterns: Vec<Vec<Pattern>>,
    pub(super) columns: Vec<Matrix>,
    /// Where the sums of the visits, or those of the steps, are all that the likelihood needs.
    pub(super) visits: Option<VisitSums>,
    pub(super) steps: Option<StepSums>,
}

/// The inverse of R in one chunk, or the rows' weights where the errors are independent.
pub(super) struct Weighting<'a> {
    /// The diagonal of D⁻², and the sum of ln D.
    pub weights: Vec<f64>,
    pub log_scale: f64,
    pub observations: f64,
    pub correlated: Option<(&'a dyn Structure, &'a [f64], &'a [Pattern])>,
}

impl Weighting<'_> {
    fn scale(&self, columns: &mut Matrix, factor: impl Fn(f64) -> f64) {
        if self.weights.iter().all(|&weight| weight == 1.0) {
            return;
        }
        let factors = Vector::from_iterator(self.weights.len(), self.weights.iter().map(|&weight| factor(weight)));
        columns.column_iter_mut().for_each(|mut column| column.component_mul_assign(&factors));
    }

    /// R⁻¹ times some `columns`, with ½ ln det R.
    pub fn solved(&self, mut columns: Matrix) -> (Matrix, f64) {
        let Some((structure, at, patterns)) = self.correlated else {
            self.scale(&mut columns, |weight| weight);
            return (columns, self.log_scale);
        };
        let mut half_log_determinant = self.log_scale;
        self.scale(&mut columns, f64::sqrt);
        for pattern in patterns {
            let mut gathered = pattern.gathered(&columns);
            half_log_determinant +=
                0.5 * pattern.series().len() as f64 * structure.solve(at, &pattern.times, &mut gathered);
            pattern.scatter(&gathered, &mut columns);
        }
        self.scale(&mut columns, f64::sqrt);
        (columns, half_log_determinant)
    }

    /// R times some `columns`.
    pub fn multiplied(&self, mut columns: Matrix) -> Matrix {
        let inverse_root = |weight: f64| if weight > 0.0 { weight.sqrt().recip() } else { 0.0 };
        self.scale(&mut columns, inverse_root);
        if let Some((structure, at, patterns)) = self.correlated {
            for pattern in patterns {
                let mut gathered = pattern.gathered(&columns);
                structure.multiply(at, &pattern.times, &mut gathered);
                pattern.scatter(&gathered, &mut columns);
            }
        }
        self.scale(&mut columns, inverse_root);
        columns
    }
}

/// The rows as sorted members of their series, with the names of the visits if the covariance is unstructured.
fn members_of(series: &Series, table: &Table) -> Result<(Vec<Member>, Vec<String>)> {
    let subjects = series.subject.groups(table)?;
    let (times, visits) = match (&series.time, series.correlation) {
        (Some(time), Correlation::Ar1) => (Series::times(time, table)?, Vec::new()),
        (Some(time), _) => Series::visits(time, table)?,
        (None, _) => ((0..table.rows()).map(|row| row as f64).collect(), Vec::new()),
    };
    let member = |(place, (&subject, time)): (usize, (&u32, f64))| Member { subject, time, place };
    let mut members = Vec::from_iter(subjects.codes.iter().zip(times).enumerate().map(member));
    Member::sort(&mut members);
    if let Some((pair, time)) = members
        .windows(2)
        .find(|pair| (pair[0].subject, pair[0].time) == (pair[1].subject, pair[1].time))
        .zip(series.time.as_ref())
    {
        let mut lines = [pair[0].place, pair[1].place].map(|row| table.line(row));
        lines.sort_unstable();
        let labels = time.labels(table)?;
        let when =
            labels.levels.get(labels.codes[pair[0].place] as usize).map_or(number(pair[0].time), |level| quoted(level));
        let (who, advice) = match series.subject.factors.is_empty() {
            true => {
                (String::new(), "if the rows are several series, name their subjects after a bar, as in ar1(time | id)")
            }
            false => (
                format!(" for {} {}", series.subject.name, quoted(&subjects.levels[pair[0].subject as usize])),
                "a subject has one row at a time, so correct one of them or average them",
            ),
        };
        let cause = format!("lines {} and {} are both at {} {when}{who}", lines[0], lines[1], time.name);
        return Err(table.origin.error(printable(&cause)).advising(advice));
    }
    Ok((members, visits))
}

/// The mean products of the `residuals` at each pair of `visits`. Each pair must be seen together in some subject.
fn mean_products(members: &[Member], residuals: &[f64], visits: &[String], table: &Table) -> Result<Matrix> {
    if visits.len() > MAX_VISITS {
        let cause =
            format!("an unstructured covariance may have up to {MAX_VISITS} visits, and there are {}", visits.len());
        return Err(table.origin.error(cause).advising("use ar1()"));
    }
    let [mut sums, mut counts] = [(); 2].map(|()| Matrix::zeros(visits.len(), visits.len()));
    for (a, b) in
        Member::series(members).flat_map(|series| series.iter().flat_map(move |a| series.iter().map(move |b| (a, b))))
    {
        sums[(a.time as usize, b.time as usize)] += residuals[a.place] * residuals[b.place];
        counts[(a.time as usize, b.time as usize)] += 1.0;
    }
    if let Some(place) = counts.iter().position(|&count| count == 0.0) {
        let [first, second] = [place / visits.len(), place % visits.len()].map(|visit| quoted(&visits[visit]));
        let cause =
            format!("no subject has both of the visits {first} and {second}, so nothing shows their correlation");
        return Err(table.origin.error(cause).advising("use ar1() or cs(), or merge visits"));
    }
    Ok(sums.component_div(&counts))
}

fn spread_columns(coding: &Coding, table: &Table) -> Result<Vec<SpreadColumn>> {
    let standardised = |(name, mut values): (String, Vec<f64>)| {
        let centre = sum(&values) / values.len() as f64;
        values.iter_mut().for_each(|value| *value -= centre);
        let unit = (dot(&values, &values) / values.len() as f64).sqrt();
        if !unit.is_normal() {
            return Err(table
                .origin
                .error(printable(&format!("{name} is the same in every row")))
                .advising("leave it out of the formula for sd"));
        }
        values.iter_mut().for_each(|value| *value /= unit);
        Ok(SpreadColumn { name, values, centre, unit })
    };
    coding.layout().names.into_iter().zip(coding.design(table, false)?.dense()).skip(1).map(standardised).collect()
}

impl Errors {
    /// `columns` are each chunk's [X y], in which y is the residual of least squares.
    pub(super) fn new(
        asked: &CorrelatedErrors,
        effects: &RandomEffects,
        columns: Vec<Matrix>,
        table: &Table,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let CorrelatedErrors { text, series, spread } = asked;
        let (mut members, visits) = members_of(series, table)?;
        let subject = series.subject.name.clone();
        for factor in &effects.factors {
            let varies = |series: &[Member]| {
                series.iter().any(|member| factor.groups.codes[member.place] != factor.groups.codes[series[0].place])
            };
            if Member::series(&members).any(varies) {
                let cause = format!(
                    "with correlated errors each series must lie within one level of {}, and some of {subject} do not",
                    factor.name
                );
                return Err(table.origin.error(printable(&cause)).advising("write that factor as a plain term"));
            }
        }
        let longest = Member::series(&members).map(<[_]>::len).max().unwrap_or(0);
        let lone = || {
            table
                .origin
                .error(printable(&format!("no level of {subject} has two rows to correlate")))
                .advising("leave out ⟦correlation⟧")
        };
        let structure: Box<dyn Structure> = match series.correlation {
            _ if longest < 2 => return Err(lone()),
            Correlation::Ar1 => Box::new(Ar1::new(&members).ok_or_else(lone)?),
            Correlation::Symmetry => {
                // The order of a subject's rows has no part in it, so all the subjects of one size share a pattern.
                members
                    .chunk_by_mut(|a, b| a.subject == b.subject)
                    .for_each(|series| series.iter_mut().zip(0..).for_each(|(member, step)| member.time = step.into()));
                Box::new(Symmetry { longest })
            }
            Correlation::Unstructured => {
                let residuals = Vec::from_iter(
                    columns.iter().flat_map(|columns| columns.column(columns.ncols() - 1).data.into_slice()).copied(),
                );
                let products = mean_products(&members, &residuals, &visits, table)?;
                Box::new(Unstructured::new(visits, &products))
            }
        };
        let spread = spread
            .as_ref()
            .map(|formula| spread_columns(&Coding::learnt(formula, table, remarks)?, table))
            .transpose()?
            .unwrap_or_default();
        members.sort_unstable_by_key(|member| member.place);
        let in_chunk = |rows: &Range<usize>| {
            members[rows.clone()].iter().map(|member| Member { place: member.place - rows.start, ..*member }).collect()
        };
        let patterns = effects.chunks.iter().map(|chunk| Pattern::all_of(in_chunk(&chunk.rows))).collect();
        let is_uneven = series.correlation == Correlation::Unstructured || !spread.is_empty();
        Ok(Self { text: text.clone(), structure, spread, is_uneven, patterns, columns, visits: None, steps: None })
    }

    pub(super) fn starts(&self) -> Vec<Vec<f64>> {
        self.structure.starts().into_iter().map(|start| [start, vec![0.0; self.spread.len()]].concat()).collect()
    }

    /// One chunk's weighting `at` the errors' parameters, from that of `independent` errors in its `rows`.
    pub(super) fn weighting<'a>(
        &'a self,
        chunk: usize,
        rows: Range<usize>,
        at: &'a [f64],
        independent: Weighting,
    ) -> Weighting<'a> {
        let (of_structure, coefficients) = at.split_at(at.len() - self.spread.len());
        let Weighting { mut weights, mut log_scale, observations, .. } = independent;
        if !self.spread.is_empty() {
            let mut logs = vec![0.0; rows.len()];
            self.spread
                .iter()
                .zip(coefficients)
                .for_each(|(column, &by)| add_multiple(&mut logs, by, &column.values[rows.clone()]));
            weights.iter_mut().zip(&logs).for_each(|(weight, log)| *weight *= (-2.0 * log).exp());
            log_scale += sum(&logs);
        }
        Weighting {
            weights,
            log_scale,
            observations,
            correlated: Some((&*self.structure, of_structure, &self.patterns[chunk])),
        }
    }
}
