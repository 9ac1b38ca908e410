//! The HTTP endpoint for monitoring: `/metrics` for Prometheus and `/health` for load balancers.
//!
//! It answers one request on each connection, and shows numbers alone, never names or statements.

mod metrics;

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use lockstep_planner::session::Registry;
use lockstep_tables::{Node, Statistics};

const REQUEST_MAX_BYTES: usize = 8192;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const CONNECTIONS_MAX: usize = 32;
const ACCEPT_BACKOFF: Duration = Duration::from_millis(50);

struct Monitor {
    node: Arc<Node>,
    sessions: Arc<Registry>,
}

/// Serves in the background until the process ends.
pub(crate) fn start(
    listener: TcpListener,
    node: Arc<Node>,
    sessions: Arc<Registry>,
) -> io::Result<()> {
    let monitor = Arc::new(Monitor { node, sessions });
    let accept = move || {
        for stream in listener.incoming() {
            if let Err(error) = stream.and_then(|stream| monitor.spawn(stream)) {
                tracing::warn!(%error, "cannot accept a connection for metrics");
                thread::sleep(ACCEPT_BACKOFF);
            }
        }
    };
    thread::Builder::new().name("monitor".into()).spawn(accept).map(drop)
}

/// A node serves exactly while it holds its lease, which also shows that the store takes writes.
fn has_lease(node: &Statistics) -> bool {
    node.lease_age < node.lease_period
}

impl Monitor {
    fn spawn(self: &Arc<Self>, stream: TcpStream) -> io::Result<()> {
        if Arc::strong_count(self) > CONNECTIONS_MAX {
            return Err(io::Error::other("too many connections"));
        }
        let monitor = Arc::clone(self);
        thread::Builder::new()
            .name("monitor".into())
            .spawn(move || monitor.serve(&stream))
            .map(drop)
    }

    fn serve(&self, mut stream: &TcpStream) -> io::Result<()> {
        let request = read_request(stream)?;
        let mut words = request.split([' ', '?']);
        let (method, path) = (words.next().unwrap_or(""), words.next().unwrap_or(""));
        let (status, body) = self.answer(method, path);
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
            body.len()
        );
        stream.set_write_timeout(Some(REQUEST_TIMEOUT))?;
        stream.write_all(if method == "HEAD" { head } else { head + &body }.as_bytes())
    }

    fn answer(&self, method: &str, path: &str) -> (&'static str, String) {
        let (status, line) = match (method, path) {
            ("GET" | "HEAD", "/metrics") => {
                return ("200 OK", metrics::render(&self.node, &self.sessions));
            }
            ("GET" | "HEAD", "/health") => match self.trouble() {
                Some(trouble) => ("503 Service Unavailable", trouble),
                None => ("200 OK", "ok"),
            },
            ("GET" | "HEAD", _) => ("404 Not Found", "try /metrics or /health"),
            _ => ("405 Method Not Allowed", "use GET"),
        };
        (status, format!("{line}\n"))
    }

    fn trouble(&self) -> Option<&'static str> {
        if self.sessions.is_draining() {
            return Some("shutting down");
        }
        (!has_lease(&self.node.statistics())).then_some("cannot renew the schema lease")
    }
}

/// The request up to the end of its headers.
fn read_request(mut stream: &TcpStream) -> io::Result<String> {
    let deadline = Instant::now() + REQUEST_TIMEOUT;
    let (mut request, mut length) = ([0; REQUEST_MAX_BYTES], 0);
    loop {
        // A timeout of zero is an error, and a full buffer reads nothing.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match stream.read(&mut request[length..])? {
            0 => return Err(ErrorKind::UnexpectedEof.into()),
            more => length += more,
        }
        let text = String::from_utf8_lossy(&request[..length]);
        if text.contains("\r\n\r\n") || text.contains("\n\n") {
            return Ok(text.into_owned());
        }
    }
}
