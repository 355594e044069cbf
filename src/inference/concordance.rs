//! How often predictions put two rows in the order of their responses.

use crate::numeric::finite;

#[derive(Clone, Copy)]
pub(crate) struct Ranked {
    pub predicted: f64,
    pub observed: f64,
    /// Otherwise the response is only known to be greater.
    pub is_exact: bool,
    pub weight: f64,
}

/// A Fenwick tree of the weights at each rank.
struct Weights(Vec<f64>);

impl Weights {
    fn add(&mut self, rank: usize, weight: f64) {
        let mut node = rank + 1;
        while node < self.0.len() {
            self.0[node] += weight;
            node += node & node.wrapping_neg();
        }
    }

    fn below(&self, rank: usize) -> f64 {
        let nodes = std::iter::successors(Some(rank), |&node| Some(node & node.wrapping_sub(1)));
        nodes.take_while(|&node| node > 0).map(|node| self.0[node]).sum()
    }
}

/// Harrell's C, which for responses of 0 and 1 is the area under the ROC curve. Tied predictions count a half. It is
/// `None` if no two rows can be put in order.
pub(crate) fn concordance(mut rows: Vec<Ranked>) -> Option<f64> {
    rows.sort_by(|a, b| a.predicted.total_cmp(&b.predicted));
    let tied = rows.chunk_by(|a, b| a.predicted == b.predicted).enumerate();
    let mut ranked: Vec<(usize, &Ranked)> =
        tied.flat_map(|(rank, rows)| rows.iter().map(move |row| (rank, row))).collect();
    // From the greatest response down, with a censored one above an exact one of the same value.
    ranked.sort_by(|(_, a), (_, b)| b.observed.total_cmp(&a.observed).then(a.is_exact.cmp(&b.is_exact)));
    let mut greater = Weights(vec![0.0; rows.len() + 1]);
    let (mut total, mut pairs, mut discordant) = (0.0, 0.0, 0.0);
    for equal in ranked.chunk_by(|(_, a), (_, b)| (a.observed, a.is_exact) == (b.observed, b.is_exact)) {
        for &(rank, row) in equal.iter().filter(|(_, row)| row.is_exact) {
            pairs += row.weight * total;
            discordant += row.weight * 0.5 * (greater.below(rank) + greater.below(rank + 1));
        }
        for &(rank, row) in equal {
            greater.add(rank, row.weight);
            total += row.weight;
        }
    }
    finite(1.0 - discordant / pairs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_weighted_share_of_pairs_that_are_in_order() {
        let row = |k: usize| Ranked {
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
