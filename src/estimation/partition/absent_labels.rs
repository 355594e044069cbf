//! Text that a condition compares a column with, and that no row has.

use serde::{Deserialize, Serialize};

use crate::message::{Result, quoted};
use crate::table::{Origin, Remarks, Table};

/// A label of so many characters may have one slip for each such stretch.
const CHARACTERS_PER_SLIP: usize = 4;
const MAX_SLIPS: usize = 2;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct AbsentLabel {
    column: String,
    text: String,
    /// A label of the column that was probably meant.
    meant: Option<String>,
}

/// Whether `text` is `label` in another case, with a slip, or cut short. Labels that differ in a number are different.
fn resembles(text: &str, label: &str) -> bool {
    let [text, label] = [text, label].map(|written| written.trim().to_lowercase());
    let digits = |written: &str| written.matches(char::is_numeric).collect::<String>();
    let slips = (text.chars().count() / CHARACTERS_PER_SLIP).min(MAX_SLIPS);
    let is_short_form = !text.is_empty() && (text.starts_with(&label) || label.starts_with(&text));
    digits(&text) == digits(&label) && (is_short_form || strsim::osa_distance(&text, &label) <= slips)
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct AbsentLabels(Vec<AbsentLabel>);

impl AbsentLabels {
    /// `unmatched` has each column with its text.
    pub fn new(unmatched: &[(String, String)], table: &Table) -> Self {
        let absent = |(column, text): &(String, String)| {
            let levels = table.find(column).map(|column| column.labels().levels).unwrap_or_default();
            let meant = levels.iter().filter(|level| resembles(text, level));
            let meant = meant.min_by_key(|level| strsim::osa_distance(&text.to_lowercase(), &level.to_lowercase()));
            AbsentLabel { column: column.clone(), text: text.clone(), meant: meant.cloned() }
        };
        Self(unmatched.iter().map(absent).collect())
    }

    /// Keeps those that further rows lack too.
    pub fn merge(&mut self, later: Self) {
        self.0.retain_mut(|absent| {
            let same = later.0.iter().find(|other| (&other.column, &other.text) == (&absent.column, &absent.text));
            absent.meant = absent.meant.take().or_else(|| same?.meant.clone());
            same.is_some()
        });
    }

    /// Has none taken for a slip.
    pub fn without_slips(mut self) -> Self {
        self.0.iter_mut().for_each(|absent| absent.meant = None);
        self
    }

    /// Refuses a label that resembles one of the column's, and warns of any other.
    pub fn tell(&self, origin: &Origin, remarks: &mut Remarks) -> Result<()> {
        for AbsentLabel { column, text, meant } in &self.0 {
            let cause = format!("the column {} never equals {}", quoted(column), quoted(text));
            if let Some(meant) = meant {
                let advice =
                    format!("did you mean {}? If the condition is right as it stands, give ⟦as_is⟧", quoted(meant));
                return Err(origin.error(cause).advising(advice));
            }
            remarks.warnings.push(format!("{cause}; check the spelling"));
        }
        Ok(())
    }
}
