//! The regressions of the reduced form, and the k-class estimate that follows from their few sums.

use std::sync::Arc;

use crate::estimation::objective::Model;
use crate::estimation::partition::RowSource;
use crate::estimation::search::{self, Constraints, Solution};
use crate::family::Observations;
use crate::inference::Uncertainty;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::RegressionRows;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Matrix, Vector};
use crate::optimize::Settings;
use crate::options::InstrumentEstimator;

/// What a coefficient of the regression is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// The column has this place among the endogenous columns.
    Endogenous(usize),
    /// The column has this place among the coefficients of the reduced form.
    Exogenous(usize),
}

/// The least-squares fit of one column on the exogenous columns and the instruments.
pub(super) struct ReducedFit {
    pub model: RegressionModel,
    pub solution: Solution,
    pub residuals: Vec<f64>,
}

impl ReducedFit {
    pub fn of(rows: &RegressionRows, values: Vec<f64>) -> Option<Self> {
        let observations = Observations { values: Arc::new(values.into()), ..rows.responses.observations.clone() };
        let rows = RegressionRows { responses: rows.responses.with_observations(observations), ..rows.clone() };
        Self::solved(RegressionModel::of(rows, RowSource::default()).ok()?)
    }

    fn solved(model: RegressionModel) -> Option<Self> {
        let solution = search::solve(&model, &Constraints::none(model.parameters().len()), &Settings::default());
        let mut residuals = solution.status().is_optimum().then(|| model.input_columns(&solution.at).swap_remove(0))?;
        residuals.iter_mut().zip(model.rows.responses.values()).for_each(|(fitted, value)| *fitted = value - *fitted);
        Some(Self { model, solution, residuals })
    }

    pub fn recounted(&self, counts: &[f64]) -> Option<Self> {
        Self::solved(self.model.with_observations(self.model.rows.responses.observations.with_counts(counts.into()))?)
    }

    pub fn values(&self) -> &[f64] {
        self.model.rows.responses.values()
    }
}

pub(super) struct Stages {
    /// Of each endogenous column, and then of the response.
    pub fits: Vec<ReducedFit>,
    pub roles: Vec<Role>,
    /// The places of the instruments among the coefficients of the reduced form.
    pub excluded: Vec<usize>,
    /// A column for each fit, whose products are those of the parts that only the instruments explain.
    pub explained: Matrix,
    /// The weighted products of the fits' residuals.
    pub residual_products: Matrix,
    pub kappa: f64,
    /// The coefficients of the endogenous columns, and all the coefficients.
    pub slopes: Vector,
    pub estimates: Vec<f64>,
}

/// The least ratio of explained to residual squares, over all combinations of the columns. It is κ − 1 for LIML.
fn least_ratio(explained: &Matrix, residual: &Matrix) -> Option<f64> {
    // The residuals alone are singular where the instruments determine some combination exactly.
    let root = Cholesky::new(&(explained + residual))?.inverse_root();
    let share = Spectrum::plain(&root.congruent(explained)).values.first()?.max(0.0);
    Some(share / (1.0 - share))
}

impl Stages {
    /// `None` if the instruments do not determine the coefficients.
    pub fn new(
        fits: Vec<ReducedFit>,
        roles: Vec<Role>,
        excluded: Vec<usize>,
        estimator: InstrumentEstimator,
    ) -> Option<Self> {
        let size = fits.len() - 1;
        let ReducedFit { model, solution, .. } = &fits[size];
        let root = Uncertainty::new(model, solution, model.total())?.root.dense();
        let factors = root.select_rows(&excluded).transpose().qr();
        let coefficients = Matrix::from_fn(root.nrows(), fits.len(), |place, fit| fits[fit].solution.at[place]);
        let explained = factors.r().tr_solve_upper_triangular(&coefficients.select_rows(&excluded))?;
        let residual_products = Matrix::from_fn(fits.len(), fits.len(), |i, j| {
            model.rows.responses.weighted_sum(|row, _| fits[i].residuals[row] * fits[j].residuals[row])
        });
        let squares = explained.tr_mul(&explained);
        let excess = match estimator {
            InstrumentEstimator::Liml if excluded.len() > size => least_ratio(&squares, &residual_products)?,
            _ => 0.0,
        };
        let moments = squares - &residual_products * excess;
        let slopes =
            Cholesky::new(moments.view((0, 0), (size, size)))?.solve(moments.column(size).rows(0, size).into());
        // The exogenous coefficients are those of the structural error's reduced form, given that its instruments have none.
        let combination = (-&slopes).push(1.0);
        let others = &coefficients * &combination - root * (factors.q() * (&explained * &combination));
        let estimate = |role: &Role| match *role {
            Role::Endogenous(place) => slopes[place],
            Role::Exogenous(place) => others[place],
        };
        let estimates = roles.iter().map(estimate).collect();
        Some(Self { fits, roles, excluded, explained, residual_products, kappa: 1.0 + excess, slopes, estimates })
    }

    /// Among the coefficients of the regression.
    pub fn endogenous_places(&self) -> Vec<usize> {
        (0..self.roles.len()).filter(|&place| matches!(self.roles[place], Role::Endogenous(_))).collect()
    }
}
