//! Models that users of the library write in Rust.

use std::ops::Range;
use std::sync::Arc;

use super::reparameterisation::Scaling;
use super::start_search::StartSearch;
use super::{Diagnosis, Model, Parameter, Properties, RowModel, StartRequest};
use crate::family::Domain;
use crate::family::likelihood::{
    Constants, Lane, Meat, RowLikelihood, RowScore, Runs, Scatter, Scores, Terms, Weighted, pair,
};
use crate::message::Result;
use crate::numeric::jet::Jet;
use crate::numeric::real::Real;
use crate::numeric::{Evaluation, Order};
use crate::optimize::Approach;
use crate::table::Table;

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
        let jet = Jet { value: log_density, gradient: score, hessian: information.map(|row| row.map(|entry| -entry)) };
        Self { jet, expected: None }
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

/// A model of your own whose number of parameters is known only at run time.
///
/// ```
/// use mlefit::{Domain, DynamicLikelihood, Options, Problem};
///
/// /// Counts, with a Poisson mean for each group.
/// struct Rates(Vec<(usize, f64)>, usize);
///
/// impl DynamicLikelihood for Rates {
///     fn parameters(&self) -> Vec<(String, Domain)> {
///         (0..self.1).map(|group| (format!("rate{group}"), Domain::Positive)).collect()
///     }
///
///     fn rows(&self) -> usize {
///         self.0.len()
///     }
///
///     fn log_density(&self, row: usize, rates: &[f64], score: &mut [f64], information: &mut [f64]) -> f64 {
///         let (group, count) = self.0[row];
///         score[group] = count / rates[group] - 1.0;
///         information[group * rates.len() + group] = count / rates[group].powi(2);
///         count * rates[group].ln() - rates[group]
///     }
/// }
///
/// let fit = Problem::from_dynamic_likelihood(Rates(vec![(0, 2.0), (1, 7.0), (0, 4.0)], 2)).fit(&Options::new())?;
/// assert!((fit.estimate("rate0").unwrap() - 3.0).abs() < 1e-9);
/// # Ok::<(), mlefit::Error>(())
/// ```
pub trait DynamicLikelihood: Send + Sync + 'static {
    /// Each parameter's name and the values that it may take.
    fn parameters(&self) -> Vec<(String, Domain)>;

    /// The number of independent observations.
    fn rows(&self) -> usize;

    /// One row's log density. It sets the entries of the score and of the observed information, a square
    /// matrix row by row, which come filled with zeros.
    fn log_density(&self, row: usize, parameters: &[f64], score: &mut [f64], information: &mut [f64]) -> f64;

    /// Where to start. Without one, the fitter searches for a start among numbers near 1.
    fn start(&self) -> Option<Vec<f64>> {
        None
    }

    /// Sets one row's expected information, for Fisher scoring, and says whether it did. Otherwise the
    /// score's outer product serves.
    fn expected_information(&self, _row: usize, _parameters: &[f64], _information: &mut [f64]) -> bool {
        false
    }
}

/// A [`Likelihood`] as a [`DynamicLikelihood`].
pub(crate) struct Fixed<L, const N: usize>(pub L);

impl<L: Likelihood<N>, const N: usize> DynamicLikelihood for Fixed<L, N> {
    fn parameters(&self) -> Vec<(String, Domain)> {
        L::PARAMETERS.map(|(name, domain)| (name.into(), domain)).into()
    }

    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn log_density(&self, row: usize, parameters: &[f64], score: &mut [f64], information: &mut [f64]) -> f64 {
        let jet = self.0.derivatives(row, std::array::from_fn(|index| parameters[index])).jet;
        score.copy_from_slice(&jet.gradient);
        information.copy_from_slice((-jet).hessian.as_flattened());
        jet.value
    }

    fn start(&self) -> Option<Vec<f64>> {
        self.0.start().map(Vec::from)
    }

    fn expected_information(&self, row: usize, parameters: &[f64], information: &mut [f64]) -> bool {
        let expected = self.0.derivatives(row, std::array::from_fn(|index| parameters[index])).expected;
        expected.map(|expected| information.copy_from_slice(expected.as_flattened())).is_some()
    }
}

