//! Plays the other repository in a push or a pull.
//!
//! An input is the bodies of its messages, each after its length in two bytes. They get the right
//! checksums here, since no fuzzer would guess those.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::os::unix::net::UnixStream;

use vesta_store::internal::checksum;
use vesta_store::{Draft, Exchange, Node, Store};

use crate::Repository;

const GREETING: &[u8] = b"vesta exchange 1\n";

thread_local! {
    static ANSWERING: RefCell<Repository> = RefCell::new(answering_repository());
}

/// Makes a version of `package` with the one file `d/f`.
fn advance(repository: &Repository, package: &str, contents: &str, import: Option<&str>) {
    let store = &repository.store;
    let work = repository.directory.path().join("work");
    fs::create_dir_all(work.join("d")).unwrap();
    fs::write(work.join("d/f"), contents).unwrap();
    let mut imports = BTreeMap::new();
    if let Some(name) = import {
        let (version, _) = store.version_named(name).unwrap();
        imports.insert(name.into(), Node::Directory(version.tree).uid());
    }
    let draft = Draft::new(
        store.snapshot(&work).unwrap(),
        imports,
        "a".into(),
        "m".into(),
    );
    let package = package.parse().unwrap();
    store.advance(&package, draft, |_| Ok(())).unwrap();
}

pub(crate) fn sample_repository() -> Repository {
    let repository = Repository::new();
    advance(&repository, "lib", "1", None);
    advance(&repository, "app", "22", None);
    advance(&repository, "app", "333", Some("lib/1"));
    repository
}

fn answering_repository() -> Repository {
    let repository = Repository::new();
    advance(&repository, "own", "4444", None);
    repository
}

/// What the end that starts says in a push, in a push under another name, and in a pull.
pub(crate) fn samples() -> Vec<Vec<u8>> {
    vec![
        recorded(|exchange| exchange.push(&["app".into()], None).is_ok()),
        recorded(|exchange| exchange.push(&["lib/1".into()], Some("x/y")).is_ok()),
        recorded(|exchange| exchange.pull(&["own".into()], None).is_ok()),
    ]
}

/// A stream that keeps a copy of what is written to it.
struct Recorder<'a>(&'a UnixStream, Vec<u8>);

impl Write for Recorder<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.extend(bytes);
        self.0.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn recorded(start: fn(Exchange) -> bool) -> Vec<u8> {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let mut said = Recorder(&ours, Vec::new());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let store = &answering_repository().store;
            Exchange::new(store, &mut &theirs, &mut &theirs, &|_, _| ())
                .answer()
                .unwrap();
        });
        let store = &sample_repository().store;
        assert!(start(Exchange::new(
            store,
            &mut &ours,
            &mut said,
            &|_, _| ()
        )));
    });

    let mut sample = Vec::new();
    let mut rest = &said.1[GREETING.len()..];
    while let Some((length, after)) = rest.split_first_chunk() {
        let length = u32::from_le_bytes(*length);
        let body;
        (body, rest) = after[checksum(b"").len()..].split_at(length as usize);
        sample.extend((length as u16).to_le_bytes());
        sample.extend(body);
    }
    sample
}

pub(crate) fn read(mut input: &[u8]) {
    let mut stream = GREETING.to_vec();
    while let Some((length, rest)) = input.split_first_chunk() {
        let body;
        (body, input) = rest.split_at(rest.len().min(u16::from_le_bytes(*length).into()));
        stream.extend(
            [
                &(body.len() as u32).to_le_bytes()[..],
                &checksum(body),
                body,
            ]
            .concat(),
        );
    }
    ANSWERING.with_borrow_mut(|repository| {
        let store = &repository.store;
        let before = journal_length(store);
        let outcome = Exchange::new(store, &mut &stream[..], &mut io::sink(), &|_, _| ()).answer();
        if let Err(error) = outcome {
            assert!(!error.message.contains(char::is_control), "{error:?}");
        }
        // Whatever was taken in must be whole. The next input starts without it.
        if journal_length(store) != before {
            let report = store.verify().unwrap();
            assert!(report.losses.is_empty() && report.damaged_objects == 0);
            *repository = answering_repository();
        }
    });
}

fn journal_length(store: &Store) -> u64 {
    fs::metadata(store.root().join("journal")).unwrap().len()
}
