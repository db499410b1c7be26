//! Evaluates the types that a model writes, and finds what a declaration says about a value.
//!
//! A written type describes many values, and an interface with `T: TYPE` in it leaves `T` open for
//! each of them. Before the checker uses a declared value, it takes an *instance* of the type, in
//! which every such `T` has become an opaque type of that one value.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::env::TypeEnv;
use super::identity::{ValueId, id_of};
use super::scope::Scope;
use super::ty::{Declaration, DependentExpr, Ty, TyKind};
use crate::diagnostics::failure::Failure;
use crate::eval::stack::with_stack_space;
use crate::syntax::ast::{Expr, Form, Member, MemberRole};
use crate::values::Name;

/// What an interface requires of one member of a binding.
pub(super) enum MemberTy {
    /// The member may be any value of this type.
    Typed(Ty),
    /// The member must be the constant that has this type.
    Constant(Ty),
}

impl MemberTy {
    pub(super) fn into_ty(self) -> Ty {
        match self {
            MemberTy::Typed(ty) | MemberTy::Constant(ty) => ty,
        }
    }
}

impl Checker<'_> {
    /// The type that `expr` stands for. For the expression `INT` this is `INT`, whereas
    /// [`Checker::infer`] gives `Is(INT)`. The result is `ANY` if the type is not known.
    pub(super) fn evaluate_type(&self, expr: &Arc<Expr>, env: &TypeEnv) -> Ty {
        let value = self.infer(expr, env);
        if let TyKind::Is(ty) = value.kind(self) {
            return ty;
        }
        // A declaration that is not a type is an error even in unannotated code.
        let strict = TypeEnv {
            is_strict: true,
            ..env.clone()
        };
        let any_type = Ty::anonymous(TyKind::Simple(Form::Type));
        self.check_operand(&value, &any_type, "a declaration", &strict, expr.span);
        Ty::any()
    }

    pub(super) fn evaluate_type_lazily(&self, expr: &Arc<Expr>, env: &TypeEnv) -> Ty {
        let ty = Ty::lazy({
            let expr = expr.clone();
            let env = env.clone();
            move |checker| checker.evaluate_type(&expr, &env)
        });
        self.force_eventually(env, &ty);
        ty
    }

    /// The type that `code` stands for, given the types of the `earlier` formals or members.
    pub(super) fn instantiate(&self, code: &DependentExpr, earlier: &Scope) -> Ty {
        self.evaluate_type(&code.expr, &self.env_for(code, earlier.clone()))
    }

    /// The environment for a new evaluation of `code`.
    fn env_for(&self, code: &DependentExpr, earlier: Scope) -> TypeEnv {
        TypeEnv {
            evaluation: self.fresh_id(),
            ..code.env.with(earlier)
        }
    }

    /// A simple type, or a LIST, TUPLE or UNION of `parts`. They are lazy, so that a type can
    /// contain itself.
    pub(super) fn written_form(&self, form: Form, parts: &[Arc<Expr>], env: &TypeEnv) -> TyKind {
        let parts: Rc<[Ty]> = parts
            .iter()
            .map(|part| self.evaluate_type_lazily(part, env))
            .collect();
        match form {
            Form::List => TyKind::List(parts[0].clone()),
            Form::Tuple => TyKind::Tuple(parts),
            Form::Union => TyKind::Union(parts),
            simple => TyKind::Simple(simple),
        }
    }

    /// The type `INTERFACE { … }`. A later declaration of a name replaces an earlier one. If the
    /// names of an included interface are not known, the whole is `ANY`.
    pub(super) fn written_interface(&self, groups: &[Vec<Member>], env: &TypeEnv) -> TyKind {
        let mut declarations: Vec<Declaration> = Vec::new();
        for group in groups {
            let sees = Arc::new(declared_names(&declarations));
            for member in group {
                let code = DependentExpr::new(&member.code.body, env);
                let names = match &member.name {
                    Some((name, _)) => Some(vec![name.clone()]),
                    None => self.included_names(&code.expr, &sees, env),
                };
                let Some(names) = names else {
                    return TyKind::Simple(Form::Any);
                };
                declarations.retain(|earlier| !names.contains(&earlier.name));
                declarations.extend(names.into_iter().map(|name| Declaration {
                    name,
                    role: member.role,
                    code: code.clone(),
                    sees: sees.clone(),
                }));
            }
        }
        let declarations: Rc<[Declaration]> = declarations.into();
        self.defer(env, {
            let declarations = declarations.clone();
            let env = env.clone();
            move |checker| checker.check_declarations(&declarations, &env)
        });
        TyKind::Interface(declarations)
    }

    /// The names of the interface `expr`, which another includes after its `earlier` names.
    fn included_names(
        &self,
        expr: &Arc<Expr>,
        earlier: &BTreeSet<Name>,
        env: &TypeEnv,
    ) -> Option<Vec<Name>> {
        // Only the names are wanted, so the types of the earlier members do not matter.
        let stand_ins = Scope::of(earlier.iter().map(|name| (name.clone(), Ty::any())));
        let included = self.evaluate_type(expr, &env.with(stand_ins));
        if let TyKind::Interface(declarations) = included.kind(self) {
            return Some(declarations.iter().map(|one| one.name.clone()).collect());
        }
        if !included.is_any(self) {
            self.report_misuse(&included, env, expr.span, || {
                let found = self.describe(&included);
                Failure::new(format!("only an interface can be included, not {found}"))
            });
        }
        None
    }

    /// Reports the faults in an interface's own declarations. Their other evaluations are quiet.
    fn check_declarations(&self, declarations: &[Declaration], env: &TypeEnv) {
        let members = self.members(declarations, self.fresh_id(), "");
        for declaration in declarations {
            let env = env.with(members.clone().only(declaration.sees.clone()));
            if declaration.role == MemberRole::Constant {
                self.infer(&declaration.code.expr, &env);
            } else {
                self.evaluate_type(&declaration.code.expr, &env);
            }
        }
    }

    /// The type of the one value `id`, which is declared as `ty`. Its opaque types get their
    /// identities from `id`, and messages call them after `name`, as in `name$T`.
    pub(super) fn instance_of(&self, ty: &Ty, id: ValueId, name: &str) -> Ty {
        let ty = ty.clone();
        let name = name.to_owned();
        Ty::lazy(move |checker| {
            let resolved = ty.force(checker);
            let kind = match &resolved.kind {
                TyKind::Simple(Form::Type) => {
                    let opaque = TyKind::Abstract(id, name.into());
                    TyKind::Is(Ty::declared(opaque, id, resolved.declared.clone()))
                }
                TyKind::Interface(declarations) => {
                    checker.interfaces.borrow_mut().insert(id, ty.clone());
                    TyKind::Record(checker.members(declarations, id, &name))
                }
                TyKind::Tuple(parts) => {
                    let instance = |(index, part)| {
                        checker.instance_of(part, id_of((id, index)), &format!("{name}[{index}]"))
                    };
                    TyKind::Tuple(parts.iter().enumerate().map(instance).collect())
                }
                // These have only one value, which keeps its own identity.
                TyKind::Literal(_) | TyKind::Is(_) => return ty,
                other => other.clone(),
            };
            Ty::declared(kind, id, resolved.declared.clone())
        })
    }

    /// The type of some value that is declared as `ty`, and is equal to no other.
    pub(super) fn fresh_instance_of(&self, ty: &Ty, name: &str) -> Ty {
        self.instance_of(ty, self.fresh_id(), name)
    }

    /// The members of the binding `id`, which meets `declarations` and is called `owner`.
    fn members(&self, declarations: &[Declaration], id: ValueId, owner: &str) -> Scope {
        Scope::recursive(self, |members| {
            Scope::of(declarations.iter().map(|declaration| {
                let ty = lazy_member(declaration.clone(), members.clone(), id, owner);
                (declaration.name.clone(), ty)
            }))
        })
    }

    /// The constants of `interface`, which are all that `I$name` may select.
    pub(super) fn constants(&self, interface: &Ty) -> Scope {
        let TyKind::Interface(declarations) = interface.kind(self) else {
            return Scope::open();
        };
        let members = self.members(&declarations, self.fresh_id(), "");
        let mut constants = BTreeSet::new();
        for declaration in declarations.iter() {
            if let MemberTy::Constant(_) = self.member_type(declaration, &members) {
                constants.insert(declaration.name.clone());
            }
        }
        members.only(Arc::new(constants))
    }

    /// What `declaration` requires of its name, in a binding that has these `members`.
    pub(super) fn member_type(&self, declaration: &Declaration, members: &Scope) -> MemberTy {
        let code = &declaration.code;
        let earlier = members.clone().only(declaration.sees.clone());
        if declaration.role == MemberRole::Constant {
            let env = self.env_for(code, earlier);
            let value = self.infer(&code.expr, &env).force(self);
            let declared = Ty::declared(value.kind.clone(), value.id, Some(code.site()));
            return MemberTy::Constant(declared);
        }
        let wanted = self.instantiate(code, &earlier);
        match (declaration.role, wanted.kind(self)) {
            (MemberRole::Typed, _) => MemberTy::Typed(wanted),
            // The name came from an included interface, which has its real declaration.
            (_, TyKind::Interface(included)) => {
                match included.iter().find(|inner| inner.name == declaration.name) {
                    Some(inner) => with_stack_space(|| self.member_type(inner, members)),
                    None => MemberTy::Typed(Ty::any()),
                }
            }
            _ => MemberTy::Typed(Ty::any()),
        }
    }
}

pub(super) fn declared_names(declarations: &[Declaration]) -> BTreeSet<Name> {
    declarations.iter().map(|one| one.name.clone()).collect()
}

/// The type of one of the `members` of the binding `owner_id`, which is called `owner`.
fn lazy_member(declaration: Declaration, members: Scope, owner_id: ValueId, owner: &str) -> Ty {
    let id = id_of((owner_id, &declaration.name));
    let name = if owner.is_empty() {
        declaration.name.to_string()
    } else {
        format!("{owner}${}", declaration.name)
    };
    Ty::lazy(
        move |checker| match checker.member_type(&declaration, &members) {
            MemberTy::Constant(constant) => constant,
            MemberTy::Typed(wanted) => checker.instance_of(&wanted, id, &name),
        },
    )
}
