//! Proximal Newton steps from one penalty to the next, for all the rows and for each fold at once.
//!
//! Only a working set of columns is stepped, which the strong rule screens. A solution counts once the conditions for an
//! optimum hold in every column. A Hessian is kept while it serves, and with many rows the folds borrow that of the whole.

use std::sync::Arc;

use super::columns::PathColumns;
use super::dual::{RowProducts, whitened};
use super::quadratic::{Curvature, Weight};
use crate::model::regression::loss::{Expansion, Loss};
use crate::numeric::cholesky::{dense_factor, dense_inverse};
use crate::numeric::kernels::{add_multiple, are_finite, dot, sum, sum_pairs, vectorised};
use crate::numeric::parallel::{each_chunk, map_if};
use crate::numeric::{Matrix, Order, Vector};

const MAX_ROUNDS: usize = 400;
const MAX_HALVINGS: usize = 40;
/// With so many rows for each column, a fold's Hessian is close to that of all the rows.
const MIN_ROWS_TO_BORROW: usize = 20;
/// A step that leaves more than this share of the violation calls for a new Hessian, and one that leaves more than the
/// second with a Hessian that is new but borrowed calls for the fold's own.
const SLOW_SHARE: f64 = 0.15;
const VERY_SLOW_SHARE: f64 = 0.6;
/// A model is solved to this share of the violation that it starts from.
const MODEL_SHARE: f64 = 0.01;
/// A Hessian of so many columns costs about as much as a round of steps.
const COLUMNS_PER_ROUND: usize = 40;
/// A rise of the objective by less than this share of it may be only rounding.
const NOISE_SHARE: f64 = 1e-13;
/// With fewer cells in the working set, a step takes about as long as waking a thread.
const MIN_CELLS_FOR_THREADS: usize = 5000;

/// The fit of all the rows, or of all but one fold.
pub(super) struct FoldFit {
    /// The loss of all the rows if they are independent, and otherwise of those that are in this fit.
    rows: Arc<dyn Loss>,
    /// Of independent rows, 1 for each that is in this fit, and 0 for the others.
    is_included: Option<Vec<f64>>,
    pub total: f64,
    /// What divides the ridge's part of the penalty, so that both parts have the same units.
    pub response_scale: f64,
    /// Of the working set, which only grows.
    pub coefficients: Vec<f64>,
    pub inputs: Vec<Vec<f64>>,
    /// The mean loss, and its derivatives in each input of the rows and in the columns.
    pub loss: f64,
    /// The summed loss of the independent rows that are left out.
    pub held_out: Option<f64>,
    first: Vec<Vec<f64>>,
    pub gradient: Vec<f64>,
    /// `None` while it borrows that of all the rows.
    curvature: Option<Curvature>,
    row_products: Option<RowProducts>,
    /// The rounds since its Hessian was made, and the share of the violation that the last step left.
    age: usize,
    left: f64,
    is_coupled: bool,
    /// Where its first step towards this penalty would have led, and how far that was from the optimum at the last penalty, for
    /// each unit by which the penalty fell. An old or borrowed Hessian errs alike from one penalty to the next.
    foreseen: Option<Vec<f64>>,
    drift: Vec<f64>,
}

vectorised! {
    /// Multiplies the terms of the included rows by a `factor`. The others become 0, even if they are infinite.
    fn keep_included(terms: &mut [f64], is_included: Option<&[f64]>, factor: f64) {
        match is_included {
            Some(flags) => terms
                .iter_mut()
                .zip(flags)
                .for_each(|(term, &flag)| *term = if flag == 0.0 { 0.0 } else { *term * factor }),
            None => terms.iter_mut().for_each(|term| *term *= factor),
        }
    }

    fn sum_of_excluded(terms: &[f64], is_included: &[f64]) -> f64 {
        sum_pairs(terms, is_included, |term, flag| if flag == 0.0 { term } else { 0.0 })
    }
}

impl FoldFit {
    pub fn new(
        rows: Arc<dyn Loss>,
        is_included: Option<Vec<f64>>,
        total: f64,
        response_scale: f64,
        coefficients: Vec<f64>,
    ) -> Self {
        let (inputs, first, gradient) = Default::default();
        Self {
            rows,
            is_included,
            held_out: None,
            row_products: None,
            total,
            response_scale,
            coefficients,
            inputs,
            loss: f64::NAN,
            first,
            gradient,
            curvature: None,
            age: 0,
            left: 0.0,
            is_coupled: true,
            foreseen: None,
            drift: Vec::new(),
        }
    }

