//! A loopback proxy that loses or holds back one message, and can be pointed at another server.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use parking_lot::Mutex;

use crate::support::listen;

/// What befalls the next request. In each case the client finds its connection closed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    /// The server gets it and answers, but the reply is lost.
    LoseReply,
    /// As `LoseReply`, and the server cannot be reached from then on.
    LoseReplyAndServer,
    /// The server does not get it until [`Proxy::deliver_late`].
    HoldRequest,
}

pub(crate) struct Proxy {
    pub(crate) address: SocketAddr,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    server: Mutex<Option<SocketAddr>>,
    /// It strikes the first request that contains the bytes.
    fault: Mutex<Option<(Fault, &'static [u8])>>,
    held: Mutex<Option<(TcpStream, Vec<u8>)>>,
    requests: AtomicUsize,
}

impl Proxy {
    pub(crate) fn start(server: Option<SocketAddr>) -> Proxy {
        let (listener, address) = listen();
        let shared = Arc::new(Shared { server: Mutex::new(server), ..Shared::default() });
        let proxy = Proxy { address, shared: shared.clone() };
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if let Some(Ok(server)) = shared.server.lock().map(TcpStream::connect) {
                    let shared = shared.clone();
                    thread::spawn(move || shared.relay(client, server));
                }
            }
        });
        proxy
    }

    pub(crate) fn point_at(&self, server: Option<SocketAddr>) {
        *self.shared.server.lock() = server;
    }

    pub(crate) fn inject(&self, fault: Fault, marker: &'static str) {
        *self.shared.fault.lock() = Some((fault, marker.as_bytes()));
    }

    pub(crate) fn has_struck(&self) -> bool {
        self.shared.fault.lock().is_none()
    }

    pub(crate) fn requests(&self) -> usize {
        self.shared.requests.load(Ordering::SeqCst)
    }

    /// Hands the server the request that was held back, and waits for it to answer.
    pub(crate) fn deliver_late(&self) {
        let (mut server, request) = self.shared.held.lock().take().expect("a request is held");
        server.write_all(&request).unwrap();
        receive_frame(&mut server).unwrap();
    }
}

impl Shared {
    /// Every request that the tests make has one reply, so one thread can pass both ways.
    fn relay(&self, mut client: TcpStream, mut server: TcpStream) -> std::io::Result<()> {
        let mut greeting = [0; 12];
        client.read_exact(&mut greeting)?;
        server.write_all(&greeting)?;
        server.read_exact(&mut greeting)?;
        client.write_all(&greeting)?;
        client.write_all(&receive_frame(&mut server)?)?;
        server.write_all(&receive_frame(&mut client)?)?;
        loop {
            let request = receive_frame(&mut client)?;
            self.requests.fetch_add(1, Ordering::SeqCst);
            let is_marked = |marker: &[u8]| request.windows(marker.len()).any(|w| w == marker);
            let fault = self.fault.lock().take_if(|(_, marker)| is_marked(marker)).map(|it| it.0);
            if fault == Some(Fault::HoldRequest) {
                *self.held.lock() = Some((server, request));
                return client.shutdown(Shutdown::Both);
            }
            server.write_all(&request)?;
            let reply = receive_frame(&mut server)?;
            if fault == Some(Fault::LoseReplyAndServer) {
                *self.server.lock() = None;
            }
            if fault.is_some() {
                return client.shutdown(Shutdown::Both);
            }
            client.write_all(&reply)?;
        }
    }
}

fn receive_frame(stream: &mut TcpStream) -> std::io::Result<Vec<u8>> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut body = vec![0; u32::from_le_bytes(length) as usize];
    stream.read_exact(&mut body)?;
    Ok([&length[..], &body].concat())
}
