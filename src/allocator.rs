//! The allocator of the binary and of the Python extension. The library leaves that choice to its user.
//!
//! A small fit makes a hundred small allocations, which were a third of its time with glibc; mimalloc takes those. It
//! would also keep large blocks long after they are freed, and so break a cap on memory, so these go to the system.

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

const MOST_SMALL_BYTES: usize = 4 << 10;

struct BySize;

#[global_allocator]
static ALLOCATOR: BySize = BySize;

fn is_small(size: usize) -> bool {
    size <= MOST_SMALL_BYTES
}

/// As NumPy does, it asks for large pages for a large block, which is then filled several times faster.
fn advised(block: *mut u8, _size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if _size >= 4 << 20 && !block.is_null() {
        // From the start of its first page, so that the mapping stays whole and can grow in place.
        let before = block.addr() % 4096;
        // SAFETY: this advice changes no contents, and does no harm if it is refused.
        unsafe { libc::madvise(block.wrapping_sub(before).cast(), before + _size, libc::MADV_HUGEPAGE) };
    }
    block
}

// SAFETY: a block's size, which the caller must give back unchanged, says which of two sound allocators owns it.
unsafe impl GlobalAlloc for BySize {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = layout.size();
        unsafe { if is_small(size) { MiMalloc.alloc(layout) } else { advised(System.alloc(layout), size) } }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let size = layout.size();
        unsafe {
            if is_small(size) { MiMalloc.alloc_zeroed(layout) } else { advised(System.alloc_zeroed(layout), size) }
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { if is_small(layout.size()) { MiMalloc.dealloc(block, layout) } else { System.dealloc(block, layout) } }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe {
            match (is_small(layout.size()), is_small(size)) {
                (true, true) => MiMalloc.realloc(block, layout, size),
                (false, false) => advised(System.realloc(block, layout, size), size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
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
