//! Reads Ninja's files. It knows nothing of the repository, and runs nothing.
//!
//! `scanner.rs` has the tokens, and `scopes.rs` the variables. With those, `parser.rs` makes a
//! `graph.rs` of a manifest, and `dyndep.rs` reads what a build adds to it.

mod dyndep;
mod graph;
mod parser;
mod scanner;
mod scopes;

pub(super) use dyndep::{Dyndeps, parse_dyndeps};
pub(super) use graph::{Action, EdgeId, Graph, PathId, canonical};
pub(super) use parser::parse;
pub(super) use scanner::SyntaxError;
