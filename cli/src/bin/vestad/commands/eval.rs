//! `vesta eval`: print a value.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use vesta::arguments::Eval;
use vesta_store::Result;

use crate::client::Client;
use crate::evaluation::{evaluate, options};
use crate::server::Server;
use crate::subject::Subject;

pub(super) fn run(server: &Server, client: &Client, arguments: &Eval) -> Result<u8> {
    let expression = arguments.expression.as_deref().map(OsStrExt::as_bytes);
    let subject = match (&arguments.model, expression) {
        (None, Some(expression)) => Subject::of_expression(server, client, expression)?,
        (model, _) => {
            let mut subject = Subject::named(server, client, model.as_deref().unwrap_or(Path::new(".")))?;
            subject.goal.iter_mut().for_each(|goal| goal.expression = expression.map(Vec::from));
            subject
        }
    };
    let reporter = subject.sources.reporter(server, client);
    let options = options(&arguments.evaluation);
    let evaluated = evaluate(server, client, &subject, options, Some(&reporter))?;
    match &evaluated.result {
        Ok(data) if client.json => client.report(data.to_json(&server.store)?, []),
        Ok(data) => client.report(().into(), [data.to_model_text(&server.store, true)?]),
        Err(_) => {}
    }
    Ok(evaluated.report_failures(server, client, &reporter))
}
