//! A column of numbers, or of text stored as codes.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::dates::DateStyle;
use super::doubles::retained;
use super::number::{self, Cell};
use super::{DecimalMark, Doubles, MatrixColumns};
use crate::message::as_r_prints;

/// Takes the columns of one batch of rows after another.
pub(super) type BatchSink<'a> = &'a mut dyn FnMut(Vec<Column>) -> crate::Result<()>;

/// A missing value is NaN.
pub(crate) type Numbers = Arc<Doubles>;
pub(crate) const MISSING_CODE: u32 = u32::MAX;

#[derive(Clone, Debug)]
pub(crate) enum Column {
    Numbers(Numbers),
    Text(Labels),
    /// Only a term of a regression can read one; see [`Need::may_be_matrix`](super::Need::may_be_matrix).
    Matrix(MatrixColumns),
}

/// What the source of some labels says of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Typing {
    /// Nothing, as in a text file. They are numbers if they all spell numbers.
    Unknown,
    /// The labels are text, even if they are digits.
    Text,
    /// The labels are a factor whose levels are listed in this order, of which none is above another.
    Categories,
    /// The labels are a factor whose levels rise in this order.
    Ranked,
}

/// Text as indices into its distinct values. Levels may outlive the rows that used them.
#[derive(Clone, Debug)]
pub(crate) struct Labels {
    pub codes: Arc<Vec<u32>>,
    pub levels: Arc<Vec<String>>,
    /// How to read any levels that are numbers.
    pub decimal: DecimalMark,
    /// How to read any that are dates, as far as the user has said.
    pub date_style: DateStyle,
    pub typing: Typing,
}

/// Unicode's composed form, in which labels and names are compared.
pub(crate) fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { Cow::Borrowed(text) } else { Cow::Owned(text.nfc().collect()) }
}

impl Column {
    pub fn len(&self) -> usize {
        match self {
            Self::Numbers(values) => values.len(),
            Self::Text(labels) => labels.codes.len(),
            Self::Matrix(matrix) => matrix.rows,
        }
    }

    /// Whether it holds numbers, even if they were kept as text.
    pub fn is_numeric(&self) -> bool {
        match self {
            Self::Numbers(_) | Self::Matrix(_) => true,
            Self::Text(labels) => labels.typing == Typing::Unknown && labels.plain_numbers().is_ok(),
        }
    }

    pub fn has_missing(&self) -> bool {
        match self {
            Self::Numbers(values) => values.has_missing(),
            Self::Matrix(matrix) => !matrix.incomplete.is_empty(),
            Self::Text(labels) => labels.codes.contains(&MISSING_CODE),
        }
    }

    pub fn is_missing(&self, row: usize) -> bool {
        match self {
            Self::Numbers(values) => values[row].is_nan(),
            Self::Matrix(matrix) => matrix.incomplete.binary_search(&row).is_ok(),
            Self::Text(labels) => labels.codes[row] == MISSING_CODE,
        }
    }

    pub fn labels(&self) -> Labels {
        match self {
            Self::Text(labels) => labels.clone(),
            Self::Numbers(values) => Labels::of_numbers(values),
            Self::Matrix(matrix) => Labels::of_codes(Arc::new(vec![MISSING_CODE; matrix.rows]), Vec::new()),
        }
    }

    pub(super) fn retain(&mut self, keep: &[bool]) {
        match self {
            Self::Numbers(values) => {
                let all = Arc::try_unwrap(std::mem::take(values)).unwrap_or_else(|shared| shared.to_vec().into());
                *values = Arc::new(all.retained(keep));
            }
            Self::Matrix(matrix) => *matrix = matrix.gather(&Vec::from_iter((0..keep.len()).filter(|&row| keep[row]))),
            Self::Text(labels) => {
                labels.codes = Arc::new(retained(Arc::unwrap_or_clone(std::mem::take(&mut labels.codes)), keep))
            }
        }
    }

