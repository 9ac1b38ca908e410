//! Blocking calls to whichever member of an etcd cluster answers.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prost::Message;
use tokio::runtime::Runtime;
use tonic::client::Grpc;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::codegen::tokio_stream::{self, StreamExt};
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status};
use tonic_prost::ProstCodec;

use super::EtcdOptions;
use super::messages::{Credentials, Span, Token, Txn, TxnResponse};
use super::messages::{WatchCreate, WatchRequest, WatchResponse};
use crate::{Error, Result};

/// A member that has not answered by then has probably lost its leader, or is frozen. Each further
/// try waits twice as long, in case the request is simply slow.
const FIRST_TIMEOUT: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(50);

pub(super) const TXN: &str = "/etcdserverpb.KV/Txn";
pub(super) const RANGE: &str = "/etcdserverpb.KV/Range";
pub(super) const COMPACT: &str = "/etcdserverpb.KV/Compact";
const WATCH: &str = "/etcdserverpb.Watch/Watch";
const AUTHENTICATE: &str = "/etcdserverpb.Auth/Authenticate";

/// Why one call failed.
pub(super) enum Failure {
    /// It had no effect, and another try would fail too.
    Final(Error),
    /// The member has applied it or refused it, and takes no more writes.
    OutOfSpace,
    /// It may yet take effect.
    Unanswered(String),
}

pub(super) struct Client {
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
    members: Vec<Channel>,
    current: AtomicUsize,
    credentials: Option<Credentials>,
    token: Mutex<Option<AsciiMetadataValue>>,
    pub(super) patience: Duration,
}

fn unusable(error: impl std::error::Error) -> Error {
    let cause = error.source().map(|cause| format!(": {cause}")).unwrap_or_default();
    Error::Unusable(format!("cannot set up the connection to etcd: {error}{cause}"))
}

fn endpoint(address: &str, options: &EtcdOptions) -> Result<Endpoint> {
    let scheme = if options.tls.is_some() { "https" } else { "http" };
    let endpoint = Endpoint::from_shared(format!("{scheme}://{address}")).map_err(unusable)?;
    let endpoint = endpoint.tcp_nodelay(true).connect_timeout(FIRST_TIMEOUT);
    let Some(tls) = &options.tls else { return Ok(endpoint) };
    let mut config = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(&tls.authority));
    if let Some((certificate, key)) = &tls.identity {
        config = config.identity(Identity::from_pem(certificate, key));
    }
    endpoint.tls_config(config).map_err(unusable)
}

