//! Several methods on one problem, from one start and in the same variables.

mod contender;
mod findings;

use crate::inference::job::Finished;
use std::time::{Duration, Instant};

use crate::estimation::objective::{Model, Scaling};
use crate::estimation::partition::Reading;
use crate::estimation::search::{
    Constraints, Region, Reparameterisation, Solution, Working, is_finite_at, own_starts, search, search_in,
};
use crate::family::Domain;
use crate::inference::diagnostics::{self, Curve, Path};
use crate::inference::job::Job;
use crate::message::{Result, assignments, list, number, significant};
use crate::numeric::linalg::{Spectrum, length};
use crate::numeric::{Matrix, Order, finite};
use crate::optimize::{Method, Objective, Settings, largest_stable_step};
use crate::options::{Estimator, Options};
use crate::report::plot::Figure;
use crate::report::result::{Comparison, Run, SCHEMA, Status};

pub use contender::Contender;

/// A textbook run has reached the optimum when at most this share of the way from the start is left.
const REMAINING_SHARE: f64 = 0.02;
const DEFAULT_METHODS: [Method; 6] =
    [Method::Newton, Method::Fisher, Method::Bfgs, Method::Dfp, Method::Lbfgs, Method::GradientDescent];

/// A start whose objective is nearer than this to the optimum's is the optimum, up to rounding.
const MIN_STARTING_GAP: f64 = 1e-10;

/// What every run shares.
struct Course<'a> {
    model: &'a dyn Model,
    constraints: &'a Constraints,
    scalings: Vec<Scaling>,
    /// Safeguarded Newton's answer: the lowest optimum that it verifies, if there is one.
    reference: Solution,
}

