//! The surroundings of one run of one statement.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use lockstep_catalog::{Oid, Schema, Sequence, SessionRef};
use lockstep_tables::{Node, Sequences, Transaction};
use lockstep_values::{Env, Error, Result, SqlState, Type, Value, datetime};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::advisory::{Action, Request};
use super::registry::now;
use super::settings::{Assignment, Options, SettingRow, Settings};
use super::shared::{CursorRow, PreparedRow, Shared};
use super::tape::{Draw, Tape};
use super::{AdvisoryKey, AdvisoryMode, AdvisoryScope, Codec, Registry, Severity};
use crate::bind::Names;
use crate::sql::ddl::OnCommit;
use crate::system;

/// A statement that raises a notice for each row is heard only this far.
const MAX_NOTICES: usize = 10_000;

pub(crate) struct Context {
    given: Given,
    schema: Schema,
    sequences: Option<Sequences>,
    system_cache: system::Cache,
    tape: Mutex<Tape>,
    effects: Mutex<Effects>,
    has_read_time: AtomicBool,
}

/// What is the same in every run of a statement.
#[derive(Clone)]
pub(super) struct Given {
    pub shared: Arc<Shared>,
    pub settings: Arc<Settings>,
    pub sql: Arc<str>,
    pub params: Vec<Value>,
    pub transaction_time: i64,
    pub statement_time: i64,
    /// Whether the statement is the whole of its transaction.
    pub is_alone: bool,
}

/// What a statement asks of its session. A run that is thrown away asks nothing.
#[derive(Default)]
pub(super) struct Effects {
    pub notices: Vec<(Severity, Error)>,
    pub assignments: Vec<Assignment>,
    /// The settings with those assignments made.
    assigned: Option<Box<Settings>>,
    pub took_lock: bool,
}

impl Context {
    /// Without a transaction there is no schema, which will do for reading and showing most types.
    pub(super) fn new(given: Given, transaction: Option<&Transaction>) -> Context {
        thread_local!(static NO_SCHEMA: Schema = Schema::default());
        Context {
            given,
            schema: transaction
                .map_or_else(|| NO_SCHEMA.with(Schema::clone), |it| it.schema().clone()),
            sequences: transaction.map(Transaction::sequences),
            system_cache: system::Cache::default(),
            tape: Mutex::default(),
            effects: Mutex::default(),
            has_read_time: AtomicBool::new(false),
        }
    }

    /// For another run of the same statement, which draws the same values as this one did.
    pub(super) fn again(&self, transaction: &Transaction) -> Arc<Context> {
        let tape = Mutex::new(self.tape.lock().rewound());
        Arc::new(Context { tape, ..Context::new(self.given.clone(), Some(transaction)) })
    }

    pub(crate) fn of(env: &dyn Env) -> Result<&Context> {
        let context = env.as_any().and_then(<dyn Any>::downcast_ref);
        context.ok_or_else(|| Error::unsupported("using the session's state here"))
    }

    /// The transaction's schema as it was when the statement began.
    pub(crate) fn schema(&self) -> &Schema {
        &self.schema
    }

    pub(crate) fn node(&self) -> &Arc<Node> {
        &self.sessions().node
    }

    pub(crate) fn sessions(&self) -> &Registry {
        &self.given.shared.registry
    }

    pub(crate) fn database(&self) -> &str {
        &self.given.shared.handle.login.database
    }

    pub(crate) fn user(&self) -> &str {
        &self.given.shared.handle.login.user
    }

    pub(crate) fn pid(&self) -> i32 {
        self.given.shared.handle.pid
    }

    pub(crate) fn session_ref(&self) -> SessionRef {
        SessionRef { node: self.node().id(), pid: self.pid() }
    }

    pub(crate) fn address(&self) -> Option<std::net::SocketAddr> {
        self.given.shared.handle.login.address
    }

    /// Says what is to become of a temporary table at every commit from now on.
    pub(crate) fn on_commit(&self, table: Oid, action: OnCommit) {
        self.given.shared.on_commit.lock().push((table, action));
    }

