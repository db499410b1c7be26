//! The names under which earlier releases exported this crate's items.
//!
//! Programs written against those releases must keep compiling, so none of these is ever removed.
//! Each is a `use` and not a `type`, since an enum's variants cannot be imported through a `type`.

#[deprecated(note = "renamed to `LookupResult`")]
pub use crate::LookupResult as Seen;
#[deprecated(note = "renamed to `NodeKind`")]
pub use crate::NodeKind as Kind;
#[deprecated(note = "renamed to `ViewRequest`")]
pub use crate::ViewRequest as Request;
