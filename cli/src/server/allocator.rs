//! The server's allocator, which tells the evaluator how much each thread holds.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};

use mimalloc::MiMalloc;
use vesta_evaluator::internal::note_allocated;

/// Evaluating makes and frees small values on many threads, which suits mimalloc.
struct CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

// SAFETY: Every call goes unchanged to `MiMalloc`. The counting neither allocates nor panics.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note_allocated(layout.size() as i64);
        // SAFETY: The caller keeps this method's contract, which is the same.
        unsafe { MiMalloc.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        note_allocated(layout.size() as i64);
        // SAFETY: As for `alloc`.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        note_allocated(new_size as i64 - layout.size() as i64);
        // SAFETY: As for `alloc`.
        unsafe { MiMalloc.realloc(block, layout, new_size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note_allocated(-(layout.size() as i64));
        // SAFETY: As for `alloc`.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}
