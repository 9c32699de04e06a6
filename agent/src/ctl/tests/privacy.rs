//! What one user is told of another's apps.

use dozed_policy::Role;

use super::apps::{start, unit};
use super::rig::{CHAT, DOZED_GROUP, MAIL, ROOT, Rig};
use super::why::Scene;
use crate::apps::units::{Unit, UnitProperties};
use crate::protocol::{AppStatus, WakeSource};

const ALICE: u32 = 1000;
const BOB: u32 = 1001;
const HERS: &str = "org.example.Diary";
const HIS: &str = "org.example.Chess";
const LISTINGS: [&str; 6] =
    ["status --all", "status --json", "why", "apps", "exemptions", "get-standby-bucket"];

pub fn of_user(uid: u32, id: &str) -> Unit {
    let path = format!("user.slice/user-{uid}.slice/app-{id}.scope").into();
    Unit { path, ..unit(&format!("app:{id}"), uid.into(), UnitProperties::default()) }
}

/// An idle device on which each of these apps is as conspicuous as can be.
fn device() -> Rig {
    let mut rig = Scene::resting().rig;
    [ALICE, BOB].into_iter().for_each(|uid| rig.model.add_role(uid, Role::Login));
    start(&mut rig, vec![of_user(ALICE, HERS), of_user(BOB, HIS)]);
    rig.run_all(&["force-idle"]);
    for app in [HERS, HIS, "uid:1500", "uid:1501"] {
        rig.run_all(&[&format!("set-inactive {app} true"), &format!("tempwhitelist {app}")]);
        let enforcement = &mut rig.facts.enforcement;
        enforcement.apps.push(AppStatus { app: app.into(), denied_calls: 1, ..AppStatus::default() });
        enforcement.wake_sources.push(WakeSource { name: "lock".into(), app: Some(app.into()) });
    }
    rig
}

#[track_caller]
fn assert_sees(rig: &mut Rig, uid: u32, groups: &[u32], expected: &[&str]) {
    rig.act_as(uid, groups);
    for app in [HERS, HIS, "uid:1500", "uid:1501"] {
        let may = expected.contains(&app);
        for line in LISTINGS {
            let text = rig.out(line);
            assert_eq!(text.contains(app), may, "{app} for {uid} in `{line}`:\n{text}");
        }
        for verb in ["why", "apps", "get-inactive"] {
            let output = rig.run(&format!("{verb} {app}"));
            assert_eq!((output.failed, output.err.contains("is not yours")), (!may, !may), "{output:?}");
        }
    }
}

#[test]
fn root_and_the_group_see_every_app() {
    let all = [HERS, HIS, "uid:1500", "uid:1501"];
    assert_sees(&mut device(), ROOT, &[], &all);
    assert_sees(&mut device(), BOB, &[DOZED_GROUP], &all);
}

#[test]
fn a_user_sees_their_own_apps_and_an_app_only_itself() {
    let mut rig = device();
    assert_sees(&mut rig, ALICE, &[], &[HERS]);
    assert_sees(&mut rig, BOB, &[], &[HIS]);
    assert_sees(&mut rig, MAIL, &[], &["uid:1500"]);
    assert_sees(&mut rig, CHAT, &[DOZED_GROUP], &["uid:1501"]);
    assert!(rig.out("why").contains("an app that is not yours has been given time to work"));
}

#[test]
fn an_app_that_has_ended_stays_its_user_s() {
    let mut rig = device();
    start(&mut rig, vec![of_user(BOB, HIS)]);
    assert_sees(&mut rig, BOB, &[], &[HIS]);
    assert_sees(&mut rig, ALICE, &[], &[HERS]);
}
