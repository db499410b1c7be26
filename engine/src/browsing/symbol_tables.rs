//! Looks for one symbol in objects, archives and shared libraries.
//!
//! There is no index. Each search reads the files, and parses only those that hold its word.

use std::collections::BTreeSet;

use memchr::memmem;
use object::read::archive::ArchiveFile;
use object::{Object, ObjectKind, ObjectSection, ObjectSymbol};
use vesta_store::text::show;
use vesta_store::{Blob, Error, Result, Store};

const MANGLED_PREFIX: &str = "_Z";
const ELF_MAGIC: &[u8] = b"\x7fELF";
/// A larger file is passed over, since it is read whole. Few libraries come near the round figure.
const MAX_FILE_BYTES: u64 = 512 << 20;
/// How many other symbols are suggested.
const SYMBOLS_SUGGESTED: usize = 40;

/// One entry of a symbol table.
pub(super) struct FoundSymbol {
    pub name: String,
    /// Its object, if the file is an archive.
    pub member: Option<String>,
    pub is_defined: bool,
}

pub(super) struct SymbolSearch<'a> {
    pub store: &'a Store,
    wanted: &'a str,
    /// The last identifier in it, which is spelt the same in a mangled name.
    word: memmem::Finder<'a>,
    /// Other symbols that contain the word.
    pub similar: BTreeSet<String>,
}

impl<'a> SymbolSearch<'a> {
    pub(super) fn new(store: &'a Store, wanted: &'a str) -> Result<Self> {
        let name = wanted.split(['(', '<']).next().unwrap_or_default();
        let mut words =
            name.rsplit(|character: char| !character.is_alphanumeric() && character != '_');
        let word = match words.find(|word| !word.is_empty() && *word != "operator") {
            Some(word) => word,
            // An operator is not spelt out in a mangled name.
            None if name.contains("operator") => MANGLED_PREFIX,
            None => {
                let error = Error::new("this is not the name of a symbol");
                return Err(error.hint("give one such as deflate or ns::parse"));
            }
        };
        Ok(SymbolSearch {
            store,
            wanted,
            word: memmem::Finder::new(word),
            similar: BTreeSet::new(),
        })
    }

    /// A file that is no object, library or program has no symbols, and nor has one that is weeded.
    pub(super) fn in_file(&mut self, contents: Blob) -> Vec<FoundSymbol> {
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
        let symbols = own
            .chain(file.dynamic_symbols())
            .filter(|symbol| symbol.is_global());
        let plain = symbols.map(|symbol| {
            (
                symbol.name_bytes().unwrap_or_default(),
                !symbol.is_undefined(),
            )
        });
        for (raw, is_defined) in plain.chain(link_time_symbols(&file)) {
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

/// The symbols of an object that GCC compiled with `-flto`, each with whether it is defined there.
///
/// They are in sections of their own. An entry is a name and a group's name, each ended by a zero,
/// and then 14 bytes. The first of those is its kind, of which 2 and 3 mean undefined.
fn link_time_symbols<'a>(file: &object::File<'a>) -> Vec<(&'a [u8], bool)> {
    let mut symbols = Vec::new();
    for section in file.sections() {
        if !section
            .name()
            .is_ok_and(|name| name.starts_with(".gnu.lto_.symtab"))
        {
            continue;
        }
        let mut rest = section.data().unwrap_or_default();
        while let [name, _group, tail] = rest.splitn(3, |byte| *byte == 0).collect::<Vec<_>>()[..]
            && let Some((fixed, next)) = tail.split_first_chunk::<14>()
        {
            symbols.push((name, !matches!(fixed[0], 2 | 3)));
            rest = next;
        }
    }
    symbols
}

fn demangled(raw: &[u8]) -> String {
    let symbol = raw
        .starts_with(MANGLED_PREFIX.as_bytes())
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
        assert!(is_called("n::V::operator+(n::V const&)", "operator+"));
        assert!(!is_called("n::V::operator+=(n::V const&)", "operator+"));
        assert!(!is_called("deflateEnd", "deflate"));
    }
}
