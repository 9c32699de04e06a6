//! The thread that touches the disk, so that a slow or full one never holds the agent up.

use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::oneshot;
use tracing::{info, warn};

use super::{MIB, Store, View};
use crate::protocol::{Outcome, Refusal, code};

/// While nothing can be written, this much waits in memory. Beyond it the oldest is lost.
const LONGEST_BACKLOG: usize = (MIB / 4) as usize;
const MOST_JOBS: usize = 16;

enum Job {
    Append { text: String, limit: u64, readers: Option<u32> },
    Read { before: Option<u64>, unsent: String, view: View, reply: oneshot::Sender<Outcome> },
    Run(Box<dyn FnOnce() + Send>),
}

pub struct Writer {
    jobs: SyncSender<Job>,
    problem: Arc<Mutex<Option<String>>>,
}

impl Writer {
    pub fn start(store: Store) -> Self {
        let (jobs, queue) = mpsc::sync_channel(MOST_JOBS);
        let mut thread_state = WriterThread { store, backlog: String::new(), problem: Arc::default() };
        let problem = Arc::clone(&thread_state.problem);
        if let Err(error) =
            std::thread::Builder::new().spawn(move || queue.iter().for_each(|job| thread_state.work(job)))
        {
            warn!("no history is kept, because no thread can be started: {error}");
        }
        Self { jobs, problem }
    }

    /// False if the disk is so far behind that this must be offered again later.
    pub fn append(&self, text: String, limit: u64, readers: Option<u32>) -> bool {
        self.jobs.try_send(Job::Append { text, limit, readers }).is_ok()
    }

    /// `unsent` follows all that has been appended.
    pub fn read(&self, before: Option<u64>, unsent: String, view: View, reply: oneshot::Sender<Outcome>) {
        if let Err(
            TrySendError::Full(Job::Read { reply, .. }) | TrySendError::Disconnected(Job::Read { reply, .. }),
        ) = self.jobs.try_send(Job::Read { before, unsent, view, reply })
        {
            let _ = reply.send(Err(Refusal::new(code::LIMIT, "the history is busy; try again in a moment")));
        }
    }

    /// For other writing that may be left out when the disk is behind.
    pub fn run(&self, work: impl FnOnce() + Send + 'static) {
        let _ = self.jobs.try_send(Job::Run(Box::new(work)));
    }

    /// Waits for what is queued, but not for a disk that hangs.
    pub fn drain(&self, timeout: Duration) {
        let (done, finished) = mpsc::channel();
        self.run(move || _ = done.send(()));
        let _ = finished.recv_timeout(timeout);
    }

    /// Why the last batch was not written.
    pub fn problem(&self) -> Option<String> {
        self.problem.lock().ok()?.clone()
    }
}

struct WriterThread {
    store: Store,
    backlog: String,
    problem: Arc<Mutex<Option<String>>>,
}

impl WriterThread {
    fn work(&mut self, job: Job) {
        match job {
            Job::Append { text, limit, readers } => self.append(&text, limit, readers),
            Job::Read { before, unsent, view, reply } => {
                let page = self.store.page(before).map(|mut page| {
                    if before.is_none() {
                        page.text.extend([&*self.backlog, &unsent]);
                    }
                    serde_json::json!(view.filter(page))
                });
                let refusal =
                    |error| Refusal::new(code::STORAGE, format!("cannot read the history: {error}"));
                let _ = reply.send(page.map_err(refusal));
            }
            Job::Run(work) => work(),
        }
    }

    fn append(&mut self, text: &str, limit: u64, readers: Option<u32>) {
        self.backlog.push_str(text);
        let problem = self.store.append(&self.backlog, limit, readers).err().map(|error| {
            format!("the history cannot be written ({error}), so only its latest part is kept, in memory; make room on its disk, or make it writable")
        });
        let excess = self.backlog.len().saturating_sub(LONGEST_BACKLOG);
        let line_ends = self.backlog.match_indices('\n').map(|(index, _)| index + 1);
        let kept_from = [0].into_iter().chain(line_ends).find(|&start| start >= excess);
        self.backlog =
            self.backlog.split_off(kept_from.filter(|_| problem.is_some()).unwrap_or(self.backlog.len()));

        let Ok(mut known) = self.problem.lock() else { return };
        match (&*known, &problem) {
            (None, Some(problem)) => warn!("{problem}"),
            (Some(_), None) => info!("the history is being written again"),
            _ => {}
        }
        *known = problem;
    }
}
