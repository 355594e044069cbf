//! Separation: a direction in the coefficients that improves the fit of some rows and changes no other's.
//!
//! Whatever the family, each row only pulls a linear function of the coefficients up, down or neither way. So a logistic
//! regression on those pulls is separated exactly if the model is, and its search suggests the direction. That is then
//! built from the null space of the other rows, and checked on every row; so a strong but finite effect never passes.

use crate::estimation::partition::RowSource;
use crate::estimation::search::{Reparameterisation, search_in};
use crate::family::{Domain, Link, Observation};
use crate::formula::design::{Design, LeastSquares};
use crate::message::{Cause, Reason, count, list, printable, quoted};
use crate::model::regression::loss::responses::{Pull, Responses};
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{Input, InputColumns, NamedColumn, RegressionRows, terms_of};
use crate::optimize::Settings;
use crate::table::Numbers;

/// Rows whose predictor has gone this far their own way are the suspects.
const FAR: f64 = 10.0;
/// The search needs no more steps to take the separated rows that far, and the suspects no more rounds to settle.
const MAX_STEPS: usize = 80;
const MAX_ROUNDS: usize = 50;
/// A gain below this share of the terms that it is the sum of is rounding.
const MIN_GAIN_SHARE: f64 = 1e-9;
/// Looking for the fewest terms takes a search for each; this bounds rows × terms.
const MAX_WORK: usize = 3_000_000;
/// The comparisons between classes make a dense design, which may take so many doubles.
const MAX_DENSE_ENTRIES: usize = 20_000_000;

/// What the rows pull on.
#[derive(Clone, Copy, PartialEq)]
enum Divided {
    Main,
    Zero,
    Cure,
    Classes,
}

/// Linear functions of some coefficients, each with the way that a row pulls it.
struct Pulls {
    subject: Divided,
    /// The input whose coefficients come first. For classes, those of all the inputs follow.
    input: usize,
    design: Design,
    ways: Vec<Pull>,
}

impl Pulls {
    /// `None` if the link has an end that stops a predictor from running.
    fn on_main(rows: &RegressionRows) -> Option<Self> {
        let conditional = rows.conditional();
        let link = rows.conditional().link();
        let is_location = conditional.linked().is_some_and(|linked| linked.inputs()[0].domain == Domain::Real);
        let can_run =
            !conditional.has_classes() && rows.responses.coupled.is_none() && (!link.is_power() || is_location);
        let way = |row: usize| match rows.responses.pull(row) {
            // The logarithm of a probability cannot pass 0.
            Pull::Up if conditional.takes_trials() && link == Link::Log => Pull::Neither,
            way => way,
        };
        let ways = can_run.then(|| (0..rows.len()).map(way).collect())?;
        Some(Self { subject: Divided::Main, input: 0, design: rows.inputs[0].design.clone(), ways })
    }

    fn on_atom(rows: &RegressionRows) -> Option<Self> {
        let wrappers = Some(rows.conditional().linked()?.form.wrappers).filter(|wrappers| wrappers.atom().is_some())?;
        let way = |(seen, _): (Observation, f64)| match seen.is_exact() {
            _ if wrappers.cure => {
                if wrappers.may_be_atom(seen) {
                    Pull::Up
                } else {
                    Pull::Down
                }
            }
            true if seen.lower == 0.0 => Pull::Up,
            false if seen.lower < 0.0 && seen.upper >= 0.0 => Pull::Neither,
            _ => Pull::Down,
        };
        let input = rows.inputs.len() - 1;
        let ways = rows.responses.observations.each().map(way).collect();
        let subject = if wrappers.cure { Divided::Cure } else { Divided::Zero };
        Some(Self { subject, input, design: rows.inputs[input].design.clone(), ways })
    }

