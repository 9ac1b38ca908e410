//! Stored expressions as text.
//!
//! In the plain form every operation is in brackets. In the pretty form an operand is in brackets
//! unless [`stands_alone`] says that it needs none.

use lockstep_values::cast::Cast;
use lockstep_values::types::typmod;
use lockstep_values::{Callee, Coercion, Expr, Type, Value, quote_identifier, text};

use super::Deparser;
use crate::system::objects::PG_CATALOG;

const STACK_RED_ZONE_BYTES: usize = 128 << 10;
const STACK_GROWTH_BYTES: usize = 2 << 20;

/// What `array_slice` is given for the missing bound of `a[2:]`.
const OMITTED_BOUND: i64 = i64::MAX;

/// Functions that SQL writes as keywords, with no brackets unless there is a precision.
const KEYWORD_FUNCTIONS: [&str; 11] = [
    "current_catalog",
    "current_date",
    "current_role",
    "current_schema",
    "current_time",
    "current_timestamp",
    "current_user",
    "localtime",
    "localtimestamp",
    "session_user",
    "user",
];

/// What an operand belongs to.
#[derive(Clone, Copy, PartialEq)]
enum Parent<'e> {
    Operator { symbol: &'e str, is_left: bool },
    And,
    Or,
    Not,
    Other,
}

#[derive(Clone, Copy)]
pub(super) struct Printer<'a> {
    pub deparser: Deparser<'a>,
    pub column_name: &'a dyn Fn(usize) -> String,
}

