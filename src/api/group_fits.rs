//! The fits of many groups as one result, kept or written out.

use std::io::Write;

use super::Problem;
use super::executor::fit_groups;
use crate::estimation::partition::groups::{self, Outcomes, Sink};
use crate::inference::job::{Brief, blank_fit};
use crate::message::{Error, Result, count, printable};
use crate::model::distribution::weighed;
use crate::options::Options;
use crate::report::result::{Average, Fit, Groups, LeftOut, Ranked, Ranking, SCHEMA, Status, Worded, WrittenGroups};
use crate::report::{Format, GroupWriter, Piece};
use crate::table::Remarks;

fn unusable(error: &Error, options: &Options) -> Fit {
    Fit { status: Status::Unusable, message: Some(error.clone().into_message()), ..blank_fit(String::new(), options) }
}

/// Says once what the groups' own fits say, however many they are.
#[derive(Default)]
struct Digest {
    dropped_rows: usize,
    groups_with_dropped: usize,
    shown: Vec<String>,
    troubles: usize,
}

impl Digest {
    const SHOWN: usize = 5;

    /// Of the fits of one group, which share its rows. Each is named by its family too if `is_ranked`.
    pub fn of<'a>(fits: impl IntoIterator<Item = &'a Fit>, is_ranked: bool) -> Self {
        let mut digest = Self::default();
        for fit in fits {
            digest.dropped_rows = digest.dropped_rows.max(fit.dropped);
            for trouble in fit.message.iter().chain(&fit.warnings) {
                let family = fit.family.filter(|_| is_ranked).map(|family| family.name());
                let name = fit.group().into_iter().chain(family).collect::<Vec<_>>().join(", ");
                digest.shown.push(format!("{}: {trouble}", printable(&name)));
            }
        }
        Self { groups_with_dropped: usize::from(digest.dropped_rows > 0), troubles: digest.shown.len(), ..digest }
    }

    pub fn add(&mut self, more: Self) {
        self.dropped_rows += more.dropped_rows;
        self.groups_with_dropped += more.groups_with_dropped;
        self.troubles += more.troubles;
        self.shown.extend(more.shown.into_iter().take(Self::SHOWN - self.shown.len()));
    }

    pub fn tell(self, noun: &str, remarks: &mut Remarks) {
        if self.dropped_rows > 0 {
            let (rows, groups) = (count(self.dropped_rows, "row"), count(self.groups_with_dropped, "group"));
            remarks.notes.push(format!("dropped {rows} for a missing value, in {groups}"));
        }
        let more = self.troubles - self.shown.len();
        remarks.warnings.extend(self.shown);
        remarks
            .warnings
            .extend((more > 0).then(|| format!("and {more} more; each {noun} has its own in the JSON output")));
    }
}

/// Hands each fit to `take`, as `pack` leaves it, and gives the result without them.
fn each_fit<P: Send>(
    problem: &Problem,
    by: &str,
    options: &Options,
    pack: impl Fn(Fit) -> P + Sync,
    mut take: impl FnMut(P) -> Result<()>,
) -> Result<Groups> {
    let (source, mut digest) = (problem.open(options, Some(by), false)?, Digest::default());
    let requirements = source.worker.requirements.clone();
    let pack = |group: String, outcome: Result<Fit>| {
        let mut fit = outcome.unwrap_or_else(|error| unusable(&error, options));
        fit.group = Some(group);
        fit.word(&options.wording);
        (Digest::of([&fit], false), pack(fit))
    };
    let mut take = |(more, packed)| {
        digest.add(more);
        take(packed)
    };
    let sink = &mut Sink::new(&pack, &mut take);
    let mut remarks = match &source.executors {
        Some(executors) => {
            let (account, outcomes) = fit_groups(&source, &**executors, by)?;
            outcomes.into_iter().try_for_each(|(name, outcome)| sink.put(name, outcome))?;
            sink.close(&source, account, Remarks::default())?
        }
        None => {
            let work = |table, reading, options: &_| {
                problem.fit_of_table(Brief { requirements: &requirements, options }, table, reading)
            };
            groups::each(source, by, options, &work, sink)?
        }
    };
    digest.tell("group", &mut remarks);
    options.wording.of(Ok(Groups::empty(by, remarks.warnings, remarks.notes)))
}

pub(super) fn kept(problem: &Problem, by: &str, options: &Options) -> Result<Groups> {
    let mut groups = Vec::new();
    let empty = each_fit(
        problem,
        by,
        options,
        |fit| fit,
        |fit| {
            groups.push(fit);
            Ok(())
        },
    )?;
    let figures = if options.plots { crate::inference::diagnostics::groups(by, &groups) } else { Vec::new() };
    Ok(Groups { groups, figures, ..empty })
}

pub(super) fn written(
    problem: &Problem,
    by: &str,
    options: &Options,
    format: Format,
    writer: &mut dyn Write,
) -> Result<WrittenGroups> {
    let failed = |error: std::io::Error| Error::data(format!("cannot write the result: {}", error.kind()));
    let (mut writer, mut failure, mut has_result) = (GroupWriter::new(format, by, writer), None, false);
    let pack = |fit: Fit| (fit.message.clone().filter(|_| !fit.status.has_result()), Piece::new(format, fit));
    let empty = each_fit(problem, by, options, pack, |(message, piece)| {
        has_result |= message.is_none();
        failure = failure.take().or(message);
        piece.and_then(|piece| writer.add(piece)).map_err(failed)
    })?;
    writer.finish(&empty).map_err(failed)?;
    Ok(WrittenGroups { warnings: empty.warnings, notes: empty.notes, failure: failure.filter(|_| !has_result) })
}

/// The rankings within groups, as one.
pub(super) fn joined_ranking(
    by: &str,
    outcomes: Outcomes<Ranking>,
    mut remarks: Remarks,
    options: &Options,
) -> Ranking {
    let (mut title, mut fits, mut left_out) = (String::new(), Vec::new(), Vec::<LeftOut>::new());
    let mut averages = Vec::new();
    for (group, outcome) in outcomes {
        let ranked = match outcome {
            Err(error) => weighed(vec![unusable(&error, options)]),
            Ok(ranking) => {
                title = format!("{} within each {}", ranking.title, printable(by));
                averages.extend(
                    ranking.averages.into_iter().map(|average| Average { group: Some(group.clone()), ..average }),
                );
                for more in ranking.left_out {
                    if !left_out.iter().any(|known| known.family == more.family) {
                        left_out.push(more);
                    }
                }
                ranking.fits
            }
        };
        fits.extend(
            ranked.into_iter().map(|ranked| Ranked { fit: Fit { group: Some(group.clone()), ..ranked.fit }, ..ranked }),
        );
    }
    let mut digest = Digest::default();
    for group in fits.chunk_by(|first, second| first.fit.group == second.fit.group) {
        digest.add(Digest::of(group.iter().map(|ranked| &ranked.fit), true));
    }
    digest.tell("fit", &mut remarks);
    let Remarks { warnings, notes } = remarks;
    Ranking { schema: SCHEMA, title, fits, averages, left_out, warnings, notes, figures: Vec::new() }
}
