//! Tests that packing changes no object's bytes, and that bases are kept, named and mended.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::FileExt;

use fastrand::Rng;
use proptest::prelude::*;

use super::{check_property, new_store};
use crate::db::schema::UIDS;
use crate::objects::encoding::{MAX_DELTA_BYTES, ObjectRecord};
use crate::objects::large_files;
use crate::objects::writing::Purpose;
use crate::*;

/// Contents of this size share chunks.
pub(super) const LARGE: usize = MAX_DELTA_BYTES as usize + (1 << 20);

const NONE: [u64; 0] = [];

const EVERYTHING: Weeding = Weeding {
    older_than: None,
    max_size: Some(0),
    dry_run: false,
};

/// Bytes that do not compress.
pub(super) fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Bytes that compress to about half.
fn text(seed: u64, length: usize) -> Vec<u8> {
    let letters = noise(seed, length).into_iter();
    letters.map(|byte| b'a' + byte % 16).collect()
}

pub(super) fn with_insertion(bytes: &[u8], at: usize, inserted: &[u8]) -> Vec<u8> {
    [&bytes[..at], inserted, &bytes[at..]].concat()
}

fn put_source(store: &Store, bytes: &[u8]) -> Blob {
    store.put_stream_for(Purpose::Source, bytes, "").unwrap()
}

/// Makes the next version of `package`, whose file `d/f` has `bytes`.
pub(super) fn advance(store: &Store, package: &str, bytes: &[u8]) -> Blob {
    let blob = put_source(store, bytes);
    let mut tree = TreeBuilder::default();
    tree.add(b"d/f", blob.into());
    let tree = tree.finish(store).unwrap();
    let draft = Draft::new(tree, Imports::new(), "me".into(), "A message".into());
    let package = package.parse().unwrap();
    store.advance(&package, draft, |_| Ok(())).unwrap();
    blob
}

/// Makes `count` versions of `package`, each with one more line in its file.
pub(super) fn growing_history(store: &Store, package: &str, count: usize) -> Vec<(Blob, Vec<u8>)> {
    let mut bytes = text(0, 5000);
    let next = |line| {
        bytes.extend(format!("line {line}\n").bytes());
        (advance(store, package, &bytes), bytes.clone())
    };
    (0..count).map(next).collect()
}

fn pack(store: &Store) {
    store.pack_all(&|_, _| true).unwrap();
}

fn bases_of(store: &Store, blob: Blob) -> Vec<Digest> {
    let record = store.reader().record(blob.digest).unwrap();
    ObjectRecord::decode(&record).unwrap().bases()
}

fn stored_size(store: &Store, blob: Blob) -> u64 {
    crate::objects::encoding::stored_size(&store.reader().record(blob.digest).unwrap())
}

/// Reads past the cache, so that only what is stored counts.
fn read(store: &Store, blob: Blob) -> Result<Vec<u8>> {
    store.object_cache.clear();
    store.read(blob)
}

fn damage_record(store: &Store, blob: Blob) {
    let mut record = store.reader().record(blob.digest).unwrap().to_vec();
    *record.last_mut().unwrap() ^= 0x55;
    store.db.put_object(blob.digest, &record).unwrap();
}

fn damage_file(store: &Store, blob: Blob, offset: u64) {
    let table = store.reader().table(blob.digest).unwrap().unwrap();
    let path = large_files::path(store.root(), blob.digest, table.file_number);
    let file = fs::File::options().write(true).open(path).unwrap();
    file.write_all_at(b"damage", offset).unwrap();
}

/// The numbers of the versions that have lost something.
fn lost_versions(report: &VerifyReport) -> Vec<u64> {
    let number = |loss: &Loss| match &loss.owner {
        Owner::Version(name) => name.number,
        other => panic!("{other:?}"),
    };
    report.losses.iter().map(number).collect()
}

/// Offers `bytes` as a good copy, and returns the versions that still lack something.
fn repair_from(store: &Store, bytes: &[u8]) -> Vec<u64> {
    let copy = tempfile::NamedTempFile::new().unwrap();
    fs::write(&copy, bytes).unwrap();
    let losses = store.verify().unwrap().losses;
    assert!(store.repair(&losses, &[copy.path().into()]).unwrap());
    lost_versions(&store.verify().unwrap())
}

