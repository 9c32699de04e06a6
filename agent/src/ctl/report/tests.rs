//! What needs the agent's filter or a table of users. `tests/report` runs the real command for the rest.

use jiff::tz::TimeZone;
use serde_json::json;

use super::*;
use crate::history::{self, History, Reach, Record, View};
use crate::protocol::HistoryPage;

/// One sleep and one slice, with an app of user 1000 and two of other users.
fn seen_by(view: &View) -> History {
    let [own, secret, private] = [("uid:1000", 1000), ("secret", 1001), ("private", 1002)]
        .map(|(name, user)| json!({"name": name, "user": user}));
    let apps =
        json!([{"app": own, "alarms": 1}, {"app": secret, "alarms": 20}, {"app": private, "alarms": 3}]);
    let records: Vec<Record> = serde_json::from_value(json!([
        {"at": 0, "event": {"state": {"phase": "deep-idle", "deep": "IDLE"}}},
        {"at": 50_000, "event": {"sleep": {"length_ms": 40_000, "cause": {"alarm": secret}}}},
        {"at": 60_000, "event": {"slice": {"length_ms": 60_000, "apps": apps}}},
    ]))
    .unwrap();
    let page = |_| Ok(view.filter(HistoryPage { text: history::encode(&records), ..HistoryPage::default() }));
    History::read(Reach::LastRest, page).unwrap().unwrap()
}

#[test]
fn apps_of_other_users_are_summed_last_and_the_report_says_so() {
    let history = seen_by(&View::User(1000));
    let (report, locale) = (Report::of(&history), Locale::new(TimeZone::UTC, ""));
    let ranking: Vec<_> = report.apps.iter().map(|sum| (sum.app.as_deref(), sum.wakeups)).collect();
    assert_eq!(ranking, [(Some("uid:1000"), 1), (None, 23)]);
    assert_eq!(json!(report.causes), json!([{"cause": "alarm", "app": null, "count": 1}]));
    for shown in [text::render(&report, &locale), page::render(&history, &report, &locale)] {
        assert!(shown.contains("not yours to see") && shown.contains("(other apps)"), "{shown}");
        assert!(!shown.contains("secret") && !shown.contains("private"), "{shown}");
    }
}

#[test]
fn a_uid_has_its_user_name_in_the_text_and_not_in_json() {
    let report = Report::of(&seen_by(&View::Everything));
    let text = text::render(&report, &Locale::new(TimeZone::UTC, "mail:x:1000:1000::/:/bin/sh\n"));
    assert!(text.contains("uid:1000 (mail)") && !text.contains("not yours to see"), "{text}");
    assert_eq!(json!(report)["apps"][2]["app"], "uid:1000");
}
