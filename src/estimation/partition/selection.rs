//! Which rows a fit uses, and an account of the others.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::store::Store;
use super::suspect_values::SuspectValues;
use super::{AbsentLabels, RowSource};
use crate::formula::expr::{Compiler, Program, Syntax, is_constant};
use crate::formula::{Coding, Formula, SmoothQuery, evaluate_any, needs_of};
use crate::message::{Error, Result, count, list, number, quoted, refuse_if};
use crate::numeric::{checksum, extent};
use crate::table::{
    Column, Data, Format, Kind, Labels, Need, Numbers, Origin, Reader, Remarks, Role, Scope, Sign, Table, WeightKind,
};

/// A count that is within this share of a whole number differs from it only by the rounding of arithmetic.
const MAX_COUNT_ERROR: f64 = 1e-12;

/// An expression in every row, to see where it is missing. Any parameters have an ordinary value.
fn trial_values(source: &str, table: &Table) -> Result<Vec<f64>> {
    let syntax = Syntax::parse(source)?;
    let names = syntax.names(syntax.root()).into_iter();
    let parameters: Vec<String> =
        names.filter(|name| table.find(name).is_none() && !is_constant(name)).map(String::from).collect();
    let mut compiler = Compiler::new(&syntax, Some(table), &parameters);
    if let Some(labels) = compiler.factor_at(syntax.root())? {
        return Ok(labels.look_up(&vec![0.0; labels.levels.len()]));
    }
    let output = compiler.compile(syntax.root())?;
    let values: Vec<f64> = (0..parameters.len()).map(|index| 0.3 / (1.0 + index as f64)).collect();
    Ok(Program::column(&Arc::new(compiler.graph), output, &values, table.rows()))
}

/// The rows that were left out, by cause.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Account {
    pub kept: usize,
    pub dropped: usize,
    filtered: usize,
    weightless: usize,
    /// The checksum of the lines left out.
    pub left_out: u32,
    first_dropped: Option<u64>,
    /// For each column, the dropped rows in which it has no value.
    lacking: BTreeMap<String, usize>,
    /// Text that the filter compares with and that no row has; `None` before any rows are seen.
    unmatched: Option<AbsentLabels>,
    suspects: SuspectValues,
}

impl Account {
    pub fn merge(&mut self, other: Self) {
        self.suspects.merge(other.suspects);
        self.kept += other.kept;
        self.dropped += other.dropped;
        self.filtered += other.filtered;
        other.lacking.into_iter().for_each(|(name, rows)| *self.lacking.entry(name).or_default() += rows);
        self.weightless += other.weightless;
        self.left_out = self.left_out.wrapping_add(other.left_out);
        self.first_dropped = self.first_dropped.or(other.first_dropped);
        match (&mut self.unmatched, other.unmatched) {
            (Some(mine), Some(theirs)) => mine.merge(theirs),
            (mine, theirs) => *mine = mine.take().or(theirs),
        }
    }

    /// For filtered rows, of which those without a group are dropped.
    pub fn of_groups(mut self, table: &Table, by: &str) -> Result<Self> {
        let groups = table.column(by)?;
        let looked_at = if groups.has_missing() { table.rows() } else { 0 };
        let missing = (0..looked_at).filter(|&row| groups.is_missing(row)).count();
        self.lacking.extend((missing > 0).then(|| (by.into(), missing)));
        Ok(Self { kept: table.rows() - missing, dropped: self.dropped + missing, ..self })
    }

