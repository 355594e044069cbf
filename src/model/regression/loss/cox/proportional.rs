//! Whether the hazards are proportional: the score test that a term's coefficients change with time, as R's `cox.zph`
//! (Grambsch and Therneau, 1994), and the plot of scaled Schoenfeld residuals.

use std::ops::Range;

use super::moments::Means;
use super::partial::{Partial, is_long};
use crate::estimation::objective::LinearMap;
use crate::family::Observations;
use crate::family::likelihood::Clusters;
use crate::inference::diagnostics::shown_rows;
use crate::inference::survival::{KaplanMeier, RiskSets};
use crate::message::{list, printable, significant};
use crate::model::regression::blocks::predictors::{LinearPredictor, LinearPredictors};
use crate::model::regression::rows::NamedColumn;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::kernels::{dot, sum};
use crate::numeric::parallel::join_if;
use crate::numeric::{Matrix, Vector, finite};
use crate::report::plot::Figure;
use crate::report::result::TermTest;

/// The name of the test of all the terms together, as in R.
const GLOBAL: &str = "GLOBAL";
/// A warning is given if that test's p-value is below the first level, or the least of the terms', times their number,
/// is below the second. Together they raise a false alarm in about one fit in twenty.
const GLOBAL_LEVEL: f64 = 0.04;
const TERM_LEVEL: f64 = 0.025;
/// If less than this share of its information is left by the coefficients themselves, a change with time cannot be tested.
const MIN_OWN_SHARE: f64 = 1e-9;

/// A fit whose hazards are to be checked.
pub(super) struct Proportionality<'a> {
    pub partial: &'a Partial,
    /// The observations are in the order of the table.
    pub observations: &'a Observations,
    /// The moments and the information are of the working columns, and the map takes their coefficients to those of `columns`.
    pub moments: Means<'a>,
    pub information: Matrix,
    pub map: &'a LinearMap,
    pub columns: Vec<NamedColumn>,
}

