//! How often predictions put two rows in the order of their responses.

use crate::numeric::finite;
use crate::numeric::parallel::rising_bits;

#[derive(Clone, Copy)]
pub(crate) struct Ranked {
    pub predicted: f64,
    pub observed: f64,
    /// Otherwise the response is only known to be greater.
    pub is_exact: bool,
    /// It is compared only with responses above this.
    pub entry: Option<f64>,
    pub weight: f64,
}

/// So many ranks share a node of the tree. Their own weights are one cache line.
const RUN: usize = 8;

/// The weights at each rank, with a Fenwick tree of their runs.
struct Weights {
    runs: Vec<[f64; RUN]>,
    tree: Vec<f64>,
    total: f64,
}

impl Weights {
    fn new(ranks: usize) -> Self {
        Self { runs: vec![[0.0; RUN]; ranks.div_ceil(RUN)], tree: vec![0.0; ranks.div_ceil(RUN) + 1], total: 0.0 }
    }

    fn add(&mut self, rank: usize, weight: f64) {
        self.total += weight;
        self.runs[rank / RUN][rank % RUN] += weight;
        let mut node = rank / RUN + 1;
        while node < self.tree.len() {
            self.tree[node] += weight;
            node += node & node.wrapping_neg();
        }
    }

    /// The weight below a rank, and half of that at it.
    fn up_to_middle(&self, rank: usize) -> f64 {
        const SHARES: [f64; 2 * RUN - 1] = [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        let within: f64 = self.runs[rank / RUN].iter().zip(&SHARES[RUN - 1 - rank % RUN..]).map(|(a, b)| a * b).sum();
        let nodes = std::iter::successors(Some(rank / RUN), |&node| Some(node & node.wrapping_sub(1)));
        within + nodes.take_while(|&node| node > 0).map(|node| self.tree[node]).sum::<f64>()
    }
}

/// The weight of the pairs of rows whose responses can be put in order, and of those that the predictions put the other way.
/// Tied predictions count a half.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pairs {
    all: f64,
    discordant: f64,
}

/// Each row's place among the distinct predictions, and their number.
fn ranks(rows: &[Ranked]) -> (Vec<u32>, usize) {
    let mut keys: Vec<(u64, u32)> = rows.iter().map(|row| rising_bits(row.predicted)).zip(0..).collect();
    keys.sort_unstable_by_key(|key| key.0);
    let (mut ranks, mut count) = (vec![0; rows.len()], 0);
    for tied in keys.chunk_by(|a, b| a.0 == b.0) {
        tied.iter().for_each(|key| ranks[key.1 as usize] = count);
        count += 1;
    }
    (ranks, count as usize)
}

impl Pairs {
    pub fn of(mut rows: Vec<Ranked>) -> Self {
        // From the greatest response down, with a censored one above an exact one of the same value.
        rows.sort_unstable_by(|a, b| b.observed.total_cmp(&a.observed).then(a.is_exact.cmp(&b.is_exact)));
        let (ranks, count) = ranks(&rows);
        let mut late: Vec<(f64, usize)> =
            rows.iter().enumerate().filter_map(|(row, own)| Some((own.entry?, row))).collect();
        late.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (mut greater, mut pairs, mut first) = (Weights::new(count), Self::default(), 0);
        for equal in rows.chunk_by(|a, b| (a.observed, a.is_exact) == (b.observed, b.is_exact)) {
            let ranked = || equal.iter().zip(ranks[first..].iter().map(|&rank| rank as usize));
            if equal[0].is_exact {
                while let Some((_, row)) = late.pop_if(|last| last.0 >= equal[0].observed) {
                    greater.add(ranks[row] as usize, -rows[row].weight);
                }
                for (row, rank) in ranked() {
                    pairs.all += row.weight * greater.total;
                    pairs.discordant += row.weight * greater.up_to_middle(rank);
                }
            }
            ranked().for_each(|(row, rank)| greater.add(rank, row.weight));
            first += equal.len();
        }
        pairs
    }

    pub fn plus(self, other: Self) -> Self {
        Self { all: self.all + other.all, discordant: self.discordant + other.discordant }
    }

    /// Harrell's C, which for responses of 0 and 1 is the area under the ROC curve. `None` if there is no pair.
    pub fn concordance(self) -> Option<f64> {
        finite(1.0 - self.discordant / self.all)
    }
}

pub(crate) fn concordance(rows: Vec<Ranked>) -> Option<f64> {
    Pairs::of(rows).concordance()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_weighted_share_of_pairs_that_are_in_order() {
        let row = |k: usize| Ranked {
            entry: None,
            predicted: (k * 7 % 11) as f64,
            observed: (k * 5 % 13) as f64,
            is_exact: !k.is_multiple_of(3),
            weight: (1 + k % 4) as f64,
        };
        let rows: Vec<Ranked> = (0..60).map(row).collect();
        let (mut pairs, mut concordant) = (0.0, 0.0);
        for low in rows.iter().filter(|row| row.is_exact) {
            for high in
                rows.iter().filter(|row| row.observed > low.observed || row.observed == low.observed && !row.is_exact)
            {
                let credit =
                    0.5 * (f64::from(high.predicted > low.predicted) + f64::from(high.predicted >= low.predicted));
                pairs += low.weight * high.weight;
                concordant += low.weight * high.weight * credit;
            }
        }
        crate::numeric::assert_close(concordance(rows).unwrap(), concordant / pairs, 1e-14);
    }
}