    /// Each row pulls up the gap between two inputs: its own class's and each other's, or its predictor and its two cuts.
    fn on_classes(rows: &RegressionRows) -> Option<Self> {
        let classes = rows.conditional().classes().len();
        let spans = rows.predictors.spans();
        let width = spans.last()?.end;
        let gaps_in_row = if rows.conditional().has_cuts() { 2 } else { classes.checked_sub(1)? };
        let mut columns = (rows.len() * gaps_in_row * width <= MAX_DENSE_ENTRIES).then(|| vec![Vec::new(); width])?;
        let mut count = 0;
        for (row, observed) in rows.responses.values().iter().map(|&class| class as usize).enumerate() {
            let gaps: Vec<[Option<usize>; 2]> = match rows.conditional().has_cuts() {
                true => {
                    let below = (observed > 0).then_some([0, observed]);
                    let above = (observed + 1 < classes).then_some([observed + 1, 0]);
                    below.into_iter().chain(above).map(|gap| gap.map(Some)).collect()
                }
                false => (0..classes)
                    .filter(|&other| other != observed)
                    .map(|other| [observed, other].map(|class| class.checked_sub(1)))
                    .collect(),
            };
            for gap in gaps {
                columns.iter_mut().for_each(|column| column.push(0.0));
                for (k, sign) in gap.into_iter().zip([1.0, -1.0]).filter_map(|(k, sign)| Some((k?, sign))) {
                    rows.entries(k, row)
                        .for_each(|(column, value)| columns[spans[k].start + column][count] += sign * value);
                }
                count += 1;
            }
        }
        let design = Design::of_columns(count, columns.into_iter());
        Some(Self { subject: Divided::Classes, input: 0, design, ways: vec![Pull::Up; count] })
    }

    /// How many of the functions some of the columns can send their own way, and the direction that does it.
    fn separated(&self, keep: &[bool], like: &RegressionRows) -> Option<(usize, Vec<f64>)> {
        let each = |value: fn(Pull) -> f64| Numbers::new(self.ways.iter().copied().map(value).collect());
        let signs = each(|way| f64::from(way == Pull::Up) - f64::from(way == Pull::Down));
        let weights = each(|way| f64::from(way != Pull::Either));
        let responses = Responses::logistic(signs.iter().map(|sign| 0.5 + 0.5 * sign).collect(), weights.to_vec());
        let kept = vec![true; keep.iter().filter(|&&keep| keep).count()];
        let input = Input::new(InputColumns { kept, ..InputColumns::of(None) }, self.design.keeping(keep), None);
        let rows = RegressionRows::new(like.response.clone(), responses, vec![input], None);
        let model = RegressionModel::of(rows, RowSource::default()).ok()?;
        let settings = Settings { max_iterations: Some(MAX_STEPS), ..Settings::default() };
        let at = search_in(&model, Reparameterisation::Own, &model.starts[0], &settings).at;
        let Input { design, columns, .. } = &model.rows.inputs[0];
        let mut is_suspect: Vec<bool> =
            (0..design.rows).map(|row| signs[row] * design.row_times(row, &at) > FAR).collect();
        for _ in 0..MAX_ROUNDS {
            let others: Vec<f64> =
                is_suspect.iter().zip(weights.iter()).map(|(&suspect, weight)| f64::from(!suspect) * weight).collect();
            let mut direction = vec![0.0; at.len()];
            for (column, relation) in LeastSquares::rough(design, None, Some(&others))?.relations {
                direction[column] += at[column];
                direction.iter_mut().zip(relation).for_each(|(entry, weight)| *entry -= at[column] * weight);
            }
            let gain = |row: usize| {
                let size: f64 = design.entries(row).map(|(column, value)| (value * direction[column]).abs()).sum();
                Some(signs[row] * design.row_times(row, &direction))
                    .filter(|gain| gain.abs() > MIN_GAIN_SHARE * size)
                    .unwrap_or(0.0)
            };
            let mut gains = 0;
            let mut losses = 0;
            for (row, suspect) in is_suspect.iter_mut().enumerate().filter(|(_, suspect)| **suspect) {
                *suspect = gain(row) >= 0.0;
                gains += usize::from(gain(row) > 0.0);
                losses += usize::from(!*suspect);
            }
            if losses == 0 {
                let mut entries = direction.into_iter();
                let mut has_entry = columns.kept.iter();
                let entry = |&keep: &bool| {
                    if keep && has_entry.next() == Some(&true) { entries.next().unwrap_or(0.0) } else { 0.0 }
                };
                return (gains > 0).then(|| (gains, keep.iter().map(entry).collect()));
            }
        }
        None
    }

