//! What absorbed levels cost a sandwich, counted as fixest does.

use std::sync::Arc;

use crate::family::likelihood::Clusters;

/// The counts that a sandwich's factor for a small sample is made of.
#[derive(Default)]
pub(super) struct Nesting {
    /// Whether each row is alone in a level, whose intercept fits it exactly. Such a row says nothing, and counts nowhere.
    is_single: Vec<bool>,
    /// The other levels, of the factors that have each level within one cluster.
    pub nested_levels: usize,
}

/// Leaving out a row can leave another alone in its level of a second factor.
fn single_rows(factors: &[Arc<Vec<u32>>]) -> Vec<bool> {
    let mut is_single = vec![false; factors.first().map_or(0, |codes| codes.len())];
    loop {
        let mut has_changed = false;
        for codes in factors {
            let sizes = level_sizes(codes, &is_single);
            for (is_single, &code) in is_single.iter_mut().zip(codes.iter()) {
                has_changed |= !*is_single && sizes[code as usize] == 1;
                *is_single |= sizes[code as usize] == 1;
            }
        }
        if !has_changed || factors.len() == 1 {
            return is_single;
        }
    }
}

fn level_sizes(codes: &[u32], is_single: &[bool]) -> Vec<u32> {
    let mut sizes = vec![0; codes.iter().max().map_or(0, |&last| last as usize + 1)];
    codes.iter().zip(is_single).for_each(|(&code, is_single)| sizes[code as usize] += u32::from(!is_single));
    sizes
}

impl Nesting {
    /// `factors` has each row's level in each absorbed factor, and `clusters` those of each column of clusters.
    pub fn new(factors: &[Arc<Vec<u32>>], clusters: &[Clusters]) -> Self {
        let is_single = single_rows(factors);
        let mut nested_levels = 0;
        for codes in factors {
            let sizes = level_sizes(codes, &is_single);
            let is_within = |clusters: &Clusters| {
                let mut homes = vec![None; sizes.len()];
                let mut rows = codes.iter().zip(&clusters.of_row);
                rows.all(|(&code, cluster)| *homes[code as usize].get_or_insert(cluster) == cluster)
            };
            if clusters.iter().any(is_within) {
                nested_levels += sizes.iter().filter(|&&size| size > 0).count();
            }
        }
        Self { is_single, nested_levels }
    }

    pub fn single_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.is_single.len()).filter(|&row| self.is_single[row])
    }

    /// The clusters that have some other row.
    pub fn count_of(&self, clusters: &Clusters) -> usize {
        level_sizes(&clusters.of_row, &self.is_single).into_iter().filter(|&size| size > 0).count()
    }
}