impl Course<'_> {
    fn variables(&self, start: &[f64], textbook: bool) -> Reparameterisation {
        if textbook {
            Reparameterisation::plain(self.constraints, start)
        } else {
            Reparameterisation::scaled(self.model, self.constraints, start, &self.scalings)
        }
    }

    fn run(&self, start: &[f64], settings: &Settings) -> Solution {
        let own = Settings { approach: self.model.properties().first_approach(), ..*settings };
        let solution = search_in(self.model, self.variables(start, settings.textbook), start, &own);
        // What holds of the data, such as separation, holds for every method.
        if self.reference.status() == Status::NoOptimum
            && self.model.total().is_some()
            && !settings.textbook
            && !solution.status().is_optimum()
        {
            return Solution { cause: self.reference.cause.clone(), ..solution };
        }
        solution
    }

    /// A quick run is repeated, and its least time taken.
    fn timed(&self, start: &[f64], settings: &Settings) -> (Solution, f64) {
        let (began, mut least) = (Instant::now(), Duration::MAX);
        for round in 0.. {
            let again = Instant::now();
            let solution = self.run(start, settings);
            least = least.min(again.elapsed());
            if round == 20 || began.elapsed() > Duration::from_millis(5) {
                return (solution, least.as_secs_f64());
            }
        }
        unreachable!("the last round returns")
    }

    fn optimum(&self) -> Option<&Vec<f64>> {
        self.reference.status().is_optimum().then_some(&self.reference.at)
    }

    /// Takes a lower optimum for the reference, if a run ended at or near one.
    fn improve_reference(&mut self, solutions: &[Solution]) {
        for solution in solutions.iter().filter(|solution| solution.status().has_result()) {
            let is_lower = |value: f64| self.optimum().is_none() || is_clearly_lower(value, self.reference.value);
            if is_lower(solution.value) {
                let polished = search(self.model, self.constraints, &solution.at, &Settings::default());
                if polished.status().is_optimum() && is_lower(polished.value) {
                    self.reference = polished;
                }
            }
        }
    }

    /// Whether textbook Newton gets from `start` to the optimum.
    fn suits_textbook_newton(&self, start: &[f64]) -> bool {
        /// Newton's method that needs more steps than this is not converging quadratically, and teaches little.
        const MAX_STEPS: usize = 25;
        let settings = Settings { textbook: true, max_iterations: Some(MAX_STEPS), ..Settings::default() };
        self.optimum().is_none() || self.has_reached_optimum(&self.run(start, &settings), start, &settings)
    }

    /// A textbook's stopping rule fires before an optimum can be verified, so such a run is held against the reference.
    fn has_reached_optimum(&self, solution: &Solution, start: &[f64], settings: &Settings) -> bool {
        let is_close = |optimum: &Vec<f64>| {
            (solution.value - self.reference.value).abs()
                <= settings.textbook_tolerance().max(Settings::default().textbook_tolerance())
                && distance(self.model, &solution.at, optimum) <= REMAINING_SHARE * distance(self.model, start, optimum)
        };
        solution.status().is_optimum() || (solution.status().has_result() && self.optimum().is_some_and(is_close))
    }

    /// Gives textbook gradient descent a step that is stable, and says what it is. A short step changes the objective little however far
    /// off the optimum is, so unless a tolerance was given it also gets one that leaves a gap within the usual.
    fn choose_step(&self, start: &[f64], settings: &mut Settings) -> Option<String> {
        /// A step is tried for so many iterations from the start, where the objective may be steeper than at the optimum.
        const TRIAL_ITERATIONS: usize = 50;
        const MAX_HALVINGS: i32 = 40;
        /// With a greater condition number, the optimum is beyond the limit on iterations whatever the tolerance.
        const MAX_CONDITION: f64 = 3e4;
        /// A smaller change in an objective is lost in its rounding.
        const MIN_TOLERANCE: f64 = 2e-15;
        let hessian = self.hessian(true)?;
        let half_of_limit = 0.5 * largest_stable_step(&hessian)?;
        let falls = |&step: &f64| {
            let trial = Settings { step: Some(step), max_iterations: Some(TRIAL_ITERATIONS), trace: true, ..*settings };
            let run = self.run(start, &trial);
            (run.status().has_result() || run.iterations == TRIAL_ITERATIONS)
                && run.trace.windows(2).all(|pair| pair[1].1 <= pair[0].1)
        };
        let mut steps =
            (0..MAX_HALVINGS).filter_map(|halvings| significant(half_of_limit * 0.5f64.powi(halvings), 2).parse().ok());
        let step = steps.find(falls)?;
        settings.step = Some(step);
        let least_curvature = Spectrum::plain(&hessian).values[0];
        let rate = step * least_curvature;
        let mut stated = format!("Textbook gradient descent takes steps of {}, which are stable here", number(step));
        if settings.tolerance.is_none() && rate * MAX_CONDITION > 1.0 {
            // A step lowers a gap by about the share 2 `rate`, and a distance d along the flattest direction is a gap of λd²/2.
            let way = self.optimum().map_or(f64::INFINITY, |optimum| distance(self.model, start, optimum));
            let gap =
                (0.1 * settings.textbook_tolerance()).min(0.5 * least_curvature * (REMAINING_SHARE * way).powi(2));
            let tolerance = 10f64.powf((gap * rate).max(MIN_TOLERANCE).log10().floor());
            settings.tolerance = Some(tolerance);
            stated += &format!(", and has a tolerance of {} so that it does not stop short", number(tolerance));
        }
        Some(stated + ".")
    }

    /// The start of every run, and how to describe it.
    fn start(&self, job: &dyn Job, centre: &[f64], has_textbook_run: bool) -> (Vec<f64>, &'static str) {
        if let Some(given) = self.constraints.whole_start() {
            return (given, "");
        }
        let null_model =
            job.far_start().map(|start| (self.constraints.applied_to(start), ", where no term has an effect"));
        let far = || (self.far_from(centre, 1.0), ", which is set well off from the optimum");
        if !has_textbook_run {
            return null_model.unwrap_or_else(far);
        }
        let moments = job.sample().and_then(|(sample, _)| {
            Estimator::Moments.check(sample.form, &sample.observations).ok()?;
            let solution = Estimator::Moments.solve(sample, &self.constraints.without_start(), &Settings::default());
            let start = solution.status().has_result().then(|| self.constraints.applied_to(solution.at))?;
            // The moments can be the maximum itself, as for a normal, which would leave nothing to compare.
            let gap = self.model.evaluate(&start, Order::Value).value - self.reference.value;
            (gap > MIN_STARTING_GAP).then_some((start, ", the estimate by the method of moments"))
        });
        let nearer = (0..20).map(|halvings| {
            (self.far_from(centre, 0.5f64.powi(halvings)), ", which is near enough to the optimum for textbook Newton")
        });
        (null_model.clone().into_iter().chain(moments).chain(nearer))
            .find(|(start, _)| self.suits_textbook_newton(start))
            .unwrap_or_else(|| null_model.unwrap_or_else(far))
    }

    /// Off from `centre` in every parameter, by turns up and down, as far as `reach` and a finite objective allow.
    fn far_from(&self, centre: &[f64], reach: f64) -> Vec<f64> {
        let scalings = self.model.scalings(centre);
        let moved = |reach: f64| {
            let moved = |(index, parameter): (usize, &crate::estimation::objective::Parameter)| {
                let shift = reach
                    * scalings[index].scale
                    * if parameter.domain == Domain::Real { 0.5 } else { 1.5 }
                    * if index % 2 == 0 { 1.0 } else { -1.0 };
                let value = parameter.domain.constrain(parameter.domain.unconstrain(centre[index]) + shift);
                // Round, so that the start can be typed again, unless that would move it far.
                let distance = |round: f64| parameter.domain.unconstrain(round) - parameter.domain.unconstrain(value);
                let round = significant(value, 3).parse().ok();
                round.filter(|&round| distance(round).abs() < 0.1 * shift.abs()).unwrap_or(value)
            };
            self.constraints.applied_to(self.model.parameters().iter().enumerate().map(moved).collect())
        };
        let mut nearer = (0..20).map(|halvings| moved(reach * 0.5f64.powi(halvings)));
        nearer.find(|start| is_finite_at(self.model, start)).unwrap_or_else(|| centre.to_vec())
    }

    /// At the optimum, in the variables of the textbook or the safeguarded form.
    fn hessian(&self, textbook: bool) -> Option<Matrix> {
        let at = self.optimum()?;
        let working = Working { model: self.model, variables: &self.variables(at, textbook) };
        Some(working.evaluate(&working.point_of(at), Order::Hessian).hessian).filter(|hessian| !hessian.is_empty())
    }

    fn condition(&self, textbook: bool) -> Option<f64> {
        let hessian = self.hessian(textbook).filter(|hessian| hessian.nrows() > 1)?;
        Spectrum::plain(&hessian).condition().and_then(finite)
    }

    fn scaling(&self) -> String {
        let variable = |index: usize| {
            let (parameter, scale) = (&self.model.parameters()[index], self.scalings[index].scale);
            let inner = match parameter.domain {
                Domain::Real => parameter.name.clone(),
                Domain::Positive => format!("log({})", parameter.name),
                Domain::Probability => format!("logit({})", parameter.name),
            };
            if scale == 1.0 { inner } else { format!("{inner} / {}", significant(scale, 3)) }
        };
        let reason = if self.model.total().is_some() { ", scaled to the same curvature in each" } else { "" };
        format!("The safeguarded methods work on {}{reason}", list(self.constraints.free().map(variable)))
    }

    /// Which random starts lead each method to the best optimum that any finds.
    fn successes(&self, starts: &[Vec<f64>], settings: &[Settings], options: &Options) -> Vec<Vec<bool>> {
        let end = |index: usize| {
            let run = self.run(&starts[index % starts.len()], &settings[index / starts.len()]);
            run.status().has_result().then_some((run.value, run.status()))
        };
        let ends = options.observer.map("starts", starts.len() * settings.len(), end);
        let reference = (self.reference.value, self.reference.status());
        let verified = ends.iter().flatten().copied().chain([reference]).filter(|end| end.1.is_optimum());
        let best = verified.map(|end| end.0).fold(f64::INFINITY, f64::min);
        let slack = 1e-4 * self.model.unit(best).unwrap_or(best.abs().max(1.0));
        let is_best = |end: &Option<(f64, _)>| best.is_finite() && end.is_some_and(|end| (end.0 - best).abs() <= slack);
        ends.chunks(starts.len()).map(|ends| ends.iter().map(is_best).collect()).collect()
    }
}

