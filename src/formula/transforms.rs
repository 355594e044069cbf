//! Reading a variable from the call that a formula writes it as, such as `factor(g)`, `poly(x, 2)` or `ns(x, 4)`.

use super::expr::{Argument, Compiler, Id, Node, Symbol, Syntax};
use super::spline::Spline;
use super::variable::{Encoding, Variable};
use crate::message::{Result, count};

const MAX_DEGREE: f64 = 30.0;

pub(super) fn is_logical(syntax: &Syntax, id: Id) -> bool {
    use Symbol::{And, AtLeast, AtMost, Equal, Greater, In, Less, Not, Or, Unequal};
    match syntax.node(syntax.without_brackets(id)) {
        Node::Infix(symbol, ..) | Node::Prefix(symbol, _) => {
            matches!(symbol, And | AtLeast | AtMost | Equal | Greater | In | Less | Not | Or | Unequal)
        }
        Node::Call(name, arguments) => {
            name == "is.na"
                || (name == "I" && arguments.first().is_some_and(|argument| is_logical(syntax, argument.value)))
        }
        _ => false,
    }
}

/// Whether an argument is patsy's `Sum` or R's `contr.sum`.
fn is_sum_contrast(syntax: &Syntax, id: Id) -> bool {
    match syntax.node(id) {
        Node::Name(name) => ["Sum", "sum", "contr.sum"].contains(&name.as_str()),
        Node::Call(name, arguments) => name == "Sum" && arguments.is_empty(),
        _ => false,
    }
}

/// The levels written in `ref = 'b'` or `levels = c('b', 'a')`.
pub(super) fn written_levels(syntax: &Syntax, id: Id) -> Result<Vec<String>> {
    match syntax.node(id) {
        Node::Name(name) if name == "Treatment" => Ok(Vec::new()),
        _ if is_sum_contrast(syntax, id) => Ok(Vec::new()),
        Node::Name(name) if ["Helmert", "Poly", "Diff"].contains(&name.as_str()) || name.starts_with("contr.") => {
            Err(syntax
                .error(id, "a factor has only treatment or sum contrasts here; the means command compares its levels"))
        }
        Node::Text(text) | Node::Name(text) => Ok(vec![text.clone()]),
        Node::Number(_) | Node::Prefix(Symbol::Minus, _) => Ok(vec![syntax.as_r_prints(id)]),
        Node::Call(name, items) if name == "c" => {
            Ok(items.iter().map(|item| written_levels(syntax, item.value)).collect::<Result<Vec<_>>>()?.concat())
        }
        Node::Call(name, arguments) if name == "Treatment" => {
            match syntax.match_arguments(id, arguments, &["reference"], 0)?[0] {
                Some(reference) => written_levels(syntax, reference),
                None => Ok(Vec::new()),
            }
        }
        _ => Err(syntax.error(id, "expected a level in quotes here")),
    }
}

/// Numbers that are written out, alone or in `c()`.
pub(super) fn written_numbers(syntax: &Syntax, id: Id) -> Result<Vec<f64>> {
    let items = match syntax.node(id) {
        Node::Call(name, items) if name == "c" => items.iter().map(|item| item.value).collect(),
        _ => vec![id],
    };
    let number = |item: Id| {
        let mut compiler = Compiler::new(syntax, None, &[]);
        let value = compiler.compile(item).ok().and_then(|value| compiler.graph.as_constant(value));
        value.filter(|value| value.is_finite()).ok_or_else(|| syntax.error(item, "expected a number here"))
    };
    items.into_iter().map(number).collect()
}

fn parse_spline(syntax: &Syntax, id: Id, arguments: &[Argument], is_natural: bool) -> Result<(Option<Id>, Spline)> {
    let mut names = vec!["x", "df", "knots", "degree", "intercept", "Boundary.knots"];
    names.retain(|&name| !is_natural || name != "degree");
    let matched = syntax.match_arguments(id, arguments, &names, 1)?;
    let given = |name: &str| names.iter().position(|known| *known == name).and_then(|place| matched[place]);
    let numbers = |name: &str| given(name).map(|argument| written_numbers(syntax, argument)).transpose();
    let whole = |name: &str, most: f64| match numbers(name)?.as_deref() {
        None => Ok(None),
        Some(&[value]) if value.fract() == 0.0 && (1.0..=most).contains(&value) => Ok(Some(value as usize)),
        Some(_) => Err(syntax.error(id, format!("{name} must be a whole number from 1 to {most}"))),
    };
    let boundary = match numbers("Boundary.knots")?.as_deref() {
        None => [f64::NAN; 2],
        Some(&[a, b]) => [a.min(b), a.max(b)],
        Some(_) => return Err(syntax.error(id, "Boundary.knots takes two numbers")),
    };
    let degree = whole("degree", MAX_DEGREE)?.unwrap_or(3);
    let has_intercept = syntax.flag(given("intercept"), false)?;
    let mut spline =
        Spline { degree, is_natural, has_intercept, knots: numbers("knots")?.unwrap_or_default(), boundary };
    spline.knots.sort_unstable_by(f64::total_cmp);
    match whole("df", 500.0)? {
        Some(df) if given("knots").is_none() && df >= spline.width() => {
            spline.knots = vec![f64::NAN; df - spline.width()]
        }
        Some(df) if df != spline.width() => {
            return Err(
                syntax.error(id, format!("this spline has {} or more, and not {df}", count(spline.width(), "column")))
            );
        }
        _ => {}
    }
    Ok((matched[0], spline))
}

