//! Named relations in `FROM`: tables, views, sequences and system tables.

use std::ops::Range;
use std::sync::Arc;

use lockstep_catalog::{Oid, Sequence, Table, View};
use lockstep_values::function::{self, Arguments};
use lockstep_values::{Expr, Result, Type, Value};

use crate::bind::error::{Locate, error};
use crate::bind::scope::{Item, Named};
use crate::bind::{Binder, Relation};
use crate::plan::{Column, ColumnId, Plan, Scan};
use crate::sql::Name;
use crate::system::SystemTable;

impl<'a> Binder<'a> {
    pub(super) fn named_relation(&mut self, name: &Name) -> Result<(Plan, Item)> {
        if let Some(found) = self.cte_reference(name).at(name.position)? {
            return Ok(found);
        }
        let relation = self.relation(name)?;
        self.open_relation(relation, name)
    }

    /// The relation's rows, and an item that is called what the text calls the relation.
    pub(in crate::bind) fn open_relation(
        &mut self,
        relation: Relation<'a>,
        name: &Name,
    ) -> Result<(Plan, Item)> {
        self.reading(relation, |binder| binder.relation_rows(relation, name))
    }

    fn relation_rows(&mut self, relation: Relation<'a>, name: &Name) -> Result<(Plan, Item)> {
        let first = self.columns.len();
        let (plan, numbered) = match relation {
            Relation::Table(table) => self.scan(table),
            Relation::View(view) => self.view_rows(view)?,
            Relation::System(table) => self.system_rows(table),
            Relation::Sequence(sequence) => self.sequence_rows(sequence)?,
            Relation::Index(..) => {
                let error = error!(WRONG_OBJECT_TYPE, "cannot open relation \"{}\"", name.name);
                return Err(error
                    .with_detail("This operation is not supported for indexes.")
                    .at(name.position));
            }
        };
        let item = self.relation_item(relation, first, numbered)?;
        let schema = name.schema.as_deref().and_then(|written| self.names.namespace(written));
        let schema =
            schema.map_or_else(|| self.schema_name(relation), |schema| schema.name.clone());
        let relation = Some((schema, name.name.clone()));
        Ok((plan, Item { name: Some(name.name.clone()), relation, ..item }))
    }

    /// `numbered` has the relation's present columns in the order of their numbers.
    fn relation_item(
        &mut self,
        relation: Relation<'_>,
        first: ColumnId,
        numbered: Vec<(i16, Column)>,
    ) -> Result<Item> {
        for (number, column) in &numbered {
            self.columns[column.id].origin = Some((relation.oid(), *number));
        }
        let present = |(name, number)| {
            let (_, column) = numbered.iter().find(|(own, _)| *own == number)?;
            Some(Named { name, expr: column.expr() })
        };
        let columns = self.known_columns(relation).into_iter().filter_map(present).collect();
        let mut item = self.new_item(first, columns);
        if let Relation::Table(table) = relation {
            let key = self.new_column(Type::Bytea);
            item.system_columns.push(Named { name: "ctid".to_owned(), expr: self.ctid(&key)? });
            (item.table, item.key, item.ids.end) =
                (Some(table.clone()), Some(key), self.columns.len());
        }
        if !matches!(relation, Relation::View(_)) {
            let expr = oid_constant(relation.oid(), Type::Oid);
            item.system_columns.push(Named { name: "tableoid".to_owned(), expr });
        }
        Ok(item)
    }

    /// A scan's key also carries the stored row, which a client has no use for.
    fn ctid(&self, key: &Column) -> Result<Expr> {
        let arguments = Arguments { types: &[Type::Bytea], ..Arguments::default() };
        let name = "row_key";
        let row_key =
            function::resolve_among(name, function::named(name), &arguments, &self.names)?;
        Ok(Expr::Call { callee: row_key.callee, args: vec![key.expr()] })
    }

