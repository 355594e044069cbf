//! The quadratic model of a loss in the working set, and its minimum under the penalty.
//!
//! Whatever has no penalty is eliminated first. Coordinate descent then finds which coefficients are not 0, and conjugate
//! gradients settle those where it is slow.

use super::LossSlopes;
use super::columns::Columns;
use crate::numeric::kernels::{add_multiple, dot, sum, sum_pairs};
use crate::numeric::{Matrix, Vector};

/// The Hessian is held as a matrix for up to so many columns, and no more than two for each row.
const MAX_MATRIX_COLUMNS: usize = 2000;
/// Conjugate gradients follow each run of so many sweeps.
const SWEEPS: usize = 8;
const MAX_RUNS: usize = 300;
/// The matrix is summed in panels of so many columns, of which only those on one side of the diagonal are needed.
const PANEL: usize = 128;

/// The Hessian of a mean loss at some point.
pub(super) struct Curvature {
    weights: Vec<f64>,
    cross: Vec<Vec<f64>>,
    /// The lower Cholesky factor for the free columns and then the further parameters.
    root: Matrix,
    /// A column for each penalised one: its products with those, solved with that factor.
    taken: Matrix,
    /// These two are less what the free ones take.
    diagonal: Vec<f64>,
    matrix: Option<Matrix>,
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
    columns: &'a Columns,
    /// The product itself if there is a matrix, and otherwise the weighted change in each row.
    sums: Vec<f64>,
    taken: Vector,
}

impl<'a> Moved<'a> {
    fn new(curvature: &'a Curvature, columns: &'a Columns) -> Self {
        let size = curvature.matrix.as_ref().map_or(columns.rows, Matrix::nrows);
        Self { curvature, columns, sums: vec![0.0; size], taken: Vector::zeros(curvature.root.nrows()) }
    }

    fn add(&mut self, index: usize, change: f64) {
        self.taken.axpy(change, &self.curvature.taken.column(index), 1.0);
        match &self.curvature.matrix {
            Some(matrix) => {
                add_multiple(&mut self.sums, change, &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()])
            }
            None => {
                let rows = self.columns.get(self.columns.free + index).iter().zip(&self.curvature.weights);
                self.sums.iter_mut().zip(rows).for_each(|(sum, (value, weight))| *sum += change * value * weight);
            }
        }
    }

    fn get(&self, index: usize) -> f64 {
        match self.curvature.matrix {
            Some(_) => self.sums[index],
            None => {
                dot(self.columns.get(self.columns.free + index), &self.sums)
                    - self.curvature.taken.column(index).dot(&self.taken)
            }
        }
    }
}

impl Curvature {
    /// With `is_coupled` false, the further parameters are taken apart from the predictor, which keeps it positive definite.
    pub fn new(columns: &Columns, slopes: LossSlopes, total: f64, is_coupled: bool) -> Option<Self> {
        let (free, extras) = (columns.free, slopes.cross.len());
        let weights: Vec<f64> =
            slopes.second.iter().map(|weight| if is_coupled { weight / total } else { weight.abs() / total }).collect();
        let scaled = |own: &Vec<f64>| own.iter().map(|value| if is_coupled { value / total } else { 0.0 }).collect();
        let cross: Vec<Vec<f64>> = slopes.cross.iter().map(scaled).collect();
        let mut this = Self {
            weights,
            cross,
            root: Matrix::default(),
            taken: Matrix::zeros(free + extras, 0),
            diagonal: Vec::new(),
            matrix: Some(Matrix::default()),
        };
        let with_free = this.with_free(columns, 0..free);
        let mut further = slopes.extra_hessian / total;
        if !is_coupled && further.clone().cholesky().is_none() {
            further = Matrix::from_diagonal(&further.abs().column_sum());
        }
        let entry = |i: usize, j: usize| {
            if i.min(j) < free { with_free[(i.min(j), i.max(j))] } else { further[(i - free, j - free)] }
        };
        this.root = Matrix::from_fn(free + extras, free + extras, entry).cholesky()?.unpack();
        this.extend(columns);
        Some(this)
    }

    /// The Hessian between some columns, and the free ones and the further parameters.
    fn with_free(&self, columns: &Columns, own: std::ops::Range<usize>) -> Matrix {
        columns.products(own, columns.free + self.cross.len(), |index, rows, target| {
            match index.checked_sub(columns.free) {
                Some(extra) => target.copy_from_slice(&self.cross[extra][rows]),
                None => self.weigh(columns, index, rows, target),
            }
        })
    }

    fn weigh(&self, columns: &Columns, column: usize, rows: std::ops::Range<usize>, target: &mut [f64]) {
        let pairs = columns.get(column)[rows.clone()].iter().zip(&self.weights[rows]);
        target.iter_mut().zip(pairs).for_each(|(target, (value, weight))| *target = value * weight);
    }

