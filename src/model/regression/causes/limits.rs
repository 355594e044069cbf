//! What a regression knows of the limits of its family, and of the components of a mixture.

use crate::estimation::objective::{Diagnosis, Model};
use crate::family::{COLLAPSE, Domain, Fitted, InputName, Link, Linked, cure};
use crate::message::{Cause, Reason, count, list, printable};
use crate::model::regression::Conditional;
use crate::model::regression::loss::residuals::inputs_in;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{NamedColumn, terms_of};
use crate::numeric::Order;
use crate::numeric::kernels::{range, sum};

/// A predictor whose least value is this small a share of its greatest has reached the end of a power link.
const EDGE_SHARE: f64 = 1e-8;
/// Log odds beyond this, or a move of them by as much, have run away.
const FAR: f64 = 8.0;

impl RegressionModel {
    pub fn first_row(&self, linked: &Linked, at: &[f64]) -> Box<dyn Fitted> {
        let mut tiles = self.rows.predictors.tiles(&self.coefficients(at));
        tiles.load(0..1);
        self.rows.responses.distribution(linked, 0, &tiles.inputs.iter().map(|input| input[0]).collect::<Vec<_>>())
    }

    /// A censored row's likelihood stays finite where a power link ends, so nothing holds a search back from there.
    fn edge_of_link(&self, linked: &Linked, at: &[f64]) -> Option<Cause> {
        let InputName { name, domain, .. } = linked.inputs()[0];
        let link = linked.link;
        let (least, greatest) =
            (link.is_power() && domain != Domain::Real).then(|| range(&self.input_columns(at)[0]))?;
        let end = if link.mean(0.0) == 0.0 { "0" } else { "infinity" };
        let other = Link::of(domain);
        (least < EDGE_SHARE * greatest).then(|| Reason::Unbounded.told_as(format!("the likelihood keeps rising to the edge of what the {link} link allows, where the {name} of some row runs to {end}; use ⟦link={other}⟧")))
    }

    /// Without an exact value, the likelihood can rise to 1.
    fn through_every_interval(&self, at: &[f64]) -> Option<Cause> {
        /// A summed loss below this leaves no row more than a slight chance of lying outside its interval.
        const MAX_LOSS: f64 = 1e-3;
        let observations = &self.rows.responses.observations;
        let has_only_intervals = observations.is_censored() && !observations.each().any(|row| row.0.is_exact());
        (has_only_intervals && self.evaluate(at, Order::Value).value * self.total() < MAX_LOSS).then(|| Reason::Unbounded.told_as("the fit can pass through every row's interval, so the likelihood keeps rising as the spread runs to 0; give narrower intervals, drop terms, or hold the spread with ⟦fix⟧"))
    }

    fn step_in_zero(&self, linked: &Linked, at: &[f64]) -> Option<Cause> {
        let zero = self.rows.inputs.len() - 1;
        let has_formula = linked.is_inflated() && self.rows.inputs[zero].columns.coding.is_some();
        let odds = has_formula.then(|| self.input_columns(at).swap_remove(zero))?;
        let cut_off = odds.iter().filter(|&&odds| odds > FAR).count();
        let is_step = cut_off > 0 && odds.iter().any(|&odds| odds < -FAR);
        let message = format!(
            "the chance of an extra zero runs to a step that cuts off {}, with infinite coefficients",
            count(cut_off, "zero")
        );
        is_step.then_some(Reason::Step.told_as(message))
    }

    /// Why a search failed, if it is that the chance of an extra zero or of a cure alone ran to 0, in all the rows or in some.
    pub fn lack_of_atom(&self, at: &[f64]) -> Option<Cause> {
        /// A coefficient that has moved by this share of the furthest is running too.
        const RUNNING_SHARE: f64 = 0.1;
        let linked = self.rows.conditional().linked().filter(|linked| linked.form.wrappers.atom().is_some())?;
        let travel = (!at.is_empty() && self.limit(at).is_none_or(|limit| limit.reason == Reason::Step))
            .then(|| self.point_of(at))?;
        let columns = self.rows.named_columns().into_iter().filter(|column| column.is_kept).zip(&travel);
        let running: Vec<NamedColumn> =
            columns.filter(|pair| pair.1.abs() > RUNNING_SHARE * travel.amax()).map(|pair| pair.0).collect();
        let zero = self.rows.inputs.len() - 1;
        if travel.amax() < FAR || running.is_empty() || running.iter().any(|column| column.input != zero) {
            return None;
        }
        Some(Reason::FamilyLimit.told_as(printable(&match self.input_columns(at)[zero].iter().any(|&odds| odds > -FAR) {
            false if linked.form.wrappers.cure => cure::no_cure(linked.form.family),
            true if linked.form.wrappers.cure => format!(
                "among the rows that {} picks out, none or all are cured, or the follow-up is too short to tell a cure from a long tail, so the estimates of {} run to infinity; drop the term from the formula for cure",
                list(terms_of(&running)),
                list(running.iter().map(|column| &column.parameter.name))
            ),
            false => format!(
                "there are no extra zeros: the {} family gives as many as the data have, so zero runs to 0; leave out ⟦zero⟧",
                linked.form.family
            ),
            true => format!(
                "there are no extra zeros in some rows, or only such zeros, which {} picks out, so the estimates of {} run to infinity; drop the term from the formula for zero",
                list(terms_of(&running)),
                list(running.iter().map(|column| &column.parameter.name))
            ), })))
    }