#[derive(Debug, Clone)]
enum Step {
    /// Inserts a few bytes at this many 256ths of the file.
    Edit(u8),
    /// Goes back to contents that were stored earlier.
    Revert(u8),
    /// Starts afresh with this many bytes.
    Replace(usize),
    /// Stores an edit that no version gets.
    Snapshot(u8),
    /// Packs, and gives up after this many reports of progress.
    Pack(u8),
    Weed,
    Reopen,
}

fn any_step() -> impl Strategy<Value = Step> {
    let sizes = vec![0, 3, 9000, 256 << 10, 300_000, LARGE];
    prop_oneof![
        6 => any::<u8>().prop_map(Step::Edit),
        2 => any::<u8>().prop_map(Step::Revert),
        2 => prop::sample::select(sizes).prop_map(Step::Replace),
        2 => any::<u8>().prop_map(Step::Snapshot),
        3 => (0..40_u8).prop_map(Step::Pack),
        1 => Just(Step::Weed),
        1 => Just(Step::Reopen),
    ]
}

#[test]
fn every_version_reads_the_same_whenever_packing_and_weeding_run() {
    check_property(12, prop::collection::vec(any_step(), 10..24), |steps| {
        let (directory, mut store) = new_store();
        let mut current = text(0, 9000);
        let mut seen = vec![current.clone()];
        let mut saved = BTreeMap::new();
        for (step, seed) in steps.into_iter().zip(1..) {
            let at = |part: u8| current.len() * usize::from(part) / 256;
            match step {
                Step::Edit(part) | Step::Snapshot(part) => {
                    current = with_insertion(&current, at(part), &text(seed, 50));
                }
                Step::Revert(which) => current = seen[usize::from(which) % seen.len()].clone(),
                Step::Replace(size) if size == LARGE => current = noise(seed, size),
                Step::Replace(size) => current = text(seed, size),
                Step::Pack(patience) => {
                    let left = std::cell::Cell::new(i32::from(patience));
                    let _ = store.pack_all(&|_, _| left.replace(left.get() - 1) > 0);
                }
                Step::Weed => drop(store.weed(EVERYTHING).unwrap()),
                Step::Reopen => {
                    drop(store);
                    store = Store::open(directory.path()).unwrap();
                }
            }
            seen.push(current.clone());
            if let Step::Snapshot(_) = step {
                put_source(&store, &current);
            } else {
                let blob = advance(&store, "p", &current);
                saved.insert(blob.digest, (blob, current.clone()));
            }
        }
        store.weed(EVERYTHING).unwrap();
        pack(&store);
        for (blob, bytes) in saved.values() {
            prop_assert!(read(&store, *blob).unwrap() == *bytes);
            let middle = bytes.len() / 3;
            let part = store.read_range(*blob, middle as u64, 200_000).unwrap();
            prop_assert!(part == bytes[middle..bytes.len().min(middle + 200_000)]);
        }
        let report = store.verify().unwrap();
        prop_assert!(report.losses.is_empty() && report.damaged_objects == 0);
        Ok(())
    });
}

#[test]
fn a_long_history_keeps_its_versions_and_uids_in_compact_form() {
    let (directory, store) = new_store();
    let history = growing_history(&store, "p", 300);
    let package: PackageName = "p".parse().unwrap();
    store.tag(&package.version(7), "v1").unwrap();
    let versions = |store: &Store| -> Vec<Version> {
        let names = (1..=300).map(|number| package.version(number));
        names.map(|name| store.version(&name).unwrap()).collect()
    };
    let before = versions(&store);
    let journal_size = || directory.path().join("journal").metadata().unwrap().len();
    let plain_journal_size = journal_size();

    pack(&store);
    assert!(journal_size() < plain_journal_size * 2 / 3);
    for (blob, bytes) in &history[1..] {
        assert_eq!(read(&store, *blob).unwrap(), *bytes);
        assert!(stored_size(&store, *blob) < 500);
        let node = Node::from(*blob);
        assert!(!UIDS.contains(&store, &node.uid()).unwrap());
        assert_eq!(store.read_uid(node.uid()).unwrap(), Some(node));
        let start = &node.uid().to_string()[..14];
        assert_eq!(store.find_uid(start).unwrap(), node.uid());
        let never_stored = Node::File(FileKind::Executable, *blob).uid();
        assert_eq!(store.read_uid(never_stored).unwrap(), None);
    }
    let ambiguous = store.find_uid("src-a").unwrap_err().message;
    assert_eq!(ambiguous, "more than one UID starts with src-a");
    assert_eq!(versions(&store), before);
    assert_eq!(store.table_usage(Table::Versions).unwrap().0, 300);
    assert_eq!(store.verify().unwrap().versions, 300);

    // A version that follows goes after the packed frames, and the journal alone has them all.
    advance(&store, "p", b"more");
    drop(store);
    fs::remove_dir_all(directory.path().join("db")).unwrap();
    let store = Store::open(directory.path()).unwrap();
    assert_eq!(versions(&store), before);
    assert_eq!(store.version_count(&package).unwrap(), 301);
    assert_eq!(store.version_named("p/v1").unwrap().0, before[6]);
}

