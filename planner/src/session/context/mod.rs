//! The surroundings of one run of one statement.

mod env;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use lockstep_catalog::{Oid, Schema, SessionRef};
use lockstep_tables::{Node, Sequences, Transaction};
use lockstep_values::{Env, Error, Result, SqlState, Value};
use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::advisory::{Action, Request};
use super::settings::{Assignment, Options, SettingRow, Settings, is_identity};
use super::shared::{CursorRow, PreparedRow, Shared};
use super::tape::{Draw, Tape};
use super::{AdvisoryKey, AdvisoryMode, AdvisoryScope, Codec, Registry, Severity};
use crate::authority::Authority;
use crate::sql::ddl::OnCommit;
use crate::system;

/// A statement that raises a notice for each row is heard only this far.
const MAX_NOTICES: usize = 10_000;

pub(crate) struct Context {
    given: Given,
    role: Oid,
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
            role: given.settings.options.planning.role,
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

    /// That of the current role.
    pub(crate) fn authority(&self) -> Authority<'_> {
        self.given.shared.authority(&self.schema).of(self.role)
    }

    pub(crate) fn login_role(&self) -> Oid {
        self.given.shared.handle.login.role
    }

    pub(crate) fn session_role(&self) -> Oid {
        self.given.settings.session_role
    }

    pub(crate) fn current_user(&self) -> &str {
        let role = self.schema.role(self.authority().role);
        role.map_or(self.given.settings.current_user(), |role| &role.name)
    }

    pub(crate) fn session_user(&self) -> &str {
        let role = self.schema.role(self.session_role());
        role.map_or(self.given.settings.session_user(), |role| &role.name)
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
        if is_identity(name) {
            settings.assume(name, value, self.given.shared.authority(&self.schema))?;
        } else {
            settings.assign(name, value)?;
        }
        settings.check_modes_kept(&self.given.settings)?;
        let shown = settings.get(name).unwrap_or_default().to_owned();
        let mut effects = self.effects.lock();
        effects.assigned = Some(Box::new(settings));
        effects.assignments.retain(|other| other.name != name || other.local != local);
        let (name, value) = (name.to_owned(), value.map(str::to_owned));
        effects.assignments.push(Assignment { name, value, local });
        Ok(shown)
    }

    /// A setting's name and value as a role or a database keeps them. No values give no value.
    pub(crate) fn stored_setting(
        &self,
        name: &str,
        values: &[String],
    ) -> Result<(String, Option<String>)> {
        self.given.settings.to_store(name, values)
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

    /// A read-only transaction may still write to what is in such a namespace.
    pub(crate) fn is_temporary(&self, namespace: Oid) -> bool {
        self.schema.namespace(namespace).is_some_and(|namespace| namespace.temporary.is_some())
    }

    pub(crate) fn check_writable(&self, command: &str) -> Result<()> {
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

pub(super) fn no_parameter(number: usize) -> Error {
    Error::new(SqlState::UNDEFINED_PARAMETER, format!("there is no parameter ${number}"))
}
