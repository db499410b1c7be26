//! Turns a manifest, with the files that it includes, into a [`Graph`].

use foldhash::HashMap;
use vesta_store::Fingerprint;
use vesta_store::text::show;

use super::graph::{Action, Edge, EdgeId, Graph, PathId};
use super::scanner::{Parsed, Scanner, SyntaxError, Template};
use super::scopes::{EdgeContext, Quoting, RULE_VARIABLES, Rule, ScopeId, Scopes};

/// How deep files may include one another. It is a round figure that ends a cycle, far above what
/// generators write. The manual states it.
const MAX_INCLUDE_DEPTH: usize = 64;

/// What reading a file counts as towards the manifest's size, besides its length. It bounds the
/// number of files, which each file that includes another twice would double.
const BYTES_PER_FILE: usize = 4096;

/// Returns the contents of the file that a manifest names by a path, or `None` if there is none.
pub(crate) type ReadFile<'a> = dyn FnMut(&[u8]) -> Option<Vec<u8>> + 'a;

/// Parses the manifest `file`.
pub(crate) fn parse(file: &[u8], read: &mut ReadFile) -> Parsed<Graph> {
    let mut parser = Parser {
        read,
        graph: Graph::default(),
        scopes: Scopes::default(),
        rules: Vec::new(),
        pools: HashMap::default(),
        unfinished: Vec::new(),
    };
    // The console is the one pool that every manifest has.
    parser.add_pool(b"console", 1);
    let scope = parser.scopes.add(None);
    let Some(text) = (parser.read)(file) else {
        return Err(SyntaxError(format!("there is no {}", show(file))));
    };
    parser.statements(&mut Scanner::new(file, &text), scope, 0)?;
    parser.finish(file)
}

struct Parser<'a, 'read> {
    read: &'a mut ReadFile<'read>,
    graph: Graph,
    scopes: Scopes,
    rules: Vec<Rule>,
    /// Each pool's index in the graph, or `None` for one without a limit.
    pools: HashMap<Vec<u8>, Option<usize>>,
    unfinished: Vec<UnfinishedEdge>,
}

/// An edge that is not phony, and whose rule's variables have yet to be replaced.
struct UnfinishedEdge {
    edge: EdgeId,
    scope: ScopeId,
    rule: usize,
    explicit_inputs: usize,
    explicit_outputs: usize,
}

impl Parser<'_, '_> {
    fn statements(&mut self, scanner: &mut Scanner, scope: ScopeId, depth: usize) -> Parsed<()> {
        while let Some(word) = scanner.next_statement()? {
            match word {
                b"build" => self.edge(scanner, scope)?,
                b"rule" => self.rule(scanner, scope)?,
                b"pool" => self.pool(scanner, scope)?,
                b"default" => self.defaults(scanner, scope)?,
                b"include" => self.include(scanner, scope, scope, depth)?,
                b"subninja" => {
                    let own_scope = self.scopes.add(Some(scope));
                    self.include(scanner, scope, own_scope, depth)?;
                }
                name => {
                    let start = scanner.position();
                    let value = scanner.assigned_value()?;
                    let value = self.scopes.expand(scope, &value);
                    let value = value.map_err(|why| scanner.error_at(start, why))?;
                    let variables = &mut self.scopes.get_mut(scope).variables;
                    variables.insert(name.into(), value);
                }
            }
        }
        Ok(())
    }

    /// Reads the file whose path, in `scope`, comes next. Its own statements go into `inner_scope`.
    fn include(
        &mut self,
        scanner: &mut Scanner,
        scope: ScopeId,
        inner_scope: ScopeId,
        depth: usize,
    ) -> Parsed<()> {
        let [path] = &scanner.paths()?[..] else {
            return Err(scanner.error("expected the path of one file"));
        };
        if depth >= MAX_INCLUDE_DEPTH {
            let limit = MAX_INCLUDE_DEPTH;
            return Err(scanner.error(format!("files include each other more than {limit} deep")));
        }
        let path = self.scopes.expand(scope, path);
        let path = path.map_err(|why| scanner.error(why))?;
        let Some(text) = (self.read)(&path) else {
            return Err(scanner.error(format!("there is no {}", show(&path))));
        };
        let counted = self.scopes.count(text.len() + BYTES_PER_FILE);
        counted.map_err(|why| scanner.error(why))?;
        self.statements(&mut Scanner::new(&path, &text), inner_scope, depth + 1)?;
        scanner.end_of_line()
    }

