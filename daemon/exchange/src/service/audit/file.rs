//! The trail in a file. A file waits for no reader, so the requests write it themselves: handing a
//! line to another task would cost more than the write.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, OnceLock};

use super::Written;
use crate::service::lock;

#[derive(Default)]
pub(in crate::service) struct FileTrail(Mutex<Batch>);

/// The lines that are still to be written.
#[derive(Default)]
struct Batch {
    text: Vec<u8>,
    outcome: Arc<OnceLock<Written>>,
}

impl FileTrail {
    pub(super) async fn write(&self, line: &[u8]) -> Written {
        let outcome = {
            let mut batch = lock(&self.0);
            batch.text.extend_from_slice(line);
            batch.outcome.clone()
        };

        // Requests that are ready to run add their lines, and the first one back writes for all.
        tokio::task::yield_now().await;
        outcome.get_or_init(|| self.write_batch()).clone()
    }

    fn write_batch(&self) -> Written {
        // Taken first, so that batches reach the file in their order.
        let mut stdout = io::stdout().lock();
        let batch = std::mem::take(&mut *lock(&self.0));

        let written = stdout.write_all(&batch.text);
        written.map_err(|cause| cause.to_string())
    }
}
