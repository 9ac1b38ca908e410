//! A client that sends exactly the messages it is told to, and shows the answers as text.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};

use bytes::{Buf, Bytes};
use lockstep_tests::PATIENCE;

pub(super) const VERSION_3_0: i32 = 3 << 16;

pub(crate) struct Raw {
    stream: TcpStream,
    unsent: Vec<u8>,
    /// The body of BackendKeyData.
    pub(super) key: Vec<u8>,
    /// Every field of the latest error, each after its code.
    pub(super) last_error: String,
}

pub(super) fn string(text: &str) -> Vec<u8> {
    [text.as_bytes(), &[0]].concat()
}

fn list<T>(items: &[T], encode: impl Fn(&T) -> Vec<u8>) -> Vec<u8> {
    (items.len() as u16).to_be_bytes().into_iter().chain(items.iter().flat_map(encode)).collect()
}

impl Raw {
    pub(super) fn open(address: SocketAddr) -> Raw {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Raw { stream, unsent: Vec::new(), key: Vec::new(), last_error: String::new() }
    }

    pub(crate) fn connect(address: SocketAddr) -> Raw {
        let mut raw = Raw::open(address);
        let answers = raw.start(VERSION_3_0, &[]);
        assert!(answers.ends_with("Z(I)"), "{answers}");
        raw
    }

    pub(super) fn start(&mut self, version: i32, parameters: &[&str]) -> String {
        let parameters = ["user", "postgres"].iter().chain(parameters).flat_map(|it| string(it));
        self.packet(version, &parameters.chain([0]).collect::<Vec<_>>()).answers()
    }

    /// A message of the startup phase, which has no type.
    pub(super) fn packet(&mut self, code: i32, body: &[u8]) -> &mut Raw {
        self.bytes(&(body.len() as i32 + 8).to_be_bytes()).bytes(&code.to_be_bytes()).bytes(body)
    }

    pub(super) fn bytes(&mut self, bytes: &[u8]) -> &mut Raw {
        self.unsent.extend(bytes);
        self
    }

    pub(super) fn message(&mut self, kind: u8, body: &[u8]) -> &mut Raw {
        self.bytes(&[kind]).bytes(&(body.len() as i32 + 4).to_be_bytes()).bytes(body)
    }

    pub(super) fn parse(&mut self, name: &str, sql: &str, oids: &[u32]) -> &mut Raw {
        let oids = list(oids, |oid| oid.to_be_bytes().to_vec());
        self.message(b'P', &[string(name), string(sql), oids].concat())
    }

    /// With text for the arguments and the results.
    pub(super) fn bind(&mut self, portal: &str, statement: &str, arguments: &[&str]) -> &mut Raw {
        let arguments: Vec<_> = arguments.iter().map(|argument| argument.as_bytes()).collect();
        self.bind_with((portal, statement), &[], &arguments, &[])
    }

    pub(super) fn bind_with(
        &mut self,
        (portal, statement): (&str, &str),
        formats: &[i16],
        arguments: &[&[u8]],
        result_formats: &[i16],
    ) -> &mut Raw {
        let codes = |codes| list(codes, |code: &i16| code.to_be_bytes().to_vec());
        let arguments = list(arguments, |it| [&(it.len() as i32).to_be_bytes(), *it].concat());
        let names = [string(portal), string(statement)].concat();
        self.message(b'B', &[names, codes(formats), arguments, codes(result_formats)].concat())
    }

    /// `target` is `S` or `P`, and then the name.
    pub(super) fn describe(&mut self, target: &str) -> &mut Raw {
        self.message(b'D', &string(target))
    }

    pub(super) fn execute(&mut self, portal: &str, max_rows: i32) -> &mut Raw {
        self.message(b'E', &[string(portal), max_rows.to_be_bytes().to_vec()].concat())
    }

    /// Parse, Bind and Execute, all unnamed.
    pub(super) fn statement(&mut self, sql: &str) -> &mut Raw {
        self.parse("", sql, &[]).bind("", "", &[]).execute("", 0)
    }

    pub(super) fn sync(&mut self) -> String {
        self.message(b'S', &[]).answers()
    }

    pub(crate) fn query(&mut self, sql: &str) -> String {
        self.message(b'Q', &string(sql)).answers()
    }

    pub(super) fn send(&mut self) -> &mut Raw {
        self.stream.write_all(&std::mem::take(&mut self.unsent)).unwrap();
        self
    }

    pub(super) fn byte(&mut self) -> Option<u8> {
        let mut byte = [0];
        let read = self.send().stream.read_exact(&mut byte).map_err(|error| error.kind());
        assert!(
            !matches!(read, Err(ErrorKind::WouldBlock | ErrorKind::TimedOut)),
            "the server is silent"
        );
        read.ok().map(|()| byte[0])
    }

    /// Up to ReadyForQuery, CopyInResponse or the end of the stream.
    pub(crate) fn answers(&mut self) -> String {
        let mut answers = vec![self.answer()];
        while !answers[answers.len() - 1].starts_with(['Z', 'G', '.']) {
            answers.push(self.answer());
        }
        answers.join(" ")
    }

    /// A message's type and what matters of its content, or a dot if the server has hung up.
    pub(super) fn answer(&mut self) -> String {
        let Some(kind) = self.byte() else { return ".".to_owned() };
        let mut length = [0; 4];
        self.stream.read_exact(&mut length).unwrap();
        let mut body = vec![0; i32::from_be_bytes(length) as usize - 4];
        self.stream.read_exact(&mut body).unwrap();
        let strings = || body.split(|byte| *byte == 0).map(shown).filter(|it| !it.is_empty());
        let content = match kind {
            b'C' | b'Z' | b'S' => strings().collect::<Vec<_>>().join("="),
            b'E' | b'N' => {
                self.last_error = strings().collect::<Vec<_>>().join("\n");
                strings().find_map(|it| it.strip_prefix('C').map(str::to_owned)).unwrap()
            }
            b'D' => items(body, value),
            b'T' => items(body, column),
            b't' => items(body, |body| body.get_u32().to_string()),
            b'd' => shown(&body),
            b'v' => body[3].to_string(),
            _ => {
                if kind == b'K' {
                    self.key = body;
                }
                return char::from(kind).to_string();
            }
        };
        format!("{}({content})", char::from(kind))
    }
}

fn shown(bytes: &[u8]) -> String {
    bytes.escape_ascii().to_string().replace("\\\"", "\"").replace("\\'", "'")
}

fn items(body: Vec<u8>, item: fn(&mut Bytes) -> String) -> String {
    let mut body = Bytes::from(body);
    (0..body.get_u16()).map(|_| item(&mut body)).collect::<Vec<_>>().join(",")
}

fn value(body: &mut Bytes) -> String {
    usize::try_from(body.get_i32())
        .map_or("NULL".to_owned(), |length| shown(&body.split_to(length)))
}

/// Its name and type, and a `b` if it is binary.
fn column(body: &mut Bytes) -> String {
    let name = body.split_to(body.iter().position(|byte| *byte == 0).unwrap());
    body.advance(7);
    let type_oid = body.get_u32();
    body.advance(6);
    format!("{}:{type_oid}{}", shown(&name), if body.get_i16() == 1 { "b" } else { "" })
}
