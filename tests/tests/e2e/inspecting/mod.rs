//! Tests the tools with which people look into models and builds, each on a native model and on an
//! adopted CMake project.

mod browser;
mod debugger;
mod editors;
mod language_server;
mod questions;
mod requests;
