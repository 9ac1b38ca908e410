//! Sequences, on their own and behind serial and identity columns.

use std::mem::discriminant;

use lockstep_catalog::{Access, Column, ColumnRef, Oid, Sequence, Table};
use lockstep_values::{Error, Result, Type};

use super::table::column_named;
use super::{Editor, naming};
use crate::bind::error;
use crate::sql::Name;
use crate::sql::ddl::{CreateSequence, ObjectKind, SequenceOption};

impl Editor<'_> {
    pub(super) fn create_sequence(&mut self, create: &CreateSequence) -> Result<()> {
        let CreateSequence { name, temporary, if_not_exists, options } = create;
        let namespace = self.creation_namespace(name, *temporary)?;
        if self.claim_name(namespace, &name.name, *if_not_exists)? {
            refuse_name_option(options)?;
            let sequence = self.new_sequence(namespace, &name.name, &Type::Int8, options)?;
            self.schema.put(sequence);
        }
        Ok(())
    }

    /// Creates the sequence of a serial or identity column.
    pub(super) fn add_column_sequence(
        &mut self,
        table: &Table,
        column: &Column,
        options: &[SequenceOption],
    ) -> Result<Oid> {
        self.require_create_in(table.namespace)?;
        check_identity_type(&column.ty)?;
        let mut given = None;
        for option in options {
            match option {
                SequenceOption::Name(name) => given = Some(name.name.clone()),
                SequenceOption::As(_) | SequenceOption::OwnedBy(_) => {
                    return Err(conflicting_options());
                }
                _ => {}
            }
        }
        let name = given.unwrap_or_else(|| {
            let columns = std::slice::from_ref(&column.name);
            naming::generate(&table.name, columns, "seq", |name| self.is_relation_name(table, name))
        });
        if self.is_relation_name(table, &name) {
            return Err(super::editor::duplicate_relation(&name));
        }
        let sequence = self.new_sequence(table.namespace, &name, &column.ty, options)?;
        let (id, owned_by) = (sequence.id, Some(ColumnRef { table: table.id, column: column.id }));
        let access = Access::owned_by(table.access.owner);
        self.schema.put(Sequence { owned_by, access, ..sequence });
        Ok(id)
    }

    fn new_sequence(
        &mut self,
        namespace: Oid,
        name: &str,
        ty: &Type,
        options: &[SequenceOption],
    ) -> Result<Sequence> {
        let id = self.new_id()?;
        let mut sequence = Sequence {
            id,
            namespace,
            name: name.to_owned(),
            ty: ty.clone(),
            start: 1,
            increment: 1,
            min: 1,
            max: 1,
            cache: 1,
            cycle: false,
            owned_by: None,
            counter: id,
            restart: 1,
            comment: None,
            access: self.new_access(None)?,
        };
        let unset =
            Bounds { min: Some(None), max: Some(None), start: Some(None), restart: Some(None) };
        self.configure(&mut sequence, options, unset)?;
        Ok(sequence)
    }

    pub(super) fn alter_sequence(
        &mut self,
        name: &Name,
        if_exists: bool,
        options: &[SequenceOption],
    ) -> Result<()> {
        let found = self.find(ObjectKind::Sequence, name);
        let Some(id) = self.if_exists(if_exists, found)? else { return Ok(()) };
        self.change_sequence(id, options)
    }

    pub(super) fn restart_sequence(&mut self, id: Oid) -> Result<()> {
        self.change_sequence(id, &[SequenceOption::Restart(None)])
    }

    pub(super) fn change_sequence(&mut self, id: Oid, options: &[SequenceOption]) -> Result<()> {
        refuse_name_option(options)?;
        let mut sequence = self.sequence(id)?;
        let position = self.position_of(&sequence)?;
        self.configure(&mut sequence, options, Bounds::default())?;
        if options.iter().any(|option| matches!(option, SequenceOption::Restart(_))) {
            sequence.counter = self.new_id()?;
        } else {
            check(&sequence, position).map_err(Error::invalid_parameter)?;
        }
        self.schema.put(sequence);
        Ok(())
    }

    /// Gives the sequence of an identity column the column's new type.
    pub(super) fn retype_sequence(&mut self, id: Oid, ty: &Type) -> Result<()> {
        check_identity_type(ty)?;
        let mut sequence = self.sequence(id)?;
        set_type(&mut sequence, ty.clone());
        Bounds::default().apply(&mut sequence)?;
        self.schema.put(sequence);
        Ok(())
    }

    pub(super) fn sequence(&self, id: Oid) -> Result<Sequence> {
        let sequence = self.schema.sequence(id).map(|sequence| Sequence::clone(sequence));
        sequence.ok_or_else(|| Error::internal(format!("object {id} is not a sequence")))
    }

    /// The identity column that draws on a sequence.
    pub(super) fn identity_owner(&self, sequence: Oid) -> Option<ColumnRef> {
        let owner = self.schema.sequence(sequence)?.owned_by?;
        let identity = self.schema.table(owner.table)?.column(owner.column)?.identity?;
        (identity.sequence == sequence).then_some(owner)
    }

    fn configure(
        &self,
        sequence: &mut Sequence,
        options: &[SequenceOption],
        mut bounds: Bounds,
    ) -> Result<()> {
        for (at, option) in options.iter().enumerate() {
            if options[..at].iter().any(|earlier| discriminant(earlier) == discriminant(option)) {
                return Err(conflicting_options());
            }
            match option {
                SequenceOption::As(written) => match self.names().data_type(written)? {
                    (ty, _) if ty.is_integer() => set_type(sequence, ty),
                    _ => return Err(not_an_integer("sequence")),
                },
                SequenceOption::Increment(increment) => sequence.increment = *increment,
                SequenceOption::Cache(cache) => sequence.cache = *cache,
                SequenceOption::Cycle(cycle) => sequence.cycle = *cycle,
                SequenceOption::Minimum(min) => bounds.min = Some(*min),
                SequenceOption::Maximum(max) => bounds.max = Some(*max),
                SequenceOption::Start(start) => bounds.start = Some(Some(*start)),
                SequenceOption::Restart(value) => bounds.restart = Some(*value),
                SequenceOption::OwnedBy(owner) => {
                    sequence.owned_by = self.new_owner(sequence, owner.as_ref())?;
                }
                SequenceOption::Name(_) => {}
            }
        }
        bounds.apply(sequence)
    }

    fn new_owner(
        &self,
        sequence: &Sequence,
        owner: Option<&(Name, String)>,
    ) -> Result<Option<ColumnRef>> {
        if self.identity_owner(sequence.id).is_some() {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot change ownership of identity sequence"
            ));
        }
        let Some((table, column)) = owner else { return Ok(None) };
        let table = self.table(self.find(ObjectKind::Table, table)?)?;
        if table.access.owner != sequence.access.owner {
            return Err(error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "sequence must have same owner as table it is linked to"
            ));
        }
        if table.namespace != sequence.namespace {
            return Err(error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "sequence must be in same schema as table it is linked to"
            ));
        }
        Ok(Some(ColumnRef { table: table.id, column: column_named(&table, column)?.id }))
    }
}

