//! A regression as it is asked for.

use super::RegressionFamily;
use super::blocks::sparse::{Lambda, Penalisation};
use super::parsed::Parsed;
use crate::family::{Family, Link, Wrappers, Zero};
use crate::formula::expr::Syntax;
use crate::formula::{Causes, Formula, split_formulas};
use crate::message::{Error, Result, quoted, refuse_if, suggestion};
use crate::options::{DegreesOfFreedom, InstrumentEstimator, Options, Ties};
use crate::report::result::Penalty;
use crate::table::{Data, Incomplete};

/// A regression, given by one of R's formulas: a linear or generalised linear model, or any distribution
/// with a formula for any of its parameters.
///
/// ```
/// use mlefit::{Data, Family, Regression};
///
/// let data = Data::new().numbers("x", [1.0, 2.0, 3.0, 4.0]).numbers("y", [1.0, 3.0, 2.0, 4.0]);
/// let fit = Regression::new("y ~ x").fit(&data)?;
/// assert!((fit.estimate("x").unwrap() - 0.8).abs() < 1e-14);
///
/// let survival = Regression::new("Surv(time, status) ~ age; shape ~ age").distribution(Family::Weibull);
/// assert!(survival.fit(&Data::file("data/trial.csv"))?.estimate("shape.age").is_some());
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Regression {
    pub(crate) formula: String,
    /// Those to rank; with none, all the usual ones that suit the data.
    pub(crate) families: Vec<Family>,
    /// `None` is the Gaussian, which nobody chose.
    pub(crate) family: Option<RegressionFamily>,
    /// One that is no generalised linear model.
    pub(crate) distribution: Option<Family>,
    pub(crate) link: Option<Link>,
    /// The link that the family's name implies, as that of `probit` does.
    pub(crate) implied_link: Option<Link>,
    pub(crate) firth: bool,
    pub(crate) wrappers: Wrappers,
    pub(crate) ties: Option<Ties>,
    pub(crate) causes: Causes,
    pub(crate) split: Vec<f64>,
    pub(crate) instruments: Option<String>,
    pub(crate) estimator: Option<InstrumentEstimator>,
    /// Whether quantiles or chances are asked of the fit, which then needs its whole distribution.
    pub(crate) has_questions: bool,
    pub(crate) power: Option<f64>,
    pub(crate) ml: bool,
    pub(crate) quadrature: Option<usize>,
    pub(crate) correlation: Option<String>,
    pub(crate) df: Option<DegreesOfFreedom>,
    pub(crate) penalisation: Penalisation,
}

impl Regression {
    /// A linear model, until another family or link is chosen. Each further formula, after a `;`, is for the
    /// parameter that it names.
    pub fn new(formula: impl Into<String>) -> Self {
        Self { formula: formula.into(), ..Self::default() }
    }

    /// The distribution of the response.
    pub fn family(self, family: RegressionFamily) -> Self {
        Self { family: Some(family), distribution: None, implied_link: None, ..self }
    }

    /// The family by any name that the command line takes: that of a [`RegressionFamily`] or a [`Family`], or `logit` or
    /// `probit` for the binomial with that link.
    ///
    /// # Errors
    /// If no family has this name.
    pub fn family_named(self, name: &str) -> Result<Self> {
        match (name.parse(), name.parse(), name.parse()) {
            (Ok(family), ..) => Ok(self.family(family)),
            (_, Ok(family), _) => Ok(self.distribution(family)),
            (.., Ok(link @ (Link::Logit | Link::Probit))) => {
                Ok(Self { implied_link: Some(link), ..self.family(RegressionFamily::Binomial) })
            }
            _ => Err(Error::usage(format!("there is no family {}", quoted(name)))
                .advising(suggestion(name, Self::family_names()))),
        }
    }

