//! Uses of an app that only its session bus shows. Each gives an app in standby its network back.

use std::fs;

use anyhow::{Context, Result, ensure};

use crate::app::bus::{CONTENT, GTK_NOTIFICATIONS, NOTIFICATIONS, PORTAL};
use crate::app::protocol::OnBus;
use crate::rig::agent::log;
use crate::rig::session::User;
use crate::rig::traffic::{becomes_online, is_online};
use crate::rig::{Agent, App, Peer, ctl, minutes, seconds, shell, sleep};

super::cases! {
    each_kind_of_notification_counts_once_it_can_be_seen[Session],
    an_action_counts_for_the_notification_s_app[Session],
    an_activation_counts_unless_an_unused_app_makes_it[Session],
    other_traffic_does_not_wake_the_helper[Session],
}

const CHAT: &str = "org.example.Chat";
const MAIL: &str = "org.example.Mail";

struct Phone {
    chat: App,
    mail: App,
    desktop: App,
    _agent: Agent,
    peer: Peer,
    user: User,
}

impl Phone {
    fn in_use() -> Result<Self> {
        let (user, peer) = (User::log_in()?, Peer::connect()?);
        let _agent = Agent::start("")?;
        user.start_helper()?;
        ctl("battery unplug")?;
        ctl("screen on")?;
        let (chat, mail) =
            (user.app(&format!("app-{CHAT}-1.scope"))?, user.app(&format!("app-{MAIL}-2.scope"))?);
        let desktop = user.desktop()?;
        chat.on_bus(OnBus::Own { name: CHAT.into() })?;
        for name in [NOTIFICATIONS, GTK_NOTIFICATIONS, PORTAL] {
            desktop.on_bus(OnBus::Own { name: name.into() })?;
        }
        Ok(Self { chat, mail, desktop, _agent, peer, user })
    }

    fn put_both_in_standby(&self) -> Result<()> {
        // Whatever is still on its way to the agent would undo this.
        sleep(seconds(2));
        // An action also brings a grant.
        ctl(&format!("tempwhitelist -r {CHAT}"))?;
        ctl(&format!("set-inactive {CHAT} true"))?;
        ctl(&format!("set-inactive {MAIL} true")).map(drop)
    }

    fn expect_both_offline(&self) -> Result<()> {
        sleep(seconds(2));
        ensure!(
            !is_online(&self.chat, &self.peer)? && !is_online(&self.mail, &self.peer)?,
            "an app is online"
        );
        Ok(())
    }

    fn expect_only_chat_online(&self) -> Result<()> {
        becomes_online(&self.chat, &self.peer, true)?;
        ensure!(!is_online(&self.mail, &self.peer)?, "the other app is online");
        Ok(())
    }

    fn expect_to_count(&self, actor: &App, deed: OnBus) -> Result<()> {
        let name = format!("{deed:?}");
        self.put_both_in_standby()?;
        self.expect_both_offline()?;
        actor.on_bus(deed)?;
        self.expect_only_chat_online().context(name)?;
        ensure!(!(shell("journalctl --boot")? + &log()).contains(CONTENT), "content was logged");
        Ok(())
    }
}

fn each_kind_of_notification_counts_once_it_can_be_seen() -> Result<()> {
    let phone = Phone::in_use()?;
    for deed in [OnBus::Notify, OnBus::NotifyThroughGtk { id: CHAT.into() }, OnBus::NotifyThroughPortal] {
        phone.expect_to_count(&phone.chat, deed)?;
    }
    ctl("screen off")?;
    phone.put_both_in_standby()?;
    phone.chat.on_bus(OnBus::Notify)?;
    phone.expect_both_offline().context("in the dark")?;
    ctl("screen on")?;
    phone.expect_only_chat_online()
}

fn an_action_counts_for_the_notification_s_app() -> Result<()> {
    let phone = Phone::in_use()?;
    let id = phone.chat.on_bus(OnBus::Notify)?.parse()?;
    phone.mail.on_bus(OnBus::Notify)?;
    phone.expect_to_count(&phone.desktop, OnBus::InvokeAction { id })?;
    phone.expect_to_count(&phone.desktop, OnBus::InvokePortalAction { to: CHAT.into() })?;

    phone.put_both_in_standby()?;
    phone.chat.on_bus(OnBus::InvokeAction { id })?;
    phone.chat.on_bus(OnBus::InvokePortalAction { to: CHAT.into() })?;
    phone.desktop.on_bus(OnBus::InvokeAction { id: 99 })?;
    phone.expect_both_offline()
}

fn an_activation_counts_unless_an_unused_app_makes_it() -> Result<()> {
    let phone = Phone::in_use()?;
    let activate = |method: &str| OnBus::Activate { to: CHAT.into(), method: method.into() };
    for method in ["Activate", "Open", "ActivateAction"] {
        phone.expect_to_count(&phone.desktop, activate(method))?;
    }
    let just_launched = phone.user.app("app-org.example.Files-3.scope")?;
    phone.expect_to_count(&just_launched, activate("Open"))?;

    phone.put_both_in_standby()?;
    phone.mail.on_bus(activate("Activate"))?;
    phone.chat.on_bus(activate("Activate"))?;
    phone.expect_both_offline()
}

fn other_traffic_does_not_wake_the_helper() -> Result<()> {
    let phone = Phone::in_use()?;
    phone.mail.on_bus(OnBus::Own { name: "org.mpris.MediaPlayer2.Mail".into() })?;
    phone.mail.on_bus(OnBus::Playback { status: "Playing".into() })?;
    let pid = phone.user.shell("systemctl --user show --value -p MainPID dozed-session")?;
    let turns = || shell(&format!("cat /proc/{pid}/task/*/status | grep ctxt_switches"));
    // Any thread that start-up needed has ended by then.
    sleep(seconds(30));
    let before = turns()?;
    phone.user.shell(&format!(
        "busctl --user call {CHAT} / {CHAT} Message
         busctl --user emit / org.freedesktop.DBus.Properties PropertiesChanged 'sa{{sv}}as' {CHAT} 0 0
         systemd-run --user --wait true"
    ))?;
    fs::write("/run/dozed/unrelated", "")?;
    sleep(minutes(2));
    ensure!(turns()? == before, "the helper ran: from {before} to {}", turns()?);
    Ok(())
}
