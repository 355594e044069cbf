//! Seeded random starts, and the distinct optima to which they lead.

use super::scouting::{Scouted, follow_up, scouting};
use super::{Constraints, Solution, best_of, is_finite_at, own_starts, search, solve};
use crate::estimation::objective::{Map, Model, Reparameterised};
use crate::numeric::random::{Generator, stream, uniform};
use crate::optimize::{Method, Settings, beyond_hills};
use crate::options::Options;
use crate::report::result::LocalOptimum;

/// The points at which a search may start.
#[derive(Clone, Copy)]
pub(crate) struct Region<'a> {
    pub model: &'a dyn Model,
    pub constraints: &'a Constraints,
}

impl Region<'_> {
    /// `centre` with each free parameter drawn from its box, or else moved by up to `reach` of its own units.
    fn scattered(self, centre: &[f64], reach: f64, generator: &mut Generator) -> Vec<f64> {
        let Self { model, constraints } = self;
        let is_free = !constraints.restricts() && !constraints.has_box();
        if let (true, Some(Map::Anchored(law, anchor))) = (is_free, model.reparameterised().map(Reparameterised::map))
            && let Some(point) = law.anchored(anchor, centre)
        {
            let moved: Vec<f64> = point.iter().map(|at| at + reach * (2.0 * uniform(generator) - 1.0)).collect();
            return law.unanchored(anchor, &moved).iter().map(|jet| jet.value).collect();
        }
        let scalings = model.scalings(centre);
        let mut start = centre.to_vec();
        for index in constraints.free() {
            let share = uniform(generator);
            let domain = model.parameters()[index].domain;
            let (lower, upper) = constraints.bounds(index);
            let drawn = match constraints.start_range(index) {
                Some((from, to)) => from + share * (to - from),
                None if (upper - lower).is_finite() => lower + share * (upper - lower),
                None => domain
                    .constrain(domain.unconstrain(centre[index]) + reach * scalings[index].scale * (2.0 * share - 1.0)),
            };
            start[index] = drawn.clamp(lower, upper);
        }
        start
    }

    pub(crate) fn random_starts(self, centre: &[f64], count: usize, seed: u64) -> Vec<Vec<f64>> {
        (0..count).map(|index| self.scattered(centre, 3.0, &mut stream(seed, index))).collect()
    }

    /// Starts around a peak, from close by to far off.
    pub(super) fn kicks(self, peak: &[f64], seed: u64) -> Vec<Vec<f64>> {
        const REACHES: [f64; 4] = [0.3, 0.6, 1.2, 2.4];
        const EACH: usize = 12;
        let mut generator = stream(seed, 4);
        let around = REACHES.repeat(EACH).into_iter().map(|reach| self.scattered(peak, reach, &mut generator));
        around.filter(|start| is_finite_at(self.model, start)).collect()
    }

    /// More starts, for when those `tried` may have missed a peak.
    pub(super) fn wider_starts(self, tried: &[Vec<f64>], seed: u64) -> Vec<Vec<f64>> {
        const SCATTERED: usize = 10;
        let Self { model, constraints } = self;
        let mut starts = own_starts(model, constraints, 3 * tried.len(), !seed);
        starts.retain(|start| !tried.contains(start));
        let mut generator = stream(seed, 1);
        let reaches = tried.iter().cycle().zip([2.0, 4.0, 8.0].repeat(8 * SCATTERED));
        let around = reaches.map(|(centre, reach)| self.scattered(centre, reach, &mut generator));
        starts.extend(around.filter(|start| is_finite_at(model, start)).take(SCATTERED));
        starts
    }

    /// A fixed value or a bound can put a model's own start outside its support; this looks ever further for a way in.
    pub(super) fn made_feasible(self, start: Vec<f64>, seed: u64) -> Vec<f64> {
        let mut generator = stream(seed, 0);
        let further = (1..200).map(|round| self.scattered(&start, 0.1 * f64::from(round), &mut generator));
        [start.clone()].into_iter().chain(further).find(|at| is_finite_at(self.model, at)).unwrap_or(start)
    }
}

