//! Following a valley floor, which may bend: one pilot variable is stepped, and the others settle.
//!
//! Far along a ridge the derivatives are mostly rounding, but the values still tell a minimum from a
//! limit. Each is trusted only beyond the rounding error that is measured where it was taken.

use super::local::{Local, widened};
use super::objective::{Bounds, Objective, Pinned};
use super::search::{Search, checked};
use super::{Settings, newton};
use crate::numeric::{Evaluation, Order, Vector};

/// With more variables, settling them costs too much, and the ridge is taken to be straight.
pub(super) const MAX_SETTLED: usize = 32;
const MAX_STATIONS: usize = 60;
const MAX_FAILURES: usize = 10;
/// A limit is neared by a factor e over at least this length; a floor that is exactly level ends more abruptly.
const MIN_DECAY_LENGTH: f64 = 0.004;

/// What lies along a ridge.
pub(super) enum Crest {
    Lower(Vector),
    /// The objective falls towards a limit, or for ever, in this direction.
    Divergent(Vector),
    /// It rises both ways, or is level both ways, or cannot be followed.
    Neither,
}

/// The best point for one value of the pilot.
#[derive(Clone)]
struct Station {
    point: Vector,
    value: f64,
    /// Of the value in the pilot.
    slope: f64,
    /// How all the variables move for each unit of the pilot.
    tangent: Vector,
    /// A smaller difference in the value may be rounding.
    noise: f64,
    /// How much further the value might fall if the others settled fully.
    slack: f64,
}

enum Side {
    Lower(Vector),
    /// The last station that is level with the base, and the first that is higher.
    Rises(Box<[Station; 2]>),
    /// Level as far as this point.
    Level(Vector),
    /// The objective cannot be computed further on.
    Blocked,
    OnBound,
}

pub(super) struct Walker<'a> {
    search: &'a Search<'a>,
    pilot: usize,
}

/// The rounding error of the objective, from second differences over steps too short to show its curvature.
pub(crate) fn measured_noise(objective: &dyn Objective, point: &Vector) -> f64 {
    let nudge = Vector::from_fn(point.len(), |i, _| 3e-12 * point[i].abs().max(1.0) * (1.0 + i as f64).sin());
    let at = |steps: f64| checked(objective, &(point + &nudge * steps), Order::Value).value;
    // To one side only, since there may be a corner at the point itself.
    let values = [2.0, 3.0, 4.0, 5.0, 6.0].map(at);
    let differences = values.windows(3).map(|three| (three[0] - 2.0 * three[1] + three[2]).abs());
    differences.filter(|difference| difference.is_finite()).fold(0.0, f64::max)
}

/// From a minimum at `at`, the places on each side where the floor along `pilot` has passed over a hill, no higher than
/// `height`, and falls again. The first step has the length `step`.
pub(crate) fn beyond_hills(
    objective: &dyn Objective,
    at: &Vector,
    pilot: usize,
    step: f64,
    height: f64,
) -> Vec<Vector> {
    let settings = Settings::default();
    let search = Search::new(objective, at.clone(), &settings);
    let walker = Walker::new(&search, pilot);
    let base = (2..=MAX_SETTLED).contains(&at.len()).then(|| walker.station(at.clone(), at)).flatten();
    base.iter().flat_map(|base| [step, -step].map(|step| walker.cross(base, step, height))).flatten().collect()
}

impl<'a> Walker<'a> {
    pub fn new(search: &'a Search<'a>, pilot: usize) -> Self {
        Self { search, pilot }
    }

