//! A likelihood or a function that another language works out, and that is differentiated by differences.

use std::sync::{Arc, Mutex};

use super::differences::{OFFSETS, Stencil, extrapolated, slope};
use super::reparameterisation::Scaling;
use super::start_search::StartSearch;
use super::{Diagnosis, Model, ObjectiveKind, Parameter, Properties, RowModel, StartRequest};
use crate::family::Domain;
use crate::family::likelihood::{Meat, RowScore, Scatter, Scores};
use crate::message::{Cause, Error, Reason, Result, count, number, quoted};
use crate::numeric::linalg::{Spectrum, without_eigenvalues_below};
use crate::numeric::parallel::locked;
use crate::numeric::{Evaluation, Matrix, Order, Vector};
use crate::optimize::Approach;
use crate::options::Options;
use crate::supervision::{abandon, checkpoint};
use crate::table::Table;

/// A parameter's first step, as a share of its value.
const FIRST_STEP_SHARE: f64 = 1e-3;
/// On a unit diagonal, an eigenvalue of the Hessian below this is only the error of its differences.
const MIN_EIGENVALUE: f64 = 2e-9;
/// Cross derivatives are taken over two steps too where an eigenvalue is below the first number, or where Newton's step would
/// gain less than the second share of the function's size. Elsewhere five digits serve, at half the cost.
const MIN_ROUGH_EIGENVALUE: f64 = 1e-3;
const MIN_ROUGH_GAIN: f64 = 1e-9;

/// A function of named parameters that the caller works out.
pub trait Callback: Send + Sync + 'static {
    /// The names of its parameters.
    fn parameters(&self) -> Vec<String>;

    /// The function's one value, or each row's log-likelihood. `None` if the call failed, which ends the fit.
    fn values(&self, at: &[f64]) -> Option<Vec<f64>>;

    /// Whether [`gradient`](Self::gradient) can be called.
    fn has_gradient(&self) -> bool;

    /// The gradient of that value, or of the sum over the rows. `None` if it failed.
    fn gradient(&self, at: &[f64]) -> Option<Vec<f64>>;
}

impl std::fmt::Debug for dyn Callback {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Callback")
    }
}

fn failed() -> Error {
    Error::data("the function raised an error")
}

#[derive(Clone)]
pub(crate) struct Called {
    callback: Arc<dyn Callback>,
    parameters: Vec<Parameter>,
    properties: Properties,
    /// The number of its values, and what turns their sum into the objective.
    rows: usize,
    factor: f64,
    counts: Option<Vec<f64>>,
    /// The clusters of its rows, if any were given.
    pub table: Option<Table>,
    /// The function is never called outside these, and is not differentiated in a parameter that is fixed.
    bounds: Vec<(f64, f64)>,
    free: Vec<usize>,
    /// Each parameter's last step, from which the search for the next one starts.
    steps: Arc<Mutex<Vec<f64>>>,
}

/// A point with the objective's value, its size, and a stencil along each free parameter.
struct Probed {
    centre: Vec<f64>,
    value: f64,
    size: f64,
    stencils: Vec<Stencil>,
}

impl Called {
    /// The function is called once here, to count its values.
    pub fn new(callback: Arc<dyn Callback>, is_likelihood: bool, options: &Options) -> Result<Self> {
        let names = callback.parameters();
        let named = |name: &String| options.fixed.iter().chain(&options.start).find(|given| given.0 == *name);
        let bound = |name: &String| options.bounds.iter().find(|range| range.0 == *name);
        let bounds = Vec::from_iter(
            names.iter().map(|name| bound(name).map_or(Domain::Real.ends(), |range| (range.1, range.2))),
        );
        let start = Vec::from_iter(names.iter().zip(&bounds).enumerate().map(|(place, (name, &(lower, upper)))| {
            let given = named(name).map(|given| given.1).or(options.start_in_order.get(place).copied());
            let inside = [1.0, 0.5 * (lower + upper), lower + lower.abs(), upper - upper.abs(), -1.0];
            given
                .or(inside.into_iter().find(|&value| lower < value && value < upper))
                .unwrap_or(1.0)
                .max(lower)
                .min(upper)
        }));
        let rows = callback.values(&start).ok_or_else(failed)?.len();
        if rows == 0 || (rows > 1 && !is_likelihood) {
            let wanted = if is_likelihood { "the log-likelihood, or each row's" } else { "one number" };
            return Err(Error::usage(format!("the function gave {}, and must give {wanted}", count(rows, "value"))));
        }
        let approaches = &[Approach::LineSearch, Approach::TrustCurvature];
        let properties = match is_likelihood {
            true => Properties { approaches, ..Properties::of_likelihood(rows as f64) },
            false => Properties { kind: ObjectiveKind::Function, ..Properties::default() },
        };
        let is_free = |&place: &usize| options.fixed.iter().all(|fixed| fixed.0 != names[place]);
        Ok(Self {
            free: (0..names.len()).filter(is_free).collect(),
            steps: Arc::new(Mutex::new(vec![0.0; names.len()])),
            parameters: names.iter().map(|name| Parameter::new(name, Domain::Real)).collect(),
            properties: Properties { has_corners: true, ..properties },
            factor: if is_likelihood { -1.0 / rows as f64 } else { 1.0 },
            counts: None,
            table: None,
            callback,
            rows,
            bounds,
        })
    }

