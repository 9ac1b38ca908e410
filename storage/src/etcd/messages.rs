//! The few messages of etcd's v3 API that we use, so that building needs no protobuf compiler.
//! Fields that we neither send nor read are left out.

use bytes::Bytes;
use prost::{Message, Oneof};

#[derive(Clone, PartialEq, Message)]
pub(super) struct Header {
    #[prost(int64, tag = "3")]
    pub revision: i64,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct KeyValue {
    #[prost(bytes = "bytes", tag = "1")]
    pub key: Bytes,
    #[prost(int64, tag = "3")]
    pub mod_revision: i64,
    #[prost(bytes = "bytes", tag = "5")]
    pub value: Bytes,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct RangeRequest {
    #[prost(bytes = "bytes", tag = "1")]
    pub key: Bytes,
    #[prost(bytes = "bytes", tag = "2")]
    pub range_end: Bytes,
    #[prost(int64, tag = "3")]
    pub limit: i64,
    #[prost(int64, tag = "4")]
    pub revision: i64,
    #[prost(int32, tag = "5")]
    pub sort_order: i32,
    #[prost(bool, tag = "7")]
    pub serializable: bool,
    #[prost(bool, tag = "8")]
    pub keys_only: bool,
    #[prost(bool, tag = "9")]
    pub count_only: bool,
    #[prost(int64, tag = "10")]
    pub min_mod_revision: i64,
}

pub(super) const DESCENDING: i32 = 2;

#[derive(Clone, PartialEq, Message)]
pub(super) struct RangeResponse {
    #[prost(message, repeated, tag = "2")]
    pub kvs: Vec<KeyValue>,
    #[prost(bool, tag = "3")]
    pub more: bool,
    #[prost(int64, tag = "4")]
    pub count: i64,
}

/// A put, or with `second` as the end of a range, a deletion.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Change {
    #[prost(bytes = "bytes", tag = "1")]
    pub key: Bytes,
    #[prost(bytes = "bytes", tag = "2")]
    pub second: Bytes,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Op {
    #[prost(oneof = "Request", tags = "1, 2, 3, 4")]
    pub request: Option<Request>,
}

#[derive(Clone, PartialEq, Oneof)]
pub(super) enum Request {
    #[prost(message, tag = "1")]
    Range(RangeRequest),
    #[prost(message, tag = "2")]
    Put(Change),
    #[prost(message, tag = "3")]
    Delete(Change),
    #[prost(message, tag = "4")]
    Txn(Txn),
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct OpResponse {
    #[prost(message, optional, tag = "1")]
    pub range: Option<RangeResponse>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Compare {
    #[prost(int32, tag = "1")]
    pub result: i32,
    #[prost(int32, tag = "2")]
    pub target: i32,
    #[prost(bytes = "bytes", tag = "3")]
    pub key: Bytes,
    #[prost(int64, optional, tag = "6")]
    pub mod_revision: Option<i64>,
    #[prost(bytes = "bytes", optional, tag = "7")]
    pub value: Option<Bytes>,
    #[prost(bytes = "bytes", tag = "64")]
    pub range_end: Bytes,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Txn {
    #[prost(message, repeated, tag = "1")]
    pub compare: Vec<Compare>,
    #[prost(message, repeated, tag = "2")]
    pub success: Vec<Op>,
    #[prost(message, repeated, tag = "3")]
    pub failure: Vec<Op>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct TxnResponse {
    #[prost(message, optional, tag = "1")]
    pub header: Option<Header>,
    #[prost(bool, tag = "2")]
    pub succeeded: bool,
    #[prost(message, repeated, tag = "3")]
    pub responses: Vec<OpResponse>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Compaction {
    #[prost(int64, tag = "1")]
    pub revision: i64,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct WatchRequest {
    #[prost(message, optional, tag = "1")]
    pub create: Option<WatchCreate>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct WatchCreate {
    #[prost(bytes = "bytes", tag = "1")]
    pub key: Bytes,
    #[prost(bytes = "bytes", tag = "2")]
    pub range_end: Bytes,
    #[prost(int64, tag = "3")]
    pub start_revision: i64,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct WatchResponse {
    #[prost(bool, tag = "3")]
    pub created: bool,
}

#[derive(Clone, PartialEq, Message)]
#[prost(skip_debug)]
pub(super) struct Credentials {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(string, tag = "2")]
    pub password: String,
}

#[derive(Clone, PartialEq, Message)]
#[prost(skip_debug)]
pub(super) struct Token {
    #[prost(string, tag = "2")]
    pub token: String,
}

const EQUAL: i32 = 0;
const LESS: i32 = 2;
const MOD_REVISION: i32 = 2;
const VALUE: i32 = 3;

/// A range of etcd's keys. An empty end stands for the one key.
pub(super) type Span = (Bytes, Bytes);

impl Compare {
    /// The key was last written at `revision`, or is absent if that is zero.
    pub(super) fn written_at(key: Bytes, revision: u64) -> Compare {
        let mod_revision = Some(revision as i64);
        Compare { result: EQUAL, target: MOD_REVISION, key, mod_revision, ..Compare::default() }
    }

    /// No key that is now in the span was written after `revision`. It misses deletions.
    pub(super) fn none_after((key, range_end): Span, revision: u64) -> Compare {
        Compare { result: LESS, range_end, ..Compare::written_at(key, revision + 1) }
    }

    pub(super) fn value_is(key: Bytes, value: Bytes) -> Compare {
        Compare { result: EQUAL, target: VALUE, key, value: Some(value), ..Compare::default() }
    }

    pub(super) fn value_below(key: Bytes, value: Bytes) -> Compare {
        Compare { result: LESS, ..Compare::value_is(key, value) }
    }
}

impl RangeRequest {
    pub(super) fn of((key, range_end): Span) -> RangeRequest {
        RangeRequest { key, range_end, ..RangeRequest::default() }
    }
}

impl From<Request> for Op {
    fn from(request: Request) -> Op {
        Op { request: Some(request) }
    }
}

impl Op {
    pub(super) fn get(key: Bytes) -> Op {
        Request::Range(RangeRequest::of((key, Bytes::new()))).into()
    }

    pub(super) fn put(key: Bytes, value: Bytes) -> Op {
        Request::Put(Change { key, second: value }).into()
    }

    pub(super) fn delete((key, second): Span) -> Op {
        Request::Delete(Change { key, second }).into()
    }
}

impl Txn {
    pub(super) fn of(success: Vec<Op>) -> Txn {
        Txn { success, ..Txn::default() }
    }
}

impl TxnResponse {
    pub(super) fn revision(&self) -> u64 {
        self.header.as_ref().map_or(0, |header| header.revision as u64)
    }

    /// What each of its reads found, in order.
    pub(super) fn into_reads(self) -> impl Iterator<Item = Vec<KeyValue>> {
        self.responses.into_iter().filter_map(|response| Some(response.range?.kvs))
    }
}
