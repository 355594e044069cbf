//! Whether a regression's rows follow a time, so that a report should test their autocorrelation.

use crate::formula::expr::Syntax;
use crate::inference::adequacy;
use crate::message::printable;
use crate::model::regression::job::RegressionJob;
use crate::report::result::Check;
use crate::table::Table;

/// A column is a time if it holds dates, or if a word of its name is one of these, or their plural.
const TIME_WORDS: [&str; 13] =
    ["t", "time", "date", "year", "yr", "quarter", "month", "week", "day", "hour", "period", "visit", "wave"];

fn is_time(name: &str, table: &Table) -> bool {
    let is_time_word =
        |word: &str| TIME_WORDS.iter().any(|known| word == *known || word.strip_suffix('s') == Some(known));
    let holds_dates = table.find(name).is_some_and(|column| !column.is_numeric() && column.labels().holds_dates());
    holds_dates || name.to_lowercase().split(|character: char| !character.is_alphabetic()).any(is_time_word)
}

/// Each row with the next of its subject. `None` if a subject has two rows at one time, and so is no series.
fn successive(times: &[f64], subjects: Option<&[u32]>) -> Option<Vec<[usize; 2]>> {
    let subject = |row: usize| subjects.map(|subjects| subjects[row]);
    let mut order = Vec::from_iter(0..times.len());
    order.sort_unstable_by(|&a, &b| subject(a).cmp(&subject(b)).then(times[a].total_cmp(&times[b])));
    let pairs = order.windows(2).filter(|pair| subject(pair[0]) == subject(pair[1]));
    pairs.map(|pair| (times[pair[0]] < times[pair[1]]).then_some([pair[0], pair[1]])).collect()
}

/// The test of the `residuals` along the first time that the model uses, within the levels of any random term.
pub(super) fn autocorrelation(job: &RegressionJob, table: &Table, residuals: &[f64]) -> Option<Check> {
    let rows = &job.model.rows;
    let subject = job.blocks.random.as_ref().and_then(|random| random.finest_grouping());
    let subjects = subject.map(|grouping| grouping.groups(table)).transpose().ok()?;
    let sources = rows
        .formulas()
        .flat_map(|(.., coding)| &coding.variables)
        .filter_map(|variable| Syntax::parse(&variable.source).ok());
    let names = Vec::from_iter(
        sources.flat_map(|syntax| Vec::from_iter(syntax.names(syntax.root()).into_iter().map(String::from))),
    );
    names.iter().filter(|name| is_time(name, table)).find_map(|time| {
        let pairs = successive(&table.numbers(time).ok()?, subjects.as_ref().map(|groups| &groups.codes[..]))?;
        let bar = subject.map_or(String::new(), |grouping| format!(" | {}", grouping.name));
        let cure = match (
            rows.is_linear_given_effects() || rows.conditional().glm().is_some_and(|glm| glm.is_linear()),
            subject,
        ) {
            (true, _) => format!("the correlation ar1({time}{bar})"),
            (false, Some(_)) => format!("the term ar1({time}{bar})"),
            (false, None) => format!("the term ar1({time} | 1)"),
        };
        let finding = printable(&format!(
            "the residuals follow each other in {time}, which makes the errors too small and needs {cure}"
        ));
        adequacy::autocorrelation(residuals, &pairs, finding)
    })
}
