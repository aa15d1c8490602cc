//! Pieces over a keyring with Credential Manager's limits, which can stop at any change.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use super::*;

/// Whole, the largest that is whole, one piece, exactly two pieces, and a 16 KiB token with its wrapping.
const SIZES: [usize; 6] = [
    0,
    2539,
    2540,
    2 * MAX_ENTRY_BYTES,
    2 * MAX_ENTRY_BYTES + 1,
    17_000,
];

#[derive(Clone, Default)]
struct Manager {
    entries: RefCell<BTreeMap<String, Vec<u8>>>,
    /// How many more changes happen before the crash.
    changes_left: Cell<Option<usize>>,
    has_crashed: Cell<bool>,
}

impl Manager {
    fn change(&self) -> Result<(), KeyringError> {
        self.has_crashed.set(self.changes_left.get() == Some(0));
        self.changes_left
            .set(self.changes_left.get().map(|left| left.saturating_sub(1)));
        if self.has_crashed.get() {
            Err(KeyringError::Failed("crashed".into()))
        } else {
            Ok(())
        }
    }
}

impl Entries for Manager {
    fn get(&self, name: &str) -> Result<Option<Bytes>, KeyringError> {
        Ok(self
            .entries
            .borrow()
            .get(&name.to_lowercase())
            .cloned()
            .map(Bytes::new))
    }

    fn set(&self, name: &str, value: &[u8]) -> Result<(), KeyringError> {
        assert!(value.len() <= 2560, "{name} has {} bytes", value.len());
        self.change()?;
        self.entries
            .borrow_mut()
            .insert(name.to_lowercase(), value.into());
        Ok(())
    }

    fn delete(&self, name: &str) -> Result<(), KeyringError> {
        self.change()?;
        self.entries.borrow_mut().remove(&name.to_lowercase());
        Ok(())
    }
}

type Keyring = Pieces<Manager>;

fn record(mark: u8, size: usize) -> Vec<u8> {
    let cycle = (0..251).cycle().take(size);
    cycle.map(|step| mark.wrapping_add(step)).collect()
}

fn holding(value: Option<&[u8]>) -> Keyring {
    let keyring = Pieces(Manager::default());
    change(&keyring, value).unwrap();
    keyring
}

fn change(keyring: &Keyring, value: Option<&[u8]>) -> Result<(), KeyringError> {
    value.map_or_else(
        || keyring.delete("corp"),
        |value| keyring.set("corp", value),
    )
}

fn read(keyring: &Keyring) -> Option<Vec<u8>> {
    keyring.get("corp").unwrap().map(|bytes| bytes.to_vec())
}

fn entry_count(keyring: &Keyring) -> usize {
    keyring.0.entries.borrow().len()
}

/// The keyring after a crash at each step of a change, and at last after the whole change.
fn after_each_crash(before: &Keyring, new: Option<&[u8]>) -> Vec<Keyring> {
    let old = read(before);
    let mut outcomes = Vec::new();

    for steps in 0.. {
        let keyring = Pieces(before.0.clone());
        keyring.0.changes_left.set(Some(steps));
        let result = change(&keyring, new);
        keyring.0.changes_left.set(None);

        let found = read(&keyring);
        let has_crashed = keyring.0.has_crashed.take();
        assert!(
            found.as_deref() == new || (found == old && result.is_err()),
            "after {steps} steps"
        );
        outcomes.push(keyring);
        if !has_crashed {
            break;
        }
    }
    outcomes
}

fn values(mark: u8) -> impl Iterator<Item = Option<Vec<u8>>> {
    SIZES
        .into_iter()
        .map(move |size| Some(record(mark, size)))
        .chain([None])
}

#[test]
fn a_crash_at_any_step_leaves_the_old_record_or_the_new_and_the_next_change_tidies_up() {
    for (old, new) in values(1).flat_map(|old| values(2).map(move |new| (old.clone(), new))) {
        for crashed in after_each_crash(&holding(old.as_deref()), new.as_deref()) {
            for next in [None, Some(record(3, 10)), Some(record(3, 3000))] {
                let keyring = Pieces(crashed.0.clone());
                change(&keyring, next.as_deref()).unwrap();
                assert_eq!(read(&keyring), next);
                assert_eq!(
                    entry_count(&keyring),
                    entry_count(&holding(next.as_deref()))
                );
            }
        }
    }
}

