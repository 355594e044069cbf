//! Levenberg-Marquardt as a scaled trust region on the expected curvature (Moré, 1978), to get
//! near the optimum; Newton's method finishes from there.

use super::local::{Local, restricted, widened};
use super::search::{Halt, Search};
use super::{Approach, Method, newton};
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Order, Vector};

/// The distance at which the exact Hessian takes over.
const HANDOVER: f64 = 1e-4;

pub(super) fn run(search: &mut Search) -> Halt {
    let (mut scales, mut radius) = (Vector::zeros(search.point.len()), None);
    while !search.is_out_of_iterations() {
        let local = Local::at(search.objective, &search.point, &search.here);
        if local.distance <= HANDOVER {
            break;
        }
        for (variable, scale) in scales.iter_mut().enumerate() {
            *scale = match search.settings.approach {
                Approach::TrustMagnitude => 1.0 / search.point[variable].abs().max(1e-3),
                _ => search.here.hessian[(variable, variable)].sqrt().max(*scale),
            };
        }
        let usable = scales.map(|scale| if scale > 0.0 { scale } else { 1.0 });
        let size = usable.component_mul(&search.point).norm();
        let first = match search.settings.approach {
            Approach::TrustMagnitude => 0.3,
            _ if size > 0.0 => size,
            _ => search.large_change().sqrt(),
        };
        if !step(search, &local.free, &usable, radius.get_or_insert(first)) {
            break;
        }
        if search.has_diverged() {
            return Halt::Diverged;
        }
    }
    if search.settings.method == Method::Newton {
        let point = search.point.clone();
        let exact = search.evaluate(&point, Order::Hessian);
        if exact.value.is_finite() {
            (search.order, search.here) = (Order::Hessian, exact);
        }
    }
    newton::run(search)
}

/// Takes one step, shrinking the region until the objective follows the model; false if it never does.
fn step(search: &mut Search, free: &[usize], scales: &Vector, radius: &mut f64) -> bool {
    let spectrum = Spectrum::scaled(&restricted(&search.here.hessian, free), &scales.select_rows(free));
    let downhill = -search.here.gradient.select_rows(free);
    let parts = spectrum.directions.tr_mul(&downhill);
    let least_damping = 1e-15 * spectrum.largest() + f64::MIN_POSITIVE;
    let length_with = |damping: f64| {
        let steps = parts.iter().zip(&spectrum.values).map(|(part, value)| part / (value.max(0.0) + damping));
        steps.map(|step| step.powi(2)).sum::<f64>().sqrt()
    };
    for _ in 0..60 {
        let (mut low, mut damping) = (least_damping, least_damping.max(parts.norm() / *radius));
        while damping > 1.02 * low && damping.is_finite() {
            let middle = low.sqrt() * damping.sqrt();
            if length_with(middle) > *radius { low = middle } else { damping = middle }
        }
        let step = widened(spectrum.solve_with(&downhill, |value| value.max(0.0) + damping), free, scales.len());
        let point = search.clamped(&search.point + step);
        let step = &point - &search.point;
        let promised = -step.dot(&search.here.gradient) - 0.5 * step.dot(&(&search.here.hessian * &step));
        let there = search.evaluate(&point, Order::Expected);
        let (fall, length) = (search.here.value - there.value, length_with(damping));
        let agreement = if promised > 0.0 { fall / promised } else { 0.0 };
        if agreement < 0.25 {
            *radius = length * if fall >= 0.0 { 0.5 } else { 0.25 };
        } else if agreement > 0.75 {
            *radius = 2.0 * length;
        }
        if agreement > 1e-4 && fall > search.noise() {
            search.step_to(point, there);
            return true;
        }
        if promised.abs() <= search.noise() {
            break;
        }
    }
    false
}
