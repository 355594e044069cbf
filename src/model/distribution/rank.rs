//! Several families on the same data, by AIC.

use super::Distribution;
use super::plan::Measured;
use crate::estimation::partition::Reading;
use crate::family::{Censoring, Family, Form, Observations, Support};
use crate::inference::averaging::averaged;
use crate::inference::diagnostics::{self, Curve};
use crate::inference::job::{Brief, Job};
use crate::message::{Error, ErrorKind, Result, list, refuse_if};
use crate::numeric::kernels::range;
use crate::options::{Interval, Options};
use crate::report::result::{Average, Fit, LeftOut, Ranked, Ranking, SCHEMA};
use crate::table::{Remarks, Table};

/// Whole numbers are taken for counts if one is 0 or none is above this, and otherwise for rounded measurements.
const SMALL_COUNT: f64 = 50.0;
const PLOTTED_FITS: usize = 4;
/// A fit this far behind the best has no weight to speak of, and its warnings stay in its own result.
const NEGLIGIBLE_AIC: f64 = 10.0;

fn is_for_counts(family: Family) -> bool {
    family.law().support() == Support::Count
}

/// The families to try, and those ruled out before any fit.
pub(crate) fn candidates(
    asked: &[Family],
    has_trials: bool,
    observations: &Observations,
    remarks: &mut Remarks,
) -> Result<(Vec<Family>, Vec<LeftOut>)> {
    if !asked.is_empty() {
        refuse_if(
            asked.len() > 1 && asked.contains(&Family::Tweedie),
            "tweedie has a probability of 0 beside its density, and so cannot be ranked against another family",
        )?;
        if asked.iter().any(|&family| is_for_counts(family) != is_for_counts(asked[0])) {
            let counts = list(asked.iter().filter(|&&family| is_for_counts(family)).map(|family| family.name()));
            return Err(Error::usage(format!(
                "a density cannot be ranked against a probability mass; rank the families for counts ({counts}) apart from the others"
            )));
        }
        return Ok((Family::ALL.iter().copied().filter(|family| asked.contains(family)).collect(), Vec::new()));
    }
    let (least, greatest) = range(&observations.values);
    let is_whole = observations.values.iter().all(|&value| Support::Count.contains(value));
    let are_counts = has_trials
        || (is_whole && matches!(observations.censoring, Censoring::None) && (least == 0.0 || greatest <= SMALL_COUNT));
    if is_whole {
        let (taken, example) =
            if are_counts { ("counts", "gamma,lognormal") } else { ("measurements", "poisson,negative_binomial") };
        remarks.notes.push(format!("the values are whole numbers, and were taken for {taken}; if they are not, name the families, as in ⟦families={example}⟧"));
    }
    let reason = |family: Family| match (is_for_counts(family), are_counts) {
        (true, false) => Some("the data are measurements, and a probability mass cannot be ranked against a density"),
        (false, true) => Some("the data are counts, and a density cannot be ranked against a probability mass"),
        _ => (family.takes_trials() && !has_trials).then_some("it needs ⟦trials⟧"),
    };
    // Without covariates, the two negative binomials are one distribution.
    let rankable =
        || Family::ALL.iter().copied().filter(|family| ![Family::Tweedie, Family::NegativeBinomial1].contains(family));
    let left_out = rankable().filter_map(|family| Some(LeftOut { family, reason: reason(family)?.into() })).collect();
    Ok((rankable().filter(|&family| reason(family).is_none()).collect(), left_out))
}