    /// Notes which of some columns are missing in the rows that are dropped.
    fn blame<'a>(&mut self, table: &Table, names: impl Iterator<Item = &'a str>, is_dropped: impl Fn(usize) -> bool) {
        for name in names.collect::<BTreeSet<_>>() {
            let Some(column) = table.find(name).filter(|column| column.has_missing()) else { continue };
            match (0..table.rows()).filter(|&row| is_dropped(row) && column.is_missing(row)).count() {
                0 => {}
                rows => *self.lacking.entry(name.into()).or_default() += rows,
            }
        }
    }

    fn keep(&mut self, table: &mut Table, keep: Vec<bool>) {
        let lines = table.lines().zip(&keep).filter(|row| !row.1).map(|(line, _)| line as f64);
        self.left_out = self.left_out.wrapping_add(checksum(lines));
        table.retain(keep);
    }

    /// Adds what the user should hear, or fails if no rows are left.
    pub fn tell(&self, origin: &crate::table::Origin, remarks: &mut Remarks) -> Result<()> {
        let first = self.first_dropped.map_or(String::new(), |line| format!(" (first on {})", origin.place(line)));
        let mut lacking: Vec<(&String, &usize)> = self.lacking.iter().collect();
        lacking.sort_by_key(|column| std::cmp::Reverse(column.1));
        let columns = match lacking[..] {
            [] => String::new(),
            [(name, _)] => format!(" in {}", quoted(name)),
            _ => format!(" in {}", list(lacking.iter().map(|(name, rows)| format!("{} ({rows})", quoted(name))))),
        };
        let missing = format!("for a missing value{first}{columns}");
        let causes = [(self.filtered, "by ⟦where⟧"), (self.dropped, &missing), (self.weightless, "for a weight of 0")];
        let causes = causes.into_iter().filter(|cause| cause.0 > 0);
        let causes: Vec<String> = causes.map(|(rows, cause)| format!("{} {cause}", count(rows, "row"))).collect();
        let mut unmatched = Remarks::default();
        self.unmatched.iter().try_for_each(|labels| labels.tell(origin, &mut unmatched))?;
        let unmatched = unmatched.warnings;
        if self.kept == 0 {
            let detail =
                if causes.is_empty() { String::new() } else { format!(" after leaving out {}", list(&causes)) };
            return Err(origin.error(
                [format!("there are no data rows{detail}")].into_iter().chain(unmatched).collect::<Vec<_>>().join("; "),
            ));
        }
        remarks.notes.extend((!causes.is_empty()).then(|| format!("dropped {}", list(&causes))));
        remarks.warnings.extend(unmatched);
        self.suspects.check(origin)
    }
}

/// An expression that stands where a column could, and becomes one.
#[derive(Clone)]
struct Computed {
    column: String,
    syntax: Syntax,
    role: Role,
    /// Whether it is the status of `Surv`, whose coding only all the rows together show.
    is_status: bool,
    /// As [`Incomplete::is_one_and_two`](crate::table::Incomplete::is_one_and_two).
    is_one_and_two: Option<bool>,
}

impl Computed {
    fn values_in(&self, table: &Table) -> Result<Vec<f64>> {
        let (source, mut values) = (&self.syntax.source, evaluate_any(&self.syntax.source, table)?);
        if let (true, Some(is_one_and_two)) = (self.is_status, self.is_one_and_two) {
            values.iter_mut().for_each(|value| *value -= f64::from(is_one_and_two));
        } else if let Some(row) = self.is_status.then(|| values.iter().position(|&value| value == 2.0)).flatten() {
            if matches!(table.scope, Scope::Partition) {
                let problem =
                    format!("rows that are not in memory need a status of 0 and 1; write {source} == 2 in Surv");
                return Err(table.error_on(row, problem));
            }
            // As in R, a status of 1 and 2 stands for 0 and 1.
            if extent(values.iter().copied()).0 >= 1.0 {
                values.iter_mut().for_each(|value| *value -= 1.0);
            }
        }
        Ok(values)
    }

    /// An end of an interval may be open. One that is missing because the arithmetic failed is not.
    fn check(&self, table: &Table) -> Result<()> {
        let names = self.syntax.names(self.syntax.root());
        let is_missing =
            |row| names.iter().any(|&name| table.find(name).map_or(name == "NA", |own| own.is_missing(row)));
        let is_open = |row: usize, value: f64| {
            matches!(self.role, Role::Limit(_)) && (self.role.is_open_end(value) || (value.is_nan() && is_missing(row)))
        };
        let values = table.numbers(&self.column)?;
        let Some(row) = (0..values.len()).find(|&row| !values[row].is_finite() && !is_open(row, values[row])) else {
            return Ok(());
        };
        Err(table
            .error_on(row, format!("{} is not finite; leave out such rows with ⟦where⟧", quoted(&self.syntax.source))))
    }
}

