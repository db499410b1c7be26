//! Builds a Ninja manifest, with one call of `Run` for each edge.
//!
//! An edge sees the files that the build started from, and all that the edges before it in the
//! graph have written, declared or not. It never sees its own outputs or another edge's, so its
//! result cannot depend on the order in which edges happen to run. What it really depends on is
//! observed, as for any tool. So depfiles, `restat` and time stamps play no part.
//!
//! A build passes through these files:
//!
//! 1. `loading.rs` reads the manifest, with the parser in `manifest/`.
//! 2. `targets.rs` finds what was asked for, and `plan.rs` the edges that this takes.
//! 3. `building.rs` makes each edge a lazy value. What edges write is kept in `layer.rs`, and
//!    `view.rs` shows that to a tool. `linking.rs` hides a shared library's code from some links.
//! 4. `groups.rs` finds the results of many edges with one cache lookup.
//! 5. On a miss, `edge.rs` runs the edge's command.

mod building;
mod edge;
mod groups;
mod layer;
mod linking;
mod loading;
mod manifest;
mod plan;
mod request;
mod symbols_only;
mod targets;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use building::{build, planned_outputs};
pub(crate) use layer::Layer;
pub(crate) use request::NinjaRequest;

/// For the fuzzer: reads `text` as build.ninja and plans its build. `other` is the contents of the
/// file `other`, which it may include, and is also read as a dyndep file.
pub fn fuzz_manifest(text: &[u8], other: &[u8]) {
    let mut read = |path: &[u8]| match path {
        b"build.ninja" => Some(text.to_vec()),
        b"other" => Some(other.to_vec()),
        _ => None,
    };
    if let Ok(graph) = manifest::parse(b"build.ninja", &mut read) {
        let _ = manifest::parse_dyndeps(&graph, b"other", other);
        let _ = plan::Plan::new(&graph, &[], &graph.default_targets());
    }
}
