//! The name of a result column that has no alias.

use sqlparser::ast;

/// The name that PostgreSQL gives to a column computed by `expr`.
pub(crate) fn column_name(expr: &ast::Expr) -> String {
    figure(expr).map_or("?column?", |(name, _)| name).to_owned()
}

#[derive(PartialEq, Eq)]
enum Strength {
    /// Gives way to the name of a cast or a `CASE` around it.
    Weak,
    Strong,
}

fn figure(expr: &ast::Expr) -> Option<(&str, Strength)> {
    use ast::Expr::*;
    let strong_in = |inner| figure(inner).filter(|(_, strength)| *strength == Strength::Strong);
    match expr {
        Identifier(name) => strong(&name.value),
        CompoundIdentifier(names) => strong(&names.last()?.value),
        QualifiedWildcard(name, _) => strong(last(name)?),
        Function(call) => strong(last(&call.name)?),
        CompoundFieldAccess { root, access_chain } => {
            let field = access_chain.iter().rev().find_map(|access| match access {
                ast::AccessExpr::Dot(field) => Some(field),
                ast::AccessExpr::Subscript(_) => None,
            });
            figure(field.unwrap_or(root))
        }
        Nested(inner) | Collate { expr: inner, .. } => figure(inner),
        Cast { expr, data_type, .. } => {
            strong_in(expr).or_else(|| Some((type_name(data_type)?, Strength::Weak)))
        }
        Case { else_result, .. } => {
            else_result.as_deref().and_then(strong_in).or(Some(("case", Strength::Weak)))
        }
        Array(_) => strong("array"),
        Tuple(_) => strong("row"),
        Exists { negated: false, .. } => strong("exists"),
        Subquery(query) => strong(first_output(&query.body).unwrap_or("?column?")),
        _ => None,
    }
}

fn last(name: &ast::ObjectName) -> Option<&str> {
    Some(&name.0.last()?.as_ident()?.value)
}

fn type_name(ty: &ast::DataType) -> Option<&str> {
    match ty {
        ast::DataType::Custom(name, _) => last(name),
        ast::DataType::Array(ast::ArrayElemTypeDef::SquareBracket(element, _)) => {
            type_name(element)
        }
        _ => None,
    }
}

fn first_output(mut body: &ast::SetExpr) -> Option<&str> {
    let select = loop {
        body = match body {
            ast::SetExpr::Select(select) => break select,
            ast::SetExpr::Query(query) => &query.body,
            ast::SetExpr::SetOperation { left, .. } => left,
            ast::SetExpr::Values(_) => return Some("column1"),
            _ => return None,
        }
    };
    match select.projection.first()? {
        ast::SelectItem::ExprWithAlias { alias, .. } => Some(&alias.value),
        ast::SelectItem::UnnamedExpr(expr) => figure(expr).map(|(name, _)| name),
        _ => None,
    }
}

fn strong(name: &str) -> Option<(&str, Strength)> {
    Some((name, Strength::Strong))
}
