//! Building the rows of a system table by column name, from plain Rust values.

use std::borrow::Cow;

use lockstep_values::array::Array;
use lockstep_values::{Type, Value, datetime};

use super::table::SystemColumn;

/// `set!(rows.add(), oid: 1, relname: "t")` sets the named columns of a [`Row`].
macro_rules! set {
    ($row:expr, $($column:ident: $value:expr),+ $(,)?) => {
        $row$(.set(stringify!($column), $value))+
    };
}
pub(super) use set;

pub(super) struct Rows<'a> {
    columns: &'a [SystemColumn],
    values: Vec<Vec<Value>>,
}

impl<'a> Rows<'a> {
    pub(super) fn new(columns: &'a [SystemColumn]) -> Self {
        Rows { columns, values: Vec::new() }
    }

    /// Adds a row that holds each column's default.
    pub(super) fn add(&mut self) -> Row<'_> {
        let defaults = self.columns.iter().map(|column| column.default.clone()).collect();
        Row { columns: self.columns, values: self.values.push_mut(defaults), last_set: 0 }
    }

    pub(super) fn into_values(self) -> Vec<Vec<Value>> {
        self.values
    }
}

pub(super) struct Row<'a> {
    columns: &'a [SystemColumn],
    values: &'a mut [Value],
    /// Columns are mostly set in their order, so the search for a name starts here.
    last_set: usize,
}

impl Row<'_> {
    pub(super) fn set(&mut self, name: &str, value: impl Cell) -> &mut Self {
        self.last_set = (self.last_set..self.columns.len())
            .chain(0..self.last_set)
            .find(|&position| self.columns[position].name == name)
            .unwrap_or_else(|| panic!("the table declares no column {name}"));
        self.values[self.last_set] = value.into_value(&self.columns[self.last_set].ty);
        self
    }
}

/// A Rust value that can fill a column of type `ty`.
pub(super) trait Cell {
    fn into_value(self, ty: &Type) -> Value;
}

impl Cell for Value {
    fn into_value(self, _: &Type) -> Value {
        self
    }
}

impl Cell for bool {
    /// The SQL standard's views spell truth out.
    fn into_value(self, ty: &Type) -> Value {
        match ty {
            Type::Varchar => Value::text(if self { "YES" } else { "NO" }),
            _ => Value::Bool(self),
        }
    }
}

impl Cell for i64 {
    /// A time is given in microseconds since the Unix epoch.
    fn into_value(self, ty: &Type) -> Value {
        match ty {
            Type::TimestampTz => Value::TimestampTz(datetime::from_unix(self)),
            Type::Text | Type::Varchar => Value::text(self.to_string()),
            Type::Float4 => Value::from(self as f32),
            _ => Value::Int(self),
        }
    }
}

macro_rules! cells {
    ($($from:ty),* => |$value:ident, $ty:pat_param| $conversion:expr) => {$(
        impl Cell for $from {
            fn into_value(self, $ty: &Type) -> Value {
                let $value = self;
                $conversion
            }
        }
    )*};
}

cells!(i16, i32, u16, u32 => |number, ty| i64::from(number).into_value(ty));
cells!(u64, usize => |number, ty| i64::try_from(number).unwrap_or(i64::MAX).into_value(ty));
cells!(&str, String, &String, Cow<'_, str> => |text, _| Value::text(AsRef::<str>::as_ref(&text)));
cells!(char => |letter, _| Value::text(&*letter.encode_utf8(&mut [0; 4])));
cells!(&Type => |named, _| Value::from(named.oid()));

impl<T: Cell> Cell for Option<T> {
    fn into_value(self, ty: &Type) -> Value {
        self.map_or(Value::Null, |value| value.into_value(ty))
    }
}

impl<T: Cell> Cell for Vec<T> {
    fn into_value(self, ty: &Type) -> Value {
        let element = ty.element().unwrap_or(ty);
        let elements: Vec<Value> = self.into_iter().map(|item| item.into_value(element)).collect();
        match ty {
            Type::Int2Vector | Type::OidVector => Array::vector(elements).into(),
            _ => Array::from(elements).into(),
        }
    }
}