impl Client {
    pub(super) fn new(options: &EtcdOptions) -> Result<Client> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime =
            builder.worker_threads(1).thread_name("etcd").enable_all().build().map_err(unusable)?;
        let entered = runtime.enter();
        let connect = |address: &String| Ok(endpoint(address, options)?.connect_lazy());
        let members: Vec<Channel> = options.members.iter().map(connect).collect::<Result<_>>()?;
        drop(entered);
        if members.is_empty() {
            return Err(Error::Unusable("no etcd member is named".into()));
        }
        Ok(Client {
            runtime: Some(runtime),
            current: AtomicUsize::new(rand::random_range(0..members.len())),
            members,
            credentials: options
                .credentials
                .clone()
                .map(|(name, password)| Credentials { name, password }),
            token: Mutex::default(),
            patience: options.patience,
        })
    }

    /// Runs a future on the client's own thread, since the caller's may belong to another runtime.
    fn wait<T: Send + 'static>(
        &self,
        timeout: Duration,
        future: impl Future<Output = std::result::Result<T, Status>> + Send + 'static,
    ) -> std::result::Result<T, Status> {
        let (sender, receiver) = mpsc::sync_channel(1);
        if let Some(runtime) = &self.runtime {
            runtime.spawn(async move { sender.send(tokio::time::timeout(timeout, future).await) });
        }
        receiver
            .recv()
            .ok()
            .and_then(|answer| answer.ok())
            .unwrap_or_else(|| Err(Status::deadline_exceeded("no answer")))
    }

    fn prepare<T>(&self, member: usize, message: T) -> (Grpc<Channel>, tonic::Request<T>) {
        let mut request = tonic::Request::new(message);
        // A member without a leader then refuses at once.
        request.metadata_mut().insert("hasleader", AsciiMetadataValue::from_static("true"));
        if let Some(token) = self.token.lock().clone() {
            request.metadata_mut().insert("token", token);
        }
        let channel = self.members[member % self.members.len()].clone();
        (Grpc::new(channel).max_decoding_message_size(usize::MAX), request)
    }

    fn send<Q: Message + 'static, A: Message + Default + 'static>(
        &self,
        member: usize,
        path: &'static str,
        message: Q,
        timeout: Duration,
    ) -> std::result::Result<A, Status> {
        let (mut grpc, request) = self.prepare(member, message);
        self.wait(timeout, async move {
            grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
            let answer =
                grpc.unary(request, PathAndQuery::from_static(path), ProstCodec::default());
            Ok(answer.await?.into_inner())
        })
    }

    fn log_in(&self, member: usize, credentials: &Credentials) -> std::result::Result<(), Status> {
        *self.token.lock() = None;
        let Token { token } =
            self.send(member, AUTHENTICATE, credentials.clone(), self.patience / 4)?;
        *self.token.lock() = token.parse().ok();
        Ok(())
    }

    /// Makes one call, the `tries`th for its purpose. If it goes unanswered, the next goes to
    /// another member.
    pub(super) fn call<Q: Message + Clone + 'static, A: Message + Default + 'static>(
        &self,
        path: &'static str,
        message: &Q,
        tries: u32,
    ) -> std::result::Result<A, Failure> {
        let (member, timeout) = (self.current.load(Relaxed), FIRST_TIMEOUT * (1 << tries.min(3)));
        let mut answer = self.send(member, path, message.clone(), timeout);
        if let (Err(status), Some(credentials)) = (&answer, &self.credentials)
            && needs_login(status)
        {
            answer = self
                .log_in(member, credentials)
                .and_then(|()| self.send(member, path, message.clone(), timeout));
        }
        answer.map_err(|status| {
            let failure = classify(&status, self.credentials.is_some());
            if let Failure::Unanswered(_) = failure {
                let _ = self.current.compare_exchange(member, member + 1, Relaxed, Relaxed);
            }
            failure
        })
    }

    /// Makes a call that may be repeated, until it is answered or patience runs out.
    pub(super) fn repeat<Q: Message + Clone + 'static, A: Message + Default + 'static>(
        &self,
        path: &'static str,
        message: &Q,
    ) -> Result<A> {
        let (began, mut timeouts) = (Instant::now(), 0);
        loop {
            let sent = Instant::now();
            match self.call(path, message, timeouts) {
                Ok(answer) => return Ok(answer),
                Err(Failure::Final(error)) => return Err(error),
                Err(Failure::OutOfSpace) => return Err(out_of_space()),
                Err(Failure::Unanswered(cause)) if began.elapsed() >= self.patience => {
                    return Err(Error::Unavailable(format!("etcd: {cause}")));
                }
                Err(Failure::Unanswered(_)) if sent.elapsed() >= FIRST_TIMEOUT => timeouts += 1,
                Err(Failure::Unanswered(_)) => std::thread::sleep(RETRY_PAUSE),
            }
        }
    }

    /// A transaction that only reads, or that does no harm if it is applied twice.
    pub(super) fn txn(&self, txn: &Txn) -> Result<TxnResponse> {
        self.repeat(TXN, txn)
    }

    /// Waits until a key in `spans` changes after `since`, or for `timeout`. Any failure is only a
    /// reason to look again.
    pub(super) fn watch(&self, spans: Vec<Span>, since: u64, timeout: Duration) {
        let create = move |(key, range_end)| WatchRequest {
            create: Some(WatchCreate { key, range_end, start_revision: since as i64 + 1 }),
        };
        let requests =
            tokio_stream::iter(spans.into_iter().map(create)).chain(tokio_stream::pending());
        let (mut grpc, request) = self.prepare(self.current.load(Relaxed), requests);
        let woken = self.wait(timeout, async move {
            grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
            let codec = ProstCodec::<WatchRequest, WatchResponse>::default();
            let mut answers = grpc
                .streaming(request, PathAndQuery::from_static(WATCH), codec)
                .await?
                .into_inner();
            while answers.message().await?.is_some_and(|answer| answer.created) {}
            Ok(())
        });
        if woken.is_err_and(|status| status.code() != Code::DeadlineExceeded) {
            std::thread::sleep(RETRY_PAUSE.min(timeout));
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

fn needs_login(status: &Status) -> bool {
    let message = status.message();
    status.code() == Code::Unauthenticated
        || message.contains("user name is empty")
        || message.contains("auth store is old")
}

pub(super) fn out_of_space() -> Error {
    Error::Unavailable("etcd has reached its space quota; free some and clear its alarm".into())
}

fn classify(status: &Status, has_credentials: bool) -> Failure {
    let message = status.message();
    Failure::Final(match status.code() {
        _ if message.contains("has been compacted") => Error::SnapshotLost,
        _ if message.contains("space exceeded") => return Failure::OutOfSpace,
        _ if message.contains("too large") || message.contains("too many operations") => {
            Error::TooLarge(format!("the commit is too large for etcd ({message})"))
        }
        // A member that has just restarted has forgotten its tokens.
        _ if has_credentials && needs_login(status) => {
            return Failure::Unanswered(message.to_owned());
        }
        Code::InvalidArgument
        | Code::PermissionDenied
        | Code::Unauthenticated
        | Code::FailedPrecondition => Error::Unusable(format!("etcd refuses: {message}")),
        _ => {
            let cause =
                std::iter::successors(std::error::Error::source(status), |it| it.source()).last();
            return Failure::Unanswered(
                cause.map_or_else(|| message.to_owned(), ToString::to_string),
            );
        }
    })
}
