//! The values of the penalty, the choice among them, and what a fit says of that.

use std::sync::Arc;

use super::columns::{Coefficient, PathColumns, Standard};
use super::descent::{Descent, FoldFit};
use super::{Lambda, Penalisation};
use crate::formula::design::Design;
use crate::message::{Reason, count, printable, significant};
use crate::model::regression::loss::Loss;
use crate::numeric::kernels::dot;
use crate::numeric::parallel::map_if;
use crate::numeric::{Order, extent, finite};
use crate::options::Options;
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::report::result::{Fit, PathPoint, PenaltySummary, Status};
use crate::table::Numbers;

const PATH_LENGTH: usize = 100;
/// While its last penalty is the best, a path goes on up to this length, for as long as a step gains the second number of
/// standard errors.
const MAX_PATH_LENGTH: usize = 400;
const MIN_GAIN_SHARE: f64 = 1e-4;
/// As in glmnet, a path ends at this share of its first penalty, or at the second if there are more columns than rows.
const LAST_SHARES: [f64; 2] = [1e-4, 1e-2];
/// No penalty leaves every coefficient of a ridge at 0, so its path starts where that of this lasso's share would.
const MIN_RATIO: f64 = 1e-3;
/// On the way to a given penalty, each is at least this share of the one before.
const APPROACH_SHARE: f64 = 0.7;
/// The conditions for an optimum hold along the path to this share of a slope's standard error, and of the penalty.
const PATH_TOLERANCE: f64 = 2e-3;
const PENALTY_TOLERANCE: f64 = 0.02;
/// In the fit that is reported they hold to the first share of a large slope, or to the second if rounding is in the way.
const FINAL_TOLERANCES: [f64; 2] = [1e-11, 1e-8];
/// So many of the largest coefficients are named in the plot of the path, and the second number drawn.
const NAMED_CURVES: usize = 7;
const MAX_CURVES: usize = 150;

/// Gives the loss of only the rows that have a 1, and not a 0.
type LossOfSome<'a> = &'a (dyn Fn(&[f64]) -> Arc<dyn Loss> + Sync + 'a);

pub(crate) struct PathProblem<'a> {
    pub penalisation: &'a Penalisation,
    pub loss: Arc<dyn Loss>,
    /// The number of the table's rows, for which those here may stand.
    pub rows: usize,
    /// Only a loss that couples its rows has this.
    pub without: Option<LossOfSome<'a>>,
    /// For each input. So many of the first have one design, whose columns in the places `penalised` have the penalty.
    pub designs: &'a [Design],
    pub penalised_inputs: usize,
    pub penalised: Vec<usize>,
    /// The coefficients without a penalty, each with its estimate where all the others are 0.
    pub free: Vec<(Coefficient, f64)>,
    pub name: &'a (dyn Fn(Coefficient) -> String + Sync),
    /// Whether a constant in the first input is as good as minus that constant in all the others, as it is for cuts and classes.
    pub moves_other_inputs: bool,
    pub weights: Option<&'a [f64]>,
    /// The responses less any offset, if the coefficients have their units.
    pub responses: Option<Numbers>,
    /// Each row's fold, if the penalty is to be chosen.
    pub folds: Option<Vec<usize>>,
}

/// The fit at the penalty that was wanted.
pub(crate) struct Chosen {
    /// For each column of each input's design.
    pub coefficients: Vec<Vec<f64>>,
    /// Of the penalised columns.
    pub df: f64,
    /// The coefficients that are not 0 at each penalty that was cross-validated.
    pub path: Vec<Vec<(Coefficient, f64)>>,
}

/// One penalty of a path, with the fit of all the rows.
struct Station {
    summary: PathPoint,
    coefficients: Vec<f64>,
}

