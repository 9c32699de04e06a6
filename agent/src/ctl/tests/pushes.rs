//! What pushes and messages keep going.

use dozed_policy::Event;

use super::rig::{PUSH, Rig, SERVICE};
use crate::sense::{Reading, Readings};

const PUSH_CLIENT: &str = "app = [{ match = 'push', push_client = true }]\n";

fn in_deep_idle(config: &str) -> Rig {
    let mut rig = Rig::configured(config);
    rig.run_all(&["screen off", "force-idle"]);
    rig
}

#[track_caller]
fn assert_awake_for(rig: &mut Rig, millis: u64) {
    rig.wait_ms(millis - 1);
    assert!(rig.model.policy.apps_have_time());
    rig.wait_ms(1);
    assert!(!rig.model.policy.apps_have_time());
}

#[test]
fn a_push_to_a_system_user_keeps_the_device_awake_and_restricts_nothing() {
    let mut rig = in_deep_idle(PUSH_CLIENT);
    rig.act_as(PUSH, &[]);
    rig.prints("push service --priority high", "");
    assert!(rig.plan().restrictions.apps.keys().all(|app| app.number != SERVICE));
    assert_awake_for(&mut rig, 20_000);
}

#[test]
fn a_message_keeps_the_device_awake_where_no_app_takes_a_grant() {
    for config in ["", "app = [{ match = 'service', messaging = true, managed = false }]"] {
        for (message, millis) in [(Event::Sms, 20_000), (Event::Mms, 60_000)] {
            let mut rig = in_deep_idle(config);
            rig.tell(message);
            assert_awake_for(&mut rig, millis);
        }
    }
}

#[test]
fn a_push_over_the_limit_is_told_to_wait() {
    let mut rig = in_deep_idle("push.most_per_hour = 1");
    rig.prints("push mail --priority high", "");
    rig.wait_ms(20_000);
    rig.prints("push mail --priority high", "mail gets it in the next window.\n");
}

#[test]
fn scans_go_on_only_while_a_push_client_has_no_route() {
    for (config, has_route, pauses) in
        [("", false, true), (PUSH_CLIENT, true, true), (PUSH_CLIENT, false, false)]
    {
        let mut rig = in_deep_idle(config);
        rig.sense(Readings { network: Reading::new(has_route, "a route"), ..Readings::default() });
        assert_eq!(rig.plan().pauses_scans.wifi, pauses, "{config:?} with a route: {has_route}");
    }
}

#[test]
fn why_names_the_push_or_the_message_that_keeps_the_device_awake() {
    let mut rig = in_deep_idle("");
    rig.out("push service --priority high");
    rig.tell(Event::Sms);
    let why = rig.json("why --json");
    let working = why["reasons"].as_array().unwrap().iter().filter(|reason| reason["reason"] == "working");
    assert_eq!(
        working.map(|reason| (reason["text"].as_str().unwrap(), &reason["until_ms"])).collect::<Vec<_>>(),
        [
            "dozed does not suspend the device: uid:200 has had a push, and gets a moment to act on it.",
            "dozed does not suspend the device: an SMS or MMS has just come in.",
        ]
        .map(|text| (text, &why["reasons"].as_array().unwrap().last().unwrap()["until_ms"]))
    );
    assert_eq!(why["reasons"].as_array().unwrap().last().unwrap()["until_ms"], 20_000);
}
