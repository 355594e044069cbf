//! How well a saved fit predicts the responses in a table.

use std::f64::consts::TAU;

use super::batches::Batches;
use super::kind::{Kind, lacks_sd};
use super::predictor::Predictor;
use crate::family::{Form, Link};
use crate::formula::expr::Syntax;
use crate::formula::{Coding, Encoding, Formula, Outcome, PERIOD, Response, split_formulas};
use crate::inference::scores::{Paired, ResponseKind, Tally};
use crate::message::{Error, Result, refuse_if};
use crate::model::regression::{Conditional, Variance, shape_of};
use crate::model::written::Written;
use crate::options::Options;
use crate::report::result::{Fit, SavedModel, Score};
use crate::table::{Data, Incomplete, Need, Reader, Remarks, Role, Table, WeightKind};

pub(crate) struct Scorer<'a> {
    predictor: Predictor<'a>,
    pub response: Response,
    /// The column by whose groups the rows are also summed.
    within: Option<String>,
}

/// What the formula alone says of the response, for a fit of schema 1. A distribution's column is left to the reader.
fn response_of_formula(fit: &Fit, predictor: &Predictor) -> Result<Response> {
    let mut response = Response::new(Outcome::Absent, &Data::new())?;
    let mut is_whole = true;
    if let Some(SavedModel::Regression(saved)) = &fit.model {
        let formula = Formula::new(Syntax::parse(split_formulas(&saved.formula)[0])?, &["."])?;
        response = Response::of_formula(&formula, &Data::new())?;
        if let Outcome::Variable(variable) = &mut response.outcome {
            is_whole = variable.levels().is_some() || !formula.syntax.learns(formula.response);
            let classes = predictor.conditional().map_or(&[][..], |conditional| conditional.classes());
            variable.encoding =
                if classes.is_empty() { Encoding::Number } else { Encoding::Factor { levels: classes.into() } };
        }
    }
    if !is_whole || (fit.censored.is_some() && response.censoring == Incomplete::default()) {
        return Err(Error::data(
            "this fit was saved by an earlier version, without all that a score needs of its response; fit it again",
        ));
    }
    Ok(response)
}

impl<'a> Scorer<'a> {
    pub fn new(fit: &'a Fit, is_of_population: bool) -> Result<Self> {
        let mut predictor = Predictor::new(fit, &Options::new().typical(is_of_population))?;
        if fit.has_uneven_errors() {
            return Err(lacks_sd());
        }
        // A row's likelihood takes its random effects as known.
        predictor.over_groups = None;
        let mut response =
            fit.response.as_deref().map_or_else(|| response_of_formula(fit, &predictor), |saved| Ok(saved.into()))?;
        match (&predictor.kind, &fit.model) {
            (Kind::Expression(written), _) => response.outcome = written.outcome(),
            (_, Some(SavedModel::Distribution { threshold, .. })) => response.threshold = *threshold,
            _ => {}
        }
        Ok(Self { predictor, response, within: None })
    }

    pub fn kind(&self) -> ResponseKind {
        match &self.predictor.kind {
            Kind::Regression { baselines: Some(_), .. } => {
                ResponseKind::Lifetimes { has_entries: self.response.censoring.entry.is_some() }
            }
            Kind::Regression { conditional, .. } => conditional.response_kind(&self.response),

            Kind::Expression(Written { family: Some(family), .. }) => {
                ResponseKind::of(family.takes_trials(), &self.response.censoring)
            }
            Kind::Expression(Written { response: Some(_), .. }) => ResponseKind::Numbers,
            Kind::Expression(_) | Kind::Distribution { .. } => ResponseKind::Others,
        }
    }

