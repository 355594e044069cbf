use std::sync::Arc;

use super::*;
use crate::numeric::assert_close;

/// The value, gradient and Hessian of an expression in a and b.
fn evaluate(source: &str, at: [f64; 2]) -> crate::Result<(f64, [f64; 2], [[f64; 2]; 2])> {
    let (syntax, names) = (Syntax::parse(source)?, ["a".to_owned(), "b".to_owned()]);
    let mut compiler = Compiler::new(&syntax, None, &names);
    let value = compiler.compile(syntax.root())?;
    let derivatives = compiler.graph.differentiate(value, 2);
    let program = Program::new(&Arc::new(compiler.graph), derivatives.outputs(2));
    let (machine, mut gradient, mut hessian) = (program.start(&at, 1), [0.0; 2], [[0.0; 2]; 2]);
    derivatives.first.iter().for_each(|&(i, slope)| gradient[i] = machine.get(slope)[0]);
    derivatives
        .second
        .iter()
        .for_each(|&(i, j, bend)| (hessian[i][j], hessian[j][i]) = (machine.get(bend)[0], machine.get(bend)[0]));
    Ok((machine.get(value)[0], gradient, hessian))
}

#[test]
fn precedence_is_that_of_r() {
    for (source, want) in [
        ("-a^2", -4.0),
        ("a^b^a", 512.0),
        ("a**-1*b", 1.5),
        ("b - a - 1", 0.0),
        ("12/a/b", 2.0),
        ("!a > b & b %in% c(1, 3)", 1.0),
        ("-7 %% b", 2.0),
    ] {
        assert_eq!(evaluate(source, [2.0, 3.0]).unwrap().0, want, "{source}");
    }
}

#[test]
fn every_derivative_matches_differences() {
    let one_argument = "exp expm1 log log1p log2 log10 sqrt abs sin cos tan asin acos atan sinh cosh tanh lgamma gamma pnorm dnorm plogis qlogis lfactorial";
    let others = [
        "dgamma(a, b + 1, 2) + pweibull(a, b, a + b, log.p = TRUE) * dpois(3, a*b)",
        "a^b",
        "a/b - a^5",
        "a^-2.5*b",
        "log(pnorm(a - 40*b))",
        "ifelse(a < b, a*a*b, log(-a))",
        "atan2(a, b)",
        "log(a, b)",
        "lbeta(a, b)",
        "lchoose(b, a)",
        "max(a, b)^3*a",
        "(3*b) %% a*b",
        "dnorm(1, a, b)",
    ];
    let sources = one_argument.split(' ').map(|name| format!("{name}(a*b)")).chain(others.map(String::from));
    for source in sources {
        let (at, step) = ([0.4, 0.7], 1e-5);
        let (_, gradient, hessian) = evaluate(&source, at).unwrap();
        for i in 0..2 {
            let [ahead, behind] = [step, -step].map(|step| {
                evaluate(&source, std::array::from_fn(|k| at[k] + if k == i { step } else { 0.0 })).unwrap()
            });
            let agrees =
                |exact: f64, difference: f64| (exact - difference / (2.0 * step)).abs() < 1e-6 * (1.0 + exact.abs());
            assert!(agrees(gradient[i], ahead.0 - behind.0), "{source}: gradient {i}");
            assert!((0..2).all(|j| agrees(hessian[i][j], ahead.1[j] - behind.1[j])), "{source}: Hessian row {i}");
        }
    }
}

#[test]
fn a_power_of_zero_has_finite_derivatives() {
    assert_eq!(evaluate("1/(1 + (0/a)^b)", [2.0, 0.5]).unwrap(), (1.0, [0.0; 2], [[0.0; 2]; 2]));
}

#[test]
fn a_syntax_error_points_at_its_place() {
    let message = Syntax::parse("x^2 + * y").unwrap_err().to_string();
    assert!(message.ends_with("(at character 7)\n  x^2 + * y\n        ^"), "{message}");
}

#[test]
fn deep_nesting_is_refused_and_a_long_sum_is_not() {
    for deep in ["(".repeat(100_000), "-".repeat(100_000), "a^".repeat(100_000), "exp(".repeat(100_000)] {
        assert!(Syntax::parse(&deep).unwrap_err().to_string().contains("limit of 200"));
    }
    assert_close(evaluate(&vec!["a*b"; 50_000].join("+"), [1.0, 2.0]).unwrap().1[0], 100_000.0, 0.0);
}

#[test]
fn terms_print_as_in_r() {
    let syntax = Syntax::parse("I( wt+hp*2 - log(`a b` /1e3,base=10) ** 2)").unwrap();
    assert_eq!(syntax.as_r_prints(syntax.root()), "I(wt + hp * 2 - log(`a b`/1000, base = 10)^2)");
}
