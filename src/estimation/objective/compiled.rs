//! Expressions as the engine's predictors, and the outer functions of them that are a row's likelihood.

use std::ops::Range;
use std::sync::Arc;

use crate::family::likelihood::family_rows::FamilyRows;
use crate::family::likelihood::{Lane, Predictors, RowLikelihood, Runs, Terms, Weighted, pair};
use crate::family::{Domain, Family, Observations};
use crate::formula::expr::{Compiler, Derivatives, Graph, Id, Machine, Program, Syntax};
use crate::message::Result;
use crate::numeric::kernels::{TILE, dot, vectorised};
use crate::numeric::parallel::pieces;
use crate::numeric::tape::Operand;
use crate::numeric::{Evaluation, Order};
use crate::table::{Numbers, Table};

const BLOCK_ROWS: usize = 4096;

/// Expressions with their derivatives, ready to run on a table's rows.
pub(crate) struct Compiled {
    pub graph: Arc<Graph>,
    pub inner: Vec<Derivatives>,
    /// Each column and quoted text that it is compared with and never equals.
    pub unmatched: Vec<(String, String)>,
    /// The range of each parameter that its use suggests.
    pub ranges: Vec<Domain>,
    pub has_corners: bool,
    blocks: Runs,
    programs: [Program; 3],
}

impl Compiled {
    /// With a `family`, the parts are its parameters.
    pub fn new(syntax: &Syntax, parts: &[Id], family: Option<Family>, table: &Table, names: &[String]) -> Result<Self> {
        let mut compiler = Compiler::new(syntax, Some(table), names);
        let mut values = parts.iter().map(|&part| compiler.compile(part)).collect::<Result<Vec<_>>>()?;
        let domains = family.iter().flat_map(|family| family.law().parameters()).map(|parameter| parameter.1);
        let ranges = compiler.graph.ranges(names.len(), &values.iter().copied().zip(domains).collect::<Vec<_>>());
        let has_corners = compiler.graph.has_corners();
        if let [density] = &mut values[..] {
            *density = compiler.graph.guarded(*density, &ranges.remainders);
        }
        let inner: Vec<Derivatives> =
            values.into_iter().map(|value| compiler.graph.differentiate(value, names.len())).collect();
        let graph = Arc::new(compiler.graph);
        let programs = [0, 1, 2].map(|order| Program::new(&graph, inner.iter().flat_map(|part| part.outputs(order))));
        let blocks = Runs { rows: table.rows(), size: BLOCK_ROWS };
        Ok(Self { graph, inner, unmatched: compiler.unmatched, ranges: ranges.domains, has_corners, blocks, programs })
    }

    /// Calls `visit` with each tile of `rows`, once the machine holds its derivatives up to `order`.
    pub fn run(&self, at: &[f64], order: usize, rows: Range<usize>, mut visit: impl FnMut(Range<usize>, &Machine)) {
        let mut machine = self.programs[order].start(at, rows.len());
        for tile in pieces(rows, TILE) {
            machine.run(tile.clone());
            visit(tile, &machine);
        }
    }

    pub fn load(&self, machine: &Machine, inputs: &mut [Lane]) {
        for (input, values) in inputs.iter_mut().zip(self.inner.iter().map(|part| machine.get(part.value))) {
            input[..values.len()].copy_from_slice(values);
        }
    }

    /// The inner values in one row of the tile.
    pub fn values(&self, machine: &Machine, place: usize) -> [f64; 3] {
        std::array::from_fn(|k| self.inner.get(k).map_or(f64::NAN, |part| machine.get(part.value)[place]))
    }

    /// The gradient in the parameters of a function whose gradient in the inner values is `outer`.
    pub fn gradient(&self, machine: &Machine, place: usize, outer: [f64; 3], gradient: &mut Vec<(usize, f64)>) {
        gradient.clear();
        for (part, outer) in self.inner.iter().zip(outer).filter(|(_, outer)| *outer != 0.0) {
            gradient.extend(part.first.iter().map(|&(index, slope)| (index, outer * machine.get(slope)[place])));
        }
    }
}