    pub(super) fn drop_unused_levels(&mut self) {
        /// Blocks that lacked some levels could not be joined in their order. No factor in a model has more than this.
        const MAX_ORDERED_LEVELS: usize = 4096;
        let Self::Text(labels) = self else { return };
        if !labels.keeps_order() || labels.levels.len() > MAX_ORDERED_LEVELS {
            *labels = labels.without_unused_levels();
        }
    }

    pub(super) fn part(&self, rows: Range<usize>) -> Self {
        match self {
            Self::Numbers(values) => Self::Numbers(Doubles::part(values, rows)),
            Self::Matrix(matrix) => Self::Matrix(matrix.part(rows)),
            Self::Text(labels) => Self::Text(Labels { codes: Arc::new(labels.codes[rows].into()), ..labels.clone() }),
        }
    }

    pub(super) fn gather(&self, rows: &[usize]) -> Self {
        match self {
            Self::Matrix(matrix) => Self::Matrix(matrix.gather(rows)),
            Self::Numbers(values) => Self::Numbers(Arc::new(values.gather(rows))),
            Self::Text(labels) => {
                let codes = Arc::new(rows.iter().map(|&row| labels.codes[row]).collect());
                Self::Text(Labels { codes, ..labels.clone() })
            }
        }
    }
}

impl Labels {
    pub fn of_text<S: AsRef<str>>(values: impl IntoIterator<Item = Option<S>>) -> Self {
        let mut dictionary = Dictionary::default();
        let codes = values.into_iter().map(|value| value.map_or(MISSING_CODE, |text| dictionary.code(text.as_ref())));
        let codes = codes.collect();
        dictionary.into_labels(codes, DecimalMark::Point)
    }

    /// The combinations of several columns, named like `north:2020`. A label that has a colon or a quote is quoted, as in CSV.
    pub fn crossed(parts: &[Self]) -> Self {
        let spelt = |level: &String| {
            if level.contains([':', '"']) { format!("\"{}\"", level.replace('"', "\"\"")) } else { level.clone() }
        };
        let mut levels: Vec<String> = parts[0].levels.iter().map(spelt).collect();
        let mut codes = parts[0].codes.to_vec();
        for part in &parts[1..] {
            let mut known = FxHashMap::default();
            let earlier = std::mem::take(&mut levels);
            for (code, &further) in codes.iter_mut().zip(part.codes.iter()) {
                let labels = earlier.get(*code as usize).zip(part.levels.get(further as usize));
                *code = labels.map_or(MISSING_CODE, |(first, second)| {
                    *known.entry((*code, further)).or_insert_with(|| {
                        levels.push(format!("{first}:{}", spelt(second)));
                        levels.len() as u32 - 1
                    })
                });
            }
        }
        Self { typing: Typing::Text, ..Self::of_codes(Arc::new(codes), levels) }
    }

    pub fn of_codes(codes: Arc<Vec<u32>>, levels: Vec<String>) -> Self {
        Self {
            codes,
            levels: Arc::new(levels),
            decimal: DecimalMark::Point,
            date_style: DateStyle::default(),
            typing: Typing::Unknown,
        }
    }

    /// Whether one level is known to be above another: by its owner, or as numbers or truths, or by a digit, as in `1 - low` and `g1`.
    pub fn has_order(&self) -> bool {
        let stem =
            self.levels.first().and_then(|level| level.split(|c: char| c.is_ascii_digit()).next()).unwrap_or_default();
        let first_digit = |level: &String| match level.strip_prefix(stem)?.as_bytes() {
            [digit @ b'0'..=b'9', rest @ ..] if !rest.first().is_some_and(u8::is_ascii_digit) => Some(*digit),
            _ => None,
        };
        let digits = self.levels.iter().map(first_digit).collect::<Option<BTreeSet<u8>>>();
        let is_numbered = digits.is_some_and(|digits| digits.len() == self.levels.len());
        self.typing == Typing::Ranked
            || (self.typing != Typing::Categories && (is_numbered || self.level_numbers().is_ok()))
    }

