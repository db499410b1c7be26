//! Parses the types that start with a keyword, from `INT` to `INTERFACE` and `PROC`.
//!
//! Types are values, so any other expression may stand for one too. That is why the parts of a
//! type are parsed as ordinary expressions.

use std::collections::HashSet;
use std::sync::Arc;

use super::expressions::EXPECTED_IN_BRACES;
use super::{ParseResult, Parser};
use crate::syntax::Span;
use crate::syntax::ast::{Expr, ExprKind, Form, Lambda, Member, MemberRole, ProcType};
use crate::values::Name;

impl Parser<'_> {
    /// Parses a type, if the current token starts one.
    pub(super) fn optional_type(&mut self) -> ParseResult<Option<ExprKind>> {
        let Some(form) = Form::ALL.into_iter().find(|form| self.at(form.keyword())) else {
            return Ok(None);
        };
        self.advance()?;
        self.declares_types = true;
        let kind = match form {
            Form::List | Form::Tuple | Form::Union => self.compound_type(form)?,
            Form::Interface => self.interface()?,
            Form::Proc => self.proc_type()?,
            _ => ExprKind::Type(form, Vec::new()),
        };
        Ok(Some(kind))
    }

    /// Parses the brackets after `LIST`, `TUPLE` or `UNION`.
    fn compound_type(&mut self, form: Form) -> ParseResult<ExprKind> {
        let opening_bracket = self.span;
        self.expect("(")?;
        let parts = self.items()?;
        let mut kind = ExprKind::Type(Form::Any, Vec::new());
        if form == Form::List && parts.len() != 1 {
            let hint = "TUPLE gives each element a type of its own";
            self.recover(|parser| {
                parser
                    .refuse(opening_bracket, "LIST takes one type")
                    .hint(hint)
            })?;
        } else {
            kind = ExprKind::Type(form, parts);
        }
        self.expect(")")?;
        Ok(kind)
    }

    /// Parses what follows `INTERFACE`. Each `;` starts a group, so the last one may be empty.
    fn interface(&mut self) -> ParseResult<ExprKind> {
        self.expect("{")?;
        let mut groups = Vec::new();
        let mut group = Vec::new();
        let mut declared = HashSet::new();
        while !self.eat("}")? {
            let start = self.span;
            group.push(self.awaiting("}", |parser| parser.member(&mut declared))?);
            let has_comma = self.eat(",")?;
            if self.eat(";")? {
                groups.push(std::mem::take(&mut group));
            } else if !has_comma
                && !self.at("}")
                && !self.recover_in_list(EXPECTED_IN_BRACES, start)?
            {
                break;
            }
        }
        groups.push(group);
        Ok(ExprKind::Interface(groups))
    }

    /// Parses a member of an interface, and adds its name to those that are `declared` already.
    fn member(&mut self, declared: &mut HashSet<Name>) -> ParseResult<Member> {
        let role = if self.is_followed_by(":")? {
            MemberRole::Typed
        } else if self.is_followed_by("=")? {
            MemberRole::Constant
        } else {
            MemberRole::Included
        };
        let name = if role == MemberRole::Included {
            None
        } else {
            let (name, span) = self.name()?;
            // This is the `:` or the `=`.
            self.advance()?;
            if !declared.insert(name.clone()) {
                self.recover(|parser| parser.refuse(span, format!("`{name}` is declared twice")))?;
            }
            Some((name, span))
        };
        let code = Lambda::of_declaration(self.expr()?);
        Ok(Member { name, role, code })
    }

    /// Parses what follows `PROC`.
    fn proc_type(&mut self) -> ParseResult<ExprKind> {
        self.expect("(")?;
        let list = self.formals(")")?;
        let mut formals = Vec::new();
        for (index, formal) in list.formals.iter().enumerate() {
            if let Some(default) = &formal.default {
                let hint = "give the default in the FUNCTION";
                self.recover(|parser| {
                    parser
                        .refuse(default.span, "a PROC has no defaults")
                        .hint(hint)
                })?;
            }
            let wanted = declared_or_any(formal.wanted.as_ref(), list.spans[index]);
            formals.push((list.names[index].clone(), wanted));
        }
        let needs = if list.takes_scope {
            Some(declared_or_any(list.needs.as_ref(), self.span))
        } else {
            None
        };
        self.expect(")")?;
        self.expect("->")?;
        let result = Lambda::of_declaration(self.operand()?);
        Ok(ExprKind::Proc(Arc::new(ProcType {
            formals,
            fallbacks: list.fallbacks(),
            needs,
            result,
        })))
    }
}

/// The declaration of the type that is `written`. Where none is, it is an `ANY` placed at `span`.
fn declared_or_any(written: Option<&Arc<Expr>>, span: Span) -> Arc<Lambda> {
    let wanted = match written {
        Some(written) => written.clone(),
        None => Arc::new(Expr {
            kind: ExprKind::Type(Form::Any, Vec::new()),
            span,
        }),
    };
    Lambda::of_declaration(wanted)
}
