//! How often predictions put two rows in the order of their responses.

use crate::numeric::finite;
use crate::numeric::kernels::{prefetch, vectorised};
use crate::numeric::parallel::{rising_bits, sort};

#[derive(Clone, Copy)]
pub(crate) struct Ordered {
    pub predicted: f64,
    pub observed: f64,
    /// Otherwise the response is only known to be greater.
    pub is_exact: bool,
    /// It is compared only with responses above this.
    pub entry: Option<f64>,
    pub weight: f64,
}

/// A node of the tree has 2 to this power children. With so many, every path is short and of one length.
const BITS: usize = 4;
const CHILDREN: usize = 1 << BITS;
/// A leaf is sent for so many rows before it is needed.
const ROWS_AHEAD: usize = 12;
/// From the right place on, these are the shares of a weight that count for each of its node's children: those of a leaf,
/// where a tie counts a half, and those of any other node.
const SHARES: [[f64; 2 * CHILDREN - 1]; 2] = {
    let (mut shares, mut place) = ([[0.0; 2 * CHILDREN - 1]; 2], CHILDREN);
    while place < 2 * CHILDREN - 1 {
        (shares[0][place], shares[1][place], place) = (1.0, 1.0, place + 1);
    }
    shares[0][CHILDREN - 1] = 0.5;
    shares
};

/// The weights at each rank, in a tree whose nodes have the weight that comes before each child.
struct Weights {
    /// The leaves are first.
    levels: Vec<Vec<[f64; CHILDREN]>>,
    total: f64,
}

impl Weights {
    fn new(ranks: usize) -> Self {
        let sizes =
            std::iter::successors(Some(ranks.div_ceil(CHILDREN)), |&size| (size > 1).then(|| size.div_ceil(CHILDREN)));
        Self { levels: sizes.map(|size| vec![[0.0; CHILDREN]; size]).collect(), total: 0.0 }
    }

    #[inline(always)]
    fn add(&mut self, rank: usize, weight: f64) {
        self.total += weight;
        for (depth, nodes) in self.levels.iter_mut().enumerate() {
            let place = rank >> (BITS * depth);
            let shares = &SHARES[depth.min(1)][CHILDREN - 1 - place % CHILDREN..][..CHILDREN];
            let node = &mut nodes[place / CHILDREN];
            for child in 0..CHILDREN {
                node[child] += weight * shares[child];
            }
        }
    }

    /// Sends for the leaf of a rank that is needed soon.
    fn fetch(&self, rank: usize) {
        self.levels[0][rank / CHILDREN].iter().step_by(CHILDREN / 2 - 1).for_each(|weight| prefetch(weight));
    }

    /// The weight below a rank, and half of that at it.
    #[inline(always)]
    fn up_to_middle(&self, rank: usize) -> f64 {
        self.levels.iter().enumerate().map(|(depth, nodes)| nodes.as_flattened()[rank >> (BITS * depth)]).sum()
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
fn ranks(predictions: impl Iterator<Item = f64>) -> (Vec<u32>, usize) {
    let mut keys: Vec<(u64, u32)> = predictions.map(rising_bits).zip(0..).collect();
    sort(&mut keys);
    let (mut ranks, mut count) = (vec![0; keys.len()], 0);
    for tied in keys.chunk_by(|a, b| a.0 == b.0) {
        tied.iter().for_each(|key| ranks[key.1 as usize] = count);
        count += 1;
    }
    (ranks, count as usize)
}

vectorised! {
    /// As [`Pairs::of`], for rows whose predictions have these `ranks`. `greater` has no weights yet.
    fn pairs_of<R: Fn(usize) -> Ordered>(ranks: &[u32], mut greater: Weights, row: &R) -> Pairs {
        let count = ranks.len();
        let mut late: Vec<(f64, usize)> = (0..count).filter_map(|place| Some((row(place).entry?, place))).collect();
        late.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let mut pairs = Pairs::default();
        // The rows from this one on have equal responses, and wait to be added until a lower one comes.
        let mut first_waiting = 0;
        let mut last_response = None;
        for (place, &rank) in ranks.iter().enumerate() {
            let Ordered { observed, is_exact, weight, .. } = row(place);
            if last_response.replace((observed, is_exact)) != Some((observed, true)) {
                for waiting in std::mem::replace(&mut first_waiting, place)..place {
                    greater.fetch(ranks[(waiting + ROWS_AHEAD).min(count - 1)] as usize);
                    greater.add(ranks[waiting] as usize, row(waiting).weight);
                }
            }
            if is_exact {
                while let Some((_, entered)) = late.pop_if(|last| last.0 >= observed) {
                    greater.add(ranks[entered] as usize, -row(entered).weight);
                }
                pairs.all += weight * greater.total;
                pairs.discordant += weight * greater.up_to_middle(rank as usize);
            }
        }
        pairs
    }
}

impl Pairs {
    /// Of so many rows, which go from the greatest response down, with a censored one above an exact one of the same value.
    pub fn of(count: usize, row: impl Fn(usize) -> Ordered) -> Self {
        let (ranks, distinct) = ranks((0..count).map(|place| row(place).predicted));
        pairs_of(&ranks, Weights::new(distinct), &row)
    }

    pub fn plus(self, other: Self) -> Self {
        Self { all: self.all + other.all, discordant: self.discordant + other.discordant }
    }

    /// Harrell's C, which for responses of 0 and 1 is the area under the ROC curve. `None` if there is no pair.
    pub fn concordance(self) -> Option<f64> {
        finite(1.0 - self.discordant / self.all)
    }
}

pub(crate) fn concordance(mut rows: Vec<Ordered>) -> Option<f64> {
    rows.sort_unstable_by(|a, b| b.observed.total_cmp(&a.observed).then(a.is_exact.cmp(&b.is_exact)));
    Pairs::of(rows.len(), |place| rows[place]).concordance()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_weighted_share_of_pairs_that_are_in_order() {
        let row = |k: usize| Ordered {
            entry: None,
            predicted: (k * 7 % 311) as f64,
            observed: (k * 5 % 13) as f64,
            is_exact: !k.is_multiple_of(3),
            weight: (1 + k % 4) as f64,
        };
        let rows: Vec<Ordered> = (0..600).map(row).collect();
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