    /// Takes in the columns that have joined the working set.
    pub fn extend(&mut self, columns: &Columns) {
        let (known, size, free) = (self.diagonal.len(), columns.working - columns.free, columns.free);
        if known == size {
            return;
        }
        let mut taken = self.with_free(columns, free + known..free + size).transpose();
        self.root.solve_lower_triangular_unchecked_mut(&mut taken);
        self.taken.resize_horizontally_mut(size, 0.0);
        self.taken.columns_range_mut(known..).copy_from(&taken);
        let own = |index: usize| {
            sum_pairs(&self.weights, columns.get(free + index), |weight, value| weight * value * value)
                - self.taken.column(index).norm_squared()
        };
        let diagonal: Vec<f64> = (known..size).map(own).collect();
        self.diagonal.extend(diagonal);
        let Some(mut matrix) = self.matrix.take().filter(|_| size <= MAX_MATRIX_COLUMNS.min(2 * columns.rows)) else {
            return;
        };
        matrix.resize_mut(size, size, 0.0);
        for panel in crate::numeric::parallel::pieces(known..size, PANEL) {
            let mut products = columns.products(free..free + panel.end, panel.len(), |index, rows, target| {
                self.weigh(columns, free + panel.start + index, rows, target)
            });
            products -= self.taken.columns_range(..panel.end).tr_mul(&self.taken.columns_range(panel.clone()));
            matrix.view_range_mut(..panel.end, panel).copy_from(&products);
        }
        matrix.fill_lower_triangle_with_upper_triangle();
        self.matrix = Some(matrix);
    }

    /// How far the free coefficients and further parameters are from their optimum, as a slope of a standardised column.
    pub fn free_violation(&self, gradient: &Vector) -> f64 {
        self.root.solve_lower_triangular_unchecked(gradient).amax() * sum(&self.weights).abs().sqrt()
    }

    /// Conjugate gradients on the coefficients that are not 0, as far as the first that would change its sign. `None` if the
    /// model has no minimum.
    fn settle(
        &self,
        moved: &mut Moved,
        slopes: &[f64],
        weights: &[Weight],
        coefficients: &mut [f64],
        tolerance: f64,
    ) -> Option<()> {
        const MAX_ROUNDS: usize = 200;
        let active: Vec<usize> = (0..coefficients.len()).filter(|&index| coefficients[index] != 0.0).collect();
        let each =
            |value: &dyn Fn(usize, usize) -> f64| Vector::from_fn(active.len(), |place, _| value(place, active[place]));
        let mut left = each(&|_, index| {
            -(slopes[index]
                + moved.get(index)
                + weights[index].absolute.copysign(coefficients[index])
                + weights[index].square * coefficients[index])
        });
        let scales = each(&|_, index| (self.diagonal[index] + weights[index].square).recip());
        let (mut step, mut direction) = (Vector::zeros(active.len()), left.component_mul(&scales));
        let (mut size, mut stopped) = (left.dot(&direction), None);
        for _ in 0..MAX_ROUNDS.min(2 * active.len()) {
            if left.amax() <= 0.5 * tolerance || stopped.is_some() {
                break;
            }
            let mut along = Moved::new(self, moved.columns);
            active.iter().zip(&direction).for_each(|(&index, &change)| along.add(index, change));
            let image = each(&|place, index| along.get(index) + weights[index].square * direction[place]);
            let to_zero = |place: usize| -(coefficients[active[place]] + step[place]) / direction[place];
            let ends = (0..active.len()).filter(|&place| weights[active[place]].absolute > 0.0 && to_zero(place) > 0.0);
            let (best, end) =
                (size / direction.dot(&image).max(0.0), ends.min_by(|&a, &b| to_zero(a).total_cmp(&to_zero(b))));
            stopped = end.filter(|&place| to_zero(place) <= best);
            let length = Some(stopped.map_or(best, to_zero)).filter(|length| length.is_finite())?;
            step.axpy(length, &direction, 1.0);
            left.axpy(-length, &image, 1.0);
            let (steepest, before) = (left.component_mul(&scales), size);
            size = left.dot(&steepest);
            direction = steepest + direction * (size / before);
        }
        for (place, &index) in active.iter().enumerate() {
            let change = if stopped == Some(place) { -coefficients[index] } else { step[place] };
            coefficients[index] += change;
            moved.add(index, change);
        }
        Some(())
    }

    /// Moves the penalised `coefficients` to the model's minimum, and gives the step of the free ones and the further
    /// parameters. The loss has the two gradients in those. `None` if the model has no minimum.
    pub fn minimise(
        &self,
        columns: &Columns,
        gradients: (&Vector, &[f64]),
        weights: &[Weight],
        coefficients: &mut [f64],
        tolerance: f64,
    ) -> Option<Vector> {
        /// A model whose slopes grow by this much under descent is not convex.
        const MAX_GROWTH: f64 = 1e6;
        let whitened = self.root.solve_lower_triangular_unchecked(gradients.0);
        let slopes: Vec<f64> =
            gradients.1.iter().zip(&self.taken.tr_mul(&whitened)).map(|(own, taken)| own - taken).collect();
        let (mut moved, mut first) = (Moved::new(self, columns), None);
        for sweep in 1..=SWEEPS * MAX_RUNS {
            crate::supervision::checkpoint();
            let mut worst = 0f64;
            for (index, (coefficient, weight)) in coefficients.iter_mut().zip(weights).enumerate() {
                let slope = slopes[index] + moved.get(index);
                let (violation, curvature) = (weight.violation(*coefficient, slope), self.diagonal[index].max(0.0));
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
            if sweep % SWEEPS == 0 {
                self.settle(&mut moved, &slopes, weights, coefficients, tolerance)?;
            }
        }
        Some(-self.root.tr_solve_lower_triangular_unchecked(&(whitened + moved.taken)))
    }
}
