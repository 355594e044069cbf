//! Tests between nested fits whose likelihoods cannot be compared, by the covariance of the larger fit.

use crate::formula::expr::backticked;
use crate::message::{Error, Result, printable};
use crate::report::result::{Anova, AnovaRow, Estimate, Fit, SCHEMA};

fn estimated(fit: &Fit) -> impl Iterator<Item = &Estimate> {
    fit.parameters.iter().filter(|parameter| parameter.estimate.is_some() && !parameter.fixed)
}

/// The equations under which `larger` is `smaller`.
fn restrictions(smaller: &Fit, larger: &Fit) -> Result<Vec<String>> {
    let refusal = |cause: String| {
        let cause =
            format!("with sandwich, clustered or adjusted errors the test is Wald's, by the larger fit, and {cause}");
        Err(Error::data(printable(&cause)).advising("use test with the equations that you mean"))
    };
    let smooths = |fit: &Fit| Vec::from_iter(fit.smooths.iter().map(|smooth| smooth.name.clone()));
    if smaller.standard_errors.is_some() && larger.standard_errors.is_none() {
        return refusal("that fit has the model's own errors".into());
    } else if smaller.kind() != larger.kind() || smaller.absorbed_factors() != larger.absorbed_factors() {
        return refusal("these differ in family, link or absorbed factors".into());
    } else if smooths(smaller) != smooths(larger) {
        return refusal("these differ in their smooths".into());
    } else if let Some(lost) = estimated(smaller).find(|kept| estimated(larger).all(|other| other.name != kept.name)) {
        return refusal(format!("that fit does not estimate {}", lost.name));
    }
    let equation = |added: &Estimate| {
        let held = smaller.parameters.iter().find(|known| known.name == added.name).and_then(|known| known.estimate);
        format!("{} = {:e}", backticked(&added.name), held.unwrap_or(0.0))
    };
    let added = estimated(larger).filter(|added| estimated(smaller).all(|known| known.name != added.name));
    let equations: Vec<String> = added.map(equation).collect();
    if equations.is_empty() { refusal("these have the same parameters".into()) } else { Ok(equations) }
}

pub(super) fn anova(mut fits: Vec<&Fit>) -> Result<Anova> {
    fits.sort_by_key(|fit| estimated(fit).count());
    let (mut rows, mut kind) = (Vec::new(), "Wald");
    for (index, fit) in fits.iter().enumerate() {
        let mut row =
            AnovaRow { title: fit.title.clone(), parameters: estimated(fit).count() as f64, ..AnovaRow::default() };
        if let Some(before) = index.checked_sub(1) {
            let test = fit.test(restrictions(fits[before], fit)?)?;
            (row.df, row.statistic, row.p_value) = (Some(test.df as f64), Some(test.statistic), test.p_value);
            kind = if test.df_residual.is_some() { "F" } else { kind };
        }
        rows.push(row);
    }
    Ok(Anova { schema: SCHEMA, test: kind.into(), fits: rows, ..Anova::default() })
}