fn setting(course: &Course, start: &[f64], origin: &str, settings: &[Settings], options: &Options) -> Vec<String> {
    let names = || course.model.parameters().iter().map(|parameter| &parameter.name);
    let mut lines = vec![format!("Every method starts at {}{origin}.", assignments(names(), start))];
    if let Some(safeguarded) = settings.iter().find(|settings| !settings.textbook) {
        let aim = number(safeguarded.aim());
        let rule = match course.model.total() {
            Some(_) => format!("the Newton decrement puts them within {aim} of the optimum"),
            None => format!("Newton's step is, relative to the point, under {aim}"),
        };
        lines.push(format!("{}, and stop when {rule}.", course.scaling()));
    }
    if settings.iter().any(|settings| settings.textbook) {
        let tolerance = number(options.settings.textbook_tolerance());
        lines.push(format!("The textbook runs work on the parameters as named, with a fixed step, and stop when the gradient, the step or the change in the objective is under {tolerance}."));
    }
    let ranges = course.constraints.free().filter_map(|index| {
        let (from, to) = course.constraints.start_range(index)?;
        Some(format!("{} from {} to {}", course.model.parameters()[index].name, number(from), number(to)))
    });
    let place =
        if course.constraints.has_box() { format!("with {}", list(ranges)) } else { "around the optimum".into() };
    let seed = options.settings.seed;
    lines.extend(
        options.starts.map(|count| format!("Each also runs from {count} random starts {place} (seed {seed}).")),
    );
    lines
}

