//! The quadratic model of a loss in the working set, and its minimum under the penalty.
//!
//! Whatever has no penalty is eliminated first. Coordinate descent then finds which coefficients are not 0, and conjugate
//! gradients settle those where it is slow.

use std::ops::Range;

use super::columns::PathColumns;
use super::dual::RowProducts;
use super::narrow::symmetric_times;
use super::storage::PathColumn;
use crate::family::likelihood::pair;
use crate::numeric::kernels::{add_multiple, sum};
use crate::numeric::{Matrix, Vector};

/// The Hessian is held as a matrix for up to so many columns.
const MAX_MATRIX_COLUMNS: usize = 2000;
/// Conjugate gradients follow a sweep that leaves more than this share of the violation, as correlated columns do.
const SLOW_SWEEP_SHARE: f64 = 0.25;
const MAX_SWEEPS: usize = 500;
/// The matrix is summed in panels of so many columns, of which only those on one side of the diagonal are needed.
const PANEL: usize = 128;
/// A panel of sparse columns is written out in full for all the rows at once, and so is narrower.
const SPARSE_PANEL: usize = 8;

/// The Hessian of a mean loss at some point.
pub(super) struct Curvature {
    /// Each row's second derivative in each pair of inputs.
    weights: Vec<Vec<f64>>,
    /// The root of the sum of the first of those.
    root_of_total: f64,
    /// The lower Cholesky factor for the free columns.
    root: Matrix,
    /// A column for each penalised one: its products with those, solved with that factor.
    taken: Matrix,
    /// These two are less what the free ones take.
    diagonal: Vec<f64>,
    pub matrix: Option<Matrix>,
}

/// The penalty on one coefficient b is `absolute` × |b| + `square` × b²/2.
#[derive(Clone, Copy)]
pub(super) struct Weight {
    pub absolute: f64,
    pub square: f64,
}

impl Weight {
    pub fn of(self, coefficient: f64) -> f64 {
        if coefficient == 0.0 {
            0.0
        } else {
            coefficient.abs() * (self.absolute + 0.5 * self.square * coefficient.abs())
        }
    }

    /// How far a coefficient at which the loss has this slope is from its condition for an optimum.
    pub fn violation(self, coefficient: f64, slope: f64) -> f64 {
        match coefficient == 0.0 {
            true => (slope.abs() - self.absolute).max(0.0),
            false => (slope + self.absolute.copysign(coefficient) + self.square * coefficient).abs(),
        }
    }
}

/// The Hessian times a change of the penalised coefficients, kept up as each is changed.
struct Moved<'a> {
    curvature: &'a Curvature,
    columns: &'a PathColumns,
    /// The product itself if there is a matrix, and otherwise the weighted change in each row of each penalised input.
    sums: Vec<f64>,
    taken: Vector,
}

impl<'a> Moved<'a> {
    fn new(curvature: &'a Curvature, columns: &'a PathColumns) -> Self {
        let size = curvature.matrix.as_ref().map_or(columns.penalised_inputs * columns.rows, Matrix::nrows);
        Self { curvature, columns, sums: vec![0.0; size], taken: Vector::zeros(curvature.root.nrows()) }
    }

    fn add(&mut self, index: usize, change: f64) {
        self.taken.axpy(change, &self.curvature.taken.column(index), 1.0);
        match &self.curvature.matrix {
            Some(matrix) => {
                add_multiple(&mut self.sums, change, &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()])
            }
            None => {
                let column = self.columns.free + index;
                for (input, sums) in self.sums.chunks_mut(self.columns.rows).enumerate() {
                    let weights = &self.curvature.weights[pair(input, self.columns.input_of(column))];
                    self.columns.get(column).add_weighted(0..sums.len(), change, weights, sums);
                }
            }
        }
    }

    fn get(&self, index: usize) -> f64 {
        match self.curvature.matrix {
            Some(_) => self.sums[index],
            None => {
                let column = self.columns.free + index;
                let input_sums = &self.sums[self.columns.input_of(column) * self.columns.rows..][..self.columns.rows];
                self.columns.get(column).dot(input_sums) - self.curvature.taken.column(index).dot(&self.taken)
            }
        }
    }
}

