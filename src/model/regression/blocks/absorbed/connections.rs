//! The graph in which each row joins its levels of two factors: its connected sets, the rank of the factors' columns, and
//! the rows that they can separate.

use std::sync::Arc;

use rand::RngCore;

use crate::numeric::random::stream;

/// Ranks are found in the whole numbers modulo this prime, where nothing is rounded.
const PRIME: i64 = (1 << 31) - 1;
/// The exact rank takes a pass for each level of the third and later factors. This bounds those levels, and their product
/// with the rows.
const MAX_EXACT_LEVELS: usize = 1000;
const MAX_EXACT_WORK: usize = 100_000_000;
/// So many rows usually show the whole rank already.
const TRIAL_ROWS: usize = 30_000;

type Codes = Arc<Vec<u32>>;

pub(super) fn level_count(codes: &[u32]) -> usize {
    codes.iter().max().map_or(0, |&last| last as usize + 1)
}

/// Its nodes are the first factor's levels, and then the second's.
pub(crate) struct Network<'a> {
    codes: [&'a [u32]; 2],
    first: usize,
    nodes: usize,
}

/// The edges that leave each node, in one list.
struct Adjacency {
    starts: Vec<usize>,
    edges: Vec<(u32, u32)>,
}

impl Adjacency {
    /// Each edge is from a node, to a node, by a row.
    fn new(nodes: usize, edges: impl Iterator<Item = (usize, usize, usize)> + Clone) -> Self {
        let mut starts = vec![0; nodes + 2];
        edges.clone().for_each(|edge| starts[edge.0 + 2] += 1);
        (2..starts.len()).for_each(|node| starts[node] += starts[node - 1]);
        let mut list = vec![(0, 0); starts[nodes + 1]];
        for (from, to, row) in edges {
            list[starts[from + 1]] = (to as u32, row as u32);
            starts[from + 1] += 1;
        }
        Self { starts, edges: list }
    }

    fn of(&self, node: usize) -> &[(u32, u32)] {
        &self.edges[self.starts[node]..self.starts[node + 1]]
    }

    /// A depth-first search from each of `roots` that is still unseen. `finish` is given each node after all those below
    /// it, with its root and the row by which it was reached.
    fn search(&self, roots: impl Iterator<Item = usize>, mut finish: impl FnMut(usize, usize, Option<usize>)) {
        let mut is_seen = vec![false; self.starts.len()];
        let mut path = Vec::new();
        for root in roots {
            path.extend((!std::mem::replace(&mut is_seen[root], true)).then(|| (root, None, self.of(root).iter())));
            while let Some((node, row, edges)) = path.last_mut() {
                match edges.find(|edge| !std::mem::replace(&mut is_seen[edge.0 as usize], true)) {
                    Some(&(next, row)) => path.push((next as usize, Some(row as usize), self.of(next as usize).iter())),
                    None => {
                        finish(*node, root, *row);
                        path.pop();
                    }
                }
            }
        }
    }
}

/// Sets of nodes that are merged one pair at a time.
struct Forest(Vec<u32>);

impl Forest {
    fn root(&mut self, mut node: usize) -> usize {
        while self.0[node] as usize != node {
            self.0[node] = self.0[self.0[node] as usize];
            node = self.0[node] as usize;
        }
        node
    }

    /// Whether the two were apart.
    fn join(&mut self, [a, b]: [usize; 2]) -> bool {
        let a = self.root(a);
        let b = self.root(b);
        self.0[a.max(b)] = a.min(b) as u32;
        a != b
    }
}

impl<'a> Network<'a> {
    pub fn new(first: &'a [u32], second: &'a [u32]) -> Self {
        let sizes = [first, second].map(level_count);
        Self { codes: [first, second], first: sizes[0], nodes: sizes[0] + sizes[1] }
    }

    fn rows(&self) -> std::ops::Range<usize> {
        0..self.codes[0].len()
    }

    fn ends(&self, row: usize) -> [usize; 2] {
        [self.codes[0][row] as usize, self.first + self.codes[1][row] as usize]
    }

    /// With the rows of a spanning forest.
    fn forest(&self) -> (Forest, Vec<usize>) {
        let mut forest = Forest((0..self.nodes as u32).collect());
        let joining = self.rows().filter(|&row| forest.join(self.ends(row)));
        let rows = joining.take(self.nodes.saturating_sub(1)).collect();
        (forest, rows)
    }

    /// For each of the two factors, a number for each level's connected set; and how many sets there are.
    pub fn sets(&self) -> ([Vec<u32>; 2], usize) {
        let (mut forest, tree) = self.forest();
        let mut sets: Vec<u32> = (0..self.nodes).map(|node| forest.root(node) as u32).collect();
        let second = sets.split_off(self.first);
        ([sets, second], self.nodes - tree.len())
    }

