//! Dates, clock times and durations, all as days.

use chrono::{Datelike, NaiveDate};

use super::Labels;
use crate::message::quoted;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// Eight digits that would fall outside these years are an amount or a code.
const COMPACT_YEARS: std::ops::Range<u32> = 1500..2500;
const SECONDS_A_DAY: f64 = 86_400.0;

crate::message::named_enum! {
    /// The order of the numbers in a date such as `03/02/20`.
    pub enum DateOrder("order of a date") {
        /// Day, month, year.
        DayFirst = "dmy",
        /// Month, day, year.
        MonthFirst = "mdy",
        /// Year, month, day.
        YearFirst = "ymd",
    }
}

/// As POSIX and R read a year of two digits.
const USUAL_LAST_YEAR: i32 = 2068;

/// What is known of how a column's dates are written.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct DateStyle {
    pub order: Option<DateOrder>,
    /// The latest year that one of two digits can be.
    pub last_year: Option<i32>,
}

/// A date, with any time of day.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    /// Days since 1970, by the calendar and the clock as they were written.
    pub local: f64,
    /// The days by which that clock is ahead of UTC, if a zone was written.
    pub offset: Option<f64>,
    /// The year, if only two of its digits were written.
    short_year: Option<i32>,
}

impl Moment {
    /// As [`Self::local`], but in UTC where a zone is known and `is_universal`.
    pub fn days(&self, is_universal: bool) -> f64 {
        self.local - if is_universal { self.offset.unwrap_or(0.0) } else { 0.0 }
    }
}

fn whole<T: std::str::FromStr>(digits: &str) -> Option<T> {
    digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse().ok())?
}

/// `h:mm` or `h:mm:ss`, with any number of hours; a clock time may have AM or PM.
pub(crate) fn duration(text: &str) -> Option<f64> {
    if !text.contains(':') {
        return None;
    }
    let lower = text.to_ascii_lowercase();
    let half = [("am", 0), ("pm", 12)].into_iter().find_map(|(name, hours)| Some((lower.strip_suffix(name)?, hours)));
    let mut parts = half.map_or(lower.as_str(), |half| half.0).trim().splitn(3, ':');
    let (hours, minutes) = (whole::<u32>(parts.next()?)?, parts.next().filter(|part| part.len() == 2)?);
    let hours = match half {
        Some((_, more)) => (1..=12).contains(&hours).then_some(hours % 12 + more)?,
        None => hours,
    };
    let seconds = match parts.next() {
        Some(part) => {
            let (seconds, fraction) = part.split_once(['.', ',']).unwrap_or((part, "0"));
            whole::<f64>(seconds).filter(|&value| value <= 60.0 && seconds.len() == 2)?
                + whole::<f64>(fraction).filter(|_| fraction.len() < 20)? / 10f64.powi(fraction.len() as i32)
        }
        None => 0.0,
    };
    let minutes = whole::<f64>(minutes).filter(|&minutes| minutes < 60.0)?;
    Some((3600.0 * f64::from(hours) + 60.0 * minutes + seconds) / SECONDS_A_DAY)
}

/// A time of day, with any offset from UTC.
fn time_of_day(written: &str) -> Option<(f64, Option<f64>)> {
    let text = written.trim_end_matches("UTC").trim_end_matches("GMT").trim_end_matches('Z');
    let Some(sign) = text.find(['+', '-']) else {
        return Some((duration(text).filter(|&time| time <= 1.0)?, (text != written).then_some(0.0)));
    };
    let digits = text[sign + 1..].replace(':', "");
    let offset = match digits.len() {
        2 => 60 * whole::<u32>(&digits)?,
        4 => whole::<u32>(&digits).map(|both| 60 * (both / 100) + both % 100)?,
        _ => return None,
    };
    let direction = if text[sign..].starts_with('+') { 1.0 } else { -1.0 };
    Some((duration(&text[..sign])?, Some(direction * f64::from(offset) / 1440.0)))
}

