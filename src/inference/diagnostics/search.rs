//! How searches went: the gap to the optimum, the paths over the contours, and which starts succeed.

use super::stepping;
use crate::estimation::objective::Model;
use crate::estimation::search::{Constraints, Solution};
use crate::family::Domain;
use crate::message::{number, significant};
use crate::numeric::{Order, evenly_spaced, extent};
use crate::report::plot::contour::Grid;
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark, Step};

const MAX_TANGENT_PLOTS: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Path<'a> {
    pub name: &'a str,
    /// The parameters and the objective, from the start on.
    pub visits: &'a [(Vec<f64>, f64)],
    pub has_result: bool,
    /// Whether it failed with an objective no better than its start's.
    pub has_diverged: bool,
}

/// So many steps show how a run goes astray; more would paint over the other runs.
const STEPS_OF_A_FAILED_RUN: usize = 8;
/// How far above the other runs' largest gap the plot follows one that diverges.
const GAP_HEADROOM: f64 = 30.0;

impl<'a> Path<'a> {
    pub fn new(name: &'a str, solution: &'a Solution) -> Self {
        let (visits, has_result) = (&solution.trace, solution.status().has_result());
        let has_diverged = !has_result && visits.len() > 1 && solution.value >= visits[0].1;
        Self { name, visits, has_result, has_diverged }
    }

    fn first_visits(&self, count: usize) -> Self {
        Self { visits: &self.visits[..count.min(self.visits.len())], ..*self }
    }
}

/// Every iteration up to `dense`, and then ever fewer, ending with `last`.
pub(super) fn chosen_iterations(last: usize, dense: usize) -> Vec<usize> {
    std::iter::successors(Some(0), |&iteration| {
        (iteration < last).then(|| (iteration + 1 + iteration.saturating_sub(dense) * 8 / dense).min(last))
    })
    .collect()
}

pub(crate) fn gaps<'a>(model: &dyn Model, paths: &[Path<'a>], least: f64) -> Figure {
    let first = paths.iter().find_map(|path| path.visits.first()).map_or(1.0, |visit| visit.1);
    let floor =
        (f64::EPSILON * model.reported(least).abs()).max(1e-24 * (model.reported(first) - model.reported(least)).abs());
    let gap_at = |value: f64| (model.reported(value) - model.reported(least)).abs().max(floor);
    let sound = || paths.iter().filter(|path| !path.has_diverged);
    let (lowest, highest) = extent(sound().flat_map(|path| path.visits).map(|visit| gap_at(visit.1)));
    let longest = sound().map(|path| path.visits.len()).max().unwrap_or(0).max(STEPS_OF_A_FAILED_RUN + 1);
    // The other runs set the axes, and a diverging one is drawn until it leaves them.
    let within_axes = |path: &Path<'a>| {
        let inside = path.visits.iter().take_while(|visit| gap_at(visit.1) <= GAP_HEADROOM * highest).count();
        path.first_visits(if path.has_diverged { (inside + 1).min(longest) } else { usize::MAX })
    };
    let mut y = Axis::new("objective − best").log(true);
    if paths.iter().any(|path| path.has_diverged) && lowest <= highest {
        y = y.within((0.5 * lowest, GAP_HEADROOM * highest));
    }
    let paths: Vec<Path> = paths.iter().map(within_axes).collect();
    let is_long = paths.iter().any(|path| path.visits.len() > 60);
    let line = |(index, path): (usize, &Path)| {
        let gap = |iteration: usize| [(iteration + usize::from(is_long)) as f64, gap_at(path.visits[iteration].1)];
        Layer::new(Mark::Path, Ink::Series(index), chosen_iterations(path.visits.len() - 1, 200).into_iter().map(gap))
            .labelled(path.name)
    };
    let x = Axis::new(if is_long { "iteration + 1" } else { "iteration" }).log(is_long);
    Figure::new("gap", "The gap to the best objective", x, y, paths.iter().enumerate().map(line))
        .captioned(format!("A gap under {}, which is rounding error, is drawn at that level.", significant(floor, 1)))
}

/// The range of one parameter that holds the optimum and the paths, except where a failed one flies off.
pub(super) fn axis_for(model: &dyn Model, index: usize, paths: &[Path], optimum: Option<&Vec<f64>>) -> Axis {
    let has_sound_path = paths.iter().any(|path| path.has_result);
    let visited = |only_sound: bool| {
        paths.iter().flat_map(move |path| {
            let count = if path.has_result || !only_sound { usize::MAX } else { 1 + usize::from(!has_sound_path) };
            path.visits.iter().take(count).map(move |visit| visit.0[index])
        })
    };
    let (low, high) = extent(visited(true).chain(optimum.map(|optimum| optimum[index])));
    let is_log = model.parameters()[index].domain == Domain::Positive
        && high > 8.0 * low
        && visited(false).all(|value| value > 0.0);
    let (low, high) = if is_log { (low.ln(), high.ln()) } else { (low, high) };
    let margin = if high > low { 0.2 * (high - low) } else { 0.5 * low.abs().max(1.0) };
    let range = if is_log { ((low - margin).exp(), (high + margin).exp()) } else { (low - margin, high + margin) };
    Axis::new(&model.parameters()[index].name).log(is_log).within(range)
}

pub(super) fn places(axis: &Axis, count: usize) -> Vec<f64> {
    let (low, high) = axis.range.unwrap_or((0.0, 1.0));
    if axis.is_log {
        evenly_spaced(low.ln(), high.ln(), count).map(f64::exp).collect()
    } else {
        evenly_spaced(low, high, count).collect()
    }
}

