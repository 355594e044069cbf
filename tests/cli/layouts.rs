//! One table, written in every combination of the layouts that people bring. Each must be read as that table, and a
//! layout that could mean two things must be read rightly or refused.

use std::io::Write;

use mlefit::{Data, Distribution, Family, Fit};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Amounts {
    Plain,
    Currency,
    Accounting,
}

#[derive(Clone, Debug)]
struct Layout {
    /// A space stands for columns aligned with spaces.
    delimiter: char,
    ending: &'static str,
    title: Option<&'static str>,
    under_header: Option<[&'static str; 2]>,
    amounts: Amounts,
    /// The name of a last column of rare remarks, which is empty if it has none.
    remarks: Option<&'static str>,
    /// Whether it is two files joined, each with a byte-order mark and a header.
    is_joined: bool,
}

fn layouts() -> impl Strategy<Value = Layout> {
    let under_header = select(vec![None, None, Some(["5s", "16N"]), Some(["(d)", "(mm)"]), Some(["1/s", "m3/s"])]);
    (
        select(vec![',', ';', '\t', '|', ' ']),
        select(vec!["\n", "\r\n"]),
        select(vec![None, Some("# exported"), Some("Yearly totals of the northern gauge")]),
        under_header,
        select(vec![Amounts::Plain, Amounts::Plain, Amounts::Currency, Amounts::Accounting]),
        select(vec![None, Some("flag"), Some("")]),
        any::<bool>(),
    )
        .prop_map(|(delimiter, ending, title, under_header, amounts, remarks, is_joined)| Layout {
            delimiter,
            ending,
            title,
            under_header,
            amounts: if delimiter == ' ' { Amounts::Plain } else { amounts },
            remarks: remarks.filter(|name| delimiter == ' ' || !name.is_empty()),
            is_joined: is_joined && title.is_none() && under_header.is_none(),
        })
}

fn with_thousands(cents: u32) -> String {
    let (whole, fraction) = (cents / 100, cents % 100);
    match whole / 1000 {
        0 => format!("{whole}.{fraction:02}"),
        thousands => format!("{thousands},{:03}.{fraction:02}", whole % 1000),
    }
}

impl Layout {
    fn line(&self, cells: &[&str]) -> String {
        let cell = |cell: &&str| match self.delimiter {
            ' ' => format!("{cell:>8}"),
            delimiter if cell.contains(delimiter) => format!("\"{cell}\""),
            _ => cell.to_string(),
        };
        cells.iter().map(cell).collect::<Vec<_>>().join(&self.delimiter.to_string()) + self.ending
    }

    fn text(&self, cents: &[u32]) -> String {
        let names: Vec<&str> = ["year", "y"].into_iter().chain(self.remarks.filter(|name| !name.is_empty())).collect();
        let header = format!("{}{}", if self.is_joined { "\u{feff}" } else { "" }, self.line(&names));
        let mut text = self.title.map_or(String::new(), |title| format!("{title}{}", self.ending)) + &header;
        if let Some([first, second]) = self.under_header {
            let third = (names.len() == 3).then_some(if first == "5s" { "1S" } else { "" });
            text += &self.line(&[first, second].into_iter().chain(third).collect::<Vec<_>>());
        }
        for (row, &cents) in cents.iter().enumerate() {
            if self.is_joined && row == 5 {
                text += &header;
            }
            let amount = match self.amounts {
                Amounts::Plain => format!("{}.{:02}", cents / 100, cents % 100),
                Amounts::Currency => format!("${}", with_thousands(cents)),
                Amounts::Accounting => format!(" {} ", with_thousands(cents)),
            };
            let (year, remark) = ((1900 + row).to_string(), self.remarks.filter(|_| cents % 5 == 0).map(|_| "est"));
            text += &self.line(&[year.as_str(), &amount].into_iter().chain(remark).collect::<Vec<_>>());
        }
        text
    }
}

fn fit_of(text: &str) -> mlefit::Result<Fit> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    Distribution::new(Family::Normal).column("y").fit(&Data::file(file.path()))
}

fn is_fit_of(fit: &Fit, cents: &[u32]) -> bool {
    let mean = cents.iter().map(|&cents| f64::from(cents) / 100.0).sum::<f64>() / cents.len() as f64;
    fit.n() == Some(cents.len() as f64) && (fit.estimate("mean").unwrap() / mean - 1.0).abs() < 1e-12
}

