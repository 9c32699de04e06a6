//! The lines that cross the socket, written out so that a change to them is noticed.

use serde_json::{Value as Json, json};

use super::rig::{MAIL, Rig, dozectl};
use crate::protocol::client::Transport;

fn send(rig: &mut Rig, line: &str) -> Json {
    serde_json::from_str(&rig.exchange(line).unwrap()).unwrap()
}

fn ask(rig: &mut Rig, mut request: Json) -> Json {
    request["version"] = json!(1);
    send(rig, &request.to_string())
}

#[track_caller]
fn assert_refusal(response: &Json, code: &str) {
    assert_eq!((&response["version"], &response["error"]["code"]), (&json!(1), &json!(code)), "{response}");
    assert!(response["error"]["message"].is_string() && response.get("result").is_none(), "{response}");
}

#[test]
fn each_request_of_version_1_gets_its_result() {
    let mut rig = Rig::in_use();
    let file = json!(rig.paths.config_file());
    for (request, field, value) in [
        (json!({"command": "status"}), "/phase", json!("normal")),
        (json!({"command": "why"}), "/reasons/0/reason", json!("screen-on")),
        (json!({"command": "why", "app": "mail"}), "/app", json!("uid:1500")),
        (json!({"command": "watch-status"}), "/phase", json!("normal")),
        (json!({"command": "watch"}), "/may_work", json!(true)),
        (json!({"command": "exemptions"}), "/0/app", json!("maps")),
        (json!({"command": "settings"}), "/timing.idle_to", json!("1h")),
        (json!({"command": "override-battery", "unplugged": true}), "/deep", json!("ACTIVE")),
        (json!({"command": "override-screen", "on": false}), "/deep", json!("INACTIVE")),
        (json!({"command": "step", "machine": "light"}), "/light", json!("IDLE")),
        (json!({"command": "force-idle", "machine": "deep"}), "/deep", json!("IDLE")),
        (json!({"command": "motion"}), "/deep", json!("INACTIVE")),
        (json!({"command": "force-active"}), "/deep", json!("ACTIVE")),
        (json!({"command": "force-inactive"}), "/deep", json!("INACTIVE")),
        (json!({"command": "unforce"}), "/deep", json!("INACTIVE")),
        (json!({"command": "override-screen"}), "/deep", json!("ACTIVE")),
        (json!({"command": "set-enabled", "enabled": false}), "/changed", json!(["deep", "light"])),
        (json!({"command": "list-add", "list": "user", "app": "mail"}), "/was_listed", json!(false)),
        (json!({"command": "list-contains", "list": "user", "app": "mail"}), "/was_listed", json!(true)),
        (json!({"command": "list-remove", "list": "image", "app": "push"}), "/was_listed", json!(true)),
        (json!({"command": "list-reset", "list": "except-idle"}), "/deep", json!("ACTIVE")),
        (json!({"command": "grant", "app": "mail", "duration_ms": 5000}), "/deep", json!("ACTIVE")),
        (json!({"command": "revoke", "app": "mail"}), "/deep", json!("ACTIVE")),
        (json!({"command": "set-setting", "key": "mode", "value": "observe"}), "/file", file),
    ] {
        let response = ask(&mut rig, request.clone());
        assert_eq!(response["result"].pointer(field), Some(&value), "{request}: {response}");
        assert_eq!((&response["version"], response.get("error")), (&json!(1), None));
    }
}

#[test]
fn a_wrong_or_missing_version_is_refused_and_does_nothing() {
    let mut rig = Rig::in_use();
    for version in ["", r#""version": 0,"#, r#""version": 2,"#, r#""version": "1","#] {
        let response = send(&mut rig, &format!(r#"{{{version} "command": "force-active"}}"#));
        assert_refusal(&response, "unsupported-version");
    }
    rig.prints("get force", "false\n");
}

#[test]
fn garbage_is_a_bad_request() {
    let mut rig = Rig::in_use();
    for line in ["\n", "status\n", "\0\u{1}", r#"{"version": 1, "comm"#, &"[".repeat(4000)] {
        assert_refusal(&send(&mut rig, line), "bad-request");
    }
}

#[test]
fn an_unknown_command_or_a_bad_field_is_a_bad_request() {
    let mut rig = Rig::in_use();
    for request in [
        json!({}),
        json!({"command": "hibernate"}),
        json!({"command": "step"}),
        json!({"command": "step", "machine": "medium"}),
        json!({"command": "grant", "app": "mail", "duration_ms": -1}),
    ] {
        assert_refusal(&ask(&mut rig, request), "bad-request");
    }
}

#[test]
fn unknown_fields_of_a_request_are_ignored() {
    let mut rig = Rig::in_use();
    for request in
        [json!({"command": "unforce", "why": 1}), json!({"command": "step", "machine": "deep", "why": 1})]
    {
        assert_eq!(ask(&mut rig, request)["result"]["deep"], "ACTIVE");
    }
}

#[test]
fn each_refusal_has_its_code() {
    let mut rig = Rig::in_use();
    rig.run_all(&["disable"]);
    for (request, code) in [
        (json!({"command": "revoke", "app": "ghost"}), "unknown-app"),
        (json!({"command": "force-idle", "machine": "deep"}), "cannot-force"),
        (json!({"command": "set-setting", "key": "mode", "value": "x"}), "bad-setting"),
    ] {
        assert_refusal(&ask(&mut rig, request), code);
    }
    rig.act_as(MAIL, &[]);
    assert_refusal(&ask(&mut rig, json!({"command": "motion"})), "permission-denied");
}

struct Answering(&'static str);

impl Transport for Answering {
    fn exchange(&mut self, _: &str) -> anyhow::Result<String> {
        Ok(self.0.into())
    }
}

#[test]
fn dozectl_ignores_unknown_fields_of_an_answer() {
    let mut newer = Answering(r#"{"version": 1, "x": 0, "result": {"deep": "A", "light": "B", "x": 0}}"#);
    assert_eq!(dozectl(&mut newer, Rig::in_use().paths, "motion").out, "Light state: B, deep state: A\n");
}

#[test]
fn dozectl_fails_on_an_answer_that_it_cannot_read() {
    for answer in ["hello", r#"{"version": 1}"#] {
        let output = dozectl(&mut Answering(answer), Rig::in_use().paths, "motion");
        assert!(output.failed && output.err.contains("restart dozed if it was upgraded"), "{output:?}");
    }
}
