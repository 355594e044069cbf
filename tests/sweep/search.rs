//! A plain search for maxima, by values alone.

use nalgebra::{DMatrix, DVector};

pub type Point = DVector<f64>;
pub type Function<'a> = &'a dyn Fn(&Point) -> f64;

/// Nelder and Mead's simplex, begun again until it gains nothing.
pub fn climb(function: Function, start: &Point, width: f64) -> (f64, Point) {
    let (size, mut best) = (start.len(), (function(start), start.clone()));
    for _ in (0..4).filter(|_| size > 0) {
        let vertex = |point: Point| (function(&point), point);
        let mut simplex = vec![best.clone()];
        simplex.extend((0..size).map(|k| vertex(&best.1 + Point::from_fn(size, |i, _| width * f64::from(i == k)))));
        for _ in 0..150 * size {
            simplex.sort_by(|a, b| b.0.total_cmp(&a.0));
            if simplex[0].0 == f64::NEG_INFINITY || simplex[0].0 - simplex[size].0 < 1e-11 {
                break;
            }
            let centre = simplex[..size].iter().map(|vertex| &vertex.1).sum::<Point>() / size as f64;
            let along = |share: f64| vertex(&centre + (&centre - &simplex[size].1) * share);
            let reflected = along(1.0);
            let next = if reflected.0 > simplex[0].0 {
                Some(along(2.0)).filter(|expanded| expanded.0 > reflected.0).or(Some(reflected))
            } else if reflected.0 > simplex[size - 1].0 {
                Some(reflected)
            } else {
                Some(along(-0.5)).filter(|contracted| contracted.0 > simplex[size].0)
            };
            match next {
                Some(next) => simplex[size] = next,
                None => simplex = simplex.iter().map(|other| vertex((&other.1 + &simplex[0].1) / 2.0)).collect(),
            }
        }
        let found = simplex.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        let gain = found.0 - best.0;
        best = found;
        if gain.is_nan() || gain < 1e-9 {
            break;
        }
    }
    best
}

/// The greatest value with one variable held at `held`.
pub fn profile(function: Function, start: &Point, variable: usize, held: f64) -> (f64, Point) {
    let whole = |others: &Point| others.clone().insert_row(variable, held);
    let (value, others) = climb(&|others| function(&whole(others)), &start.clone().remove_row(variable), 0.2);
    (value, whole(&others))
}

/// The inverse of minus the Hessian, by differences along directions that are fitted to it in rounds.
pub fn covariance(function: Function, at: &Point) -> Option<DMatrix<f64>> {
    let (size, centre) = (at.len(), function(at));
    let mut steps = DMatrix::<f64>::identity(size, size) * 1e-5;
    for _ in 0..5 {
        let fall = |step: Point| 2.0 * centre - function(&(at + &step)) - function(&(at - &step));
        let information = DMatrix::from_fn(size, size, |i, j| {
            (fall(steps.column(i) + steps.column(j)) - fall(steps.column(i) - steps.column(j))) / 4.0
        });
        let eigen = information.iter().all(|entry| entry.is_finite()).then(|| information.symmetric_eigen())?;
        let is_fitted = eigen.eigenvalues.iter().all(|value| (2e-8..5e-7).contains(value));
        let scales = eigen.eigenvalues.map(|value| (1e-7 / value.abs().max(1e-13)).sqrt());
        steps = steps * eigen.eigenvectors * DMatrix::from_diagonal(&scales);
        if is_fitted {
            return Some(&steps * steps.transpose() / 1e-7);
        }
    }
    None
}
