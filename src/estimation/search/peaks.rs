//! The one search for the highest peak. A model only proposes starts: its first ones, some near a boundary, and the neighbours
//! of a peak.
//!
//! The search takes the best of the first starts, and then asks for further starts in rounds until none leads higher. Where the
//! rows are many, that whole search runs on a subsample, and all the rows choose among the peaks that were close there.

use super::Region;
use super::scouting::{SCOUTING_STEPS, Scouted, follow_up, scout, scouting};
use super::{
    Constraints, Reparameterisation, Solution, best_of, is_cut_short, many_starts, own_starts, search, search_in,
};
use crate::estimation::objective::{Model, ObjectiveKind};
use crate::optimize::{Method, Settings};
use crate::report::result::Status;

/// So many starts are asked of a model that has to search for them.
const SEARCHED_STARTS: usize = 16;
/// A working variable with a greater variance is too poorly known for the likelihood to have its large-sample shape.
const MAX_REGULAR_VARIANCE: f64 = 0.1;
/// A search from a subsample's peak needs a handful of steps. If it takes more, rows that the subsample lacks are in the way.
const WARM_STEPS: usize = 40;
/// A peak that is this close to the best on a subsample, in the objective's unit, may be the best on all the rows. On 5,000
/// rows it is 25 in the log-likelihood.
const CLOSE_SHARE: f64 = 0.005;
/// So many close peaks are tried on all the rows.
const MAX_CLOSE_PEAKS: usize = 6;
/// A subsample's own optimum is further than this from that of all the rows.
const ROUGH_TOLERANCE: f64 = 2e-3;
/// A peak of a subsample is another one if some parameter is so many of its standard errors away.
const MIN_DISTANCE: f64 = 5.0;
/// Each round takes the best of its starts, and a few rounds leave none that is better.
const MAX_ROUNDS: usize = 12;
/// So many of the best starts are tried on all the rows, where a subsample was no guide.
const PLAIN_STARTS: usize = 4;
/// With so many distinct peaks, and so few starts that lead to the best, the starts have not shown them all.
const MIN_RUGGED_PEAKS: usize = 4;
const MAX_RUGGED_SUPPORT: usize = 3;
/// A limit lies behind a deeper dip of the log-likelihood only where the rows are many, and is then far lower.
const MAX_DIP: f64 = 30.0;

/// The best optimum that the model's own starts lead to.
pub(super) fn highest_peak(model: &dyn Model, constraints: &Constraints, settings: &Settings) -> Option<Solution> {
    let starts = own_starts(model, constraints, SEARCHED_STARTS, settings.seed);
    let peak_search = PeakSearch { model, constraints, settings };
    if settings.textbook {
        return starts.first().map(|start| peak_search.search_from(start));
    }
    let Peaks { mut best, rugged_peaks, .. } = peak_search.run(starts)?;
    if let Some(count) = rugged_peaks
        && best.status().is_optimum()
    {
        let found = format!("the likelihood has {count} or more peaks, and few starts lead to this one");
        best.warnings.push(format!("{found}, so a higher one may exist; look with ⟦starts⟧, or simplify the model"));
    }
    Some(best)
}

/// What a search has found so far.
#[derive(Default)]
struct Peaks {
    best: Solution,
    /// The first start that did best.
    start: Vec<f64>,
    /// Where the other searches ended.
    others: Vec<Solution>,
    /// The number of distinct peaks, if the first starts showed a rugged likelihood.
    rugged_peaks: Option<usize>,
    /// The least objective near a boundary.
    boundary_value: Option<f64>,
}

impl Peaks {
    /// Takes the highest of some further `ends` as the best. The rest are kept as other optima, or warned of if they are higher.
    fn admit(&mut self, model: &dyn Model, ends: impl IntoIterator<Item = Solution>) {
        let known = self.others.len();
        for mut end in ends {
            if end.is_answer() && end.beats(&self.best, model) {
                end.other_optima = std::mem::take(&mut self.best.other_optima);
                end = end.after(self.best.clone());
                std::mem::swap(&mut self.best, &mut end);
            }
            self.others.push(end);
        }
        self.best.keep_in_view(model, self.others[known..].iter());
    }

