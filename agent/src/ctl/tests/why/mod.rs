//! `why`: each reason, its end, and that its command really ends it.

mod scenes;

use std::time::Duration;

use clap::ValueEnum;
use dozed_policy::{AppId, Event};
use serde_json::json;

use super::rig::{IMAGE, MAIL, ROOT, Rig, readings};
use crate::control::Reason;
use crate::protocol::client::Transport;
use crate::protocol::{Explanation, Why};
use crate::words;

pub struct Scene {
    pub rig: Rig,
    app: &'static str,
    phrase: &'static str,
    until: Option<&'static str>,
    command: Option<&'static str>,
}

impl Scene {
    fn of(rig: Rig) -> Self {
        Self { rig, app: "", phrase: "", until: None, command: None }
    }

    fn in_use() -> Self {
        Self::of(Rig::in_use())
    }

    /// A device that can sleep, and has just been put down.
    pub fn resting() -> Self {
        let mut rig = Rig::configured(&format!("motion.source = 'stationary'\n{IMAGE}"));
        rig.sense(readings(false));
        rig.model.apps.running_uids.insert(MAIL);
        Self::of(rig)
    }

    fn with(mut self, change: impl FnOnce(&mut Rig)) -> Self {
        change(&mut self.rig);
        self.rig.wait_ms(0);
        self
    }

    pub fn after(self, lines: &[&str]) -> Self {
        self.with(|rig| rig.run_all(lines))
    }

    fn waiting(self, seconds: u64) -> Self {
        self.with(|rig| rig.wait_ms(seconds * 1000))
    }

    pub fn holding(self, uid: u32, seconds: u64) -> Self {
        self.with(|rig| {
            rig.act_as(uid, &[]);
            let hold = json!({"version": 1, "command": "hold", "duration_ms": seconds * 1000});
            rig.exchange(&hold.to_string()).unwrap();
            rig.act_as(ROOT, &[]);
        })
    }

    fn about(self, app: &'static str) -> Self {
        Self { app, ..self }
    }

    fn says(self, phrase: &'static str) -> Self {
        Self { phrase, ..self }
    }

    fn until(self, end: &'static str) -> Self {
        Self { until: Some(end), ..self }
    }

    fn fix(self, command: &'static str) -> Self {
        Self { command: Some(command), ..self }
    }

    fn why(&mut self) -> Why {
        serde_json::from_value(self.rig.json(&format!("why {} --json", self.app))).unwrap()
    }

    fn find(&mut self, reason: Reason) -> Option<Explanation> {
        self.why().reasons.into_iter().find(|given| json!(reason) == given.reason)
    }

    fn codes(&mut self) -> Vec<String> {
        self.why().reasons.into_iter().map(|given| given.reason).collect()
    }
}

fn check(reason: Reason) -> Result<(), String> {
    let mut scene = scenes::scene(reason);
    let given = scene.find(reason).ok_or_else(|| format!("{reason:?} is not in {:?}", scene.codes()))?;
    let until = given.until_ms.map(|millis| words::duration(Duration::from_millis(millis)));
    let command = given.command.as_deref().map(|line| line.strip_prefix("dozectl ").unwrap());
    let is_worded =
        !scene.phrase.is_empty() && given.text.contains(scene.phrase) && given.text.ends_with('.');
    if !is_worded || until.as_deref() != scene.until || command != scene.command {
        return Err(format!("{given:?}"));
    }
    let Some(command) = command else { return Ok(()) };
    scene.rig.out(command);
    scene.find(reason).map_or(Ok(()), |_| Err(format!("`{command}` does not end {reason:?}")))
}

