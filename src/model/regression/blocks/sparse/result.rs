//! The values of the penalty, the choice among them, and what a fit says of that.

use super::columns::Columns;
use super::descent::{Descent, Point, Sample};
use super::{Lambda, PathLoss, Penalisation};
use crate::formula::design::Design;
use crate::message::{count, printable, significant};
use crate::numeric::kernels::dot;
use crate::numeric::parallel::map;
use crate::numeric::{Order, extent, finite};
use crate::options::Options;
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::report::result::{Fit, PathPoint, PenaltySummary, Status};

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

pub(crate) struct PathProblem<'a> {
    pub penalisation: &'a Penalisation,
    pub loss: &'a dyn PathLoss,
    pub design: &'a Design,
    pub names: &'a [String],
    /// The columns without a penalty, each with its estimate where all the others are 0, and then the rest.
    pub free: Vec<(usize, f64)>,
    pub penalised: Vec<usize>,
    /// The further parameters there, on their unconstrained scales.
    pub extras: Vec<f64>,
    /// Whether the design's first column, or something else in the loss, takes up a constant.
    pub has_intercept: bool,
    pub may_centre: bool,
    /// Whether the further parameters are cuts, which move with a constant in the predictor.
    pub has_cuts: bool,
    pub weights: Option<&'a [f64]>,
    /// The responses less any offset, if the coefficients have their units.
    pub responses: Option<Vec<f64>>,
    /// Each row's fold, if the penalty is to be chosen.
    pub folds: Option<Vec<usize>>,
}

/// The fit at the penalty that was wanted.
pub(crate) struct Chosen {
    /// For each column of the design.
    pub coefficients: Vec<f64>,
    pub extras: Vec<f64>,
    /// Of the penalised columns.
    pub df: f64,
}

/// One penalty of a path, with the fit of all the rows.
struct Station {
    summary: PathPoint,
    point: Point,
}