    pub fn has_rows(&self) -> bool {
        self.rows > 1
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    fn values(&self, at: &[f64]) -> Vec<f64> {
        checkpoint();
        if !at
            .iter()
            .zip(&self.bounds)
            .all(|(value, &(lower, upper))| value.is_finite() && (lower..=upper).contains(value))
        {
            return vec![f64::NAN; self.rows];
        }
        let values = self.callback.values(at).unwrap_or_else(|| abandon(failed()));
        if values.len() != self.rows {
            abandon(Error::usage(format!(
                "the function gave {}, and then {}",
                count(self.rows, "value"),
                values.len()
            )));
        }
        values
    }

    /// The sum of the rows' `terms`, as a part of the objective.
    fn total(&self, terms: impl Iterator<Item = f64>) -> f64 {
        let terms = Vec::from_iter(terms);
        let counted = |counts: &Vec<f64>| crate::numeric::kernels::dot(counts, &terms);
        self.factor * self.counts.as_ref().map_or_else(|| crate::numeric::kernels::sum(&terms), counted)
    }

    /// The change of the objective from the point that has the values `here`. The rows are subtracted before they are summed,
    /// so that the sum loses no digits.
    fn change(&self, centre: &[f64], here: &[f64], moves: &[(usize, f64)]) -> f64 {
        self.total(self.values(&moved(centre, moves)).iter().zip(here).map(|(there, here)| there - here))
    }

    fn probe(&self, centre: Vec<f64>, here: &[f64]) -> Probed {
        let value = self.total(here.iter().copied());
        let size = self.total(here.iter().map(|value| value.abs())).abs();
        let size = size + self.properties.total.map_or(f64::MIN_POSITIVE.sqrt(), |_| 1.0);
        let along = |&place: &usize| {
            let at = centre[place];
            let last = locked(&self.steps)[place];
            let first = if last > 0.0 { last } else { FIRST_STEP_SHARE * if at == 0.0 { 1.0 } else { at.abs() } };
            // Near a minimum of 0, the function's own size says nothing of its rounding, and that of the parameter does.
            let reach = self
                .properties
                .total
                .map_or_else(|| self.change(&centre, here, &[(place, FIRST_STEP_SHARE * at)]), |_| 0.0);
            let size = size + crate::numeric::finite(reach.abs() / FIRST_STEP_SHARE).unwrap_or(0.0);
            let stencil = Stencil::find(first, size, |distance| self.change(&centre, here, &[(place, distance)]));
            if stencil.has_curvature() {
                locked(&self.steps)[place] = stencil.step;
            }
            stencil
        };
        let stencils = self.free.iter().map(along).collect();
        Probed { centre, value, size, stencils }
    }

    /// The differences at `at`, or a little inside it where it is too near to a bound for them.
    fn probe_near(&self, at: &[f64], here: &[f64]) -> Probed {
        /// A point on a bound is moved inwards by this share of its size, or of its last step's thousandfold.
        const INWARD_SHARE: f64 = 1e-5;
        let mut centre = at.to_vec();
        for &place in &self.free {
            let (lower, upper) = self.bounds[place];
            let size = at[place].abs().max(locked(&self.steps)[place] / FIRST_STEP_SHARE);
            let margin = (INWARD_SHARE * if size > 0.0 { size } else { 1.0 }).min(0.25 * (upper - lower));
            centre[place] = at[place].max(lower + margin).min(upper - margin);
        }
        if centre == at { self.probe(centre, here) } else { self.probe(centre.clone(), &self.values(&centre)) }
    }

    fn given_gradient(&self, at: &[f64]) -> Vector {
        let gradient = self.callback.gradient(at).unwrap_or_else(|| abandon(failed()));
        if gradient.len() != at.len() {
            let cause =
                format!("the gradient has {} for {}", count(gradient.len(), "value"), count(at.len(), "parameter"));
            abandon(Error::usage(cause));
        }
        Vector::from_iterator(self.free.len(), self.free.iter().map(|&place| self.factor * gradient[place]))
    }

    /// A resample has no gradient of the caller's, since that is of the rows as they are.
    fn uses_gradient(&self) -> bool {
        self.callback.has_gradient() && self.counts.is_none()
    }

    /// A wrong gradient would lead to a wrong optimum, so it is held against the differences wherever those are made.
    fn checked_gradient(&self, Probed { centre, stencils, .. }: &Probed) -> Vector {
        let gradient = self.given_gradient(centre);
        if let Some(wrong) = (0..stencils.len()).find(|&index| !stencils[index].bears_out(gradient[index])) {
            let [given, found] = [gradient[wrong], stencils[wrong].slope()].map(|slope| number(slope / self.factor));
            let name = quoted(&self.parameters[self.free[wrong]].name);
            let cause = format!("the gradient in {name} is {given}, where the function's own slope is {found}");
            abandon(Error::usage(cause).advising("correct it, or leave it out"));
        }
        gradient
    }

    /// The Hessian in the free parameters.
    fn hessian(&self, probed: &Probed, gradient: &Vector) -> Matrix {
        let Probed { centre, stencils, size, .. } = probed;
        let free = self.free.len();
        let step = |index: usize, times: f64| (self.free[index], times * stencils[index].step);
        let mut hessian = Matrix::zeros(free, free);
        let curved = Vec::from_iter((0..free).filter(|&index| stencils[index].has_curvature()));
        if self.uses_gradient() {
            for &j in &curved {
                let around = OFFSETS.map(|offset| self.given_gradient(&moved(centre, &[step(j, offset)])));
                (0..free)
                    .for_each(|i| hessian[(i, j)] = slope(around.each_ref().map(|there| there[i]), stencils[j].step));
            }
            return without_eigenvalues_below(hessian.symmetric_part(), MIN_EIGENVALUE);
        }
        let here = self.values(centre);
        let pairs = Vec::from_iter((0..free).flat_map(|i| (0..i).map(move |j| (i, j))));
        let cross = |(i, j): (usize, usize), reach: usize| {
            let both = |side: f64| self.change(centre, &here, &[step(i, side), step(j, side)]);
            let times = reach as f64 + 1.0;
            let bend = 0.5 * (both(times) + both(-times) - stencils[i].bends()[reach] - stencils[j].bends()[reach]);
            if bend.abs() > 4.0 * stencils[i].noise().max(stencils[j].noise()) { bend } else { 0.0 }
        };
        let set = |hessian: &mut Matrix, (i, j): (usize, usize), bend: f64| {
            hessian[(i, j)] = bend / (stencils[i].step * stencils[j].step);
            hessian[(j, i)] = hessian[(i, j)];
        };
        curved.iter().for_each(|&i| set(&mut hessian, (i, i), extrapolated(stencils[i].bends())));
        let near = Vec::from_iter(pairs.iter().map(|&pair| cross(pair, 0)));
        pairs.iter().zip(&near).for_each(|(&pair, &bend)| set(&mut hessian, pair, bend));
        let spectrum = Spectrum::equilibrated(&hessian);
        let gain = gradient.dot(&spectrum.solve_with(gradient, f64::abs));
        if gain < MIN_ROUGH_GAIN * size || spectrum.values.iter().any(|value| value.abs() < MIN_ROUGH_EIGENVALUE) {
            pairs
                .iter()
                .zip(near)
                .for_each(|(&pair, near)| set(&mut hessian, pair, extrapolated([near, cross(pair, 1)])));
        }
        without_eigenvalues_below(hessian, MIN_EIGENVALUE)
    }

    /// Each row's slope in each free parameter.
    fn row_slopes(&self, Probed { centre, stencils, .. }: &Probed) -> Matrix {
        let column = |(&place, stencil): (&usize, &Stencil)| {
            // Across a kink the stencil has shrunk to the rounding, and the rows' slopes need a step that shows them.
            let step = if stencil.has_curvature() { stencil.step } else { MAX_KINK_STEP * stencil.step };
            let around = OFFSETS.map(|offset| self.values(&moved(centre, &[(place, offset * step)])));
            (0..self.rows).map(move |row| slope(around.each_ref().map(|values| values[row]), step))
        };
        Matrix::from_iterator(self.rows, self.free.len(), self.free.iter().zip(stencils).flat_map(column))
    }

    /// A positive semi-definite stand-in for the Hessian: the outer products of the rows' scores, or else the Hessian with its
    /// eigenvalues made positive.
    fn expected(&self, probed: &Probed, gradient: &Vector) -> Matrix {
        if self.has_rows() {
            let mut slopes = self.row_slopes(probed);
            for (row, count) in self.counts.iter().flatten().enumerate() {
                slopes.row_mut(row).scale_mut(count.sqrt());
            }
            return slopes.tr_mul(&slopes) / self.rows as f64;
        }
        let hessian = self.hessian(probed, gradient);
        let negative = Spectrum::plain(&hessian);
        let directions = negative.directions.column_iter().zip(&negative.values).filter(|(_, value)| **value < 0.0);
        directions.fold(hessian, |sum, (direction, value)| sum - 2.0 * value * direction * direction.transpose())
    }
}

/// A step that has shrunk to the rounding, times this, changes the function in its sixth digit or so.
const MAX_KINK_STEP: f64 = 1e6;

fn moved(centre: &[f64], moves: &[(usize, f64)]) -> Vec<f64> {
    let mut point = centre.to_vec();
    moves.iter().for_each(|&(place, distance)| point[place] += distance);
    point
}

impl Model for Called {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        let here = self.values(at);
        let value = self.total(here.iter().copied());
        if order == Order::Value || !value.is_finite() {
            return Evaluation::of_value(value);
        }
        let mut evaluation = Evaluation::of_value(value);
        if self.uses_gradient() && order == Order::Gradient {
            evaluation.gradient = self.given_gradient(at);
            return evaluation.spread(&self.free, at.len(), order);
        }
        let probed = self.probe_near(at, &here);
        if !(probed.value.is_finite() && probed.stencils.iter().all(Stencil::is_finite)) {
            return Evaluation::of_value(f64::NAN);
        }
        evaluation.gradient = match self.uses_gradient() {
            true => self.checked_gradient(&probed),
            false => Vector::from_iterator(self.free.len(), probed.stencils.iter().map(Stencil::slope)),
        };
        let back =
            Vector::from_iterator(self.free.len(), self.free.iter().map(|&place| at[place] - probed.centre[place]));
        let hessian =
            (order == Order::Hessian || back.amax() > 0.0).then(|| self.hessian(&probed, &evaluation.gradient));
        evaluation.gradient += hessian.as_ref().map_or(back.clone(), |hessian| hessian * &back);
        evaluation.hessian = match order {
            Order::Hessian => hessian.unwrap_or_default(),
            Order::Expected => self.expected(&probed, &evaluation.gradient),
            _ => Matrix::default(),
        };
        evaluation.spread(&self.free, at.len(), order)
    }

    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>> {
        self.properties.total.map_or_else(Vec::new, |_| StartSearch::new(self, request).run())
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        self.properties.total.map_or_else(|| Scaling::of_extremes(start), |_| Scaling::by_size(self, start))
    }

