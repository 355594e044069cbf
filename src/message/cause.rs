//! Why a search gave anything but a plain optimum.

use super::named_enum;

named_enum! {
    /// The kind of cause of a fit that has no result, or of one whose optimum is irregular.
    pub enum Reason("reason") {
        /// Some terms predict some rows perfectly, so that their coefficients run to infinity.
        Separation = "separation",
        /// The likelihood rises to a finite limit, which is often that of another family.
        FamilyLimit = "family_limit",
        /// The likelihood rises towards a step, by an accident of a few rows.
        Step = "step",
        /// The likelihood has no peak here: it grows without bound, or a mixture has lost a component.
        Unbounded = "unbounded",
        /// The likelihood may have a peak here, and otherwise grows without bound on one value.
        Degenerate = "degenerate",
        /// The rows lack the variety that the model needs, as when all values are equal or all are censored.
        NoVariation = "no_variation",
        /// No member of the family has the sample's moments.
        NoMatch = "no_match",
        /// Some parameters run away, for no reason that the model knows.
        Runaway = "runaway",
        /// Some parameters can change without changing the likelihood.
        Unidentified = "unidentified",
        /// The search had no start at which the objective is finite.
        NoStart = "no_start",
        /// The search used up its iterations.
        OutOfIterations = "out_of_iterations",
        /// No step improved on a point that is no optimum.
        Stalled = "stalled",
        /// A textbook's iteration diverged, oscillated or left the domain.
        Unstable = "unstable",
        /// The optimum is on a bound.
        OnBound = "on_bound",
        /// The optimum is at a corner of the objective.
        AtKink = "at_kink",
        /// A textbook's stopping rule fired.
        StoppingRule = "stopping_rule",
    }
}

/// A reason, with what it means for this model and what to do about it.
#[derive(Clone, Debug)]
pub(crate) struct Cause {
    pub reason: Reason,
    pub text: String,
}

impl Reason {
    pub(crate) fn told_as(self, text: impl Into<String>) -> Cause {
        Cause { reason: self, text: text.into() }
    }
}

impl Cause {
    /// The limit in which a family becomes another.
    pub fn other_family(parameter: &str, finding: &str, family: &str) -> Self {
        Reason::FamilyLimit.told_as(format!(
            "{finding}, so the likelihood keeps rising as {parameter} runs to infinity, where the limit is the {family} distribution; fit {family} instead"
        ))
    }

    pub fn is_family_limit(&self) -> bool {
        self.reason == Reason::FamilyLimit
    }
}
