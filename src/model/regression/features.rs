//! The features of a regression, each with the capabilities that it needs and those that it lacks.

use super::Conditional;
use super::blocks::Prior;
use super::loss::glm::Variance;
use super::request::Regression;
use crate::Family;
use crate::estimation::capability::Capability::{self, *};
use crate::estimation::capability::Feature;
use crate::family::{Link, Linked};
use crate::formula::{Formula, Response};
use crate::message::Result;
use crate::table::Incomplete;

impl Conditional {
    fn feature(&self, response: &Response, priors: &[Prior]) -> Result<Feature> {
        if let Some(hazards) = self.hazards() {
            return hazards.feature(response, priors.contains(&Prior::Random));
        }
        let is_distribution = self.glm().is_none_or(|glm| glm.distribution().is_some());
        let has = [
            (Distribution, self.linked().is_some()),
            (Likelihood, is_distribution),
            (Simulation, is_distribution),
            (Unmixed, self.linked().is_none_or(|linked| linked.form.family != Family::Tweedie)),
            (OneIntercept, !self.has_classes()),
            (OnePredictor, !matches!(self, Self::Multinomial { .. })),
            (CanonicalInformation, self.glm().is_some_and(|glm| glm.is_canonical_count() && !glm.has_dispersion)),
            (Leverages, !self.has_classes() && self.roles().len() == 1),
            (
                NormalErrors,
                self.linked()
                    .is_some_and(|linked| *linked == Linked { form: Family::Normal.into(), link: Link::Identity }),
            ),
            (Precisions, self.takes_precisions()),
            (LeastSquares, self.glm().is_some_and(|glm| glm.is_linear())),
        ];
        let lacks = Vec::from_iter(has.into_iter().filter_map(|(capability, has)| (!has).then_some(capability)));
        let power =
            self.glm().filter(|glm| glm.variance == Variance::Tweedie).map(|glm| format!(" of power {}", glm.theta));
        let name =
            format!("the {} family{} and the {} link", self.family_name(), power.unwrap_or_default(), self.link());
        Ok(Feature::new(name).lacking(&lacks))
    }
}

impl Regression {
    pub(super) fn features(
        &self,
        conditional: &Conditional,
        formulas: &[Formula],
        response: &Response,
    ) -> Result<Vec<Feature>> {
        let priors = Prior::all_in(formulas, self.is_penalised());
        let mut features = Vec::from_iter(self.instruments.as_ref().map(|_| {
            Feature::new("⟦instruments⟧").needing(&[LeastSquares]).lacking(&[
                ModelVariance,
                OneObjective,
                Distribution,
                WholeLikelihood,
            ])
        }));
        features.insert(0, conditional.feature(response, &priors)?);
        features.extend(priors.iter().map(|prior| prior.feature()));
        let mut add = |is_present: bool, name: &str, needs: &[Capability], lacks: &[Capability]| {
            features.extend(is_present.then(|| Feature::new(name).needing(needs).lacking(lacks)));
        };
        let is_censored = response.censoring != Incomplete::default() && conditional.hazards().is_none();
        add(formulas.len() > 1, "a second formula", &[Distribution], &[NormalErrors, LeastSquares]);
        add(is_censored, "censoring or truncation", &[Distribution], &[NormalErrors, LeastSquares]);
        add(self.has_questions, "a quantile or a chance", &[], &[LeastSquares]);
        add(self.wrappers.zero.is_some(), "⟦zero⟧", &[Distribution, Unmixed], &[]);
        add(self.wrappers.cure, "⟦cure⟧", &[Distribution, Unmixed], &[]);
        add(self.wrappers.shift, "⟦shift⟧", &[Distribution, Unmixed], &[]);
        add(self.wrappers.components > 1, "⟦components⟧", &[Distribution, Unmixed], &[OneIntercept, OneComponent]);
        add(formulas[0].offsets().next().is_some(), "an offset", &[OnePredictor], &[]);
        add(!self.split.is_empty(), "⟦split⟧", &[OneComponent], &[Simulation, KnownIntercept]);
        add(self.firth, "⟦firth⟧", &[CanonicalInformation, Hessian], &[]);
        add(formulas[0].absorbed().count() > 1, "several absorbed factors", &[], &[Leverages]);
        // Beside random effects, absorbed levels are integrated out as REML integrates the coefficients.
        let is_integrated = priors.contains(&Prior::Flat) && formulas[0].random().next().is_some();
        add(is_integrated, "absorb() beside a random term", &[], &[WholeLikelihood, Resampling]);
        add(self.df.is_some(), "⟦df⟧", &[NormalErrors, ModelVariance], &[]);
        add(self.ml, "⟦ml⟧", &[WholeLikelihood], &[]);
        let errors = Feature::new("⟦correlation⟧").needing(&[NormalErrors]).lacking(&[IndependentGroups]);
        features
            .extend(formulas[0].errors().map(|_| errors.instead("write a term such as ar1(time | id) in the formula")));
        Ok(features)
    }
}
