//! Each smooth term as a curve with its band, or as the contours of a surface.

use super::SmoothedTerm;
use crate::inference::diagnostics::{CURVE_POINTS, band, rug};
use crate::inference::reference::critical_value;
use crate::message::{printable, significant};
use crate::numeric::parallel::spread_sample;
use crate::numeric::{Matrix, Vector, evenly_spaced, extent};
use crate::report::plot::contour::Grid;
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::report::result::Fit;
use crate::table::Table;

pub(super) const MAX_FIGURES: usize = 24;
const MAX_MARKS: usize = 1000;
const GRID_POINTS: usize = 50;
const CONTOURS: usize = 5;

/// `root` × its transpose is the covariance of the `at`. There is none for three variables.
pub(super) fn figure(smoothed: &SmoothedTerm, at: &Vector, root: &Matrix, table: &Table, fit: &Fit) -> Option<Figure> {
    let term = &smoothed.term;
    let (rows, values) = smoothed.term.rows_in(table)?;
    let shown =
        |axis: usize| spread_sample(rows.len(), MAX_MARKS).map(|place| values[axis][rows[place]]).collect::<Vec<f64>>();
    let across = |axis: usize, points: usize| {
        let (low, high) = extent(rows.iter().map(|&row| values[axis][row]));
        evenly_spaced(low, high, points).collect::<Vec<f64>>()
    };
    let basis = |places: &[&[f64]]| {
        let columns = term.smooth().columns(places, None, None);
        Matrix::from_fn(places[0].len(), term.places.len(), |row, column| columns[term.places[column].0][row])
    };
    let names: Vec<String> = term.smooth().axes().map(|axis| printable(&term.coding.variables[axis.0].name)).collect();
    let name = printable(&term.name);
    let title = format!("{name}, with {} degrees of freedom", significant(smoothed.edf, 3));
    match &names[..] {
        [only] => {
            let places = across(0, CURVE_POINTS);
            let critical = critical_value(fit.level, fit.t_df);
            let basis = basis(&[&places]);
            let curve = &basis * at;
            let moves = &basis * root;
            let ends = |(row, &x): (usize, &f64)| {
                (x, [-critical, critical].map(|reach| curve[row] + reach * moves.row(row).norm()))
            };
            let mut layers = vec![
                band(Ink::Series(0), &places.iter().enumerate().map(ends).collect::<Vec<_>>()),
                Layer::new(Mark::Line, Ink::Series(0), places.iter().zip(&curve).map(|(&x, &y)| [x, y])),
            ];
            layers.push(rug(&layers, &shown(0)));
            let caption = "The term's part in the linear predictor, with a band that allows for the penalty.";
            Some(Figure::new("smooth", title, Axis::new(only), Axis::new(name), layers).captioned(caption))
        }
        [first, second] => {
            let xs = across(0, GRID_POINTS);
            let ys = across(1, GRID_POINTS);
            let heights =
                basis(&[&xs.repeat(GRID_POINTS), &ys.iter().flat_map(|&y| [y; GRID_POINTS]).collect::<Vec<_>>()]) * at;
            // The levels are those of the rows, since a corner without data may be far higher or lower.
            let mut seen = Vec::from((basis(&[&shown(0), &shown(1)]) * at).data);
            seen.sort_by(f64::total_cmp);
            let grid = Grid { xs, ys, values: heights.data.into() };
            let contour = |index: usize| {
                let level = seen[(2 * index + 1) * seen.len() / (2 * CONTOURS)];
                Layer::segments(Ink::Series(index), grid.contour(level)).labelled(significant(level, 3))
            };
            let dots = Layer::new(Mark::Dots, Ink::Grey, shown(0).into_iter().zip(shown(1)).map(<[f64; 2]>::from));
            let layers = [dots].into_iter().chain((0..CONTOURS).map(contour));
            let caption =
                "Contours of the term's part in the linear predictor. Away from the points, it is poorly known.";
            Some(Figure::new("smooth", title, Axis::new(first), Axis::new(second), layers).captioned(caption))
        }
        _ => None,
    }
}
