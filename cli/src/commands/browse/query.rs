//! Reads the part of an address after its `?`.

use std::collections::HashMap;
use std::str::FromStr;

use vesta_engine::internal::browsing::Side;
use vesta_store::{Error, Result};

/// The parameters of one question.
pub(super) struct Query(HashMap<String, String>);

impl Query {
    pub(super) fn parse(query: &str) -> Query {
        Query(
            form_urlencoded::parse(query.as_bytes())
                .into_owned()
                .collect(),
        )
    }

    /// A parameter that is left out is empty.
    pub(super) fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub(super) fn number<T: FromStr>(&self, name: &str) -> Result<T> {
        let number = self.text(name).parse();
        number.map_err(|_| Error::new(format!("the address has no number for `{name}`")))
    }

    /// The name of a version has a slash, and the number of a build has none.
    pub(super) fn side(&self, name: &str) -> Side<'_> {
        match self.text(name) {
            "" => Side::Nothing,
            text => text.parse().map_or(Side::Version(text), Side::Build),
        }
    }
}
