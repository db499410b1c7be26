//! Tests what leases and pins keep from being weeded.

use std::cell::Cell;
use std::collections::HashSet;

use super::{entry, new_store};
use crate::{Blob, Fingerprint, Node, Table, Weeding};

/// Large enough that the contents lie in a file of their own, which weeding must spare too.
const FILE_BYTES: usize = 300_000;

#[test]
fn whatever_a_running_command_stored_or_found_stays() {
    let (_directory, store) = new_store();
    let everything = Weeding {
        max_size: Some(0),
        ..Weeding::default()
    };
    let key = Fingerprint::new("test").finish();
    let put = |byte| store.put_bytes(&vec![byte; FILE_BYTES]).unwrap();
    let look_up = || store.look_up(Table::ToolCache, key, |_| None).unwrap();

    // No lease is running yet, so none of these is held.
    let cached = put(1);
    let stored_again = put(2);
    let forgotten = put(3);
    let entry = entry(&[], b"", vec![cached.into()]);
    store.put_entry(Table::ToolCache, key, &entry).unwrap();

    // A command finds one and stores another. The end of an older command releases neither.
    let earlier = store.lease();
    let lease = store.lease();
    look_up().unwrap();
    put(2);
    drop(earlier);
    assert_eq!(store.weed(everything).unwrap().objects, 1);
    assert_eq!(look_up(), None);
    assert_eq!(
        [cached, stored_again, forgotten].map(|blob| store.read(blob).is_ok()),
        [true, true, false]
    );

    // A command that starts later does not prolong the holds.
    let _later = store.lease();
    drop(lease);
    assert_eq!(store.weed(everything).unwrap().objects, 2);
}

#[test]
fn a_pinned_file_stays_until_its_last_pin_is_dropped() {
    let (_directory, store) = new_store();
    let [open, closed] = [1, 2].map(|byte| store.put_bytes(&vec![byte; FILE_BYTES]).unwrap());
    let count = store.weeding_count();
    let pin = |blob: Blob| store.pin_unless_weeded_since(count, blob.into());
    let lasting = pin(open).unwrap();
    let passing = Cell::new(vec![pin(open), pin(closed)]);

    let unpin = |spared: &HashSet<Node>| {
        assert_eq!(*spared, HashSet::from([open.into(), closed.into()]));
        passing.take();
    };
    let weeded = store.weed_and_unpin(Weeding::default(), &unpin).unwrap();
    assert_eq!(weeded.objects, 1);
    assert!(store.read(open).is_ok() && store.read(closed).is_err());
    assert!(pin(closed).is_none(), "it is too late to pin");

    drop(lasting);
    assert_eq!(store.weed(Weeding::default()).unwrap().objects, 1);
}
