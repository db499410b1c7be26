//! What a lease keeps from being weeded.

use super::new_store;
use crate::{Fingerprint, Table, Weeding};

#[test]
fn whatever_a_running_command_stored_or_found_stays() {
    let (_directory, store) = new_store();
    let weed = || {
        store
            .weed(Weeding {
                max_size: Some(0),
                ..Weeding::default()
            })
            .unwrap()
    };
    let key = Fingerprint::new("test").finish();
    let [cached, stored_again, forgotten] =
        [1, 2, 3].map(|byte| store.put_bytes(&vec![byte; 300_000]).unwrap());
    store
        .put_entry(
            Table::ToolCache,
            key,
            &super::entry(&[], b"", vec![cached.into()]),
        )
        .unwrap();

    let earlier = store.lease();
    let lease = store.lease();
    store
        .look_up(Table::ToolCache, key, |_| None)
        .unwrap()
        .unwrap();
    store.put_bytes(&vec![2; 300_000]).unwrap();
    drop(earlier);
    assert_eq!(
        (
            weed().objects,
            store.look_up(Table::ToolCache, key, |_| None).unwrap()
        ),
        (1, None)
    );
    assert_eq!(
        [cached, stored_again, forgotten].map(|blob| store.read(blob).is_ok()),
        [true, true, false]
    );

    let _later = store.lease();
    drop(lease);
    assert_eq!(weed().objects, 2);
}
