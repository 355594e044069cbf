//! A model of your own: a zero-inflated Poisson. The log density is written once, and its exact
//! derivatives, the methods and the intervals follow.

use mlefit::{Domain, Interval, LogDensity, Options, Problem, Real};

struct ZeroInflatedPoisson {
    counts: Vec<f64>,
}

impl LogDensity<2> for ZeroInflatedPoisson {
    const PARAMETERS: [(&'static str, Domain); 2] =
        [("extra_zeros", Domain::Probability), ("lambda", Domain::Positive)];

    fn rows(&self) -> usize {
        self.counts.len()
    }

    fn log_density<T: Real>(&self, row: usize, [extra_zeros, lambda]: [T; 2]) -> T {
        let count = self.counts[row];
        let poisson = (-extra_zeros).ln_1p() + lambda.ln() * count - lambda - (count + 1.0).lgamma();
        if count == 0.0 { (extra_zeros + poisson.exp()).ln() } else { poisson }
    }
}

fn main() -> mlefit::Result<()> {
    let tally = [(0.0, 45), (1.0, 9), (2.0, 14), (3.0, 13), (4.0, 10), (5.0, 6), (7.0, 3)];
    let counts = tally.into_iter().flat_map(|(count, times)| vec![count; times]).collect();
    print!(
        "{}",
        Problem::from_log_density(ZeroInflatedPoisson { counts }).fit(&Options::new().interval(Interval::Profile))?
    );
    Ok(())
}