impl Curvature {
    /// From the `weights` of a summed loss. With `is_coupled` false, the inputs are taken apart, which keeps the Hessian positive definite.
    pub fn new(columns: &PathColumns, mut weights: Vec<Vec<f64>>, total: f64, is_coupled: bool) -> Option<Self> {
        for (index, weights) in weights.iter_mut().enumerate() {
            let is_diagonal = (0..columns.inputs).any(|input| pair(input, input) == index);
            let scaled = |weight: f64| if is_coupled { weight } else { f64::from(is_diagonal) * weight.abs() } / total;
            weights.iter_mut().for_each(|weight| *weight = scaled(*weight));
        }
        let taken = Matrix::zeros(columns.free, 0);
        let root_of_total = sum(&weights[0]).abs().sqrt();
        let mut this = Self {
            weights,
            root_of_total,
            root: Matrix::default(),
            taken,
            diagonal: Vec::new(),
            matrix: Some(Matrix::default()),
        };
        this.root = this.between(columns, 0..columns.free, 0..columns.free).cholesky()?.unpack();
        this.extend(columns);
        Some(this)
    }

    /// The Hessian between two runs of columns.
    fn between(&self, columns: &PathColumns, many: Range<usize>, few: Range<usize>) -> Matrix {
        columns.products(many, few.len(), |index, input, rows, target| {
            let column = few.start + index;
            columns.get(column).add_weighted(rows, 1.0, &self.weights[pair(input, columns.input_of(column))], target);
        })
    }

    /// Takes in the columns that have joined the working set.
    pub fn extend(&mut self, columns: &PathColumns) {
        let known = self.diagonal.len();
        let size = columns.working - columns.free;
        let free = columns.free;
        if known == size {
            return;
        }
        let mut taken = self.between(columns, free + known..free + size, 0..free).transpose();
        self.root.solve_lower_triangular_unchecked_mut(&mut taken);
        self.taken.resize_horizontally_mut(size, 0.0);
        self.taken.columns_range_mut(known..).copy_from(&taken);
        let of_column = |index: usize| {
            let input = columns.input_of(free + index);
            columns.get(free + index).weighted_squares(&self.weights[pair(input, input)])
                - self.taken.column(index).norm_squared()
        };
        let diagonal: Vec<f64> = (known..size).map(of_column).collect();
        self.diagonal.extend(diagonal);
        let is_narrow = size <= MAX_MATRIX_COLUMNS.min(columns.widest_matrix());
        let (Some(mut matrix), true) = (self.matrix.take(), is_narrow) else {
            return;
        };
        matrix.resize_mut(size, size, 0.0);
        for panel in
            crate::numeric::parallel::pieces(known..size, if columns.is_sparse() { SPARSE_PANEL } else { PANEL })
        {
            let mut products = self.between(columns, free..free + panel.end, free + panel.start..free + panel.end);
            products -= self.taken.columns_range(..panel.end).tr_mul(&self.taken.columns_range(panel.clone()));
            matrix.view_range_mut(..panel.end, panel).copy_from(&products);
        }
        matrix.fill_lower_triangle_with_upper_triangle();
        self.matrix = Some(matrix);
    }

    /// Whether this Hessian is of all the working set, and was made from these `weights` of a loss with this `total`.
    pub fn is_of(&self, columns: &PathColumns, weights: &[Vec<f64>], total: f64) -> bool {
        self.diagonal.len() == columns.working - columns.free
            && self.weights.iter().flatten().copied().eq(weights.iter().flatten().map(|weight| weight / total))
    }

