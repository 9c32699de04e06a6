//! What a user chooses for an app, who may choose it, and an app that asks.

use std::fs;

use dozed_policy::{AppChoice, Role};
use serde_json::{Value as Json, json};

use super::apps::start;
use super::privacy::of_user;
use super::rig::{CHAT, DOZED_GROUP, MAIL, ROOT, Rig, peer, readings, write};
use crate::control::caller;
use crate::ctl::{Output, Session};
use crate::protocol::Chosen;
use crate::protocol::client::Transport;
use crate::protocol::relay::Authority::{self, ActiveUser, Administrator, Nobody};

const ALICE: u32 = 1000;
const BOB: u32 = 1001;
const HERS: &str = "org.example.Diary";
const HIS: &str = "org.example.Chess";
const DONE: &str = "";

fn device(config: &str) -> Rig {
    let mut rig = Rig::configured(config);
    run_apps(&mut rig);
    rig
}

fn run_apps(rig: &mut Rig) {
    [ALICE, BOB].into_iter().for_each(|uid| rig.model.add_role(uid, Role::Login));
    let shipped = ["org.gnome.clocks", "org.gnome.Calls", "sm.puri.Chatty"].map(|id| of_user(ALICE, id));
    start(rig, [&[of_user(ALICE, HERS), of_user(BOB, HIS)], &shipped[..]].concat());
}

fn send(rig: &mut Rig, mut request: Json) -> Json {
    request["version"] = 1.into();
    rig.exchange(&request.to_string()).unwrap().parse().unwrap()
}

/// Gives the code of the refusal, if there is one.
fn choose(rig: &mut Rig, app: &str, choice: &str) -> String {
    let response = send(rig, json!({"command": "choose", "app": app, "choice": choice}));
    response["error"]["code"].as_str().unwrap_or(DONE).to_owned()
}

fn alice_chooses(rig: &mut Rig, authority: Authority, app: &str, choice: &str) -> String {
    rig.relay_for(ALICE, None, authority);
    choose(rig, app, choice)
}

fn ask(rig: &mut Rig, choice: &str) -> Json {
    rig.relay_for(ALICE, Some(HERS), Nobody);
    send(rig, json!({"command": "ask", "choice": choice, "reason": "For\nyour \u{202e}sake"}))["result"]["granted"].take()
}

fn prompts(rig: &Rig, user: u32) -> Vec<(AppChoice, String)> {
    rig.model.policy.prompts_for(user).map(|prompt| (prompt.choice, prompt.reason.clone())).collect()
}

#[test]
fn each_choice_replaces_each_other_and_outlasts_a_restart() {
    let choices = ["unrestricted", "reach=5m", "reach=1h30m", "optimised", "restricted"];
    for (first, second) in choices.into_iter().flat_map(|first| choices.map(|second| (first, second))) {
        let mut rig = device("");
        for choice in ["alarm-clock", first, second] {
            assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, choice), DONE, "{first}, {second}");
        }
        rig.restart();
        rig.act_as(ROOT, &[]);
        let app = rig.ask("app", HERS);
        assert_eq!(app["choice"], second, "after {first}");
        assert!(app["exemptions"].as_array().unwrap().contains(&"clock".into()));
        let reach = rig.model.apps.resolve(HERS).map(|(_, app)| rig.model.policy.rule_of(app).reach).unwrap();
        assert!(second != "unrestricted" || reach.is_none_or(|every| (1..=600).contains(&every.as_secs())));
        assert_eq!(fs::read_to_string(rig.paths.config_file()).unwrap(), "");
        assert!(!rig.has_notice("[[app]] has no effect"), "the app is gone, and that is nobody's mistake");
    }
}

#[test]
fn an_app_with_only_a_place_on_the_allowlist_is_listed() {
    let mut rig = device("");
    assert_eq!(alice_chooses(&mut rig, ActiveUser, "app:org.example.Unused", "unrestricted"), DONE);
    assert!(rig.out("apps").contains("org.example.Unused"));
}

