//! A search in one dimension, step by step: the function, its tangent, its quadratic approximation
//! and the point that the step goes to.

use super::search::{Path, chosen_iterations, places};
use crate::estimation::objective::Model;
use crate::message::number;
use crate::numeric::{Order, extent};
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark, Step};

pub(super) fn tangents(model: &dyn Model, index: usize, path: &Path, x: Axis) -> Figure {
    let at = |value: f64| {
        let mut at = path.visits[0].0.clone();
        at[index] = value;
        at
    };
    let x = x.log(false);
    let curve = places(&x, 241).into_iter().map(|x| [x, model.evaluate(&at(x), Order::Value).value]);
    let function = Layer::new(Mark::Line, Ink::Dark, curve).labelled("function");
    let (low, high) = extent(function.points.iter().map(|point| point[1]));
    let visited = extent(path.visits.iter().map(|visit| visit.1)).1;
    let high = if visited > low { high.min(low + 3.0 * (visited - low)) } else { high };
    let step = |iteration: usize| {
        let (here, height) = (path.visits[iteration].0[index], path.visits[iteration].1);
        let there = model.evaluate(&at(here), Order::Hessian);
        let slope = there.gradient.get(index).copied().unwrap_or(f64::NAN);
        let bend = there.hessian.get((index, index)).copied().unwrap_or(f64::NAN);
        let expansion = |bend: f64, points: usize| {
            places(&x, points).into_iter().map(move |x| [x, height + (x - here) * (slope + 0.5 * bend * (x - here))])
        };
        let mut passing = vec![
            Layer::new(Mark::Line, Ink::Series(2), expansion(0.0, 2)).labelled("tangent"),
            Layer::new(Mark::Line, Ink::Series(1), expansion(bend, 81)).labelled("quadratic approximation"),
            Layer::new(Mark::Rings, Ink::Series(0), [[here, height]]).labelled("this iteration"),
        ];
        let [place, value, first, second] = [here, height, slope, bend].map(number);
        let mut caption =
            format!("Iteration {iteration}: {} = {place}, value {value}, slope {first}, curvature {second}", x.label);
        if let Some((next, value)) = path.visits.get(iteration + 1).map(|visit| (visit.0[index], visit.1)) {
            passing.push(Layer::new(Mark::Dashed, Ink::Grey, [[next, low - (high - low)], [next, value]]));
            passing.push(Layer::new(Mark::Rings, Ink::Series(3), [[next, value]]).labelled("where the step goes"));
            caption += &format!("; the step goes to {}", number(next));
        }
        let lasting = vec![Layer::new(Mark::Dots, Ink::Series(0), [[here, height]]).labelled("iterations")];
        Step { caption: caption + ".", lasting, passing }
    };
    let steps = chosen_iterations(path.visits.len() - 1, 30).into_iter().map(step).collect();
    let y = Axis::new("objective").within((low - 0.2 * (high - low), high + 0.1 * (high - low)));
    Figure { steps, ..Figure::new("steps", format!("The steps of {}", path.name), x, y, [function]) }
}
