//! The average prediction against each column, and the effects with which a regression's report opens.

use super::averages::{Averaging, GroupSums, merge};
use super::batches::in_pieces;
use super::columns::{Change, Covariate, Covariates, Role, Span};
use super::effects::{Agenda, open};
use super::predictor::Predictor;
use super::targets::Target;
use super::weighing::Weighing;
use crate::family::Domain;
use crate::formula::Part;
use crate::inference::diagnostics;
use crate::message::{Result, as_r_prints, printable, refuse_if};
use crate::model::regression::Conditional;
use crate::numeric::parallel::spread_sample;
use crate::numeric::{evenly_spaced, extent};
use crate::options::{AnovaType, Options};
use crate::report::plot::Figure;
use crate::report::result::{Effects, Fit};
use crate::table::{Column, Data, Labels, Remarks, Scope, Table};

const CURVE_POINTS: usize = 61;
/// A curve is averaged over a sample of so many rows, which settles it to a fraction of its band.
const MAX_PLOTTED_ROWS: usize = 1000;
/// A report's effects are averaged over at most so many rows.
const MAX_REPORTED_ROWS: usize = 50_000;
/// A report leaves further columns, and factors with more levels, to the table of coefficients.
const MAX_REPORTED_COLUMNS: usize = 24;
const MAX_REPORTED_LEVELS: usize = 20;

fn sample_of(table: &Table, most: usize) -> Table {
    table.gather(spread_sample(table.rows(), most).collect())
}

fn sums_of(averaging: &Averaging, table: &Table) -> Result<GroupSums> {
    let mut sums = GroupSums::new();
    in_pieces(table, |piece| averaging.sums(&piece, None), |more| merge(&mut sums, more))?;
    Ok(sums)
}

/// A column's levels, or evenly spaced numbers across its range with their places.
fn across(covariate: &Covariate, table: &Table) -> Result<(Vec<f64>, Vec<Change>)> {
    if let Some(levels) = covariate.levels() {
        return Ok((Vec::new(), levels.iter().map(|level| covariate.set_to(level)).collect::<Result<_>>()?));
    }
    let (low, high) = extent(table.numbers(&covariate.column)?.iter().copied());
    let setting = |x: f64| (x, Change { column: covariate.column.clone(), value: as_r_prints(x), number: Some(x) });
    Ok(evenly_spaced(low, high, CURVE_POINTS).map(setting).unzip())
}

fn plot(predictor: &Predictor, level: f64, covariate: &Covariate, table: &Table, weights: &Weighing) -> Result<Figure> {
    let sample = sample_of(table, MAX_PLOTTED_ROWS);
    let (places, settings) = across(covariate, table)?;
    let Agenda { measures, lines } = Agenda::of_means(settings);
    let covariance = &predictor.covariance(level);
    let averaging = Averaging::new(predictor, covariance, measures, weights);
    let means = averaging.estimates(&sums_of(&averaging, &sample)?, &lines);
    let name = printable(&covariate.name);
    let subject = predictor.subject_with_response();
    let times = Vec::from_iter(
        predictor
            .targets
            .iter()
            .filter_map(|target| if let Target::Exceeding(time) = target { Some(*time) } else { None }),
    );
    let figure = if places.is_empty() && times.len() > 2 {
        diagnostics::adjusted_curves(&name, predictor.is_of_incidence, &times, &means)
    } else if places.is_empty() {
        diagnostics::level_means(&name, &subject, &means)
    } else {
        diagnostics::effect_curves(&name, &subject, &places, &means, &sample.numbers(&covariate.column)?)
    };
    let rows = if sample.rows() < table.rows() { "a sample of the rows" } else { "the rows" };
    let intervals = if means.iter().any(|mean| mean.lower.is_some()) { ", with its confidence interval" } else { "" };
    Ok(figure.captioned(format!("The prediction is averaged over {rows} with {name} set to each value{intervals}.")))
}

/// The first two factors that are in a term together, of which the one with more levels comes first.
fn interacting<'a>(predictor: &Predictor, covariates: &'a Covariates) -> Option<[&'a Covariate; 2]> {
    let coding = predictor.kind.codings().next()?;
    let as_factor = |part: &Part| {
        let variable = &coding.variables[part.variable];
        let covariate = covariates.find(&variable.column().unwrap_or(variable.source.clone()), "").ok()?;
        (variable.levels()?.len() <= MAX_REPORTED_LEVELS).then_some(covariate)
    };
    let mut pair = coding
        .terms
        .iter()
        .find_map(|term| Vec::from_iter(term.iter().filter_map(as_factor)).first_chunk().copied())?;
    pair.sort_by_key(|covariate: &&Covariate| std::cmp::Reverse(covariate.levels().map(<[_]>::len)));
    Some(pair)
}

