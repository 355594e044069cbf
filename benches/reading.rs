//! Our splitting of CSV and our reading of numbers, against the csv crate with fast-float2, on one thread.
//!
//! `cargo run --release --example reading` prints the table in docs/performance.md. Our time includes a normal fit.

use std::error::Error;
use std::path::Path;
use std::time::Instant;

use mlefit::{Data, Distribution, Family};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const ROWS: usize = 3_000_000;
const ROUNDS: usize = 5;

type Outcome<T> = Result<T, Box<dyn Error>>;
type Writer = fn(f64) -> String;

/// Each shape has a name, a number of columns and a way to write a cell. Our reader leaves the last one's numbers to fast-float2.
const SHAPES: [(&str, usize, Writer); 5] = [
    ("4 decimals", 1, |x| format!("{x:.4}")),
    ("4 decimals, one column of 10", 10, |x| format!("{x:.4}")),
    ("17 digits", 1, |x| format!("{x}")),
    ("NumPy's `%.18e`", 1, |x| format!("{x:.18e}").replace('e', "e+0")),
    ("the same, with exponents of three digits", 1, |x| format!("{x:.18e}").replace('e', "e+00")),
];

fn our_mean(path: &Path) -> Outcome<f64> {
    let fit = Distribution::new(Family::Normal).column("x0").fit(&Data::file(path))?;
    Ok(fit.estimate("mean").ok_or("no mean")?)
}

fn peers_mean(path: &Path) -> Outcome<f64> {
    let mut reader = csv::ReaderBuilder::new().buffer_capacity(1 << 18).from_path(path)?;
    let mut record = csv::ByteRecord::new();
    let mut sum = 0.0;
    while reader.read_byte_record(&mut record)? {
        sum += fast_float2::parse::<f64, _>(&record[0])?;
    }
    Ok(sum / ROWS as f64)
}

/// The mean, and the least seconds that it took.
fn timed(mean: fn(&Path) -> Outcome<f64>, path: &Path) -> Outcome<(f64, f64)> {
    let mut best = (f64::NAN, f64::INFINITY);
    for _ in 0..ROUNDS {
        let start = Instant::now();
        best = (mean(path)?, best.1.min(start.elapsed().as_secs_f64()));
    }
    Ok(best)
}

fn main() -> Outcome<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("numbers.csv");
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
    println!("| cells | ours, ns a row | csv and fast-float2 | over ours |\n| --- | ---: | ---: | ---: |");
    for (name, columns, write) in SHAPES {
        let mut text = Vec::from_iter((0..columns).map(|column| format!("x{column}"))).join(",") + "\n";
        for _ in 0..ROWS {
            text += &(Vec::from_iter((0..columns).map(|_| write(generator.random_range(1.0..200.0)))).join(",") + "\n");
        }
        std::fs::write(&path, text)?;
        let (mean, ours) = timed(our_mean, &path)?;
        let (same_mean, theirs) = timed(peers_mean, &path)?;
        assert!((mean - same_mean).abs() < 1e-9 * mean);
        let [ours, theirs] = [ours, theirs].map(|seconds| 1e9 * seconds / ROWS as f64);
        println!("| {name} | {ours:.1} | {theirs:.1} | {:.1}x |", theirs / ours);
    }
    Ok(())
}
