//! The points of a lattice that stand in for the rows' own coordinates, which a saved fit must not give away.

use std::collections::BTreeSet;

/// No cell is halved more often than this.
const MAX_DEPTH: u32 = 12;
/// A cell with no more points than this is not halved to tell them apart.
const MIN_POOLED: usize = 5;
/// The lattice has at least so many cells along a side for each function that a side can show, and up to the second
/// number of occupied cells for each function of the basis.
const CELLS_PER_WAVE: f64 = 2.5;
const CELLS_PER_FUNCTION: usize = 4;

/// The corners of the cells that hold some of `points`, which lie in the unit square. A cell is halved while it is
/// crowded, so that a basis of `size` functions keeps its detail where the points are dense.
pub(super) fn corners(points: &[[f64; 2]], size: usize) -> Vec<[f64; 2]> {
    let least_depth = (CELLS_PER_WAVE * (size as f64).sqrt()).log2().ceil() as u32;
    let most_points = MIN_POOLED.max(points.len() / (CELLS_PER_FUNCTION * size));
    let side = 1u32 << MAX_DEPTH;
    let places = points.iter().map(|point| point.map(|share| ((share * f64::from(side)) as u32).min(side - 1)));
    let mut cells = vec![([0, 0], 0, places.collect::<Vec<_>>())];
    let mut corners = BTreeSet::new();
    while let Some(([left, bottom], depth, inside)) = cells.pop() {
        let is_halved = depth < least_depth.min(MAX_DEPTH) || (inside.len() > most_points && depth < MAX_DEPTH);
        let width = side >> (depth + u32::from(is_halved));
        for corner in [[0, 0], [width, 0], [0, width], [width, width]].map(|[x, y]| [left + x, bottom + y]) {
            let is_within = |place: &&[u32; 2]| (0..2).all(|axis| place[axis].wrapping_sub(corner[axis]) < width);
            match inside.iter().filter(is_within).copied().collect::<Vec<_>>() {
                _ if !is_halved => _ = corners.insert(corner),
                within if within.is_empty() => {}
                within => cells.push((corner, depth + 1, within)),
            }
        }
    }
    corners.into_iter().map(|corner| corner.map(|place| f64::from(place) / f64::from(side))).collect()
}
