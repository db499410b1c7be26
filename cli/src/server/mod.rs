//! The server's life. `startup` makes it the one server of its repository, `log` opens its log, and
//! `serving` takes commands until it is stopped or replaced.

mod allocator;
mod log;
mod serving;
mod startup;

pub(crate) use startup::start;
