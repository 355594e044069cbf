//! Rows whose predictor is so far out that its exponential overflows, as a covariate of 9999 can make it.
//!
//! Under the log link, the loss of most families is a straight line in the predictor by then, and so can be continued.

use crate::family::likelihood::{Lane, Terms};
use crate::numeric::Order;

/// The square of the exponential of the last of these is still a double.
const ANCHORS: [f64; 3] = [100.0, 200.0, 300.0];
/// Three values lie on a line if they miss it by less than this share of their size.
const MAX_BEND: f64 = 1e-11;

/// Replaces the terms of each of the first `count` rows that is far out, where its loss is straight.
pub(crate) fn continue_far_rows(
    count: usize,
    inputs: &[Lane],
    order: Order,
    terms: &mut Terms,
    evaluate: &dyn Fn(&[Lane], &mut Terms),
) {
    let predictors = &inputs[0][..count];
    let [_, near, far] = ANCHORS;
    if !predictors.iter().fold(false, |any, predictor| any | (predictor.abs() > far)) {
        return;
    }
    let [first, second, third] = ANCHORS.map(|anchor| {
        let mut moved = inputs.to_vec();
        let mut moved_terms = Terms::new(inputs.len(), order);
        let far_predictors = moved[0].iter_mut().filter(|predictor| predictor.abs() > far);
        far_predictors.for_each(|predictor| *predictor = anchor.copysign(*predictor));
        evaluate(&moved, &mut moved_terms);
        moved_terms
    });
    for (row, predictor) in predictors.iter().enumerate().filter(|(_, predictor)| predictor.abs() > far) {
        let [a, b, c] = [&first, &second, &third].map(|there| there.values[row]);
        if c.is_finite() && (a - 2.0 * b + c).abs() <= MAX_BEND * c.abs() {
            let share = (predictor.abs() - far) / (far - near);
            let continued = |near: &Lane, far: &Lane| far[row] + share * (far[row] - near[row]);
            terms.values[row] = continued(&second.values, &third.values);
            let anchored = second.first.iter().chain(&second.second).zip(third.first.iter().chain(&third.second));
            let lanes = terms.first.iter_mut().chain(&mut terms.second);
            lanes.zip(anchored).for_each(|(lane, (near, far))| lane[row] = continued(near, far));
        }
    }
}