impl Proportionality<'_> {
    /// For each event time, the share that has failed before it, by the Kaplan-Meier curve of all the rows.
    fn time_scale(&self) -> Vec<f64> {
        let sets: &RiskSets = &self.partial.sets;

        if sets.strata.len() == 1 {
            let count = |row: usize| self.partial.count(row);
            let falls = sets.over_events(count).into_iter().zip(sets.over_risk_sets(count));
            let step = |left: &mut f64, (events, all): (f64, f64)| {
                Some(1.0 - std::mem::replace(left, *left * (1.0 - events / all)))
            };
            return falls.scan(1.0, step).collect();
        }
        let counts = if self.partial.are_counts { self.observations.counts.clone() } else { None };
        let steps = KaplanMeier::new(&Observations { counts, ..self.observations.clone() }).steps;
        let before = |time: usize| {
            let time = self.observations.values[sets.order[sets.events_at(time).start]];
            steps.partition_point(|step| step.time < time).checked_sub(1).map_or(0.0, |last| 1.0 - steps[last].survival)
        };
        (0..sets.times()).map(before).collect()
    }

    /// A row for each cluster, with its part of the score of each column times a `factor` of each term. Each of a row's
    /// equal copies is a cluster of its own where the rows are.
    fn cluster_scores(&self, expected: &[f64], factor: &(dyn Fn(usize) -> f64 + Sync), clusters: &Clusters) -> Matrix {
        let sets = &self.partial.sets;
        let mut scores = Matrix::zeros(clusters.count, self.columns.len());
        let copies = |row: usize| if clusters.count == sets.rows() { self.partial.count(row) } else { 1.0 };
        for (column, mut sums) in scores.column_iter_mut().enumerate() {
            for (row, part) in self.moments.score_residuals(column, expected, factor).into_iter().enumerate() {
                sums[clusters.of_row[sets.order[row]] as usize] += part / copies(row).sqrt();
            }
        }
        scores
    }

    /// The test of each term, and then of them all. With `clusters`, the variance of the score is its scatter among them.
    pub fn tests(&self, clusters: Option<&Clusters>) -> Option<Vec<TermTest>> {
        let Self { partial, moments, information, .. } = self;
        let sets = &*partial.sets;
        let scale = self.time_scale();
        let mut times = Vec::with_capacity(partial.term_weights.len());
        (0..sets.times()).for_each(|time| times.extend(partial.terms_at(time).map(|_| scale[time])));
        let middle = dot(&times, &partial.term_weights) / sum(&partial.term_weights);
        times.iter_mut().for_each(|time| *time -= middle);
        let weights = |power: i32| {
            Vec::from_iter(
                times.iter().zip(&partial.term_weights).map(|(a, b)| if power == 1 { a * b } else { a * a * b }),
            )
        };
        let of_power = |power: i32| {
            (
                weights(power),
                moments.risks.shared(|term| if power == 1 { times[term] } else { times[term] * times[term] }),
            )
        };
        let ((first, mut shared), second) = join_if(is_long(sets.rows()), || of_power(1), || of_power(2));
        let [cross, timed] = moments.covariances([(&first, &shared), (&second.0, &second.1)]);
        let factor = Cholesky::new(information)?;
        let scatter = clusters.map(|clusters| {
            let plain = self.cluster_scores(&moments.risks.shared(|_| 1.0), &|_| 1.0, clusters);
            let slopes = Matrix::from_columns(
                &cross.column_iter().map(|column| factor.solve(column.into_owned())).collect::<Vec<_>>(),
            );
            let scores = self.cluster_scores(&shared, &|term| times[term], clusters) - plain * slopes;
            scores.tr_mul(&scores)
        });
        for (time, scaled_time) in scale.iter().enumerate() {
            sets.events_at(time).for_each(|row| shared[row] -= partial.events[row] * (scaled_time - middle));
        }
        let explained = factor.inverse_root().dense().tr_mul(&cross);
        let size = self.columns.len();
        let predictor = LinearPredictor { design: moments.design.clone(), offset: None };
        let predictors = LinearPredictors { parts: vec![predictor], absorbed: None };
        let score = Vector::from(predictors.pulled_back(0..sets.rows(), &vec![0.0; size], &[shared]));
        let left = scatter.unwrap_or_else(|| &timed - explained.tr_mul(&explained));
        let inverse = self.map.inverse.dense().resize(size, size, 0.0);
        let test = |(name, places): (&str, Range<usize>)| {
            // These are the directions in the working variables in which only this term's coefficients move.
            let moves = inverse.columns_range(places.clone()).into_owned().qr().q();
            let [left, timed] = [&left, &timed].map(|matrix| moves.transpose() * matrix * &moves);
            let is_sound =
                |factor: &Cholesky| factor.pivots().all(|pivot| pivot > MIN_OWN_SHARE * timed.diagonal().max());
            let (score, df): (Vector, _) = (moves.tr_mul(&score), places.len());
            let factor = Cholesky::new(&left).filter(is_sound);
            let statistic = factor.and_then(|factor| finite(score.dot(&factor.solve(score.clone()))));
            TermTest::by_chi_square(name, "score", statistic, df)
        };
        let mut end = 0;
        let terms = self.columns.chunk_by(|a, b| a.term == b.term).map(|columns| {
            end += columns.len();
            (columns[0].term.as_deref().unwrap_or_default(), end - columns.len()..end)
        });
        Some(terms.chain([(GLOBAL, 0..score.len())]).map(test).collect())
    }

    /// For some of the parameters, each event's estimate of the coefficient at its time, from its Schoenfeld residual.
    pub fn schoenfeld_figures(&self, at: &[f64]) -> Vec<Figure> {
        /// Further coefficients are left to the table of tests.
        const MAX_FIGURES: usize = 8;
        let Self { partial, moments, information, .. } = self;
        let sets = &*partial.sets;
        let scale = self.time_scale();
        let Some(factor) = Cholesky::new(information) else { return Vec::new() };
        let Observations { values: stops, .. } = &self.observations;
        let mut events: Vec<(usize, usize)> =
            (0..sets.times()).flat_map(|time| sets.events_at(time).map(move |row| (time, row))).collect();
        events.sort_by(|a, b| scale[a.0].total_cmp(&scale[b.0]));
        let columns = Vec::from_iter((0..self.columns.len()).map(|column| moments.design.standardised_column(column)));
        let means: Vec<Vec<f64>> = columns.iter().map(|column| moments.risks.means(column)).collect();
        let figure = |(index, NamedColumn { parameter, .. }): (usize, &NamedColumn)| {
            let factors = factor.solve(self.map.matrix.row(index).resize_vertically(columns.len(), 0.0))
                * sum(&partial.term_weights);
            let residual = |&(time, row): &(usize, usize)| {
                let terms = partial.terms_at(time);
                let residual_of =
                    |column: usize| columns[column][row] - sum(&means[column][terms.clone()]) / terms.len() as f64;
                let value =
                    at[index] + factors.iter().enumerate().map(|(column, by)| by * residual_of(column)).sum::<f64>();
                [scale[time], value, partial.events[row], stops[sets.order[row]]]
            };
            let shown = shown_rows(events.len(), |_| 0.0).into_iter().collect::<std::collections::BTreeSet<_>>();
            let points: Vec<[f64; 4]> = shown.into_iter().map(|place| residual(&events[place])).collect();
            crate::inference::diagnostics::schoenfeld(&printable(&parameter.name), at[index], &points)
        };
        self.columns.iter().enumerate().take(MAX_FIGURES).map(figure).collect()
    }
}

/// A warning if `tests` show that the hazards are not proportional.
pub(super) fn warning(tests: &[TermTest], can_split: bool) -> Option<String> {
    let (global, terms) = tests.split_last()?;
    let is_below = |test: &TermTest, level: f64| test.p_value.is_some_and(|p| p < level);
    let fails =
        is_below(global, GLOBAL_LEVEL) || terms.iter().any(|test| is_below(test, TERM_LEVEL / terms.len() as f64));
    let shown = |test: &TermTest| match test.p_value.unwrap_or(0.0) {
        0.0 => "p < 1e-300".into(),
        p => format!("p = {}", significant(p, 2)),
    };
    let failing = terms.iter().filter(|test| is_below(test, 0.05));
    let named: Vec<String> = failing.map(|test| format!("{} ({})", test.name, shown(test))).collect();
    let subject = if named.is_empty() { format!("the terms together ({})", shown(global)) } else { list(named) };
    let split = if can_split { ", or let the effect change with ⟦split⟧ and a term such as x:period" } else { "" };
    fails.then(|| {
        printable(&format!(
            "the hazards are not proportional in {subject}, so a hazard ratio is only an average over the follow-up; put a factor in strata(){split}"
        ))
    })
}
