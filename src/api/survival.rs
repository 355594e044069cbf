//! Kaplan-Meier curves by group, from a formula.

use crate::estimation::partition::{Reading, Requirements, Source};
use crate::family::Observations;
use crate::formula::expr::Syntax;
use crate::formula::{Causes, Encoding, Formula, Response, Variable, evaluate_any};
use crate::inference::diagnostics::{self, Arm};
use crate::inference::reference::{critical_value, holm, two_sided_p};
use crate::inference::survival::{GroupCurve, LogRank};
use crate::message::{Error, Result, list, number, printable, refuse_if, significant};
use crate::numeric::kernels::range;
use crate::numeric::{extent, finite};
use crate::options::Options;
use crate::report::result::{Estimate, SCHEMA, SurvivalCurve, SurvivalCurves, TermTest};
use crate::supervision::attempt;
use crate::table::{Data, Remarks, Table, WeightKind};

const METHOD: &str = "a Kaplan-Meier curve";
/// More groups are most likely the values of a measurement.
const MAX_GROUPS: usize = 100;
/// The pairs grow with the square of the groups, and the work of Gray's test with their cube.
const MAX_COMPARED_GROUPS: usize = 20;
/// With fewer expected events in a group, the chi-square is a poor guide to the log-rank statistic.
const MIN_EXPECTED: f64 = 2.0;

/// Kaplan-Meier curves for the groups on the right of a formula, and the log-rank test that they are alike.
///
/// ```
/// use mlefit::{Data, Options, Survival};
///
/// let data = Data::new().numbers("time", [1.0, 2.0, 3.0, 4.0]).numbers("status", [1.0, 0.0, 1.0, 1.0]);
/// let result = Survival::new("Surv(time, status) ~ 1").curves(&data, &Options::new())?;
/// assert_eq!(result.curves()[0].steps()[1].survival(), Some(0.375));
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Survival {
    formula: String,
    restriction: Option<f64>,
    times: Vec<f64>,
    causes: Causes,
}

/// The difference of two groups' restricted means, which are independent.
fn difference(name: String, [first, second]: [&Estimate; 2], critical: f64) -> Estimate {
    let estimate = second.estimate.zip(first.estimate).map(|(second, first)| second - first);
    let std_error = second.std_error.zip(first.std_error).map(|(second, first)| second.hypot(first));
    let [lower, upper] = [-critical, critical].map(|reach| Some(estimate? + reach * std_error?));
    let statistic = estimate.zip(std_error).and_then(|(estimate, error)| finite(estimate / error));
    let p_value = statistic.and_then(|statistic| two_sided_p(statistic, None));
    let [statistic, p_value] = [statistic, p_value].map(|value| value.map(Some));
    Estimate { estimate, std_error, lower, upper, statistic, p_value, ..Estimate::named(name) }
}

/// Adjusts those of some p-values that exist.
fn adjust_by_holm<'a>(p_values: impl Iterator<Item = &'a mut Option<f64>>) {
    let p_values = Vec::from_iter(p_values.flatten());
    let mut adjusted = Vec::from_iter(p_values.iter().map(|p_value| **p_value));
    holm(&mut adjusted);
    p_values.into_iter().zip(adjusted).for_each(|(p_value, adjusted)| *p_value = adjusted);
}

impl Survival {
    /// Such as `Surv(time, status) ~ arm + strata(site)`. Each combination of the terms' values has a curve, and the test
    /// compares them within any strata.
    pub fn new(formula: impl Into<String>) -> Self {
        Self { formula: formula.into(), restriction: None, times: Vec::new(), causes: Causes::default() }
    }

    setters! {
        /// The time up to which restricted means are taken. By default it is the last that every curve reaches.
        restrict(time: f64) { restriction = Some(time) }
        /// The times at which to give each curve and its number at risk.
        times(times: impl Into<Vec<f64>>) { times = times.into() }
        /// Where the status has a code for each of several competing causes, gives the cumulative incidence of this one, and Gray's test.
        cause(code: impl Into<String>) { causes.cause = Some(code.into()) }
        /// The status of a censored row, beside a [`cause`](Self::cause). By default it is 0.
        censor_code(code: impl Into<String>) { causes.censor_code = Some(code.into()) }
    }