    /// Makes the scans in `from` give the keys that `ctid` has been used to read.
    pub(super) fn mark_keys(&self, from: &mut Plan) {
        for Item { key, ids, .. } in &self.level.scope {
            if let Some(key) = key.as_ref().filter(|key| self.columns[key.id].mentioned) {
                each_scan(from, ids, |scan| scan.key = Some(key.clone()));
            }
        }
    }

    fn schema_name(&self, relation: Relation<'_>) -> String {
        let namespace = match relation {
            Relation::Table(table) | Relation::Index(table, _) => table.namespace,
            Relation::View(view) => view.namespace,
            Relation::Sequence(sequence) => sequence.namespace,
            Relation::System(table) => return table.schema.to_owned(),
        };
        self.names.schema.namespace(namespace).map(|it| it.name.clone()).unwrap_or_default()
    }

    /// A new column for each of the table's.
    pub(in crate::bind) fn table_columns(&mut self, table: &Table) -> Vec<Column> {
        let copy = |stored: &lockstep_catalog::Column| {
            let column = self.new_column(stored.ty.clone());
            let info = &mut self.columns[column.id];
            (info.typmod, info.origin) = (stored.typmod, Some((table.id, stored.number)));
            (info.label.relation, info.label.name) = (table.name.clone(), stored.name.clone());
            column
        };
        table.columns.iter().map(copy).collect()
    }

    fn scan(&mut self, table: &Arc<Table>) -> (Plan, Vec<(i16, Column)>) {
        let columns = self.table_columns(table);
        let numbered = table.columns.iter().map(|it| it.number).zip(columns.clone()).collect();
        let columns = columns.into_iter().enumerate().collect();
        let alias = table.name.clone();
        (
            Plan::Scan(Scan { table: table.clone(), alias, columns, key: None, locked: false }),
            numbered,
        )
    }

    fn view_rows(&mut self, view: &'a View) -> Result<(Plan, Vec<(i16, Column)>)> {
        let (plan, outputs) = self.expand_view(view)?;
        Ok((plan, (1..).zip(outputs.into_iter().map(|output| output.column)).collect()))
    }

    fn system_rows(&mut self, table: &'static SystemTable) -> (Plan, Vec<(i16, Column)>) {
        let columns: Vec<_> =
            table.columns.iter().map(|it| self.new_column(it.ty.clone())).collect();
        let numbered = (1..).zip(columns.clone()).collect();
        (Plan::System { table, alias: table.name.to_owned(), columns }, numbered)
    }

    /// The one row that shows a sequence's state, in the order of [`SEQUENCE_COLUMNS`].
    fn sequence_rows(&mut self, sequence: &Sequence) -> Result<(Plan, Vec<(i16, Column)>)> {
        let argument = vec![oid_constant(sequence.id, Type::RegClass)];
        let data = Expr::call("pg_get_sequence_data", argument, &self.names)?;
        let state = self.column_for(&data);
        let mut row: Vec<Expr> =
            self.all_fields(&state.expr())?.into_iter().map(|it| it.expr).collect();
        row.insert(1, Expr::constant(0_i64, Type::Int8));
        let plan =
            self.project_row(Plan::Values { rows: vec![vec![data]], columns: vec![state] }, row);
        let numbered = (1..).zip(plan.columns()).collect();
        Ok((plan, numbered))
    }
}

/// Visits the scans whose columns are among `ids`.
pub(super) fn each_scan(plan: &mut Plan, ids: &Range<ColumnId>, mut visit: impl FnMut(&mut Scan)) {
    plan.each_node_mut(&mut |node| {
        if let Plan::Scan(scan) = node
            && scan.columns.iter().any(|(_, column)| ids.contains(&column.id))
        {
            visit(scan);
        }
    });
}

pub(in crate::bind) const SEQUENCE_COLUMNS: [&str; 3] = ["last_value", "log_cnt", "is_called"];

pub(in crate::bind) fn oid_constant(oid: Oid, ty: Type) -> Expr {
    Expr::constant(Value::Int(oid.into()), ty)
}
