//! The sample that a model of partitioned rows is built on.
//!
//! Beside rows drawn at random, it has a key row of each kind of row in each level, the extremes of each kind, and rows
//! that give each design its full rank. So the levels, the aliasing, and the plain reasons why no estimate exists are
//! the same in the sample as in all the rows.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::key_rows::{KeyRows, hash_of_line};
use super::query::{Answer, Query, Relation, Survey};
use super::store::Store;
use super::worker::{Requirements, Worker};
use super::{Partition, Plan, Rows, Size};
use crate::family::Observations;
use crate::family::likelihood::hash_of_label;
use crate::formula::design::LeastSquares;
use crate::formula::expr::{Compiler, Node, Syntax};
use crate::formula::{Coding, Formula, Outcome, Response, Variable, evaluate_any};
use crate::message::Result;
use crate::table::{Bins, Column, Labels, Moments, Numbers, Origin, Remarks, Scope, Table};

/// A relation among columns is broken if it misses by more than this share of its terms, which rounding cannot.
const MIN_GAP_SHARE: f64 = 1e-9;

/// What sets a partition's rows apart.
#[derive(Default)]
struct Marks {
    /// Each row's place among `names`.
    kinds: Vec<u32>,
    /// The same in every partition.
    names: Vec<u64>,
    /// Their extremes are kept.
    values: Vec<Numbers>,
    factors: Vec<Labels>,
}

impl Marks {
    fn of(Requirements { response, formulas, written, .. }: &Requirements, table: &Table) -> Result<Self> {
        let is_text =
            |name: String| matches!(table.find(&name), Some(Column::Text(_))) && !response.censoring.is_marked;
        let mut marks = match response.variable() {
            Some(own) if own.levels().is_some() || own.column().is_some_and(is_text) => {
                Self::of_classes(&own.labels(table)?)
            }
            variable => {
                // A transform such as scale(y) has not learnt its constants yet, and keeps the order of its source.
                let source = variable.map(|variable| Outcome::Variable(Variable::plain(variable.source.clone())));
                let plain = Response { outcome: source.unwrap_or(response.outcome.clone()), ..response.clone() };
                Self::of_observations(&plain.observe(table)?.observations, plain.trials_in(table)?.as_ref())
            }
        };
        for variable in formulas.iter().flat_map(|formula| &formula.variables) {
            let syntax = Syntax::parse(&variable.source)?;
            match variable.levels() {
                Some(_) if !syntax.learns(syntax.root()) => marks.factors.push(variable.labels(table)?),
                _ => marks.factors.extend(factors_in(&syntax, table)),
            }
        }
        if let Some((syntax, _)) = written {
            // An expression is likeliest to fail at an extreme of one of its columns.
            let numeric = table.columns().filter(|column| column.1.is_numeric());
            marks.values.extend(numeric.filter_map(|column| table.numbers(column.0).ok()));
            marks.factors.extend(factors_in(syntax, table));
        }
        Ok(marks)
    }

    /// `most` is a number of trials.
    fn of_observations(rows: &Observations, most: Option<&Numbers>) -> Self {
        let is_fraction = |value: f64| value != value as i64 as f64;
        let kind = |row: usize| {
            let seen = rows.get(row);
            let facts = [
                seen.is_exact(),
                seen.upper >= most.map_or(seen.until, |most| most[row]),
                seen.lower <= seen.after.max(0.0),
                seen.lower < 0.0,
                seen.upper == 0.0,
                seen.upper == 1.0,
                seen.after.is_finite() && seen.upper <= seen.after + 1.0,
                is_fraction(seen.upper) && seen.is_exact(),
                is_fraction(rows.count(row)),
            ];
            facts.into_iter().fold(0, |kind, fact| kind << 1 | u32::from(fact))
        };
        let mut values = vec![rows.values.clone()];
        if let crate::family::Censoring::Interval(uppers) = &rows.censoring {
            values.push(uppers.clone());
        }
        Self { kinds: (0..rows.rows()).map(kind).collect(), names: (0..1 << 9).collect(), values, factors: Vec::new() }
    }

    fn of_classes(classes: &Labels) -> Self {
        let names = classes.levels.iter().map(|level| hash_of_label(level)).collect();
        Self { kinds: classes.codes.to_vec(), names, ..Self::default() }
    }

    /// The first row of each kind among those with each code.
    fn firsts(&self, codes: impl Iterator<Item = u32>) -> impl Iterator<Item = ((u32, u32), usize)> {
        let mut firsts = FxHashMap::default();
        codes.zip(self.kinds.iter().copied()).enumerate().for_each(|(row, case)| _ = firsts.entry(case).or_insert(row));
        firsts.into_iter()
    }

