//! Wald's test of equations in a saved fit's parameters.

use super::covariance::SavedCovariance;
use crate::formula::expr::{Id, Node, Symbol, Syntax};
use crate::inference::Quantity;
use crate::inference::wald::Wald;
use crate::message::{Error, Result, printable, quoted, refuse_if};
use crate::numeric::{Matrix, Order};
use crate::report::result::{Fit, Hypothesis, SCHEMA, Status};

/// Each equation under `id`, as an expression that it sets to 0.
fn differences(syntax: &Syntax, id: Id, found: &mut Vec<(String, String)>) -> Result<()> {
    let id = syntax.without_brackets(id);
    let difference = match *syntax.node(id) {
        Node::Infix(Symbol::And, first, second) => {
            return [first, second].into_iter().try_for_each(|part| differences(syntax, part, found));
        }
        Node::Infix(Symbol::Equal, left, right) if !syntax.compares(left) && !syntax.compares(right) => {
            format!("({}) - ({})", syntax.text(left), syntax.text(right))
        }
        _ if syntax.compares(id) => return Err(syntax.error(id, "only equations can be tested, as in a = 2*b")),
        _ => syntax.text(id).into(),
    };
    found.push((printable(&syntax.text(id).replace('`', "")), difference));
    Ok(())
}

impl Fit {
    /// One joint Wald test of equations in the parameters, linear or not, by the fit's own covariance. An expression
    /// without `=` is tested against 0.
    ///
    /// ```
    /// use mlefit::{Data, Regression};
    ///
    /// let fit = Regression::new("Petal.Length ~ Species").fit(&Data::file("data/iris.csv"))?;
    /// let test = fit.test(["Speciesversicolor = 0", "Speciesvirginica = 0"])?;
    /// assert!((test.statistic() - 1180.161).abs() < 1e-3);
    /// # Ok::<(), mlefit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If an equation names no parameter that has a standard error, or follows from the others.
    pub fn test<S: AsRef<str>>(&self, equations: impl IntoIterator<Item = S>) -> Result<Hypothesis> {
        if self.basis.is_some() {
            return self.with_basis().test(equations);
        }
        if !self.status.has_result() || self.covariance.len() != self.parameters.len() {
            return Err(Error::data(format!("this fit has no covariance to test by; its status is {}", self.status)));
        }
        let names = self.parameters.iter().map(|parameter| parameter.name.as_str());
        let mut found = Vec::new();
        for equation in equations {
            let source =
                Syntax::parse(equation.as_ref())?.with_backticks(|name| names.clone().any(|known| known == name));
            let syntax = Syntax::parse(&source)?;
            differences(&syntax, syntax.root(), &mut found)?;
        }
        refuse_if(found.is_empty(), "a test needs an equation, such as x = 0")?;
        let at: Vec<f64> = self.parameters.iter().map(|parameter| parameter.estimate.unwrap_or(0.0)).collect();
        let covariance = SavedCovariance::new(self, self.level);
        let mut values = Vec::new();
        let mut gradients = Matrix::zeros(found.len(), at.len());
        for (row, (name, source)) in found.iter().enumerate() {
            let equation =
                Quantity::of_formula(name, source, names.clone(), &quoted(name))?.evaluate(&at, Order::Gradient);
            let mut moved =
                self.parameters.iter().zip(&equation.gradient).filter(|(_, slope)| **slope != 0.0).map(|pair| pair.0);
            let problem = match moved.clone().find(|parameter| parameter.std_error.is_none() && !parameter.fixed) {
                _ if !equation.value.is_finite() || !equation.gradient.iter().all(|slope| slope.is_finite()) => {
                    "it has no finite value at the estimates".into()
                }
                Some(parameter) if parameter.estimate.is_none() => {
                    format!("{} is aliased, and has no estimate", parameter.name)
                }
                Some(parameter) => format!("{} has no standard error", parameter.name),
                None if moved.all(|parameter| parameter.fixed) => {
                    "it does not move with any parameter that was estimated".into()
                }
                None => {
                    values.push(equation.value);
                    gradients.set_row(row, &equation.gradient.transpose());
                    continue;
                }
            };
            return Err(Error::usage(printable(&format!("{} cannot be tested: {problem}", quoted(name)))));
        }
        let root = &gradients * covariance.whole_root();
        let Wald { statistic, p_value, df_residual } = Wald::test(&values, &root, covariance.denominator(&gradients, &root)).ok_or_else(|| {
            Error::usage("these equations cannot be tested together: one follows from the others or contradicts them, or they outnumber the clusters")
        })?;
        let each = |(row, (name, _)): (usize, (String, String))| {
            let error = Some(covariance.error(&gradients.row(row).iter().copied().enumerate().collect::<Vec<_>>()));
            covariance.tested(name, values[row], error)
        };
        let on_bound = "the fit is on a bound, which the test takes as given".to_owned();
        Ok(Hypothesis {
            schema: SCHEMA,
            test: if df_residual.is_some() { "F" } else { "chi-square" }.into(),
            statistic,
            df: values.len(),
            df_residual,
            p_value,
            level: self.level,
            equations: found.into_iter().enumerate().map(each).collect(),
            warnings: (self.status == Status::Boundary).then_some(on_bound).into_iter().collect(),
        })
    }
}
