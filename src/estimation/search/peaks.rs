//! The choice among peaks: scouting from the model's own starts, on a subsample if the rows are many, and then on all.

use super::{
    Constraints, Reparameterisation, Solution, best_of, is_cut_short, many_starts, own_starts, search, search_in,
};
use crate::estimation::objective::{Loss, Model};
use crate::family::LimitKind;
use crate::numeric::parallel::map_if;
use crate::optimize::{Method, Settings};
use crate::report::result::Status;

/// Starts asked of a model that has to search for them.
const SEARCHED_STARTS: usize = 16;
/// A search that only scouts for the best start gives up after so many steps, unless it is close to an optimum.
const SCOUTING_STEPS: usize = 300;
/// A working variable with a greater variance is too poorly known for the likelihood to have its large-sample shape.
const MAX_REGULAR_VARIANCE: f64 = 0.1;
/// A search from a subsample's peak needs a handful of steps. If it takes more, rows that the subsample lacks are in the way.
const WARM_STEPS: usize = 40;
/// A peak that is this close to the best on a subsample, in the objective's unit, may be the best on all the rows. On 5,000
/// rows it is 25 in the log-likelihood.
const CLOSE_SHARE: f64 = 0.005;
/// So many close peaks are tried on all the rows.
const MAX_CLOSE_PEAKS: usize = 6;
/// Each round of neighbours takes the best of them, and a few rounds leave none that is better.
const MAX_ROUNDS: usize = 12;

/// So many of the best starts are tried on all the rows, where a subsample was no guide.
const PLAIN_STARTS: usize = 4;

/// A limit that is further below a peak than this in log-likelihood is outside any profile interval.
const NEAR_GAIN: f64 = 8.0;
/// So many of the searches that stopped on a ridge are taken to its end.
const MAX_FOLLOWED: usize = 3;
/// With so few parameters, a ridge that is above every peak is followed for thousands of steps, which is still quick.
const MAX_PATIENT_PARAMETERS: usize = 4;

/// With so many distinct peaks, and so few starts that lead to the best, the starts have not shown them all.
const MIN_RUGGED_PEAKS: usize = 4;
const MAX_RUGGED_SUPPORT: usize = 3;

/// A start, and where it led.
pub(super) type Scouted = (Vec<f64>, Solution);

pub(super) fn scouting() -> Settings {
    Settings { usual_limit: Some(SCOUTING_STEPS), ..Settings::default() }
}

/// A search from each start, which stops where it would have to follow a ridge.
fn search_each(model: &dyn Model, constraints: &Constraints, starts: &[Vec<f64>]) -> Vec<Solution> {
    let settings = Settings { is_tentative: !model.properties().start_chooses_peak, ..scouting() };
    map_if(model.is_worth_threads(), starts.len(), |index| search(model, constraints, &starts[index], &settings))
}

/// Searches again, to the end, from the starts whose tentative searches stopped short at a value that matters.
pub(super) fn follow_up(model: &dyn Model, constraints: &Constraints, scouted: &mut [Scouted]) {
    let peak =
        scouted.iter().filter(|own| own.1.status.is_optimum()).map(|own| own.1.value).fold(f64::INFINITY, f64::min);
    let margin = NEAR_GAIN * model.unit(peak).unwrap_or(0.0) / model.total().unwrap_or(1.0);
    let is_open = |found: &Solution| {
        !found.status.is_optimum() && found.value.is_finite() && (peak.is_infinite() || found.value < peak + margin)
    };
    // However high a degenerate likelihood has risen, it is the answer only where nothing else is.
    let is_degenerate = |at: &[f64]| {
        model.diagnosis().flaw(at).is_some()
            || model.diagnosis().limit(at).is_some_and(|limit| limit.kind != LimitKind::Family)
    };
    let mut open: Vec<(bool, &mut Scouted)> =
        scouted.iter_mut().filter(|own| is_open(&own.1)).map(|own| (is_degenerate(&own.1.at), own)).collect();
    open.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.1.value.total_cmp(&b.1.1.value)));
    open.retain(|own| !own.0 || peak.is_infinite());
    open.truncate(MAX_FOLLOWED);
    let followed = |index: usize| {
        let (start, stopped) = &*open[index].1;
        let end = search(model, constraints, start, &scouting());
        let is_higher = |found: &Solution| peak.is_finite() && found.value < peak && !is_degenerate(&found.at);
        if end.status == Status::NotConverged && is_higher(&end) && start.len() <= MAX_PATIENT_PARAMETERS {
            return search(model, constraints, start, &Settings::default());
        }
        // A ridge that ends on a spike is no answer, but the user is to hear that it passed the peak before that.
        if !end.is_answer() && is_degenerate(&end.at) && is_higher(stopped) { stopped.clone() } else { end }
    };
    let ends = map_if(model.is_worth_threads(), open.len(), followed);
    open.into_iter().zip(ends).for_each(|((_, own), end)| own.1 = end);
}