impl PathProblem<'_> {
    /// With each sample at the fit without any penalised column.
    fn descent(&self) -> Descent<'_> {
        let rows = self.design.rows;
        let count = self.folds.iter().flatten().max().map_or(0, |last| last + 1);
        let of_fold = |fold: usize| {
            self.folds.as_ref().map(|folds| folds.iter().map(|&own| f64::from(own != fold)).collect::<Vec<f64>>())
        };
        let included: Vec<Option<Vec<f64>>> = [None].into_iter().chain((0..count).map(of_fold)).collect();
        let shares = |included: &Option<Vec<f64>>| {
            let weight =
                |row: usize| self.weights.map_or(1.0, |own| own[row]) * included.as_ref().map_or(1.0, |own| own[row]);
            let total: f64 = (0..rows).map(weight).sum();
            (total, (0..rows).map(|row| weight(row) / total).collect::<Vec<f64>>())
        };
        let (totals, shares): (Vec<f64>, Vec<Vec<f64>>) = included.iter().map(shares).unzip();
        let places: Vec<usize> = self.free.iter().map(|own| own.0).chain(self.penalised.iter().copied()).collect();
        let columns = Columns::new(self.design, &places, self.free.len(), self.may_centre, &shares);
        let free = || self.free.iter().zip(&columns.standards);
        let mut start = Point {
            coefficients: free().map(|(own, standard)| own.1 * standard.spread).collect(),
            extras: self.extras.clone(),
        };
        self.add_constant(
            free().map(|(own, standard)| own.1 * standard.centre).sum(),
            &mut start.coefficients,
            &mut start.extras,
        );
        let sample = |((included, total), shares): ((_, f64), &Vec<f64>)| {
            Sample::new(included, total, self.response_scale(shares), start.clone())
        };
        let samples = included.into_iter().zip(totals).zip(&shares).map(sample).collect();
        Descent::new(columns, self.loss, samples, self.penalisation.ratio())
    }

    /// As in glmnet, the sd of the responses among rows with these shares, or without an intercept their root mean square.
    fn response_scale(&self, shares: &[f64]) -> f64 {
        let Some(responses) = &self.responses else { return 1.0 };
        let mean = if self.has_intercept { dot(shares, responses) } else { 0.0 };
        let deviations = shares.iter().zip(responses).map(|(share, response)| share.sqrt() * (response - mean));
        Some(crate::numeric::linalg::length(deviations)).filter(|scale| scale.is_normal()).unwrap_or(1.0)
    }

    /// Adds a constant to every row's predictor.
    fn add_constant(&self, constant: f64, coefficients: &mut [f64], extras: &mut [f64]) {
        match (self.has_intercept, self.has_cuts) {
            (true, _) => coefficients[0] += constant,
            (_, true) => extras.iter_mut().for_each(|cut| *cut -= constant),
            _ => {}
        }
    }

    fn station(&self, descent: &Descent, lambda: f64) -> Station {
        let (whole, folds) = (&descent.samples[0], &descent.samples[1..]);
        // This is the loss of the fold's own rows, and for a partial likelihood what they add to that of the others.
        let held_out = |fold: usize| {
            let (own, weight) = (&folds[fold], whole.total - folds[fold].total);
            let all = self.loss.slopes(&own.predictor, &own.point.extras, None, Order::Value).value;
            (weight / whole.total, 2.0 * (all - own.loss * own.total) / weight)
        };
        let scores = map(folds.len(), held_out);
        let mean: f64 = scores.iter().map(|(share, score)| share * score).sum();
        let variance = scores.iter().map(|(share, score)| share * (score - mean).powi(2)).sum::<f64>()
            / (folds.len() as f64 - 1.0);
        let nonzero = whole.point.coefficients[descent.columns.free..].iter().filter(|&&own| own != 0.0).count();
        let [cv_deviance, cv_std_error] = [mean, variance.sqrt()].map(|own| finite(own).filter(|_| !folds.is_empty()));
        Station {
            summary: PathPoint { lambda, nonzero, mean_deviance: 2.0 * whole.loss, cv_deviance, cv_std_error },
            point: whole.point.clone(),
        }
    }

    fn lambdas(&self, descent: &Descent) -> Vec<f64> {
        let Columns { free, standards, rows, .. } = &descent.columns;
        let slopes =
            descent.samples[0].gradient.iter().zip(standards).skip(*free).filter(|own| own.1.factors[0].is_finite());
        // The margin keeps rounding from letting a column in at the first penalty.
        let steepest = slopes.fold(0.0, |steepest: f64, own| steepest.max(own.0.abs())) * (1.0 + 1e-9);
        let first = steepest.max(f64::MIN_POSITIVE.sqrt()) / self.penalisation.ratio().max(MIN_RATIO);
        match self.penalisation.lambda {
            Lambda::Given(last) => std::iter::successors(Some(first.max(last)), |&own| {
                (own > last).then_some((own * APPROACH_SHARE).max(last))
            })
            .collect(),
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
        let (mut lambdas, unit) = (self.lambdas(&descent), descent.samples[0].slope_unit());
        let mut path: Vec<Station> = Vec::new();
        while let Some(&lambda) = lambdas.get(path.len()) {
            let index = path.len();
            options.observer.tell("following the path", index as u64, Some(lambdas.len() as u64));
            let tolerance = (PATH_TOLERANCE * unit / (self.design.rows as f64).sqrt())
                .min(PENALTY_TOLERANCE * lambda)
                .max(FINAL_TOLERANCES[1] * unit);
            if descent.solve(lambdas[index.saturating_sub(1)], lambda, tolerance).is_none() {
                break;
            }
            path.push(self.station(&descent, lambda));
            if path.len() == lambdas.len() && path.len() < MAX_PATH_LENGTH && is_improving(&path) {
                lambdas.push(lambda * (lambda / lambdas[index - 1]));
            }
        }
        let [best, simplest] = choices(&path).map_or([None; 2], |places| places.map(Some));
        let wanted = match self.penalisation.lambda {
            Lambda::Best => best,
            Lambda::Simplest => simplest,
            Lambda::Given(_) => Some(lambdas.len() - 1).filter(|&last| last < path.len()),
        };
        descent.samples.truncate(1);
        let mut polished = |station: &Station, tolerance: f64| {
            descent.samples[0].point = station.point.clone();
            descent.restart();
            descent.solve(station.summary.lambda, station.summary.lambda, tolerance * unit)
        };
        let found = wanted
            .map(|place| &path[place])
            .filter(|station| FINAL_TOLERANCES.iter().any(|&own| polished(station, own).is_some()));
        (fit.iterations, fit.evaluations) = (descent.rounds, descent.rounds);
        let lost = lambdas.get(path.len()).map(|&lambda| {
            let place = if self.folds.is_some() { ", in all the rows or without some fold" } else { "" };
            format!(
                "no optimum was found at a penalty of {}{place}, as happens where the terms can fit the rows exactly",
                significant(lambda, 3)
            )
        });
        let Some(lambda) = found.map(|station| station.summary.lambda) else {
            let cause = lost
                .unwrap_or("the conditions for an optimum could not be met, or some fold has no finite loss".into());
            (fit.status, fit.message, fit.objective) =
                (Status::NotConverged, Some(format!("{cause}; give a larger ⟦lambda⟧")), None);
            return None;
        };
        fit.notes.extend(lost.map(|lost| format!("the path ends after {}: {lost}", count(path.len(), "value"))));
        if is_improving(&path) {
            fit.warnings.push(
                "the best penalty is the least of the path, so a smaller one, or none, may be better still".into(),
            );
        }
        fit.notes.push("there are no standard errors or p-values, since the penalty biases the estimates and the same rows chose the terms; for those, fit the chosen terms to other rows".into());
        let (chosen, whole) = (self.chosen(&descent, lambda), &descent.samples[0]);
        fit.objective = finite(whole.loss + descent.penalty(0, lambda));
        fit.penalty = self.penalisation.kind.map(|kind| {
            let [lambda_min, lambda_1se] = [best, simplest].map(|place| Some(path[place?].summary.lambda));
            let folds = self.folds.iter().flatten().max().map(|last| last + 1);
            let (l1_ratio, violation) = (self.penalisation.ratio(), descent.violation(0, lambda));
            Box::new(PenaltySummary { kind, l1_ratio, lambda, lambda_min, lambda_1se, folds, df: chosen.df, violation })
        });
        if options.plots {
            fit.figures = self
                .path_figure(&descent, &path, lambda)
                .into_iter()
                .chain(curve_figure(&path, [best, simplest]))
                .collect();
        }
        fit.path =
            if self.folds.is_some() { path.into_iter().map(|station| station.summary).collect() } else { Vec::new() };
        Some(chosen)
    }

    /// In the columns' own units.
    fn chosen(&self, descent: &Descent, lambda: f64) -> Chosen {
        let (Point { coefficients: standardised, mut extras }, mut constant) = (descent.samples[0].point.clone(), 0.0);
        let mut coefficients = vec![0.0; self.design.width];
        for (own, standard) in standardised.iter().zip(&descent.columns.standards) {
            coefficients[standard.place] = own / standard.spread;
            constant -= coefficients[standard.place] * standard.centre;
        }
        self.add_constant(constant, &mut coefficients, &mut extras);
        Chosen { coefficients, extras, df: descent.degrees_of_freedom(lambda) }
    }

    fn path_figure(&self, descent: &Descent, path: &[Station], lambda: f64) -> Option<Figure> {
        let (last, there) = (&path.last()?.point.coefficients, &descent.samples[0].point.coefficients);
        let mut shown: Vec<usize> = (descent.columns.free..last.len()).collect();
        shown.sort_by(|&a, &b| there[b].abs().total_cmp(&there[a].abs()).then(last[b].abs().total_cmp(&last[a].abs())));
        let curve = |(rank, &column): (usize, &usize)| {
            let points =
                path.iter().map(|own| [own.summary.lambda, own.point.coefficients.get(column).copied().unwrap_or(0.0)]);
            match rank < NAMED_CURVES {
                true => Layer::new(Mark::Line, Ink::Series(rank), points)
                    .labelled(printable(&self.names[descent.columns.standards[column].place])),
                false => Layer::new(Mark::Line, Ink::Grey, points),
            }
        };
        let mut layers: Vec<Layer> = shown.iter().enumerate().take(MAX_CURVES).map(curve).collect();
        let (low, high) = extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1]));
        layers.push(Layer::new(Mark::Dashed, Ink::Dark, [[lambda, low], [lambda, high]]));
        let (across, up) = (Axis::new("lambda").log(true), Axis::new("coefficient of the standardised column"));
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
    let scores = || path.iter().enumerate().filter_map(|(place, own)| Some((place, own.summary.cv_deviance?)));
    let (best, least) = scores().min_by(|a, b| a.1.total_cmp(&b.1))?;
    Some([best, scores().find(|own| own.1 <= least + path[best].summary.cv_std_error.unwrap_or(0.0))?.0])
}

fn curve_figure(path: &[Station], choices: [Option<usize>; 2]) -> Option<Figure> {
    let scores = || {
        path.iter().filter_map(|own| Some((own.summary.lambda, own.summary.cv_deviance?, own.summary.cv_std_error?)))
    };
    let ends: Vec<_> = scores().map(|(lambda, score, error)| (lambda, [score - error, score + error])).collect();
    let (low, high) = extent(ends.iter().flat_map(|own| own.1));
    let mut layers = vec![
        crate::inference::diagnostics::band(Ink::Series(0), &ends),
        Layer::new(Mark::Line, Ink::Series(0), scores().map(|own| [own.0, own.1])),
    ];
    for (series, (place, label)) in (1..).zip(choices.into_iter().zip(["least", "simplest within one standard error"]))
    {
        let PathPoint { lambda, nonzero, .. } = path[place?].summary;
        layers.push(
            Layer::new(Mark::Line, Ink::Series(series), [[lambda, low], [lambda, high]])
                .labelled(format!("{label}: {}", count(nonzero, "column"))),
        );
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
