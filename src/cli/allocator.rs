//! The allocator of the binary and of the Python extension. The library leaves that choice to its user.
//!
//! A small fit makes a hundred small allocations, which were a third of its time with glibc; mimalloc takes those. It
//! would also keep large blocks long after they are freed, and so break a cap on memory, so these go to the system.

#![expect(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Once;

use libmimalloc_sys::{mi_free, mi_malloc, mi_reserve_os_memory_ex};

const MAX_SMALL_BYTES: usize = 4 << 10;

/// The global allocator that gives small blocks to mimalloc, and large ones to the system.
#[derive(Debug)]
pub struct BySize;

/// mimalloc aligns every block for a word.
fn is_small(layout: Layout) -> bool {
    layout.size() <= MAX_SMALL_BYTES && layout.align() <= size_of::<usize>()
}

#[inline]
fn small_block(size: usize) -> *mut u8 {
    static FIRST_ARENA: Once = Once::new();
    // SAFETY: neither call takes a pointer that is read.
    unsafe {
        // Left to itself it reserves a gigabyte of addresses, which a job under `ulimit -v` cannot spare.
        FIRST_ARENA.call_once(|| _ = mi_reserve_os_memory_ex(64 << 20, true, false, false, std::ptr::null_mut()));
        mi_malloc(size).cast()
    }
}

/// As NumPy does, it asks for large pages for a large block, which is then filled several times faster.
fn advised(block: *mut u8, _size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if _size >= 2 << 20 && !block.is_null() {
        // From the start of its first page, so that the mapping stays whole and can grow in place.
        let before = block.addr() % 4096;
        // SAFETY: this advice changes no contents, and does no harm if it is refused.
        unsafe { libc::madvise(block.wrapping_sub(before).cast(), before + _size, libc::MADV_HUGEPAGE) };
    }
    block
}

// SAFETY: a block's layout, which the caller must give back unchanged, says which of two sound allocators owns it.
unsafe impl GlobalAlloc for BySize {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_small(layout) {
            small_block(layout.size())
        } else {
            advised(unsafe { System.alloc(layout) }, layout.size())
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if !is_small(layout) {
            return advised(unsafe { System.alloc_zeroed(layout) }, layout.size());
        }
        let block = small_block(layout.size());
        if !block.is_null() {
            unsafe { block.write_bytes(0, layout.size()) };
        }
        block
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { if is_small(layout) { mi_free(block.cast()) } else { System.dealloc(block, layout) } }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe {
            let wanted = Layout::from_size_align_unchecked(size, layout.align());
            if !is_small(layout) && !is_small(wanted) {
                return advised(System.realloc(block, layout, size), size);
            }
            let moved = self.alloc(wanted);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[global_allocator]
    static ALLOCATOR: BySize = BySize;

    #[test]
    fn a_block_keeps_its_contents_as_it_passes_between_the_allocators() {
        let mut values: Vec<u32> = Vec::new();
        (0..2_000_000).for_each(|value| values.push(value));
        assert!(values.iter().copied().eq(0..2_000_000));
        values.truncate(100);
        values.shrink_to_fit();
        assert!(values.into_iter().eq(0..100));
    }
}