impl Variable {
    pub fn parse(syntax: &Syntax, id: Id) -> Result<Self> {
        let mut inner = id;
        let mut encoding = Encoding::Number;
        let mut sums_to_zero = false;
        let is_response = syntax.sides().is_some_and(|sides| sides.0 == id);
        while let Node::Call(function, arguments) = syntax.node(inner) {
            let matched = |names: &[&str]| syntax.match_arguments(inner, arguments, names, 1);
            let (given, found) = match function.as_str() {
                "ns" | "bs" if inner == id => {
                    let (x, spline) = parse_spline(syntax, id, arguments, function == "ns")?;
                    (x, Encoding::Spline(spline))
                }
                "factor" | "as.factor" | "ordered" | "relevel" => {
                    let names: &[&str] =
                        if function == "relevel" { &["x", "ref"] } else { &["x", "levels", "ref", "ordered"] };
                    let given = matched(names)?;
                    let ordered = given.get(3).copied().flatten().or((function == "ordered").then_some(inner));
                    if !is_response && let Some(ordered) = ordered {
                        return Err(syntax.error(ordered, "an ordered factor is for the response of ⟦family=ordinal⟧; for a trend over its levels, write poly(as.numeric(factor(x)), 2)"));
                    }
                    let mut levels =
                        if let Encoding::Factor { levels } = &encoding { levels.clone() } else { Vec::new() };
                    for &written in given[1..given.len().min(3)].iter().rev().flatten() {
                        levels.extend(written_levels(syntax, written)?);
                        sums_to_zero |= is_sum_contrast(syntax, written);
                    }
                    (given[0], Encoding::Factor { levels })
                }
                "scale" if inner == id && arguments.len() == 1 => {
                    (matched(&["x"])?[0], Encoding::Polynomial { centres: vec![0.0], norms: Vec::new() })
                }
                "poly" if inner == id => {
                    let given = matched(&["x", "degree", "raw"])?;
                    if let Some(other) = arguments
                        .iter()
                        .skip(1)
                        .find(|argument| argument.name.is_none() && Some(argument.value) != given[1])
                    {
                        let is_switch = matches!(syntax.as_name(other.value), Some("TRUE" | "FALSE" | "T" | "F"));
                        if !is_switch {
                            let cause = "poly takes one variable; for two, write poly(a, 2) * poly(b, 2)";
                            return Err(syntax.error(other.value, cause));
                        }
                    }
                    let degree = match given[1].map(|degree| syntax.node(degree)) {
                        None => 1,
                        Some(&Node::Number(degree))
                            if (1.0..=MAX_DEGREE).contains(&degree) && degree.fract() == 0.0 =>
                        {
                            degree as usize
                        }
                        Some(_) => {
                            return Err(
                                syntax.error(id, format!("the degree must be a whole number from 1 to {MAX_DEGREE}"))
                            );
                        }
                    };
                    let is_raw = syntax.flag(given[2], false)?;
                    let polynomial = if is_raw {
                        Encoding::Powers { degree }
                    } else {
                        Encoding::Polynomial { centres: vec![0.0; degree], norms: Vec::new() }
                    };
                    (given[0], polynomial)
                }
                _ => break,
            };
            (inner, encoding) = (given.unwrap_or(id), found);
        }
        syntax.check_calls(inner)?;
        let is_cut = matches!(syntax.node(inner), Node::Call(function, _) if function == "cut");
        if encoding == Encoding::Number && (is_cut || is_logical(syntax, inner)) {
            encoding = Encoding::Factor { levels: Vec::new() };
        }
        Ok(Self { name: syntax.as_r_prints(id), source: syntax.text(inner).into(), encoding, sums_to_zero })
    }
}
