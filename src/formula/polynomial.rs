//! Orthogonal polynomials, by their three-term recurrence.

/// The columns that the recurrence gives from a constant one. `source(degree, row)` is added at each step.
fn recurrence(
    centres: &[f64],
    norms: &[f64],
    x: &[f64],
    constant: f64,
    source: impl Fn(usize, usize) -> f64,
) -> Vec<Vec<f64>> {
    let mut columns = vec![vec![0.0; x.len()], vec![constant; x.len()]];
    for (degree, centre) in centres.iter().enumerate() {
        let (before, current) = (&columns[degree], &columns[degree + 1]);
        let next = |row: usize| {
            ((x[row] - centre) * current[row] - norms[degree] * before[row] + source(degree, row)) / norms[degree + 1]
        };
        columns.push((0..x.len()).map(next).collect());
    }
    columns.split_off(2)
}

/// A column for each degree from 1.
pub(super) fn polynomials(centres: &[f64], norms: &[f64], x: &[f64]) -> Vec<Vec<f64>> {
    recurrence(centres, norms, x, norms[0].recip(), |_, _| 0.0)
}

/// Their derivatives, which by the product rule follow the same recurrence with the polynomial before added.
pub(super) fn polynomial_slopes(centres: &[f64], norms: &[f64], x: &[f64]) -> Vec<Vec<f64>> {
    let values = polynomials(centres, norms, x);
    recurrence(
        centres,
        norms,
        x,
        0.0,
        |degree, row| if degree == 0 { norms[0].recip() } else { values[degree - 1][row] },
    )
}
