//! Brief searches from many starts, of which only those that matter are taken to their ends.

use super::{Constraints, Solution, search};
use crate::estimation::objective::Model;
use crate::numeric::parallel::map_if;
use crate::optimize::Settings;
use crate::report::result::Status;

/// A search that only scouts for the best start gives up after so many steps, unless it is close to an optimum.
pub(super) const SCOUTING_STEPS: usize = 300;
/// A limit that is further below a peak than this in log-likelihood is outside any profile interval.
const NEAR_GAIN: f64 = 8.0;
/// So many of the searches that stopped on a ridge are taken to its end.
const MAX_FOLLOWED: usize = 3;
/// With so few parameters, a ridge that is above every peak is followed for thousands of steps, which is still quick.
const MAX_PATIENT_PARAMETERS: usize = 4;

/// A start, and where it led.
#[derive(Clone)]
pub(super) struct Scouted {
    pub start: Vec<f64>,
    pub end: Solution,
}

pub(super) fn scouting() -> Settings {
    Settings { usual_limit: Some(SCOUTING_STEPS), ..Settings::default() }
}

/// A search from each start, which stops where it would have to follow a ridge.
pub(super) fn scout(model: &dyn Model, constraints: &Constraints, starts: Vec<Vec<f64>>) -> Vec<Scouted> {
    let settings = Settings { is_tentative: !model.properties().start_chooses_peak, ..scouting() };
    let ends =
        map_if(model.is_worth_threads(), starts.len(), |index| search(model, constraints, &starts[index], &settings));
    starts.into_iter().zip(ends).map(|(start, end)| Scouted { start, end }).collect()
}

/// Searches again, to the end, from the starts whose brief searches stopped short at a value that matters.
pub(super) fn follow_up(model: &dyn Model, constraints: &Constraints, scouted: &mut [Scouted]) {
    let peaks = scouted.iter().map(|scouted| &scouted.end).filter(|end| end.status().is_optimum());
    let peak = peaks.map(|peak| peak.value).fold(f64::INFINITY, f64::min);
    let margin = NEAR_GAIN * model.unit(peak).unwrap_or(0.0) / model.total().unwrap_or(1.0);
    // However high a degenerate likelihood has risen, it is the answer only where nothing else is.
    let is_degenerate = |end: &Solution| {
        let diagnosis = model;
        diagnosis.flaw(&end.at).is_some() || diagnosis.limit(&end.at).is_some_and(|limit| !limit.is_family_limit())
    };
    let is_open = |end: &Solution| {
        !end.status().is_optimum()
            && end.value.is_finite()
            && (peak.is_infinite() || (end.value < peak + margin && !is_degenerate(end)))
    };
    let mut open = Vec::from_iter(scouted.iter_mut().filter(|scouted| is_open(&scouted.end)));
    open.sort_by(|a, b| a.end.value.total_cmp(&b.end.value));
    open.sort_by_cached_key(|scouted| is_degenerate(&scouted.end));
    open.truncate(MAX_FOLLOWED);

    let followed = |index: usize| {
        let Scouted { start, end: stopped } = &*open[index];
        let end = search(model, constraints, start, &scouting());
        let is_higher = |found: &Solution| peak.is_finite() && found.value < peak && !is_degenerate(found);
        if end.status() == Status::NotConverged && is_higher(&end) && start.len() <= MAX_PATIENT_PARAMETERS {
            return search(model, constraints, start, &Settings::default());
        }
        // A ridge that ends on a spike is no answer, but the user is to hear that it passed the peak before that.
        if !end.is_answer() && is_degenerate(&end) && is_higher(stopped) { stopped.clone() } else { end }
    };
    let ends = map_if(model.is_worth_threads(), open.len(), followed);
    open.into_iter().zip(ends).for_each(|(scouted, end)| scouted.end = end);
}