    /// Whether it is a factor whose levels are in the order that its owner chose.
    pub fn keeps_order(&self) -> bool {
        matches!(self.typing, Typing::Categories | Typing::Ranked)
    }

    /// With any numbers written with a decimal point, so that files of both kinds can be joined.
    pub(super) fn with_points(self) -> Self {
        let respelt = |level: &String| {
            let (mark, digits) = level.split_at(level.len() - level.trim_start_matches(['<', '>', '=', ' ']).len());
            self.number_in(digits)
                .filter(|_| level.contains([',', '.']))
                .map_or(level.clone(), |_| format!("{mark}{}", digits.replace('.', "").replace(',', ".")))
        };
        match self.decimal {
            DecimalMark::Point => self,
            DecimalMark::Comma => Self {
                levels: Arc::new(self.levels.iter().map(respelt).collect()),
                decimal: DecimalMark::Point,
                ..self.clone()
            },
        }
    }

    /// As a factor whose levels are in this order, followed by any others.
    #[cfg(feature = "polars")]
    pub(super) fn ordered_as(&self, levels: &[String], typing: Typing) -> Self {
        let (mut dictionary, mut codes) = (Dictionary::default(), Vec::new());
        levels.iter().for_each(|level| _ = dictionary.code(level));
        dictionary.recode(self, &mut codes);
        Self { typing, ..dictionary.into_labels(codes, self.decimal) }
    }

    /// It takes a time that grows with the rows, however many levels they have lost.
    pub fn without_unused_levels(&self) -> Self {
        let present = || self.codes.iter().copied().filter(|&code| code != MISSING_CODE);
        let (used, codes): (Vec<u32>, Vec<u32>) = if self.levels.len() > 8 * self.codes.len() {
            let used = Vec::from_iter(present().collect::<BTreeSet<u32>>());
            let recoded =
                self.codes.iter().map(|code| used.binary_search(code).map_or(MISSING_CODE, |place| place as u32));
            let codes = recoded.collect();
            (used, codes)
        } else {
            let used: Vec<u32> = (0..).zip(self.used()).filter(|own| own.1).map(|own| own.0).collect();
            if used.len() == self.levels.len() {
                return self.clone();
            }
            let mut places = vec![0; self.levels.len()];
            used.iter().zip(0..).for_each(|(&code, place)| places[code as usize] = place);
            (used, self.codes.iter().map(|&code| places.get(code as usize).copied().unwrap_or(MISSING_CODE)).collect())
        };
        let levels = used.iter().map(|&code| self.levels[code as usize].clone()).collect();
        Self { codes: Arc::new(codes), levels: Arc::new(levels), ..*self }
    }

    /// The levels that some row uses, in their order.
    pub fn used_levels(&self) -> Vec<String> {
        self.levels.iter().zip(self.used()).filter(|(_, used)| *used).map(|(level, _)| level.clone()).collect()
    }

    pub fn of_numbers(values: &[f64]) -> Self {
        let (mut dictionary, mut seen) = (Dictionary::default(), FxHashMap::default());
        let mut code =
            |value: f64| *seen.entry(value.to_bits()).or_insert_with(|| dictionary.code(&as_r_prints(value)));
        let mut codes = Vec::with_capacity(values.len());
        for run in values.chunk_by(|a, b| a == b) {
            codes.resize(codes.len() + run.len(), if run[0].is_nan() { MISSING_CODE } else { code(run[0]) });
        }
        dictionary.into_labels(codes, DecimalMark::Point)
    }

    /// Each row's entry of `by_level`; NaN where the text is missing.
    pub fn look_up(&self, by_level: &[f64]) -> Vec<f64> {
        self.codes.iter().map(|&code| by_level.get(code as usize).copied().unwrap_or(f64::NAN)).collect()
    }

