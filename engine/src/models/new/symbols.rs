//! Reads what an ELF object defines and what it needs.

use std::collections::BTreeSet;

use object::{
    Object, ObjectSection, ObjectSymbol, RelocationTarget, SectionKind, SymbolKind, SymbolSection,
};

/// What `<iostream>` makes every object use at start-up, with a C++ library before gcc 13's.
const FOR_IOSTREAM: [&str; 5] = [
    "_ZNSt8ios_base4InitC1Ev",
    "_ZNSt8ios_base4InitD1Ev",
    "__cxa_atexit",
    "__dso_handle",
    "_GLOBAL_OFFSET_TABLE_",
];

pub(super) type Symbol = Box<[u8]>;

#[derive(Clone, Default)]
pub(super) struct Symbols {
    /// No other object in a program may define these.
    pub strong: BTreeSet<Symbol>,
    /// Inline functions, templates and the like, which many objects may define.
    pub weak: BTreeSet<Symbol>,
    pub needed: BTreeSet<Symbol>,
    /// Those of `strong` that are variables without a value.
    pub zeroed: BTreeSet<Symbol>,
    /// Whether linking it has an effect even if nothing refers to it, as with a test case that adds
    /// itself to a list before `main` starts.
    pub registers_itself: bool,
}

impl Symbols {
    /// Returns `None` for anything but an ELF object.
    pub(super) fn read(bytes: &[u8]) -> Option<Symbols> {
        let file = object::File::parse(bytes).ok()?;
        let mut symbols = Symbols {
            registers_itself: has_initialiser(&file) || has_linker_set(&file),
            ..Symbols::default()
        };
        for symbol in file.symbols().filter(|symbol| symbol.is_global()) {
            let name = Symbol::from(symbol.name_bytes().ok()?);
            let section = match symbol.section() {
                SymbolSection::Undefined if symbol.is_weak() => continue,
                SymbolSection::Undefined => {
                    symbols.needed.insert(name);
                    continue;
                }
                SymbolSection::Section(index) => file.section_by_index(index).ok(),
                _ => None,
            };
            if symbol.is_weak() || symbol.is_common() || section.as_ref().is_some_and(is_grouped) {
                symbols.weak.insert(name);
                continue;
            }
            if section.is_some_and(|section| section.kind() == SectionKind::UninitializedData) {
                symbols.zeroed.insert(name.clone());
            }
            symbols.strong.insert(name);
        }
        Some(symbols)
    }

    /// The best that can be said of a source that has no object to read.
    pub(super) fn guess(has_main: bool) -> Symbols {
        Symbols {
            strong: has_main.then(|| b"main"[..].into()).into_iter().collect(),
            ..Symbols::default()
        }
    }

    pub(super) fn defines(&self, name: &[u8]) -> bool {
        self.strong.contains(name) || self.weak.contains(name)
    }

    pub(super) fn defined(&self) -> impl Iterator<Item = &Symbol> {
        self.strong.iter().chain(&self.weak)
    }
}

/// The linker keeps one copy of such a section, whichever objects have it.
fn is_grouped(section: &object::Section) -> bool {
    let group = u64::from(object::elf::SHF_GROUP);
    matches!(section.flags(), object::SectionFlags::Elf { sh_flags } if sh_flags & group != 0)
}

fn has_initialiser(file: &object::File) -> bool {
    let is_list = |name: &str| name.starts_with(".init_array") || name.starts_with(".ctors");
    file.sections().any(|it| it.name().is_ok_and(is_list)) && !starts_only_iostream(file)
}

fn starts_only_iostream(file: &object::File) -> bool {
    let Some(code) = file.section_by_name(".text.startup") else {
        return false;
    };
    let is_harmless = |target| {
        let RelocationTarget::Symbol(index) = target else {
            return false;
        };
        file.symbol_by_index(index).is_ok_and(|symbol| {
            let section = symbol.section_index();
            let section = section.and_then(|index| file.section_by_index(index).ok());
            let is_own_variable = symbol.kind() == SymbolKind::Section
                && section.is_some_and(|it| it.kind() == SectionKind::UninitializedData);
            is_own_variable || symbol.name().is_ok_and(|name| FOR_IOSTREAM.contains(&name))
        })
    };
    code.relocations().all(|(_, it)| is_harmless(it.target()))
}

/// The linker gathers sections whose names are C identifiers into arrays that a program can walk.
fn has_linker_set(file: &object::File) -> bool {
    let is_identifier = |name: &str| {
        !name.is_empty() && name.chars().all(|c| c == '_' || c.is_ascii_alphanumeric())
    };
    file.sections().any(|it| it.name().is_ok_and(is_identifier))
}
