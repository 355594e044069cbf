#![allow(dead_code, unused_imports)]
mod error; mod expr; mod numeric; mod optimize; mod progress; mod table; mod words;
mod result { #[derive(Clone,Debug)] pub struct Fit { pub message: Option<String> } }
pub use error::{Error, ErrorKind, Result};

#[cfg(test)]
fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
