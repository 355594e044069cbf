//! A family with its wrappers: a shift, extra zeros or a cure fraction, and a mixture of several components.

use serde::{Deserialize, Serialize};

use super::{Domain, DynFamily, Family, Observation, Support, Zero};
use crate::message::{Error, Result, refuse_if};
use crate::table::Incomplete;

/// One more variable than this fits in the largest dual number.
const MAX_PARAMETERS: usize = 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Wrappers {
    pub shift: bool,
    pub zero: Option<Zero>,
    /// Whether some never fail.
    pub cure: bool,
    pub components: usize,
}

impl Default for Wrappers {
    fn default() -> Self {
        Self { shift: false, zero: None, cure: false, components: 1 }
    }
}

impl Wrappers {
    pub fn is_none(&self) -> bool {
        *self == Self::default()
    }

    /// The name of the last parameter, if that is the chance of an atom: a value at 0, or at infinity.
    pub fn atom(&self) -> Option<&'static str> {
        self.zero.map(|_| "zero").or(self.cure.then_some("cure"))
    }

    /// Whether an observation may be of that atom.
    pub fn may_be_atom(&self, seen: Observation) -> bool {
        if self.cure { seen.upper == f64::INFINITY } else { self.zero.is_some() && seen.typical() == 0.0 }
    }

    /// Only rows that are still without an event can show a cure.
    pub fn check_censoring(&self, censoring: &Incomplete) -> Result<()> {
        let Incomplete { event, is_left, interval, window, is_marked, .. } = censoring;
        let has_survivors = (event.is_some() && !is_left) || interval.is_some() || *is_marked;
        refuse_if(
            self.cure && (!has_survivors || window.is_some_and(|window| window.1.is_finite())),
            "⟦cure⟧ needs right-censored times, as from Surv(time, status) or ⟦event⟧, and no upper end in ⟦truncate⟧",
        )
    }

    /// Such as ", shifted, 2 components".
    pub fn description(&self) -> String {
        let components = (self.components > 1).then(|| format!("{} components", self.components));
        let parts = [
            self.shift.then(|| "shifted".into()),
            components,
            self.zero.map(|zero| format!("zero {zero}")),
            self.cure.then(|| "with a cure fraction".into()),
        ];
        parts.into_iter().flatten().map(|part: String| format!(", {part}")).collect()
    }

    /// A component's parameter, as `mean.1` in a mixture.
    pub fn numbered(&self, name: &str, component: usize) -> String {
        if self.components > 1 { format!("{name}.{}", component + 1) } else { name.into() }
    }
}

/// Its parameters are each component's weight and own, without the last weight, and then the shift and `zero` or `cure`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Form {
    pub family: Family,
    pub wrappers: Wrappers,
}

impl From<Family> for Form {
    fn from(family: Family) -> Self {
        Self { family, wrappers: Wrappers::default() }
    }
}

impl Form {
    pub fn law(&self) -> &'static dyn DynFamily {
        self.family.law()
    }

    pub fn is_plain(&self) -> bool {
        self.wrappers.is_none()
    }

    /// Whether 0 has a probability of its own, beside any density.
    pub fn has_mass_at_zero(&self) -> bool {
        self.wrappers.zero.is_some() || self.family == Family::Tweedie
    }

    pub fn is_count(&self) -> bool {
        self.law().support() == Support::Count
    }

    /// Why the family does not suit its wrappers, if it does not.
    pub fn check(&self) -> Result<()> {
        let (Wrappers { shift, components, cure, zero }, law, family) = (self.wrappers, self.law(), self.family);
        let is_positive = matches!(law.support(), Support::Positive | Support::NonNegative);
        Err(Error::usage(if components == 0 {
            "⟦components⟧ must be 1 or more".into()
        } else if components > MAX_PARAMETERS || self.size() > MAX_PARAMETERS {
            let cause = format!("a mixture may have up to {MAX_PARAMETERS} parameters");
            return Err(Error::usage(cause).advising("give fewer ⟦components⟧"));
        } else if family == Family::Tweedie && !self.wrappers.is_none() {
            "tweedie is itself a mixture, with a probability of 0, and takes no ⟦shift⟧, ⟦cure⟧, ⟦zero⟧ or ⟦components⟧"
                .into()
        } else if shift && !is_positive {
            format!("⟦shift⟧ is for a continuous family of positive values, which {family} is not")
        } else if cure && !is_positive {
            format!("⟦cure⟧ is for a continuous family of lifetimes, which {family} is not")
        } else if cure && zero.is_some() {
            "⟦cure⟧ does not go with ⟦zero⟧".into()
        } else if (shift || components > 1) && law.least_value().is_some() {
            let cause = format!("{family} has its least value as a parameter, so it can be neither shifted nor mixed");
            return Err(Error::usage(cause).advising("use lomax"));
        } else {
            return Ok(());
        }))
    }

    pub fn size(&self) -> usize {
        self.shift_place() + usize::from(self.wrappers.shift) + usize::from(self.wrappers.atom().is_some())
    }

    /// Where the shift is, or would be.
    pub fn shift_place(&self) -> usize {
        self.wrappers.components * (self.law().estimated() + 1) - 1
    }

    /// The places of a component's own parameters.
    pub fn own(&self, component: usize) -> std::ops::Range<usize> {
        let size = self.law().estimated();
        let first = component * (size + 1) + usize::from(component + 1 < self.wrappers.components);
        first..first + size
    }

    /// The place of the weight of a component that is not the last.
    pub fn weight_place(&self, component: usize) -> usize {
        component * (self.law().estimated() + 1)
    }

    pub fn parameters(&self) -> Vec<(String, Domain)> {
        let (Wrappers { shift, components, .. }, law) = (self.wrappers, self.law());
        let component = |k: usize| {
            let weight = (k + 1 < components).then_some(&("weight", Domain::Probability));
            let all = weight.into_iter().chain(&law.parameters()[..law.estimated()]);
            all.map(move |&(name, domain)| (self.wrappers.numbered(name, k), domain))
        };
        let shared =
            [shift.then_some(("shift", Domain::Real)), self.wrappers.atom().map(|name| (name, Domain::Probability))];
        let shared_parameters = shared.into_iter().flatten().map(|(name, domain)| (name.into(), domain));
        (0..components).flat_map(component).chain(shared_parameters).collect()
    }

    /// The parameters of components, each a weight with its own parameters, followed by the `shared` ones.
    pub fn joined(&self, components: &[(f64, Vec<f64>)], shared: &[f64]) -> Vec<f64> {
        let mut at = Vec::new();
        for (index, (weight, own)) in components.iter().enumerate() {
            at.extend((index + 1 < components.len()).then_some(weight));
            at.extend(own);
        }
        at.extend(shared);
        at
    }

    /// The scale on which a mean or a quantile is unconstrained.
    pub fn domain(&self) -> Domain {
        if self.wrappers.shift { Domain::Real } else { self.law().support().domain() }
    }
}