#[derive(Clone)]
pub(crate) struct Selection {
    filter: Option<Syntax>,
    pub weights: Option<String>,
    weight_kind: Option<WeightKind>,
    format: Format,
    pub cluster: Vec<String>,
    /// A row is dropped if it lacks any of these, or both ends of the interval.
    required: Vec<Need>,
    interval: Option<(String, String)>,
    computed: Vec<Computed>,
    /// The name of a column of groups that is to be made, and the columns whose combinations they are.
    pub crossed: Option<(String, Vec<String>)>,
    pub needs: Vec<Need>,
}

impl Selection {
    pub fn parse_filter(data: &Data) -> Result<Option<Syntax>> {
        let filter = data.filter.as_deref().map(Syntax::parse).transpose()?;
        filter.iter().try_for_each(|filter| filter.check_calls(filter.root()))?;
        Ok(filter)
    }

    /// `needs` are the model's own columns.
    pub fn new(data: &Data, reader: &Reader, own: Vec<Need>) -> Result<Self> {
        let incomplete = &data.incomplete;
        let ends = incomplete.interval.iter().flat_map(|(left, right)| [(left, Sign::Minus), (right, Sign::Plus)]);
        let roles = [(&data.weights, Role::Number), (&incomplete.entry, Role::Number), (&incomplete.event, Role::Any)];
        let others = roles.into_iter().filter_map(|(name, role)| Some((name.as_ref()?, role)));
        let others = others.chain(ends.map(|(name, sign)| (name, Role::Limit(sign))));
        let (mut required, mut needs, mut computed) = (Vec::new(), Vec::new(), Vec::new());
        for need in own.into_iter().chain(others.map(|(name, role)| Need::new(name, role).or_expression())) {
            let is_event = need.may_be_expression && need.role == Role::Any;
            let is_status = incomplete.is_status && is_event;
            let is_column = |name: &str| is_constant(name) || reader.has(name);
            let is_expression = |syntax: &Syntax| {
                let computes =
                    syntax.names(syntax.root()).iter().any(|name| is_column(name)) || need.name.contains('(');
                is_status || (!is_column(&need.name) && syntax.as_name(syntax.root()).is_none() && computes)
            };
            let (role, syntax) = (need.role, need.may_be_expression.then(|| Syntax::parse(&need.name).ok()).flatten());
            let mut used = vec![need.clone()];
            if let Some(syntax) = syntax.filter(is_expression) {
                // The expression may be a misspelt name such as flow (m3), which its own error explains better.
                if syntax.check_calls(syntax.root()).is_err() {
                    reader.require(&need.name)?;
                }
                used = needs_of(&syntax, syntax.root(), reader);

                // A numeric column within an end of an interval may have open ends itself.
                let is_end = |own: &&mut Need| own.role == Role::Any && reader.kind_of(&own.name) != Some(Kind::Text);
                used.iter_mut()
                    .filter(is_end)
                    .for_each(|own| own.role = if let Role::Limit(_) = role { role } else { own.role });
                let column = incomplete.event_column().filter(|_| is_status).unwrap_or(need.name);
                computed.push(Computed { column, syntax, role, is_status, is_one_and_two: incomplete.is_one_and_two });
            }
            // An event is compared with 0 and 1, whatever labels those have.
            used.iter_mut().for_each(|need| need.is_compared |= is_event);
            if matches!(role, Role::Limit(_)) { &mut needs } else { &mut required }.extend(used);
        }
        let cluster = data.cluster_columns(|name| reader.has(name));
        let is_repeated = cluster.len() == 2 && cluster[0] == cluster[1];
        refuse_if(cluster.len() > 2 || is_repeated, "⟦cluster⟧ takes one column, or two different ones")?;
        required.extend(cluster.iter().chain(&data.folds).map(|name| Need::new(name, Role::Label)));
        required.extend(data.sigma.iter().map(|name| Need::new(name, Role::Number)));
        needs.splice(0..0, required.clone());
        let filter = Self::parse_filter(data)?;
        if let Some(filter) = &filter {
            let used = needs_of(filter, filter.root(), reader);
            if used.is_empty() {
                let cause = "this condition names no column; a column's name goes in `backticks`, not in quotes";
                return Err(filter.error(filter.root(), cause));
            }
            for need in &used {
                reader.require(&need.name).map_err(|error| {
                    error.with_remark("(in ⟦where⟧, text goes in quotes, as in Species == 'setosa')")
                })?;
            }
            needs.extend(used);
        }
        let weights = data.weights.clone();
        Ok(Self {
            filter,
            computed,
            crossed: None,
            weights,
            weight_kind: data.weight_kind,
            format: data.format.clone(),
            cluster,
            required,
            interval: incomplete.interval.clone(),
            needs,
        })
    }