impl Printer<'_> {
    /// Leaves out the casts that storing the result would add again.
    pub(super) fn whole(self, mut expr: &Expr) -> String {
        while let Expr::Cast { arg, cast } = expr
            && cast.coercion() != Coercion::Explicit
        {
            expr = arg;
        }
        self.print(expr)
    }

    pub(super) fn print(self, expr: &Expr) -> String {
        stacker::maybe_grow(STACK_RED_ZONE_BYTES, STACK_GROWTH_BYTES, || self.print_node(expr))
    }

    fn print_node(self, expr: &Expr) -> String {
        match expr {
            Expr::Const { value, ty } => self.constant(value, ty),
            Expr::Column { index, .. } => (self.column_name)(*index),
            Expr::Param { index, .. } | Expr::Outer { index, .. } => format!("${}", index + 1),
            Expr::Subquery { id, .. } => format!("(SubPlan {})", id + 1),
            Expr::Call { callee, args } => self.call(callee, args),
            Expr::Cast { arg, cast } => self.cast(arg, cast),
            Expr::Compare { op, left, right } => self.infix(left, op.symbol(), right),
            Expr::CompareRows { op, pairs } => {
                let left = self.list(pairs.iter().map(|pair| &pair.0));
                let right = self.list(pairs.iter().map(|pair| &pair.1));
                format!("(ROW({left}) {} ROW({right}))", op.symbol())
            }
            Expr::Distinct { left, right, negated } => {
                let test = self.infix(left, "IS DISTINCT FROM", right);
                if *negated { self.bracket(format!("NOT {test}")) } else { test }
            }
            Expr::And(terms) => self.connect(terms, " AND ", Parent::And),
            Expr::Or(terms) => self.connect(terms, " OR ", Parent::Or),
            Expr::Not(arg) => self
                .membership(arg, true)
                .unwrap_or_else(|| self.bracket(format!("NOT {}", self.operand(arg, Parent::Not)))),
            Expr::IsNull { arg, negated } => self.test(arg, *negated, "NULL"),
            Expr::Is { arg, truth, negated } => {
                self.test(arg, *negated, if *truth { "TRUE" } else { "FALSE" })
            }
            Expr::InList { .. } | Expr::InSet { .. } => {
                self.membership(expr, false).unwrap_or_default()
            }
            Expr::Quantified { op, all, arg, array } => {
                self.quantified(arg, op.name(), *all, &self.operand(array, Parent::Other))
            }
            Expr::Case { operand, branches, otherwise } => {
                self.case(operand.as_deref(), branches, otherwise)
            }
            Expr::Coalesce(args) => format!("COALESCE({})", self.list(args)),
            Expr::NullIf { left, right } => format!("NULLIF({})", self.list([&**left, right])),
            Expr::Greatest(args) => format!("GREATEST({})", self.list(args)),
            Expr::Least(args) => format!("LEAST({})", self.list(args)),
            Expr::Array { elements, ty } if elements.is_empty() => self.label("ARRAY[]", ty),
            Expr::Array { elements, .. } => format!("ARRAY[{}]", self.list(elements)),
            Expr::Record { fields, .. } => format!("ROW({})", self.list(fields)),
            Expr::Field { arg, index, .. } => self.field(arg, *index),
        }
    }

    fn bracket(self, operation: String) -> String {
        if self.deparser.pretty { operation } else { format!("({operation})") }
    }

    fn operand(self, expr: &Expr, parent: Parent<'_>) -> String {
        let text = self.print(expr);
        if self.deparser.pretty && !stands_alone(expr, parent) { format!("({text})") } else { text }
    }

    fn list<'e>(self, items: impl IntoIterator<Item = &'e Expr>) -> String {
        items.into_iter().map(|item| self.print(item)).collect::<Vec<_>>().join(", ")
    }

    fn label(self, text: &str, ty: &Type) -> String {
        format!("{text}::{}", self.deparser.type_name(ty, typmod::NONE))
    }

    /// Says the type unless the literal would be read as that type anyway.
    fn constant(self, value: &Value, ty: &Type) -> String {
        let (literal, is_typed) = self.literal(value, ty);
        if is_typed { literal } else { self.label(&literal, ty) }
    }

    fn literal(self, value: &Value, ty: &Type) -> (String, bool) {
        let shown = match value {
            Value::Null => return ("NULL".to_owned(), *ty == Type::Unknown),
            Value::Bool(truth) => return (truth.to_string(), true),
            _ => text::to_string(ty, value, &self.deparser).unwrap_or_default(),
        };
        let is_number = shown.starts_with(|c: char| c.is_ascii_digit())
            && (*ty == Type::Int4 || *ty == Type::Numeric && shown.contains('.'));
        if is_number {
            return (shown, true);
        }
        (format!("'{}'", shown.replace('\'', "''")), *ty == Type::Unknown)
    }

    fn cast(self, arg: &Expr, cast: &Cast) -> String {
        let arg = match arg {
            Expr::Const { value, ty } if ty == cast.to() => self.literal(value, ty).0,
            _ if self.deparser.pretty => self.operand(arg, Parent::Other),
            _ => format!("({})", self.print(arg)),
        };
        format!("{arg}::{}", self.deparser.type_name(cast.to(), cast.typmod()))
    }

    fn infix(self, left: &Expr, symbol: &str, right: &Expr) -> String {
        let side = |expr, is_left| self.operand(expr, Parent::Operator { symbol, is_left });
        let (left, right) = (side(left, true), side(right, false));
        let gap = if right.starts_with('\n') { "" } else { " " };
        self.bracket(format!("{left} {symbol}{gap}{right}"))
    }

    fn connect(self, terms: &[Expr], connective: &str, parent: Parent<'_>) -> String {
        let terms: Vec<_> = terms.iter().map(|term| self.operand(term, parent)).collect();
        self.bracket(terms.join(connective))
    }

    fn test(self, arg: &Expr, negated: bool, what: &str) -> String {
        let not = if negated { "NOT " } else { "" };
        self.bracket(format!("{} IS {not}{what}", self.operand(arg, Parent::Other)))
    }

    fn quantified(self, arg: &Expr, symbol: &str, all: bool, array: &str) -> String {
        let (arg, quantifier) = (self.operand(arg, Parent::Other), if all { "ALL" } else { "ANY" });
        self.bracket(format!("{arg} {symbol} {quantifier} ({array})"))
    }

    /// An IN list, which PostgreSQL keeps as a comparison with an array.
    fn membership(self, expr: &Expr, negated: bool) -> Option<String> {
        let (arg, list) = match expr {
            Expr::InList { arg, list } => (arg, list.clone()),
            Expr::InSet { arg, set } => {
                let constant = |value: &Value| Expr::constant(value.clone(), arg.ty().clone());
                (arg, set.values().iter().map(constant).collect())
            }
            _ => return None,
        };
        let array = match varchar_constants(arg, &list) {
            Some(items) => self
                .label(&self.bracket(format!("ARRAY[{}]", self.list(&items))), &arg.ty().array()),
            None => format!("ARRAY[{}]", self.list(&list)),
        };
        Some(self.quantified(arg, if negated { "<>" } else { "=" }, negated, &array))
    }

    fn case(self, operand: Option<&Expr>, branches: &[(Expr, Expr)], otherwise: &Expr) -> String {
        let operand = operand.map(|operand| format!(" {}", self.print(operand)));
        let mut text = format!("\nCASE{}", operand.unwrap_or_default());
        for (condition, result) in branches {
            text += &format!("\n    WHEN {} THEN {}", self.whole(condition), self.print(result));
        }
        format!("{text}\n    ELSE {}\nEND", self.print(otherwise))
    }

    fn field(self, record: &Expr, index: usize) -> String {
        let name = match record.ty() {
            Type::Record(fields) if let Some(field) = fields.get(index) => field.name.clone(),
            _ => format!("f{}", index + 1),
        };
        format!("({}).{}", self.print(record), quote_identifier(&name))
    }

    fn call(self, callee: &Callee, args: &[Expr]) -> String {
        let (function, name) = (callee.function(), callee.name());
        let operand = |expr| self.operand(expr, Parent::Other);
        match (name, args) {
            (_, [left, right]) if function.is_operator() => self.infix(left, name, right),
            (_, [arg]) if function.is_operator() => {
                self.bracket(format!("{name} {}", operand(arg)))
            }
            (_, []) if KEYWORD_FUNCTIONS.contains(&name) => name.to_uppercase(),
            _ if KEYWORD_FUNCTIONS.contains(&name) => {
                format!("{}({})", name.to_uppercase(), self.list(args))
            }
            ("extract", [unit, source]) if let Some(unit) = plain_word(unit) => {
                format!("EXTRACT({unit} FROM {})", self.print(source))
            }
            ("position", [text, part]) => {
                format!("POSITION(({}) IN ({}))", self.print(part), self.print(text))
            }
            ("timezone", [zone, time]) => {
                format!("({} AT TIME ZONE {})", operand(time), operand(zone))
            }
            ("array_slice", [base, bounds @ ..]) => self.subscripted(base, bounds, 2),
            (_, [base, subscripts @ ..]) if is_subscript(callee) => {
                self.subscripted(base, subscripts, 1)
            }
            ("btrim", [text]) => format!("TRIM(BOTH FROM {})", self.print(text)),
            ("is_json", [arg, kind, unique]) if let Some(kind) = plain_word(kind) => {
                let kind = format!(" {}", kind.to_uppercase()).replace(" VALUE", "");
                let is_unique = unique.as_constant().is_some_and(Value::is_true);
                let keys = if is_unique { " WITH UNIQUE KEYS" } else { "" };
                format!("({} IS JSON{kind}{keys})", operand(arg))
            }
            _ => self.plain_call(callee, args),
        }
    }

    fn plain_call(self, callee: &Callee, args: &[Expr]) -> String {
        let function = callee.function();
        let schema = match function.schema {
            schema if schema == PG_CATALOG.name => String::new(),
            schema => format!("{schema}."),
        };
        let mut written: Vec<_> = args.iter().map(|arg| self.print(arg)).collect();
        if let Some(array) = written.last_mut().filter(|_| callee.spreads()) {
            array.insert_str(0, "VARIADIC ");
        }
        format!("{schema}{}({})", quote_identifier(function.name), written.join(", "))
    }

    /// Each pair of square brackets takes `each` of the subscripts: two for a slice.
    fn subscripted(self, base: &Expr, subscripts: &[Expr], each: usize) -> String {
        let mut text = match base {
            Expr::Column { .. } => self.print(base),
            _ => format!("({})", self.print(base)),
        };
        let written = |bound: &Expr| match bound.as_constant() {
            Some(Value::Int(OMITTED_BOUND)) => String::new(),
            _ => self.whole(bound),
        };
        for bounds in subscripts.chunks(each) {
            let bounds: Vec<_> = bounds.iter().map(written).collect();
            text += &format!("[{}]", bounds.join(":"));
        }
        text
    }
}