/// Starts beyond the dips of the likelihood along the least determined variables of a `peak`, if those are no deeper than `depth`.
pub(super) fn beyond_dips(model: &dyn Model, peak: &Solution, depth: f64) -> Vec<Vec<f64>> {
    /// Along a variable with a smaller variance, the likelihood is a parabola for as far as it matters.
    const MIN_VARIANCE: f64 = 0.05;
    const MAX_PILOTS: usize = 2;
    let (Some(minimum), Some(total), Some(unit)) = (&peak.minimum, model.total(), model.unit(peak.value)) else {
        return Vec::new();
    };
    let variances = minimum.inverse_root.row_squares().into_iter().map(|square| square * unit / total);
    let shape = model.open_shape();
    let mut pilots: Vec<(f64, &usize)> = variances
        .zip(&minimum.free)
        .filter(|&(variance, &place)| variance > MIN_VARIANCE || Some(place) == shape)
        .collect();
    pilots.sort_by(|a, b| (Some(*b.1) == shape).cmp(&(Some(*a.1) == shape)).then(b.0.total_cmp(&a.0)));
    let working = peak.working(model);
    let along = |(variance, &pilot): (f64, &usize)| {
        beyond_hills(&working, &peak.point, pilot, variance.sqrt().min(0.5), depth * unit / total)
    };
    pilots.into_iter().take(MAX_PILOTS).flat_map(along).map(|point| working.parameters_at(&point)).collect()
}

/// The best optimum from `count` starts, with a list of all that were found.
pub(crate) fn best_of_many(model: &dyn Model, constraints: &Constraints, count: usize, options: &Options) -> Solution {
    let settings = &options.settings;
    let seed = options.settings.seed;
    let first = solve(model, constraints, settings);
    let mut starts =
        if constraints.has_box() { Vec::new() } else { own_starts(model, &constraints.without_start(), count, seed) };
    starts.truncate(count - 1);
    let centre = constraints
        .whole_start()
        .or_else(|| first.status().has_result().then(|| first.at.clone()))
        .or_else(|| own_starts(model, constraints, 2, seed).pop());
    let (Some(centre), false) = (centre, first.at.is_empty()) else { return first };
    starts.extend(Region { model, constraints }.random_starts(&centre, count - 1 - starts.len(), seed));
    // A start that leads nowhere would take as long as hundreds that lead to a peak, so only the best of those go on.
    let may_scout = settings.method == Method::Newton && !settings.textbook && !model.properties().start_chooses_peak;
    let brief = if may_scout {
        Settings { usual_limit: scouting().usual_limit, is_tentative: true, ..*settings }
    } else {
        *settings
    };
    let ends = options.observer.map("starts", starts.len(), |index| search(model, constraints, &starts[index], &brief));
    let mut scouted: Vec<Scouted> = starts.into_iter().zip(ends).map(|(start, end)| Scouted { start, end }).collect();
    if may_scout && settings.max_iterations.is_none() {
        follow_up(model, constraints, &mut scouted);
    }
    let solutions: Vec<Solution> = [first].into_iter().chain(scouted.into_iter().map(|scouted| scouted.end)).collect();

    let mut optima: Vec<LocalOptimum> = Vec::new();
    let scalings = model.scalings(&centre);
    for solution in solutions.iter().filter(|solution| solution.status().is_optimum()) {
        let is_same = |known: &&mut LocalOptimum| {
            let pairs = known.parameters.iter().zip(&solution.at).zip(model.parameters()).zip(&scalings);
            pairs.into_iter().all(|(((a, b), parameter), scaling)| {
                (a - b).abs() <= 1e-4 * (a.abs() + 0.01 * scaling.scale * parameter.domain.derivatives(*a).0)
            })
        };
        match optima.iter_mut().find(is_same) {
            Some(known) => known.starts += 1,
            None => optima.push(LocalOptimum {
                objective: model.reported(solution.value),
                starts: 1,
                parameters: solution.at.clone(),
            }),
        }
    }
    optima.sort_by(|a, b| a.objective.total_cmp(&b.objective));
    let note =
        format!("{} of {count} starts reached an optimum", optima.iter().map(|optimum| optimum.starts).sum::<usize>());
    let fallback = solutions[0].clone();
    let best = best_of(model, solutions.into_iter()).unwrap_or(fallback);
    Solution { optima, notes: vec![note], warnings: Vec::new(), ..best }
}