/// Whether searches from the usual starts may have missed the best peak: they found none, or the data
/// say so little that the likelihood need not be near its large-sample shape, which has one peak.
fn is_in_doubt(model: &dyn Model, best: &Solution) -> bool {
    let Some((total, unit)) =
        model.total().zip(model.unit(best.value)).filter(|_| model.properties().has_several_peaks)
    else {
        return false;
    };
    best.minimum.as_ref().is_none_or(|minimum| {
        !model.properties().start_chooses_peak
            && minimum.inverse_root.row_squares().iter().any(|square| square * unit > MAX_REGULAR_VARIANCE * total)
    })
}

/// Newton's method from each start, and from more if the best is in doubt. The best comes first.
fn scout(model: &dyn Model, constraints: &Constraints, starts: &[Vec<f64>], settings: &Settings) -> Vec<Scouted> {
    let from = |starts: &[Vec<f64>]| {
        starts.iter().cloned().zip(search_each(model, constraints, starts)).collect::<Vec<Scouted>>()
    };
    let best_first = |scouted: &mut [Scouted]| {
        for index in 1..scouted.len() {
            if scouted[index].1.beats(&scouted[0].1, model) {
                scouted.swap(0, index);
            }
        }
    };
    let mut scouted = from(starts);
    best_first(&mut scouted);
    if settings.is_tentative {
        return scouted;
    }
    let is_passed = |best: &Solution| {
        scouted.iter().any(|other| other.1.is_lower_than(best, model) && other.1.status == Status::NotConverged)
    };
    if scouted
        .first()
        .is_some_and(|best| is_in_doubt(model, &best.1) || (model.properties().has_several_peaks && is_passed(&best.1)))
    {
        scouted.extend(from(&many_starts::wider_starts(model, constraints, starts, settings.seed)));
    }
    if !model.properties().start_chooses_peak {
        follow_up(model, constraints, &mut scouted);
    }
    best_first(&mut scouted);
    scouted
}

/// `best`, unless the likelihood is higher near one of the model's boundary starts. Lower ones are kept as other optima.
fn or_on_boundary(model: &dyn Model, mut best: Solution) -> Solution {
    for boundary in model.diagnosis().boundary_starts() {
        let mut first_only = Constraints::none(boundary.len());
        first_only.fixed[1..].fill(true);
        let near =
            search_in(model, Reparameterisation::best(model, &first_only, &boundary), &boundary, &Settings::default());
        match model.diagnosis().limit(&near.at).filter(|_| near.status.is_optimum()) {
            Some(limit) if near.is_lower_than(&best, model) => {
                let verdict = Solution::failure(Status::NoOptimum, limit.message);
                best = Solution { at: near.at, value: near.value, is_limit: true, ..verdict }.after(best);
            }
            Some(_) => best.other_optima.push(near.at),
            None => {}
        }
    }
    best
}

/// The distinct peaks among `others`, found on a subsample, that may be higher on all the rows than its own `best`.
fn close_peaks<'a>(
    subsample: &dyn Model,
    best: &Solution,
    others: impl Iterator<Item = &'a Solution>,
) -> Vec<Vec<f64>> {
    let margin = CLOSE_SHARE * subsample.unit(best.value).unwrap_or(0.0);
    let differ = |a: &Solution, b: &Solution| a.is_lower_than(b, subsample) || b.is_lower_than(a, subsample);
    let mut close: Vec<&Solution> = others
        .filter(|other| other.status.is_optimum() && other.value < best.value + margin && differ(other, best))
        .collect();
    close.sort_by(|a, b| a.value.total_cmp(&b.value));
    close.dedup_by(|a, b| !differ(a, b));
    close.into_iter().take(MAX_CLOSE_PEAKS).map(|peak| peak.at.clone()).collect()
}

