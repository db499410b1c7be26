//! Tests of building, from a model and its sources to shipped files.
//!
//! In the order of a user's work: `capture` sets up a compiler, and `first_model` a model.
//! `c_environment`, `linking` and `toolchains` build with them, and `scheduling` runs the tools
//! side by side within their `slots` and `limits`. `shipping` writes the result out, and `testing` runs it.
//! `staleness`, `rebuilds`, `scale` and `watching` follow edits, and `hints`, `explaining` and
//! `inspecting` look back at a build. `examples` and `real_code` put it all together on whole
//! projects.

mod c_environment;
mod capture;
mod examples;
mod explaining;
mod first_model;
mod hints;
mod inspecting;
mod limits;
mod linking;
mod real_code;
mod rebuilds;
mod scale;
mod scheduling;
mod shipping;
mod slots;
mod staleness;
mod testing;
mod toolchains;
mod watching;
