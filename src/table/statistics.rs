//! What a transform learns from one expression over all the rows, wherever they are: moments and order statistics.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{Numbers, Scope, Table};
use crate::message::{Error, Result, quoted};
use crate::numeric::kernels::{TILE, range, sum};

/// All the rows that a table is a sample of. `source` is an expression of their columns.
pub(crate) trait Population: std::fmt::Debug + Send + Sync {
    fn moments(&self, source: &str, centres: &[f64], norms: &[f64]) -> Result<Moments>;
    fn bins(&self, source: &str, brackets: Vec<(f64, f64)>) -> Result<Bins>;
}

/// An expression's values, or where to ask for them. Missing values are left out.
pub(crate) enum Statistics<'a> {
    Here(Numbers),
    Sampled(&'a dyn Population, String),
}

/// Sums with the polynomial q that comes next in a three-term recurrence.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Moments {
    pub count: usize,
    pub range: (f64, f64),
    /// Σ q².
    pub squares: f64,
    /// Σ x q².
    pub weighted: f64,
}

impl Moments {
    pub fn of(values: &[f64], centres: &[f64], norms: &[f64]) -> Self {
        let next = |x: f64| {
            let step = |(before, next): (f64, f64), (centre, norm): (&f64, &f64)| {
                (next / norm, (x - centre) * (next / norm) - norm * before)
            };
            centres.iter().zip(norms).fold((0.0, 1.0), step).1
        };
        let piece = |values: &[f64]| {
            let known: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
            let squares: Vec<f64> = known.iter().map(|&x| next(x).powi(2)).collect();
            let weighted = crate::numeric::kernels::dot(&known, &squares);
            Self { count: known.len(), range: range(&known), squares: sum(&squares), weighted }
        };
        values.chunks(16 * TILE).map(piece).fold(piece(&[]), Self::plus)
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            range: (self.range.0.min(other.range.0), self.range.1.max(other.range.1)),
            squares: self.squares + other.squares,
            weighted: self.weighted + other.weighted,
        }
    }

    /// The mean, where q is 1.
    pub fn centre(&self) -> f64 {
        if self.count == 0 { f64::NAN } else { (self.weighted / self.squares).clamp(self.range.0, self.range.1) }
    }
}

/// For each bracket and bin that has values: their number, the least and the greatest.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Bins(BTreeMap<(usize, u64), Bin>);

type Bin = (usize, f64, f64);

fn joined(first: Bin, second: Bin) -> Bin {
    (first.0 + second.0, first.1.min(second.1), first.2.max(second.2))
}

impl Bins {
    /// The bins are even in the bits of a double, so that each pass settles 16 bits of an order statistic.
    pub fn of(values: &[f64], brackets: &[(f64, f64)]) -> Self {
        let key = |value: f64| {
            Some((value + 0.0).to_bits()).map_or(0, |bits| if value < 0.0 { !bits } else { bits | 1 << 63 })
        };
        let mut bins = FxHashMap::default();
        for (index, &(low, high)) in brackets.iter().enumerate() {
            let shift = 48u32.saturating_sub((key(high) - key(low)).leading_zeros());
            for &value in values.iter().filter(|value| (low..=high).contains(value)) {
                let bin = bins.entry((index, (key(value) - key(low)) >> shift)).or_insert((0, value, value));
                *bin = joined(*bin, (1, value, value));
            }
        }
        Self(bins.into_iter().collect())
    }

    pub fn plus(mut self, other: Self) -> Self {
        other
            .0
            .into_iter()
            .for_each(|(key, more)| _ = self.0.entry(key).and_modify(|bin| *bin = joined(*bin, more)).or_insert(more));
        self
    }

    /// The bin that holds a bracket's value of this rank, and the rank within it.
    fn narrowed(&self, bracket: usize, mut rank: usize) -> Option<((f64, f64), usize)> {
        self.0.range((bracket, 0)..(bracket + 1, 0)).find_map(|(_, &(count, least, greatest))| {
            let found = (rank < count).then_some(((least, greatest), rank));
            rank = rank.saturating_sub(count);
            found
        })
    }
}

impl<'a> Statistics<'a> {
    /// `values` gives the expression `source` in the table's own rows.
    pub fn new(table: &'a Table, source: &str, values: impl FnOnce() -> Result<Numbers>) -> Result<Self> {
        match &table.scope {
            Scope::Whole => values().map(Self::Here),
            Scope::Sample(all) => values().map(|_| Self::Sampled(&**all, source.into())),
            Scope::Partition => Err(Error::usage(format!(
                "here a summary of {} needs all the rows at once; write its value in",
                quoted(source)
            ))),
        }
    }

    /// With no centres q is 1; with one, and a norm of 1, it is the distance from that centre.
    pub fn moments(&self, centres: &[f64], norms: &[f64]) -> Result<Moments> {
        match self {
            Self::Here(values) => Ok(Moments::of(values, centres, norms)),
            Self::Sampled(all, source) => all.moments(source, centres, norms),
        }
    }

    /// The quantiles of the values within a range, as R's default type; NaN if there are none.
    pub fn quantiles(&self, within: (f64, f64), shares: &[(usize, usize)]) -> Result<Vec<f64>> {
        let place =
            |count: usize, &(part, parts): &(usize, usize)| count.saturating_sub(1) as f64 * part as f64 / parts as f64;
        let around = |place: f64| [place.floor() as usize, place.ceil() as usize];
        let ranks = |count| shares.iter().flat_map(|share| around(place(count, share))).collect();
        let (count, values) = self.order_statistics(within, ranks)?;
        let between = |(share, ends): (_, &[f64])| ends[0] + place(count, share).fract() * (ends[1] - ends[0]);
        Ok(shares.iter().zip(values.chunks(2)).map(between).collect())
    }

    /// How many values are within a range, and those at the ranks that are chosen from that number.
    fn order_statistics(&self, within: (f64, f64), ranks: impl Fn(usize) -> Vec<usize>) -> Result<(usize, Vec<f64>)> {
        let (all, source) = match self {
            Self::Sampled(all, source) => (all, source),
            Self::Here(values) => {
                let mut sorted: Vec<f64> =
                    values.iter().copied().filter(|value| (within.0..=within.1).contains(value)).collect();
                sorted.sort_unstable_by(f64::total_cmp);
                let value = |rank: usize| sorted.get(rank).copied().unwrap_or(f64::NAN);
                return Ok((sorted.len(), ranks(sorted.len()).into_iter().map(value).collect()));
            }
        };
        let bins_in = |brackets| all.bins(source, brackets);
        let (mut brackets, mut bins) = (vec![within], bins_in(vec![within])?);
        let count = bins.0.values().map(|bin| bin.0).sum();
        let mut wanted: Vec<((f64, f64), usize)> = ranks(count).into_iter().map(|rank| (within, rank)).collect();
        loop {
            for (bracket, rank) in &mut wanted {
                if let Some(index) = brackets.iter().position(|known| known == bracket) {
                    (*bracket, *rank) = bins.narrowed(index, *rank).unwrap_or(((f64::NAN, f64::NAN), 0));
                }
            }
            brackets = wanted.iter().map(|wanted| wanted.0).filter(|bracket| bracket.0 < bracket.1).collect();
            brackets.dedup();
            if brackets.is_empty() {
                return Ok((count, wanted.iter().map(|wanted| wanted.0.0).collect()));
            }
            bins = bins_in(brackets.clone())?;
        }
    }
}
