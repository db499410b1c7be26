//! What an editor asks about a model that is being typed.
//!
//! A [`Draft`] is the unsaved text, parsed in spite of its errors, with those of its entries that
//! resolve. It is never stored, so a keystroke writes nothing to the repository.
//!
//! Its problems and its outline come from the text and the checker. Where a name is defined takes
//! more, since it may come from `LET lib$build()` or from a caller. An [`Analysis`] answers that by
//! evaluating, without starting a tool, and so agrees with what a build would do.
//!
//! - `problems.rs` finds errors, with their fixes. `outline.rs` lists the definitions.
//! - `occurrences.rs` finds the names in the text.
//! - `analysis.rs` finds the calls of the draft's functions, and `scopes.rs` the environments at
//!   any expression.
//! - `definitions.rs`, `hover.rs` and `completion.rs` answer from those, and `paths.rs` completes
//!   the entries.

mod analysis;
mod completion;
mod definitions;
mod hover;
mod occurrences;
mod outline;
mod paths;
mod problems;
mod scopes;

use std::ops::Range;
use std::sync::Arc;

use vesta_store::{Blob, Digest, ModelEntry, Node, Section, Store, Uid};

pub use self::analysis::{Analysis, Surroundings};
pub use self::completion::{COMPLETION_MARK, Completion, CompletionKind, Completions};
pub use self::definitions::Definition;
pub use self::hover::{Hover, ShownValue, ValueContext};
pub use self::outline::{OutlineItem, OutlineKind};
pub use self::problems::{Fix, Problem, Severity};
use crate::diagnostics::failure::{Failure, Site};
use crate::load::resolve::Resolver;
use crate::syntax::ast::HeaderEntry;
use crate::syntax::{ParsedModel, Place, RecoveredModel, Source, Span, parse_with_recovery};

/// A model's unsaved text. All offsets are those in [`Draft::text`].
pub struct Draft {
    pub(crate) source: Arc<Source>,
    pub(crate) model: ParsedModel,
    syntax_errors: Vec<Failure>,
    first_token: Span,
    /// What each of the model's entries names.
    resolved: Vec<Result<ModelEntry, Failure>>,
    /// The top directory of the version or the snapshot that it lies in.
    tree: Digest,
    /// The UID by which other models know its saved form.
    saved: Option<Uid>,
}

impl Draft {
    pub const MAX_BYTES: u64 = crate::syntax::MAX_MODEL_BYTES;

    /// Takes `text`, which has `\n` line ends, for the model at `path`. It fails only if the text is
    /// too large.
    pub fn new(resolver: &mut Resolver, path: &[u8], text: String) -> Result<Draft, Failure> {
        let place = resolver.place(path);
        Source::check_size(&place, text.len() as u64)?;
        let undecodable = Vec::new();
        let source = Arc::new(Source {
            place,
            text,
            undecodable,
        });
        let RecoveredModel {
            model,
            errors,
            first_token,
        } = parse_with_recovery(&source);
        let entries = model.entries.iter();
        Ok(Draft {
            resolved: entries
                .map(|entry| resolver.lone_entry(entry, &source))
                .collect(),
            source,
            model,
            syntax_errors: errors,
            first_token,
            tree: resolver.tree(),
            saved: None,
        })
    }

    /// Lets the draft take the place of the saved model, for the models that name that.
    pub fn replace_saved(&mut self, resolver: &mut Resolver) {
        self.saved = resolver.model(&self.source.place.path).ok();
    }

    pub fn text(&self) -> &str {
        &self.source.text
    }

    pub fn place(&self) -> &Place {
        &self.source.place
    }

    pub fn is_directory_entry(&self, range: &Range<usize>) -> bool {
        let entries = &self.model.entries;
        let found = entries.binary_search_by_key(&range.start, |entry| entry.span.start as usize);
        found.is_ok_and(|position| entries[position].section == Section::Directory)
    }

    pub(crate) fn site(&self, span: Span) -> Site {
        let source = self.source.clone();
        Site { source, span }
    }

    pub(crate) fn text_uid(&self) -> Uid {
        Node::from(Blob::of(self.source.text.as_bytes())).uid()
    }

    pub(crate) fn entries(
        &self,
    ) -> impl Iterator<Item = (&HeaderEntry, &Result<ModelEntry, Failure>)> + Clone {
        self.model.entries.iter().zip(&self.resolved)
    }

    pub(crate) fn resolved_entries(&self) -> impl Iterator<Item = (&HeaderEntry, &ModelEntry)> {
        self.entries()
            .filter_map(|(entry, resolved)| Some((entry, resolved.as_ref().ok()?)))
    }

    /// What lies at `path`, seen from the draft's directory.
    fn node_beside(&self, store: &Store, path: &[u8]) -> Option<Node> {
        let path = crate::load::paths::relative_to(self.place().directory(), path)?;
        store.node_at(self.tree, &path).ok()?
    }
}
