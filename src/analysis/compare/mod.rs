//! Several methods on one problem, from one start and in the same variables.

mod contender;
mod findings;

use std::time::{Duration, Instant};

pub use contender::Contender;

use super::job::Job;
use super::selection::Reading;
use crate::Result;
use crate::family::Domain;
use crate::figures::{self, Curve, Path};
use crate::fitter::{Constraints, Solution, View, Working, is_finite_at, own_starts, random_starts, search_in};
use crate::model::{Frame, Model};
use crate::numeric::finite;
use crate::numeric::linalg::{Spectrum, length};
use crate::optimize::{Method, Objective, Order, Settings};
use crate::options::Options;
use crate::result::{Comparison, Run, SCHEMA, Status};
use crate::words::{assignments, list, number, significant};

const DEFAULT_METHODS: [Method; 6] =
    [Method::Newton, Method::Fisher, Method::Bfgs, Method::Dfp, Method::Lbfgs, Method::GradientDescent];

/// What every run shares.
struct Course<'a> {
    model: &'a dyn Model,
    constraints: &'a Constraints,
    frames: Vec<Frame>,
    /// Safeguarded Newton's answer, from the model's own start.
    reference: Solution,
}

impl Course<'_> {
    fn view(&self, start: &[f64], textbook: bool) -> View {
        if textbook {
            View::plain(self.constraints, start)
        } else {
            View::framed(self.model, self.constraints, start, &self.frames)
        }
    }

    fn run(&self, start: &[f64], settings: &Settings) -> Solution {
        let solution = search_in(
            self.model,
            self.view(start, settings.textbook),
            start,
            &Settings { approach: self.model.approaches()[0], ..*settings },
        );
        // What holds of the data, such as separation, holds for every method.
        if self.reference.status == Status::NoOptimum
            && self.model.total().is_some()
            && !settings.textbook
            && !solution.status.is_optimum()
        {
            return Solution { status: Status::NoOptimum, message: self.reference.message.clone(), ..solution };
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
        self.reference.status.is_optimum().then_some(&self.reference.at)
    }

    /// Off from `centre` in every parameter, by turns up and down, as far as the objective stays finite.
    fn far_from(&self, centre: &[f64]) -> Vec<f64> {
        let frames = self.model.frames(centre);
        let moved = |reach: f64| {
            let moved = |(index, parameter): (usize, &crate::model::Parameter)| {
                let shift = reach
                    * frames[index].scale
                    * if parameter.domain == Domain::Real { 0.5 } else { 1.5 }
                    * if index % 2 == 0 { 1.0 } else { -1.0 };
                let value = parameter.domain.constrain(parameter.domain.unconstrain(centre[index]) + shift);
                // Round, so that the start can be typed again, unless that would move it far.
                significant(value, 3)
                    .parse()
                    .ok()
                    .filter(|round: &f64| {
                        (parameter.domain.unconstrain(*round) - parameter.domain.unconstrain(value)).abs()
                            < 0.1 * shift.abs()
                    })
                    .unwrap_or(value)
            };
            self.constraints.applied_to(self.model.parameters().iter().enumerate().map(moved).collect())
        };
        (0..20)
            .map(|halvings| moved(0.5f64.powi(halvings)))
            .find(|start| is_finite_at(self.model, start))
            .unwrap_or_else(|| centre.to_vec())
    }

    fn condition(&self, textbook: bool) -> Option<f64> {
        let at = self.optimum().filter(|_| self.constraints.free().count() > 1)?;
        let working = Working { model: self.model, view: &self.view(at, textbook) };
        Spectrum::plain(&working.evaluate(&working.point_of(at), Order::Hessian).curvature).condition().and_then(finite)
    }

    fn scaling(&self) -> String {
        let variable = |index: usize| {
            let (parameter, scale) = (&self.model.parameters()[index], self.frames[index].scale);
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
            Some(self.run(&starts[index % starts.len()], &settings[index / starts.len()]))
                .filter(|run| run.status.has_result())
                .map(|run| (run.value, run.status))
        };
        let ends = options.observer.map("starts", starts.len() * settings.len(), end);
        let verified = ends
            .iter()
            .flatten()
            .copied()
            .chain([(self.reference.value, self.reference.status)])
            .filter(|end| end.1.is_optimum());
        let best = verified.map(|end| end.0).fold(f64::INFINITY, f64::min);
        let slack = 1e-4 * self.model.unit(best).unwrap_or(best.abs().max(1.0));
        ends.chunks(starts.len())
            .map(|ends| {
                ends.iter()
                    .map(|end| best.is_finite() && end.is_some_and(|end| (end.0 - best).abs() <= slack))
                    .collect()
            })
            .collect()
    }
}

