//! No decoder panics, or lets a name out of its directory, whatever it is given.

use std::collections::BTreeMap;

use vesta_tests::mutation::fuzz;

use super::new_store;
use crate::db::journal::{self, JournalRecord};
use crate::db::schema::TOOL_CACHE;
use crate::objects::encoding::ObjectRecord;
use crate::workdir::stat_cache::StatCache;
use crate::workdir::state_file::WorkingState;
use crate::*;

fn parse_entries(entries: &[u8]) -> Option<Tree> {
    match ObjectRecord::decode(&[b"t", entries].concat())? {
        ObjectRecord::Directory(directory) => directory.parse(),
        _ => None,
    }
}

#[test]
fn decoders_take_any_bytes() {
    let (directory, store) = new_store();
    let file = Node::from(store.put_bytes(b"text").unwrap());
    let tree = store
        .put_tree(&BTreeMap::from([
            (b"a.b".into(), file),
            (b"z".into(), file),
        ]))
        .unwrap();
    let draft = Draft::new(
        tree,
        BTreeMap::from([("z/1".into(), file.uid())]),
        "me".into(),
        "message".into(),
    );
    let version = store
        .advance(&"a/b".parse().unwrap(), draft, |_| Ok(()))
        .unwrap()
        .0;
    let entry = ModelEntry {
        section: Section::Import,
        name: b"e".into(),
        uid: file.uid(),
        target: Target::Node(file),
    };
    let observation = Observation {
        question: b"q".into(),
        answer: b"a".into(),
    };
    store
        .put_entry(
            Table::ToolCache,
            tree,
            &super::entry(
                &[observation.clone(), observation.clone()],
                b"r",
                vec![file],
            ),
        )
        .unwrap();
    let samples = [
        store.db.object(tree).unwrap().unwrap()[1..].to_vec(),
        TOOL_CACHE
            .get_encoded(&store, &tree)
            .unwrap()
            .unwrap()
            .to_vec(),
        codec::encode(&version),
        codec::encode(&Bound::Model(Model {
            text: Blob::of(b""),
            entries: vec![entry],
        })),
        JournalRecord::Version(version.clone().into()).to_frame(),
        std::fs::read(directory.path().join("journal"))
            .unwrap()
            .repeat(2),
        format!(
            "vesta working directory format 1\n{0} a/b/1\nmerged {0}\nconflict 612e63\n",
            version.uid
        )
        .into(),
        version.uid.to_string().into(),
        "a/b/12/c".into(),
    ];
    let mut trees = 0;
    fuzz(&samples, 20_000, |bytes| {
        for (name, _) in parse_entries(bytes)
            .inspect(|_| trees += 1)
            .iter()
            .flat_map(Tree::entries)
        {
            assert!(!name.contains(&b'/') && !matches!(&name[..], b"" | b"." | b".."));
        }
        for frame in journal::parse(bytes) {
            assert!(
                matches!(frame.record, JournalRecord::Version(found) if *found == version),
                "a damaged frame was taken"
            );
        }
        let _ = (
            codec::decode::<Version>(bytes),
            codec::decode::<Bound>(bytes),
            codec::decode::<StatCache>(bytes).is_ok(),
        );
        TOOL_CACHE.put_encoded(&store, &tree, bytes).unwrap();
        let _ = store.look_up(Table::ToolCache, tree, |_| Some(b"a".into()));
        let text = text::decode(bytes).text;
        assert_eq!(text::replace_numbers(bytes, &[]), bytes);
        assert!(!text::show(bytes).contains(char::is_control));
        let _ = (
            WorkingState::parse(&text),
            VersionName::split(&text),
            store.find_uid(&text),
        );
    });
    assert!(trees > 100, "{trees}");
}
