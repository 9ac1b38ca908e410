//! What expressions ask of a statement's context.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use lockstep_catalog::{Privileges, Sequence};
use lockstep_tables::Sequences;
use lockstep_values::{Env, Error, Result, SqlState, Type, Value, datetime};
use rand::RngExt;

use super::{Context, no_parameter};
use crate::bind::Names;
use crate::session::registry::now;
use crate::session::tape::Draw;
use crate::system;

impl Env for Context {
    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }

    /// What it would ask of the session, such as a new setting, is thrown away.
    fn acting_as(&self, role: u32) -> Option<Box<dyn Env>> {
        let acting = || Context {
            role,
            schema: self.schema.clone(),
            sequences: self.sequences.clone(),
            ..Context::new(self.given.clone(), None)
        };
        (role != self.role).then(|| Box::new(acting()) as Box<dyn Env>)
    }

    fn parameter(&self, index: usize) -> Result<&Value> {
        self.params().get(index).ok_or_else(|| no_parameter(index + 1))
    }

    fn check_interrupt(&self) -> Result<()> {
        self.given.shared.handle.check_interrupt()
    }

    fn date_settings(&self) -> &datetime::Settings {
        &self.options().planning.dates
    }

    fn extra_float_digits(&self) -> i32 {
        self.options().extra_float_digits
    }

    fn escapes_bytea(&self) -> bool {
        self.options().escapes_bytea
    }

    fn transaction_time(&self) -> i64 {
        self.has_read_time.store(true, Ordering::Relaxed);
        self.given.transaction_time
    }

    fn statement_time(&self) -> i64 {
        self.given.statement_time
    }

    fn clock_time(&self) -> i64 {
        self.draw(Draw::Clock, || Ok(now())).unwrap_or_default()
    }

    fn random(&self) -> u64 {
        let seeds = &self.given.shared.seeds;
        self.tape
            .lock()
            .random(|| seeds.lock().as_mut().map_or_else(rand::random, |it| it.random()))
    }

    fn next_value(&self, sequence: u32) -> Result<i64> {
        self.authority().require_next_value(self.sequence(sequence)?)?;
        let draw = |counter| Draw::NextValue { counter };
        let value = self.advance(sequence, draw, "nextval()", Sequences::next)?;
        let mut values = self.given.shared.sequence_values.lock();
        let values = Arc::make_mut(&mut values);
        values.current.insert(sequence, value);
        values.last_used = Some(sequence);
        Ok(value)
    }

    fn current_value(&self, sequence: u32) -> Result<i64> {
        let name = &self.sequence(sequence)?.name;
        self.authority().require_any(sequence, Privileges::USAGE | Privileges::SELECT)?;
        let value = self.given.shared.sequence_values.lock().current.get(&sequence).copied();
        value.ok_or_else(|| undefined_yet(&format!("currval of sequence \"{name}\"")))
    }

    fn last_value(&self) -> Result<i64> {
        let last_used = self.given.shared.sequence_values.lock().last_used;
        let sequence = last_used.filter(|id| self.schema.sequence(*id).is_some());
        self.current_value(sequence.ok_or_else(|| undefined_yet("lastval"))?)
    }

    fn set_value(&self, sequence: u32, value: i64, is_called: bool) -> Result<()> {
        self.authority().require(self.sequence(sequence)?.id, Privileges::UPDATE)?;
        let draw = |counter| Draw::SetValue { counter, value, is_called };
        self.advance(sequence, draw, "setval()", |sequences, sequence| {
            sequences.set(sequence, value, is_called).map(|()| value)
        })?;
        if is_called {
            let mut values = self.given.shared.sequence_values.lock();
            Arc::make_mut(&mut values).current.insert(sequence, value);
        }
        Ok(())
    }

    fn enum_label(&self, type_oid: u32, rank: i64) -> Option<String> {
        let labels = &self.schema.enum_type(type_oid)?.labels;
        labels.iter().find(|label| label.rank == rank).map(|label| label.name.clone())
    }

    fn enum_rank(&self, type_oid: u32, name: &str) -> Option<i64> {
        let labels = &self.schema.enum_type(type_oid)?.labels;
        labels.iter().find(|label| label.name == name).map(|label| label.rank)
    }

    fn enum_ranks(&self, type_oid: u32) -> Vec<i64> {
        let labels = self.schema.enum_type(type_oid).into_iter().flat_map(|it| &it.labels);
        labels.map(|label| label.rank).collect()
    }

    fn object_name(&self, kind: &Type, oid: u32) -> Option<String> {
        system::reg_name(Names::of(self), kind, oid)
    }

    fn object_oid(&self, kind: &Type, name: &str) -> Result<u32> {
        system::reg_oid(Names::of(self), kind, name)
    }
}

impl Context {
    /// A sequence that only this transaction can see starts over in every run.
    fn advance(
        &self,
        id: u32,
        draw: impl FnOnce(u32) -> Draw,
        function: &str,
        advance: impl FnOnce(&Sequences, &Sequence) -> Result<i64>,
    ) -> Result<i64> {
        let (sequences, sequence) = (self.sequences()?, self.sequence(id)?);
        if !self.is_temporary(sequence.namespace) {
            self.check_writable(function)?;
        }
        let fresh = || advance(sequences, sequence);
        if sequences.is_private(sequence) {
            fresh()
        } else {
            self.draw(draw(sequence.counter), fresh)
        }
    }

    fn sequence(&self, id: u32) -> Result<&Sequence> {
        self.schema.sequence(id).map(Arc::as_ref).ok_or_else(|| {
            match self.object_name(&Type::RegClass, id) {
                Some(name) => {
                    Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{name}\" is not a sequence"))
                }
                None => {
                    let message = format!("could not open relation with OID {id}");
                    Error::new(SqlState::UNDEFINED_TABLE, message)
                }
            }
        })
    }
}

fn undefined_yet(what: &str) -> Error {
    let message = format!("{what} is not yet defined in this session");
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
}
