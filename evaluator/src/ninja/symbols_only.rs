//! Makes a copy of a shared library that has what a linker uses, and none of its code or data.
//!
//! An edit inside a function leaves that copy as it was, so a link that reads only the copy stays
//! cached. Whatever does get into the copy is an ordinary input, so this cannot cause a wrong hit.
//!
//! The copy keeps the dynamic symbols with their versions, the names of needed libraries, and notes
//! for the linker. Addresses and the sizes of functions move with every edit, so they are made up.
//! A linker learns three things from a symbol's address, and the copy keeps them: which symbols are
//! aliases, whether the data is read-only, and an alignment that is enough for it.
//!
//! What is written here is part of how stored models build, and so must never change.

use foldhash::HashMap;
use object::elf::{self, Dyn64, FileHeader64, ProgramHeader64, SectionHeader64, Sym64};
use object::{LittleEndian as LE, Pod, U64, pod};

type Section = SectionHeader64<LE>;

/// Other processors have tables of their own that a linker reads.
const MACHINES: [u16; 2] = [elf::EM_X86_64, elf::EM_AARCH64];

const KEPT_SECTION_TYPES: [u32; 6] = [
    elf::SHT_DYNSYM,
    elf::SHT_DYNAMIC,
    elf::SHT_STRTAB,
    elf::SHT_GNU_VERSYM,
    elf::SHT_GNU_VERDEF,
    elf::SHT_GNU_VERNEED,
];

/// The starts of the names of further sections that are kept.
const KEPT_SECTION_NAMES: [&[u8]; 2] = [b".note.gnu.property", b".gnu.warning"];

/// The entries of the dynamic section that hold no address or size.
const KEPT_TAGS: [i64; 12] = [
    elf::DT_NEEDED,
    elf::DT_SONAME,
    elf::DT_RPATH,
    elf::DT_RUNPATH,
    elf::DT_FLAGS,
    elf::DT_FLAGS_1,
    elf::DT_AUDIT,
    elf::DT_DEPAUDIT,
    elf::DT_FILTER,
    elf::DT_AUXILIARY,
    elf::DT_VERDEFNUM,
    elf::DT_VERNEEDNUM,
];

/// A larger copy would save nothing. The limit also keeps a damaged file from filling memory.
const MAX_COPY_BYTES: u64 = 64 << 20;

/// Reads a number of bytes at an offset of the library, or fewer if it ends before that.
pub(super) type Reader<'a> = &'a dyn Fn(u64, usize) -> Option<Vec<u8>>;

/// One section of the library.
struct Part {
    header: Section,
    name: Vec<u8>,
    /// What it is to hold in the copy. A section that is left out has `None`.
    contents: Option<Vec<u8>>,
}

/// Returns `None` for anything but a shared library of the usual kind. The linker then gets the
/// real file.
pub(super) fn copy_of(read: Reader) -> Option<Vec<u8>> {
    let header: FileHeader64<LE> = table(read, 0, 1)?[0];
    let ident = header.e_ident;
    let is_usual = (ident.magic, ident.class, ident.data)
        == (elf::ELFMAG, elf::ELFCLASS64, elf::ELFDATA2LSB)
        && header.e_type.get(LE) == elf::ET_DYN
        && MACHINES.contains(&header.e_machine.get(LE));
    if !is_usual {
        return None;
    }
    let mut parts = read_parts(read, &header)?;
    let position_of = |kind| parts.iter().position(|part| part.kind() == kind);
    let (symbols_at, dynamic_at) = (
        position_of(elf::SHT_DYNSYM)?,
        position_of(elf::SHT_DYNAMIC)?,
    );

    let mut entries: Vec<Dyn64<LE>> = parts[dynamic_at].entries()?;
    entries.retain(|entry| KEPT_TAGS.contains(&entry.d_tag.get(LE)));
    let end = [0; size_of::<Dyn64<LE>>()];
    parts[dynamic_at].contents = Some([pod::bytes_of_slice(&entries), &end].concat());

    let mut symbols: Vec<Sym64<LE>> = parts[symbols_at].entries()?;
    give_places(&mut symbols, &mut parts)?;
    write(header, parts, symbols_at, symbols)
}

