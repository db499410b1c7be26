//! Tests that no decoder panics, or lets a name out of its directory, whatever it is given.
//!
//! There is a valid sample for each decoder. The samples are damaged at random, and every decoder
//! gets every result.

use std::collections::BTreeMap;

use vesta_tests::mutation::fuzz;

use super::packing::{LARGE, advance};
use super::{entry, new_store};
use crate::db::journal::{self, JournalRecord};
use crate::db::schema::TOOL_CACHE;
use crate::objects::compression::{Effort, compress};
use crate::objects::encoding::{
    ChainLink, ObjectKind, ObjectRecord, PackedRecord, parse_directory,
};
use crate::workdir::stat_cache::StatCache;
use crate::workdir::state_file::WorkingState;
use crate::*;

/// Makes a version whose directory has two entries, both of which are `file`.
fn sample_version(store: &Store, file: Node) -> Version {
    let entries = BTreeMap::from([(b"a.b".into(), file), (b"z".into(), file)]);
    let tree = store.put_tree(&entries).unwrap();
    let imports = BTreeMap::from([("z/1".into(), file.uid())]);
    let draft = Draft::new(tree, imports, "me".into(), "message".into());
    let package = "a/b".parse().unwrap();
    store.advance(&package, draft, |_| Ok(())).unwrap().0
}

fn sample_cache_record(store: &Store, key: Digest, file: Node) -> Vec<u8> {
    let observation = Observation {
        question: b"q".into(),
        answer: b"a".into(),
    };
    let entry = entry(&[observation.clone(), observation], b"r", vec![file]);
    store.put_entry(Table::ToolCache, key, &entry).unwrap();
    let record = TOOL_CACHE.get_encoded(store, &key).unwrap();
    record.unwrap().to_vec()
}

fn samples(store: &Store, version: &Version, file: Node) -> Vec<Vec<u8>> {
    let directory_record = store.db.object(version.tree).unwrap().unwrap();
    let model = Model {
        text: Blob::of(b""),
        entries: vec![ModelEntry {
            section: Section::Import,
            name: b"e".into(),
            uid: file.uid(),
            target: Target::Node(file),
        }],
    };
    let uid = version.uid;
    let state_file =
        format!("vesta working directory format 1\n{uid} a/b/1\nmerged {uid}\nconflict 612e63\n");
    let journal_record = JournalRecord::Version(version.clone().into());
    let frame = journal_record.to_frame();
    let packed_frame = journal::packed_frame(&codec::encode(&journal_record));
    let delta = PackedRecord {
        kind: ObjectKind::Contents,
        size: 9,
        link: ChainLink::Delta {
            position: 1,
            base: file.digest(),
        },
        frame: &compress(b"text text", b"text", Effort::Quick),
    };
    let large = advance(store, "large", &vec![0; LARGE]);
    let longer = advance(store, "large", &vec![0; LARGE + 1]);
    let record_of = |blob: Blob| store.reader().record(blob.digest).unwrap().to_vec();
    vec![
        delta.encode(),
        record_of(large),
        record_of(longer),
        directory_record.strip_prefix(b"t").unwrap().to_vec(),
        sample_cache_record(store, version.tree, file),
        codec::encode(version),
        codec::encode(&Bound::Model(model)),
        frame.clone(),
        [frame.clone(), frame, packed_frame].concat(),
        state_file.into(),
        uid.to_string().into(),
        "a/b/12/c".into(),
    ]
}

/// Decodes `bytes` as each kind of record. Any outcome will do but a panic.
fn decode_as_records(store: &Store, key: Digest, bytes: &[u8]) {
    let _ = codec::decode::<Version>(bytes);
    let _ = codec::decode::<Bound>(bytes);
    let _ = codec::decode::<StatCache>(bytes);
    TOOL_CACHE.put_encoded(store, &key, bytes).unwrap();
    let _ = store.look_up(Table::ToolCache, key, |_| Some(b"a".into()));
}

/// Reads `bytes` as the record of an object that they cannot be, which must be found out.
fn decode_as_object(store: &Store, bytes: &[u8]) {
    let digest = Digest([1; 32]);
    store.db.put_object(digest, bytes).unwrap();
    store.reader().forget_table(digest);
    match ObjectRecord::decode(bytes) {
        // Hashing megabytes for each input would take too long.
        Some(ObjectRecord::Large(table)) => {
            let size = table.size();
            let _ = store.read_range(Blob { digest, size }, size / 2, 10);
        }
        _ => assert!(!store.reader().is_intact(digest)),
    }
}

fn decode_as_text(store: &Store, bytes: &[u8]) {
    assert_eq!(text::replace_numbers(bytes, &[]), bytes);
    assert!(!text::show(bytes).contains(char::is_control));
    let text = text::decode(bytes).text;
    let _ = WorkingState::parse(&text);
    let _ = VersionName::split(&text);
    let _ = store.find_uid(&text);
}

#[test]
fn decoders_take_any_bytes() {
    let (_directory, store) = new_store();
    let file = Node::from(store.put_bytes(b"text").unwrap());
    let version = sample_version(&store, file);
    let mut trees = 0;
    fuzz(&samples(&store, &version, file), 20_000, |bytes| {
        if let Some(tree) = parse_directory(bytes) {
            trees += 1;
            for (name, _) in tree.entries() {
                assert!(!name.contains(&b'/') && !matches!(&name[..], b"" | b"." | b".."));
            }
        }
        for frame in journal::parse(bytes) {
            assert!(
                matches!(frame.record, JournalRecord::Version(found) if *found == version),
                "a damaged frame was taken"
            );
        }
        decode_as_records(&store, version.tree, bytes);
        decode_as_object(&store, bytes);
        decode_as_text(&store, bytes);
    });
    // The check of names means something only if many damaged directories still parse.
    assert!(trees > 100, "{trees}");
}
