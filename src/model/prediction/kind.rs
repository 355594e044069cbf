//! The kinds of model that a saved fit may hold, each rebuilt with the parameters that it can predict.

use super::baselines::Baselines;
use super::inputs::Formulas;
use super::targets::Target;
use crate::family::{Domain, Fitted, Form, Link, theta_as_size};
use crate::formula::{Coding, Encoding, Variable};
use crate::message::{Error, Result, quoted, refuse_if, suggestion};
use crate::model::regression::Conditional;
use crate::model::written::Written;
use crate::options::Options;
use crate::report::result::{Fit, SavedAlias, SavedRegression};

pub(super) fn damaged(detail: &str) -> Error {
    Error::data(format!("the saved fit is damaged ({detail}); save it again with ⟦format=json⟧"))
}

pub(super) fn lacks_sd() -> Error {
    Error::usage(
        "a quantile, a chance of exceeding or a score needs each row's sd, and a fit whose correlated errors have uneven sds predicts only means",
    )
}

pub(super) enum Kind {
    /// A regression by partial likelihood has `baselines` in place of a distribution.
    Regression {
        conditional: Conditional,
        formulas: Formulas,
        dispersion: f64,
        baselines: Option<Box<Baselines>>,
    },
    Distribution {
        distribution: Box<dyn Fitted>,
        threshold: f64,
    },
    Expression(Written),
}

impl Kind {
    pub fn formulas(&self) -> Option<&Formulas> {
        match self {
            Self::Regression { formulas, .. } => Some(formulas),
            Self::Distribution { .. } | Self::Expression(_) => None,
        }
    }

    pub fn baselines(&self) -> Option<&Baselines> {
        if let Self::Regression { baselines, .. } = self { baselines.as_deref() } else { None }
    }

    /// The codings of a regression's formulas.
    pub fn codings(&self) -> impl Iterator<Item = &Coding> {
        self.formulas().into_iter().flat_map(|formulas| formulas.codings.iter().flatten())
    }

    /// The factors that are absorbed, or that make strata.
    pub fn grouping_factors(&self) -> Vec<&Variable> {
        self.formulas().into_iter().flat_map(Formulas::grouping_factors).collect()
    }

    pub fn of_regression(saved: &SavedRegression, fit: &Fit) -> Result<Self> {
        let mut conditional = Conditional::of_saved(saved).ok_or_else(|| damaged("its family is not known"))?;
        let mut codings = vec![Some(Coding::from(&saved.coding))];
        codings.extend(saved.further_codings.iter().map(|further| further.as_ref().map(Coding::from)));
        let width = |coding: &Option<Coding>| coding.as_ref().map_or(1, Coding::width);
        // With a trace, a mixed model also lists the parameters behind its variances.
        let matches_parameters =
            |size: usize| size == fit.parameters.len() || (fit.mixed.is_some() && size < fit.parameters.len());
        if !codings.iter().flatten().all(Coding::is_sound)
            || codings.len() != conditional.roles().len()
            || !matches_parameters(codings.iter().map(width).sum())
        {
            return Err(damaged("its terms do not match its parameters"));
        }
        let saved_levels = saved.absorbed.iter().chain(&saved.further_absorbed);
        let mut absorbed: Vec<_> = saved_levels
            .map(|absorbed_levels| (Variable::from(&absorbed_levels.variable), absorbed_levels.clone()))
            .collect();
        if absorbed.iter().any(|(factor, absorbed_levels)| {
            factor.levels().is_none_or(|levels| levels.len() != absorbed_levels.intercepts.len())
        }) {
            return Err(damaged("its absorbed levels do not match their intercepts"));
        }
        for (factor, saved) in &mut absorbed {
            factor.encoding =
                Encoding::Factor { levels: [factor.levels().unwrap_or_default(), &saved.left_out].concat() };
            saved.intercepts.extend(saved.left_out.iter().map(|_| f64::NAN));
        }
        let is_sound = |alias: &SavedAlias| {
            codings
                .get(alias.input)
                .is_some_and(|coding| alias.columns.iter().all(|&(column, _)| column < width(coding)))
        };
        if !saved.aliases.iter().all(is_sound) {
            return Err(damaged("its aliases do not match its terms"));
        }
        let summary = fit.regression().cloned().unwrap_or_default();
        if let Conditional::Deviance(glm) = &mut conditional {
            glm.theta = summary.theta.or(summary.power).unwrap_or(f64::NAN);
        }
        let strata = conditional.hazards().and_then(|hazards| hazards.strata.clone());
        let baselines = saved.hazards.as_ref().zip(conditional.hazards()).map(|(saved, hazards)| {
            Baselines::new(saved, hazards, width(&codings[0]))
                .ok_or_else(|| damaged("its baseline does not match its terms"))
        });
        let formulas = Formulas { codings, absorbed, strata, aliases: saved.aliases.clone() };
        let dispersion = summary.dispersion.unwrap_or(f64::NAN);
        Ok(Self::Regression { baselines: baselines.transpose()?.map(Box::new), conditional, formulas, dispersion })
    }