    fn claims(&self) -> Vec<((usize, u64, f64), usize)> {
        let mut claims = Vec::new();
        for (subject, values) in self.values.iter().enumerate() {
            let mut extremes = vec![[(f64::INFINITY, 0); 2]; self.names.len()];
            for (row, (&kind, &value)) in self.kinds.iter().zip(values.iter()).enumerate() {
                for (best, rank) in extremes[kind as usize].iter_mut().zip([value, -value]) {
                    *best = if rank < best.0 { (rank, row) } else { *best };
                }
            }
            let kinds = self.names.iter().zip(extremes);
            let sides = kinds.flat_map(|(name, sides)| (0..).zip(sides).map(move |(side, best)| (name, side, best)));
            let found = sides.filter(|side| side.2.0 < f64::INFINITY);
            claims.extend(found.map(|(name, side, (rank, row))| ((subject, name << 1 | side, rank), row)));
        }
        let none = Labels::of_codes(Arc::new(vec![0; self.kinds.len()]), vec![String::new()]);
        for (subject, factor) in (self.values.len()..).zip([&none].into_iter().chain(&self.factors)) {
            let levels: Vec<u64> = factor.levels.iter().map(|level| hash_of_label(level)).collect();
            claims.extend(self.firsts(factor.codes.iter().copied()).filter_map(|((code, kind), row)| {
                Some(((subject, levels.get(code as usize)? ^ hash_of_line(self.names[kind as usize]), 0.0), row))
            }));
        }
        claims
    }
}

/// Everything within an expression that has levels and learns nothing: columns of text, and what `factor` or an index takes.
fn factors_in(syntax: &Syntax, table: &Table) -> Vec<Labels> {
    let argument = |id| match syntax.node(id) {
        Node::Call(name, arguments) if name.ends_with("factor") => arguments.first().map(|argument| argument.value),
        Node::Name(name) => matches!(table.find(name), Some(Column::Text(_))).then_some(id),
        _ => None,
    };
    let factors =
        syntax.subtree(syntax.root()).filter_map(argument).chain(syntax.indexed().into_iter().map(|indexed| indexed.1));
    // One that cannot be worked out here is no factor of the table's, and the model's own building will say why.
    let labels = |id| {
        Compiler::new(syntax, Some(table), &[]).labels_at(id).unwrap_or(Labels::of_codes(Arc::default(), Vec::new()))
    };
    factors.map(labels).collect()
}

/// What answers the surveys of a partition. The driver's holds no rows.
#[derive(Clone)]
pub(crate) struct Surveyor {
    pub worker: Worker,
    pub table: Option<Table>,
}

impl Plan for Surveyor {
    fn bind(&self, table: Table) -> Result<Box<dyn Partition>> {
        Ok(Box::new(Self { worker: self.worker.clone(), table: Some(table) }))
    }

    /// Every process has its own worker.
    fn encoded(&self) -> Vec<u8> {
        Vec::new()
    }
}

impl Partition for Surveyor {
    fn answer(&self, query: &Query) -> Result<Answer> {
        let (Query::Survey(survey), Some(table)) = (query, &self.table) else { return Ok(Answer::default()) };
        let (marks, mut answer) = (|| Marks::of(&self.worker.requirements, table), Answer::default());
        match survey {
            Survey::Draw { share } => {
                let is_drawn = |&(_, line): &(usize, u64)| hash_of_line(line) as f64 <= share * u64::MAX as f64;
                answer
                    .sample
                    .push(table.extract(table.lines().enumerate().filter(is_drawn).map(|row| row.0).collect()));
                answer.key_rows = Some(KeyRows::new(table, marks()?.claims()));
            }
            Survey::Levels(factors) => {
                let mut claims = Vec::new();
                for (subject, factor) in factors.iter().enumerate() {
                    let labels = factor.labels(table)?;
                    let mut is_seen = vec![false; labels.levels.len()];
                    let mut is_new = |code: u32| !std::mem::replace(&mut is_seen[code as usize], true);
                    let firsts = labels.codes.iter().enumerate().filter(|row| is_new(*row.1));
                    claims.extend(
                        firsts.map(|(row, &code)| ((subject, hash_of_label(&labels.levels[code as usize]), 0.0), row)),
                    );
                }
                answer.key_rows = Some(KeyRows::new(table, claims));
            }
            Survey::Smooth { query, counts } => answer.smooth = Some(query.answer(table, counts.as_deref())?),
            Survey::Ranks(designs) => answer.key_rows = Some(rank_key_rows(marks()?, table, designs)?),
            Survey::Moments { source, centres, norms } => {
                answer.moments = Some(Moments::of(&evaluate_any(source, table)?, centres, norms));
            }
            Survey::Bins { source, brackets } => answer.bins = Some(Bins::of(&evaluate_any(source, table)?, brackets)),
        }
        Ok(answer)
    }

