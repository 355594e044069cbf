//! The sums of a linear model over the groups that one process holds, at given variances.
//!
//! A `factor` has the entries of Λ, and then the parameters of any structured effects and of any correlated errors.

use std::sync::Arc;

use super::errors::{Errors, Weighting};
use super::products::{Posterior, Products, columns_of, independent_weights};
use super::steps::StepSums;
use super::structure::slope;
use super::ties::Ties;
use super::visits::VisitSums;
use super::{HeldGroups, batch};
use crate::formula::CorrelatedErrors;
use crate::message::{Result, refuse_if};
use crate::numeric::kernels::{add_multiple, dot};
use crate::numeric::parallel::{locked, map};
use crate::numeric::{Matrix, Vector};
use crate::table::{Remarks, Table};

impl HeldGroups {
    /// Each chunk's [X y].
    pub(super) fn all_columns(&self) -> Vec<Matrix> {
        let values = self.joint.normal_values.as_ref();
        values.map_or(Vec::new(), |values| {
            self.effects.chunks.iter().map(|chunk| columns_of(&self.joint, values, chunk, &self.origin)).collect()
        })
    }

    /// For the rows of `table`, which these groups have in the same order.
    pub fn with_errors(self, asked: &CorrelatedErrors, table: &Table, remarks: &mut Remarks) -> Result<Self> {
        let has_counts = self.joint.loss.row_likelihood().is_some_and(|likelihood| likelihood.weights.is_some());
        refuse_if(
            has_counts,
            "a row has one place in its series, so with ⟦correlation⟧ weights can only be precisions",
        )?;
        let mut errors = Errors::new(asked, &self.effects, self.all_columns(), table, remarks)?;
        if errors.spread.is_empty() && self.joint.predictors.parts[1].offset.is_none() && !self.effects.has_effects() {
            errors.visits = errors.is_uneven.then(|| VisitSums::new(&errors)).flatten();
            errors.steps = errors.structure.is_chain().then(|| StepSums::new(&errors)).flatten();
        }
        Ok(Self { errors: Some(Arc::new(errors)), ..self })
    }

    fn weighting<'a>(&'a self, chunk: usize, factor: &'a [f64]) -> Weighting<'a> {
        let rows = self.effects.chunks[chunk].rows.clone();
        let independent = independent_weights(&self.joint, rows.clone());
        match &self.errors {
            Some(errors) => errors.weighting(chunk, rows, &factor[self.effects.parameters()..], independent),
            None => independent,
        }
    }

    /// With the cross-products that the errors' parameters give, if the errors are correlated.
    pub(super) fn reweighted(&self, factor: &[f64]) -> Option<Self> {
        let errors = self.errors.as_ref()?;
        let of_chunk = |chunk: usize| {
            Products::new(
                errors.columns[chunk].clone(),
                &self.weighting(chunk, factor),
                &self.effects,
                &self.effects.chunks[chunk],
            )
        };
        Some(Self {
            products: map(errors.columns.len(), of_chunk).into(),
            errors: None,
            ..self.among(self.chunks.clone())
        })
    }

    pub(super) fn posteriors(&self, factor: &[f64], has_inverses: bool, remembers: bool) -> Arc<Vec<Posterior>> {
        if let Some(reweighted) = self.reweighted(factor) {
            return reweighted.posteriors(factor, has_inverses, false);
        }
        let known = locked(&self.remembered).clone().filter(|known| has_inverses && known.0 == factor);
        let effects = &*self.effects;
        let lambda = self.effects.lambda(factor, |_| 1.0);
        let of_chunk = |index: usize| {
            let chunk = &effects.chunks[index];
            self.products[index].0.posterior(effects, chunk, &lambda, Ties::new(effects, chunk, factor), has_inverses)
        };
        let afresh = || Arc::new(map(self.chunks.len(), |place| of_chunk(self.chunks[place])));
        let found = known.map_or_else(afresh, |remembered| remembered.1);
        if has_inverses && remembers {
            *locked(&self.remembered) = Some((factor.into(), found.clone()));
        }
        found
    }

    /// The sums of [`Products::new`] over the chunks.
    pub(super) fn plain_sums(&self) -> Vec<f64> {
        self.summed(|place| self.products[self.chunks[place]].1.clone())
    }

