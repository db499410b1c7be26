//! A program written against the released `vesta-vfs`, which must compile for ever.
//!
//! It uses every item that commit 139e54d exports, under the name that it had there. If a change
//! stops this file from compiling, it would break other people's programs too: keep the old item,
//! perhaps as a deprecated alias, and leave this file as it is. A release adds its new items here.
//!
//! Only the test at the end runs. The other functions are there to be type-checked: a function is
//! assigned to a pointer of its exact type, a struct is built from all of its fields, an enum is
//! matched without a wildcard, and a `where` clause lists the traits that a type implements.

#![allow(deprecated, dead_code, clippy::type_complexity)]

use std::fmt::Debug;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;

use vesta_store::{Blob, Digest, Error, FileKind, Node, Store};
use vesta_vfs::{
    INPUT_TIME, Kind, Listing, MOUNT_SOURCE, Request, Seen, ToolViews, TracedView, mount,
};

/// Stands for a value of type `T` in code that never runs.
fn any<T>() -> T {
    unreachable!()
}

/// Compiles only if its argument is a `T`.
fn is<T>(_: T) {}

fn mounting() {
    is::<&'static str>(MOUNT_SOURCE);
    let _: fn(Arc<Store>, &Path, (u32, u32)) -> io::Result<()> = mount;
}

fn listings()
where
    Kind: Copy + Eq + Debug + Send + Sync,
{
    // A type alias could not stand in for the enum here.
    use vesta_vfs::Kind::{Directory, File};
    match any::<Kind>() {
        Directory => {}
        File(kind) => is::<FileKind>(kind),
    }
    let _: fn(Node) -> Kind = Kind::of;
    is::<Arc<[(Vec<u8>, Kind)]>>(any::<Listing>());
}

fn tool_views<Owner: Fn(Request) + Send + Sync + 'static>()
where
    ToolViews: Send + Sync,
    TracedView<'static>: Send + Sync,
{
    is::<i64>(INPUT_TIME);
    let _: fn(Arc<Store>) -> ToolViews = ToolViews::new;
    let _: fn(&Arc<ToolViews>, OwnedFd, (u32, u32)) -> io::Result<()> = ToolViews::serve;
    let _: fn(Digest) -> String = ToolViews::tools_name;
    let _: fn(&ToolViews, Owner) -> TracedView<'_> = ToolViews::trace;
    let _: fn(&TracedView<'static>) -> String = TracedView::name;
    let _: fn(&TracedView<'static>) -> Option<Error> = TracedView::fault;
}

fn requests()
where
    Request: Send,
    Seen: Copy + Eq + Debug + Send + Sync,
{
    let _: fn(Vec<u8>, Box<dyn FnOnce(Seen) + Send>) -> Request = Request::LookUp;
    let _: fn(Vec<u8>, Box<dyn FnOnce(Listing) + Send>) -> Request = Request::List;
    match any::<Request>() {
        Request::LookUp(..) | Request::List(..) => {}
    }
    match any::<Seen>() {
        Seen::Absent | Seen::Directory => {}
        Seen::File(kind, blob) => is::<(FileKind, Blob)>((kind, blob)),
    }
}

#[test]
fn a_released_program_makes_a_view_for_each_run() {
    let directory = tempfile::tempdir().unwrap();
    let views = ToolViews::new(Arc::new(Store::open(directory.path()).unwrap()));
    let show_nothing = |request| match request {
        Request::LookUp(_, reply) => reply(Seen::Absent),
        Request::List(_, reply) => reply(Listing::default()),
    };
    let first = views.trace(show_nothing);
    let second = views.trace(show_nothing);
    assert_ne!(first.name(), second.name());
    assert!(first.fault().is_none());
    assert_eq!(Kind::of(Blob::of(b"").into()), Kind::File(FileKind::Plain));
}