    /// Each input's name, and the target that gives it on its own scale.
    pub fn parameters(&self, fit: &Fit) -> Vec<(String, Target)> {
        let by_domain = |(place, (name, domain)): (usize, (String, Domain))| (name, Target::Parameter(place, domain));
        match self {
            Self::Regression { conditional: Conditional::Deviance(glm), .. } => {
                vec![("mean".into(), Target::Predictor(0, glm.link))]
            }
            Self::Regression { conditional: conditional @ Conditional::Family(linked), .. } => {
                let links = linked.places().collect::<Vec<_>>().into_iter().cycle().map(|place| linked.link_of(place));
                let roles = conditional.roles().into_iter().zip(links).enumerate();
                let link = |place: usize, first_link: Link, domain| {
                    if place < linked.own_inputs() { first_link } else { Link::of(domain) }
                };
                roles
                    .map(|(place, (role, first_link))| {
                        (role.name, Target::Predictor(place, link(place, first_link, role.domain)))
                    })
                    .collect()
            }
            Self::Regression { .. } | Self::Expression(Written { family: None, .. }) => Vec::new(),
            Self::Expression(Written { family: Some(family), .. }) => {
                Form::from(*family).parameters().into_iter().enumerate().map(by_domain).collect()
            }
            Self::Distribution { .. } => {
                fit.form().iter().flat_map(Form::parameters).enumerate().map(by_domain).collect()
            }
        }
    }

    /// The parameter or the linear predictors that the options ask for, with their name.
    pub fn input_targets(&self, fit: &Fit, options: &Options) -> Result<(Vec<Target>, String)> {
        refuse_if(options.link_scale && self.formulas().is_none(), "⟦link_scale⟧ is for a fit by regress")?;
        let on_link_scale = |place: usize| Target::Predictor(place, Link::Identity);
        let Some(name) = &options.parameter else {
            let count = match self {
                Self::Regression { conditional: Conditional::Multinomial { classes }, .. } => classes.len() - 1,
                _ => 1,
            };
            return Ok(((0..count).map(on_link_scale).collect(), "the linear predictor".into()));
        };
        let parameters = self.parameters(fit);
        refuse_if(parameters.is_empty(), "⟦parameter⟧ is for a model with a family of numbers")?;
        match parameters.iter().position(|known| known.0 == *name || theta_as_size(name).as_ref() == Some(&known.0)) {
            Some(place) if options.link_scale => {
                Ok((vec![on_link_scale(place)], format!("the linear predictor of {name}")))
            }
            Some(place) => Ok((vec![parameters[place].1], format!("the parameter {name}"))),
            None => {
                let advice = suggestion(name, parameters.iter().map(|known| known.0.as_str()));
                Err(Error::usage(format!("⟦parameter⟧: the family has no parameter {}", quoted(name))).advising(advice))
            }
        }
    }

    /// Whether it gives a whole distribution of numbers, and so quantiles and chances.
    pub fn has_distribution(&self) -> bool {
        match self {
            Self::Regression { conditional: Conditional::Deviance(glm), .. } => glm.distribution().is_some(),
            Self::Regression { conditional, .. } => !conditional.has_classes(),
            Self::Distribution { .. } => true,
            Self::Expression(written) => written.family.is_some(),
        }
    }
}
