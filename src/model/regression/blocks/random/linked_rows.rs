//! The independent units of a model with random effects: the sets of rows that its levels link. Sandwich errors sum the scores
//! of those, and a bootstrap draws them whole.

use std::ops::Range;
use std::sync::Arc;

use super::groups::HeldGroups;
use super::model::MixedModel;
use super::quadrature::Rule;
use crate::estimation::objective::ridge::Ridge;
use crate::estimation::objective::{Model, RowModel, unconstrained};
use crate::family::likelihood::{Clusters, MAX_FEW_CLUSTERS, Meat, RowScore, Scatter, Scores};
use crate::message::{Error, Result, list, printable};
use crate::model::regression::blocks::smooth::Penalisable;
use crate::numeric::kernels::sum;
use crate::numeric::linalg::Spectrum;
use crate::numeric::parallel::map;
use crate::numeric::{Matrix, Order, Vector};
use crate::table::Table;

impl MixedModel {
    /// Each component's rows.
    fn components(&self) -> impl Iterator<Item = Range<usize>> {
        self.effects.chunks.iter().flat_map(|chunk| {
            let rows = chunk.components.iter().map(|component| chunk.rows_of(component));
            rows.map(|rows| chunk.rows.start + rows.start..chunk.rows.start + rows.end)
        })
    }

    /// For each of some points, a column for each cluster with its gradient in the variables.
    fn cluster_gradients(&self, points: &[Vector], clusters: &Clusters) -> Result<Vec<Matrix>> {
        let apart = self.held.by_component(&self.plain.table.origin)?;
        let coefficients = Vec::from_iter(points.iter().map(|point| self.variables.coefficients(point)));
        let rule = self.integration.nodes().map(|nodes| Rule::new(nodes, self.effects.factors[0].width));
        let size = self.parameters().len();
        let mut gradients = vec![Matrix::zeros(size, clusters.count); points.len()];
        let each = map(apart.chunks.len(), |place| {
            apart.chunk_integrals(place, &coefficients, Order::Gradient, rule.as_ref())
        });
        for (chunk, found) in apart.effects.chunks.iter().zip(each) {
            let (sums, _) =
                found.ok_or_else(|| Error::data("some group has no score, since its effects have no mode"))?;
            for (gradients, sums) in gradients.iter_mut().zip(sums.chunks(1 + size)) {
                let mut column = gradients.column_mut(clusters.of_row[chunk.rows.start] as usize);
                column += Vector::from_column_slice(&sums[1..]).component_mul(&self.variables.units);
            }
        }
        Ok(gradients)
    }

    /// A root of each cluster's information in the variables, with the coefficients apart from the variances.
    fn information_roots(&self, point: &Vector, clusters: &Clusters) -> Result<Vec<Matrix>> {
        let gradients = self.cluster_gradients(&self.around(point), clusters)?;
        let coefficients = self.integrated();
        let root = |cluster: usize| {
            let mut information =
                self.differenced(point, &Vec::from_iter(gradients.iter().map(|all| all.column(cluster).into_owned())));
            information.view_range_mut(..coefficients, coefficients..).fill(0.0);
            information.view_range_mut(coefficients.., ..coefficients).fill(0.0);
            let spectrum = Spectrum::plain(&information);
            spectrum.directions
                * Matrix::from_diagonal(&Vector::from(spectrum.values).map(|value| value.max(0.0).sqrt()))
        };
        Ok((0..clusters.count).map(root).collect())
    }
}

impl RowModel for MixedModel {
    fn table(&self) -> Option<&Table> {
        Some(&self.plain.table)
    }

    fn counts(&self) -> (usize, Option<&[f64]>) {
        (self.plain.table.rows(), self.plain.counts.as_deref().map(|counts| &counts[..]))
    }

    fn units(&self, columns: &[String]) -> Result<Option<Clusters>> {
        let names = list(self.effects.factors.iter().map(|factor| &factor.name));
        let mut linked = Clusters { of_row: Vec::new(), count: 0 };
        for rows in self.components() {
            linked.of_row.resize(rows.end, linked.count as u32);
            linked.count += 1;
        }
        let clusters = if columns.is_empty() { linked } else { Clusters::of(&self.plain.table, columns)? };
        let is_divided = |rows: Range<usize>| clusters.of_row[rows].array_windows().any(|[a, b]| a != b);
        if self.components().count() < 2 {
            let cause = format!(
                "the levels of {names} link all the rows, which leaves no independent groups to compare or to draw"
            );
            Err(Error::data(printable(&cause)).advising("use the model's own errors, with ⟦ci=profile⟧ or parametric"))
        } else if self.components().any(is_divided) {
            let cause = format!(
                "a cluster must hold whole groups, and the levels of {names} link rows that differ in {}",
                list(columns)
            );
            Err(Error::data(printable(&cause)).advising("cluster by the groups, or by something that holds them"))
        } else {
            Ok(Some(clusters))
        }
    }

    /// A group that is drawn twice is two groups, each with its effects.
    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        let count_of = |row: usize| self.plain.counts.as_ref().map_or(1.0, |counts| counts[row]);
        let copies = |rows: Range<usize>| {
            std::iter::repeat_n(rows.clone(), (counts[rows.start] / count_of(rows.start)).round() as usize)
        };
        let drawn: Vec<Range<usize>> = self.components().flat_map(copies).collect();
        let effects = Arc::new(self.effects.gather(&drawn, &self.plain.table).ok()?);
        let joint = self.held.joint.gather(&Vec::from_iter(drawn.into_iter().flatten()))?;
        let mut other = self.clone();
        other.properties.total = Some(sum(&counts));
        other.effects = effects.clone();
        Some(Box::new(other.with(HeldGroups::new(joint, effects, self.held.origin.clone()), self.integration)))
    }

    /// Each cluster has one score. Where the clusters are few, rows without a score carry the information of each for CR2.
    fn meat(&self, at: &[f64], scatter: Scatter) -> Result<Meat> {
        let clusters = self.units(&scatter.cluster)?.unwrap_or(Clusters::of_single_rows(0));
        let point = self.variables.map.point_of(&unconstrained(self.parameters(), at));
        let scores = self.cluster_gradients(std::slice::from_ref(&point), &clusters)?.swap_remove(0);
        let is_detailed = !scatter.cluster.is_empty() && clusters.count <= MAX_FEW_CLUSTERS;
        let roots = if is_detailed { self.information_roots(&point, &clusters)? } else { Vec::new() };
        let mut first_rows = vec![0; clusters.count];
        self.components().for_each(|rows| first_rows[clusters.of_row[rows.start] as usize] = rows.start);
        let named = |in_variables: &[f64]| {
            let gradient = self.variables.map.inverse.tr_mul(in_variables);
            let slope = |place: usize| gradient[place] / self.parameters()[place].domain.derivatives(at[place]).0;
            Vec::from_iter((0..at.len()).map(|place| (place, slope(place))))
        };
        let visit_all = |visit: Scores| {
            for (cluster, &row) in first_rows.iter().enumerate() {
                let weight = is_detailed.then_some(0.0);
                let score = named(scores.column(cluster).as_slice());
                visit(RowScore { residual: -1.0, weight, ..RowScore::of(row, &score) });
                for column in roots.get(cluster).into_iter().flat_map(Matrix::column_iter) {
                    let root = named(column.as_slice());
                    visit(RowScore { residual: 0.0, weight: Some(1.0), ..RowScore::of(row, &root) });
                }
            }
        };
        scatter.meat(&visit_all, Some(&self.plain.table))
    }

    fn ridge(&self) -> Option<&Ridge> {
        self.named_ridge()
    }
}
