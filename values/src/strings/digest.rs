//! Hashes of text and bytes.

use md5::Md5;
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};

use crate::function::Registry;
use crate::{Call, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Bytea, Int4, Int8, Text};
    r.scalar("md5", [Text], Text, |c| Ok(hex::encode(Md5::digest(c.str(0)?)).into()));
    r.scalar("md5", [Bytea], Text, |c| Ok(hex::encode(Md5::digest(c.bytes(0)?)).into()));
    r.scalar("sha224", [Bytea], Bytea, digest::<Sha224>);
    r.scalar("sha256", [Bytea], Bytea, digest::<Sha256>);
    r.scalar("sha384", [Bytea], Bytea, digest::<Sha384>);
    r.scalar("sha512", [Bytea], Bytea, digest::<Sha512>);
    r.scalar("hashtext", [Text], Int4, |c| Ok((lookup3(c.str(0)?.as_bytes(), 0) as i32).into()));
    r.scalar("hashtextextended", [Text, Int8], Int8, |c| {
        Ok((lookup3(c.str(0)?.as_bytes(), c.int(1)? as u64) as i64).into())
    });
}

fn digest<D: Digest>(call: &Call) -> Result<Value> {
    Ok(D::digest(call.bytes(0)?).as_slice().into())
}

/// PostgreSQL's variant of Bob Jenkins's lookup3, from which applications derive the keys of
/// advisory locks.
fn lookup3(bytes: &[u8], seed: u64) -> u64 {
    let mut state = [0x9e37_79b9_u32.wrapping_add(bytes.len() as u32).wrapping_add(3_923_095); 3];
    if seed != 0 {
        absorb(&mut state, &seed.rotate_left(32).to_le_bytes());
        mix(&mut state);
    }
    let (blocks, rest) = bytes.as_chunks::<12>();
    for block in blocks {
        absorb(&mut state, block);
        mix(&mut state);
    }
    // The last block leaves the low byte of its third word empty.
    let (first, third) = rest.split_at(rest.len().min(8));
    absorb(&mut state, &[first, &[0], third].concat());
    for (round, bits) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
        let (target, source) = ((round + 2) % 3, state[(round + 1) % 3]);
        state[target] = (state[target] ^ source).wrapping_sub(source.rotate_left(bits));
    }
    u64::from(state[1]) << 32 | u64::from(state[2])
}

fn absorb(state: &mut [u32; 3], block: &[u8]) {
    for (word, bytes) in state.iter_mut().zip(block.chunks(4)) {
        *word = word.wrapping_add(bytes.iter().rfold(0, |n, &byte| n << 8 | u32::from(byte)));
    }
}

fn mix(state: &mut [u32; 3]) {
    for (round, bits) in [4, 6, 8, 16, 19, 4].into_iter().enumerate() {
        let (a, b, c) = (round % 3, (round + 1) % 3, (round + 2) % 3);
        state[a] = state[a].wrapping_sub(state[c]) ^ state[c].rotate_left(bits);
        state[c] = state[c].wrapping_add(state[b]);
    }
}
