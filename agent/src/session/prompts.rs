//! Puts an app's request for an exemption to the user, and passes the answer on.

use std::collections::BTreeMap;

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

pub async fn ask_the_user(bus: Caller, mut agent: Agent, mut events: Events) {
    // By app, with the notification's id while that is open.
    let mut asked: BTreeMap<String, (Prompt, Option<u32>)> = BTreeMap::new();
    loop {
        let orders = agent.orders();
        // One that has gone unanswered is shown again when the user next comes back.
        let is_over = |(prompt, id): &(Prompt, Option<u32>)| {
            (agent.is_there() && !orders.prompts.contains(prompt))
                || (id.is_none() && !orders.user_is_present)
        };
        let over: Vec<String> =
            asked.iter().filter(|(_, it)| is_over(it)).map(|(app, _)| app.clone()).collect();
        for id in over.iter().filter_map(|app| asked.remove(app)?.1) {
            notice::close(&bus, id).await;
        }
        // A lock screen would let anyone answer.
        for prompt in orders.prompts.into_iter().filter(|_| orders.user_is_present) {
            if !asked.contains_key(&prompt.app) {
                let id = show(&bus, &prompt).await;
                asked.insert(prompt.app.clone(), (prompt, id));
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
        let Some((prompt, open)) = asked.values_mut().find(|(_, open)| *open == Some(id)) else { continue };
        *open = None;
        if let Some(is_allowed) = is_allowed {
            notice::choose(
                &bus,
                &prompt.app,
                if is_allowed { prompt.choice } else { Chosen(AppChoice::Refuse) },
            )
            .await;
        }
    }
}

/// Gives the notification's id, unless there is no need to ask.
async fn show(bus: &Caller, prompt: &Prompt) -> Option<u32> {
    // The portal stores a yes by itself for any app that asks, so only a no is known to be the user's word.
    let runs_in_background = background_permission(bus, &prompt.app).await;
    if runs_in_background == Some(false) {
        notice::choose(bus, &prompt.app, Chosen(AppChoice::Refuse)).await;
        return None;
    }
    let (name, icon) = launchers::name_and_icon(&prompt.app);
    let title = match prompt.choice.0 {
        AppChoice::Reach(every) => format!("Let {name} get messages within {}?", words::duration(every)),
        AppChoice::AlarmClock(_) => format!("Let {name} wake the device for its alarms?"),
        _ => format!("Let {name} stay online in the background?"),
    };
    let known = if runs_in_background.is_some() { " It may run in the background already." } else { "" };
    let body = format!("This uses more battery.{known} The app says: “{}”", prompt.reason);
    Notice {
        icon: &icon, title: &title, body: &body, buttons: &[[REFUSE, "Don’t Allow"], [ALLOW, "Allow"]]
    }
    .post(bus)
    .await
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
