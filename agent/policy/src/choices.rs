//! What a user can choose for an app, and the apps that ask for such a choice.

use std::time::Duration;

use crate::{AlarmClass, AppId, AppKeys, Author, Entry, IMPLIED_REACH, Listed, Policy};

/// Of one user.
const MOST_PROMPTS: usize = 16;

/// The first four exclude each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AppChoice {
    Unrestricted,
    Reach(Duration),
    Optimised,
    Restricted,
    AlarmClock(bool),
    /// The app stays as it is, and may not ask.
    Refuse,
}

/// What a choice takes. All that is as it should be already is left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    pub on_user_allowlist: Option<bool>,
    pub keys: AppKeys,
}

/// An app's request that the user has yet to answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prompt {
    pub user: u32,
    pub app: AppId,
    pub choice: AppChoice,
    /// In the app's words.
    pub reason: String,
}

impl AppChoice {
    /// Only these can be asked for.
    pub fn is_an_exemption(self) -> bool {
        matches!(self, Self::Unrestricted | Self::Reach(_) | Self::AlarmClock(true))
    }
}

impl Policy {
    /// One of the first four.
    pub fn choice_of(&self, app: AppId) -> AppChoice {
        // A terminal that is spared while its command runs is no choice of the user's.
        let is_spared_for_now = app.is_application() && self.role_of(app).is_some();
        let rule = self.rule_of(app);
        match rule.own_reach() {
            _ if rule.allowlisted || !(rule.managed || is_spared_for_now) => AppChoice::Unrestricted,
            Some(every) => AppChoice::Reach(every),
            None if self.is_pinned(app) => AppChoice::Restricted,
            None => AppChoice::Optimised,
        }
    }

    pub fn changes_for(&self, app: AppId, choice: AppChoice) -> Changes {
        let rule = self.rule_of(app);
        // An app must not ask for what the user has just taken away.
        let ask = (!choice.is_an_exemption() && self.may_ask(app)).then_some(false);
        let mut keys = AppKeys { ask, ..AppKeys::default() };
        let reach = match choice {
            AppChoice::Refuse => return Changes { on_user_allowlist: None, keys },
            AppChoice::AlarmClock(is_one) => {
                let class = if is_one { AlarmClass::Clock } else { AlarmClass::Deferred };
                keys.alarms = (is_one != (rule.alarms == AlarmClass::Clock)).then_some(class);
                return Changes { on_user_allowlist: None, keys };
            }
            // A reach that was set earlier must not leave it worse off than other allowlisted apps.
            AppChoice::Unrestricted => {
                rule.reach.map(|_| rule.own_reach().unwrap_or(IMPLIED_REACH).min(IMPLIED_REACH))
            }
            AppChoice::Reach(every) => Some(every),
            AppChoice::Optimised | AppChoice::Restricted => rule.reach.map(|_| Duration::ZERO),
        };
        let (is_listed, is_pinned) = (choice == AppChoice::Unrestricted, choice == AppChoice::Restricted);
        let is_in_image = self.inventory.key_of(app, AppKeys::listed) == Some(Listed::Fully)
            && !self.inventory.removed_from_image.contains(&app);
        let is_on_user_list = self.inventory.user_allowlist.iter().any(|&(other, _)| other == app);
        keys.reach = reach.filter(|_| reach != rule.reach);
        // The allowlist does not say whose choice an entry was, and so this key has to.
        let is_unmarked = is_listed && self.inventory.key_of(app, |keys| keys.restricted).is_none();
        keys.restricted = (is_pinned != self.is_pinned(app) || is_unmarked).then_some(is_pinned);
        keys.allowlist = (is_in_image && !is_listed).then_some(Listed::No);
        Changes { on_user_allowlist: (is_listed != is_on_user_list).then_some(is_listed), keys }
    }

