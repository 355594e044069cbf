//! The plots that hydrologists, reliability engineers and actuaries read first.

use super::distribution::{Drawn, View};
use super::{CURVE_POINTS, PROFILED_POINTS, band, band_of, clipping_bands, thinned_ranks};
use crate::family::{Censoring, Family, Observation, Support};
use crate::inference::Quantity;
use crate::numeric::{Order, evenly_spaced, extent};
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::table::Numbers;

const EXTREMES: [Family; 4] = [Family::Gev, Family::Gumbel, Family::Gpd, Family::Pearson3];
const LIFETIMES: [Family; 4] = [Family::Weibull, Family::Gompertz, Family::Exponential, Family::Loglogistic];
/// A mean excess rests on at least this many values.
const FEWEST_EXCESSES: usize = 5;

/// What a sample's values stand for.
#[derive(Clone)]
pub(crate) struct Context {
    pub threshold: Option<f64>,
    /// The values in a year, or 1 if that is not known.
    pub rate: f64,
    pub periods: Vec<f64>,
    /// The values on both sides of a threshold.
    pub all: Option<Numbers>,
}

/// Where a share of failures is on Weibull paper.
pub(crate) fn paper_height(share: f64) -> f64 {
    (-(-share).ln_1p()).ln()
}

/// Some layers on Weibull paper that has room for this range of `shares`.
pub(crate) fn weibull_paper(label: &str, layers: Vec<Layer>, shares: (f64, f64)) -> Figure {
    let ticks = [0.001, 0.01, 0.1, 1.0, 5.0, 10.0, 25.0, 50.0, 75.0, 90.0, 99.0]
        .map(|percent: f64| (paper_height(percent / 100.0), percent.to_string()));
    let range = (paper_height(shares.0) - 0.7, paper_height(shares.1) + 0.5);
    let y = Axis { ticks: ticks.into(), ..Axis::new("percent failed").within(range) };
    Figure::new("weibull", "Weibull probability paper", Axis::new(label).log(true), y, layers)
}