    pub(crate) fn family_names() -> impl Iterator<Item = &'static str> + Clone {
        let others =
            Family::ALL.iter().map(|family| family.name()).filter(|name| name.parse::<RegressionFamily>().is_err());
        RegressionFamily::ALL.iter().map(|family| family.name()).chain(others).chain(["logit", "probit"])
    }

    /// The family, unless it is a distribution with no regression family of its own.
    pub(crate) fn named(&self) -> Option<RegressionFamily> {
        self.distribution.is_none().then(|| self.named_family())
    }

    /// The column in a `cluster()` of the first formula.
    pub(crate) fn cluster(&self) -> Option<String> {
        let first = Some(split_formulas(&self.formula)[0]).filter(|first| first.contains("cluster"))?;
        Formula::new(Syntax::parse(first).ok()?, &["."]).ok()?.cluster().cloned()
    }

    /// Whether weights are precisions unless the user says otherwise, as they are with the family of a generalised linear model.
    pub(crate) fn has_precision_weights(&self, data: &Data) -> Result<bool> {
        let is_glm = self.named().is_some_and(|family| family.glm(Link::Identity).is_some());
        let is_unnamed = data.weights.is_some() && data.weight_kind.is_none();
        let ambiguity = "with censoring or truncation, weights in this family may be counts or precisions; give ⟦weight_kind=counts⟧, precision or sampling";
        refuse_if(is_glm && is_unnamed && self.parse(data)?.response.censoring != Incomplete::default(), ambiguity)?;
        Ok(is_glm)
    }

    pub(crate) fn named_family(&self) -> RegressionFamily {
        self.family.unwrap_or_default()
    }

    /// Any [`Family`] as the distribution of the response.
    pub fn distribution(self, family: Family) -> Self {
        match RegressionFamily::ALL.iter().find(|name| name.distribution() == Some(family)) {
            Some(&name) => self.family(name),
            None => Self { distribution: Some(family), implied_link: None, ..self },
        }
    }

    setters! {
        /// Several families, for [`Problem::rank`](crate::Problem::rank). A [`link`](Self::link) is then for those that have it.
        among(families: impl IntoIterator<Item = Family>) { families = families.into_iter().collect() }
        /// A link other than the family's default.
        link(link: Link) { link = Some(link) }
        /// Firth's penalised fit, which is finite under separation. It is for logistic and Poisson models.
        firth(firth: bool) { firth = firth }
        /// Adds the parameter `zero`, for a zero-inflated or hurdle model.
        zero(zero: Zero) { wrappers.zero = Some(zero) }
        /// Adds the parameter `shift`, the lower end of a family of positive values.
        shift(shift: bool) { wrappers.shift = shift }
        /// Adds the parameter `cure`, the chance of never failing, to a family of lifetimes.
        cure(cure: bool) { wrappers.cure = cure }
        /// How Cox's model treats events at the same time.
        ties(ties: Ties) { ties = Some(ties) }
        /// The cause whose hazard Cox's model is of, or whose incidence Fine and Gray's is of, where the status has a code for each of several competing causes.
        cause(code: impl Into<String>) { causes.cause = Some(code.into()) }
        /// The status of a censored row, beside a [`cause`](Self::cause). By default it is 0.
        censor_code(code: impl Into<String>) { causes.censor_code = Some(code.into()) }
        /// Cuts each follow-up at these times, and adds the factor `period`, so that a term such as `x:period` can change with time.
        split(times: impl Into<Vec<f64>>) { split = times.into() }
        /// Makes some terms of a linear model endogenous, and gives their instruments, as in `x ~ z1 + z2`.
        instruments(formula: impl Into<String>) { instruments = Some(formula.into()) }
        /// How a regression with [`instruments`](Self::instruments) is estimated.
        estimator(estimator: InstrumentEstimator) { estimator = Some(estimator) }
        /// A mixture of this many regressions, each with its own coefficients.
        components(components: usize) { wrappers.components = components }
        /// Tweedie's power, which is otherwise estimated between 1 and 2.
        power(power: f64) { power = Some(power) }
        /// Gives the joint maximum of the likelihood: in a linear mixed model in place of REML, and with absorbed levels in place
        /// of the conditional or adjusted estimates.
        ml(ml: bool) { ml = ml }
        /// Integrates the random effects of the largest grouping factor by adaptive Gauss-Hermite quadrature, with this many points.
        /// One point is Laplace's approximation. By default the fit takes as many as settle its estimates.
        quadrature(points: usize) { quadrature = Some(points) }
        /// Correlated errors of a linear model: `ar1(time | id)`, `cs(1 | id)` or `unstructured(visit | id)`. Without `| id`, all
        /// the rows are one series.
        correlation(term: impl Into<String>) { correlation = Some(term.into()) }
        /// The degrees of freedom of a linear model with random effects or correlated errors. By default they are Satterthwaite's.
        degrees_of_freedom(method: DegreesOfFreedom) { df = Some(method) }
        /// Fits the lasso, ridge or elastic net. Its size is chosen by cross-validation, unless [`lambda`](Self::lambda) gives it.
        ///
        /// ```
        /// use mlefit::{Data, Penalty, Regression};
        ///
        /// let lasso = Regression::new("Petal.Length ~ .").penalty(Penalty::Lasso).lambda(0.5);
        /// assert_eq!(lasso.fit(&Data::file("data/iris.csv"))?.estimate("Sepal.Width"), Some(0.0));
        /// # Ok::<(), mlefit::Error>(())
        /// ```
        penalty(penalty: Penalty) { penalisation.kind = Some(penalty) }
        /// The lasso's share of an elastic net, from 0 to 1. By default it is a half.
        l1_ratio(ratio: f64) { penalisation.l1_ratio = Some(ratio) }
    }

    /// As these options need it.
    pub(crate) fn asked(&self, options: &Options) -> Self {
        Self { has_questions: options.has_questions(), ..self.clone() }
    }

    /// One of the regressions of a ranking.
    pub(crate) fn with_family(&self, family: Family) -> Self {
        let single = Self { families: Vec::new(), ..self.clone() }.distribution(family);
        Self { link: single.link.filter(|link| single.links().contains(link)), ..single }
    }

    /// As [`Self::parse`], with the first family that takes the formulas. They all read the same columns.
    pub(crate) fn parse_for_ranking(&self, data: &Data) -> Result<Parsed> {
        let has_family = self.family.is_some() || self.distribution.is_some();
        refuse_if(has_family, "a ranking takes ⟦families⟧ in place of ⟦family⟧")?;
        let families = if self.families.is_empty() { Family::ALL } else { &self.families };
        let has_link = |family: &Family| self.with_family(*family).link == self.link;
        refuse_if(!families.iter().any(has_link), "none of the families has this ⟦link⟧")?;
        let parse = |family: &Family| self.with_family(*family).parse(data);
        families.iter().find_map(|family| parse(family).ok()).map_or_else(|| parse(&families[0]), Ok)
    }

    /// The size of the [`penalty`](Self::penalty), as glmnet measures it.
    pub fn lambda(self, lambda: f64) -> Self {
        self.with_lambda(Lambda::Given(lambda))
    }

    /// Takes the best of these sizes of the penalty, by cross-validation.
    pub fn lambda_among(self, sizes: impl Into<Vec<f64>>) -> Self {
        self.with_lambda(Lambda::among(sizes.into()))
    }

    /// Takes the greatest penalty whose cross-validated deviance is within one standard error of the least.
    pub fn lambda_1se(self) -> Self {
        self.with_lambda(Lambda::Simplest)
    }

    pub(crate) fn with_lambda(mut self, lambda: Lambda) -> Self {
        self.penalisation.lambda = Some(lambda);
        self
    }

    /// Leaves a term without the [`penalty`](Self::penalty).
    pub fn free(mut self, term: impl Into<String>) -> Self {
        self.penalisation.free.push(term.into());
        self
    }

    pub(crate) fn is_penalised(&self) -> bool {
        self.penalisation.kind.is_some()
    }
}
