//! Adaptive Gauss-Hermite quadrature, for one grouping factor: a level's nodes are its mode plus Gx, where GGᵀ = H⁻¹.

use super::cholesky::{by_rows, multiply, transposed};
use super::laplace::Integral;
use super::modes::{Inner, Mode};
use crate::numeric::kernels::add_multiple;
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Matrix, Order};

/// A product rule for standard normal variables.
pub(crate) struct Rule {
    /// Each node x, with the logarithm of its weight times exp(xᵀx/2).
    pub nodes: Vec<(Vec<f64>, f64)>,
}

/// The orthonormal Hermite polynomials at `x`, of the degrees below `count`.
fn hermite(x: f64, count: usize) -> impl Iterator<Item = f64> {
    (0..count).scan((0.0, 1.0), move |(before, current): &mut (f64, f64), degree| {
        let next = (x * *current - (degree as f64).sqrt() * *before) / (degree as f64 + 1.0).sqrt();
        *before = std::mem::replace(current, next);
        Some(*before)
    })
}

/// Replaces a small positive semidefinite matrix by its lower Cholesky factor, with a column of zeros for each lost rank.
pub(super) fn factorise(matrix: &mut [f64], size: usize) {
    /// A pivot below this share of its diagonal entry is only rounding.
    const MIN_PIVOT_SHARE: f64 = 1e-12;
    for (i, j) in (0..size * size).map(|both| (both / size, both % size)) {
        let left =
            matrix[i * size + j] - (0..j.min(i)).map(|k| matrix[i * size + k] * matrix[j * size + k]).sum::<f64>();
        matrix[i * size + j] = if j > i {
            0.0
        } else if j == i {
            if left > MIN_PIVOT_SHARE * matrix[i * size + i] { left.sqrt() } else { 0.0 }
        } else if matrix[j * size + j] > 0.0 {
            left / matrix[j * size + j]
        } else {
            0.0
        };
    }
}

impl Rule {
    /// The nodes are the eigenvalues of Golub and Welsch's matrix. Christoffel's sum keeps the digits of a tiny weight.
    pub fn new(points: usize, dimensions: usize) -> Self {
        let jacobi =
            Matrix::from_fn(points, points, |i, j| if i.abs_diff(j) == 1 { (i.max(j) as f64).sqrt() } else { 0.0 });
        let weighted = |&x: &f64| (x, 0.5 * x * x - hermite(x, points).map(|value| value * value).sum::<f64>().ln());
        let line: Vec<(f64, f64)> = Spectrum::plain(&jacobi).values.iter().map(weighted).collect();
        let wider = |nodes: Vec<(Vec<f64>, f64)>, _| {
            let products = nodes.iter().flat_map(|(node, weight)| {
                line.iter().map(move |(x, more)| ([node, &[*x][..]].concat(), weight + more))
            });
            products.collect()
        };
        Self { nodes: (0..dimensions).fold(vec![(Vec::new(), 0.0)], wider) }
    }

