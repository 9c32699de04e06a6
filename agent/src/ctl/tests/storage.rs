//! The stored lists: what survives, and what happens when the file cannot be trusted or written.

use std::fs;

use serde_json::{Value as Json, json};

use super::rig::{MAIL, Rig, write};

const VERSION_1: &str = include_str!("../../../tests/fixtures/allowlist-v1.json");
const CHANGES: [&str; 3] =
    ["whitelist +uid:1600 +mail", "except-idle-whitelist +chat", "sys-whitelist -push"];
const LISTING: &str = "\
system-excidle,chat,1501
system-excidle,push,1502
system-excidle,maps,1503
user,mail,1500
user,uid:1600,1600
";

fn started_with(stored: &str) -> Rig {
    let mut rig = Rig::in_use();
    write(&rig.paths.allowlist(), stored);
    rig.restart();
    rig
}

fn stored(rig: &Rig) -> String {
    fs::read_to_string(rig.paths.allowlist()).unwrap()
}

#[test]
fn changes_to_the_lists_survive_a_restart() {
    let mut rig = Rig::in_use();
    rig.run_all(&CHANGES);
    rig.restart();
    rig.prints("whitelist", LISTING);
}

#[test]
fn a_name_that_only_a_user_could_have_is_not_stored_as_an_app_s() {
    let mut rig = Rig::in_use();
    for name in ["me@example.org", "é.service"] {
        rig.is_refused(&format!("set-standby-bucket {name} rare"), name);
    }
}

#[test]
fn grants_forcing_and_disabling_do_not_survive_a_restart() {
    let mut rig = Rig::in_use();
    rig.run_all(&["tempwhitelist mail", "disable light", "force-idle"]);
    rig.restart();
    rig.prints("tempwhitelist", "");
    rig.prints("enabled", "1\n");
    rig.prints("get force", "false\n");
}

#[test]
fn a_version_1_file_opens_whole() {
    started_with(VERSION_1).prints("whitelist", LISTING);
}

#[test]
fn version_1_is_what_is_written() {
    let mut rig = Rig::in_use();
    rig.run_all(&CHANGES);
    let parse = |text: &str| serde_json::from_str::<Json>(text).unwrap();
    assert_eq!(parse(&stored(&rig)), parse(VERSION_1));
}

#[test]
fn a_damaged_or_newer_file_restricts_nothing_is_kept_and_is_named() {
    for (text, cause) in [
        ("", "is damaged"),
        (&VERSION_1[..40], "is damaged"),
        (r#"{"user": ["mail"]}"#, "is damaged"),
        (r#"{"version": 1, "user": "mail"}"#, "is damaged"),
        (r#"{"version": 1, "user": ["not a name"]}"#, "is damaged"),
        (r#"{"version": 1, "users": ["mail"]}"#, "is damaged"),
        (r#"{"version": 2, "user": {}}"#, "has format version 2"),
    ] {
        let mut rig = started_with(text);
        let cause = format!("{} {cause}", rig.paths.allowlist().display());
        rig.run_all(&["force-idle"]);
        assert!(rig.verdict(MAIL).is_free(), "{text}");
        assert!(rig.has_notice(&cause), "{text}");
        for line in ["whitelist +chat", "except-idle-whitelist reset", "sys-whitelist -push"] {
            rig.is_refused(line, &cause);
        }
        assert_eq!(stored(&rig), text);
    }
}

#[test]
fn a_damaged_file_gives_no_answer_about_an_entry() {
    started_with("{").is_refused("whitelist =mail", "is damaged");
}

#[test]
fn a_reload_takes_up_a_mended_file() {
    let mut rig = started_with("{");
    rig.run_all(&["force-idle"]);
    fs::remove_file(rig.paths.allowlist()).unwrap();
    rig.reload();
    assert!(rig.verdict(MAIL).network_blocked);
    assert!(!rig.has_notice("is damaged"));
}

#[test]
fn a_change_that_cannot_be_stored_is_refused_and_has_no_effect() {
    let mut rig = Rig::in_use();
    rig.run_all(&["force-idle"]);
    // Modes do not stop root, who may be running this; a file in the directory's place does.
    write(&rig.paths.state(), "");
    rig.is_refused("whitelist +mail", "nothing has changed");
    rig.prints("whitelist =mail", "false\n");
    assert!(rig.verdict(MAIL).network_blocked);
}

#[test]
fn an_entry_follows_a_user_whose_uid_changes() {
    let mut rig = started_with(VERSION_1);
    write(&rig.paths.passwd(), "mail:x:1700:1700::/:/bin/sh\n");
    rig.reload();
    rig.prints("whitelist =uid:1700 =uid:1500", "true\nfalse\n");
}

#[test]
fn the_entry_of_a_deleted_user_can_be_removed() {
    let mut rig = started_with(r#"{"version": 1, "user": ["gone"]}"#);
    rig.prints("whitelist -gone", "Removed: gone\n");
    assert!(!stored(&rig).contains("gone"));
}

#[test]
fn a_full_list_takes_an_entry_only_after_a_removal() {
    let apps: Vec<String> = (2000..3024).map(|uid| format!("uid:{uid}")).collect();
    let mut rig = started_with(&json!({"version": 1, "user": apps}).to_string());
    rig.is_refused("whitelist +mail", "1024");
    rig.prints("whitelist -uid:2000 +mail", "Removed: uid:2000\nAdded: mail\n");
}
