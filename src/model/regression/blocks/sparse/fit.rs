//! A regression with a sparse block. Its model has only the terms that are free, and the path starts from that model's fit.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::columns::Coefficient;
use super::condensed::Condensed;
use super::result::{Chosen, PathProblem};
use super::{MAX_CELLS, Penalisation};
use crate::estimation::objective::{Model, unconstrained};
use crate::estimation::partition::Reading;
use crate::estimation::search::Constraints;
use crate::family::likelihood::{Weighted, pair};
use crate::family::{Family, Link, Linked, Observations, Support};
use crate::formula::design::Design;
use crate::inference::job::{Finished, Job, listed, row_values};
use crate::message::{Error, Result, refuse_if};
use crate::model::regression::Conditional;
use crate::model::regression::job::{Estimated, RegressionJob};
use crate::model::regression::loss::glm::Variance;
use crate::model::regression::loss::responses::Responses;
use crate::model::regression::loss::{Expansion, Loss};
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{Input, NamedColumn};
use crate::model::regression::summary::deviance::{self, null_deviance};
use crate::numeric::kernels::add_multiple;
use crate::numeric::parallel::spread_sample;
use crate::numeric::{Order, finite};
use crate::options::Options;
use crate::report::result::{Estimate, Fit, RegressionSummary};
use crate::table::Numbers;

/// A response is measured from the median of so many rows.
const ORIGIN_ROWS: usize = 1000;

/// A regression's loss in the inputs of a path, which lack the offsets.
///
/// Log odds against the first class would make a penalty depend on which class is first. So, as in glmnet, a multinomial's path
/// has an input for every class, and the loss takes the first from the others.
struct PathLoss {
    responses: Responses,
    offsets: Vec<Option<Numbers>>,
    has_first_class: bool,
}

impl Loss for PathLoss {
    fn row_likelihood(&self) -> Option<Weighted<'_>> {
        None
    }

    fn expand(&self, rows: Range<usize>, inputs: &[Vec<f64>], order: Order) -> Expansion<'_> {
        let mut expansion = self.responses.expand(rows.clone(), &self.model_inputs(inputs), order);
        if self.has_first_class && order.has_gradient() {
            let against = |columns: &mut dyn Iterator<Item = &Vec<f64>>| {
                let mut total = vec![0.0; rows.len()];
                columns.for_each(|column| add_multiple(&mut total, -1.0, column));
                total
            };
            let others = 0..inputs.len() - 1;
            expansion.first.insert(0, against(&mut expansion.first.iter()));
            if order.has_hessian() {
                let with_first = Vec::from_iter(
                    others.clone().map(|k| against(&mut others.clone().map(|l| &expansion.second[pair(k, l)]))),
                );
                let mut pairs =
                    std::mem::replace(&mut expansion.second, vec![against(&mut with_first.iter())]).into_iter();
                for (k, with_first) in with_first.into_iter().enumerate() {
                    expansion.second.extend([with_first].into_iter().chain(pairs.by_ref().take(k + 1)));
                }
            }
        }
        expansion
    }

    fn gathered(&self, _: &[usize]) -> Option<Arc<dyn Loss>> {
        None
    }
}

impl PathLoss {
    fn model_inputs<'a>(&self, inputs: &'a [Vec<f64>]) -> Cow<'a, [Vec<f64>]> {
        let mut moved = Cow::from(&inputs[usize::from(self.has_first_class)..]);
        for (k, offset) in self.offsets.iter().enumerate() {
            offset.iter().for_each(|offset| add_multiple(&mut moved.to_mut()[k], 1.0, offset));
            if self.has_first_class {
                add_multiple(&mut moved.to_mut()[k], -1.0, &inputs[0]);
            }
        }
        moved
    }
}

