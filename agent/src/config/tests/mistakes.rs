//! Each mistake is refused with its file, its line and the likely fix.

use super::Etc;

#[track_caller]
fn assert_problem(text: &str, line: usize, message: &str) {
    assert_eq!(Etc::with_config(text).problems(), format!("config.toml:{line}: {message}"));
}

/// For a message that starts with the TOML parser's words, or lists keys that may grow.
#[track_caller]
fn assert_problem_has(text: &str, line: usize, part: &str) {
    let problems = Etc::with_config(text).problems();
    assert!(problems.starts_with(&format!("config.toml:{line}: ")) && problems.contains(part), "{problems}");
}

#[track_caller]
fn assert_bad_constant(key: &str, typed: &str, cause: &str) {
    assert_problem(&format!("[timing]\n{key} = {typed}"), 2, &format!("timing.{key}: {cause}"));
}

#[test]
fn a_misspelt_key() {
    let message = "unknown key `timing.idel_to`; did you mean `idle_to` under [timing]?";
    assert_problem("\n[timing]\nidel_to = \"1h\"", 3, message);
}

#[test]
fn a_key_like_no_other() {
    assert_problem("zzz = 1", 1, "unknown key `zzz`; `dozectl config get` lists the keys");
}

#[test]
fn a_key_in_the_wrong_section() {
    assert_problem("idle_to = \"1h\"", 1, "unknown key `idle_to`; did you mean `idle_to` under [timing]?");
    let fix = "did you mean `mode`, above the first section?";
    assert_problem("[timing]\nmode = \"observe\"", 2, &format!("unknown key `timing.mode`; {fix}"));
    assert_problem(
        "[[app]]\nmatch = \"a\"\nmode = \"observe\"",
        3,
        &format!("unknown key `app.mode`; {fix}"),
    );
}

#[test]
fn an_unknown_section() {
    assert_problem("\n[timings]", 2, "unknown section `timings`; did you mean [timing]?");
    assert_problem("[[apps]]\nmatch = \"a\"", 1, "unknown section `apps`; did you mean [[app]]?");
    assert_problem_has("[zzz]", 1, "unknown section `zzz`; write [");
}

#[test]
fn a_section_given_a_value() {
    assert_problem(
        "motion = \"stationary\"",
        1,
        "`motion` is a section; write [motion], with its keys below",
    );
}

#[test]
fn a_bad_choice() {
    let message = "mode: \"obsrve\" is not one of \"enforce\" or \"observe\"; did you mean \"observe\"?";
    assert_problem("mode = \"obsrve\"", 1, message);
    assert_bad_constant("wait_for_unlock", "1", "\"1\" is not allowed; write true or false");
}

#[test]
fn a_bad_number() {
    for typed in ["0", "-2", "nan", "inf", "\"1,5\""] {
        let cause =
            format!("{:?} is not a number above 0; write one such as 2 or 1.5", typed.trim_matches('"'));
        assert_bad_constant("idle_factor", typed, &cause);
    }
}

#[test]
fn a_bad_duration() {
    for typed in ["soon", "", "-5m", "1h30", "1,5h", "01:30:00", "99999999999999999999h"] {
        let cause = format!("{typed:?} is not a duration; write one such as \"90s\", \"15m\" or \"1h30m\"");
        assert_bad_constant("inactive_to", &format!("{typed:?}"), &cause);
    }
}

#[test]
fn a_duration_that_overflows_does_not_crash() {
    assert_problem_has("timing.idle_to = \"18446744073709551615s 1000ms\"", 1, "timing.idle_to: ");
}

#[test]
fn a_small_number_with_no_unit() {
    let cause =
        "30 has no unit, and Android would read it as milliseconds; write \"30s\", \"30m\" or \"30ms\"";
    assert_bad_constant("inactive_to", "30", cause);
}

#[test]
fn a_duration_out_of_range() {
    assert_bad_constant("idle_to", "0", "an idle period must last at least 100ms");
    assert_bad_constant("idle_to", "\"2y\"", "\"2y\" is longer than a year; write a shorter time");
}

#[test]
fn a_line_that_is_not_toml() {
    assert_problem_has("[timing]\nidle_to = 1h # long", 2, "did you mean `idle_to = \"1h\"`?");
    for line in ["mode: observe", "mode = observe", "mode = “observe”", "mode = \"observe"] {
        assert_problem_has(&format!("\n{line}\n"), 2, "did you mean `mode = \"observe\"`?");
    }
}