    fn rows(&self) -> Option<&dyn RowModel> {
        self.has_rows().then_some(self)
    }
}

impl Diagnosis for Called {
    fn limit(&self, at: &[f64]) -> Option<Cause> {
        let stencils = self.probe_near(at, &self.values(at)).stencils;
        let name = quoted(&self.parameters[self.free[stencils.iter().position(|stencil| stencil.is_noisy)?]].name);
        let cause = format!(
            "the function jumps or is noisy in {name}, so it has no slope there; work in double precision, and fix the seed of anything random"
        );
        Some(Cause { reason: Reason::Stalled, text: cause })
    }

    fn fault(&self, at: &[f64]) -> Option<String> {
        let row = self.values(at).iter().position(|value| !value.is_finite())?;
        let place = if self.has_rows() { format!(" in the row of index {row}") } else { String::new() };
        Some(format!("the function is not finite{place}"))
    }
}

impl RowModel for Called {
    fn table(&self) -> Option<&Table> {
        self.table.as_ref()
    }

    fn counts(&self) -> (usize, Option<&[f64]>) {
        (self.rows, None)
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        let steps = Arc::new(Mutex::new(locked(&self.steps).clone()));
        Some(Box::new(Self { counts: Some(counts), steps, ..self.clone() }))
    }

    fn meat(&self, at: &[f64], scatter: Scatter) -> Result<Meat> {
        let slopes = self.row_slopes(&self.probe_near(at, &self.values(at)));
        let scores = |visit: Scores| {
            for (row, slopes) in slopes.row_iter().enumerate() {
                visit(RowScore::of(row, &Vec::from_iter(self.free.iter().copied().zip(slopes.iter().copied()))));
            }
        };
        scatter.meat(&scores, self.table.as_ref())
    }
}