#[derive(Clone)]
pub(crate) struct Custom {
    likelihood: Arc<dyn DynamicLikelihood>,
    parameters: Vec<Parameter>,
    properties: Properties,
    counts: Option<Vec<f64>>,
}

impl Custom {
    pub fn new(likelihood: impl DynamicLikelihood) -> Self {
        let parameters =
            likelihood.parameters().into_iter().map(|(name, domain)| Parameter::new(name, domain)).collect();
        let approaches = &[Approach::LineSearch, Approach::TrustCurvature];
        let properties =
            Properties { has_corners: true, approaches, ..Properties::of_likelihood(likelihood.rows() as f64) };
        Self { likelihood: Arc::new(likelihood), parameters, properties, counts: None }
    }

    /// Calls `visit` with each row's log density, score and information.
    fn visit(&self, rows: Range<usize>, at: &[f64], order: Order, mut visit: impl FnMut(usize, f64, &[f64], &[f64])) {
        let (mut score, mut information) = (vec![0.0; at.len()], vec![0.0; at.len() * at.len()]);
        for row in rows {
            score.fill(0.0);
            information.fill(0.0);
            let value = self.likelihood.log_density(row, at, &mut score, &mut information);
            if order == Order::Expected {
                information.fill(0.0);
                if !self.likelihood.expected_information(row, at, &mut information) {
                    let entries = information.iter_mut().enumerate();
                    entries.for_each(|(k, entry)| *entry = score[k / at.len()] * score[k % at.len()]);
                }
            }
            visit(row, value, &score, &information);
        }
    }
}

impl RowLikelihood for Custom {
    /// Its inputs are its parameters, and so are the same in every row.
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let (at, first) = (inputs.iter().map(|input| input[0]).collect::<Vec<_>>(), rows.start);
        self.visit(rows, &at, order, |row, value, score, information| {
            terms.values[row - first] = -value;
            for (k, slope) in score.iter().enumerate() {
                terms.first[k][row - first] = -slope;
                for l in (0..=k).filter(|_| order.has_hessian()) {
                    terms.second[pair(k, l)][row - first] = information[k * at.len() + l];
                }
            }
        });
    }
}

impl Model for Custom {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        if !self.parameters.iter().zip(at).all(|(parameter, &value)| parameter.domain.contains(value)) {
            return Evaluation::of_value(f64::NAN);
        }
        let (rows, weights) = (self.likelihood.rows(), self.counts.as_deref());
        Weighted { likelihood: self, weights }
            .sum(&Constants(Runs { rows, size: 1024 }), at, order)
            .times(1.0 / rows as f64)
    }

    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>> {
        let given = self.likelihood.start().filter(|start| start.len() == self.parameters.len());
        given.map_or_else(|| StartSearch::new(self, request).run(), |start| vec![start])
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        Scaling::by_size(self, start)
    }

    fn rows(&self) -> Option<&dyn RowModel> {
        Some(self)
    }
}

impl Diagnosis for Custom {
    fn fault(&self, at: &[f64]) -> Option<String> {
        let mut first = None;
        self.visit(0..self.likelihood.rows(), at, Order::Value, |row, value, _, _| {
            first = first.or((!value.is_finite()).then_some(row))
        });
        first.map(|row| format!("the log density is not finite in the row of index {row}"))
    }
}

impl RowModel for Custom {
    fn table(&self) -> Option<&Table> {
        None
    }

    fn counts(&self) -> (usize, Option<&[f64]>) {
        (self.likelihood.rows(), None)
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(Self { counts: Some(counts), ..self.clone() }))
    }

    fn meat(&self, at: &[f64], scatter: Scatter) -> Result<Meat> {
        let scores = |visit: Scores| {
            self.visit(0..self.likelihood.rows(), at, Order::Gradient, |row, _, score, _| {
                visit(RowScore::of(row, &score.iter().copied().enumerate().collect::<Vec<_>>()));
            });
        };
        scatter.meat(&scores, None)
    }
}
