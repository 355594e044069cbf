//! The distribution function that the data give by themselves.

use super::survival::KaplanMeier;
use crate::family::Window;
use crate::family::{Censoring, Observation, Observations};
use crate::numeric::parallel::spread_sample;

/// Turnbull's iteration runs on at most this many rows.
const MAX_INTERVALS: usize = 20_000;

pub(crate) struct Empirical {
    pub name: &'static str,
    /// Each value at which it rises, with its height from there on.
    pub steps: Vec<[f64; 2]>,
    /// It is conditional on a value within these limits.
    pub window: Window,
}

impl Empirical {
    pub fn new(observations: &Observations) -> Self {
        let first_entry =
            observations.entry.as_ref().map_or(f64::NEG_INFINITY, |entry| crate::numeric::kernels::range(entry).0);
        let window = (observations.window.0.max(first_entry), observations.window.1);
        let (name, steps) = match (&observations.censoring, &observations.entry) {
            (Censoring::Interval(_), _) => {
                ("Turnbull", turnbull(&observations.gather(spread_sample(observations.rows(), MAX_INTERVALS))))
            }
            (Censoring::None, None) => {
                ("data", cumulative(observations.sorted_counts().into_iter(), observations.total()))
            }
            _ => (
                "Kaplan-Meier",
                KaplanMeier::new(observations).steps.iter().map(|step| [step.time, 1.0 - step.survival]).collect(),
            ),
        };
        Self { name, steps, window }
    }
}

fn cumulative(masses: impl Iterator<Item = (f64, f64)>, total: f64) -> Vec<[f64; 2]> {
    let mut so_far = 0.0;
    let step = |(value, mass)| {
        so_far += mass;
        [value, so_far / total]
    };
    masses.map(step).collect()
}

/// The self-consistent estimate (Turnbull, 1976), with the mass of each innermost interval at its middle.
fn turnbull(observations: &Observations) -> Vec<[f64; 2]> {
    let rows: Vec<Observation> = (0..observations.rows()).map(|row| observations.get(row)).collect();
    let open_end = |row: &Observation| if row.is_exact() { row.lower.next_down() } else { row.lower };
    let mut ends: Vec<(f64, bool)> =
        rows.iter().flat_map(|row| [(open_end(row), true), (row.upper, false), (row.after, false)]).collect();
    ends.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let innermost: Vec<(f64, f64)> =
        ends.windows(2).filter(|pair| pair[0].1 && !pair[1].1).map(|pair| (pair[0].0, pair[1].0)).collect();
    let first = |from: f64| innermost.partition_point(|interval| interval.0 < from);
    let within = |from: f64, to: f64| (first(from), innermost.partition_point(|interval| interval.1 <= to));
    let spans: Vec<_> =
        rows.iter().map(|row| [within(open_end(row), row.upper), within(row.after, row.until)]).collect();
    let mut masses = vec![1.0 / innermost.len() as f64; innermost.len()];
    for _ in 0..500 {
        let running = cumulative(masses.iter().map(|&mass| (0.0, mass)), 1.0).into_iter().map(|step| step[1]);
        let sums: Vec<f64> = [0.0].into_iter().chain(running).collect();
        let mut changes = vec![0.0; masses.len() + 1];
        let mut add = |(from, to): (usize, usize), amount: f64| {
            changes[from] += amount;
            changes[to.max(from)] -= amount;
        };
        for (row, &[seen, possible]) in spans.iter().enumerate() {
            let [share, ghosts] =
                [seen, possible].map(|(from, to)| observations.count(row) / (sums[to] - sums[from]).max(1e-12));
            add(seen, share);
            // Each row stands for others that the truncation hid.
            add((0, possible.0), ghosts);
            add((possible.1, innermost.len()), ghosts);
        }
        let factors = cumulative(changes.into_iter().map(|change| (0.0, change)), 1.0);
        masses.iter_mut().zip(factors).for_each(|(mass, [_, factor])| *mass *= factor.max(0.0));
        let total: f64 = masses.iter().sum();
        masses.iter_mut().for_each(|mass| *mass /= total);
    }
    let places = innermost.iter().map(|&(from, to)| if from.is_finite() { 0.5 * (from + to) } else { to });
    cumulative(places.zip(masses).filter(|&(place, mass)| place.is_finite() && mass > 1e-9), 1.0)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn turnbull_and_kaplan_meier_agree_with_the_product_by_hand() {
        let exact = Observations::exact(Arc::new(vec![1.0, 2.0, 2.0, 3.0, 4.0].into()), None);
        let right = Censoring::Right(Arc::new(vec![1.0, 1.0, 0.0, 1.0, 0.0].into()));
        let interval = Censoring::Interval(Arc::new(vec![1.0, 2.0, f64::NAN, 3.0, f64::NAN].into()));
        for censoring in [right, interval] {
            let steps = Empirical::new(&Observations { censoring, ..exact.clone() }).steps;
            assert_eq!(steps.len(), 3);
            // The survival is 4/5, then × 3/4, then × 1/2.
            steps
                .iter()
                .zip([0.2, 0.4, 0.7])
                .for_each(|(step, want)| crate::numeric::assert_close(step[1], want, 1e-9));
        }
    }
}
