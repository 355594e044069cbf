//! B-splines and natural cubic splines, with the columns of R's `bs` and `ns`.

use serde::{Deserialize, Serialize};

use crate::message::Result;
use crate::numeric::jet::Jet;
use crate::numeric::real::Real;
use crate::table::Statistics;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spline {
    pub degree: usize,
    /// Linear beyond the boundary knots. Otherwise the outer polynomials go on.
    pub is_natural: bool,
    pub has_intercept: bool,
    /// The interior knots. Until the data is seen, those to be learnt are NaN; so too the boundary.
    pub knots: Vec<f64>,
    pub boundary: [f64; 2],
}

/// The product with the reflection I − 2vv'/v'v.
fn reflect(values: &mut [f64], mirror: &[f64]) {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let share = 2.0 * dot(values, mirror) / dot(mirror, mirror);
    values.iter_mut().zip(mirror).for_each(|(value, mirror)| *value -= share * mirror);
}

impl Spline {
    pub fn width(&self) -> usize {
        (self.knots.len() + self.degree + usize::from(self.has_intercept))
            .saturating_sub(2 * usize::from(self.is_natural))
    }

    pub fn is_sound(&self) -> bool {
        let [low, high] = self.boundary;
        let has_degree = (1..=30).contains(&self.degree) && (self.degree == 3 || !self.is_natural);
        let has_knots = self.knots.is_sorted() && self.knots.iter().all(|knot| (low..=high).contains(knot));
        has_degree && has_knots && (high - low).is_normal() && low < high
    }

    /// Puts the boundary at the extremes of `values`, and the knots at their quantiles within it.
    pub fn learn(&mut self, values: &Statistics) -> Result<()> {
        if self.boundary[0].is_nan() {
            self.boundary = values.moments(&[], &[])?.range.into();
        }
        if self.knots.iter().any(|knot| knot.is_nan()) {
            let shares: Vec<_> = (1..=self.knots.len()).map(|part| (part, self.knots.len() + 1)).collect();
            self.knots = values.quantiles(self.boundary.into(), &shares)?;
        }
        Ok(())
    }

    /// All the B-splines at `x`, by de Boor's recurrence on the nearest piece, less the first unless it is wanted.
    fn basis<T: Real>(&self, knots: &[f64], x: T) -> Vec<T> {
        let [low, high] = self.boundary;
        let piece = knots.partition_point(|&knot| knot <= x.value().max(low) && knot < high) - 1;
        let mut values = vec![T::constant(0.0); knots.len() - self.degree - 1];
        values[piece] = T::constant(1.0);
        for degree in 1..=self.degree {
            for index in piece + 1 - degree..=piece {
                let rising = (x - knots[index]) / (knots[index + degree] - knots[index]);
                values[index - 1] = values[index - 1] + values[index] * (-rising + 1.0);
                values[index] = values[index] * rising;
            }
        }
        values.split_off(usize::from(!self.has_intercept))
    }

    /// One list of values for each column.
    pub fn columns(&self, values: &[f64]) -> Vec<Vec<f64>> {
        self.evaluate(values, |knots, x| self.basis(knots, x), |end, beyond| end.value + end.gradient[0] * beyond)
    }

    /// The derivatives of [`Self::columns`].
    pub fn slopes(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let slopes = |knots: &[f64], x: f64| {
            self.basis(knots, Jet::<1>::variables(&[x])[0]).iter().map(|jet| jet.gradient[0]).collect()
        };
        self.evaluate(values, slopes, |end, _| end.gradient[0])
    }

    /// From what each B-spline gives `within` the boundary, and what its tangent gives at a distance `outside` it.
    fn evaluate(
        &self,
        values: &[f64],
        within: impl Fn(&[f64], f64) -> Vec<f64>,
        outside: impl Fn(&Jet<1>, f64) -> f64,
    ) -> Vec<Vec<f64>> {
        let [low, high] = self.boundary;
        let knots =
            [&vec![low; self.degree + 1], &self.knots, &vec![high; self.degree + 1]].map(Vec::as_slice).concat();
        let ends = self.boundary.map(|end| self.basis(&knots, Jet::<1>::variables(&[end])[0]));
        // As in R, a QR decomposition of the second derivatives at the ends gives the combinations in which they are 0.
        let mut mirrors: Vec<Vec<f64>> = Vec::new();
        for (index, end) in ends.iter().enumerate().filter(|_| self.is_natural) {
            let mut column: Vec<f64> = end.iter().map(|jet| jet.hessian[0][0]).collect();
            mirrors.iter().for_each(|mirror| reflect(&mut column, mirror));
            column[..index].fill(0.0);
            let length = column.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            column[index] += if column[index] < 0.0 { -length } else { length };
            mirrors.push(column);
        }
        let mut columns = vec![Vec::with_capacity(values.len()); self.width()];
        for &x in values {
            let mut row = match [x < low, x > high].iter().position(|&is_beyond| is_beyond && self.is_natural) {
                Some(side) => ends[side].iter().map(|jet| outside(jet, x - self.boundary[side])).collect(),
                None => within(&knots, x),
            };
            mirrors.iter().for_each(|mirror| reflect(&mut row, mirror));
            columns.iter_mut().zip(&row[mirrors.len()..]).for_each(|(column, &value)| column.push(value));
        }
        columns
    }
}
