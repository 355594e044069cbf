//! How often an ordinary table is refused, or loses a row, for a value that only looks like a total or a code.
//!
//! `cargo run --release --example suspect_cells` prints the table in docs/input.md.

use std::io::Write;

use mlefit::{Data, Options, Regression};
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Poisson, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rayon::prelude::*;

const TABLES: u64 = 100_000;
const NAMES: [&str; 10] =
    ["Total Energies", "Total Wine", "SD", "SE", "Max", "Min", "All", "Mean Girls", "Sum 41", "Dow Jones Average"];

/// A kind of table, with the most columns that it has and whether its first or last row has one of [`NAMES`].
struct Kind {
    name: &'static str,
    columns: usize,
    has_odd_name: bool,
    /// A value from a size that the column has drawn, from 0 to 1.
    value: fn(f64, &mut Generator) -> f64,
}

fn normal(generator: &mut Generator) -> f64 {
    StandardNormal.sample(generator)
}

fn count(mean: f64, generator: &mut Generator) -> f64 {
    Poisson::new(mean).map_or(0.0, |poisson| poisson.sample(generator))
}

fn small_count(size: f64, generator: &mut Generator) -> f64 {
    count(0.2 + 5.0 * size, generator)
}

fn skewed_count(size: f64, generator: &mut Generator) -> f64 {
    count((4.0 * size + 1.2 * normal(generator)).exp(), generator)
}

fn amount(size: f64, generator: &mut Generator) -> f64 {
    ((2.0 + 6.0 * size + normal(generator)).exp()).round() / 10.0
}

fn gain_or_loss(size: f64, generator: &mut Generator) -> f64 {
    ((2.0 + 4.0 * size).exp() * (1.0 + normal(generator))).round()
}

fn any(size: f64, generator: &mut Generator) -> f64 {
    [small_count, skewed_count, amount, gain_or_loss][(1000.0 * size) as usize % 4](size, generator)
}

const KINDS: [Kind; 7] = [
    Kind { name: "small counts", columns: 2, has_odd_name: false, value: small_count },
    Kind { name: "skewed counts", columns: 2, has_odd_name: false, value: skewed_count },
    Kind { name: "skewed amounts, to one decimal", columns: 2, has_odd_name: false, value: amount },
    Kind { name: "whole gains and losses", columns: 2, has_odd_name: false, value: gain_or_loss },
    Kind { name: "up to 40 columns of all those", columns: 40, has_odd_name: false, value: any },
    Kind {
        name: "small counts, with a name such as Total Energies",
        columns: 4,
        has_odd_name: true,
        value: small_count,
    },
    Kind { name: "any columns, with such a name", columns: 10, has_odd_name: true, value: any },
];

fn is_false_alarm(kind: &Kind, seed: u64) -> std::io::Result<bool> {
    let generator = &mut Generator::seed_from_u64(seed);
    let rows = (4.0 * 25f64.powf(generator.random())) as usize;
    let sizes: Vec<f64> = (0..generator.random_range(1..=kind.columns)).map(|_| generator.random()).collect();
    let odd_row = [0, rows - 1][generator.random_range(0..2)];
    let columns: Vec<String> = (0..sizes.len()).map(|column| format!("x{column}")).collect();
    let mut table = format!("name,y,{}\n", columns.join(","));
    for row in 0..rows {
        let name = if kind.has_odd_name && row == odd_row {
            NAMES[seed as usize % NAMES.len()].into()
        } else {
            format!("site {row}")
        };
        let values: Vec<String> = sizes.iter().map(|&size| (kind.value)(size, generator).to_string()).collect();
        table += &format!("{name},{},{}\n", generator.random::<f64>(), values.join(","));
    }
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(table.as_bytes())?;
    // One sum reads every column, and can be fitted to however few rows.
    let model = Regression::new(format!("y ~ I({})", columns.join(" + ")));
    Ok(match model.on(Data::file(file.path())).fit(&Options::new()) {
        Ok(fit) => fit.n() != Some(rows as f64),
        Err(error) => error.settings().any(|setting| setting.keyword() == "as_is"),
    })
}

fn main() -> std::io::Result<()> {
    println!("| tables of 4 to 100 rows | false alarms in {TABLES} |\n| --- | ---: |");
    for kind in &KINDS {
        let alarms = (0..TABLES).into_par_iter().map(|seed| is_false_alarm(kind, seed).map(u64::from));
        println!("| {} | {} |", kind.name, alarms.sum::<std::io::Result<u64>>()?);
    }
    Ok(())
}
