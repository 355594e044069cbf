//! The public names of a regression's families, and what each stands for.

use super::conditional::Conditional;
use super::glm::{Glm, Variance};
use crate::family::{Family, Form, Link, Linked};
use crate::message::named_enum;
use crate::report::result::SavedRegression;

named_enum! {
    /// The distribution of a regression's response.
    #[derive(Default)]
    pub enum RegressionFamily("family") {
        /// Normal errors; with the identity link, the linear model.
        #[default]
        Gaussian = "gaussian",
        /// Yes or no, or successes out of trials. The default link is the logit.
        Binomial = "binomial",
        /// Counts. The default link is the log.
        Poisson = "poisson",
        /// Positive amounts with a constant coefficient of variation. The default link is the inverse.
        Gamma = "gamma",
        /// Positive amounts whose variance grows with the cube of the mean. The default link is 1/μ².
        InverseGaussian = "inverse_gaussian",
        /// Counts that vary more than Poisson's. The default link is the log.
        NegativeBinomial = "negative_binomial",
        /// Poisson's estimates, with an estimated dispersion.
        QuasiPoisson = "quasipoisson",
        /// The binomial's estimates, with an estimated dispersion.
        QuasiBinomial = "quasibinomial",
        /// Amounts that may be 0, whose variance is a power of the mean. The default link is the log.
        Tweedie = "tweedie",
        /// Classes without an order, each with its log odds against the first.
        Multinomial = "multinomial",
        /// Classes in order, as `MASS::polr`. The default link is the logit.
        Ordinal = "ordinal",
        /// Cox's proportional hazards, for lifetimes whose baseline hazard has no family.
        Cox = "cox",
    }
}

impl RegressionFamily {
    /// `None` for classes, and for Cox's model.
    pub(crate) fn glm(self, link: Link) -> Option<Glm> {
        let (variance, has_dispersion) = match self {
            Self::Gaussian => (Variance::Gaussian, true),
            Self::Binomial => (Variance::Binomial, false),
            Self::QuasiBinomial => (Variance::Binomial, true),
            Self::Poisson => (Variance::Poisson, false),
            Self::QuasiPoisson => (Variance::Poisson, true),
            Self::Gamma => (Variance::Gamma, true),
            Self::InverseGaussian => (Variance::InverseGaussian, true),
            Self::NegativeBinomial => (Variance::NegativeBinomial, false),
            Self::Tweedie => (Variance::Tweedie, true),
            Self::Multinomial | Self::Ordinal | Self::Cox => return None,
        };
        Some(Glm { has_dispersion, ..Glm::new(variance, link) })
    }

    /// The distribution that it shares with [`Family`], if any.
    pub(crate) fn distribution(self) -> Option<Family> {
        self.glm(Link::Identity)?.family()
    }

    /// The default first.
    pub(crate) fn links(self) -> &'static [Link] {
        use Link::{Cauchit, Cloglog, Identity, Inverse, InverseSquare, Log, Logit, Probit, Sqrt};
        match self {
            Self::Gaussian => &[Identity, Log, Inverse, Sqrt],
            Self::Binomial | Self::QuasiBinomial => &[Logit, Probit, Cloglog, Cauchit, Log, Identity],
            Self::Gamma => &[Inverse, Log, Identity, Sqrt],
            Self::InverseGaussian => &[InverseSquare, Inverse, Log, Identity],
            Self::Multinomial => &[Logit],
            Self::Cox => &[Log],
            Self::Ordinal => &[Logit, Probit, Cloglog, Cauchit],
            _ => &[Log, Identity, Sqrt],
        }
    }
}

impl Conditional {
    pub fn family_name(&self) -> &'static str {
        match self {
            Self::Deviance(glm) => {
                let is_it = |name: &&RegressionFamily| name.glm(glm.link) == Some(Glm { theta: f64::INFINITY, ..*glm });
                RegressionFamily::ALL.iter().find(is_it).map_or("", |name| name.name())
            }
            Self::Family(linked) => linked.form.family.name(),
            Self::Multinomial { .. } => RegressionFamily::Multinomial.name(),
            Self::Ordinal { .. } => RegressionFamily::Ordinal.name(),
        }
    }

    /// That of a saved fit, without any theta. `None` if the names do not go together.
    pub fn of_saved(saved: &SavedRegression) -> Option<Self> {
        let (link, classes) = (saved.link, saved.classes.clone());
        match saved.family.parse() {
            Ok(RegressionFamily::Multinomial) => (classes.len() > 1).then_some(Self::Multinomial { classes }),
            Ok(RegressionFamily::Ordinal) => (classes.len() > 1).then_some(Self::Ordinal { classes, link }),
            Ok(name) if !saved.full_likelihood => name.glm(link).map(Self::Deviance),
            _ => {
                let form = Form { family: saved.family.parse().ok()?, wrappers: saved.wrappers.into() };
                form.check().is_ok().then_some(Self::Family(Linked { form, link }))
            }
        }
    }
}
