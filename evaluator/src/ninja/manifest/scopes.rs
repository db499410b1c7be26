//! Ninja's variables and rules, and how a text's variables are replaced.
//!
//! Most variables are replaced as their line is read. A rule's are not: they are replaced for each
//! edge once all files have been read, and so see the last value that a file gave a name.

use foldhash::HashMap;
use vesta_store::text::show;

use super::scanner::{Piece, Template};

/// How many bytes all of a manifest's files and replaced texts may come to. A few lines can double
/// a text again and again, and this round figure stops that before memory runs out. Manifests with
/// 100,000 edges take about a quarter of it. The manual states it.
const MAX_EXPANDED_BYTES: usize = 1 << 30;

/// The most that one variable or command may hold. The manual states it.
const MAX_VALUE_BYTES: usize = 64 << 20;

/// What replacing a variable counts as, besides its value. Without it, variables with empty values
/// could take any amount of time.
const BYTES_PER_VARIABLE: usize = 16;

/// The variables that a rule may set.
pub(super) const RULE_VARIABLES: [&str; 11] = [
    "command",
    "depfile",
    "deps",
    "description",
    "dyndep",
    "generator",
    "msvc_deps_prefix",
    "pool",
    "restat",
    "rspfile",
    "rspfile_content",
];

/// The index of a scope in [`Scopes`].
pub(super) type ScopeId = usize;

#[derive(Default)]
pub(super) struct Rule(pub HashMap<Vec<u8>, Template>);

/// The names of one file with those that it includes, or those of one edge.
#[derive(Default)]
pub(super) struct Scope {
    parent: Option<ScopeId>,
    pub variables: HashMap<Vec<u8>, Vec<u8>>,
    /// Each rule's index among all of the manifest's rules.
    pub rules: HashMap<Vec<u8>, usize>,
}

/// All scopes of one manifest.
#[derive(Default)]
pub(super) struct Scopes {
    all: Vec<Scope>,
    /// What counts towards [`MAX_EXPANDED_BYTES`] so far.
    expanded_bytes: std::cell::Cell<usize>,
}

/// One edge, as its rule's variables see it.
pub(super) struct EdgeContext<'a> {
    pub scope: ScopeId,
    pub rule: &'a Rule,
    /// The explicit inputs and outputs, which are `$in` and `$out`.
    pub inputs: Vec<&'a [u8]>,
    pub outputs: Vec<&'a [u8]>,
}

/// How `$in` and `$out` give their paths.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quoting {
    ForShell,
    None,
}

impl Scopes {
    pub(super) fn add(&mut self, parent: Option<ScopeId>) -> ScopeId {
        self.all.push(Scope {
            parent,
            ..Scope::default()
        });
        self.all.len() - 1
    }

    pub(super) fn get_mut(&mut self, scope: ScopeId) -> &mut Scope {
        &mut self.all[scope]
    }

    fn and_ancestors(&self, scope: ScopeId) -> impl Iterator<Item = &Scope> {
        std::iter::successors(Some(&self.all[scope]), |scope| {
            Some(&self.all[scope.parent?])
        })
    }

    pub(super) fn rule(&self, scope: ScopeId, name: &[u8]) -> Option<usize> {
        self.and_ancestors(scope)
            .find_map(|scope| scope.rules.get(name).copied())
    }

    /// A variable that is not set is empty.
    fn variable(&self, scope: ScopeId, name: &[u8]) -> &[u8] {
        self.and_ancestors(scope)
            .find_map(|scope| scope.variables.get(name))
            .map_or(&[], Vec::as_slice)
    }

    /// Counts `bytes` towards the limit for the whole manifest.
    pub(super) fn count(&self, bytes: usize) -> Result<(), String> {
        self.expanded_bytes.set(self.expanded_bytes.get() + bytes);
        if self.expanded_bytes.get() > MAX_EXPANDED_BYTES {
            return Err("the Ninja files come to more than 1 GiB, with their variables".into());
        }
        Ok(())
    }

    fn append(&self, text: &mut Vec<u8>, bytes: &[u8]) -> Result<(), String> {
        self.count(bytes.len())?;
        if text.len() + bytes.len() > MAX_VALUE_BYTES {
            return Err("a variable holds more than 64 MiB".into());
        }
        text.extend_from_slice(bytes);
        Ok(())
    }

    /// Replaces the variables of `template` by their present values in `scope`.
    pub(super) fn expand(&self, scope: ScopeId, template: &Template) -> Result<Vec<u8>, String> {
        let mut text = Vec::new();
        for piece in &template.0 {
            match piece {
                Piece::Literal(literal) => self.append(&mut text, literal)?,
                Piece::Variable(name) => self.append(&mut text, self.variable(scope, name))?,
            }
        }
        Ok(text)
    }

    /// Returns the value that the variable `name` has for `edge`.
    pub(super) fn edge_variable(
        &self,
        edge: &EdgeContext,
        name: &str,
        quoting: Quoting,
    ) -> Result<Vec<u8>, String> {
        let mut text = Vec::new();
        self.append_edge_variable(&mut text, edge, name.as_bytes(), quoting, &mut Vec::new())?;
        Ok(text)
    }

    /// The edge's own scope comes first, then its rule, and then the scopes around it. `active` has
    /// the rule's variables that are being replaced.
    fn append_edge_variable<'a>(
        &self,
        text: &mut Vec<u8>,
        edge: &EdgeContext<'a>,
        name: &'a [u8],
        quoting: Quoting,
        active: &mut Vec<&'a [u8]>,
    ) -> Result<(), String> {
        self.count(BYTES_PER_VARIABLE)?;
        match name {
            b"in" => return self.append(text, &join(&edge.inputs, b' ', quoting)),
            b"in_newline" => return self.append(text, &join(&edge.inputs, b'\n', quoting)),
            b"out" => return self.append(text, &join(&edge.outputs, b' ', quoting)),
            _ => {}
        }
        let template = match edge.rule.0.get(name) {
            Some(template) if !self.all[edge.scope].variables.contains_key(name) => template,
            _ => return self.append(text, self.variable(edge.scope, name)),
        };
        if active.contains(&name) {
            return Err(format!("the rule's `{}` is made from itself", show(name)));
        }
        active.push(name);
        for piece in &template.0 {
            match piece {
                Piece::Literal(literal) => self.append(text, literal)?,
                Piece::Variable(name) => {
                    self.append_edge_variable(text, edge, name, quoting, active)?;
                }
            }
        }
        active.pop();
        Ok(())
    }
}

/// Joins paths, and quotes just those that Ninja does, so that commands are the same to the byte.
fn join(paths: &[&[u8]], separator: u8, quoting: Quoting) -> Vec<u8> {
    let is_safe = |byte: &u8| byte.is_ascii_alphanumeric() || b"_+-./".contains(byte);
    let mut joined = Vec::new();
    for path in paths {
        if !joined.is_empty() {
            joined.push(separator);
        }
        if quoting == Quoting::None || path.iter().all(is_safe) {
            joined.extend_from_slice(path);
            continue;
        }
        joined.push(b'\'');
        for &byte in *path {
            match byte {
                b'\'' => joined.extend_from_slice(b"'\\''"),
                _ => joined.push(byte),
            }
        }
        joined.push(b'\'');
    }
    joined
}
