//! Parses functions, and the forms that interfaces add to the language.

use std::collections::HashSet;
use std::sync::Arc;

use super::Span;
use super::ast::{
    Annotations, Arm, Expr, ExprKind, Form, Formal, Lambda, Member, ProcType, Role, Sealing,
};
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use crate::values::Name;

impl Parser<'_> {
    fn annotation(&mut self, mark: &'static str) -> Parsed<Option<Arc<Expr>>> {
        let is_there = self.eat(mark)?;
        self.declares |= is_there;
        is_there.then(|| self.operand()).transpose()
    }

    /// Formals up to `closer`, and then whether there is `...`, with its interface.
    #[expect(clippy::type_complexity)]
    fn formals(
        &mut self,
        closer: &'static str,
    ) -> Parsed<(Vec<(Name, Span, Formal)>, Option<Option<Arc<Expr>>>)> {
        let (mut formals, mut names) = (Vec::new(), HashSet::new());
        while !self.at("...") && !self.at("->") && !self.at(closer) {
            let (name, span) = self.name()?;
            if !names.insert(name.clone()) {
                return Err(self.refuse(span, format!("two formals are named `{name}`")));
            }
            formals.push((
                name,
                span,
                Formal {
                    wanted: self.annotation(":")?,
                    default: self.annotation("=")?,
                },
            ));
            if !self.eat(",")? {
                break;
            }
        }
        if !self.eat("...")? {
            return Ok((formals, None));
        }
        let has_needs = !self.at("->") && !self.at(closer);
        self.declares |= has_needs;
        Ok((
            formals,
            Some(has_needs.then(|| self.operand()).transpose()?),
        ))
    }

    pub(super) fn function(&mut self) -> Parsed<ExprKind> {
        if self.at("(") {
            return Err(self
                .unexpected("a formal")
                .hint("formals take no brackets: FUNCTION a, b IN …"));
        }
        let ((formals, dots), result) = (self.formals("IN")?, self.annotation("->")?);
        if !self.eat("IN")? {
            return Err(self.unexpected(if dots.is_some() || result.is_some() {
                "`IN`"
            } else {
                "`,`, `...` or `IN`"
            }));
        }
        let mut body = self.expr()?;
        if let Some(result) = &result {
            body = Arc::new(Expr {
                span: body.span,
                kind: self.sealing(body, result.clone(), true),
            });
        }
        let (names, formals): (Vec<_>, Vec<_>) = formals
            .into_iter()
            .map(|(name, span, formal)| ((name, span), formal))
            .unzip();
        let (takes_scope, needs) = (dots.is_some(), dots.flatten());
        let is_annotated = needs.is_some()
            || result.is_some()
            || formals
                .iter()
                .any(|f| f.wanted.is_some() || f.default.is_some());
        let annotations = is_annotated.then_some(Annotations {
            formals,
            needs,
            result,
        });
        Ok(ExprKind::Function(Arc::new(Lambda::new(
            names,
            takes_scope,
            annotations,
            body,
        ))))
    }

    fn sealing(&mut self, value: Arc<Expr>, wanted: Arc<Expr>, is_result: bool) -> ExprKind {
        self.declares = true;
        let count = self.sealings.entry(self.within.clone()).or_default();
        *count += 1;
        let sealing = Sealing::new(&self.within, *count, is_result, &value, &wanted);
        ExprKind::As(value, wanted, sealing)
    }

    /// `AS`, `WHERE` or `BUT` after `left`, if one follows.
    pub(super) fn suffix(&mut self, left: &Arc<Expr>) -> Parsed<Option<ExprKind>> {
        Ok(Some(if self.eat("AS")? {
            let wanted = self.operand()?;
            self.sealing(left.clone(), wanted, false)
        } else if self.eat("WHERE")? {
            ExprKind::Let(self.operand()?, left.clone())
        } else if self.eat("BUT")? {
            let is_named = matches!(self.token, Token::Name(_)) && self.is_followed_by("IN")?;
            let name = is_named
                .then(|| {
                    self.name()
                        .and_then(|(name, _)| self.expect("IN").map(|()| name))
                })
                .transpose()?;
            ExprKind::But(left.clone(), name, self.operand()?)
        } else {
            return Ok(None);
        }))
    }

    pub(super) fn case(&mut self) -> Parsed<ExprKind> {
        let (value, mut arms) = (self.expr()?, Vec::new());
        self.expect("OF")?;
        while arms.is_empty() || (self.eat(",")? && !self.at("END")) {
            let name = self.name()?.0;
            self.expect(":")?;
            let wanted = self.operand()?;
            self.expect("THEN")?;
            arms.push(Arm {
                name,
                wanted,
                body: self.expr()?,
            });
            // An IF that ends the last arm may have taken the END.
            if self.previous_is("END") && !self.at("END") && !self.starts_arm()? {
                return Ok(ExprKind::Case(value, arms));
            }
        }
        self.expect("END").map(|()| ExprKind::Case(value, arms))
    }

    /// A type, or a `REC`, if the current token starts one.
    pub(super) fn keyword_atom(&mut self) -> Parsed<Option<ExprKind>> {
        if self.eat("REC")? {
            self.expect("{")?;
            let parts: Vec<_> = self
                .groups(&Token::Fixed("}"), "`,`, `;` or `}`")?
                .into_iter()
                .flatten()
                .collect();
            if let Some(part) = parts.iter().find(|part| part.name.is_none()) {
                return Err(self
                    .refuse(part.value.span, "each part of a REC needs a name")
                    .hint("write name = value"));
            }
            return self.expect("}").map(|()| Some(ExprKind::Rec(parts)));
        }
        let Some(form) = Form::ALL.into_iter().find(|form| self.at(form.keyword())) else {
            return Ok(None);
        };
        self.advance()?;
        self.declares = true;
        Ok(Some(match form {
            Form::Interface => self.interface()?,
            Form::Proc => self.proc_type()?,
            Form::List | Form::Tuple | Form::Union => {
                let start = self.span;
                self.expect("(")?;
                let parts = self.items()?;
                if form == Form::List && parts.len() != 1 {
                    return Err(self
                        .refuse(start, "LIST takes one type")
                        .hint("TUPLE gives each element a type of its own"));
                }
                self.expect(")").map(|()| ExprKind::Type(form, parts))?
            }
            _ => ExprKind::Type(form, Vec::new()),
        }))
    }

    fn interface(&mut self) -> Parsed<ExprKind> {
        self.expect("{")?;
        let (mut groups, mut names) = (vec![Vec::new()], HashSet::new());
        while !self.eat("}")? {
            let role = match () {
                () if self.is_followed_by(":")? => Role::Typed,
                () if self.is_followed_by("=")? => Role::Constant,
                () => Role::Included,
            };
            let name = (role != Role::Included)
                .then(|| self.name().and_then(|name| self.advance().map(|_| name)))
                .transpose()?;
            if let Some((name, span)) = name
                .as_ref()
                .filter(|(name, _)| !names.insert(name.clone()))
            {
                return Err(self.refuse(*span, format!("`{name}` is declared twice")));
            }
            let member = Member {
                name,
                role,
                code: Lambda::of_declaration(self.expr()?),
            };
            groups.last_mut().expect("there is always one").push(member);
            let has_comma = self.eat(",")?;
            if self.eat(";")? {
                groups.push(Vec::new());
            } else if !has_comma && !self.at("}") {
                return Err(self.unexpected("`,`, `;` or `}`"));
            }
        }
        Ok(ExprKind::Interface(groups))
    }

    fn proc_type(&mut self) -> Parsed<ExprKind> {
        self.expect("(")?;
        let ((written, dots), mut formals) = (self.formals(")")?, Vec::new());
        let any = |span| {
            Arc::new(Expr {
                kind: ExprKind::Type(Form::Any, Vec::new()),
                span,
            })
        };
        let (names, declared): (Vec<_>, _) = written
            .iter()
            .map(|(name, _, formal)| {
                (
                    name.clone(),
                    Formal {
                        wanted: formal.wanted.clone(),
                        default: None,
                    },
                )
            })
            .unzip();
        let annotations = Annotations {
            formals: declared,
            needs: None,
            result: None,
        };
        let fallbacks = (0..names.len())
            .map(|index| annotations.fallback(&names, index))
            .collect();
        for (name, span, Formal { wanted, default }) in written {
            if let Some(default) = default {
                return Err(self
                    .refuse(default.span, "a PROC has no defaults")
                    .hint("give the default in the FUNCTION"));
            }
            formals.push((
                name,
                Lambda::of_declaration(wanted.unwrap_or_else(|| any(span))),
            ));
        }
        let needs =
            dots.map(|needs| Lambda::of_declaration(needs.unwrap_or_else(|| any(self.span))));
        self.expect(")")?;
        self.expect("->")?;
        Ok(ExprKind::Proc(Arc::new(ProcType {
            formals,
            fallbacks,
            needs,
            result: Lambda::of_declaration(self.operand()?),
        })))
    }
}