    /// The reduction with any slopes in the entries of Λ alone. With correlated errors it has the change in the plain sums too.
    fn reduction_in_lambda(&self, factor: &[f64], has_slopes: bool, remembers: bool) -> Vec<f64> {
        let effects = &*self.effects;
        if let Some(errors) = &self.errors {
            let mut sums = if let Some(reweighted) = effects.has_effects().then(|| self.reweighted(factor)).flatten() {
                let mut sums = reweighted.reduction_in_lambda(factor, has_slopes, false);
                add_multiple(&mut sums, 1.0, &reweighted.plain_sums()[1..]);
                sums
            } else if let Some(steps) = &errors.steps {
                steps.reduction(&*errors.structure, factor)
            } else {
                self.summed(|chunk| {
                    let columns = &errors.columns[chunk];
                    let (solved, half_log_determinant) = self.weighting(chunk, factor).solved(columns.clone());
                    [&[half_log_determinant], columns.tr_mul(&solved).as_slice()].concat()
                })
            };
            add_multiple(&mut sums, -1.0, &self.plain_sums()[1..]);
            return sums;
        }
        let lambda = self.effects.lambda(factor, |_| 1.0);
        let posteriors =
            if effects.factors.len() > 1 { self.posteriors(factor, has_slopes, remembers) } else { Arc::default() };
        self.summed(|place| {
            let products = &self.products[self.chunks[place]].0;
            let chunk = &effects.chunks[self.chunks[place]];
            match &products.batched {
                Some(batches) => batch::reduction(batches, &lambda, if has_slopes { &effects.entries } else { &[] }),
                None => products.reduction(effects, chunk, &lambda, &posteriors[place]),
            }
        })
    }

    /// What [`Totals::reduced`](super::gaussian::Totals::reduced) takes.
    pub(super) fn reduction(&self, factor: &[f64], has_slopes: bool, remembers: bool) -> Vec<f64> {
        if let Some((errors, visits)) = self.errors.as_ref().and_then(|errors| Some((errors, errors.visits.as_ref()?)))
        {
            let mut sums = visits.reduction(&*errors.structure, factor, has_slopes);
            add_multiple(&mut sums, -1.0, &self.plain_sums()[1..]);
            return sums;
        }
        let mut sums = self.reduction_in_lambda(factor, has_slopes, remembers);
        for place in if has_slopes { self.effects.entries.len()..factor.len() } else { 0..0 } {
            sums.extend(&slope(factor, place, |factor| Vector::from(self.reduction_in_lambda(factor, false, false))));
        }
        sums
    }

    /// V⁻¹[X y] in each chunk, for σ = 1. It is R⁻¹ times what the effects' modes leave of each column.
    pub(super) fn solved_columns(&self, factor: &[f64]) -> Vec<Matrix> {
        let lambda = self.effects.lambda(factor, |_| 1.0);
        let posteriors = self.posteriors(factor, false, false);
        let of_chunk = |(index, mut columns): (usize, Matrix)| {
            let chunk = &self.effects.chunks[index];
            for (mut column, modes) in columns.column_iter_mut().zip(&posteriors[index].modes) {
                let mut explained = [vec![0.0; chunk.rows.len()]];
                self.effects.add_to_inputs(chunk, &self.effects.scaled(chunk, &lambda, false, modes), &mut explained);
                add_multiple(column.as_mut_slice(), -1.0, &explained[0]);
            }
            self.weighting(index, factor).solved(columns).0
        };
        self.all_columns().into_iter().enumerate().map(of_chunk).collect()
    }

    /// UᵀVU for σ = 1, from some columns U in each chunk.
    pub(super) fn covariance_form(&self, factor: &[f64], columns: &[Matrix]) -> Matrix {
        let lambda = self.effects.lambda(factor, |_| 1.0);
        let size = columns[0].ncols();
        let of_chunk = |index: usize| {
            let chunk = &self.effects.chunks[index];
            let score =
                |column: &[f64]| self.effects.scaled(chunk, &lambda, true, &self.effects.scores(chunk, &[column]));
            let scores = Vec::from_iter(columns[index].as_slice().chunks(chunk.rows.len()).map(score));
            let mut spread = scores.clone();
            let ties = Ties::new(&self.effects, chunk, factor);
            spread.iter_mut().for_each(|column| ties.multiply_by_covariance(column));
            let of_errors =
                columns[index].transpose() * self.weighting(index, factor).multiplied(columns[index].clone());
            (of_errors + Matrix::from_fn(size, size, |i, j| dot(&scores[i], &spread[j]))).data.into()
        };
        Matrix::from_vec(size, size, self.summed(of_chunk))
    }
}
