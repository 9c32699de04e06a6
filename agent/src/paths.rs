//! Where the agent keeps its files, and finds the system's.

use std::path::{Path, PathBuf};

use dozed_sys::android::Shell;

use crate::platform::Platform;

const CHOICES: &str = "choices-";

/// Whether it is some user's [`Paths::choices`].
pub fn holds_choices(file: &Path) -> bool {
    let uid = file.file_stem().and_then(|name| name.to_str()?.strip_prefix(CHOICES));
    uid.is_some_and(|uid| uid.parse::<u32>().is_ok())
}

#[derive(Clone, Debug)]
pub struct Paths {
    root: PathBuf,
    pub platform: Platform,
}

impl Paths {
    pub fn system() -> Self {
        Self::under("/")
    }

    pub fn under(root: impl Into<PathBuf>) -> Self {
        let root = root.into();
        Self { platform: Platform::probe(&root), root }
    }

    pub fn is_system(&self) -> bool {
        self.root.parent().is_none()
    }

    fn config(&self) -> PathBuf {
        self.root.join(self.platform.config)
    }

    pub fn config_file(&self) -> PathBuf {
        self.config().join("config.toml")
    }

    pub fn config_fragments(&self) -> PathBuf {
        self.config().join("conf.d")
    }

    /// What this user has chosen for their apps.
    pub fn choices(&self, uid: u32) -> PathBuf {
        self.config_fragments().join(format!("{CHOICES}{uid}.toml"))
    }

    /// What `config set` writes where the other files are read-only.
    pub fn config_overrides(&self) -> PathBuf {
        self.state().join("overrides.toml")
    }

    /// The most important first.
    pub fn sleep_hooks(&self) -> [PathBuf; 3] {
        let of_systemd = |lib| self.root.join(lib).join("systemd/system-sleep");
        [self.config().join("system-sleep"), of_systemd("usr/lib"), of_systemd("lib")]
    }

    /// Where systemd's own configuration is.
    pub fn systemd_config(&self) -> PathBuf {
        self.root.join("etc/systemd")
    }

    pub fn passwd(&self) -> PathBuf {
        self.root.join("etc/passwd")
    }

    pub fn group(&self) -> PathBuf {
        self.root.join("etc/group")
    }

    /// Where desktop files are.
    pub fn applications(&self) -> [PathBuf; 3] {
        ["usr/share", "usr/local/share", "var/lib/flatpak/exports/share"]
            .map(|data| self.root.join(data).join("applications"))
    }

    /// Of the system's manager and the users'. Each user's own are left out.
    pub fn unit_directories(&self) -> Vec<PathBuf> {
        let places = ["etc", "run", "usr/local/lib", "usr/lib", "lib"]
            .map(|place| self.root.join(place).join("systemd"));
        let kinds = ["system", "user", "generator", "generator.late", "transient"];
        places.iter().flat_map(|place| kinds.map(|kind| place.join(kind))).collect()
    }

    pub fn has_launcher(&self, id: &str) -> bool {
        self.applications().iter().any(|place| place.join(format!("{id}.desktop")).exists())
    }

    pub fn standby(&self) -> PathBuf {
        self.state().join("standby.json")
    }

    pub fn runtime(&self) -> PathBuf {
        self.root.join(self.platform.runtime)
    }

    pub fn socket(&self) -> PathBuf {
        self.runtime().join("control.sock")
    }

    /// An agent from before an upgrade may still run, and listen elsewhere.
    pub fn socket_in_use(&self) -> PathBuf {
        let former = self.platform.former_runtime.map(|runtime| self.root.join(runtime).join("control.sock"));
        former.filter(|former| former.exists() && !self.socket().exists()).unwrap_or_else(|| self.socket())
    }

    pub fn lock(&self) -> PathBuf {
        self.runtime().join("agent.lock")
    }

    pub fn repair_lock(&self) -> PathBuf {
        self.runtime().join("repair.lock")
    }

    pub fn config_lock(&self) -> PathBuf {
        self.runtime().join("config.lock")
    }

    pub fn journal(&self) -> PathBuf {
        self.runtime().join("journal.json")
    }

    pub fn sensor_settings(&self) -> PathBuf {
        self.runtime().join("loans")
    }

    pub fn scans(&self) -> PathBuf {
        self.runtime().join("scans.json")
    }

    pub fn state(&self) -> PathBuf {
        self.root.join(self.platform.state)
    }

    pub fn history(&self) -> PathBuf {
        self.state().join("history")
    }

    pub fn allowlist(&self) -> PathBuf {
        self.state().join("allowlist.json")
    }

    /// What the agent has changed in Android.
    pub fn android_changes(&self) -> PathBuf {
        self.state().join("android.json")
    }

    pub fn android_shell(&self) -> Shell {
        Shell { system: self.root.join("system") }
    }

    /// The Android users that have a package, which each keep its files in a directory of their own.
    pub fn android_users_of(&self, package: &str) -> Vec<u32> {
        let users = std::fs::read_dir(self.root.join("data/user_de")).into_iter().flatten().flatten();
        let users = users.filter(|user| user.path().join(package).exists());
        let mut users: Vec<u32> = users.filter_map(|user| user.file_name().to_str()?.parse().ok()).collect();
        users.sort_unstable();
        if users.is_empty() { vec![0] } else { users }
    }

    pub fn packages(&self) -> PathBuf {
        self.root.join("data/system/packages.list")
    }

    /// The user's, as Android keeps it.
    pub fn android_allowlist(&self) -> PathBuf {
        self.root.join("data/system/deviceidle.xml")
    }

    /// Android ignores the allowlist entries of its other partitions.
    pub fn sysconfig(&self) -> Vec<PathBuf> {
        let of = |partition| {
            ["etc/sysconfig", "etc/permissions"].map(|place| self.root.join(partition).join(place))
        };
        ["system", "system_ext", "product"].into_iter().flat_map(of).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn on_android_an_agent_of_the_first_release_is_still_found() {
        let root = tempfile::tempdir().unwrap();
        let add = |file: &str| {
            let file = root.path().join(file);
            std::fs::create_dir_all(file.parent().unwrap()).and_then(|()| std::fs::write(file, "")).unwrap();
            Paths::under(root.path()).socket_in_use().strip_prefix(root.path()).unwrap().to_owned()
        };
        let (former, present) = ("dev/dozed/control.sock", "data/adb/dozed/run/control.sock");
        assert_eq!(
            ["system/build.prop", former, present].map(add),
            [present, former, present].map(PathBuf::from)
        );
    }
}
