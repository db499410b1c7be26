//! That a repository keeps what it was given.

mod access;
mod concurrency;
mod crashes;
mod damage;
mod weeding;
