//! What the report of effects or means says.

use std::io;

use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::fit::{ESTIMATE_COLUMNS, Layout, estimate_cells};
use super::result::{Effect, Effects};
use crate::message::significant;
use crate::options::Multiplicity;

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
        let over = self.n.map_or(String::new(), |n| format!(", over {} observations{weights}", significant(n, 12)));
        let title = format!("{}{over}", self.title);
        let mut document = Document::new(&title, &self.warnings, &self.notes);
        let first = if self.effects.is_empty() { &self.means } else { &self.effects };
        document.blocks.push(Block::Table(self.grid(first, is_rounded)));
        let heading = match self.multiplicity.unwrap_or_default() {
            Multiplicity::Holm => "Contrasts, with p-values but not intervals adjusted by Holm's method",
            Multiplicity::Tukey => "Contrasts, with p-values and intervals adjusted by Tukey's method",
            Multiplicity::Dunnett => "Contrasts, with p-values and intervals adjusted by Dunnett's method",
            Multiplicity::Bonferroni => "Contrasts, with p-values and intervals adjusted by Bonferroni's method",
            Multiplicity::Unadjusted => "Contrasts, with no adjustment for their number",
        };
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
