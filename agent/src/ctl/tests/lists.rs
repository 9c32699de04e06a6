//! Android's verbs for the four lists, and what each list exempts from.

use dozed_policy::AppId;

use super::rig::{CHAT, MAIL, MAPS, PUSH, ROOT, Rig, SERVICE};

#[test]
fn whitelist_lists_three_groups_in_order() {
    let mut rig = Rig::in_use();
    rig.run_all(&["whitelist +mail"]);
    let groups = "system-excidle,push,1502\nsystem-excidle,maps,1503\nsystem,push,1502\nuser,mail,1500\n";
    rig.prints("whitelist", groups);
}

#[test]
fn whitelist_adds_even_what_is_there() {
    let mut rig = Rig::in_use();
    rig.prints("whitelist +mail +mail +uid:4000", "Added: mail\nAdded: mail\nAdded: uid:4000\n");
}

#[test]
fn an_unknown_app_fails_the_command_but_not_the_next_operand() {
    let mut rig = Rig::in_use();
    rig.fails_printing("whitelist +mial +chat", "Unknown package: mial\nAdded: chat\n");
    assert_eq!(rig.run("whitelist +mial").err, "dozectl: there is no user `mial`; did you mean `mail`?\n");
    assert!(rig.run("whitelist +1500").err.contains("write `uid:1500`"));
}

#[test]
fn whitelist_removes_by_either_name_and_is_silent_if_absent() {
    let mut rig = Rig::in_use();
    rig.prints("whitelist +mail -uid:1500 -mail", "Added: mail\nRemoved: uid:1500\n");
}

#[test]
fn removing_an_app_whose_name_starts_with_h_is_not_a_call_for_help() {
    let mut rig = Rig::in_use();
    rig.run_all(&["whitelist +hub"]);
    rig.prints("whitelist -hub", "Removed: hub\n");
}

#[test]
fn whitelist_cannot_remove_what_the_image_ships() {
    let mut rig = Rig::in_use();
    assert!(rig.run("whitelist -push").err.contains("root can run `dozectl sys-whitelist -push`"));
    rig.prints("sys-whitelist", "push,1502\n");
}

#[test]
fn whitelist_tests_the_user_list_only() {
    let mut rig = Rig::in_use();
    rig.prints("whitelist +mail =mail =chat =push", "Added: mail\ntrue\nfalse\nfalse\n");
    rig.fails_printing("whitelist =nobody-here", "false\n");
}

#[test]
fn an_operand_with_no_sign_stops_the_command_and_keeps_earlier_ones() {
    let mut rig = Rig::in_use();
    let printed = "Added: mail\nPackage must be prefixed with +, -, or =: maps\n";
    rig.fails_printing("whitelist +mail maps +chat", printed);
    rig.prints("whitelist =mail =chat", "true\nfalse\n");
}

#[test]
fn sys_whitelist_lists_the_image() {
    Rig::in_use().prints("sys-whitelist", "push,1502\n");
}

#[test]
fn sys_whitelist_removes_and_restores_once() {
    let mut rig = Rig::in_use();
    rig.prints("sys-whitelist -push -push", "Removed push\n");
    rig.prints("sys-whitelist", "");
    rig.prints("except-idle-whitelist =push", "true\n");
    rig.prints("sys-whitelist +push +push", "Restored push\n");
}

#[test]
fn sys_whitelist_reset_restores_all() {
    let mut rig = Rig::in_use();
    rig.run_all(&["sys-whitelist -push"]);
    rig.prints("sys-whitelist reset", "");
    rig.prints("sys-whitelist", "push,1502\n");
}

#[test]
fn sys_whitelist_misuse_fails() {
    let mut rig = Rig::in_use();
    rig.fails_printing("sys-whitelist push", "Package must be prefixed with + or - push\n");
    rig.fails_printing("sys-whitelist =push", "Package must be prefixed with + or - =push\n");
    rig.is_refused("sys-whitelist +mail", "mail is not on the image's allowlist");
}

#[test]
fn except_idle_whitelist_adds_tests_and_resets_its_own_additions() {
    let mut rig = Rig::in_use();
    rig.prints("except-idle-whitelist =mail +mail =mail", "false\nAdded: mail\ntrue\n");
    rig.prints("except-idle-whitelist reset", "");
    rig.prints("except-idle-whitelist =mail =maps", "false\ntrue\n");
}

#[test]
fn except_idle_whitelist_misuse_fails() {
    let mut rig = Rig::in_use();
    for (operand, complaint) in [
        ("", "No arguments given\n"),
        ("-maps", "Unknown argument: -maps\n"),
        ("maps", "Package must be prefixed with +, -, or =: maps\n"),
        ("+ghost", "Unknown package: ghost\n"),
    ] {
        rig.fails_printing(&format!("except-idle-whitelist {operand}"), complaint);
    }
}

