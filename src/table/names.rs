//! A list of names in which one is found at once, however many there are.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

/// Among so few, a search is quicker than making a map.
const MAX_SEARCHED: usize = 32;

/// The first place of each name, which is worked out when one is first looked up.
type Places = OnceLock<FxHashMap<String, usize>>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Names(Arc<(Vec<String>, Places)>);

impl Names {
    /// The first place of a name.
    pub fn place(&self, name: &str) -> Option<usize> {
        let (list, places) = &*self.0;
        if list.len() <= MAX_SEARCHED {
            return list.iter().position(|known| known == name);
        }
        places.get_or_init(|| list.iter().cloned().zip(0..list.len()).rev().collect()).get(name).copied()
    }
}

impl Deref for Names {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0.0
    }
}

impl FromIterator<String> for Names {
    fn from_iter<I: IntoIterator<Item = String>>(names: I) -> Self {
        Self(Arc::new((names.into_iter().collect(), OnceLock::new())))
    }
}