    fn needs(&mut self, reader: &Reader) -> Result<Vec<Need>> {
        let mut needs = self.predictor.needs(reader)?;
        needs.retain(|need| need.name != PERIOD || self.response.periods().is_none());
        needs.extend(self.within.iter().map(|column| Need::new(column, Role::Label)));
        let censoring = &self.response.censoring;
        let role = if censoring.is_marked { Role::Label } else { Role::Number };
        match &self.predictor.kind {
            Kind::Regression { conditional, .. } => needs.extend(conditional.response_needs(&self.response, reader)?),

            _ if censoring.interval.is_some() => {}
            Kind::Expression(written) => match written.response.and_then(|left| written.syntax.as_name(left)) {
                Some(name) if censoring.is_marked => needs.push(Need::new(name, role)),
                _ => {
                    needs.extend(written.needs(written.response.as_slice(), &self.predictor.parameter_names(), reader))
                }
            },
            Kind::Distribution { .. } => {
                if matches!(self.response.outcome, Outcome::Absent) {
                    self.response.outcome = Outcome::Column(reader.only_numeric_column(&[])?);
                }
                needs.push(Need::new(self.response.name(), role).or_expression());
            }
        }
        Ok(needs)
    }

    /// The dispersion at which the fit's own likelihood is greatest.
    fn dispersion(&self) -> f64 {
        let fit = self.predictor.fit;
        let mean_deviance = fit.deviance().zip(fit.n).map(|(deviance, n)| deviance / n);
        match self.predictor.conditional().and_then(Conditional::glm).map(|glm| glm.variance) {
            _ if fit.mixed.is_some() => fit.dispersion(),
            Some(Variance::Tweedie) => fit.dispersion(),
            Some(Variance::Gamma) => mean_deviance.map(|deviance| shape_of(deviance).recip()),
            _ => mean_deviance,
        }
        .unwrap_or(f64::NAN)
    }

    /// For a table without missing values.
    pub fn tally(&self, table: Table) -> Result<Tally> {
        let mut table = self.predictor.fitted_rows(self.response.split(table)?)?;
        self.response.trim(&mut table)?;
        let mut tally = self.tally_rows(&table)?;
        if let Some(column) = &self.within {
            let no_totals = || {
                Error::usage(
                    "⟦by⟧ sets totals against their predictions, and this model has none; score one group with ⟦where⟧",
                )
            };
            (self.kind() != ResponseKind::Classes).then_some(()).ok_or_else(no_totals)?;
            tally.group(&table.column(column)?.labels()).ok_or_else(no_totals)?;
        }
        Ok(tally)
    }

    /// As [`Self::tally`], for the rows that were held out of a fit of the `others`. A level that those lack is taken as their
    /// commonest, so that every model is scored on the same rows.
    pub fn tally_held_out(&self, mut table: Table, others: &Table) -> Result<Tally> {
        let others = self.response.split(others.clone())?;
        let mut unseen = vec![false; table.rows()];
        let factors =
            self.predictor.kind.codings().flat_map(Coding::factors).chain(self.predictor.kind.grouping_factors());
        for factor in factors.filter(|factor| self.response.periods().is_none() || !factor.reads(PERIOD)) {
            let (codes, places) = factor.codes(&others)?;
            let mut counts = vec![0usize; factor.levels().map_or(0, <[_]>::len)];
            codes.iter().for_each(|&code| counts[places[code as usize] as usize] += 1);
            let commonest =
                (0..counts.len()).max_by_key(|&place| (counts[place], &factor.levels().unwrap_or_default()[place]));
            factor.replace_unseen(&mut table, commonest.unwrap_or(0))?.into_iter().for_each(|row| unseen[row] = true);
        }
        let mut tally = self.tally(table)?;
        tally.unseen = unseen.into_iter().filter(|&is_unseen| is_unseen).count();
        Ok(tally)
    }

