//! Stored bytes are a promise to every later release.

use lockstep_catalog::{Column, Index, KeyPart, Table};
use lockstep_values::{Type, Value};
use rand::{RngExt, SeedableRng};

use crate::row::{IndexEntry, StoredEntry, StoredRow, Tuple};

fn table() -> Table {
    let mut table = Table::new(16384, 2200, "t", 16386);
    table.add_column(Column::new(16388, "id", Type::Int8, -1));
    table.add_column(Column::new(16394, "note", Type::Text, -1));
    table.add_column(Column::new(16390, "flag", Type::Bool, -1));
    table
}

const ROW: &[u8] = b"\x01\x05\x00\x01\x00\x00\x88\x80\x02\x02\x0e\x0c\x03hi\x07\x02\x01";

#[test]
fn a_row_and_its_entry_have_these_bytes() {
    let table = table();
    let stored = StoredRow::parse(ROW, 9).unwrap();
    let (stamps, row) = (stored.stamps().unwrap(), Tuple::decode(&table, stored.fields).unwrap());
    assert_eq!(
        (stamps.created, stamps.written, stamps.of_column(table.columns.first())),
        (5, 9, 9)
    );
    assert_eq!(row.values, [Value::Int(7), Value::text("hi"), Value::Bool(true)]);
    assert_eq!(row.image().unwrap(), ROW[6..]);

    let index = Index::new(16400, "i", vec![KeyPart::ascending(&table.columns[1])], table.primary);
    let entry = IndexEntry::of(&index, &row, b"\x20\0\0\x40\x02\x01\x81\x07").unwrap().unwrap();
    assert_eq!(entry.key, &b"\x20\0\0\x40\x10\x01hi\0\0\x01\x81\x07"[..]);
    assert_eq!(entry.value, &b"\x02\x06"[..]);
}

#[test]
fn damaged_bytes_give_errors_and_never_a_panic() {
    let (table, mut random) = (table(), rand::rngs::StdRng::seed_from_u64(1));
    let mut refused = 0;
    for _ in 0..20_000 {
        let mut bytes = ROW.to_vec();
        for _ in 0..random.random_range(1..4) {
            bytes[random.random_range(0..ROW.len())] = random.random();
        }
        bytes.truncate(random.random_range(1..=2 * ROW.len()));
        let row = StoredRow::parse(&bytes, 9)
            .and_then(|it| it.stamps().and(Tuple::decode(&table, it.fields)));
        bytes[0] = 2;
        refused +=
            usize::from(row.is_err()) + usize::from(StoredEntry::parse(b"key", &bytes).is_err());
    }
    assert!(refused > 10_000);
}
