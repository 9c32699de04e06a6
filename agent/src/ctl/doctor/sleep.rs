//! Judges whether the device can be suspended, and what can wake it.

use dozed_policy::{AppId, Awake, ExemptionKind, Route, SleepConditions, SuspendMethod};

use super::clocks;
use super::facts::Facts;
use super::finding::{Finding, Level};
use super::hardware::{Interface, Rtc};
use super::modem_manager::QUICK_RESUME;
use crate::apps::units::Units;
use crate::config::Choice;
use crate::protocol::wording::{BY_PROFILE, explain};
use crate::sense::power_managers::{can_be_held_off, title};
use crate::sense::sleep_conditions;

pub const ASSUME_WAKEUP: &str = "suspend.assume_wakeup";
const PUSH_WAITS: &str = "while the device sleeps, a message waits for the next wake";

pub fn judge(facts: &Facts) -> Vec<Finding> {
    [suspend(facts), power_manager(facts), waking(facts), network(facts)]
        .into_iter()
        .chain(modem(facts))
        .chain(modem_manager(facts))
        .collect()
}

fn conditions(facts: &Facts) -> SleepConditions {
    let found = SleepConditions {
        timer_wakes: matches!(facts.hardware.rtc, Rtc::Wakes(_)) || facts.rules.is_on(ASSUME_WAKEUP),
        has_display: facts.has_display,
        rival: facts.rival.clone(),
        has_modem_that_cannot_wake: facts.hardware.has_modem_that_cannot_wake,
        clock_that_cannot_wake: clocks::that_cannot_wake(facts).next().map(|number| AppId { number }),
        ..SleepConditions::default()
    };
    sleep_conditions::with_logind(found, facts.logind.as_ref(), &Units::default())
}

pub fn route(facts: &Facts) -> Result<Route, Awake> {
    let (conditions, rules) = (conditions(facts), &facts.rules);
    let conditions =
        if rules.takes_over() { conditions.taken_over(rules.held_power_manager()) } else { conditions };
    let wakes_dark = rules.desktop.as_ref().is_some_and(|desktop| desktop.wakes_dark);
    conditions
        .usable_route(rules.suspend_method())
        .map(|route| if wakes_dark { Route::Systemd } else { route })
}

fn suspend(facts: &Facts) -> Finding {
    const STAYS_AWAKE: &str =
        "apps are restricted, but the device stays awake unless something else suspends it";
    let finding = |level, summary| Finding::new("suspend", level, summary);
    match route(facts) {
        Err(Awake::TurnedOff) => finding(Level::Note, "turned off")
            .effect(STAYS_AWAKE)
            .fix("`dozectl config set suspend.method auto`"),
        _ if !facts.hardware.can_suspend => finding(Level::Warning, "this kernel cannot suspend")
            .effect("apps are restricted, but the device stays awake")
            .fix("the kernel needs CONFIG_SUSPEND"),
        Ok(Route::Logind) => finding(Level::Ok, "through logind"),
        Ok(Route::Systemd) => finding(Level::Ok, "through systemd, so that the screen stays dark"),
        Ok(Route::Kernel) => finding(Level::Ok, "through /sys/power/state"),
        Err(reason @ Awake::Rival(_)) => finding(Level::Note, "left to another power manager")
            .fix(explain(&reason, |app| facts.name(app.number))),
        Err(reason) => finding(Level::Warning, "the agent does not suspend this device")
            .effect(STAYS_AWAKE)
            .fix(explain(&reason, |app| facts.name(app.number))),
    }
}

fn power_manager(facts: &Facts) -> Finding {
    let finding = |level, summary: &str| Finding::new("power-manager", level, summary);
    let (rules, suspends) = (&facts.rules, route(facts).is_ok());
    // Where it has been handed over and the agent still holds back, `suspend` says why.
    let is_handed_over = rules.takes_over() && rules.held_power_manager().is_some();
    let is_meant_to_suspend =
        rules.enforces() && rules.suspend_method() != SuspendMethod::Off && !is_handed_over;
    match conditions(facts).rival {
        None => finding(Level::Ok, "no other is at work"),
        Some(rival) if rules.held_power_manager() == Some(&rival) && suspends && rules.enforces() => {
            finding(Level::Ok, &format!("{} is held off while the agent suspends the device", title(&rival)))
        }
        Some(rival) if can_be_held_off(&rival) && is_meant_to_suspend => {
            let (summary, effect) = match suspends {
                true => {
                    ("suspends the device too", "its sleeps count as yours, so apps get no window in them")
                }
                false => (
                    "has not handed suspend over",
                    "apps may get no window all night; with its automatic suspend off, nobody suspends",
                ),
            };
            let fix = match rules.takes_over() {
                true => {
                    "the session helper does not hold it off; see `systemctl --user status dozed-session`"
                }
                false => "`sudo dozectl setup`",
            };
            finding(Level::Failure, &format!("{} {summary}", title(&rival))).effect(effect).fix(fix)
        }
        Some(rival) if suspends && rules.enforces() => {
            finding(Level::Warning, &format!("{rival} suspends the device too"))
                .effect("the agent takes its sleeps for the user's, and does not end them for a window")
                .fix("turn off its automatic suspend, or run `dozectl config set suspend.method auto`")
        }
        Some(rival) => finding(Level::Note, &format!("{rival} decides when the device sleeps")),
    }
}

