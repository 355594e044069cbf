//! Tests between nested fits of the same rows.

use crate::family::Wrappers;
use crate::formula::Variable;
use crate::inference::reference::{chi_square_p, f_p};
use crate::message::{Error, Result, number, refuse_if};
use crate::numeric::finite;
use crate::report::result::{Anova, AnovaRow, Fit, LevelTreatment, SCHEMA, SavedModel};

/// A larger model may fit worse by this share through the searches' own errors alone.
const SEARCH_ERROR_SHARE: f64 = 1e-7;

impl Fit {
    /// The parameters that were estimated, as AIC counts them.
    fn size(&self) -> Option<f64> {
        let by_likelihood = self.aic.zip(self.log_likelihood).map(|(aic, value)| 0.5 * aic + value);
        let by_likelihood = by_likelihood.map(|size| if self.smooths.is_empty() { size.round() } else { size });
        by_likelihood.or_else(|| Some(self.n? - self.regression()?.df_residual))
    }

    /// What must be alike in nested fits, as a rule.
    pub(super) fn kind(&self) -> String {
        match &self.model {
            Some(SavedModel::Regression(model)) => {
                let family = if model.family == "gaussian" { "normal" } else { &model.family };
                format!("{family} {}{}", model.link, Wrappers::from(model.wrappers).description())
            }

            _ => self.form_name(),
        }
    }

    pub(super) fn absorbed_factors(&self) -> Vec<String> {
        let Some(SavedModel::Regression(saved)) = &self.model else { return Vec::new() };
        let factors = saved.absorbed.iter().chain(&saved.further_absorbed);
        factors.map(|levels| Variable::from(&levels.variable).source).collect()
    }

    /// Whether it is tested by F, having a deviance and an estimated dispersion.
    fn has_dispersion(&self) -> bool {
        let has_own_power = self.regression().is_some_and(|summary| summary.power_std_error.is_some());
        self.t_df.is_some() && self.regression.is_some() && !has_own_power
    }
}

fn check_rows(fits: &[&Fit]) -> Result<()> {
    for (index, fit) in fits.iter().enumerate() {
        let problem = match (fit.n, fits[0].n) {
            _ if !fit.status.is_optimum() => format!("has no optimum; its status is {}", fit.status),
            _ if fit.penalty.is_some() => "has a penalty, under which no such test holds".into(),
            (None, _) => "is the minimum of a function, and has no rows".into(),
            (Some(own), Some(first)) if own != first => {
                let sizes = format!("{} against {}", number(own), number(first));
                format!("is of different rows from the first: {sizes}; leave out the same rows in both, with ⟦where⟧")
            }
            _ if fits[..index].iter().any(|other| other.data.differs_from(&fit.data)) => {
                "is of different rows, weights or responses from the others, though they are as many".into()
            }
            _ => continue,
        };
        return Err(Error::data(format!("fit {} {problem}", index + 1)));
    }
    Ok(())
}

/// REML's likelihood is of what the fixed effects leave, so it compares only fits that have the same ones.
fn check_restricted(fits: &[&Fit]) -> Result<()> {
    let is_restricted = |fit: &&Fit| fit.mixed.as_ref().is_some_and(|mixed| mixed.is_restricted);
    let names =
        |fit: &Fit| fit.parameters.iter().map(|own| own.name.clone()).collect::<std::collections::BTreeSet<_>>();
    if fits.iter().any(is_restricted) && !fits.iter().all(|fit| is_restricted(fit) && names(fit) == names(fits[0])) {
        return Err(Error::data(
            "fits by REML can be compared only with each other, and with the same fixed effects; fit the mixed models again with ⟦ml⟧",
        ));
    }
    Ok(())
}

/// A partial likelihood compares only with another that has the same risk sets.
fn check_partial(fits: &[&Fit]) -> Result<()> {
    let risk_sets = |fit: &Fit| {
        fit.hazards().map(|saved| (saved.ties, saved.strata.as_ref().map(|strata| Variable::from(strata).source)))
    };
    match fits.iter().all(|fit| risk_sets(fit) == risk_sets(fits[0])) {
        true => Ok(()),
        false => Err(Error::data("Cox's model can be compared only with another that has the same strata and ⟦ties⟧")),
    }
}

/// A conditional likelihood, or an approximate one, compares only with its like.
fn check_alike(fits: &[&Fit]) -> Result<()> {
    if fits.iter().any(|fit| fit.level_treatment() == Some(LevelTreatment::Conditional))
        && fits.iter().any(|fit| {
            fit.level_treatment() != fits[0].level_treatment() || fit.absorbed_factors() != fits[0].absorbed_factors()
        })
    {
        return Err(Error::data(
            "a conditional logit can be compared only with another that conditions on the same levels",
        ));
    }
    let methods = || fits.iter().filter_map(|fit| Some(fit.mixed.as_ref()?.method.as_str()));
    if methods().any(|method| method.starts_with("Laplace")) && methods().any(|method| method.starts_with("quadrature"))
    {
        return Err(Error::data(
            "one likelihood is by Laplace's approximation and another by quadrature, which differ by more than the fits may; fit them all with the same ⟦quadrature⟧",
        ));
    }
    Ok(())
}

/// The standard deviations of its random effects.
fn variances(fit: &Fit) -> usize {
    fit.mixed.iter().flat_map(|mixed| &mixed.terms).map(|term| term.inputs.len()).sum()
}

