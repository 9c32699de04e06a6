//! Thin access to Android, for both `sense` and `enforce`.

mod cmd;
pub mod packages;
mod setting;

use std::path::Path;

pub use cmd::Cmd;
use dozed_common::android_app;
pub use setting::{Setting, Settings};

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
