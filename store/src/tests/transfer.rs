//! Tests the compact form of transfers, by what passes between two stores.

use std::cell::Cell;
use std::io::{self, Write};
use std::os::unix::net::UnixStream;

use super::new_store;
use super::packing::{LARGE, advance, growing_history, noise, with_insertion};
use crate::*;

struct Counting<'a>(&'a UnixStream, &'a Cell<usize>);

impl Write for Counting<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.update(|count| count + bytes.len());
        self.0.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Pushes `package`, and returns how many bytes the sender wrote.
fn push(from: &Store, to: &Store, package: &str) -> usize {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let sent = Cell::new(0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let answered = Exchange::new(to, &mut &theirs, &mut &theirs, &|_, _| ()).answer();
            answered.unwrap();
        });
        Exchange::new(from, &mut &ours, &mut Counting(&ours, &sent), &|_, _| ())
            .push(&[package.into()], None)
            .unwrap();
    });
    assert!(to.verify().unwrap().losses.is_empty());
    sent.get()
}

#[test]
fn a_history_travels_as_differences() {
    let [(_ours, from), (_theirs, to)] = [new_store(), new_store()];
    let history = growing_history(&from, "p", 100);
    let plain: usize = history.iter().map(|(_, bytes)| bytes.len()).sum();
    assert!(push(&from, &to, "p") < plain / 8);
    for (blob, bytes) in history {
        assert_eq!(to.read(blob).unwrap(), bytes);
    }
}

#[test]
fn a_base_from_another_package_stays_behind() {
    let [(_ours, from), (_theirs, to)] = [new_store(), new_store()];
    let private = growing_history(&from, "private", 3);
    from.pack_all(&|_, _| true).unwrap();
    let (blob, bytes) = &private[2];
    advance(&from, "public", bytes);

    push(&from, &to, "public");
    assert_eq!(to.read(*blob).unwrap(), *bytes);
    assert!(!to.has(private[1].0.into()).unwrap());
}

#[test]
fn of_a_large_file_only_the_new_chunks_travel() {
    let [(_ours, from), (_theirs, to)] = [new_store(), new_store()];
    let first = noise(1, LARGE);
    advance(&from, "p", &first);
    assert!(push(&from, &to, "p") > LARGE);

    let second = with_insertion(&first, LARGE / 2, b"inserted");
    let blob = advance(&from, "p", &second);
    assert!(push(&from, &to, "p") < LARGE / 5);
    assert!(to.read(blob).unwrap() == second);
}