    /// The entries whose word a choice would change.
    pub fn overruled_by(&self, app: AppId, choice: AppChoice) -> Vec<&Entry> {
        let keys = self.changes_for(app, choice).keys;
        let settings: [fn(&AppKeys) -> Option<()>; 5] = [
            |keys| keys.listed().map(drop),
            |keys| keys.alarm_class().map(drop),
            |keys| keys.reach.map(drop),
            |keys| keys.restricted.map(drop),
            |keys| keys.ask.map(drop),
        ];
        let changed = settings.into_iter().filter(|sets| sets(&keys).is_some());
        changed.filter_map(|sets| self.inventory.entry_of(app, sets)).collect()
    }

    /// The entries that say how the app is treated, and not only whether it may ask.
    pub fn entries_for(&self, app: AppId) -> impl Iterator<Item = &Entry> {
        let has_a_say = |keys: AppKeys| AppKeys { ask: None, ..keys } != AppKeys::default();
        self.inventory.entries.iter().filter(move |entry| entry.app == app && has_a_say(entry.keys))
    }

    /// The choices that grant a request, in order. A yes must not take the app off the allowlist.
    pub fn choices_to_grant(&self, prompt: &Prompt) -> Vec<AppChoice> {
        let stays_listed =
            matches!(prompt.choice, AppChoice::Reach(_)) && self.rule_of(prompt.app).allowlisted;
        [prompt.choice].into_iter().chain(stays_listed.then_some(AppChoice::Unrestricted)).collect()
    }

    /// Whether the choice is not to be had. Calls and alarms depend on what dozed ships.
    pub fn rules_out(&self, app: AppId, choice: AppChoice) -> bool {
        let restricts = matches!(choice, AppChoice::Reach(_) | AppChoice::Optimised | AppChoice::Restricted);
        (restricts && self.inventory.key_of(app, |keys| keys.managed) == Some(false))
            || self.overruled_by(app, choice).iter().any(|entry| entry.author != Author::Operator)
    }

    /// `None` while the user has to answer.
    pub fn ask(&mut self, prompt: Prompt) -> Option<bool> {
        let answer = self.answer_to(prompt.app, prompt.choice);
        let others = self.prompts_for(prompt.user).map(|other| other.app).collect::<Vec<_>>();
        if answer.is_none() && !others.contains(&prompt.app) {
            if others.len() >= MOST_PROMPTS {
                return Some(false);
            }
            self.prompts.push(prompt);
        }
        answer
    }

    /// Oldest first. One stays when its app ends, so that starting again does not bring a new one.
    pub fn prompts_for(&self, user: u32) -> impl Iterator<Item = &Prompt> {
        self.prompts.iter().filter(move |prompt| prompt.user == user)
    }

    pub(crate) fn forget_answered_prompts(&mut self) {
        let mut prompts = std::mem::take(&mut self.prompts);
        prompts.retain(|prompt| self.answer_to(prompt.app, prompt.choice).is_none());
        self.prompts = prompts;
    }

    fn answer_to(&self, app: AppId, choice: AppChoice) -> Option<bool> {
        let rule = self.rule_of(app);
        let has_it = match choice {
            AppChoice::AlarmClock(_) => rule.alarms == AlarmClass::Clock,
            AppChoice::Reach(wanted) => {
                // Where the profile implies none, a packet wakes the device, which is sooner still.
                let implied = (rule.allowlisted && self.settings.adaptive).then_some(IMPLIED_REACH);
                rule.reach.or(implied).is_some_and(|every| !every.is_zero() && every <= wanted)
            }
            _ => self.is_exempt(app),
        };
        // A UID or a service has no user to ask.
        let may_prompt = app.is_application() && self.may_ask(app) && !self.rules_out(app, choice);
        (has_it || !may_prompt).then_some(has_it)
    }

    fn may_ask(&self, app: AppId) -> bool {
        self.inventory.key_of(app, |keys| keys.ask) != Some(false)
    }
}
