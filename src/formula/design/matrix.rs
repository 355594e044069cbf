//! A design matrix, stored as column blocks that each give a row at most one entry.
//!
//! A factor is one column block of codes however many levels it has, so memory does not grow with them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use crate::numeric::Matrix;
use crate::numeric::double_double::DoubleDouble;
use crate::numeric::kernels::{TILE, add_multiple, dot, sum_pairs};
use crate::numeric::parallel::{pieces, spread_sample};
use crate::numeric::skyline::Skyline;
use crate::table::{Doubles, Nonzeros, Numbers};

/// A number in two parts; the second is only there where extended precision was asked for and matters.
#[derive(Clone, Debug)]
pub(crate) struct Entries {
    pub high: Numbers,
    pub low: Option<Numbers>,
}

impl Entries {
    pub fn at(&self, row: usize) -> DoubleDouble {
        DoubleDouble { high: self.high.at(row), low: self.low.as_ref().map_or(0.0, |low| low[row]) }
    }
}

impl From<Numbers> for Entries {
    fn from(high: Numbers) -> Self {
        Self { high, low: None }
    }
}

pub(crate) fn gathered(column: &Doubles, rows: &[usize]) -> Numbers {
    Arc::new(column.gather(rows))
}

#[derive(Clone, Debug)]
pub(crate) enum Placement {
    Column(usize),
    /// The column for each code; the design's width stands for none.
    Coded {
        codes: Arc<Vec<u32>>,
        columns: Vec<u32>,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct ColumnBlock {
    /// `None` is all ones.
    pub values: Option<Entries>,
    pub place: Placement,
    /// Sums are taken over (value − centre) × shrink, which neither cancels nor overflows.
    pub centre: f64,
    pub shrink: f64,
    /// Whether a penalty will determine its coefficients where the rows do not. It is then never aliased.
    pub is_penalised: bool,
}

impl ColumnBlock {
    pub fn new(values: Option<Entries>, place: Placement) -> Self {
        Self { values, place, centre: 0.0, shrink: 1.0, is_penalised: false }
    }

    #[inline]
    fn standardised(&self, value: f64) -> f64 {
        if self.values.is_some() { (value - self.centre) * self.shrink } else { value }
    }

    pub(super) fn value_at(&self, row: usize) -> f64 {
        self.values.as_ref().map_or(1.0, |values| values.high.at(row))
    }

    pub fn column_at(&self, row: usize) -> usize {
        match &self.place {
            Placement::Column(column) => *column,
            Placement::Coded { codes, columns } => columns[codes[row] as usize] as usize,
        }
    }

    pub fn columns(&self) -> Vec<usize> {
        match &self.place {
            Placement::Column(column) => vec![*column],
            Placement::Coded { columns, .. } => columns.iter().map(|&column| column as usize).collect(),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Design {
    pub rows: usize,
    pub width: usize,
    pub blocks: Vec<ColumnBlock>,
}

/// A matrix and a factor, which make a design's standardised columns orthogonal.
#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Rotation(pub Matrix, pub f64);

impl Design {
    pub(crate) fn new(rows: usize, width: usize, mut blocks: Vec<ColumnBlock>) -> Self {
        for block in &mut blocks {
            if let Placement::Coded { columns, .. } = &mut block.place {
                columns.iter_mut().for_each(|column| *column = (*column).min(width as u32));
            }
        }
        Self { rows, width, blocks }
    }

    /// An intercept alone.
    pub fn constant(rows: usize) -> Self {
        Self::new(rows, 1, vec![ColumnBlock::new(None, Placement::Column(0))])
    }

    pub fn of_columns(rows: usize, columns: impl Iterator<Item = Vec<f64>>) -> Self {
        Self::of_numbers(rows, columns.map(|values| Numbers::new(values.into())))
    }

    pub fn of_numbers(rows: usize, columns: impl Iterator<Item = Numbers>) -> Self {
        let block =
            |(column, values): (usize, Numbers)| ColumnBlock::new(Some(values.into()), Placement::Column(column));
        let blocks: Vec<ColumnBlock> = columns.enumerate().map(block).collect();
        Self::new(rows, blocks.len(), blocks)
    }

    /// With an intercept before its columns.
    pub fn with_intercept(&self) -> Self {
        let mut wider = self.renumbered(self.width + 1, |column| column + 1);
        wider.blocks.insert(0, ColumnBlock::new(None, Placement::Column(0)));
        wider
    }

    /// Each column in full, as given. A column that is stored so is shared.
    pub fn shared_columns(&self) -> Vec<Numbers> {
        let column = |(column, blocks): (usize, &Vec<usize>)| {
            if let [only] = blocks[..]
                && let ColumnBlock { values: Some(values), place: Placement::Column(_), .. } = &self.blocks[only]
            {
                return values.high.clone();
            }
            let mut whole = vec![0.0; self.rows];
            self.write_column(column, blocks, &mut whole);
            Arc::new(whole.into())
        };
        self.blocks_by_column()[..self.width].iter().enumerate().map(column).collect()
    }

    /// With a constant taken from each column. A row then has two entries in a column, so this is only for sums of entries.
    pub fn less(mut self, constants: &[f64]) -> Self {
        let block = |(column, constant): (usize, &f64)| {
            ColumnBlock::new(Some(Numbers::new(vec![-constant; self.rows].into()).into()), Placement::Column(column))
        };
        self.blocks.extend(constants.iter().enumerate().filter(|own| *own.1 != 0.0).map(block));
        self
    }

    /// For each column, the places of the blocks that have it.
    pub fn blocks_by_column(&self) -> Vec<Vec<usize>> {
        let mut blocks = vec![Vec::new(); self.width + 1];
        for (place, block) in self.blocks.iter().enumerate() {
            block.columns().into_iter().for_each(|column| blocks[column].push(place));
        }
        blocks.iter_mut().for_each(Vec::dedup);
        blocks
    }

    /// Writes a column as given into zeros, from the `blocks` that have it.
    pub fn write_column(&self, column: usize, blocks: &[usize], target: &mut [f64]) {
        for block in blocks.iter().map(|&place| &self.blocks[place]) {
            if let (Some(values), Placement::Column(_)) = (&block.values, &block.place) {
                values.high.copy_to(target);
                continue;
            }
            self.each_entry(block, 0..self.rows, |row, own, value| {
                if own == column {
                    target[row] = value;
                }
            });
        }
    }

    /// One standardised column in full.
    pub fn standardised_column(&self, column: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.rows];
        for block in self.blocks.iter().filter(|block| block.columns().contains(&column)) {
            self.each_entry(block, 0..self.rows, |row, own, value| {
                if own == column {
                    values[row] = block.standardised(value);
                }
            });
        }
        values
    }

    /// Some rows in full.
    pub fn standardised_rows(&self, rows: Range<usize>) -> Matrix {
        let (count, mut entries) = (rows.len(), vec![0.0; rows.len() * self.width]);
        for block in &self.blocks {
            self.each_entry(block, rows.clone(), |row, column, value| {
                entries[column * count + row - rows.start] += block.standardised(value)
            });
        }
        Matrix::from_vec(count, self.width, entries)
    }

    /// Every column in full, as given.
    pub fn dense(&self) -> Vec<Vec<f64>> {
        let mut columns: Vec<Vec<f64>> = (0..self.width).map(|_| vec![0.0; self.rows]).collect();
        for block in &self.blocks {
            self.each_entry(block, 0..self.rows, |row, column, value| columns[column][row] += value);
        }
        columns
    }

    /// The rows of each level of its factors, and of each value of a column that has only two; at most `most` of them.
    pub fn levels(&self, most: usize) -> Vec<Vec<usize>> {
        let mut levels = Vec::new();
        for block in &self.blocks {
            let key = |row: usize| match (&block.values, &block.place) {
                (Some(values), Placement::Column(_)) => Some(values.high.at(row).to_bits()),
                (None, Placement::Coded { .. }) => Some(block.column_at(row) as u64),
                _ => None,
            };
            let limit = if block.values.is_some() { 2 } else { most };
            let mut own: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
            let is_few = (0..self.rows)
                .all(|row| key(row).map(|key| own.entry(key).or_default().push(row)).is_some() && own.len() <= limit);
            if is_few && levels.len() + own.len() <= most {
                levels.extend(own.into_values());
            }
        }
        levels
    }

    /// Whether the two are copies of one design.
    pub fn is_same(&self, other: &Self) -> bool {
        let same_values = |a: &ColumnBlock, b: &ColumnBlock| match (&a.values, &b.values) {
            (Some(a), Some(b)) => Arc::ptr_eq(&a.high, &b.high),
            (a, b) => a.is_none() && b.is_none(),
        };
        let same_place = |a: &ColumnBlock, b: &ColumnBlock| match (&a.place, &b.place) {
            (Placement::Column(a), Placement::Column(b)) => a == b,
            (Placement::Coded { codes, columns }, Placement::Coded { codes: others, columns: theirs }) => {
                Arc::ptr_eq(codes, others) && columns == theirs
            }
            _ => false,
        };
        let same = |(a, b): (&ColumnBlock, &ColumnBlock)| {
            same_values(a, b) && same_place(a, b) && (a.centre, a.shrink) == (b.centre, b.shrink)
        };
        (self.width, self.blocks.len()) == (other.width, other.blocks.len())
            && self.blocks.iter().zip(&other.blocks).all(same)
    }

    pub fn has_intercept(&self) -> bool {
        matches!(self.blocks.first(), Some(ColumnBlock { values: None, place: Placement::Column(0), .. }))
    }

    /// Centres the columns if an intercept can absorb that, and scales them by powers of two, where that is not yet done.
    pub fn standardised(mut self) -> Self {
        /// The spread is that of so many rows, and the centre is the median of the second number.
        const SAMPLED_ROWS: usize = 512;
        const CENTRING_ROWS: usize = 75;
        let may_centre = self.has_intercept();
        let rows = Vec::from_iter(spread_sample(self.rows, SAMPLED_ROWS));
        for block in self.blocks.iter_mut().filter(|block| block.centre == 0.0) {
            let Some(values) = &block.values else { continue };
            let sample = values.high.gather(&rows).into_vec();
            if may_centre && matches!(block.place, Placement::Column(_)) && !sample.is_empty() {
                let mut few = Vec::from_iter(sample.iter().copied().step_by(sample.len().div_ceil(CENTRING_ROWS)));
                let middle = few.len() / 2;
                block.centre = *few.select_nth_unstable_by(middle, f64::total_cmp).1;
            }
            let distances = sum_pairs(&sample, &sample, |value, _| (value - block.centre).abs());
            let spread = (distances / sample.len() as f64).min(f64::MAX);
            let spread = if spread > 0.0 {
                spread
            } else {
                let (least, greatest) = values.high.survey().range;
                (greatest - block.centre).max(block.centre - least)
            };
            block.shrink = Some((-spread.log2().round()).exp2()).filter(|shrink| shrink.is_normal()).unwrap_or(1.0);
        }
        self
    }

    /// Without its intercept, though with the columns still centred.
    pub fn without_intercept(&self) -> Self {
        let mut narrower = self.renumbered(self.width - 1, |column| column.saturating_sub(1));
        narrower.blocks.remove(0);
        narrower
    }

    /// With each column's centre and shrink.
    pub fn with_standards(mut self, standards: &[(f64, f64)]) -> Self {
        for block in &mut self.blocks {
            let known = block.columns().into_iter().find_map(|column| standards[..self.width].get(column));
            (block.centre, block.shrink) = known.copied().unwrap_or((0.0, 1.0));
        }
        self
    }

    /// With a flag for each column.
    pub fn with_penalised(mut self, penalised: &[bool]) -> Self {
        for block in &mut self.blocks {
            block.is_penalised = block.columns().into_iter().any(|column| penalised.get(column) == Some(&true));
        }
        self
    }

    pub fn penalised(&self) -> Vec<bool> {
        let mut penalised = vec![false; self.width + 1];
        let penalised_columns = self.blocks.iter().filter(|block| block.is_penalised).flat_map(ColumnBlock::columns);
        penalised_columns.for_each(|column| penalised[column] = true);
        penalised.truncate(self.width);
        penalised
    }

    pub fn rotated(&self, Rotation(matrix, scale): &Rotation) -> Self {
        let entry = |row: usize, k: usize| {
            self.exact_entries(row).fold(DoubleDouble::default(), |sum, (i, value)| sum + value * matrix[(i, k)].into())
        };
        let columns = (0..self.width).map(|k| (0..self.rows).map(|row| entry(row, k).high * scale).collect());
        Self::of_columns(self.rows, columns)
    }

    /// Each column's centre and shrink.
    pub fn standards(&self) -> Vec<(f64, f64)> {
        let mut standards = vec![(0.0, 1.0); self.width + 1];
        self.blocks.iter().for_each(|block| {
            block.columns().into_iter().for_each(|column| standards[column] = (block.centre, block.shrink))
        });
        standards.truncate(self.width);
        standards
    }

    /// The matrix that turns coefficients of the standardised columns into those of the columns as
    /// given, and its inverse.
    pub fn unstandardiser(&self) -> (Skyline, Skyline) {
        let (mut matrix, mut inverse) = (Skyline::new(self.width), Skyline::new(self.width));
        for (column, (centre, shrink)) in self.standards().into_iter().enumerate() {
            for (target, top, own) in [(&mut matrix, -centre * shrink, shrink), (&mut inverse, centre, 1.0 / shrink)] {
                let first = if centre == 0.0 { column } else { 0 };
                let mut entries = vec![0.0; column + 1 - first];
                entries[0] = top;
                entries[column - first] = own;
                target.push(first, &entries);
            }
        }
        (matrix, inverse)
    }

    /// With one more column, at the end.
    pub fn with_column(&self, values: Entries) -> Self {
        let mut wider =
            self.renumbered(self.width + 1, |column| if column < self.width { column } else { self.width + 1 });
        wider.blocks.push(ColumnBlock::new(Some(values), Placement::Column(self.width)));
        wider
    }

    /// With other values in one column, which are still to be standardised.
    pub fn replacing(&self, column: usize, values: Numbers) -> Self {
        let mut other = self.renumbered(self.width, |known| if known == column { self.width } else { known });
        let first_column = |block: &ColumnBlock| block.columns().into_iter().min().unwrap_or(self.width);
        other.blocks.retain(|block| first_column(block) < self.width);
        let place = other.blocks.partition_point(|block| first_column(block) < column);
        other.blocks.insert(place, ColumnBlock::new(Some(values.into()), Placement::Column(column)));
        other
    }

    /// The first `count` of its dense columns, which keep their centres.
    pub fn first_columns(&self, count: usize) -> Self {
        Self::new(self.rows, count, self.blocks[..count].to_vec())
    }

    pub fn keeping(&self, keep: &[bool]) -> Self {
        let kept: Vec<usize> = (0..self.width).filter(|&column| keep[column]).collect();
        let mut narrower = self.renumbered(kept.len(), |column| kept.binary_search(&column).unwrap_or(kept.len()));
        narrower.blocks.retain(|block| block.columns().into_iter().any(|column| column < kept.len()));
        if !narrower.has_intercept() {
            narrower.blocks.iter_mut().for_each(|block| block.centre = 0.0);
        }
        narrower
    }

    /// A copy of some rows, with the same centres and scales.
    pub fn gather(&self, rows: &[usize]) -> Self {
        let block = |index: usize| {
            let mut block = self.blocks[index].clone();
            block.values = block.values.map(|values| gathered(&values.high, rows).into());
            if let Placement::Coded { codes, .. } = &mut block.place {
                *codes = Arc::new(rows.iter().map(|&row| codes[row]).collect());
            }
            block
        };
        Self { rows: rows.len(), width: self.width, blocks: crate::numeric::parallel::map(self.blocks.len(), block) }
    }

    fn renumbered(&self, width: usize, renumber: impl Fn(usize) -> usize) -> Self {
        let mut blocks = self.blocks.clone();
        for block in &mut blocks {
            match &mut block.place {
                Placement::Column(column) => *column = renumber(*column),
                Placement::Coded { columns, .. } => {
                    columns.iter_mut().for_each(|column| *column = renumber(*column as usize) as u32)
                }
            }
        }
        Self { rows: self.rows, width, blocks }
    }

    /// A row's entries as given, by column.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let entry = move |block: &ColumnBlock| (block.column_at(row), block.value_at(row));
        self.blocks.iter().map(entry).filter(|entry| entry.0 < self.width)
    }

    /// A row's standardised entries, without rounding.
    pub fn exact_entries(&self, row: usize) -> impl Iterator<Item = (usize, DoubleDouble)> {
        let value = move |block: &ColumnBlock| match &block.values {
            Some(values) => (values.at(row) - block.centre.into()) * block.shrink.into(),
            None => 1.0.into(),
        };
        self.blocks.iter().map(move |block| (block.column_at(row), value(block))).filter(|entry| entry.0 < self.width)
    }

    /// No row's standardised entries times `coefficients` add up to more than this in size.
    pub fn reach(&self, coefficients: &[f64]) -> f64 {
        let reach = |block: &ColumnBlock| {
            let (low, high) = block.values.as_ref().map_or((1.0, 1.0), |values| values.high.survey().range);
            let sizes = block.columns().into_iter().filter_map(|column| Some(coefficients.get(column)?.abs()));
            sizes.fold(0.0, f64::max) * ((high - block.centre).max(block.centre - low) * block.shrink)
        };
        self.blocks.iter().map(reach).sum()
    }

    /// The product of the columns as given with `coefficients`.
    pub fn times(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut products = vec![0.0; self.rows];
        for block in &self.blocks {
            match (block.values.as_ref().map(|values| &values.high), &block.place) {
                (_, &Placement::Column(column)) if column >= self.width || coefficients[column] == 0.0 => {}
                (Some(values), &Placement::Column(column)) if values.nonzeros().is_some() => {
                    values.each_nonzero(|row, value| products[row] += value * coefficients[column])
                }
                (Some(values), &Placement::Column(column)) if values.scattered().is_none() => {
                    add_multiple(&mut products, coefficients[column], values)
                }
                _ => self.each_entry(block, 0..self.rows, |row, column, value| {
                    products[row] += value * coefficients[column]
                }),
            }
        }
        products
    }

    /// Whether so few of its cells can be other than 0, as with factors of many levels, that those are best held alone.
    pub fn is_sparse(&self) -> bool {
        /// A sparse entry costs about so many dense ones, which are summed in vector lanes.
        const CELLS_FOR_AN_ENTRY: usize = 16;
        let entries = |block: &ColumnBlock| {
            block
                .values
                .as_ref()
                .and_then(|values| values.high.nonzeros())
                .map_or(self.rows, |nonzeros| nonzeros.values.len())
        };
        let is_given_so = self.blocks.iter().filter(|block| entries(block) < self.rows).count() > self.blocks.len() / 2;
        is_given_so
            || self.blocks.iter().map(entries).sum::<usize>() * CELLS_FOR_AN_ENTRY
                < self.rows.saturating_mul(self.width)
    }

    /// Each column's entries that are not 0, as given.
    pub fn nonzeros(&self) -> Vec<Nonzeros> {
        let mut columns = vec![Nonzeros::default(); self.width + 1];
        for block in &self.blocks {
            match (block.values.as_ref().map(|values| &values.high), &block.place) {
                (Some(values), &Placement::Column(column)) if let Some(nonzeros) = values.nonzeros() => {
                    columns[column.min(self.width)] = nonzeros.clone()
                }
                (Some(values), _) => {
                    values.each_nonzero(|row, value| columns[block.column_at(row).min(self.width)].push(row, value))
                }
                (None, _) => {
                    self.each_entry(block, 0..self.rows, |row, column, value| columns[column].push(row, value))
                }
            }
        }
        columns.truncate(self.width);
        columns
    }

    /// Adds some rows as given to `totals`, each times its entry of `weights`.
    pub fn add_rows(&self, rows: Range<usize>, weights: &[f64], totals: &mut [f64]) {
        for block in &self.blocks {
            match (&block.values, &block.place) {
                (Some(values), &Placement::Column(column)) => {
                    totals[column] += dot(&values.high[rows.clone()], &weights[rows.clone()])
                }
                _ => self.each_entry(block, rows.clone(), |row, column, value| totals[column] += weights[row] * value),
            }
        }
    }

    /// Calls `visit` with the row, column and value of each of a block's entries in some rows.
    #[inline(always)]
    fn each_entry(&self, block: &ColumnBlock, rows: Range<usize>, mut visit: impl FnMut(usize, usize, f64)) {
        for tile in pieces(rows, TILE) {
            let mut visit_all = |values: &[f64]| match block.place {
                Placement::Column(column) if column >= self.width => {}
                Placement::Column(column) => {
                    tile.clone().zip(values).for_each(|(row, &value)| visit(row, column, value))
                }
                Placement::Coded { ref codes, ref columns } => {
                    for ((row, &value), &code) in tile.clone().zip(values).zip(&codes[tile.clone()]) {
                        if (columns[code as usize] as usize) < self.width {
                            visit(row, columns[code as usize] as usize, value);
                        }
                    }
                }
            };
            match &block.values {
                Some(values) => values.high.with_tile(tile.clone(), visit_all),
                None => visit_all(&[1.0; TILE]),
            }
        }
    }

    pub fn row_times(&self, row: usize, coefficients: &[f64]) -> f64 {
        self.entries(row).map(|(column, value)| value * coefficients[column]).sum()
    }
}