/// A date that starts with its year, or names its month, needs no order.
pub(crate) fn date(text: &str, DateStyle { order, last_year }: DateStyle) -> Option<Moment> {
    if !(6..48).contains(&text.len()) {
        return None;
    }
    let (day, time) = match text.find(':') {
        Some(colon) => text[..colon].rfind([' ', 'T']).map(|gap| (&text[..gap], Some(&text[gap + 1..])))?,
        None => (text, None),
    };
    let mut parts = day.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty());
    let (Some(a), Some(b), Some(c), None) = (parts.next(), parts.next(), parts.next(), parts.next()) else {
        return None;
    };
    let named = |part: &str| {
        let starts = |month: &&str| month.get(..part.len()).is_some_and(|start| start.eq_ignore_ascii_case(part));
        MONTHS.iter().position(starts).filter(|_| part.len() >= 3).map(|place| place as u32 + 1)
    };
    let (year, month, day) = match (named(a), named(b), order) {
        (None, month, _) if a.len() == 4 => (a, month.or(whole(b))?, c),
        (Some(month), ..) => (c, month, b),
        (_, month, Some(DateOrder::YearFirst)) => (a, month.or(whole(b))?, c),
        (_, Some(month), _) => (c, month, a),
        (_, _, Some(DateOrder::DayFirst)) => (c, whole(b)?, a),
        (_, _, Some(DateOrder::MonthFirst)) => (c, whole(a)?, b),
        (_, _, None) => return None,
    };
    let last_year = last_year.unwrap_or(USUAL_LAST_YEAR);
    let is_short = year.len() == 2;
    let year = match (year.len(), whole::<i32>(year)?) {
        (4, year) => year,
        (2, year) => last_year - (last_year - year).rem_euclid(100),
        _ => return None,
    };
    let days = NaiveDate::from_ymd_opt(year, month, whole(day).filter(|_| day.len() <= 2)?)?.to_epoch_days();
    let (time, offset) = time.map_or(Some((0.0, None)), time_of_day)?;
    Some(Moment { local: f64::from(days) + time, offset, short_year: is_short.then_some(year) })
}

/// A date without separators, as `20000101`. One that starts with its day or month may have lost a leading zero.
pub(crate) fn compact(text: &str, order: DateOrder) -> Option<NaiveDate> {
    let digits: u32 = whole(text).filter(|_| text.len() == 8 || (text.len() == 7 && order != DateOrder::YearFirst))?;
    let (year, month, day) = match order {
        DateOrder::YearFirst => (digits / 10_000, digits / 100 % 100, digits % 100),
        DateOrder::DayFirst => (digits % 10_000, digits / 10_000 % 100, digits / 1_000_000),
        DateOrder::MonthFirst => (digits % 10_000, digits / 1_000_000, digits / 10_000 % 100),
    };
    NaiveDate::from_ymd_opt(year as i32, month, day).filter(|_| COMPACT_YEARS.contains(&year))
}

/// The days since 1970 of a year, month and day without separators.
pub(crate) fn compact_days(text: &str) -> Option<f64> {
    compact(text, DateOrder::YearFirst).map(|day| day.to_epoch_days().into())
}

/// Whether it is a date in some order.
pub(crate) fn is_date(text: &str) -> bool {
    DateOrder::ALL.iter().any(|&order| date(text, DateStyle { order: Some(order), last_year: None }).is_some())
}

/// Whether it sorts as text as it does in time, as `1990-00-00` does for an unknown day.
pub(crate) fn has_iso_shape(text: &str) -> bool {
    matches!(text.as_bytes(), [a, _, _, _, b'-', _, _, b'-', _, _, ..] if a.is_ascii_digit())
}

fn calendar(days: f64) -> Option<NaiveDate> {
    days.is_finite().then(|| NaiveDate::from_epoch_days(days.floor() as i32))?
}

/// The year, the month, or the day of the year from 1.
pub(crate) fn date_part(name: &str, days: f64) -> f64 {
    calendar(days).map_or(f64::NAN, |date| match name {
        "year" => date.year().into(),
        "month" => date.month().into(),
        _ => date.ordinal().into(),
    })
}