    /// Corrects the first step after the penalty has fallen by `fall`, without changing the sign of any coefficient.
    fn anticipate(&mut self, proposal: &mut [f64], fall: f64) {
        self.foreseen = Some(proposal.into());
        for (proposed, drift) in proposal.iter_mut().zip(&self.drift) {
            *proposed += Some(fall * drift).filter(|change| change.abs() < proposed.abs()).unwrap_or(0.0);
        }
    }

    fn learn_drift(&mut self, fall: f64) {
        let foreseen = self.foreseen.take().unwrap_or_default();
        self.drift =
            self.coefficients.iter().zip(foreseen).map(|(reached, foreseen)| (reached - foreseen) / fall).collect();
    }

    fn free_gradient(&self, free: usize) -> Vector {
        Vector::from_column_slice(&self.gradient[..free])
    }

    /// Each row's second derivative in each pair of inputs.
    fn curvatures(&self) -> Vec<Vec<f64>> {
        let mut second = self.rows.expand(0..self.inputs[0].len(), &self.inputs, Order::Hessian).second;
        second.iter_mut().for_each(|column| keep_included(column, self.is_included.as_deref(), 1.0));
        second
    }

    /// Works out its loss and its rows' slopes at these `inputs`.
    fn evaluate(&mut self, inputs: Vec<Vec<f64>>) {
        let Expansion { mut values, mut first, .. } = self.rows.expand(0..inputs[0].len(), &inputs, Order::Gradient);
        let is_included = self.is_included.as_deref();
        self.held_out = is_included.map(|is_included| sum_of_excluded(&values, is_included));
        let share = self.total.recip();
        first.iter_mut().chain([&mut values]).for_each(|column| keep_included(column, is_included, share));
        self.loss = if first.iter().all(|slopes| are_finite(slopes)) { sum(&values) } else { f64::NAN };
        self.first = first;
        self.inputs = inputs;
    }

    /// The root mean square of the rows' slopes, which is a large slope for a standardised column.
    pub fn slope_unit(&self) -> f64 {
        (dot(&self.first[0], &self.first[0]) * self.first[0].len() as f64).sqrt()
    }
}

pub(super) struct Descent {
    pub columns: PathColumns,
    /// That of all the rows is first.
    pub folds: Vec<FoldFit>,
    /// The lasso's share of the penalty.
    ratio: f64,
    pub rounds: usize,
}

impl Descent {
    pub fn new(columns: PathColumns, folds: Vec<FoldFit>, ratio: f64) -> Self {
        let mut this = Self { columns, folds, ratio, rounds: 0 };
        this.restart();
        this
    }

    /// After a change to the folds' points.
    pub fn restart(&mut self) {
        let working = self.columns.working;
        let count = self.columns.count();
        for fold in &mut self.folds {
            fold.coefficients.resize(working, 0.0);
            (fold.gradient, fold.curvature, fold.foreseen) = (vec![0.0; count], None, None);
        }
        let all: Vec<usize> = (0..self.folds.len()).collect();
        self.evaluate(&all);
        self.take_gradients(&all, 0..count);
    }

    fn is_long(&self) -> bool {
        self.columns.rows * self.columns.working > MIN_CELLS_FOR_THREADS
    }

    fn ridge(&self, fit: usize, lambda: f64) -> f64 {
        lambda * (1.0 - self.ratio) / self.folds[fit].response_scale
    }

    fn weight(&self, fit: usize, column: usize, lambda: f64) -> Weight {
        match self.columns.standards[column].factors[fit] {
            f64::INFINITY => Weight { absolute: f64::INFINITY, square: 0.0 },
            factor => {
                Weight { absolute: lambda * self.ratio * factor, square: self.ridge(fit, lambda) * factor * factor }
            }
        }
    }

    pub fn penalty(&self, fit: usize, lambda: f64) -> f64 {
        let coefficients = self.folds[fit].coefficients.iter().enumerate().skip(self.columns.free);
        coefficients.map(|(column, &coefficient)| self.weight(fit, column, lambda).of(coefficient)).sum()
    }

