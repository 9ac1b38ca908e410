//! Conversions between types, through which literals and parameters get theirs (manual §10).

use lockstep_values::types::typmod;
use lockstep_values::{Category, Coercion, Error, Expr, Result, Type, Value, cast};

use super::error::{Locate, Position, error};
use super::{Binder, Clause};

/// Words in a date or time literal whose meaning moves with the clock.
const CLOCK_WORDS: [&str; 4] = ["now", "today", "tomorrow", "yesterday"];

/// A bound expression and where it was written.
#[derive(Clone)]
pub(super) struct Operand {
    pub expr: Expr,
    pub position: Position,
}

impl Operand {
    pub(super) fn ty(&self) -> &Type {
        self.expr.ty()
    }

    pub(super) fn is_unknown(&self) -> bool {
        *self.ty() == Type::Unknown
    }
}

impl From<Expr> for Operand {
    fn from(expr: Expr) -> Self {
        Operand { expr, position: None }
    }
}

impl Binder<'_> {
    pub(super) fn type_name(&self, ty: &Type) -> String {
        ty.sql_name(&self.names)
    }

    /// The implicit conversion.
    pub(super) fn coerce(&mut self, operand: Operand, to: &Type) -> Result<Expr> {
        self.convert(operand, to, typmod::NONE, Coercion::Implicit)
    }

    pub(super) fn convert(
        &mut self,
        operand: Operand,
        to: &Type,
        typmod: i32,
        coercion: Coercion,
    ) -> Result<Expr> {
        let position = operand.position;
        let expr = match operand.is_unknown() {
            true => self.give_type(operand.expr, to, typmod, coercion).at(position)?,
            false => operand.expr,
        };
        if expr.ty() == to && (typmod == typmod::NONE || typmod == self.typmod(&expr)) {
            return Ok(expr);
        }
        expr.cast(to, typmod, coercion, &self.names).at(position)
    }

    /// Settles the type of a literal or a parameter.
    fn give_type(&mut self, expr: Expr, to: &Type, typmod: i32, how: Coercion) -> Result<Expr> {
        if let Expr::Param { index, .. } = expr {
            return self.infer_parameter(index, to);
        }
        if let Some(Value::Text(text)) = expr.as_constant() {
            if let Some(oid) = self.relation_in_literal(text, to) {
                return Ok(Expr::constant(Value::Int(oid.into()), Type::RegClass));
            }
            // A plan is kept and run again, so it must read the clock itself.
            if self.parameters.is_some() && reads_clock(text, to) {
                lockstep_values::text::parse(to, text, &self.names)?;
                let text = Expr::constant(Value::Text(text.clone()), Type::Text);
                return text.cast(to, typmod::NONE, Coercion::Explicit, &self.names);
            }
        }
        // Only an interval's modifier changes how its text is read.
        let typmod = if *to == Type::Interval { typmod } else { typmod::NONE };
        expr.cast(to, typmod, how, &self.names)
    }

    fn infer_parameter(&mut self, index: usize, to: &Type) -> Result<Expr> {
        let Some(ty) = self.parameters.as_mut().and_then(|types| types.get_mut(index)) else {
            return Err(Error::internal("a parameter was not recorded"));
        };
        if *ty != Type::Unknown && ty != to {
            let number = index + 1;
            let error =
                error!(AMBIGUOUS_PARAMETER, "inconsistent types deduced for parameter ${number}");
            return Err(error.with_detail(format!("{ty} versus {to}")));
        }
        *ty = to.clone();
        Ok(Expr::Param { index, ty: to.clone() })
    }

    /// Makes a literal or parameter that nothing gave a type to `text`.
    pub(super) fn settle(&mut self, operand: Operand) -> Result<Expr> {
        if operand.is_unknown() { self.coerce(operand, &Type::Text) } else { Ok(operand.expr) }
    }

    /// Converts the argument of a construct that needs one type, such as `WHERE` or `LIMIT`.
    pub(super) fn require(&mut self, operand: Operand, to: &Type, construct: &str) -> Result<Expr> {
        if !cast::exists(operand.ty(), to, Coercion::Assignment) {
            let found = self.type_name(operand.ty());
            let error = error!(
                DATATYPE_MISMATCH,
                "argument of {construct} must be type {to}, not type {found}"
            );
            return Err(error.at(operand.position));
        }
        self.convert(operand, to, typmod::NONE, Coercion::Assignment)
    }

    /// Converts a value that is to be stored in a column.
    pub(super) fn assign(
        &mut self,
        operand: Operand,
        column: &str,
        (to, typmod): (&Type, i32),
    ) -> Result<Expr> {
        if cast::exists(operand.ty(), to, Coercion::Assignment) {
            return self.convert(operand, to, typmod, Coercion::Assignment);
        }
        let (to, from) = (self.type_name(to), self.type_name(operand.ty()));
        let message = match self.level.clause {
            Clause::Using => format!(
                "result of USING clause for column \"{column}\" cannot be cast automatically to \
                 type {to}"
            ),
            Clause::ExecuteArgument => format!(
                "parameter {column} of type {from} cannot be coerced to the expected type {to}"
            ),
            Clause::Default | Clause::Generated => format!(
                "column \"{column}\" is of type {to} but default expression is of type {from}"
            ),
            _ => format!("column \"{column}\" is of type {to} but expression is of type {from}"),
        };
        Err(error!(DATATYPE_MISMATCH, "{message}")
            .with_hint("You will need to rewrite or cast the expression.")
            .at(operand.position))
    }

    /// The type that the branches of `construct` share (manual §10.5).
    pub(super) fn common_type<'o>(
        &self,
        construct: &str,
        operands: impl IntoIterator<Item = &'o Operand>,
    ) -> Result<Type> {
        let mut types: Vec<Type> = Vec::new();
        let mut common = Type::Text;
        for operand in operands {
            if !types.contains(operand.ty()) {
                types.push(operand.ty().clone());
                common = cast::common_type(construct, &types, &self.names).at(operand.position)?;
            }
        }
        Ok(common)
    }

    /// Converts the branches of `construct` to their common type.
    pub(super) fn unify(&mut self, construct: &str, operands: Vec<Operand>) -> Result<Vec<Expr>> {
        let common = self.common_type(construct, &operands)?;
        operands.into_iter().map(|operand| self.coerce(operand, &common)).collect()
    }

    /// Refuses to sort or group by a type without comparisons. `need` is "ordering" or "equality".
    pub(super) fn check_comparable(&self, ty: &Type, need: &str) -> Result<()> {
        if ty.is_comparable() {
            return Ok(());
        }
        let ty = self.type_name(ty);
        Err(error!(UNDEFINED_FUNCTION, "could not identify an {need} operator for type {ty}"))
    }
}

fn reads_clock(text: &str, ty: &Type) -> bool {
    let is_clock_word = |word: &str| CLOCK_WORDS.iter().any(|own| own.eq_ignore_ascii_case(word));
    ty.element().unwrap_or(ty).category() == Category::DateTime
        && text.split(|c: char| !c.is_ascii_alphabetic()).any(is_clock_word)
}
