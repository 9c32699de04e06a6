//! A name that plainly means an app is taken for it.

use std::process::Command;

use anyhow::{Result, ensure};

use super::alarms::{expect_firings, once};
use crate::app::protocol::{AlarmKind, Clock};
use crate::bench::cgroup::{Cgroup, is_frozen};
use crate::rig::agent::enter_deep_idle;
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, Process, children_of, ctl, millis, minutes, seconds, sleep, sleep_until};

super::cases! {
    a_clock_may_be_named_by_its_unit_its_template_or_its_desktop_file[SkippedTime],
    a_dash_in_an_id_is_read_as_the_allowlist_has_it[SkippedTime],
    a_frozen_unit_is_let_go_when_the_allowlist_gives_it_another_name[SkippedTime],
    either_id_names_an_app_that_has_moved_to_a_second_scope[SkippedTime],
}

fn app_in(cgroup: &str) -> Result<App> {
    let app = App::start(1500)?;
    Cgroup::create(cgroup, [app.pid()])?;
    sleep(millis(200));
    Ok(app)
}

fn a_clock_may_be_named_by_its_unit_its_template_or_its_desktop_file() -> Result<()> {
    for (name, cgroup) in [
        ("alarm.service", "alarm.service"),
        ("org.example.Clock.desktop", "app-org.example.Clock-7.scope"),
        ("org.telegram.desktop", "app-flatpak-org.telegram.desktop-7.scope"),
        ("unit:alarm@.service", "alarm@morning.service"),
    ] {
        let _agent =
            Agent::start(&format!("freeze.enabled = true\n[[app]]\nmatch = '{name}'\nalarms = 'clock'"))?;
        let clock = app_in(cgroup)?;
        ctl("force-idle")?;
        let due = clock.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(2)))?;
        sleep_until(due + seconds(2));
        expect_firings(&clock, 1, &[due], seconds(1))?;
    }
    Ok(())
}

fn a_dash_in_an_id_is_read_as_the_allowlist_has_it() -> Result<()> {
    let _agent = Agent::start("[[app]]\nmatch = 'chat-desktop'\nallowlist = true")?;
    let (chat, other) = (app_in("app-chat-desktop-4102.scope")?, app_in("app-game-desktop-4103.scope")?);
    let peer = Peer::connect()?;
    enter_deep_idle()?;
    ensure!(is_online(&chat, &peer)? && !is_online(&other, &peer)?);
    Ok(())
}

fn a_frozen_unit_is_let_go_when_the_allowlist_gives_it_another_name() -> Result<()> {
    let (_agent, peer) = (Agent::start("freeze.enabled = true")?, Peer::connect()?);
    let game = app_in("app-game-desktop-4103.scope")?;
    enter_deep_idle()?;
    ensure!(is_frozen(game.pid())?);
    ctl("whitelist +app:game-desktop")?;
    ensure!(!is_frozen(game.pid())? && is_online(&game, &peer)?, "it stays restricted under its old name");
    Ok(())
}

fn either_id_names_an_app_that_has_moved_to_a_second_scope() -> Result<()> {
    // Each is a parent with one child. The first moves itself on, and the second starts another app.
    let family = |moves_parent: bool, [first, second]: [&str; 2]| {
        let parent = Process(Command::new("sh").args(["-c", "sleep 9999 & exec sleep 9999"]).spawn()?);
        sleep(millis(200));
        let pids = [parent.0.id(), children_of(parent.0.id())[0].cast_unsigned()];
        Cgroup::create(first, pids)?;
        sleep(millis(200));
        Cgroup::create(second, [pids[usize::from(!moves_parent)]])?;
        anyhow::Ok((parent, pids))
    };
    let (_browser, browser) =
        family(true, ["app-gnome-chromium-7.scope", "app-org.chromium.Chromium-7.scope"])?;
    let (_mail, mail) = family(false, ["app-gnome-mail-8.scope", "app-gnome-viewer-9.scope"])?;
    // An Electron app takes the same second id.
    let (_chat, chat) = family(true, ["app-gnome-chat-6.scope", "app-org.chromium.Chromium-6.scope"])?;
    for (id, expected, for_chat) in [
        ("chromium", false, true),
        ("org.chromium.Chromium", false, true),
        ("app:other", true, true),
        ("app:chat", true, false),
    ] {
        let listed = format!(
            "app = [{{ match = '{id}', allowlist = true }}, {{ match = 'app:mail', allowlist = true }}]"
        );
        let _agent = Agent::start(&format!("freeze.enabled = true\n{listed}"))?;
        enter_deep_idle()?;
        let frozen = [browser, chat, mail].concat().into_iter().map(is_frozen).collect::<Result<Vec<_>>>()?;
        ensure!(
            frozen == [expected, expected, for_chat, for_chat, false, true],
            "with {id} listed, frozen are {frozen:?}"
        );
    }
    Ok(())
}