    /// The separation by the fewest terms, in words.
    fn explain(&self, rows: &RegressionRows) -> Option<String> {
        self.ways.iter().find(|&&way| matches!(way, Pull::Up | Pull::Down))?;
        let columns = rows.named_columns().into_iter().filter(|column| column.is_kept && column.input >= self.input);
        let columns: Vec<NamedColumn> = columns.take(self.design.width).collect();
        // A penalty keeps its own coefficients finite.
        let penalised = |k: usize| rows.inputs[k].design.penalised().into_iter().skip(rows.skipped(k));
        let penalised: Vec<bool> = (self.input..rows.inputs.len()).flat_map(penalised).collect();
        let without = |idle: &[&String]| {
            let is_kept = |(column, is_penalised): (&NamedColumn, &bool)| {
                !is_penalised && column.term.as_ref().is_none_or(|term| !idle.contains(&term))
            };
            let keep: Vec<bool> = columns.iter().zip(&penalised).map(is_kept).collect();
            self.separated(&keep, rows)
        };
        let (separated, mut direction) = without(&[])?;
        let terms = terms_of(&columns);
        let total = self.ways.len();
        let mut idle = Vec::new();
        let tried = if terms.len() * total <= MAX_WORK { &terms[..] } else { &[] };
        for term in tried.iter().rev() {
            idle.push(*term);
            match without(&idle).filter(|found| found.0 >= separated) {
                Some(found) => direction = found.1,
                None => drop(idle.pop()),
            }
        }
        let running = || columns.iter().zip(&direction).filter(|pair| *pair.1 != 0.0).map(|pair| pair.0);
        let causes = list(terms_of(running()));
        let glm = rows.conditional().glm();
        let takes_firth = glm.is_some() && !rows.has_random_terms && !rows.has_smooths();
        let firth = match glm {
            Some(glm) if glm.is_canonical_count() => "add ⟦firth⟧",
            _ => "use ⟦firth⟧ with ⟦family=binomial⟧ or poisson and the default link",
        };
        if causes.is_empty() {
            let advice = if takes_firth { format!(", or {firth}") } else { String::new() };
            return glm.map(|_| format!("complete separation: the response is the same in every row, so the intercept runs to infinity; check the column{advice}"));
        }
        let is_binary = rows.conditional().takes_trials() && rows.conditional().link() != Link::Log;
        let kind = match self.subject {
            Divided::Classes => format!("separation by {causes}: some classes can be told apart perfectly"),
            Divided::Zero => format!("separation of the zeros by {causes}"),
            Divided::Cure => format!("separation of the censored rows by {causes}"),
            Divided::Main if is_binary && separated == total => {
                format!("complete separation by {causes}: all {total} rows can be predicted perfectly")
            }
            Divided::Main if is_binary => format!(
                "quasi-complete separation by {causes}: {separated} of {} can be predicted perfectly",
                count(total, "row")
            ),
            Divided::Main => {
                let values = if glm.is_some() { "zero counts" } else { "censored values or least counts" };
                format!("separation by {causes}, which picks out {} with only {values}", count(separated, "row"))
            }
        };
        let remedy = match self.subject {
            Divided::Classes => "merge classes or levels, or drop the term".into(),
            Divided::Zero => "drop the term from the formula for zero".into(),
            Divided::Cure => "drop the term from the formula for cure".into(),
            Divided::Main if takes_firth => {
                format!("for finite estimates {firth}, or else merge levels or drop the term")
            }
            Divided::Main => "merge levels, or drop the term".into(),
        };
        let names = list(running().map(|column| &column.parameter.name));
        Some(printable(&format!("{kind}, so the estimates of {names} run to infinity; {remedy}")))
    }

