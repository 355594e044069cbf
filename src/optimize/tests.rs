use super::*;
use crate::numeric::jet::Jet;
use crate::numeric::real::Real;
use crate::numeric::{Evaluation, Matrix};

struct Function(fn(Jet<2>, Jet<2>) -> Jet<2>, Option<Bounds>);

impl Objective for Function {
    fn evaluate(&self, point: &Vector, _: Order) -> Evaluation {
        let [x, y] = Jet::variables(point.as_slice());
        let jet = self.0(x, y);
        Evaluation {
            value: jet.value,
            gradient: Vector::from_row_slice(&jet.gradient),
            hessian: Matrix::from_fn(2, 2, |i, j| jet.hessian[i][j]),
        }
    }

    fn bounds(&self) -> Option<&Bounds> {
        self.1.as_ref()
    }
}

fn run(function: &Function, start: [f64; 2], method: Method) -> SearchEnd {
    minimize(function, Vector::from_row_slice(&start), &Settings { method, ..Settings::default() })
}

fn rosenbrock(x: Jet<2>, y: Jet<2>) -> Jet<2> {
    (y - x * x).powi(2) * 100.0 + (x - 1.0).powi(2)
}

#[test]
fn every_method_and_line_search_solves_rosenbrock() {
    for (&method, &line_search) in
        Method::ALL.iter().flat_map(|method| LineSearch::ALL.iter().map(move |search| (method, search)))
    {
        let settings = Settings { method, line_search: Some(line_search), ..Settings::default() };
        let outcome = minimize(&Function(rosenbrock, None), Vector::from_row_slice(&[-1.2, 1.0]), &settings);
        assert!(matches!(outcome.finding, Finding::Minimum(_)), "{method} with {line_search}");
        assert!(
            outcome.point.iter().all(|at| (at - 1.0).abs() < 1e-6),
            "{method} with {line_search}: {}",
            outcome.point
        );
    }
}

#[test]
fn every_method_reaches_a_bound_exactly() {
    let bounds = Bounds {
        lower: Vector::from_row_slice(&[-2.0, f64::NEG_INFINITY]),
        upper: Vector::from_row_slice(&[0.5, f64::INFINITY]),
    };
    for &method in Method::ALL {
        let outcome = run(&Function(rosenbrock, Some(bounds.clone())), [-1.2, 1.0], method);
        assert!(matches!(&outcome.finding, Finding::Minimum(minimum) if minimum.free == [1]), "{method}");
        assert!(outcome.point[0] == 0.5 && (outcome.point[1] - 0.25).abs() < 1e-6, "{method}: {}", outcome.point);
    }
}

#[test]
fn every_method_leaves_a_saddle_and_a_maximum() {
    for &method in Method::ALL {
        let saddle = run(&Function(|x, y| x * x + y.powi(4) - y * y * 2.0, None), [1.0, 0.0], method);
        assert!((saddle.value + 1.0).abs() < 1e-11, "{method}");
        let maximum = run(&Function(|x, y| x.cos() + y.cos(), None), [0.0, 0.0], method);
        assert!((maximum.value + 2.0).abs() < 1e-11, "{method}");
    }
}

#[test]
fn no_method_calls_an_inflection_or_a_limit_a_minimum() {
    let functions: [fn(Jet<2>, Jet<2>) -> Jet<2>; 5] = [
        |x, y| x.powi(3) + y * y,
        |x, y| (-x).exp() + y * y,
        |x, y| y * y - x,
        |x, y| y * y - x.ln(),
        |x, y| (x * x + 1.0).recip() + y * y + 5.0,
    ];
    for (index, function) in functions.into_iter().enumerate() {
        assert!(
            matches!(run(&Function(function, None), [1.0, 1.0], Method::Newton).finding, Finding::Divergent { .. }),
            "function {index}"
        );
        for &method in Method::ALL {
            assert!(
                !matches!(run(&Function(function, None), [1.0, 1.0], method).finding, Finding::Minimum(_)),
                "function {index} by {method}"
            );
        }
    }
}

#[test]
fn a_ridge_is_flat_whether_straight_or_curved() {
    let ridges: [fn(Jet<2>, Jet<2>) -> Jet<2>; 2] = [|x, y| (x + y - 2.0).powi(2), |x, y| (x * y - 2.0).powi(2) + 1.0];
    for ridge in ridges {
        assert!(
            matches!(run(&Function(ridge, None), [3.0, 1.5], Method::Newton).finding, Finding::Flat { variables } if variables == [0, 1])
        );
    }
}

#[test]
fn the_scale_of_a_function_does_not_matter() {
    let scaled: [fn(Jet<2>, Jet<2>) -> Jet<2>; 2] = [|x, y| rosenbrock(x, y) * 1e-30, |x, y| rosenbrock(x, y) * 1e30];
    for (function, method) in
        scaled.into_iter().flat_map(|function| [(function, Method::Newton), (function, Method::Bfgs)])
    {
        let outcome = run(&Function(function, None), [-1.2, 1.0], method);
        assert!(matches!(outcome.finding, Finding::Minimum(_)) && (outcome.point[0] - 1.0).abs() < 1e-8, "{method}");
    }
}