    fn plan(&self) -> Option<Arc<dyn Plan>> {
        Some(Arc::new(self.clone()))
    }
}

fn rank_key_rows(mut marks: Marks, table: &Table, designs: &[(Coding, Vec<Relation>)]) -> Result<KeyRows> {
    let factors = designs.iter().flat_map(|design| design.0.factors());
    (marks.values, marks.factors) = (Vec::new(), factors.map(|factor| factor.labels(table)).collect::<Result<_>>()?);
    let mut claims = marks.claims();
    for (subject, (coding, relations)) in (marks.factors.len() + 1..).zip(designs) {
        // It fails for a level that the sample lacks, whose key row is on its way.
        let Ok(design) = coding.design(table, false) else { continue };
        let mut cases = FxHashSet::default();
        for (index, (aliased, relation)) in (0u64..).zip(relations) {
            for row in 0..table.rows() {
                let terms = design
                    .entries(row)
                    .map(|(column, value)| value * (relation[column] - f64::from(column == *aliased)));
                let (gap, size) = terms.fold((0.0, 0.0), |(gap, size), term| (gap + term, size + term.abs()));
                let case = hash_of_line(index) ^ marks.names[marks.kinds[row] as usize];
                claims.extend(
                    (gap.abs() > MIN_GAP_SHARE * size && cases.insert(case)).then_some(((subject, case, 0.0), row)),
                );
            }
        }
    }
    Ok(KeyRows::new(table, claims))
}

/// Adds the key rows that the sample lacks, and says whether there were any.
pub(super) fn add(sample: &mut Table, key_rows: Option<KeyRows>) -> bool {
    let Some(KeyRows { rows, .. }) = key_rows else { return false };
    let mut known: FxHashSet<u64> = sample.lines().collect();
    let new =
        rows.gather(rows.lines().enumerate().filter(|&(_, line)| known.insert(line)).map(|(row, _)| row).collect());
    let has_more = new.rows() > 0;
    *sample = sample.clone().followed_by([new]);
    has_more
}

/// About `wanted` of the rows, with the store of them all unless that is all there are.
pub(super) fn draw(
    worker: &Worker,
    all: Arc<Store>,
    origin: &Arc<Origin>,
    wanted: usize,
) -> Result<(Table, Option<Arc<Store>>)> {
    let size = all.size(Size::default());
    let Answer { sample, key_rows, .. } = all.survey(Survey::Draw { share: wanted as f64 / size.rows as f64 })?;
    let mut parts = sample.into_iter();
    let mut sample = parts.next().ok_or_else(|| origin.error("no row is left for the model"))?.followed_by(parts);
    sample.origin = origin.clone();
    if sample.rows() == size.rows && size.trimmed == 0 {
        sample.scope = Scope::Whole;
        return Ok((sample, None));
    }
    all.drawn.get_or_init(|| sample.rows());
    sample.scope = Scope::Sample(all.clone());
    add(&mut sample, key_rows);
    let mut before = None;
    loop {
        let design = |formula: &Formula| {
            let coding = Coding::learnt(formula, &sample, &mut Remarks::default())?;
            let fit = LeastSquares::rough(&coding.design(&sample, false)?, None, None);
            Ok((coding, fit.map_or(Vec::new(), |fit| fit.relations)))
        };
        let designs = worker.requirements.formulas.iter().map(design).collect::<Result<Vec<_>>>()?;
        let rank: usize = designs.iter().map(|(coding, relations)| coding.width() - relations.len()).sum();
        // A factor that is computed may have learnt a constant, and then the first survey did not know its levels.
        let is_in_doubt =
            |(coding, relations): &(Coding, Vec<Relation>)| !relations.is_empty() || coding.has_computed_factor();
        if before.replace(rank) == Some(rank)
            || !designs.iter().any(is_in_doubt)
            || !add(&mut sample, all.survey(Survey::Ranks(designs))?.key_rows)
        {
            return Ok((sample, Some(all)));
        }
    }
}
