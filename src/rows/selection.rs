//! Which rows a fit uses, and an account of the others.

use std::sync::Arc;

use super::Partitioned;
use super::suspect_values::Review;
use crate::expr::{Compiler, Program, Syntax, is_constant};
use crate::formula::evaluate_any;
use crate::inference::Clusters;
use crate::result::checksum;
use crate::table::{Column, Data, Need, Numbers, Reader, Remarks, Role, Scope, Sign, Table, is_missing_text};
use crate::words::{count, list, number, quoted};
use crate::{Error, Result};

/// The columns that the subtree at `root` needs, where every name must be a column or a constant.
pub(crate) fn needs_of(syntax: &Syntax, root: crate::expr::Id, reader: &Reader) -> Vec<Need> {
    let compared = syntax.names_compared_with_text(root);
    let role = |name: &str| {
        let mut texts = compared.iter().filter(|pair| pair.0 == name).map(|pair| pair.1).peekable();
        match texts.peek().is_some() {
            false => Role::Any,
            true if texts.any(|text| !text.is_empty() && is_missing_text(text)) => Role::Verbatim,
            true => Role::Label,
        }
    };
    let names = syntax
        .names(root)
        .into_iter()
        .filter(|name| !is_constant(name) || reader.names().any(|column| column == *name));
    let tested = syntax.names_tested_for_missing(root);
    let is_compared = syntax.compares(root);
    let need = |name| Need {
        tested_in: tested.contains(&name).then(|| syntax.text(root).into()),
        is_compared,
        ..Need::new(name, role(name))
    };
    names.map(need).collect()
}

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
    left_out: u32,
    first_dropped: Option<u64>,
    /// Text that the filter compares with and that no row has; `None` before any rows are seen.
    unmatched: Option<Vec<(String, String)>>,
    review: Review,
}

impl Account {
    pub fn merge(&mut self, other: Self) {
        self.review.merge(other.review);
        self.kept += other.kept;
        self.dropped += other.dropped;
        self.filtered += other.filtered;
        self.weightless += other.weightless;
        self.left_out = self.left_out.wrapping_add(other.left_out);
        self.first_dropped = self.first_dropped.or(other.first_dropped);
        match (&mut self.unmatched, other.unmatched) {
            (Some(mine), Some(theirs)) => mine.retain(|pair| theirs.contains(pair)),
            (mine, theirs) => *mine = mine.take().or(theirs),
        }
    }

    /// For filtered rows, of which those without a group are dropped.
    pub fn of_groups(self, table: &Table, by: &str) -> Result<Self> {
        let groups = table.column(by)?;
        let looked_at = if groups.has_missing() { table.rows() } else { 0 };
        let missing = (0..looked_at).filter(|&row| groups.is_missing(row)).count();
        Ok(Self { kept: table.rows() - missing, dropped: self.dropped + missing, ..self })
    }

    fn keep(&mut self, table: &mut Table, keep: Vec<bool>) {
        let lines = table.lines().zip(&keep).filter(|row| !row.1).map(|(line, _)| line as f64);
        self.left_out = self.left_out.wrapping_add(checksum(lines));
        table.retain(keep);
    }

    /// Adds what the user should hear, or fails if no rows are left.
    pub fn tell(&self, origin: &crate::table::Origin, remarks: &mut Remarks) -> Result<()> {
        let first = self.first_dropped.map_or(String::new(), |line| format!(" (first on {})", origin.place(line)));
        let causes = [
            (self.filtered, "by ⟦where⟧", ""),
            (self.dropped, "for a missing value", &first),
            (self.weightless, "for a weight of 0", ""),
        ];
        let causes: Vec<String> = causes
            .into_iter()
            .filter(|cause| cause.0 > 0)
            .map(|(rows, cause, place)| format!("{} {cause}{place}", count(rows, "row")))
            .collect();
        let unmatched = self.unmatched.iter().flatten().map(|(column, text)| never_equal(column, text));
        if self.kept == 0 {
            let detail =
                if causes.is_empty() { String::new() } else { format!(" after leaving out {}", list(&causes)) };
            return Err(origin.error(
                [format!("there are no data rows{detail}")].into_iter().chain(unmatched).collect::<Vec<_>>().join("; "),
            ));
        }
        remarks.notes.extend((!causes.is_empty()).then(|| format!("dropped {}", list(&causes))));
        remarks.warnings.extend(unmatched);
        self.review.tell(origin, remarks);
        Ok(())
    }
}

