//! Room for a long column, taken straight from the system.
//!
//! Asking for large pages makes them several times quicker to fill than the heap's. Mappings that are made together
//! lie together, so that even the short columns of a wide table share such pages.

use memmap2::MmapMut;

pub(super) struct Pages {
    map: MmapMut,
    length: usize,
}

impl Pages {
    pub fn with_capacity(numbers: usize) -> Option<Self> {
        let map = MmapMut::map_anon(numbers.checked_mul(size_of::<f64>())?).ok()?;
        // Small pages serve where there are no others.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Some(Self { map, length: 0 })
    }

    /// Has the system supply most of its pages now. The last are left, because fewer numbers may come.
    pub fn touch(&mut self) {
        let end = self.map.len() / 4 * 3;
        self.map[..end].iter_mut().step_by(4096).for_each(|byte| *byte = 0);
    }

    /// Adds all of `more`, or if there is no room nothing.
    pub fn try_extend(&mut self, more: &[f64]) -> bool {
        let room = bytemuck::cast_slice_mut(&mut self.map).get_mut(self.length..self.length + more.len());
        room.map(|room| room.copy_from_slice(more)).inspect(|()| self.length += more.len()).is_some()
    }

    /// Keeps only the first numbers, as many as `change` gives.
    pub fn shorten(&mut self, change: impl FnOnce(&mut [f64]) -> usize) {
        self.length = change(&mut bytemuck::cast_slice_mut(&mut self.map)[..self.length]);
    }

    #[inline]
    pub fn as_slice(&self) -> &[f64] {
        &bytemuck::cast_slice(&self.map)[..self.length]
    }
}