    /// Gives some folds their predictors and losses.
    fn evaluate(&mut self, fits: &[usize]) {
        let inputs = self.columns.inputs_at(&Vec::from_iter(fits.iter().map(|&fit| &self.folds[fit].coefficients[..])));
        let size = if self.is_long() { 1 } else { usize::MAX };
        let folds = self.folds.iter_mut().enumerate().filter(|(fit, _)| fits.contains(fit)).map(|(_, fold)| fold);
        each_chunk(&mut Vec::from_iter(folds.zip(inputs)), size, |_, pairs| {
            pairs.iter_mut().for_each(|(fold, inputs)| fold.evaluate(std::mem::take(inputs)))
        });
    }

    fn take_gradients(&mut self, fits: &[usize], columns: std::ops::Range<usize>) {
        if columns.is_empty() {
            return;
        }
        let gradients = self.columns.products(columns.clone(), fits.len(), |fit, input, rows, target| {
            target.copy_from_slice(&self.folds[fits[fit]].first[input][rows])
        });
        for (&fit, fold_gradient) in fits.iter().zip(gradients.as_slice().chunks(columns.len())) {
            self.folds[fit].gradient[columns.clone()].copy_from_slice(fold_gradient);
        }
    }

    fn curvature(&self, fit: usize) -> Option<&Curvature> {
        self.folds[fit].curvature.as_ref().or(self.folds[0].curvature.as_ref())
    }

    /// The worst miss of a condition for an optimum, in the working set.
    pub fn violation(&self, fit: usize, lambda: f64) -> f64 {
        let fold = &self.folds[fit];
        let free = self.columns.free;
        let of_penalised = |column: usize| {
            self.weight(fit, column, lambda).violation(fold.coefficients[column], fold.gradient[column])
        };
        let of_free =
            self.curvature(fit).map_or(f64::INFINITY, |curvature| curvature.free_violation(&fold.free_gradient(free)));
        (free..self.columns.working).map(of_penalised).fold(of_free, f64::max)
    }

    /// Takes in the columns whose slope in some fold is over the lasso's weight at `lambda`, and says if there were any.
    fn admit(&mut self, lambda: f64) -> bool {
        let before = self.columns.working;
        for column in before..self.columns.count() {
            if (0..self.folds.len())
                .any(|fit| self.folds[fit].gradient[column].abs() > self.weight(fit, column, lambda).absolute)
            {
                for fold in &mut self.folds {
                    fold.gradient.swap(self.columns.working, column);
                    fold.coefficients.push(0.0);
                }
                self.columns.admit(column);
            }
        }
        self.columns.working > before
    }

    /// Makes new Hessians where they are worth their cost, and takes new columns into the others.
    fn renew(&mut self, fits: &[usize]) -> Option<()> {
        let may_borrow = self.columns.rows >= MIN_ROWS_TO_BORROW * self.columns.working;
        let cost = self.columns.working / COLUMNS_PER_ROUND;
        let is_due = |fit: usize| {
            let fold = &self.folds[fit];
            match &fold.curvature {
                // Without a matrix, a new Hessian is only new weights of the rows.
                Some(Curvature { matrix: None, .. }) => fold.left > 2.0 * MODEL_SHARE,
                Some(_) => fold.left > SLOW_SHARE && (fold.age >= cost || fold.left >= 1.0),
                None => {
                    fit == 0 || !may_borrow || !fold.is_coupled || (fold.left > VERY_SLOW_SHARE && fold.age > cost + 2)
                }
            }
        };
        let due: Vec<bool> =
            (0..self.folds.len()).map(|fit| (fit == 0 || fits.contains(&fit)) && is_due(fit)).collect();
        for (fold, &is_due) in self.folds.iter_mut().zip(&due) {
            if is_due || (due[0] && fold.curvature.is_none()) {
                (fold.foreseen, fold.drift) = (None, Vec::new());
            }
        }
        let columns = &self.columns;
        for (fit, fold) in self.folds.iter_mut().enumerate() {
            if self.ratio == 0.0 && fold.row_products.as_ref().is_none_or(|known| known.working != columns.working) {
                fold.row_products = RowProducts::new(columns, fit);
            }
        }
        let size = if self.is_long() { 1 } else { usize::MAX };
        each_chunk(&mut self.folds.iter_mut().zip(due).collect::<Vec<_>>(), size, |_, pairs| {
            for (fold, is_due) in pairs {
                if !*is_due {
                    fold.curvature.iter_mut().for_each(|curvature| curvature.extend(columns));
                    continue;
                }
                let made = |is_coupled: bool| Curvature::new(columns, fold.curvatures(), fold.total, is_coupled);
                (fold.curvature, fold.age, fold.left) =
                    (fold.is_coupled.then(|| made(true)).flatten().or_else(|| made(false)), 0, 0.0);
            }
        });
        self.folds[0].curvature.as_ref().map(drop)
    }

