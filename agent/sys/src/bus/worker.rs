//! A task that lives only as long as someone listens to it.

use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::JoinHandle;

/// Dropping it ends the task, and discards what that has sent.
pub struct Worker<T> {
    task: JoinHandle<()>,
    output: UnboundedReceiver<T>,
}

impl<T> Worker<T> {
    pub fn spawn<F>(work: impl FnOnce(UnboundedSender<T>) -> F) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (sender, output) = mpsc::unbounded_channel();
        Self { task: tokio::spawn(work(sender)), output }
    }

    /// For a client of the bus. `None` in a build without that.
    pub(super) fn on_bus<F>(work: impl FnOnce(UnboundedSender<T>) -> F) -> Option<Self>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        super::IS_BUILT.then(|| Self::spawn(work))
    }

    /// Cancel-safe. `None` once the task has ended.
    pub async fn next(&mut self) -> Option<T> {
        self.output.recv().await
    }
}

impl<T> Drop for Worker<T> {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Cancel-safe. Pending for ever if there is no worker, or it has ended.
pub async fn next_of<T>(worker: &mut Option<Worker<T>>) -> T {
    if let Some(worker) = worker
        && let Some(output) = worker.next().await
    {
        return output;
    }
    std::future::pending().await
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::sync::oneshot;
    use tokio::time::timeout;

    use super::*;

    #[tokio::test]
    async fn a_dropped_worker_lets_go_of_what_it_holds() {
        let (held, released) = oneshot::channel::<()>();
        let mut worker = Worker::spawn(|output| async move {
            let _held = held;
            let _ = output.send(());
            std::future::pending().await
        });
        worker.next().await;
        drop(worker);
        assert!(timeout(Duration::from_secs(10), released).await.is_ok());
    }

    #[tokio::test]
    async fn a_worker_that_has_ended_is_silent() {
        let mut worker = Some(Worker::spawn(|output| async move { output.send(7).unwrap_or(()) }));
        assert_eq!(next_of(&mut worker).await, 7);
        assert!(timeout(Duration::from_millis(20), next_of(&mut worker)).await.is_err());
    }
}
