//! Aliased columns, found in doubles.
//!
//! X'WX shows only that little is left of a column after those before it. The sum of squares of that remainder, taken
//! on the rows themselves, shows whether it is mere rounding. That costs one pass, where 32 digits cost fifty.

use super::elimination::Elimination;
use super::gram::Gram;
use super::least_squares::LeastSquares;
use super::matrix::Design;
use super::tile::{Tile, block_rows};
use crate::numeric::kernels::{TILE, add_multiple, dot};
use crate::numeric::parallel::{pieces, reduce};

/// A column with no more than this share of its sum of squares left may be aliased.
const MAX_SHARE: f64 = 1e-9;

pub(crate) struct Suspects<'a> {
    /// Of the other columns.
    done: Elimination<'a, f64>,
    /// Each with its coefficients on the other columns before it.
    suspects: Vec<(usize, Vec<f64>)>,
}

/// For the remainder r that each combination of columns leaves, X'Wr and then r'Wr. Those of partitions add up.
pub(crate) fn remainders(design: &Design, weights: Option<&[f64]>, combinations: &[Option<Vec<f64>>]) -> Vec<f64> {
    let slots = design.width + 1;
    let block = |block| {
        let (mut tile, mut all) = (Tile::new(design), vec![0.0; slots * combinations.len()]);
        for rows in pieces(block, TILE).filter(|_| combinations.iter().any(Option::is_some)) {
            tile.load(rows.clone());
            for (combination, sums) in combinations.iter().zip(all.chunks_mut(slots)) {
                let Some(combination) = combination else { continue };
                let (mut remainder, squares) = ([0.0; TILE], sums[design.width]);
                tile.add_prediction(combination, &mut remainder[..rows.len()]);
                let mut weighted = remainder;
                let weighed = weighted.iter_mut().zip(weights.map_or(&[][..], |all| &all[rows.clone()]));
                weighed.for_each(|(value, weight)| *value *= weight);
                tile.add_scores(&weighted[..rows.len()], sums);
                sums[design.width] = squares + dot(&weighted, &remainder);
            }
        }
        all
    };
    reduce(0..design.rows, block_rows(design), &block, &|mut sums, more| {
        add_multiple(&mut sums, 1.0, &more);
        sums
    })
}

impl<'a> Suspects<'a> {
    /// The last column is the response. `None` if there are none.
    pub(super) fn of(gram: &Gram<f64>, standards: &'a [(f64, f64)]) -> Option<Self> {
        let (mut done, mut suspects) = (Elimination { lower: Vec::new(), columns: Vec::new(), standards }, Vec::new());
        for (column, products) in gram.0.chunks(standards.len()).enumerate().take(standards.len() - 1) {
            crate::supervision::checkpoint();
            let mut row = done.forward(products);
            let pivot = Some(products[column] - dot(&row, &row)).filter(|pivot| pivot.is_finite())?;
            if pivot <= MAX_SHARE * products[column] {
                suspects.push((column, done.backward(row)));
            } else {
                row.push(pivot.sqrt());
                done.lower.push(row);
                done.columns.push(column);
            }
        }
        (!suspects.is_empty()).then_some(Self { done, suspects })
    }

    /// Each suspect less its fit on the other columns, as coefficients with a spare 0. `None` where the fit is 0, as for
    /// a cell that has no rows, since X'WX then has the answer already.
    pub(super) fn combinations(&self, width: usize) -> Vec<Option<Vec<f64>>> {
        let combination = |(column, own): &(usize, Vec<f64>)| {
            let mut combination = vec![0.0; width + 1];
            self.done.columns.iter().zip(own).for_each(|(&other, weight)| combination[other] = -weight);
            combination[*column] = 1.0;
            own.iter().any(|&weight| weight != 0.0).then_some(combination)
        };
        self.suspects.iter().map(combination).collect()
    }

