//! What the report of effects or means says.

use std::io;

use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::fit::{ESTIMATE_COLUMNS, Layout, estimate_cells};
use super::result::{Effect, Effects};
use crate::message::significant;

const CONTEXT: [&str; 3] = ["group", "at", "class"];

fn context(effect: &Effect) -> Vec<Cell> {
    [effect.group(), effect.at(), effect.class()].map(|text| Cell::text(text.unwrap_or_default())).into()
}

impl Effects {
    pub(super) fn grid(&self, effects: &[Effect], is_rounded: bool) -> Grid {
        let layout = Layout { level: self.level, has_t: self.t_df.is_some(), is_rounded };
        layout.labelled(&CONTEXT, effects.iter().map(|effect| (context(effect), &**effect)))
    }

    fn tables(&self, is_rounded: bool) -> Document {
        let weights = crate::WeightKind::in_title(self.weight_kind);
        let title = format!("{}, over {} observations{weights}", self.title, significant(self.n.unwrap_or(0.0), 12));
        let mut document = Document::new(&title, &self.warnings, &self.notes);
        let first = if self.effects.is_empty() { &self.means } else { &self.effects };
        document.blocks.push(Block::Table(self.grid(first, is_rounded)));
        let heading = "Contrasts, with p-values but not intervals adjusted by Holm's method";
        document.section(heading, self.grid(&self.contrasts, is_rounded));
        document
    }
}

impl Shown for Effects {
    fn document(&self) -> Document {
        self.tables(false)
    }

    fn page(&self) -> Document {
        self.tables(true)
    }

    fn records(&self, sink: RowSink) -> io::Result<()> {
        let used: Vec<usize> =
            (0..CONTEXT.len()).filter(|&column| self.all().any(|effect| !context(effect)[column].is_blank())).collect();
        let row = |effect: &Effect| {
            used.iter().map(|&column| context(effect).swap_remove(column)).chain(estimate_cells(effect)).collect()
        };
        send(used.iter().map(|&column| CONTEXT[column]).chain(ESTIMATE_COLUMNS), self.all().map(row), sink)
    }
}