impl Predictors for Compiled {
    fn sum(&self, at: &[f64], order: Order, rows: Weighted) -> Evaluation {
        self.blocks.sum(|block| self.sum_block(block, at, order, rows))
    }
}

impl Compiled {
    fn sum_block(&self, block: Range<usize>, at: &[f64], order: Order, rows: Weighted) -> Evaluation {
        let (inner, mut total) = (&self.inner, Evaluation::zeros(at.len(), order));
        let (mut terms, mut inputs, mut product) =
            (Terms::new(inner.len(), order), vec![[0.0; TILE]; inner.len()], [0.0; TILE]);
        let derivatives = usize::from(order.has_gradient()) + usize::from(order == Order::Hessian);
        self.run(at, derivatives, block, |tile, machine| {
            self.load(machine, &mut inputs);
            total.value += rows.terms(tile, &inputs, order, &mut terms);
            for (k, part) in inner.iter().enumerate().filter(|_| order.has_gradient()) {
                for &(i, slope) in &part.first {
                    total.gradient[i] += dot(&terms.first[k], machine.get(slope));
                    for (l, other) in inner.iter().enumerate().filter(|_| order.has_hessian()) {
                        let factors = machine.get(slope).iter().zip(&terms.second[pair(k, l)]);
                        let pairs = product.iter_mut().zip(factors);
                        pairs.for_each(|(product, (slope, second))| *product = slope * second);
                        for &(j, other_slope) in other.first.iter().filter(|entry| entry.0 <= i) {
                            total.hessian[(i, j)] += dot(&product, machine.get(other_slope));
                        }
                    }
                }
                for &(i, j, second) in part.second.iter().filter(|_| order == Order::Hessian) {
                    total.hessian[(i, j)] += dot(&terms.first[k], machine.get(second));
                }
            }
        });
        total.hessian.fill_upper_triangle_with_lower_triangle();
        total
    }
}

vectorised! {
    fn squares_terms(precisions: &Lane, left: &Lane, right: &Lane, terms: &mut Terms) {
        let [by_left, by_right] = &mut terms.first[..] else { return };
        for place in 0..TILE {
            let residual = left[place] - right[place];
            terms.values[place] = 0.5 * precisions[place] * residual * residual;
            (by_left[place], by_right[place]) = (precisions[place] * residual, -precisions[place] * residual);
        }
        for (second, sign) in terms.second.iter_mut().zip([1.0, -1.0, 1.0]) {
            second.iter_mut().zip(precisions).for_each(|(second, precision)| *second = sign * precision);
        }
    }
}

impl RowLikelihood for Outer {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        match self {
            Self::Family(family, observations) => {
                FamilyRows { family: *family, observations, given: Operand::Same(f64::NAN) }
                    .terms(rows, inputs, order, terms);
            }
            Self::Squares(precisions) => {
                let mut own = [1.0; TILE];
                precisions.values.iter().for_each(|values| own[..rows.len()].copy_from_slice(&values[rows.clone()]));
                squares_terms(&own, &inputs[0], &inputs[1], terms);
            }
            Self::Density => {
                terms.values = inputs[0].map(|value| -value);
                terms.first[0].fill(-1.0);
                // The outer product of the scores stands in for the expected information.
                terms.second[0].fill(f64::from(order == Order::Expected));
            }
        }
    }
}

#[derive(Clone)]
pub(crate) enum Outer {
    /// The inner expressions are the family's parameters.
    Family(Family, Observations),
    /// They are the two sides of a least-squares model.
    Squares(Precisions),
    /// The one expression is the log density itself.
    Density,
}

/// The inverse of each row's variance in least squares: exactly, or but for a common factor.
#[derive(Clone, Default)]
pub(crate) struct Precisions {
    pub values: Option<Numbers>,
    pub are_known: bool,
}

impl Precisions {
    pub fn at(&self, row: usize) -> f64 {
        self.values.as_ref().map_or(1.0, |values| values[row])
    }
}
