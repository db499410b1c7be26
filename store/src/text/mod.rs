//! Text that comes from people, and text that goes to them.
//!
//! Models and lock files are read with [`decode`], however an editor has saved them. A file that
//! Vesta changes keeps its encoding, through [`encode_like`] or [`replace_numbers`].
//!
//! File names and tools' output may be any bytes. Before they go into a message they pass through
//! [`show`] or one of its kin, so that a terminal does not act on them.

mod decoding;
mod escaping;

pub(crate) use decoding::is_utf16;
pub use decoding::{Decoded, decode, encode_like, replace_numbers};
pub use escaping::{show, show_lines, show_path};
