//! Turns a model's UID into its value.

use std::sync::Arc;

use vesta_store::{Section, Target, Uid, VersionName};

use crate::cache::{self, Call};
use crate::diagnostics::failure::{Eval, Failure, Site};
use crate::eval::context::Cx;
use crate::eval::env::{Env, Frame, Model};
use crate::eval::expressions::eval;
use crate::load::resolve::{MAIN_MODEL, relative_to};
use crate::syntax::ast::{Entry, Reference};
use crate::syntax::{Place, Root, Source, Span, parse_body, parse_header};
use crate::values::{Binding, Name, Thunk, Value};

/// The value of the model `uid`. However often it is named, a session evaluates it once.
pub(crate) fn model(cx: &Cx, uid: Uid, place: Place, importer: Option<Arc<Call>>) -> Thunk {
    let load = || {
        Thunk::new(move |cx| {
            let place = place.clone();
            cache::model(cx, uid, importer.clone(), move |cx, recorded| {
                let record = cx.store().model(uid)?;
                let source = Source::read(cx.store(), place.clone(), record.text)?;
                cx.session().count(|counts| &counts.models_parsed);
                let (entries, body) = parse_body(&source)?;
                let scope = entries_scope(&record, entries, &source, &recorded);
                eval(
                    cx,
                    &body,
                    &top_level(
                        Model {
                            uid: Some(uid),
                            source,
                        },
                        scope,
                        recorded,
                    ),
                )
            })
        })
    };
    cx.session()
        .models
        .lock()
        .entry(uid)
        .or_insert_with(load)
        .clone()
}

/// The value of `text` in a scope of the model's entries and, over those, its components.
pub(crate) fn expression(cx: &Cx, uid: Uid, place: &Place, text: &[u8]) -> Eval<Value> {
    let source = Source::new(Place::of_expression(), text);
    let (entries, body) = parse_body(&source)?;
    if let Some(entry) = entries.first() {
        let failure =
            Failure::new("an expression in a model's scope cannot have DIRECTORY or IMPORT");
        return Err(failure
            .hint("add the entry to the model")
            .in_source(&source, entry.span)
            .into());
    }
    let record = cx.store().model(uid)?;
    let model_source = Source::read(cx.store(), place.clone(), record.text)?;
    let entries = entries_scope(&record, parse_header(&model_source)?, &model_source, &None);
    let components = model(cx, uid, place.clone(), None)
        .force(cx)?
        .as_binding()
        .unwrap_or_else(Binding::empty);
    eval(
        cx,
        &body,
        &top_level(Model { uid: None, source }, components.over(entries), None),
    )
}

/// The value of `name()`, where `name` stands for `function`.
pub(crate) fn application(cx: &Cx, name: &str, function: Value) -> Eval<Value> {
    let source = Source::new(Place::of_expression(), format!("{name}()").as_bytes());
    let (body, scope) = (
        parse_body(&source)?.1,
        Binding::record([(name.into(), Thunk::ready(function))]),
    );
    eval(
        cx,
        &body,
        &top_level(Model { uid: None, source }, scope, None),
    )
}

fn top_level(model: Model, statics: Binding, recorded: Option<Arc<Call>>) -> Env {
    let frame = Frame {
        model: Arc::new(model),
        caller: None,
        takes_scope: false,
        recorded,
    };
    Env {
        statics,
        dynamic: Binding::empty(),
        frame: Arc::new(frame),
    }
}

fn entries_scope(
    record: &vesta_store::Model,
    written: Vec<Entry>,
    source: &Arc<Source>,
    recorded: &Option<Arc<Call>>,
) -> Binding {
    let section = |wanted: Section| {
        let entries = written
            .iter()
            .zip(&record.entries)
            .filter(|(entry, _)| entry.section == wanted);
        Binding::written(entries.map(|(entry, resolved)| {
            let value = match resolved.target {
                Target::Node(node) => Thunk::ready(Value::stored(node, entry.name.clone())),
                Target::Model => {
                    let (uid, place, importer) = (
                        resolved.uid,
                        place_of(entry, &source.place),
                        recorded.clone(),
                    );
                    Thunk::new(move |cx| model(cx, uid, place.clone(), importer.clone()).force(cx))
                }
            };
            let value = entry
                .using
                .clone()
                .map_or(value.clone(), |names| using(&value, names, source.clone()));
            (
                entry.name.clone(),
                value,
                Some(Site {
                    source: source.clone(),
                    span: entry.span,
                }),
            )
        }))
    };
    let sources = section(Section::Directory);
    let whole = Binding::record([(
        Name::from("SOURCES"),
        Thunk::ready(Value::Binding(sources.clone())),
    )]);
    whole.over(sources).over(section(Section::Import))
}

fn using(whole: &Thunk, names: Vec<(Name, Span)>, source: Arc<Source>) -> Thunk {
    whole.then(move |cx, whole| {
        let whole = whole.to_binding("USING")?;
        for (name, span) in &names {
            whole.get(cx, name)?.ok_or_else(|| {
                crate::diagnostics::hints::no_such_name(cx, name, &whole).in_source(&source, *span)
            })?;
        }
        Ok(Value::Binding(whole.only(Arc::new(
            names.iter().map(|(name, _)| name.clone()).collect(),
        ))))
    })
}

/// Where the model that `entry` names lies, for messages.
pub(crate) fn place_of(entry: &Entry, naming: &Place) -> Place {
    let path = match &entry.reference {
        Reference::Uid(uid) => {
            return Place {
                root: Root::Nowhere,
                path: uid.to_string().into(),
            };
        }
        Reference::Path(path) => path,
    };
    match (
        entry.section,
        VersionName::split(&String::from_utf8_lossy(path)),
    ) {
        (Section::Import, Ok((package, Some(number), below))) => {
            let path = if below.is_empty() { MAIN_MODEL } else { below };
            Place {
                root: Root::Version(package.version(number)),
                path: path.into(),
            }
        }
        _ => Place {
            root: naming.root.clone(),
            path: relative_to(naming.directory(), path).unwrap_or_default(),
        },
    }
}