impl Penalisation {
    /// The fit, whatever its status.
    pub fn fit(&self, job: &RegressionJob, reading: &Reading, options: &Options) -> Result<Fit> {
        let model = &job.model;
        let rows = &model.rows;
        let (Some(table), Some(coding)) = (&rows.table, &rows.inputs[0].columns.coding) else {
            return Err(Error::usage("⟦penalty⟧ needs a table"));
        };
        let no_power = "a path of penalties estimates every other parameter; leave out ⟦power⟧";
        refuse_if(model.properties.given.is_some(), no_power)?;
        let constraints = Constraints::none(model.parameters().len());
        let solution = job.solve_plain(&constraints, &Options::new());
        let finished = Finished::new(reading, &solution, &constraints, options);
        let columns = rows.named_columns();
        let parameters = columns.iter().map(|column| Estimate::named(&column.parameter.name)).collect();
        let mut fit =
            Fit { last_point: Vec::new(), parameters, ..(job as &dyn Job).outline(reading, &solution, options) };
        fit.title += &self.kind.map_or(String::new(), |kind| format!(", {kind}"));
        fit.message.iter_mut().for_each(|message| *message = format!("before any penalised term is added, {message}"));
        job.save(&finished, &model.totals(), &mut fit);
        if !solution.status().has_result() {
            return Ok(fit);
        }

        // A response far from 0 would leave its residuals few digits, so the path of a location is that of the centred response.
        let is_location = |linked: &Linked| {
            linked.link == Link::Identity
                && linked.form.law().support() == Support::Real
                && linked.form.wrappers.zero.is_none()
        };
        let is_linear = rows.conditional().glm().is_some_and(|glm| glm.is_linear());
        let has_origin = coding.intercept && (is_linear || rows.conditional().linked().is_some_and(is_location));
        let middle = || rows.responses.observations.gather(spread_sample(rows.len(), ORIGIN_ROWS)).middle();
        let origin = has_origin.then(middle).flatten().unwrap_or(0.0);
        let observations = rows.responses.observations.less(origin);
        let has_first_class = matches!(rows.conditional(), Conditional::Multinomial { .. });
        let loss = |observations: Observations| PathLoss {
            responses: rows.responses.with_observations(observations),
            offsets: rows.inputs.iter().map(|input| input.offset.clone()).collect(),
            has_first_class,
        };
        let without = |is_included: &[f64]| {
            let counts = is_included.iter().enumerate().map(|(row, is_included)| is_included * observations.count(row));
            Arc::new(loss(observations.with_counts(counts.collect()))) as Arc<dyn Loss>
        };
        let whole = Arc::new(loss(observations.clone()));

        let first = usize::from(has_first_class);
        let is_penalised = |input: &Input| input.columns.shares_formula(&rows.inputs[0].columns);
        let penalised_design = coding.design(table, false)?;
        let design = |input: &Input| match &input.columns.coding {
            _ if is_penalised(input) => Ok(penalised_design.clone()),
            Some(coding) => coding.design(table, false),
            None => Ok(Design::constant(rows.len())),
        };
        let designs = rows.inputs[..first].iter().chain(&rows.inputs).map(design).collect::<Result<Vec<_>>>()?;
        let is_free = self.free_columns(coding)?;
        if !penalised_design.is_sparse() && rows.len().saturating_mul(is_free.len()) > MAX_CELLS {
            let cause = format!("a penalised fit of dense columns may have {MAX_CELLS} rows times columns");
            return Err(table.origin.error(cause).advising("use fewer of either"));
        }
        let mut start = unconstrained(model.parameters(), &solution.at);
        start.iter_mut().take(1).for_each(|intercept| *intercept -= origin);
        let kept = columns.iter().filter(|column| column.is_kept);
        let free = kept.map(|column| Coefficient { input: first + column.input, place: column.place });
        let is_of_logarithm = rows.conditional().linked().is_some_and(|linked| linked.form.family == Family::Lognormal);
        let has_units = rows.conditional().link() == Link::Identity && !is_of_logarithm;
        let less_offset =
            |(row, value): (usize, &f64)| if value.is_finite() { value - rows.inputs[0].offset_at(row) } else { 0.0 };
        let names = std::sync::LazyLock::new(|| coding.layout().names);
        let name = |Coefficient { input, place }| match rows.conditional().classes().get(input) {
            Some(class) if has_first_class => format!("{class}.{}", names[place]),
            _ => names[place].clone(),
        };
        let mut problem = PathProblem {
            penalisation: self,
            rows: rows.len(),
            loss: whole.clone(),
            without: rows.responses.coupled.is_some().then_some(&without),
            designs: &designs,
            penalised_inputs: first + rows.inputs.iter().filter(|input| is_penalised(input)).count(),
            name: &name,
            free: free.zip(start).collect(),
            penalised: (0..is_free.len()).filter(|&place| !is_free[place]).collect(),
            moves_other_inputs: has_first_class || rows.conditional().has_cuts(),
            weights: rows.responses.weights(),
            responses: has_units.then(|| Arc::new(observations.values.iter().enumerate().map(less_offset).collect())),
            folds: self.folds(table, reading, options)?,
        };
        let condensed = is_linear.then(|| Condensed::new(&problem)).flatten();
        if let Some(Condensed { design, responses, weights, folds }) = &condensed {
            let observations = Observations::exact(responses.clone(), Some(weights.clone()));
            let few = Responses::new(rows.conditional().clone(), observations, None, None);
            problem.loss = Arc::new(PathLoss { responses: few, offsets: Vec::new(), has_first_class });
            problem.designs = std::slice::from_ref(design);
            problem.weights = Some(weights);
            problem.responses = Some(responses.clone());
            problem.folds.clone_from(folds);
        }
        let Some(Chosen { coefficients, df, path }) = problem.solve(options, &mut fit) else { return Ok(fit) };

        let inputs =
            Vec::from_iter(designs.iter().zip(&coefficients).map(|(design, coefficients)| design.times(coefficients)));
        let value = whole.expand(0..rows.len(), &inputs, Order::Value).value();
        let mut estimated = Estimated { inputs: whole.model_inputs(&inputs).into_owned(), at: None };
        estimated.inputs[0].iter_mut().for_each(|input| *input += origin);
        let estimate = |coefficients: &[Vec<f64>], &NamedColumn { ref parameter, is_kept, input, place, .. }| {
            let against = if has_first_class { coefficients[0][place] } else { 0.0 };
            let shift = if (first + input, place) == (0, 0) { origin } else { 0.0 };
            let is_estimated = is_kept || (is_penalised(&rows.inputs[input]) && !is_free[place]);
            finite(parameter.domain.constrain(coefficients[first + input][place] + shift - against))
                .filter(|_| is_estimated)
        };
        for (parameter, column) in fit.parameters.iter_mut().zip(&columns) {
            parameter.estimate = estimate(&coefficients, column);
        }
        let of_station = |entries: &Vec<(Coefficient, f64)>| {
            let coefficients = problem.in_full(entries);
            let estimates = columns.iter().map(|column| estimate(&coefficients, column).unwrap_or(f64::NAN));
            estimates.enumerate().filter(|&(_, estimate)| estimate != 0.0).collect()
        };
        fit.path_estimates = path.iter().map(of_station).collect();
        rows.add_ratios(&columns, options, &mut fit);
        add_summary(model, &estimated.inputs[0], value, df + problem.free.len() as f64, &mut fit);
        if let Some(loss) = &rows.responses.coupled {
            loss.describe(job, &estimated, &finished, &mut fit);
        }
        if let Some(residuals) = options.residuals.then(|| job.residuals_of(&estimated)).flatten() {
            fit.residuals = listed(table, &residuals);
        } else if options.keeps_row_values {
            fit.row_values = job.later_residuals_of(estimated).map(|later| row_values(table, later));
        }
        Ok(fit)
    }
}