impl Anova {
    /// Tests each fit against the next smaller: by F where a dispersion is estimated, as in least squares,
    /// and otherwise by the likelihood ratio. With sandwich errors or adjusted estimates, the test is Wald's by the larger fit.
    ///
    /// ```
    /// use mlefit::{Anova, Data, Regression};
    ///
    /// let iris = Data::file("data/iris.csv");
    /// let small = Regression::new("Petal.Length ~ Sepal.Length").fit(&iris)?;
    /// let large = Regression::new("Petal.Length ~ Sepal.Length + Species").fit(&iris)?;
    /// assert_eq!(Anova::of([&small, &large])?.rows()[1].df(), Some(2.0));
    /// # Ok::<(), mlefit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there are fewer than two fits, or they are of different rows, or they cannot be nested.
    pub fn of<'a>(fits: impl IntoIterator<Item = &'a Fit>) -> Result<Self> {
        let mut fits: Vec<&Fit> = fits.into_iter().collect();
        refuse_if(fits.len() < 2, "a test between fits needs two or more")?;
        check_partial(&fits)?;
        check_rows(&fits)?;
        check_restricted(&fits)?;
        check_alike(&fits)?;
        if fits
            .iter()
            .any(|fit| fit.standard_errors.is_some() || fit.level_treatment() == Some(LevelTreatment::Adjusted))
        {
            return super::anova_by_wald::anova(fits);
        }
        fits.sort_by(|a, b| a.size().unwrap_or(0.0).total_cmp(&b.size().unwrap_or(0.0)));
        let is_f = fits.iter().all(|fit| fit.mixed.is_none())
            && fits.iter().all(|fit| {
                fit.has_dispersion() && fit.kind() == fits[0].kind()
                    || fit.regression().is_some_and(|summary| summary.sigma.is_some())
            });
        let deviance_of = |fit: &Fit| fit.regression().map(|summary| summary.deviance);
        let misfit = |fit: &Fit| if is_f { deviance_of(fit) } else { fit.log_likelihood.map(|value| -2.0 * value) };
        let largest = fits[fits.len() - 1].regression().filter(|_| is_f);
        let scale = largest
            .map(|summary| (summary.dispersion.unwrap_or(summary.deviance / summary.df_residual), summary.df_residual));
        let (mut rows, mut warnings) = (Vec::<AnovaRow>::new(), Vec::new());
        for (index, fit) in fits.iter().enumerate() {
            let no_likelihood = || Error::data(format!("{} has no likelihood to test", fit.title));
            let (parameters, own) = fit.size().zip(misfit(fit)).ok_or_else(no_likelihood)?;
            let deviance = fit.regression().map(|summary| summary.deviance);
            let (title, &&Fit { log_likelihood, aic, .. }) = (fit.title.clone(), fit);
            let mut row = AnovaRow { title, parameters, log_likelihood, aic, deviance, ..AnovaRow::default() };
            if let Some((smaller, before)) = index.checked_sub(1).map(|before| (fits[before], &rows[before])) {
                let (df, gain) = (parameters - before.parameters, misfit(smaller).unwrap_or(f64::NAN) - own);
                if df == 0.0 || gain < -SEARCH_ERROR_SHARE * (1.0 + own.abs()) {
                    let cause = if df == 0.0 { "they have equally many parameters" } else { "the larger fits worse" };
                    return Err(Error::data(format!(
                        "{} is not nested in {}: {cause}; compare their AIC instead",
                        smaller.title, fit.title
                    )));
                }
                let statistic = finite(scale.map_or(gain, |scale| gain / df / scale.0).max(0.0));
                let p_value = statistic.and_then(|statistic| {
                    scale.map_or_else(|| chi_square_p(statistic, df), |scale| f_p(statistic, df, scale.1))
                });
                // A variance of 0 is on its boundary. For one, the statistic is an even mixture of two chi-squares (Stram and
                // Lee, 1994), and for more that mixture is conservative.
                let is_on_boundary = variances(fit) > variances(smaller);
                let fewer = |statistic: f64| {
                    if df > 1.0 {
                        chi_square_p(statistic, df - 1.0)
                    } else {
                        Some(f64::from(statistic <= SEARCH_ERROR_SHARE))
                    }
                };
                let p_value = if is_on_boundary {
                    statistic.and_then(|statistic| Some(0.5 * (p_value? + fewer(statistic)?)))
                } else {
                    p_value
                };
                warnings.extend(is_on_boundary.then(|| format!("fit {} adds a variance, which cannot be negative, so its p-value is the mean of those on {df} and {} degrees of freedom", index + 1, df - 1.0)));
                row = AnovaRow { df: Some(df), statistic, p_value, ..row };
                let names = || fit.parameters.iter().map(|known| known.name.as_str());
                let is_kept =
                    |name: &str| names().any(|own| own == name || own.strip_suffix(".(Intercept)") == Some(name));
                if smaller.kind() != fit.kind() {
                    warnings.push(format!("fits {index} and {} differ in family or link; the test holds only if one is a case of the other, and is conservative if that is on a boundary", index + 1));
                } else if let Some(lost) = smaller
                    .parameters
                    .iter()
                    .find(|parameter| parameter.name != "(Intercept)" && !is_kept(&parameter.name))
                {
                    let (name, next) = (&lost.name, index + 1);
                    warnings.push(format!("fit {index} has {name} and fit {next} has not; the test holds only if the one is nested in the other"));
                }
            }
            rows.push(row);
        }
        if fits.iter().any(|fit| !fit.smooths.is_empty()) {
            warnings.push("with smooths the degrees of freedom are estimated, and these p-values tend to be too small; each smooth's own test is better".into());
        }

        Ok(Self { schema: SCHEMA, test: if is_f { "F" } else { "LR" }.into(), fits: rows, warnings, ..Self::default() })
    }
}
