//! The public names of a regression's families, and what each stands for.

use Link::*;

use super::conditional::Conditional;
use super::cox::Hazards;
use super::glm::{Glm, Variance};
use crate::family::{Domain, Family, Form, Link, Linked, Support};
use crate::formula::{Formula, Response, Variable};
use crate::message::{Error, Result, list, named_enum};
use crate::model::regression::blocks::Prior;
use crate::model::regression::request::Regression;
use crate::options::Ties;
use crate::report::result::{SavedHazards, SavedRegression};
use crate::table::Incomplete;

/// Until Tweedie's power is estimated, it has this usual one.
const FIRST_POWER: f64 = 1.5;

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
        /// Fine and Gray's model of the cumulative incidence of one [`cause`](Regression::cause) among several.
        FineGray = "fine_gray",
    }
}

impl RegressionFamily {
    /// `None` for classes, and for a partial likelihood.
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
            Self::Multinomial | Self::Ordinal | Self::Cox | Self::FineGray => return None,
        };
        Some(Glm { has_dispersion, ..Glm::new(variance, link) })
    }

    /// The distribution that it shares with [`Family`], if any.
    pub(crate) fn distribution(self) -> Option<Family> {
        Glm { theta: FIRST_POWER, ..self.glm(Link::Identity)? }.distribution()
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
            Self::Cox | Self::FineGray => &[Log],
            Self::Ordinal => &[Logit, Probit, Cloglog, Cauchit],
            _ => &[Log, Identity, Sqrt],
        }
    }
}

impl Regression {
    pub(crate) fn family_name(&self) -> &'static str {
        self.distribution.map_or(self.named_family().name(), Family::name)
    }

    pub(crate) fn links(&self) -> Vec<Link> {
        let Some(law) = self.distribution.map(Family::law) else { return self.named_family().links().into() };
        match law.regressed()[law.main()].1 {
            Domain::Real if law.support() == Support::Real => vec![Identity, Log],
            Domain::Real => vec![Identity],
            Domain::Positive => vec![Log, Identity, Inverse, Sqrt],
            Domain::Probability => vec![Logit, Probit, Cloglog, Cauchit],
        }
    }

    fn chosen_link(&self) -> Result<Link> {
        let links = self.links();
        let link = self.link.or(self.implied_link).unwrap_or(links[0]);
        if let Some(implied) = self.implied_link.filter(|&implied| implied != link) {
            return Err(Error::usage(format!(
                "the family {implied} has its own link; for another, use ⟦family=binomial⟧"
            )));
        } else if !links.contains(&link) {
            let links = list(links.iter().map(|link| link.name()));
            let cause = format!("the {} family has no {link} link; its links are {links}", self.family_name());
            return Err(Error::usage(cause));
        }
        Ok(link)
    }

    /// A generalised linear model stays one, unless the request has something that needs its whole distribution. Any classes or
    /// strata are still to be learnt.
    pub(crate) fn conditional(&self, formulas: &[Formula], response: &Response) -> Result<Conditional> {
        let link = self.chosen_link()?;
        let of_family = |family| Conditional::Family(Linked { form: Form { family, wrappers: self.wrappers }, link });
        let mut glm = match (self.distribution, self.named_family()) {
            (Some(family), _) => return Ok(of_family(family)),
            (_, name) if let Some(glm) = name.glm(link) => glm,
            (_, RegressionFamily::Ordinal) => return Ok(Conditional::Ordinal { classes: Vec::new(), link }),
            (_, RegressionFamily::Multinomial) => return Ok(Conditional::Multinomial { classes: Vec::new() }),
            _ => {
                let is_fine_gray = self.named_family() == RegressionFamily::FineGray;
                let competing = is_fine_gray.then(|| self.causes.competing(&response.censoring)).transpose()?;
                let ties = self.ties.unwrap_or(if is_fine_gray { Ties::Breslow } else { Ties::Efron });
                // No risk set has rows of two periods, so they are strata, which show what the baseline hazard aliases.
                let strata = Variable::crossing(formulas[0].strata().into_iter().chain(&response.periods()));
                return Ok(Conditional::Hazards(Hazards { ties, strata, competing }));
            }
        };
        let is_tweedie = glm.variance == Variance::Tweedie;
        glm.theta = if is_tweedie { self.power.unwrap_or(FIRST_POWER) } else { glm.theta };
        // A block that moves with a dispersion or a theta needs that as a parameter like any other.
        let has_size = glm.variance == Variance::NegativeBinomial;
        let needs_spread = |prior: Prior| match prior {
            Prior::Random | Prior::Series => glm.has_dispersion || has_size,
            Prior::Flat => has_size && !self.ml,
            Prior::Sparse => has_size || (is_tweedie && self.power.is_none()),
            Prior::Smooth => false,
        };
        let has_one_parameter = formulas.len() == 1
            && !self.has_questions
            && self.wrappers.is_none()
            && response.censoring == Incomplete::default();
        let is_plain = has_one_parameter && !Prior::all_in(formulas, self.is_penalised()).into_iter().any(needs_spread);
        Ok(match glm.distribution() {
            Some(family) if !is_plain => of_family(family),
            _ => Conditional::Deviance(glm),
        })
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
            Self::Hazards(Hazards { competing: Some(_), .. }) => RegressionFamily::FineGray.name(),
            Self::Hazards(_) => RegressionFamily::Cox.name(),
        }
    }

    /// That of a saved fit, without any theta. `None` if the names do not go together.
    pub fn of_saved(saved: &SavedRegression) -> Option<Self> {
        let link = saved.link;
        let classes = saved.classes.clone();
        match saved.family.parse() {
            Ok(RegressionFamily::Multinomial) => (classes.len() > 1).then_some(Self::Multinomial { classes }),
            Ok(RegressionFamily::Ordinal) => (classes.len() > 1).then_some(Self::Ordinal { classes, link }),
            Ok(RegressionFamily::Cox | RegressionFamily::FineGray) => {
                let SavedHazards { ties, strata, competing, .. } = &**saved.hazards.as_ref()?;
                let strata = strata.as_ref().map(Variable::from);
                Some(Self::Hazards(Hazards { ties: *ties, strata, competing: competing.clone() }))
            }
            Ok(name) if !saved.full_likelihood => name.glm(link).map(Self::Deviance),
            _ => {
                let form = Form { family: saved.family.parse().ok()?, wrappers: saved.wrappers.into() };
                form.check().is_ok().then_some(Self::Family(Linked { form, link }))
            }
        }
    }
}