    /// The text of the client's message, which may hold other statements too.
    pub(crate) fn sql(&self) -> &str {
        &self.given.sql
    }

    pub(crate) fn params(&self) -> &[Value] {
        &self.given.params
    }

    /// Whether the transaction commits after this statement, and had no other.
    pub(super) fn is_alone(&self) -> bool {
        self.given.is_alone
    }

    pub(crate) fn search_path(&self) -> &[String] {
        &self.options().planning.search_path
    }

    /// The name of this session's temporary schema, which exists only once it is needed.
    pub(crate) fn temp_schema(&self) -> &str {
        &self.given.shared.temp_schema
    }

    pub(crate) fn options(&self) -> &Options {
        &self.given.settings.options
    }

    pub(crate) fn system_cache(&self) -> &system::Cache {
        &self.system_cache
    }

    pub(crate) fn sequences(&self) -> Result<&Sequences> {
        self.sequences.as_ref().ok_or_else(|| Error::unsupported("using a sequence here"))
    }

    pub(crate) fn codec(&self) -> Codec<'_> {
        Codec { env: self, encoding: self.options().encoding }
    }

    pub(crate) fn prepared_statements(&self) -> Vec<PreparedRow> {
        self.given.shared.statement_rows()
    }

    pub(crate) fn cursors(&self) -> Vec<CursorRow> {
        self.given.shared.cursors.lock().values().cloned().collect()
    }

    pub(crate) fn setting(&self, name: &str) -> Option<String> {
        self.with_settings(|settings| settings.get(name).map(str::to_owned))
    }

    pub(crate) fn all_settings(&self) -> Vec<SettingRow> {
        self.with_settings(Settings::rows)
    }

    fn with_settings<T>(&self, read: impl FnOnce(&Settings) -> T) -> T {
        read(self.effects.lock().assigned.as_deref().unwrap_or(&self.given.settings))
    }

    /// Returns the new value. The rest of this statement can read it, and later ones obey it.
    pub(crate) fn set_config(
        &self,
        name: &str,
        value: Option<&str>,
        local: bool,
    ) -> Result<String> {
        let mut settings = self.with_settings(Settings::clone);
        settings.assign(name, value)?;
        settings.check_modes_kept(&self.given.settings)?;
        let shown = settings.get(name).unwrap_or_default().to_owned();
        let mut effects = self.effects.lock();
        effects.assigned = Some(Box::new(settings));
        effects.assignments.retain(|other| other.name != name || other.local != local);
        let (name, value) = (name.to_owned(), value.map(str::to_owned));
        effects.assignments.push(Assignment { name, value, local });
        Ok(shown)
    }

    /// Makes the session's random values repeatable from here on.
    pub(crate) fn set_seed(&self, seed: f64) {
        *self.given.shared.seeds.lock() = Some(Box::new(StdRng::seed_from_u64(seed.to_bits())));
        self.tape.lock().forget_seed();
    }

    pub(crate) fn notice(&self, notice: Error) {
        self.raise(Severity::Notice, notice);
    }

    pub(crate) fn warning(&self, warning: Error) {
        self.raise(Severity::Warning, warning);
    }

    fn raise(&self, severity: Severity, notice: Error) {
        let notices = &mut self.effects.lock().notices;
        if notices.len() < MAX_NOTICES && self.options().sends(severity) {
            notices.push((severity, notice));
        }
    }

    /// Returns false only if the lock is taken and `wait` is not set.
    pub(crate) fn advisory_lock(
        &self,
        key: AdvisoryKey,
        mode: AdvisoryMode,
        scope: AdvisoryScope,
        wait: bool,
    ) -> Result<bool> {
        let taken = self.advisory(Request { key, mode, action: Action::Lock { scope, wait } })?;
        self.effects.lock().took_lock |= taken;
        Ok(taken)
    }

    /// Warns and returns false if the session does not hold the lock.
    pub(crate) fn advisory_unlock(&self, key: AdvisoryKey, mode: AdvisoryMode) -> Result<bool> {
        let released = self.advisory(Request { key, mode, action: Action::Unlock })?;
        if !released {
            let message = format!("you don't own a lock of type {}", mode.name());
            self.warning(Error::new(SqlState::WARNING, message));
        }
        Ok(released)
    }

    pub(crate) fn advisory_unlock_all(&self) -> Result<()> {
        let shared = &self.given.shared;
        let release = || {
            shared.advisory.release_session_locks(shared);
            Ok(0)
        };
        self.draw(Draw::UnlockAll, release).map(drop)
    }

    fn advisory(&self, request: Request) -> Result<bool> {
        let (shared, timeout) = (&self.given.shared, self.options().lock_timeout);
        let perform = || shared.advisory.perform(request, shared, timeout).map(i64::from);
        Ok(self.draw(Draw::Advisory(request), perform)? != 0)
    }

    /// Does something that a rollback does not undo, unless an earlier run has done it.
    fn draw(&self, draw: Draw, fresh: impl FnOnce() -> Result<i64>) -> Result<i64> {
        if let Some(value) = self.tape.lock().play(draw) {
            return Ok(value);
        }
        let value = fresh()?;
        self.tape.lock().record(draw, value);
        Ok(value)
    }

    /// A sequence that only this transaction can see starts over in every run.
    fn advance(
        &self,
        id: u32,
        draw: Draw,
        function: &str,
        advance: impl FnOnce(&Sequences, &Sequence) -> Result<i64>,
    ) -> Result<i64> {
        let (sequences, sequence) = (self.sequences()?, self.sequence(id)?);
        self.check_writable(function)?;
        let fresh = || advance(sequences, sequence);
        if sequences.is_private(sequence) { fresh() } else { self.draw(draw, fresh) }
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

    pub(super) fn check_writable(&self, command: &str) -> Result<()> {
        if !self.options().is_read_only() {
            return Ok(());
        }
        let message = format!("cannot execute {command} in a read-only transaction");
        Err(Error::new(SqlState::READ_ONLY_SQL_TRANSACTION, message))
    }

    pub(super) fn take_effects(&self) -> Effects {
        std::mem::take(&mut self.effects.lock())
    }

    /// Whether the time was read, as it is to bind the literal `'now'`.
    pub(super) fn has_read_time(&self) -> bool {
        self.has_read_time.load(Ordering::Relaxed)
    }

    /// Roughly the memory that keeping it for a replay takes.
    pub(super) fn size_bytes(&self) -> usize {
        size_of::<Context>()
            + super::digest::size_bytes(self.params())
            + self.tape.lock().size_bytes()
    }
}

