//! The shape of the likelihood around its peak.

use crate::inference::reference::critical_value;
use crate::inference::{Profile, Quantity, Uncertainty};
use crate::message::significant;
use crate::numeric::{Order, evenly_spaced};
use crate::optimize::Objective;
use crate::report::plot::contour::Grid;
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};

const MAX_PROFILES: usize = 6;

/// With this many rows to sum over, the likelihood is too slow to trace, and as good as quadratic.
fn is_quadratic(uncertainty: &Uncertainty) -> bool {
    uncertainty.working.model.subsample().is_some()
}

fn percent(level: f64) -> String {
    format!("{}%", significant(100.0 * level, 6))
}

/// Over two parameters, with the others where the covariance says they would be.
fn contours(uncertainty: &Uncertainty, pair: [usize; 2], level: f64) -> Option<Figure> {
    let (at, parameters, covariance) =
        (&uncertainty.solution.at, uncertainty.working.model.parameters(), uncertainty.covariance());
    let slope = |index: usize| parameters[index].domain.derivatives(at[index]).0;
    let inverse = covariance.select_rows(&pair).select_columns(&pair).try_inverse()?;
    let moved = |index: usize, change: f64| {
        parameters[index].domain.constrain(parameters[index].domain.unconstrain(at[index]) + change / slope(index))
    };
    let (cutoff, is_quadratic) = (-2.0 * (-level).ln_1p(), is_quadratic(uncertainty));
    let reaches = pair.map(|index| (cutoff.sqrt() + 1.5) * covariance[(index, index)].sqrt());
    let [across, up] = reaches.map(|reach| Vec::from_iter(evenly_spaced(-1.0, 1.0, 61).map(|share| share * reach)));
    let fall = |cell: usize| {
        let change = crate::numeric::Vector::from_vec(vec![across[cell % across.len()], up[cell / across.len()]]);
        let weights = &inverse * &change;
        if is_quadratic {
            return change.dot(&weights);
        }
        let changes = covariance.select_columns(&pair) * weights;
        let value = |index: usize| if changes[index] == 0.0 { at[index] } else { moved(index, changes[index]) };
        let point: Vec<f64> = (0..changes.len()).map(value).collect();
        2.0 * uncertainty.precision
            * (uncertainty.working.evaluate(&uncertainty.working.point_of(&point), Order::Value).value
                - uncertainty.solution.value)
    };
    let values = crate::numeric::parallel::map(across.len() * up.len(), fall);
    let along = |index: usize, changes: &[f64]| changes.iter().map(|&change| moved(index, change)).collect();
    let grid = Grid { xs: along(pair[0], &across), ys: along(pair[1], &up), values };
    let contours = [0.1, 0.4, 2.0, 4.0, 8.0].into_iter().flat_map(|factor| grid.contour(factor * cutoff));
    let layers = [
        Layer::segments(Ink::Grey, contours),
        Layer::segments(Ink::Series(0), grid.contour(cutoff)).labelled(format!("{} confidence region", percent(level))),
        Layer::new(Mark::Crosses, Ink::Dark, [pair.map(|index| at[index])]).labelled("estimate"),
    ];
    let [x, y] = [(pair[0], &grid.xs), (pair[1], &grid.ys)]
        .map(|(index, places)| Axis::new(&parameters[index].name).within((places[0], places[places.len() - 1])));
    let caption = match uncertainty.is_free.iter().filter(|&&free| free).count() {
        _ if is_quadratic => "With so many rows, these are the contours of the quadratic approximation.",
        2 => "",
        _ => "The other parameters follow these two along their regression on them.",
    };
    Some(Figure::new("contours", "Contours of the likelihood", x, y, layers).captioned(caption))
}

fn profile(uncertainty: &Uncertainty, index: usize, level: f64) -> Option<Figure> {
    let (quantity, critical) = (Quantity::of_parameter(uncertainty.working.model, index), critical_value(level, None));
    let (estimate, error, reach) = (uncertainty.solution.at[index], uncertainty.std_error(&quantity), critical + 0.8);
    let quadratic =
        Layer::new(Mark::Dashed, Ink::Dark, evenly_spaced(-reach, reach, 41).map(|z| [estimate + z * error, z * z]))
            .labelled("quadratic approximation");
    let exact = (!is_quadratic(uncertainty)).then(|| Profile::new(uncertainty, &quantity)).flatten();
    let exact = exact.map(|exact| Layer::new(Mark::Line, Ink::Series(0), exact.curve(reach)).labelled("profile"));
    let mut layers: Vec<Layer> = exact.into_iter().chain([quadratic]).collect();
    let (low, high) = crate::numeric::extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[0]));
    let cutoff_line = Layer::new(Mark::Line, Ink::Grey, [low, high].map(|x| [x, critical * critical]));
    layers.push(cutoff_line.labelled(format!("{} cutoff", percent(level))));
    let y = Axis::new("2 × fall in log-likelihood").within((0.0, reach * reach));
    error
        .is_normal()
        .then(|| Figure::new("profile", format!("Profile of {}", quantity.name), Axis::new(&quantity.name), y, layers))
}

pub(crate) fn likelihood(uncertainty: &Uncertainty, level: f64) -> Vec<Figure> {
    // Each point would take a pass.
    if uncertainty.working.model.properties().is_costly {
        return Vec::new();
    }
    let free: Vec<usize> =
        (0..uncertainty.is_free.len()).filter(|&index| uncertainty.is_free[index]).take(MAX_PROFILES).collect();
    let seconds = free.iter().take(3).enumerate();
    let pairs = seconds.flat_map(|(place, &second)| free[..place].iter().map(move |&first| [first, second]));
    let regions = pairs.filter_map(|pair| contours(uncertainty, pair, level));
    regions.chain(free.iter().filter_map(|&index| profile(uncertainty, index, level))).collect()
}