/// A constant string that can be written without quotes.
fn plain_word(expr: &Expr) -> Option<&str> {
    let word = expr.as_constant()?.as_str()?;
    (!word.is_empty() && word.chars().all(|c| c.is_ascii_alphabetic())).then_some(word)
}

/// PostgreSQL types the literals that a `varchar` is compared with as `varchar` too.
fn varchar_constants(arg: &Expr, list: &[Expr]) -> Option<Vec<Expr>> {
    let Expr::Cast { cast, .. } = arg else { return None };
    if (cast.from(), cast.to(), cast.coercion())
        != (&Type::Varchar, &Type::Text, Coercion::Implicit)
    {
        return None;
    }
    let retyped = |item: &Expr| Some(Expr::constant(item.as_constant()?.clone(), Type::Varchar));
    list.iter().map(retyped).collect()
}

/// Whether the call is what square brackets became.
pub(in crate::system) fn is_subscript(callee: &Callee) -> bool {
    callee.name().ends_with("_subscript") || callee.name() == "array_slice"
}

/// Whether an index key needs no brackets of its own.
pub(super) fn looks_like_call(expr: &Expr) -> bool {
    match expr {
        Expr::Call { callee, .. } => !callee.function().is_operator() && !is_subscript(callee),
        Expr::Coalesce(_) | Expr::NullIf { .. } | Expr::Greatest(_) | Expr::Least(_) => true,
        _ => false,
    }
}