    fn station(&self, point: Vector, tangent: &Vector) -> Option<Station> {
        let (objective, point) = (self.search.objective, self.search.clamped(point));
        let pinned = Pinned::new(objective, Bounds::pinning(objective.bounds(), &point, self.pilot));
        let settings = Settings { max_iterations: Some(20), tolerance: Some(1e-8), ..Settings::default() };
        let (point, here, tangent, slack) = if (2..=MAX_SETTLED).contains(&point.len()) {
            let mut inner = Search::new(&pinned, point, &settings);
            if !inner.here.value.is_finite() {
                return None;
            }
            newton::run(&mut inner);
            if !inner.here.value.is_finite() {
                return None;
            }
            let local = Local::at(&pinned, &inner.point, &inner.here);
            let tangent = self.tangent(&local, &inner.here);
            (inner.point, inner.here, tangent, local.decrement.abs())
        } else {
            let here = checked(objective, &point, Order::Gradient);
            (point, here, tangent.clone(), 0.0)
        };
        here.value.is_finite().then(|| {
            let noise = (4.0 * self.search.noise()).max(5.0 * measured_noise(objective, &point));
            Station { noise, slope: here.gradient.dot(&tangent), value: here.value, point, tangent, slack }
        })
    }

    fn tangent(&self, others: &Local, here: &Evaluation) -> Vector {
        let pull = -here.hessian.column(self.pilot).select_rows(&others.free);
        let moves = others.factor.as_ref().map_or(Vector::zeros(pull.len()), |factor| factor.solve(pull));
        let mut tangent = widened(moves, &others.free, here.gradient.len());
        tangent[self.pilot] = 1.0;
        tangent
    }

    fn base(&self, direction: &Vector) -> Option<Station> {
        self.station(self.search.point.clone(), &(direction / direction[self.pilot]))
    }

    fn next(&self, from: &Station, step: f64) -> Option<Station> {
        self.station(&from.point + &from.tangent * step, &from.tangent)
    }

    /// Whether the floor rises both ways from the search's point, where `direction` should raise it by
    /// half of `scale`, the change in the objective that is large.
    pub fn rises_both_ways(&self, direction: &Vector, scale: f64) -> bool {
        let Some(base) = self.base(direction).filter(|base| base.noise < 1e-6 * scale) else { return false };
        let share = (200.0 * base.noise / scale).max(1e-7).sqrt().min(self.search.objective.cautious_step(direction));
        [share, -share].into_iter().all(|share| {
            let step = share * direction[self.pilot];
            // So long a step can leap a floor that is level, to where nothing can be computed.
            let short = 0.25 * base.point[self.pilot].abs().max(1.0);
            let has_moved = |near: &Station| near.point[self.pilot] != base.point[self.pilot];
            let is_level = |near: Station| near.value - base.value <= base.noise.max(near.noise) && has_moved(&near);
            let is_level_nearer = || self.next(&base, short.copysign(step)).is_some_and(is_level);
            !(step.abs() > 100.0 * short && is_level_nearer())
                && [1.0, 0.25, 0.05].into_iter().find_map(|part| self.next(&base, part * step)).is_none_or(|station| {
                    station.point[self.pilot] == base.point[self.pilot]
                        || station.value - base.value > base.noise.max(station.noise).max(station.slack)
                })
        })
    }

    /// Walks both ways from the search's point; `direction` is a first guess at the ridge's.
    pub fn survey(&self, direction: &Vector) -> Crest {
        let Some(base) = self.base(direction) else { return Crest::Neither };
        let travel = &self.search.point - &self.search.start;
        let outward = if base.slope.abs() > base.noise { -base.slope } else { travel[self.pilot] }.signum();
        let ahead = self.walk(&base, outward);
        if let Side::Lower(point) = ahead {
            return Crest::Lower(point);
        }
        let has_gone_far = travel[self.pilot] * outward > 8.0;
        match (ahead, self.walk(&base, -outward)) {
            (_, Side::Lower(point)) => Crest::Lower(point),
            (Side::Level(end), Side::Rises(edge)) | (Side::Rises(edge), Side::Level(end)) => {
                self.examine_edge(&base, *edge, end - &base.point)
            }
            (Side::Blocked, Side::Rises(_) | Side::Blocked) | (Side::Level(_), Side::Blocked) if has_gone_far => {
                Crest::Divergent(travel)
            }
            _ => Crest::Neither,
        }
    }

