//! How long callers wait, on a simulated clock, for a keyring that takes as long as a test likes.

use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Condvar;

use super::*;

/// A keyring with one entry, whose reads wait until it is opened.
#[derive(Default)]
struct Gate {
    is_open: Mutex<bool>,
    opened: Condvar,
    is_hung: bool,
    value: Mutex<Vec<u8>>,
    reads: AtomicUsize,
    inquiries: AtomicUsize,
    connections_closed: AtomicUsize,
}

struct Connection(Arc<Gate>);

impl Gate {
    fn pass(&self) {
        let mut is_open = self.is_open.lock();
        self.opened.wait_while(&mut is_open, |is_open| !*is_open);
    }

    fn open(&self) {
        *self.is_open.lock() = true;
        self.opened.notify_all();
    }
}

impl Connect for Arc<Gate> {
    fn connect(&self) -> Result<Box<dyn Entries>, KeyringError> {
        Ok(Box::new(Connection(self.clone())))
    }

    fn may_be_prompting(&self) -> bool {
        self.inquiries.fetch_add(1, Ordering::SeqCst);
        if self.is_hung {
            self.pass();
        }
        true
    }
}

impl Entries for Connection {
    /// Only the first read waits, like a prompt that has outlived its keyring.
    fn get(&self, _: &str) -> Outcome {
        let earlier_reads = self.0.reads.fetch_add(1, Ordering::SeqCst);
        if earlier_reads == 0 {
            self.0.pass();
        }
        Ok(Some(Bytes::new(self.0.value.lock().clone())))
    }

    fn set(&self, _: &str, value: &[u8]) -> Result<(), KeyringError> {
        *self.0.value.lock() = value.to_vec();
        Ok(())
    }

    fn delete(&self, _: &str) -> Result<(), KeyringError> {
        self.0.value.lock().clear();
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.0.connections_closed.fetch_add(1, Ordering::SeqCst);
    }
}

struct Rig {
    gate: Arc<Gate>,
    keyring: Arc<Keyring>,
}

impl Rig {
    fn new(gate: Gate) -> Self {
        let gate = Arc::new(gate);
        let keyring = Arc::new(Keyring::new(Arc::new(gate.clone()), Arc::default()));
        Self { gate, keyring }
    }

    /// Starts a write, and returns once the keyring holds it up.
    async fn held_write(&self, patience: Patience) -> tokio::task::JoinHandle<bool> {
        let keyring = self.keyring.clone();
        let write = tokio::spawn(async move { keyring.set("a", b"old", patience).await.is_ok() });
        until(|| self.gate.reads.load(Ordering::SeqCst) == 1).await;
        write
    }

    async fn prompted_write(&self) -> tokio::task::JoinHandle<bool> {
        let write = self.held_write(Patience::ForPrompt).await;
        tokio::time::advance(USUAL_TIME).await;
        until(|| self.keyring.waits.current().is_some()).await;
        write
    }
}

/// Waits for other threads. The simulated clock stands still meanwhile, as this never idles.
async fn until(condition: impl Fn() -> bool) {
    let start = std::time::Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "gave up waiting");
        tokio::task::yield_now().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_prompt_is_waited_for_and_can_be_answered_late() {
    let rig = Rig::new(Gate::default());
    let write = rig.prompted_write().await;

    tokio::time::advance(Duration::from_secs(58)).await;
    rig.gate.open();
    until(|| write.is_finished()).await;

    assert!(write.await.unwrap());
    assert_eq!(rig.keyring.waits.current(), None);
}

#[tokio::test(start_paused = true)]
async fn a_prompt_that_nobody_answers_ends_the_wait_after_its_time() {
    let start = Instant::now();
    let rig = Rig::new(Gate::default());

    assert!(!rig.prompted_write().await.await.unwrap());
    assert_eq!(start.elapsed().as_secs(), PROMPT_TIME.as_secs());
}

#[tokio::test(start_paused = true)]
async fn a_daemon_that_stops_waits_for_no_prompt() {
    let start = Instant::now();
    let rig = Rig::new(Gate::default());
    let write = rig.prompted_write().await;

    rig.keyring.waits.stop();
    assert!(!write.await.unwrap());
    assert_eq!(start.elapsed().as_secs(), CALL_TIME.as_secs());
}

#[tokio::test(start_paused = true)]
async fn a_hung_keyring_costs_one_short_wait_and_one_inquiry_however_many_call() {
    let start = Instant::now();
    let rig = Rig::new(Gate {
        is_hung: true,
        ..Gate::default()
    });

    assert!(!rig.held_write(Patience::ForPrompt).await.await.unwrap());
    for _ in 0..10 {
        let outcome = rig.keyring.get("a", Patience::ForPrompt).await;
        assert_eq!(outcome.unwrap_err(), KeyringError::Silent);
    }

    assert_eq!(start.elapsed().as_secs(), CALL_TIME.as_secs());
    until(|| rig.gate.inquiries.load(Ordering::SeqCst) == 1).await;
}

#[tokio::test(start_paused = true)]
async fn a_thread_that_was_given_up_never_writes_over_its_successor() {
    let rig = Rig::new(Gate::default());
    assert!(!rig.held_write(Patience::Brief).await.await.unwrap());
    tokio::time::advance(GIVE_UP_TIME).await;

    let keyring = rig.keyring.clone();
    let write = tokio::spawn(async move { keyring.set("a", b"new", Patience::Brief).await });
    until(|| write.is_finished()).await;
    write.await.unwrap().unwrap();

    rig.gate.open();
    until(|| rig.gate.connections_closed.load(Ordering::SeqCst) == 1).await;
    assert_eq!(*rig.gate.value.lock(), b"new");
}
