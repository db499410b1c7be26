//! `vesta eval`: print a value.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use vesta::arguments::Eval;
use vesta_evaluator::{builtin_names, check};
use vesta_store::Result;

use crate::connection::Client;
use crate::server::Server;
use crate::server::evaluation::{evaluate, options};
use crate::server::subject::Subject;

pub(super) fn run(server: &Server, client: &Client, arguments: &Eval) -> Result<u8> {
    if arguments.builtins {
        client.report(builtin_names().into(), []);
        return Ok(0);
    }
    let expression = arguments.expression.as_deref().map(OsStrExt::as_bytes);
    let subject = match (&arguments.model, expression) {
        (None, Some(expression)) => Subject::of_expression(server, client, expression)?,
        (model, _) => {
            let mut subject =
                Subject::named(server, client, model.as_deref().unwrap_or(Path::new(".")))?;
            subject
                .goal
                .iter_mut()
                .for_each(|goal| goal.expression = expression.map(Vec::from));
            subject
        }
    };
    let reporter = subject.sources.reporter(server, client);
    let goal = subject
        .goal
        .as_ref()
        .ok()
        .filter(|_| arguments.only_type || arguments.with_type);
    let checked = goal.map(|goal| check(&server.store, goal, !arguments.evaluation.no_cache, true));
    // Any fault is left for the evaluation to report, which it does before it runs a tool.
    let type_name = checked
        .filter(|checked| checked.contradictions.is_empty())
        .and_then(|checked| checked.type_name);
    if let Some(name) = type_name.as_ref().filter(|_| arguments.only_type) {
        client.report(name.as_str().into(), [name.clone()]);
        return Ok(0);
    }
    let options = options(&arguments.evaluation);
    let evaluated = evaluate(server, client, &subject, options, Some(&reporter))?;
    match &evaluated.result {
        Ok(data) if client.json => client.report(data.to_json(&server.store)?, []),
        Ok(data) if arguments.with_type => {
            let name = type_name
                .as_deref()
                .filter(|name| *name != "ANY")
                .unwrap_or(data.type_name());
            client.report(
                ().into(),
                [format!(
                    "{} : {name}",
                    data.to_model_text(&server.store, false)?
                )],
            );
        }
        Ok(data) => client.report(().into(), [data.to_model_text(&server.store, true)?]),
        Err(_) => {}
    }
    Ok(evaluated.report_failures(server, client, &reporter))
}
