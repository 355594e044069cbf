//! A list of names in which one is found at once, however many there are.

use std::ops::Deref;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

/// Among so few, a search is quicker than making a map.
const MAX_SEARCHED: usize = 32;
/// Names are mostly asked for in their order, so this many from the last that was found are tried first.
const NEIGHBOURS: usize = 4;
/// Making the map takes as long as about so many searches.
const MAX_SEARCHES: usize = 32;

#[derive(Clone, Debug, Default)]
pub(crate) struct Names(Arc<List>);

#[derive(Debug, Default)]
struct List {
    names: Vec<String>,
    last_found: AtomicUsize,
    searches: AtomicUsize,
    /// Each name's place, which is worked out once names are often asked for out of turn.
    places: OnceLock<FxHashMap<String, usize>>,
}

impl Names {
    /// The place of a name that is in the list at most once.
    pub fn place(&self, name: &str) -> Option<usize> {
        let List { names, last_found, searches, places } = &*self.0;
        let searched = || names.iter().position(|known| known == name);
        if names.len() <= MAX_SEARCHED {
            return searched();
        }
        let mapped = || places.get_or_init(|| names.iter().cloned().zip(0..).collect()).get(name).copied();
        let out_of_turn = || if searches.fetch_add(1, Relaxed) < MAX_SEARCHES { searched() } else { mapped() };
        let near = (last_found.load(Relaxed)..names.len()).take(NEIGHBOURS).find(|&place| names[place] == name);
        near.or_else(out_of_turn).inspect(|&place| last_found.store(place, Relaxed))
    }
}

impl Deref for Names {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0.names
    }
}

impl FromIterator<String> for Names {
    fn from_iter<I: IntoIterator<Item = String>>(names: I) -> Self {
        Self(Arc::new(List { names: names.into_iter().collect(), ..List::default() }))
    }
}
