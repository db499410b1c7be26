//! Work on models themselves: writing a first one, formatting, moving imports to newer versions,
//! checking, and evaluating expressions.

mod check;
mod evaluate;
mod files;
mod format;
mod new;
mod update;

pub use check::{CheckReport, check};
pub use evaluate::{PreparedQuestion, Question, evaluate};
pub(crate) use files::{model_files, replace_contents};
pub use format::{FormatMode, FormatReport, format};
pub use new::{FirstModel, LeftOut, Verdict, new_model, write_first_model};
pub use update::{ImportMove, UpdateReport, UpdateRequest, update_imports};
