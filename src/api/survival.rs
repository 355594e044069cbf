//! Kaplan-Meier curves by group, from a formula.

use crate::estimation::partition::{Reading, Requirements, Source};
use crate::family::Observations;
use crate::formula::expr::Syntax;
use crate::formula::{Encoding, Formula, Response, Variable};
use crate::inference::diagnostics::{self, Arm};
use crate::inference::reference::critical_value;
use crate::inference::survival::{KaplanMeier, LogRank, Step, first_time_below, just_after, numbers_at_risk};
use crate::message::{Error, Result, list, number, printable, refuse_if, significant};
use crate::numeric::kernels::range;
use crate::numeric::{extent, finite};
use crate::options::Options;
use crate::report::result::{Estimate, SCHEMA, SurvivalCurve, SurvivalCurves, SurvivalStep, TermTest};
use crate::supervision::attempt;
use crate::table::{Data, Remarks, Table, WeightKind};

const METHOD: &str = "a Kaplan-Meier curve";
/// More groups are most likely the values of a measurement.
const MAX_GROUPS: usize = 100;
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
}

/// One group's rows, and their curve with its intervals.
struct Group {
    name: String,
    observations: Observations,
    curve: KaplanMeier,
    steps: Vec<SurvivalStep>,
    /// How far the curve is known, which is for ever once it has reached 0.
    end: f64,
}

impl Group {
    fn new(name: String, observations: Observations, critical: f64, has_sampling_weights: bool) -> Self {
        let mut curve = KaplanMeier::new(&observations);
        if has_sampling_weights {
            curve = curve.of_survey(&observations);
        }
        let step = |(step, variance): (&Step, f64)| {
            let survival = step.survival;
            let error = (survival > 0.0).then(|| variance.sqrt());
            let [lower, upper] = [-critical, critical].map(|reach| Some((survival * (reach * error?).exp()).min(1.0)));
            let std_error = error.map(|error| survival * error);
            SurvivalStep { std_error, lower, upper, ..step.without_errors() }
        };
        let steps = curve.steps.iter().zip(curve.log_variances()).map(step).collect();
        let has_ended = curve.steps.last().is_some_and(|last| last.survival == 0.0);
        let end = if has_ended { f64::INFINITY } else { range(&observations.values).1 };
        Self { name, observations, curve, steps, end }
    }

    fn quantile(&self, name: String, probability: f64) -> Estimate {
        let crossing = |height: fn(&SurvivalStep) -> Option<f64>| {
            first_time_below(self.steps.iter().filter_map(|step| Some((step.time, height(step)?))), 1.0 - probability)
        };
        let [estimate, lower, upper] = [SurvivalStep::survival, SurvivalStep::lower, SurvivalStep::upper].map(crossing);
        Estimate { probability: Some(probability), estimate, lower, upper, ..Estimate::named(name) }
    }

    fn restricted_mean(&self, limit: f64, critical: f64) -> Estimate {
        let found = (limit <= self.end).then(|| self.curve.restricted_mean(limit));
        let [estimate, lower, upper] = [0.0, -critical, critical].map(|reach| finite(found?.0 + reach * found?.1));
        Estimate { estimate, std_error: found.map(|own| own.1), lower, upper, ..Estimate::named("restricted mean") }
    }

    /// For times in rising order.
    fn at(&self, times: &[f64]) -> Vec<SurvivalStep> {
        let mut passed = 0;
        let step = |(&time, at_risk): (&f64, f64)| {
            let before =
                std::mem::replace(&mut passed, self.steps.partition_point(|step| step.time <= just_after(time)));
            let events = self.steps[before..passed].iter().fold(0.0, |sum, step| sum + step.events);
            let [survival, lower, upper, std_error] = [1.0, 1.0, 1.0, 0.0].map(|own| (time <= self.end).then_some(own));
            match self.steps[..passed].last().filter(|_| time <= self.end) {
                Some(last) => SurvivalStep { time, at_risk, events, ..*last },
                None => SurvivalStep { time, at_risk, events, survival, std_error, lower, upper },
            }
        };
        times.iter().zip(numbers_at_risk(&self.observations, times)).map(step).collect()
    }

    /// A warning if all who were at risk failed before others had entered.
    fn early_end(&self) -> Option<String> {
        let end = self.curve.steps.iter().find(|step| step.survival == 0.0)?.time;
        (range(&self.observations.values).1 > end).then(|| {
            printable(&format!(
                "the curve of {} falls to 0 at {}, before other rows have entered, and says nothing of them; start it later with ⟦where⟧",
                self.name,
                number(end)
            ))
        })
    }
}

impl Survival {
    /// Such as `Surv(time, status) ~ arm + strata(site)`. Each combination of the terms' values has a curve, and the test
    /// compares them within any strata.
    pub fn new(formula: impl Into<String>) -> Self {
        Self { formula: formula.into(), restriction: None, times: Vec::new() }
    }

    setters! {
        /// The time up to which restricted means are taken. By default it is the last that every curve reaches.
        restrict(time: f64) { restriction = Some(time) }
        /// The times at which to give each curve and its number at risk.
        times(times: impl Into<Vec<f64>>) { times = times.into() }
    }