    fn check(&self, data: &Data, options: &Options) -> Result<()> {
        options.check()?;
        let is_unusable = self.restriction.is_some_and(|time| !(time > 0.0 && time.is_finite()));
        refuse_if(is_unusable, "⟦restrict⟧ must be positive")?;
        refuse_if(!self.times.iter().all(|time| time.is_finite()), "each of ⟦times⟧ must be finite")?;
        let Options { level, plots, quantiles, pairwise, .. } = options;
        let honoured = Options::new().level(level.0).plots(*plots).quantiles(quantiles.clone()).pairwise(*pairwise);
        refuse_if(data.weight_kind.is_some() && data.weights.is_none(), "⟦weight_kind⟧ needs ⟦weights⟧")?;
        let only_counts = "the weights of Kaplan-Meier curves are counts, or ⟦weight_kind=sampling⟧";
        refuse_if(data.weight_kind == Some(WeightKind::Precision), only_counts)?;
        let has_labels = self.causes.cause.as_ref().is_some_and(|cause| cause.parse::<f64>().is_err());
        let needs_label = "the causes are labels, so name that of a censored row with ⟦censor_code⟧, or give it as '' if there is none";
        refuse_if(has_labels && self.causes.censor_code.is_none(), needs_label)?;
        let is_of_survey = self.causes.cause.is_some() && data.weight_kind == Some(WeightKind::Sampling);
        refuse_if(is_of_survey, "the weights of a cumulative incidence can only be counts")?;
        let refusal =
            "Kaplan-Meier curves take only ⟦level⟧, ⟦quantiles⟧, ⟦pairwise⟧ and plots among the options of a fit";
        refuse_if(!options.asks_the_same_as(&honoured) || data.sigma.is_some(), refusal)
    }

    /// The curves at the options' [`level`](Options::level), with any [`quantiles`](Options::quantiles) beside the medians.
    ///
    /// # Errors
    /// If the formula or the data cannot be used, there are no events, or an option is for fitting a model.
    pub fn curves(&self, data: &Data, options: &Options) -> Result<SurvivalCurves> {
        self.check(data, options)?;
        let mut data = data.clone().with_default_weight_kind(WeightKind::Counts);
        let mut formula = Formula::new(Syntax::parse(&self.formula)?, &["."])?;
        let no_clusters = "Kaplan-Meier curves take no clusters; ⟦family=cox⟧ in a regression has clustered tests";
        refuse_if(formula.cluster().is_some() || data.cluster.is_some(), no_clusters)?;
        let is_plain = formula.terms.len() == formula.fixed().count() + usize::from(formula.strata().is_some());
        refuse_if(
            !is_plain || formula.variables.iter().any(|own| own.width() > 1 || own.name == "`.`" || own.name == "."),
            "the right of this formula takes only the columns that make groups, and strata()",
        )?;
        // Each value makes a group, so a column of numbers keeps its labels as they were written.
        for variable in formula.variables.iter_mut().filter(|variable| variable.encoding == Encoding::Number) {
            variable.encoding = Encoding::Factor { levels: Vec::new() };
        }
        let mut response = Response::of_formula(&formula, &data)?;
        response.check_right_censored(METHOD)?;
        let [of_cause, of_any] =
            self.causes.conditions(&response.censoring)?.map_or([None, None], |both| both.map(Some));
        response.censoring.event = of_any.or(response.censoring.event);
        data.incomplete = response.censoring.clone();
        let names = formula.syntax.names(formula.syntax.root()).into_iter().map(String::from).collect();
        let mut source = Source::open(&data, names, false, None, |reader, _| {
            let needs = [response.needs(reader, false, false)?, formula.needs(reader)?].concat();
            Ok(Requirements { needs_all_rows: Some(METHOD), ..Requirements::new(needs, response.clone(), 12) })
        })?;
        options.wording.of(attempt(|| {
            let (table, reading) = source.table(options)?;
            let requirements = source.worker.requirements.with_unit_weights(&table, &reading)?;
            self.of_table(&formula, &requirements.response, of_cause.as_deref(), &table, reading, options)
        }))
    }