/// The average prediction in each cell of two factors, with a line for each level of the second.
fn interaction_plot(
    predictor: &Predictor,
    [along, lines]: [&Covariate; 2],
    table: &Table,
    weights: &Weighing,
) -> Option<Figure> {
    predictor.labels().is_empty().then_some(())?;
    let of_lines = Change::crossed(&[Vec::new()], &across(lines, table).ok()?.1);
    let cells = Agenda::of_cells(Change::crossed(&of_lines, &across(along, table).ok()?.1));
    let covariance = &predictor.covariance(predictor.fit.level);
    let averaging = Averaging::new(predictor, covariance, cells.measures, weights);
    let means = averaging.estimates(&sums_of(&averaging, &sample_of(table, MAX_PLOTTED_ROWS)).ok()?, &cells.lines);
    let factors = [(&along.name[..], along.levels()?), (&lines.name[..], lines.levels()?)];
    Some(diagnostics::interaction(factors, &predictor.subject_with_response(), &means))
}

/// Along a numeric column, a curve for each of some levels of a mixed model's first grouping factor.
fn group_curves(fit: &Fit, covariate: &Covariate, table: &Table, options: &Options) -> Option<Figure> {
    const MAX_CURVES: usize = 30;
    let predictor = &Predictor::new(fit, options).ok()?;
    let grouping = fit.mixed.as_ref()?.terms.first()?.grouping();
    let groups = if covariate.levels().is_none() && predictor.labels().is_empty() {
        grouping.groups(table).ok()?
    } else {
        return None;
    };
    let shown: Vec<usize> = spread_sample(groups.levels.len(), MAX_CURVES).collect();
    let mut rows = table.clone();
    rows.add("(group)", Column::Text(Labels::of_codes(groups.codes.clone(), groups.levels.to_vec())));
    rows.retain(groups.codes.iter().map(|&code| shown.contains(&(code as usize))).collect());
    let (places, settings) = across(covariate, table).ok()?;
    let Agenda { measures, lines } = Agenda::of_means(settings);
    let covariance = &predictor.covariance(fit.level);
    let weights = &Weighing::default();
    let averaging = Averaging { within: Some("(group)"), ..Averaging::new(predictor, covariance, measures, weights) };
    let means = averaging.estimates(&sums_of(&averaging, &sample_of(&rows, MAX_PLOTTED_ROWS)).ok()?, &lines);
    Some(diagnostics::group_curves(
        &printable(&covariate.name),
        &predictor.subject_with_response(),
        &printable(&grouping.name),
        &places,
        &means,
    ))
}

/// Of surviving past some times, or in Fine and Gray's model of failing by then.
fn chances_at(fit: &Fit, times: Vec<f64>) -> Options {
    if fit.is_of_incidence() { Options::new().incidence(times) } else { Options::new().exceed(times) }
}

/// The curve that a partial likelihood gives all the rows, with the first factor set to each of its levels in them all.
fn adjusted_curves(fit: &Fit, covariates: &Covariates, table: &Table, weights: &Weighing) -> Option<Figure> {
    const MAX_ARMS: usize = 6;
    let is_arm = |covariate: &&Covariate| covariate.levels().is_some_and(|levels| levels.len() <= MAX_ARMS);
    let baselines = &fit.hazards()?.baselines;
    let first = extent(baselines.iter().filter_map(|baseline| baseline.times.first().copied())).0.min(0.0);
    let times = evenly_spaced(first, extent(baselines.iter().map(|baseline| baseline.end)).0, CURVE_POINTS);
    let predictor = Predictor::of_population(fit, &chances_at(fit, times.collect())).ok()?;
    plot(&predictor, fit.level, covariates.0.iter().find(is_arm)?, table, weights).ok()
}

/// A lifetime's mean lies partly beyond the data, and some families have none, so those are shown by their medians. Where
/// there may be no median either, it is by the chance of surviving past the middle of the events.
fn report_predictor<'a>(fit: &'a Fit, table: &Table) -> Result<Predictor<'a>> {
    let of_mean = Predictor::of_population(fit, &Options::new())?;
    let has_chances = of_mean.lacks_mean() && fit.lack_of_chances().is_none();
    if let Some(time) = has_chances.then(|| super::survival_plot::middle_time(fit, table)).flatten() {
        return Predictor::of_population(fit, &chances_at(fit, vec![time]));
    }
    of_mean.check_target()?;
    let Some(form) = of_mean.conditional().and_then(Conditional::linked).map(|linked| linked.form) else {
        return Ok(of_mean);
    };
    let mut has_mean = true;
    let inputs = of_mean.inputs(&sample_of(table, MAX_PLOTTED_ROWS))?;
    of_mean.predict(&inputs.values, None, &mut |_, predicted| has_mean &= predicted.centre.is_finite());
    let is_lifetime = fit.censored.is_some() && form.domain() != Domain::Real;
    if form.is_count() || has_mean && !is_lifetime {
        Ok(of_mean)
    } else {
        Predictor::of_population(fit, &Options::new().quantiles([0.5]))
    }
}

