//! Thin-plate regression splines (Wood, 2003): a radial kernel on the distinct points, cut down to its leading eigenvectors.

use faer::linalg::solvers::Solve;
use serde::{Deserialize, Serialize};

use crate::numeric::linalg::{Spectrum, completed};
use crate::numeric::random::{stream, uniform};
use crate::numeric::{Matrix, Vector, extent};

/// A function that is the kernel times `weights`, plus a line or a plane.
pub(super) struct Wiggle {
    pub weights: Vector,
    pub line: Vector,
    pub penalty: f64,
}

/// The `count` eigenvectors whose eigenvalues are largest in size, by subspace iteration.
fn leading_vectors(kernel: &Matrix, count: usize) -> Matrix {
    /// With twice as many vectors as are wanted, each round takes at least three quarters off their error.
    const MAX_ROUNDS: usize = 40;
    const TOLERANCE: f64 = 1e-9;
    let (size, mut generator) = (kernel.nrows(), stream(1, 0));
    let mut space = Matrix::from_fn(size, size.min(2 * count + 10), |_, _| uniform(&mut generator) - 0.5);
    let mut vectors = Matrix::default();
    for _ in 0..MAX_ROUNDS {
        crate::supervision::checkpoint();
        let basis = space.qr().q();
        let image = kernel * &basis;
        let spectrum = Spectrum::plain(&(basis.transpose() * &image));
        let mut order: Vec<usize> = (0..spectrum.values.len()).collect();
        order.sort_by(|&a, &b| spectrum.values[b].abs().total_cmp(&spectrum.values[a].abs()));
        let rotation = spectrum.directions.select_columns(&order);
        (vectors, space) = (basis * rotation.columns(0, count), image * rotation);
        let is_settled = |k: usize| {
            let value = spectrum.values[order[k]];
            (space.column(k) - vectors.column(k) * value).norm() <= TOLERANCE * value.abs() + 1e-14 * spectrum.largest()
        };
        if (0..count).all(is_settled) {
            break;
        }
    }
    vectors
}

/// The functions that make up `size` with the columns of `lines`. Each has a mean square of 1 at the points, and no part
/// along those columns. Their penalty is diagonal.
pub(super) fn truncated_kernel(kernel: &Matrix, lines: &Matrix, size: usize) -> Option<Vec<Wiggle>> {
    let leading = leading_vectors(kernel, size);
    let allowed = &leading * completed(&(leading.transpose() * lines)).columns_range(lines.ncols()..);
    let images = kernel * &allowed;
    let (spectrum, normal) = (Spectrum::plain(&(allowed.transpose() * &images)), lines.tr_mul(lines).cholesky()?);
    let wiggle = |(k, &penalty): (usize, &f64)| {
        let values = &images * spectrum.directions.column(k);
        let line = -normal.solve(&lines.tr_mul(&values));
        let size = (values + lines * &line).norm() / (kernel.nrows() as f64).sqrt();
        // Where points nearly coincide, the finest functions are only rounding.
        (penalty > 1e-13 * spectrum.largest()).then(|| Wiggle {
            weights: &allowed * spectrum.directions.column(k) / size,
            line: line / size,
            penalty: penalty / (size * size),
        })
    };
    Some(spectrum.values.iter().enumerate().rev().filter_map(wiggle).collect())
}

/// The functions of a thin-plate spline in two variables. The first three are a constant and two planes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plates {
    pub points: Vec<[f64; 2]>,
    /// Each one's plane, and then its weight on each point. Lengths are in units of the longer side of the points' box,
    /// from its lower corner.
    pub functions: Vec<Vec<f64>>,
}

/// r² ln r, from r².
fn kernel(square: f64) -> f64 {
    if square > 0.0 { 0.5 * square * square.ln() } else { 0.0 }
}

impl Plates {
    /// With their penalties. `None` if the points lie on a line.
    pub fn new(points: Vec<[f64; 2]>, size: usize) -> Option<(Self, Vec<f64>)> {
        let mut plates = Self { points, functions: Vec::new() };
        let (scaled, count) = (plates.scaled(plates.points.iter().copied()).0, plates.points.len());
        let square = |i: usize, j: usize| (scaled[i][0] - scaled[j][0]).powi(2) + (scaled[i][1] - scaled[j][1]).powi(2);
        let planes = Matrix::from_fn(count, 3, |point, k| if k == 0 { 1.0 } else { scaled[point][k - 1] });
        (Spectrum::equilibrated(&planes.tr_mul(&planes)).values[0] > 1e-10).then_some(())?;
        let wiggles = truncated_kernel(&Matrix::from_fn(count, count, |i, j| kernel(square(i, j))), &planes, size)?;
        plates.functions.extend((0..3).map(|k| (0..count + 3).map(|place| f64::from(place == k)).collect()));
        plates.functions.extend(wiggles.iter().map(|own| own.line.iter().chain(&own.weights).copied().collect()));
        Some((plates.on_lattice(size)?, [0.0; 3].into_iter().chain(wiggles.iter().map(|own| own.penalty)).collect()))
    }

