//! One entry in a comparison.

use std::fmt;

use crate::message::{Error, Result, number, quoted};
use crate::optimize::{Method, Settings};

/// A method in a comparison, in its safeguarded or its textbook form.
///
/// As text it is `newton`, `newton:textbook`, or `gd:0.001` for the textbook form with its own step.
///
/// ```
/// use mlefit::{Contender, Data, Method, Options, Regression};
///
/// let iris = Regression::new("Petal.Length ~ Sepal.Length").on(Data::file("data/iris.csv"));
/// let methods = [Contender::new(Method::Newton), Contender::new(Method::GradientDescent).step(0.001)];
/// let comparison = iris.compare(&methods, &Options::new())?;
/// assert_eq!(comparison.runs()[0].fit().iterations(), 1);
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Contender {
    method: Method,
    textbook: bool,
    step: Option<f64>,
}

impl Contender {
    /// The method in the form that the options give, which is the safeguarded one by default.
    pub fn new(method: Method) -> Self {
        Self { method, textbook: false, step: None }
    }

    /// Its textbook form.
    pub fn textbook(self) -> Self {
        Self { textbook: true, ..self }
    }

    /// Its textbook form with a step length of its own.
    pub fn step(self, length: f64) -> Self {
        Self { step: Some(length), ..self.textbook() }
    }

    pub(crate) fn is_textbook(&self) -> bool {
        self.textbook
    }

    pub(crate) fn settings(&self, shared: &Settings) -> Settings {
        let textbook = self.textbook || shared.textbook;
        let own = if textbook {
            Settings { step: self.step.or(shared.step), ..*shared }
        } else {
            Settings { step: None, ridge: 0.0, pseudo_inverse: false, ..*shared }
        };
        Settings { method: self.method, textbook, ..own }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let step = self.step.map_or(String::new(), |step| format!(":{}", number(step)));
        write!(formatter, "{}{}{step}", self.method, if self.textbook { ":textbook" } else { "" })
    }
}

impl std::str::FromStr for Contender {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut parts = text.split(':').map(str::trim);
        let first = Self::new(parts.next().unwrap_or_default().parse()?);
        parts.try_fold(first, |contender, part| match part.parse::<f64>() {
            Ok(step) => Ok(contender.step(step)),
            Err(_) if part == "textbook" => Ok(contender.textbook()),
            Err(_) => Err(Error::usage(format!(
                "{} is neither 'textbook' nor a step length; write a method as newton, newton:textbook or gd:0.001",
                quoted(part)
            ))),
        })
    }
}
