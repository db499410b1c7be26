//! Building: from a model and its sources to shipped files.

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
