//! Android's commands for the allowlists, with Android's output.

use dozed_policy::ExemptionKind;
use serde::de::DeserializeOwned;

use super::dump::android_duration;
use super::{Done, Session};
use crate::config::Choice;
use crate::protocol::{Exemption, List, Membership, Refusal, Request, States, code};

const DEFAULT_GRANT_MS: u64 = 10_000;

/// The sign and the app of an operand such as `+uid:1500`.
fn split(operand: &str) -> Option<(char, String)> {
    let mut letters = operand.chars();
    let sign = letters.next().filter(|sign| "+-=".contains(*sign))?;
    Some((sign, letters.as_str().to_owned()))
}

/// The entries of one kind, one for each app.
pub fn of_kind(exemptions: &[Exemption], kind: ExemptionKind) -> Vec<&Exemption> {
    let mut entries: Vec<&Exemption> = exemptions.iter().filter(|entry| entry.kind == kind.name()).collect();
    entries.sort_by_key(|entry| entry.uid);
    entries.dedup_by_key(|entry| entry.uid);
    entries
}

pub fn grant_line(grant: &Exemption) -> String {
    format!("UID={}: {} - {}", grant.uid, android_duration(grant.ends_in_ms.unwrap_or(0)), grant.source)
}

impl Session<'_> {
    /// `None` for an unknown app, which fails the command but lets the next operand have its turn.
    fn about_app<T: DeserializeOwned>(&mut self, request: Request) -> anyhow::Result<Option<T>> {
        self.agent.ask(request).map(Some).or_else(|error| match error.downcast_ref::<Refusal>() {
            Some(refusal) if refusal.code == code::UNKNOWN_APP => {
                self.output.failure(&refusal.message);
                Ok(None)
            }
            _ => Err(error),
        })
    }

    fn was_listed(&mut self, request: Request) -> anyhow::Result<Option<bool>> {
        Ok(self.about_app::<Membership>(request)?.map(|answer| answer.was_listed))
    }

    fn add_or_test(&mut self, list: List, sign: char, app: String) -> Done {
        let line = if sign == '=' {
            self.was_listed(Request::ListContains { list, app })?.unwrap_or(false).to_string()
        } else if self.was_listed(Request::ListAdd { list, app: app.clone() })?.is_some() {
            format!("Added: {app}")
        } else {
            format!("Unknown package: {app}")
        };
        self.output.line(line);
        Ok(())
    }

    fn print_list(&mut self, groups: &[(&str, ExemptionKind)]) -> Done {
        let exemptions: Vec<Exemption> = self.agent.ask(Request::Exemptions)?;
        for (prefix, kind) in groups {
            for entry in of_kind(&exemptions, *kind) {
                self.output.line(format!("{prefix}{},{}", entry.app, entry.uid));
            }
        }
        Ok(())
    }

    fn refuse(&mut self, complaint: String) -> Done {
        self.output.android_failure(complaint);
        Ok(())
    }

    pub(super) fn user_list(&mut self, operands: &[String]) -> Done {
        if operands.is_empty() {
            return self.print_list(&[
                ("system-excidle,", ExemptionKind::ExceptIdle),
                ("system,", ExemptionKind::ImageAllowlist),
                ("user,", ExemptionKind::UserAllowlist),
            ]);
        }
        for operand in operands {
            match split(operand) {
                Some(('-', app)) => self.remove_from_user_list(app)?,
                Some((sign, app)) => self.add_or_test(List::User, sign, app)?,
                None => return self.refuse(format!("Package must be prefixed with +, -, or =: {operand}")),
            }
        }
        Ok(())
    }

    fn remove_from_user_list(&mut self, app: String) -> Done {
        let Some(removed) = self.was_listed(Request::ListRemove { list: List::User, app: app.clone() })?
        else {
            return Ok(());
        };
        if removed {
            self.output.line(format!("Removed: {app}"));
        }
        let in_image =
            self.agent.ask::<Membership>(Request::ListContains { list: List::Image, app: app.clone() });
        if in_image.is_ok_and(|answer| answer.was_listed) {
            self.output.note(format!(
                "{app} stays on the image's list; root can run `dozectl sys-whitelist -{app}`"
            ));
        }
        Ok(())
    }

    pub(super) fn image_list(&mut self, operands: &[String]) -> Done {
        let list = List::Image;
        match operands {
            [] => return self.print_list(&[("", ExemptionKind::ImageAllowlist)]),
            [word, ..] if word == "reset" => return self.quietly(Request::ListReset { list }),
            _ => {}
        }
        for operand in operands {
            match split(operand) {
                Some(('+', app)) => {
                    if self.was_listed(Request::ListAdd { list, app: app.clone() })? == Some(false) {
                        self.output.line(format!("Restored {app}"));
                    }
                }
                Some(('-', app)) => {
                    if self.was_listed(Request::ListRemove { list, app: app.clone() })? == Some(true) {
                        self.output.line(format!("Removed {app}"));
                    }
                }
                _ => return self.refuse(format!("Package must be prefixed with + or - {operand}")),
            }
        }
        Ok(())
    }

    pub(super) fn except_idle_list(&mut self, operands: &[String]) -> Done {
        let list = List::ExceptIdle;
        match operands {
            [] => return self.refuse("No arguments given".into()),
            [word, ..] if word == "reset" => return self.quietly(Request::ListReset { list }),
            _ => {}
        }
        for operand in operands {
            match split(operand) {
                Some(('-', _)) => return self.refuse(format!("Unknown argument: {operand}")),
                Some((sign, app)) => self.add_or_test(list, sign, app)?,
                None => return self.refuse(format!("Package must be prefixed with +, -, or =: {operand}")),
            }
        }
        Ok(())
    }

    pub(super) fn temporary_list(&mut self, operands: &[String]) -> Done {
        let (mut duration_ms, mut revoke, mut app) = (DEFAULT_GRANT_MS, false, None);
        let mut words = operands.iter().map(String::as_str);
        while let Some(word) = words.next() {
            match (word, matches!(word, "-u" | "-d").then(|| words.next()).flatten()) {
                ("-u", None) => return self.refuse("-u requires a user number".into()),
                ("-d", None) => return self.refuse("-d requires a duration".into()),
                ("-u", Some("0")) => {}
                ("-u", Some(user)) => {
                    return self.refuse(format!("Failed: no user {user}; this system has only user 0"));
                }
                ("-d", Some(millis)) => match millis.parse() {
                    Ok(millis) => duration_ms = millis,
                    Err(_) => {
                        return self.refuse(format!("Failed: {millis} is not a number of milliseconds"));
                    }
                },
                ("-r", _) => revoke = true,
                _ if word.starts_with('-') => return self.refuse(format!("Unknown option: {word}")),
                _ if app.is_some() => return self.refuse(format!("Unknown argument: {word}")),
                _ => app = Some(word.to_owned()),
            }
        }
        match app {
            Some(app) if revoke => self.about_app::<States>(Request::Revoke { app }).map(drop),
            Some(app) => self.about_app::<States>(Request::Grant { app, duration_ms }).map(drop),
            None if revoke => self.refuse("[-r] requires a package name".into()),
            None => {
                let exemptions: Vec<Exemption> = self.agent.ask(Request::Exemptions)?;
                of_kind(&exemptions, ExemptionKind::Temporary)
                    .into_iter()
                    .for_each(|grant| self.output.line(grant_line(grant)));
                Ok(())
            }
        }
    }
}