    /// The minimum of a fit's quadratic model.
    fn proposal(&self, fit: usize, lambda: f64, tolerance: f64) -> Option<Vec<f64>> {
        let fold = &self.folds[fit];
        let PathColumns { free, working, .. } = &self.columns;
        let mut point = fold.coefficients.clone();
        let weights = Vec::from_iter((*free..*working).map(|column| self.weight(fit, column, lambda)));
        let gradients = (&fold.free_gradient(*free), &fold.gradient[*free..*working]);
        let dual = fold.row_products.as_ref().map(|products| (self.ridge(fit, lambda), products));
        let step =
            self.curvature(fit)?.minimise(&self.columns, gradients, &weights, dual, &mut point[*free..], tolerance)?;
        add_multiple(&mut point[..*free], 1.0, step.as_slice());
        Some(point)
    }

    /// One step for each of some folds, with their violations. `None` if one can go no further. The first step at a penalty has the
    /// `fall` that led to it.
    fn step(&mut self, open: &[(usize, f64)], lambda: f64, tolerance: f64, fall: Option<f64>) -> Option<()> {
        let proposals = map_if(self.is_long(), open.len(), |place| {
            let (fit, violation) = open[place];
            // A model whose last step left little is close to the loss, and is worth solving to more digits.
            let left = self.folds[fit].left;
            let share = if left > 0.0 { MODEL_SHARE.min(left * left) } else { MODEL_SHARE };
            self.proposal(fit, lambda, (0.3 * tolerance).max(share * violation))
        });
        let mut trying = Vec::new();
        for (&(fit, _), proposal) in open.iter().zip(proposals) {
            let before = self.folds[fit].loss + self.penalty(fit, lambda);
            let fold = &mut self.folds[fit];
            match proposal {
                Some(mut point) => {
                    fall.into_iter().for_each(|fall| fold.anticipate(&mut point, fall));
                    trying.push((fit, before, std::mem::replace(&mut fold.coefficients, point)));
                }
                None => std::mem::replace(&mut fold.is_coupled, false).then(|| fold.curvature = None)?,
            }
        }
        let stepped = Vec::from_iter(trying.iter().map(|attempt| attempt.0));
        let mut halved = Vec::new();
        for halvings in 0.. {
            self.evaluate(&trying.iter().map(|attempt| attempt.0).collect::<Vec<_>>());
            let is_lower = |&(fit, before, _): &(usize, f64, Vec<f64>)| {
                self.folds[fit].loss + self.penalty(fit, lambda) <= before + NOISE_SHARE * before.abs()
            };
            trying.retain(|attempt| !is_lower(attempt));
            if trying.is_empty() {
                break;
            }
            (halvings < MAX_HALVINGS).then_some(())?;
            for (fit, _, from) in &trying {
                self.folds[*fit].coefficients.iter_mut().zip(from).for_each(|(to, from)| *to = 0.5 * (*to + from));
                halved.push(*fit);
            }
        }
        self.take_gradients(&stepped, 0..self.columns.working);
        for &(fit, before) in open.iter().filter(|attempt| stepped.contains(&attempt.0)) {
            // A step that meets the tolerance was not asked for more, and says nothing against its Hessian.
            let after = self.violation(fit, lambda);
            let left = if after <= tolerance { 0.0 } else { after / before };
            let fold = &mut self.folds[fit];
            // A borrowed Hessian's age is how long it has been slow.
            fold.age = if fold.curvature.is_none() && left <= VERY_SLOW_SHARE { 0 } else { fold.age + 1 };
            fold.left = if halved.contains(&fit) { left.max(1.0) } else { left };
        }
        Some(())
    }