/// `best`, or a higher peak among `others`. The rest are kept as other optima, or warned of if they are higher still.
fn chosen(model: &dyn Model, mut best: Solution, others: Vec<Solution>) -> Solution {
    let mut lower = Vec::new();
    for other in others {
        if other.is_answer() && other.beats(&best, model) {
            let other_optima = std::mem::take(&mut best.other_optima);
            let higher = Solution { other_optima, ..other }.after(best.clone());
            lower.push(std::mem::replace(&mut best, higher));
        } else {
            lower.push(other);
        }
    }
    best.keep_in_view(model, lower.iter());
    best
}

/// `best`, or the highest peak that its neighbours lead to. Any `subsample` screens them first.
fn climbed(
    model: &dyn Model,
    subsample: Option<&dyn Model>,
    constraints: &Constraints,
    mut best: Solution,
) -> Solution {
    for _ in 0..MAX_ROUNDS {
        let mut starts = subsample.unwrap_or(model).diagnosis().neighbours(&best.at);
        if let Some(subsample) = subsample.filter(|_| !starts.is_empty()) {
            let own = search(subsample, constraints, &best.at, &scouting());
            starts = close_peaks(subsample, &own, search_each(subsample, constraints, &starts).iter());
        }
        let before = best.value;
        best = chosen(model, best, search_each(model, constraints, &starts));
        if best.value == before || !best.status.is_optimum() {
            break;
        }
    }
    best
}

/// `best`, or a higher peak or limit that lies beyond a dip of the likelihood.
fn crossed(model: &dyn Model, constraints: &Constraints, mut best: Solution) -> Solution {
    /// In log-likelihood. A limit lies behind deeper dips only where the rows are many, and is then far lower.
    const MAX_DEPTH: f64 = 30.0;
    let properties = model.properties();
    for _ in (0..MAX_ROUNDS).filter(|_| properties.has_several_peaks && !properties.start_chooses_peak) {
        let starts = many_starts::beyond_dips(model, &best, MAX_DEPTH);
        if starts.is_empty() {
            break;
        }
        let mut scouted: Vec<Scouted> = starts.iter().cloned().zip(search_each(model, constraints, &starts)).collect();
        let before = best.clone();
        // Only a search that comes near this peak is worth following.
        scouted.push((before.at.clone(), before.clone()));
        follow_up(model, constraints, &mut scouted);
        scouted.pop();
        best = chosen(model, best, scouted.into_iter().map(|own| own.1).collect());
        if !best.is_lower_than(&before, model) {
            break;
        }
    }
    best
}

/// `best`, or where the `scouted` searches show a rugged likelihood, the highest peak that hopping from it reaches.
fn hopped(
    model: &dyn Model,
    constraints: &Constraints,
    mut best: Solution,
    scouted: &[Scouted],
    seed: u64,
) -> Solution {
    let mut peaks: Vec<&Solution> = scouted.iter().map(|own| &own.1).filter(|own| own.status.is_optimum()).collect();
    let support = peaks.iter().filter(|peak| !best.is_lower_than(peak, model)).count();
    peaks.sort_by(|a, b| a.value.total_cmp(&b.value));
    peaks.dedup_by(|later, earlier| !earlier.is_lower_than(later, model));
    let count = peaks.len() + usize::from(support == 0);
    // A curve that only a leap to an outlier reaches has given up on most rows, and there are many ways to do that.
    let is_on_outlier = support == 0 && count > 1 && matches!(model.properties().loss, Loss::Deviance { .. });
    let is_rugged = is_on_outlier || (peaks.len() >= MIN_RUGGED_PEAKS && support <= MAX_RUGGED_SUPPORT);
    if !is_rugged || model.properties().start_chooses_peak {
        return best;
    }
    for round in 0..MAX_ROUNDS as u64 {
        let before = best.value;
        let starts = many_starts::kicks(model, constraints, &best.at, seed.wrapping_add(round));
        best = chosen(model, best, search_each(model, constraints, &starts));
        if best.value == before || !best.status.is_optimum() {
            break;
        }
        best = climbed(model, None, constraints, best);
    }
    best.warnings.extend(best.status.is_optimum().then(|| {
        let found = format!("the likelihood has {count} or more peaks, and few starts lead to this one");
        format!("{found}, so a higher one may exist; look with ⟦starts⟧, or simplify the model")
    }));
    best
}

