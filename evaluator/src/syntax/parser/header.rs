//! Parses a model's header: the DIRECTORY and IMPORT sections, which name all that it can reach.

use std::collections::HashSet;

use vesta_store::{Section, Uid};

use super::{ParseResult, Parser};
use crate::syntax::Span;
use crate::syntax::ast::{HeaderEntry, Reference};
use crate::syntax::lexer::Token;
use crate::values::Name;

/// The sections with their keywords, in the order that a model must have them.
const SECTIONS: [(&str, Section); 2] = [
    ("DIRECTORY", Section::Directory),
    ("IMPORT", Section::Import),
];

const EXPECTED_AFTER_ENTRY: &str = "`,` or `IN`";

impl Parser<'_> {
    /// Parses both sections and the `IN` after them. A model without sections may leave that out.
    pub(super) fn header(&mut self) -> ParseResult<Vec<HeaderEntry>> {
        let mut entries = Vec::new();
        let mut has_sections = false;
        for (keyword, section) in SECTIONS {
            if self.eat(keyword)? {
                has_sections = true;
                self.entries(keyword, section, &mut entries)?;
            }
        }
        let has_in = self.eat("IN")?;
        if has_sections && !has_in {
            self.recover(|parser| parser.unexpected_after_item(EXPECTED_AFTER_ENTRY))?;
        }
        Ok(entries)
    }

    /// Adds the entries of one section to `entries`. A name may be in both sections, but not twice
    /// in one.
    fn entries(
        &mut self,
        keyword: &str,
        section: Section,
        entries: &mut Vec<HeaderEntry>,
    ) -> ParseResult<()> {
        let mut names = HashSet::new();
        while !self.at("IN") && !self.at("IMPORT") {
            let entry = self.entry(section)?;
            if !names.insert(entry.name.clone()) {
                self.recover(|parser| {
                    let message = format!("`{}` is in {keyword} twice", entry.name);
                    let failure = parser.refuse(entry.span, message);
                    failure.hint("remove one, or rename it: other = \"path\"")
                })?;
            }
            entries.push(entry);
            if self.eat(",")? {
                continue;
            }
            if !self.is_recovering() || !matches!(self.token, Token::Name(_) | Token::Text(_)) {
                break;
            }
            self.recover(|parser| parser.unexpected_after_item(EXPECTED_AFTER_ENTRY))?;
            if !self.at_name() {
                self.advance()?;
                self.eat(",")?;
            }
        }
        Ok(())
    }

    fn entry(&mut self, section: Section) -> ParseResult<HeaderEntry> {
        let (name, start) = self.name()?;
        let reference = if self.eat("=")? {
            self.reference()?
        } else {
            Reference::Path(name.to_vec())
        };
        let span = start.to(self.previous);
        let using = if self.eat("USING")? {
            Some(self.using_list()?)
        } else {
            None
        };
        Ok(HeaderEntry {
            section,
            name,
            reference,
            using,
            span,
        })
    }

    /// Parses what follows an entry's `=`. To the lexer a UID is only a name, so it is recognised
    /// here by its spelling.
    fn reference(&mut self) -> ParseResult<Reference> {
        let reference = if let Token::Text(path) = &self.token {
            Reference::Path(path.to_vec())
        } else if let Ok(uid) = self.text_at(self.span).parse::<Uid>() {
            Reference::Uid(uid)
        } else {
            self.recover(|parser| parser.unexpected("a path in quotes, or a whole UID"))?;
            if self.at_name() {
                self.advance()?;
            }
            return Ok(Reference::Path(Vec::new()));
        };
        self.advance()?;
        Ok(reference)
    }

    /// Parses the names in brackets after `USING`.
    fn using_list(&mut self) -> ParseResult<Vec<(Name, Span)>> {
        self.declares_types = true;
        self.expect("(")?;
        let mut names = Vec::new();
        while !self.at(")") {
            names.push(self.name()?);
            if !self.eat(",")? {
                break;
            }
        }
        self.expect(")")?;
        Ok(names)
    }
}