impl PathProblem<'_> {
    /// With each fold at the fit without any penalised column.
    fn descent(&self) -> Descent {
        let rows = self.designs[0].rows;
        let count = self.folds.iter().flatten().max().map_or(0, |last| last + 1);
        let of_fold = |fold: usize| {
            self.folds
                .as_ref()
                .map(|folds| folds.iter().map(|&row_fold| f64::from(row_fold != fold)).collect::<Vec<f64>>())
        };
        let included: Vec<Option<Vec<f64>>> = [None].into_iter().chain((0..count).map(of_fold)).collect();
        let shares = |included: &Option<Vec<f64>>| {
            let weight = |row: usize| {
                self.weights.map_or(1.0, |by_row| by_row[row]) * included.as_ref().map_or(1.0, |by_row| by_row[row])
            };
            let total: f64 = (0..rows).map(weight).sum();
            (total, (0..rows).map(|row| weight(row) / total).collect::<Vec<f64>>())
        };
        let (totals, shares): (Vec<f64>, Vec<Vec<f64>>) = included.iter().map(shares).unzip();
        let mut free = self.free.clone();
        free.sort_by_key(|(coefficient, _)| coefficient.input < self.penalised_inputs);
        let penalised = (0..self.penalised_inputs)
            .flat_map(|input| self.penalised.iter().map(move |&place| Coefficient { input, place }));
        let coefficients = Vec::from_iter(free.iter().map(|&(coefficient, _)| coefficient).chain(penalised));
        let columns = PathColumns::new(self.designs, self.penalised_inputs, &coefficients, free.len(), &shares);
        let estimates = Vec::from_iter(free.iter().map(|&(_, estimate)| estimate));
        let mut start = Vec::from_iter(
            estimates.iter().zip(&columns.standards).map(|(estimate, standard)| estimate * standard.spread),
        );
        self.add_centres(&columns, &estimates, 1.0, &mut start);
        let fold = |((included, total), shares): ((Option<Vec<f64>>, f64), &Vec<f64>)| {
            let coupled = self.without.zip(included.as_ref()).map(|(without, included)| without(included));
            let included = if coupled.is_some() { None } else { included };
            FoldFit::new(
                coupled.unwrap_or_else(|| self.loss.clone()),
                included,
                total,
                self.response_scale(shares),
                start.clone(),
            )
        };
        let folds = included.into_iter().zip(totals).zip(&shares).map(fold).collect();
        Descent::new(columns, folds, self.penalisation.ratio())
    }

    /// As in glmnet, the sd of the responses among rows with these shares, or without an intercept their root mean square.
    fn response_scale(&self, shares: &[f64]) -> f64 {
        let Some(responses) = &self.responses else { return 1.0 };
        let mean = if self.designs[0].has_intercept() { dot(shares, responses) } else { 0.0 };
        let deviations = shares.iter().zip(responses.iter()).map(|(share, response)| share.sqrt() * (response - mean));
        Some(crate::numeric::linalg::length(deviations)).filter(|scale| scale.is_normal()).unwrap_or(1.0)
    }

    /// Gives the intercepts among `coefficients` what the columns' centres add to their inputs, times `sign`. `as_given` has the
    /// coefficients of the columns before they were standardised.
    fn add_centres(&self, columns: &PathColumns, as_given: &[f64], sign: f64, coefficients: &mut [f64]) {
        let mut constants = vec![0.0; self.designs.len()];
        for (standard, value) in columns.standards.iter().zip(as_given) {
            constants[standard.coefficient.input] += sign * value * standard.centre;
        }
        let common = if self.moves_other_inputs { constants[0] } else { 0.0 };
        for (Standard { coefficient: Coefficient { input, place }, .. }, value) in
            columns.standards[..columns.free].iter().zip(coefficients)
        {
            if *place == 0 && self.designs[*input].has_intercept() {
                *value += constants[*input] - common;
            }
        }
    }

    fn station(&self, descent: &Descent, lambda: f64) -> Station {
        let whole = &descent.folds[0];
        let folds = &descent.folds[1..];
        // This is the loss of the fold's own rows, and for a partial likelihood what they add to that of the others.
        let held_out = |fold: usize| {
            let trained = &folds[fold];
            let weight = whole.total - folds[fold].total;
            let all = || self.loss.expand(0..trained.inputs[0].len(), &trained.inputs, Order::Value).value();
            let added = trained.held_out.unwrap_or_else(|| all() - trained.loss * trained.total);
            (weight / whole.total, 2.0 * added / weight)
        };
        let scores = map_if(self.without.is_some(), folds.len(), held_out);
        let mean: f64 = scores.iter().map(|(share, score)| share * score).sum();
        let variance = scores.iter().map(|(share, score)| share * (score - mean).powi(2)).sum::<f64>()
            / (folds.len() as f64 - 1.0);
        let nonzero =
            whole.coefficients[descent.columns.free..].iter().filter(|&&coefficient| coefficient != 0.0).count();
        let [cv_deviance, cv_std_error] =
            if folds.is_empty() { [None; 2] } else { [mean, variance.sqrt()].map(finite) };
        let summary = PathPoint { lambda, nonzero, mean_deviance: 2.0 * whole.loss, cv_deviance, cv_std_error };
        Station { summary, coefficients: whole.coefficients.clone() }
    }

    fn lambdas(&self, descent: &Descent) -> Vec<f64> {
        let PathColumns { free, standards, rows, .. } = &descent.columns;
        let penalised_slopes = descent.folds[0].gradient.iter().zip(standards).skip(*free);
        let slopes = penalised_slopes.filter(|paired| paired.1.factors[0].is_finite());
        // The margin keeps rounding from letting a column in at the first penalty.
        let steepest = slopes.fold(0.0, |steepest: f64, paired| steepest.max(paired.0.abs())) * (1.0 + 1e-9);
        let first = steepest.max(f64::MIN_POSITIVE.sqrt()) / self.penalisation.ratio().max(MIN_RATIO);
        // A ridge has no working set to keep small, and so needs no approach.
        let share = if self.penalisation.ratio() > 0.0 { APPROACH_SHARE } else { 0.0 };
        match self.penalisation.sizes() {
            Some(sizes) => sizes.iter().fold(Vec::new(), |mut lambdas, &size| {
                let next = |before: f64| (before * share).max(size);
                let first = next(lambdas.last().copied().unwrap_or(first / APPROACH_SHARE));
                lambdas.extend(std::iter::successors(Some(first), |&before| (before > size).then(|| next(before))));
                lambdas
            }),
            _ => {
                let last_share = LAST_SHARES[usize::from(self.penalised.len() > *rows)];
                crate::numeric::evenly_spaced(0.0, 1.0, PATH_LENGTH)
                    .map(|power| first * last_share.powf(power))
                    .collect()
            }
        }
    }

    /// Follows the path, and gives `fit` its penalty, its plots and what is to be said of them. Without a result, it gives
    /// `fit` the reason.
    pub fn solve(&self, options: &Options, fit: &mut Fit) -> Option<Chosen> {
        let mut descent = self.descent();
        let mut lambdas = self.lambdas(&descent);
        let unit = descent.folds[0].slope_unit();
        let mut path: Vec<Station> = Vec::new();
        let sizes = self.penalisation.sizes();
        let mut index = 0;
        while let Some(&lambda) = lambdas.get(index) {
            options.observer.tell("following the path", index as u64, Some(lambdas.len() as u64));
            let tolerance = (PATH_TOLERANCE * unit / (self.rows as f64).sqrt())
                .min(PENALTY_TOLERANCE * lambda)
                .max(FINAL_TOLERANCES[1] * unit);
            let is_listed = sizes.is_some_and(|sizes| sizes.contains(&lambda));
            let tolerance = if is_listed && self.folds.is_some() { FINAL_TOLERANCES[1] * unit } else { tolerance };
            if descent.solve(lambdas[index.saturating_sub(1)], lambda, tolerance).is_none() {
                break;
            }
            if is_listed || sizes.is_none() || self.folds.is_none() {
                path.push(self.station(&descent, lambda));
            }
            if sizes.is_none() && path.len() == lambdas.len() && path.len() < MAX_PATH_LENGTH && is_improving(&path) {
                lambdas.push(lambda * (lambda / lambdas[index - 1]));
            }
            index += 1;
        }
        let [best, simplest] = choices(&path).map_or([None; 2], |places| places.map(Some));
        let wanted = match self.penalisation.lambda {
            None | Some(Lambda::Best | Lambda::Among(_)) => best,
            Some(Lambda::Simplest) => simplest,
            Some(Lambda::Given(_)) => Some(lambdas.len() - 1).filter(|&last| last < path.len()),
        };
        descent.folds.truncate(1);
        let mut polished = |station: &Station, tolerance: f64| {
            if descent.folds[0].coefficients != station.coefficients || index < lambdas.len() {
                descent.folds[0].coefficients.clone_from(&station.coefficients);
                descent.restart();
            }
            descent.solve(station.summary.lambda, station.summary.lambda, tolerance * unit)
        };
        let found = wanted
            .map(|place| &path[place])
            .filter(|station| FINAL_TOLERANCES.iter().any(|&tolerance| polished(station, tolerance).is_some()));
        (fit.iterations, fit.evaluations) = (descent.rounds, descent.rounds);
        let lost = lambdas.get(index).map(|&lambda| {
            let place = if self.folds.is_some() { ", in all the rows or without some fold" } else { "" };
            format!(
                "no optimum was found at a penalty of {}{place}, as happens where the terms can fit the rows exactly",
                significant(lambda, 3)
            )
        });
        let Some(lambda) = found.map(|station| station.summary.lambda) else {
            let cause = lost
                .unwrap_or("the conditions for an optimum could not be met, or some fold has no finite loss".into());
            fit.status = Status::NotConverged;
            fit.reason = Some(Reason::Stalled);
            fit.message = Some(format!("{cause}; give a larger ⟦lambda⟧"));
            fit.objective = None;
            return None;
        };
        fit.notes.extend(lost.map(|lost| format!("the path ends after {}: {lost}", count(path.len(), "value"))));
        if is_improving(&path) {
            fit.warnings.push(
                "the best penalty is the least of the path, so a smaller one, or none, may be better still".into(),
            );
        }
        fit.notes.push("there are no standard errors or p-values, since the penalty biases the estimates and the same rows chose the terms; for those, fit the chosen terms to other rows".into());
        let whole = &descent.folds[0];
        let along = |station: &Station| {
            let is_chosen = station.summary.lambda == lambda;
            self.as_given(&descent.columns, if is_chosen { &whole.coefficients } else { &station.coefficients })
        };
        let chosen = Chosen {
            coefficients: self.in_full(&self.as_given(&descent.columns, &whole.coefficients)),
            df: descent.degrees_of_freedom(lambda),
            path: if self.folds.is_some() { path.iter().map(along).collect() } else { Vec::new() },
        };
        fit.objective = finite(whole.loss + descent.penalty(0, lambda));
        fit.penalty = self.penalisation.kind.map(|kind| {
            let [lambda_min, lambda_1se] = [best, simplest].map(|place| Some(path[place?].summary.lambda));
            let folds = self.folds.iter().flatten().max().map(|last| last + 1);
            let l1_ratio = self.penalisation.ratio();
            let violation = descent.violation(0, lambda);
            Box::new(PenaltySummary { kind, l1_ratio, lambda, lambda_min, lambda_1se, folds, df: chosen.df, violation })
        });
        if options.plots {
            let coefficient_paths = self.path_figure(&descent, &path, lambda).into_iter();
            fit.figures = coefficient_paths.chain(curve_figure(&path, [best, simplest])).collect();
        }
        fit.path =
            if self.folds.is_some() { path.into_iter().map(|station| station.summary).collect() } else { Vec::new() };
        Some(chosen)
    }

    /// Those of some `coefficients` of the working set that are not 0, in the columns' own units.
    fn as_given(&self, columns: &PathColumns, coefficients: &[f64]) -> Vec<(Coefficient, f64)> {
        let standards = &columns.standards;
        let mut values =
            Vec::from_iter(coefficients.iter().zip(standards).map(|(value, standard)| value / standard.spread));
        self.add_centres(columns, &values.clone(), -1.0, &mut values);
        standards.iter().map(|standard| standard.coefficient).zip(values).filter(|&(_, value)| value != 0.0).collect()
    }

    /// A coefficient for each column of each input's design.
    pub fn in_full(&self, entries: &[(Coefficient, f64)]) -> Vec<Vec<f64>> {
        let mut coefficients = Vec::from_iter(self.designs.iter().map(|design| vec![0.0; design.width]));
        entries.iter().for_each(|&(Coefficient { input, place }, value)| coefficients[input][place] = value);
        coefficients
    }

    fn path_figure(&self, descent: &Descent, path: &[Station], lambda: f64) -> Option<Figure> {
        let last = &path.last()?.coefficients;
        let there = &descent.folds[0].coefficients;
        let mut shown: Vec<usize> = (descent.columns.free..last.len()).collect();
        shown.sort_by(|&a, &b| there[b].abs().total_cmp(&there[a].abs()).then(last[b].abs().total_cmp(&last[a].abs())));
        let curve = |(rank, &column): (usize, &usize)| {
            let points = path
                .iter()
                .map(|station| [station.summary.lambda, station.coefficients.get(column).copied().unwrap_or(0.0)]);
            match rank < NAMED_CURVES {
                true => Layer::new(Mark::Line, Ink::Series(rank), points)
                    .labelled(printable(&(self.name)(descent.columns.standards[column].coefficient))),
                false => Layer::new(Mark::Line, Ink::Grey, points),
            }
        };
        let mut layers: Vec<Layer> = shown.iter().enumerate().take(MAX_CURVES).map(curve).collect();
        let (low, high) = extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1]));
        layers.push(Layer::new(Mark::Dashed, Ink::Dark, [[lambda, low], [lambda, high]]));
        let across = Axis::new("lambda").log(true);
        let up = Axis::new("coefficient of the standardised column");
        (path.len() > 1).then(|| {
            Figure::new("path", "The path of the coefficients", across, up, layers)
                .captioned("The dashed line is the penalty of this fit.")
        })
    }
}

