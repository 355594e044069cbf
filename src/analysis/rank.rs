//! Several families on the same data, by AIC.

use super::distribution::DistributionRecipe;
use super::groups::{Outcomes, summarise, unusable};

use super::selection::{Reading, Selection};
use crate::family::{Censoring, Family, Observations, Support};
use crate::figures::{self, Curve};
use crate::numeric::kernels::range;
use crate::options::Options;
use crate::result::{Fit, LeftOut, Ranked, Ranking, SCHEMA};
use crate::table::{Remarks, Table};
use crate::words::{list, printable};
use crate::{Error, ErrorKind, Result};

/// Whole numbers are taken for counts if one is 0 or none is above this, and otherwise for rounded measurements.
const SMALL_COUNT: f64 = 50.0;
const PLOTTED_FITS: usize = 4;

fn is_for_counts(family: Family) -> bool {
    family.law().support() == Support::Count
}

/// The families to try, and those ruled out before any fit.
fn candidates(
    recipe: &DistributionRecipe,
    observations: &Observations,
    remarks: &mut Remarks,
) -> Result<(Vec<Family>, Vec<LeftOut>)> {
    let asked = &recipe.request.families;
    if !asked.is_empty() {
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
    let are_counts = recipe.request.trials.is_some()
        || (is_whole && matches!(observations.censoring, Censoring::None) && (least == 0.0 || greatest <= SMALL_COUNT));
    if is_whole {
        let (taken, example) =
            if are_counts { ("counts", "gamma,lognormal") } else { ("measurements", "poisson,negative_binomial") };
        remarks.notes.push(format!("the values are whole numbers, and were taken for {taken}; if they are not, name the families, as in ⟦families={example}⟧"));
    }
    let reason = |family: Family| match (is_for_counts(family), are_counts) {
        (true, false) => Some("the data are measurements, and a probability mass cannot be ranked against a density"),
        (false, true) => Some("the data are counts, and a density cannot be ranked against a probability mass"),
        _ => (family == Family::Binomial && recipe.request.trials.is_none()).then_some("it needs ⟦trials⟧"),
    };
    let left_out =
        Family::ALL.iter().filter_map(|&family| Some(LeftOut { family, reason: reason(family)?.into() })).collect();
    Ok((Family::ALL.iter().copied().filter(|&family| reason(family).is_none()).collect(), left_out))
}

pub(super) fn rank(
    recipe: &DistributionRecipe,
    mut table: Table,
    selection: &Selection,
    mut reading: Reading,
    options: &Options,
) -> Result<Ranking> {
    let (before, mut remarks) = (table.rows(), std::mem::take(&mut reading.remarks));
    let observed = recipe.observed(&mut table, selection)?;
    recipe.tell_threshold(before, observed.table.rows(), &mut remarks);
    let (families, mut left_out) = candidates(recipe, &observed.observations, &mut remarks)?;
    let fit = |index: usize| {
        let options = options.naming_only(&families[index].parameters()).plots(false);
        let job = recipe.job_for(families[index], &observed, selection, &options)?;
        Ok((job.fit(&reading, &options)?, job))
    };
    options.check_names(&families.iter().flat_map(|family| family.parameters()).collect::<Vec<_>>())?;
    let (mut fitted, mut first_error) = (Vec::new(), None);
    for (&family, outcome) in
        families.iter().zip::<Vec<Result<_>>>(options.observer.map("families", families.len(), fit))
    {
        match outcome {
            Ok(pair) => fitted.push(pair),
            Err(error) if error.kind() == ErrorKind::Usage => return Err(error),
            Err(error) => {
                let message = error.clone().into_message();
                left_out.push(LeftOut {
                    family,
                    reason: message.rsplit_once("; ").map_or(message.as_str(), |(cause, _)| cause).into(),
                });
                first_error.get_or_insert(error);
            }
        }
    }
    if let Some(error) = first_error.filter(|_| fitted.is_empty()) {
        return Err(error);
    }
    fitted.sort_by(|a, b| a.0.aic.unwrap_or(f64::INFINITY).total_cmp(&b.0.aic.unwrap_or(f64::INFINITY)));

    let best = fitted.iter().filter(|(fit, _)| options.plots && fit.aic.is_some()).take(PLOTTED_FITS);
    let estimates: Vec<_> = best
        .filter_map(|(fit, job)| {
            Some((
                job.sample()?,
                fit.parameters.iter().map(|parameter| parameter.estimate).collect::<Option<Vec<f64>>>()?,
            ))
        })
        .collect();
    let curves: Vec<Curve> =
        estimates.iter().enumerate().map(|(index, (sample, at))| Curve::new(sample.family.name(), index, at)).collect();
    let figures =
        figures::distribution(&recipe.label, &estimates.iter().map(|pair| pair.0).zip(&curves).collect::<Vec<_>>());

    let fits: Vec<Fit> = fitted.into_iter().map(|pair| pair.0).collect();
    remarks.warnings.extend(fits.iter().flat_map(|fit| {
        fit.warnings.iter().map(|warning| format!("{}: {warning}", fit.family.map_or("", Family::name)))
    }));
    let title = format!("Distributions for {}, by AIC", recipe.label);
    Ok(Ranking {
        schema: SCHEMA,
        title,
        fits: weighed(fits),
        left_out,
        warnings: remarks.warnings,
        notes: remarks.notes,
        figures,
    })
}

fn weighed(fits: Vec<Fit>) -> Vec<Ranked> {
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

pub(super) fn gathered(by: &str, outcomes: Outcomes<Ranking>, mut remarks: Remarks, options: &Options) -> Ranking {
    let (mut title, mut fits, mut left_out) = (String::new(), Vec::new(), Vec::<LeftOut>::new());
    for (group, outcome) in outcomes {
        let ranked = match outcome {
            Err(error) => weighed(vec![unusable(&error, options)]),
            Ok(ranking) => {
                title = format!("{} within each {}", ranking.title, printable(by));
                for more in ranking.left_out {
                    if !left_out.iter().any(|known| known.family == more.family) {
                        left_out.push(more);
                    }
                }
                ranking.fits
            }
        };
        fits.extend(
            ranked.into_iter().map(|ranked| Ranked { fit: Fit { group: Some(group.clone()), ..ranked.fit }, ..ranked }),
        );
    }
    summarise(fits.iter().map(|ranked| &ranked.fit), "fit", &mut remarks);
    Ranking {
        schema: SCHEMA,
        title,
        fits,
        left_out,
        warnings: remarks.warnings,
        notes: remarks.notes,
        figures: Vec::new(),
    }
}
