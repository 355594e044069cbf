//! The baseline hazard of each stratum, with what the errors of a survival curve need (Tsiatis, 1981).

use super::Hazards;
use super::moments::Means;
use super::partial::Partial;
use super::pooling::pool_means;
use crate::inference::survival::Stratum;
use crate::model::regression::job::Estimated;
use crate::model::regression::objective::RegressionModel;
use crate::numeric::kernels::dot;
use crate::numeric::{Matrix, Vector};
use crate::report::result::{Fit, SavedBaseline, SavedHazards};

/// With more event times than this, a step is saved only once the hazard has risen by the second share of its standard error.
const MAX_EXACT_STEPS: usize = 10_000;
const RESOLUTION: f64 = 0.1;

/// The row whose columns are the means of all the rows'. Hazards are relative to its own.
pub(super) struct AverageRow {
    /// Its columns as given. There are none where the coefficients have no errors to carry.
    centre: Vec<f64>,
    /// Its predictor by the columns as given.
    origin: f64,
    /// Its working predictor in each stratum.
    pub origins: Vec<f64>,
    /// For each stratum, the columns as given of a row whose working columns are 0.
    stratum_columns: Vec<Vector>,
}

impl AverageRow {
    pub fn new(partial: &Partial, model: &RegressionModel, estimated: &Estimated) -> Option<Self> {
        let rows = &model.rows;
        let shares = partial.sets.unsorted(Vec::from_iter(partial.weights.iter().map(|weight| weight / model.total())));
        let Some(at) = estimated.at.filter(|at| rows.absorbed().is_none() && !at.is_empty()) else {
            let origin = dot(&shares, &estimated.inputs[0]);
            let origins = vec![origin; partial.sets.strata.len()];
            return Some(Self { centre: Vec::new(), origin, origins, stratum_columns: Vec::new() });
        };
        let given = rows.design_as_given(0)?;
        let mut centre = vec![0.0; at.len()];
        given.add_rows(0..rows.len(), &shares, &mut centre);
        let offset = rows.inputs[0].offset.as_ref().map_or(0.0, |offset| dot(&shares, offset));
        let of_stratum = |stratum: &Stratum| {
            let row = partial.sets.order
                [stratum.rows.clone().find(|&row| partial.sets.is_event(row)).unwrap_or(stratum.rows.start)];
            let working = rows.predictors.parts[0].design.standardised_rows(row..row + 1);
            let mut columns = -model.variables.map.inverse.tr_mul(working.as_slice());
            given.entries(row).for_each(|(column, value)| columns[column] += value);
            columns
        };
        let stratum_columns: Vec<Vector> = partial.sets.strata.iter().map(of_stratum).collect();
        let origin_in =
            |columns: &Vector| offset + (0..at.len()).map(|k| at[k] * (centre[k] - columns[k])).sum::<f64>();
        let origins = stratum_columns.iter().map(origin_in).collect();
        Some(Self { origin: dot(&centre, at) + offset, centre, origins, stratum_columns })
    }
}

/// What predictions need of the baseline hazards, for a `fit` that has its covariance.
pub(super) fn saved(all: &Means, model: &RegressionModel, estimated: &Estimated, fit: &Fit) -> Option<SavedHazards> {
    let Hazards { ties, strata, competing } = model.rows.conditional().hazards()?;
    let partial = all.risks.partial;
    let average = AverageRow::new(partial, model, estimated)?;
    let size = average.centre.len();
    let moments = all.first_columns(size);
    let kept = Vec::from_iter(model.rows.named_columns().iter().map(|column| column.is_kept));
    let places = Vec::from_iter((0..kept.len()).filter(|&place| kept[place]).take(size));
    let covariance = Matrix::from_fn(size, size, |i, j| fit.covariance(places[i], places[j]).unwrap_or(0.0));
    let width = if size == 0 { 0 } else { kept.len() };
    let mut centre = vec![0.0; width];
    places.iter().zip(&average.centre).for_each(|(&place, &mean)| centre[place] = mean);
    let is_thinned = partial.sets.times() > MAX_EXACT_STEPS;
    let mut baselines = baselines(&moments, model, &average, if is_thinned { RESOLUTION } else { 0.0 });
    for baseline in &mut baselines {
        pool_means(baseline, &covariance);
        let means = std::mem::replace(&mut baseline.means, vec![Vec::new(); width]);
        places.iter().zip(means).for_each(|(&place, means)| baseline.means[place] = means);
    }
    let strata = strata.as_ref().map(Into::into);
    let competing = competing.clone();
    Some(SavedHazards { ties: *ties, strata, competing, origin: average.origin, centre, baselines, is_thinned })
}

/// Each stratum's hazard for the average row. A step is kept if it rises by `resolution` times its standard error.
fn baselines(moments: &Means, model: &RegressionModel, average: &AverageRow, resolution: f64) -> Vec<SavedBaseline> {
    let partial = moments.risks.partial;
    let sets = &*partial.sets;
    let time_of = |row: usize| model.rows.responses.values()[sets.order[row]];
    let mut run = 0;
    let mut run_means = moments.means_in(0);
    let baseline = |(place, stratum): (usize, &crate::inference::survival::Stratum)| {
        let mut saved = SavedBaseline { end: time_of(stratum.rows.end - 1), ..SavedBaseline::default() };
        let mut means = vec![Vec::new(); moments.design.width];
        // These sums are all to be divided by exp(scale), or the variance by its square.
        let mut scale = f64::INFINITY;
        let mut hazard = 0.0;
        let mut variance = 0.0;
        let mut last_saved = 0.0;
        let mut weighted = vec![0.0; means.len()];
        for time in stratum.times.clone() {
            while time >= sets.runs[run].times.end {
                (run, run_means) = (run + 1, moments.means_in(run + 1));
            }
            // A sampled event varies as its own weight does, and not as that many events would.
            let cases = (!partial.are_counts).then(|| &partial.weights[sets.events_at(time)]);
            let typical_weight = cases.map_or(1.0, |cases| dot(cases, cases) / cases.iter().sum::<f64>());
            let first_term = partial.terms_in(&sets.runs[run].times).start;
            for term in partial.terms_at(time) {
                let (top, mut inverse) = moments.risks.scale_of(place, term);
                if top < scale {
                    let shrink = (top - scale).exp();
                    weighted.iter_mut().chain([&mut hazard, &mut last_saved]).for_each(|sum| *sum *= shrink);
                    (scale, variance) = (top, variance * shrink * shrink);
                } else if top > scale {
                    inverse *= (scale - top).exp();
                }
                let step = partial.term_weights[term] * inverse;
                hazard += step;
                variance += step * inverse * typical_weight;
                weighted.iter_mut().zip(&run_means).for_each(|(sum, means)| *sum += step * means[term - first_term]);
            }
            let rise = hazard - last_saved;
            if rise * rise > resolution * resolution * variance || time + 1 == stratum.times.end {
                last_saved = hazard;
                saved.times.push(time_of(sets.events_at(time).start));
                saved.log_hazards.push(hazard.ln() - scale + average.origins[place]);
                saved.log_variances.push(variance / hazard / hazard);
                for (column, means) in means.iter_mut().enumerate() {
                    let (first, factors) = model.variables.map.inverse.get(column);
                    means.push(average.stratum_columns[place][column] + dot(factors, &weighted[first..]) / hazard);
                }
            }
        }
        SavedBaseline { means, ..saved }
    };
    sets.strata.iter().enumerate().map(baseline).collect()
}