/// Whether the last penalty is the best, by enough that a smaller one could still matter.
fn is_improving(path: &[Station]) -> bool {
    let [.., before, last] = path else { return false };
    let gain = before.summary.cv_deviance.zip(last.summary.cv_deviance).map(|(before, last)| before - last);
    let is_best = choices(path).is_some_and(|[best, _]| best == path.len() - 1);
    is_best && gain.zip(last.summary.cv_std_error).is_some_and(|(gain, error)| gain > MIN_GAIN_SHARE * error)
}

/// The places of the best penalty by cross-validation, and of the greatest within a standard error of it.
fn choices(path: &[Station]) -> Option<[usize; 2]> {
    let scores = || path.iter().enumerate().filter_map(|(place, station)| Some((place, station.summary.cv_deviance?)));
    let (best, least) = scores().min_by(|a, b| a.1.total_cmp(&b.1))?;
    Some([best, scores().find(|score| score.1 <= least + path[best].summary.cv_std_error.unwrap_or(0.0))?.0])
}

fn curve_figure(path: &[Station], choices: [Option<usize>; 2]) -> Option<Figure> {
    let scores = || {
        path.iter().filter_map(|station| {
            Some((station.summary.lambda, station.summary.cv_deviance?, station.summary.cv_std_error?))
        })
    };
    let ends: Vec<_> = scores().map(|(lambda, score, error)| (lambda, [score - error, score + error])).collect();
    let (low, high) = extent(ends.iter().flat_map(|bar| bar.1));
    let mean_line = Layer::new(Mark::Line, Ink::Series(0), scores().map(|score| [score.0, score.1]));
    let mut layers = vec![crate::inference::diagnostics::band(Ink::Series(0), &ends), mean_line];
    for (series, (place, label)) in (1..).zip(choices.into_iter().zip(["least", "simplest within one standard error"]))
    {
        let PathPoint { lambda, nonzero, .. } = path[place?].summary;
        let marker = Layer::new(Mark::Line, Ink::Series(series), [[lambda, low], [lambda, high]]);
        layers.push(marker.labelled(format!("{label}: {}", count(nonzero, "column"))));
    }
    let figure = Figure::new(
        "cross-validation",
        "Cross-validation",
        Axis::new("lambda").log(true),
        Axis::new("mean deviance of held-out rows"),
        layers,
    );
    Some(figure.captioned("The band is one standard error each way."))
}
