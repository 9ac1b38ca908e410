//! One client's messages, from login to farewell.

use std::net::TcpStream;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use lockstep_planner::session::{Client, Execution, Session, Severity, Status};
use lockstep_values::{Error, Result, SqlState};

use super::backend::{Backend, Signal};
use super::frontend::{self, Bind, Message, Target};
use super::listener::Shared;
use super::socket::Socket;
use super::startup;

/// Serves a client until it leaves or its session is ended.
pub(super) fn serve(stream: TcpStream, server: &Shared) {
    let Ok(socket) = Socket::new(stream, server.limits.write_timeout()) else { return };
    let mut backend = Backend::new(socket, server.limits.max_message_bytes());
    let outcome = startup::admit(&mut backend, server).and_then(|session| match session {
        Some(session) => Connection { session, backend: &mut backend, skipping: false }.run(),
        None => Ok(()),
    });
    if let Err(error) = outcome {
        tracing::debug!(reason = error.message(), "closing a connection");
        if error.state() != SqlState::CONNECTION_FAILURE {
            backend.report(Severity::Fatal, &error);
            // The client may be gone, and there is nobody else to tell.
            backend.flush().ok();
        }
    }
}

struct Connection<'a> {
    session: Session,
    backend: &'a mut Backend,
    /// After an error in the extended protocol, messages are dropped up to the next Sync.
    skipping: bool,
}

impl Connection<'_> {
    /// An error is fatal.
    fn run(mut self) -> Result<()> {
        let mut body = Vec::new();
        self.ready()?;
        loop {
            let kind = self.receive(&mut body)?;
            if self.answer(kind, &body)?.is_break() {
                return Ok(());
            }
        }
    }

    fn receive(&mut self, body: &mut Vec<u8>) -> Result<u8> {
        let received = self.backend.receive(body);
        self.session.resume()?;
        if received.is_err() && self.backend.socket.is_out_of_patience() {
            return Err(self.session.idle_timeout_error());
        }
        self.backend.socket.set_patience(None)?;
        received
    }

    fn answer(&mut self, kind: u8, body: &[u8]) -> Result<ControlFlow<()>> {
        match kind {
            frontend::TERMINATE => return Ok(ControlFlow::Break(())),
            frontend::SYNC => self.skipping = false,
            _ if self.skipping => return Ok(ControlFlow::Continue(())),
            _ => {}
        }
        let ends_exchange =
            matches!(kind, frontend::QUERY | frontend::SYNC | frontend::FUNCTION_CALL);
        let outcome = catch_unwind(AssertUnwindSafe(|| self.handle(Message::decode(kind, body)?)))
            .unwrap_or_else(|_| Err(Error::internal("the statement failed unexpectedly")));
        if let Err(error) = outcome {
            self.session.check_not_ended()?;
            self.backend.check_unbroken()?;
            let error = self.session.censor(error);
            self.session.fail();
            self.backend.set_encoding(self.session.encoding());
            self.backend.report(Severity::Error, &error);
            self.skipping = !ends_exchange;
            if self.skipping {
                // The client may be waiting on a Flush that will be dropped.
                self.backend.flush()?;
            }
        }
        if ends_exchange {
            self.ready()?;
        }
        self.backend.flush_if_full().map(ControlFlow::Continue)
    }

    fn handle(&mut self, message: Message<'_>) -> Result<()> {
        let encoding = self.session.encoding();
        match message {
            Message::Query(text) => {
                if self.session.query(&encoding.decode(text)?, self.backend)? == Execution::Empty {
                    self.backend.signal(Signal::EmptyQuery);
                }
            }
            Message::Parse { name, text, type_oids } => {
                let (name, text) = (encoding.decode(name)?, encoding.decode(text)?);
                self.session.parse(&name, &text, &type_oids, self.backend)?;
                self.backend.signal(Signal::ParseComplete);
            }
            Message::Bind(Bind { portal, statement, arguments, result_formats }) => {
                let (portal, statement) = (encoding.decode(portal)?, encoding.decode(statement)?);
                self.session.bind(&portal, &statement, &arguments, result_formats)?;
                self.backend.signal(Signal::BindComplete);
            }
            Message::Describe(target) => self.describe(target)?,
            Message::Execute { portal, max_rows } => {
                self.execute(&encoding.decode(portal)?, max_rows)?;
            }
            Message::Close(target) => {
                match target {
                    Target::Statement(name) => {
                        self.session.close_statement(&encoding.decode(name)?)
                    }
                    Target::Portal(name) => self.session.close_portal(&encoding.decode(name)?),
                }
                self.backend.signal(Signal::CloseComplete);
            }
            Message::Flush => {
                self.session.pause();
                self.backend.flush()?;
            }
            Message::Sync => self.session.sync(self.backend)?,
            Message::FunctionCall => return Err(Error::unsupported("the FunctionCall message")),
            // The rest of a COPY that has failed is dropped.
            Message::CopyData | Message::CopyDone | Message::CopyFail(_) | Message::Terminate => {}
        }
        Ok(())
    }

    fn describe(&mut self, target: Target<'_>) -> Result<()> {
        let encoding = self.session.encoding();
        let has_rows = match target {
            Target::Statement(name) => {
                let name = encoding.decode(name)?;
                self.backend.parameter_types(&self.session.parameter_oids(&name)?);
                self.session.describe_statement(&name, self.backend)?
            }
            Target::Portal(name) => {
                self.session.describe_portal(&encoding.decode(name)?, self.backend)?
            }
        };
        if !has_rows {
            self.backend.signal(Signal::NoData);
        }
        Ok(())
    }

    fn execute(&mut self, portal: &str, max_rows: Option<u64>) -> Result<()> {
        let sync_follows = self.backend.socket.buffered_type() == Some(frontend::SYNC);
        match self.session.execute(portal, max_rows, sync_follows, self.backend)? {
            Execution::Complete => {}
            Execution::Suspended => self.backend.signal(Signal::PortalSuspended),
            Execution::Empty => self.backend.signal(Signal::EmptyQuery),
        }
        Ok(())
    }

    fn ready(&mut self) -> Result<()> {
        self.backend.report_settings(&mut self.session);
        self.backend.ready(match self.session.rest() {
            Status::Idle => b'I',
            Status::InTransaction => b'T',
            Status::Failed => b'E',
        })?;
        self.session.check_not_ended()?;
        self.backend.socket.set_patience(self.session.idle_timeout())
    }
}
