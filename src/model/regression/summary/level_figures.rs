//! The plots of a flood under a trend and of a life test: levels against a column, and Weibull paper at each stress.

use crate::family::likelihood::Clusters;
use crate::family::{Domain, Family};
use crate::inference::diagnostics::{self, PROFILED_POINTS, band_of, clipping_bands, paper_height, shown_rows};
use crate::inference::empirical::Empirical;
use crate::inference::job::{Finished, Job};
use crate::inference::{Determined, List};
use crate::message::printable;
use crate::model::regression::job::RegressionJob;
use crate::model::regression::scenarios::{Scenario, grid};
use crate::numeric::{evenly_spaced, extent};
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};

const POINTS: usize = 61;
/// More lines than this cannot be told apart.
const MAX_STRESSES: usize = 7;

/// Each quantile and return level along the first numeric column that they are asked at, over the rows.
fn levels(job: &RegressionJob, finished: &Finished) -> Option<Figure> {
    let Finished { options, solution, .. } = finished;
    let table = job.table()?;
    let (index, column) =
        options.at.iter().enumerate().find_map(|(index, (name, _))| Some((index, table.numbers(name).ok()?)))?;
    let (name, asked) = &options.at[index];
    let (low, high) = extent(column.iter().copied().chain(asked.iter().filter_map(|value| value.parse().ok())));
    let places = Vec::from_iter(evenly_spaced(low, high, PROFILED_POINTS));
    let mut at = Vec::from_iter(options.at.iter().map(|(name, values)| (name.clone(), values[..1].to_vec())));
    let others = String::from_iter(
        at.iter().filter(|other| other.0 != *name).map(|(name, value)| format!(", with {name} at {}", value[0])),
    );
    at[index].1 = places.iter().map(f64::to_string).collect();
    let scenarios = Scenario::in_rows(&job.model, &grid(table, &at).ok()?.0, vec![String::new(); places.len()]).ok()?;
    finished.uncertainty?;
    let mut quantities =
        Vec::from_iter(scenarios.iter().flat_map(|scenario| scenario.quantities(&solution.at, options)));
    quantities.retain(|quantity| !matches!(quantity.list, List::Exceedances(_)));
    let estimates = (job as &dyn Job).with_intervals(finished, &quantities);
    let by_place = Vec::from_iter(estimates.chunks((estimates.len() / places.len()).max(1)));
    let observations = &job.model.rows.responses.observations;
    let rows = shown_rows(table.rows(), |row| observations.values[row]);
    let dots = |is_exact: bool| {
        rows.iter()
            .filter(move |&&row| observations.get(row).is_exact() == is_exact)
            .map(|&row| [column[row], observations.values[row]])
    };
    let mut layers = vec![Layer::new(Mark::Dots, Ink::Grey, dots(true)).labelled("data")];
    layers.extend(
        observations.is_censored().then(|| Layer::new(Mark::Crosses, Ink::Grey, dots(false)).labelled("censored")),
    );
    for (series, first) in by_place.first()?.iter().enumerate() {
        let curve = || places.iter().copied().zip(by_place.iter().map(|answers| &answers[series]));
        let line = curve().map(|(x, level)| [x, level.estimate.unwrap_or(f64::NAN)]);
        layers.extend([
            band_of(Ink::Series(series), curve()),
            Layer::new(Mark::Line, Ink::Series(series), line).labelled(&first.name),
        ]);
    }
    let is_lifetime = observations.is_censored() && scenarios[0].form().domain() == Domain::Positive;
    let kind = if options.return_periods.is_empty() { "Quantiles" } else { "Return levels" };
    let y = Axis::new(printable(job.model.rows.response.name()));
    let y = if is_lifetime { y.log(true) } else { clipping_bands(y, &layers) };
    let figure =
        Figure::new("return", printable(&format!("{kind} against {name}")), Axis::new(printable(name)), y, layers);
    Some(
        figure.captioned(printable(&format!(
            "Each line is the fitted level{others}. The bands are confidence intervals."
        ))),
    )
}

/// Where the rows have only a few combinations of their columns, the failures of each beside its fitted line.
fn weibull_paper(job: &RegressionJob, at: &[f64]) -> Option<Figure> {
    let RegressionJob { model, blocks, scenarios, .. } = job;
    let table = job.table()?;
    let is_weibull = matches!(model.rows.conditional().linked()?.form.family, Family::Weibull | Family::Exponential);
    let observations = &model.rows.responses.observations;
    (is_weibull && blocks.flat.is_empty() && blocks.random.is_none() && !observations.is_truncated()).then_some(())?;
    let columns = model.columns_read();
    let few_values = |name: &String| {
        table.numbers(name).map_or(true, |values| {
            let mut distinct = Vec::new();
            values.iter().all(|value| {
                distinct.extend((!distinct.contains(value)).then_some(*value));
                distinct.len() <= MAX_STRESSES
            })
        })
    };
    let stresses = columns.iter().all(few_values).then(|| Clusters::of(table, &columns).ok())??;
    (2..=MAX_STRESSES).contains(&stresses.count).then_some(())?;
    let rows_of =
        |stress: usize| Vec::from_iter((0..table.rows()).filter(|&row| stresses.of_row[row] as usize == stress));
    let groups = Vec::from_iter((0..stresses.count).map(rows_of));
    let firsts = table.gather(groups.iter().map(|rows| rows[0]).collect());
    let labels = columns.iter().map(|name| Some(firsts.find(name)?.labels())).collect::<Option<Vec<_>>>()?;
    let name = |row: usize| {
        let parts = columns
            .iter()
            .zip(&labels)
            .map(|(name, labels)| format!("{name} = {}", labels.levels[labels.codes[row] as usize]));
        Vec::from_iter(parts).join(", ")
    };
    let fitted = Scenario::in_rows(model, &firsts, (0..groups.len()).map(name).collect()).ok()?;
    let middles = |rows: &Vec<usize>| Empirical::new(&observations.gather(rows.iter().copied())).middles();
    let dots = Vec::from_iter(groups.iter().map(middles));
    let (low, high) = extent(dots.iter().flatten().map(|middle| middle[1]));
    let asked = scenarios.iter().filter(|asked| fitted.iter().all(|known| known.name != asked.name)).take(MAX_STRESSES);
    let mut layers = Vec::new();
    for (series, scenario) in fitted.iter().chain(asked).enumerate() {
        let law = scenario.law(at);
        let heights = evenly_spaced(paper_height(low) - 0.5, paper_height(high) + 0.3, POINTS);
        let line = heights.map(|height| [law.quantile(-(-height.exp()).exp_m1()), height]);
        let mark = if series < dots.len() { Mark::Solid } else { Mark::Dashed };
        layers.push(Layer::new(mark, Ink::Series(series), line).labelled(printable(&scenario.name)));
        let points = dots.get(series).into_iter().flatten().map(|&[x, share]| [x, paper_height(share)]);
        layers.push(Layer::new(Mark::Dots, Ink::Series(series), points));
    }
    let figure = diagnostics::weibull_paper(&printable(model.rows.response.name()), layers, (low, high));
    Some(figure.captioned("Each group's failures follow its line if the model is right. Groups with different slopes have different shapes."))
}

pub(crate) fn all(job: &RegressionJob, finished: &Finished) -> Vec<Figure> {
    let paper = finished.uncertainty.and_then(|_| weibull_paper(job, &finished.solution.at));
    levels(job, finished).into_iter().chain(paper).collect()
}
