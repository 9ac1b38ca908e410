//! A whole row, decoded.

use lockstep_catalog::{Fill, Oid, State, Table};
use lockstep_values::{Result, Row, Value, stored};

use super::Fields;
use super::format::FieldWriter;

/// A value for each column of a table, in whatever state. Stored expressions evaluate over it.
#[derive(Clone, Debug)]
pub(crate) struct Tuple<'t> {
    pub(crate) table: &'t Table,
    pub(crate) values: Vec<Value>,
    /// Required columns that the row has no value for yet. They read as NULL.
    pub(crate) unfilled: Vec<Oid>,
}

impl Row for Tuple<'_> {
    fn value(&self, id: usize) -> &Value {
        self.get(id as Oid)
    }
}

impl<'t> Tuple<'t> {
    pub(crate) fn new(table: &'t Table, values: Vec<Value>) -> Tuple<'t> {
        Tuple { table, values, unfilled: Vec::new() }
    }

    /// Passes over fields of columns that the table lacks.
    pub(crate) fn decode(table: &'t Table, fields: Fields<'_>) -> Result<Tuple<'t>> {
        let mut tuple = Tuple::blank(table);
        tuple.refill(fields, |_| true)?;
        Ok(tuple)
    }

    /// One to [`refill`](Tuple::refill).
    pub(crate) fn blank(table: &'t Table) -> Tuple<'t> {
        Tuple::new(table, table.columns.iter().map(|_| Value::Null).collect())
    }

    /// Becomes another row. A column whose position is not `wanted` may read as anything.
    #[inline]
    pub(crate) fn refill(
        &mut self,
        mut fields: Fields<'_>,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let (table, mut missing, mut expected) = (self.table, 0, 0);
        self.unfilled.clear();
        for (at, column) in table.columns.iter().enumerate().filter(|(at, _)| wanted(*at)) {
            missing += 1;
            match &column.fill {
                Fill::Constant(fill) if !fill.is_null() => self.values[at].clone_from(fill),
                _ if self.values[at].is_null() => {}
                _ => self.values[at] = Value::Null,
            }
            if let Fill::Computed { .. } = column.fill {
                self.unfilled.push(column.id);
            }
        }
        while missing > 0
            && let Some(field) = fields.next_field()?
        {
            let in_order = table.columns.get(expected).is_some_and(|it| it.id == field.id);
            let Some(at) = in_order.then_some(expected).or_else(|| table.position(field.id)) else {
                continue;
            };
            expected = at + 1;
            if wanted(at) {
                missing -= 1;
                field.decode_into(&table.columns[at].ty, &mut self.values[at])?;
                if !self.unfilled.is_empty() {
                    self.unfilled.retain(|id| *id != field.id);
                }
            }
        }
        Ok(())
    }

    pub(crate) fn get(&self, id: Oid) -> &Value {
        static NULL: Value = Value::Null;
        self.table.position(id).and_then(|at| self.values.get(at)).unwrap_or(&NULL)
    }

    pub(crate) fn pick(&self, ids: &[Oid]) -> Vec<Value> {
        ids.iter().map(|id| self.get(*id).clone()).collect()
    }

    pub(crate) fn set(&mut self, at: usize, value: Value) {
        self.values[at] = value;
        self.unfilled.retain(|id| *id != self.table.columns[at].id);
    }

    /// Whether it has values for all of `columns`.
    pub(crate) fn has(&self, columns: impl IntoIterator<Item = Oid>) -> bool {
        self.unfilled.is_empty() || columns.into_iter().all(|id| !self.unfilled.contains(&id))
    }

    /// Whether any of `columns` that `old` has a value for is different here.
    pub(crate) fn differs(&self, old: &Tuple<'_>, columns: impl IntoIterator<Item = Oid>) -> bool {
        columns.into_iter().any(|id| old.has([id]) && !stored::identical(self.get(id), old.get(id)))
    }

    /// Appends its fields, and those of `previous` for columns that the table lacks.
    pub(super) fn encode(&self, previous: Option<Fields<'_>>, out: &mut Vec<u8>) -> Result<()> {
        let mut writer = FieldWriter::new(out);
        for (column, value) in self.table.columns.iter().zip(&self.values) {
            let is_implied = match &column.fill {
                Fill::Constant(Value::Null) => value.is_null(),
                Fill::Constant(fill) => stored::identical(fill, value),
                Fill::Computed { .. } => self.unfilled.contains(&column.id),
            };
            if !is_implied && column.state != State::RETIRED {
                writer.put(column.id, value);
            }
        }
        let Some(mut previous) = previous else { return Ok(()) };
        while let Some(field) = previous.next_field()? {
            if self.table.column(field.id).is_none() {
                writer.copy(field);
            }
        }
        Ok(())
    }

    /// Its fields alone, as a transaction buffers them.
    pub(crate) fn image(&self) -> Result<Vec<u8>> {
        let mut out = Vec::with_capacity(self.expected_bytes());
        self.encode(None, &mut out)?;
        Ok(out)
    }

    /// About how long its fields are.
    pub(super) fn expected_bytes(&self) -> usize {
        self.values.iter().map(|value| value.as_str().map_or(8, |text| text.len() + 3)).sum()
    }
}
