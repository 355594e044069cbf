//! Rows that a random sample may miss, and that decide what a model is: a rare level, the one failure, the least value.

use serde::{Deserialize, Serialize};

use crate::table::Table;

/// The most key rows for one factor. It may have 2,000 levels, and a level seldom has more than six kinds of row.
const MAX_OF_A_SUBJECT: usize = 12_000;

/// SplitMix64's mixing, so that a row's chance of being drawn depends on its line alone.
pub(crate) fn hash_of_line(line: u64) -> u64 {
    let mixed = |bits: u64, shift: u32, factor: u64| (bits ^ (bits >> shift)).wrapping_mul(factor);
    let bits = line.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed(mixed(mixed(bits, 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb), 31, 1)
}

/// A subject, such as one factor; a case of it, such as a level with a failure; and a rank. The lowest is kept.
type Claim = (usize, u64, f64);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct KeyRows {
    pub rows: Table,
    claims: Vec<Claim>,
}

impl KeyRows {
    /// From claims for some of a table's rows.
    pub fn new(table: &Table, mut claims: Vec<(Claim, usize)>) -> Self {
        claims.sort_by(|(a, first), (b, second)| {
            (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)).then(first.cmp(second))
        });
        claims.dedup_by_key(|(claim, _)| (claim.0, claim.1));
        let subjects = claims.chunk_by(|a, b| a.0.0 == b.0.0);
        let (claims, rows) = subjects.flat_map(|subject| subject.iter().take(MAX_OF_A_SUBJECT).copied()).unzip();
        Self { rows: table.extract(rows), claims }
    }

    pub fn plus(self, later: Self) -> Self {
        let claims = self.claims.into_iter().chain(later.claims).zip(0..).collect();
        Self::new(&self.rows.followed_by([later.rows]), claims)
    }
}
