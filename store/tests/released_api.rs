//! A program written against the released `vesta-store`, which must compile for ever.
//!
//! It uses every item that commit 139e54d exports, under the name that it had there. If a change
//! stops this file from compiling, it would break other people's programs too: keep the old item,
//! perhaps as a deprecated alias, and leave this file as it is. A release adds its new items here.
//!
//! Only the test at the end runs. The other functions are there to be type-checked: a function is
//! assigned to a pointer of its exact type, a struct is built from all of its fields, an enum is
//! matched without a wildcard, and a `where` clause lists the traits that a type implements.

#![allow(deprecated, dead_code, clippy::type_complexity)]

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::fs::Metadata;
use std::hash::Hash;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vesta_store::{
    Address, Blob, BlobWriter, Bound, CacheEntry, Change, Conflict, ConflictKind, Context, Digest,
    Draft, Error, Exchange, FileKind, Fingerprint, Imports, Lease, Lender, Loss, MAX_TREE_DEPTH,
    Merged, Model, ModelEntry, Node, Observation, Owner, PackageName, Result, Results, Section,
    Shelf, Store, Table, Target, Transferred, Tree, TreeBuilder, Uid, UidKind, Verdict, Version,
    VersionName, Weeded, Weeding, WorkingDirectory, check_file_name, codec, is_never_versioned,
    join_path, split_path, text,
};

/// Stands for a value of type `T` in code that never runs.
fn any<T>() -> T {
    unreachable!()
}

/// Compiles only if its argument is a `T`.
fn is<T>(_: T) {}

/// What a record that is kept in the repository, or sent to another, can do.
trait Record: Clone + Serialize + DeserializeOwned + Send + Sync {}
impl<T: Clone + Serialize + DeserializeOwned + Send + Sync> Record for T {}

fn errors<T, E: Into<io::Error>>(message: impl Into<String>, hint: impl Into<String>)
where
    Error: Clone + std::error::Error + From<rocksdb::Error> + Send + Sync,
{
    let _ = Error {
        message: any::<String>(),
        hint: any::<Option<String>>(),
    };
    is::<Error>(Error::new(message).hint(hint));
    let _: fn(&Error) -> bool = Error::is_damage;
    is::<std::result::Result<T, Error>>(any::<Result<T>>());
    is::<Result<T>>(any::<Result<T, E>>().doing(any::<&dyn Display>()));
    let _: fn(Result<T, E>, &str, &Path) -> Result<T> = Context::at;
}

struct OwnContext;

impl Context<u8> for OwnContext {
    fn doing(self, _: impl Display) -> Result<u8> {
        any()
    }
}