    /// All the rows, or those of one level of a factor that is a term by itself, if they all pull one way. The level is named.
    fn one_sided(&self, rows: &RegressionRows) -> Option<(Option<String>, Pull)> {
        let columns = &rows.inputs[self.input].columns;
        let all = self.ways.iter().copied().fold(Pull::Either, Pull::and);
        if all != Pull::Neither && (columns.has_intercept() || matches!(self.subject, Divided::Zero | Divided::Cure)) {
            return Some((None, all));
        }
        let coding = columns.coding.as_ref()?;
        coding.terms.iter().filter(|term| term.len() == 1).find_map(|term| {
            let factor = &coding.variables[term[0].variable];
            let levels = factor.levels()?;
            let (codes, places) = factor.codes(rows.table.as_ref()?).ok()?;
            let mut pulls = vec![Pull::Either; levels.len()];
            for (&code, &way) in codes.iter().zip(&self.ways) {
                let level = &mut pulls[places[code as usize] as usize];
                *level = level.and(way);
            }
            let place = pulls.iter().position(|&pull| pull != Pull::Neither)?;
            Some((Some(format!("the level {} of {}", quoted(&levels[place]), factor.name)), pulls[place]))
        })
    }
}

/// Why a search failed, if the reason is separation in the rows that the model holds.
pub(crate) fn explain(RegressionModel { rows, .. }: &RegressionModel) -> Option<Cause> {
    let subjects = [Pulls::on_main, Pulls::on_atom, Pulls::on_classes].into_iter().filter_map(|pulls| pulls(rows));
    // Absorbed intercepts are no columns of the first design.
    let text =
        subjects.filter(|pulls| pulls.input > 0 || rows.absorbed().is_none()).find_map(|pulls| pulls.explain(rows))?;
    Some(Reason::Separation.told_as(text))
}

/// A separation that is plain without a search. It spares a family with further parameters a slow one, in which those
/// may run away as well and hide the cause.
pub(crate) fn of_one_level(RegressionModel { rows, .. }: &RegressionModel) -> Option<Cause> {
    let linked = rows.conditional().linked()?;
    let mut subjects = [Pulls::on_main, Pulls::on_atom].into_iter().filter_map(|pulls| pulls(rows));
    let (subject, (level, way)) = subjects.find_map(|pulls| Some((pulls.subject, pulls.one_sided(rows)?)))?;
    let cause = match (subject, way) {
        (Divided::Zero, Pull::Down) => "no zeros",
        (Divided::Cure, Pull::Down) => "no right-censored values",
        (Divided::Main, Pull::Up) if rows.responses.trials.is_some() => "only successes",
        (Divided::Main | Divided::Cure, Pull::Up) => "no failures, only censored values",
        (Divided::Main, Pull::Down) if linked.form.is_count() => "no count above the least possible",
        (Divided::Main, Pull::Down) => "only left-censored values",
        _ => "only zeros",
    };
    let (effect, of_level, of_all) = match subject {
        Divided::Zero => (
            format!("the probability zero runs to {} there", u8::from(way == Pull::Up)),
            "drop the term from the formula for zero",
            "leave out ⟦zero⟧",
        ),
        Divided::Cure => (
            format!("the probability cure runs to {} there", u8::from(way == Pull::Up)),
            "drop the term from the formula for cure",
            "leave out ⟦cure⟧",
        ),
        _ => (
            format!("there is no finite estimate of the {}", linked.inputs()[0].name),
            "leave it out with ⟦where⟧",
            "check the response",
        ),
    };
    Some(Reason::Separation.told_as(printable(&match level {
        Some(level) => format!("{level} has {cause}, so {effect}; merge that level with another, or {of_level}"),
        None => format!("the data have {cause}, so {effect}; {of_all}"),
    })))
}