    /// The distinct peaks of a `subsample` that may be the highest on all the rows, beside the best.
    fn rivals(&self, subsample: &dyn Model) -> Vec<Vec<f64>> {
        let differ = |a: &Solution, b: &Solution| a.is_lower_than(b, subsample) || b.is_lower_than(a, subsample);
        let is_rival = |end: &&Solution| {
            end.status().is_optimum() && self.is_close(subsample, end.value) && differ(end, &self.best)
        };
        let mut rivals = Vec::from_iter(self.others.iter().filter(is_rival));
        rivals.sort_by(|a, b| a.value.total_cmp(&b.value));
        rivals.dedup_by(|a, b| !differ(a, b));
        rivals.into_iter().take(MAX_CLOSE_PEAKS).map(|peak| peak.at.clone()).collect()
    }

    fn is_close(&self, subsample: &dyn Model, value: f64) -> bool {
        value < self.best.value + CLOSE_SHARE * subsample.unit(self.best.value).unwrap_or(0.0)
    }

    /// The number of distinct peaks, if so few starts lead to the best that a higher one may have been missed.
    fn ruggedness(&self, model: &dyn Model, first_ends: usize) -> Option<usize> {
        let mut peaks = Vec::from_iter(self.others[..first_ends].iter().filter(|end| end.status().is_optimum()));
        let support = peaks.iter().filter(|peak| !self.best.is_lower_than(peak, model)).count();
        peaks.sort_by(|a, b| a.value.total_cmp(&b.value));
        peaks.dedup_by(|later, earlier| !earlier.is_lower_than(later, model));
        let count = peaks.len() + usize::from(support == 0);
        // A curve that only a leap to an outlier reaches has given up on most rows, and there are many ways to do that.
        let is_on_outlier =
            support == 0 && count > 1 && matches!(model.properties().kind, ObjectiveKind::Deviance { .. });
        (is_on_outlier || (peaks.len() >= MIN_RUGGED_PEAKS && support <= MAX_RUGGED_SUPPORT)).then_some(count)
    }
}

#[derive(Clone, Copy)]
struct PeakSearch<'a> {
    model: &'a dyn Model,
    constraints: &'a Constraints,
    settings: &'a Settings,
}

