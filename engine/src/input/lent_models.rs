//! Lets a version that has no model be built with another's.
//!
//! A project's history comes from git without models, and `vesta adopt` writes one only for its
//! newest state. That model runs whatever build files it finds, so it serves the older ones too. A
//! version borrows from the first later one that has a model, which no new version can change.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use parking_lot::Mutex;
use vesta_evaluator::{MAIN_MODEL, Place, Root};
use vesta_store::{Blob, Imports, Node, PackageName, Result, Store, Version};

use super::BuildInput;
use crate::EngineError;

/// A model, apart from the files that it came with.
#[derive(Clone)]
pub(crate) struct LentModel {
    /// The version or the package that it comes from, for messages.
    pub lender: String,
    pub(super) place: Place,
    pub(super) text: Blob,
    pub(super) imports: Imports,
}

impl LentModel {
    pub(crate) fn of(store: &Store, input: BuildInput) -> Result<LentModel, EngineError> {
        let goal = match input.goal {
            Ok(goal) => goal,
            Err(failure) => return Err(EngineError::unresolved(input.sources, failure)),
        };
        Ok(LentModel {
            lender: input.sources.name(),
            place: goal.place,
            text: store.model(goal.model)?.text,
            imports: input.sources.imports,
        })
    }
}

/// Finds lenders. For each package it remembers the last stretch of versions that it has searched,
/// which ends with the only one of them that has a model.
#[derive(Default)]
pub(crate) struct Lenders(Mutex<HashMap<PackageName, RangeInclusive<u64>>>);

impl Lenders {
    /// Returns `None` if `version` has a model of its own, or no later version has one.
    pub(crate) fn model_for(&self, store: &Store, version: &Version) -> Result<Option<LentModel>> {
        if has_model(store, version)? {
            return Ok(None);
        }
        let package = &version.name.package;
        let searched = self.0.lock().get(package).cloned();
        let first = version.name.number;
        for mut number in first + 1..=store.version_count(package)? {
            let mut start = first;
            if let Some(searched) = searched.as_ref().filter(|known| known.contains(&number)) {
                (start, number) = (first.min(*searched.start()), *searched.end());
            }
            let later = store.version(&package.version(number))?;
            if let Some(Node::File(_, text)) = main_model(store, &later)? {
                self.0.lock().insert(package.clone(), start..=number);
                return Ok(Some(LentModel {
                    lender: later.name.to_string(),
                    place: Place {
                        root: Root::Version(later.name),
                        path: MAIN_MODEL.into(),
                    },
                    text,
                    imports: later.imports,
                }));
            }
        }
        Ok(None)
    }
}

pub(crate) fn has_model(store: &Store, version: &Version) -> Result<bool> {
    Ok(main_model(store, version)?.is_some())
}

fn main_model(store: &Store, version: &Version) -> Result<Option<Node>> {
    store.node_at(version.tree, MAIN_MODEL.as_bytes())
}
