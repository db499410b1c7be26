//! How records are serialised: with bincode 2, in its standard configuration.
//!
//! The bytes have no names or types in them. So the order of a type's fields and variants is part
//! of the format, and bytes must be decoded as the type that they were encoded from. No object's
//! digest depends on this module.

use bincode::config::{self, Config};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Keeps a damaged length from asking for any amount of memory. It is a round figure, twice the
/// largest frame that a transfer accepts.
pub(crate) const MAX_RECORD_BYTES: usize = 1 << 30;

fn configuration() -> impl Config {
    config::standard().with_limit::<MAX_RECORD_BYTES>()
}

/// Panics if `record` is of a type that bincode cannot encode.
pub fn encode<T: Serialize + ?Sized>(record: &T) -> Vec<u8> {
    bincode::serde::encode_to_vec(record, configuration()).expect("records hold only plain data")
}

/// Decodes `bytes`, which must be exactly one record. Any failure counts as damage to the
/// repository, so a caller that has the bytes from elsewhere should give its own error.
pub fn decode<T: DeserializeOwned>(mut bytes: &[u8]) -> Result<T> {
    let record = decode_next(&mut bytes)?;
    if !bytes.is_empty() {
        return Err(Error::damaged("a record is longer than its contents"));
    }
    Ok(record)
}

/// Decodes the record that `bytes` starts with, and steps past it. The record may borrow from them.
pub fn decode_next<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T> {
    let (record, length) = bincode::serde::borrow_decode_from_slice(bytes, configuration())
        .map_err(|cause| Error::damaged(format_args!("a record cannot be read ({cause})")))?;
    *bytes = &bytes[length..];
    Ok(record)
}