    fn tally_rows(&self, table: &Table) -> Result<Tally> {
        let response = &self.response;
        let mut tally = Tally::default();
        match &self.predictor.kind {
            _ if table.rows() == 0 => {}
            Kind::Regression { baselines: Some(baselines), .. } => {
                return baselines.tally(response, table, &self.predictor.inputs(table)?);
            }
            Kind::Regression { conditional, formulas, .. } => {
                let mut tally =
                    conditional.tally(response, table, self.predictor.inputs(table)?.values, self.dispersion())?;
                let offset = formulas.codings[0].as_ref().map(|coding| coding.offset(table)).transpose()?.flatten();
                if let Some(offset) =
                    if conditional.link() == Link::Log && self.kind() == ResponseKind::Numbers { offset } else { None }
                {
                    tally.set_exposures(offset.iter().map(|offset| offset.exp()));
                }
                return Ok(tally);
            }
            Kind::Distribution { distribution, .. } => {
                for (seen, count) in response.observe(table)?.observations.each() {
                    tally.add_fitted(ResponseKind::Others, &**distribution, seen, count, f64::NAN);
                }
            }
            Kind::Expression(written) => self.tally_written(written, table, &mut tally)?,
        }
        Ok(tally)
    }

    fn tally_written(&self, written: &Written, table: &Table, tally: &mut Tally) -> Result<()> {
        let response = &self.response;
        let parts = self.predictor.expressions(written, &written.parts, table, None)?.values;
        if let Some(form) = written.family.map(Form::from) {
            for (row, (seen, count)) in response.observe(table)?.observations.each().enumerate() {
                let parameters: Vec<f64> = parts.iter().map(|part| part[row]).collect();
                let trials = parameters[parameters.len() - 1];
                tally.add_fitted(self.kind(), &*form.at(&parameters[..form.size()], trials), seen, count, trials);
            }
            return Ok(());
        }
        let weights = response.weights_in(table)?;
        let sigmas = response.sigma.as_ref().map(|name| table.numbers(name)).transpose()?;
        for row in 0..table.rows() {
            let weight = weights.as_ref().map_or(1.0, |weights| weights[row]);
            let [left, right] = &parts[..] else {
                let log_likelihood = if parts[0][row].is_nan() { f64::NEG_INFINITY } else { weight * parts[0][row] };
                tally.add(weight, log_likelihood, None);
                continue;
            };
            let (count, precision, dispersion) = match &sigmas {
                Some(sigmas) => (1.0, sigmas[row].powi(-2), 1.0),
                None if response.weight_kind == Some(WeightKind::Precision) => (1.0, weight, self.dispersion()),
                None => (weight, 1.0, self.dispersion()),
            };
            let square = precision * (left[row] - right[row]).powi(2);
            let log_density = -0.5 * ((TAU * dispersion / precision).ln() + square / dispersion);
            tally.add(count, count * log_density, Some(Paired::new(right[row], left[row], count * precision)));
            tally.add_deviance(count * square);
        }
        Ok(())
    }
}

