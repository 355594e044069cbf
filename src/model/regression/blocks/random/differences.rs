//! The Hessian of the marginal likelihood, as a difference of its exact gradients.

use super::model::MixedModel;
use crate::numeric::linalg::without_eigenvalues_below;
use crate::numeric::parallel::locked;
use crate::numeric::{Evaluation, Matrix, Order, Vector};

/// The Hessian is a central difference of gradients over this share of each variable's scale, and has about 8 digits.
pub(super) const STEP_SHARE: f64 = 1e-4;
/// So an eigenvalue below this, on a unit diagonal, is only its error.
const MIN_EIGENVALUE: f64 = 2e-7;
/// Nor does the log-likelihood depend on an entry of Λ that bends it by less than this over its whole scale.
const MIN_BEND: f64 = 1e-5;

impl MixedModel {
    /// The change in an entry of Λ over which the likelihood bends: the size of its row, or else the error of a level's mean.
    /// The parameters after those entries have a scale of 1.
    pub(super) fn scale_of(&self, entry: usize, factor: &[f64]) -> f64 {
        let Some(&(effect, _)) = self.effects.entries.get(entry) else { return 1.0 };
        let squares =
            self.effects.entries.iter().zip(factor).filter(|entry| entry.0.0 == effect).map(|entry| entry.1 * entry.1);
        (squares.sum::<f64>() + self.levels[self.effects.factor_of(effect)].len() as f64 / self.total()).sqrt()
    }

    fn scale(&self, point: &Vector, variable: usize) -> f64 {
        variable.checked_sub(self.fixed).map_or(1.0, |entry| self.scale_of(entry, &point.as_slice()[self.fixed..]))
    }

    /// The mean loss, with any Hessian as a difference of gradients.
    pub(super) fn mean(&self, point: &Vector, order: Order) -> Option<Evaluation> {
        if let Some((_, known)) = locked(&self.last).as_ref().filter(|last| order.has_hessian() && last.0 == *point) {
            return Some(known.clone());
        }
        let around = if order.has_hessian() { self.around(point) } else { Vec::new() };
        let mut means =
            self.means_at(point, around, if order.has_gradient() { Order::Gradient } else { order })?.into_iter();
        let mut mean = means.next()?;
        if order.has_hessian() {
            mean.hessian = self.hessian(point, &means.map(|there| there.gradient).collect::<Vec<_>>());
            *locked(&self.last) = self.exact.as_ref().map(|_| (point.clone(), mean.clone()));
        }
        Some(mean)
    }

    /// The mean loss with its derivatives in only the first `count` variables. The Hessian is a difference to one side, which has
    /// half the digits for half the work.
    pub(super) fn rough_mean(&self, point: &Vector, count: usize) -> Option<Evaluation> {
        let above = self.around(point).into_iter().skip(1).step_by(2).take(count);
        let means = self.means_at(point, above.collect(), Order::Gradient)?;
        let slope = |i: usize, j: usize| {
            (means[j + 1].gradient[i] - means[0].gradient[i]) / (STEP_SHARE * self.scale(point, j))
        };
        let hessian = Matrix::from_fn(count, count, slope).symmetric_part();
        Some(Evaluation { value: means[0].value, gradient: means[0].gradient.rows(0, count).into(), hessian })
    }

    /// The mean loss at `point` and then at some `others`, if it is finite at them all.
    fn means_at(&self, point: &Vector, others: Vec<Vector>, order: Order) -> Option<Vec<Evaluation>> {
        let points = [point].into_iter().chain(&others).map(|point| self.variables.coefficients(point)).collect();
        let sums = self.sums(points, order)?;
        sums.iter().all(Evaluation::is_finite).then_some(())?;
        Some(sums.into_iter().map(|sum| self.variables.mean_of(sum, self.total())).collect())
    }

    /// The points below and above `point` in each variable.
    pub(super) fn around(&self, point: &Vector) -> Vec<Vector> {
        let moved = |index: usize| {
            let mut moved = point.clone();
            moved[index / 2] += [-STEP_SHARE, STEP_SHARE][index % 2] * self.scale(point, index / 2);
            moved
        };
        (0..2 * point.len()).map(moved).collect()
    }

    /// A Hessian, from the `gradients` at the points [`Self::around`].
    pub(super) fn differenced(&self, point: &Vector, gradients: &[Vector]) -> Matrix {
        let column = |j: usize| (&gradients[2 * j + 1] - &gradients[2 * j]) / (2.0 * STEP_SHARE * self.scale(point, j));
        Matrix::from_columns(&Vec::from_iter((0..point.len()).map(column))).symmetric_part()
    }

    /// The Hessian of the mean loss, without what is only the error of the differences.
    fn hessian(&self, point: &Vector, gradients: &[Vector]) -> Matrix {
        let mut hessian = self.differenced(point, gradients);
        for entry in self.fixed..point.len() {
            if hessian[(entry, entry)].abs() * self.scale(point, entry).powi(2) * self.total() < MIN_BEND {
                hessian.row_mut(entry).fill(0.0);
                hessian.column_mut(entry).fill(0.0);
            }
        }
        without_eigenvalues_below(hessian, MIN_EIGENVALUE)
    }

    /// The Hessian with the coefficients independent of the variances, as they are in expectation. The variances have the
    /// curvature of the likelihood in which the coefficients are profiled out.
    pub(super) fn as_expected(&self, hessian: Matrix) -> Option<Matrix> {
        let coefficients = self.fixed - 1;
        let rest = hessian.nrows() + 1 - self.fixed;
        let cross = hessian.view((0, coefficients), (coefficients, rest));
        let mut expected = hessian.clone();
        let explained = cross.transpose()
            * hessian.view((0, 0), (coefficients, coefficients)).into_owned().cholesky()?.solve(&cross);
        expected
            .view_mut((coefficients, coefficients), (rest, rest))
            .copy_from(&(hessian.view((coefficients, coefficients), (rest, rest)) - explained));
        expected.view_mut((0, coefficients), (coefficients, rest)).fill(0.0);
        expected.view_mut((coefficients, 0), (rest, coefficients)).fill(0.0);
        Some(expected)
    }
}