    /// Whether each row can be kept or left out without seeing the others.
    pub fn is_by_row(&self) -> bool {
        let syntaxes = self.filter.iter().chain(self.computed.iter().map(|computed| &computed.syntax));
        syntaxes.into_iter().all(|syntax| !syntax.learns(syntax.root()))
    }

    /// Keeps the rows that the filter accepts; one for which it has no answer is missing.
    pub fn filter(&self, table: &mut Table) -> Result<Account> {
        let mut account = Account::default();
        for computed in &self.computed {
            table.add(&computed.column, Column::Numbers(Arc::new(computed.values_in(table)?.into())));
        }
        if let Some((name, parts)) = self.crossed.as_ref().filter(|(name, _)| table.find(name).is_none()) {
            let parts = parts.iter().map(|part| Ok(table.column(part)?.labels())).collect::<Result<Vec<_>>>()?;
            table.add(name, Column::Text(Labels::crossed(&parts)));
        }
        if let Some(filter) = &self.filter {
            let mut compiler = Compiler::new(filter, Some(table), &[]);
            let (output, unmatched) = (compiler.compile(filter.root())?, compiler.unmatched);
            let truths = Program::column(&Arc::new(compiler.graph), output, &[], table.rows());
            if truths.iter().any(|&truth| truth != 0.0 && truth != 1.0 && !truth.is_nan()) {
                return Err(Error::usage(format!(
                    "⟦where⟧ needs a condition such as x > 0, and {} gives numbers",
                    quoted(&filter.source)
                )));
            }
            let unmatched = AbsentLabels::new(&unmatched, table);
            account.unmatched = Some(if self.format.as_is { unmatched.without_slips() } else { unmatched });
            account.filtered = truths.iter().filter(|&&truth| truth == 0.0).count();
            account.dropped = truths.iter().filter(|truth| truth.is_nan()).count();
            account.first_dropped = truths.iter().position(|truth| truth.is_nan()).map(|row| table.line(row));
            account.blame(table, filter.names(filter.root()).into_iter(), |row| truths[row].is_nan());
            account.keep(table, truths.into_iter().map(|truth| truth == 1.0).collect());
        }
        Ok(Account { suspects: SuspectValues::of(table, &self.format), ..account })
    }

    /// Which rows have every value that the model needs; `None` if all do.
    pub fn complete_rows(&self, table: &Table) -> Result<Option<Vec<bool>>> {
        let mut gappy = Vec::new();
        for need in &self.required {
            let column = table.column(&need.name)?;
            if column.has_missing() {
                gappy.push((column, need.tested_in.as_deref().map(|source| trial_values(source, table)).transpose()?));
            }
        }
        let columns = |(left, right): &(String, String)| Ok::<_, Error>([table.column(left)?, table.column(right)?]);
        let ends = self.interval.as_ref().map(columns).transpose()?;
        let is_open = |end: &Column, row: usize| match end {
            Column::Numbers(values) => !values[row].is_finite(),
            Column::Text(_) | Column::Matrix(_) => end.is_missing(row),
        };
        let is_complete = |row: usize| {
            !gappy.iter().any(|(column, values)| {
                column.is_missing(row) && values.as_ref().is_none_or(|values| values[row].is_nan())
            }) && !ends.is_some_and(|ends| ends.iter().all(|end| is_open(end, row)))
        };
        Ok((!gappy.is_empty() || ends.is_some()).then(|| (0..table.rows()).map(is_complete).collect()))
    }

