//! The smoothness of a model's smooth terms, chosen by Laplace's approximation to the marginal likelihood (REML), and
//! what is then said of each term.
//!
//! `criterion` is that likelihood for a loss that is quadratic, and `select` follows it to the optimum of the true one.
//! The model at the penalties that it finds is then fitted as any other, and its information includes the penalty.

pub(crate) mod criterion;
mod figures;
pub(crate) mod regression;
mod resolution;
mod select;
mod term_test;

use std::sync::Arc;

use crate::estimation::objective::{LinearMap, Model};
use crate::formula::{CoarseBasis, Coding, Smooth, SmoothCurve};
use crate::inference::job::Finished;
use crate::message::printable;
use crate::numeric::{Evaluation, Matrix, Order, Vector, finite};
use crate::report::result::{Covariance, Fit, SmoothSummary};
use crate::table::Table;

pub(crate) use select::select;

/// Why there is no fit, where the model has an optimum at some smoothness and the search for the best one failed.
pub(crate) const NOT_FOUND: &str = "no best smoothness was found, since the model has no regular optimum near it; give a smaller k, or write ns(x, 4) for a curve of fixed smoothness";

/// What divides a model's loss to give minus its log-likelihood.
#[derive(Clone, Copy)]
pub(crate) enum Dispersion {
    Known(f64),
    /// It is estimated from what `spare` observations leave. For a Gamma, each has this mean precision.
    Estimated {
        spare: f64,
        gamma_precision: Option<f64>,
    },
}

/// A model whose coefficients can be penalised.
pub(crate) trait Penalisable: Model + Sized {
    /// With ½ Σ weight × parameter² added to its summed loss.
    fn penalised(&self, weights: &[f64]) -> Self;

    fn linear_map(&self) -> &LinearMap;

    /// The summed loss without the penalty, in the variables of that map.
    fn unpenalised(&self, point: &Vector, order: Order) -> Evaluation;

    fn dispersion(&self, at: &[f64]) -> Dispersion;

    /// Whether the information is taken not to move with the coefficients.
    fn has_steady_information(&self) -> bool;

    /// How many of its first parameters are integrated out. The others are variances, and are held at their estimates.
    fn integrated(&self) -> usize {
        self.parameters().len()
    }
}

/// One curve or surface among a model's parameters.
#[derive(Clone)]
pub(crate) struct SmoothBlock {
    pub name: String,
    /// The input that it adds to.
    input: usize,
    coding: Arc<Coding>,
    /// Its place among the coding's smooths.
    index: usize,
    level: Option<usize>,
    /// Each function that is not aliased, with the place of its parameter.
    places: Vec<(usize, usize)>,
}

impl SmoothBlock {
    /// Those of one input's coding. `place_of` gives a column's place among the parameters, if it has any.
    pub fn all_in(
        coding: &Arc<Coding>,
        input: usize,
        name: impl Fn(&str) -> String,
        place_of: impl Fn(usize) -> Option<usize>,
    ) -> Vec<Self> {
        let mut terms = Vec::new();
        for (index, (start, smooth)) in coding.placed_smooths().enumerate() {
            for SmoothCurve { name: curve_name, level, columns } in smooth.curves(&coding.variables) {
                let functions = columns.iter().enumerate();
                let places = functions.filter_map(|(function, column)| Some((function, place_of(start + column)?)));
                let name = name(&curve_name);
                terms.push(Self { name, input, coding: coding.clone(), index, level, places: places.collect() });
            }
        }
        terms
    }

    fn smooth(&self) -> &Smooth {
        &self.coding.smooths[self.index]
    }

    fn parameters(&self) -> Vec<usize> {
        self.places.iter().map(|place| place.1).collect()
    }

    /// For each margin, the diagonal of its penalty by the parameters' places, without zeros.
    fn penalties(&self) -> impl Iterator<Item = Vec<(usize, f64)>> {
        let placed = |diagonal: Vec<f64>| {
            let by_place = self.places.iter().map(|&(function, place)| (place, diagonal[function]));
            by_place.filter(|weighted| weighted.1 > 0.0).collect::<Vec<_>>()
        };
        self.smooth().penalties().into_iter().map(placed).filter(|diagonal| !diagonal.is_empty())
    }
}