#[test]
fn a_second_crash_over_the_remains_of_the_first_is_as_safe() {
    let first = after_each_crash(&holding(Some(&record(1, 17_000))), Some(&record(2, 9000)));
    assert_eq!(
        first.len(),
        4 + 1 + 7 + 1,
        "four pieces, the head, seven removals, and the end"
    );
    for twice in first
        .iter()
        .flat_map(|once| after_each_crash(once, Some(&record(3, 6000))))
    {
        twice.delete("corp").unwrap();
        assert_eq!(entry_count(&twice), 0);
    }
}

#[test]
fn names_stay_apart_where_case_is_ignored() {
    let keyring = Pieces(Manager::default());
    let names = ["corp", "Corp", "%43orp", "corp#a0", "CORP", "É", "é"];
    for (mark, name) in (0..).zip(names) {
        keyring.set(name, &record(mark, 3000)).unwrap();
    }

    for (mark, name) in (0..).zip(names) {
        assert_eq!(
            *keyring.get(name).unwrap().unwrap(),
            record(mark, 3000),
            "{name}"
        );
    }
}

#[test]
fn a_record_with_a_lost_or_changed_piece_never_parses_and_can_be_removed() {
    let json = format!("\"{}\"", "x".repeat(9000));
    for replacement in [None, Some(vec![b'y'; MAX_ENTRY_BYTES])] {
        let keyring = holding(Some(json.as_bytes()));
        replacement
            .map_or_else(
                || keyring.0.delete("corp#a1"),
                |it| keyring.0.set("corp#a1", &it),
            )
            .unwrap();
        assert!(serde_json::from_slice::<serde_json::Value>(&read(&keyring).unwrap()).is_err());
        keyring.delete("corp").unwrap();
        assert_eq!(entry_count(&keyring), 0);
    }
}

#[test]
fn a_strange_head_is_given_as_it_is_and_a_newer_one_is_an_error() {
    let keyring = holding(None);
    for head in [
        "",
        "junk\n",
        "authd-pieces 1 c 1 0\n",
        "authd-pieces 1 a 99999999999 0\n",
    ] {
        keyring.0.set("corp", head.as_bytes()).unwrap();
        assert_eq!(read(&keyring).unwrap(), head.as_bytes());
    }
    keyring.0.set("corp", b"authd-pieces 2 other\n").unwrap();
    assert!(
        matches!(keyring.get("corp"), Err(KeyringError::Failed(cause)) if cause.contains("newer authd"))
    );
    keyring.set("corp", b"new").unwrap();
    assert_eq!(read(&keyring).unwrap(), b"new");
}

#[test]
fn a_record_past_the_limit_is_refused_and_the_old_one_kept() {
    let largest = record(1, MAX_PIECES * MAX_ENTRY_BYTES);
    let keyring = holding(Some(&largest));
    assert!(keyring.set("corp", &record(2, largest.len() + 1)).is_err());
    assert_eq!(read(&keyring).unwrap(), largest);
}

#[test]
fn format_1_is_read_and_written_as_in_its_fixture() {
    let fixture: BTreeMap<String, String> =
        serde_json::from_str(include_str!("../../fixtures/v1-pieces.json")).unwrap();
    let entries: BTreeMap<_, _> = fixture
        .into_iter()
        .map(|(name, text)| (name, text.into_bytes()))
        .collect();
    let stored = Pieces(Manager {
        entries: entries.clone().into(),
        ..Manager::default()
    });
    let written = holding(None);
    for (name, record) in [
        ("Corp@0123", "0123456789".repeat(260)),
        ("corp+client@0123", "short".into()),
    ] {
        assert_eq!(*stored.get(name).unwrap().unwrap(), record.as_bytes());
        written.set(name, record.as_bytes()).unwrap();
    }
    assert_eq!(written.0.entries.into_inner(), entries);
}
