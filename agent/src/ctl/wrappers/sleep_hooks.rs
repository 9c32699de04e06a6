//! `sleep-hooks`: runs the hooks when the agent says so, under this process's own rights.

use std::process::ExitCode;
use std::time::Duration;

use dozed_policy::BootTime;
use dozed_sys::kernel::clock;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::Ended;
use super::child::wait_for_either;
use crate::ctl::sleep_hooks::{after_sleep, before_sleep};
use crate::paths::Paths;
use crate::protocol::client::Socket;
use crate::protocol::subscription::Subscription;
use crate::protocol::{Refusal, Request};

/// Less than any agent takes from its start to its first sleep.
const RETRY: Duration = Duration::from_secs(2);

/// Outlives the agent, and leaves no device in its saving mode when either ends.
pub fn serve(socket: &Socket) -> Ended {
    let ending = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
    ending.thread_block()?;
    let (signals, paths) =
        (SignalFd::with_flags(&ending, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?, Paths::system());
    while signals.read_signal()?.is_none() {
        let (mut subscription, mut state) =
            match Subscription::open(socket, Request::SleepHooks { prepared: false }) {
                Ok((subscription, state)) => (subscription, Some(state)),
                Err(refusal) if refusal.is::<Refusal>() => return Err(refusal),
                Err(_) => {
                    wait_for_either(&signals, None, Some(RETRY))?;
                    continue;
                }
            };
        let mut prepared = false;
        loop {
            let coming = state.as_ref().and_then(|state| state.coming_sleep);
            if std::mem::replace(&mut prepared, coming.is_some()) != prepared {
                let wake_in = |ms| BootTime::after_boot(Duration::from_millis(ms)).since(clock::now());
                coming.map_or_else(
                    || after_sleep(&paths),
                    |sleep| before_sleep(&paths, sleep.wake_at_ms.map(wake_in)),
                );
                subscription.send(&Request::SleepHooks { prepared });
            }
            if state.is_none() {
                break;
            }
            let has_news =
                subscription.has_buffered() || wait_for_either(&signals, Some(&subscription), None)?;
            state = has_news.then(|| subscription.next()).flatten();
        }
    }
    Ok(ExitCode::SUCCESS)
}
