//! Average marginal effects, and the lines in which they and means are reported.

use super::averages::{Averaging, GroupSums, Measure, merge};
use super::batches::Batches;
use super::columns::{Change, Covariate, Covariates, Role, Span};
use super::covariance::Margin;
use super::extrapolation::Extrapolation;
use super::predictor::Predictor;
use super::targets::Target;
use super::weighing::Weighing;
use crate::family::{Domain, Link};
use crate::message::{Error, Result, list, printable, refuse_if};
use crate::options::Options;
use crate::report::result::{Effect, Effects, Estimate, Fit, SCHEMA, Varied};
use crate::table::{self, Data, Kind, Need, Remarks, WeightKind, sort_levels};

/// Each combination of values takes a pass over the rows for every effect.
pub(super) const MAX_SCENARIOS: usize = 10_000;

/// Two averages move alike with an aliased term, so that their difference is determined, if they differ by less than this share.
const ROUNDING_SHARE: f64 = 1e-8;

/// One line of a result: a measure's average, less any other's.
pub(super) struct Line {
    pub name: String,
    pub change: Varied,
    pub measure: usize,
    pub less: Option<usize>,
}

/// The measures that some lines need.
#[derive(Default)]
pub(super) struct Agenda {
    pub measures: Vec<Measure>,
    pub lines: Vec<Line>,
}

impl Agenda {
    pub fn of_effects<'a>(covariates: impl Iterator<Item = &'a Covariate>) -> Result<Self> {
        let mut plan = Self::default();
        for covariate in covariates {
            let first = plan.measures.len();
            let name = &covariate.name;
            let Some(levels) = covariate.levels() else {
                plan.measures.push(Measure::Slope(covariate.column.clone()));
                let change = Varied { column: name.clone(), levels: None };
                plan.lines.push(Line { name: name.clone(), change, measure: first, less: None });
                continue;
            };
            for (place, level) in levels.iter().enumerate() {
                plan.measures.push(Measure::Mean(vec![covariate.set_to(level)?]));
                let change = Varied { column: name.clone(), levels: Some([level.clone(), levels[0].clone()]) };
                let line = Line { name: format!("{name}{level}"), change, measure: first + place, less: Some(first) };
                plan.lines.extend((place > 0).then_some(line));
            }
        }
        Ok(plan)
    }

    pub fn of_means(changes: Vec<Change>) -> Self {
        Self::of_cells(changes.into_iter().map(|change| vec![change]).collect())
    }

    /// Each cell is a value for each of some columns.
    pub fn of_cells(cells: Vec<Vec<Change>>) -> Self {
        let line = |(measure, cell): (usize, &Vec<Change>)| {
            let name = Vec::from_iter(cell.iter().map(|change| change.value.as_str())).join(":");
            Line { name, change: Varied::default(), measure, less: None }
        };
        let lines = cells.iter().enumerate().map(line).collect();
        Self { lines, measures: cells.into_iter().map(Measure::Mean).collect() }
    }
}

/// A value, with its error if it has one.
pub(super) type WithMargin = (f64, Option<Margin>);
/// Gives the estimates of some lines, from a function that gives each measure's average with its gradient.
type Estimator<'a> = &'a dyn Fn(&dyn Fn(usize) -> Vec<f64>, Link) -> Result<Vec<Estimate>>;

