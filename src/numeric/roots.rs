//! Roots of increasing functions of one variable.

/// A root of `function`, given points on either side of it and their values: false position with
/// the Illinois rule, and bisection where that is slow or a value is infinite.
pub(crate) fn refine(
    mut function: impl FnMut(f64) -> f64,
    mut below: (f64, f64),
    mut above: (f64, f64),
    tolerance: f64,
) -> f64 {
    let mut last_side = 0;
    for round in 0..400 {
        let (low, high) = (below.0.min(above.0), below.0.max(above.0));
        let secant = below.0 + (above.0 - below.0) * below.1 / (below.1 - above.1);
        let x = if secant > low && secant < high && round % 8 != 7 { secant } else { 0.5 * (low + high) };
        if x <= low || x >= high {
            break;
        }
        let value = function(x);
        if value.abs() <= tolerance {
            return x;
        }
        let (moved, kept, side) = if value < 0.0 { (&mut below, &mut above, -1) } else { (&mut above, &mut below, 1) };
        *moved = (x, value);
        if side == last_side {
            kept.1 *= 0.5;
        }
        last_side = side;
    }
    0.5 * (below.0 + above.0)
}

/// The root of an increasing `function`, found by doubling steps from `guess`; NaN if there is none.
pub(crate) fn solve_increasing(mut function: impl FnMut(f64) -> f64, guess: f64, first_step: f64) -> f64 {
    let mut here = (guess, function(guess));
    let mut step = if here.1 < 0.0 { first_step } else { -first_step };
    while here.1 != 0.0 {
        let next = (here.0 + step, function(here.0 + step));
        if !next.0.is_finite() || next.1.is_nan() {
            return f64::NAN;
        }
        if (next.1 < 0.0) != (here.1 < 0.0) {
            let (below, above) = if here.1 < 0.0 { (here, next) } else { (next, here) };
            return refine(function, below, above, 1e-15);
        }
        here = next;
        step *= 2.0;
    }
    here.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_distant_root_and_admits_to_none() {
        crate::numeric::assert_close(solve_increasing(|x| x.powi(3) / 1e9 - 2.0, 0.0, 1.0), 2e9f64.cbrt(), 1e-14);
        assert!(solve_increasing(|x| x.atan() - 2.0, 0.0, 1.0).is_nan());
    }
}
