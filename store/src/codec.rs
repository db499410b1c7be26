//! How records are serialised. Nothing that names an object depends on it.

use bincode::config::{self, Config};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

const MAX_RECORD_BYTES: usize = 1 << 30;

fn format() -> impl Config {
    config::standard().with_limit::<MAX_RECORD_BYTES>()
}

pub fn encode<T: Serialize + ?Sized>(record: &T) -> Vec<u8> {
    bincode::serde::encode_to_vec(record, format()).expect("records hold only plain data")
}

pub fn decode<T: DeserializeOwned>(mut bytes: &[u8]) -> Result<T> {
    let record = decode_next(&mut bytes)?;
    if bytes.is_empty() {
        Ok(record)
    } else {
        Err(Error::damaged("a record is longer than its contents"))
    }
}

/// Decodes the record that `bytes` starts with, borrowing from it, and steps past it.
pub fn decode_next<'a, T: serde::Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T> {
    let (record, used) = bincode::serde::borrow_decode_from_slice(bytes, format())
        .map_err(|cause| Error::damaged(format_args!("a record cannot be read ({cause})")))?;
    *bytes = &bytes[used..];
    Ok(record)
}
