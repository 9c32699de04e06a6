//! Apps that go by a name, and App Standby's verbs and file.

use std::fs;

use dozed_policy::{BootTime, Event, Role};
use serde_json::json;

use super::rig::{MAIL, Rig, write};
use crate::accounts::{AppName, number_of};
use crate::apps::units::{Unit, UnitProperties, Units};

const STANDBY_V1: &str = include_str!("../../../tests/fixtures/standby-v1.json");
const HOUR_MS: u64 = 3_600_000;

pub fn unit(name: &str, id: u64, properties: UnitProperties) -> Unit {
    let name: AppName = name.parse().unwrap();
    Unit {
        app: number_of(&name).unwrap(),
        name,
        path: format!("unit-{id}.scope").into(),
        cgroups: vec![id],
        properties,
    }
}

pub fn start(rig: &mut Rig, all: Vec<Unit>) {
    rig.model.set_units(
        Units { all, managers: [1000].into(), ..Units::default() },
        BootTime::BOOT + std::time::Duration::from_secs(100),
    );
    rig.wait_ms(0);
}

#[test]
fn apps_says_what_is_managed_and_why() {
    let mut rig = Rig::configured(
        "[[app]]\nmatch = 'unit:sync'\n[[app]]\nmatch = 'org.example.Chat'\nallowlist = true",
    );
    rig.model.apps.running_uids = [0, 1000, MAIL].into();
    let terminal = UnitProperties { role: Some(Role::Terminal), ..UnitProperties::default() };
    start(&mut rig, vec![unit("app:term", 1, terminal), unit("app:mail", 2, UnitProperties::default())]);
    rig.prints(
        "apps",
        "APP                MANAGED  STANDBY      WHY\n\
         app:mail           yes      active       is an application\n\
         org.example.Chat   yes      exempted     is an application; not running; exempt: except-idle, image\n\
         uid:1500           yes      active       is a UID from 1000\n\
         unit:sync.service  yes      active       is named in the configuration; not running\n\
         term               no       exempted     is a terminal with a command running\n\
         uid:0              no       exempted     is a system user\n\
         uid:1000           no       exempted     runs a user session\n",
    );
}

#[test]
fn a_mistyped_id_gets_a_suggestion_and_a_new_one_is_taken() {
    let mut rig = Rig::in_use();
    write(&rig.paths.applications()[0].join("org.gnome.Maps.desktop"), "");
    write(&rig.paths.applications()[2].join("org.gnome.Weather.desktop"), "");
    rig.reload();
    for typed in ["org.gnome.maps", "org.gnome.Mpas"] {
        rig.is_refused(&format!("apps {typed}"), "did you mean `org.gnome.Maps`?");
    }
    rig.is_refused("apps weather", "did you mean `org.gnome.Weather`?");
    rig.is_refused("apps unit:backup.timer", "name the service");
    rig.prints(
        "whitelist +org.gnome.Polari +app:org.gnome.Mpas",
        "Added: org.gnome.Polari\nAdded: app:org.gnome.Mpas\n",
    );
    rig.restart();
    rig.prints("whitelist =app:org.gnome.Polari =org.gnome.Maps", "true\nfalse\n");
}

#[test]
fn the_standby_verbs_answer_as_android_s_do() {
    let mut rig = Rig::in_use();
    rig.prints("set-inactive --user 0 mail TRUE", "");
    rig.prints("get-inactive mail", "Idle=false\n");
    rig.out("battery unplug");
    rig.prints("get-idle mail", "Idle=true\n");
    rig.prints("set-idle mail no", "");
    rig.prints("get-standby-bucket mail", "10\n");
    rig.prints("set-standby-bucket mail wo chat 45 push rare", "");
    rig.prints("get-standby-bucket", "uid:1500: 20\nuid:1501: 45\nuid:1502: 5\nuid:1503: 5\n");
    for bucket in ["5", "51", "sleepy"] {
        rig.is_refused(
            &format!("set-standby-bucket mail {bucket}"),
            &format!("Error: Unknown bucket: {bucket}\n"),
        );
    }
    rig.is_refused("set-standby-bucket mail", "each app needs a bucket");
}

#[test]
fn a_uid_ages_only_once_its_use_can_be_seen() {
    let mut rig = Rig::configured("[[app]]\nmatch = 'hub'\nstandby = true");
    rig.out("set-inactive chat false");
    rig.wait_ms(50 * HOUR_MS);
    assert_eq!(
        ["mail", "chat", "hub"].map(|app| rig.out(&format!("get-standby-bucket {app}"))),
        ["10\n", "40\n", "40\n"]
    );
}

#[test]
fn a_file_of_version_1_opens_whole_and_a_launch_in_a_new_boot_is_use() {
    let mut rig = Rig::in_use();
    write(&rig.paths.standby(), STANDBY_V1);
    rig.restart();
    rig.wait_ms(0);
    rig.prints("get-standby-bucket", "org.example.News: 40\nuid:1500: 30\nuid:1502: 5\nuid:1503: 5\n");
    rig.model.store(true, BootTime::BOOT);
    let [stored, fixture] = [&fs::read_to_string(rig.paths.standby()).unwrap(), STANDBY_V1]
        .map(|text| text.parse::<serde_json::Value>().unwrap());
    assert_eq!([&stored["apps"], &stored["clocks"]], [&fixture["apps"], &fixture["clocks"]]);
    start(&mut rig, vec![unit("app:org.example.News", 5, UnitProperties::default())]);
    rig.prints("get-standby-bucket org.example.News", "10\n");
}

#[test]
fn a_damaged_file_is_set_aside_and_a_later_one_is_never_written_over() {
    for (text, kept_as) in [("{", "standby.damaged"), (r#"{"version": 2}"#, "standby.json")] {
        let mut rig = Rig::in_use();
        write(&rig.paths.standby(), text);
        rig.restart();
        rig.out("set-inactive mail true");
        rig.model.store(true, BootTime::BOOT);
        assert_eq!(fs::read_to_string(rig.paths.state().join(kept_as)).unwrap(), text);
        assert_eq!(rig.has_notice("format version 2"), kept_as == "standby.json");
    }
}

#[test]
fn a_message_grants_the_messaging_app_android_s_time() {
    for (message, source, length) in [(Event::Sms, "sms", 20_000), (Event::Mms, "mms", 60_000)] {
        let mut rig = Rig::configured("[[app]]\nmatch = 'mail'\nmessaging = true");
        rig.out("force-idle");
        rig.tell(message);
        let grant = json!({"app": "uid:1500", "uid": MAIL, "kind": "temporary", "source": source, "ends_in_ms": length});
        assert!(rig.json("exemptions --json").as_array().unwrap().contains(&grant));
        assert!(!rig.verdict(MAIL).network_blocked);
    }
}