#[test]
fn what_is_not_the_user_s_own_takes_an_administrator() {
    let mut rig = device(&format!("[[app]]\nmatch = '{HERS}'\nreach = '20m' # by hand\n"));
    assert_eq!(alice_chooses(&mut rig, Nobody, HERS, "alarm-clock"), "needs-active-user");
    assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, "alarm-clock"), DONE);
    for (app, choice) in
        [(HIS, "unrestricted"), ("mail", "unrestricted"), ("unit:a", "refuse"), (HERS, "reach=5m")]
    {
        assert_eq!(alice_chooses(&mut rig, ActiveUser, app, choice), "needs-administrator", "{app}");
        assert_eq!(alice_chooses(&mut rig, Administrator, app, choice), DONE, "{app}");
    }
    assert!(fs::read_to_string(rig.paths.config_file()).unwrap().contains("reach = \"5m\" # by hand"));
    rig.act_as(ROOT, &[]);
    rig.run_all(&[&format!("config set app.app:{HERS}.alarms deferred")]);
    assert_eq!(
        rig.ask("app", HERS)["exemptions"],
        json!(["reach"]),
        "`config set` must still have the last word"
    );
}

#[test]
fn a_choice_stays_its_user_s_after_a_restart() {
    for choice in ["unrestricted", "alarm-clock", "reach=10m"] {
        let mut rig = device("");
        assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, choice), DONE);
        rig.restart();
        [ALICE, BOB].into_iter().for_each(|uid| rig.model.add_role(uid, Role::Login));
        rig.relay_for(BOB, None, ActiveUser);
        assert_eq!(choose(&mut rig, HERS, "restricted"), "needs-administrator", "{choice}");
        assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, "restricted"), DONE);
    }
}

#[test]
fn a_choice_makes_no_app_of_a_service() {
    let mut rig = device("");
    assert_eq!(alice_chooses(&mut rig, ActiveUser, "app:server", "restricted"), DONE);
    assert!(!rig.model.apps.names_to_look_for(rig.model.config()).contains(&"app:server".parse().unwrap()));
}

#[test]
fn whoever_is_asked_may_refuse_though_the_app_is_shared() {
    let mut rig = device("");
    start(&mut rig, vec![of_user(ALICE, HERS), of_user(BOB, HERS)]);
    assert_eq!(ask(&mut rig, "unrestricted"), Json::Null);
    assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, "unrestricted"), "needs-administrator");
    assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, "refuse"), DONE);
}

#[test]
fn only_a_real_reach_is_granted_unasked_and_a_yes_takes_nothing_away() {
    for (profile, has_it) in [("adaptive", json!(true)), ("android-14", Json::Null)] {
        let mut rig = device(&format!("profile = '{profile}'"));
        assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, "unrestricted"), DONE);
        assert_eq!([ask(&mut rig, "reach=10m"), ask(&mut rig, "reach=5m")], [has_it, Json::Null]);
        let prompt = rig.model.policy.prompts_for(ALICE).next().unwrap().clone();
        for choice in rig.model.policy.choices_to_grant(&prompt) {
            assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, &Chosen(choice).to_string()), DONE);
        }
        assert_eq!(rig.ask("app", HERS)["choice"], "unrestricted");
        assert_eq!(ask(&mut rig, &Chosen(prompt.choice).to_string()), true);
    }
}

#[test]
fn nobody_takes_away_what_calls_and_alarms_depend_on() {
    let mut rig = device("");
    for (app, choice, fixed) in [
        ("org.gnome.clocks", "no-alarm-clock", "alarm-clock"),
        ("org.gnome.Calls", "restricted", "choice"),
        ("sm.puri.Chatty", "reach=1h", "choice"),
    ] {
        assert_eq!(alice_chooses(&mut rig, Administrator, app, choice), "permission-denied");
        assert_eq!(rig.ask("app", app)["fixed"], json!([fixed]));
    }
    assert!(!rig.paths.config_fragments().exists());
}

#[test]
fn a_choice_that_a_later_file_overrules_is_an_error() {
    let mut rig = device("");
    write(
        &rig.paths.config_fragments().join("z.toml"),
        &format!("[[app]]\nmatch = '{HERS}'\npush_client = true"),
    );
    rig.reload();
    assert_eq!(alice_chooses(&mut rig, Administrator, HERS, "optimised"), "bad-setting");
}

#[test]
fn neither_a_managed_app_nor_the_socket_is_a_way_around_polkit() {
    let mut rig = device("");
    let pause = json!({"command": "pause", "duration_ms": 1000});
    for app in [HERS, "mail"] {
        rig.relay_for(ALICE, Some(app), Administrator);
        assert_eq!(choose(&mut rig, HERS, "unrestricted"), "permission-denied");
        assert_eq!(send(&mut rig, pause.clone())["error"]["code"], "permission-denied");
    }
    rig.act_as(ALICE, &[DOZED_GROUP]);
    assert_eq!(choose(&mut rig, HERS, "unrestricted"), "permission-denied");
    rig.act_as(ALICE, &[]);
    rig.is_refused("pause 1h", "needs root");

    let claim = json!({"relayed_for": {"uid": 0, "groups": [], "pid": 0, "called_at_ms": 0, "authority": "administrator"}});
    let relayed_by = |uid| peer(uid, &[]).or_relayed(claim.to_string().as_bytes()).unwrap();
    assert!(relayed_by(MAIL).uid == MAIL && relayed_by(MAIL).relay.is_none());
    let mut by_a_root_app = relayed_by(ROOT);
    let by = &mut by_a_root_app.relay.as_mut().unwrap().by;
    (by.pid, by.app.number) = (0, CHAT);
    assert!(caller::identify(&rig.model, &by_a_root_app).is_err_and(|it| it.message.contains("managed app")));
}

