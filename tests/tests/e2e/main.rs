//! The end-to-end tests. They run the real programs, with real FUSE and real compilers.
//!
//! Each test makes a `vesta_tests::World`, which is a temporary directory with a repository and a
//! server of its own. It writes files there, runs commands, and checks what they did. To run some
//! of the tests, give part of their names: `scripts/test --test e2e versions::history`.
//!
//! | Module | What it tests |
//! |---|---|
//! | `cli` | The programs themselves. Its transcripts are the best introduction to Vesta |
//! | `versions` | Making, reading and merging versions |
//! | `mount` | The filesystem, and the builds that its readers set off |
//! | `git` | Exporting to git, and importing from URLs and submodules, judged by real git |
//! | `language` | Evaluating, checking and formatting models |
//! | `building` | Compiling, caching, testing, shipping, and explaining a build |
//! | `adopting` | Building projects from their own CMake, Meson, configure, make and Ninja files |
//! | `inspecting` | The debugger, the language server in Neovim, and the pages in Chromium |
//! | `sandbox` | What a tool can and cannot do |
//! | `remote` | Push and pull, shared caches and remote execution |
//! | `durability` | Crashes, damage, weeding, and many clients at once |
//! | `compatibility` | That what worked with a released Vesta still works |
//! | `manual` | That the manual says what the programs do |

mod adopting;
mod building;
mod cli;
mod compatibility;
mod durability;
mod git;
mod inspecting;
mod language;
mod manual;
mod mount;
mod remote;
mod sandbox;
mod support;
mod versions;
