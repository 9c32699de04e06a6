//! The stand-in's `cmd`, with the outputs of each release. An error has a status other than 0.

use super::platform::Platform;

const OP: &str = "RUN_ANY_IN_BACKGROUND";

type Answer = Result<String, String>;

fn done() -> Answer {
    Ok(String::new())
}

impl Platform {
    /// Says too whether it is a command that changes something.
    pub fn cmd(&mut self, words: &[&str]) -> (Answer, bool) {
        if let Some(answer) = self.query(words) {
            return (answer, false);
        }
        let unknown = Err(format!("Unknown command: {}", words.get(1).unwrap_or(&"")));
        self.change(words).map_or((unknown, false), |answer| (answer, true))
    }

    fn has_chain_3(&self) -> bool {
        self.sdk >= 34
    }

    fn listing(&self, prefix: &str, picks: impl Fn(&super::packages::Package) -> bool) -> String {
        let listed = self.packages.iter().filter(|package| picks(package));
        listed.map(|package| format!("{prefix}{},{}\n", package.name, package.id)).collect()
    }

    fn query(&self, words: &[&str]) -> Option<Answer> {
        let (stored, volatile) = (&self.stored, &self.volatile);
        let in_image =
            |it: &super::packages::Package| it.is_in_image && !stored.removed_from_image.contains(&it.name);
        Some(Ok(match *words {
            ["deviceidle", "get", "screen"] => self.is_interactive.to_string(),
            ["deviceidle", "get", "deep"] => self.deep.state.into(),
            ["deviceidle", "get", "light"] => self.light.state.into(),
            ["deviceidle", "enabled", "deep"] => u8::from(self.deep.is_enabled).to_string(),
            ["deviceidle", "enabled", "light"] => u8::from(self.light.is_enabled).to_string(),
            ["deviceidle", "whitelist"] => [
                self.listing("system-excidle,", |it| {
                    it.is_in_image || volatile.except_idle.contains(&it.name)
                }),
                self.listing("system,", in_image),
                self.listing("user,", |it| stored.allowlist.contains(&it.name)),
            ]
            .concat(),
            ["deviceidle", "sys-whitelist"] => self.listing("", in_image),
            ["deviceidle", "whitelist", entry] => {
                stored.allowlist.contains(entry.strip_prefix('=')?).to_string()
            }
            ["deviceidle", "except-idle-whitelist", entry] => {
                let name = entry.strip_prefix('=')?;
                (volatile.except_idle.contains(name) || self.find(name).is_some_and(|it| it.is_in_image))
                    .to_string()
            }
            ["deviceidle", "tempwhitelist"] => {
                let grants = self.packages.iter().filter_map(|it| Some((it.id, it.grant_ends? - self.now)));
                grants
                    .map(|(id, left)| format!("UID={id}: {} - broadcast\n", super::dumpsys::length(left)))
                    .collect()
            }
            ["device_config", "get", namespace, key] => {
                stored.config.get(&format!("{namespace}/{key}")).map_or("null", String::as_str).into()
            }
            ["settings", "get", "global", "device_idle_constants"] => {
                stored.constants.as_deref().unwrap_or("null").into()
            }
            ["activity", "get-uid-state", uid] => {
                let of_uid = || self.packages.iter().filter(|package| package.id.to_string() == uid);
                match () {
                    () if uid == "1000" => "0 (PERSISTENT)",
                    () if of_uid().any(|package| package.has_foreground_service) => "4 (FOREGROUND_SERVICE)",
                    () if of_uid().any(|package| package.is_bound) => "6 (IMPORTANT_FOREGROUND)",
                    () if of_uid().any(|package| package.has_service) => "10 (SERVICE)",
                    () => "20 (NONEXISTENT)",
                }
                .into()
            }
            ["appops", "get", "--user", user, name, OP] => {
                let Some(user) = self.user_with(name, user) else { return Some(Err(no_uid(name, user))) };
                let of_uid = self.uid_modes.contains(name).then(|| format!("Uid mode: {OP}: allow\n"));
                match (of_uid, stored.ops.get(&(name.into(), user))) {
                    (of_uid, Some(mode)) => {
                        format!("{}{OP}: {mode}; time=+1s ago", of_uid.unwrap_or_default())
                    }
                    (of_uid, None) => of_uid.unwrap_or("No operations.\nDefault mode: allow".into()),
                }
            }
            ["connectivity", "get-chain3-enabled"] if self.has_chain_3() => {
                format!("chain:{}", if volatile.is_chain_on { "enabled" } else { "disabled" })
            }
            ["connectivity", "get-package-networking-enabled", name] if self.has_chain_3() => {
                let Some(package) = self.find(name) else { return Some(Err(no_uid(name, "0"))) };
                format!("{name}:{}", if volatile.denied.contains(&package.id) { "deny" } else { "allow" })
            }
            _ => return None,
        }))
    }

    fn user_with(&self, name: &str, user: &str) -> Option<u32> {
        user.parse().ok().filter(|user| self.find(name).is_some_and(|package| package.users.contains(user)))
    }

