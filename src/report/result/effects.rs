//! Predictions that are averaged over rows: their slopes, their means by level, and the differences of those.

use serde::{Deserialize, Serialize};

use super::Estimate;
use crate::options::Multiplicity;

record! {
    /// One average, with the rows and the prediction that it is of. It dereferences to its [`Estimate`].
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub struct Effect {
        #[serde(flatten)]
        estimate: Estimate;
        /// The value of the column that it was averaged [`within`](crate::Options::within).
        group: Option<String> => Option<&str>, unless "Option::is_none";
        /// The values that columns were set to, such as `age = 30, sex = F`.
        at: Option<String> => Option<&str>, unless "Option::is_none";
        /// The class, quantile or chance that it is of, where a row has several predictions.
        class: Option<String> => Option<&str>, unless "Option::is_none";
        /// What it is the effect of.
        #[serde(skip)]
        change: Varied;
    }
}

/// A column that rises by a unit, or that has one level instead of another.
#[derive(Clone, Debug, Default)]
pub(crate) struct Varied {
    pub column: String,
    pub levels: Option<[String; 2]>,
}

impl Effect {
    /// As a report's table names it.
    pub(crate) fn label(&self) -> String {
        let Varied { column, levels } = &self.change;
        levels
            .as_ref()
            .map_or(format!("{column}, for each unit"), |[level, first]| format!("{column}: {level} vs {first}"))
    }

    /// As a sentence begins with it.
    pub(crate) fn opening(&self) -> String {
        let Varied { column, levels } = &self.change;
        levels.as_ref().map_or(format!("For each unit of {column}"), |[level, first]| {
            format!("Where {column} is {level} instead of {first}")
        })
    }
}

impl std::ops::Deref for Effect {
    type Target = Estimate;

    fn deref(&self) -> &Estimate {
        &self.estimate
    }
}

record! {
    /// The result of [`Fit::effects`](crate::Fit::effects) or [`Fit::means`](crate::Fit::means).
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub struct Effects {
        schema: u32;
        title: String;
        /// What is predicted, as it reads in a sentence.
        #[serde(skip)]
        subject: String;
        /// The rows that were averaged over, or their total weight.
        #[serde(serialize_with = "super::parts::whole_if_possible")]
        n: Option<f64> => Option<f64>;
        weight_kind: Option<crate::WeightKind>, unless "Option::is_none";
        level: f64;
        t_df: Option<f64>, unless "Option::is_none";
        /// Each numeric column's average slope, and each level's average change from the first.
        effects: Vec<Effect> => &[Effect], unless "Vec::is_empty";
        /// The average prediction at each level.
        means: Vec<Effect> => &[Effect], unless "Vec::is_empty";
        /// The differences or ratios of means, with adjusted p-values.
        contrasts: Vec<Effect> => &[Effect], unless "Vec::is_empty";
        /// How the contrasts allow for their number.
        #[serde(rename = "adjust")]
        multiplicity: Option<Multiplicity> => Option<Multiplicity>, unless "Option::is_none";
        /// What may make the result misleading.
        warnings: Vec<String> => &[String];
        /// How the data was read, and what was left out.
        notes: Vec<String> => &[String];
    }
}

impl Effects {
    /// The first effect, mean or contrast of this name.
    pub fn get(&self, name: &str) -> Option<&Effect> {
        self.all().find(|effect| effect.name == name)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Effect> + Clone {
        self.effects.iter().chain(&self.means).chain(&self.contrasts)
    }
}
