//! The spellings of a missing value that the user declares.

use std::sync::Arc;

use super::{Column, Doubles, Format, Labels, MatrixColumns, Numbers, Role, dates, number};

impl Format {
    /// Splits the lists at their commas. Among decimal commas `-99,9` is one spelling, if the fraction has one digit
    /// or the text `has` it; otherwise `-99,999` stands for itself and for both its halves.
    pub(super) fn split_missing(&mut self, has_decimal_commas: bool, has: impl Fn(&str) -> bool) {
        let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        for list in std::mem::take(&mut self.missing_lists) {
            let mut pieces = list.split(',').peekable();
            while let Some(piece) = pieces.next() {
                let could_join =
                    |next: &&&str| has_decimal_commas && is_digits(piece.trim_start_matches('-')) && is_digits(next);
                if let Some(&fraction) = pieces.peek().filter(could_join) {
                    let joined = format!("{piece},{fraction}");
                    let is_one = fraction.len() == 1 || has(&joined);
                    self.missing.push(joined);
                    if is_one {
                        pieces.next();
                        continue;
                    }
                }
                self.missing.push(piece.into());
            }
        }
    }

    pub(super) fn declares_missing(&self, text: &str) -> bool {
        self.missing.iter().any(|spelling| spelling.trim() == number::trim(text))
    }

    pub(super) fn date_style(&self) -> dates::DateStyle {
        dates::DateStyle { order: self.dates, last_year: self.last_year }
    }

    /// Numbers such as 20000101 as dates, if an order of dates was given and all of them fit it.
    fn compact_dates(&self, values: &Doubles) -> Option<Labels> {
        let order = self.dates?;
        let date = |value: &f64| match value.is_nan() {
            true => Some(None),
            false => dates::compact(&value.to_string(), order).map(|day| Some(day.to_string())),
        };
        let dates: Vec<Option<String>> = values.iter().map(date).collect::<Option<_>>()?;
        dates.iter().any(Option::is_some).then(|| Labels::of_text(dates))
    }

    /// With the numbers that are declared missing as NaN.
    fn without_codes(&self, mut values: Numbers) -> Numbers {
        for code in self.missing.iter().filter_map(|spelling| spelling.trim().parse::<f64>().ok()) {
            // A column of single precision holds the nearest value that it can.
            let read = |value: f64| if value == code || value == f64::from(code as f32) { f64::NAN } else { value };
            values = Arc::new(match values.nonzeros() {
                Some(nonzeros) if code != 0.0 => {
                    Doubles::sparse(values.len(), nonzeros.iter().map(|(row, value)| (row, read(value))).collect())
                }
                _ => values.iter().copied().map(read).collect(),
            });
        }
        values
    }

    /// A column that came with its type, as this format reads it.
    pub(super) fn applied_to(&self, column: Column, role: Role) -> Column {
        match column {
            Column::Numbers(values)
                if role == Role::Any
                    && let Some(dates) = self.compact_dates(&values) =>
            {
                Column::Text(dates)
            }
            Column::Matrix(matrix) if self.missing.is_empty() => Column::Matrix(matrix),
            Column::Matrix(matrix) => {
                let columns = matrix.columns.iter().map(|values| self.without_codes(values.clone()));
                Column::Matrix(MatrixColumns::new(matrix.rows, columns.collect()))
            }
            Column::Numbers(values) => Column::Numbers(self.without_codes(values)),
            Column::Text(mut labels) => {
                if labels.levels.iter().any(|level| self.declares_missing(level)) {
                    let level =
                        |&code: &u32| labels.levels.get(code as usize).filter(|level| !self.declares_missing(level));
                    let levels: Vec<String> =
                        (0..labels.levels.len() as u32).map(|code| level(&code).cloned().unwrap_or_default()).collect();
                    labels =
                        Labels { typing: labels.typing, ..super::frame::labels(labels.codes.iter().copied(), &levels) };
                }
                Column::Text(Labels { date_style: self.date_style(), ..labels })
            }
        }
    }
}