    fn check(&self, data: &Data, options: &Options) -> Result<()> {
        options.check()?;
        let is_unusable = self.restriction.is_some_and(|time| !(time > 0.0 && time.is_finite()));
        refuse_if(is_unusable, "⟦restrict⟧ must be positive")?;
        refuse_if(!self.times.iter().all(|time| time.is_finite()), "each of ⟦times⟧ must be finite")?;
        let Options { level, plots, quantiles, .. } = options;
        let honoured = Options::new().level(level.0).plots(*plots).quantiles(quantiles.clone());
        refuse_if(data.weight_kind.is_some() && data.weights.is_none(), "⟦weight_kind⟧ needs ⟦weights⟧")?;
        let only_counts = "the weights of Kaplan-Meier curves are counts, or ⟦weight_kind=sampling⟧";
        refuse_if(data.weight_kind == Some(WeightKind::Precision), only_counts)?;
        let refusal = "Kaplan-Meier curves take only ⟦level⟧, ⟦quantiles⟧ and plots among the options of a fit";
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
        let response = Response::of_formula(&formula, &data)?;
        response.check_right_censored(METHOD)?;
        data.incomplete = response.censoring.clone();
        let names = formula.syntax.names(formula.syntax.root()).into_iter().map(String::from).collect();
        let mut source = Source::open(&data, names, false, None, |reader, _| {
            let needs = [response.needs(reader, false, false)?, formula.needs(reader)?].concat();
            Ok(Requirements { needs_all_rows: Some(METHOD), ..Requirements::new(needs, response.clone(), 12) })
        })?;
        options.wording.of(attempt(|| {
            let (table, reading) = source.table(options)?;
            let requirements = source.worker.requirements.with_unit_weights(&table, &reading)?;
            self.of_table(&formula, &requirements.response, &table, reading, options)
        }))
    }

    fn of_table(
        &self,
        formula: &Formula,
        response: &Response,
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
        if names.len() > MAX_GROUPS {
            let cause = format!("there would be {} curves, and the limit is {MAX_GROUPS}", names.len());
            return Err(Error::data(cause).advising("make groups with cut(), or fit ⟦family=cox⟧ in a regression"));
        }
        let critical = critical_value(options.level.0, None);
        let mut rows = vec![Vec::new(); names.len()];
        codes.iter().enumerate().for_each(|(row, &code)| rows[code as usize].push(row));
        let group = |(name, rows): (String, Vec<usize>)| {
            Group::new(name, observations.gather(rows.into_iter()), critical, is_robust)
        };
        let groups: Vec<Group> = names.into_iter().zip(rows).map(group).collect();
        let test = (groups.len() > 1).then(|| {
            LogRank::new(&observations, &codes, groups.len(), strata.as_ref().map(|own| &own.1[..]), is_robust)
        });

        let last = range(&observations.values).1;
        let limit = self.restriction.unwrap_or(extent(groups.iter().map(|group| group.end)).0.min(last));
        let mut times = if self.times.is_empty() { diagnostics::round_times(0.0, last) } else { self.times.clone() };
        times.sort_by(f64::total_cmp);
        let curve = |(place, group): (usize, &Group)| SurvivalCurve {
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
            times: group.at(&times),
            steps: group.steps.clone(),
        };
        let curves: Vec<SurvivalCurve> = groups.iter().enumerate().map(curve).collect();

        let first_entry = observations.entry.as_ref().map(|entries| range(entries).0).filter(|&entry| entry > 0.0);
        notes.extend(first_entry.map(|entry| {
            format!("no row enters before {}, so the curves are of those who survive to then", number(entry))
        }));
        warnings.extend(groups.iter().filter_map(Group::early_end));
        let short: Vec<&String> = groups.iter().filter(|group| group.end < limit).map(|group| &group.name).collect();
        warnings.extend((!short.is_empty()).then(|| {
            printable(&format!(
                "there is no restricted mean for {}, where the follow-up ends before {}",
                list(short),
                number(limit)
            ))
        }));
        warnings.extend(test.as_ref().and_then(|test| match test.df {
            0 => Some("there is no log-rank test, since no two groups are at risk together at an event".into()),
            _ => (!is_robust && range(&test.expected).0 < MIN_EXPECTED).then(|| {
                format!(
                    "a group expects fewer than {MIN_EXPECTED} events, so the log-rank test's p-value is only rough"
                )
            }),
        }));
        let arm = |group: &Group| Arm {
            name: printable(&group.name),
            observations: group.observations.clone(),
            steps: group.steps.clone(),
            fitted: Vec::new(),
        };
        let figures =
            options.plots.then(|| diagnostics::survival(response.name(), &groups.iter().map(arm).collect::<Vec<_>>()));
        let kind = if strata.is_some() { "stratified log-rank" } else { "log-rank" };
        let log_rank = grouping
            .zip(test.filter(|test| test.df > 0))
            .map(|(own, test)| TermTest::by_chi_square(&own.0.name, kind, finite(test.statistic), test.df));
        let weights = WeightKind::in_title(response.weight_kind);
        let (title, level) = (format!("Kaplan-Meier curves of {}{weights}", printable(&self.formula)), options.level.0);
        Ok(SurvivalCurves {
            schema: SCHEMA,
            title,
            dropped,
            weight_kind: response.weight_kind,
            level,
            restricted_to: limit,
            log_rank,
            curves,
            warnings,
            notes,
            figures: figures.into_iter().collect(),
        })
    }
}
