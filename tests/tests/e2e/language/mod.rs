//! The language of models, through the commands that evaluate and check it.

mod evaluation;
mod interfaces;
