//! A view's query as text that means the same today.
//!
//! The catalog keeps the query as it was written. Since then its tables may have been renamed or
//! reshaped, and the search path may be another, so the names in it are written anew.

use std::ops::{ControlFlow, Range};

use lockstep_catalog::{View, ViewSource};
use lockstep_values::types::typmod;
use lockstep_values::{Result, Type, function, quote_identifier, quote_literal};
use sqlparser::ast::{self, Spanned, Visit, Visitor};
use sqlparser::tokenizer::Span;

use super::Deparser;
use crate::bind::{self, Names, Relation};
use crate::sql::{self, Name};
use crate::system::reg;

impl Deparser<'_> {
    /// As `pg_get_viewdef` gives it.
    pub(in crate::system) fn view_definition(self, view: &View) -> Result<String> {
        Ok(format!(" {};", self.view_query(view)?))
    }

    pub(crate) fn view_query(self, view: &View) -> Result<String> {
        let mut rewriter = Rewriter { deparser: self, view, scopes: Vec::new(), edits: Vec::new() };
        let _ = sql::parse_query(&view.query)?.visit(&mut rewriter);
        let text = apply(&view.query, rewriter.edits);
        let wanted: Vec<&str> = view.columns.iter().map(|column| column.name.as_str()).collect();
        if output_names(&text, self.names).is_none_or(|names| names == wanted) {
            return Ok(text);
        }
        Ok(format!("SELECT * FROM ({text}) AS definition ({})", quoted_list(wanted)))
    }
}

fn output_names(query: &str, names: Names<'_>) -> Option<Vec<String>> {
    let bound = bind::view(&*sql::parse_query(query).ok()?, names.unrestricted()).ok()?;
    Some(bound.fields.into_iter().map(|field| field.name).collect())
}

fn quoted_list<'n>(names: impl IntoIterator<Item = &'n str>) -> String {
    names.into_iter().map(quote_identifier).collect::<Vec<_>>().join(", ")
}

/// New text for a range of characters.
type Edit = (Range<usize>, String);

fn apply(text: &str, mut edits: Vec<Edit>) -> String {
    // The parser repeats some operands, such as the first of BETWEEN.
    edits.sort_by_key(|(range, _)| range.start);
    edits.dedup();
    let mut characters: Vec<char> = text.chars().collect();
    for (range, replacement) in edits.into_iter().rev() {
        characters.splice(range, replacement.chars());
    }
    characters.into_iter().collect()
}

/// The common table expressions of one query.
struct Scope {
    names: Vec<String>,
    /// How many of them hide tables at this point of the walk.
    defined: usize,
}

struct Rewriter<'a> {
    deparser: Deparser<'a>,
    view: &'a View,
    scopes: Vec<Scope>,
    edits: Vec<Edit>,
}

impl<'a> Rewriter<'a> {
    fn sources(&self, written: Vec<String>) -> impl Iterator<Item = &'a ViewSource> + use<'a> {
        self.view.sources.iter().filter(move |source| source.written == written)
    }

    fn relation(&self, written: Vec<String>) -> Option<(&'a ViewSource, Relation<'a>)> {
        let names = self.deparser.names;
        self.sources(written)
            .find_map(|source| Some((source, names.relation_with_oid(source.object)?)))
    }

    fn is_common_table(&self, source: &ViewSource) -> bool {
        let mut defined = self.scopes.iter().flat_map(|scope| &scope.names[..scope.defined]);
        matches!(&source.written[..], [name] if defined.any(|other| other == name))
    }

    fn replace(&mut self, span: Span, replacement: String) {
        if let Some(start) = sql::position(span) {
            self.edits.push((start - 1..span.end.column as usize - 1, replacement));
        }
    }

    fn rename_type(&mut self, mut written: &ast::DataType) {
        while let ast::DataType::Array(ast::ArrayElemTypeDef::SquareBracket(element, _)) = written {
            written = element;
        }
        let schema = self.deparser.names.schema;
        if let ast::DataType::Custom(name, _) = written
            && let Some(found) =
                self.sources(parts(name)).find_map(|it| schema.enum_type(it.object))
        {
            self.replace(name.span(), self.deparser.type_name(&Type::Enum(found.id), typmod::NONE));
        }
    }

