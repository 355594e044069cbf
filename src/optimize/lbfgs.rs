//! Limited-memory BFGS by the two-loop recursion (Nocedal and Wright, section 7.2).

use std::collections::VecDeque;

use super::descent::Directions;
use crate::numeric::Vector;

const MEMORY: usize = 10;

pub(super) struct History {
    /// Whether the recursion starts from sᵀy/yᵀy times the identity, rather than the identity.
    rescales: bool,
    /// Steps with their changes of gradient, the newest last.
    pairs: VecDeque<(Vector, Vector)>,
}

impl History {
    pub fn new(rescales: bool) -> Self {
        Self { rescales, pairs: VecDeque::new() }
    }

    /// The recursion, with `solve` in place of the identity.
    pub fn direction_by(&self, gradient: &Vector, solve: &dyn Fn(Vector) -> Vector) -> Vector {
        let (mut direction, mut shares) = (-gradient, Vec::with_capacity(MEMORY));
        for (step, change) in self.pairs.iter().rev() {
            let share = step.dot(&direction) / step.dot(change);
            direction.axpy(-share, change, 1.0);
            shares.push(share);
        }
        direction = solve(direction);
        if let Some((step, change)) = self.pairs.back().filter(|_| self.rescales) {
            direction *= step.dot(change) / change.dot(&solve(change.clone()));
        }
        for ((step, change), share) in self.pairs.iter().zip(shares.into_iter().rev()) {
            direction.axpy(share - change.dot(&direction) / step.dot(change), step, 1.0);
        }
        direction
    }
}

impl Directions for History {
    fn flatness(&self) -> f64 {
        0.9
    }

    fn knows_scale(&self) -> bool {
        !self.pairs.is_empty()
    }

    fn direction(&self, gradient: &Vector) -> Vector {
        self.direction_by(gradient, &|vector| vector)
    }

    fn learn(&mut self, step: Vector, change: Vector) {
        if self.pairs.len() == MEMORY {
            self.pairs.pop_front();
        }
        self.pairs.push_back((step, change));
    }

    fn forget(&mut self) {
        self.pairs.clear();
    }
}