impl Distribution {
    pub(crate) fn rank(&self, brief: Brief, table: Table, mut reading: Reading) -> Result<Ranking> {
        let options = brief.options;
        refuse_if(!self.estimator.is_mle(), "families are ranked by their likelihoods; leave out ⟦estimator⟧")?;
        let values = Measured::new(self, brief, table, &reading)?;
        let mut remarks = std::mem::take(&mut reading.remarks);
        remarks.notes.extend(values.threshold_note());
        let (families, mut left_out) =
            candidates(&self.families, self.trials.is_some(), &values.observations, &mut remarks)?;
        let mut forms: Vec<Form> = families.iter().flat_map(|&family| self.forms(family)).collect();
        forms.retain(|form| {
            let reason = form.check().err().map(|error| LeftOut { family: form.family, reason: error.into_cause() });
            reason.map(|reason| left_out.push(reason)).is_none()
        });
        let names: Vec<Vec<String>> =
            forms.iter().map(|form| form.parameters().into_iter().map(|parameter| parameter.0).collect()).collect();
        let own_options =
            |index: usize| options.naming_only(&names[index].iter().map(String::as_str).collect::<Vec<_>>());
        let fit = |index: usize| {
            let options = Options { is_ranking: true, plots: false, ..own_options(index) };
            let job = values.job(forms[index], &reading, &options)?;
            Ok(((&job as &dyn Job).fit(&reading, &options)?, job, index))
        };
        options.check_names(&names.iter().flatten().map(String::as_str).collect::<Vec<_>>())?;
        let (mut fitted, mut first_error) = (Vec::new(), None);
        for (&Form { family, .. }, outcome) in
            forms.iter().zip::<Vec<Result<_>>>(options.observer.map("families", forms.len(), fit))
        {
            match outcome {
                Ok(pair) => fitted.push(pair),
                Err(error) if error.kind() == ErrorKind::Usage => return Err(error),
                Err(error) => {
                    left_out.push(LeftOut { family, reason: error.clone().into_cause() });
                    first_error.get_or_insert(error);
                }
            }
        }

        if let Some(error) = first_error.filter(|_| fitted.is_empty()) {
            return Err(error);
        }
        fitted.sort_by(|a, b| a.0.aic.unwrap_or(f64::INFINITY).total_cmp(&b.0.aic.unwrap_or(f64::INFINITY)));

        left_out.dedup_by_key(|left_out| left_out.family);
        let best = fitted.iter().filter(|(fit, ..)| options.plots && fit.aic.is_some()).take(PLOTTED_FITS);
        let estimates =
            |fit: &Fit| fit.parameters.iter().filter_map(|parameter| parameter.estimate).collect::<Vec<f64>>();
        let drawn: Vec<_> = best.map(|(fit, job, _)| (job, fit.form_name(), estimates(fit))).collect();
        let curves: Vec<Curve> =
            drawn.iter().enumerate().map(|(index, (_, name, at))| Curve::new(name, index, at)).collect();
        let figures = drawn.first().map_or(Vec::new(), |(job, ..)| {
            let samples: Vec<_> = drawn.iter().map(|drawn| drawn.0.plotted()).collect();
            let shown = drawn.iter().zip(&samples).map(|(drawn, sample)| sample.as_ref().unwrap_or(&drawn.0.sample));
            let fits: Vec<_> = shown.zip(&curves).collect();
            diagnostics::distribution(&values.label, &fits, &job.setting)
        });
        if let Some((fit, job, index)) = fitted.first_mut().filter(|_| options.plots) {
            fit.adequacy = (job as &dyn Job).fit(&reading, &own_options(*index).interval(Interval::Wald))?.adequacy;
        }

        let title = format!("Distributions for {}, by AIC", values.label);
        let fits = fitted.into_iter().map(|fitted| fitted.0).collect();
        Ok(Ranking { figures, ..ranking(title, fits, left_out, remarks, options.level.0) })
    }
}

/// For fits that are in order, with the warnings of those that have any weight.
pub(crate) fn ranking(title: String, fits: Vec<Fit>, left_out: Vec<LeftOut>, remarks: Remarks, level: f64) -> Ranking {
    let (fits, Remarks { mut warnings, notes }) = (weighed(fits), remarks);
    for Ranked { fit, .. } in fits.iter().filter(|ranked| ranked.delta_aic.is_some_and(|delta| delta < NEGLIGIBLE_AIC))
    {
        warnings.extend(fit.warnings.iter().map(|warning| format!("{}: {warning}", fit.form_name())));
    }
    let averages = average(&fits, level).into_iter().collect();
    Ranking { schema: SCHEMA, title, averages, fits, left_out, warnings, notes, figures: Vec::new() }
}

/// `None` if nothing was asked.
fn average(fits: &[Ranked], level: f64) -> Option<Average> {
    let best = &fits.first().filter(|best| best.akaike_weight.is_some() && best.fit.answers().next().is_some())?.fit;
    let [quantiles, return_levels, exceedances] = [Fit::quantiles, Fit::return_levels, Fit::exceedances].map(|list| {
        let weighted = || fits.iter().filter_map(|ranked| Some((ranked.akaike_weight?, list(&ranked.fit))));
        let each =
            |index: usize| Vec::from_iter(weighted().filter_map(|(weight, own)| Some((weight, own.get(index)?))));
        (0..list(best).len()).filter_map(|index| averaged(&each(index), level)).collect()
    });
    Some(Average { group: None, quantiles, return_levels, exceedances })
}

/// With their differences in AIC and BIC, and their Akaike weights.
pub(crate) fn weighed(fits: Vec<Fit>) -> Vec<Ranked> {
    let [least_aic, least_bic] =
        [Fit::aic, Fit::bic].map(|criterion| fits.iter().filter_map(criterion).fold(f64::INFINITY, f64::min));
    let evidence = |fit: &Fit| fit.aic.map(|aic| (0.5 * (least_aic - aic)).exp());
    let total: f64 = fits.iter().filter_map(evidence).sum();
    let ranked = |fit: Fit| Ranked {
        delta_aic: fit.aic.map(|aic| aic - least_aic),
        delta_bic: fit.bic.map(|bic| bic - least_bic),
        akaike_weight: evidence(&fit).map(|part| part / total),
        fit,
    };
    fits.into_iter().map(ranked).collect()
}
