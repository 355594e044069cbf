//! The library's answer for one sample, held against the plain search's.

use mlefit::{ErrorKind, Estimate, Family, Fit, Interval, Options, Status};
use rand::{Rng, SeedableRng};

use super::samples::{Kind, Parameter, Sample};
use super::search::{Point, climb, covariance, profile};
use super::wrapped::Wrapper;

const STARTS: usize = 10;
/// Half the 95% point of chi-square with one degree of freedom.
const CUT_OFF: f64 = 1.920_729_410_347_062;
/// Differences in the log-likelihood below this are the plain search's own error.
const SLACK: f64 = 1e-5;

pub type Fault = (&'static str, String);

/// The likelihood in variables without ends, in which the truth is at 0.
struct Surface<'a>(&'a Sample);

impl Surface<'_> {
    fn unit(&self) -> f64 {
        self.0.truth[if self.0.wrapper == Wrapper::Mixture { 2 } else { 1 }]
    }

    /// How far the least value is above the true shift.
    fn gap(&self) -> f64 {
        let least = self.0.rows.iter().map(|row| row.upper).fold(f64::INFINITY, f64::min);
        least - self.0.truth[self.0.truth.len() - 1]
    }

    fn slope_unit(&self) -> f64 {
        if self.0.parameters[0] == Parameter::Location { self.unit() } else { 1.0 }
    }

    fn parameters(&self, point: &Point) -> Vec<f64> {
        let each = self.0.parameters.iter().zip(&self.0.truth).zip(point);
        each.map(|((parameter, truth), u)| match parameter {
            Parameter::Location => truth + self.unit() * u.sinh(),
            Parameter::Positive(..) => truth * u.exp(),
            Parameter::Probability => 1.0 / (1.0 + (1.0 / truth - 1.0) * (-u).exp()),
            Parameter::TailIndex | Parameter::Signed(..) => truth + u,
            Parameter::Growth => truth * (1.0 + u.sinh()),
            Parameter::Shift => truth - self.gap() * u.exp_m1(),
            Parameter::Slope => self.slope_unit() * u,
        })
        .collect()
    }

    fn variable(&self, index: usize, value: f64) -> f64 {
        let truth = self.0.truth[index];
        match self.0.parameters[index] {
            Parameter::Location => ((value - truth) / self.unit()).asinh(),
            Parameter::Positive(..) => (value / truth).ln(),
            Parameter::Probability => ((1.0 / truth - 1.0) / (1.0 / value - 1.0)).ln(),
            Parameter::TailIndex | Parameter::Signed(..) => value - truth,
            Parameter::Growth => (value / truth - 1.0).asinh(),
            Parameter::Shift => ((truth - value) / self.gap()).ln_1p(),
            Parameter::Slope => value / self.slope_unit(),
        }
    }

    /// ∞ if a censored value is the largest, since no end of the distribution can then close on a value.
    fn least_tail_index(&self, point: &Point) -> f64 {
        let highest = |exact: bool| {
            let rows = self.0.rows.iter().filter(|row| (row.lower == row.upper) == exact);
            rows.fold(f64::NEG_INFINITY, |highest, row| highest.max(row.lower))
        };
        if !self.0.parameters.contains(&Parameter::TailIndex)
            || highest(true).is_infinite()
            || (highest(false) >= highest(true) && !self.0.is_regression())
        {
            return f64::INFINITY;
        }
        let each = self.0.parameters.iter().zip(self.parameters(point));
        each.filter(|pair| *pair.0 == Parameter::TailIndex).fold(f64::INFINITY, |least, pair| least.min(pair.1))
    }

    fn value(&self, point: &Point) -> f64 {
        if self.least_tail_index(point) > -1.0 {
            self.0.log_likelihood(&self.parameters(point))
        } else {
            f64::NEG_INFINITY
        }
    }

    /// The standard errors by differences and by the profile, if the point is a peak: concave, and with a
    /// profile that falls both ways in each variable.
    fn peak(&self, value: f64, point: &Point) -> Option<Vec<[f64; 2]>> {
        let function = |point: &Point| self.value(point);
        let covariance = covariance(&function, point).filter(|_| self.least_tail_index(point) > -0.98)?;
        let error = |variable: usize| {
            let rough = covariance[(variable, variable)].sqrt();
            let step = (0.02 * rough).min(0.05);
            let falls = [step, -step].map(|step| {
                let start = point + covariance.column(variable) * (step / (rough * rough));
                value - profile(&function, &start, variable, point[variable] + step).0
            });
            let is_parabola =
                |fall: &f64| (0.3..3.0).contains(&(fall / (0.5 * (step / rough).powi(2)))) && *fall > 1e-8;
            falls.iter().all(is_parabola).then(|| [rough, step / (falls[0] + falls[1]).sqrt()])
        };
        (0..point.len()).map(error).collect()
    }

    /// Whether a point that is no peak is on a spike: its likelihood is a density that owes its height to
    /// a lower end or a narrow mode on one value, or to an upper end on the largest.
    fn is_spike(&self, point: &Point) -> bool {
        let exact: Vec<f64> = self.0.rows.iter().filter(|row| row.lower == row.upper).map(|row| row.lower).collect();
        let spread = exact.iter().map(|x| (x - exact[0]).abs()).fold(0.0, f64::max);
        let nudge = 1e-4 * if spread > 0.0 { spread } else { exact.first().map_or(0.0, |x| x.abs()) };
        // These tend to a density with an abrupt end, which is bounded.
        let may_end =
            matches!(self.0.family, Family::SkewNormal | Family::GeneralizedGamma | Family::Burr | Family::Pareto)
                && self.0.wrapper != Wrapper::Shift;
        let side = if may_end { f64::max } else { f64::min };
        let is_sharp = |row: &super::samples::Row| {
            let (law, x) = (self.0.law(&self.parameters(point), row).unwrap(), row.lower);
            x == row.upper
                && (x != 0.0 || !matches!(self.0.wrapper, Wrapper::Zero(_)))
                && side(law.log_density(x - nudge), law.log_density(x + nudge)) < law.log_density(x) - 0.5
        };
        // The GEV's likelihood is also unbounded as its shape grows, however slowly it rises on the way.
        let has_long_tail = self.0.family == Family::Gev && self.parameters(point)[2] > 3.0 && !exact.is_empty();
        has_long_tail
            || self.least_tail_index(point) < -0.98
            || (exact.iter().any(|x| x.fract() != 0.0) && self.0.rows.iter().any(is_sharp))
    }

    /// Whether a component of a mixture is narrow or light enough to owe its peak to a few values.
    ///
    /// A Tweedie is a mixture over its number of amounts, which near a power of 1 is about mean/dispersion. With a shape of four
    /// times that, the components are a comb, and on rounded values the likelihood has no bound as its teeth narrow.
    fn may_be_collapsed(&self, point: &Point) -> bool {
        if let (Family::Tweedie, Kind::Rounded, [mean, dispersion, shape]) =
            (self.0.family, self.0.kind, &self.parameters(point)[..])
        {
            return *shape > 4.0 * mean / dispersion;
        }
        let law = self
            .0
            .law(&self.parameters(point), &self.0.rows[0])
            .filter(|law| self.0.wrapper == Wrapper::Mixture && !law.is_count);
        let total: f64 = self.0.rows.iter().map(|row| row.weight).sum();
        law.map(|law| law.spreads()).is_some_and(|parts| {
            4.0 * parts[0].0 < parts[1].0 && parts[0].1 * total < 16.0 || parts.iter().any(|part| part.1 * total < 2.5)
        })
    }

    /// Whether the way from the truth to `at` passes a point above `value` that is on no spike.
    fn is_higher_limit(&self, at: &[f64], value: f64) -> bool {
        let (end, function) =
            (Point::from_fn(at.len(), |index, _| self.variable(index, at[index])), |point: &Point| self.value(point));
        [1.0, 0.5, 0.2]
            .into_iter()
            .map(|share| climb(&function, &(&end * share), 0.1))
            .any(|found| found.0 > value + SLACK && !self.is_spike(&found.1))
    }

    fn starts(&self, count: usize) -> Vec<Point> {
        let mut generator = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let size = self.0.truth.len();
        let scattered = (0..20 * count)
            .map(|round| Point::from_fn(size, |_, _| generator.random_range(-1.0..1.0) * [1.0, 3.0][round % 2]));
        [Point::zeros(size)]
            .into_iter()
            .chain(scattered)
            .filter(|start| self.value(start).is_finite())
            .take(count)
            .collect()
    }

    /// The estimates that are the same parameters for the library as here.
    fn checked<'a>(&self, fit: &'a Fit) -> Vec<(usize, &'a Estimate)> {
        match fit.parameter("x") {
            Some(slope) => vec![(self.0.truth.len() - 1, slope)],
            None => fit.parameters().iter().enumerate().collect(),
        }
    }

    fn check_errors(&self, fit: &Fit, point: &Point, errors: &[[f64; 2]]) -> Result<(), Fault> {
        for (index, parameter) in self.checked(fit) {
            let nudge = Point::from_fn(point.len(), |i, _| 1e-6 * f64::from(i == index));
            let slope = (self.parameters(&(point + &nudge))[index] - self.parameters(&(point - nudge))[index]) / 2e-6;
            // Differences fail on a bent ridge, and the profile where the simplex is slow.
            let expected = errors[index].map(|error| slope.abs() * error);
            if parameter
                .std_error()
                .is_none_or(|error| expected.iter().all(|expected| (error / expected - 1.0).abs() > 0.02))
            {
                return Err(("wrong error", format!("{parameter:?} against {expected:?}")));
            }
        }
        Ok(())
    }

    /// An end must be at the cut-off, and where there is none the profile must stay above it.
    fn check_ends(&self, fit: &Fit, value: f64, point: &Point) -> Result<(), Fault> {
        let function = |point: &Point| self.value(point);
        for (index, parameter) in self.checked(fit) {
            let rises = if self.0.parameters[index] == Parameter::Shift { -1.0 } else { 1.0 };
            for (side, end) in [(-rises, parameter.lower()), (rises, parameter.upper())] {
                let furthest = end.map_or(point[index] + 3.0 * side, |end| self.variable(index, end));
                let (mut reached, mut least, mut is_regular) = ((value, point.clone()), value, true);
                for step in 1..=12 {
                    let held = point[index] + (furthest - point[index]) * f64::from(step) / 12.0;
                    reached = profile(&function, &reached.1, index, held);
                    is_regular &= reached.0.is_finite() && (least < value - CUT_OFF || !self.is_spike(&reached.1));
                    least = if reached.0.is_finite() { least.min(reached.0) } else { least };
                }
                let others = self.starts(4).into_iter().map(|start| profile(&function, &start, index, furthest));
                let best =
                    others.chain([reached]).filter(|found| found.0.is_finite()).max_by(|a, b| a.0.total_cmp(&b.0));
                let Some((best, _)) = best.filter(|best| best.0 < value + SLACK && !self.is_spike(&best.1)) else {
                    continue;
                };
                let fall = value - best;
                // The plain search can lose a ridge, and the library's own fit there would show that.
                let is_outside = || {
                    let held = self.parameters(&Point::from_element(point.len(), furthest))[index];
                    let fit = self.0.problem().fit(&Options::new().fix(parameter.name(), held));
                    fit.is_ok_and(|fit| value - fit.log_likelihood().unwrap() > CUT_OFF)
                };
                match end {
                    Some(_) if fall < CUT_OFF - 0.005 => {
                        return Err(("narrow profile", format!("{parameter:?}, side {side}: fall {fall}")));
                    }
                    Some(_) if fall > CUT_OFF + 0.05 && value - least < 2.0 * CUT_OFF => {
                        return Err(("wide profile", format!("{parameter:?}, side {side}: fall {fall}")));
                    }
                    None if fall > CUT_OFF + 0.05 && is_regular && is_outside() => {
                        return Err(("missing profile end", format!("{parameter:?}, side {side}: fall {fall}")));
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }
}

/// What the answer was, or what is wrong with it.
pub fn judge(sample: &Sample, with_profile: bool) -> Result<&'static str, Fault> {
    let options = Options::new().interval(if with_profile { Interval::Profile } else { Interval::Wald });
    let fit = match sample.problem().fit(&options) {
        Ok(fit) => fit,
        Err(error) if error.kind() == ErrorKind::NoResult => error.fit().unwrap().clone(),
        Err(error) if error.to_string().contains("too few rows") && sample.rows.len() < sample.truth.len() => {
            return Ok("too few rows");
        }
        Err(error) => return Err(("data refused", error.to_string())),
    };
    let surface = Surface(sample);
    let function = |point: &Point| surface.value(point);
    let mut found: Vec<(f64, Point)> =
        surface.starts(STARTS).iter().map(|start| climb(&function, start, 0.3)).collect();
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    // The highest point that is a peak or on the way to a finite limit.
    let mut answers = found
        .iter()
        .filter(|found| !surface.may_be_collapsed(&found.1))
        .map(|found| (found, surface.peak(found.0, &found.1).is_some()));
    let best = answers.find(|(found, is_peak)| *is_peak || !surface.is_spike(&found.1));
    let describe = |(value, point): &(f64, Point)| format!("{value} at {:?}", surface.parameters(point));
    let Some(value) = fit.log_likelihood() else {
        let message = fit.message().unwrap();
        return match (best, fit.status()) {
            // The plain search may have missed a higher limit, which the library's last point then shows.
            (Some((peak, true)), Status::NoOptimum) if surface.is_higher_limit(&sample.estimates(&fit), peak.0) => {
                Ok("no optimum")
            }
            (Some((peak, true)), _) => Err(("peak refused", format!("{}; {message}", describe(peak)))),
            (_, Status::NoOptimum) => Ok("no optimum"),
            (_, Status::Singular) => Ok("not identified"),
            _ => Err(("no reason given", format!("{:?}; {message}", best.map(|best| describe(best.0))))),
        };
    };
    let estimates = sample.estimates(&fit);
    let point = Point::from_fn(estimates.len(), |index, _| surface.variable(index, estimates[index]));
    let ours = (value, point.clone());
    let (plain, nearby) = (surface.value(&point), climb(&function, &point, 1e-3));
    if plain.is_finite() && ((plain - value).abs() > SLACK || nearby.0 > value + SLACK) {
        return Err(("false optimum", format!("{} is {plain}, and near {}", describe(&ours), describe(&nearby))));
    }
    if let Some((higher, is_peak)) = best.filter(|best| best.0.0 > value + SLACK) {
        return Err((
            if is_peak { "lower peak" } else { "peak below a limit" },
            format!("{} under {}", describe(&ours), describe(higher)),
        ));
    }
    if fit.status() != Status::Converged {
        return Ok(if fit.status() == Status::Kink { "peak at a kink" } else { "peak on the least value" });
    }
    let Some(errors) = surface.peak(plain, &point) else {
        // Differences cannot resolve so shallow or so sharp a peak, but it must not be level with a limit.
        let is_level = |variable: usize| {
            [-2.0, 2.0].into_iter().any(|step| {
                (-1e-11..SLACK).contains(&(profile(&function, &point, variable, point[variable] + step).0 - value))
            })
        };
        return if (0..point.len()).any(is_level) {
            Err(("false optimum", describe(&ours)))
        } else {
            Ok("peak, too slight for differences")
        };
    };
    surface.check_errors(&fit, &point, &errors)?;
    if with_profile {
        surface.check_ends(&fit, value, &point)?;
    }
    Ok(if with_profile { "peak, with errors and profile ends" } else { "peak, with errors" })
}