    /// The Hessian's product with a `change` of all the penalised coefficients.
    fn times(&self, columns: &PathColumns, change: Vec<f64>) -> Vec<f64> {
        if let Some(matrix) = &self.matrix {
            return symmetric_times(matrix, &change);
        }
        let inputs = columns.inputs_at(&[&[&vec![0.0; columns.free], &change[..]].concat()]).swap_remove(0);
        let products = columns.products(columns.free..columns.working, 1, |_, input, rows, target| {
            for (other, moves) in inputs[..columns.penalised_inputs].iter().enumerate() {
                PathColumn::Dense(moves).add_weighted(rows.clone(), 1.0, &self.weights[pair(input, other)], target);
            }
        });
        let taken = &self.taken * Vector::from_vec(change);
        (products - self.taken.tr_mul(&taken)).data.into()
    }

    /// How far the free coefficients are from their optimum, as a slope of a standardised column.
    pub fn free_violation(&self, gradient: &Vector) -> f64 {
        self.root.solve_lower_triangular_unchecked(gradient).amax() * self.root_of_total
    }

    /// Conjugate gradients on the coefficients that are not 0, with their signs held. Those that would then change sign
    /// stop at 0, and the step is halved until that lowers the model. `None` if the model has no minimum.
    fn settle(
        &self,
        moved: &mut Moved,
        slopes: &[f64],
        weights: &[Weight],
        coefficients: &mut [f64],
        tolerance: f64,
    ) -> Option<()> {
        const MAX_ROUNDS: usize = 200;
        /// A step that changes signs is solved to this share of its violation, and halved down to the second share.
        const ROUGH_SHARE: f64 = 0.05;
        const MIN_SHARE: f64 = 1.0 / 64.0;
        let active: Vec<usize> = (0..coefficients.len())
            .filter(|&index| coefficients[index] != 0.0 || weights[index].absolute == 0.0)
            .collect();
        let each =
            |value: &dyn Fn(usize, usize) -> f64| Vector::from_fn(active.len(), |place, _| value(place, active[place]));
        let mut left = each(&|_, index| {
            -(slopes[index]
                + moved.get(index)
                + weights[index].absolute.copysign(coefficients[index])
                + weights[index].square * coefficients[index])
        });
        let scales = each(&|_, index| (self.diagonal[index] + weights[index].square).recip());
        let image_of = |direction: &Vector| {
            if 2 * active.len() > coefficients.len() {
                let mut whole = vec![0.0; coefficients.len()];
                active.iter().zip(direction).for_each(|(&index, &change)| whole[index] = change);
                let image = self.times(moved.columns, whole);
                return each(&|place, index| image[index] + weights[index].square * direction[place]);
            }
            let mut along = Moved::new(self, moved.columns);
            active
                .iter()
                .zip(direction)
                .filter(|(_, change)| **change != 0.0)
                .for_each(|(&index, &change)| along.add(index, change));
            each(&|place, index| along.get(index) + weights[index].square * direction[place])
        };
        // This is the share of a step at which a coefficient would reach 0.
        let to_zero = |step: &Vector, place: usize| {
            let share = -coefficients[active[place]] / step[place];
            if weights[active[place]].absolute > 0.0 && share > 0.0 { share } else { f64::INFINITY }
        };
        let pull = left.clone();
        let mut step = Vector::zeros(active.len());
        let mut direction = left.component_mul(&scales);
        let mut size = left.dot(&direction);
        for _ in 0..MAX_ROUNDS.min(2 * active.len()) {
            if left.amax() <= 0.5 * tolerance {
                break;
            }
            let image = image_of(&direction);
            let length = size / direction.dot(&image).max(0.0);
            if !length.is_finite() {
                // The model is level along this direction, as with more columns than rows, and falls until a coefficient is 0.
                let reach = (0..active.len()).map(|place| to_zero(&direction, place)).fold(f64::INFINITY, f64::min);
                step.axpy(crate::numeric::finite(reach)?, &direction, 1.0);
                break;
            }
            step.axpy(length, &direction, 1.0);
            left.axpy(-length, &image, 1.0);
            let steepest = left.component_mul(&scales);
            let before = size;
            size = left.dot(&steepest);
            direction = steepest + direction * (size / before);
            // Once a sign has changed, more digits of this step would be wasted.
            let has_crossed = || (0..active.len()).any(|place| to_zero(&step, place) < 1.0);
            let is_growing = left.amax() > pull.amax() / ROUGH_SHARE;
            if (left.amax() < ROUGH_SHARE * pull.amax() || is_growing) && has_crossed() {
                break;
            }
        }
        let first_zero = (0..active.len()).map(|place| to_zero(&step, place)).fold(1.0, f64::min);
        let stopped = |share: f64| {
            each(&|place, index| {
                if to_zero(&step, place) <= share { -coefficients[index] } else { share * step[place] }
            })
        };
        let shares = std::iter::successors(Some(1.0), |share| Some(0.5 * share))
            .take_while(|&share| share > first_zero.max(MIN_SHARE));
        let lowers = |change: &Vector| change.dot(&image_of(change)) < 2.0 * change.dot(&pull);
        let change = shares.map(stopped).find(lowers).unwrap_or_else(|| stopped(first_zero));
        for (&index, &change) in active.iter().zip(&change) {
            coefficients[index] += change;
            moved.add(index, change);
        }
        Some(())
    }

