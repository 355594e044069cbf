//! Contrasts that sum to 0, in which a term's coefficients are averages over the levels of the factors that it interacts with.

use rustc_hash::FxHashMap;

use super::{Coding, Part};
use crate::numeric::Matrix;
use crate::numeric::linalg::Spectrum;

/// A product of numeric columns and of indicators of levels other than the first. Each is a variable with a column or level of it.
/// These products are independent, and every coding is a sum of them.
type Monomial = Vec<(usize, usize)>;

impl Coding {
    /// Each part's own column in one column of a term.
    pub(super) fn places_in(&self, term: &[Part], mut column: usize) -> Vec<usize> {
        let mut place = |&part: &Part| {
            let width = self.part_width(part);
            let place = column % width;
            column /= width;
            place
        };
        term.iter().map(&mut place).collect()
    }

    /// One column of a term as a sum of monomials. `is_centred` takes from each contrast its mean over the levels.
    fn expanded(&self, term: &[Part], column: usize, is_centred: bool) -> Vec<(Monomial, f64)> {
        let mut sum = vec![(Monomial::new(), 1.0)];
        for (part, place) in term.iter().zip(self.places_in(term, column)) {
            let factors: Vec<(Option<usize>, f64)> = match self.variables[part.variable].levels().map(<[_]>::len) {
                Some(levels) if part.all_levels && place == 0 => {
                    (1..levels).map(|level| (Some(level), -1.0)).chain([(None, 1.0)]).collect()
                }
                Some(levels) if !part.all_levels && self.variables[part.variable].sums_to_zero => {
                    let of_level = |level: usize| f64::from(level == place) - f64::from(level == levels - 1);
                    let others = (1..levels).map(|level| (Some(level), of_level(level) - of_level(0)));
                    others.chain([(None, of_level(0))]).filter(|(_, weight)| *weight != 0.0).collect()
                }
                Some(levels) if !part.all_levels && is_centred => {
                    vec![(Some(place + 1), 1.0), (None, -1.0 / levels as f64)]
                }
                Some(_) if !part.all_levels => vec![(Some(place + 1), 1.0)],
                _ => vec![(Some(place), 1.0)],
            };
            let times = |(monomial, weight): &(Monomial, f64), &(place, by): &(Option<usize>, f64)| {
                (monomial.iter().copied().chain(place.map(|place| (part.variable, place))).collect(), weight * by)
            };
            sum = sum.iter().flat_map(|known| factors.iter().map(move |factor| times(known, factor))).collect();
        }
        sum
    }

    /// The matrix that takes the coefficients to those of contrasts that sum to 0. `None` if no terms interact, since the two
    /// codings then test the same.
    pub fn to_zero_sums(&self) -> Option<Matrix> {
        self.terms.iter().any(|term| term.len() > 1).then_some(())?;
        let terms = self.intercept.then_some(&[][..]).into_iter().chain(self.terms.iter().map(Vec::as_slice));
        let columns =
            Vec::from_iter(terms.flat_map(|term| (0..self.term_width(term)).map(move |column| (term, column))));
        let mut numbers = FxHashMap::default();
        for (monomial, _) in columns.iter().flat_map(|&(term, column)| self.expanded(term, column, false)) {
            let next = numbers.len();
            numbers.entry(monomial).or_insert(next);
        }
        // A monomial that no column has is the constant, where cuts or absorbed levels stand for the intercept.
        let [plain, centred] = [false, true].map(|is_centred| {
            let mut matrix = Matrix::zeros(numbers.len(), columns.len());
            for (place, &(term, column)) in columns.iter().enumerate() {
                for (monomial, weight) in self.expanded(term, column, is_centred) {
                    numbers.get(&monomial).into_iter().for_each(|&row| matrix[(row, place)] += weight);
                }
            }
            matrix
        });
        let identity = Matrix::identity(columns.len(), columns.len());
        let mut changes = centred - &plain;
        if plain != identity {
            let normal = Spectrum::plain(&plain.tr_mul(&plain));
            changes = Matrix::from_columns(&Vec::from_iter(
                changes.column_iter().map(|change| normal.solve_shortest(&plain.tr_mul(&change))),
            ));
        }
        (identity + changes).try_inverse()
    }

    /// The matrix that takes a term's coefficients to those of orthonormal contrasts.
    pub fn orthonormal_contrasts(&self, term: usize) -> Option<Matrix> {
        let term = &self.terms[term];
        let places = Vec::from_iter((0..self.term_width(term)).map(|column| self.places_in(term, column)));
        let mean = |part: &Part| match self.variables[part.variable].levels() {
            Some(_) if !part.all_levels && self.variables[part.variable].sums_to_zero => -1.0,
            Some(levels) if !part.all_levels => 1.0 / levels.len() as f64,
            _ => 0.0,
        };
        let product = |i: usize, j: usize| {
            term.iter().enumerate().map(|(k, part)| f64::from(places[i][k] == places[j][k]) - mean(part)).product()
        };
        Some(Matrix::from_fn(places.len(), places.len(), product).cholesky()?.l().transpose())
    }
}
