//! The likelihood of an unstructured covariance, from sums over the subjects that have the same visits.
//!
//! A pattern's subjects enter only through their cross-products, so a root of those stands in for them. It has as many rows as the
//! subjects have independent columns, which in a trial is little more than the number of visits.

use std::collections::BTreeMap;

use super::errors::Errors;
use super::structure::{Structure, slope};
use crate::numeric::Matrix;
use crate::numeric::cholesky::correlation_root;

/// The products of each pair of visits and columns are held, so there may be up to so many visits times columns.
const MAX_SIZE: usize = 1500;

struct SummedPattern {
    times: Vec<f64>,
    subjects: f64,
    /// As [`Pattern::gathered`](super::structure::Pattern::gathered) gives, for the subjects' stand-ins.
    columns: Matrix,
}

pub(super) struct VisitSums {
    patterns: Vec<SummedPattern>,
    visits: usize,
    /// The number of columns in [X y].
    width: usize,
}

impl VisitSums {
    /// `None` if the visits and columns are too many.
    pub fn new(errors: &Errors) -> Option<Self> {
        let width = errors.columns[0].ncols();
        let visits = errors
            .patterns
            .iter()
            .flatten()
            .flat_map(|pattern| &pattern.times)
            .fold(0.0, |last: f64, &time| last.max(time)) as usize
            + 1;
        (visits * width <= MAX_SIZE).then_some(())?;
        // For each pattern, every subject's entries by column and then by visit.
        let mut all = BTreeMap::<Vec<usize>, Vec<f64>>::new();
        for (patterns, columns) in errors.patterns.iter().zip(&errors.columns) {
            for pattern in patterns {
                let entries = all.entry(pattern.times.iter().map(|&time| time as usize).collect()).or_default();
                entries.extend(
                    pattern
                        .series()
                        .flat_map(|rows| (0..width).flat_map(move |j| rows.iter().map(move |&row| columns[(row, j)]))),
                );
            }
        }
        let summed = |(times, entries): (Vec<usize>, Vec<f64>)| {
            let size = times.len();
            let by_subject = Matrix::from_vec(size * width, entries.len() / (size * width), entries);
            let subjects = by_subject.ncols();
            let root =
                if subjects > size { correlation_root(&(&by_subject * by_subject.transpose())) } else { by_subject };
            let count = root.column_iter().rposition(|column| column.amax() > 0.0).map_or(1, |last| last + 1);
            let columns = Matrix::from_fn(size, count * width, |visit, k| root[(k / count * size + visit, k % count)]);
            SummedPattern {
                times: times.into_iter().map(|time| time as f64).collect(),
                subjects: subjects as f64,
                columns,
            }
        };
        Some(Self { patterns: all.into_iter().map(summed).collect(), visits, width })
    }

    /// ½ ln det R and [X y]ᵀR⁻¹[X y], followed by any slopes of those in each parameter. With B = C⁻¹[X y], the slope of that form
    /// is −BᵀC′B, and that of ½ ln det C is ½ tr(C⁻¹C′).
    pub fn reduction(&self, structure: &dyn Structure, at: &[f64], has_slopes: bool) -> Vec<f64> {
        let Self { visits, width, .. } = *self;
        let all_times = Vec::from_iter((0..visits).map(|visit| visit as f64));
        let whole = structure.matrix(at, &all_times);
        let mut half_log_determinant = 0.0;
        let mut form = Matrix::zeros(width, width);
        let mut inverses = Matrix::zeros(visits, visits);
        let stand_ins = self.patterns.iter().map(|pattern| pattern.columns.ncols() / width).sum();
        let mut padded = Matrix::zeros(if has_slopes { visits * width } else { 0 }, stand_ins);
        let mut first = 0;
        for SummedPattern { times, subjects, columns } in &self.patterns {
            let places = Vec::from_iter(times.iter().map(|&time| time as usize));
            let Some(root) = whole.select_rows(&places).select_columns(&places).cholesky() else {
                return vec![f64::NAN; (1 + width * width) * if has_slopes { 1 + at.len() } else { 1 }];
            };
            let inverse = root.inverse();
            let solved = &inverse * columns;
            let [left, right] = [columns, &solved]
                .map(|matrix| Matrix::from_column_slice(matrix.len() / width, width, matrix.as_slice()));
            half_log_determinant += 0.5 * subjects * root.ln_determinant();
            form.gemm(1.0, &left.transpose(), &right, 1.0);
            let count = columns.ncols() / width;
            for (i, &visit) in if has_slopes { &places[..] } else { &[] }.iter().enumerate() {
                places
                    .iter()
                    .enumerate()
                    .for_each(|(j, &other)| inverses[(visit, other)] += subjects * inverse[(i, j)]);
                (0..columns.ncols())
                    .for_each(|k| padded[(visit * width + k / count, first + k % count)] = solved[(i, k)]);
            }
            first += count;
        }
        let mut sums = [&[half_log_determinant], form.as_slice()].concat();
        if has_slopes {
            let products = &padded * padded.transpose();
            let by_pair = Matrix::from_fn(width * width, visits * visits, |entry, pair| {
                products[(pair / visits * width + entry / width, pair % visits * width + entry % width)]
            });
            let changes =
                (0..at.len()).flat_map(|place| Vec::from(slope(at, place, |at| structure.matrix(at, &all_times)).data));
            let changes = Matrix::from_iterator(visits * visits, at.len(), changes);
            for (change, of_form) in changes.column_iter().zip((by_pair * &changes).column_iter()) {
                sums.push(0.5 * change.iter().zip(&inverses).map(|(a, b)| a * b).sum::<f64>());
                sums.extend(of_form.iter().map(|entry| -entry));
            }
        }
        sums
    }
}
