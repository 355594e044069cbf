//! Fits a Gamma distribution to the lengths of rivers, and finds the length that one in a hundred exceeds.

use mlefit::{Data, Distribution, Family, Interval, Options};

fn main() -> mlefit::Result<()> {
    let rivers = Distribution::new(Family::Gamma).column("length").on(Data::file("data/rivers.csv"));
    print!("{}", rivers.fit(&Options::new().interval(Interval::Profile).quantiles([0.99]))?);
    Ok(())
}
