//! Tests of the two programs themselves, apart from what any one command does.
//!
//! `installing` tests the Debian package, and `server` how the server starts and stops.
//! `transcripts` has what everyday commands print, and `terminal` what only a terminal gets.
//! `help` has the list of commands, and the hints for git's words.

mod help;
mod installing;
mod server;
mod terminal;
mod transcripts;
