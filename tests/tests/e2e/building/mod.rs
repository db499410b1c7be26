//! Tests of building, from a model and its sources to shipped files.
//!
//! In the order of a user's work: `capture` sets up a compiler and a first model. `c_environment`
//! and `toolchains` compile with them, and `scheduling` runs the tools side by side. `shipping`
//! writes the result out, and `testing` runs it. `staleness`, `scale` and `watching` are about
//! rebuilds, and `explaining` and `inspecting` look back at a build. `examples` and `real_code`
//! put it all together on whole projects.

mod c_environment;
mod capture;
mod examples;
mod explaining;
mod inspecting;
mod real_code;
mod scale;
mod scheduling;
mod shipping;
mod staleness;
mod testing;
mod toolchains;
mod watching;
