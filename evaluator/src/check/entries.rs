//! Gives types to the entries of a model's DIRECTORY and IMPORT sections. They are the scope in
//! which its body is checked.

use std::sync::Arc;

use vesta_store::{ModelEntry, Node, Section, Store, Target, Uid};

use super::Checker;
use super::env::{CheckMode, TypeEnv};
use super::identity::id_of;
use super::models::ModelSyntax;
use super::scope::{NameLookup, Scope};
use super::ty::{Ty, TyKind};
use crate::diagnostics::failure::Site;
use crate::load::models::place_of;
use crate::syntax::ast::HeaderEntry;
use crate::syntax::{Source, Span};
use crate::values::Name;

impl Checker<'_> {
    /// The environment of the body of the model `uid`: its entries, and `SOURCES`.
    pub(super) fn top_level_env(&self, uid: Uid, model: &ModelSyntax, mode: CheckMode) -> TypeEnv {
        let section = |section: Section| {
            let mut names = Vec::new();
            for (entry, resolved) in &model.entries {
                if entry.section == section {
                    let ty = self.entry_type(entry, resolved, &model.source, mode);
                    names.push((entry.name.clone(), ty));
                }
            }
            Scope::of(names)
        };
        let directory = section(Section::Directory);
        let sources = self.evident(TyKind::Record(directory.clone()));
        let mut statics = Scope::single("SOURCES".into(), sources)
            .over(directory)
            .over(section(Section::Import));
        if !model.unresolved.is_empty() {
            let unknown = model
                .unresolved
                .iter()
                .map(|name| (name.clone(), Ty::any()));
            statics = statics.over(Scope::of(unknown));
        }
        TypeEnv::top_level(model.source.clone(), statics, id_of(uid), mode)
    }

    /// The type of one entry of the model whose text is `source`.
    fn entry_type(
        &self,
        entry: &HeaderEntry,
        resolved: &ModelEntry,
        source: &Arc<Source>,
        mode: CheckMode,
    ) -> Ty {
        let whole = target_type(self.store, entry, resolved, source);
        let Some(using) = &entry.using else {
            return whole;
        };
        let contents = self.contents_type(entry, resolved, source);
        if mode == CheckMode::Reporting {
            self.check_using(entry, using, contents.as_ref().unwrap_or(&whole), source);
        }

        // USING declares the entry to have just these names.
        let names: Vec<Name> = using.iter().map(|(name, _)| name.clone()).collect();
        let id = id_of((resolved.uid, &names));
        let members = names
            .into_iter()
            .map(|name| (name.clone(), lazy_member(whole.clone(), name)));
        let site = Site {
            source: source.clone(),
            span: entry.span,
        };
        Ty::declared(TyKind::Record(Scope::of(members)), id, Some(site))
    }

    /// A type that lists the names in an entry's model or directory. Only USING has need of them,
    /// so only it pays for parsing an unannotated model or reading a directory.
    fn contents_type(
        &self,
        entry: &HeaderEntry,
        resolved: &ModelEntry,
        source: &Source,
    ) -> Option<Ty> {
        match resolved.target {
            Target::Model => {
                Some(self.model_type(resolved.uid, &place_of(self.store, entry, &source.place)))
            }
            Target::Node(Node::Directory(digest)) => {
                let tree = self.store.tree(digest).ok()?;
                let children = tree.entries().iter();
                let names = Scope::of(children.map(|(name, _)| (name[..].into(), Ty::any())));
                Some(Ty::new(TyKind::Record(names), id_of(resolved.uid)))
            }
            Target::Node(Node::File(..)) => None,
        }
    }

    /// Reports each name after USING that `contents` is sure to lack.
    fn check_using(
        &self,
        entry: &HeaderEntry,
        using: &[(Name, Span)],
        contents: &Ty,
        source: &Arc<Source>,
    ) {
        for (name, span) in using {
            if let Some(scope) = self.scope_of(contents)
                && let NameLookup::Absent = scope.find(self, name)
            {
                let failure = self.no_such_name(&format!("`{}`", entry.name), name, &scope);
                let site = Site {
                    source: source.clone(),
                    span: *span,
                };
                self.report(failure, &site, None);
            }
        }
    }
}

/// The type of the file, directory or model that an entry names, before any USING.
fn target_type(store: &Store, entry: &HeaderEntry, resolved: &ModelEntry, source: &Source) -> Ty {
    let uid = resolved.uid;
    match resolved.target {
        Target::Node(Node::File(..)) => Ty::new(TyKind::File(entry.name.clone()), id_of(uid)),
        Target::Node(Node::Directory(_)) => Ty::new(TyKind::Record(Scope::open()), id_of(uid)),
        Target::Model => {
            let place = place_of(store, entry, &source.place);
            Ty::lazy(move |checker| {
                if checker.model_declares(uid, &place) {
                    checker.model_type(uid, &place)
                } else {
                    Ty::any()
                }
            })
        }
    }
}

/// The type of `name` in a binding of type `whole`, or `ANY` if it is not known to be there.
fn lazy_member(whole: Ty, name: Name) -> Ty {
    Ty::lazy(move |checker| match checker.scope_of(&whole) {
        Some(scope) => scope.find(checker, &name).or_any(),
        None => Ty::any(),
    })
}