#[test]
fn tempwhitelist_grants_ten_seconds_and_lists_what_is_left() {
    let mut rig = Rig::in_use();
    rig.prints("tempwhitelist mail", "");
    rig.wait_ms(500);
    rig.prints("tempwhitelist", "UID=1500: +9s500ms - shell\n");
    rig.wait_ms(9500);
    rig.prints("tempwhitelist", "");
}

#[test]
fn tempwhitelist_takes_a_duration_up_to_the_maximum() {
    let mut rig = Rig::in_use();
    rig.run_all(&["tempwhitelist -u 0 -d 30000 mail", "tempwhitelist -d 18446744073709551615 chat"]);
    rig.prints("tempwhitelist", "UID=1500: +30s0ms - shell\nUID=1501: +5m0s0ms - shell\n");
}

#[test]
fn tempwhitelist_removes_a_grant() {
    let mut rig = Rig::in_use();
    rig.run_all(&["tempwhitelist mail"]);
    rig.prints("tempwhitelist -r mail", "");
    rig.prints("tempwhitelist", "");
}

#[test]
fn tempwhitelist_misuse_fails() {
    let mut rig = Rig::in_use();
    for (operands, complaint) in [
        ("-u", "-u requires a user number\n"),
        ("-d", "-d requires a duration\n"),
        ("-r", "[-r] requires a package name\n"),
        ("-d soon mail", "Failed: soon is not a number of milliseconds\n"),
        ("-u 10 mail", "Failed: no user 10; this system has only user 0\n"),
        ("-x mail", "Unknown option: -x\n"),
        ("mail chat", "Unknown argument: chat\n"),
        ("ghost", ""),
    ] {
        rig.fails_printing(&format!("tempwhitelist {operands}"), complaint);
    }
    rig.prints("tempwhitelist", "");
}

#[test]
fn the_allowlist_spellings_work() {
    let mut rig = Rig::in_use();
    rig.prints("allowlist +mail", "Added: mail\n");
    rig.prints("sys-allowlist", "push,1502\n");
    rig.prints("except-idle-allowlist =maps", "true\n");
    rig.prints("tempallowlist chat", "");
    rig.prints("tempallowlist", "UID=1501: +10s0ms - shell\n");
}

#[test]
fn image_user_and_temporary_entries_keep_network_and_wakelocks_but_not_alarms() {
    let mut rig = Rig::in_use();
    rig.run_all(&["whitelist +mail", "tempwhitelist chat", "force-idle"]);
    for uid in [PUSH, MAIL, CHAT] {
        let verdict = rig.verdict(uid);
        assert!(!verdict.network_blocked && !verdict.wakelocks_ignored, "{uid}");
        assert!(verdict.alarms.is_some(), "{uid}");
    }
}

#[test]
fn the_except_idle_list_does_not_exempt_from_doze() {
    let mut rig = Rig::in_use();
    rig.run_all(&["except-idle-whitelist +mail", "force-idle"]);
    assert!(rig.verdict(CHAT).network_blocked);
    assert_eq!([rig.verdict(MAIL), rig.verdict(MAPS)], [rig.verdict(CHAT); 2]);
}

#[test]
fn an_exemption_that_ends_in_idle_blocks_the_app_again() {
    let mut rig = Rig::in_use();
    rig.run_all(&["whitelist +mail", "tempwhitelist chat", "force-idle"]);
    rig.run_all(&["whitelist -mail", "sys-whitelist -push"]);
    rig.wait_ms(10_000);
    assert_eq!([MAIL, CHAT, PUSH].map(|uid| rig.verdict(uid).network_blocked), [true; 3]);
}

#[test]
fn exempting_a_system_user_never_restricts_it() {
    for verb in ["whitelist +", "except-idle-whitelist +", "tempwhitelist "] {
        for uid in [ROOT, SERVICE] {
            let mut rig = Rig::in_use();
            rig.run_all(&[&format!("{verb}uid:{uid}"), "force-idle"]);
            let verdict =
                rig.plan().restrictions.apps.get(&AppId { number: uid }).copied().unwrap_or_default();
            assert!(verdict.is_free(), "{verb}uid:{uid}: {verdict:?}");
        }
    }
}

#[test]
fn a_reach_makes_a_system_user_managed_unless_it_is_said_not_to_be() {
    let mut rig = Rig::in_use();
    rig.run_all(&["config set app.service.reach 10m", "force-idle"]);
    assert!(rig.verdict(200).network_blocked);
    rig.out("config set app.service.managed false");
    assert!(rig.verdict(200).is_free());
    assert_eq!(rig.json("status --json")["reaches"][0]["reach_ms"], 600_000);
}
