//! The labels with which people mark a row as a total or another statistic of the rest.

use crate::table::number;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Statistic {
    Sum,
    Mean,
    Median,
    StandardDeviation,
    Variance,
    StandardError,
    Least,
    Greatest,
    Count,
}

/// How much a label alone says.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Certainty {
    /// The label is as often a name or a category, as `SD` and `Total Energies` are.
    Doubtful,
    /// The label is seldom anything else at the edge of a table, as `Total` and `Average` are.
    Likely,
    /// No observation has such a name.
    Certain,
}

#[derive(Clone, Debug)]
pub(super) struct SummaryLabel {
    pub text: String,
    pub statistic: Statistic,
    pub certainty: Certainty,
}

const TOTALS: &str = "total totals totale totaux totaal totalt sum summe suma soma gesamt insgesamt итого всего";
/// Words that leave a total a total, as in `Total of all sites`.
const QUALIFIERS: &str = "grand sub all overall of for general général";
/// With a bar between the spellings.
const OTHERS: [(Statistic, Certainty, &str); 13] = {
    use Certainty::{Certain, Doubtful, Likely};
    use Statistic::{Count, Greatest, Least, Mean, Median, StandardDeviation, StandardError, Sum, Variance};
    [
        (Sum, Certain, "subtotal|subtotals|zwischensumme|gesamtergebnis"),
        (Sum, Doubtful, "all"),
        (Mean, Certain, "mean|grand mean|overall mean|overall average|mittelwert|durchschnitt|promedio|gemiddelde"),
        (Mean, Likely, "average|avg|moyenne"),
        (Median, Certain, "median|médiane|mediana"),
        (StandardDeviation, Certain, "stdev|stddev|std dev|st dev|standard deviation|standardabweichung"),
        (StandardDeviation, Doubtful, "sd|s d|std"),
        (Variance, Doubtful, "variance|var"),
        (StandardError, Doubtful, "se|sem|std error|standard error"),
        (Least, Doubtful, "min|minimum"),
        (Greatest, Doubtful, "max|maximum"),
        (Count, Doubtful, "n|count"),
        (Mean, Doubtful, "overall"),
    ]
};

impl SummaryLabel {
    pub fn of(cell: &str) -> Option<Self> {
        let text = Some(number::trim(cell)).filter(|text| text.contains(char::is_alphabetic))?;
        let lower = text.to_lowercase();
        let words: Vec<&str> = lower.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let is_among = |list: &str, word: &str| list.split(' ').any(|known| known == word);
        let (phrase, ends) = (words.join(" "), [*words.first()?, *words.last()?]);
        let (statistic, certainty) = match OTHERS.iter().find(|entry| entry.2.split('|').any(|known| known == phrase)) {
            Some(&(statistic, certainty, _)) => (statistic, certainty),
            None if ends.iter().any(|word| is_among(TOTALS, word) || *word == "subtotal") => {
                let is_qualified = words.iter().any(|word| is_among(QUALIFIERS, word) || *word == "subtotal");
                let certainty = if words.len() == 1 || is_qualified { Certainty::Likely } else { Certainty::Doubtful };
                (Statistic::Sum, certainty)
            }
            None if ends.iter().any(|word| is_among("mean average", word)) => (Statistic::Mean, Certainty::Doubtful),
            None => return None,
        };
        Some(Self { text: text.into(), statistic, certainty })
    }

    /// Among the first cells of a row, which is where a label stands.
    pub fn in_row<S: AsRef<str>>(cells: impl Iterator<Item = S>) -> Option<Self> {
        const LABEL_COLUMNS: usize = 3;
        cells.take(LABEL_COLUMNS).find_map(|cell| Self::of(cell.as_ref()))
    }
}
