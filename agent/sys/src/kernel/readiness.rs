//! Waiting for a descriptor in the event loop.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use tokio::io::unix::AsyncFd;

use super::syscalls;

#[derive(Debug)]
pub struct Readiness(AsyncFd<OwnedFd>);

impl Readiness {
    pub fn of(source: impl AsFd) -> io::Result<Self> {
        syscalls::register(source.as_fd().try_clone_to_owned()?).map(Self)
    }

    /// Waits until the source becomes readable anew. The caller must then drain it.
    pub async fn edge(&self) {
        match self.0.readable().await {
            Ok(mut ready) => ready.clear_ready(),
            Err(_) => std::future::pending().await,
        }
    }
}

/// Returns once `source` has something to read. It wakes the event loop only while this is awaited.
pub async fn readable(source: impl AsFd) {
    if_present(Readiness::of(source).ok().as_ref().map(Readiness::edge)).await;
}

/// Waits for ever if there is nothing to wait for.
pub async fn if_present<T>(event: Option<impl Future<Output = T>>) -> T {
    match event {
        Some(event) => event.await,
        None => std::future::pending().await,
    }
}

/// Descriptors that are waited for as one. Each leaves the group when it is closed.
pub struct Group(OwnedFd);

impl Group {
    pub fn new() -> io::Result<Self> {
        Ok(Self(epoll::create(CreateFlags::CLOEXEC)?))
    }

    pub fn add(&self, source: impl AsFd) -> io::Result<()> {
        Ok(epoll::add(&self.0, source, EventData::new_u64(0), EventFlags::IN)?)
    }

    pub async fn readable(&self) {
        readable(&self.0).await;
    }
}
