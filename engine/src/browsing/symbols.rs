//! Finds which objects and libraries of a [`Survey`] define a symbol, and which use it.

use std::collections::{BTreeSet, HashSet};

use serde::Serialize;
use vesta_store::text::show;
use vesta_store::{Result, split_path};

use super::survey::{FileId, FileOrigin, Survey};
use super::symbol_tables::{FoundSymbol, SymbolSearch};
use super::timeline::files_in;
use crate::Invocation;

#[derive(Default, Serialize)]
pub struct SymbolReport {
    pub definitions: Vec<SymbolPlace>,
    pub uses: Vec<SymbolPlace>,
    /// Other symbols that contain the word, if none is the one asked for.
    pub similar: BTreeSet<String>,
}

#[derive(Serialize)]
pub struct SymbolPlace {
    /// Demangled, so that overloads can be told apart.
    pub symbol: String,
    /// The object, or the shared library.
    pub file: String,
    /// The label of the tool that made it.
    pub made_by: Option<String>,
    /// The libraries and programs that it goes straight into.
    pub goes_into: BTreeSet<String>,
    pub is_of_toolchain: bool,
}

impl Survey {
    /// `wanted` is a C name, or a C++ name with or without its namespaces and its parameters.
    pub fn symbol(&self, invocation: &Invocation, wanted: &str) -> Result<SymbolReport> {
        let mut search = SymbolSearch::new(invocation.store, wanted.trim())?;
        let mut report = SymbolReport::default();
        let mut seen = HashSet::new();
        for (id, file) in self.files.iter().enumerate() {
            invocation.check_still_wanted()?;
            // What the build links of its own objects is known from those, and in more detail.
            if self.is_linked_here(id) || !seen.insert((&file.name, file.contents)) {
                continue;
            }
            for found in search.in_file(file.contents) {
                let list = if found.is_defined {
                    &mut report.definitions
                } else {
                    &mut report.uses
                };
                list.push(self.place_of(id, found));
            }
        }
        if report.definitions.is_empty() {
            report.definitions = self.in_toolchains(&mut search);
        }
        if report.definitions.is_empty() && report.uses.is_empty() {
            report.similar = search.similar;
        }
        Ok(report)
    }

    fn is_linked_here(&self, file: FileId) -> bool {
        let FileOrigin::Tool(writer) = self.files[file].origin else {
            return false;
        };
        let is_linkable = |name: &str| {
            [".o", ".obj", ".lo", ".a"]
                .iter()
                .any(|suffix| name.ends_with(suffix))
        };
        let mut inputs = self.steps[writer]
            .inputs
            .iter()
            .map(|input| &self.files[*input]);
        inputs.any(|input| input.origin != FileOrigin::Source && is_linkable(&input.name))
    }

    fn place_of(&self, id: FileId, found: FoundSymbol) -> SymbolPlace {
        let file = &self.files[id];
        let products = file
            .readers
            .iter()
            .flat_map(|reader| &self.steps[*reader].outputs);
        let products = products
            .map(|product| &self.files[*product])
            .filter(|file| file.is_product());
        let names = products.flat_map(|product| match product {
            product if product.result_paths.is_empty() => std::slice::from_ref(&product.name),
            product => &product.result_paths,
        });
        SymbolPlace {
            symbol: found.name,
            file: with_member(&file.name, found.member),
            made_by: match file.origin {
                FileOrigin::Tool(writer) => Some(self.steps[writer].label.clone()),
                FileOrigin::Source | FileOrigin::Computed => None,
            },
            goes_into: names.cloned().collect(),
            is_of_toolchain: false,
        }
    }

    /// The definitions in the libraries that the tools had, such as the C library.
    fn in_toolchains(&self, search: &mut SymbolSearch) -> Vec<SymbolPlace> {
        let trees: BTreeSet<_> = self.steps.iter().map(|step| step.toolchain).collect();
        let mut places = Vec::new();
        let mut seen = HashSet::new();
        for (path, contents) in trees
            .into_iter()
            .flat_map(|tree| files_in(search.store, tree))
        {
            let name = show(split_path(&path).1);
            let is_library =
                name.starts_with("lib") && (name.ends_with(".a") || name.contains(".so"));
            if !is_library || !seen.insert(contents) {
                continue;
            }
            let definitions = search
                .in_file(contents)
                .into_iter()
                .filter(|found| found.is_defined);
            places.extend(definitions.map(|found| SymbolPlace {
                symbol: found.name,
                file: with_member(&format!("/{}", show(&path)), found.member),
                made_by: None,
                goes_into: BTreeSet::new(),
                is_of_toolchain: true,
            }));
        }
        places
    }
}

/// Writes an archive's member as linkers do: `libz.a(deflate.o)`.
fn with_member(file: &str, member: Option<String>) -> String {
    match member {
        Some(member) => format!("{file}({member})"),
        None => file.into(),
    }
}
