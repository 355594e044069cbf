//! Several families for one response, by AIC.

use super::{Problem, Subject};
use crate::estimation::partition::Reading;
use crate::family::Family;
use crate::formula::Outcome;
use crate::inference::job::Brief;
use crate::message::{Error, Result, list, printable, refuse_if};
use crate::model::distribution::{candidates, ranking};
use crate::options::Options;
use crate::report::result::{Fit, LeftOut, Ranking, SavedModel};
use crate::table::{Table, WeightKind};

/// The families that a regression tries unless it is given some. The others are seldom meant, and slow to rule out.
const USUAL: [Family; 14] = [
    Family::Normal,
    Family::StudentT,
    Family::Logistic,
    Family::Gamma,
    Family::Lognormal,
    Family::Weibull,
    Family::Loglogistic,
    Family::InverseGaussian,
    Family::Exponential,
    Family::Gompertz,
    Family::Beta,
    Family::Poisson,
    Family::NegativeBinomial,
    Family::Geometric,
];

impl Problem {
    pub(super) fn check_ranking(&self, options: &Options) -> Result<()> {
        let has_sampling_weights = self.data.weight_kind == Some(WeightKind::Sampling);
        refuse_if(has_sampling_weights, "with ⟦weight_kind=sampling⟧ there is no AIC to rank by; fit each family")?;
        match self.subject {
            Subject::Distribution(_) => refuse_if(
                options.folds.is_some(),
                "⟦folds⟧ is for one distribution, or for ranking with a formula such as 'y ~ 1'",
            ),
            Subject::Regression(_) => refuse_if(
                self.data.weight_kind == Some(WeightKind::Precision),
                "families cannot be ranked with ⟦weight_kind=precision⟧, which means another model in each",
            ),
            _ => Err(Error::usage("only distributions and regressions can be ranked")),
        }
    }

    pub(super) fn ranking_of_table(&self, brief: Brief, table: Table, mut reading: Reading) -> Result<Ranking> {
        let regression = match &self.subject {
            Subject::Distribution(distribution) => return distribution.rank(brief, table, reading),
            Subject::Regression(regression) => regression,
            _ => return Err(super::no_table()),
        };
        let Brief { requirements, options } = brief;
        refuse_if(
            options.named_parameters().next().is_some() || !options.start_in_order.is_empty(),
            "each family has parameters of its own, so a ranking with a formula takes no ⟦start⟧, ⟦fix⟧ or ⟦bounds⟧",
        )?;
        let mut remarks = std::mem::take(&mut reading.remarks);
        remarks.extend(requirements.remarks.clone());
        let mut families = regression.families.clone();
        if families.is_empty() && matches!(requirements.response.outcome, Outcome::Trials(_)) {
            families = vec![Family::Binomial, Family::BetaBinomial];
        }
        let is_chosen = !families.is_empty();
        let (mut families, _) =
            candidates(&families, false, &requirements.response.observe(&table)?.observations, &mut remarks)?;
        families.retain(|family| is_chosen || USUAL.contains(family));

        let own_options = Options { plots: false, is_ranking: true, ..options.clone() };
        let family_brief = Brief { requirements, options: &own_options };
        let fit = |index: usize| {
            let (family, own) = (families[index], regression.with_family(families[index]));
            self.check_features(own.parse(&self.data)?.features, &own_options)?;
            let fit = own.on(self.data.clone()).fit_of_table(family_brief, table.clone(), reading.clone())?;
            Ok(Fit { family: Some(family), ..fit })
        };
        let (mut fits, mut left_out, mut first_error) = (Vec::new(), Vec::new(), None);
        for (&family, outcome) in
            families.iter().zip::<Vec<Result<Fit>>>(options.observer.map("families", families.len(), fit))
        {
            match outcome {
                Ok(fit) => fits.push(fit),
                Err(error) => {
                    left_out.push(LeftOut { family, reason: error.clone().into_cause() });
                    first_error.get_or_insert(error);
                }
            }
        }
        if let Some(error) = first_error.filter(|_| fits.is_empty()) {
            return Err(error);
        }
        let link = |fit: &Fit| match &fit.model {
            Some(SavedModel::Regression(saved)) => Some(format!("{} for {}", saved.link, fit.family?)),
            _ => None,
        };
        remarks.notes.push(format!("the links are {}", list(fits.iter().filter_map(link))));
        fits.sort_by(|a, b| a.aic.unwrap_or(f64::INFINITY).total_cmp(&b.aic.unwrap_or(f64::INFINITY)));
        let title = format!("Families for {}, by AIC", printable(&regression.formula));
        Ok(ranking(title, fits, left_out, remarks, options.level.0))
    }
}
