//! How a command that follows the agent waits.

use std::io;
use std::time::Duration;

use dozed_sys::kernel::clock::timespec;
use rustix::event::{PollFd, PollFlags, poll};

use crate::protocol::subscription::Subscription;

#[derive(PartialEq, Eq)]
pub enum Woken {
    /// The line has a change, or has closed.
    News,
    Timeout,
    /// A write would tell that too, but the next one may be hours away.
    ReaderLeft,
}

pub fn wait(subscription: Option<&Subscription>, timeout: Option<Duration>) -> io::Result<Woken> {
    if subscription.is_some_and(Subscription::has_buffered) {
        return Ok(Woken::News);
    }
    let stdout = io::stdout();
    let mut sources = vec![PollFd::new(&stdout, PollFlags::empty())];
    sources.extend(subscription.map(|subscription| PollFd::new(subscription, PollFlags::IN)));
    rustix::io::retry_on_intr(|| poll(&mut sources, timeout.map(timespec).as_ref()))?;
    Ok(match sources.iter().position(|source| !source.revents().is_empty()) {
        Some(0) => Woken::ReaderLeft,
        Some(_) => Woken::News,
        None => Woken::Timeout,
    })
}