fn encodings<'a, In: Serialize + ?Sized, Out: DeserializeOwned, Borrowed: Deserialize<'a>>()
where
    text::Decoded: Send + Sync,
{
    let _: fn(&In) -> Vec<u8> = codec::encode::<In>;
    let _: fn(&[u8]) -> Result<Out> = codec::decode::<Out>;
    let _: fn(&mut &'a [u8]) -> Result<Borrowed> = codec::decode_next::<Borrowed>;

    let _ = text::Decoded {
        text: any::<String>(),
        undecodable: any::<Vec<usize>>(),
    };
    let _: fn(&[u8]) -> text::Decoded = text::decode;
    let _: fn(&[u8], &str) -> Vec<u8> = text::encode_like;
    let _: fn(&[u8], &[(Range<usize>, u64)]) -> Vec<u8> = text::replace_numbers;
    let _: fn(&[u8]) -> String = text::show;
    let _: fn(&[u8]) -> String = text::show_lines;
    let _: fn(&Path) -> String = text::show_path;
}

fn digests(bytes: impl AsRef<[u8]>)
where
    Digest: Record + Copy + Ord + Hash + Debug + Display,
    Fingerprint: Clone + Send + Sync,
{
    let _: fn(&Digest) -> &[u8; 32] = Digest::as_bytes;
    let _: fn(&str) -> Option<Digest> = Digest::from_hex;

    let _: fn(&str) -> Fingerprint = Fingerprint::new;
    is::<&mut Fingerprint>(any::<&mut Fingerprint>().bytes(bytes));
    let _: fn(&mut Fingerprint, u64) -> &mut Fingerprint = Fingerprint::number;
    let _: fn(&mut Fingerprint, Digest) -> &mut Fingerprint = Fingerprint::digest;
    let _: fn(&Fingerprint) -> Digest = Fingerprint::finish;
}

fn repository()
where
    Store: Send + Sync,
    Lease<'static>: Send + Sync,
{
    let _: fn(&Path) -> Result<Store> = Store::open;
    let _: fn(&Store) -> &Path = Store::root;
    let _: fn(&Store) -> PathBuf = Store::scratch;
    let _: fn(&Store, &[PathBuf]) = Store::set_mount_points;
    let _: fn(&Store) -> Result<()> = Store::sync;
    let _: fn(&Store) -> Result<()> = Store::checkpoint;
    let _: fn(&Store) -> Result<()> = Store::keep_reserve;
    let _: fn(&Store) -> bool = Store::takes_writes;
    let _: fn(&Store) -> u64 = Store::disk_usage;
    let _: fn(&Store) -> u64 = Store::growth;
    let _: fn(&Store) -> Lease<'_> = Store::lease;
    let _: fn(&Store) -> bool = Store::is_leased;
}

fn tables<In: Serialize, Out: DeserializeOwned>()
where
    Table: Copy + Debug + Send + Sync,
{
    match any::<Table>() {
        Table::Uids | Table::DerivedNames | Table::Versions | Table::Packages => {}
        Table::Results | Table::StatCache | Table::Shipments | Table::Resolutions => {}
        Table::ToolCache | Table::FunctionCache | Table::LastRuns | Table::Snapshots => {}
        Table::Builds | Table::Uses | Table::Addresses | Table::Promises | Table::Server => {}
    }
    let _: fn(&Store, Table, &[u8]) -> Result<Option<Out>> = Store::get::<Out>;
    let _: fn(&Store, Table, &[u8], &In) -> Result<()> = Store::put::<In>;
    let _: fn(&Store, Table, &[u8], &In) -> Result<()> = Store::put_disposable::<In>;
    let _: fn(&Store, Table) -> Result<Vec<Out>> = Store::recent::<Out>;
    let _: fn(&Store, Table) -> Result<(u64, u64)> = Store::table_usage;
    let _: fn(&Store) = Store::write_uses;
}

fn blobs<Reader: Read, Each: FnMut(&[u8]) -> Result<()>>()
where
    Blob: Record + Copy + Eq + Hash + Debug,
    BlobWriter<'static>: Send + Sync,
{
    let _ = Blob {
        digest: any::<Digest>(),
        size: any::<u64>(),
    };
    let _: fn(&[u8]) -> Blob = Blob::of;
    let _: fn(Reader) -> Result<Blob> = Blob::of_stream;

    let _: fn(&Store) -> BlobWriter<'_> = Store::blob_writer;
    let _: fn(&mut BlobWriter<'static>, &[u8]) -> Result<()> = BlobWriter::write;
    let _: fn(BlobWriter<'static>) -> Result<Blob> = BlobWriter::finish;

    let _: fn(&Store, &[u8]) -> Result<Blob> = Store::put_bytes;
    let _: fn(&Store, Reader, &str) -> Result<Blob> = Store::put_stream;
    let _: fn(&Store, Blob) -> Result<Vec<u8>> = Store::read;
    let _: fn(&Store, Blob, Each) -> Result<()> = Store::read_chunks;
    let _: fn(&Store, Blob, u64, usize) -> Result<Vec<u8>> = Store::read_range;
    let _: fn(&Store) -> Result<(u64, u64)> = Store::object_usage;
}

fn remote_blobs<Blobs: IntoIterator<Item = Blob>>()
where
    Address: Record + Copy + Eq + Hash + Debug,
    dyn Lender: Send + Sync,
{
    let _ = Address {
        sha256: any::<[u8; 32]>(),
        size: any::<u64>(),
    };
    let _: fn(&Store, Arc<dyn Lender>) = Store::set_lender;
    let _: fn(&Store, Node) -> Result<bool> = Store::has;
    let _: fn(&Store, Blob, Address) -> Result<()> = Store::promise;
    let _: fn(&Store, Digest) -> Result<Option<Address>> = Store::promise_of;
    let _: fn(&Store, Digest, Address) -> Result<()> = Store::set_address;
    let _: fn(&Store, Digest) -> Result<Option<Address>> = Store::address_of;
    let _: fn(&Store, Blobs) -> Result<()> = Store::fetch;
}

struct OwnLender;

impl Lender for OwnLender {
    fn fetch(&self, _: &Store, _: &[(Blob, Address)]) -> Result<bool> {
        any()
    }
}

fn nodes()
where
    FileKind: Record + Copy + Eq + Hash + Debug,
    Node: Record + Copy + Eq + Hash + Debug + From<Blob>,
{
    match any::<FileKind>() {
        FileKind::Plain | FileKind::Executable | FileKind::Link => {}
    }
    match any::<Node>() {
        Node::File(kind, blob) => is::<(FileKind, Blob)>((kind, blob)),
        Node::Directory(digest) => is::<Digest>(digest),
    }
    let _: fn(&Node) -> Uid = Node::uid;
    let _: fn(&Node) -> Digest = Node::digest;
    let _: fn(Node) -> Option<Blob> = Node::contents;
    let _: fn(Node) -> Option<Digest> = Node::as_directory;
    let _: fn(&Node) -> Vec<u8> = Node::to_bytes;
    let _: fn(&[u8]) -> Option<(Node, &[u8])> = Node::parse;
}

fn trees<IsWanted: Fn(&[u8]) -> bool>()
where
    Tree: Default + Debug + Send + Sync,
    TreeBuilder: Default + Send + Sync,
    Change: Send + Sync,
{
    is::<usize>(MAX_TREE_DEPTH);
    let _: fn(&[u8]) -> Result<()> = check_file_name;
    let _: fn(&[u8], &[u8]) -> Vec<u8> = join_path;
    let _: fn(&[u8]) -> (&[u8], &[u8]) = split_path;

    let _: fn(&Tree) -> &[(Vec<u8>, Node)] = Tree::entries;
    let _: fn(&Tree, &[u8]) -> Option<Node> = Tree::get;

    let _: for<'a> fn(&'a mut TreeBuilder, &[u8]) -> &'a mut TreeBuilder = TreeBuilder::directory;
    let _: fn(&mut TreeBuilder, &[u8], Node) = TreeBuilder::add;
    let _: fn(&TreeBuilder, &[u8]) -> bool = TreeBuilder::has;
    let _: fn(&mut TreeBuilder, &[u8]) = TreeBuilder::remove;
    let _: fn(TreeBuilder, &Store) -> Result<Digest> = TreeBuilder::finish;

    let _: fn(&Store, &BTreeMap<Vec<u8>, Node>) -> Result<Digest> = Store::put_tree;
    let _: fn(&Store, &BTreeMap<Vec<u8>, Node>) -> Result<Digest> = Store::put_source_tree;
    let _: fn(&Store, Digest) -> Result<Arc<Tree>> = Store::tree;
    let _: fn(&Store, Digest, &[u8]) -> Result<Option<Node>> = Store::node_at;
    let _: fn(&Store, Digest) -> Result<Vec<(Vec<u8>, Node)>> = Store::walk;
    let _: fn(&Store, Digest, IsWanted) -> Result<Vec<(Vec<u8>, Node)>> = Store::walk_where;
    let _: fn(&Store, Digest, &[u8], Node) -> Result<Digest> = Store::with_file;

    let _: fn(&Store, Digest, Digest) -> Result<Vec<Change>> = Store::changes;
    let _ = Change {
        path: any::<Vec<u8>>(),
        before: any::<Option<Node>>(),
        after: any::<Option<Node>>(),
    };
}

fn uids()
where
    Uid: Record + Copy + Ord + Hash + Debug + Display + FromStr<Err = Error>,
    UidKind: Record + Copy + Ord + Hash + Debug,
    Bound: Record + PartialEq + Debug,
{
    let _ = Uid {
        kind: any::<UidKind>(),
        digest: any::<Digest>(),
    };
    match any::<UidKind>() {
        UidKind::Source | UidKind::Derived => {}
    }
    match any::<Bound>() {
        Bound::Reserved => {}
        Bound::Node(node) => is::<Node>(node),
        Bound::Model(model) => is::<Model>(model),
        Bound::Version(name) => is::<VersionName>(name),
        Bound::Written(blob) => is::<Blob>(blob),
        Bound::Sources(tree) => is::<Digest>(tree),
    }
    let _: fn(Digest, &[u8]) -> Uid = Uid::of_tool_output;
    let _: fn(Digest) -> Uid = Uid::of_sources;

    let _: fn(&Store) -> Result<Uid> = Store::name_source;
    let _: fn(&Store, &[u8]) -> Result<Uid> = Store::name_derived;
    let _: fn(&Store, Uid, Blob) -> Result<()> = Store::write_uid;
    let _: fn(&Store, Uid) -> Result<Option<Bound>> = Store::bound;
    let _: fn(&Store, Uid) -> Result<Option<Node>> = Store::read_uid;
    let _: fn(&Store, &str) -> Result<Uid> = Store::find_uid;
    let _: fn(&Store, Uid, Node) -> Result<()> = Store::name_tool_output;
    let _: fn(&Store, Uid, Digest) -> Result<()> = Store::name_sources;
    let _: fn(&Store, Node) -> Result<Option<Uid>> = Store::derived_name;
}

fn models()
where
    Model: Record + PartialEq + Debug,
    ModelEntry: Record + PartialEq + Debug,
    Section: Record + Copy + Eq + Debug,
    Target: Record + Copy + Eq + Debug,
{
    let _ = Model {
        text: any::<Blob>(),
        entries: any::<Vec<ModelEntry>>(),
    };
    let _ = ModelEntry {
        section: any::<Section>(),
        name: any::<Vec<u8>>(),
        uid: any::<Uid>(),
        target: any::<Target>(),
    };
    match any::<Section>() {
        Section::Directory | Section::Import => {}
    }
    match any::<Target>() {
        Target::Node(node) => is::<Node>(node),
        Target::Model => {}
    }
    let _: fn(&Model) -> Uid = Model::uid;
    let _: fn(&Store, Model) -> Result<Uid> = Store::put_model;
    let _: fn(&Store, Uid) -> Result<Model> = Store::model;
}

fn names()
where
    PackageName: Record + Ord + Hash + Debug + Display + FromStr<Err = Error>,
    VersionName: Record + Ord + Hash + Debug + Display,
{
    let _: fn(&PackageName) -> &str = PackageName::as_str;
    let _: fn(&PackageName, u64) -> VersionName = PackageName::version;
    let _ = VersionName {
        package: any::<PackageName>(),
        number: any::<u64>(),
    };
    let _: fn(&str) -> Result<(PackageName, Option<u64>, &str)> = VersionName::split;
}

fn versions<MayFollow: FnOnce(&Version) -> Result<()>>()
where
    Draft: Send + Sync,
    Version: Record + PartialEq + Debug,
    Results: Record + Copy + Debug,
{
    is::<BTreeMap<String, Uid>>(any::<Imports>());
    let _ = Draft {
        tree: any::<Digest>(),
        imports: any::<Imports>(),
        author: any::<String>(),
        message: any::<String>(),
        parents: any::<Vec<Uid>>(),
        commit: any::<Option<(String, i64)>>(),
    };
    let _ = Version {
        name: any::<VersionName>(),
        uid: any::<Uid>(),
        tree: any::<Digest>(),
        imports: any::<Imports>(),
        parents: any::<Vec<Uid>>(),
        author: any::<String>(),
        time: any::<i64>(),
        message: any::<String>(),
        commit: any::<Option<String>>(),
    };
    let _ = Results {
        tree: any::<Digest>(),
        time: any::<i64>(),
    };
    let _: fn(Digest, Imports, String, String) -> Draft = Draft::new;

    let _: fn(&Store, &PackageName, Draft, MayFollow) -> Result<(Version, bool)> = Store::advance;
    let _: fn(&Store, &PackageName) -> Result<u64> = Store::version_count;
    let _: fn(&Store, &PackageName) -> Result<Option<Version>> = Store::latest;
    let _: fn(&Store, &VersionName) -> Result<Option<Version>> = Store::find_version;
    let _: fn(&Store, &VersionName) -> Result<Version> = Store::version;
    let _: for<'a> fn(&Store, &'a str) -> Result<(Version, &'a str)> = Store::version_named;
    let _: fn(&Store, Digest) -> Result<Option<VersionName>> = Store::version_with;
    let _: fn(&Store, &str) -> Result<Vec<PackageName>> = Store::packages;
    let _: fn(&Store, &VersionName, Digest) -> Result<()> = Store::set_results;
    let _: fn(&Store, &VersionName) -> Result<Option<Results>> = Store::results;
}

fn working_directories()
where
    WorkingDirectory: Send + Sync,
{
    type Dir = WorkingDirectory;
    let _: fn(&Path) -> Result<Dir> = Dir::open;
    let _: fn(&Path) -> Option<&Path> = Dir::enclosing;
    let _: fn(&Store, &Version, &Path) -> Result<()> = Dir::check_out;
    let _: fn(&Dir) -> &Path = Dir::path;
    let _: fn(&Dir) -> Result<PackageName> = Dir::package;
    let _: fn(&Dir, &Store, Option<&PackageName>) -> Result<Option<Version>> = Dir::base;
    let _: fn(&mut Dir, &Store, &Version) -> Result<()> = Dir::set_base;
    let _: fn(&mut Dir, &Store, &Version) -> Result<()> = Dir::move_base;
    let _: fn(&Dir, &Store) -> Result<Digest> = Dir::snapshot;
    let _: fn(&Dir, &Store) -> Result<Digest> = Dir::quick_snapshot;
    let _: fn(&mut Dir, &Store, &Version) -> Result<Option<Merged>> = Dir::merge;
    let _: fn(&Dir) -> &[Uid] = Dir::merged;
    let _: fn(&Dir, &Store, Digest) -> Result<Vec<Vec<u8>>> = Dir::unresolved;

    let _: fn(&[u8]) -> bool = is_never_versioned;
    let _: fn(&Store, &Path) -> Result<Digest> = Store::snapshot;
    let _: fn(&Store, &Path, &Metadata) -> Result<Node> = Store::put_file;
    let _: fn(&Store, Digest, &[u8], &Path) -> Result<()> = Store::ship;
}

fn merges()
where
    Merged: Send + Sync,
    Conflict: Clone + PartialEq + Debug,
    ConflictKind: Clone + PartialEq + Debug,
{
    let _ = Merged {
        before: any::<Digest>(),
        after: any::<Digest>(),
        conflicts: any::<Vec<Conflict>>(),
    };
    let _ = Conflict {
        path: any::<Vec<u8>>(),
        kind: any::<ConflictKind>(),
    };
    match any::<ConflictKind>() {
        ConflictKind::Lines | ConflictKind::DeletedByUs | ConflictKind::DeletedByThem => {}
        ConflictKind::Whole(path) => is::<Vec<u8>>(path),
    }
}

fn caches<AnyShelf: Shelf, Ask: FnMut(&[u8]) -> Option<Vec<u8>>>()
where
    CacheEntry: Clone + Send + Sync,
    Observation: Record + Eq + Debug,
{
    let _ = Observation {
        question: any::<Vec<u8>>(),
        answer: any::<Vec<u8>>(),
    };
    let _ = CacheEntry {
        observations: any::<Vec<Observation>>(),
        result: any::<Vec<u8>>(),
        holds: any::<Vec<Node>>(),
    };
    let _: fn(&AnyShelf, Digest, Ask) -> Result<Option<CacheEntry>> = CacheEntry::find;
    let _: fn(&CacheEntry, &AnyShelf, Digest) -> Result<()> = CacheEntry::file;
    let _: &dyn Shelf = &OwnShelf;

    let _: fn(&Store, Table, Digest, Ask) -> Result<Option<CacheEntry>> = Store::find_entry;
    let _: fn(&Store, Table, Digest, Ask) -> Result<Option<Vec<u8>>> = Store::look_up;
    let _: fn(&Store, Table, Digest, &CacheEntry) -> Result<()> = Store::remember;
}

struct OwnShelf;

impl Shelf for OwnShelf {
    fn get(&self, _: Digest) -> Result<Option<Vec<u8>>> {
        any()
    }

    fn put(&self, _: Digest, _: &[u8], _: &[u8]) -> Result<()> {
        any()
    }
}

fn verifying()
where
    Verdict: Default + Send + Sync,
    Loss: Clone + Debug,
    Owner: Clone + Debug,
{
    let _ = Verdict {
        objects: any::<u64>(),
        versions: any::<u64>(),
        damaged_objects: any::<u64>(),
        dropped_records: any::<u64>(),
        losses: any::<Vec<Loss>>(),
    };
    let _ = Loss {
        owner: any::<Owner>(),
        path: any::<Vec<u8>>(),
        node: any::<Option<Node>>(),
    };
    match any::<Owner>() {
        Owner::Version(name) => is::<VersionName>(name),
        Owner::Import(name, import) => is::<(VersionName, String)>((name, import)),
        Owner::Written(uid) => is::<Uid>(uid),
    }
    let _: fn(&Store) -> Result<Verdict> = Store::verify;
    let _: fn(&Store, &[Loss], &[PathBuf]) -> Result<bool> = Store::repair;
}

fn weeding()
where
    Weeding: Copy + Default + Send + Sync,
    Weeded: Default + Send + Sync,
{
    let _ = Weeding {
        older_than: any::<Option<Duration>>(),
        max_size: any::<Option<u64>>(),
        dry_run: any::<bool>(),
    };
    let _ = Weeded {
        objects: any::<u64>(),
        cache_entries: any::<u64>(),
        snapshots: any::<u64>(),
        results: any::<u64>(),
        freed_bytes: any::<u64>(),
        kept_bytes: any::<u64>(),
        permanent_bytes: any::<u64>(),
    };
    let _: fn(&Store, Weeding) -> Result<Weeded> = Store::weed;
}

fn transfers<'a>(_: Exchange<'a>)
where
    Transferred: Record + Default,
{
    let _ = Transferred {
        asked: any::<Vec<VersionName>>(),
        new: any::<Vec<VersionName>>(),
        unnamed: any::<Vec<VersionName>>(),
        objects: any::<u64>(),
        bytes: any::<u64>(),
    };
    let _: fn(
        &'a Store,
        &'a mut dyn Read,
        &'a mut dyn Write,
        &'a dyn Fn(u64, u64),
    ) -> Exchange<'a> = Exchange::new;
    let _: fn(Exchange<'a>, &[String], Option<&str>) -> Result<Transferred> = Exchange::push;
    let _: fn(Exchange<'a>, &[String], Option<&str>) -> Result<Transferred> = Exchange::pull;
    let _: fn(Exchange<'a>) -> Result<Transferred> = Exchange::answer;
}

#[test]
fn a_released_program_makes_a_version_and_reads_it_back() -> Result<()> {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(directory.path())?;
    let blob = store.put_bytes(b"hello")?;
    let mut tree = TreeBuilder::default();
    tree.add(b"docs/greeting", Node::File(FileKind::Plain, blob));
    let draft = Draft::new(
        tree.finish(&store)?,
        Imports::new(),
        "ann".into(),
        "first".into(),
    );
    store.advance(&"hello".parse()?, draft, |_| Ok(()))?;

    let (version, path) = store.version_named("hello/1/docs/greeting")?;
    assert_eq!(
        store.node_at(version.tree, path.as_bytes())?,
        Some(blob.into())
    );
    assert_eq!(store.read(blob)?, b"hello");
    let Verdict {
        versions, losses, ..
    } = store.verify()?;
    assert_eq!(versions, 1);
    assert!(losses.is_empty());

    let own = Error {
        message: "no luck".into(),
        hint: None,
    };
    assert_eq!(own.to_string(), "no luck");
    assert!(!own.is_damage());
    Ok(())
}