    fn rename_in_literal(&mut self, literal: &ast::ValueWithSpan) {
        if let ast::Value::SingleQuotedString(text) = &literal.value
            && let Ok(Name { schema, name, .. }) = reg::qualified_name(text)
            && let Some((source, _)) = self.relation(schema.into_iter().chain([name]).collect())
        {
            self.replace(literal.span, quote_literal(&self.deparser.relation_name(source.object)));
        }
    }

    /// A FROM item with the name and columns that `source` had when the view was made.
    fn stand_in(&self, source: &ViewSource, relation: Relation<'_>, has_alias: bool) -> String {
        let name = self.deparser.relation_name(relation.oid());
        let old_name = source.written.last().map_or("", String::as_str);
        let projection = self.projection(source, relation);
        let needs_alias = !has_alias && (projection.is_some() || old_name != relation.name());
        let item =
            projection.map(|columns| format!("(SELECT {columns} FROM {name})")).unwrap_or(name);
        if needs_alias { format!("{item} {}", quote_identifier(old_name)) } else { item }
    }

    /// The select list that restores the old columns, if the text could tell them from today's.
    fn projection(&self, source: &ViewSource, relation: Relation<'_>) -> Option<String> {
        let text = self.view.query.to_lowercase();
        let takes_all = text.replace("(*)", "").contains('*') || text.contains("natural");
        let mut is_noticeable = false;
        let mut list = Vec::new();
        for attribute in relation.attributes() {
            let name = quote_identifier(&attribute.name);
            match source.columns.iter().find(|(_, number)| *number == attribute.number) {
                Some((old, _)) if *old == attribute.name => list.push(name.into_owned()),
                Some((old, number)) => {
                    is_noticeable |= source.used.contains(number);
                    list.push(format!("{name} AS {}", quote_identifier(old)));
                }
                None => is_noticeable |= takes_all || text.contains(&attribute.name.to_lowercase()),
            }
        }
        is_noticeable.then(|| list.join(", "))
    }
}

impl Visitor for Rewriter<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, query: &ast::Query) -> ControlFlow<()> {
        let tables = query.with.iter().flat_map(|with| &with.cte_tables);
        let names: Vec<_> = tables.map(|table| table.alias.name.value.clone()).collect();
        let is_recursive = query.with.as_ref().is_some_and(|with| with.recursive);
        self.scopes.push(Scope { defined: if is_recursive { names.len() } else { 0 }, names });
        ControlFlow::Continue(())
    }

    /// The first queries within a query are its common table expressions, in order.
    fn post_visit_query(&mut self, _: &ast::Query) -> ControlFlow<()> {
        self.scopes.pop();
        if let Some(outer) = self.scopes.last_mut() {
            outer.defined = outer.names.len().min(outer.defined + 1);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &ast::TableFactor) -> ControlFlow<()> {
        if let ast::TableFactor::Table { name, alias, args: None, .. } = factor
            && let Some((source, relation)) = self.relation(parts(name))
            && !self.is_common_table(source)
        {
            self.replace(name.span(), self.stand_in(source, relation, alias.is_some()));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &ast::Expr) -> ControlFlow<()> {
        if let ast::Expr::Cast { data_type, .. } = expr {
            self.rename_type(data_type);
        }
        if let Some(ast::Expr::Value(literal)) = regclass_operand(expr) {
            self.rename_in_literal(literal);
        }
        ControlFlow::Continue(())
    }
}

/// The operand that `expr` reads as a `regclass`.
fn regclass_operand(expr: &ast::Expr) -> Option<&ast::Expr> {
    let last_part = |name: &ast::ObjectName| parts(name).pop().unwrap_or_default();
    match expr {
        ast::Expr::Cast { expr, data_type: ast::DataType::Custom(name, _), .. } => {
            (last_part(name) == Type::RegClass.name()).then_some(expr)
        }
        ast::Expr::Function(ast::Function {
            name,
            args: ast::FunctionArguments::List(list),
            ..
        }) => {
            let ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(first)) = list.args.first()?
            else {
                return None;
            };
            let name = last_part(name);
            function::named(&name)
                .any(|it| it.params.first() == Some(&Type::RegClass))
                .then_some(first)
        }
        _ => None,
    }
}

fn parts(name: &ast::ObjectName) -> Vec<String> {
    name.0.iter().filter_map(|part| Some(part.as_ident()?.value.clone())).collect()
}
