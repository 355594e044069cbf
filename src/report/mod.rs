//! A result as a table or a page. Nothing here computes statistics.

mod anova;
mod collections;
mod document;
mod effects;
mod files;
mod fit;
mod fit_table;
mod glossary;
pub(crate) mod groups;
mod html;
mod hypothesis;
mod latex;
mod markdown;
pub(crate) mod plot;
mod predictions;
pub(crate) mod result;
mod score;
mod streamed;
mod summary;
mod survival;
mod text;

use std::io::{self, Write};

use document::{Block, Cell, Document, RowSink};
pub use glossary::Captions;
use glossary::{Glossary, PlainWords};
use plot::Figure;
use result::{
    Anova, Comparison, Effects, Fit, FitTable, Groups, Hypothesis, Predictions, Ranking, Score, SpooledPredictions,
    SurvivalCurves,
};
pub use streamed::Format;
pub(crate) use streamed::{GroupWriter, Piece};

/// A result that can be shown.
trait Shown: Json + Sync {
    fn document(&self) -> Document;

    /// The document of a saved report, which is for a reader who did not make the fit.
    fn page(&self) -> Document {
        self.document()
    }

    /// The document without any last table that is too long to hold.
    fn opening(&self) -> Document {
        self.document()
    }

    fn long_table(&self, _: RowSink) -> io::Result<()> {
        Ok(())
    }

    /// What it shows, a sentence at a time, and the most important first.
    fn conclusion(&self) -> Vec<String> {
        Vec::new()
    }

    /// The place of the figure that shows its finding.
    fn lead_figure(&self) -> usize {
        0
    }

    /// The heading of the blocks that come before its first heading.
    fn first_heading(&self) -> &'static str {
        "Results"
    }

    fn plain_words(&self) -> PlainWords {
        PlainWords::default()
    }

    /// Whether anything in it has estimates.
    fn has_result(&self) -> bool {
        true
    }

    /// The CSV form.
    fn records(&self, sink: RowSink) -> io::Result<()>;

    fn figures(&self) -> &[Figure] {
        &[]
    }
}

/// A result that can be written as JSON. One with a long list has a faster way than to serialise it whole.
trait Json {
    fn write_json(&self, writer: &mut dyn Write) -> io::Result<()>;
}

macro_rules! serialised_whole {
    ($($result:ty),+) => {$(impl Json for $result {
        fn write_json(&self, writer: &mut dyn Write) -> io::Result<()> {
            write_serialised(self, writer)
        }
    })+};
}
serialised_whole!(Ranking, Comparison, Anova, Effects, Hypothesis, Score, FitTable, SurvivalCurves);

fn write_serialised(result: &impl serde::Serialize, writer: &mut dyn Write) -> io::Result<()> {
    writer.write_all(&serde_json::to_vec(result)?)
}

/// Writes a result whose list under `key` is `empty`, with the items that `items` writes in that list.
fn write_spliced(
    empty: &impl serde::Serialize,
    key: &str,
    writer: &mut dyn Write,
    items: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let (before, after) = around_list(empty, key)?;
    writer.write_all(before.as_bytes())?;
    items(writer)?;
    writer.write_all(after.as_bytes())
}

/// The JSON before and after the items of the empty list under `key`.
fn around_list(empty: &impl serde::Serialize, key: &str) -> io::Result<(String, String)> {
    let (mut envelope, opening) = (serde_json::to_string(empty)?, format!("\"{key}\":["));
    let after = envelope.split_off(envelope.find(&opening).map_or(0, |place| place + opening.len()));
    Ok((envelope, after))
}

fn write_record<W: Write>(writer: &mut csv::Writer<W>, cells: impl IntoIterator<Item: AsRef<[u8]>>) -> io::Result<()> {
    writer.write_record(cells).map_err(|error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    })
}

fn write_records(rows: &dyn Fn(RowSink) -> io::Result<()>, writer: impl Write) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(writer);
    rows(&mut |row| write_record(&mut writer, row.iter().map(Cell::exact)))?;
    writer.flush()
}

/// Writes `count` items with commas between. They are serialised in parallel, `per_task` at a time, and each batch is
/// written while the next is made.
fn write_items(
    count: usize,
    per_task: usize,
    write_item: impl Fn(usize, &mut Vec<u8>) -> io::Result<()> + Sync,
    writer: &mut dyn Write,
) -> io::Result<()> {
    use crate::numeric::parallel::{overlapped, pieces};
    let tasks: Vec<_> = pieces(0..count, per_task.max(1)).collect();
    let serialised = |task: usize| {
        let mut text = Vec::with_capacity(1 << 16);
        for index in tasks[task].clone() {
            text.extend((index > 0).then_some(b','));
            write_item(index, &mut text)?;
        }
        io::Result::Ok(text)
    };
    overlapped(tasks.len(), 8, serialised, |text| writer.write_all(&text?))
}

/// A result for people to read: as text, CSV, Markdown or one HTML page that needs no network.
///
/// It has plots if the fit was made with [`Options::plots`](crate::Options::plots).
#[derive(Clone, Copy)]
pub struct Report<'a>(&'a dyn Shown, Option<(&'a str, &'a str)>, Option<&'a Captions>);

/// A report opens with so many sentences at most, and with no more than the second number of characters after its first.
const MAX_OPENING_SENTENCES: usize = 3;
const MAX_OPENING_CHARACTERS: usize = 440;

impl Report<'_> {
    /// The result's plots as a JSON list, for a front end to draw.
    #[doc(hidden)]
    pub fn sketches(&self) -> String {
        serde_json::Value::from_iter(self.whole().1.iter().map(Figure::sketch)).to_string()
    }
}

