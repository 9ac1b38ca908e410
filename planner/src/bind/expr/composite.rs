//! Arrays and rows: their constructors, subscripts and fields.

use std::sync::Arc;

use lockstep_values::array::{self, Subscript};
use lockstep_values::types::typmod;
use lockstep_values::{Coercion, Error, Expr, Field, Result, Type};
use sqlparser::ast;

use crate::bind::Binder;
use crate::bind::coerce::Operand;
use crate::bind::error::{error, name_position};
use crate::bind::limits::check_entries;
use crate::bind::names::parts;
use crate::bind::scope::Named;

/// A row value with named fields.
pub(in crate::bind) fn record(fields: Vec<Named>) -> Expr {
    let shape = fields.iter().map(|field| Field::new(&field.name, field.expr.ty().clone()));
    let ty = Type::Record(shape.collect());
    Expr::Record { fields: fields.into_iter().map(|field| field.expr).collect(), ty }
}

/// One field of a row value.
fn field(row: Expr, index: usize, ty: &Type) -> Expr {
    match row {
        Expr::Record { mut fields, .. } if index < fields.len() => fields.swap_remove(index),
        row => Expr::Field { arg: Box::new(row), index, ty: ty.clone() },
    }
}

impl Binder<'_> {
    /// `ARRAY[...]`, whose `element` type is given if a cast follows.
    pub(super) fn array(&mut self, written: &[ast::Expr], element: Option<&Type>) -> Result<Expr> {
        let mut items = Vec::new();
        for item in written {
            items.push(match item {
                ast::Expr::Array(inner) => {
                    self.nested(|binder| binder.array(&inner.elem, element))?.into()
                }
                _ => self.operand(item)?,
            });
        }
        let is_nested = items.iter().any(|item: &Operand| matches!(item.ty(), Type::Array(_)));
        let (ty, coercion) = match element {
            Some(element) if is_nested => (element.array(), Coercion::Explicit),
            Some(element) => (element.clone(), Coercion::Explicit),
            None if items.is_empty() => {
                return Err(error!(INDETERMINATE_DATATYPE, "cannot determine type of empty array")
                    .with_hint(
                        "Explicitly cast to the desired type, for example ARRAY[]::integer[].",
                    ));
            }
            None => (self.common_type("ARRAY", &items)?, Coercion::Implicit),
        };
        let elements =
            items.into_iter().map(|item| self.convert(item, &ty, typmod::NONE, coercion));
        Ok(Expr::Array { elements: elements.collect::<Result<_>>()?, ty: ty.array() })
    }

    pub(super) fn row(&mut self, written: &[ast::Expr]) -> Result<Expr> {
        let fields = self.row_fields(written)?;
        self.row_of(fields)
    }

    /// The fields of a row constructor, with `table.*` expanded.
    pub(in crate::bind) fn row_fields(&mut self, written: &[ast::Expr]) -> Result<Vec<Operand>> {
        self.check_progress()?;
        let mut fields = Vec::new();
        for field in written {
            match field {
                ast::Expr::QualifiedWildcard(name, _) => {
                    let position = name_position(name);
                    for Named { expr, .. } in self.item_columns(self.named_item(&parts(name))?) {
                        self.mention(&expr, position);
                        fields.push(Operand { expr, position });
                    }
                }
                _ => fields.push(self.operand(field)?),
            }
            check_entries("ROW expressions", fields.len())?;
        }
        Ok(fields)
    }

    pub(super) fn row_of(&mut self, fields: Vec<Operand>) -> Result<Expr> {
        let named = fields.into_iter().zip(1..).map(|(field, number)| {
            Ok(Named { name: format!("f{number}"), expr: self.settle(field)? })
        });
        named.collect::<Result<_>>().map(record)
    }

    /// A row constructor that is cast to a table's row type.
    pub(super) fn row_as(&mut self, written: &[ast::Expr], shape: &Arc<[Field]>) -> Result<Expr> {
        let operands = self.row_fields(written)?;
        if operands.len() != shape.len() {
            let amount = if operands.len() < shape.len() { "few" } else { "many" };
            return Err(error!(CANNOT_COERCE, "cannot cast type record to this row type")
                .with_detail(format!("Input has too {amount} columns.")));
        }
        let fields = operands.into_iter().zip(shape.iter()).map(|(operand, field)| {
            self.convert(operand, &field.ty, typmod::NONE, Coercion::Explicit)
        });
        Ok(Expr::Record { fields: fields.collect::<Result<_>>()?, ty: Type::Record(shape.clone()) })
    }

    /// Subscripts and field selections after `root`.
    pub(super) fn access(&mut self, root: &ast::Expr, chain: &[ast::AccessExpr]) -> Result<Expr> {
        let is_subscript = |access: &_| matches!(access, ast::AccessExpr::Subscript(_));
        let mut expr = self.value(root)?;
        for run in chain.chunk_by(|first, second| is_subscript(first) && is_subscript(second)) {
            expr = match run {
                [ast::AccessExpr::Dot(ast::Expr::Identifier(name))] => {
                    self.named_field(expr, &name.value)?
                }
                _ => {
                    let subscripts = self.subscripts(expr.ty(), run)?;
                    array::subscript(expr, subscripts, &self.names)?
                }
            };
        }
        Ok(expr)
    }

    /// `base` with `value` in the place that the subscripts name.
    pub(in crate::bind) fn with_element(
        &mut self,
        base: Expr,
        chain: &[ast::AccessExpr],
        value: &ast::Expr,
    ) -> Result<Expr> {
        let subscripts = self.subscripts(base.ty(), chain)?;
        let is_slice = subscripts.iter().any(|subscript| matches!(subscript, Subscript::Slice(..)));
        let ty = base.ty().element().filter(|_| !is_slice).unwrap_or(base.ty());
        let value = self.operand(value)?;
        let value = if value.is_unknown() { self.coerce(value, ty)? } else { value.expr };
        array::assign(base, subscripts, value, &self.names)
    }

    fn subscripts(&mut self, base: &Type, chain: &[ast::AccessExpr]) -> Result<Vec<Subscript>> {
        let untyped = if *base == Type::Jsonb { Type::Text } else { Type::Int4 };
        let mut bind = |written: &ast::Expr| {
            let operand = self.operand(written)?;
            if operand.is_unknown() { self.coerce(operand, &untyped) } else { Ok(operand.expr) }
        };
        let subscripts = chain.iter().map(|access| match access {
            ast::AccessExpr::Subscript(ast::Subscript::Index { index }) => {
                bind(index).map(Subscript::Index)
            }
            ast::AccessExpr::Subscript(ast::Subscript::Slice {
                lower_bound,
                upper_bound,
                stride: None,
            }) => Ok(Subscript::Slice(
                lower_bound.as_ref().map(&mut bind).transpose()?,
                upper_bound.as_ref().map(&mut bind).transpose()?,
            )),
            _ => Err(Error::unsupported("this kind of subscript or field")),
        });
        subscripts.collect()
    }

    fn named_field(&self, row: Expr, name: &str) -> Result<Expr> {
        let Type::Record(shape) = row.ty().clone() else {
            return Err(error!(
                WRONG_OBJECT_TYPE,
                "column notation .{name} applied to type {}, which is not a composite type",
                self.type_name(row.ty())
            ));
        };
        let index = shape.iter().position(|field| field.name == name).ok_or_else(|| {
            error!(UNDEFINED_COLUMN, "could not identify column \"{name}\" in record data type")
        })?;
        Ok(field(row, index, &shape[index].ty))
    }

    /// What `(row).*` expands to.
    pub(in crate::bind) fn all_fields(&mut self, row: &Expr) -> Result<Vec<Named>> {
        let Type::Record(shape) = row.ty() else {
            return Err(error!(
                WRONG_OBJECT_TYPE,
                "type {} is not composite",
                self.type_name(row.ty())
            ));
        };
        let named = shape.iter().enumerate().map(|(index, Field { name, ty })| {
            Ok(Named { name: name.clone(), expr: field(self.copy(row)?, index, ty) })
        });
        named.collect()
    }
}
