//! Tells sqlparser which of its query clauses PostgreSQL has, and takes expressions off its hands.

use std::cell::RefCell;

use lockstep_values::Error;
use sqlparser::ast::Expr;
use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};

use super::cursor::Cursor;
use super::expression::expression;
use super::tokens::{is_bare_label, is_function_name, is_reserved, spelling};

#[derive(Debug, Default)]
pub(super) struct Postgres {
    /// The first error in an expression. sqlparser's own errors cannot carry it.
    failure: RefCell<Option<Error>>,
}

impl Postgres {
    pub(super) fn take_failure(&self) -> Option<Error> {
        self.failure.take()
    }
}

/// The word that sqlparser has just consumed and is asking about.
fn candidate<'a>(parser: &'a Parser) -> &'a str {
    spelling(&parser.get_current_token().token)
}

impl Dialect for Postgres {
    /// Parses the whole expression, so that sqlparser never finds an operator after it.
    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        Some(expression(parser).map_err(|error| {
            self.failure.borrow_mut().get_or_insert(error);
            // The one error after which sqlparser does not go back and try another reading.
            ParserError::RecursionLimitExceeded
        }))
    }

    fn get_next_precedence(&self, _: &Parser) -> Option<Result<u8, ParserError>> {
        Some(Ok(self.prec_unknown()))
    }

    fn is_column_alias(&self, _: &Keyword, parser: &mut Parser) -> bool {
        is_bare_label(candidate(parser))
    }

    fn is_table_factor(&self, _: &Keyword, parser: &mut Parser) -> bool {
        let name = candidate(parser);
        if parser.word() == "(" { is_function_name(name) } else { !is_reserved(name) }
    }

    fn is_table_factor_alias(&self, explicit: bool, _: &Keyword, parser: &mut Parser) -> bool {
        let alias = candidate(parser);
        !is_reserved(alias) && (explicit || alias != "set")
    }

    // sqlparser's tokenizer, which alone asks these two, is not used.
    fn is_identifier_start(&self, character: char) -> bool {
        character.is_alphabetic()
    }

    fn is_identifier_part(&self, character: char) -> bool {
        character.is_alphanumeric()
    }

    fn supports_string_literal_column_alias(&self, _explicit: bool) -> bool {
        false
    }

    fn supports_string_literal_table_alias(&self, _explicit: bool) -> bool {
        false
    }

    fn supports_left_associative_joins_without_parens(&self) -> bool {
        false
    }

    fn supports_array_typedef_with_brackets(&self) -> bool {
        true
    }

    fn supports_cte_materialization(&self) -> bool {
        true
    }

    fn supports_empty_projections(&self) -> bool {
        true
    }

    fn supports_group_by_expr(&self) -> bool {
        true
    }

    fn supports_insert_table_alias(&self) -> bool {
        true
    }

    fn supports_named_fn_args_with_assignment_operator(&self) -> bool {
        true
    }

    fn supports_order_by_using_operator(&self) -> bool {
        true
    }

    fn supports_select_expr_star(&self) -> bool {
        true
    }

    fn supports_table_inheritance_markers(&self) -> bool {
        true
    }
}