impl std::fmt::Debug for Report<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Report").finish_non_exhaustive()
    }
}

macro_rules! reports {
    ($($result:ty),+) => {$(
        impl $result {
            /// The result as text, CSV, Markdown or HTML.
            pub fn report(&self) -> Report<'_> {
                Report(self, None, None)
            }
        }

        impl std::fmt::Display for $result {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str(&self.report().text())
            }
        }
    )+};
}
reports!(Fit, Groups, Ranking, Comparison, SurvivalCurves);
reports!(Predictions, SpooledPredictions, Anova, Effects, Hypothesis, Score, FitTable);

impl Fit {
    /// The tables of estimates and statistics, as the command line prints them.
    pub fn summary(&self) -> String {
        self.to_string()
    }
}

impl<'a> Report<'a> {
    /// Has a page, or saved Markdown, end with the command that made it and the name of its data.
    #[must_use]
    pub fn made_by(self, command: &'a str, data: &'a str) -> Self {
        Self(self.0, Some((command, data)), self.2)
    }

    /// Gives a page, or saved Markdown, a title and labels of your own.
    #[must_use]
    pub fn captioned(self, captions: &'a Captions) -> Self {
        Self(self.0, self.1, Some(captions))
    }

    /// The document with its finding first and its source last, and the figures with that of the finding first. It is an error if a
    /// label was not used in them.
    fn whole(&self) -> (Document, Vec<Figure>, crate::Result<()>) {
        let mut document = self.0.page();
        let mut sentences = self.0.conclusion();
        document.blocks.retain(|block| !matches!(block, Block::Paragraph(text) if sentences.contains(text)));
        if document.blocks.first().is_some_and(|block| !matches!(block, Block::Heading(_))) {
            document.blocks.insert(0, Block::Heading(self.0.first_heading().into()));
        }
        let fits = |&count: &usize| {
            count <= 1 || sentences[..count].iter().map(String::len).sum::<usize>() <= MAX_OPENING_CHARACTERS
        };
        let further = sentences.split_off((0..=MAX_OPENING_SENTENCES.min(sentences.len())).rfind(fits).unwrap_or(0));
        document.finding = sentences;
        let after_first = document.blocks.iter().skip(1).position(|block| matches!(block, Block::Heading(_)));
        let place = after_first.map_or(document.blocks.len(), |place| place + 1);
        let heading = (!further.is_empty()).then(|| Block::Heading("Further findings".into()));
        document.blocks.splice(place..place, heading.into_iter().chain(further.into_iter().map(Block::Paragraph)));
        document.move_notes_down();
        let glossary = Glossary::new(self.0.plain_words(), self.2);
        glossary.reword_document(&mut document);
        let mut figures = Vec::from_iter(self.0.figures().iter().map(|figure| glossary.reword_figure(figure.clone())));
        figures.get_mut(..=self.0.lead_figure()).into_iter().for_each(|before| before.rotate_right(1));
        if let Some(title) = self.2.and_then(|captions| captions.title.clone()) {
            document.subtitle = Some(std::mem::replace(&mut document.title, title));
        }
        let given = self.1.into_iter().flat_map(|(command, data)| [("command", command), ("data", data)]);
        let version = ("version", concat!("mlefit ", env!("CARGO_PKG_VERSION")));
        let facts = given.chain([version]).filter(|fact| !fact.1.is_empty());
        document.source = facts.map(|(label, text)| (label, text.into())).collect();
        (document, figures, glossary.check())
    }

    /// Aligned tables for a terminal, without the notes and warnings.
    pub fn text(&self) -> String {
        text::render(&self.0.document())
    }

    /// Markdown, without plots.
    pub fn markdown(&self) -> String {
        markdown::render(&self.0.document(), &[])
    }

    /// LaTeX that needs no package, to be put in a document; its title is a comment.
    pub fn latex(&self) -> String {
        latex::render(&self.0.page())
    }

    /// Writes [`text`](Self::text), without holding a long table in memory.
    ///
    /// # Errors
    /// If `writer` fails.
    pub fn write_text(&self, mut writer: impl Write) -> io::Result<()> {
        writer.write_all(text::render(&self.0.opening()).as_bytes())?;
        text::write_table(&|sink| self.0.long_table(sink), &mut writer)
    }

    /// Writes [`markdown`](Self::markdown), without holding a long table in memory.
    ///
    /// # Errors
    /// If `writer` fails.
    pub fn write_markdown(&self, mut writer: impl Write) -> io::Result<()> {
        writer.write_all(markdown::render(&self.0.opening(), &[]).as_bytes())?;
        markdown::write_table(&|sink| self.0.long_table(sink), &mut writer)
    }

    /// A whole page, with its plots inside it.
    pub fn html(&self) -> String {
        let (document, figures, _) = self.whole();
        html::render(&document, &figures)
    }

    /// Writes one tidy table, with numbers that read back exactly. Text that a spreadsheet would
    /// run as a formula gets an apostrophe before it.
    ///
    /// # Errors
    /// If `writer` fails.
    pub fn write_csv(&self, writer: impl Write) -> io::Result<()> {
        write_records(&|sink| self.0.records(sink), writer)
    }

    /// Writes the result as it serialises to JSON, on one line; many groups are serialised in parallel.
    ///
    /// # Errors
    /// If `writer` fails.
    pub fn write_json(&self, mut writer: impl Write) -> io::Result<()> {
        self.0.write_json(&mut writer)
    }
}
