//! The page, in a real browser.

use serde_json::{Value as Json, json};

use crate::browser::Browser;
use crate::diary::{Diary, HOUR, SECOND, START};
use crate::nights::{self, AWKWARD_NAMES, CHAT, CLOCK, MAIL};

fn texts(browser: &mut Browser, selector: &str) -> Json {
    browser.evaluate(&format!("[...document.querySelectorAll('{selector}')].map(found => found.textContent)"))
}

pub fn it_reads_well_on_a_phone_and_a_desktop_in_light_and_dark_and_fetches_nothing() {
    let mut brief = Diary::resting(json!({}));
    brief.sleep(20 * SECOND, json!("step"));
    let pages = [
        ("enforced", nights::enforced().page(&[])),
        ("observed", nights::observed().page(&[])),
        ("brief", brief.page(&[])),
        ("week", nights::week().page(&["--since", "2026-03-01"])),
        ("awkward", nights::named(&AWKWARD_NAMES).page(&[])),
        ("long names", nights::named(&[&"W".repeat(400)]).page(&[])),
        ("absurd", nights::absurd().page(&[])),
    ];
    let mut browser = Browser::start();
    for (name, page) in pages {
        browser.open(&page);
        // 896 is the narrowest with the desktop's layout.
        for (width, scheme) in
            [(360, "light"), (360, "dark"), (896, "light"), (1280, "light"), (1280, "dark")]
        {
            browser.view(width, scheme);
            let seen = browser.evaluate(include_str!("layout.js"));
            assert_eq!(seen, json!({"faults": [], "scheme": scheme}), "{name} at {width} px");
        }
        assert_eq!(browser.requests_and_complaints(), [&Json::Null; 0], "{name}");
    }

    // The same checks must find fault with a page that has one, and the policy must refuse the request.
    let spoiled = "<main><p style='width:999px'><img src='http://report.invalid/a.png'></p>";
    browser.view(360, "light");
    browser.open(&brief.page(&[]).replace("<main>", spoiled));
    assert_eq!(browser.evaluate(include_str!("layout.js"))["faults"][0], "the page scrolls sideways");
    assert!(json!(browser.requests_and_complaints()).to_string().contains("Content Security Policy"));
}

pub fn the_timeline_puts_each_thing_at_its_time() {
    let mut browser = Browser::start();
    browser.open(&nights::enforced().page(&[]));
    let lanes = json!(["State", "Asleep", "Resumes", "Battery", MAIL, CLOCK, CHAT]);
    assert_eq!(texts(&mut browser, ".lane span"), lanes);
    assert_eq!(texts(&mut browser, ".value"), json!(["96.9%", "9", "1", "0.5%/h"]));
    for (lane, mark, minutes) in [
        (0, "light-idle", [10, 60]),
        (0, "deep-idle", [60, 480]),
        (0, "window", [120, 122]),
        (1, "asleep", [10, 479]),
        (2, "by-source", [90, 90]),
        (2, "unattributed", [300, 300]),
        (3, "level", [0, 480]),
        (4, "by-alarm", [20, 60]),
        (4, "held", [10, 120]),
        (5, "alarm", [479, 479]),
        (6, "grant", [90, 91]),
    ] {
        let drawn = browser.evaluate(&format!(
            "{{ const svg = document.querySelectorAll('svg')[{lane}], box = svg.querySelector('.{mark}').getBBox();
                [box.x, box.x + box.width].map(x => x / svg.viewBox.baseVal.width * 480) }}"
        ));
        let is_near = |end: usize| (drawn[end].as_f64().unwrap() - f64::from(minutes[end])).abs() < 1.0;
        assert!(is_near(0) && is_near(1), "{mark}: {drawn} for {minutes:?}");
    }

    // Summer time begins at 02:00 on the second of March in this zone.
    let mut night = Diary::resting(json!({"phase": "deep-idle"}));
    night.zone = "AAA-0:30BBB,J61,J300";
    night.sleep(5 * HOUR + HOUR / 4, json!("step"));
    assert_eq!(night.json(&[])["start_ms"], START);
    browser.open(&night.page(&[]));
    assert_eq!(texts(&mut browser, ".axis span"), json!(["23:00", "Mar 2", "01:00", "03:00", "04:00"]));
}

pub fn names_stay_text() {
    let mut browser = Browser::start();
    let mut kinds_of_element = |names: &[&str]| {
        browser.open(&nights::named(names).page(&[]));
        browser.evaluate(
            "[...new Set([...document.all].map(found => [found.tagName, ...found.getAttributeNames()].join()))].sort()",
        )
    };
    assert_eq!(kinds_of_element(&["a", "b", "c", "d", "e", "f", "g"]), kinds_of_element(&AWKWARD_NAMES));
    let spelled = [r"two\nlines\r\tAdvice", r"\u{202e}live\u{2028}"];
    for selector in [".apps .lane span", "tbody th"] {
        let shown = texts(&mut browser, selector);
        for name in AWKWARD_NAMES[..3].iter().chain(&spelled) {
            assert!(shown.as_array().unwrap().contains(&json!(name)), "{name}: {shown}");
        }
    }
}
