//! Turns a model's UID into its value.
//!
//! Under the UID the store has the model's text, and what each of its entries resolved to. Loading
//! parses the text, binds each entry's name, and evaluates the body in that scope. A model that an
//! entry names is loaded only when its value is needed.

use std::sync::Arc;

use vesta_store::{ModelEntry, Section, Store, Target, Uid};

use super::paths::relative_to;
use super::resolve::MAIN_MODEL;
use crate::cache::{self, Call};
use crate::diagnostics::failure::{Eval, Failure, Site};
use crate::diagnostics::hints;
use crate::eval::context::Cx;
use crate::eval::env::{Env, LoadedModel};
use crate::eval::expressions::eval;
use crate::syntax::ast::{HeaderEntry, Reference};
use crate::syntax::{ParsedModel, Place, Root, Source, Span, parse_header, parse_model};
use crate::values::{Binding, Name, Thunk, Value};

/// The lazy value of the model `uid`.
///
/// However often a model is named, a session evaluates it once. So only the first request's `place`
/// and `importer` are used. The importer is the call, if any, that the function cache is recording
/// for the model that names this one.
pub(crate) fn model(cx: &Cx, uid: Uid, place: Place, importer: Option<Arc<Call>>) -> Thunk {
    let mut models = cx.session().models.lock();
    let value = models
        .entry(uid)
        .or_insert_with(|| recall_or_evaluate(uid, place, importer));
    value.clone()
}

/// Makes a model's lazy value. If the function cache has the parts that are wanted of it, the model
/// is not even parsed.
fn recall_or_evaluate(uid: Uid, place: Place, importer: Option<Arc<Call>>) -> Thunk {
    Thunk::new(move |cx| {
        let kept_place = place.clone();
        cache::model(cx, uid, &place, importer.clone(), move |cx, recorded| {
            evaluate_model(cx, uid, &kept_place, recorded)
        })
    })
}

/// Parses a model and evaluates its body, as part of the call that is being `recorded`.
fn evaluate_model(cx: &Cx, uid: Uid, place: &Place, recorded: Option<Arc<Call>>) -> Eval<Value> {
    let stored = cx.store().model(uid)?;
    let source = Source::read(cx.store(), place.clone(), stored.text)?;
    cx.session().count(|counts| &counts.models_parsed);
    let ParsedModel { entries, body, .. } = parse_model(&source)?;
    let entries = as_stored(&entries, &stored.entries);
    let scope = header_scope(cx.store(), entries, &source, recorded.as_ref());
    let model = LoadedModel {
        uid: Some(uid),
        source,
    };
    eval(cx, &body, &Env::of_top_level(model, scope, recorded))
}

/// Evaluates the expression `text` in the scope of the model `uid`, as `vesta eval -e` does. It
/// sees the names of the model's value and, under those, the model's entries.
pub(crate) fn expression(cx: &Cx, uid: Uid, place: &Place, text: &[u8]) -> Eval<Value> {
    let source = Source::new(Place::of_expression(), text);
    let ParsedModel {
        entries: own_entries,
        body,
        ..
    } = parse_model(&source)?;
    if let Some(entry) = own_entries.first() {
        let failure =
            Failure::new("an expression in a model's scope cannot have DIRECTORY or IMPORT")
                .hint("add the entry to the model");
        return Err(failure.in_source(&source, entry.span).into());
    }

    let stored = cx.store().model(uid)?;
    let model_source = Source::read(cx.store(), place.clone(), stored.text)?;
    let written = parse_header(&model_source)?;
    let entries = header_scope(
        cx.store(),
        as_stored(&written, &stored.entries),
        &model_source,
        None,
    );
    let components = model(cx, uid, place.clone(), None)
        .force(cx)?
        .as_binding()
        .unwrap_or_else(Binding::empty);

    let scope = components.over(entries);
    let env = Env::of_top_level(LoadedModel { uid: None, source }, scope, None);
    eval(cx, &body, &env)
}

/// Calls `function` with the named `actuals`. It does so by evaluating a text such as `name(a, b)`,
/// so that a failure has a call to point at like any other.
pub(crate) fn application(
    cx: &Cx,
    name: &str,
    function: Value,
    actuals: &[(&str, Value)],
) -> Eval<Value> {
    let names: Vec<_> = actuals.iter().map(|(name, _)| *name).collect();
    let text = format!("{name}({})", names.join(", "));
    let source = Source::new(Place::of_expression(), text.as_bytes());
    let body = parse_model(&source)?.body;
    let values = actuals.iter().cloned().chain([(name, function)]);
    let scope = Binding::record(values.map(|(name, value)| (name.into(), Thunk::ready(value))));
    let env = Env::of_top_level(LoadedModel { uid: None, source }, scope, None);
    eval(cx, &body, &env)
}