#[test]
fn an_app_asks_once_and_the_answer_stands() {
    for (answer, granted) in
        [("reach=10m", true), ("unrestricted", true), ("refuse", false), ("restricted", false)]
    {
        let mut rig = device("profile = 'adaptive'");
        assert_eq!([ask(&mut rig, "reach=10m"), ask(&mut rig, "unrestricted")], [Json::Null, Json::Null]);
        let asked =
            (AppChoice::Reach(std::time::Duration::from_secs(600)), "For your \\u{202e}sake".to_owned());
        assert_eq!((prompts(&rig, ALICE), prompts(&rig, BOB)), (vec![asked], vec![]));
        assert_eq!(alice_chooses(&mut rig, ActiveUser, HERS, answer), DONE);
        assert_eq!(prompts(&rig, ALICE), []);
        rig.restart();
        run_apps(&mut rig);
        assert_eq!((ask(&mut rig, "reach=15m"), prompts(&rig, ALICE)), (granted.into(), vec![]), "{answer}");
        assert_eq!(ask(&mut rig, "alarm-clock"), if granted { Json::Null } else { false.into() });
    }
}

#[test]
fn a_request_needs_an_exemption_a_reason_and_a_user() {
    let mut rig = device("");
    rig.relay_for(MAIL, None, Nobody);
    let mut request =
        |choice, reason: &str| send(&mut rig, json!({"command": "ask", "choice": choice, "reason": reason}));
    assert_eq!(request("unrestricted", "Mail")["result"]["granted"], false);
    for (choice, reason) in
        [("restricted", "Mail"), ("unrestricted", " "), ("unrestricted", &"long".repeat(41))]
    {
        assert_eq!(request(choice, reason)["error"]["code"], "bad-request");
    }
}

#[test]
fn a_restricted_app_is_offline_in_windows_too_but_not_in_use_or_in_a_pause() {
    let mut rig = device("[motion]\nsource = 'stationary'");
    assert_eq!(choose(&mut rig, HERS, "restricted"), DONE);
    let is_offline = |rig: &mut Rig| rig.ask("app", HERS)["restricted"].to_string().contains("network");
    rig.run_all(&["battery unplug"]);
    assert!(!is_offline(&mut rig));
    rig.sense(readings(false));
    rig.run_all(&[&format!("set-inactive {HERS} false"), "force-idle", "step"]);
    assert!(is_offline(&mut rig) && rig.verdict(MAIL).is_free());
    assert!(rig.out(&format!("why {HERS}")).contains(&format!("config set app.{HERS}.restricted false")));
    rig.run_all(&["pause 1h"]);
    assert!(!is_offline(&mut rig));
    rig.wait_ms(3_600_000);
    assert!(is_offline(&mut rig));
    rig.is_refused("pause 25h", "a day at most");
}

#[test]
fn a_preview_changes_nothing_and_says_what_a_reach_costs() {
    let mut rig = device("profile = 'adaptive'");
    let preview = |rig: &mut Rig, choice| {
        let paths = rig.paths.clone();
        json!(Session { agent: rig, paths, output: Output::default() }.preview(HERS, choice).unwrap())
    };
    let resumes = |preview: &Json| ["before", "after"].map(|when| preview[when]["resumes"].as_u64().unwrap());
    let often = preview(&mut rig, AppChoice::Reach(std::time::Duration::from_secs(300)));
    let [plain, with_reach] = resumes(&often);
    assert!(plain < 40 && with_reach >= 96 && often["is_recorded"] == false, "{often}");
    assert!(!rig.paths.config_fragments().exists());
    let [_, unrestricted] = resumes(&preview(&mut rig, AppChoice::Unrestricted));
    assert_eq!(choose(&mut rig, HERS, "unrestricted"), DONE);
    assert!(unrestricted > plain);
    assert_eq!(resumes(&preview(&mut rig, AppChoice::Optimised)), [unrestricted, plain]);
}
