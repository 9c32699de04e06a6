//! Who may read and who may change.

use std::fs;

use dozed_policy::Role;
use serde_json::Value as Json;

use super::rig::{DOZED_GROUP, MAIL, PUSH, ROOT, Rig, SERVICE};

const READS: &[&str] = &[
    "status",
    "why",
    "exemptions",
    "dump",
    "get deep",
    "enabled",
    "whitelist",
    "whitelist =mail",
    "sys-whitelist",
    "except-idle-whitelist =mail",
    "tempwhitelist",
    "config get",
];

const CHANGES: &[&str] = &[
    "step",
    "force-idle",
    "force-inactive",
    "force-active",
    "unforce",
    "motion",
    "disable",
    "enable",
    "battery unplug",
    "battery reset",
    "screen off",
    "screen reset",
    "whitelist +mail",
    "whitelist -mail",
    "except-idle-whitelist +mail",
    "except-idle-whitelist reset",
    "tempwhitelist mail",
    "tempwhitelist -r mail",
    "config set mode observe",
];

const ROOTS_CHANGES: &[&str] = &[
    "sys-whitelist -push",
    "sys-whitelist +push",
    "sys-whitelist reset",
    "config set app.mail.allowlist true",
    "config set app.uid:1500.managed false",
];

fn everything(rig: &mut Rig) -> [Json; 3] {
    ["status --json", "exemptions --json", "config get --json"].map(|line| rig.json(line))
}

#[track_caller]
fn assert_refused(rig: &mut Rig, lines: &[&str], reason: &str) {
    let before = everything(rig);
    for line in lines {
        rig.is_refused(line, reason);
        assert_eq!(everything(rig), before, "{line}");
    }
}

#[track_caller]
fn assert_allowed(rig: &mut Rig, lines: &[&str]) {
    for line in lines {
        let output = rig.run(line);
        assert!(!output.failed, "{line}: {output:?}");
    }
}

fn rig_for(uid: u32, groups: &[u32]) -> Rig {
    let mut rig = Rig::in_use();
    rig.act_as(uid, groups);
    rig
}

#[test]
fn anyone_may_read() {
    for uid in [SERVICE, MAIL] {
        assert_allowed(&mut rig_for(uid, &[uid]), READS);
    }
}

#[test]
fn root_may_change_everything() {
    assert_allowed(&mut rig_for(ROOT, &[]), &[CHANGES, ROOTS_CHANGES].concat());
}

#[test]
fn a_change_needs_root_or_the_group() {
    for (uid, group) in [(SERVICE, SERVICE), (MAIL, MAIL), (SERVICE, ROOT)] {
        let lines = [CHANGES, ROOTS_CHANGES].concat();
        assert_refused(&mut rig_for(uid, &[group]), &lines, "a change needs root or the `dozed` group");
    }
}

#[test]
fn the_group_may_change_as_the_only_group_or_one_of_several() {
    for groups in [&[DOZED_GROUP][..], &[20, DOZED_GROUP, SERVICE]] {
        assert_allowed(&mut rig_for(SERVICE, groups), CHANGES);
    }
}

#[test]
fn only_root_changes_the_image() {
    assert_refused(&mut rig_for(SERVICE, &[DOZED_GROUP]), ROOTS_CHANGES, "only root may change");
}

#[test]
fn a_managed_app_may_change_nothing_even_in_the_group_or_allowlisted() {
    for uid in [MAIL, PUSH] {
        let lines = [CHANGES, ROOTS_CHANGES].concat();
        assert_refused(&mut rig_for(uid, &[DOZED_GROUP]), &lines, "is a managed app");
    }
}

#[test]
fn a_system_user_that_is_named_as_an_app_may_change_nothing() {
    let mut rig = Rig::configured("[[app]]\nmatch = \"service\"\n");
    rig.act_as(SERVICE, &[DOZED_GROUP]);
    assert_refused(&mut rig, CHANGES, "is a managed app");
}

#[test]
fn a_member_who_is_logged_in_or_declared_unmanaged_may_change() {
    let mut logged_in = rig_for(MAIL, &[DOZED_GROUP]);
    logged_in.model.add_role(MAIL, Role::Login);
    assert_allowed(&mut logged_in, CHANGES);

    let mut declared = Rig::configured("[[app]]\nmatch = \"mail\"\nmanaged = false\n");
    declared.act_as(MAIL, &[DOZED_GROUP]);
    assert_allowed(&mut declared, CHANGES);
}

#[test]
fn without_a_dozed_group_only_root_may_change() {
    let mut rig = rig_for(SERVICE, &[DOZED_GROUP]);
    fs::remove_file(rig.paths.group()).unwrap();
    assert_refused(&mut rig, CHANGES, "a change needs root or the `dozed` group");
}