impl PeakSearch<'_> {
    /// One search by the method that was asked for.
    fn search_from(&self, start: &[f64]) -> Solution {
        search(self.model, self.constraints, start, self.settings)
    }

    /// Whether other peaks are worth looking for beside `best`.
    fn goes_on_from(&self, best: &Solution) -> bool {
        best.status().is_optimum() && !self.constraints.restricts() && !self.settings.is_tentative
    }

    fn run(&self, starts: Vec<Vec<f64>>) -> Option<Peaks> {
        if let Some(subsample) = self.model.subsample() {
            return self.run_by_way_of(&*subsample, starts);
        }
        let mut peaks = self.best_of_starts(starts)?;
        self.try_boundaries(&mut peaks);
        self.climb(&mut peaks);
        Some(peaks)
    }

    /// Whether searches from the usual starts may have missed the best peak: they found none, or the data
    /// say so little that the likelihood need not be near its large-sample shape, which has one peak.
    fn is_in_doubt(&self, best: &Solution) -> bool {
        let properties = self.model.properties();
        let Some((total, unit)) = self.model.total().zip(self.model.unit(best.value)) else { return false };
        let is_vague = |square: &f64| square * unit > MAX_REGULAR_VARIANCE * total && !properties.start_chooses_peak;
        properties.has_several_peaks
            && best.minimum.as_ref().is_none_or(|minimum| minimum.inverse_root.row_squares().iter().any(is_vague))
    }

    /// Newton's method finds which start is best, from more of them if that is in doubt.
    fn best_of_starts(&self, mut starts: Vec<Vec<f64>>) -> Option<Peaks> {
        let Self { model, constraints, settings } = *self;
        if let [only] = &mut starts[..] {
            let best = self.search_from(only);
            if is_cut_short(&best, settings) || !self.is_in_doubt(&best) {
                return Some(Peaks { best, start: std::mem::take(only), ..Peaks::default() });
            }
        }
        let best_among = |scouted: &[Scouted]| {
            scouted.iter().reduce(|best, next| if next.end.beats(&best.end, model) { next } else { best }).cloned()
        };
        let mut scouted = scout(model, constraints, starts.clone());
        if !settings.is_tentative {
            let best = best_among(&scouted)?.end;
            let has_passed =
                |other: &Scouted| other.end.is_lower_than(&best, model) && other.end.status() == Status::NotConverged;
            if self.is_in_doubt(&best) || (model.properties().has_several_peaks && scouted.iter().any(has_passed)) {
                let wider = Region { model, constraints }.wider_starts(&starts, settings.seed);
                scouted.extend(scout(model, constraints, wider));
            }
            if !model.properties().start_chooses_peak {
                follow_up(model, constraints, &mut scouted);
            }
        }
        // The search from the best start is made again only if it is to be another.
        let Scouted { start, end } = best_among(&scouted)?;
        let is_same = Settings { seed: settings.seed, usual_limit: settings.usual_limit, ..Settings::default() }
            == *settings
            && (end.iterations < SCOUTING_STEPS || settings.usual_limit.is_some());
        let mut best = if is_same || (settings.is_tentative && !end.status().is_optimum()) {
            end
        } else {
            self.search_from(&start)
        };
        let others = Vec::from_iter(scouted.into_iter().filter(|other| other.start != start).map(|other| other.end));
        best.keep_in_view(model, others.iter());
        Some(Peaks { best, start, others, ..Peaks::default() })
    }

    /// Searches from the model's boundary starts, in which only the first parameter is still to be fitted.
    fn try_boundaries(&self, peaks: &mut Peaks) {
        let model = self.model;
        if !peaks.best.is_answer() || self.constraints.restricts() {
            return;
        }
        for start in model.boundary_starts() {
            let mut first_only = Constraints::none(start.len());
            first_only.fixed[1..].fill(true);
            let near =
                search_in(model, Reparameterisation::best(model, &first_only, &start), &start, &Settings::default());
            let Some(limit) = near.status().is_optimum().then(|| model.limit(&near.at)).flatten() else {
                continue;
            };
            peaks.boundary_value = Some(peaks.boundary_value.map_or(near.value, |least| least.min(near.value)));
            if near.is_lower_than(&peaks.best, model) {
                let verdict = Solution::failure(limit);
                peaks.best = Solution { at: near.at, value: near.value, is_limit: true, ..verdict }
                    .after(std::mem::take(&mut peaks.best));
            } else {
                peaks.best.other_optima.push(near.at);
            }
        }
    }

    /// Searches from some further starts, and says whether one led higher.
    fn try_starts(&self, peaks: &mut Peaks, starts: Vec<Vec<f64>>) -> bool {
        let Self { model, constraints, .. } = *self;
        let before = peaks.best.value;
        if model.properties().has_jumps {
            for start in starts {
                model.following(&mut |following| {
                    let end = search(following, constraints, &start, &Settings { is_tentative: true, ..scouting() });
                    let is_higher = end.status().is_optimum() && end.is_lower_than(&peaks.best, model);
                    peaks.admit(model, end.status().is_optimum().then_some(end));
                    is_higher
                });
            }
        } else if !starts.is_empty() {
            let mut scouted = scout(model, constraints, starts);
            if model.properties().has_several_peaks {
                // Only a search that comes near the present peak is worth following.
                scouted.push(Scouted { start: Vec::new(), end: peaks.best.clone() });
                follow_up(model, constraints, &mut scouted);
                scouted.pop();
            }
            peaks.admit(model, scouted.into_iter().map(|scouted| scouted.end));
        }
        peaks.best.value != before
    }

    /// The rounds of further starts: the model's neighbours of the peak, points beyond the dips of the likelihood, and where
    /// that is rugged, points scattered round the peak. Each is asked for only once those before it lead no higher.
    fn climb(&self, peaks: &mut Peaks) {
        let Self { model, constraints, settings } = *self;
        let first_ends = peaks.others.len();

        let explores = model.properties().has_several_peaks && !model.properties().start_chooses_peak;
        for round in 0..MAX_ROUNDS as u64 {
            if !self.goes_on_from(&peaks.best) {
                return;
            } else if self.try_starts(peaks, model.neighbours(&peaks.best.at)) {
                continue;
            } else if !explores {
                return;
            } else if self.try_starts(peaks, many_starts::beyond_dips(model, &peaks.best, MAX_DIP)) {
                continue;
            }
            peaks.rugged_peaks = peaks.rugged_peaks.or_else(|| peaks.ruggedness(model, first_ends));
            let kicks = |_| Region { model, constraints }.kicks(&peaks.best.at, settings.seed.wrapping_add(round));
            let kicks = peaks.rugged_peaks.map_or(Vec::new(), kicks);
            if !self.try_starts(peaks, kicks) {
                return;
            }
        }
    }

    /// The search of all the rows from the best peak of a subsample, or from the plain starts if that was no guide.
    fn search_near(&self, guide: &Peaks, starts: &[Vec<f64>]) -> Option<Solution> {
        let Self { model, constraints, settings } = *self;
        let is_warm = settings.method == Method::Newton && guide.best.is_answer();
        let mut best = match is_warm && !guide.best.is_limit {
            true => search(
                model,
                constraints,
                &guide.best.at,
                &Settings { usual_limit: Some(WARM_STEPS), is_tentative: true, ..*settings },
            ),
            false => self.search_from(&guide.start),
        };
        best.other_optima.clone_from(&guide.best.other_optima);
        if !(best.status().is_optimum() || (is_warm && best.is_limit) || is_cut_short(&best, settings)) {
            // The last start is the plainest, which covers every row.
            for start in starts.iter().take(PLAIN_STARTS).chain(starts.iter().skip(PLAIN_STARTS).last()) {
                best = best_of(model, [best, self.search_from(start)].into_iter())?;
                if best.is_answer() && !model.properties().has_several_peaks {
                    break;
                }
            }
        }
        if !best.value.is_finite() && guide.best.status().is_optimum() {
            // Every start was made from some of the rows, and another row lies beyond an end of its distribution.
            best = self.search_from(&Region { model, constraints }.made_feasible(guide.best.at.clone(), settings.seed));
        }
        Some(best)
    }

    /// Whether a rough search of a `subsample` from `start` ends at a peak that is clearly not `best`.
    fn leads_elsewhere(&self, subsample: &dyn Model, start: &[f64], best: &Solution) -> bool {
        let rough = Settings { tolerance: Some(ROUGH_TOLERANCE), is_tentative: true, ..scouting() };
        let mut end = None;
        subsample.following(&mut |following| {
            end = Some(search(following, self.constraints, start, &rough));
            false
        });
        let end = end.unwrap_or_else(|| search(subsample, self.constraints, start, &rough));
        let Some((minimum, total)) = end.minimum.as_ref().zip(subsample.total()) else { return false };
        let working = end.working(subsample);
        let gaps = working.point_of(&best.at) - &end.point;
        minimum.free.iter().zip(minimum.inverse_root.row_squares()).any(|(&variable, square)| {
            !subsample.parameters()[working.parameter_of(variable)].is_internal
                && gaps[variable].abs() > MIN_DISTANCE * (square / total).sqrt()
        })
    }

    fn run_by_way_of(&self, subsample: &dyn Model, starts: Vec<Vec<f64>>) -> Option<Peaks> {
        let Self { model, constraints, settings } = *self;
        if starts.len() == 1 && (model.properties().has_close_start || settings.method != Method::Newton) {
            let mut peaks = self.best_of_starts(starts)?;
            if self.goes_on_from(&peaks.best) {
                let mut neighbours = subsample.neighbours(&peaks.best.at);
                neighbours.retain(|start| self.leads_elsewhere(subsample, start, &peaks.best));
                self.try_starts(&mut peaks, neighbours);
            }
            return Some(peaks);
        }
        let brief = Settings { seed: settings.seed, is_tentative: settings.is_tentative, ..scouting() };
        let guide = PeakSearch { model: subsample, constraints, settings: &brief }.run(starts.clone())?;
        let best = self.search_near(&guide, &starts)?;
        let mut peaks =
            Peaks { best, start: guide.start.clone(), rugged_peaks: guide.rugged_peaks, ..Peaks::default() };
        if guide.boundary_value.is_some_and(|value| guide.is_close(subsample, value)) {
            self.try_boundaries(&mut peaks);
        }
        if self.goes_on_from(&peaks.best) {
            self.try_starts(&mut peaks, guide.rivals(subsample));
        }
        Some(peaks)
    }
}
