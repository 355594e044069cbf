//! Contour lines by marching squares.

use super::Point;

/// A function's values on a rectangular grid.
pub(crate) struct Grid {
    pub xs: Vec<f64>,
    pub ys: Vec<f64>,
    /// Row by row, with x changing fastest.
    pub values: Vec<f64>,
}

impl Grid {
    /// The pieces of the contour at `level`. A cell with a corner that is not finite has none.
    pub fn contour(&self, level: f64) -> Vec<[Point; 2]> {
        let corner = |(i, j): (usize, usize)| ([self.xs[i], self.ys[j]], self.values[j * self.xs.len() + i] - level);
        let mut segments = Vec::new();
        for (i, j) in (1..self.ys.len()).flat_map(|j| (1..self.xs.len()).map(move |i| (i, j))) {
            let corners = [(i - 1, j - 1), (i, j - 1), (i, j), (i - 1, j)].map(corner);
            let crossing = |side: usize| {
                let ((from, a), (to, b)) = (corners[side], corners[(side + 1) % 4]);
                ((a < 0.0) != (b < 0.0)).then(|| [0, 1].map(|k| from[k] + (to[k] - from[k]) * a / (a - b)))
            };
            if corners.iter().all(|corner| corner.1.is_finite()) {
                let mut crossings: Vec<Point> = (0..4).filter_map(crossing).collect();
                // At a saddle, the value in the middle says which corners are joined.
                if crossings.len() == 4
                    && (corners.iter().map(|corner| corner.1).sum::<f64>() < 0.0) != (corners[0].1 < 0.0)
                {
                    crossings.rotate_left(1);
                }
                segments.extend(crossings.as_chunks::<2>().0);
            }
        }
        segments
    }

    /// Levels that divide the grid into bands, narrower near the lowest values.
    pub fn levels(&self) -> Vec<f64> {
        let mut values: Vec<f64> = self.values.iter().copied().filter(|value| value.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        let shares = [0.01, 0.04, 0.1, 0.2, 0.33, 0.48, 0.64, 0.8, 0.93].iter();
        shares.filter_map(|share| values.get((share * values.len() as f64) as usize).copied()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_contour_of_a_cone_is_a_circle() {
        let xs: Vec<f64> = crate::numeric::evenly_spaced(-2.0, 2.0, 60).collect();
        let grid =
            Grid { values: xs.iter().flat_map(|y| xs.iter().map(|x| x.hypot(*y))).collect(), ys: xs.clone(), xs };
        let length: f64 = grid.contour(1.0).iter().map(|[from, to]| (from[0] - to[0]).hypot(from[1] - to[1])).sum();
        crate::numeric::assert_close(length, std::f64::consts::TAU, 2e-3);
    }
}