    /// Takes every fold from the optimum for the penalty `before` to that for `lambda`. `None` if one has none.
    pub fn solve(&mut self, before: f64, lambda: f64, tolerance: f64) -> Option<()> {
        let all: Vec<usize> = (0..self.folds.len()).collect();
        self.folds.iter().all(|fold| fold.loss.is_finite()).then_some(())?;
        self.folds.iter_mut().for_each(|fold| fold.is_coupled = true);
        self.admit((2.0 * lambda - before).max(0.5 * lambda));
        let mut fall = (lambda < before).then_some(before - lambda);
        for _ in 0..MAX_ROUNDS {
            crate::supervision::checkpoint();
            let open = |this: &Self| {
                let violations = all.iter().map(|&fit| (fit, this.violation(fit, lambda)));
                violations.filter(|violation| violation.1 > tolerance || violation.1.is_nan()).collect::<Vec<_>>()
            };
            let fits: Vec<usize> = open(self).iter().map(|attempt| attempt.0).collect();
            if fits.is_empty() {
                self.take_gradients(&all, self.columns.working..self.columns.count());
                if !self.admit(lambda) {
                    self.folds.iter_mut().for_each(|fold| fold.learn_drift(before - lambda));
                    return Some(());
                }
                continue;
            }
            self.renew(&fits)?;
            self.rounds += 1;
            self.step(&open(self), lambda, tolerance, fall.take())?;
        }
        None
    }

    /// The trace of the smoother of the penalised columns at `lambda`: for the lasso, how many are not 0.
    pub fn degrees_of_freedom(&self, lambda: f64) -> f64 {
        /// With a larger matrix to invert, the number of columns stands for it.
        const MAX_SIZE: usize = 3000;
        let fold = &self.folds[0];
        let rows = self.columns.rows;
        let ridge = self.ridge(0, lambda);
        let active: Vec<usize> =
            (self.columns.free..self.columns.working).filter(|&column| fold.coefficients[column] != 0.0).collect();
        let size = active.len().min(rows);
        if ridge == 0.0 || size == 0 || size > MAX_SIZE {
            return size as f64;
        }
        let mut second = fold.curvatures();
        let lost = |products: Matrix| {
            let shrunk = Matrix::identity(products.nrows(), products.nrows()) * ridge + products;
            dense_factor(shrunk).map_or(0.0, |factor| ridge * dense_inverse(&factor).trace())
        };
        let places = Vec::from_iter(active.iter().map(|column| column - self.columns.free));
        let of_hessian = |curvature: &Curvature| {
            Some(places.len() as f64 - lost(curvature.matrix.as_ref()?.select_rows(&places).select_columns(&places)))
        };
        // With only an intercept free, the Hessian is that of the centred columns. A linear model's is the same everywhere.
        let is_centred = self.columns.free == 1 && self.columns.standards[0].factors[0].is_infinite();
        let known = fold.curvature.as_ref().filter(|known| known.matrix.is_some());
        if self.columns.penalised_inputs > 1 || (is_centred && known.is_some() && active.len() <= rows) {
            let df = match known.filter(|known| known.is_of(&self.columns, &second, fold.total)) {
                Some(known) => of_hessian(known),
                None => Curvature::new(&self.columns, second, fold.total, true).as_ref().and_then(of_hessian),
            };
            return df.unwrap_or(size as f64);
        }
        let weights: Vec<f64> = second.swap_remove(0).into_iter().map(|weight| weight.max(0.0) / fold.total).collect();
        if active.len() <= rows {
            return size as f64 - lost(self.columns.gram(&active, &weights));
        }
        let roots = Vector::from_iterator(rows, weights.iter().map(|weight| weight.sqrt()));
        let constant = Matrix::from_columns(&[roots.normalize()]);
        let products = match &fold.row_products {
            Some(known) => &known.matrix,
            None => &self.columns.row_products(&Vec::from_iter(active.iter().map(|&column| (column, 1.0)))),
        };
        size as f64 - lost(whitened(products, &roots, &constant))
    }
}