fn waking(facts: &Facts) -> Finding {
    let found = rtc(&facts.hardware.rtc);
    if found.level == Level::Ok || !facts.rules.is_on(ASSUME_WAKEUP) {
        return found;
    }
    let on_time = [ExemptionKind::Clock, ExemptionKind::Exact].map(|kind| facts.rules.uids_with(kind));
    let level =
        if on_time.iter().flatten().any(|&app| facts.is_running(app)) { Level::Warning } else { Level::Note };
    Finding::new(
        "rtc",
        level,
        format!("{}, and something else is declared to wake the device", found.summary),
    )
    .effect("windows and alarms are only as punctual as that is")
    .fix("`dozectl doctor --trial-sleep` shows whether it wakes the device on time")
}

pub fn rtc(rtc: &Rtc) -> Finding {
    let (summary, fix) = match rtc {
        Rtc::Wakes(name) => return Finding::new("rtc", Level::Ok, format!("{name} may wake the device")),
        Rtc::MayNotWake(name) => (
            format!("{name} is not allowed to wake the device"),
            format!("write `enabled` to /sys/class/rtc/{name}/device/power/wakeup at each boot"),
        ),
        Rtc::NoAlarm(name) => (
            format!("{name} has no alarm that can wake the device"),
            "its driver needs an interrupt and must enable wake-up as it loads, which in a device tree takes `wakeup-source`".to_owned(),
        ),
        Rtc::Missing => (
            "there is no RTC".to_owned(),
            "the kernel needs CONFIG_RTC_CLASS and the RTC's driver".to_owned(),
        ),
    };
    Finding::new("rtc", Level::Warning, summary)
        .effect("no window or alarm clock can end a sleep, so the agent begins none")
        .fix(format!("{fix}\nif something else wakes the device, `dozectl config set {ASSUME_WAKEUP} true`"))
}

fn has_push_client(facts: &Facts) -> bool {
    // One with a reach of its own is served in its turns.
    let has_own_reach = |app| {
        let mut exemptions = facts.rules.exemptions.iter();
        exemptions
            .any(|it| it.uid == app && it.kind == ExemptionKind::Reach.name() && it.source != BY_PROFILE)
    };
    let mut apps = facts.rules.uids_with(ExemptionKind::WhileIdle).into_iter();
    apps.any(|number| {
        facts.rules.rule_of(AppId { number }, &facts.platform).is_push_client() && !has_own_reach(number)
    })
}

/// NetworkManager and ModemManager hear only of the sleeps that go through logind.
fn daemons_hear_of_sleep(facts: &Facts) -> bool {
    facts.logind.is_some() && !matches!(route(facts), Ok(Route::Kernel | Route::Systemd))
}

fn network(facts: &Facts) -> Finding {
    let finding = |level, summary: &str| Finding::new("network-wake", level, summary);
    let level = if has_push_client(facts) { Level::Warning } else { Level::Note };
    let interfaces = &facts.hardware.interfaces;
    let waking: Vec<&str> =
        interfaces.iter().filter(|link| link.wakes).map(|link| link.name.as_str()).collect();
    if facts.network_manager_drops_wifi
        && daemons_hear_of_sleep(facts)
        && interfaces.iter().any(|link| link.is_wireless)
    {
        return finding(
            level,
            "NetworkManager drops Wi-Fi at each sleep, unless the connection has WoWLAN on",
        )
        .effect(PUSH_WAITS)
        .fix("`nmcli connection modify NAME wifi.wake-on-wlan any`, and connect again");
    }
    if !waking.is_empty() {
        return finding(Level::Ok, &format!("{} may wake the device", waking.join(", ")));
    }
    let stays_up = level == Level::Warning && facts.rules.suspend_method() == SuspendMethod::Auto;
    let effect = if stays_up {
        format!("{PUSH_WAITS}; so `auto` stays awake in light idle")
    } else {
        format!("{PUSH_WAITS}; an app's `reach` sets how long that may take")
    };
    let fixes: Vec<String> = interfaces.iter().map(how_to_let_it_wake).collect();
    finding(level, "no interface that is up can wake the device").effect(effect).fix(if fixes.is_empty() {
        "connect the device, and run this again".into()
    } else {
        fixes.join("\n")
    })
}

