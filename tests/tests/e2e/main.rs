//! End-to-end tests: the real programs, with real FUSE and a real compiler.

mod c_environment;
mod capture;
mod explaining;
mod isolation;
mod language;
mod mount;
mod real_code;
mod scale;
mod scheduling;
mod server;
mod shipping;
mod staleness;
mod support;
mod terminal;
mod tools;
mod versions;
