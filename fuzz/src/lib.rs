//! The fuzz targets: one for each parser that is written by hand.
//!
//! `scripts/fuzz` runs them under libFuzzer, which is guided by coverage. The tests run each on a
//! few seeded mutations of its samples, so that no target falls out of date.

mod exchange;
mod models;

use std::fs;

use tempfile::TempDir;
use vesta_evaluator::internal::fuzz_manifest;
use vesta_store::Store;
use vesta_store::internal::{fuzz_journal, fuzz_rules};

pub struct Target {
    pub name: &'static str,
    /// Valid inputs to start from.
    pub samples: fn() -> Vec<Vec<u8>>,
    /// Panics if it finds a fault. Refusing the input is none.
    pub read: fn(&[u8]),
}

pub const TARGETS: [Target; 5] = [
    Target {
        name: "models",
        samples: models::samples,
        read: models::read,
    },
    Target {
        name: "ninja",
        samples: || NINJA_SAMPLES.map(Vec::from).into(),
        read: |bytes| {
            let (text, other) = split_at(bytes, FORM_FEED);
            fuzz_manifest(text, other);
        },
    },
    Target {
        name: "ignore",
        samples: || IGNORE_SAMPLES.map(Vec::from).into(),
        read: read_ignore_rules,
    },
    Target {
        name: "journal",
        samples: journal_samples,
        read: fuzz_journal,
    },
    Target {
        name: "exchange",
        samples: exchange::samples,
        read: exchange::read,
    },
];

/// It separates build.ninja from a second file.
const FORM_FEED: u8 = 0x0c;
const NINJA_SAMPLES: [&str; 3] = [
    "ninja_required_version = 1.10\nf = -O$\n  2\npool p\n  depth = 1\n\
     rule cc\n  command = cc ${f} $in $out $$ $rspfile\n  pool = p\n  rspfile = $out.r\n  \
     rspfile_content = $in_newline\nbuild a$ b | m: cc ./x/../a$:.c | h || s |@ v\n  f = $f\n\
     build s v: phony\ninclude other\ndefault a$ b\n\x0cbuild z: cc y\r\n",
    "x = 1\nsubninja other\n\x0cx = $x 2\nrule r\n  command = $x\n  generator = 1\nbuild o: r\n",
    "rule r\n  command = c\nbuild o: r || other\n  dyndep = other\n\
     \x0cninja_dyndep_version = 1\nbuild o | m: dyndep | i\n  restat = 1\n",
];

/// The first line is a path, and the rest are rules.
const IGNORE_SAMPLES: [&str; 3] = [
    "src/Gen/a.o\n*.o\n!src/**/a.?\n/build/\n# c\n",
    "a b/[x].c\n\u{feff}a\\ b/\\[[a-z]].[!o]\r\n**/[[:alpha:]]*\n!/a*/**\n",
    "d/e/f\nd/*\n!d/e/\n!d/e/f  \n\\!x\n",
];

fn split_at(bytes: &[u8], separator: u8) -> (&[u8], &[u8]) {
    let mut parts = bytes.splitn(2, |&byte| byte == separator);
    let mut next = || parts.next().unwrap_or_default();
    (next(), next())
}

fn read_ignore_rules(bytes: &[u8]) {
    let (path, rules) = split_at(bytes, b'\n');
    let mut names = path.split(|&byte| byte == b'/');
    if names.all(|name| vesta_store::check_file_name(name).is_ok()) {
        fuzz_rules(rules, path);
    }
}

/// A real journal, and the body of its last frame.
fn journal_samples() -> Vec<Vec<u8>> {
    let repository = exchange::sample_repository();
    let journal = fs::read(repository.store.root().join("journal")).unwrap();
    let last_mark = journal.windows(4).rposition(|mark| mark == b"\xffVJ1");
    let header_bytes = 8 + vesta_store::internal::checksum(b"").len();
    let body = journal[last_mark.unwrap() + header_bytes..].to_vec();
    vec![journal, body]
}

/// A store that is deleted when this is dropped.
struct Repository {
    store: Store,
    directory: TempDir,
}

impl Repository {
    fn new() -> Repository {
        let directory = TempDir::new().unwrap();
        let root = directory.path().join("repository");
        fs::create_dir(&root).unwrap();
        let store = Store::open(&root).unwrap();
        Repository { store, directory }
    }
}

#[test]
fn each_target_takes_its_samples_and_mutations_of_them() {
    for target in TARGETS {
        let samples = (target.samples)();
        assert!(!samples.is_empty(), "{}", target.name);
        vesta_tests::mutation::fuzz(&samples, 200, target.read);
    }
}
