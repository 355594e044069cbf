//! The point of a convex hull that is nearest the origin (Wolfe, 1976).

use super::{Matrix, Vector};

/// The weights, summing to 1, of the nearest point in the plane through `points`.
fn affine_weights(points: &[&Vector]) -> Option<Vec<f64>> {
    let [first, rest @ ..] = points else { return None };
    if rest.is_empty() {
        return Some(vec![1.0]);
    }
    let edges = Matrix::from_columns(&rest.iter().map(|&point| point - *first).collect::<Vec<_>>());
    let shares = edges.clone().try_svd(true, true, f64::EPSILON, 1000)?.solve(&-*first, 1e-13 * edges.amax()).ok()?;
    Some([1.0 - shares.sum()].into_iter().chain(shares.iter().copied()).collect())
}

/// `points` must not be empty.
pub(crate) fn nearest_to_origin(points: &[Vector]) -> Vector {
    let (mut corral, mut weights, mut nearest) = (vec![&points[0]], vec![1.0], points[0].clone());
    for _ in 0..10 * points.len() {
        let Some(best) = points.iter().min_by(|a, b| a.dot(&nearest).total_cmp(&b.dot(&nearest))) else { break };
        if best.dot(&nearest) >= (1.0 - 1e-9) * nearest.norm_squared() || corral.contains(&best) {
            break;
        }
        corral.push(best);
        weights.push(0.0);
        // Move towards the plane's nearest point, and drop each point whose weight reaches 0 on the way.
        while let Some(wanted) = affine_weights(&corral) {
            let reach = |k: usize| weights[k] / (weights[k] - wanted[k]);
            let blocking =
                (0..wanted.len()).filter(|&k| wanted[k] < 0.0).min_by(|&a, &b| reach(a).total_cmp(&reach(b)));
            let share = blocking.map_or(1.0, reach);
            weights.iter_mut().zip(&wanted).for_each(|(weight, wanted)| *weight += share * (wanted - *weight));
            let Some(dropped) = blocking else { break };
            corral.remove(dropped);
            weights.remove(dropped);
        }
        nearest = corral.iter().zip(&weights).map(|(&point, &weight)| point * weight).sum();
    }
    nearest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_point_is_a_vertex_on_an_edge_or_the_origin() {
        let nearest = |points: &[[f64; 2]]| {
            nearest_to_origin(&points.iter().map(|point| Vector::from_row_slice(point)).collect::<Vec<_>>())
        };
        assert_eq!(nearest(&[[3.0, 3.0], [1.0, 1.0], [1.0, 4.0]]).as_slice(), [1.0, 1.0]);
        assert!((nearest(&[[5.0, 5.0], [2.0, 0.0], [0.0, 2.0]]) - Vector::repeat(2, 1.0)).norm() < 1e-14);
        assert!(nearest(&[[1.0, 1.0], [9.0, 9.0], [-2.0, 1.0], [0.0, -3.0]]).norm() < 1e-14);
    }
}
