//! Whom a login may speak for.

use dozed_policy::BootTime;
use serde_json::{Value as Json, json};

use super::rig::{DOZED_GROUP, ROOT, Rig};
use crate::accounts::number_of;
use crate::apps::units::{Unit, UnitProperties, Units};
use crate::protocol::client::Transport;

const OWNER: u32 = 1000;
const OWN: [&str; 4] = ["uid:1000", "unit:own.service", "app:mail", "org.example.Chat"];
const OTHERS: [&str; 6] =
    ["uid:0", "uid:1500", "mail", "unit:neighbour.service", "unit:sync.service", "unit:absent.service"];

fn logged_in(uid: u32, groups: &[u32]) -> Rig {
    let unit = |(place, service): (&str, &str)| {
        let name = format!("unit:{service}").parse().unwrap();
        let (app, path) = (number_of(&name).unwrap(), format!("{place}/{service}").into());
        Unit { app, name, path, cgroups: vec![1], properties: UnitProperties::default() }
    };
    let all = [
        ("user.slice/user-1000.slice/user@1000.service", "own.service"),
        ("user.slice/user-10001.slice/user@10001.service", "neighbour.service"),
        ("system.slice", "sync.service"),
    ];
    let mut rig = Rig::in_use();
    rig.model.set_units(
        Units { all: all.map(unit).into(), managers: [OWNER].into(), ..Units::default() },
        BootTime::BOOT,
    );
    rig.act_as(uid, groups);
    rig
}

/// The error of each request that can name an app, or null.
fn errors(rig: &mut Rig, name: &str) -> [Json; 5] {
    [
        json!({"command": "playing", "apps": ["app:music", name]}),
        json!({"command": "in-front", "app": name}),
        json!({"command": "report-use", "app": name}),
        json!({"command": "report-use", "app": "app:music", "by": name}),
        json!({"command": "push", "app": name, "by": "uid:1000"}),
    ]
    .map(|mut request| {
        request["version"] = 1.into();
        rig.exchange(&request.to_string()).unwrap().parse::<Json>().unwrap()["error"].take()
    })
}

#[test]
fn a_login_names_only_what_is_its_own_or_an_application() {
    let mut rig = logged_in(OWNER, &[]);
    for name in OWN {
        assert_eq!(errors(&mut rig, name), [const { Json::Null }; 5], "{name}");
    }
    for name in OTHERS {
        for error in errors(&mut rig, name) {
            assert!(error.to_string().contains("is not yours"), "{name}: {error}");
        }
    }
}

#[test]
fn a_login_cannot_push_in_the_name_of_root() {
    let request = json!({"version": 1, "command": "push", "app": "app:music", "by": "uid:0"});
    assert!(logged_in(OWNER, &[]).exchange(&request.to_string()).unwrap().contains("uid:0 is not yours"));
}

#[test]
fn root_and_operators_name_anyone() {
    for mut rig in [logged_in(ROOT, &[]), logged_in(OWNER, &[DOZED_GROUP])] {
        for name in OTHERS {
            assert_eq!(errors(&mut rig, name), [const { Json::Null }; 5], "{name}");
        }
    }
}