    /// The splines through the same values at the points of a lattice, so that no row's own coordinates are kept.
    fn on_lattice(&self, size: usize) -> Option<Self> {
        let [(left, right), (bottom, top)] = [0, 1].map(|axis| self.range(axis));
        let (scaled, unit) = self.scaled(self.points.iter().copied());
        // Along the shorter side, the last line of the lattice is moved in to the edge of the box.
        let place = |[x, y]: [f64; 2]| [(left + x * unit).min(right), (bottom + y * unit).min(top)];
        let mut points: Vec<[f64; 2]> = super::lattice::corners(&scaled, size).into_iter().map(place).collect();
        points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        let is_same = |a: &mut [f64; 2], b: &mut [f64; 2]| (a[0] - b[0]).hypot(a[1] - b[1]) < 1e-9 * unit;
        points.dedup_by(is_same);

        let (nodes, count) = (self.scaled(points.iter().copied()).0, points.len());
        let [xs, ys] = [0, 1].map(|axis| points.iter().map(|point| point[axis]).collect::<Vec<f64>>());
        let values = self.at(&xs, &ys, None);
        // The first three equations keep the weights orthogonal to planes.
        let plane = |node: usize, k: usize| [1.0, nodes[node][0], nodes[node][1]][k];
        let entry = |row: usize, column: usize| match (row.checked_sub(3), column.checked_sub(3)) {
            (None, None) => 0.0,
            (Some(node), None) => plane(node, column),
            (None, Some(node)) => plane(node, row),
            (Some(i), Some(j)) => kernel((nodes[i][0] - nodes[j][0]).powi(2) + (nodes[i][1] - nodes[j][1]).powi(2)),
        };
        let targets = faer::Mat::from_fn(count + 3, values.len(), |row, k| {
            row.checked_sub(3).map_or(0.0, |node| values[k][node])
        });
        let weights = faer::Mat::from_fn(count + 3, count + 3, entry).partial_piv_lu().solve(targets);
        let function = |k: usize| {
            (0..count + 3).map(|place| if k < 3 { f64::from(place == k) } else { weights[(place, k)] }).collect()
        };
        weights.is_all_finite().then(|| Self { points, functions: (0..values.len()).map(function).collect() })
    }

    pub fn range(&self, axis: usize) -> (f64, f64) {
        extent(self.points.iter().map(|point| point[axis]))
    }

    /// With the unit of length.
    fn scaled(&self, points: impl Iterator<Item = [f64; 2]>) -> (Vec<[f64; 2]>, f64) {
        let [(left, right), (bottom, top)] = [0, 1].map(|axis| self.range(axis));
        let unit = (right - left).max(top - bottom);
        (points.map(|[x, y]| [(x - left) / unit, (y - bottom) / unit]).collect(), unit)
    }

    pub fn is_sound(&self) -> bool {
        self.functions.iter().all(|function| function.len() == self.points.len() + 3)
    }

    /// A column for each function, or for its slope along the axis that is `varied`.
    pub(super) fn at(&self, xs: &[f64], ys: &[f64], varied: Option<usize>) -> Vec<Vec<f64>> {
        let (points, unit) = self.scaled(self.points.iter().copied());
        let places = self.scaled(xs.iter().zip(ys).map(|(&x, &y)| [x, y])).0;
        let term = |row: usize, column: usize| {
            let Some(point) = column.checked_sub(3).map(|point| points[point]) else {
                let plane = [1.0, places[row][0], places[row][1]][column];
                return varied.map_or(plane, |axis| f64::from(column == axis + 1) / unit);
            };
            let gaps = [0, 1].map(|axis| places[row][axis] - point[axis]);
            let square = gaps[0] * gaps[0] + gaps[1] * gaps[1];
            match varied {
                Some(axis) if square > 0.0 => gaps[axis] * (square.ln() + 1.0) / unit,
                _ => kernel(square),
            }
        };
        let weights = Matrix::from_fn(points.len() + 3, self.functions.len(), |place, k| self.functions[k][place]);
        let values = Matrix::from_fn(xs.len(), points.len() + 3, term) * weights;
        values.column_iter().map(|column| column.iter().copied().collect()).collect()
    }
}