    /// Drops the rows with a missing value or no weight.
    pub fn complete(&self, table: &mut Table, mut account: Account) -> Result<Account> {
        if let Some(keep) = self.complete_rows(table)? {
            account.dropped += keep.iter().filter(|&&keep| !keep).count();
            let first = keep.iter().position(|&keep| !keep).map(|row| table.line(row));
            account.first_dropped = account.first_dropped.into_iter().chain(first).min();
            let ends = self.interval.iter().flat_map(|(left, right)| [left, right]);
            let names = self.required.iter().map(|need| &need.name).chain(ends);
            account.blame(table, names.map(String::as_str), |row| !keep[row]);
            account.keep(table, keep);
        }
        self.computed.iter().try_for_each(|computed| computed.check(table))?;
        if let Some((name, weights)) = self.weights.as_ref().zip(self.weights_in(table)?) {
            if let Some(row) = weights.iter().position(|&weight| weight < 0.0) {
                let problem = format!("the weight {} is negative; weights must be 0 or more", number(weights[row]));
                return Err(table.error_in(row, name, problem));
            }
            let is_fraction = |weight: &f64| (weight - weight.round_ties_even()).abs() > MAX_COUNT_ERROR * weight;
            if self.weight_kind == Some(WeightKind::Counts)
                && let Some(row) = weights.iter().position(is_fraction)
            {
                let cause = format!("the weight {} is not whole, so it is no count of equal rows", weights[row]);
                return Err(table
                    .error_in(row, name, cause)
                    .advising("for a survey's weights or any other shares, give ⟦weight_kind=sampling⟧"));
            }
            account.weightless = weights.iter().filter(|&&weight| weight == 0.0).count();
            account.keep(table, weights.iter().map(|&weight| weight > 0.0).collect());
        }
        Ok(Account { kept: table.rows(), ..account })
    }

    pub fn apply(&self, table: &mut Table) -> Result<Account> {
        let account = self.filter(table)?;
        self.complete(table, account)
    }

    pub fn weights_in(&self, table: &Table) -> Result<Option<Numbers>> {
        self.weights.as_ref().map(|name| table.numbers(name)).transpose()
    }
}

/// What there is to say of the rows that a job was built from.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reading {
    pub dropped: usize,
    pub left_out: u32,
    pub remarks: Remarks,
    /// The columns of clusters: none, one or two.
    pub cluster: Vec<String>,
    pub weight_kind: Option<WeightKind>,
    /// The column of weights, if they count equal rows.
    pub counts: Option<String>,
    /// Whether the model itself calls for a sandwich, which as in R's survival package has no factor for a small sample.
    pub has_plain_sandwich: bool,
    /// All the rows, where the job's table is only a sample of them.
    pub store: Option<Arc<Store>>,
}

impl Reading {
    /// A formula's coding, learnt from all the rows, of which `table` has some or all.
    pub fn coding(&mut self, formula: &Formula, table: &Table) -> Result<Coding> {
        let all = |query: SmoothQuery| match &self.store {
            Some(store) => Ok(store
                .survey(super::query::Survey::Smooth { query, counts: self.counts.clone() })?
                .smooth
                .unwrap_or_default()),
            None => query.answer(table, self.counts.as_deref()),
        };
        Coding::learnt(formula, table, &mut self.remarks)?.smoothed(formula, table, &all, &mut self.remarks)
    }

    pub fn has_sandwich(&self, options: &crate::Options) -> bool {
        options.sandwich.is_some() || !self.cluster.is_empty() || self.has_plain_sandwich || self.has_sampling_weights()
    }

    /// Whether the rows have sampling weights.
    pub fn has_sampling_weights(&self) -> bool {
        self.weight_kind == Some(WeightKind::Sampling)
    }

    pub fn source(&self) -> RowSource {
        self.store.clone().map_or_else(RowSource::default, |store| RowSource::new(store))
    }

    pub fn new(account: Account, selection: &Selection, origin: &Origin, mut remarks: Remarks) -> Result<Self> {
        account.tell(origin, &mut remarks)?;
        let Account { dropped, left_out, .. } = account;
        Ok(Self {
            dropped,
            left_out,
            remarks,
            cluster: selection.cluster.clone(),
            weight_kind: selection.weight_kind,
            counts: if selection.weight_kind == Some(WeightKind::Counts) { selection.weights.clone() } else { None },
            ..Self::default()
        })
    }
}
