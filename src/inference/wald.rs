//! Wald's test that several quantities are all 0.

use super::reference::{chi_square_p, f_p};
use crate::numeric::{Matrix, Vector, finite};
use crate::report::result::Fit;

/// A quantity with less than this share of its error left by the others is a combination of them.
const MIN_OWN_SHARE: f64 = 1e-10;

/// What is known of the error in a covariance that is itself estimated.
#[derive(Clone, Copy, Default)]
pub(crate) struct Denominator {
    /// `None` for a covariance that is as good as known.
    pub df: Option<f64>,
    /// Whether each of its entries is estimated apart from few clusters, so that the statistic is Hotelling's T².
    is_hotelling: bool,
    /// What Kenward and Roger multiply F by.
    factor: Option<f64>,
}

impl Denominator {
    pub fn scaling(df: f64, factor: f64) -> Self {
        Self { factor: Some(factor), ..Some(df).into() }
    }
}

impl From<Option<f64>> for Denominator {
    fn from(df: Option<f64>) -> Self {
        Self { df, ..Self::default() }
    }
}

impl Fit {
    /// For functions of the parameters in these places. Where each has its degrees of freedom, the least of those counts.
    pub(crate) fn denominator(&self, places: impl IntoIterator<Item = usize>) -> Denominator {
        let least = places.into_iter().filter_map(|place| self.parameters.get(place)?.df).reduce(f64::min);
        Denominator {
            df: least.or(self.t_df),
            is_hotelling: least.is_some() && self.standard_errors.is_some(),
            factor: None,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Wald {
    /// The chi-square; with residual degrees of freedom, that over the number of quantities, which is F.
    pub statistic: f64,
    pub p_value: Option<f64>,
    pub df_residual: Option<f64>,
}

impl Wald {
    /// `root` has a row for each of `values`, and their covariance is root × rootᵀ. `None` if that is singular, as it
    /// is with fewer clusters than quantities.
    pub fn test(values: &[f64], root: &Matrix, denominator: Denominator) -> Option<Self> {
        if values.is_empty() || root.ncols() < values.len() {
            return None;
        }
        let (mut columns, mut scaled) = (root.transpose(), Vector::from_column_slice(values));
        for (mut column, value) in columns.column_iter_mut().zip(&mut scaled) {
            let error = crate::numeric::linalg::length(column.as_slice().iter().copied());
            column /= error;
            *value /= error;
        }
        let triangle = columns.qr().r();
        if !triangle.diagonal().iter().all(|own| own.abs() > MIN_OWN_SHARE) {
            return None;
        }
        Self::of_chi_square(
            finite(triangle.tr_solve_upper_triangular(&scaled)?.norm_squared())?,
            values.len(),
            denominator,
        )
    }

    /// From the quadratic form of so many quantities in the inverse of their covariance.
    pub fn of_chi_square(chi_square: f64, quantities: usize, denominator: Denominator) -> Option<Self> {
        let df = quantities as f64;
        let Some(spare) = denominator.df else {
            return Some(Self { statistic: chi_square, p_value: chi_square_p(chi_square, df), df_residual: None });
        };
        let left = if denominator.is_hotelling { spare - df + 1.0 } else { spare };
        let statistic = chi_square / df * (left / spare) * denominator.factor.unwrap_or(1.0);
        (left > 0.0).then(|| Self { statistic, p_value: f_p(statistic, df, left), df_residual: Some(left) })
    }
}

impl super::Uncertainty<'_> {
    /// That the parameters in these places are all 0.
    pub fn test_parameters(&self, places: &[usize], denominator: Denominator) -> Option<Wald> {
        let values: Vec<f64> = places.iter().map(|&place| self.solution.at[place]).collect();
        let has_errors = places.iter().all(|&place| self.has_error[place]);
        has_errors.then(|| Wald::test(&values, &self.root.dense().select_rows(places), denominator))?
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn the_statistic_is_the_quadratic_form_in_any_units() {
        // The covariance is [[1, 1], [1, 2]], whose inverse is [[2, −1], [−1, 1]].
        let root = Matrix::from_row_slice(2, 2, &[1e-150, 0.0, 1.0, 1.0]);
        let test = Wald::test(&[3e-150, 1.0], &root, Denominator::default()).unwrap();
        assert_close(test.statistic, 13.0, 1e-14);
        assert_close(test.p_value.unwrap(), (-6.5f64).exp(), 1e-13);
        assert!(
            Wald::test(&[1.0, 2.0], &Matrix::from_row_slice(2, 2, &[1.0, 2.0, 3.0, 6.0]), Denominator::default())
                .is_none()
        );
    }
}