    /// Which levels some row uses.
    pub fn used(&self) -> Vec<bool> {
        let (mut used, mut unseen) = (vec![false; self.levels.len()], self.levels.len());
        for &code in self.codes.iter() {
            if let Some(used) = used.get_mut(code as usize).filter(|used| !**used) {
                (*used, unseen) = (true, unseen - 1);
            }
            if unseen == 0 {
                break;
            }
        }
        used
    }

    /// The number that `level` spells; NaN if it spells a missing value.
    pub fn number_in(&self, level: &str) -> Option<f64> {
        match number::read(level) {
            Cell::Missing => Some(f64::NAN),
            Cell::Number(number) => number.with(self.decimal),
            Cell::Text => None,
        }
    }

    /// The number that each level spells, or the first level that spells none.
    pub fn plain_numbers(&self) -> Result<Vec<f64>, usize> {
        self.levels.iter().enumerate().map(|(index, level)| self.number_in(level).ok_or(index)).collect()
    }

    /// As [`Self::plain_numbers`], but a column of TRUE and FALSE gives 1 and 0, and one of times gives days.
    pub fn level_numbers(&self) -> Result<Vec<f64>, usize> {
        let truth = |level: &String| match level.to_lowercase().as_str() {
            "true" | "t" | "yes" => Some(1.0),
            "false" | "f" | "no" => Some(0.0),
            _ => None,
        };
        let others = || self.levels.iter().map(truth).collect::<Option<_>>().or_else(|| self.durations());
        self.plain_numbers().or_else(|first| others().ok_or(first))
    }
}

fn number_of(level: &str) -> Option<f64> {
    level.parse::<f64>().ok().filter(|value| value.is_finite())
}

/// Levels that are numbers often come in order already.
pub(crate) fn are_rising_numbers<'a>(mut levels: impl Iterator<Item = &'a str>) -> bool {
    levels.try_fold(f64::NEG_INFINITY, |before, level| number_of(level).filter(|&own| own > before)).is_some()
}

/// Sorts levels by value if all are numbers, and otherwise by code point.
pub(crate) fn sort_levels<T>(items: &mut [T], level: impl Fn(&T) -> &str) {
    if are_rising_numbers(items.iter().map(&level)) {
        return;
    }
    let value = |item: &T| number_of(level(item));
    // The first bytes as a number decide nearly every comparison.
    let opening = |item: &T| {
        level(item).bytes().zip((0..8).rev()).map(|(byte, place)| u64::from(byte) << (8 * place)).sum::<u64>()
    };
    items.sort_by_cached_key(opening);
    items.chunk_by_mut(|a, b| opening(a) == opening(b)).for_each(|tied| tied.sort_by(|a, b| level(a).cmp(level(b))));
    if items.iter().all(|item| value(item).is_some()) {
        // Flipping the bits this way gives integers in the order of the doubles.
        let ordered = |bits: i64| bits ^ ((bits >> 63) as u64 >> 1) as i64;
        items.sort_by_cached_key(|item| ordered(value(item).unwrap_or(0.0).to_bits() as i64));
    }
}

/// Gives each distinct text a code, in order of appearance.
#[derive(Default)]
pub(super) struct Dictionary {
    levels: Vec<String>,
    /// A short text is its own key, with its length in the last byte, so that finding it follows no pointer.
    short: FxHashMap<[u64; 2], u32>,
    long: FxHashMap<String, u32>,
}

impl Dictionary {
    #[inline]
    fn short_key(text: &str) -> Option<[u64; 2]> {
        let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        let (first, rest) = text.as_bytes().split_at(text.len().min(8));
        (text.len() < 16).then(|| [word(first), word(rest) | (text.len() as u64) << 56])
    }