fn stands_alone(expr: &Expr, parent: Parent<'_>) -> bool {
    let is_logical = matches!(parent, Parent::And | Parent::Or | Parent::Not);
    match expr {
        Expr::Call { callee, args } if callee.function().is_operator() => {
            is_logical || args.len() == 2 && binds_tighter(callee.name(), parent)
        }
        // PostgreSQL converts to and from strings without a function, and looks through that.
        Expr::Cast { arg, cast } if cast.from().is_string() || cast.to().is_string() => {
            stands_alone(arg, Parent::Other)
        }
        Expr::Compare { .. } | Expr::IsNull { .. } | Expr::Is { .. } => is_logical,
        Expr::Distinct { .. } => is_logical,
        Expr::Not(arg) if matches!(**arg, Expr::InList { .. } | Expr::InSet { .. }) => false,
        Expr::And(_) | Expr::Not(_) => matches!(parent, Parent::And | Parent::Or),
        Expr::Or(_) => parent == Parent::Or,
        Expr::InList { .. } | Expr::InSet { .. } | Expr::Quantified { .. } => false,
        _ => true,
    }
}

/// Only the precedence of arithmetic is relied on.
fn binds_tighter(symbol: &str, parent: Parent<'_>) -> bool {
    let level = |symbol: &str| match symbol {
        "+" | "-" => Some(0),
        "*" | "/" | "%" => Some(1),
        _ => None,
    };
    let Parent::Operator { symbol: outer, is_left } = parent else { return false };
    level(symbol)
        .zip(level(outer))
        .is_some_and(|(inner, outer)| inner > outer || inner == outer && is_left)
}
