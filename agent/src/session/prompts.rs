//! Puts an app's request for an exemption to the user, and passes the answer on.

use std::time::Duration;

use dozed_policy::AppChoice;

use super::bus::Caller;
use super::launchers;
use super::link::Agent;
use super::notice::{self, Notice};
use super::traffic::{Event, Events};
use crate::protocol::Chosen;
use crate::protocol::session::Prompt;
use crate::words;

const ALLOW: &str = "allow";
const REFUSE: &str = "refuse";

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// As the notification with this id.
    Open(u32),
    /// It is shown again when the user next comes back.
    Unanswered,
    /// It is not shown again, even if the answer could not be stored.
    Answered,
}

pub async fn ask_the_user(bus: Caller, mut agent: Agent, mut events: Events) {
    let mut asked: Vec<(Prompt, State)> = Vec::new();
    loop {
        let orders = agent.orders();
        // A lock screen would let anyone answer.
        let is_over = |(prompt, state): &mut (Prompt, State)| {
            (agent.is_there() && orders.prompts.iter().all(|other| other.app != prompt.app))
                || (*state != State::Answered && !orders.user_is_present)
        };
        for (_, state) in Vec::from_iter(asked.extract_if(.., is_over)) {
            if let State::Open(id) = state {
                notice::close(&bus, id).await;
            }
        }
        for prompt in orders.prompts.into_iter().filter(|_| orders.user_is_present) {
            if asked.iter().all(|(other, _)| other.app != prompt.app) {
                let state = show(&bus, &prompt).await;
                asked.push((prompt, state));
            }
        }
        // Only the notification server can send these, so no app answers for itself.
        let (id, is_allowed) = tokio::select! {
            () = agent.changed() => continue,
            event = events.recv() => match event {
                None => return,
                Some(Event::Action { id, key }) if [ALLOW, REFUSE].contains(&&*key) => (id, Some(key == ALLOW)),
                Some(Event::Closed { id, by_user }) => (id, by_user.then_some(false)),
                Some(_) => continue,
            },
        };
        let Some((prompt, state)) = asked.iter_mut().find(|(_, state)| *state == State::Open(id)) else {
            continue;
        };
        *state = match is_allowed {
            Some(is_allowed) => answer(&bus, prompt, is_allowed).await,
            None => State::Unanswered,
        };
    }
}

async fn answer(bus: &Caller, prompt: &Prompt, is_allowed: bool) -> State {
    notice::choose(
        bus,
        &prompt.app,
        if is_allowed { &prompt.to_grant } else { &[Chosen(AppChoice::Refuse)] },
    )
    .await;
    State::Answered
}

async fn show(bus: &Caller, prompt: &Prompt) -> State {
    // The portal stores a yes by itself for any app that asks, so only a no is known to be the user's word.
    let runs_in_background = background_permission(bus, &prompt.app).await;
    if runs_in_background == Some(false) {
        return answer(bus, prompt, false).await;
    }
    let (name, icon) = launchers::name_and_icon(&prompt.app);
    let title = match prompt.choice.0 {
        AppChoice::Reach(every) => format!("Let {name} get messages within {}?", in_words(every)),
        AppChoice::AlarmClock(_) => format!("Let {name} wake the device for its alarms?"),
        _ => format!("Let {name} stay online in the background?"),
    };
    let known = if runs_in_background.is_some() { " It may run in the background already." } else { "" };
    let body = format!("The app says: “{}” This uses more battery.{known}", prompt.reason);
    Notice {
        icon: &icon, title: &title, body: &body, buttons: &[[REFUSE, "Don’t Allow"], [ALLOW, "Allow"]]
    }
    .post(bus)
    .await
    .map_or(State::Unanswered, State::Open)
}

fn in_words(length: Duration) -> String {
    match (length.as_secs() / 60, length.as_secs() % 60) {
        (minutes @ 2..120, 0) => format!("{minutes} minutes"),
        _ => words::duration(length),
    }
}

/// What the Background portal has stored for the app.
async fn background_permission(bus: &Caller, app: &str) -> Option<bool> {
    const STORE: &str = "org.freedesktop.impl.portal.PermissionStore";
    let (path, entry) = ("/org/freedesktop/impl/portal/PermissionStore", ("background", "background", app));
    let reply = bus.peer(STORE).call(path, STORE, "GetPermission", &entry).await.ok()?;
    match reply.body().deserialize::<Vec<String>>().ok()?.first()?.as_str() {
        "yes" => Some(true),
        "no" => Some(false),
        _ => None,
    }
}
