//! A loopback relay whose connections can be cut or stalled.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, Weak};
use std::thread;

/// It relays for as long as the test's process lives.
pub struct Proxy {
    pub address: SocketAddr,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    flowing: Condvar,
}

#[derive(Default)]
struct State {
    server: Option<SocketAddr>,
    is_stalled: bool,
    sockets: Vec<Weak<TcpStream>>,
}

impl Proxy {
    pub fn start(server: SocketAddr) -> Proxy {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Proxy { address: listener.local_addr().unwrap(), shared: Arc::default() };
        proxy.open(server);
        let shared = proxy.shared.clone();
        thread::spawn(move || listener.incoming().flatten().for_each(|it| _ = shared.admit(it)));
        proxy
    }

    /// Lets bytes flow, and sends new connections to `server`.
    pub fn open(&self, server: SocketAddr) {
        let mut state = self.shared.state.lock().unwrap();
        (state.server, state.is_stalled) = (Some(server), false);
        self.shared.flowing.notify_all();
    }

    /// Holds bytes back. They are delivered late, even if their connection is cut meanwhile.
    pub fn stall(&self) {
        self.shared.state.lock().unwrap().is_stalled = true;
    }

    /// Closes every connection, and each new one until it is opened again. A client's last bytes
    /// may still reach the server, but no reply comes back.
    pub fn cut(&self) {
        let mut state = self.shared.state.lock().unwrap();
        state.server = None;
        for client in state.sockets.drain(..).filter_map(|it| it.upgrade()) {
            _ = client.shutdown(Shutdown::Both);
        }
    }
}

impl Shared {
    fn admit(self: &Arc<Self>, client: TcpStream) -> io::Result<()> {
        let mut state = self.state.lock().unwrap();
        let Some(server) = state.server else { return Ok(()) };
        let (client, server) = (Arc::new(client), Arc::new(TcpStream::connect(server)?));
        state.sockets.retain(|socket| socket.strong_count() > 0);
        state.sockets.push(Arc::downgrade(&client));
        for (from, to) in [(client.clone(), server.clone()), (server, client)] {
            let shared = self.clone();
            thread::spawn(move || {
                _ = shared.relay(&from, &to);
                _ = to.shutdown(Shutdown::Write);
            });
        }
        Ok(())
    }

    fn relay(&self, mut from: &TcpStream, mut to: &TcpStream) -> io::Result<()> {
        to.set_nodelay(true)?;
        let mut buffer = vec![0; 64 << 10];
        loop {
            let length = from.read(&mut buffer)?;
            drop(self.flowing.wait_while(self.state.lock().unwrap(), |state| state.is_stalled));
            if length == 0 {
                return Ok(());
            }
            to.write_all(&buffer[..length])?;
        }
    }
}
