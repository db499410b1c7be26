//! Parses `FUNCTION`, and the list of formals that it has in common with `PROC`.

use std::collections::HashSet;
use std::sync::Arc;

use super::{ParseResult, Parser};
use crate::syntax::ast::{Expr, ExprKind, Formal, Lambda};
use crate::syntax::signature::{FormalList, SealingCause};

const EXPECTED_AFTER_FORMAL: &str = "`,`, `...` or `IN`";

impl Parser<'_> {
    /// Parses what follows `FUNCTION`.
    pub(super) fn function(&mut self) -> ParseResult<ExprKind> {
        let formals = if self.at("(") {
            let hint = "formals take no brackets: FUNCTION a, b IN …";
            self.recover(|parser| parser.unexpected("a formal").hint(hint))?;
            self.advance()?;
            let formals = self.formals(")")?;
            self.eat(")")?;
            formals
        } else {
            self.formals("IN")?
        };
        let result = self.annotation("->")?;
        if !self.eat("IN")? {
            let formals_are_over = formals.takes_scope || result.is_some();
            self.recover(|parser| match formals_are_over {
                true => parser.unexpected("`IN`"),
                false => parser.unexpected_after_item(EXPECTED_AFTER_FORMAL),
            })?;
        }

        let mut body = self.expr()?;
        if let Some(result) = &result {
            // `FUNCTION x -> T IN E` returns `E AS T`.
            let span = body.span;
            let kind = self.seal(body, result.clone(), SealingCause::FunctionResult);
            body = Arc::new(Expr { kind, span });
        }
        let lambda = Lambda::new(formals, result, body);
        Ok(ExprKind::Function(Arc::new(lambda)))
    }

    /// Parses formals and any `...` after them. `closer` is the token that should follow, which is
    /// left for the caller.
    pub(super) fn formals(&mut self, closer: &'static str) -> ParseResult<FormalList> {
        let mut list = FormalList::default();
        let mut seen = HashSet::new();
        while !self.at("...") && !self.at("->") && !self.at(closer) {
            let (name, span) = self.name()?;
            if !seen.insert(name.clone()) {
                let message = format!("two formals are named `{name}`");
                self.recover(|parser| parser.refuse(span, message))?;
            }
            let wanted = self.annotation(":")?;
            let default = self.annotation("=")?;
            list.names.push(name);
            list.spans.push(span);
            list.formals.push(Formal { wanted, default });
            if self.eat(",")? {
                continue;
            }
            // A name before `...` or `IN` is a formal without its comma. Any other starts the body.
            let lacks_comma = self.is_recovering()
                && self.at_name()
                && (self.is_followed_by(closer)? || self.is_followed_by("...")?);
            if !lacks_comma {
                break;
            }
            self.recover(|parser| parser.unexpected_after_item(EXPECTED_AFTER_FORMAL))?;
        }
        list.takes_scope = self.eat("...")?;
        if list.takes_scope && !self.at("->") && !self.at(closer) {
            self.declares_types = true;
            list.needs = Some(self.operand()?);
        }
        Ok(list)
    }

    /// Parses `symbol` and the operand after it, if that symbol comes next.
    fn annotation(&mut self, symbol: &'static str) -> ParseResult<Option<Arc<Expr>>> {
        if !self.eat(symbol)? {
            return Ok(None);
        }
        self.declares_types = true;
        Ok(Some(self.operand()?))
    }
}
