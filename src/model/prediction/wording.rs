//! What a prediction is called, and what its user is told of it.

use super::kind::Kind;
use super::predictor::Predictor;
use super::targets::Target;
use crate::family::Domain;
use crate::formula::Response;
use crate::message::{printable, significant};
use crate::model::regression::{Conditional, Variance};
use crate::model::written::Written;
use crate::table::Remarks;

impl Predictor<'_> {
    /// Where a row has several predictions, what tells them apart.
    pub fn labels(&self) -> Vec<String> {
        match (&self.mixture, &self.targets[..]) {
            (Some((_, components)), _) => (1..=*components).map(|k| k.to_string()).collect(),
            (None, [_]) if self.input_name.is_some() => Vec::new(),
            (None, [Target::Predictor(..), ..]) => {
                self.conditional().map_or(Vec::new(), |conditional| conditional.classes()[1..].into())
            }
            (None, [_]) => self.conditional().map_or(Vec::new(), |conditional| conditional.classes().into()),
            (None, targets) if self.is_of_incidence => {
                targets.iter().map(|target| target.label().replace('>', "<=")).collect()
            }
            (None, targets) => targets.iter().map(|target| target.label()).collect(),
        }
    }

    /// What is predicted, for a title.
    pub fn subject(&self) -> String {
        match (&self.kind, &self.targets[..]) {
            _ if let Some(name) = &self.input_name => name.clone(),
            (Kind::Expression(Written { response: None, .. }), _) => "the log density".into(),
            (kind, [Target::Mean]) if kind.baselines().is_some() => "the relative hazard".into(),
            (_, [Target::Exceeding(time)]) if self.is_of_incidence => {
                format!("the cumulative incidence at {}", significant(*time, 12))
            }
            _ if self.is_of_incidence => "the cumulative incidence".into(),
            (_, [Target::Exceeding(time)]) if self.fit.is_of_incidence() => {
                format!("the chance of no event of the cause by {}", significant(*time, 12))
            }
            (_, [Target::Exceeding(time)]) if self.lacks_mean() => {
                format!("the chance of surviving past {}", significant(*time, 12))
            }
            _ if self.conditional().is_some_and(Conditional::has_classes) => "each class's probability".into(),
            (_, [Target::Membership]) => "each component's probability".into(),
            (_, [target @ Target::Quantile(_)]) => format!("the {} quantile", target.label()),
            (_, [Target::Exceeding(x)]) => format!("the chance of exceeding {}", significant(*x, 12)),
            (_, [Target::Quantile(_), ..]) => "quantiles".into(),
            (_, [Target::Exceeding(_), ..]) => "chances of exceeding".into(),
            _ => "the mean".into(),
        }
    }

    /// What is predicted, with the response's name.
    pub fn subject_with_response(&self) -> String {
        self.named_subject() + if self.is_typical() { " in a typical group" } else { "" }
    }

    fn named_subject(&self) -> String {
        let subject = self.subject();
        let response = self.fit.response.as_deref().map(Response::from);
        let Some(response) = response.filter(|response| !response.name().is_empty()) else { return subject };
        let levels = response.variable().and_then(|variable| variable.levels()).unwrap_or_default();
        printable(&match (self.conditional().is_some_and(Conditional::takes_trials), levels, response.name()) {
            (true, [_, success], name) if self.is_of_mean() => format!("the chance that {name} is {success}"),
            (true, _, name) if self.is_of_mean() => format!("the chance of {name}"),
            (.., name) if subject == "the mean" && self.is_latent() => format!("the latent mean of {name}"),
            (.., name) if subject == "the 50% quantile" => {
                format!("the {}median of {name}", if self.is_latent() { "latent " } else { "" })
            }
            (.., name) if subject == "the mean" && self.labels().is_empty() => format!("the mean of {name}"),
            _ => subject,
        })
    }

    /// Whether the fit is a tobit model or the like, whose censoring is part of how values are recorded.
    fn is_latent(&self) -> bool {
        let is_left = self.fit.response.as_deref().is_some_and(|saved| Response::from(saved).censoring.is_left);
        let is_real = self.form().is_some_and(|form| form.domain() == Domain::Real && !form.wrappers.shift);
        self.fit.censored.is_some() && (is_left || is_real) && self.input_name.is_none()
    }

    /// `are_differences` says that the results are slopes or contrasts of the predictions.
    pub fn remarks(&self, are_differences: bool) -> Remarks {
        let mut remarks = Remarks::default();
        let latent =
            "the prediction is of the latent value, before any censoring, and not of the value that is recorded";
        remarks.notes.extend(self.is_latent().then(|| latent.into()));
        let penalty = self.fit.penalty.as_ref();
        remarks
            .notes
            .extend(penalty.map(|_| "a penalised fit has no standard errors, so there are no intervals".into()));
        remarks.warnings.extend(self.random.warning_of_new_levels());
        let of_levels = match self.random.terms_with_errors() {
            0 if self.order.has_gradient() && self.kind.formulas().is_some() => {
                "the predictions use each level's estimated effects, and have intervals only from a fit with ⟦level_errors⟧; ⟦population⟧ gives the averages over groups"
            }
            0 | 1 => "the predictions use each level's estimated effects; ⟦population⟧ gives the averages over groups",
            _ => {
                "the predictions use each level's estimated effects; the terms' errors are taken as independent, so the intervals are on the wide side"
            }
        };
        let of_groups = match self.random.uses_levels {
            true => of_levels,
            false if self.is_typical() => {
                "this is for a typical group, whose random effects are 0, and is no average over groups"
            }
            false => "this is the average over groups",
        };
        remarks.notes.extend(self.fit.has_random_effects().then(|| of_groups.into()));
        if self.aliases().is_empty()
            && self.fit.parameters.iter().any(|parameter| parameter.estimate.is_none() && !parameter.fixed)
        {
            remarks.warnings.push(
                "the fit has aliased terms, so a prediction holds only for a row with the same relation among them"
                    .into(),
            );
        }
        remarks.notes.extend(
            self.kind
                .baselines()
                .and_then(|baselines| baselines.note(self.targets[0], self.fit.lack_of_chances().is_none())),
        );
        let Kind::Regression { conditional, formulas, .. } = &self.kind else { return remarks };
        let has_spread =
            conditional.glm().is_some_and(|glm| glm.has_dispersion || glm.variance == Variance::NegativeBinomial);
        let given =
            "the prediction is for a row of weight 1, and its interval takes the fit's dispersion or theta as known";
        let lacking = "absorbed intercepts have no saved errors, so there are no intervals; factor(g) gives them";
        let is_of_distribution = matches!(self.targets[0], Target::Quantile(_) | Target::Exceeding(_));
        let notes = [
            (!(formulas.absorbed.is_empty() || are_differences && self.is_linear()), lacking),
            (
                formulas.absorbed.iter().any(|absorbed| !absorbed.1.sets.is_empty()),
                "there is no prediction for two absorbed levels from unconnected sets",
            ),
            (is_of_distribution && conditional.takes_trials(), "the prediction is for a single trial"),
            (is_of_distribution && has_spread, given),
        ];
        remarks.notes.extend(notes.into_iter().filter(|note| note.0).map(|note| note.1.into()));
        remarks
    }
}
