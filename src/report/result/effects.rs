//! Predictions that are averaged over rows: their slopes, their means by level, and the differences of those.

use serde::{Deserialize, Serialize};

use super::Estimate;

/// One average, with the rows and the prediction that it is of. It dereferences to its [`Estimate`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Effect {
    #[serde(flatten)]
    pub(crate) estimate: Estimate,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) group: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) at: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) class: Option<String>,
    /// What it is the effect of, as it reads in a sentence.
    #[serde(skip)]
    pub(crate) change: String,
}

impl std::ops::Deref for Effect {
    type Target = Estimate;

    fn deref(&self) -> &Estimate {
        &self.estimate
    }
}

impl Effect {
    /// The value of the column that it was averaged [`within`](crate::Options::within).
    pub fn group(&self) -> Option<&str> {
        self.group.as_deref()
    }

    /// The values that columns were set to, such as `age = 30, sex = F`.
    pub fn at(&self) -> Option<&str> {
        self.at.as_deref()
    }

    /// The class, quantile or chance that it is of, where a row has several predictions.
    pub fn class(&self) -> Option<&str> {
        self.class.as_deref()
    }
}

/// The result of [`Fit::effects`](crate::Fit::effects) or [`Fit::means`](crate::Fit::means).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Effects {
    pub(crate) schema: u32,
    pub(crate) title: String,
    /// What is predicted, as it reads in a sentence.
    #[serde(skip)]
    pub(crate) subject: String,
    #[serde(serialize_with = "super::parts::whole_if_possible")]
    pub(crate) n: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) weight_kind: Option<crate::WeightKind>,
    pub(crate) level: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) t_df: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) effects: Vec<Effect>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) means: Vec<Effect>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) contrasts: Vec<Effect>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
}

impl Effects {
    getters! {
        /// The rows that were averaged over, or their total weight.
        n: Option<f64>,
        ;
        /// Each numeric column's average slope, and each level's average change from the first.
        effects: &[Effect],
        /// The average prediction at each level.
        means: &[Effect],
        /// The difference of each pair of means, with p-values that are adjusted by Holm's method.
        contrasts: &[Effect],
        /// What may make the result misleading.
        warnings: &[String],
        /// How the data was read, and what was left out.
        notes: &[String],
    }

    /// The first effect, mean or contrast of this name.
    pub fn get(&self, name: &str) -> Option<&Effect> {
        self.all().find(|effect| effect.name == name)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Effect> + Clone {
        self.effects.iter().chain(&self.means).chain(&self.contrasts)
    }
}
