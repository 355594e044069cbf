//! A sample beside the distributions fitted to it.

use super::{CURVE_POINTS, Curve, diagonal, thinned_ranks};
use crate::family::{Observations, Support};
use crate::inference::empirical::Empirical;
use crate::inference::goodness::tails_within;
use crate::model::Sample;
use crate::numeric::{evenly_spaced, extent};
use crate::plot::{Axis, Figure, Ink, Layer, Mark, Point};

const MOST_POINTS: usize = 600;

struct View<'a> {
    label: &'a str,
    fits: &'a [(&'a Sample, &'a Curve<'a>)],
    observations: &'a Observations,
    empirical: Empirical,
    is_count: bool,
    /// The values shown: all, unless a few lie so far out that they would hide the rest.
    range: (f64, f64),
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

    fn cdf(&self, (sample, curve): (&Sample, &Curve), x: f64) -> f64 {
        tails_within(sample, self.empirical.window, curve.at, x).0.exp()
    }

    fn histogram(&self) -> Figure {
        let mut layers =
            vec![bars(self.observations, self.range, Some(self.quantile(0.75) - self.quantile(0.25)), self.is_count)];
        for &(sample, curve) in self.fits {
            let (all, window) = (sample.completed(curve.at), self.observations.window);
            let seen = sample.law().ln_between(window.0, window.1, &all);
            let mut places: Vec<f64> = evenly_spaced(self.range.0, self.range.1, CURVE_POINTS)
                .map(|x| if self.is_count { x.round() } else { x })
                .collect();
            places.dedup();
            let line = curve.line(places.into_iter().map(|x| [x, (sample.law().log_density(x, &all) - seen).exp()]));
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
        let steps = &self.empirical.steps;
        let corners = thinned_ranks(steps.len(), MOST_POINTS)
            .into_iter()
            .flat_map(|rank| [[steps[rank][0], rank.checked_sub(1).map_or(0.0, |last| steps[last][1])], steps[rank]]);
        let (last, top) = (extent(self.observations.values.iter().copied()).1, steps[steps.len() - 1][1]);
        let range = if self.observations.is_censored() { (self.range.0, last.max(self.range.1)) } else { self.range };
        let mut layers = vec![
            Layer::new(Mark::Line, Ink::Dark, corners.chain([[range.1.max(last), top]])).labelled(self.empirical.name),
        ];
        layers.extend(
            self.fits.iter().map(|&fit| {
                fit.1.line(evenly_spaced(range.0, range.1, 2 * CURVE_POINTS).map(|x| [x, self.cdf(fit, x)]))
            }),
        );
        let (margin, highest) =
            (0.02 * (range.1 - range.0), extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1])).1);
        Figure::new(
            "cdf",
            "The distribution function",
            Axis::new(self.label).within((range.0 - margin, range.1 + margin)),
            Axis::new("probability of a value up to this").within((0.0, 1.03 * highest)),
            layers,
        )
    }

    /// The Q-Q and P-P plots, with each value at the middle of its step.
    fn probability_plots(&self) -> [Figure; 2] {
        let steps = &self.empirical.steps;
        let middles: Vec<Point> = thinned_ranks(steps.len(), MOST_POINTS)
            .into_iter()
            .map(|rank| {
                [steps[rank][0], 0.5 * (steps[rank][1] + rank.checked_sub(1).map_or(0.0, |last| steps[last][1]))]
            })
            .collect();
        let layers = |point: &dyn Fn((&Sample, &Curve), Point) -> Point| {
            let dots: Vec<Layer> = self
                .fits
                .iter()
                .map(|&fit| {
                    Layer::new(Mark::Dots, fit.1.ink, middles.iter().map(|&middle| point(fit, middle)))
                        .labelled(fit.1.name)
                })
                .collect();
            [diagonal(&dots[0].points)].into_iter().chain(dots)
        };
        let quantiles = layers(&|(sample, curve), [x, share]| {
            [sample.law().quantile_within(share, self.empirical.window, &sample.completed(curve.at)), x]
        });
        let shares = layers(&|fit, [x, share]| {
            [if self.is_count { 0.5 * (self.cdf(fit, x) + self.cdf(fit, x - 1.0)) } else { self.cdf(fit, x) }, share]
        });
        [
            Figure::new("qq", "Q-Q plot", Axis::new("fitted quantile"), Axis::new(self.label), quantiles)
                .captioned("A good fit follows the dashed line. This plot shows the tails best."),
            Figure::new(
                "pp",
                "P-P plot",
                Axis::new("fitted probability"),
                Axis::new(format!(
                    "probability by the {}",
                    if self.empirical.name == "data" { "data" } else { "empirical curve" }
                )),
                shares,
            )
            .captioned("A good fit follows the dashed line. This plot shows the middle best."),
        ]
    }
}

/// The fits must all be to the same observations.
pub(crate) fn distribution(label: &str, fits: &[(&Sample, &Curve)]) -> Vec<Figure> {
    let Some((sample, observations)) = fits.first().and_then(|fit| Some((fit.0, fit.0.observations.as_ref()?))) else {
        return Vec::new();
    };
    let mut view = View {
        label,
        fits,
        observations,
        empirical: Empirical::new(observations),
        is_count: sample.law().support() == Support::Count,
        range: (0.0, 1.0),
    };
    if view.empirical.steps.is_empty() {
        return Vec::new();
    }
    let [least, low, high, greatest] = [0.0, 0.05, 0.95, 1.0].map(|probability| view.quantile(probability));
    let reach = if high > low { 3.0 * (high - low) } else { f64::INFINITY };
    view.range = (least.max(low - reach), greatest.min(high + reach));
    let histogram =
        (!observations.is_censored() && observations.entry.is_none() && greatest > least).then(|| view.histogram());
    histogram.into_iter().chain([view.cumulative()]).chain(view.probability_plots()).collect()
}