/// `hh:mm:ss`, with any milliseconds.
pub(super) fn clock_text(milliseconds: i64) -> String {
    let (seconds, rest) = (milliseconds / 1000, milliseconds % 1000);
    let fraction = if rest == 0 { String::new() } else { format!(".{rest:03}") };
    format!("{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// ISO 8601 for milliseconds since 1970, without the time at midnight.
pub(super) fn iso_text(milliseconds: i64) -> Option<String> {
    let (day, time) = (milliseconds.div_euclid(86_400_000), milliseconds.rem_euclid(86_400_000));
    let day = calendar(day as f64)?;
    Some(if time == 0 { day.to_string() } else { format!("{day} {}", clock_text(time)) })
}

fn this_year() -> f64 {
    let elapsed = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    date_part("year", elapsed.as_secs_f64() / SECONDS_A_DAY)
}

/// A column of dates: each level's moment, and the style that the column showed.
pub(crate) struct Dates {
    pub moments: Vec<Moment>,
    pub style: DateStyle,
}

impl Labels {
    /// Whether most of its first levels are dates.
    pub fn holds_dates(&self) -> bool {
        2 * self.levels.iter().take(64).filter(|level| is_date(level)).count() > self.levels.len().min(64)
    }

    /// The days of each level, if all are clock times or durations.
    pub fn durations(&self) -> Option<Vec<f64>> {
        self.levels.iter().map(|level| duration(level)).collect()
    }

    /// The one reading that every level bears out, or else why there is none.
    pub fn dates(&self) -> Result<Dates, String> {
        let (dates, now) = (self.dates_in_one_order()?, this_year());
        let is_to_come = |moment: &Moment| moment.short_year.is_some_and(|year| f64::from(year) > now);
        match dates.moments.iter().position(is_to_come).filter(|_| self.date_style.last_year.is_none()) {
            None => Ok(dates),
            Some(level) => Err(format!(
                "{} has a year of two digits, which may be past or still to come; give ⟦last_year={now}⟧ if no date is in the future, or else the latest year that one can have",
                quoted(&self.levels[level])
            )),
        }
    }

    fn dates_in_one_order(&self) -> Result<Dates, String> {
        let read = |order| {
            let style = DateStyle { order, ..self.date_style };
            let moments = self.levels.iter().map(|level| date(level, style).ok_or(level));
            moments.collect::<Result<Vec<Moment>, _>>().map(|moments| Dates { moments, style })
        };
        let unsettled = match read(self.date_style.order) {
            Ok(dates) => return Ok(dates),
            Err(level) => level,
        };
        if let Some(level) =
            self.date_style.order.map(|_| unsettled).or(self.levels.iter().find(|level| !is_date(level)))
        {
            let order = self.date_style.order.map_or(String::new(), |order| format!(" in the order {order}"));
            return Err(format!("{} is no date{order}, though most of the column is; correct it", quoted(level)));
        }
        let mut readings: Vec<Dates> = DateOrder::ALL.iter().filter_map(|&order| read(Some(order)).ok()).collect();
        readings.dedup_by(|a, b| a.moments == b.moments);
        match readings.len() {
            1 => Ok(readings.remove(0)),
            0 => Err("some dates have the day first and others the month; write them all one way".into()),
            _ => Err(format!(
                "{} is ambiguous, and no other date in the column settles the order; give ⟦dates=dmy⟧, mdy or ymd",
                quoted(unsettled)
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// R: as.numeric(as.Date("2020-02-03")).
    const THIRD_OF_FEBRUARY: f64 = 18_295.0;

    #[test]
    fn reads_the_usual_spellings() {
        for (text, order, time) in [
            ("2020-02-03", None, 0.0),
            ("2020/2/3", None, 0.0),
            ("03-Feb-2020", None, 0.0),
            ("February 3, 2020", None, 0.0),
            ("3.2.2020 06:00", Some(DateOrder::DayFirst), 0.25),
            ("2/3/20 6:00:00 PM", Some(DateOrder::MonthFirst), 0.75),
            ("2020-02-03T12:00:00.000Z", None, 0.5),
            ("2020-02-03 12:00:00+06:00", None, 0.25),
        ] {
            let moment = date(text, DateStyle { order, last_year: None }).unwrap();
            assert_eq!(moment.days(true), THIRD_OF_FEBRUARY + time, "{text}");
        }
        assert_eq!(duration("36:00"), Some(1.5));
        assert!(["2021-02-29", "1.2.3", "12:30", "a-b-c", "1 000 000"].iter().all(|text| !is_date(text)));
    }

    #[test]
    fn the_whole_column_settles_the_order_or_nothing_does() {
        let dates =
            |cells: &[&str]| Labels::of_text(cells.iter().map(Some)).dates().map(|dates| dates.moments[0].local);
        assert_eq!(dates(&["03/02/2020", "13/02/2020"]), Ok(THIRD_OF_FEBRUARY));
        assert_eq!(dates(&["02/03/2020", "02/13/2020"]), Ok(THIRD_OF_FEBRUARY));
        assert!(dates(&["02/03/2020", "02/04/2020"]).unwrap_err().contains("ambiguous"));
        assert!(dates(&["13/02/20", "14/02/20"]).unwrap_err().contains("ambiguous"));
        assert!(dates(&["13/02/2020", "02/13/2020"]).unwrap_err().contains("one way"));
    }
}
