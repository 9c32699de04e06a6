//! Thin access to Android, for both `sense` and `enforce`.

pub mod dumps;
pub mod events;
pub mod packages;
mod queries;
mod setting;
mod shell;

use std::path::Path;

use dozed_common::android_app;
use dozed_policy::{DeepState, LightState};
pub use queries::FIRST_WITH_WAKEUPS;
pub use setting::{Installed, Setting, Settings};
pub use shell::Shell;

/// It carries the push messages of most other apps.
pub const PLAY_SERVICES: &str = "com.google.android.gms";
/// system_server's, which sets the kernel's alarms on behalf of every package.
pub const SYSTEM_ID: u32 = 1000;
/// The app ids that installed packages get.
pub const APP_IDS: std::ops::Range<u32> = 10_000..20_000;
/// Those of isolated processes, such as web renderers. Only Android's counters know whose each is.
pub const ISOLATED_IDS: std::ops::Range<u32> = 90_000..100_000;

/// Both by Android's numbers.
const DEEP_STATES: [DeepState; 8] = {
    use DeepState::*;
    [Active, Inactive, IdlePending, Sensing, Locating, Idle, IdleMaintenance, QuickDozeDelay]
};
const LIGHT_STATES: [Option<LightState>; 8] = {
    use LightState::*;
    let (idle, window) = (Some(Idle), Some(IdleMaintenance));
    [Some(Active), Some(Inactive), None, Some(PreIdle), idle, Some(WaitingForNetwork), window, Some(Override)]
};

/// The app ids of system_server, telephony, Wi-Fi, VPNs, 464xlat, DNS, the network stack and `adb shell`.
/// Vendors' packages often share one of them.
pub const VITAL_IDS: [u32; 8] = [1000, 1001, 1010, 1016, 1029, 1051, 1073, 2000];

/// Halium and Sailfish have Android's files too, inside an ordinary Linux.
pub fn is_at(root: &Path) -> bool {
    let has = |file| root.join(file).exists();
    has("system/build.prop") && !has("etc/os-release") && !has("usr/lib/os-release")
}

/// The app that a process belongs to. Its cgroup tells even after it has changed its UID.
pub fn owner(cgroup: Option<&Path>, uid: u32) -> u32 {
    android_app(cgroup.and_then(uid_of_cgroup).unwrap_or(uid))
}

/// `uid_N/pid_M`, under the root or under `apps` or `system`. Every child of init is in `uid_0` at first.
fn uid_of_cgroup(cgroup: &Path) -> Option<u32> {
    let cgroup = ["apps", "system"].iter().find_map(|top| cgroup.strip_prefix(top).ok()).unwrap_or(cgroup);
    let mut parts = cgroup.iter().map(|part| part.to_str());
    let uid = parts.next()??.strip_prefix("uid_")?.parse().ok()?;
    (parts.next()??.starts_with("pid_") && uid != 0).then_some(uid)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_process_is_its_cgroup_s_app_in_either_layout_and_any_user() {
        for (cgroup, uid, app) in [
            ("uid_10123/pid_77", 0, 10123),
            ("apps/uid_1010123/pid_77", 0, 10123),
            ("system/uid_1021/pid_9", 0, 1021),
            ("apps/uid_1020123/pid_77", 1_020_123, 10123),
            ("uid_0/pid_9", 1021, 1021),
            ("uid_10123", 5, 5),
            ("other/uid_10123/pid_1", 1_000_005, 5),
            ("uid_x/pid_1", 5, 5),
            ("", 1_010_123, 10123),
        ] {
            assert_eq!(owner(Some(Path::new(cgroup)), uid), app, "{cgroup}");
        }
    }

    #[test]
    fn a_linux_with_android_s_files_is_not_android() {
        let root = tempfile::tempdir().unwrap();
        let add = |file: &str| {
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), "").unwrap();
            is_at(root.path())
        };
        assert_eq!(
            [add("etc/passwd"), add("system/build.prop"), add("etc/os-release")],
            [false, true, false]
        );
    }
}