fn setting(course: &Course, start: &[f64], origin: &str, settings: &[Settings], options: &Options) -> Vec<String> {
    let names = || course.model.parameters().iter().map(|parameter| &parameter.name);
    let mut lines = vec![format!("Every method starts at {}{origin}.", assignments(names(), start))];
    if let Some(safeguarded) = settings.iter().find(|settings| !settings.textbook) {
        let rule = if course.model.total().is_some() {
            "the Newton decrement puts them within"
        } else {
            "Newton's step is, relative to the point, under"
        };
        lines.push(format!(
            "{}, and stop when {rule} {}{}.",
            course.scaling(),
            number(safeguarded.aim()),
            if course.model.total().is_some() { " of the optimum" } else { "" }
        ));
    }
    if settings.iter().any(|settings| settings.textbook) {
        let tolerance = number(options.settings.tolerance.unwrap_or(crate::optimize::TEXTBOOK_TOLERANCE));
        lines.push(format!("The textbook runs work on the parameters as named, with a fixed step, and stop when the gradient, the step or the change in the objective is under {tolerance}."));
    }
    let ranges = course.constraints.free().filter_map(|index| {
        course.constraints.start_range(index).map(|(from, to)| {
            format!("{} from {} to {}", course.model.parameters()[index].name, number(from), number(to))
        })
    });
    let place =
        if course.constraints.has_box() { format!("with {}", list(ranges)) } else { "around the optimum".into() };
    lines.extend(
        options.starts.map(|count| {
            format!("Each also runs from {count} random starts {place} (seed {}).", options.settings.seed)
        }),
    );
    lines
}

