//! The tree of a build's calls, so far as they led to a tool or to a cache hit.
//!
//! A node is a place in a model, below the node of the call that it is within. So the thousand
//! calls that a `map` makes from one place are one node, and the tree stays about as large as the
//! models.

use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use vesta_store::text::show;

use super::CacheSubject;
use crate::diagnostics::failure::Site;
use crate::eval::env::Caller;
use crate::syntax::{LineIndex, Place, Root};

/// Of a longer chain, only the innermost calls count. That keeps a deep recursion from taking
/// quadratic time. Real chains are a third as long.
const MAX_DEPTH: usize = 64;

/// The node under which whole models are listed, if their values came from the cache.
const MODELS: &str = "models";

/// The order of the fields is part of the repository's format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TracedCall {
    /// The position of the call that it is within.
    pub parent: Option<usize>,
    /// The function as the text names it, or a model, or a definition.
    pub name: String,
    /// The definitions around the call, such as `debug/hello`.
    pub within: String,
    /// Its model and its line.
    pub position: Option<(Place, usize)>,
    /// Whether it is made inside one of the packages that come with Vesta.
    pub is_standard: bool,
    /// How often its result came from the function cache. If never, it was evaluated.
    pub hits: u64,
    /// How many tools it called whose results came from the tool cache.
    pub cached_tools: u64,
}

#[derive(PartialEq, Eq, Hash)]
enum NodeKey {
    /// The address of a model's text, and a span in it. The node keeps that text alive.
    Call(usize, u32, u32),
    Named(String),
}

#[derive(Default)]
pub(super) struct CallTree {
    /// The lines are worked out from the sites only when the tree is read.
    nodes: Vec<(TracedCall, Option<Site>)>,
    positions: HashMap<(Option<usize>, NodeKey), usize>,
}

impl CallTree {
    pub(super) fn note_hit(&mut self, subject: CacheSubject) {
        let position = match subject {
            CacheSubject::Call(caller) => self.position_of(caller, &[]),
            CacheSubject::Model(place) => {
                let path = show(&place.path);
                let name = match &place.root {
                    Root::Version(version) => format!("{version}/{path}"),
                    Root::WorkingDirectory | Root::Nowhere => path,
                };
                let models = self.named(None, MODELS);
                self.named(Some(models), &name)
            }
        };
        self.nodes[position].0.hits += 1;
    }

    pub(super) fn note_cached_tool(&mut self, caller: &Caller, trail: &[String]) {
        let position = self.position_of(caller, trail);
        self.nodes[position].0.cached_tools += 1;
    }

    /// Finds or adds the node of `caller`. An update of the build graph makes no calls, and has only
    /// the `trail` of definitions that first led to a tool.
    pub(super) fn position_of(&mut self, caller: &Caller, trail: &[String]) -> usize {
        let mut parent = None;
        if caller.span.range().is_empty() {
            for definition in trail {
                parent = Some(self.named(parent, definition));
            }
        } else {
            let callers: Vec<_> = caller.chain().take(MAX_DEPTH).collect();
            for caller in callers.into_iter().rev() {
                parent = Some(self.of_call(parent, caller));
            }
        }
        parent.unwrap_or_else(|| self.named(None, ""))
    }

    fn of_call(&mut self, parent: Option<usize>, caller: &Caller) -> usize {
        let source = Arc::as_ptr(&caller.env.frame.model.source).addr();
        let key = NodeKey::Call(source, caller.span.start, caller.span.end);
        self.find_or_add(parent, key, || {
            let site = caller.env.site(caller.span);
            let call = TracedCall {
                name: show(caller.callee_name().trim_matches('`').as_bytes()),
                within: caller.within.to_string(),
                is_standard: site.is_standard(),
                ..TracedCall::default()
            };
            (call, Some(site))
        })
    }

    fn named(&mut self, parent: Option<usize>, name: &str) -> usize {
        self.find_or_add(parent, NodeKey::Named(name.into()), || {
            let call = TracedCall {
                name: name.into(),
                ..TracedCall::default()
            };
            (call, None)
        })
    }

    fn find_or_add(
        &mut self,
        parent: Option<usize>,
        key: NodeKey,
        describe: impl FnOnce() -> (TracedCall, Option<Site>),
    ) -> usize {
        *self.positions.entry((parent, key)).or_insert_with(|| {
            let (call, site) = describe();
            self.nodes.push((TracedCall { parent, ..call }, site));
            self.nodes.len() - 1
        })
    }

    pub(super) fn listed(&self) -> Vec<TracedCall> {
        let mut indexes: HashMap<_, LineIndex> = HashMap::default();
        let mut position_of = |site: &Site| {
            let index = indexes.entry(Arc::as_ptr(&site.source));
            let index = index.or_insert_with(|| LineIndex::of(site.model_text()));
            (site.place().clone(), index.line_of(site.range().start) + 1)
        };
        let complete = |(call, site): &(TracedCall, Option<Site>)| TracedCall {
            position: site.as_ref().map(&mut position_of),
            ..call.clone()
        };
        self.nodes.iter().map(complete).collect()
    }
}