fn bytes(read: Reader, offset: u64, length: u64) -> Option<Vec<u8>> {
    let length = (length <= MAX_COPY_BYTES).then_some(length as usize)?;
    read(offset, length).filter(|bytes| bytes.len() == length)
}

fn table<T: Pod>(read: Reader, offset: u64, count: u16) -> Option<Vec<T>> {
    let bytes = bytes(read, offset, u64::from(count) * size_of::<T>() as u64)?;
    Some(pod::slice_from_all_bytes(&bytes).ok()?.to_vec())
}

impl Part {
    fn kind(&self) -> u32 {
        self.header.sh_type.get(LE)
    }

    fn has_flag(&self, flag: u32) -> bool {
        self.header.sh_flags.get(LE) & u64::from(flag) != 0
    }

    fn alignment(&self) -> u64 {
        self.header.sh_addralign.get(LE).max(1)
    }

    fn entries<T: Pod>(&self) -> Option<Vec<T>> {
        let entries = pod::slice_from_all_bytes(self.contents.as_ref()?);
        Some(entries.ok()?.to_vec())
    }
}

/// Reads all sections' headers, and the contents of those that are kept as they are.
fn read_parts(read: Reader, header: &FileHeader64<LE>) -> Option<Vec<Part>> {
    let sections: Vec<Section> = table(read, header.e_shoff.get(LE), header.e_shnum.get(LE))?;
    let segments: Vec<ProgramHeader64<LE>> =
        table(read, header.e_phoff.get(LE), header.e_phnum.get(LE))?;
    let mut bytes_left = MAX_COPY_BYTES;
    let mut contents_of = |section: &Section| {
        bytes_left = bytes_left.checked_sub(section.sh_size.get(LE))?;
        bytes(read, section.sh_offset.get(LE), section.sh_size.get(LE))
    };
    let names = contents_of(sections.get(usize::from(header.e_shstrndx.get(LE)))?)?;
    let is_made_read_only = |address: u64| {
        segments.iter().any(|segment| {
            let offset = address.checked_sub(segment.p_vaddr.get(LE));
            segment.p_type.get(LE) == elf::PT_GNU_RELRO
                && offset.is_some_and(|offset| offset < segment.p_memsz.get(LE))
        })
    };

    let mut parts = Vec::new();
    for header in sections {
        let name = names.get(header.sh_name.get(LE) as usize..)?;
        let mut part = Part {
            header,
            name: name.split(|&byte| byte == 0).next()?.to_vec(),
            contents: None,
        };
        let has_kept_name = |start: &&[u8]| part.name.starts_with(start);
        if (KEPT_SECTION_TYPES.contains(&part.kind()) && part.has_flag(elf::SHF_ALLOC))
            || KEPT_SECTION_NAMES.iter().any(has_kept_name)
        {
            part.contents = Some(contents_of(&header)?);
        }
        if is_made_read_only(header.sh_addr.get(LE)) {
            let flags = header.sh_flags.get(LE) & !u64::from(elf::SHF_WRITE);
            part.header.sh_flags.set(LE, flags);
        }
        parts.push(part);
    }
    Some(parts)
}

/// The section in which `symbol` is defined, if it is in one.
fn section_of(symbol: &Sym64<LE>) -> Option<usize> {
    let index = symbol.st_shndx.get(LE);
    (index != elf::SHN_UNDEF && index < elf::SHN_LORESERVE).then_some(index.into())
}

