//! An estimate averaged over models by their Akaike weights.

use super::reference::critical_value;
use crate::numeric::finite;
use crate::numeric::roots::solve_increasing;
use crate::numeric::special::normal_cdf;
use crate::report::result::Estimate;

/// The standard error is Buckland's (1997). The interval's ends are where the models' own tail areas average to the
/// level's (Turek and Fletcher, 2012), with each model's read from its own interval.
pub(crate) fn averaged(weighted: &[(f64, &Estimate)], level: f64) -> Option<Estimate> {
    let known: Vec<(f64, f64, &Estimate)> =
        weighted.iter().filter_map(|&(weight, own)| Some((weight, own.estimate?, own))).collect();
    let (total, critical) = (known.iter().map(|part| part.0).sum::<f64>(), critical_value(level, None));
    let blank = Estimate { estimate: None, std_error: None, lower: None, upper: None, ..weighted.first()?.1.clone() };
    if total < 0.99 {
        return Some(blank);
    }
    let average = |term: &dyn Fn(f64, &Estimate) -> f64| {
        known.iter().map(|&(weight, value, own)| weight * term(value, own)).sum::<f64>() / total
    };
    let mean = average(&|value, _| value);
    let error = average(&|value, own| own.std_error.unwrap_or(0.0).hypot(value - mean));
    let below = |x: f64| {
        average(&|value, own| {
            let width = if x < value { own.lower } else { own.upper }.map_or(f64::INFINITY, |end| (end - value).abs());
            if x == value { 0.5 } else { normal_cdf(critical * (x - value) / width) }
        })
    };
    let end =
        |share: f64| finite(solve_increasing(|x| below(x) - share, mean, error.max(1e-3 * mean.abs()).max(1e-300)));
    let has_errors = average(&|_, own| f64::from(own.std_error.is_some())) > 0.99;
    let [lower, upper] = [0.5 * (1.0 - level), 0.5 * (1.0 + level)].map(end);
    Some(Estimate { estimate: finite(mean), std_error: has_errors.then_some(error), lower, upper, ..blank })
}
