//! Comparisons among means, with p-values and intervals that allow for their number.

use super::averages::Averaging;
use super::covariance::Margin;
use super::effects::{Line, WithMargin};
use crate::inference::reference::{critical_value, holm};
use crate::inference::simultaneous::GreatestStatistic;
use crate::message::{Error, Result, count, quoted, refuse_if, suggestion};
use crate::numeric::Matrix;
use crate::numeric::cholesky::correlation_root;
use crate::options::{Multiplicity, Options};
use crate::report::result::Estimate;

/// The work of the multivariate t grows with the cube of the number of means, and is some seconds here.
const MAX_JOINT_MEANS: usize = 100;
/// Every pair of so many means makes half a million lines.
const MAX_PAIRED_MEANS: usize = 1000;

/// The comparisons that are asked for. They are one family in each group, scenario and class.
pub(super) struct Comparisons {
    pub lines: Vec<Line>,
    pub multiplicity: Multiplicity,
    are_ratios: bool,
    level: f64,
    seed: u64,
}

impl Comparisons {
    /// `None` if none is asked for. `control` is the name of the mean that the others are compared with.
    pub fn of(means: &[Line], control: Option<&str>, options: &Options) -> Result<Option<Self>> {
        let multiplicity = options.multiplicity.unwrap_or_default();
        let pairs: Vec<(usize, usize)> = match (options.pairwise, control) {
            (true, Some(_)) => return Err(Error::usage("give either ⟦pairwise⟧ or ⟦versus⟧")),
            (true, None) => {
                refuse_if(
                    means.len() > MAX_PAIRED_MEANS,
                    &format!("⟦pairwise⟧ is for up to {MAX_PAIRED_MEANS} means; use ⟦versus⟧"),
                )?;
                (0..means.len()).flat_map(|first| (first + 1..means.len()).map(move |second| (first, second))).collect()
            }
            (false, Some(name)) => {
                let names = means.iter().map(|mean| mean.name.as_str());
                let unknown = || {
                    Error::usage(format!("⟦versus⟧: there is no mean of {}", quoted(name)))
                        .advising(suggestion(name, names.clone()))
                };
                let control = names.clone().position(|known| known == name).ok_or_else(unknown)?;
                (0..means.len()).filter(|&other| other != control).map(|other| (control, other)).collect()
            }
            (false, None) => {
                let needs_contrasts = "⟦ratio⟧ and ⟦adjust⟧ are for contrasts; add ⟦pairwise⟧ or ⟦versus⟧";
                return refuse_if(options.ratio || options.multiplicity.is_some(), needs_contrasts).map(|()| None);
            }
        };
        refuse_if(
            multiplicity == Multiplicity::Tukey && control.is_some(),
            "Tukey's method is for all pairs; with ⟦versus⟧, use ⟦adjust=dunnett⟧",
        )?;
        refuse_if(
            multiplicity == Multiplicity::Dunnett && control.is_none(),
            "Dunnett's method needs a control; name it with ⟦versus⟧",
        )?;
        if matches!(multiplicity, Multiplicity::Tukey | Multiplicity::Dunnett) && means.len() > MAX_JOINT_MEANS {
            let cause = format!(
                "the multivariate t is for up to {MAX_JOINT_MEANS} means, and there are {}",
                count(means.len(), "mean")
            );
            return Err(Error::usage(cause).advising("use ⟦adjust=bonferroni⟧"));
        }
        let sign = if options.ratio { '/' } else { '-' };
        let line = |(first, second): (usize, usize)| Line {
            name: format!("{} {sign} {}", means[second].name, means[first].name),
            change: Default::default(),
            measure: means[second].measure,
            less: Some(means[first].measure),
        };
        let lines = pairs.into_iter().map(line).collect();
        Ok(Some(Self {
            lines,
            multiplicity,
            are_ratios: options.ratio,
            level: options.level.0,
            seed: options.settings.seed,
        }))
    }