/// Replaces each symbol's address by an offset in its section, which gains a few zeros for it.
fn give_places(symbols: &mut [Sym64<LE>], parts: &mut [Part]) -> Option<()> {
    let mut places = HashMap::default();
    let mut bytes_left = MAX_COPY_BYTES;
    for symbol in symbols {
        if symbol.st_shndx.get(LE) == elf::SHN_XINDEX {
            return None;
        }
        let Some(index) = section_of(symbol) else {
            continue;
        };
        let part = parts.get_mut(index)?;
        // A symbol such as `_DYNAMIC` lies in a section that is kept, and which must not grow.
        let has_room = !KEPT_SECTION_TYPES.contains(&part.kind()) && part.kind() != elf::SHT_NOTE;
        let step = if has_room { part.alignment() } else { 0 };
        bytes_left = bytes_left.checked_sub(step)?;
        let contents = part.contents.get_or_insert_default();
        let place = places.entry((index, symbol.st_value.get(LE)));
        let place = *place.or_insert_with(|| {
            let place = if has_room { contents.len() } else { 0 };
            contents.resize(contents.len() + step as usize, 0);
            place as u64
        });
        symbol.st_value.set(LE, place);
        if [elf::STT_FUNC, elf::STT_GNU_IFUNC].contains(&symbol.st_type()) {
            symbol.st_size.set(LE, 0);
        }
    }
    Some(())
}

/// Lays the copy out: its header, the sections, their names, and then the tables that list them.
/// Each section's address is its offset in the file.
fn write(
    mut header: FileHeader64<LE>,
    mut parts: Vec<Part>,
    symbols_at: usize,
    mut symbols: Vec<Sym64<LE>>,
) -> Option<Vec<u8>> {
    let null_section = *pod::from_bytes::<Section>(&[0; size_of::<Section>()])
        .ok()?
        .0;
    let mut file = vec![0; size_of_val(&header)];
    let mut names = b"\0.shstrtab\0".to_vec();
    let mut sections = vec![null_section];
    let mut segments = Vec::new();
    let mut new_indices = vec![0; parts.len()];
    for (part, new_index) in parts.iter_mut().zip(&mut new_indices) {
        let Some(contents) = &part.contents else {
            continue;
        };
        let start = (file.len() as u64).checked_next_multiple_of(part.alignment())?;
        file.resize((start <= MAX_COPY_BYTES).then_some(start as usize)?, 0);
        file.extend(contents);
        part.header.sh_name.set(LE, names.len() as u32);
        names.extend(part.name.iter().chain([&0]));
        part.header.sh_offset.set(LE, start);
        part.header.sh_size.set(LE, contents.len() as u64);
        if part.has_flag(elf::SHF_ALLOC) {
            part.header.sh_addr.set(LE, start);
            segments.push(segment_for(part));
        }
        *new_index = sections.len() as u16;
        sections.push(part.header);
    }

    for section in &mut sections {
        let linked = new_indices.get(section.sh_link.get(LE) as usize)?;
        section.sh_link.set(LE, u32::from(*linked));
    }
    for symbol in &mut symbols {
        if let Some(index) = section_of(symbol) {
            let address = parts[index].header.sh_offset.get(LE) + symbol.st_value.get(LE);
            symbol.st_value.set(LE, address);
            symbol.st_shndx.set(LE, new_indices[index]);
        }
    }
    let symbols = pod::bytes_of_slice(&symbols);
    let start = parts[symbols_at].header.sh_offset.get(LE) as usize;
    file[start..][..symbols.len()].copy_from_slice(symbols);

    let mut append = |bytes: &[u8]| {
        let start = file.len().next_multiple_of(8);
        file.resize(start, 0);
        file.extend(bytes);
        U64::new(LE, start as u64)
    };
    let mut names_section = null_section;
    names_section.sh_name.set(LE, 1);
    names_section.sh_type.set(LE, elf::SHT_STRTAB);
    names_section.sh_size.set(LE, names.len() as u64);
    names_section.sh_offset = append(&names);
    header
        .e_shstrndx
        .set(LE, u16::try_from(sections.len()).ok()?);
    sections.push(names_section);

    header.e_entry.set(LE, 0);
    header.e_phnum.set(LE, u16::try_from(segments.len()).ok()?);
    header.e_phoff = append(pod::bytes_of_slice(&segments));
    header.e_shnum.set(LE, u16::try_from(sections.len()).ok()?);
    header.e_shoff = append(pod::bytes_of_slice(&sections));
    file[..size_of_val(&header)].copy_from_slice(pod::bytes_of(&header));
    Some(file)
}