#[test]
fn a_key_set_twice_in_one_file() {
    assert_problem_has("mode = \"observe\"\nmode = \"enforce\"", 2, "duplicate key");
}

#[test]
fn an_app_in_single_brackets() {
    let message = "write each app as [[app]], with two pairs of brackets, and `match = …` below";
    assert_problem("\n[app]\nmatch = \"a\"", 2, message);
}

#[test]
fn an_app_with_no_name() {
    let message = "this [[app]] names no app; add a line such as match = \"uid:1500\"";
    assert_problem("[[app]]\nmatch = \"a\"\n[[app]]\nallowlist = true", 3, message);
}

#[test]
fn an_app_with_a_bad_name() {
    assert_problem("[[app]]\nmatch = 1500", 2, "match: 1500 is a bare number; write `uid:1500`");
    assert_problem_has("[[app]]\nmatch = \"uid:mail\"", 2, "match: \"mail\" is not a UID; write `uid:1500`");
    assert_problem_has("[[app]]\nmatch = \"a b\"", 2, "match: \"a b\" is not the name of an app; write");
    assert_problem_has("[[app]]\nmatch = [\"a\", \"b\"]", 2, "is not the name of an app; write");
}

#[test]
fn an_app_with_a_misspelt_key() {
    let message = "unknown key `alarm` in [[app]]; did you mean `alarms`?";
    assert_problem("[[app]]\nmatch = \"a\"\nalarm = \"clock\"", 3, message);
}

#[test]
fn root_as_a_managed_app() {
    let message = "root cannot be managed, since the system runs as root; remove `managed`";
    assert_problem("[[app]]\nmatch = \"uid:0\"\nmanaged = true", 1, message);
}

#[test]
fn every_problem_of_every_file_is_reported() {
    let etc = Etc::with(&[("config.toml", "mode = 1\r\nprofile = 2\r\n"), ("conf.d/a.toml", "\n\nzzz = 3")]);
    let problems = etc.problems();
    let places: Vec<&str> = problems.lines().filter_map(|line| line.split(": ").next()).collect();
    assert_eq!(places, ["config.toml:1", "config.toml:2", "conf.d/a.toml:3"]);
}

#[test]
fn a_reach_is_a_time_or_off() {
    let app = |typed: &str| format!("[[app]]\nmatch = 'uid:1500'\nreach = {typed}");
    for (typed, meant) in [("'10m'", "10m"), ("'1.5 Hours'", "1h30m"), ("'Off'", "off"), ("false", "off")] {
        assert_eq!(Etc::with_config(&app(typed)).setting("app.uid:1500.reach"), meant);
    }
    assert_problem_has(&app("10"), 3, "10 has no unit");
    assert_problem_has(&app("true"), 3, "write one such as");
    for typed in ["'10s'", "0", "'2d'"] {
        assert_problem_has(&app(typed), 3, "write a time from 1m to 24h, or \"off\"");
    }
}

#[test]
fn what_pasting_leaves_behind_is_named() {
    for (text, cause) in [
        (
            "mode\u{a0}= 'observe'",
            "config.toml:1: column 5 has a no-break space (U+00A0); type an ordinary space",
        ),
        ("[timing]\n\u{2003}idle_to = '1h'", "config.toml:2: column 1 has an unusual space (U+2003)"),
        (
            "mode = 'observe'\u{200b}",
            "config.toml:1: column 17 has an invisible character (U+200B); remove it",
        ),
        ("```toml\nmode = 'observe'\n```", "config.toml:1: this line is a Markdown fence"),
        ("mode = 'observe'\n```", "config.toml:2: this line is a Markdown fence"),
    ] {
        let problems = Etc::with_config(text).problems();
        assert!(problems.starts_with(cause), "{problems}");
    }
}

#[test]
fn only_the_first_hundred_mistakes_are_listed() {
    let many = |line: fn(u32) -> String| (0..40_000).map(line).collect::<String>();
    let texts =
        [many(|n| format!("key{n} = 1\n")), "[timing]\n".to_owned() + &many(|n| format!("key{n} = 1\n"))];
    for text in texts.into_iter().chain([many(|_| "[[app]]\n".into())]) {
        let problems = Etc::with_config(&text).problems();
        assert_eq!(problems.lines().count(), 101);
        assert!(problems.ends_with("over 100 mistakes; mend those above, and check again"));
    }
}
