//! Pins the digests and bytes that stored repositories rely on, as `docs/formats.md` gives them.
//!
//! A failure here means that existing repositories would need a migration.

use std::collections::BTreeMap;

use super::new_store;
use super::packing::{LARGE, advance, growing_history, noise};
use crate::*;

/// How FastCDC cuts the large file below.
const FIRST_CHUNK_BYTES: u32 = 163_585;
const CHUNK_COUNT: u8 = 32;

/// Hashes `parts` without any of the store's own code.
fn hash(domain: &str, parts: &[&[u8]]) -> Digest {
    let context = format!("vesta 1 {domain}");
    Digest(blake3::derive_key(&context, &parts.concat()))
}

#[test]
fn digests_follow_the_documented_encodings() {
    let (_directory, store) = new_store();
    // The length of the contents, of the entry's name and of the input below.
    let two = 2_u64.to_le_bytes();

    let blob = store.put_bytes(b"hi").unwrap();
    assert_eq!(blob.digest, hash("content", &[b"hi"]));

    let file = Node::File(FileKind::Executable, blob);
    let expected = hash("node", &[b"x", &blob.digest.0, &two]);
    assert_eq!(file.uid().digest, expected);

    let entries = BTreeMap::from([(b"a".into(), file)]);
    let tree = store.put_tree(&entries).unwrap();
    assert_eq!(tree, hash("directory", &[b"\x01ax", &blob.digest.0, &two]));
    let expected = hash("node", &[b"d", &tree.0]);
    assert_eq!(Node::Directory(tree).uid().digest, expected);

    let model = Model {
        text: blob,
        entries: vec![ModelEntry {
            section: Section::Import,
            name: b"ab".into(),
            uid: file.uid(),
            target: Target::Node(file),
        }],
    };
    let section = u64::from(b'I').to_le_bytes();
    let entry_uid = file.uid().digest.0;
    let parts: [&[u8]; 5] = [&blob.digest.0, &section, &two, b"ab", &entry_uid];
    assert_eq!(model.uid().digest, hash("model", &parts));

    assert_eq!(
        store.name_derived(b"hi").unwrap().to_string(),
        format!("drv-{}", hash("user name", &[&two, b"hi"]))
    );
}

#[test]
fn objects_have_the_documented_records() {
    let (_directory, store) = new_store();
    let record_of = |digest| store.db.object(digest).unwrap().unwrap().to_vec();

    let longest_inline = vec![7; 256 << 10];
    let blob = store.put_bytes(&longest_inline).unwrap();
    assert!(record_of(blob.digest) == [b"i", &longest_inline[..]].concat());

    let entries = BTreeMap::from([(b"a".into(), Node::from(blob))]);
    let tree = store.put_tree(&entries).unwrap();
    let expected: [&[u8]; 3] = [b"t\x01af", &blob.digest.0, &blob.size.to_le_bytes()];
    assert_eq!(record_of(tree), expected.concat());

    let shortest_large = [&longest_inline[..], b"!"].concat();
    let blob = store.put_bytes(&shortest_large).unwrap();
    let mut expected = [b"l", &blob.size.to_le_bytes()[..]].concat();
    for chunk in shortest_large.chunks(128 << 10) {
        expected.extend(&blake3::hash(chunk).as_bytes()[..16]);
    }
    assert_eq!(record_of(blob.digest), expected);
    let across_chunks = store.read_range(blob, (256 << 10) - 1, 5).unwrap();
    assert_eq!(across_chunks, b"\x07!");
}

#[test]
fn packed_objects_have_the_documented_records() {
    let (_directory, store) = new_store();
    let record_of = |digest| store.db.object(digest).unwrap().unwrap().to_vec();
    let history = growing_history(&store, "p", 2);
    let output = store.put_bytes(&[7; 200]).unwrap();
    let large = noise(1, LARGE);
    let base = advance(&store, "large", &large);
    let longer = advance(&store, "large", &[&large[..], b"!"].concat());
    store.pack_all(&|_, _| true).unwrap();

    // The tag, the size, the link, and a zstd frame whose dictionary is the base.
    let assert_packed = |digest, head: &[&[u8]], dictionary: &[u8], plain: &[u8]| {
        let record = record_of(digest);
        let frame = record.strip_prefix(&head.concat()[..]).unwrap();
        let mut zstd = zstd::bulk::Decompressor::with_dictionary(dictionary).unwrap();
        assert_eq!(zstd.decompress(frame, plain.len()).unwrap(), plain);
    };
    let [(first, first_bytes), (second, second_bytes)] = &history[..] else {
        unreachable!()
    };
    assert_packed(output.digest, &[b"z\xc8\x00"], b"", &[7; 200]);
    assert_packed(first.digest, &[b"z\xfb\x8f\x13\x01"], b"", first_bytes);
    let head: [&[u8]; 2] = [b"z\xfb\x96\x13\x02\x01", &first.digest.0];
    assert_packed(second.digest, &head, first_bytes, second_bytes);
    let entries = [b"\x01f", &Node::from(*first).to_bytes()[..]].concat();
    assert_packed(
        hash("directory", &[&entries]),
        &[b"y\x2b\x01"],
        b"",
        &entries,
    );

    // After the tag and the file's number: two flags, one base, and the chunks. The first starts at
    // 0, and lies at offset 0 of base 0. Where it ends decides what old and new sources can share.
    let record = record_of(longer.digest);
    let length = FIRST_CHUNK_BYTES;
    let checksum = blake3::hash(&large[..length as usize]);
    let expected: [&[u8]; 8] = [
        b"\x01\x01\x01",
        &base.digest.0,
        b"\xfc\x00\x00\x50\x00",
        &[CHUNK_COUNT],
        b"\x00\xfc",
        &length.to_le_bytes(),
        &checksum.as_bytes()[..16],
        b"\x01\x00\x00",
    ];
    let expected = expected.concat();
    assert_eq!(record[..2], *b"c\xfd");
    assert_eq!(record[10..][..expected.len()], expected);
}

#[test]
fn records_have_the_documented_bytes() {
    let digest = Digest([7; 32]);
    let uid = Uid::source(Digest([9; 32]));
    let version = Version {
        name: "a/b".parse::<PackageName>().unwrap().version(300),
        uid,
        tree: digest,
        imports: BTreeMap::from([("z/1".into(), uid)]),
        parents: vec![uid],
        author: "me".into(),
        time: -2,
        message: "m".into(),
        commit: None,
    };
    let uid_bytes = [&[0][..], &[9; 32]].concat();
    let expected: [&[u8]; 8] = [
        b"\x03a/b\xfb\x2c\x01",
        &uid_bytes,
        &[7; 32],
        b"\x01\x03z/1",
        &uid_bytes,
        b"\x01",
        &uid_bytes,
        b"\x02me\x03\x01m\x00",
    ];
    assert_eq!(codec::encode(&version), expected.concat());
    assert_eq!(
        codec::decode::<Version>(&expected.concat()).unwrap(),
        version
    );

    let link = Bound::Node(Node::File(FileKind::Link, Blob { digest, size: 5 }));
    assert_eq!(
        codec::encode(&link),
        [&[1, 0, 2][..], &[7; 32], &[5]].concat()
    );
    assert_eq!(
        codec::encode(&Bound::Version(version.name)),
        b"\x03\x03a/b\xfb\x2c\x01"
    );
}
