//! A sample beside the distributions fitted to it.

use super::{CURVE_POINTS, Context, Curve, band, diagonal, thinned_ranks};
use crate::estimation::objective::Sample;
use crate::family::{Domain, Family, Fitted, Observation, Observations};
use crate::inference::empirical::Empirical;
use crate::numeric::{Evaluation, Order, evenly_spaced, extent};
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark, Point};

const MAX_POINTS: usize = 600;

impl Empirical {
    /// Each value, at the middle of its step.
    pub fn middles(&self) -> Vec<Point> {
        let steps = &self.steps;
        let middle = |rank: usize| {
            [steps[rank][0], 0.5 * (steps[rank][1] + rank.checked_sub(1).map_or(0.0, |last| steps[last][1]))]
        };
        thinned_ranks(steps.len(), MAX_POINTS).into_iter().map(middle).collect()
    }
}

pub(super) struct Drawn<'a> {
    pub sample: &'a Sample,
    pub law: Box<dyn Fitted>,
    pub curve: &'a Curve<'a>,
}

impl Drawn<'_> {
    /// How far the band reaches on either side of a function of the parameters.
    pub fn reach(&self, function: &Evaluation) -> Option<f64> {
        self.curve.reach(function.gradient.iter().copied().enumerate())
    }
}

pub(super) struct View<'a> {
    pub label: &'a str,
    pub fits: Vec<Drawn<'a>>,
    pub observations: &'a Observations,
    pub empirical: Empirical,
    is_count: bool,
    /// The values shown: all, unless a few lie so far out that they would hide the rest.
    pub range: (f64, f64),
}

/// A histogram of area 1. `spread` is the distance between the quartiles.
pub(super) fn bars(observations: &Observations, range: (f64, f64), spread: Option<f64>, is_count: bool) -> Layer {
    let (total, spread) = (observations.total(), spread.unwrap_or(0.15 * (range.1 - range.0)));
    let (low, high) = if is_count { (range.0 - 0.5, range.1 + 0.5) } else { range };
    // Freedman and Diaconis's width, within limits.
    let width = (2.0 * spread / total.cbrt()).clamp((high - low) / 70.0, ((high - low) / 8.0).max(f64::MIN_POSITIVE));
    let width = if is_count { ((high - low) / 70.0).ceil() } else { (high - low) / ((high - low) / width).round() };
    let mut heights = vec![0.0; (((high - low) / width - 1e-9).ceil() as usize).clamp(1, 80)];
    for (row, &value) in observations.values.iter().enumerate().filter(|(_, value)| (low..=high).contains(*value)) {
        let bin = (((value - low) / width) as usize).min(heights.len() - 1);
        heights[bin] += observations.count(row) / (total * width);
    }
    let bar = |(bin, &height): (usize, &f64)| {
        let [from, to] = [0.03, 0.97].map(|share| low + (bin as f64 + share) * width);
        [[from, 0.0], [from, height], [to, height], [to, 0.0], [f64::NAN; 2]]
    };
    Layer::new(Mark::Area, Ink::Grey, heights.iter().enumerate().flat_map(bar)).labelled("data")
}