fn how_to_let_it_wake(Interface { name, is_wireless, .. }: &Interface) -> String {
    let triggers = if *is_wireless { ", and run `iw phy PHY wowlan enable any`" } else { "" };
    format!(
        "write `enabled` to /sys/class/net/{name}/device/power/wakeup, or to the nearest such file above it{triggers}"
    )
}

fn modem(facts: &Facts) -> Option<Finding> {
    let finding = |level, summary| Finding::new("modem", level, summary);
    facts.hardware.has_modem.then(|| {
        if !facts.hardware.has_modem_that_cannot_wake {
            return finding(Level::Ok, "may wake the device");
        }
        finding(Level::Warning, "cannot wake the device")
            .effect("while the device sleeps a call is missed, and a message waits for the next wake")
            .fix("write `enabled` to power/wakeup of the modem's USB, PCI or platform device at each boot")
    })
}

fn modem_manager(facts: &Facts) -> Option<Finding> {
    (facts.hardware.has_modem && facts.modem_manager_drops_modems && daemons_hear_of_sleep(facts)).then(
        || {
            Finding::new(
                "modem",
                Level::Warning,
                "ModemManager drops the modem at each sleep, and probes it again",
            )
            .effect("a call rings late or is missed, and each wake lasts until the modem is back")
            .fix(format!("if the modem keeps its power in sleep, start ModemManager with `{QUICK_RESUME}`"))
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::DesktopStatus;
    use dozed_sys::logind;

    const RTC: [&str; 2] = ["rtc/rtc0/alarmtimer.0.auto", "rtc/rtc0/device/power wakeup=enabled"];
    const WIFI: &str = "net/wlan0 operstate=up phy80211=";

    fn with_rtc(devices: &[&str]) -> Facts {
        Facts::of_tree(&[&RTC, devices].concat())
    }

    fn with_logind(facts: Facts) -> Facts {
        Facts { logind: Some(logind::State::default()), ..facts }
    }

    #[test]
    fn the_route_is_named_or_why_there_is_none() {
        assert!(suspend(&with_rtc(&[])).says(Level::Ok, "/sys/power/state"));
        assert!(suspend(&with_logind(with_rtc(&[]))).says(Level::Ok, "logind"));
        assert!(suspend(&Facts::of_tree(&[])).says(Level::Warning, "no RTC"));
        assert!(suspend(&with_rtc(&["../power state=disk"])).says(Level::Warning, "CONFIG_SUSPEND"));
        assert!(suspend(&Facts { has_display: false, ..with_rtc(&[]) }).says(Level::Warning, "no display"));
        let set_to = |method| suspend(&with_rtc(&[]).with_setting("suspend.method", method));
        assert!(set_to("off").says(Level::Note, "turned off"));
        assert!(set_to("logind").says(Level::Warning, "logind does not run"));
    }

    #[test]
    fn only_auto_stays_awake_for_a_clock_that_cannot_wake() {
        let facts = with_rtc(&[]).with_exemption(1506, "clock").with_program("clock", 1506, false);
        assert!(suspend(&facts).says(Level::Warning, "uid:1506 lacks CAP_WAKE_ALARM"));
        assert_eq!(suspend(&facts.with_setting("suspend.method", "kernel")).level, Level::Ok);
    }

    #[test]
    fn a_rival_is_trouble_only_if_both_suspend() {
        let facts = Facts { rival: Some("repowerd".into()), ..with_rtc(&[]) };
        assert!(suspend(&facts).says(Level::Note, "left to repowerd"));
        assert!(power_manager(&facts).says(Level::Note, "repowerd"));
        assert!(
            power_manager(&facts.with_setting("suspend.method", "kernel")).says(Level::Warning, "repowerd")
        );

        let logind = Some(logind::State { suspends_when_idle: true, ..Default::default() });
        assert!(power_manager(&Facts { logind, ..with_rtc(&[]) }).says(Level::Note, "IdleAction"));
    }

    #[test]
    fn a_desktop_must_have_handed_suspend_over() {
        let phosh = || with_logind(Facts { rival: Some("gsd-power".into()), ..with_rtc(&[]) });
        assert!(power_manager(&phosh()).says(Level::Failure, "dozectl setup"));
        assert!(power_manager(&phosh().with_setting("suspend.method", "logind")).says(Level::Failure, "too"));
        assert_eq!(power_manager(&phosh().with_setting("mode", "observe")).level, Level::Note);

        let mut facts = phosh();
        facts.rules.settings.insert("suspend.take_over".into(), true.into());
        assert!(power_manager(&facts).says(Level::Failure, "dozed-session"));
        let power_manager_held = Some("gsd-power".into());
        facts.rules.desktop =
            Some(DesktopStatus { power_manager: power_manager_held, wakes_dark: true, clocks: Vec::new() });
        assert!(power_manager(&facts).says(Level::Ok, "held off") && suspend(&facts).says(Level::Ok, "dark"));
        assert!(power_manager(&facts.with_setting("suspend.method", "off")).says(Level::Note, "decides"));
    }

    #[test]
    fn each_fault_of_an_rtc_has_its_own_fix() {
        let judged = |devices: &[&str]| rtc(&Facts::of_tree(devices).hardware.rtc);
        assert!(judged(&[]).says(Level::Warning, "CONFIG_RTC_CLASS"));
        assert!(judged(&["rtc/rtc0"]).says(Level::Warning, "wakeup-source"));
        let forbidden = ["rtc/rtc0", "rtc/rtc1/alarmtimer.0.auto", "rtc/rtc1/device/power wakeup=disabled"];
        assert!(judged(&forbidden).says(Level::Warning, "/sys/class/rtc/rtc1/device/power/wakeup"));
        assert!(judged(&RTC).says(Level::Ok, "rtc0"));
    }

    #[test]
    fn a_wake_up_that_is_only_declared_is_never_called_ok() {
        let mut facts = Facts::of_tree(&[]);
        facts.rules.settings.insert(ASSUME_WAKEUP.into(), true.into());
        assert!(suspend(&facts).level == Level::Ok && waking(&facts).says(Level::Note, "declared"));
        let facts = facts.with_exemption(1506, "exact").with_program("sampler", 1506, true);
        assert!(waking(&facts).says(Level::Warning, "--trial-sleep"));
    }

    #[test]
    fn a_deaf_network_is_a_warning_where_there_is_a_push_client() {
        let facts = with_rtc(&["net/lo operstate=unknown", WIFI, "net/wlan0/device/power wakeup=disabled"]);
        let finding = network(&facts);
        assert!(finding.says(Level::Note, "waits for the next wake") && finding.says(Level::Note, "wowlan"));
        assert!(!finding.says(Level::Note, "/lo/"));
        let facts = facts.with_exemption(1502, "while-idle");
        assert_eq!(network(&facts).level, Level::Note);
        assert!(network(&facts.with_exemption(1502, "user")).says(Level::Warning, "awake in light idle"));
    }

    #[test]
    fn network_manager_drops_wifi_only_when_logind_tells_it() {
        let facts = with_rtc(&[WIFI, "net/wlan0/device/power wakeup=enabled"]);
        let facts = Facts { network_manager_drops_wifi: true, ..facts };
        assert!(network(&facts).says(Level::Ok, "wlan0"));
        let facts = with_logind(facts);
        assert!(network(&facts).says(Level::Note, "wifi.wake-on-wlan"));
        assert_eq!(network(&facts.with_setting("suspend.method", "kernel")).level, Level::Ok);
    }

    #[test]
    fn a_modem_must_be_able_to_wake() {
        assert_eq!(modem(&with_rtc(&[])), None);
        let deaf = with_rtc(&["wwan/wwan0/device/power wakeup=disabled"]);
        assert!(modem(&deaf).unwrap().says(Level::Warning, "a call is missed"));
        assert!(suspend(&deaf).says(Level::Warning, "modem"));
        assert_eq!(modem(&with_rtc(&["wwan/wwan0/device/power wakeup=enabled"])).unwrap().level, Level::Ok);
    }

    #[test]
    fn a_stock_modem_manager_is_told_its_flag_where_there_is_a_modem() {
        let stock = |devices| with_logind(Facts { modem_manager_drops_modems: true, ..with_rtc(devices) });
        assert_eq!(modem_manager(&stock(&[])), None);
        let facts = stock(&["wwan/wwan0/device/power wakeup=enabled"]);
        assert!(modem_manager(&facts).unwrap().says(Level::Warning, "--test-quick-suspend-resume"));
        assert_eq!(modem_manager(&facts.with_setting("suspend.method", "kernel")), None);
    }
}