/// lld asks a symbol's segment, and not its section, whether the symbol is read-only.
fn segment_for(part: &Part) -> ProgramHeader64<LE> {
    let section = &part.header;
    let writable = if part.has_flag(elf::SHF_WRITE) {
        elf::PF_W
    } else {
        0
    };
    ProgramHeader64 {
        p_type: object::U32::new(LE, elf::PT_LOAD),
        p_flags: object::U32::new(LE, elf::PF_R | writable),
        p_offset: section.sh_offset,
        p_vaddr: section.sh_addr,
        p_paddr: section.sh_addr,
        p_filesz: section.sh_size,
        p_memsz: section.sh_size,
        p_align: U64::new(LE, 1),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;
    use std::process::Command;

    use super::*;

    const LIBRARY: &str = r#"
        #include <stdio.h>
        const int constant[3] = {1, 2, 3};
        const char *const relocated = "r";
        int counter = 4, zeroed;
        extern int alias __attribute__((weak, alias("counter")));
        __thread int own = 5;
        int from_program(void);
        int bump(void) { BODY; return ++counter + from_program(); }
    "#;

    const PROGRAM: &str = r#"
        #include <stdio.h>
        extern const int constant[3];
        extern const char *const relocated;
        extern int alias, zeroed;
        extern __thread int own;
        int bump(void);
        int from_program(void) { return 10; }
        int main(void) {
            int bumped = bump();
            printf("%d %d %d %d %d %s", bumped, alias, zeroed, constant[2], own, relocated);
        }
    "#;

    fn sh(directory: &Path, script: &str) -> String {
        let mut command = Command::new("sh");
        let output = command
            .args(["-ec", script])
            .current_dir(directory)
            .output();
        let output = output.unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{output:?}"
        );
        String::from_utf8(output.stdout).unwrap()
    }

    fn library(directory: &Path, body: &str) -> Vec<u8> {
        fs::write(directory.join("l.c"), LIBRARY.replace("BODY", body)).unwrap();
        fs::write(directory.join("map"), "V1 { global: *; };").unwrap();
        sh(
            directory,
            "cc -g -shared -fPIC l.c -Wl,-soname,libl.so,--version-script=map -o libl.so",
        );
        fs::read(directory.join("libl.so")).unwrap()
    }

    fn copy(library: &[u8]) -> Option<Vec<u8>> {
        copy_of(&|offset, length| {
            let rest = library.get(usize::try_from(offset).ok()?..)?;
            Some(rest[..length.min(rest.len())].to_vec())
        })
    }

    #[test]
    fn a_program_linked_with_the_copy_works_with_the_library() {
        let directory = tempfile::tempdir().unwrap();
        let directory = directory.path();
        let made = copy(&library(directory, "")).unwrap();
        fs::write(directory.join("copy.so"), &made).unwrap();
        fs::write(directory.join("p.c"), PROGRAM).unwrap();
        for linker in ["bfd", "gold"] {
            let link = |library: &str| {
                let link = format!("cc -fuse-ld={linker} p.c {library} -Wl,-rpath,. -o p");
                // `nm` shows each symbol's version, and whether it has become writable.
                sh(directory, &format!("{link}; ./p; nm -D p | cut -c18-"))
            };
            assert!(link("copy.so").starts_with("15 5 0 3 5 r"), "{linker}");
            assert_eq!(link("copy.so"), link("libl.so"), "{linker}");
        }

        let longer = "static volatile char more[9] = {1}; for (int i = 0; i < 9; i++) more[i]++";
        assert!(copy(&library(directory, longer)).unwrap() == made);
        assert!(copy(&library(directory, "puts(\"\")")).unwrap() != made);
    }

    #[test]
    fn a_damaged_library_causes_no_panic() {
        let whole = library(tempfile::tempdir().unwrap().path(), "");
        assert!(copy(b"INPUT(libz.so.1)").is_none());
        assert!(copy(&whole[..whole.len() - 1]).is_none());
        // The headers and the symbols are at the two ends of the file.
        for at in (0..2000).chain(whole.len() - 2200..whole.len()) {
            let mut damaged = whole.clone();
            damaged[at] ^= 0x81;
            assert!(copy(&damaged).is_none_or(|copy| copy.starts_with(&elf::ELFMAG)));
        }
    }
}