/// Scouts on a subsample, and on a smaller one first if the subsample is itself large. Then all the rows choose.
fn by_way_of(
    subsample: &dyn Model,
    model: &dyn Model,
    constraints: &Constraints,
    starts: &[Vec<f64>],
    settings: &Settings,
) -> Option<Solution> {
    let from = |start: &Vec<f64>| search(model, constraints, start, settings);
    let smaller = subsample.subsample();
    let smallest = smaller.as_deref().unwrap_or(subsample);
    let scouted = scout(smallest, constraints, starts, settings);
    let ((start, best), others) = scouted.split_first()?;
    let close = close_peaks(smallest, best, others.iter().map(|other| &other.1));
    let mut best = best.clone();
    if smaller.is_some() {
        let near = best.status.is_optimum().then(|| search(subsample, constraints, &best.at, &scouting()));
        best = near.filter(Solution::is_answer).unwrap_or_else(|| search(subsample, constraints, start, &scouting()));
    }
    let is_warm = settings.method == Method::Newton && best.is_answer();
    let mut first = match is_warm && !best.is_limit {
        true => search(
            model,
            constraints,
            &best.at,
            &Settings { usual_limit: Some(WARM_STEPS), is_tentative: true, ..*settings },
        ),
        false => from(start),
    };
    first.other_optima = others.iter().filter(|other| other.1.is_answer()).map(|other| other.1.at.clone()).collect();
    let is_settled = first.status.is_optimum() || (is_warm && first.is_limit);
    if !is_settled && !is_cut_short(&first, settings) {
        // The last start is the plainest, which covers every row.
        let plain = starts.iter().take(PLAIN_STARTS).chain(starts.iter().skip(PLAIN_STARTS).last());
        for start in plain {
            first = best_of(model, [first, from(start)].into_iter())?;
            if first.is_answer() && !model.properties().has_several_peaks {
                break;
            }
        }
    }
    if !first.value.is_finite() && best.status.is_optimum() {
        // Every start was made from some of the rows, and another row lies beyond an end of its distribution.
        first = from(&many_starts::made_feasible(model, constraints, best.at, settings.seed));
    }
    if !first.status.is_optimum() || constraints.restricts() {
        return Some(first);
    }
    let first = chosen(model, first, search_each(model, constraints, &close));
    Some(climbed(model, Some(smallest), constraints, first))
}

pub(super) fn search_from_own_starts(
    model: &dyn Model,
    constraints: &Constraints,
    settings: &Settings,
) -> Option<Solution> {
    let starts = own_starts(model, constraints, SEARCHED_STARTS, settings.seed);
    let from = |start: &Vec<f64>| search(model, constraints, start, settings);
    if settings.textbook {
        return starts.first().map(from);
    }
    let subsample = model.subsample();
    if starts.len() == 1 && (subsample.is_none() || settings.method != Method::Newton) {
        let only = from(&starts[0]);
        if is_cut_short(&only, settings) || !is_in_doubt(model, &only) {
            return Some(only);
        }
    }
    if let Some(subsample) = subsample {
        return by_way_of(&*subsample, model, constraints, &starts, settings);
    }
    // Newton's method finds which start is best. The search from it is made again only if it is to be another.
    let mut scouted = scout(model, constraints, &starts, settings).into_iter();
    let (start, best) = scouted.next()?;
    let is_same_search =
        Settings { seed: settings.seed, ..Settings::default() } == *settings && best.iterations < SCOUTING_STEPS;
    let mut first =
        if is_same_search || (settings.is_tentative && !best.status.is_optimum()) { best } else { from(&start) };
    first.keep_in_view(model, scouted.as_slice().iter().map(|other| &other.1));
    if first.is_answer() && !constraints.restricts() {
        first = or_on_boundary(model, first);
    }
    if !first.status.is_optimum() || constraints.restricts() {
        return Some(first);
    }
    let best = crossed(model, constraints, climbed(model, None, constraints, first));
    Some(if best.status.is_optimum() {
        hopped(model, constraints, best, scouted.as_slice(), settings.seed)
    } else {
        best
    })
}
