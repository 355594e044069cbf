//! Room for a column that grows to millions of rows.

/// Below this many bytes, a huge page would mostly go unused.
const LARGE_BYTES: usize = 4 << 20;

/// Makes room for `more` values.
pub(super) fn reserve<T>(values: &mut Vec<T>, more: usize) {
    if values.capacity() - values.len() < more {
        let is_growing_large = size_of_val(values.as_slice()) >= LARGE_BYTES / 4;
        // One long stride, so that most of the column is written after the advice.
        values.reserve(if is_growing_large { more.max(2 * LARGE_BYTES / size_of::<T>()) } else { more });
        if is_growing_large {
            ask_for_huge_pages(values.as_ptr() as usize, values.capacity() * size_of::<T>());
        }
    }
}

/// Faulting in small pages took a fifth of a million-row logistic fit, and there is no safe call for this.
#[cfg(target_os = "linux")]
#[expect(unsafe_code)]
fn ask_for_huge_pages(address: usize, bytes: usize) {
    const PAGE: usize = 4096;
    // SAFETY: this advice changes neither the contents nor the validity of any memory, and a refusal is harmless.
    unsafe {
        libc::madvise((address - address % PAGE) as *mut libc::c_void, bytes + address % PAGE, libc::MADV_HUGEPAGE)
    };
}

#[cfg(not(target_os = "linux"))]
fn ask_for_huge_pages(_address: usize, _bytes: usize) {}