    /// The fit on the other columns. `None` unless every suspect is aliased, and doubles are enough for the rest.
    pub fn factor(&self, gram: &Gram<f64>, design: &Design, rows: usize, remainders: &[f64]) -> Option<LeastSquares> {
        let (done, size, lengths) = (&self.done, design.width, gram.lengths(self.done.standards));
        let relation = |((column, rough), sums): (&(usize, Vec<f64>), &[f64])| {
            let mut explained = done.forward(sums);
            explained.truncate(rough.len());
            let squares =
                if rough.iter().all(|&weight| weight == 0.0) { gram.0[column * (size + 1)] } else { sums[size] };
            let (pivot, mut weights) = (squares - dot(&explained, &explained), done.backward(explained));
            add_multiple(&mut weights, 1.0, rough);
            // The subtraction must not be what makes the pivot small.
            done.is_rounding(pivot.max(1e-6 * squares), *column, &weights, &lengths)
                .then(|| (*column, done.relation(*column, weights, &lengths)))
        };
        let relations = self.suspects.iter().zip(remainders.chunks(size + 1)).map(relation).collect::<Option<_>>()?;
        let columns: Vec<usize> = done.columns.iter().copied().chain([size - 1]).collect();
        let mut kept: Vec<bool> = (0..size).map(|column| columns.binary_search(&column).is_ok()).collect();
        let others = Gram(columns.iter().flat_map(|&i| columns.iter().map(move |&j| gram.0[i * size + j])).collect());
        let factor =
            LeastSquares::new(&others, &design.keeping(&kept), rows).filter(|factor| factor.relations.is_empty())?;
        kept.pop();
        Some(LeastSquares { kept, relations, ..factor })
    }
}

#[cfg(test)]
mod tests {
    use super::super::gram::{CrossProducts, Summed};
    use super::*;
    use crate::numeric::assert_close;
    use crate::numeric::double_double::DoubleDouble;

    const ROWS: usize = 600;

    /// Column 3 is 3 + 0.1 × column 1 − 7 × column 2, but for `error`, and column 5 is 0.
    fn factors(width: usize, error: f64) -> (Option<LeastSquares>, LeastSquares) {
        let wave = |column: usize, row: usize| 5.0 + ((row * row + 1) as f64 * (column as f64 + 0.3)).sin();
        let entry = |column: usize, row: usize| match column {
            3 => 3.0 + 0.1 * wave(1, row) - 7.0 * wave(2, row) + error * wave(3, row),
            5 => 0.0,
            _ => wave(column, row),
        };
        let values = |column: usize| crate::table::Numbers::new((0..ROWS).map(|row| entry(column, row)).collect());
        let design =
            (1..=width).fold(Design::constant(ROWS), |design, column| design.with_column(values(column).into()));
        let (design, weights) = (design.standardised(), Vec::from_iter((0..ROWS).map(|row| (row % 4) as f64)));
        let sums = |extended| {
            if extended {
                Err("needs 32 digits")
            } else {
                Ok((CrossProducts::of(&design, Some(&weights), false), ROWS))
            }
        };
        let quick =
            LeastSquares::of_sums(&design, sums, |combinations| Ok(remainders(&design, Some(&weights), &combinations)));
        (
            quick.ok().flatten(),
            LeastSquares::new(&<DoubleDouble as Summed>::sum(&design, Some(&weights)), &design, ROWS).unwrap(),
        )
    }

    #[test]
    fn doubles_find_the_aliases_and_the_fit_that_32_digits_do() {
        for width in [8, 90] {
            let (Some(quick), exact) = factors(width, 0.0) else { panic!("doubles were not enough for {width}") };
            assert_eq!((&quick.kept, quick.relations[0].0, quick.relations[1].0), (&exact.kept, 3, 5));
            [3.0, 0.1, -7.0, 0.0, 0.0]
                .iter()
                .zip(&quick.relations[0].1)
                .for_each(|(&want, &got)| assert_close(got, want, 1e-12));
            quick.coefficients.iter().zip(&exact.coefficients).for_each(|(&got, &want)| assert_close(got, want, 1e-9));
        }
    }

    #[test]
    fn a_column_that_is_only_nearly_aliased_is_left_to_32_digits() {
        for error in [1e-5, 1e-8, 1e-10] {
            let (quick, exact) = factors(8, error);
            assert!(quick.is_none() && exact.kept[3], "{error}");
        }
    }
}
