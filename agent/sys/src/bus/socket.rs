//! Waiting for the system bus to appear, at no cost on a system that never has one.

use std::io;
use std::path::Path;
use std::time::Duration;

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

use crate::kernel::readiness::Readiness;

pub const PATH: &str = "/run/dbus/system_bus_socket";
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(300);

/// The pause between attempts to connect, which doubles each time.
pub struct Retry(Duration);

impl Default for Retry {
    fn default() -> Self {
        Self(FIRST_RETRY)
    }
}

impl Retry {
    /// A missing socket is waited for. One that is there gives no sign when it begins to answer.
    pub async fn wait(&mut self) {
        let path = Path::new(PATH);
        if path.exists() || until_exists(path).await.is_err() {
            tokio::time::sleep(self.0).await;
        }
        self.0 = (self.0 * 2).min(LAST_RETRY);
    }
}

async fn until_exists(socket: &Path) -> io::Result<()> {
    let directory = socket.parent().ok_or(io::ErrorKind::InvalidInput)?;
    let watcher = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
    let readiness = Readiness::of(&watcher)?;
    let watch = |place| inotify::add_watch(&watcher, place, WatchFlags::CREATE | WatchFlags::MOVED_TO);
    watch(directory.parent().unwrap_or(directory))?;
    loop {
        // This fails until the directory is made, which the watch above it tells of.
        let _ = watch(directory);
        if socket.exists() {
            return Ok(());
        }
        readiness.edge().await;
        while rustix::io::read(&watcher, &mut [0; 1024]).is_ok() {}
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::time::Duration;

    use tokio::time::timeout;

    #[tokio::test]
    async fn a_socket_is_noticed_in_a_directory_made_later() -> anyhow::Result<()> {
        let run = tempfile::tempdir()?;
        let socket = run.path().join("dbus/socket");
        let mut waiting = std::pin::pin!(super::until_exists(&socket));
        let moment = Duration::from_millis(20);

        assert!(timeout(moment, &mut waiting).await.is_err());
        fs::create_dir(run.path().join("dbus"))?;
        assert!(timeout(moment, &mut waiting).await.is_err());
        fs::write(&socket, "")?;
        Ok(timeout(Duration::from_secs(10), waiting).await??)
    }
}
