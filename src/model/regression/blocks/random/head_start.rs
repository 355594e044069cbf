//! A start and a rough Hessian for a large model, which save most of the Hessians of its search.

use std::ops::Range;
use std::sync::Arc;

use super::model::MixedModel;
use crate::estimation::objective::{Model, StartRequest};
use crate::estimation::partition::RowSource;
use crate::estimation::search::{self, Constraints};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::parallel::spread_sample;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Order};
use crate::optimize::Settings;

/// A subsample has one in so many chunks. It is a guide only with the second number of chunks, and the third of components.
const CHUNK_STRIDE: usize = 16;
const MIN_CHUNKS: usize = 2;
const MIN_COMPONENTS: usize = 100;
/// A subsample's own optimum is further than this from that of all the rows.
const ROUGH_TOLERANCE: f64 = 2e-3;
/// With fewer crossed effects, a factorisation is cheap.
const MIN_COSTLY_DENSE: usize = 200;
/// Where the moments leave the residuals less than this share of the variance, they have counted some effect twice.
const MIN_RESIDUAL_SHARE: f64 = 0.02;

impl MixedModel {
    /// The same likelihood, for one search from a start of its own.
    pub(super) fn with_head_start(&self) -> Option<Self> {
        (!self.has_smooths() && !self.properties.is_costly && self.further_starts.is_empty()).then_some(())?;
        let known = self.coarser_optimum.as_deref().cloned();
        let (start, rough) =
            known.or_else(|| self.by_subsample()).or_else(|| self.by_moments()).or_else(|| self.by_differences())?;
        let mut quick = self.following_modes();
        (quick.known_start, quick.rough) = (Some(start), Some(Arc::new(rough)));
        Some(quick)
    }

    pub(super) fn is_costly_to_factorise(&self) -> bool {
        let mut components = self.effects.chunks.iter().flat_map(|chunk| &chunk.components);
        components.any(|component| component.reach >= MIN_COSTLY_DENSE)
    }

    /// The model of so many of its chunks, if those are a small part of them and have enough components to be a guide.
    pub(super) fn on_chunks(&self, count: usize) -> Option<Self> {
        let all = &self.effects.chunks;
        let chunks: Vec<usize> = spread_sample(all.len(), count).collect();
        let components: usize = chunks.iter().map(|&index| all[index].components.len()).sum();
        (all.len() >= 4 * chunks.len() && components >= MIN_COMPONENTS).then_some(())?;
        let weight = |rows: Range<usize>| {
            self.plain.counts.as_ref().map_or(rows.len() as f64, |counts| counts[rows].iter().sum())
        };
        let share =
            chunks.iter().map(|&index| weight(all[index].rows.clone())).sum::<f64>() / weight(0..all.last()?.rows.end);
        let mut few = self.with(self.held.among(chunks), self.integration);
        few.properties.total = Some(share * self.total());
        few.is_subsample = true;
        few.rough = None;
        few.source = RowSource::default();
        few.properties.is_costly = false;
        Some(few)
    }

    /// The optimum of a few chunks, and a root of the inverse of their Hessian.
    fn by_subsample(&self) -> Option<(Vec<f64>, Skyline)> {
        let few = self.on_chunks((self.effects.chunks.len() / CHUNK_STRIDE).max(MIN_CHUNKS))?;
        let settings = Settings { tolerance: Some(ROUGH_TOLERANCE), is_tentative: true, ..Settings::default() };
        let solution = search::solve(&few, &Constraints::none(self.parameters().len()), &settings);
        Some((solution.at, solution.minimum?.inverse_root))
    }

    /// For a large model that is not linear and does not fall into chunks: its usual start, with a rough Hessian there.
    fn by_differences(&self) -> Option<(Vec<f64>, Skyline)> {
        (self.exact.is_none() && self.is_large_and_regular()).then_some(())?;
        let start = self.starts(StartRequest { given: &[], count: 1, seed: 1 }).into_iter().next()?;
        let rough = self.rough_mean(&self.point_of(&start), start.len())?;
        Some((start, Cholesky::new(&rough.hessian)?.inverse_root()))
    }

    pub(super) fn is_large_and_regular(&self) -> bool {
        !self.is_small() && !self.plain.model.properties().has_several_peaks
    }

    /// For crossed effects in a linear model: the method of moments, and the expected information of each effect alone. A
    /// level of size a has a sum of residuals c with E c² = a × the whole variance + (a² − a) × that of its effect.
    fn by_moments(&self) -> Option<(Vec<f64>, Skyline)> {
        let effects = &*self.effects;
        let exact = self.exact.as_ref()?;
        let size = self.fixed - 1;
        (self.is_costly_to_factorise() && effects.entries.len() == effects.width()).then_some(())?;
        let width = effects.width();
        let whole = exact.plain_variance();
        let mut levels: Vec<Vec<[f64; 2]>> = vec![Vec::new(); width];
        for (chunk, (products, _)) in effects.chunks.iter().zip(&*self.held.products) {
            let mut sizes = vec![0.0; chunk.size()];
            for (entry, &place) in chunk.places.iter().enumerate() {
                sizes[place as usize] += products.curvatures[entry * width + entry % width];
            }
            for (effect, levels) in levels.iter_mut().enumerate() {
                levels.extend(effects.places(chunk, effect).map(|place| [sizes[place], products.cross[size][place]]));
            }
        }
        let sum = |effect: usize, term: &dyn Fn(f64, f64) -> f64| {
            levels[effect].iter().map(|&[a, c]| term(a, c)).sum::<f64>()
        };
        let variances: Vec<f64> =
            (0..width).map(|effect| sum(effect, &|a, c| c * c - a * whole) / sum(effect, &|a, _| a * a - a)).collect();
        let residual = whole - variances.iter().sum::<f64>();
        (residual > MIN_RESIDUAL_SHARE * whole && variances.iter().all(|&variance| variance > 0.0)).then_some(())?;
        let factor: Vec<f64> = variances.iter().map(|variance| (variance / residual).sqrt()).collect();
        let reduced = self.reduced(&factor, true)?;
        let coefficients = [exact.profiled(&reduced), factor.clone()].concat();
        let mut rough = Evaluation::zeros(coefficients.len(), Order::Hessian);
        let information = reduced.form.view((0, 0), (size, size)) * (-2.0 * coefficients[size]).exp();
        rough.hessian.view_mut((0, 0), (size, size)).copy_from(&information);
        rough.hessian[(size, size)] = 2.0 * self.total();
        for (place, (effect, lambda)) in (self.fixed..).zip(factor.iter().enumerate()) {
            let slope = |a: f64| lambda * a / (1.0 + lambda * lambda * a);
            rough.hessian[(place, place)] = 2.0 * sum(effect, &|a, _| slope(a).powi(2));
            rough.hessian[(place, size)] = 2.0 * sum(effect, &|a, _| slope(a));
        }
        rough.hessian.fill_upper_triangle_with_lower_triangle();
        let root = Cholesky::new(&self.variables.mean_of(rough, self.total()).hessian)?.inverse_root();
        Some((self.variables.parameters_at(self.parameters(), &coefficients), root))
    }
}
