use super::*;
use crate::numeric::assert_close;
use crate::numeric::incomplete::{beta_tails, gamma_tails};
use crate::numeric::jet::Jet;
use crate::numeric::kernels::TILE;
use crate::numeric::real::Real;

/// The value and two derivatives in x.
fn in_lanes(x: f64, formula: impl FnOnce(Symbol) -> Symbol) -> [f64; 3] {
    let (operands, mut lanes) = ([Operand::Each(&[x])], [[0.0; TILE]; 3]);
    let program = Programs::new().get((), &operands, |symbols| formula(symbols[0]).expanded(symbols)).unwrap();
    program.run(&operands, Places::First(1), &mut lanes.each_mut(), false);
    lanes.map(|lane| lane[0])
}

macro_rules! assert_matches_dual_numbers {
    (|$x:ident| $formula:expr, $places:expr) => {{
        fn formula<T: Real>($x: T) -> T {
            $formula
        }
        for x in $places {
            let (lanes, jet) = (in_lanes(x, formula), formula(Jet::<1>::variables(&[x])[0]));
            println!("{} at {x}", stringify!($formula));
            assert_close(lanes[0], jet.value, 1e-12);
            assert_close(lanes[1], jet.gradient[0], 1e-11);
            assert_close(lanes[2], jet.hessian[0][0], 1e-9);
        }
    }};
}

#[test]
fn functions_match_their_scalar_forms() {
    assert_matches_dual_numbers!(|x| x.exp_m1(), [-30.0, -0.3, 1e-9, 0.4, 50.0]);
    assert_matches_dual_numbers!(|x| x.ln_1p(), [-0.99, -1e-9, 0.3, 1e9]);
    assert_matches_dual_numbers!(|x| x.softplus(), [-40.0, -0.5, 2.0, 40.0]);
    assert_matches_dual_numbers!(|x| x.atan(), [-1e6, -0.7, 1e-8, 30.0]);
    assert_matches_dual_numbers!(|x| x.lgamma(), [1e-6, 0.3, 4.5, 11.99, 12.0, 1e8]);
    assert_matches_dual_numbers!(|x| x.ln_pnorm(), [-30.0, -3.0, 0.0, 0.8, 9.0]);
    assert_matches_dual_numbers!(|x| gamma_tails(x, x * x * 0.3).upper, [0.2, 1.0, 4.0]);
    assert_matches_dual_numbers!(|x| beta_tails(x * 9.0, x + 2.0, x, -x + 1.0).lower, [0.05, 0.4, 0.8]);
}

#[test]
fn special_functions_match_closed_forms() {
    // Γ(1/2) = √π, P(1, x) = 1 − exp(−x), and I(x; 2, 1) = x².
    assert_close(in_lanes(0.5, Symbol::lgamma)[0], 0.5 * std::f64::consts::PI.ln(), 1e-13);
    assert_close(in_lanes(1.5, |x| gamma_tails(Symbol::constant(1.0), x).upper)[0], -1.5, 1e-13);
    let [a, b] = [2.0, 1.0];
    assert_close(
        in_lanes(0.3, |x| beta_tails(Symbol::constant(a), Symbol::constant(b), x, -x + 1.0).lower)[0],
        0.09f64.ln(),
        1e-13,
    );
}

#[test]
fn a_row_that_is_not_served_has_no_value() {
    assert!(in_lanes(-60.0, Symbol::ln_pnorm)[0].is_nan());
    assert!(in_lanes(80.0, |x| gamma_tails(Symbol::constant(2.0), x).upper)[0].is_nan());
}