    /// With one factor, each cell is a level and a component.
    pub(super) fn integrate(&self, inner: &Inner, mode: &Mode, order: Order) -> Integral {
        let effects = inner.effects;
        let chunk = inner.chunk;
        let width = inner.effects.width();
        let mut roots = mode.factored.inverse_in_cells();
        roots.chunks_exact_mut(width * width).for_each(|root| factorise(root, width));
        let at = |node: &[f64]| -> Vec<f64> {
            let moved =
                |(root, centre): (&[f64], &f64)| centre + root.iter().zip(node).map(|(a, b)| a * b).sum::<f64>();
            roots.chunks_exact(width).zip(&mode.effects).map(moved).collect()
        };
        let square = width * width;
        let order = if order.has_gradient() { Order::Gradient } else { Order::Value };
        let mut by_inputs = vec![vec![0.0; chunk.rows.len()]; mode.inputs.len()];
        // All these sums are still to be divided by their level's total.
        let mut totals = vec![0.0; chunk.cells.len()];
        let mut by_mode = vec![0.0; chunk.size()];
        let [mut by_roots, mut by_factor] = [(); 2].map(|()| vec![0.0; roots.len()]);
        for (node, weight) in &self.nodes {
            crate::supervision::checkpoint();
            let at_node = at(node);
            let mut terms = inner.expand(&inner.inputs(&at_node), order);
            // The node's part in each level's integral, relative to the integrand at the mode.
            let mut parts = inner.losses(&terms, &at_node);
            let pairs = parts.iter_mut().zip(&mode.losses);
            pairs.for_each(|(part, least)| *part = (weight + least - *part).exp().max(0.0));
            add_multiple(&mut totals, 1.0, &parts);
            if !order.has_gradient() {
                continue;
            }
            for (slopes, sums) in terms.first.iter_mut().zip(&mut by_inputs) {
                for (rows, &part) in chunk.cells.iter().zip(&parts) {
                    // A node that is outside the family's range has no part, and no derivatives.
                    let counts = part > f64::EPSILON.powi(2);
                    slopes[rows.clone()].iter_mut().for_each(|slope| *slope = if counts { *slope * part } else { 0.0 });
                }
                add_multiple(sums, 1.0, slopes);
            }
            let scores = effects.scores(chunk, &terms.first);
            let slopes = effects.scaled(chunk, inner.lambda, true, &scores);
            for (level, part) in parts.iter().enumerate() {
                for place in level * width..(level + 1) * width {
                    let slope = slopes[place] + part * at_node[place];
                    by_mode[place] += slope;
                    for (j, x) in node.iter().enumerate() {
                        by_roots[place * width + j] += slope * x;
                        by_factor[place * width + j] += scores[place] * at_node[level * width + j];
                    }
                }
            }
        }
        let mut by_lambda = vec![0.0; effects.entries.len()];
        for (level, (rows, total)) in chunk.cells.iter().zip(&totals).enumerate() {
            let sums = by_inputs.iter_mut().map(|sums| &mut sums[rows.clone()]);
            let sums = sums.chain([&mut by_mode[level * width..][..width], &mut by_roots[level * square..][..square]]);
            sums.for_each(|sums| sums.iter_mut().for_each(|sum| *sum /= total));
            for (slope, (i, j)) in by_lambda.iter_mut().zip(&effects.entries) {
                *slope += by_factor[level * square + i * width + j] / total;
            }
        }
        let value = mode.losses.iter().zip(&totals).map(|(least, total)| least - total.ln()).sum::<f64>()
            + 0.5 * mode.log_determinant();
        let mut integral = Integral { value, by_inputs, by_lambda, by_mode, by_hessian: vec![0.0; roots.len()] };
        // With M the derivative in G, twice that in H is G S Gᵀ, where S is symmetric with the lower triangle of I − GᵀM.
        let mut product = vec![0.0; width * width];
        let mut half = vec![0.0; width * width];
        let levels = roots.chunks_exact(width * width).zip(by_roots.chunks_exact(width * width));
        for ((root, by_root), by_hessian) in levels.zip(integral.by_hessian.chunks_exact_mut(width * width)) {
            multiply(width, transposed(root, width), by_rows(by_root, width), &mut product);
            multiply(
                width,
                by_rows(root, width),
                |i, j| f64::from(i == j) - product[i.max(j) * width + i.min(j)],
                &mut half,
            );
            multiply(width, by_rows(&half, width), transposed(root, width), by_hessian);
        }
        integral
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_gives_the_normals_moments() {
        for points in [4, 15, 100] {
            let nodes = Rule::new(points, 1).nodes;
            let moment = |power: i32| {
                nodes.iter().map(|(x, weight)| (weight - 0.5 * x[0] * x[0]).exp() * x[0].powi(power)).sum()
            };
            [(0, 1.0), (2, 1.0), (6, 15.0)]
                .into_iter()
                .for_each(|(power, known)| crate::numeric::assert_close(moment(power), known, 1e-12));
        }
    }
}
