//! End-to-end tests: the real programs, with real FUSE and a real compiler.

mod building;
mod cli;
mod compatibility;
mod durability;
mod language;
mod manual;
mod remote;
mod sandbox;
mod support;
mod versions;