impl View<'_> {
    fn quantile(&self, probability: f64) -> f64 {
        let steps = &self.empirical.steps;
        steps[steps.partition_point(|step| step[1] < probability).min(steps.len() - 1)][0]
    }

    pub fn cdf(&self, fit: &Drawn, x: f64) -> f64 {
        fit.law.tails_within(self.empirical.window, x).0.exp()
    }

    /// The pointwise interval for [`Self::cdf`], from the log odds.
    pub fn cdf_band(&self, fit: &Drawn, x: f64) -> Option<[f64; 2]> {
        let (after, until) = Some(self.empirical.window).filter(|&(after, until)| after < x && x < until)?;
        let tail = |from, to| fit.law.log_likelihood(Observation::between(from, to), Order::Gradient);
        let odds = tail(after, x).plus(tail(x, until).times(-1.0));
        fit.reach(&odds).map(|reach| [-reach, reach].map(|reach| Domain::Probability.constrain(odds.value + reach)))
    }

    /// Where a density is drawn. An extra zero has none.
    pub fn places(&self) -> Vec<f64> {
        let places =
            evenly_spaced(self.range.0, self.range.1, CURVE_POINTS).map(|x| if self.is_count { x.round() } else { x });
        let mut places: Vec<f64> =
            places.filter(|&x| x != 0.0 || self.is_count || self.fits[0].law.form().wrappers.zero.is_none()).collect();
        places.dedup();
        places
    }

    /// The empirical distribution function.
    pub fn steps(&self) -> Layer {
        let steps = &self.empirical.steps;
        let corners = thinned_ranks(steps.len(), MAX_POINTS)
            .into_iter()
            .flat_map(|rank| [[steps[rank][0], rank.checked_sub(1).map_or(0.0, |last| steps[last][1])], steps[rank]]);
        let last = extent(self.observations.values.iter().copied()).1.max(steps[steps.len() - 1][0]);
        let end = [last, steps[steps.len() - 1][1]];
        Layer::new(Mark::Line, Ink::Dark, corners.chain([end])).labelled(self.empirical.name)
    }

    /// Where 95% of samples from the fit would have each value in order; with censoring, the fitted quantile's own interval.
    fn quantile_band(&self, fit: &Drawn, share: f64) -> Option<(f64, [f64; 2])> {
        let (total, quantile) =
            (self.observations.total(), |share: f64| fit.law.quantile_within(share, self.empirical.window));
        if self.observations.is_censored() || self.observations.entry.is_some() {
            let [low, high] = self.cdf_band(fit, quantile(share))?;
            return Some((quantile(share), [low, high].map(|share| quantile(share.clamp(1e-12, 1.0 - 1e-12)))));
        }
        let order = [total * share + 0.5, total * (1.0 - share) + 0.5];
        Some((quantile(share), [0.025, 0.975].map(|end| quantile(Family::Beta.law().quantile(end, &order)))))
    }

    fn histogram(&self) -> Figure {
        let mut layers =
            vec![bars(self.observations, self.range, Some(self.quantile(0.75) - self.quantile(0.25)), self.is_count)];
        for Drawn { law, curve, .. } in &self.fits {
            let seen = law.ln_between(self.observations.window.0, self.observations.window.1).exp();
            let line = curve.line(self.places().into_iter().map(|x| [x, law.density(x) / seen]));
            layers.push(Layer { mark: if self.is_count { Mark::Path } else { Mark::Line }, ..line });
        }
        let [bars, curves] = [&layers[..1], &layers]
            .map(|layers| extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1])).1);
        let y = Axis::new(if self.is_count { "probability" } else { "density" })
            .within((0.0, 1.05 * curves.min(1.6 * bars)));
        let is_cut = self.range != (self.quantile(0.0), self.quantile(1.0));
        Figure::new("density", "The data and the fitted density", Axis::new(self.label), y, layers).captioned(
            if is_cut { "The most distant values are outside this plot; the Q-Q plot has them." } else { "" },
        )
    }

    fn cumulative(&self) -> Figure {
        let last = extent(self.observations.values.iter().copied()).1;
        let range = if self.observations.is_censored() { (self.range.0, last.max(self.range.1)) } else { self.range };
        let (places, mut layers) = (evenly_spaced(range.0, range.1, 2 * CURVE_POINTS), vec![self.steps()]);
        for fit in &self.fits {
            let ends: Vec<_> = places.clone().filter_map(|x| Some((x, self.cdf_band(fit, x)?))).collect();
            layers.extend((!ends.is_empty()).then(|| band(fit.curve.ink, &ends)));
            layers.push(fit.curve.line(places.clone().map(|x| [x, self.cdf(fit, x)])));
        }
        let (margin, highest) =
            (0.02 * (range.1 - range.0), extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1])).1);
        let x = Axis::new(self.label).within((range.0 - margin, range.1 + margin));
        let y = Axis::new("probability of a value up to this").within((0.0, 1.03 * highest));
        Figure::new("cdf", "The distribution function", x, y, layers)
    }

    /// The Q-Q and P-P plots, with each value at the middle of its step.
    fn probability_plots(&self) -> [Figure; 2] {
        let middles = self.empirical.middles();
        let layers = |point: &dyn Fn(&Drawn, Point) -> Point| {
            let dots = |fit: &Drawn| {
                Layer::new(Mark::Dots, fit.curve.ink, middles.iter().map(|&middle| point(fit, middle)))
                    .labelled(if self.fits.len() > 1 { fit.curve.name } else { "data" })
            };
            let dots: Vec<Layer> = self.fits.iter().map(dots).collect();
            [diagonal(&dots[0].points)].into_iter().chain(dots)
        };
        let quantiles: Vec<Layer> =
            layers(&|fit, [x, share]| [fit.law.quantile_within(share, self.empirical.window), x]).collect();
        let (low, high) = extent(quantiles.iter().flat_map(|layer| &layer.points).map(|point| point[1]));
        let values = Axis::new(self.label).within((low - 0.1 * (high - low), high + 0.15 * (high - low)));
        let ends: Vec<_> = middles.iter().filter_map(|middle| self.quantile_band(&self.fits[0], middle[1])).collect();
        let quantiles = [band(self.fits[0].curve.ink, &ends)].into_iter().chain(quantiles);
        let shares = layers(&|fit, [x, share]| {
            [if self.is_count { 0.5 * (self.cdf(fit, x) + self.cdf(fit, x - 1.0)) } else { self.cdf(fit, x) }, share]
        });
        let source = if self.empirical.name == "data" { "data" } else { "empirical curve" };
        let observed = Axis::new(format!("probability by the {source}"));
        [
            Figure::new("qq", "Q-Q plot", Axis::new("fitted quantile"), values, quantiles).captioned(
                "A good fit follows the dashed line, mostly within the band. This plot shows the tails best.",
            ),
            Figure::new("pp", "P-P plot", Axis::new("fitted probability"), observed, shares)
                .captioned("A good fit follows the dashed line. This plot shows the middle best."),
        ]
    }
}

/// The fits must all be to the same observations.
pub(crate) fn distribution(label: &str, fits: &[(&Sample, &Curve)], setting: &Context) -> Vec<Figure> {
    let Some((sample, observations)) = fits.first().map(|fit| (fit.0, &fit.0.observations)) else {
        return Vec::new();
    };
    let fits = fits.iter().map(|&(sample, curve)| Drawn { sample, law: sample.at(curve.at), curve }).collect();
    let (empirical, is_count) = (Empirical::new(observations), sample.form.is_count());
    let mut view = View { label, fits, observations, empirical, is_count, range: (0.0, 1.0) };
    if view.empirical.steps.is_empty() {
        return Vec::new();
    }
    let [least, low, high, greatest] = [0.0, 0.05, 0.95, 1.0].map(|probability| view.quantile(probability));
    let reach = if high > low { 3.0 * (high - low) } else { f64::INFINITY };
    view.range = (least.max(low - reach), greatest.min(high + reach));
    let histogram =
        (!observations.is_censored() && observations.entry.is_none() && greatest > least).then(|| view.histogram());
    let first = view.field_plots(setting).into_iter().chain(histogram);
    first.chain([view.cumulative()]).chain(view.probability_plots()).collect()
}
