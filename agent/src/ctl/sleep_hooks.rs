//! Runs sleep hooks as systemd does: all at once, with `pre` or `post` and then `suspend`.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use dozed_policy::SLEEP_HOOK_LIMIT;
use dozed_sys::kernel::clock::timespec;
use dozed_sys::kernel::{syscalls, sysfs};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Pid, PidfdFlags, Signal, kill_process_group, pidfd_open};

use super::output::note;
use crate::paths::Paths;
use crate::words;

/// Of several with one name, the first directory's counts.
pub fn find(paths: &Paths) -> Vec<PathBuf> {
    let files =
        paths.sleep_hooks().into_iter().rev().flat_map(|place| sysfs::list(&place).unwrap_or_default());
    let by_name: BTreeMap<String, PathBuf> = files.map(|file| (sysfs::name(&file), file)).collect();
    let is_left_over = |name: &str| name.starts_with('.') || name.ends_with('~') || name.contains(".dpkg-");
    let is_program =
        |file: &Path| file.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0);
    by_name
        .into_iter()
        .filter(|(name, file)| !is_left_over(name) && is_program(file))
        .map(|(_, file)| file)
        .collect()
}

/// `wake_in` is for a hook that sets a timer outside the kernel.
pub fn before_sleep(paths: &Paths, wake_in: Option<Duration>) {
    run(&find(paths), "pre", wake_in, SLEEP_HOOK_LIMIT).into_iter().for_each(note);
}

pub fn after_sleep(paths: &Paths) {
    run(&find(paths), "post", None, SLEEP_HOOK_LIMIT).into_iter().for_each(note);
}

/// Gives what went wrong. No hook can stop a sleep.
fn run(hooks: &[PathBuf], stage: &str, wake_in: Option<Duration>, limit: Duration) -> Vec<String> {
    let deadline = Instant::now() + limit;
    let start = |hook: &PathBuf| {
        let mut command = Command::new(hook);
        command.args([stage, "suspend"]).env("SYSTEMD_SLEEP_ACTION", "suspend").stdin(Stdio::null());
        command.envs(wake_in.map(|time| ("DOZED_WAKE_IN", time.as_secs().to_string())));
        syscalls::unblock_signals(&mut command);
        command.process_group(0).spawn()
    };
    let started: Vec<_> = hooks.iter().map(start).collect();
    let trouble = |(hook, child): (&PathBuf, std::io::Result<Child>)| {
        let cause = match child.and_then(|mut child| Ok((ends_by(&child, deadline), child.wait()?))) {
            Ok((true, status)) if status.success() => return None,
            Ok((true, status)) => format!("failed ({status})"),
            Ok((false, _)) => format!("was killed after {}", words::duration(limit)),
            Err(error) => format!("cannot be run: {error}"),
        };
        Some(format!("`{} {stage}` {cause}", hook.display()))
    };
    hooks.iter().zip(started).filter_map(trouble).collect()
}

/// Otherwise it is killed, with all that it has started.
fn ends_by(child: &Child, deadline: Instant) -> bool {
    let pid = Pid::from_child(child);
    let left = || timespec(deadline.saturating_duration_since(Instant::now()));
    let has_ended = pidfd_open(pid, PidfdFlags::empty()).and_then(|handle| {
        rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&handle, PollFlags::IN)], Some(&left())))
    });
    has_ended == Ok(1) || kill_process_group(pid, Signal::KILL).is_err()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_programs_count_and_the_operator_s_hide_the_image_s() {
        let root = tempfile::tempdir().unwrap();
        let paths = Paths::under(root.path());
        let [own, systemd, _] = paths.sleep_hooks();
        let files = [(&own, "modem", 0o755), (&systemd, "modem", 0o755), (&own, "nvidia", 0o644)];
        let more = [(&systemd, "nvidia", 0o755), (&systemd, "wifi", 0o755), (&own, "wifi~", 0o755)];
        for (place, name, mode) in files.into_iter().chain(more) {
            dozed_sys::files::replace(&place.join(name), b"", mode, dozed_sys::files::Survives::Crash)
                .unwrap();
        }
        assert_eq!(find(&paths), [own.join("modem"), systemd.join("wifi")]);
    }

    #[test]
    fn a_hook_that_fails_or_is_missing_is_named() {
        let hooks = ["/bin/true", "/bin/false", "/nonexistent"].map(PathBuf::from);
        let [failed, missing] = &run(&hooks, "pre", None, Duration::from_secs(600))[..] else { panic!() };
        assert!(failed.contains("`/bin/false pre` failed") && missing.contains("cannot be run"));
    }
}
