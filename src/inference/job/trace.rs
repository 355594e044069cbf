//! A search's path, with all that is needed to check each iteration by hand.

use crate::estimation::objective::Model;
use crate::numeric::{Order, finite};
use crate::optimize::Method;
use crate::report::result::{Fit, Iteration};

/// A larger Hessian is no longer checked by hand, and one for each iteration would swamp the output.
const MAX_HESSIAN_PARAMETERS: usize = 20;

/// Gives `fit` its trace, from the parameters and the objective at each visit.
pub(crate) fn add_trace(model: &dyn Model, visits: &[(Vec<f64>, f64)], fit: &mut Fit) {
    let order = match fit.method {
        _ if model.parameters().len() > MAX_HESSIAN_PARAMETERS => Order::Gradient,
        Method::Fisher => Order::Expected,
        _ => Order::Hessian,
    };
    if order == Order::Gradient && !visits.is_empty() {
        fit.notes.push(format!("the trace has no Hessians, since there are over {MAX_HESSIAN_PARAMETERS} parameters"));
    }
    let visits: Vec<_> = visits.iter().filter(|visit| visit.0.iter().all(|value| value.is_finite())).collect();
    for (iteration, &(at, value)) in visits.iter().enumerate() {
        let there = Some(model.evaluate(at, order)).filter(|there| there.is_finite());
        let step_to = |next: &&(Vec<f64>, f64)| next.0.iter().zip(at).map(|(to, from)| finite(to - from)).collect();
        fit.trace.push(Iteration {
            iteration,
            objective: finite(model.reported(*value)),
            parameters: at.clone(),
            gradient: there.iter().flat_map(|there| there.gradient.iter().copied()).collect(),
            hessian: (there.iter().flat_map(|there| there.hessian.row_iter()))
                .map(|row| row.iter().copied().collect())
                .collect(),
            step: visits.get(iteration + 1).and_then(step_to).unwrap_or_default(),
        });
    }
}
