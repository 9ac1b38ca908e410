//! Scalar expressions, in the normal forms that `sql` delivers.

mod aggregate;
mod call;
mod composite;
mod conditional;
mod frame;
mod hypothetical;
mod operator;
mod subquery;
mod window;

use lockstep_values::cast::Cast;
use lockstep_values::types::typmod;
use lockstep_values::{Coercion, Error, Expr, Result, Type, Value};
use sqlparser::ast;

pub(super) use self::call::{CallSyntax, Resolved};
pub(super) use self::composite::record;
pub(super) use self::window::PendingWindow;
use super::coerce::Operand;
use super::error::{Locate, error, refuse, start};
use super::limits::check_row_type;
use super::names::{parts, qualified_name};
use super::{Binder, Clause};
use crate::sql;

const MAX_PARAMETERS: usize = 65_535;

/// The collations that order text by code point, as everything here does.
const COLLATIONS: [&str; 7] =
    ["default", "C", "POSIX", "ucs_basic", "pg_c_utf8", "C.utf8", "C.UTF-8"];

impl Binder<'_> {
    /// Binds an expression, which may be a literal or a parameter that has no type yet.
    pub(super) fn operand(&mut self, written: &ast::Expr) -> Result<Operand> {
        let position = start(written);
        let expr = self.nested(|binder| binder.expr(written)).at(position)?;
        check_row_type(expr.ty()).at(position)?;
        Ok(Operand { expr, position })
    }

    pub(super) fn operands<'w>(
        &mut self,
        written: impl IntoIterator<Item = &'w ast::Expr>,
    ) -> Result<Vec<Operand>> {
        written.into_iter().map(|expr| self.operand(expr)).collect()
    }

    /// Binds an expression, as `text` if nothing in it says otherwise.
    pub(super) fn value(&mut self, written: &ast::Expr) -> Result<Expr> {
        let operand = self.operand(written)?;
        self.settle(operand)
    }

    fn boolean(&mut self, written: &ast::Expr, construct: &str) -> Result<Expr> {
        let operand = self.operand(written)?;
        self.require(operand, &Type::Bool, construct)
    }

    /// Binds a clause that is a condition, if it is there.
    pub(super) fn condition(
        &mut self,
        clause: Clause,
        written: Option<&ast::Expr>,
    ) -> Result<Option<Expr>> {
        let bind = |expr| self.in_clause(clause, |binder| binder.boolean(expr, clause.keyword()));
        written.map(bind).transpose()
    }

    fn expr(&mut self, written: &ast::Expr) -> Result<Expr> {
        use ast::Expr as Ast;
        match written {
            Ast::Identifier(_) if sql::is_default(written) => {
                Err(error!(SYNTAX_ERROR, "DEFAULT is not allowed in this context"))
            }
            Ast::Identifier(name) => self.column_reference(&[&name.value], start(written)),
            Ast::CompoundIdentifier(names) => {
                let parts: Vec<&str> = names.iter().map(|name| name.value.as_str()).collect();
                self.column_reference(&parts, start(written))
            }
            Ast::QualifiedWildcard(name, _) => {
                let row = self.whole_row(self.named_item(&parts(name))?);
                self.mention(&row, start(written));
                Ok(row)
            }
            Ast::Value(literal) => self.literal(&literal.value),
            Ast::Nested(inner) => self.operand(inner).map(|operand| operand.expr),
            Ast::Cast { kind: _, expr, data_type, format } => {
                refuse(&[(format.is_some(), "CAST with FORMAT")])?;
                let (ty, typmod) = self.data_type(data_type)?;
                self.cast(expr, &ty, typmod)
            }
            Ast::Collate { expr, collation } => self.collate(expr, collation),
            Ast::UnaryOp { op, expr } => self.unary(op, expr),
            Ast::BinaryOp { left, op, right } => self.binary(left, op, right),
            Ast::Function(ast::Function {
                args: ast::FunctionArguments::Subquery(query), ..
            }) => self.shared(written, |binder| binder.array_subquery(query)),
            Ast::Function(function) => self.function(function),
            Ast::Case { operand, conditions, else_result, case_token: _, end_token: _ } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Ast::Array(array) => self.array(&array.elem, None),
            Ast::Tuple(fields) => self.row(fields),
            Ast::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain),
            Ast::Subquery(query) => self.shared(written, |binder| binder.scalar_subquery(query)),
            Ast::Exists { subquery, negated } => {
                self.shared(written, |binder| Ok(negate_if(*negated, binder.exists(subquery)?)))
            }
            Ast::GroupingSets(_) | Ast::Rollup(_) | Ast::Cube(_) => {
                Err(error!(SYNTAX_ERROR, "grouping sets are allowed only in GROUP BY"))
            }
            _ => self.predicate(written),
        }
    }

    /// The tests that are written in words.
    fn predicate(&mut self, written: &ast::Expr) -> Result<Expr> {
        use ast::Expr as Ast;
        match written {
            Ast::IsNull(arg) => self.null_test(arg, false),
            Ast::IsNotNull(arg) => self.null_test(arg, true),
            Ast::IsTrue(arg) => self.truth_test(arg, Some(true), false),
            Ast::IsNotTrue(arg) => self.truth_test(arg, Some(true), true),
            Ast::IsFalse(arg) => self.truth_test(arg, Some(false), false),
            Ast::IsNotFalse(arg) => self.truth_test(arg, Some(false), true),
            Ast::IsUnknown(arg) => self.truth_test(arg, None, false),
            Ast::IsNotUnknown(arg) => self.truth_test(arg, None, true),
            Ast::IsDistinctFrom(left, right) => self.distinct_test(left, right, false),
            Ast::IsNotDistinctFrom(left, right) => self.distinct_test(left, right, true),
            Ast::IsJson { expr, kind, unique_keys, negated } => {
                Ok(negate_if(*negated, self.json_test(expr, kind, unique_keys)?))
            }
            Ast::Between { expr, negated, low, high } => self.between(expr, *negated, low, high),
            Ast::In { expr, target: ast::InTarget::List(list), negated, global: false } => {
                self.in_list(expr, list, *negated)
            }
            Ast::In { expr, target: ast::InTarget::Subquery(query), negated, global: false } => {
                self.shared(written, |binder| {
                    Ok(negate_if(*negated, binder.quantified_subquery(expr, "=", false, query)?))
                })
            }
            Ast::AnyOp { left, compare_op, right, is_some: _ } => {
                self.quantified(left, compare_op, false, right)
            }
            Ast::AllOp { left, compare_op, right } => {
                self.quantified(left, compare_op, true, right)
            }
            _ => Err(Error::unsupported("this kind of expression")),
        }
    }

    fn literal(&mut self, literal: &ast::Value) -> Result<Expr> {
        match literal {
            ast::Value::Null => Ok(Expr::null(Type::Unknown)),
            ast::Value::Boolean(value) => Ok(Expr::boolean(*value)),
            ast::Value::Number(digits, _) => Expr::number(digits),
            ast::Value::SingleQuotedString(text) => {
                Ok(Expr::constant(Value::text(text.as_str()), Type::Unknown))
            }
            ast::Value::Placeholder(name) => self.parameter(name),
            _ => Err(Error::unsupported("this kind of constant")),
        }
    }

    fn parameter(&mut self, name: &str) -> Result<Expr> {
        let number = name.strip_prefix('$').and_then(|digits| digits.parse::<usize>().ok());
        let (Some(number @ 1..=MAX_PARAMETERS), Some(types)) = (number, &mut self.parameters)
        else {
            return Err(error!(UNDEFINED_PARAMETER, "there is no parameter {name}"));
        };
        types.resize(types.len().max(number), Type::Unknown);
        Ok(Expr::Param { index: number - 1, ty: types[number - 1].clone() })
    }

    /// A written cast. Constructors take the type element by element, so theirs need not agree.
    fn cast(&mut self, written: &ast::Expr, to: &Type, typmod: i32) -> Result<Expr> {
        let operand = match (written, to) {
            (ast::Expr::Array(array), Type::Array(element)) => {
                self.array(&array.elem, Some(element))?.into()
            }
            (ast::Expr::Tuple(fields), Type::Record(shape)) if !shape.is_empty() => {
                self.row_as(fields, shape)?.into()
            }
            _ => self.operand(written)?,
        };
        let is_row = matches!(operand.ty(), Type::Record(_));
        if to.is_polymorphic() || (is_row && *to == Type::any_record()) {
            return Ok(operand.expr);
        }
        let expr = self.convert(operand, to, typmod, Coercion::Explicit)?;
        // A cast to the same type with no modifier still drops the one that the value had.
        match Cast::find(to, to, typmod, Coercion::Explicit) {
            Some(cast) if self.typmod(&expr) != typmod => {
                Ok(Expr::Cast { arg: Box::new(expr), cast })
            }
            _ => Ok(expr),
        }
    }

    fn collate(&mut self, written: &ast::Expr, collation: &ast::ObjectName) -> Result<Expr> {
        let expr = self.operand(written)?.expr;
        let name = qualified_name(collation)?;
        match self.names.existing_schema_of(&name)? {
            None | Some("pg_catalog") => check_collation(&name.name, expr.ty()),
            Some(_) => check_collation(&name.to_string(), expr.ty()),
        }
        .at(name.position)?;
        Ok(expr)
    }

    fn null_test(&mut self, written: &ast::Expr, negated: bool) -> Result<Expr> {
        Ok(Expr::IsNull { arg: Box::new(self.operand(written)?.expr), negated })
    }

    /// `IS [NOT] TRUE`, `FALSE` or, for `None`, `UNKNOWN`.
    fn truth_test(&mut self, arg: &ast::Expr, truth: Option<bool>, negated: bool) -> Result<Expr> {
        let word = truth.map_or("UNKNOWN", |truth| if truth { "TRUE" } else { "FALSE" });
        let construct = format!("IS {}{word}", if negated { "NOT " } else { "" });
        let arg = Box::new(self.boolean(arg, &construct)?);
        Ok(match truth {
            Some(truth) => Expr::Is { arg, truth, negated },
            None => Expr::IsNull { arg, negated },
        })
    }

    fn json_test(
        &mut self,
        written: &ast::Expr,
        kind: &Option<ast::JsonPredicateType>,
        keys: &Option<ast::JsonKeyUniqueness>,
    ) -> Result<Expr> {
        let operand = self.operand(written)?;
        let ty = operand.ty();
        if !ty.is_string() && !matches!(ty, Type::Unknown | Type::Json | Type::Jsonb) {
            let ty = self.type_name(ty);
            return Err(error!(DATATYPE_MISMATCH, "cannot use type {ty} in IS JSON predicate"));
        }
        let kind = kind.as_ref().map_or("value".to_owned(), |kind| kind.to_string().to_lowercase());
        let args = vec![
            self.convert(operand, &Type::Text, typmod::NONE, Coercion::Explicit)?,
            Expr::constant(Value::text(kind), Type::Text),
            Expr::boolean(matches!(keys, Some(ast::JsonKeyUniqueness::WithUniqueKeys))),
        ];
        Expr::call("is_json", args, &self.names)
    }
}

fn negate_if(negated: bool, expr: Expr) -> Expr {
    if negated { Expr::Not(Box::new(expr)) } else { expr }
}

/// Refuses `COLLATE name` unless the collation exists and `ty` can have one.
pub(crate) fn check_collation(name: &str, ty: &Type) -> Result<()> {
    if !ty.element().unwrap_or(ty).is_string() && *ty != Type::Unknown {
        return Err(error!(DATATYPE_MISMATCH, "collations are not supported by type {ty}"));
    }
    if !COLLATIONS.contains(&name) {
        let message = format!("collation \"{name}\" for encoding \"UTF8\" does not exist");
        return Err(error!(UNDEFINED_OBJECT, "{message}"));
    }
    Ok(())
}