    /// Moves the penalised `coefficients` to the model's minimum, and gives the step of the free ones. `gradients` are
    /// those of the loss in the free and in the penalised. A wide ridge has its size, and the products of its rows, in `dual`.
    /// `None` if the model has no minimum.
    pub fn minimise(
        &self,
        columns: &PathColumns,
        gradients: (&Vector, &[f64]),
        weights: &[Weight],
        dual: Option<(f64, &RowProducts)>,
        coefficients: &mut [f64],
        tolerance: f64,
    ) -> Option<Vector> {
        /// A model whose slopes grow by this much under descent is not convex.
        const MAX_GROWTH: f64 = 1e6;
        let whitened = self.root.solve_lower_triangular_unchecked(gradients.0);
        let slopes: Vec<f64> =
            gradients.1.iter().zip(&self.taken.tr_mul(&whitened)).map(|(slope, taken)| slope - taken).collect();
        let free_step = |taken: Vector| -self.root.tr_solve_lower_triangular_unchecked(&(&whitened + taken));
        if let Some((ridge, products)) = dual {
            let penalised = slopes.iter().zip(weights).zip(&*coefficients);
            let slopes =
                Vec::from_iter(penalised.map(|((slope, weight), coefficient)| slope + weight.square * coefficient));
            if let Some(step) = products.step(columns, &self.weights[0], ridge, weights, &slopes) {
                add_multiple(coefficients, 1.0, step.as_slice());
                return Some(free_step(&self.taken * step));
            }
        }
        let mut moved = Moved::new(self, columns);
        let mut first = None;
        // A ridge has no coefficients at 0 to find, so its sweeps only mend what conjugate gradients leave.
        if weights.iter().all(|weight| weight.absolute == 0.0 || weight.absolute.is_infinite()) {
            self.settle(&mut moved, &slopes, weights, coefficients, tolerance)?;
        }
        let mut before = f64::INFINITY;
        for _ in 0..MAX_SWEEPS {
            crate::supervision::checkpoint();
            let mut worst = 0f64;
            for (index, (coefficient, weight)) in coefficients.iter_mut().zip(weights).enumerate() {
                let slope = slopes[index] + moved.get(index);
                let violation = weight.violation(*coefficient, slope);
                let curvature = self.diagonal[index].max(0.0);
                if violation > 0.1 * tolerance {
                    let pull = curvature * *coefficient - slope;
                    let best = if pull.abs() > weight.absolute {
                        (pull - weight.absolute.copysign(pull)) / (curvature + weight.square)
                    } else {
                        0.0
                    };
                    moved.add(index, best - *coefficient);
                    (*coefficient, worst) = (best, worst.max(violation));
                    best.is_finite().then_some(())?;
                }
            }
            if worst <= tolerance {
                break;
            }
            (worst < MAX_GROWTH * *first.get_or_insert(worst)).then_some(())?;
            if worst > SLOW_SWEEP_SHARE * std::mem::replace(&mut before, worst) {
                self.settle(&mut moved, &slopes, weights, coefficients, tolerance)?;
            }
        }
        Some(free_step(moved.taken))
    }
}