    fn rule(&mut self, scanner: &mut Scanner, scope: ScopeId) -> Parsed<()> {
        let start = scanner.position();
        let name = scanner.name("the rule's name")?;
        scanner.end_of_line()?;
        let mut rule = Rule::default();
        while let Some((variable, value)) = scanner.indented_variable()? {
            rule.0.insert(variable.into(), value);
        }

        let fault = |what: &str| scanner.error_at(start, format!("the rule {} {what}", show(name)));
        let is_known = |name: &[u8]| RULE_VARIABLES.iter().any(|known| known.as_bytes() == name);
        if let Some(unknown) = rule.0.keys().filter(|name| !is_known(name)).min() {
            return Err(fault(&format!("cannot set `{}`", show(unknown))));
        }
        let has = |name: &str| {
            let value = rule.0.get(name.as_bytes());
            value.is_some_and(|value| !value.0.is_empty())
        };
        if !has("command") {
            return Err(fault("has no `command`"));
        }
        if has("rspfile") != has("rspfile_content") {
            return Err(fault("needs both `rspfile` and `rspfile_content`"));
        }
        let rules = &mut self.scopes.get_mut(scope).rules;
        if name == b"phony" || rules.insert(name.into(), self.rules.len()).is_some() {
            return Err(fault("is defined already"));
        }
        self.rules.push(rule);
        Ok(())
    }

    fn pool(&mut self, scanner: &mut Scanner, scope: ScopeId) -> Parsed<()> {
        let start = scanner.position();
        let name = scanner.name("the pool's name")?;
        scanner.end_of_line()?;
        let mut depth = None;
        while let Some((variable, value)) = scanner.indented_variable()? {
            let value = self.scopes.expand(scope, &value).unwrap_or_default();
            depth = String::from_utf8_lossy(&value).trim().parse().ok();
            if variable != b"depth" {
                depth = None;
                break;
            }
        }
        let fault = |what: &str| scanner.error_at(start, format!("the pool {} {what}", show(name)));
        let Some(depth) = depth else {
            return Err(fault("takes just `depth`, which is a number"));
        };
        if self.pools.contains_key(name) {
            return Err(fault("is defined already"));
        }
        self.add_pool(name, depth);
        Ok(())
    }

    fn add_pool(&mut self, name: &[u8], depth: usize) {
        let mut index = None;
        if depth > 0 {
            index = Some(self.graph.pool_depths.len());
            self.graph.pool_depths.push(depth);
        }
        self.pools.insert(name.into(), index);
    }

    fn defaults(&mut self, scanner: &mut Scanner, scope: ScopeId) -> Parsed<()> {
        let targets = scanner.paths()?;
        if targets.is_empty() {
            return Err(scanner.error("`default` names no target"));
        }
        for target in targets {
            let target = self.scopes.expand(scope, &target);
            let target = target.map_err(|why| scanner.error(why))?;
            let Some(id) = self.graph.find(&target) else {
                return Err(scanner.error(format!("there is no target {}", show(&target))));
            };
            self.graph.defaults.push(id);
        }
        scanner.end_of_line()
    }

    fn edge(&mut self, scanner: &mut Scanner, file_scope: ScopeId) -> Parsed<()> {
        let start = scanner.position();
        let after = |scanner: &mut Scanner, separator| {
            if scanner.separator(separator) {
                scanner.paths()
            } else {
                Ok(Vec::new())
            }
        };
        let mut outputs = scanner.paths()?;
        let explicit_outputs = outputs.len();
        outputs.extend(after(scanner, "|")?);
        if outputs.is_empty() {
            return Err(scanner.error("`build` names no output"));
        }
        scanner.expect(":")?;
        let rule_name = scanner.name("a rule's name")?;
        let rule = self.scopes.rule(file_scope, rule_name);
        if rule.is_none() && rule_name != b"phony" {
            return Err(scanner.error(format!("there is no rule {}", show(rule_name))));
        }
        let mut inputs = scanner.paths()?;
        let explicit_inputs = inputs.len();
        inputs.extend(after(scanner, "|")?);
        inputs.extend(after(scanner, "||")?);
        let validations = after(scanner, "|@")?;
        scanner.end_of_line()?;
        let scope = self.edge_scope(scanner, file_scope)?;

        let edge = self.add_edge(scope, &outputs, &inputs, &validations);
        let edge = edge.map_err(|why| scanner.error_at(start, why))?;
        match rule {
            Some(rule) => self.unfinished.push(UnfinishedEdge {
                edge,
                scope,
                rule,
                explicit_inputs,
                explicit_outputs,
            }),
            // Old versions of CMake write phony edges that name themselves, and Ninja allows it.
            None => {
                let Edge {
                    inputs, outputs, ..
                } = &mut self.graph.edges[edge];
                inputs.retain(|input| *input != outputs[0]);
            }
        }
        Ok(())
    }