pub(crate) fn never_equal(column: &str, text: &str) -> String {
    format!("the column {} never equals {}; check the spelling", quoted(column), quoted(text))
}

#[derive(Clone)]
pub(crate) struct Selection {
    filter: Option<Syntax>,
    pub weights: Option<String>,
    pub cluster: Option<String>,
    /// A row is dropped if it lacks any of these, or both ends of the interval.
    required: Vec<Need>,
    interval: Option<(String, String)>,
    /// Expressions that stand where a column could, and become columns under their own text.
    computed: Vec<Syntax>,
    /// The event of `Surv` with its status, whose coding only all the rows together show.
    status: Option<(String, String)>,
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
        let roles = [(&data.weights, Role::Number), (&incomplete.entry, Role::Number), (&incomplete.event, Role::Any)];
        let others = roles.into_iter().filter_map(|(name, role)| Some(Need::new(name.as_ref()?, role).or_expression()));
        let (mut needs, mut computed) = (Vec::new(), Vec::new());
        for need in own.into_iter().chain(others) {
            let is_column = |name: &str| is_constant(name) || matches!(reader.find(name), Ok(Some(_)));
            let is_expression = |syntax: &Syntax| {
                !is_column(&need.name)
                    && syntax.as_name(syntax.root()).is_none()
                    && (syntax.names(syntax.root()).iter().any(|name| is_column(name)) || need.name.contains('('))
            };
            match need.may_be_expression.then(|| Syntax::parse(&need.name).ok()).flatten().filter(is_expression) {
                Some(syntax) => {
                    // The expression may be a misspelt name such as flow (m3), which its own error explains better.
                    if syntax.check_calls(syntax.root()).is_err() {
                        reader.require(&need.name)?;
                    }
                    needs.extend(needs_of(&syntax, syntax.root(), reader));
                    computed.push(syntax);
                }
                None => needs.push(need),
            }
        }
        needs.extend(data.cluster.iter().map(|name| Need::new(name, Role::Label)));
        needs.extend(data.sigma.iter().map(|name| Need::new(name, Role::Number)));
        let required = needs.clone();
        needs.extend(
            incomplete
                .interval
                .iter()
                .flat_map(|(left, right)| [(left, Sign::Minus), (right, Sign::Plus)])
                .map(|(name, sign)| Need::new(name, Role::Limit(sign))),
        );
        let filter = Self::parse_filter(data)?;
        if let Some(filter) = &filter {
            let used = needs_of(filter, filter.root(), reader);
            if used.is_empty() {
                return Err(filter.error(
                    filter.root(),
                    "this condition names no column; a column's name goes in `backticks`, not in quotes",
                ));
            }
            for need in &used {
                reader.require(&need.name).map_err(|error| {
                    error.with_remark("(in ⟦where⟧, text goes in quotes, as in Species == 'setosa')")
                })?;
            }
            needs.extend(used);
        }
        Ok(Self {
            filter,
            computed,
            status: incomplete.event.clone().zip(incomplete.status.clone()),
            weights: data.weights.clone(),
            cluster: data.cluster.clone(),
            required,
            interval: incomplete.interval.clone(),
            needs,
        })
    }

    /// Whether each row can be kept or left out without seeing the others.
    pub fn is_by_row(&self) -> bool {
        let learns = |source: &str| Syntax::parse(source).is_ok_and(|syntax| syntax.learns(syntax.root()));
        !self.filter.iter().chain(&self.computed).any(|syntax| learns(self.status_in(syntax).unwrap_or(&syntax.source)))
    }

    fn status_in(&self, computed: &Syntax) -> Option<&str> {
        self.status.as_ref().filter(|status| status.0 == computed.source).map(|status| status.1.as_str())
    }

    /// Keeps the rows that the filter accepts; one for which it has no answer is missing.
    pub fn filter(&self, table: &mut Table) -> Result<Account> {
        let mut account = Account::default();
        for syntax in &self.computed {
            let status = self.status_in(syntax).filter(|_| matches!(table.scope, Scope::Partition));
            let values = evaluate_any(status.unwrap_or(&syntax.source), table)?;
            if let Some((status, row)) =
                status.and_then(|status| Some((status, values.iter().position(|&value| value == 2.0)?)))
            {
                return Err(table.error_on(
                    row,
                    format!("rows that are not in memory need a status of 0 and 1; write {status} == 2 in Surv"),
                ));
            }
            table.add(&syntax.source, Column::Numbers(Arc::new(values.into())));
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
            account.unmatched = Some(unmatched);
            account.filtered = truths.iter().filter(|&&truth| truth == 0.0).count();
            account.dropped = truths.iter().filter(|truth| truth.is_nan()).count();
            account.first_dropped = truths.iter().position(|truth| truth.is_nan()).map(|row| table.line(row));
            account.keep(table, truths.into_iter().map(|truth| truth == 1.0).collect());
        }
        Ok(Account { review: Review::of(table), ..account })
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
        let ends = self
            .interval
            .as_ref()
            .map(|(left, right)| Ok::<_, Error>([table.column(left)?, table.column(right)?]))
            .transpose()?;
        let is_open = |end: &Column, row: usize| match end {
            Column::Numbers(values) => !values[row].is_finite(),
            Column::Text(_) => end.is_missing(row),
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
            account.first_dropped = account
                .first_dropped
                .into_iter()
                .chain(keep.iter().position(|&keep| !keep).map(|row| table.line(row)))
                .min();
            account.keep(table, keep);
        }
        for Syntax { source, .. } in &self.computed {
            if let Some(row) = table.numbers(source)?.iter().position(|value| !value.is_finite()) {
                return Err(
                    table.error_on(row, format!("{} is not finite; leave out such rows with ⟦where⟧", quoted(source)))
                );
            }
        }
        if let Some((name, weights)) = self.weights.as_ref().zip(self.weights_in(table)?) {
            if let Some(row) = weights.iter().position(|&weight| weight < 0.0) {
                return Err(table.error_in(
                    row,
                    name,
                    format!("the weight {} is negative; weights must be 0 or more", number(weights[row])),
                ));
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

    /// Maps the used rows of each block in parallel, and merges the results in the order of the file.
    pub fn fold<T: Send>(
        &self,
        reader: &mut Reader,
        map: impl Fn(Table) -> Result<T> + Sync,
        mut merge: impl FnMut(T) + Send,
    ) -> Result<Reading> {
        let mut total = Account::default();
        let block = |mut table: Table| {
            let account = self.apply(&mut table)?;
            Ok((account, if table.rows() > 0 { Some(map(table)?) } else { None }))
        };
        let remarks = reader.fold(&self.needs, block, |(account, part)| {
            total.merge(account);
            part.into_iter().for_each(&mut merge);
        })?;
        Reading::new(total, &reader.origin, remarks)
    }
}

/// What there is to say of the rows that a job was built from.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reading {
    pub kept: usize,
    pub dropped: usize,
    pub left_out: u32,
    pub clusters: Option<Clusters>,
    pub remarks: Remarks,
    pub partitioned: Option<Arc<Partitioned>>,
}

impl Reading {
    pub fn of(self, table: &Table) -> Self {
        Self { partitioned: table.partitioned().cloned(), ..self }
    }

    pub fn new(account: Account, origin: &crate::table::Origin, mut remarks: Remarks) -> Result<Self> {
        account.tell(origin, &mut remarks)?;
        Ok(Self {
            kept: account.kept,
            dropped: account.dropped,
            left_out: account.left_out,
            remarks,
            ..Self::default()
        })
    }
}
