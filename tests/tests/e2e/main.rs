//! End-to-end tests: the real programs, with real FUSE and a real compiler.

mod c_environment;
mod capture;
mod concurrency;
mod crashes;
mod damage;
mod explaining;
mod git;
mod history;
mod imports;
mod isolation;
mod keeping;
mod language;
mod mount;
mod real_code;
mod round_trips;
mod scale;
mod scheduling;
mod server;
mod shipping;
mod staleness;
mod support;
mod terminal;
mod tools;
mod versions;
mod watching;
mod weeding;