pub(crate) fn compare(job: &dyn Job, reading: &Reading, asked: &[Contender], options: &Options) -> Result<Comparison> {
    let model = job.model();
    if options.settings.method != Method::default() {
        return Err(crate::Error::usage("a comparison takes a list of methods; use ⟦methods=A,B⟧ instead of ⟦method⟧"));
    }
    let applicable = DEFAULT_METHODS.into_iter().filter(|&method| method != Method::Fisher || model.total().is_some());
    let defaults = applicable.map(Contender::new);
    let contenders: Vec<Contender> = if asked.is_empty() { defaults.collect() } else { asked.to_vec() };
    let mut settings: Vec<Settings> =
        contenders.iter().map(|contender| contender.settings(&options.settings)).collect();
    let each: Vec<Options> =
        settings.iter().map(|&settings| Options { settings, plots: false, ..options.clone() }).collect();
    each.iter().try_for_each(Options::check)?;

    let constraints = Constraints::new(model, options)?;
    let reference = job.solve(&constraints, &Options::new());
    let silent = Reading { remarks: Default::default(), ..reading.clone() };
    let first_start = || own_starts(model, &constraints, 4, options.settings.seed).into_iter().next();
    let own = || constraints.whole_start().or_else(first_start);
    let optimum = reference.status().is_optimum().then(|| reference.at.clone());
    let Some(centre) = optimum.or_else(|| (!reference.at.is_empty()).then(own)?) else {
        return Err(crate::Error::no_result(job.summarise(Finished::new(
            reading,
            &reference,
            &constraints,
            options,
        ))?));
    };
    let scalings = if model.total().is_some() {
        Scaling::by_curvature(model, &centre)
    } else {
        model.scalings(&own().unwrap_or_else(|| centre.clone()))
    };
    let mut course = Course { model, constraints: &constraints, scalings, reference };
    let (start, origin) = course.start(job, &centre, settings.iter().any(|settings| settings.textbook));

    let mut steps = Vec::new();
    for settings in
        settings.iter_mut().filter(|settings| settings.textbook && settings.method == Method::GradientDescent)
    {
        steps.extend(settings.step.is_none().then(|| course.choose_step(&start, settings)).flatten());
    }
    let (solutions, seconds): (Vec<Solution>, Vec<f64>) =
        settings.iter().map(|settings| course.timed(&start, &Settings { trace: true, ..*settings })).unzip();
    course.improve_reference(&solutions);
    let results = solutions.iter().filter(|solution| solution.status().has_result());
    let best = match course.optimum() {
        Some(_) => Some(&course.reference),
        None => results.reduce(|best, next| if is_clearly_lower(next.value, best.value) { next } else { best }),
    };
    let starts = Region { model, constraints: &constraints }.random_starts(
        &centre,
        options.starts.unwrap_or(0),
        options.settings.seed,
    );
    let successes = if starts.is_empty() { Vec::new() } else { course.successes(&starts, &settings, options) };
    let mut runs = Vec::new();
    for (index, solution) in solutions.iter().enumerate() {
        // Where a run that failed happened to end says nothing about the method.
        let best = best.filter(|_| solution.status().has_result());
        runs.push(Run {
            name: contenders[index].to_string(),
            fit: job.summarise(Finished::new(&silent, solution, &constraints, &each[index]))?,
            seconds: seconds[index],
            gap: best.and_then(|best| finite((model.reported(solution.value) - model.reported(best.value)).abs())),
            distance: best.and_then(|best| finite(distance(model, &solution.at, &best.at))),
            order: findings::observed_order(&solution.trace)
                .filter(|_| solution.status().has_result() && settings[index].method != Method::Annealing),
            success_rate: successes
                .get(index)
                .map(|ends| ends.iter().filter(|&&success| success).count() as f64 / ends.len() as f64),
        });
    }

    let reached = solutions.iter().zip(&settings).map(|(run, own)| course.has_reached_optimum(run, &start, own));
    let reached = Vec::from_iter(reached);
    let mut findings = findings::of_outcomes(&runs, &reached);
    if settings.iter().any(|settings| settings.textbook && settings.method == Method::GradientDescent) {
        findings.extend(course.hessian(true).and_then(|hessian| findings::of_step_lengths(&hessian)));
    }
    let is_rescaled = course.scalings.iter().any(|scaling| scaling.scale != 1.0);
    // Where nothing is rescaled, the two forms share their variables, and one finding serves both.
    let has_form = |textbook: bool| settings.iter().any(|settings| settings.textbook == textbook);
    let scaled = (is_rescaled && has_form(false)).then_some((false, "the scaled variables", false));
    let is_shared = !is_rescaled && has_form(false);
    let named = (is_shared || has_form(true)).then_some((!is_shared, "the parameters as named", has_form(true)));
    for (textbook, variables, has_textbook_run) in scaled.into_iter().chain(named) {
        let finding = |condition| findings::of_condition(condition, variables, &runs, has_textbook_run);
        findings.extend(course.condition(textbook).map(finding));
    }

    findings.extend(findings::of_details(&runs, &reached));

    let mut figures = Vec::new();
    if options.plots {
        // Runs with one path would hide each other, so they are drawn once under all their names.
        let mut distinct: Vec<(String, &Solution)> = Vec::new();
        for (run, solution) in runs.iter().zip(&solutions) {
            match distinct.iter_mut().find(|known| has_same_path(known.1, solution)) {
                Some(known) => known.0 = format!("{} = {}", known.0, run.name),
                None => distinct.push((run.name.clone(), solution)),
            }
        }
        let paths: Vec<Path> = distinct.iter().map(|(name, solution)| Path::new(name, solution)).collect();
        figures.extend(best.map(|best| diagnostics::gaps(model, &paths, best.value)));
        figures.extend(diagnostics::paths(model, &constraints, &paths, course.optimum()));
        let ends = distinct.iter().enumerate().filter(|(_, (_, solution))| solution.status().has_result());
        let curves: Vec<_> = ends.map(|(index, (name, solution))| Curve::new(name, index, &solution.at)).collect();
        let shows_fits = |figure: &Figure| ["density", "cdf"].contains(&figure.slug) || job.sample().is_none();
        figures.extend(job.data_figures(&curves).into_iter().find(shows_fits));
        figures.extend(runs.iter().zip(&successes).filter_map(|(run, ends)| {
            diagnostics::start_map(model, &constraints, &run.name, &starts, ends, course.optimum())
        }));
    }
    let remarks = reading.remarks.clone();
    let setting = [setting(&course, &start, origin, &settings, options), steps].concat();
    let title = format!("Methods compared: {}", job.title());
    Ok(Comparison {
        schema: SCHEMA,
        title,
        start,
        starts: options.starts,
        condition_number: course.condition(false),
        optimum: course.optimum().cloned().unwrap_or_default(),
        setting,
        findings,
        runs,
        warnings: remarks.warnings,
        notes: remarks.notes,
        figures,
    })
}

/// The factor of a covariance gives the same fit with either sign, so only the sizes of its entries count.
fn distance(model: &dyn Model, a: &[f64], b: &[f64]) -> f64 {
    let pairs = a.iter().zip(b).zip(model.parameters());
    length(pairs.map(|((a, b), parameter)| if parameter.is_internal { a.abs() - b.abs() } else { a - b }))
}

/// Whether two objectives differ by more than rounding.
fn is_clearly_lower(value: f64, other: f64) -> bool {
    value < other - 1e-14 * other.abs()
}

fn has_same_path(a: &Solution, b: &Solution) -> bool {
    let is_close = |(x, y): (&f64, &f64)| (x - y).abs() <= 1e-7 * x.abs().max(y.abs());
    a.trace.len() == b.trace.len() && a.trace.iter().zip(&b.trace).all(|(a, b)| a.0.iter().zip(&b.0).all(is_close))
}