    /// The joint distribution of the statistics of some `lines`. Their means are taken from one of them, so that what all share
    /// cancels before it is squared.
    fn greatest(
        &self,
        averaging: &Averaging,
        lines: &[&Line],
        average: &dyn Fn(usize) -> Vec<f64>,
    ) -> Option<GreatestStatistic> {
        let origin = lines.first()?.less?;
        let mut others = Vec::from_iter(
            lines.iter().flat_map(|line| [line.measure, line.less.unwrap_or(origin)]).filter(|&mean| mean != origin),
        );
        others.sort_unstable();
        others.dedup();
        let gradient =
            |&mean: &usize| Vec::from_iter(average(mean).iter().zip(average(origin)).skip(1).map(|(a, b)| a - b));
        let gradients = Vec::from_iter(others.iter().map(gradient));
        let variance = |i: usize, j: usize, sign: f64| {
            let sum = gradients[i].iter().zip(&gradients[j]).map(|(a, b)| a + sign * b).enumerate();
            averaging.covariance.std_error(&Vec::from_iter(sum.filter(|&(_, slope)| slope != 0.0))).powi(2)
        };
        let covariance =
            Matrix::from_fn(others.len(), others.len(), |i, j| 0.25 * (variance(i, j, 1.0) - variance(i, j, -1.0)));
        let root = correlation_root(&covariance);
        let entry = |mean: Option<usize>, k: usize| {
            mean.and_then(|mean| others.binary_search(&mean).ok()).map_or(0.0, |row| root[(row, k)])
        };
        let of_lines = Matrix::from_fn(lines.len(), others.len(), |i, k| {
            entry(Some(lines[i].measure), k) - entry(lines[i].less, k)
        });
        Some(GreatestStatistic::new(of_lines, self.seed))
    }

    /// One family. `average` gives a mean, followed by its gradient.
    pub fn estimates(&self, averaging: &Averaging, average: &dyn Fn(usize) -> Vec<f64>) -> Result<Vec<Estimate>> {
        let is_not_positive =
            |line: &Line| average(line.measure)[0] <= 0.0 || line.less.is_some_and(|less| average(less)[0] <= 0.0);
        if let Some(line) = self.lines.iter().find(|line| self.are_ratios && is_not_positive(line)) {
            return Err(Error::data(format!("⟦ratio⟧ needs positive means, and {} has one that is not", line.name)));
        }
        let logarithm = |mean: usize| {
            let averaged = average(mean);
            [averaged[0].ln()].into_iter().chain(averaged[1..].iter().map(|slope| slope / averaged[0])).collect()
        };
        let average = if self.are_ratios { &logarithm } else { average };
        let found = Vec::from_iter(self.lines.iter().map(|line| averaging.with_margin(line, average)));
        let is_tested = |(_, (value, margin)): &(&Line, &WithMargin)| {
            margin.is_some_and(|margin| (value / margin.std_error).is_finite())
        };
        let tested = Vec::from_iter(self.lines.iter().zip(&found).filter(is_tested).map(|(line, _)| line));
        let is_joint = matches!(self.multiplicity, Multiplicity::Tukey | Multiplicity::Dunnett);
        let greatest = is_joint.then(|| self.greatest(averaging, &tested, average)).flatten();
        let mut last = (None, f64::NAN);
        let mut estimates = Vec::new();
        for (line, &(value, margin)) in self.lines.iter().zip(&found) {
            let df = margin.and_then(|margin| margin.df).or(averaging.predictor.fit.t_df);
            if df != last.0 || last.1.is_nan() {
                let shares = if self.multiplicity == Multiplicity::Bonferroni { tested.len() as f64 } else { 1.0 };
                let alone = || critical_value(1.0 - (1.0 - self.level) / shares, df);
                last = (df, greatest.as_ref().map_or_else(alone, |greatest| greatest.critical_value(self.level, df)));
            }
            let margin = margin.map(|margin| Margin { critical: last.1, ..margin });
            let mut estimate = averaging.covariance.tested(line.name.clone(), value, margin);
            estimate.p_value = Some(match (&greatest, self.multiplicity) {
                (Some(greatest), _) => estimate.statistic().and_then(|statistic| greatest.p_value(statistic, df)),
                (_, Multiplicity::Bonferroni) => estimate.p_value().map(|alone| (alone * tested.len() as f64).min(1.0)),
                _ => estimate.p_value(),
            });
            if self.are_ratios {
                estimate.std_error = estimate.std_error.map(|error| error * value.exp());
                [&mut estimate.estimate, &mut estimate.lower, &mut estimate.upper]
                    .into_iter()
                    .for_each(|end| *end = end.and_then(|end| crate::numeric::finite(end.exp())));
            }
            estimates.push(estimate);
        }
        if self.multiplicity == Multiplicity::Holm {
            let mut adjusted: Vec<f64> = estimates.iter().filter_map(Estimate::p_value).collect();
            holm(&mut adjusted);
            let p_values = estimates.iter_mut().filter_map(|contrast| contrast.p_value.as_mut()?.as_mut());
            p_values.zip(adjusted).for_each(|(p_value, adjusted)| *p_value = adjusted);
        }
        Ok(estimates)
    }
}