impl Env for Context {
    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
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
        let value =
            self.advance(sequence, Draw::NextValue { sequence }, "nextval()", Sequences::next)?;
        let mut values = self.given.shared.sequence_values.lock();
        let values = Arc::make_mut(&mut values);
        values.current.insert(sequence, value);
        values.last_used = Some(sequence);
        Ok(value)
    }

    fn current_value(&self, sequence: u32) -> Result<i64> {
        let name = &self.sequence(sequence)?.name;
        let value = self.given.shared.sequence_values.lock().current.get(&sequence).copied();
        value.ok_or_else(|| undefined_yet(&format!("currval of sequence \"{name}\"")))
    }

    fn last_value(&self) -> Result<i64> {
        let last_used = self.given.shared.sequence_values.lock().last_used;
        let sequence = last_used.filter(|id| self.schema.sequence(*id).is_some());
        self.current_value(sequence.ok_or_else(|| undefined_yet("lastval"))?)
    }

    fn set_value(&self, sequence: u32, value: i64, is_called: bool) -> Result<()> {
        let draw = Draw::SetValue { sequence, value, is_called };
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

pub(super) fn no_parameter(number: usize) -> Error {
    Error::new(SqlState::UNDEFINED_PARAMETER, format!("there is no parameter ${number}"))
}

fn undefined_yet(what: &str) -> Error {
    let message = format!("{what} is not yet defined in this session");
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
}