    /// A warning if the rows were not watched for long enough to show a cure.
    pub fn short_follow_up(&self, linked: &Linked, at: &[f64]) -> Option<String> {
        /// So many rows settle the share that is still to fail.
        const MAX_ROWS: usize = 500;
        let responses = &self.rows.responses;
        let columns = linked.form.wrappers.cure.then(|| self.input_columns(at))?;
        let of_row = |row: usize| responses.distribution(linked, row, &inputs_in(&columns, row));
        let end = crate::numeric::extent(responses.values().iter().copied()).1;
        cure::short_follow_up(crate::numeric::parallel::spread_sample(self.rows.len(), MAX_ROWS).map(of_row), end)
    }

    /// A mixture at the mean of each input.
    fn central_mixture(&self, at: &[f64]) -> Option<(&Linked, Box<dyn Fitted>)> {
        let linked = self.rows.conditional().linked().filter(|linked| linked.form.wrappers.components > 1)?;
        let means: Vec<f64> = self.input_columns(at).iter().map(|column| sum(column) / column.len() as f64).collect();
        Some((linked, self.rows.responses.distribution(linked, 0, &means)))
    }
}

impl Diagnosis for RegressionModel {
    /// The link's; or the family's own, if only its main parameter varies.
    fn limit(&self, at: &[f64]) -> Option<Cause> {
        let linked = self.rows.conditional().linked()?;
        let form = linked.form;
        let spans = self.rows.predictors.spans();
        let observations = &self.rows.responses.observations;
        if let Some(edge) = self
            .edge_of_link(linked, at)
            .or_else(|| self.through_every_interval(at))
            .or_else(|| self.step_in_zero(linked, at))
        {
            return Some(edge);
        }
        if spans[1..form.law().estimated()].iter().any(|span| span.len() > 1) {
            return None;
        }
        let first = self.first_row(linked, at);
        let has_one_shift = form.wrappers.shift && spans[form.shift_place()].len() == 1;
        // Each row has its own end, which can close on its value if that is exact.
        let can_be_reached = |limit: &Cause| limit.is_family_limit() || observations.each().any(|row| row.0.is_exact());
        first.limit(has_one_shift.then(|| form.least_values(observations).0 - first.shift())).filter(can_be_reached)
    }

    fn neighbours(&self, at: &[f64]) -> Vec<Vec<f64>> {
        match self.rows.conditional() {
            Conditional::Family(linked) => [self.swaps(linked, at), self.steps(linked, at)].concat(),
            &Conditional::Deviance(glm) => self.spikes(glm, at).unwrap_or_default(),
            _ => Vec::new(),
        }
    }

    fn open_shape(&self) -> Option<usize> {
        /// With more rows for each parameter, the slopes cannot bring an abrupt end near enough to the rows to beat a peak.
        const MAX_ROWS_EACH: usize = 30;
        let form = self.rows.conditional().linked()?.form;
        let is_small = self.rows.len() <= MAX_ROWS_EACH * self.parameters().len();
        (is_small && form.wrappers.components == 1 && form.law().estimated() == 3)
            .then(|| self.rows.predictors.spans()[2].start)
    }

    fn relabelled(&self, at: &[f64]) -> Option<Vec<f64>> {
        let (linked, mixture) = self.central_mixture(at)?;
        let order = mixture.reordering()?;
        let spans = self.rows.predictors.spans();
        let weights = mixture.components();
        let first_weight = spans[linked.own_inputs()].clone();
        let size = first_weight.start / order.len();
        let mut sorted = at.to_vec();
        for (new, &old) in order.iter().enumerate() {
            sorted[new * size..][..size].copy_from_slice(&at[old * size..][..size]);
        }
        if self.parameters()[first_weight.start].domain == Domain::Real {
            // Two components, with a formula for the log odds of the first.
            first_weight.for_each(|place| sorted[place] = -at[place]);
        } else {
            let reordered = sorted[first_weight.start..].iter_mut().zip(&order[..order.len() - 1]);
            reordered.for_each(|(weight, &old)| *weight = weights[old].0);
        }
        Some(sorted)
    }

    fn flaw(&self, at: &[f64]) -> Option<Cause> {
        let (linked, mixture) = self.central_mixture(at)?;
        let size = self.rows.predictors.spans()[linked.form.law().estimated() - 1].end;
        mixture.is_collapsed(self.total(), size, None).then(|| Reason::Degenerate.told_as(COLLAPSE))
    }
}