    /// Reads an edge's own variables. As in Ninja, they do not see one another, and an edge that
    /// has none shares the scope of its file.
    fn edge_scope(&mut self, scanner: &mut Scanner, file_scope: ScopeId) -> Parsed<ScopeId> {
        let mut scope = file_scope;
        while let Some((name, value)) = scanner.indented_variable()? {
            if scope == file_scope {
                scope = self.scopes.add(Some(file_scope));
            }
            let value = self.scopes.expand(file_scope, &value);
            let value = value.map_err(|why| scanner.error(why))?;
            let variables = &mut self.scopes.get_mut(scope).variables;
            variables.insert(name.into(), value);
        }
        Ok(scope)
    }

    fn add_edge(
        &mut self,
        scope: ScopeId,
        outputs: &[Template],
        inputs: &[Template],
        validations: &[Template],
    ) -> Result<EdgeId, String> {
        let id = self.graph.edges.len();
        let edge = Edge {
            outputs: self.add_paths(scope, outputs)?,
            inputs: self.add_paths(scope, inputs)?,
            validations: self.add_paths(scope, validations)?,
            action: None,
        };
        for &output in &edge.outputs {
            if self.graph.producers[output].replace(id).is_some() {
                let path = show(&self.graph.paths[output]);
                return Err(format!("{path} is named as an output twice"));
            }
        }
        self.graph.edges.push(edge);
        Ok(id)
    }

    fn add_paths(&mut self, scope: ScopeId, paths: &[Template]) -> Result<Vec<PathId>, String> {
        let mut ids = Vec::with_capacity(paths.len());
        for path in paths {
            let path = self.scopes.expand(scope, path)?;
            if path.is_empty() {
                return Err("a path is empty".into());
            }
            ids.push(self.graph.add_path(&path));
        }
        Ok(ids)
    }

    /// Gives the edges their actions, now that every variable has its last value.
    fn finish(mut self, file: &[u8]) -> Parsed<Graph> {
        let manifest = self.graph.find(file);
        let regeneration = manifest.and_then(|manifest| self.graph.producers[manifest]);
        for unfinished in &self.unfinished {
            // The manifest is a cached result itself, and so is never out of date.
            if Some(unfinished.edge) == regeneration {
                self.graph.edges[unfinished.edge].inputs.clear();
                continue;
            }
            let action = self.action(unfinished).map_err(|why| {
                let output = show(self.graph.name_of(unfinished.edge));
                SyntaxError(format!("{}: in the edge for {output}: {why}", show(file)))
            })?;
            self.graph.edges[unfinished.edge].action = Some(action);
        }
        Ok(self.graph)
    }

    fn action(&self, unfinished: &UnfinishedEdge) -> Result<Action, String> {
        let graph = &self.graph;
        let edge = &graph.edges[unfinished.edge];
        let spelt = |ids: &[PathId]| ids.iter().map(|id| &graph.paths[*id][..]).collect();
        let context = EdgeContext {
            scope: unfinished.scope,
            rule: &self.rules[unfinished.rule],
            inputs: spelt(&edge.inputs[..unfinished.explicit_inputs]),
            outputs: spelt(&edge.outputs[..unfinished.explicit_outputs]),
        };
        let for_shell = |name| self.scopes.edge_variable(&context, name, Quoting::ForShell);
        let plain = |name| self.scopes.edge_variable(&context, name, Quoting::None);

        let pool = match &plain("pool")?[..] {
            b"" => None,
            name => match self.pools.get(name) {
                Some(pool) => *pool,
                None => return Err(format!("there is no pool {}", show(name))),
            },
        };
        let dyndep = match &plain("dyndep")?[..] {
            b"" => None,
            path => match graph.find(path) {
                Some(id) if edge.inputs.contains(&id) => Some(id),
                _ => return Err(format!("its `dyndep` {} is not an input", show(path))),
            },
        };
        let command = for_shell("command")?;
        let depfile = plain("depfile")?;
        let response_path = plain("rspfile")?;
        let response = for_shell("rspfile_content")?;

        let mut fingerprint = Fingerprint::new("ninja edge");
        for part in [&command, &depfile, &response_path, &response] {
            fingerprint.bytes(part);
        }
        for output in &edge.outputs {
            fingerprint.bytes(&graph.paths[*output]);
        }
        Ok(Action {
            command,
            description: plain("description")?,
            depfile,
            response_file: (!response_path.is_empty()).then_some((response_path, response)),
            dyndep,
            pool,
            fingerprint: fingerprint.finish(),
        })
    }
}