/// An entry as it is written, and what it names. Only in a draft can that be a failure.
type ResolvedEntry<'a> = (&'a HeaderEntry, Result<&'a ModelEntry, &'a Failure>);

/// `resolved` lines up with `written`, because the resolver stored one entry for each that it
/// parsed from the same text, in the same order.
fn as_stored<'a>(
    written: &'a [HeaderEntry],
    resolved: &'a [ModelEntry],
) -> impl Iterator<Item = ResolvedEntry<'a>> + Clone {
    written.iter().zip(resolved.iter().map(Ok))
}

/// The scope that a model's header gives its body: `SOURCES`, over the DIRECTORY section, over the
/// IMPORT section.
pub(crate) fn header_scope<'a>(
    store: &Store,
    entries: impl Iterator<Item = ResolvedEntry<'a>> + Clone,
    source: &Arc<Source>,
    recorded: Option<&Arc<Call>>,
) -> Binding {
    let bind_section = |section: Section| {
        let in_section = entries
            .clone()
            .filter(|(entry, _)| entry.section == section);
        Binding::written(in_section.map(|(entry, resolved)| {
            let value = match resolved.map_err(Failure::clone) {
                Ok(resolved) => entry_value(store, entry, resolved, source, recorded),
                Err(failure) => Thunk::new(move |_| Err(failure.clone().into())),
            };
            let site = Site {
                source: source.clone(),
                span: entry.span,
            };
            (entry.name.clone(), value, Some(site))
        }))
    };
    let directory = bind_section(Section::Directory);
    let whole_directory = Thunk::ready(Value::Binding(directory.clone()));
    Binding::record([(Name::from("SOURCES"), whole_directory)])
        .over(directory)
        .over(bind_section(Section::Import))
}

/// The value of one entry: a stored file or directory, or the value of another model.
pub(crate) fn entry_value(
    store: &Store,
    entry: &HeaderEntry,
    resolved: &ModelEntry,
    source: &Arc<Source>,
    recorded: Option<&Arc<Call>>,
) -> Thunk {
    let value = match resolved.target {
        Target::Node(node) => Thunk::ready(Value::stored(node, entry.name.clone())),
        Target::Model => {
            let uid = resolved.uid;
            let place = place_of(store, entry, &source.place);
            let importer = recorded.cloned();
            Thunk::new(move |cx| model(cx, uid, place.clone(), importer.clone()).force(cx))
        }
    };
    match &entry.using {
        Some(names) => restrict(&value, names.clone(), source.clone()),
        None => value,
    }
}

/// Applies `USING (names)` to an entry's value, which must be a binding that has all of them.
fn restrict(whole: &Thunk, names: Vec<(Name, Span)>, source: Arc<Source>) -> Thunk {
    whole.then(move |cx, whole| {
        let whole = whole.to_binding("USING")?;
        for (name, span) in &names {
            if whole.get(cx, name)?.is_none() {
                let failure = hints::no_such_name(cx, name, &whole);
                return Err(failure.in_source(&source, *span).into());
            }
        }
        let kept = names.iter().map(|(name, _)| name.clone()).collect();
        Ok(Value::Binding(whole.only(Arc::new(kept))))
    })
}

/// Where the model that `entry` names lies, given that the entry is in a model at `naming`. This is
/// worked out from the entry's text and the tags, and serves only messages.
pub(crate) fn place_of(store: &Store, entry: &HeaderEntry, naming: &Place) -> Place {
    let path = match &entry.reference {
        Reference::Path(path) => path,
        Reference::Uid(uid) => {
            return Place {
                root: Root::Nowhere,
                path: uid.to_string().into(),
            };
        }
    };
    if entry.section == Section::Import
        && let Ok((package, Some(number), below)) =
            store.split_version_name(&String::from_utf8_lossy(path))
    {
        let path = if below.is_empty() { MAIN_MODEL } else { below };
        return Place {
            root: Root::Version(package.version(number)),
            path: path.into(),
        };
    }
    Place {
        root: naming.root.clone(),
        path: relative_to(naming.directory(), path).unwrap_or_default(),
    }
}
