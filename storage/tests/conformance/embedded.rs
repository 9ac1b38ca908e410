//! The data folder across restarts.

use std::fs;

use lockstep_storage::*;

use crate::support::*;

fn refusal(folder: &tempfile::TempDir) -> String {
    match open(folder.path()) {
        Err(Error::Unusable(message)) => message,
        other => panic!("{:?}", other.err()),
    }
}

#[test]
fn data_versions_and_timestamps_outlive_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).unwrap();
    let versions = Versions { latest: 3, visible: 2, floor: 1 };
    set_versions(&store, Versions::default(), versions);
    let since = write(&store, vec![put("a", "1"), put("b", "1")]);
    let last = write(&store, vec![Write::Delete { key: bytes("b") }]);
    drop(store);

    let store = open(folder.path()).unwrap();
    assert_eq!(read(&store, "a").as_deref(), Some("1"));
    assert_eq!(store.snapshot().unwrap().versions(), versions);
    let check = Check::Range { range: range("b", "c"), since };
    assert_eq!(store.commit(commit(vec![check], vec![])), Ok(Outcome::Conflict));
    assert!(write(&store, vec![]) > last);
}

#[test]
fn a_closed_store_refuses_commits() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).unwrap();
    store.close();
    assert!(matches!(store.commit(commit(vec![], vec![])), Err(Error::Unavailable(_))));
}

#[test]
fn a_folder_in_use_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let first = open(folder.path()).unwrap();
    assert!(refusal(&folder).contains("in use"));
    write(&first, vec![put("a", "1")]);
}

#[test]
fn a_folder_of_another_format_is_refused_and_left_untouched() {
    let folder = tempfile::tempdir().unwrap();
    write(&open(folder.path()).unwrap(), vec![put("a", "1")]);
    let (format, data) = (folder.path().join("FORMAT"), folder.path().join("data.redb"));
    let before = fs::read(&data).unwrap();

    fs::write(&format, "lockstep format 2\n").unwrap();
    assert!(refusal(&folder).contains("has format 2"));
    fs::write(&format, "something else").unwrap();
    assert!(refusal(&folder).contains("did not write"));
    fs::remove_file(&format).unwrap();
    assert!(refusal(&folder).contains("no readable FORMAT"));
    assert!(fs::read(&data).unwrap() == before);
}
