//! Tests of the language of models, through the commands that evaluate, check and format them.
//!
//! `evaluation` is about values, and `interfaces` about types. Most of the language is tested
//! faster in the evaluator's own crate.

mod evaluation;
mod interfaces;
