//! Bytes and names that stored repositories rely on. A failure here means that a migration is needed.

use std::collections::BTreeMap;

use super::new_store;
use crate::*;

#[test]
fn digests_follow_the_documented_encodings() {
    let hash = |domain: &str, parts: &[&[u8]]| {
        Digest(blake3::derive_key(
            &format!("vesta 1 {domain}"),
            &parts.concat(),
        ))
    };
    let (_directory, store) = new_store();
    let blob = store.put_bytes(b"hi").unwrap();
    assert_eq!(blob.digest, hash("content", &[b"hi"]));

    let (file, two) = (Node::File(FileKind::Executable, blob), 2_u64.to_le_bytes());
    assert_eq!(
        file.uid().digest,
        hash("node", &[b"x", &blob.digest.0, &two])
    );
    let tree = store
        .put_tree(&BTreeMap::from([(b"a".into(), file)]))
        .unwrap();
    assert_eq!(tree, hash("directory", &[b"\x01ax", &blob.digest.0, &two]));
    assert_eq!(
        Node::Directory(tree).uid().digest,
        hash("node", &[b"d", &tree.0])
    );

    let entry = ModelEntry {
        section: Section::Import,
        name: b"ab".into(),
        uid: file.uid(),
        target: Target::Node(file),
    };
    let expected = hash(
        "model",
        &[
            &blob.digest.0,
            &u64::from(b'I').to_le_bytes(),
            &two,
            b"ab",
            &file.uid().digest.0,
        ],
    );
    assert_eq!(
        Model {
            text: blob,
            entries: vec![entry]
        }
        .uid()
        .digest,
        expected
    );
    assert_eq!(
        store.name_derived(b"hi").unwrap().to_string(),
        format!("drv-{}", hash("user name", &[&two, b"hi"]))
    );
}

#[test]
fn records_have_the_documented_bytes() {
    let (digest, uid) = (Digest([7; 32]), Uid::source(Digest([9; 32])));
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
