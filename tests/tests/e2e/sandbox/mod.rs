//! The sandbox that tools run in.

mod isolation;
mod tools;
