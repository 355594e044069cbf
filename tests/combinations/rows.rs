//! Columns of numbers, and the ways to write the same rows otherwise.

use std::collections::BTreeMap;

use mlefit::Data;

#[derive(Clone, Default)]
pub struct Rows(pub BTreeMap<&'static str, Vec<f64>>);

impl Rows {
    pub fn len(&self) -> usize {
        self.0["y"].len()
    }

    pub fn push(&mut self, row: &[(&'static str, f64)]) {
        row.iter().for_each(|&(name, value)| self.0.entry(name).or_default().push(value));
    }

    pub fn changed(mut self, name: &str, change: impl Fn(f64) -> f64) -> Self {
        self.0.get_mut(name).unwrap().iter_mut().for_each(|value| *value = change(*value));
        self
    }

    pub fn gathered(&self, rows: &[usize]) -> Self {
        Self(self.0.iter().map(|(&name, column)| (name, rows.iter().map(|&row| column[row]).collect())).collect())
    }

    pub fn sorted_by(&self, name: &str) -> Self {
        let mut order: Vec<usize> = (0..self.len()).collect();
        order.sort_by(|&a, &b| self.0[name][a].total_cmp(&self.0[name][b]));
        self.gathered(&order)
    }

    /// Each row as often as its weight.
    pub fn repeated(&self) -> Self {
        let copies = |row: usize| std::iter::repeat_n(row, self.0["w"][row] as usize);
        self.gathered(&(0..self.len()).flat_map(copies).collect::<Vec<_>>()).changed("w", |_| 1.0)
    }

    pub fn data(&self) -> Data {
        self.0.iter().fold(Data::new(), |data, (&name, column)| data.numbers(name, column.clone()))
    }

    pub fn csv(&self) -> String {
        let line =
            |row: usize| self.0.values().map(|column| column[row].to_string()).collect::<Vec<_>>().join(",") + "\n";
        [self.0.keys().copied().collect::<Vec<_>>().join(",") + "\n"]
            .into_iter()
            .chain((0..self.len()).map(line))
            .collect()
    }
}
