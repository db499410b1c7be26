//! Version control: making versions, reading them, and their history.

mod advancing;
mod history;
mod import_git;
mod imports;
mod mount;
mod round_trips;
