//! A survival model's curves over Kaplan-Meier's, for each arm.

use super::columns::{Covariates, Role};
use super::predictor::Predictor;
use crate::family::{Censoring, Domain, Observations};
use crate::formula::expr::backticked;
use crate::formula::{Encoding, Response, Variable};
use crate::inference::diagnostics::{self, Arm};
use crate::inference::survival::KaplanMeier;
use crate::message::{printable, significant};
use crate::numeric::parallel::spread_sample;
use crate::numeric::{evenly_spaced, extent};
use crate::options::Options;
use crate::report::plot::Point;
use crate::report::result::{Fit, SavedModel};
use crate::table::Table;

/// More curves than this cannot be told apart.
const MAX_ARMS: usize = 6;
const CURVE_POINTS: usize = 121;
/// An arm's fitted curve is averaged over a sample of so many rows.
const MAX_AVERAGED_ROWS: usize = 600;

/// The fit's responses in `table`, if they are right-censored lifetimes.
fn lifetimes(fit: &Fit, table: &Table) -> Option<(Response, Observations)> {
    let response = Response::from(fit.response.as_deref()?);
    let observations = response.observe(table).ok()?.observations;
    let is_right_censored =
        !matches!(observations.censoring, Censoring::Interval(_)) && response.censoring.window.is_none();
    is_right_censored.then_some((response, observations))
}

/// A round time near the median of the events.
pub(super) fn middle_time(fit: &Fit, table: &Table) -> Option<f64> {
    significant(lifetimes(fit, table)?.1.middle()?, 1).parse().ok()
}

/// The model's first column that parts the rows into a few groups, with each row's group.
fn arms(predictor: &Predictor, table: &Table) -> Option<(Variable, Vec<u32>)> {
    let mut covariates = Covariates::of(predictor).ok()?.0;
    covariates.retain(|covariate| covariate.role != Role::Offset);
    covariates.into_iter().find_map(|covariate| {
        let source = if covariate.is_computed { covariate.column.clone() } else { backticked(&covariate.column) };
        let is_few = |count: usize| (2..=if covariate.levels().is_some() { MAX_ARMS } else { 2 }).contains(&count);
        let mut factor = Variable::new(covariate.name.clone(), source, Encoding::Factor { levels: Vec::new() });
        let sample = table.gather(spread_sample(table.rows(), MAX_AVERAGED_ROWS).collect());
        is_few(factor.labels(&sample).ok()?.used_levels().len()).then_some(())?;
        let codes = factor.learn_groups(table, &mut Vec::new()).ok()?;
        is_few(factor.levels()?.len()).then_some((factor, codes))
    })
}

/// What Kaplan-Meier's curve of some rows should be, if the fit is right. Each fall is the mean of those of the rows that
/// are then at risk, which holds however censoring, entry and the columns themselves depend on time.
fn expected_curve(fit: &Fit, table: &Table, observations: &Observations) -> Option<Vec<Point>> {
    let start = extent(observations.each().map(|row| row.0.after.max(0.0))).0;
    let times: Vec<f64> = evenly_spaced(start, extent(observations.values.iter().copied()).1, CURVE_POINTS).collect();
    let predictor = Predictor::new(fit, &Options::new().exceed(times.clone())).ok()?;
    let rows: Vec<usize> = spread_sample(table.rows(), MAX_AVERAGED_ROWS).collect();
    let mut chances = vec![Vec::new(); rows.len()];
    let inputs = predictor.inputs(&table.gather(rows.clone())).ok()?;
    predictor
        .predict(&inputs.values, None, &mut |row, predicted| chances[row].push(predicted.link.mean(predicted.centre)));
    let mut curve = vec![[start, 1.0]];
    for (step, ends) in times.windows(2).enumerate() {
        let mut sum = 0.0;
        let mut total = 0.0;
        for (&row, chances) in rows.iter().zip(&chances) {
            let seen = observations.get(row);
            let fall = chances[step + 1] / chances[step];
            if seen.after < ends[1] && seen.lower > ends[0] && fall.is_finite() {
                sum += observations.count(row) * fall;
                total += observations.count(row);
            }
        }
        let height = curve[curve.len() - 1][1];
        curve.extend((total > 0.0).then(|| [ends[1], height * sum / total]));
    }
    Some(curve)
}

/// Gives the report of a model of lifetimes its survival curves. `table` has the rows that were fitted, or a sample of them.
pub(crate) fn add_survival_plot(fit: &mut Fit, table: &Table, is_sample: bool) {
    let figure = |fit: &Fit| {
        let predictor = Predictor::new(fit, &Options::new()).ok()?;
        let is_positive =
            predictor.form().is_some_and(|form| form.law().support().domain() != Domain::Real && !form.is_count());
        let is_lifetime = predictor.kind.baselines().is_some() || (is_positive && fit.censored.is_some());
        let is_regression = !matches!(fit.model, Some(SavedModel::Distribution { .. }));
        let (response, observations) =
            (is_lifetime && is_regression && fit.lack_of_chances().is_none() && !fit.is_of_incidence())
                .then(|| lifetimes(fit, table))??;
        let (names, codes) = match arms(&predictor, table) {
            Some((factor, codes)) => {
                let named = |level: &String| {
                    if level.parse::<f64>().is_ok() { format!("{} {level}", factor.name) } else { level.clone() }
                };
                (factor.levels()?.iter().map(named).collect(), codes)
            }
            None => (vec!["all".into()], vec![0; table.rows()]),
        };
        let arm = |(code, name): (u32, &String)| {
            let rows: Vec<usize> = (0..table.rows()).filter(|&row| codes[row] == code).collect();
            let observations = observations.gather(rows.iter().copied());
            let fitted = expected_curve(fit, &table.gather(rows), &observations)?;
            let steps = KaplanMeier::new(&observations).steps.iter().map(|step| step.without_errors()).collect();
            Some(Arm { name: printable(name), observations, steps, fitted })
        };
        let mut figure =
            diagnostics::survival(response.name(), &(0..).zip(&names).map(arm).collect::<Option<Vec<_>>>()?);
        figure.caption += if is_sample { " Only a sample of the rows is drawn and counted." } else { "" };
        Some(figure)
    };
    let figure = figure(&fit.with_basis());
    let after_levels = fit.figures.iter().take_while(|figure| ["return", "weibull"].contains(&figure.slug)).count();
    fit.figures.splice(after_levels..after_levels, figure);
}