#[test]
fn contents_that_look_like_a_zstd_dictionary_are_a_good_base() {
    let (_directory, store) = new_store();
    let first = [&[0x37, 0xa4, 0x30, 0xec], &noise(1, 5000)[..]].concat();
    let second = with_insertion(&first, 100, b"new");
    let base = advance(&store, "p", &first);
    let blob = advance(&store, "p", &second);
    pack(&store);
    assert_eq!(bases_of(&store, blob), [base.digest]);
    assert_eq!(read(&store, blob).unwrap(), second);
}

#[test]
fn a_small_change_to_a_file_of_any_size_takes_little_space() {
    for (size, most) in [(100_000, 200), (1 << 20, 400), (LARGE, 1 << 20)] {
        let (_directory, store) = new_store();
        let first = noise(1, size);
        let second = with_insertion(&first, size / 2, b"inserted");
        advance(&store, "p", &first);
        let blob = advance(&store, "p", &second);
        // The largest files share their chunks at once.
        if size < LARGE {
            pack(&store);
        }
        assert!(stored_size(&store, blob) < most, "{size}");
        assert!(read(&store, blob).unwrap() == second);
    }
}

#[test]
fn outputs_are_compressed_even_by_a_later_server() {
    let (directory, store) = new_store();
    let outputs = [text(1, 50_000), text(2, 1 << 20)];
    let blobs = outputs
        .clone()
        .map(|bytes| store.put_bytes(&bytes).unwrap());
    drop(store);

    let store = Store::open(directory.path()).unwrap();
    assert!(store.has_unpacked());
    store.pack_recent(&|_, _| true).unwrap();
    for (blob, bytes) in blobs.into_iter().zip(outputs) {
        assert!(stored_size(&store, blob) < blob.size * 6 / 10);
        assert!(read(&store, blob).unwrap() == bytes);
    }
    drop(store);
    assert!(!Store::open(directory.path()).unwrap().has_unpacked());
}

#[test]
fn weeding_keeps_a_base_that_is_in_no_version_unless_little_of_it_is_used() {
    let unsaved = noise(1, LARGE);
    let mostly_the_same = with_insertion(&unsaved, 1000, b"new");
    let mostly_new = [&unsaved[..1 << 20], &noise(2, LARGE)].concat();
    for (saved, keeps_base) in [(mostly_the_same, true), (mostly_new, false)] {
        let (_directory, store) = new_store();
        let base = put_source(&store, &unsaved);
        let blob = advance(&store, "p", &saved);
        assert_eq!(bases_of(&store, blob), [base.digest]);

        store.weed(EVERYTHING).unwrap();
        assert_eq!(store.has(base.into()).unwrap(), keeps_base);
        assert!(read(&store, blob).unwrap() == saved);
    }
}

#[test]
fn a_damaged_base_is_named_in_all_that_need_it_and_mends_them_all() {
    let (_directory, store) = new_store();
    let history = growing_history(&store, "p", 20);
    pack(&store);

    // The 9th state is a difference from the first, and so does not need the third.
    damage_record(&store, history[2].0);
    assert!(read(&store, history[5].0).unwrap_err().is_damage());
    let report = store.verify().unwrap();
    assert_eq!(report.damaged_objects, 1);
    assert_eq!(lost_versions(&report), Vec::from_iter(3..=8));

    // A copy of a later state mends that and what follows it. Weeding spares the rest meanwhile.
    assert_eq!(repair_from(&store, &history[5].1), Vec::from_iter(3..=5));
    store.weed(EVERYTHING).unwrap();
    assert_eq!(repair_from(&store, &history[2].1), NONE);

    // The mended base must not become a difference from what needs it.
    advance(&store, "p", &history[4].1);
    advance(&store, "p", &history[2].1);
    pack(&store);
    for (blob, bytes) in history {
        assert_eq!(read(&store, blob).unwrap(), bytes);
    }
}