pub(super) fn compare(
    job: &dyn Job,
    reading: &Reading,
    contenders: &[Contender],
    options: &Options,
) -> Result<Comparison> {
    let model = job.model();
    if options.settings.method != Method::default() {
        return Err(crate::Error::usage("a comparison takes a list of methods; use ⟦methods=A,B⟧ instead of ⟦method⟧"));
    }
    let defaults = DEFAULT_METHODS
        .into_iter()
        .filter(|&method| method != Method::Fisher || model.total().is_some())
        .map(Contender::new);
    let contenders: Vec<Contender> = if contenders.is_empty() { defaults.collect() } else { contenders.to_vec() };
    let settings: Vec<Settings> = contenders.iter().map(|contender| contender.settings(&options.settings)).collect();
    let each: Vec<Options> =
        settings.iter().map(|&settings| Options { settings, plots: false, ..options.clone() }).collect();
    each.iter().try_for_each(Options::check)?;

    let constraints = Constraints::new(model, options)?;
    let reference = job.solve(&constraints, &Options::new());
    let silent = Reading { remarks: Default::default(), ..reading.clone() };
    let own = || {
        constraints
            .whole_start()
            .or_else(|| own_starts(model, &constraints, 4, options.settings.seed).into_iter().next())
    };
    let Some(centre) = reference
        .status
        .is_optimum()
        .then(|| reference.at.clone())
        .or_else(|| own().filter(|_| !reference.at.is_empty()))
    else {
        return Err(crate::Error::no_result(job.conclude(reading, &reference, &constraints, options)?));
    };
    let frames = if model.total().is_some() {
        Frame::by_curvature(model, &centre)
    } else {
        model.frames(&own().unwrap_or_else(|| centre.clone()))
    };
    let course = Course { model, constraints: &constraints, frames, reference };
    let (start, origin) = match (constraints.whole_start(), job.far_start()) {
        (Some(start), _) => (start, ""),
        (None, Some(start)) => (constraints.applied_to(start), ", where no term has an effect"),
        (None, None) => (course.far_from(&centre), ", which is set well off from the optimum"),
    };

    let (solutions, seconds): (Vec<Solution>, Vec<f64>) =
        settings.iter().map(|settings| course.timed(&start, &Settings { trace: true, ..*settings })).unzip();
    // Of runs that differ only by rounding, the first counts as the best.
    let is_lower = |next: &Solution, best: &Solution| next.value < best.value - 1e-14 * best.value.abs();
    let results = solutions.iter().filter(|solution| solution.status.has_result());
    let best = results.reduce(|best, next| if is_lower(next, best) { next } else { best });
    let starts = random_starts(model, &constraints, &centre, options.starts.unwrap_or(0), options.settings.seed);
    let successes = if starts.is_empty() { Vec::new() } else { course.successes(&starts, &settings, options) };
    let mut runs = Vec::new();
    for (index, solution) in solutions.iter().enumerate() {
        runs.push(Run {
            name: contenders[index].to_string(),
            fit: job.conclude(&silent, solution, &constraints, &each[index])?,
            seconds: seconds[index],
            gap: best.and_then(|best| finite((model.reported(solution.value) - model.reported(best.value)).abs())),
            distance: best.and_then(|best| finite(length(solution.at.iter().zip(&best.at).map(|(a, b)| a - b)))),
            order: findings::observed_order(&solution.trace)
                .filter(|_| solution.status.has_result() && settings[index].method != Method::Annealing),
            success_rate: successes
                .get(index)
                .map(|ends| ends.iter().filter(|&&success| success).count() as f64 / ends.len() as f64),
        });
    }

    let mut findings = findings::of_runs(&runs);
    let is_rescaled = course.frames.iter().any(|frame| frame.scale != 1.0);
    for (textbook, variables) in [
        (false, if is_rescaled { "the scaled variables" } else { "the parameters as named" }),
        (true, "the parameters as named"),
    ] {
        let is_told = |finding: &String| finding.starts_with(&format!("In {variables}"));
        let condition = course
            .condition(textbook)
            .filter(|_| settings.iter().any(|settings| settings.textbook == textbook) && !findings.iter().any(is_told));
        findings.extend(condition.map(|condition| {
            findings::of_condition(
                condition,
                variables,
                &runs,
                textbook || !is_rescaled && runs.iter().any(|run| run.fit.textbook),
            )
        }));
    }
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
        let paths: Vec<Path> = distinct
            .iter()
            .map(|(name, solution)| Path { name, visits: &solution.trace, has_result: solution.status.has_result() })
            .collect();
        let least = course
            .optimum()
            .map(|_| course.reference.value)
            .into_iter()
            .chain(best.map(|best| best.value))
            .reduce(f64::min);
        figures.extend(least.map(|least| figures::gaps(model, &paths, least)));
        figures.extend(figures::paths(model, &constraints, &paths, course.optimum()));
        let ends = distinct.iter().enumerate().filter(|(_, (_, solution))| solution.status.has_result());
        figures.extend(
            job.data_figures(
                &ends.map(|(index, (name, solution))| Curve::new(name, index, &solution.at)).collect::<Vec<_>>(),
            )
            .into_iter()
            .find(|figure| ["density", "cdf"].contains(&figure.slug) || job.sample().is_none()),
        );
        figures.extend(runs.iter().zip(&successes).filter_map(|(run, ends)| {
            figures::start_map(model, &constraints, &run.name, &starts, ends, course.optimum())
        }));
    }
    let remarks = reading.remarks.clone();
    let setting = setting(&course, &start, origin, &settings, options);
    let title = format!("Methods compared: {}", job.title());
    Ok(Comparison {
        schema: SCHEMA,
        title,
        start,
        starts: options.starts,
        condition_number: course.condition(false),
        setting,
        findings,
        runs,
        warnings: remarks.warnings,
        notes: remarks.notes,
        figures,
    })
}

fn has_same_path(a: &Solution, b: &Solution) -> bool {
    let is_close = |(x, y): (&f64, &f64)| (x - y).abs() <= 1e-7 * x.abs().max(y.abs());
    a.trace.len() == b.trace.len() && a.trace.iter().zip(&b.trace).all(|(a, b)| a.0.iter().zip(&b.0).all(is_close))
}
