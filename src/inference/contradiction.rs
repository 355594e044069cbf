//! Whether the data contradict a quantile that was asked for.

use crate::family::{Family, Fitted};
use crate::message::{number, significant};

/// The size of a one-sided test, where so many values are expected in the smaller tail. A small count can seldom reach
/// its test's size, and a fitted quantile follows the data, so that true models are warned of about once in a hundred.
fn size(expected: f64) -> f64 {
    (0.08 / expected).clamp(0.01, 0.04)
}

/// The observations that a fit is held against.
pub(crate) struct Evidence<'a> {
    pub total: f64,
    pub is_censored: bool,
    pub is_sample: bool,
    pub counts: &'a dyn Fn(&[f64]) -> Vec<f64>,
}

/// A warning, if too many or too few observations lie beyond a quantile. One that is further out than the data can
/// judge is tested nearer in as well. `origin` is added to the values.
pub(crate) fn warning(law: &dyn Fitted, evidence: &Evidence, probabilities: &[f64], origin: f64) -> Option<String> {
    let total = evidence.total.round();
    let edge = (2.0 / total).min(0.5);
    let mut tested: Vec<f64> = probabilities
        .iter()
        .flat_map(|&p| [p, if p.min(1.0 - p) < 0.5 * edge { p.clamp(edge, 1.0 - edge) } else { p }])
        .collect();
    tested.sort_by(f64::total_cmp);
    tested.dedup();
    let places: Vec<f64> = tested.iter().map(|&probability| law.quantile(probability)).collect();
    let sides =
        tested.iter().zip(&places).flat_map(|(&probability, &x)| [(probability, x, true), (probability, x, false)]);
    let counts = (evidence.counts)(&places);
    let comparisons = sides.zip(counts.as_chunks().0).map(|((probability, x, is_above), &[seen, expected])| {
        let chance =
            Family::Binomial.law().ln_between(seen.round() - 1.0, f64::INFINITY, &[expected / total, total]).exp();
        (chance, probability, x, is_above, seen, expected)
    });
    let worst = comparisons
        .filter(|found| found.0 < size(total * found.1.min(1.0 - found.1)) / (tested.len() as f64).sqrt())
        .min_by(|a, b| a.0.total_cmp(&b.0))?;
    let (_, probability, x, is_above, seen, expected) = worst;
    // The smaller side reads more easily, where every row is known to be on one or the other.
    let (is_above, seen, expected) = match expected > 0.5 * total && !evidence.is_censored {
        true => (!is_above, total - seen, total - expected),
        false => (is_above, seen, expected),
    };
    let (sampled, side) =
        (if evidence.is_sample { "sampled " } else { "" }, if is_above { "above" } else { "at or below" });
    let rows = format!("{} of {} {sampled}values", number(seen), number(total));
    let quantile = format!("{}% quantile ({})", significant(100.0 * probability, 4), significant(x + origin, 4));
    let expected = significant(expected, 3);
    Some(format!(
        "the data contradict this fit: {rows} lie {side} its {quantile}, where about {expected} would be expected, so the quantiles may be far off"
    ))
}
