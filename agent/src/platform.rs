//! What kind of system this is. It is probed once, and other modules ask it what they can do.

use std::path::Path;

use dozed_common::UidRange;
use dozed_policy::Scope;
use dozed_sys::android;
use dozed_sys::kernel::hooks::Hook;

#[derive(Clone, Copy, Debug)]
pub struct Platform {
    /// What the policy has to know.
    pub scope: Scope,
    /// The agent's directories, from the root.
    pub config: &'static str,
    pub runtime: &'static str,
    pub state: &'static str,
    /// Where an earlier release had `runtime`.
    pub former_runtime: Option<&'static str>,
    pub apps: AppModel,
    pub cgroups: CgroupManager,
    /// The eBPF hooks that may be attached.
    pub hooks: &'static [Hook],
    /// Whether `cmd`, logcat, the system properties and Doze's own lists are there.
    pub has_android_services: bool,
}

/// What an app is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AppModel {
    /// A user, or a cgroup that has a name.
    #[default]
    UsersAndUnits,
    /// An Android package, in every user. Packages may not learn of each other.
    Packages,
}

/// Who lays the cgroup tree out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CgroupManager {
    /// Nobody else does, so the agent makes the cgroups that it needs.
    Agent,
    /// The agent freezes units where they are, and moves no process.
    Systemd,
    /// The agent leaves the tree alone.
    Android,
}

const LINUX: Platform = Platform {
    scope: Scope {
        app_uids: UidRange { first: 1000, gap_first: 0, gap_last: 0 },
        vital_uids: &[],
        power_manager: None,
    },
    config: "etc/dozed",
    runtime: "run/dozed",
    state: "var/lib/dozed",
    former_runtime: None,
    apps: AppModel::UsersAndUnits,
    cgroups: CgroupManager::Agent,
    hooks: &Hook::ALL,
    has_android_services: false,
};

const SYSTEMD: Platform = Platform {
    // The gap is what systemd lends to services with `DynamicUser=`.
    scope: Scope { app_uids: UidRange { first: 1000, gap_first: 61184, gap_last: 65519 }, ..LINUX.scope },
    cgroups: CgroupManager::Systemd,
    ..LINUX
};

const ANDROID: Platform = Platform {
    // An app is managed only if it is named.
    scope: Scope {
        app_uids: UidRange::NONE,
        vital_uids: &android::VITAL_IDS,
        power_manager: Some("Android"),
    },
    // There is no `/run` and no writable `/etc`, and an upgrade replaces the module's own directory.
    config: "data/adb/dozed",
    runtime: "data/adb/dozed/run",
    state: "data/adb/dozed/state",
    // Every app can see what is in `/dev`.
    former_runtime: Some("dev/dozed"),
    apps: AppModel::Packages,
    cgroups: CgroupManager::Android,
    // Attaching to the root cgroup would break netd, and the others are of no use there.
    hooks: &[Hook::Egress, Hook::AlarmEvents, Hook::SleepEvents],
    has_android_services: true,
};

impl Platform {
    pub fn probe(root: &Path) -> Self {
        if android::is_at(root) {
            ANDROID
        } else if root.join("run/systemd/system").is_dir() {
            SYSTEMD
        } else {
            LINUX
        }
    }

    /// Whether the agent sees to alarms, wakelocks, freezing and suspend, and not only to the network.
    pub fn agent_manages_power(&self) -> bool {
        self.scope.power_manager.is_none()
    }
}

impl Default for Platform {
    fn default() -> Self {
        LINUX
    }
}