impl Averaging<'_> {
    fn is_difference(&self, line: &Line) -> bool {
        line.less.is_some() || matches!(self.measures[line.measure], Measure::Slope(_))
    }

    pub fn with_margin(&self, line: &Line, average: &dyn Fn(usize) -> Vec<f64>) -> WithMargin {
        let mut averaged = average(line.measure);
        let aliases = self.predictor.aliases();
        let size_of_aliases =
            |average: &[f64]| average[1..][aliases.clone()].iter().map(|slope| slope.abs()).sum::<f64>();
        let size = size_of_aliases(&averaged);
        line.less
            .iter()
            .for_each(|&less| averaged.iter_mut().zip(average(less)).for_each(|(entry, less)| *entry -= less));
        if size_of_aliases(&averaged) > ROUNDING_SHARE * size {
            averaged[0] = f64::NAN;
        }
        let rests_on_intercepts =
            self.covariance.has_absorbed && !(self.is_difference(line) && self.predictor.is_linear());
        let has_error = self.covariance.has_errors && !rests_on_intercepts && !self.predictor.is_stepped();
        let jacobian: Vec<(usize, f64)> =
            averaged[1..].iter().copied().enumerate().filter(|entry| entry.1 != 0.0).collect();
        let is_known = has_error && averaged[0].is_finite() && jacobian.iter().all(|entry| entry.1.is_finite());
        (averaged[0], is_known.then(|| self.covariance.error(&jacobian)))
    }

    fn estimate(&self, line: &Line, average: &dyn Fn(usize) -> Vec<f64>, link: Link) -> Estimate {
        let (value, error) = self.with_margin(line, average);
        let domain = match link {
            _ if matches!(self.predictor.targets[0], Target::Exceeding(_)) => Domain::Probability,
            Link::Identity => Domain::Real,
            Link::Logit | Link::Probit | Link::Cloglog | Link::Cauchit => Domain::Probability,
            _ => Domain::Positive,
        };
        match self.is_difference(line) {
            true => self.covariance.tested(line.name.clone(), value, error),
            false => self.covariance.within(domain, line.name.clone(), value, error),
        }
    }

    /// The lines in each group, scenario and label, each with its own interval.
    pub fn estimates(&self, sums: &GroupSums, lines: &[Line]) -> Vec<Effect> {
        let each: Estimator =
            &|average, link| Ok(lines.iter().map(|line| self.estimate(line, average, link)).collect());
        self.listed(sums, lines, each).unwrap_or_default()
    }

    /// The lines in each group, scenario and label.
    pub fn listed(&self, sums: &GroupSums, lines: &[Line], estimator: Estimator) -> Result<Vec<Effect>> {
        let mut groups = sums.iter().collect::<Vec<_>>();
        let labels = self.predictor.labels();
        let mut effects = Vec::new();
        sort_levels(&mut groups, |group| group.0);
        for ((name, sums), (scenario, settings)) in groups
            .into_iter()
            .flat_map(|group| self.scenarios.iter().enumerate().map(move |scenario| (group, scenario)))
        {
            let written: Vec<String> =
                settings.iter().map(|setting| format!("{} = {}", setting.column, setting.value)).collect();
            let group = self.within.map(|_| name.clone());
            let at = (!settings.is_empty()).then(|| written.join(", "));
            for label in 0..self.labels() {
                let average = |measure: usize| self.average(sums, scenario, measure, label);
                let estimates = estimator(&average, sums.link)?;
                effects.extend(estimates.into_iter().zip(lines).map(|(estimate, line)| Effect {
                    estimate,
                    group: group.clone(),
                    at: at.clone(),
                    class: labels.get(label).cloned(),
                    change: line.change.clone(),
                }));
            }
        }
        Ok(effects)
    }

    /// A result with no lines yet.
    pub fn heading(&self, title: String, sums: &GroupSums, level: f64, remarks: Remarks) -> Effects {
        let Remarks { notes, warnings } = remarks;
        let mut weights: Vec<f64> = sums.values().map(|sums| sums.weight).collect();
        weights.sort_by(f64::total_cmp);
        let n = Some(match self.weights.kind {
            Some(WeightKind::Sampling) => sums.values().map(|sums| sums.rows).sum::<usize>() as f64,
            _ => weights.iter().sum(),
        });
        let t_df = self.predictor.fit.t_df;
        let subject = self.predictor.subject_with_response();
        Effects {
            schema: SCHEMA,
            title: printable(&title),
            subject,
            n,
            level,
            t_df,
            weight_kind: self.weights.kind,
            warnings,
            notes,
            ..Effects::default()
        }
    }
}

/// Every combination of the values that the options give to columns, but for those of `except`.
pub(super) fn scenarios(covariates: &Covariates, options: &Options, except: &[&String]) -> Result<Vec<Vec<Change>>> {
    let mut all = vec![Vec::<Change>::new()];
    for (name, values) in &options.at {
        let covariate = covariates.find(name, "⟦at⟧")?;
        refuse_if(values.is_empty(), &format!("⟦at⟧ gives {name} no value"))?;
        let is_set_already = all[0].iter().any(|setting| setting.column == covariate.column);
        refuse_if(is_set_already, &format!("⟦at⟧ names {name} twice"))?;
        let too_many = format!("⟦at⟧ may give up to {MAX_SCENARIOS} combinations");
        refuse_if(all.len() * values.len() > MAX_SCENARIOS, &too_many)?;
        if !except.contains(&&covariate.column) {
            let settings = values.iter().map(|value| covariate.set_to(value)).collect::<Result<Vec<_>>>()?;
            all = Change::crossed(&all, &settings);
        }
    }
    Ok(all)
}

/// The rows to average over, and the model's columns as those rows show them.
pub(super) fn open(predictor: &Predictor, data: &Data, options: &Options) -> Result<(Batches, Covariates, Weighing)> {
    options.check()?;
    refuse_if(options.membership, "⟦membership⟧ is for predictions, and has no averages")?;
    refuse_if(!options.keep.is_empty(), "⟦keep⟧ is for predictions")?;
    predictor.check_target()?;
    let mut covariates = Covariates::of(predictor)?;
    let is_set = |name: &str| options.at.iter().any(|at| at.0 == name);
    let names: Vec<String> = predictor.names().into_iter().chain(options.within.clone()).collect();
    let mut weighing = Weighing::default();
    let mut batches = Batches::open(data, &names, |reader| {
        let mut needs = predictor.needs(reader)?;
        needs.retain(|need| reader.has(&need.name) || !is_set(&need.name));
        needs.extend(options.within.iter().map(|column| Need::new(column, table::Role::Label)));
        let more;
        (weighing, more) = Weighing::new(predictor, data, reader)?;
        let is_new = |need: &&Need| needs.iter().all(|known| known.name != need.name);
        let more: Vec<Need> = more.iter().filter(is_new).cloned().collect();
        Ok([needs, more].concat())
    })?;
    if covariates.need_rows(|column| batches.reader.kind_of(column) == Some(Kind::Numbers)) {
        covariates.learn(batches.whole()?)?;
    }
    Ok((batches, covariates, weighing))
}