    /// The rows that effects of the two factors can move their own way without end, while no row moves against its way.
    /// `may_move` says whether a row may fall, and whether it may rise.
    ///
    /// Each ban is an inequality between two nodes' effects, and only those on no directed cycle can be strict.
    pub fn separated(&self, may_move: impl Fn(usize) -> [bool; 2] + Clone) -> Vec<bool> {
        let banned = move |row: usize| {
            let [a, b] = self.ends(row);
            let [may_fall, may_rise] = may_move(row);
            [(!may_rise).then_some((a, b, row)), (!may_fall).then_some((b, a, row))].into_iter().flatten()
        };
        // Rows that may not move at all tie most nodes together, which leaves a small graph for the searches.
        let mut forest = Forest((0..self.nodes as u32).collect());
        self.rows().filter(|&row| banned(row).count() == 2).for_each(|row| _ = forest.join(self.ends(row)));
        let roots: Vec<usize> = (0..self.nodes).map(|node| forest.root(node)).collect();
        let is_open = |&row: &usize| self.ends(row).map(|node| roots[node]).windows(2).any(|ends| ends[0] != ends[1]);
        let open: Vec<usize> = self.rows().filter(is_open).collect();
        let edges = || open.iter().flat_map(|&row| banned(row)).map(|(from, to, row)| (roots[from], roots[to], row));
        // Kosaraju's algorithm gives the strongly connected sets.
        let mut order = Vec::new();
        let mut sets = vec![0; self.nodes];
        let mut separated = vec![false; self.codes[0].len()];
        Adjacency::new(self.nodes, edges()).search(0..self.nodes, |node, _, _| order.push(node));
        Adjacency::new(self.nodes, edges().map(|(from, to, row)| (to, from, row)))
            .search(order.into_iter().rev(), |node, root, _| sets[node] = root);
        edges().for_each(|(from, to, row)| separated[row] = sets[from] != sets[to]);
        separated
    }

    /// The rank that some further factors add to these two. A random flow round the graph's cycles is orthogonal to the two,
    /// so its sums in the further levels are a random vector of the space that is sought.
    /// The flow is over the rows that the network has, which may be the first few. The search stops once the rank is `bound`.
    fn added_rank(&self, further: &[Codes], bound: usize) -> usize {
        let tree = self.forest().1;
        let mut leaves_first = Vec::new();
        let both_ways = tree.iter().flat_map(|&row| {
            let [a, b] = self.ends(row);
            [(a, b, row), (b, a, row)]
        });
        Adjacency::new(self.nodes, both_ways)
            .search(0..self.nodes, |node, _, row| leaves_first.extend(row.map(|row| (node, row))));
        let mut generator = stream(1, 0);
        let mut basis = Vec::<(usize, Vec<i64>)>::new();
        let sizes: Vec<usize> = further.iter().map(|codes| level_count(codes)).collect();
        while basis.len() < bound {
            crate::supervision::checkpoint();
            let mut flows = Vec::from_iter(self.rows().map(|_| i64::from(generator.next_u32() >> 1)));
            let mut totals = vec![0; self.nodes];
            self.rows().for_each(|row| self.ends(row).into_iter().for_each(|node| totals[node] += flows[row]));
            for &(node, row) in &leaves_first {
                let excess = totals[node] % PRIME;
                flows[row] -= excess;
                self.ends(row).into_iter().for_each(|end| totals[end] -= excess);
            }
            let sums = further.iter().zip(&sizes).flat_map(|(codes, &size)| {
                let mut sums = vec![0; size];
                codes.iter().zip(&flows).for_each(|(&code, flow)| sums[code as usize] += flow);
                sums
            });
            let mut sums: Vec<i64> = sums.map(|sum| sum.rem_euclid(PRIME)).collect();
            for (pivot, known) in &basis {
                let factor = sums[*pivot];
                sums.iter_mut()
                    .zip(known)
                    .for_each(|(entry, theirs)| *entry = (*entry * known[*pivot] - factor * theirs).rem_euclid(PRIME));
            }
            match sums.iter().position(|&sum| sum != 0) {
                Some(pivot) => basis.push((pivot, sums)),
                None => break,
            }
        }
        basis.len()
    }
}

/// The rank of the indicator columns of some factors, the largest first, and whether it is exact. If not, it is a bound
/// from above: each factor loses a level for each connected set that it makes with an earlier one.
pub(crate) fn rank(codes: &[Codes]) -> (usize, bool) {
    let lost = |later: usize| {
        (0..later).map(|earlier| Network::new(&codes[earlier], &codes[later]).sets().1).max().unwrap_or(0)
    };
    let bound = |factors: std::ops::Range<usize>| {
        factors.map(|factor| level_count(&codes[factor]) - lost(factor)).sum::<usize>()
    };
    let further: usize = codes.iter().skip(2).map(|codes| level_count(codes)).sum();
    let first_two = bound(0..codes.len().min(2));
    let most = bound(2..codes.len());
    let added = |rows: usize| Network::new(&codes[0][..rows], &codes[1][..rows]).added_rank(&codes[2..], most);
    let rows = codes[0].len();
    match further {
        0 => (first_two, true),
        _ if further > MAX_EXACT_LEVELS => (first_two + most, false),
        // Some rows have no greater rank than all, so if they reach the bound it is exact.
        _ if rows > TRIAL_ROWS && added(TRIAL_ROWS) == most => (first_two + most, true),
        _ if further * rows <= MAX_EXACT_WORK => (first_two + added(rows), true),
        _ => (first_two + most, false),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn age_period_and_cohort_lose_a_trend_as_well_as_their_constants() {
        let factor = |level: fn(u32, u32) -> u32| Arc::new((0..24).map(|cell| level(cell / 6, cell % 6)).collect());
        let codes = [factor(|age, period| period + 3 - age), factor(|_, period| period), factor(|age, _| age)];
        assert_eq!(rank(&codes), (9 + 6 + 4 - 3, true));
    }

    #[test]
    fn a_zero_that_alone_joins_two_sets_is_separated_and_two_that_cross_are_not() {
        let workers = [0, 1, 0, 1];
        let firms = [0, 1, 1, 0];
        let separated = |rows: usize| Network::new(&workers[..rows], &firms[..rows]).separated(|row| [row >= 2, false]);
        assert_eq!((separated(3), separated(4)), (vec![false, false, true], vec![false; 4]));
    }
}
