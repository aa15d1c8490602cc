//! The last lists of a login's orgs and workspaces. No I/O happens here.

use std::collections::HashMap;
use std::time::Duration;

use authd_proto::v1::ListingEntry;

use super::backoff::Backoff;
use crate::clock::Moment;
use crate::config::{NonBlank, Provider};
use crate::upstream::List;

/// Lists that are kept for each login. Past this, the lists of workspaces are dropped.
const MAX_LISTS: usize = 1024;

#[derive(Default)]
pub(super) struct Directory {
    lists: HashMap<List, Kept>,
}

#[derive(Default)]
struct Kept {
    snapshot: Option<Snapshot>,
    backoff: Backoff,
    /// When a fetch was last started for nobody to wait for.
    renewal_started: Option<Moment>,
}

struct Snapshot {
    entries: Vec<ListingEntry>,
    fetched: Moment,
    /// The settings under which it was fetched.
    fingerprint: u64,
}

/// What a list says of one slug or id.
pub(super) struct Lookup {
    /// The entry's id, if it is listed.
    pub id: Option<NonBlank>,
    /// `Duration::MAX` if there is no list.
    pub age: Duration,
}

impl Directory {
    pub(super) fn find(&self, provider: &Provider, list: &List, name: &str, now: Moment) -> Lookup {
        let snapshot = self.lists.get(list).and_then(|kept| kept.snapshot.as_ref());
        let Some(snapshot) =
            snapshot.filter(|snapshot| snapshot.fingerprint == provider.fingerprint)
        else {
            return Lookup {
                id: None,
                age: Duration::MAX,
            };
        };

        let by_id = snapshot
            .entries
            .iter()
            .find(|entry| entry.id.eq_ignore_ascii_case(name));
        let entry = by_id.or_else(|| {
            snapshot
                .entries
                .iter()
                .find(|entry| entry.slug.eq_ignore_ascii_case(name))
        });
        Lookup {
            id: entry.and_then(|entry| NonBlank::new(&entry.id).ok()),
            age: now.since(snapshot.fetched),
        }
    }

    pub(super) fn put(
        &mut self,
        provider: &Provider,
        list: &List,
        entries: Vec<ListingEntry>,
        now: Moment,
    ) {
        let kept = self.kept(list);
        kept.backoff.recover(now);
        kept.snapshot = Some(Snapshot {
            entries,
            fetched: now,
            fingerprint: provider.fingerprint,
        });
    }

    pub(super) fn backoff(&mut self, list: &List) -> &mut Backoff {
        &mut self.kept(list).backoff
    }

    /// Claims the right to fetch a list in the background, which is given once in each `gap`.
    pub(super) fn claim_renewal(&mut self, list: &List, now: Moment, gap: Duration) -> bool {
        let started = &mut self.kept(list).renewal_started;
        let is_due = started.is_none_or(|started| now.since(started) >= gap);
        if is_due {
            *started = Some(now);
        }
        is_due
    }

    fn kept(&mut self, list: &List) -> &mut Kept {
        if self.lists.len() >= MAX_LISTS && !self.lists.contains_key(list) {
            self.lists.retain(|list, _| *list == List::Orgs);
        }
        self.lists.entry(list.clone()).or_default()
    }
}
