//! Lognormal: ln x is normal with mean `meanlog` and standard deviation `sdlog`.

use super::normal::Normal;
use super::prelude::*;
use super::summary::with_variance;
use crate::numeric::kernels::{range, take_logs};

pub(super) struct Lognormal;

impl Density<2> for Lognormal {
    const PARAMETERS: [(&'static str, Domain); 2] = [("meanlog", Domain::Real), ("sdlog", Domain::Positive)];
    const SUPPORT: Support = Support::Positive;
    const SUFFICIENT: Option<&'static dyn Sufficient> = Some(&Self);

    fn normaliser<T: Real>(parameters: [T; 2]) -> T {
        Normal::normaliser(parameters)
    }

    fn kernel<T: Real>(x: T, parameters: [T; 2]) -> T {
        Normal::kernel(x.ln(), parameters) - x.ln()
    }

    fn tails<T: Real>(x: T, parameters: [T; 2]) -> Tails<T> {
        Normal::tails(x.ln(), parameters)
    }

    fn mean<T: Real>([meanlog, sdlog]: [T; 2]) -> Option<T> {
        Some((meanlog + sdlog * sdlog * 0.5).exp())
    }

    fn information(parameters: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Normal::information(parameters)
    }

    fn quantile(probability: f64, parameters: [f64; 2]) -> Option<f64> {
        Normal::quantile(probability, parameters).map(f64::exp)
    }
}

impl Sufficient for Lognormal {
    fn statistic(&self, x: f64) -> f64 {
        x.ln()
    }

    fn divergences(&self, log: f64, mean: f64) -> [f64; 2] {
        Normal.divergences(log, mean)
    }

    fn summarise_directly(&self, values: &[f64]) -> Option<Summary> {
        let mut logs = values.to_vec();
        take_logs(&mut logs);
        Some(Summary { range: range(values), ..with_variance(&logs) })
    }

    fn mean_log_density(&self, summary: &Summary, parameters: &[f64]) -> Jet<2> {
        Normal.mean_log_density(summary, parameters) - summary.mean
    }

    fn start(&self, summary: &Summary) -> [f64; 2] {
        Normal.start(summary)
    }
}
