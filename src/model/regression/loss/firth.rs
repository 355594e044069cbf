//! Firth's penalty, −½ ln det X'WX, which keeps every estimate finite (Firth, 1993).

use super::Loss;
use super::glm::Glm;
use crate::formula::design::block_rows;
use crate::model::regression::blocks::predictors::{LinearPredictor, LinearPredictors};
use crate::model::regression::rows::RegressionRows;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::kernels::{TILE, add_multiple};
use crate::numeric::parallel::{pieces, reduce};
use crate::numeric::{Evaluation, Matrix, Order};

/// The penalty's exact Hessian takes a pass for each column. Wider designs use X'W(1 + h)X, with h
/// the leverages, which changes the speed of the search and not its end.
const MAX_EXACT_COLUMNS: usize = 60;

/// Under a loss that couples its rows, the penalty's Hessian is a difference of its exact gradients over this step.
const STEP: f64 = 1e-5;

/// The summed loss with the penalty, in the coefficients of the working columns.
pub(crate) fn penalised(rows: &RegressionRows, coefficients: &[f64], order: Order) -> Evaluation {
    match rows.conditional().glm() {
        Some(glm) => of_deviance(rows, glm, coefficients, order),
        None => of_coupled_loss(rows, coefficients, order).unwrap_or(Evaluation::of_value(f64::NAN)),
    }
}

/// The information takes the place of X'WX (Heinze and Schemper, 2001).
fn of_coupled_loss(rows: &RegressionRows, coefficients: &[f64], order: Order) -> Option<Evaluation> {
    let mut sum = rows.sum(coefficients, Order::Hessian);
    let factor = sum.is_finite().then(|| Cholesky::new(&sum.hessian))??;
    sum.value -= 0.5 * factor.pivots().map(f64::ln).sum::<f64>();
    if !order.has_gradient() {
        return Some(Evaluation::of_value(sum.value));
    }
    let parts = vec![LinearPredictor { offset: None, ..rows.predictors.parts[0].clone() }];
    let plain = LinearPredictors { parts, absorbed: None };
    let root = factor.inverse_root().dense();
    let mut whitened =
        root.column_iter().map(|column| plain.inputs_in(0..rows.len(), column.as_slice()).swap_remove(0));
    let coupling = rows.responses.expand(0..rows.len(), &rows.input_columns(coefficients), Order::Hessian).coupling?;
    let slopes = plain.pulled_back(0..rows.len(), coefficients, &[coupling.determinant_slopes(&mut whitened)]);
    add_multiple(sum.gradient.as_mut_slice(), -0.5, &slopes);
    if order == Order::Hessian && coefficients.len() <= MAX_EXACT_COLUMNS {
        for column in 0..coefficients.len() {
            let [below, above] = [-STEP, STEP].map(|step| {
                let mut moved = coefficients.to_vec();
                moved[column] += step;
                of_coupled_loss(rows, &moved, Order::Gradient)
            });
            sum.hessian.set_column(column, &((above?.gradient - below?.gradient) / (2.0 * STEP)));
        }
        sum.hessian = sum.hessian.symmetric_part();
    }
    Some(if order.has_hessian() { sum } else { Evaluation { hessian: Matrix::default(), ..sum } })
}

fn of_deviance(all: &RegressionRows, glm: Glm, coefficients: &[f64], order: Order) -> Evaluation {
    let plain = all.sum(coefficients, Order::Expected);
    let working = &all.predictors.parts[0].design;
    let Some(factor) = plain.is_finite().then(|| Cholesky::new(&plain.hessian)).flatten() else {
        return Evaluation::of_value(f64::NAN);
    };
    let value = plain.value - 0.5 * factor.pivots().map(f64::ln).sum::<f64>();
    if !order.has_gradient() {
        return Evaluation::of_value(value);
    }
    let width = working.width;
    let root = factor.inverse_root().dense();
    let inverse = (&root * root.transpose()).resize(width + 1, width + 1, 0.0);
    let exact_columns = if order == Order::Hessian && width <= MAX_EXACT_COLUMNS { width } else { 0 };
    // The sums are the penalty's gradient, its first curvature term, and the derivatives of X'WX.

    let block = |block| {
        let mut tiles = all.predictors.tiles(coefficients);
        let (mut scores, mut products): (_, Vec<_>) =
            (vec![0.0; width + 1], (0..=exact_columns).map(|_| tiles.tiles[0].no_products()).collect());
        for rows in pieces(block, TILE) {
            tiles.load(rows.clone());
            let tile = &mut tiles.tiles[0];
            let predictors = &tiles.inputs[0][..rows.len()];
            let mut slopes = [0.0; TILE];
            let mut weights = vec![[0.0; TILE]; exact_columns + 1];
            for (place, (row, &predictor)) in rows.zip(predictors).enumerate() {
                let unit = glm.information(predictor);
                let entries = tile.entries(place);
                let weight = all.responses.weight(row) * unit;
                let mean = glm.link.mean(predictor);
                let (first, second) = if glm.is_binomial() { (1.0 - 2.0 * mean, 1.0 - 6.0 * unit) } else { (1.0, 1.0) };
                let against = |i: usize| entries.clone().map(|(j, b)| b * inverse[(j, i)]).sum::<f64>();
                let leverage = weight * entries.clone().map(|(i, a)| a * against(i)).sum::<f64>();
                slopes[place] = -0.5 * leverage * first;
                weights[0][place] = leverage * if exact_columns > 0 { -0.5 * second } else { unit.min(0.25) };
                entries
                    .filter(|entry| entry.0 < exact_columns)
                    .for_each(|(column, value)| weights[column + 1][place] = weight * first * value);
            }
            tile.add_scores(&slopes[..predictors.len()], &mut scores);
            let pairs = weights.iter().zip(&mut products);
            pairs.for_each(|(weights, products)| tile.add_products(Some(weights), products));
        }
        let gradient = Matrix::from_column_slice(width, 1, &scores[..width]);
        [gradient].into_iter().chain(products.iter().map(|products| products.matrix(working))).collect::<Vec<Matrix>>()
    };
    let sums = reduce(0..working.rows, block_rows(working), &block, &|a, b| {
        a.into_iter().zip(b).map(|(a, b)| a + b).collect()
    });
    let whitened: Vec<Matrix> = sums[2..].iter().map(|change| root.transpose() * change * &root).collect();
    let hessian = match order {
        Order::Hessian if exact_columns == 0 => plain.hessian + &sums[1],
        Order::Hessian => {
            plain.hessian + &sums[1] + Matrix::from_fn(width, width, |a, b| 0.5 * whitened[a].dot(&whitened[b]))
        }
        Order::Expected => plain.hessian,
        _ => Matrix::default(),
    };
    Evaluation { value, gradient: plain.gradient + sums[0].column(0), hessian }
}