    /// `of_cause` is the condition that a row fails from the cause, if there are several.
    fn of_table(
        &self,
        formula: &Formula,
        response: &Response,
        of_cause: Option<&str>,
        table: &Table,
        reading: Reading,
        options: &Options,
    ) -> Result<SurvivalCurves> {
        let Reading { remarks: Remarks { mut notes, mut warnings }, dropped, .. } = reading;
        let places: std::collections::BTreeSet<usize> = formula.fixed().flatten().copied().collect();
        let mut learnt = |mut factor: Variable| factor.learn_groups(table, &mut notes).map(|codes| (factor, codes));
        let grouping =
            Variable::crossing(places.iter().map(|&place| &formula.variables[place])).map(&mut learnt).transpose()?;
        let strata = formula.strata().cloned().map(learnt).transpose()?;
        let observations = response.lifetimes(table, METHOD)?;
        let is_robust = response.has_sampling_weights();
        if let Some(row) = observations.values.iter().position(|&time| time < 0.0) {
            let cause = "a time cannot be negative; correct it, or leave it out with ⟦where⟧";
            return Err(table.error_in(row, response.name(), cause));
        }
        let needs_groups = "strata() is for the test, which needs groups, as in ~ arm + strata(site)";
        refuse_if(strata.is_some() && grouping.is_none(), needs_groups)?;
        let (names, codes) = match &grouping {
            Some((factor, codes)) => (factor.levels().unwrap_or_default().to_vec(), codes.clone()),
            None => (vec!["all".into()], vec![0; table.rows()]),
        };
        refuse_if(options.pairwise && names.len() < 2, "⟦pairwise⟧ needs two groups or more")?;
        let most = if options.pairwise || of_cause.is_some() { MAX_COMPARED_GROUPS } else { MAX_GROUPS };
        if names.len() > most {
            let cause = format!("there would be {} curves, and the limit is {most}", names.len());
            return Err(Error::data(cause).advising("make groups with cut(), or fit ⟦family=cox⟧ in a regression"));
        }
        let critical = critical_value(options.level.0, None);
        let mut rows = vec![Vec::new(); names.len()];
        let is_whole = grouping.is_none() && of_cause.is_none();
        if !is_whole {
            codes.iter().enumerate().for_each(|(row, &code)| rows[code as usize].push(row));
        }
        let mut counts = of_cause.map(|condition| evaluate_any(condition, table)).transpose()?;
        counts.iter_mut().flatten().enumerate().for_each(|(row, count)| *count *= observations.count(row));
        if let Some(cause) = &self.causes.cause {
            if !counts.iter().flatten().any(|&count| count > 0.0) {
                return Err(table
                    .origin
                    .error(printable(&format!("no row has the cause {cause}")))
                    .advising("check the status"));
            }
            let code = self.causes.censor_code.as_deref().unwrap_or("0");
            if !code.is_empty() && !observations.is_censored() {
                let finding = printable(&format!("no row has the status {code}, so none is censored"));
                if code.parse::<f64>().is_err() {
                    return Err(table
                        .origin
                        .error(finding)
                        .advising("correct ⟦censor_code⟧, or give it as '' if that is so"));
                }
                warnings.push(format!("{finding}; ⟦censor_code⟧ names another code"));
            }
        }
        let counts_in =
            |rows: &[usize]| counts.as_ref().map(|counts| Vec::from_iter(rows.iter().map(|&row| counts[row])));
        let group = |(name, rows): (String, &Vec<usize>)| {
            let of_group = if is_whole { observations.clone() } else { observations.gather(rows.iter().copied()) };
            let collapsed = (!is_robust && counts.is_none()).then(|| of_group.collapsed()).flatten();
            GroupCurve::new(name, collapsed.unwrap_or(of_group), counts_in(rows).as_deref(), critical, is_robust)
        };
        let groups: Vec<GroupCurve> = names.into_iter().zip(&rows).map(group).collect();
        let has_tests = groups.len() > 1 && (counts.is_none() || observations.entry.is_none());
        warnings.extend(
            (groups.len() > 1 && !has_tests)
                .then(|| "there is no Gray's test, since that takes no late entries".into()),
        );
        let strata_codes = strata.as_ref().map(|(_, codes)| &codes[..]);
        let test_of =
            |observations: &Observations, counts: Option<&[f64]>, codes: &[u32], count, strata: Option<&[u32]>| {
                match counts {
                    Some(counts) => LogRank::by_gray(observations, counts, codes, count, strata),
                    None => LogRank::new(observations, codes, count, strata, is_robust),
                }
            };
        let test = has_tests.then(|| test_of(&observations, counts.as_deref(), &codes, groups.len(), strata_codes));
        let name_of_test = if counts.is_some() { "Gray" } else { "log-rank" };
        let kind = if strata.is_some() { format!("stratified {name_of_test}") } else { name_of_test.into() };

        let last = range(&observations.values).1;
        let limit = self.restriction.unwrap_or(extent(groups.iter().map(|group| group.end)).0.min(last));
        let mut times = if self.times.is_empty() { diagnostics::round_times(0.0, last) } else { self.times.clone() };
        times.sort_by(f64::total_cmp);
        let curve = |(place, group): (usize, &GroupCurve)| SurvivalCurve {
            name: group.name.clone(),
            n: if is_robust { group.observations.rows() as f64 } else { group.observations.total() },
            events: group.steps.iter().fold(0.0, |sum, step| sum + step.events),
            expected: test.as_ref().map(|test| test.expected[place]),
            median: group.quantile("median".into(), 0.5),
            restricted_mean: group.restricted_mean(limit, critical),
            quantiles: options
                .quantiles
                .iter()
                .map(|&own| group.quantile(format!("{}%", significant(100.0 * own, 12)), own))
                .collect(),
            times: group.reported(group.at(&times)),
            steps: group.reported(group.steps.clone()),
        };
        let curves: Vec<SurvivalCurve> = groups.iter().enumerate().map(curve).collect();
        let mut contrasts = Vec::new();
        let mut pairwise_tests = Vec::new();
        let compared = if options.pairwise { groups.len() } else { 0 };
        for pair in (0..compared).flat_map(|first| (first + 1..compared).map(move |second| [first, second])) {
            let name = format!("{} - {}", curves[pair[1]].name, curves[pair[0]].name);
            let rows = pair.map(|group| &rows[group][..]).concat();
            let sides = Vec::from_iter(rows.iter().map(|&row| u32::from(codes[row] as usize == pair[1])));
            let strata = strata_codes.map(|codes| Vec::from_iter(rows.iter().map(|&row| codes[row])));
            let both = observations.gather(rows.iter().copied());
            let test = has_tests.then(|| test_of(&both, counts_in(&rows).as_deref(), &sides, 2, strata.as_deref()));
            pairwise_tests.extend(
                test.map(|test| TermTest::by_chi_square(&name, &kind, (test.df > 0).then_some(test.statistic), 1)),
            );
            contrasts.push(difference(name, pair.map(|group| &curves[group].restricted_mean), critical));
        }
        adjust_by_holm(contrasts.iter_mut().filter_map(|contrast| contrast.p_value.as_mut()));
        adjust_by_holm(pairwise_tests.iter_mut().map(|test| &mut test.p_value));

        let first_entry = observations.entry.as_ref().map(|entries| range(entries).0).filter(|&entry| entry > 0.0);
        notes.extend(first_entry.map(|entry| {
            format!("no row enters before {}, so the curves are of those who survive to then", number(entry))
        }));
        warnings.extend(groups.iter().filter_map(GroupCurve::early_end));
        let short: Vec<&String> = groups.iter().filter(|group| group.end < limit).map(|group| &group.name).collect();
        warnings.extend((!short.is_empty()).then(|| {
            printable(&format!(
                "there is no restricted mean for {}, where the follow-up ends before {}",
                list(short),
                number(limit)
            ))
        }));
        warnings.extend(test.as_ref().and_then(|test| match test.df {
            0 => Some(format!("there is no {name_of_test} test, since no two groups are at risk together at an event")),
            _ => (!is_robust && range(&test.expected).0 < MIN_EXPECTED).then(|| {
                format!(
                    "a group expects fewer than {MIN_EXPECTED} events, so the {name_of_test} test's p-value is only rough"
                )
            }),
        }));
        let arm = |group: &GroupCurve| Arm {
            name: printable(&group.name),
            observations: group.observations.clone(),
            steps: group.steps.clone(),
            fitted: Vec::new(),
        };
        let figures = options.plots.then(|| {
            let arms = Vec::from_iter(groups.iter().map(arm));
            match &self.causes.cause {
                Some(cause) => diagnostics::incidence(response.name(), cause, &arms),
                None => diagnostics::survival(response.name(), &arms),
            }
        });
        let test = grouping
            .zip(test.filter(|test| test.df > 0))
            .map(|((factor, _), test)| TermTest::by_chi_square(&factor.name, &kind, finite(test.statistic), test.df));
        let [log_rank, gray] = if counts.is_some() { [None, test] } else { [test, None] };
        let weights = WeightKind::in_title(response.weight_kind);
        let title = printable(&match &self.causes.cause {
            Some(cause) => format!("Cumulative incidence of the cause {cause} in {}{weights}", self.formula),
            None => format!("Kaplan-Meier curves of {}{weights}", self.formula),
        });
        Ok(SurvivalCurves {
            schema: SCHEMA,
            title,
            dropped,
            weight_kind: response.weight_kind,
            level: options.level.0,
            restricted_to: limit,
            log_rank,
            cause: self.causes.cause.clone(),
            gray,
            contrasts,
            pairwise_tests,
            curves,
            warnings,
            notes,
            figures: figures.into_iter().collect(),
        })
    }
}
