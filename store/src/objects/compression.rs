//! Compresses bytes with zstd, by themselves or as a difference from a base.
//!
//! A difference is an ordinary zstd frame whose dictionary is the base. What the two have in common
//! then costs a few bytes, and what is new is compressed as usual.

use std::cell::RefCell;

use zstd::zstd_safe::{self, CCtx, DCtx};

use crate::codec::MAX_RECORD_BYTES;

/// How hard zstd tries. It has no bearing on reading.
#[derive(Clone, Copy)]
#[repr(i32)]
pub(crate) enum Effort {
    /// zstd's default, for what will be weeded, or is only being sent. It takes in about 250 MB a second.
    Quick = 3,
    /// For sources, which stay for ever. Higher levels take several times as long,
    /// and save a few percent.
    Thorough = 9,
}

/// zstd takes a dictionary that starts with these bytes for one in its own format.
const DICTIONARY_MARK: [u8; 4] = [0x37, 0xa4, 0x30, 0xec];

// Making a context asks the processor what it can do, which in a virtual machine takes longer than
// decompressing a small file. So each thread keeps its own.
thread_local! {
    static COMPRESSOR: RefCell<CCtx<'static>> = RefCell::new(CCtx::create());
    static DECOMPRESSOR: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

/// A user's file may start with the mark. Without its first byte it is plain contents to zstd.
fn as_dictionary(base: &[u8]) -> &[u8] {
    if base.starts_with(&DICTIONARY_MARK) {
        &base[1..]
    } else {
        base
    }
}

/// Compresses `bytes` into one frame. `base` is empty unless it is to be a difference.
pub(crate) fn compress(bytes: &[u8], base: &[u8], effort: Effort) -> Vec<u8> {
    let mut frame = Vec::with_capacity(zstd_safe::compress_bound(bytes.len()));
    COMPRESSOR
        .with_borrow_mut(|zstd| {
            zstd.compress_using_dict(&mut frame, bytes, as_dictionary(base), effort as i32)
        })
        .expect("the buffer is large enough for any frame");
    frame
}

/// Reverses [`compress`]. Returns `None` unless `frame` gives exactly `size` bytes. The caller must
/// bound `size`, and must check the bytes, since a frame has no checksum.
pub(crate) fn decompress(frame: &[u8], base: &[u8], size: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(size);
    let written = DECOMPRESSOR
        .with_borrow_mut(|zstd| zstd.decompress_using_dict(&mut bytes, frame, as_dictionary(base)));
    (written == Ok(size)).then_some(bytes)
}

/// Compresses encoded records, and puts their length before the frame in 4 bytes.
pub(crate) fn compress_counted(bytes: &[u8]) -> Vec<u8> {
    let length = (bytes.len() as u32).to_le_bytes();
    [&length, &compress(bytes, b"", Effort::Thorough)[..]].concat()
}

/// Reverses [`compress_counted`].
pub(crate) fn decompress_counted(stored: &[u8]) -> Option<Vec<u8>> {
    let (length, frame) = stored.split_first_chunk()?;
    let length = u32::from_le_bytes(*length) as usize;
    decompress(frame, b"", length.min(MAX_RECORD_BYTES))
}

/// Whether `compressed` bytes are enough fewer than `plain` to be worth decompressing on each read.
pub(crate) fn is_worthwhile(compressed: usize, plain: usize) -> bool {
    compressed < plain - plain / 16
}