    fn walk(&self, base: &Station, side: f64) -> Side {
        let size = |station: &Station| station.point[self.pilot].abs().max(1.0);
        let (mut here, mut lowest) = (base.clone(), base.clone());
        let (mut step, mut level_length, mut failures) = (0.25 * size(base), 0.0, 0);
        let mut end = Side::Blocked;
        for _ in 0..MAX_STATIONS {
            let next = self.next(&here, side * step);
            let rise = |next: &Station| next.value - lowest.value - lowest.noise.max(next.noise);
            match next.filter(|next| next.noise < 1e-6 * self.search.large_change() || rise(next) > 100.0 * next.noise)
            {
                Some(next) if next.point[self.pilot] == here.point[self.pilot] => {
                    end = Side::OnBound;
                    break;
                }
                Some(next) if rise(&next) <= 0.0 => {
                    let has_fallen = next.value < lowest.value - lowest.noise.max(next.noise);
                    level_length = if has_fallen { 0.0 } else { level_length + step };
                    if has_fallen {
                        lowest = next.clone();
                    }
                    (here, step) = (next, 2.0 * step);
                    // The way back to where the search came from may be long.
                    let start = self.search.start[self.pilot];
                    let is_past_start = side * (here.point[self.pilot] - start) > 8.0;
                    if (level_length >= size(&lowest) && is_past_start)
                        || self.search.objective.is_hopeless(&here.point)
                    {
                        end = Side::Level(here.point.clone());
                        break;
                    }
                }
                Some(next) if rise(&next) > 10.0 * next.slack => {
                    end = Side::Rises(Box::new([here, next]));
                    break;
                }
                _ if failures == MAX_FAILURES => {
                    if level_length >= 0.5 * size(&lowest) {
                        end = Side::Level(here.point.clone());
                    }
                    break;
                }
                _ => (step, failures) = (0.25 * step, failures + 1),
            }
        }
        if lowest.value < self.search.here.value - base.noise.max(lowest.noise) {
            Side::Lower(lowest.point)
        } else {
            end
        }
    }

    fn cross(&self, base: &Station, mut step: f64, height: f64) -> Option<Vector> {
        /// Each step is so many times the last. Longer ones would leap a narrow hollow.
        const GROWTH: f64 = 1.5;
        const MAX_TRIES: usize = 24;
        let (mut here, mut failures) = (base.clone(), 0);
        for _ in 0..MAX_TRIES {
            // A station that has not settled may only have lost the floor.
            let is_sure = |next: &Station| next.slack < 0.01 * height && next.noise < 1e-6 * height;
            let Some(next) = self.next(&here, step).filter(is_sure) else {
                (step, failures) = (0.3 * step, failures + 1);
                (2 * failures < MAX_FAILURES).then_some(())?;
                continue;
            };
            if next.value > base.value + height || self.search.objective.is_hopeless(&next.point) {
                return None;
            }
            if next.value.min(here.value + next.slope * step) < here.value - next.noise {
                return Some(next.point);
            }
            (here, step) = (next, GROWTH * step);
        }
        None
    }

    /// Bisects for the place where a level floor first departs from its level: down into a hollow that
    /// the search overshot, or up, as gradually as a limit does.
    fn examine_edge(&self, base: &Station, [mut level, mut higher]: [Station; 2], outward: Vector) -> Crest {
        let slight = (1e-9 * self.search.large_change()).max(100.0 * base.noise);
        for _ in 0..30 {
            let gap = higher.point[self.pilot] - level.point[self.pilot];
            if higher.value - base.value < slight || gap.abs() < 0.1 * MIN_DECAY_LENGTH {
                break;
            }
            let tries = [self.next(&higher, -0.5 * gap), self.next(&level, 0.5 * gap)];
            let Some(middle) = tries.into_iter().flatten().min_by(|a, b| a.value.total_cmp(&b.value)) else { break };
            let (rise, noise) = (middle.value - base.value, base.noise.max(middle.noise));
            if rise < -noise {
                return Crest::Lower(middle.point);
            }
            *(if rise > noise { &mut higher } else { &mut level }) = middle;
        }
        let is_gradual = higher.value - base.value > MIN_DECAY_LENGTH * higher.slope.abs();
        if is_gradual { Crest::Divergent(outward) } else { Crest::Neither }
    }
}