fn amounts() -> impl Strategy<Value = Vec<u32>> {
    prop_oneof![prop::collection::vec(100u32..2_000_000, 8..30), prop::collection::vec(100_000u32..999_999, 8..200)]
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_layout_is_read_as_the_same_table(layout in layouts(), cents in amounts()) {
        let text = layout.text(&cents);
        match fit_of(&text) {
            Ok(fit) => prop_assert!(is_fit_of(&fit, &cents), "misread:\n{text}"),
            // A last row that alone is short may have been cut off.
            Err(error) => prop_assert!(error.to_string().contains("may have been cut off"), "{error}\n{text}"),
        }
    }

    #[test]
    fn a_damaged_layout_is_never_misread(layout in layouts(), mut cents in amounts(), damage in 0..3, row in 1usize..7) {
        let mut text = layout.text(&cents);
        let cell = format!("{}.{:02}", cents[row] / 100, cents[row] % 100);
        match (damage, layout.amounts) {
            (0, _) => text = text.replace('"', ""),
            (1, Amounts::Accounting) => {
                text = text.replacen(&format!(" {} ", with_thousands(cents[row])), " -   ", 1);
                cents[row] = 0;
            }
            (_, Amounts::Plain) => text = text.replacen(&cell, "tbd", 1),
            _ => {}
        }
        if let Ok(fit) = fit_of(&text) {
            prop_assert!(is_fit_of(&fit, &cents), "misread:\n{text}");
        }
    }
}

#[test]
fn a_code_among_measurements_is_refused_however_common_it_is() {
    for (code, every) in [("T", 2), ("T", 9), ("trace", 4), ("closed", 3)] {
        let rain = |row: usize| {
            if row.is_multiple_of(every) { format!("{:.2}", 9.0 * scattered(row, 0)) } else { code.into() }
        };
        let table = csv("rain,y", (0..36).map(|row| format!("{},{}", rain(row), scattered(row, 1))));
        run_with("regress y~rain -", &table).ends(1, &[&format!("'{code}'"), "factor()"]);
        run_with("regress y~factor(rain) -", &table).ends(0, &[]);
    }
    let doses = csv(
        "dose,y",
        (0..30).map(|row| format!("{},{row}", ["none given", "none given", "none given", "1", "2"][row % 5])),
    );
    run_with("regress y~dose -", doses).ends(0, &[]);
}

#[test]
fn predict_answers_for_every_row_or_refuses() {
    let command = "predict tests/saved/schema-1-survival.json -";
    for rows in [
        "tbd,\n50,a\n60,b\n70,c",
        "50,a\ntbd,\n60,b\n70,c",
        "50,a\n60,b\n70,c\nnot yet known,",
        "50,a\ntbd\n60,b\n70,c",
    ] {
        run_with(command, format!("age,k\n{rows}\n")).ends(1, &["line"]);
    }
}

#[test]
fn columns_of_unequal_length_need_fill() {
    for delimiter in ['\t', ';', '|'] {
        let table = "A,B\n1.5,0\n2.5,1\n3.5\n4.5\n5.5\n6.5\n7.5\n".replace(',', &delimiter.to_string());
        run_with("fit normal - --column A", &table).ends(1, &["--fill"]);
        assert_near(
            &json_with("fit normal - --column A --fill", &table),
            "n parameters/0/estimate",
            &[7.0, 4.5],
            1e-14,
        );
    }
}

#[test]
fn folders_named_for_a_value_give_a_column() {
    let root = tempfile::tempdir().unwrap();
    for (folder, values) in [("region=far%20north/year=2000", "1\n3"), ("region=south/year=2002", "6\n10")] {
        std::fs::create_dir_all(root.path().join(folder)).unwrap();
        std::fs::write(root.path().join(folder).join("part-0.csv"), format!("y\n{values}\n")).unwrap();
    }
    let fit = |command: &str| json(&command.replace("ROOT", &format!("\"{}\"", root.path().display())));
    assert_near(&fit("regress y~year ROOT"), "parameters/1/estimate", &[3.0], 1e-12);
    assert_near(&fit("fit normal ROOT"), "parameters/0/estimate", &[5.0], 1e-12);
    assert_eq!(fit("fit normal ROOT --by region")["groups"][0]["group"], "far north");
    assert_near(&fit("fit normal ROOT --column year"), "n parameters/0/estimate", &[4.0, 2001.0], 1e-12);
}

#[test]
fn dates_need_no_separators() {
    let table = "start,end\n20000131,20000201\n19991231,20000103\n";
    for flags in ["--column end-start --dates ymd", "--column as.Date(end)-as.Date(start)"] {
        assert_near(&json_with(&format!("fit exponential - {flags}"), table), "parameters/0/estimate", &[0.5], 1e-12);
    }
    let table = "day,y\n1999-12-31,1\n2000-01-01,2\n2000-01-02,4\n";
    for limit in ["20000101", "'20000101'"] {
        let fit = json_with(&format!("fit normal - --where day>={limit}"), table);
        assert_near(&fit, "parameters/0/estimate", &[3.0], 1e-12);
    }
}
