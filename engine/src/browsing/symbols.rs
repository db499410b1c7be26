//! Finds which objects and libraries of a [`Survey`] define a symbol, and which use it.
//!
//! There is no index. Each question reads the files, and parses only those that hold its word.

use std::collections::{BTreeSet, HashSet};

use memchr::memmem;
use object::read::archive::ArchiveFile;
use object::{Object, ObjectKind, ObjectSymbol};
use serde::Serialize;
use vesta_store::text::show;
use vesta_store::{Blob, Error, Result, Store, split_path};

use super::survey::{FileId, FileOrigin, Survey};
use super::timeline::files_in;
use crate::Invocation;

const ELF_MAGIC: &[u8] = b"\x7fELF";
/// A larger file is passed over, since it is read whole. Few libraries come near the round figure.
const MAX_FILE_BYTES: u64 = 512 << 20;
/// How many other symbols are suggested.
const SYMBOLS_SUGGESTED: usize = 40;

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

/// One entry of a symbol table.
struct FoundSymbol {
    name: String,
    /// Its object, if the file is an archive.
    member: Option<String>,
    is_defined: bool,
}

struct SymbolSearch<'a> {
    store: &'a Store,
    wanted: &'a str,
    /// The last identifier in it, which is spelt the same in a mangled name.
    word: memmem::Finder<'a>,
    similar: BTreeSet<String>,
}

impl Survey {
    /// `wanted` is a C name, or a C++ name with or without its namespaces and its parameters.
    pub fn symbol(&self, invocation: &Invocation, wanted: &str) -> Result<SymbolReport> {
        let wanted = wanted.trim();
        let name = wanted.split(['(', '<']).next().unwrap_or_default();
        let mut words =
            name.rsplit(|character: char| !character.is_alphanumeric() && character != '_');
        let Some(word) = words.find(|word| !word.is_empty() && *word != "operator") else {
            return Err(Error::new("this is not the name of a symbol")
                .hint("give one such as deflate or ns::parse"));
        };
        let mut search = SymbolSearch {
            store: invocation.store,
            wanted,
            word: memmem::Finder::new(word),
            similar: BTreeSet::new(),
        };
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
        let is_product =
            |name: &&String| !name.ends_with(".d") && !name.starts_with("the output of ");
        let names = products.flat_map(|product| match &self.files[*product] {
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
            goes_into: names.filter(is_product).cloned().collect(),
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

impl SymbolSearch<'_> {
    /// A file that is no object, library or program has no symbols, and nor has one that is weeded.
    fn in_file(&mut self, contents: Blob) -> Vec<FoundSymbol> {
        let start = self
            .store
            .read_range(contents, 0, object::archive::MAGIC.len())
            .unwrap_or_default();
        let is_archive = start == object::archive::MAGIC;
        if !(is_archive || start.starts_with(ELF_MAGIC)) || contents.size > MAX_FILE_BYTES {
            return Vec::new();
        }
        let bytes = self.store.read(contents).unwrap_or_default();
        if !is_archive {
            return self.in_object(&bytes, None);
        }
        let archive = ArchiveFile::parse(&bytes[..]).ok();
        let members = archive
            .iter()
            .flat_map(|archive| archive.members().map_while(|member| member.ok()));
        let mut found = Vec::new();
        for member in members {
            let object = member.data(&bytes[..]).unwrap_or_default();
            found.extend(self.in_object(object, Some(member.name())));
        }
        found
    }

    fn in_object(&mut self, bytes: &[u8], member: Option<&[u8]>) -> Vec<FoundSymbol> {
        let Some(file) = self
            .word
            .find(bytes)
            .and_then(|_| object::File::parse(bytes).ok())
        else {
            return Vec::new();
        };
        // A shared library offers only its dynamic symbols, and may have no others.
        let own = file
            .symbols()
            .filter(|_| file.kind() != ObjectKind::Dynamic);
        let mut found: Vec<FoundSymbol> = Vec::new();
        for symbol in own
            .chain(file.dynamic_symbols())
            .filter(|symbol| symbol.is_global())
        {
            let raw = symbol.name_bytes().unwrap_or_default();
            if self.word.find(raw).is_none() {
                continue;
            }
            let name = demangled(raw);
            if raw != self.wanted.as_bytes() && !is_called(&name, self.wanted) {
                if self.similar.len() < SYMBOLS_SUGGESTED {
                    self.similar.insert(name);
                }
            } else if found.iter().all(|other| other.name != name) {
                let member = member.map(show);
                let is_defined = !symbol.is_undefined();
                found.push(FoundSymbol {
                    name,
                    member,
                    is_defined,
                });
            }
        }
        found
    }
}

fn demangled(raw: &[u8]) -> String {
    let symbol = raw
        .starts_with(b"_Z")
        .then(|| cpp_demangle::Symbol::new(raw).ok())
        .flatten();
    let name = symbol.and_then(|symbol| symbol.demangle().ok());
    show(name.as_ref().map_or(raw, String::as_bytes))
}

/// Whether `wanted` is the demangled `name`, perhaps without its leading namespaces, its template
/// arguments or its parameters.
fn is_called(name: &str, wanted: &str) -> bool {
    let parameters = name.find('(').unwrap_or(name.len());
    name.match_indices(wanted).any(|(start, _)| {
        let (before, after) = (&name[..start], &name[start + wanted.len()..]);
        let is_in_template = before.matches('<').count() > before.matches('>').count();
        (before.is_empty() || before.ends_with([':', ' ']))
            && (after.is_empty() || after.starts_with(['(', '[']) || is_last_template(after))
            && start < parameters
            && !is_in_template
    })
}

/// Whether `rest` is a template's arguments, with no further name after them.
fn is_last_template(rest: &str) -> bool {
    let name = rest.split('(').next().unwrap_or_default();
    name.starts_with('<') && name.ends_with('>')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpp_name_may_be_given_in_part() {
        let name = demangled(b"_ZN5shape4areaEd");
        assert_eq!(name, "shape::area(double)");
        for wanted in ["area", "shape::area", "shape::area(double)"] {
            assert!(is_called(&name, wanted), "{wanted}");
        }
        for wanted in ["shape", "rea", "double", "shape::area(int)"] {
            assert!(!is_called(&name, wanted), "{wanted}");
        }
        assert!(is_called("int ns::max<int>(int, int)", "ns::max"));
        assert!(!is_called("std::vector<ns::max>::size()", "max"));
        assert!(!is_called("std::vector<int>::size()", "vector"));
        assert!(!is_called("deflateEnd", "deflate"));
    }
}
