//! What goes with what. Each feature of a request needs some capabilities and lacks others, and a request is refused where one
//! feature needs what another lacks.

use Capability::*;

use crate::message::{Error, Result};
use crate::options::{Interval, Options, Sandwich};
use crate::table::{Data, WeightKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Capability {
    Distribution,
    Likelihood,
    WholeLikelihood,
    Simulation,
    OneIntercept,
    OnePredictor,
    OneComponent,
    Unmixed,
    NormalErrors,
    Hessian,
    CanonicalInformation,
    IndependentRows,
    IndependentGroups,
    Resampling,
    Leverages,
    Precisions,
    ModelVariance,
    LeastSquares,
    OneObjective,
    KnownIntercept,
}

impl Capability {
    /// The capability in a user's words, and what to do where it is lacking.
    fn description(self) -> [&'static str; 2] {
        match self {
            Distribution => [
                "a whole distribution of numbers",
                "choose a family such as negative_binomial, beta_binomial or weibull",
            ],
            Likelihood => ["a likelihood", "choose a family such as negative_binomial, beta_binomial or gamma"],
            WholeLikelihood => ["a likelihood of all the coefficients", "write factor(g) in place of absorb(g)"],
            Simulation => ["a distribution to draw from", "use ⟦ci=bca⟧"],
            OneIntercept => ["one intercept to replace", ""],
            OnePredictor => ["one predictor for all the classes", ""],
            OneComponent => ["a likelihood of one component", ""],
            Unmixed => ["a family that is not itself a mixture", "choose another family, such as gamma"],
            NormalErrors => ["the exact normal errors of a linear model", ""],
            Hessian => ["an optimum at which the likelihood is smooth", "leave out one of the two"],
            CanonicalInformation => [
                "the plain information of a logit, of a Poisson model with the log link, or of a partial likelihood",
                "leave out one of the two",
            ],
            IndependentRows => ["independent rows", "use ⟦cluster⟧ in place of the random term"],
            IndependentGroups => {
                ["groups with likelihoods of their own", "use the model's own errors, or leave out the random term"]
            }
            Resampling => ["levels that stay the same in each resample", "use ⟦ci=profile⟧"],
            Leverages => ["a leverage for each row", "use ⟦se=hc0⟧ or hc1"],
            Precisions => ["a variance to divide", "give ⟦weight_kind=counts⟧ or sampling"],
            LeastSquares => ["the plain least squares of a linear model", ""],
            OneObjective => ["estimates that come from one search", ""],
            KnownIntercept => ["one intercept whose error is known", "write factor(g), or use predict"],
            ModelVariance => ["trust in the model's variance", "use ⟦ci=wald⟧ or bca"],
        }
    }
}

/// A family, a kind of term or an option, as far as others must know it.
#[derive(Clone, Debug)]
pub(crate) struct Feature {
    name: String,
    needs: Vec<Capability>,
    lacks: Vec<Capability>,
    /// What can take its place, where the capability has no advice of its own.
    instead: &'static str,
}

impl Feature {
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), needs: Vec::new(), lacks: Vec::new(), instead: "leave out one of the two" }
    }

    pub fn needing(self, needs: &[Capability]) -> Self {
        Self { needs: needs.into(), ..self }
    }

    pub fn lacking(self, lacks: &[Capability]) -> Self {
        Self { lacks: lacks.into(), ..self }
    }

    pub fn instead(self, instead: &'static str) -> Self {
        Self { instead, ..self }
    }

    /// Refuses the first need of some feature that another lacks. The family is first, and is blamed last, since other features
    /// may have changed it.
    pub fn check_all(features: &[Self]) -> Result<()> {
        for (feature, need) in features.iter().flat_map(|feature| feature.needs.iter().map(move |need| (feature, need)))
        {
            if let Some(other) = features.iter().rfind(|other| other.lacks.contains(need)) {
                let [capability, advice] = need.description();
                let advice = if advice.is_empty() || *need == Hessian { feature.instead } else { advice };
                let cause = format!("{} needs {capability}, and there is none with {}", feature.name, other.name);
                return Err(Error::usage(cause).advising(advice));
            }
        }
        Ok(())
    }

    /// Those of the options, and of how the data are weighted and clustered. `has_errors` is false where clusters serve only to
    /// keep rows together in folds.
    pub fn of_options(options: &Options, data: &Data, has_errors: bool) -> Vec<Self> {
        let mut features = Vec::new();
        let mut add = |is_present: bool, name: &str, needs: &[Capability], lacks: &[Capability]| {
            features.extend(is_present.then(|| Self::new(name).needing(needs).lacking(lacks)));
        };
        let interval = options.interval.unwrap_or_default();
        add(matches!(options.sandwich, Some(Sandwich::Hc2 | Sandwich::Hc3)), "each of HC2 and HC3", &[Leverages], &[]);
        add(options.sandwich.is_some(), "⟦se⟧", &[Hessian, IndependentGroups], &[ModelVariance]);
        add(data.cluster.is_some() && has_errors, "⟦cluster⟧", &[IndependentGroups], &[ModelVariance, Leverages]);
        let has_sampling_weights = data.weight_kind == Some(WeightKind::Sampling);
        add(has_sampling_weights, "⟦weight_kind=sampling⟧", &[IndependentRows], &[ModelVariance]);
        add(data.weight_kind == Some(WeightKind::Precision), "⟦weight_kind=precision⟧", &[Precisions], &[]);
        add(interval == Interval::Profile, "a profile interval", &[Hessian, ModelVariance], &[]);
        let simulating = [Hessian, ModelVariance, Simulation, Resampling];
        add(interval == Interval::Parametric, "a parametric bootstrap", &simulating, &[]);
        add(matches!(interval, Interval::Bootstrap | Interval::Bca), "a bootstrap", &[Hessian, Resampling], &[]);
        add(options.term_tests, "⟦drop1⟧", &[Hessian], &[]);
        add(!options.derived.is_empty(), "⟦derive⟧", &[Hessian], &[]);
        add(options.is_comparison, "a comparison of methods", &[Hessian, OneObjective], &[]);
        add(options.guides_search(), "an option of the search", &[Hessian, OneObjective], &[]);
        add(options.is_ranking, "ranking by AIC", &[Hessian, WholeLikelihood], &[]);
        add(options.has_questions(), "a quantile or a chance", &[Distribution, Hessian, KnownIntercept], &[]);
        features
    }
}
