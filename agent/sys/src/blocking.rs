//! Work on a thread of its own, since a driver can take long to answer, or never do.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;

/// Dropping it leaves the thread to itself.
pub struct BlockingTask<T>(Arc<Shared<T>>);

struct Shared<T> {
    result: Mutex<Option<T>>,
    for_threads: Condvar,
    for_tasks: Notify,
}

impl<T> Shared<T> {
    fn result(&self) -> MutexGuard<'_, Option<T>> {
        self.result.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: Send + 'static> BlockingTask<T> {
    pub fn start(work: impl FnOnce() -> T + Send + 'static) -> std::io::Result<Self> {
        let shared =
            Shared { result: Mutex::new(None), for_threads: Condvar::new(), for_tasks: Notify::new() };
        let ours = Arc::new(shared);
        let theirs = Arc::clone(&ours);
        std::thread::Builder::new().name("dozed-sense".into()).spawn(move || {
            let result = work();
            *theirs.result() = Some(result);
            theirs.for_threads.notify_one();
            theirs.for_tasks.notify_one();
        })?;
        Ok(Self(ours))
    }

    /// The result, once, if it is there within `timeout`.
    pub fn wait(&self, timeout: Duration) -> Option<T> {
        let waited =
            self.0.for_threads.wait_timeout_while(self.0.result(), timeout, |result| result.is_none());
        waited.unwrap_or_else(PoisonError::into_inner).0.take()
    }

    pub fn take(&self) -> Option<T> {
        self.0.result().take()
    }

    /// Returns when there is a result to take.
    pub async fn finished(&self) {
        while self.0.result().is_none() {
            self.0.for_tasks.notified().await;
        }
    }
}

/// `None` if the work has not ended by then.
pub fn within<T: Send + 'static>(timeout: Duration, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    BlockingTask::start(work).ok()?.wait(timeout)
}