/// The sums over all the rows, with what is to be said of them.
pub(super) fn summed(averaging: &Averaging, batches: Batches, are_differences: bool) -> Result<(GroupSums, Remarks)> {
    let mut sums = GroupSums::new();
    let outside = Extrapolation::of(averaging.predictor);
    let mut remarks = batches.each(|table, _| averaging.sums(&table, Some(&outside)), |more| merge(&mut sums, more))?;
    remarks.warnings.extend(outside.warnings());
    remarks.extend(averaging.predictor.remarks(are_differences));
    remarks.warnings.extend(averaging.weights.warning());
    remarks.notes.extend(averaging.predictor.has_left_out_levels().then(|| LEFT_OUT.into()));
    if sums.values().all(|sums| sums.rows == 0) {
        return Err(Error::data(
            "no row is left to average over, once those that the fit would leave out are left out",
        ));
    }
    Ok((sums, remarks))
}

pub(super) const LEFT_OUT: &str = "rows in the absorbed levels that the fit left out are left out here too";

/// Adds the reason why some estimates are missing.
pub(super) fn explained(mut effects: Effects) -> Effects {
    let all = effects.effects.iter().chain(&effects.means).chain(&effects.contrasts).map(|effect| &effect.estimate);
    let mut names: Vec<&String> =
        all.filter(|estimate| estimate.estimate.is_none()).map(|estimate| &estimate.name).collect();
    names.sort();
    names.dedup();
    let cause = "moves with an aliased term, as a mean over a cell with no rows does";
    let warning =
        (!names.is_empty()).then(|| printable(&format!("the data do not determine {}: each {cause}", list(names))));
    effects.warnings.extend(warning);
    effects
}

impl Fit {
    /// The average marginal effects over the rows of `data`: for each numeric column the slope of the prediction, and
    /// for each level of a factor its change from the first.
    ///
    /// The prediction is that of [`predict`](Self::predict). [`Options::at`] sets columns, [`Options::within`] gives the
    /// effects in each group, and rows count as they did in the fit, unless the data has [`weights`](Data::weights).
    ///
    /// ```
    /// use mlefit::{Data, Options, Regression};
    ///
    /// let data = Data::new().numbers("x", [1.0, 2.0, 3.0, 4.0]).numbers("y", [1.1, 3.7, 9.3, 15.9]);
    /// let effects = Regression::new("y ~ x + I(x^2)").fit(&data)?.effects(&data, &Options::new())?;
    /// assert!((effects.get("x").unwrap().estimate().unwrap() - 5.0).abs() < 1e-12);
    /// # Ok::<(), mlefit::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`predict`](Self::predict), or if the model uses no column, or some row has no finite prediction.
    pub fn effects(&self, data: &Data, options: &Options) -> Result<Effects> {
        refuse_if(options.asks_of_means(), "⟦pairwise⟧, ⟦versus⟧, ⟦adjust⟧, ⟦ratio⟧ and ⟦balanced⟧ are for means")?;
        let fit = &*self.with_basis();
        let predictor = &Predictor::of_population(fit, options)?;
        let covariance = &predictor.covariance(options.level.0);
        let (batches, covariates, weights) = open(predictor, data, options)?;
        let shown = || covariates.0.iter().filter(|known| known.role != Role::Hidden);
        let Agenda { measures, lines } = Agenda::of_effects(shown())?;
        refuse_if(lines.is_empty(), "no column of this model has an effect to give")?;
        if predictor.is_stepped() && measures.iter().any(|measure| matches!(measure, Measure::Slope(_))) {
            return Err(Error::usage("a quantile of a count or of Cox's model moves in steps, and has no slope")
                .advising("use ⟦exceed⟧, or take its means"));
        }
        let scenarios = scenarios(&covariates, options, &[])?;
        let within = options.within.as_deref();
        let averaging = Averaging { scenarios, within, ..Averaging::new(predictor, covariance, measures, &weights) };
        let (sums, mut remarks) = summed(&averaging, batches, true)?;
        let jumping = shown().filter(|known| matches!(known.values, Span::Numbers { jumps: true }));
        let stepped: Vec<&String> = jumping.map(|known| &known.name).collect();
        remarks.warnings.extend((!stepped.is_empty()).then(|| {
            printable(&format!(
                "a slope leaves out any jump where a term compares or rounds {}; means at chosen values show those",
                list(stepped)
            ))
        }));
        let title = format!("Average effects on {}", predictor.subject_with_response());
        let heading = averaging.heading(title, &sums, options.level.0, remarks);
        options.wording.of(Ok(explained(Effects { effects: averaging.estimates(&sums, &lines), ..heading })))
    }
}