#[test]
fn a_damaged_chunk_costs_only_its_users_and_any_of_them_mends_it() {
    let (_directory, store) = new_store();
    let first = noise(1, LARGE);
    let second = with_insertion(&first, 1000, b"new");
    let without_the_damaged_part = [&first[..2 << 20], &first[3 << 20..], &noise(2, 1 << 20)];
    let contents = [first.clone(), second, without_the_damaged_part.concat()];
    let blobs = contents.each_ref().map(|bytes| advance(&store, "p", bytes));
    damage_file(&store, blobs[0], 5 << 19);

    // A new source never relies on the damaged copy of a chunk.
    let report = store.verify().unwrap();
    assert_eq!(
        (report.damaged_objects, lost_versions(&report)),
        (1, vec![1, 2])
    );
    assert!(read(&store, blobs[2]).unwrap() == contents[2]);
    assert_eq!(repair_from(&store, &contents[1]), NONE);
    for (blob, bytes) in blobs.into_iter().zip(contents) {
        assert!(read(&store, blob).unwrap() == bytes);
    }

    // Nor does it before any verification has found the damage.
    damage_file(&store, blobs[0], 1 << 20);
    damage_file(&store, blobs[1], 1 << 20);
    let later = with_insertion(&first, LARGE, b"the end");
    let blob = advance(&store, "p", &later);
    assert!(read(&store, blob).unwrap() == later);
}

#[test]
fn another_packed_repository_mends_a_base() {
    let [(_ours, store), (theirs, other)] = [new_store(), new_store()];
    let history = growing_history(&store, "p", 6);
    growing_history(&other, "p", 6);
    pack(&store);
    pack(&other);
    damage_record(&store, history[1].0);

    let losses = store.verify().unwrap().losses;
    assert!(store.repair(&losses, &[theirs.path().into()]).unwrap());
    assert_eq!(lost_versions(&store.verify().unwrap()), NONE);
    // Only the base was copied.
    assert_eq!(bases_of(&store, history[2].0), [history[1].0.digest]);
}

#[test]
fn a_writer_that_found_a_file_may_sync_it_after_packing_has_removed_its_shard() {
    let (_directory, store) = new_store();
    let first = text(1, 400_000);
    advance(&store, "p", &first);
    let blob = advance(&store, "p", &with_insertion(&first, 0, b"new"));
    let file = large_files::path(store.root(), blob.digest, large_files::PLAIN_FILE);
    assert!(file.exists());
    pack(&store);
    assert!(!file.parent().unwrap().exists());
    store.sync_file_name(blob.digest).unwrap();
}

#[test]
fn readers_and_writers_never_notice_packing() {
    let (_directory, store) = new_store();
    let first = text(1, 400_000);
    let contents = Vec::from_iter((0..12).map(|at| with_insertion(&first, at * 999, b"new")));
    let blobs = Vec::from_iter(contents.iter().map(|bytes| advance(&store, "p", bytes)));
    std::thread::scope(|scope| {
        let packers = [scope.spawn(|| pack(&store)), scope.spawn(|| pack(&store))];
        scope.spawn(|| store.weed(EVERYTHING).unwrap());
        while !packers.iter().all(|packer| packer.is_finished()) {
            for (blob, bytes) in blobs.iter().zip(&contents) {
                assert!(store.read(*blob).unwrap() == *bytes);
                assert_eq!(put_source(&store, bytes), *blob);
            }
        }
    });
    // The packers made one chain between them, in which the 9th state goes back to the first.
    let bases = Vec::from_iter(blobs.iter().flat_map(|blob| bases_of(&store, *blob)));
    let expected = [0, 1, 2, 3, 4, 5, 6, 0, 8, 9, 10].map(|state| blobs[state].digest);
    assert_eq!(bases, expected);
    assert_eq!(lost_versions(&store.verify().unwrap()), NONE);
}