/// A term at the smoothness that was chosen.
#[derive(Clone)]
struct SmoothedTerm {
    term: SmoothBlock,
    edf: f64,
    /// The trace of 2F − F², where F takes the unpenalised estimates to the penalised. A test has this rank.
    reference_df: f64,
    /// Of its coefficients, without the penalty.
    information: Matrix,
    /// Whether its basis is too small for the data.
    is_coarse: bool,
}

/// The smoothness that was chosen.
#[derive(Clone, Default)]
pub(crate) struct Smoothing {
    terms: Vec<SmoothedTerm>,
    /// The degrees of freedom that the penalties take from the coefficients.
    pub shrunk: f64,
    /// Those that AIC adds back, since the smoothness was estimated.
    pub uncertain: f64,
    /// A root of what that adds to the covariance of the smooths' own coefficients, with a row for every parameter.
    uncertain_root: Matrix,
    is_settled: bool,
}

impl Smoothing {
    /// Finds the terms whose basis is too small. `table` has the rows that the model holds, and `slopes` for each input every
    /// row's first two derivatives of its loss.
    pub fn check_bases(&mut self, table: &Table, slopes: Option<&[Vec<[f64; 2]>]>) {
        for term in &mut self.terms {
            term.is_coarse = resolution::is_too_coarse(term, table, slopes.map(|slopes| &slopes[term.term.input][..]));
        }
    }

    pub fn coarse(&self) -> Vec<CoarseBasis> {
        let size = |smooth: &Smooth| smooth.margins.iter().map(|margin| margin.penalties.len()).product();
        let smooths = self.terms.iter().filter(|term| term.is_coarse).map(|term| term.term.smooth());
        smooths.map(|smooth| CoarseBasis { name: smooth.name.clone(), size: size(smooth) }).collect()
    }

    /// A `root` of the parameters' covariance at the smoothness that was chosen, with the uncertainty of that choice.
    pub fn widened(&self, root: Matrix) -> Matrix {
        let size = root.ncols();
        let more = self.uncertain_root.ncols();
        let mut widened = root.resize_horizontally(size + more, 0.0);
        widened.columns_mut(size, more).copy_from(&self.uncertain_root);
        widened
    }

    /// Adds each term's test and plot, and any warnings. `table` has the rows that the model holds.
    pub fn describe(&self, finished: &Finished, table: &Table, fit: &mut Fit) {
        let Some(uncertainty) = finished.uncertainty else { return };
        let at = &finished.solution.at;
        let root = uncertainty.root.dense();
        if !self.is_settled {
            fit.warnings.push(
                "the search for the smoothness did not settle, so the curves may be too smooth or too rough".into(),
            );
        }
        let widened = self.widened(root.clone());
        fit.covariance = Covariance::new(&widened * widened.transpose(), |place| uncertainty.has_error[place]);
        let mut figures = Vec::new();
        for smoothed @ SmoothedTerm { term, edf, reference_df, .. } in &self.terms {
            let places = term.parameters();
            let estimates = Vector::from_iterator(places.len(), places.iter().map(|&place| at[place]));
            let root = root.select_rows(&places);
            let test = term_test::test(smoothed, &estimates, &root, fit.t_df);
            fit.smooths.push(SmoothSummary {
                name: term.name.clone(),
                edf: *edf,
                reference_df: *reference_df,
                statistic: test.and_then(|test| finite(test.statistic)),
                p_value: test.and_then(|test| test.p_value),
            });
            if smoothed.is_coarse {
                fit.warnings.push(printable(&format!("k may be too small for {}, which misses a pattern or uses nearly all of its basis; fit it again with a larger k", term.name)));
            }
            if finished.options.plots && figures.len() < figures::MAX_FIGURES {
                figures.extend(figures::figure(smoothed, &estimates, &widened.select_rows(&places), table, fit));
            }
        }
        fit.figures.splice(0..0, figures);
    }
}
