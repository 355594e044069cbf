//! R's `d` and `p` functions, for every family.
//!
//! Each family has them under its own name and with its own parameters, as `dgev(x, location, scale, shape)`.

use super::compile::Compiler;
use super::graph::Value;
use super::operation::Unary;
use super::syntax::{Argument, Id};
use crate::family::{Family, LogFunction};
use crate::message::{Result, quoted};

/// How R calls a distribution, where that differs from the family's own name or parameters.
struct Convention {
    stem: &'static str,
    family: Family,
    /// Each argument, with its default if it has one.
    arguments: &'static [(&'static str, Option<f64>)],
    /// The family's parameters in terms of those.
    parameters: &'static [&'static str],
    /// An argument that can stand in for the last, and the last in terms of it.
    alternative: Option<(&'static str, &'static str)>,
}

const fn like_r(
    stem: &'static str,
    family: Family,
    arguments: &'static [(&'static str, Option<f64>)],
    parameters: &'static [&'static str],
) -> Convention {
    Convention { stem, family, arguments, parameters, alternative: None }
}

const STANDARD: &[(&str, Option<f64>)] = &[("location", Some(0.0)), ("scale", Some(1.0))];
const SHAPE_AND_SCALE: &[(&str, Option<f64>)] = &[("shape", None), ("scale", Some(1.0))];

const CONVENTIONS: [Convention; 15] = [
    like_r("norm", Family::Normal, &[("mean", Some(0.0)), ("sd", Some(1.0))], &["mean", "sd"]),
    like_r("lnorm", Family::Lognormal, &[("meanlog", Some(0.0)), ("sdlog", Some(1.0))], &["meanlog", "sdlog"]),
    like_r("exp", Family::Exponential, &[("rate", Some(1.0))], &["rate"]),
    like_r("weibull", Family::Weibull, SHAPE_AND_SCALE, &["shape", "scale"]),
    like_r("llogis", Family::Loglogistic, SHAPE_AND_SCALE, &["shape", "scale"]),
    like_r("logis", Family::Logistic, STANDARD, &["location", "scale"]),
    like_r("cauchy", Family::Cauchy, STANDARD, &["location", "scale"]),
    like_r("t", Family::StudentT, &[("df", None)], &["0", "1", "df"]),
    like_r("chisq", Family::Gamma, &[("df", None)], &["df/2", "0.5"]),
    like_r("invgauss", Family::InverseGaussian, &[("mean", Some(1.0)), ("shape", Some(1.0))], &["mean", "shape"]),
    like_r("pois", Family::Poisson, &[("lambda", None)], &["lambda"]),
    like_r("geom", Family::Geometric, &[("prob", None)], &["prob"]),
    like_r("binom", Family::Binomial, &[("size", None), ("prob", None)], &["prob", "size"]),
    Convention {
        alternative: Some(("scale", "1/scale")),
        ..like_r("gamma", Family::Gamma, &[("shape", None), ("rate", Some(1.0))], &["shape", "rate"])
    },
    Convention {
        alternative: Some(("mu", "mu")),
        ..like_r(
            "nbinom",
            Family::NegativeBinomial,
            &[("size", None), ("prob", None)],
            &["size", "size*(1 - prob)/prob"],
        )
    },
];

pub(super) fn names() -> impl Iterator<Item = String> {
    let stems =
        CONVENTIONS.iter().map(|convention| convention.stem).chain(Family::ALL.iter().map(|family| family.name()));
    stems.flat_map(|stem| [format!("d{stem}"), format!("p{stem}")])
}

/// The two commonest are written out, so that they run in vector lanes.
fn written_out(family: Family, function: LogFunction) -> Option<&'static str> {
    match (family, function) {
        (Family::Normal, LogFunction::Density) => Some("-0.5*((x - a)/b)^2 - 0.9189385332046728 - ln(b)"),
        (Family::Normal, LogFunction::LowerTail) => Some(".pnorm((x - a)/.positive(b))"),
        (Family::Normal, LogFunction::UpperTail) => Some(".pnorm((a - x)/.positive(b))"),
        (Family::Logistic, LogFunction::LowerTail) => Some(".plogis((x - a)/.positive(b))"),
        (Family::Logistic, LogFunction::UpperTail) => Some(".plogis((a - x)/.positive(b))"),
        _ => None,
    }
}

impl Compiler<'_> {
    /// `None` if `name` is no such function.
    pub(super) fn distribution(&mut self, id: Id, name: &str, arguments: &[Argument]) -> Result<Option<Value>> {
        let Some(stem) = name.strip_prefix(['d', 'p']) else { return Ok(None) };
        let convention = CONVENTIONS.iter().find(|convention| convention.stem == stem);
        let own = Family::ALL.iter().copied().find(|family| family.name() == stem);
        let Some(family) = convention.map(|convention| convention.family).or(own) else { return Ok(None) };
        let own: Vec<&str> = family.law().parameters().iter().map(|parameter| parameter.0).collect();
        let (takes, mut formulas, alternative) = match convention {
            Some(convention) => (convention.arguments.to_vec(), convention.parameters.to_vec(), convention.alternative),
            None => (own.iter().map(|&name| (name, None)).collect(), own, None),
        };
        let is_density = name.starts_with('d');
        let mut names = vec![if is_density { "x" } else { "q" }];
        names.extend(takes.iter().map(|argument| argument.0).chain(alternative.map(|alternative| alternative.0)));
        names.extend(if is_density { &["log"][..] } else { &["lower.tail", "log.p"] });
        let matched = self.syntax.match_arguments(id, arguments, &names, 1)?;
        let given = |name: &str| names.iter().position(|known| *known == name).and_then(|place| matched[place]);
        let mut takes = takes;
        if let Some((other, formula)) = alternative.filter(|alternative| given(alternative.0).is_some()) {
            let last = takes.len() - 1;
            if given(takes[last].0).is_some() {
                return Err(self.syntax.error(id, format!("give {} or {other}, and not both", takes[last].0)));
            }
            (takes[last], formulas[last]) = ((other, None), formula);
        }
        let mut values = Vec::new();
        for (name, default) in takes {
            values.push((
                name,
                match (given(name), default) {
                    (Some(argument), _) => self.number(argument)?,
                    (None, Some(default)) => self.graph.constant(default),
                    (None, None) => {
                        return Err(self.syntax.error(id, format!("the argument {} is missing", quoted(name))));
                    }
                },
            ));
        }
        let mut operands = vec![self.number(matched[0].unwrap_or(id))?];
        for formula in formulas {
            operands.push(self.expand(formula, values.iter().copied())?);
        }
        let function = match (is_density, self.syntax.flag(given("lower.tail"), true)?) {
            (true, _) => LogFunction::Density,
            (false, true) => LogFunction::LowerTail,
            (false, false) => LogFunction::UpperTail,
        };
        let (value, is_log) = match written_out(family, function) {
            Some(body) => (self.expand(body, ["x", "a", "b"].into_iter().zip(operands))?, is_density),
            None => (self.graph.law(family, function, &operands), true),
        };
        Ok(Some(match (is_log, self.syntax.flag(given("log").or(given("log.p")), false)?) {
            (true, false) => self.graph.unary(Unary::Exp, value),
            (false, true) => self.graph.unary(Unary::Ln, value),
            _ => value,
        }))
    }
}