fn over_contours(
    model: &dyn Model,
    pair: [usize; 2],
    has_others: bool,
    paths: &[Path],
    optimum: Option<&Vec<f64>>,
) -> Figure {
    let (thinned, base) = (model.subsample(), optimum.unwrap_or(&paths[0].visits[0].0));
    let surface = thinned.as_deref().unwrap_or(model);
    let [x, y] = pair.map(|index| axis_for(model, index, paths, optimum));
    let [xs, ys] = [&x, &y]
        .map(|axis| places(axis, if surface.rows().map_or(0, |rows| rows.counts().0) > 100_000 { 25 } else { 81 }));
    let height = |cell: usize| {
        let mut at = base.clone();
        (at[pair[0]], at[pair[1]]) = (xs[cell % xs.len()], ys[cell / xs.len()]);
        surface.evaluate(&at, Order::Value).value
    };
    let grid = Grid { values: crate::numeric::parallel::map(xs.len() * ys.len(), height), xs, ys };
    let place = |at: &[f64]| pair.map(|index| at[index]);
    let mut layers = vec![Layer::segments(Ink::Grey, grid.levels().into_iter().flat_map(|level| grid.contour(level)))];
    layers.extend(optimum.map(|optimum| Layer::new(Mark::Crosses, Ink::Dark, [place(optimum)]).labelled("optimum")));

    let iterations = chosen_iterations(paths.iter().map(|path| path.visits.len() - 1).max().unwrap_or(0), 30);
    let step = |(position, &iteration): (usize, &usize)| {
        let (since, mut step) = (iterations[position.saturating_sub(1)], Step::default());
        let mut heights = Vec::new();
        for (index, path) in paths.iter().enumerate() {
            let (last, ink) = (iteration.min(path.visits.len() - 1), Ink::Series(index));
            let stride = (iteration - since).div_ceil(8) | 1;
            let stretch = (since..last).step_by(stride).chain([last]).filter(|_| since < last || position == 0);
            let mark = if iteration - since > 1 { Mark::Line } else { Mark::Path };
            let points = stretch.map(|visit| place(&path.visits[visit].0));
            step.lasting.push(Layer::new(mark, ink, points).labelled(path.name));
            step.passing.push(Layer::new(Mark::Rings, ink, [place(&path.visits[last].0)]));
            heights.push(format!("{} {}", path.name, number(model.reported(path.visits[last].1))));
        }
        Step { caption: format!("Iteration {iteration}. Objective: {}.", heights.join(", ")), ..step }
    };
    let remarks = [
        (paths.iter().any(|path| path.has_diverged), " Of a run that diverges, only the first steps are drawn."),
        (has_others, " The other parameters are held at their best values."),
        (thinned.is_some(), " The contours are from a sample of the rows."),
    ];
    let remark = remarks.iter().filter(|remark| remark.0).map(|remark| remark.1).collect::<String>();
    let caption = format!("The paths begin at the ring.{remark}");
    let steps = iterations.iter().enumerate().map(step).collect();
    Figure { steps, ..Figure::new("paths", "The paths over the objective's contours", x, y, layers).captioned(caption) }
}

pub(crate) fn paths<'a>(
    model: &dyn Model,
    constraints: &Constraints,
    paths: &[Path<'a>],
    optimum: Option<&Vec<f64>>,
) -> Vec<Figure> {
    if paths.is_empty() || paths.iter().any(|path| path.visits.is_empty()) {
        return Vec::new();
    }
    let shown = |path: &Path<'a>| match path.has_diverged {
        true => path.first_visits(STEPS_OF_A_FAILED_RUN + 1),
        false => *path,
    };
    let paths = &paths.iter().map(shown).collect::<Vec<_>>();
    match *constraints.free().collect::<Vec<_>>() {
        [] => Vec::new(),
        [index] => {
            let tangents = |path| stepping::tangents(model, index, path, axis_for(model, index, paths, optimum));
            paths.iter().take(MAX_TANGENT_PLOTS).map(tangents).collect()
        }
        [first, second, ref others @ ..] => {
            vec![over_contours(model, [first, second], !others.is_empty(), paths, optimum)]
        }
    }
}

pub(crate) fn start_map(
    model: &dyn Model,
    constraints: &Constraints,
    name: &str,
    starts: &[Vec<f64>],
    successes: &[bool],
    optimum: Option<&Vec<f64>>,
) -> Option<Figure> {
    let (first, second) = (constraints.free().next()?, constraints.free().nth(1));
    let axis = |index: usize| {
        Axis::new(&model.parameters()[index].name)
            .log(constraints.start_range(index).is_none() && model.parameters()[index].domain == Domain::Positive)
    };
    let place = |at: &[f64]| {
        [at[first], second.map_or_else(|| model.reported(model.evaluate(at, Order::Value).value), |second| at[second])]
    };
    let marks = |mark: Mark, series: usize, wanted: bool| {
        let shown = starts.iter().zip(successes).take(super::MAX_DOTS).filter(|pair| *pair.1 == wanted);
        Layer::new(mark, Ink::Series(series), shown.map(|pair| place(pair.0)))
    };
    let mut layers =
        vec![marks(Mark::Crosses, 1, false).labelled("fails"), marks(Mark::Dots, 0, true).labelled("succeeds")];
    layers.extend(optimum.map(|optimum| Layer::new(Mark::Rings, Ink::Dark, [place(optimum)]).labelled("optimum")));
    let good = successes.iter().filter(|&&success| success).count();
    let caption = format!("{good} of {} starts lead to the best optimum.", starts.len());
    let (title, y) =
        (format!("Starts from which {name} succeeds"), second.map_or(Axis::new("objective at the start"), axis));
    Some(Figure::new("starts", title, axis(first), y, layers).captioned(caption))
}