/// The values whose defaults follow from other options. `None` leaves one as it is, and
/// `Some(None)` gives it its default.
#[derive(Default)]
struct Bounds {
    min: Option<Option<i64>>,
    max: Option<Option<i64>>,
    start: Option<Option<i64>>,
    restart: Option<Option<i64>>,
}

impl Bounds {
    fn apply(self, sequence: &mut Sequence) -> Result<()> {
        let set = |field: &mut i64, given: Option<Option<i64>>, default: i64| {
            *field = given.map_or(*field, |given| given.unwrap_or(default));
        };
        let ((lowest, highest), ascends) = (integer_range(&sequence.ty), sequence.increment > 0);
        set(&mut sequence.min, self.min, if ascends { 1 } else { lowest });
        set(&mut sequence.max, self.max, if ascends { highest } else { -1 });
        set(&mut sequence.start, self.start, if ascends { sequence.min } else { sequence.max });
        set(&mut sequence.restart, self.restart, sequence.start);
        check(sequence, self.restart.map(|_| sequence.restart)).map_err(Error::invalid_parameter)
    }
}

fn check(sequence: &Sequence, restart: Option<i64>) -> Result<(), String> {
    let &Sequence { increment, min, max, start, cache, ref ty, .. } = sequence;
    let (lowest, highest) = integer_range(ty);
    if increment == 0 {
        return Err("INCREMENT must not be zero".to_owned());
    }
    for (name, bound) in [("MAXVALUE", max), ("MINVALUE", min)] {
        if !(lowest..=highest).contains(&bound) {
            return Err(format!("{name} ({bound}) is out of range for sequence data type {ty}"));
        }
    }
    if min >= max {
        return Err(format!("MINVALUE ({min}) must be less than MAXVALUE ({max})"));
    }
    for (name, value) in [("START", start), ("RESTART", restart.unwrap_or(start))] {
        if value < min {
            return Err(format!("{name} value ({value}) cannot be less than MINVALUE ({min})"));
        }
        if value > max {
            return Err(format!("{name} value ({value}) cannot be greater than MAXVALUE ({max})"));
        }
    }
    if cache < 1 { Err(format!("CACHE ({cache}) must be greater than zero")) } else { Ok(()) }
}

/// A bound that was the old type's limit becomes the new type's.
fn set_type(sequence: &mut Sequence, ty: Type) {
    let (old, new) = (integer_range(&sequence.ty), integer_range(&ty));
    if sequence.min == old.0 {
        sequence.min = new.0;
    }
    if sequence.max == old.1 {
        sequence.max = new.1;
    }
    sequence.ty = ty;
}

pub(crate) fn integer_range(ty: &Type) -> (i64, i64) {
    match ty {
        Type::Int2 => (i16::MIN.into(), i16::MAX.into()),
        Type::Int4 => (i32::MIN.into(), i32::MAX.into()),
        _ => (i64::MIN, i64::MAX),
    }
}

/// The options that make another sequence count as this one does.
pub(super) fn sequence_options(sequence: &Sequence) -> Vec<SequenceOption> {
    vec![
        SequenceOption::Increment(sequence.increment),
        SequenceOption::Minimum(Some(sequence.min)),
        SequenceOption::Maximum(Some(sequence.max)),
        SequenceOption::Start(sequence.start),
        SequenceOption::Cache(sequence.cache),
        SequenceOption::Cycle(sequence.cycle),
    ]
}

fn check_identity_type(ty: &Type) -> Result<()> {
    if ty.is_integer() { Ok(()) } else { Err(not_an_integer("identity column")) }
}

fn not_an_integer(what: &str) -> Error {
    error!(INVALID_PARAMETER_VALUE, "{what} type must be smallint, integer, or bigint")
}

fn refuse_name_option(options: &[SequenceOption]) -> Result<()> {
    if options.iter().any(|option| matches!(option, SequenceOption::Name(_))) {
        return Err(error!(SYNTAX_ERROR, "invalid sequence option SEQUENCE NAME"));
    }
    Ok(())
}

fn conflicting_options() -> Error {
    error!(SYNTAX_ERROR, "conflicting or redundant options")
}