/// From each row's predictor, their summed loss, and the degrees of freedom. A penalised fit has no AIC.
fn add_summary(model: &RegressionModel, predictors: &[f64], loss: f64, df: f64, fit: &mut Fit) {
    let rows = &model.rows;
    let Some(glm) = rows.conditional().glm() else { return fit.log_likelihood = finite(-loss) };
    let totals = model.totals();
    let has_intercept = rows.inputs[0].columns.has_intercept();
    let deviance = 2.0 * loss;
    let df_residual = model.total() - df;
    let pearson = || rows.responses.pearson(glm, predictors) / df_residual;
    let dispersion =
        if glm.has_dispersion { finite(pearson()).filter(|&dispersion| dispersion > 0.0) } else { Some(1.0) };
    let null_deviance = null_deviance(model, glm, &totals, has_intercept);
    let is_linear = glm.is_linear();
    fit.log_likelihood = deviance::log_likelihood(model, glm, &totals, deviance).and_then(finite);
    fit.regression = Some(Box::new(RegressionSummary {
        deviance,
        df_residual,
        null_deviance,
        df_null: Some(model.total() - f64::from(has_intercept)),
        dispersion,
        sigma: is_linear.then(|| Some(dispersion?.sqrt())).flatten(),
        r_squared: is_linear.then(|| finite(1.0 - deviance / null_deviance?)).flatten(),
        power: (glm.variance == Variance::Tweedie).then_some(glm.theta),
        ..RegressionSummary::default()
    }));
}