fn for_report(fit: &Fit, table: &Table) -> Result<(Effects, Vec<Figure>)> {
    let predictor = &report_predictor(fit, table)?;
    let covariance = &predictor.covariance(fit.level);
    let mut covariates = Covariates::of(predictor)?;
    covariates.learn(table)?;
    let is_shown = |candidate: &&Covariate| {
        candidate.role == Role::Term && candidate.levels().is_none_or(|levels| levels.len() <= MAX_REPORTED_LEVELS)
    };
    let shown = || covariates.0.iter().filter(is_shown).take(MAX_REPORTED_COLUMNS);
    let weights = &Weighing::of_fit(predictor);
    // A slope would miss the jumps, which the plot shows.
    let Agenda { measures, lines } =
        Agenda::of_effects(shown().filter(|candidate| !matches!(candidate.values, Span::Numbers { jumps: true })))?;
    let options = match predictor.targets[0] {
        Target::Quantile(probability) => Options::new().quantiles([probability]),
        Target::Exceeding(time) => chances_at(fit, vec![time]),
        _ => Options::new(),
    };
    let by_group =
        shown().find_map(|candidate| fit.mixed.as_ref().and_then(|_| group_curves(fit, candidate, table, &options)));
    let by_covariate = shown().filter_map(|candidate| plot(predictor, fit.level, candidate, table, weights).ok());
    let by_cell =
        interacting(predictor, &covariates).and_then(|pair| interaction_plot(predictor, pair, table, weights));
    let figures = by_cell
        .into_iter()
        .chain(adjusted_curves(fit, &covariates, table, weights))
        .chain(by_covariate)
        .chain(by_group)
        .collect();
    if lines.is_empty() {
        return Ok((Effects::default(), figures));
    }
    let averaging = Averaging::new(predictor, covariance, measures, weights);
    let sums = sums_of(&averaging, &sample_of(table, MAX_REPORTED_ROWS))?;
    let subject = predictor.subject_with_response();
    let is_sample = table.rows() > MAX_REPORTED_ROWS || !matches!(table.scope, Scope::Whole);
    let title = format!("Average effects on {subject}{}", if is_sample { ", over a sample of the rows" } else { "" });
    let heading =
        averaging.heading(title, &sums, fit.level, Remarks { warnings: Vec::new(), ..predictor.remarks(true) });
    Ok((Effects { effects: averaging.estimates(&sums, &lines), ..heading }, figures))
}

/// Gives a regression's report its effects and their plots, if it has any. `table` has the rows that were fitted.
pub(crate) fn add_effects(fit: &mut Fit, table: &Table) {
    let Ok((effects, plots)) = for_report(&fit.with_basis(), table) else { return };
    let is_factorial = plots.first().is_some_and(|figure| figure.slug == "interaction");
    fit.anova = is_factorial.then(|| fit.anova(AnovaType::Second).ok().map(Box::new)).flatten();
    let after_data = fit
        .figures
        .iter()
        .take_while(|figure| ["return", "weibull", "smooth", "fit", "hazard-ratios"].contains(&figure.slug))
        .count();
    fit.figures.splice(after_data..after_data, plots);
    fit.effects = (!effects.effects.is_empty()).then(|| Box::new(effects));
}

impl Fit {
    /// A plot of the [`means`](Self::means) across the values of one column, with their band, as SVG.
    ///
    /// # Errors
    /// As [`means`](Self::means).
    pub fn plot(&self, data: &Data, column: &str, options: &Options) -> Result<String> {
        Ok(self.figure(data, column, options)?.svg(false))
    }

    /// The same plot as JSON, for a front end to draw.
    ///
    /// # Errors
    /// As [`means`](Self::means).
    #[doc(hidden)]
    pub fn sketch(&self, data: &Data, column: &str, options: &Options) -> Result<String> {
        Ok(self.figure(data, column, options)?.sketch().to_string())
    }

    fn figure(&self, data: &Data, column: &str, options: &Options) -> Result<Figure> {
        refuse_if(options.asks_of_averages(), "⟦at⟧, ⟦pairwise⟧ and averages within groups are not for a plot")?;
        let fit = self.with_basis();
        let predictor = Predictor::of_population(&fit, options)?;
        let (mut batches, covariates, weights) = open(&predictor, data, options)?;
        plot(&predictor, options.level.0, covariates.find(column, "the plot")?, batches.whole()?, &weights)
    }
}