impl View<'_> {
    fn has_family(&self, families: &[Family]) -> bool {
        families.contains(&self.fits[0].law.form().family)
    }

    /// Each curve after its band, if it has one.
    fn with_bands(&self, line: impl Fn(&Drawn) -> Vec<(f64, f64, Option<[f64; 2]>)>) -> Vec<Layer> {
        let layers = |fit: &Drawn| {
            let points = line(fit);
            let ends: Vec<(f64, [f64; 2])> = points.iter().filter_map(|&(x, _, ends)| Some((x, ends?))).collect();
            let shaded = (!ends.is_empty()).then(|| band(fit.curve.ink, &ends)).into_iter();
            shaded.chain([fit.curve.line(points.iter().map(|&(x, y, _)| [x, y]))])
        };
        self.fits.iter().flat_map(layers).collect()
    }

    fn return_levels(&self, setting: &Context) -> Figure {
        let (origin, rate) = (setting.threshold.unwrap_or(0.0), setting.rate);
        let usual_reach = 3.0 * self.observations.total() / rate;
        let longest = setting.periods.iter().fold(usual_reach, |longest, period| longest.max(2.0 * period));
        let periods = |count: usize| evenly_spaced((1.02 / rate).ln(), longest.ln(), count).map(f64::exp);
        let probability = |period: f64| 1.0 - 1.0 / (rate * period);
        let mut layers = Vec::new();
        for Drawn { sample, law, curve } in &self.fits {
            let level = |period: f64| Quantity::quantile(*sample, probability(period), curve.at, origin);
            let levels =
                curve.intervals.map(|intervals| intervals(&Vec::from_iter(periods(PROFILED_POINTS).map(level))));
            layers.extend(levels.map(|levels| band_of(curve.ink, periods(PROFILED_POINTS).zip(&levels))));
            layers.push(
                curve.line(periods(CURVE_POINTS).map(|period| [period, origin + law.quantile(probability(period))])),
            );
        }
        let points = self.empirical.middles().into_iter().map(|[x, share]| [1.0 / (rate * (1.0 - share)), origin + x]);
        layers.push(Layer::new(Mark::Dots, Ink::Dark, points).labelled(self.empirical.name));
        let unit = if setting.periods.is_empty() { "return period, in values" } else { "return period, in years" };
        let label = if setting.threshold.is_some() { "level" } else { self.label };
        Figure::new(
            "return",
            "Return levels",
            Axis::new(unit).log(true),
            clipping_bands(Axis::new(label), &layers),
            layers,
        )
        .captioned("The level that is passed once in each period, on average, with its confidence interval.")
    }

    fn lifetimes(&self) -> impl Iterator<Item = f64> + Clone {
        let last = extent(self.observations.values.iter().copied()).1;
        evenly_spaced(self.empirical.window.0.max(0.0).max(1e-3 * last), last, CURVE_POINTS)
    }

    fn weibull_paper(&self) -> Figure {
        let middles = self.empirical.middles();
        let (first, last) = extent(middles.iter().map(|middle| middle[0]).filter(|&x| x > 0.0));
        let mut layers = self.with_bands(|fit| {
            let point =
                |x: f64| (x, paper_height(self.cdf(fit, x)), self.cdf_band(fit, x).map(|ends| ends.map(paper_height)));
            evenly_spaced(first.ln() - 0.1, last.ln() + 0.1, CURVE_POINTS).map(f64::exp).map(point).collect()
        });
        let dots = Layer::new(Mark::Dots, Ink::Dark, middles.iter().map(|&[x, share]| [x, paper_height(share)]));
        layers.push(dots.labelled(self.empirical.name));
        weibull_paper(self.label, layers, extent(middles.iter().map(|middle| middle[1]))).captioned(
            "A Weibull is a straight line here, whose slope is the shape. A bend suggests a shift or a mixture.",
        )
    }

    fn survival(&self) -> Figure {
        let mut layers = self.with_bands(|fit| {
            let band = |x| self.cdf_band(fit, x).map(|ends| ends.map(|end| 1.0 - end));
            self.lifetimes().map(|x| (x, 1.0 - self.cdf(fit, x), band(x))).collect()
        });
        let mut steps = self.steps();
        steps.points.iter_mut().for_each(|point| point[1] = 1.0 - point[1]);
        layers.push(steps);
        let least = extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1])).0;
        let y =
            Axis::new("share surviving").within((if least < 0.5 { 0.0 } else { least }, 1.0 + 0.02 * (1.0 - least)));
        let figure = Figure::new("survival", "Survival", Axis::new(self.label), y, layers);
        match self.observations.censoring {
            Censoring::Right(_) => super::survival::with_numbers_at_risk(figure, &[("", self.observations)]),
            _ => figure,
        }
    }

    fn hazard(&self) -> Figure {
        let layers = self.with_bands(|fit| {
            let point = |x: f64| {
                let part = |seen| fit.law.log_likelihood(seen, Order::Gradient);
                let ln_hazard =
                    part(Observation::exact(x)).plus(part(Observation::between(x, f64::INFINITY)).times(-1.0));
                let band =
                    fit.reach(&ln_hazard).map(|reach| [-reach, reach].map(|reach| (ln_hazard.value + reach).exp()));
                (x, ln_hazard.value.exp(), band)
            };
            self.lifetimes().skip(2).map(point).collect()
        });
        let lines = layers.iter().filter(|layer| layer.mark == Mark::Line);
        let highest = extent(lines.flat_map(|layer| &layer.points).map(|point| point[1])).1;
        let y = Axis::new("failure rate among survivors").within((0.0, 1.4 * highest));
        Figure::new("hazard", "Hazard", Axis::new(self.label), y, layers)
            .captioned("A rising hazard means wear, and a falling one early failures.")
    }

    fn mean_excess(&self, setting: &Context) -> Option<Figure> {
        let mut values = setting.all.as_ref().unwrap_or(&self.observations.values).to_vec();
        values.sort_unstable_by(|a, b| b.total_cmp(a));
        let (top, mut sums) = (*values.first()?, (0.0, 0.0));
        let row = |(rank, pair): (usize, &[f64])| {
            sums = (sums.0 + pair[0] - top, sums.1 + (pair[0] - top).powi(2));
            let (count, mean) = (rank as f64 + 1.0, sums.0 / (rank as f64 + 1.0));
            let (excess, reach) =
                (mean + top - pair[1], 1.96 * ((sums.1 / count - mean * mean) / (count - 1.0)).sqrt());
            (rank + 1 >= FEWEST_EXCESSES && pair[0] > pair[1]).then_some((pair[1], [excess - reach, excess + reach]))
        };
        let all: Vec<(f64, [f64; 2])> = values.windows(2).enumerate().filter_map(row).collect();
        let ends: Vec<_> = thinned_ranks(all.len(), 2 * CURVE_POINTS).into_iter().map(|rank| all[rank]).collect();
        let (low, high) = extent(ends.iter().flat_map(|end| end.1));
        let middles = ends.iter().map(|&(x, [low, high])| [x, 0.5 * (low + high)]);
        let mut layers = vec![band(Ink::Series(0), &ends), Layer::new(Mark::Line, Ink::Series(0), middles)];
        let upright = |at| Layer::new(Mark::Dashed, Ink::Dark, [[at, low], [at, high]]).labelled("threshold");
        layers.extend(setting.threshold.map(upright));
        let caption = "Above a good threshold for the generalised Pareto, this is a straight line. The band is pointwise, at 95%.";
        (ends.len() > 1).then(|| {
            Figure::new("excess", "Mean excess", Axis::new("threshold"), Axis::new("mean excess over it"), layers)
                .captioned(caption)
        })
    }

    fn rootogram(&self) -> Figure {
        let (counts, fit) = (self.observations.sorted_counts(), &self.fits[0]);
        let width = ((self.range.1 - self.range.0 + 1.0) / 60.0).ceil();
        let cell = |index: usize| {
            let (from, to) =
                (self.range.0 - 1.0 + width * index as f64, self.range.0 - 1.0 + width * (index + 1) as f64);
            let seen: f64 = counts.iter().filter(|count| count.0 > from && count.0 <= to).map(|count| count.1).sum();
            let expected = (self.observations.total() * (self.cdf(fit, to) - self.cdf(fit, from)).max(0.0)).sqrt();
            (0.5 * (from + to + 1.0), expected, expected - seen.sqrt())
        };
        let cells: Vec<(f64, f64, f64)> = (0..=((self.range.1 - self.range.0) / width) as usize).map(cell).collect();
        let bar = |&(x, top, foot): &(f64, f64, f64)| {
            let [left, right] = [x - 0.45 * width, x + 0.45 * width];
            [[left, foot], [left, top], [right, top], [right, foot], [f64::NAN; 2]]
        };
        let layers = [
            Layer::new(Mark::Area, Ink::Grey, cells.iter().flat_map(bar)).labelled("data"),
            Layer::new(Mark::Dashed, Ink::Dark, [[self.range.0 - width, 0.0], [self.range.1 + width, 0.0]]),
            Layer { mark: Mark::Path, ..fit.curve.line(cells.iter().map(|cell| [cell.0, cell.1])) },
        ];
        let y = Axis::new("square root of the frequency");
        Figure::new("rootogram", "Hanging rootogram", Axis::new(self.label), y, layers)
            .captioned("Each bar hangs from the fit. In a good fit they end within about 1 of the dashed line.")
    }

    fn components(&self) -> Figure {
        let law = &self.fits[0].law;
        let component = |(index, (weight, values)): (usize, (f64, [f64; 3]))| {
            let density = |x: f64| [x, weight * law.form().law().log_density(x - law.shift(), &values).exp()];
            Layer::new(Mark::Line, Ink::Series(index + 1), self.places().into_iter().map(density))
                .labelled(format!("component {}", index + 1))
        };
        let whole = self.fits[0].curve.line(self.places().into_iter().map(|x| [x, law.density(x)]));
        let layers = [whole].into_iter().chain(law.components().into_iter().enumerate().map(component));
        let y = Axis::new("density times weight");
        Figure::new("components", "The mixture's components", Axis::new(self.label), y, layers)
    }

    /// Those that apply.
    pub(super) fn field_plots(&self, setting: &Context) -> Vec<Figure> {
        let (form, rows) = (self.fits[0].law.form(), self.observations);
        let is_positive =
            matches!(form.law().support(), Support::Positive | Support::NonNegative) && form.wrappers.zero.is_none();
        let is_extreme = !setting.periods.is_empty() || self.has_family(&EXTREMES) && self.fits.len() == 1;
        let may_be_lifetime = is_positive && !is_extreme && setting.threshold.is_none();
        let is_lifetime = may_be_lifetime && (rows.is_censored() || self.has_family(&LIFETIMES));
        let has_excesses = (setting.threshold.is_some() || self.has_family(&[Family::Gpd]))
            && rows.counts.is_none()
            && !rows.is_censored();
        let plots = [
            (is_extreme && !rows.is_truncated()).then(|| self.return_levels(setting)),
            has_excesses.then(|| self.mean_excess(setting)).flatten(),
            (is_lifetime && self.has_family(&[Family::Weibull, Family::Exponential])).then(|| self.weibull_paper()),
            is_lifetime.then(|| self.survival()),
            is_lifetime.then(|| self.hazard()),
            (form.is_count() && !rows.is_censored() && rows.entry.is_none()).then(|| self.rootogram()),
            (form.wrappers.components > 1).then(|| self.components()),
        ];
        plots.into_iter().flatten().collect()
    }
}