#[test]
fn each_reason_is_given_with_its_end_and_a_command_that_ends_it() {
    let faults: Vec<String> = Reason::value_variants().iter().filter_map(|&it| check(it).err()).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_manual_has_each_reason_and_no_other() {
    let page =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/reference/why.md")).unwrap();
    let rows = page.split_once("## Reasons").unwrap().1.lines();
    let mut listed: Vec<_> =
        rows.filter_map(|row| Some(json!(row.strip_prefix("| `")?.split_once('`')?.0))).collect();
    let mut all: Vec<_> = Reason::value_variants().iter().map(|reason| json!(reason)).collect();
    [&mut listed, &mut all].into_iter().for_each(|codes| codes.sort_by_key(ToString::to_string));
    assert_eq!(listed, all);
}

#[test]
fn an_app_s_answer_is_plain_sentences() {
    let mut scene = Scene::resting().after(&["step light"]).waiting(60);
    scene.rig.prints(
        "why mail",
        "uid:1500 is offline.\n\n\
         - It is offline in light idle, until the next window.\n  \
           Until: 4m from now\n  \
           To change it: dozectl whitelist +uid:1500\n",
    );
    scene.rig.is_refused("why mial", "did you mean `mail`?");
}

#[test]
fn every_objection_to_sleep_is_told_and_not_only_the_first() {
    let mut scene =
        Scene::resting().after(&["step", "step", "tempwhitelist mail", "tempwhitelist chat"]).with(|rig| {
            rig.tell(Event::Call(true));
            rig.set_conditions(|it| (it.has_display, it.remote_login) = (false, true));
        });
    // The start of a call has a grace of its own.
    scene.rig.wait_ms(5000);
    assert_eq!(scene.codes(), ["deep-idle", "no-display", "remote-login", "call", "working", "working"]);
}

#[test]
fn one_command_turns_enforcement_off_and_one_on_and_status_and_why_say_which() {
    let mut scene = Scene::resting().after(&["step", "step", "config set mode observe"]).about("mail");
    assert!(scene.rig.verdict(1500).is_free());
    assert!(
        scene.why().summary.contains("is not restricted, but with enforcement it would be offline, frozen")
    );
    assert!(scene.find(Reason::Frozen).unwrap().text.starts_with("It would be frozen"));
    let status = scene.rig.out("status");
    assert!(status.contains("observe; `dozectl config set mode enforce`"), "{status}");
    assert!(status.contains("nothing; would be: network, alarms, wakelocks, cpu"), "{status}");

    scene.rig.out("config set mode enforce");
    assert!(scene.rig.verdict(1500).frozen && scene.why().summary.contains("is offline, frozen"));
    assert!(scene.find(Reason::ObserveMode).is_none());
}

#[test]
fn a_command_is_safe_to_paste_into_a_shell() {
    let mut scene = Scene::resting().after(&[r"config set app.unit:a\x2db.managed true", "step light"]);
    let why = scene.rig.out(r"why unit:a\x2db");
    assert!(why.contains(r"dozectl whitelist '+unit:a\x2db.service'"), "{why}");
}

#[test]
fn an_app_is_called_frozen_or_restricted_only_where_it_is() {
    let mut scene = Scene::resting().after(&["step", "step"]);
    scene.rig.facts.unfrozen.insert(AppId { number: MAIL });
    let others = ["network", "alarms", "wakelocks"];
    for (app, restricted, end) in [
        ("mail", &others[..], "for its alarms. It should be frozen, but dozed cannot bring that about."),
        ("chat", &others, "for its alarms. It is not running. If it were, it would be frozen."),
        (
            "org.example.Chat",
            &[],
            "is not restricted. It is not running. If it were, it would be offline, frozen,",
        ),
    ] {
        scene.app = app;
        assert!(scene.why().summary.contains(end), "{}", scene.why().summary);
        assert!(scene.find(Reason::Frozen).unwrap().text.starts_with("It would be frozen"));
        let info = &scene.rig.json(&format!("apps {app} --json"))[0];
        assert_eq!(info["restricted"], json!(restricted));
        assert_eq!(info["would_restrict"], json!(["network", "alarms", "wakelocks", "cpu"]));
    }
    assert!(
        scene.rig.out("apps mail").ends_with("restricted: network, alarms, wakelocks; not in force: cpu\n")
    );

    scene.rig.facts.shortfall.verdicts_failed = true;
    assert_eq!(scene.rig.json("apps mail --json")[0]["restricted"], json!(["alarms", "wakelocks"]));
}

#[test]
fn an_undo_log_that_cannot_be_written_lifts_no_restriction_that_holds() {
    let mut scene = Scene::resting().after(&["step", "step"]).about("mail");
    let restricted = |scene: &mut Scene| scene.rig.json("apps mail --json")[0]["restricted"].take();
    let all = json!(["network", "alarms", "wakelocks", "cpu"]);
    scene.rig.facts.shortfall.undo_log_failed = true;
    assert_eq!(restricted(&mut scene), all);
    assert_eq!(scene.rig.json("status --json")["restricted"], all);
    assert!(scene.find(Reason::MissingMechanism).unwrap().text.contains("no more apps are frozen"));

    // Another app has started since, and set an alarm.
    scene.rig.facts.unfrozen.insert(AppId { number: MAIL + 1 });
    let skipped = &mut scene.rig.facts.shortfall.skipped;
    (skipped.freeze, skipped.alarm_move) = (true, true);
    assert_eq!(restricted(&mut scene), all);
    assert!(scene.find(Reason::Frozen).unwrap().text.starts_with("It is frozen"));
    assert!(scene.rig.out("status").contains("network, wakelocks; not in force: alarms, cpu"));

    scene.rig.facts.unfrozen.insert(AppId { number: MAIL });
    assert_eq!(restricted(&mut scene), json!(["network", "wakelocks"]));
    scene.rig.facts.shortfall.skipped.wakelock_release = true;
    assert_eq!(restricted(&mut scene), json!(["network"]));
    assert!(scene.rig.out("status").contains("network; not in force: alarms, wakelocks, cpu"));
}