    pub fn code(&mut self, text: &str) -> u32 {
        let (text, next) = (composed(text), self.levels.len() as u32);
        let code = if let Some(key) = Self::short_key(&text) {
            *self.short.entry(key).or_insert(next)
        } else {
            self.long.get(&*text).copied().unwrap_or_else(|| *self.long.entry(text.to_string()).or_insert(next))
        };
        self.levels.extend((code == next).then(|| text.into_owned()));
        code
    }

    /// Adds the codes of some rows, whose own levels may repeat.
    pub fn recode(&mut self, labels: &Labels, codes: &mut Vec<u32>) {
        // Looking up the known levels in a loop of their own lets the waits for memory overlap.
        let keys: Vec<_> = labels.levels.iter().map(|level| Self::short_key(level)).collect();
        let known: Vec<Option<u32>> = keys.iter().map(|key| self.short.get(key.as_ref()?).copied()).collect();
        let code = |(known, level): (Option<u32>, &String)| known.unwrap_or_else(|| self.code(level));
        let recoded: Vec<u32> = known.into_iter().zip(labels.levels.iter()).map(code).collect();
        codes.extend(labels.codes.iter().map(|&code| recoded.get(code as usize).copied().unwrap_or(MISSING_CODE)));
    }

    pub fn into_labels(self, codes: Vec<u32>, decimal: DecimalMark) -> Labels {
        Labels { decimal, ..Labels::of_codes(Arc::new(codes), self.levels) }
    }
}

/// A column that grows block by block.
pub(super) enum Growing {
    Numbers(Doubles),
    /// With the first block, for how its labels are read.
    Text(Vec<u32>, Dictionary, Labels),
}

impl Growing {
    /// An empty one of the kind of `first`, with room for `rows`.
    pub fn new(first: &Column, rows: usize) -> Self {
        match first {
            Column::Numbers(_) => Self::Numbers(Doubles::expecting(rows)),
            Column::Matrix(_) => {
                crate::supervision::abandon(crate::Error::data("tables with a matrix cannot be joined"))
            }
            Column::Text(labels) => Self::Text(Vec::with_capacity(rows), Dictionary::default(), labels.clone()),
        }
    }

    pub fn pages(&mut self) -> Option<&mut super::pages::Pages> {
        if let Self::Numbers(values) = self { values.pages() } else { None }
    }

    pub fn append(&mut self, block: &Column) {
        match (self, block) {
            (Self::Numbers(values), Column::Numbers(more)) => values.append(more),
            (Self::Text(codes, dictionary, ..), Column::Text(more)) => dictionary.recode(more, codes),
            _ => unreachable!("every block of a column has the type chosen before reading"),
        }
    }

    pub fn finish(self) -> Column {
        match self {
            Self::Numbers(values) => Column::Numbers(Arc::new(values)),
            Self::Text(codes, dictionary, Labels { decimal, date_style, typing, .. }) => {
                Column::Text(Labels { date_style, typing, ..dictionary.into_labels(codes, decimal) })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unused_levels_go_whether_they_are_few_or_many() {
        for count in [6, 100] {
            let all =
                Labels::of_codes(Arc::new(vec![5, MISSING_CODE, 2, 5]), (0..count).map(|k| k.to_string()).collect());
            let Labels { codes, levels, .. } = all.without_unused_levels();
            assert_eq!((&codes[..], &levels[..]), (&[1, MISSING_CODE, 0, 1][..], &["2", "5"].map(String::from)[..]));
        }
    }

    #[test]
    fn levels_sort_by_value_only_when_all_are_numbers() {
        let mut numbers = ["10", "-2", "9", "-11"];
        sort_levels(&mut numbers, |level| level);
        assert_eq!(numbers, ["-11", "-2", "9", "10"]);
        let mut words = ["10", "b", "9", "B"];
        sort_levels(&mut words, |level| level);
        assert_eq!(words, ["10", "9", "B", "b"]);
    }
}
