//! Parses blocks and expressions. The methods go from the loosest form to the tightest.

use std::sync::Arc;

use super::recovery::PLACEHOLDER;
use super::{ParseResult, Parser};
use crate::eval::stack::with_stack_space;
use crate::syntax::Span;
use crate::syntax::ast::{Arm, BlockPart, Expr, ExprKind, Sealing};
use crate::syntax::lexer::Token;
use crate::syntax::signature::SealingCause;

/// How deeply expressions may nest. The parser grows its stack as it needs, but a tree is dropped
/// by plain recursion, so its depth must be bounded. This is a round figure that only a generated
/// model could reach.
const MAX_NESTING: usize = 1000;

/// What may follow a part of a block, or a member of an interface.
pub(super) const EXPECTED_IN_BRACES: &str = "`,`, `;` or `}`";

impl Parser<'_> {
    /// Parses the groups of a block up to `closer`, and leaves that as the current token.
    /// `expected` says, for a failure's message, what may follow a part.
    pub(super) fn groups(
        &mut self,
        closer: &Token,
        expected: &str,
    ) -> ParseResult<Vec<Vec<BlockPart>>> {
        let mut groups = Vec::new();
        let mut parts = Vec::new();
        while self.token != *closer {
            let start = self.span;
            parts.push(self.part()?);
            let has_comma = self.eat(",")?;
            if self.eat(";")? {
                groups.push(std::mem::take(&mut parts));
            } else if !has_comma
                && self.token != *closer
                && !self.recover_in_list(expected, start)?
            {
                break;
            }
        }
        if !parts.is_empty() {
            groups.push(parts);
        }
        Ok(groups)
    }

    /// Parses a part. While its value is being parsed, its name is the last one in `within`.
    fn part(&mut self) -> ParseResult<BlockPart> {
        if !self.is_followed_by("=")? {
            let value = self.expr()?;
            return Ok(BlockPart { name: None, value });
        }
        let (name, span) = self.name()?;
        self.expect("=")?;
        let inner = if self.within.is_empty() {
            name.to_string()
        } else {
            format!("{}/{name}", self.within)
        };
        let outer = std::mem::replace(&mut self.within, inner.into());
        let value = self.expr()?;
        self.within = outer;
        Ok(BlockPart {
            name: Some((name, span)),
            value,
        })
    }

    /// Parses an operand and its suffixes, which group to the left.
    pub(super) fn expr(&mut self) -> ParseResult<Arc<Expr>> {
        let start = self.span;
        let outer_nesting = self.nesting;
        let mut expr = self.operand()?;
        while let Some(kind) = self.suffix(&expr)? {
            self.deepen()?;
            expr = self.finish(start, kind);
        }
        self.nesting = outer_nesting;
        Ok(expr)
    }

    /// Parses an expression, and the `keyword` that must follow it.
    fn expr_before(&mut self, keyword: &'static str) -> ParseResult<Arc<Expr>> {
        let expr = self.awaiting(keyword, Self::expr)?;
        self.expect(keyword)?;
        Ok(expr)
    }

    /// Parses an `AS`, a `WHERE` or a `BUT` that applies to `left`, if one comes next.
    fn suffix(&mut self, left: &Arc<Expr>) -> ParseResult<Option<ExprKind>> {
        let kind = if self.eat("AS")? {
            let wanted = self.operand()?;
            self.seal(left.clone(), wanted, SealingCause::Written)
        } else if self.eat("WHERE")? {
            ExprKind::Let(self.operand()?, left.clone())
        } else if self.eat("BUT")? {
            let mut message_name = None;
            if self.at_name() && self.is_followed_by("IN")? {
                let (name, _) = self.name()?;
                self.expect("IN")?;
                message_name = Some(name);
            }
            ExprKind::But(left.clone(), message_name, self.operand()?)
        } else {
            return Ok(None);
        };
        Ok(Some(kind))
    }

    /// Makes the node for `value AS wanted`. Each `AS` is numbered within its definition, so that
    /// two with the same text still make different opaque types.
    pub(super) fn seal(
        &mut self,
        value: Arc<Expr>,
        wanted: Arc<Expr>,
        cause: SealingCause,
    ) -> ExprKind {
        self.declares_types = true;
        let count = self.sealing_counts.entry(self.within.clone()).or_default();
        *count += 1;
        let sealing = Sealing::new(&self.within, *count, cause, &value, &wanted);
        ExprKind::As(value, wanted, sealing)
    }

    /// Parses an expression without a suffix of its own. Every recursion of the grammar passes
    /// through here, so this is where the stack is grown.
    pub(super) fn operand(&mut self) -> ParseResult<Arc<Expr>> {
        let start = self.span;
        let outer_nesting = self.nesting;
        self.deepen()?;
        let expr = with_stack_space(|| {
            let kind = if self.eat("LET")? {
                let binding = self.expr_before("IN")?;
                ExprKind::Let(binding, self.expr()?)
            } else if self.eat("IF")? {
                self.conditional()?
            } else if self.eat("FUNCTION")? {
                self.function()?
            } else if self.eat("CASE")? {
                self.case()?
            } else {
                return self.application();
            };
            Ok(self.finish(start, kind))
        });
        self.nesting = outer_nesting;
        expr
    }

    /// Parses what follows `IF`. A chain of `ELSE IF` becomes one node, so that it takes one `END`
    /// at most, and its length does not count as nesting.
    fn conditional(&mut self) -> ParseResult<ExprKind> {
        let mut arms = Vec::new();
        loop {
            let test = self.expr_before("THEN")?;
            let branch = self.expr_before("ELSE")?;
            arms.push((test, branch));
            if !self.eat("IF")? {
                break;
            }
        }
        let otherwise = self.expr()?;
        self.eat("END")?;
        Ok(ExprKind::If(arms, otherwise))
    }

    /// Parses what follows `CASE`.
    fn case(&mut self) -> ParseResult<ExprKind> {
        let value = self.expr_before("OF")?;
        let mut arms = Vec::new();
        loop {
            arms.push(self.arm()?);
            if self.arm_took_the_end()? {
                return Ok(ExprKind::Case(value, arms));
            }
            if !self.eat(",")? || self.at("END") {
                break;
            }
        }
        self.expect("END")?;
        Ok(ExprKind::Case(value, arms))
    }

    fn arm(&mut self) -> ParseResult<Arm> {
        let (name, _) = self.name()?;
        self.expect(":")?;
        let wanted = self.operand()?;
        self.expect("THEN")?;
        let body = self.expr()?;
        Ok(Arm { name, wanted, body })
    }

    /// Whether the arm that was just parsed has consumed the `END` of its `CASE`.
    ///
    /// The `END` of an `IF` is optional, so an `IF` at the end of the last arm takes one that was
    /// meant for the `CASE`. That is what has happened if the arm ended with `END`, and neither a
    /// second `END` nor another arm follows. Another arm starts with `, name:`.
    fn arm_took_the_end(&mut self) -> ParseResult<bool> {
        if !self.previous_is("END") || self.at("END") {
            return Ok(false);
        }
        let another_arm_follows = self.at(",") && self.second_next_is(":")?;
        Ok(!another_arm_follows)
    }

    /// Parses an atom with the selections and the actuals that follow it, as in `C$Prog(a)`.
    fn application(&mut self) -> ParseResult<Arc<Expr>> {
        let start = self.span;
        let mut expr = self.atom()?;
        loop {
            if self.recovers_at_definition()? {
                return Ok(expr);
            }
            let kind = match self.token {
                Token::Fixed("$") => {
                    self.advance()?;
                    let (name, span) = self.name()?;
                    ExprKind::Select(expr, name, span)
                }
                Token::Name(_) | Token::Int(_) | Token::Text(_) | Token::Fixed("(" | "{") => {
                    ExprKind::Apply {
                        function: expr,
                        actual: self.atom()?,
                        within: self.within.clone(),
                    }
                }
                _ => return Ok(expr),
            };
            self.deepen()?;
            expr = self.finish(start, kind);
        }
    }

    fn atom(&mut self) -> ParseResult<Arc<Expr>> {
        let start = self.span;
        let token = self.token.clone();
        if matches!(
            token,
            Token::Name(_) | Token::Int(_) | Token::Text(_) | Token::Fixed("(" | "REC")
        ) {
            self.advance()?;
        }
        let kind = match token {
            Token::Name(name) => ExprKind::Variable(name),
            Token::Int(int) => ExprKind::Int(int),
            Token::Text(text) => ExprKind::Text(text),
            Token::Fixed("(") => {
                let items = self.items()?;
                self.expect(")")?;
                ExprKind::List(items)
            }
            Token::Fixed("{") => ExprKind::Block(self.braced_groups()?),
            Token::Fixed("REC") => ExprKind::Rec(self.recursive_parts()?),
            _ if let Some(kind) = self.optional_type()? => kind,
            _ => {
                self.recover(|parser| parser.unexpected("an expression"))?;
                ExprKind::Variable(PLACEHOLDER.into())
            }
        };
        Ok(self.finish(start, kind))
    }

    /// Parses the items of a list up to `)`, and leaves that as the current token.
    pub(super) fn items(&mut self) -> ParseResult<Vec<Arc<Expr>>> {
        let mut items = Vec::new();
        while !self.at(")") {
            // If a later line starts with `b =`, the closing bracket is missing.
            if !items.is_empty() && self.recovers_at_definition()? && self.starts_line() {
                break;
            }
            let start = self.span;
            items.push(self.awaiting(")", Self::expr)?);
            if !self.eat(",")? && !self.at(")") && !self.recover_in_list("`,` or `)`", start)? {
                break;
            }
        }
        Ok(items)
    }

    /// Parses from `{` to `}`.
    fn braced_groups(&mut self) -> ParseResult<Vec<Vec<BlockPart>>> {
        self.expect("{")?;
        let groups = self.awaiting("}", |parser| {
            parser.groups(&Token::Fixed("}"), EXPECTED_IN_BRACES)
        })?;
        self.expect("}")?;
        Ok(groups)
    }

    /// Like [`Parser::braced_groups`], for a `REC`. All its parts see one another, so `;` means no
    /// more than `,` and the groups are joined.
    fn recursive_parts(&mut self) -> ParseResult<Vec<BlockPart>> {
        let mut parts: Vec<BlockPart> = self.braced_groups()?.into_iter().flatten().collect();
        if let Some(unnamed) = parts.iter().find(|part| part.name.is_none()) {
            self.recover(|parser| {
                let failure = parser.refuse(unnamed.value.span, "each part of a REC needs a name");
                failure.hint("write name = value")
            })?;
            parts.retain(|part| part.name.is_some());
        }
        Ok(parts)
    }

    /// Counts one more level of nesting. A loop that wraps its last node in a new one calls this
    /// too, since the tree gets deeper though the parser does not recurse.
    fn deepen(&mut self) -> ParseResult<()> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            let message = format!("expressions nest more than {MAX_NESTING} deep");
            let failure = self.refuse(self.span, message);
            return Err(failure.hint("give the inner ones names"));
        }
        Ok(())
    }

    /// Makes a node that runs from `start` to the last token consumed.
    fn finish(&self, start: Span, kind: ExprKind) -> Arc<Expr> {
        Arc::new(Expr {
            kind,
            span: start.to(self.previous),
        })
    }
}
