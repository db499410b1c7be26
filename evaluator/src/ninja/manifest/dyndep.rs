//! Parses a dyndep file, in which a build says what further inputs and outputs its edges have.
//!
//! C++ and Fortran modules need this, since only the sources tell which module needs which.

use foldhash::HashMap;
use vesta_store::text::show;

use super::graph::{EdgeId, Graph, canonical};
use super::scanner::{Parsed, Scanner, Template};
use super::scopes::Scopes;

/// What one file adds to the graph. Its paths are spelt as the graph's are.
#[derive(Default)]
pub(crate) struct Dyndeps {
    pub inputs: HashMap<EdgeId, Vec<Vec<u8>>>,
    pub outputs: HashMap<EdgeId, Vec<Vec<u8>>>,
    /// The edge that makes each of `outputs`.
    pub producers: HashMap<Vec<u8>, EdgeId>,
}

pub(crate) fn parse_dyndeps(graph: &Graph, file: &[u8], text: &[u8]) -> Parsed<Dyndeps> {
    let scanner = &mut Scanner::new(file, text);
    if scanner.next_statement()? != Some(b"ninja_dyndep_version") {
        return Err(scanner.error("expected `ninja_dyndep_version = 1`"));
    }
    if !matches!(&expand(&scanner.assigned_value()?)[..], b"1" | b"1.0") {
        return Err(scanner.error_at(0, "only version 1 of dyndep files is known"));
    }

    let mut dyndeps = Dyndeps::default();
    while let Some(word) = scanner.next_statement()? {
        let (b"build", [output]) = (word, &scanner.paths()?[..]) else {
            return Err(scanner.error("expected `build`, and one output"));
        };
        let output = expand(output);
        let Some(edge) = graph.find(&output).and_then(|id| graph.producers[id]) else {
            return Err(scanner.error(format!("no edge makes {}", show(&output))));
        };
        let outputs = implicit_paths(scanner)?;
        scanner.expect(":")?;
        scanner.expect("dyndep")?;
        dyndeps.inputs.insert(edge, implicit_paths(scanner)?);
        for output in &outputs {
            dyndeps.producers.insert(output.clone(), edge);
        }
        dyndeps.outputs.insert(edge, outputs);
        scanner.end_of_line()?;
        // The one variable is `restat`, and an unchanged output never causes more work here.
        while scanner.indented_variable()?.is_some() {}
    }
    Ok(dyndeps)
}

fn implicit_paths(scanner: &mut Scanner) -> Parsed<Vec<Vec<u8>>> {
    if !scanner.separator("|") {
        return Ok(Vec::new());
    }
    let paths = scanner.paths()?;
    Ok(paths.iter().map(|path| canonical(&expand(path))).collect())
}

/// A dyndep file can set no variable, so any that it uses is empty.
fn expand(template: &Template) -> Vec<u8> {
    let mut scopes = Scopes::default();
    let scope = scopes.add(None);
    scopes.expand(scope, template).unwrap_or_default()
}
