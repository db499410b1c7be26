//! The programs themselves: installing them, the server's life, and what they print.

mod installing;
mod server;
mod terminal;
