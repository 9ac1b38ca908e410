//! Enumerated types.
//!
//! Rows store a label's rank, which never changes. Ranks start far apart, so that a new label can
//! go between any two without a rewrite.

use lockstep_catalog::{EnumLabel, EnumType, NameKind, Object, Oid};
use lockstep_values::{Error, Result};

use super::Editor;
use super::editor::duplicate_type;
use crate::bind::error;
use crate::sql::ddl::{EnumChange, EnumPlace, ObjectKind};
use crate::sql::{MAX_IDENTIFIER_BYTES, Name};

const RANK_GAP: i64 = 1 << 44;
const MAX_LABELS: usize = 10_000;

impl Editor<'_> {
    pub(super) fn create_enum(&mut self, name: &Name, labels: &[String]) -> Result<()> {
        let namespace = self.creation_namespace(name, false)?;
        self.check_type_name(namespace, &name.name)?;
        let (id, name) = (self.new_id()?, name.name.clone());
        let access = self.new_access(None)?;
        let mut ty = EnumType { id, namespace, name, labels: Vec::new(), comment: None, access };
        for label in labels {
            if position(&ty, label).is_ok() {
                return Err(error!(UNIQUE_VIOLATION, "enum label \"{label}\" is given twice"));
            }
            self.add_label(&mut ty, label, None)?;
        }
        self.schema.put(ty);
        Ok(())
    }

    /// A table or a view also names its row type.
    pub(super) fn check_type_name(&self, namespace: Oid, name: &str) -> Result<()> {
        let named = |kind| self.schema.get(self.schema.lookup(namespace, kind, name)?);
        match named(NameKind::Type).or_else(|| named(NameKind::Relation)) {
            None | Some(Object::Sequence(_)) => Ok(()),
            Some(_) => Err(duplicate_type(name)),
        }
    }

    pub(super) fn alter_enum(&mut self, name: &Name, change: &EnumChange) -> Result<()> {
        let id = self.find(ObjectKind::Type, name)?;
        let Some(mut ty) = self.schema.enum_type(id).map(|ty| EnumType::clone(ty)) else {
            return Ok(());
        };
        match change {
            EnumChange::Add { label, if_not_exists, .. } if position(&ty, label).is_ok() => {
                return self.skip_or_fail(*if_not_exists, duplicate_label(label));
            }
            EnumChange::Add { label, place, .. } => {
                self.add_label(&mut ty, label, place.as_ref())?
            }
            EnumChange::Rename { from, to } => {
                check_label(to)?;
                let at = position(&ty, from)?;
                if position(&ty, to).is_ok() {
                    return Err(duplicate_label(to));
                }
                to.clone_into(&mut ty.labels[at].name);
            }
        }
        self.schema.put(ty);
        Ok(())
    }

    fn add_label(
        &mut self,
        ty: &mut EnumType,
        name: &str,
        place: Option<&EnumPlace>,
    ) -> Result<()> {
        check_label(name)?;
        let at = match place {
            None => ty.labels.len(),
            Some(EnumPlace::Before(next)) => position(ty, next)?,
            Some(EnumPlace::After(previous)) => position(ty, previous)? + 1,
        };
        let (below, above) = (ty.labels[..at].last(), ty.labels.get(at));
        // Most room is left beside the label named, which is the likeliest to be named again.
        let rank = match (below.map(|it| it.rank), above.map(|it| it.rank), place) {
            (None, None, _) => 0,
            (Some(low), None, _) => low + RANK_GAP,
            (None, Some(high), _) => high - RANK_GAP,
            (Some(low), Some(high), Some(EnumPlace::Before(_))) => low + (high - low + 2) / 4,
            (Some(low), Some(high), _) => high - (high - low + 2) / 4,
        };
        if ty.labels.len() >= MAX_LABELS || below.into_iter().chain(above).any(|it| it.rank == rank)
        {
            return Err(error!(
                PROGRAM_LIMIT_EXCEEDED,
                "enum \"{}\" has no room for another label there", ty.name
            ));
        }
        ty.labels.insert(at, EnumLabel { id: self.new_id()?, name: name.to_owned(), rank });
        Ok(())
    }
}

fn position(ty: &EnumType, label: &str) -> Result<usize> {
    let found = ty.labels.iter().position(|other| other.name == label);
    found
        .ok_or_else(|| error!(INVALID_PARAMETER_VALUE, "\"{label}\" is not an existing enum label"))
}

fn check_label(label: &str) -> Result<()> {
    if label.len() > MAX_IDENTIFIER_BYTES {
        return Err(error!(INVALID_NAME, "invalid enum label \"{label}\"")
            .with_detail(format!("Labels must be {MAX_IDENTIFIER_BYTES} bytes or less.")));
    }
    Ok(())
}

fn duplicate_label(label: &str) -> Error {
    error!(DUPLICATE_OBJECT, "enum label \"{label}\" already exists")
}
