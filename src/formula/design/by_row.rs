//! A design's entries as given, for work that goes through all of its rows.

use super::{ColumnBlock, Design, Placement};
use crate::numeric::kernels::{TILE, add_multiple};
use crate::numeric::parallel::pieces;

/// The blocks of a design, each with its values if those lie side by side. Finding them costs more than reading one.
pub(crate) struct DesignRows<'a> {
    width: usize,
    blocks: Vec<(&'a ColumnBlock, &'a [f64])>,
}

impl DesignRows<'_> {
    /// As [`Design::entries`].
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let entry = move |&(block, values): &(&ColumnBlock, &[f64])| {
            (block.column_at(row), values.get(row).copied().unwrap_or_else(|| block.value_at(row)))
        };
        self.blocks.iter().map(entry).filter(|entry| entry.0 < self.width)
    }
}

impl Design {
    pub fn by_row(&self) -> DesignRows<'_> {
        let blocks = self.blocks.iter().map(|block| {
            let at_hand = block.values.as_ref().filter(|values| values.high.scattered().is_none());
            (block, at_hand.map_or(&[][..], |values| values.high.as_slice()))
        });
        DesignRows { width: self.width, blocks: blocks.collect() }
    }

    /// For each row x, xᵀCx, where C is symmetric and has these entries.
    pub fn quadratic_forms(&self, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let entry = |i: usize, j: usize| if i.max(j) < self.width { entry(i, j) } else { 0.0 };
        let mut forms = vec![0.0; self.rows];
        let mut values = vec![[1.0; TILE]; self.blocks.len()];
        for tile in pieces(0..self.rows, TILE) {
            for (later, block) in self.blocks.iter().enumerate() {
                if let Some(given) = &block.values {
                    given.high.with_tile(tile.clone(), |given| values[later][..given.len()].copy_from_slice(given));
                }
                let mut sums = [0.0; TILE];
                for (earlier, other) in self.blocks[..=later].iter().enumerate() {
                    let times = if earlier == later { 1.0 } else { 2.0 };
                    if let (&Placement::Column(i), &Placement::Column(j)) = (&block.place, &other.place) {
                        add_multiple(&mut sums, times * entry(i, j), &values[earlier]);
                    } else {
                        for ((sum, value), row) in sums.iter_mut().zip(&values[earlier]).zip(tile.clone()) {
                            *sum += times * entry(block.column_at(row), other.column_at(row)) * value;
                        }
                    }
                }
                let products = sums.iter().zip(&values[later]).map(|(sum, value)| sum * value);
                forms[tile.clone()].iter_mut().zip(products).for_each(|(form, product)| *form += product);
            }
        }
        forms
    }
}
