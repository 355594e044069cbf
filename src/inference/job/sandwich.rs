//! Sandwich errors in a fit: their name, their degrees of freedom, and the terms that have none.

use super::{Job, Scale};
use crate::estimation::partition::Reading;
use crate::inference::{SandwichRequest, Uncertainty};
use crate::message::{Result, count, list, printable};
use crate::options::{Options, Sandwich};
use crate::report::result::Fit;

/// With fewer, tests by clustered errors reject too often unless they have the correction CR2.
const MIN_RELIABLE_CLUSTERS: usize = 20;

impl dyn Job + '_ {
    pub(super) fn use_sandwich(
        &self,
        reading: &Reading,
        options: &Options,
        uncertainty: &mut Uncertainty,
        scale: &mut Scale,
        fit: &mut Fit,
    ) -> Result<()> {
        let had_error = uncertainty.has_error.clone();
        let found = uncertainty.sandwiched(&SandwichRequest {
            kind: options.sandwich,
            cluster: &reading.cluster,
            is_plain: reading.has_plain_sandwich && options.sandwich.is_none(),
            has_sampling_weights: reading.has_sampling_weights(),
        })?;
        fit.standard_errors = Some(match found.clusters[..] {
            [clusters] if found.is_corrected => format!("clustered (CR2), with {}", count(clusters, "cluster")),
            [clusters] => format!("clustered, with {}", count(clusters, "cluster")),
            [first, second] => format!("clustered two ways, with {first} and {second} clusters"),
            _ if options.sandwich.is_none() && reading.has_sampling_weights() => "sandwich, for a survey".into(),
            _ => options.sandwich.unwrap_or(Sandwich::Hc0).name().to_uppercase(),
        });
        fit.clusters = reading.cluster.iter().cloned().zip(found.clusters.iter().copied()).collect();
        if let Some(&clusters) = found.clusters.iter().min() {
            scale.wald_df = Some(clusters as f64 - 1.0);
            if clusters < MIN_RELIABLE_CLUSTERS && !found.is_corrected {
                let cure = match (options.sandwich, found.clusters.len()) {
                    (Some(_), 1) => "leave out ⟦se⟧ for the correction CR2",
                    (_, 1) => "with so many parameters there is no correction CR2, so absorb the large factors",
                    _ => "cluster by the column with fewer clusters alone, for the correction CR2",
                };
                fit.warnings.push(format!("with only {clusters} clusters, these errors tend to be too small; {cure}"));
            }
        }
        if found.was_indefinite {
            fit.warnings.push("the two-way clustered covariance had negative eigenvalues, which were set to 0; one of the columns has too few clusters for so many parameters".into());
        }
        let parameters = self.model().parameters().iter().zip(had_error.iter().zip(&uncertainty.has_error));
        let lost: Vec<&String> =
            parameters.filter(|(_, (had, has))| had != has).map(|(parameter, _)| &parameter.name).collect();
        if !lost.is_empty() {
            let cause = match reading.cluster.is_empty() {
                true => "the model is saturated there and leaves no residuals to judge by",
                false => "that rests on one cluster or on one contrast of clusters, and no others show how it varies",
            };
            fit.warnings.push(printable(&format!("there is no sandwich error for {}, because {cause}", list(lost))));
        }
        Ok(())
    }
}