    fn change(&mut self, words: &[&str]) -> Option<Answer> {
        match *words {
            ["deviceidle", "force-idle", "deep"] => return Some(self.force_idle()),
            ["deviceidle", "unforce"] => {
                if std::mem::take(&mut self.is_forced) && self.is_interactive {
                    self.restart_doze();
                }
            }
            ["deviceidle", "step", "deep"] => {
                self.step_deep();
                return Some(Ok(format!("Stepped to deep: {}", self.deep.state)));
            }
            ["appops", "write-settings"] => self.on_disk.ops = self.stored.ops.clone(),
            ["deviceidle", "motion"] => self.restart_doze(),
            ["deviceidle", verb @ ("enable" | "disable"), machine] => {
                let machine = if machine == "deep" { &mut self.deep } else { &mut self.light };
                if std::mem::replace(&mut machine.is_enabled, verb == "enable") != (verb == "enable") {
                    self.restart_doze();
                }
            }
            ["deviceidle", "except-idle-whitelist", "reset"] => self.volatile.except_idle.clear(),
            ["deviceidle", list, entry] => return self.change_list(list, entry),
            ["device_config", "put", namespace, key, value] => {
                self.stored.config.insert(format!("{namespace}/{key}"), value.into());
            }
            ["device_config", "delete", namespace, key] => {
                _ = self.stored.config.remove(&format!("{namespace}/{key}"))
            }
            ["settings", "put", "global", "device_idle_constants", value] => {
                self.stored.constants = Some(value.into())
            }
            ["settings", "delete", "global", "device_idle_constants"] => self.stored.constants = None,
            ["appops", "set", "--user", user, name, op, mode] => {
                return Some(self.set_op(user, name, op, mode));
            }
            ["activity", "make-uid-idle", "--user", user, name] => {
                let now = self.now;
                let package =
                    self.packages.iter_mut().find(|it| it.name == name && user == "0" && it.is_active);
                package.into_iter().filter(|it| !it.is_important()).for_each(|it| it.turns_idle = Some(now));
            }
            ["connectivity", "set-chain3-enabled", on] if self.has_chain_3() => {
                self.volatile.is_chain_on = on == "true"
            }
            ["connectivity", "set-package-networking-enabled", on, name] if self.has_chain_3() => {
                let Some(id) = self.find(name).map(|it| it.id).filter(|&id| id >= 10000) else {
                    return Some(Err(no_uid(name, "0")));
                };
                _ = if on == "true" {
                    self.volatile.denied.remove(&id)
                } else {
                    self.volatile.denied.insert(id)
                };
                let verb = if on == "true" { "Enabled" } else { "Disabled" };
                return Some(Ok(format!("{verb} networking for {name}, appId {id}")));
            }
            _ => return None,
        }
        Some(done())
    }

    /// `WAKE_LOCK` is taken without a word, and does nothing.
    fn set_op(&mut self, user: &str, name: &str, op: &str, mode: &str) -> Answer {
        let key = (name.to_owned(), self.user_with(name, user).ok_or_else(|| no_uid(name, user))?);
        match (op, mode) {
            (OP, "allow") => _ = self.stored.ops.remove(&key),
            (OP, mode) => {
                self.stored.ops.insert(key, mode.into());
                // The stand-in's apps run only for the first user.
                if user == "0" {
                    self.restrict(name);
                }
            }
            _ => {}
        }
        done()
    }

    fn change_list(&mut self, list: &str, entry: &str) -> Option<Answer> {
        let (sign, name) = entry.split_at_checked(1)?;
        let Some(is_in_image) = self.find(name).map(|package| package.is_in_image) else {
            return Some(Ok(if sign == "+" { format!("Unknown package: {name}") } else { String::new() }));
        };
        match (list, sign) {
            ("whitelist", "+") => self.stored.allowlist.insert(name.into()),
            ("whitelist", "-") => self.stored.allowlist.remove(name),
            ("except-idle-whitelist", "+") => self.volatile.except_idle.insert(name.into()),
            ("sys-whitelist", "-") => is_in_image && self.stored.removed_from_image.insert(name.into()),
            ("sys-whitelist", "+") => self.stored.removed_from_image.remove(name),
            _ => return None,
        };
        self.write_lists();
        Some(Ok(format!("{}: {name}", if sign == "+" { "Added" } else { "Removed" })))
    }

    pub fn write_lists(&self) {
        let tags = |tag, names: &std::collections::BTreeSet<String>| {
            names.iter().map(|name| format!("<{tag} n=\"{name}\" />")).collect::<String>()
        };
        let entries = tags("wl", &self.stored.allowlist) + &tags("un-wl", &self.stored.removed_from_image);
        let text =
            if self.has_binary_files { "ABX\0\x10".into() } else { format!("<config>{entries}</config>") };
        replace("data/system/deviceidle.xml", &text);
    }

    pub fn write_packages(&self) {
        for (package, user) in self.packages.iter().flat_map(|it| it.users.iter().map(move |user| (it, user)))
        {
            std::fs::create_dir_all(format!("{}/data/user_de/{user}/{}", super::ROOT, package.name))
                .expect("a tmpfs");
        }
        let line = |it: &super::packages::Package| {
            format!("{0} {1} 0 /data/user/0/{0} default 3003 0 1\n", it.name, it.id)
        };
        replace("data/system/packages.list", &self.packages.iter().map(line).collect::<String>());
    }
}

fn replace(file: &str, text: &str) {
    crate::rig::system::set(&format!("{}/{file}", super::ROOT), text).expect("a tmpfs");
}

fn no_uid(name: &str, user: &str) -> String {
    format!("Error: No UID for {name} in user {user}")
}