impl Fit {
    /// How well the fit predicts the responses in `data`, which should be rows that it has not seen. They are weighted,
    /// censored and truncated by the same columns as in the fit, unless `data` names its own weights or censoring.
    ///
    /// ```
    /// use mlefit::{Data, Options, Regression};
    ///
    /// let trial = Data::file("data/trial.csv");
    /// let fit = Regression::new("status ~ age").family_named("logit")?.fit(&trial.clone().filter("time < 40"))?;
    /// assert!(fit.score(&trial.filter("time >= 40"), &Options::new())?.auc().is_some());
    /// # Ok::<(), mlefit::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`predict`](Self::predict), or if the data lacks the response, or the options ask for a kind of prediction.
    pub fn score(&self, data: &Data, options: &Options) -> Result<Score> {
        let asks_of_targets = options.has_questions()
            || !options.incidence.is_empty()
            || !options.keep.is_empty()
            || options.typical
            || options.membership
            || options.parameter.is_some();
        let asks_of_prediction = asks_of_targets || options.link_scale;
        refuse_if(
            asks_of_prediction || options.asks_of_means() || !options.at.is_empty(),
            "a score takes no options of a prediction",
        )?;
        let fit = self.with_basis();
        let mut scorer = Scorer::new(&fit, options.population)?;
        scorer.within.clone_from(&options.within);
        let mut data = data.clone();
        let is_partial = scorer.predictor.kind.baselines().is_some();
        let response = &mut scorer.response;
        if data.incomplete != Incomplete::default() {
            let takes_none = (scorer.predictor.form().is_none() && !is_partial)
                || scorer.predictor.conditional().is_some_and(|conditional| conditional.glm().is_some());
            refuse_if(takes_none, "this fit takes no censoring or truncation")?;
            response.censoring = data.incomplete.clone();
        }
        response.weights = data.weights.take().or(response.weights.take());
        refuse_if(data.weight_kind.is_some() && response.weights.is_none(), "⟦weight_kind⟧ needs ⟦weights⟧")?;
        response.weight_kind = data.weight_kind.or(response.weight_kind);
        let takes_precisions = match &scorer.predictor.kind {
            Kind::Regression { conditional, .. } => conditional.takes_precisions(),
            Kind::Expression(written) => written.family.is_none() && written.response.is_some(),
            _ => false,
        };
        let lacks_variance = data.weight_kind == Some(WeightKind::Precision) && !takes_precisions;
        refuse_if(lacks_variance, "this model has no variance for ⟦weight_kind=precision⟧ to divide")?;
        let is_glm = scorer.predictor.conditional().is_some_and(|conditional| conditional.glm().is_some());
        let unnamed = if is_glm { WeightKind::Precision } else { WeightKind::Counts };
        let weight_kind = response.weights.as_ref().map(|_| response.weight_kind.unwrap_or(unnamed));
        (data.weights, data.sigma, data.incomplete) =
            (response.weights.clone(), response.sigma.clone(), response.censoring.clone());
        let response_names = Syntax::parse(response.name())
            .map_or(Vec::new(), |syntax| syntax.names(syntax.root()).into_iter().map(String::from).collect());
        let mut batches = Batches::open(
            &data,
            &[scorer.predictor.names(), response_names, Vec::from_iter(options.within.clone())].concat(),
            |reader| scorer.needs(reader),
        )?;
        // A partial likelihood is no sum over rows.
        batches.is_one_piece = is_partial;
        if let Some(name) = scorer.response.weights.as_ref()
            && scorer.response.has_sampling_weights()
        {
            let weights = batches.whole()?.numbers(name)?;
            scorer.response.weight_scale = weights.len() as f64 / weights.survey().total;
        }
        let mut tally = Tally::default();
        let Remarks { notes, warnings } = batches.each(|table, _| scorer.tally(table), |more| tally.merge(more))?;
        let mut score = tally.into_score(scorer.kind(), format!("Score of: {}", self.title));
        if score.n == Some(0.0) {
            return Err(Error::data(
                "no row is left to score, once those under the threshold or without trials are left out",
            ));
        }
        score.weight_kind = weight_kind;
        if weight_kind == Some(WeightKind::Sampling) {
            score.n = score.n.map(f64::round);
        }
        score.notes.extend(notes);
        score.notes.extend(scorer.predictor.has_left_out_levels().then(|| super::effects::LEFT_OUT.into()));
        score.notes.extend(
            self.has_random_effects()
                .then(|| "the score takes the random effects as known, and does not integrate over them".into()),
        );
        score.warnings.extend(warnings.into_iter().chain(scorer.predictor.random.warning_of_new_levels()));
        score.notes.extend(is_partial.then(|| "the log-likelihood is the partial one, among these rows alone".into()));
        let unsaved = "this fit was saved by an earlier version, without its weights and truncation; give any again";
        score.notes.extend(self.response.is_none().then(|| unsaved.into()));
        options.wording.of(Ok(score))
    }
}
