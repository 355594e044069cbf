//! Firth's penalty for Cox's model, −½ ln det of the information (Heinze and Schemper, 2001).

use super::CoxModel;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::kernels::add_multiple;
use crate::numeric::{Evaluation, Matrix, Order, Vector};

/// The penalty's Hessian is a difference of its exact gradients over this step. Wider models go without it, which changes
/// the speed of the search and not its end.
const STEP: f64 = 1e-5;
const MAX_DIFFERENCED_COLUMNS: usize = 60;

/// The summed loss without the penalty, and the penalty with its gradient if `has_gradient`.
fn parts(model: &CoxModel, point: &Vector, has_gradient: bool) -> Option<(Evaluation, Evaluation)> {
    let (plain, moments) = model.sum(point, Order::Hessian)?;
    let (moments, factor) = (moments?, plain.is_finite().then(|| Cholesky::new(&plain.hessian))??);
    let mut penalty = Evaluation::of_value(-0.5 * factor.pivots().map(f64::ln).sum::<f64>());
    if !has_gradient {
        return Some((plain, penalty));
    }
    // In whitened columns z, a row's predictor moves ln det by its shares of |z − mean|² less that square's own mean.
    let (root, risks, rows) = (factor.inverse_root(), &moments.risks, model.partial.sets.rows());
    let (mut squares, mut slopes) = (vec![0.0; rows], vec![0.0; rows]);
    let mut mean_squares = vec![0.0; model.partial.term_weights.len()];
    for (first, factors) in (0..point.len()).map(|column| root.get(column)) {
        let mut column = vec![0.0; rows];
        moments.columns[first..].iter().zip(factors).for_each(|(own, &by)| add_multiple(&mut column, by, own));
        let means = risks.means(&column);
        mean_squares.iter_mut().zip(&means).for_each(|(sum, mean)| *sum += mean * mean);
        for (row, shared) in risks.shared(|term| means[term]).into_iter().enumerate() {
            squares[row] += column[row] * column[row];
            slopes[row] -= 2.0 * column[row] * shared;
        }
    }
    let (expected, means) = (risks.shared(|_| 1.0), risks.means(&squares));
    for (row, shared) in risks.shared(|term| 2.0 * mean_squares[term] - means[term]).into_iter().enumerate() {
        slopes[row] += expected[row] * squares[row] + shared;
    }
    penalty.gradient = model.columns.pulled_back(&slopes) * -0.5;
    Some((plain, penalty))
}

/// The summed loss with the penalty.
pub(super) fn penalised(model: &CoxModel, point: &Vector, order: Order) -> Option<Evaluation> {
    let (plain, penalty) = parts(model, point, order.has_gradient())?;
    let mut sum = Evaluation::of_value(plain.value + penalty.value);
    if order.has_gradient() {
        sum.gradient = plain.gradient + penalty.gradient;
    }
    if order.has_hessian() {
        sum.hessian = plain.hessian;
    }
    if order == Order::Hessian && point.len() <= MAX_DIFFERENCED_COLUMNS {
        let mut changes = Matrix::zeros(point.len(), point.len());
        for (variable, mut change) in changes.column_iter_mut().enumerate() {
            let [low, high] = [-STEP, STEP].map(|step| {
                let mut moved = point.clone();
                moved[variable] += step;
                parts(model, &moved, true)
            });
            change.copy_from(&(high?.1.gradient - low?.1.gradient));
        }
        sum.hessian += (changes.transpose() + changes) / (4.0 * STEP);
    }
    Some(sum)
}
