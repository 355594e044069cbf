//! Models that users of the library write in Rust.

use std::sync::Arc;

use super::start_search::StartSearch;
use super::{Model, Parameter, RowScore, StartRequest};
use crate::family::Domain;
use crate::numeric::jet::Jet;
use crate::numeric::parallel::reduce;
use crate::numeric::real::Real;
use crate::numeric::{Matrix, Vector};
use crate::optimize::{Approach, Evaluation, Order};

/// A model of your own with `N` parameters. Write one row's log density, and the score and
/// information follow exactly.
///
/// ```
/// use mlefit::{Domain, LogDensity, Options, Problem, Real};
///
/// struct Rayleigh(Vec<f64>);
///
/// impl LogDensity<1> for Rayleigh {
///     const PARAMETERS: [(&'static str, Domain); 1] = [("sigma", Domain::Positive)];
///
///     fn rows(&self) -> usize {
///         self.0.len()
///     }
///
///     fn log_density<T: Real>(&self, row: usize, [sigma]: [T; 1]) -> T {
///         let x = self.0[row];
///         -sigma.ln() * 2.0 - sigma.powi(-2) * (x * x / 2.0) + x.ln()
///     }
/// }
///
/// let fit = Problem::from_log_density(Rayleigh(vec![1.0, 2.0, 3.0])).fit(&Options::new())?;
/// assert!((fit.estimate("sigma").unwrap() - (14.0f64 / 6.0).sqrt()).abs() < 1e-9);
/// # Ok::<(), mlefit::Error>(())
/// ```
pub trait LogDensity<const N: usize>: Send + Sync + 'static {
    /// Each parameter's name and the values that it may take.
    const PARAMETERS: [(&'static str, Domain); N];

    /// The number of independent observations.
    fn rows(&self) -> usize;

    /// The log density of one row. NaN or −∞ marks parameters that are impossible.
    fn log_density<T: Real>(&self, row: usize, parameters: [T; N]) -> T;

    /// Where to start. Without one, the fitter searches for a start among numbers near 1.
    fn start(&self) -> Option<[f64; N]> {
        None
    }
}

/// One row's log density, with its score and information.
#[derive(Clone, Copy, Debug)]
pub struct Derivatives<const N: usize> {
    jet: Jet<N>,
    expected: Option<[[f64; N]; N]>,
}

impl<const N: usize> Derivatives<N> {
    /// The score is the gradient of the log density, and the observed information is minus its Hessian.
    pub fn new(log_density: f64, score: [f64; N], information: [[f64; N]; N]) -> Self {
        Self {
            jet: Jet { value: log_density, gradient: score, hessian: information.map(|row| row.map(|entry| -entry)) },
            expected: None,
        }
    }

    /// Adds the expected information, for Fisher scoring. Without it, the score's outer product serves.
    #[must_use]
    pub fn with_expected_information(self, information: [[f64; N]; N]) -> Self {
        Self { expected: Some(information), ..self }
    }
}

/// A model of your own whose derivatives you work out by hand. See [`LogDensity`] for the shorter way.
pub trait Likelihood<const N: usize>: Send + Sync + 'static {
    /// Each parameter's name and the values that it may take.
    const PARAMETERS: [(&'static str, Domain); N];

    /// The number of independent observations.
    fn rows(&self) -> usize;

    /// One row's log density, score and information, in the parameters as named.
    fn derivatives(&self, row: usize, parameters: [f64; N]) -> Derivatives<N>;

    /// Where to start. Without one, the fitter searches for a start among numbers near 1.
    fn start(&self) -> Option<[f64; N]> {
        None
    }
}

/// A [`LogDensity`] as a [`Likelihood`].
pub(crate) struct Differentiated<D>(pub D);

impl<D: LogDensity<N>, const N: usize> Likelihood<N> for Differentiated<D> {
    const PARAMETERS: [(&'static str, Domain); N] = D::PARAMETERS;

    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn derivatives(&self, row: usize, parameters: [f64; N]) -> Derivatives<N> {
        Derivatives { jet: self.0.log_density(row, Jet::variables(&parameters)), expected: None }
    }

    fn start(&self) -> Option<[f64; N]> {
        self.0.start()
    }
}

pub(crate) struct Custom<L, const N: usize> {
    likelihood: Arc<L>,
    parameters: Vec<Parameter>,
    counts: Option<Vec<f64>>,
}

impl<L: Likelihood<N>, const N: usize> Custom<L, N> {
    pub fn new(likelihood: L) -> Self {
        Self {
            likelihood: Arc::new(likelihood),
            parameters: L::PARAMETERS.map(|(name, domain)| Parameter::new(name, domain)).into(),
            counts: None,
        }
    }

    fn row(&self, row: usize, at: &[f64], order: Order) -> Jet<N> {
        let Derivatives { jet, expected } = self.likelihood.derivatives(row, std::array::from_fn(|index| at[index]));
        if order != Order::Expected {
            return jet;
        }
        let information = expected.unwrap_or(jet.gradient.map(|a| jet.gradient.map(|b| a * b)));
        Jet { hessian: information.map(|row| row.map(|entry| -entry)), ..jet }
    }
}

impl<L: Likelihood<N>, const N: usize> Model for Custom<L, N> {
    fn has_corners(&self) -> bool {
        true
    }

    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        if !self.parameters.iter().zip(at).all(|(parameter, &value)| parameter.domain.contains(value)) {
            return Evaluation::of_value(f64::NAN);
        }
        let counted = |row: usize| (row, self.counts.as_ref().map_or(1.0, |counts| counts[row]));
        let sum = |rows: std::ops::Range<usize>| {
            rows.map(counted)
                .filter(|row| row.1 > 0.0)
                .fold(Jet::constant(0.0), |sum, (row, count)| sum + self.row(row, at, order) * count)
        };
        let mean = reduce(0..self.likelihood.rows(), 1024, &sum, &|a, b| a + b) / -(self.likelihood.rows() as f64);
        let mut evaluation = Evaluation::of_value(mean.value);
        if order.has_gradient() {
            evaluation.gradient = Vector::from_column_slice(&mean.gradient);
        }
        if order.has_curvature() {
            evaluation.curvature = Matrix::from_column_slice(N, N, mean.hessian.as_flattened());
        }
        evaluation
    }

    fn total(&self) -> Option<f64> {
        Some(self.likelihood.rows() as f64)
    }

    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>> {
        self.likelihood.start().map_or_else(|| StartSearch::new(self, request).run(), |start| vec![start.to_vec()])
    }

    fn approaches(&self) -> &'static [Approach] {
        &[Approach::LineSearch, Approach::TrustCurvature]
    }

    fn fault(&self, at: &[f64]) -> Option<String> {
        let row = (0..self.likelihood.rows()).find(|&row| !self.row(row, at, Order::Value).value.is_finite())?;
        Some(format!("the log density is not finite in the row of index {row}"))
    }

    fn rows(&self) -> (usize, Option<&[f64]>) {
        (self.likelihood.rows(), None)
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(Self {
            likelihood: self.likelihood.clone(),
            parameters: self.parameters.clone(),
            counts: Some(counts),
        }))
    }

    fn scores(&self, at: &[f64], visit: &mut dyn FnMut(RowScore)) {
        for row in 0..self.likelihood.rows() {
            let gradient = self.row(row, at, Order::Gradient).gradient;
            visit(RowScore {
                row,
                slopes: &std::array::from_fn::<_, N, _>(|index| (index, gradient[index])),
                residual: 1.0,
                weight: None,
                count: 1.0,
            });
        }
    }
}
