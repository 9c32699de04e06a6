//! For each reason, a device that gives it and what is then said. A reason without one does not compile.

use std::time::Duration;

use dozed_policy::{
    AppId, Claim, Client, DeepState, Event, LightState, Resource, SleepConditions, SleepEvent, Survey,
    Traffic, Wait,
};

use super::Scene;
use crate::apps::android::Allowlists;
use crate::apps::units::Units;
use crate::control::{AndroidFacts, Reason};
use crate::ctl::tests::rig::{MAIL, Rig, readings, write};
use crate::history::{PackageUsage, Tag};
use crate::paths::Paths;
use crate::protocol::{Mechanism, WakeSource};
use crate::sense::android::Following;

const APP: AppId = AppId { number: MAIL };
const PACKAGE: AppId = AppId { number: 10100 };
const CLOCK: &str = "config set app.mail.alarms clock";
const REACH: &str = "config set app.mail.reach 10m";
const OVERRULE: &str = "config set suspend.method logind";

fn resting(lines: &[&str]) -> Scene {
    Scene::resting().after(lines)
}

fn idle(lines: &[&str]) -> Scene {
    resting(lines).after(&["step", "step"])
}

/// An idle device that could sleep but for this.
fn in_conditions(change: impl FnOnce(&mut SleepConditions)) -> Scene {
    idle(&[]).with(|rig| rig.set_conditions(change))
}

fn alarm_in(seconds: u64) -> impl FnOnce(&mut Rig) {
    move |rig| {
        let now = rig.now();
        rig.model.policy.observe_alarms([(APP, Some(now + Duration::from_secs(seconds)))], now);
    }
}

fn mail_with(key: &str, value: &str) -> Scene {
    idle(&[&format!("config set app.mail.{key} {value}")]).about("mail")
}

fn in_standby() -> Scene {
    Scene::in_use().after(&["battery unplug", "set-inactive mail true"]).about("mail")
}

/// Root waits for a lock of the app's, and is seen to for this many seconds.
fn awaited_for(seconds: u64) -> Scene {
    let (holder, process, resource) = (APP, "backup".into(), Resource::Lock);
    let waits = [Wait { holder, waiter: AppId::ROOT, process, resource, id: 1, is_certain: true }];
    idle(&[]).about("mail").with(|rig| {
        for _ in 0..seconds {
            let now = rig.now();
            rig.model.policy.observe_waits(&[APP].into(), &waits, now);
            rig.wait_ms(0);
            rig.wait_ms(1000);
        }
    })
}

/// Android is in deep idle, and the package that is asked about has been picked.
fn on_android(survey: Option<Survey>) -> Scene {
    let root = tempfile::tempdir().unwrap();
    write(&root.path().join("system/build.prop"), "");
    let paths = Paths::under(root.path());
    write(&paths.packages(), "org.a.Mail 10100");
    write(&paths.android_allowlist(), "<config/>");
    let mut rig = Rig::in_root(root, "[[app]]\nmatch = 'org.a.Mail'");
    rig.model.set_android_lists(Allowlists::read(&paths));
    rig.sense(readings(false));
    rig.tell(Event::PlatformDoze(DeepState::Idle, LightState::Override));
    rig.wait_ms(0);
    let now = rig.now();
    rig.model.policy.take_survey_request(now).unwrap();
    rig.model.policy.observe_survey(survey, now);
    let tags = vec![Tag::new(Tag::ALARM, "a\nb", 7, 0)];
    let usage =
        [(PACKAGE, PackageUsage { alarms: 7, wakelock_ms: 60_000, tags, ..Default::default() })].into();
    let (in_force, held_locks) = Default::default();
    rig.facts.android = Some(AndroidFacts { following: Following::EventLog, in_force, usage, held_locks });
    Scene::of(rig).about("org.a.Mail")
}

pub fn scene(reason: Reason) -> Scene {
    use Reason::*;
    match reason {
        ObserveMode => {
            idle(&["config set mode observe"]).says("only observes").fix("config set mode enforce")
        }
        AllowlistDamaged => idle(&[])
            .with(|rig| {
                write(&rig.paths.allowlist(), "{");
                rig.reload();
            })
            .says("the stored allowlist is unknown"),
        TooManyApps => idle(&[])
            .with(|rig| {
                let now = rig.now();
                rig.model.set_units(Units { are_too_many: true, ..Units::default() }, now)
            })
            .says("at most 4096 apps"),
        Forced => resting(&["force-idle"]).says("The state is forced").fix("unforce"),
        ScreenOverridden => resting(&["screen off"]).says("the real screen is ignored").fix("screen reset"),
        BatteryOverridden => resting(&["battery unplug"]).says("a charger is ignored").fix("battery reset"),
        LightDisabled => resting(&["disable light"]).says("Light idle is disabled").fix("enable light"),
        DeepDisabled => resting(&["disable deep"]).says("Deep idle is disabled").fix("enable deep"),
        Paused => resting(&["pause 1h"]).waiting(60).says("Doze is paused").until("59m").fix("pause 0"),

        ScreenOn => Scene::in_use().says("The screen is on (panel)"),
        Charging => Scene::in_use().says("on external power (charger)").fix("battery unplug"),
        NoCountdown => resting(&["force-active", "unforce"]).says("No countdown is running").fix("release"),
        LightCountdown => resting(&[]).waiting(60).says("to light idle").until("3m").fix("step light"),
        DeepCountdown => resting(&[]).waiting(60).says("to deep idle").until("59m").fix("force-idle"),
        NoMotionSensor => resting(&["config set motion.source auto"])
            .says("No motion sensor is in use (no accelerometer)")
            .fix("config set motion.source stationary"),
        AlarmClockNear => resting(&[CLOCK]).with(alarm_in(600)).says("timing.min_time_to_alarm").until("10m"),
        NotIdle => resting(&[]).says("only in light or deep idle"),
        Window => idle(&[]).after(&["step"]).says("A window is open").until("5m").fix("step deep"),
        LightIdle => resting(&["step light"])
            .about("mail")
            .says("It is offline in light idle")
            .until("5m")
            .fix("whitelist +uid:1500"),
        DeepIdle => idle(&[]).waiting(600).says("wait in deep idle").until("50m").fix("release"),

        AndroidDoze => on_android(None).about("").says("Its deep state is IDLE"),
        NotSurveyed => on_android(None).says("left alone until Android has said"),
        AlarmsLeftToAndroid => on_android(Some(Survey { clocks: [PACKAGE].into(), ..Survey::default() }))
            .says("has an alarm clock set"),
        Usage => on_android(None).says(r#"wake-up alarms 7 ("a\nb"), wakelocks 1m"#),

        Call => idle(&[]).with(|rig| rig.tell(Event::Call(true))).says("a call is under way"),
        AlarmClockRinging => resting(&[CLOCK, "step light"])
            .with(alarm_in(10))
            .waiting(10)
            .says("the alarm clock of uid:1500 is ringing"),
        Foreground => {
            resting(&[]).holding(MAIL, 90).after(&["step light"]).says("uid:1500 plays media").until("1m30s")
        }
        Working => idle(&["tempwhitelist mail"])
            .says("uid:1500 has a temporary grant (shell)")
            .until("10s")
            .fix("tempwhitelist -r uid:1500"),
        Awaited => {
            awaited_for(1).says("uid:0 (\"backup\") waits for a lock that uid:1500 holds, so dozed lets")
        }
        AwaitedTooLong => awaited_for(62).says("is used up").fix("whitelist +uid:1500"),
        Spinning => resting(&["step light"])
            .about("mail")
            .with(|rig| {
                for (count, seconds) in [(0, 0), (6000, 30)] {
                    rig.model.policy.observe_denials([(APP, count)].into(), Duration::from_secs(seconds));
                }
            })
            .says("it kept retrying")
            .until("5m")
            .fix("whitelist +uid:1500"),
        NoReach => {
            mail_with("allowlist", "true").says("to reconnect").fix("config set app.uid:1500.reach 10m")
        }
        Turn => idle(&[REACH]).waiting(540).says("uid:1500 has its turn"),
        Transfer => idle(&["config set profile adaptive", "config set app.push.reach off", "force-idle"])
            .with(|rig| {
                for bytes in [0, 100_000] {
                    rig.wait_ms(1000);
                    let now = rig.now();
                    let traffic = [(AppId { number: 0 }, Traffic { bytes, last_packet: now })];
                    rig.model.policy.observe_traffic(&traffic.into(), now);
                }
            })
            .says("a transfer of uid:0 is making progress"),
        ExactAlarm => idle(&["config set app.mail.alarms exact"])
            .with(alarm_in(100))
            .waiting(100)
            .says("an exact alarm of uid:1500"),
        Cron => idle(&[])
            .with(|rig| {
                let now = rig.now();
                let next_job = Some(now + Duration::from_secs(30));
                rig.model
                    .policy
                    .observe_cron(Some(dozed_policy::Cron { next_job, ..Default::default() }), now);
            })
            .says("a cron job is about to start")
            .fix("config set suspend.wake_for_cron false"),
        Watchdog => in_conditions(|it| it.watchdog_timeout = Some(Duration::from_secs(60)))
            .after(&["config set suspend.max_sleep 50s"])
            .says("has to be fed"),
        SleepHooks => idle(&["config set suspend.method kernel"])
            .with(|rig| {
                let (runner, now) = (Client { serial: 99, app: AppId::ROOT, pid: 99 }, rig.now());
                rig.model.policy.claim(runner, Claim::SleepHooks { prepared: false }, now);
                assert!(rig.model.policy.prepare_sleep(now));
            })
            .says("the sleep hooks are running")
            .until("17s"),
        LinkReturning => idle(&[])
            .waiting(3599)
            .with(|rig| {
                rig.tell(Event::Resumed);
                rig.tell(Event::Network(false));
            })
            .waiting(1)
            .says("waiting for the network")
            .until("59s"),
        Sensing => idle(&[]).with(|rig| rig.tell(Event::Sampling(true))).says("lies still"),
        JustWoken => idle(&[]).with(|rig| rig.tell(Event::Commanded)).says("just been woken").until("5s"),
        BackingOff => idle(&[])
            .with(|rig| (0..3).for_each(|_| rig.tell(Event::Sleep(SleepEvent::Attempted(Duration::ZERO)))))
            .says("3 in a row")
            .until("20s"),
        StepNear => idle(&[]).waiting(3598).says("the next step is about to come").until("2s"),
        SuspendOff => {
            idle(&["config set suspend.method off"]).says("is off").fix("config set suspend.method auto")
        }
        NoWakeTimer => in_conditions(|it| it.timer_wakes = false).says("no RTC can wake the device"),
        NoLogind => in_conditions(|it| it.has_logind = false)
            .after(&[OVERRULE])
            .says("logind does not run")
            .fix("config set suspend.method auto"),
        NoDisplay => in_conditions(|it| (it.has_display, it.has_logind) = (false, false))
            .says("has no display")
            .fix("config set suspend.method kernel"),
        OtherPowerManager => {
            in_conditions(|it| it.rival = Some("sxmo".into())).says("left to sxmo").fix(OVERRULE)
        }
        NoDbus => in_conditions(|it| it.lacks_dbus = true).says("has no D-Bus").fix(OVERRULE),
        ModemCannotWake => {
            in_conditions(|it| it.has_modem_that_cannot_wake = true).says("calls are missed").fix(OVERRULE)
        }
        ModemReturning => {
            idle(&[]).with(|rig| rig.tell(Event::ModemReturning(true))).says("has not found the modem again")
        }
        NetworkCannotWake => resting(&["config set app.push.alarms while-idle", "step light"])
            .with(|rig| rig.set_conditions(|it| it.network_wakes = false))
            .says("messages wait for a window")
            .fix(OVERRULE),
        ClockCannotWake => {
            in_conditions(|it| it.clock_that_cannot_wake = Some(APP)).says("the clock uid:1500").fix(OVERRULE)
        }
        RemoteLogin => in_conditions(|it| it.remote_login = true).says("someone is logged in remotely"),
        OwnRemoteLogin => {
            idle(&[]).with(|rig| rig.facts.caller_is_remote = true).says("Your own remote login")
        }
        Inhibitor => in_conditions(|it| it.inhibitors.push((AppId::ROOT, "backup".into())))
            .says("\"backup\" holds a sleep"),
        Wakelock => idle(&[])
            .with(|rig| {
                let source = WakeSource { name: "sync".into(), app: Some("uid:1502".into()) };
                rig.facts.enforcement.wake_sources.push(source);
            })
            .says("uid:1502 holds the wakelock \"sync\""),
        AboutToSuspend => idle(&[]).says("Nothing is known to hold the device awake"),

        Frozen => idle(&[])
            .about("mail")
            .says("It is frozen in deep idle")
            .until("1h")
            .fix("config set app.uid:1500.freeze false"),
        WakelocksIgnored => {
            idle(&[]).about("mail").says("It is denied wakelocks").until("1h").fix("whitelist +uid:1500")
        }
        AlarmsHeld => idle(&[])
            .about("mail")
            .says("None is lost")
            .until("1h")
            .fix("config set app.uid:1500.alarms clock"),
        Standby => in_standby()
            .says("It was put in the standby bucket `rare`, so it is offline")
            .until("24h")
            .fix("set-inactive uid:1500 false"),
        AlarmsRationed => in_standby().says("wake alarms is rationed").fix("set-inactive uid:1500 false"),
        AllowlistDefersAlarms => resting(&["whitelist +mail"])
            .about("mail")
            .says("An alarm clock needs `alarms = \"clock\"`")
            .fix("config set app.uid:1500.alarms clock"),

        TurnsUnused => (0..3)
            .fold(idle(&[REACH]), |scene, _| {
                let look = |rig: &mut Rig| {
                    let now = rig.now();
                    rig.model.policy.observe_connections(&[], now);
                };
                scene.waiting(540).with(look).waiting(2)
            })
            .about("mail")
            .says("nothing in its last 3 turns"),

        Reach => idle(&[REACH])
            .about("mail")
            .says("a reach of 10m")
            .until("9m")
            .fix("config set app.uid:1500.reach off"),
        Unmanaged => {
            idle(&[]).about("service").says("it is a system user").fix("config set app.uid:200.managed true")
        }
        UserAllowlist => {
            idle(&["whitelist +mail"]).about("mail").says("user's allowlist").fix("whitelist -mail")
        }
        ImageAllowlist => idle(&[]).about("push").says("image's allowlist").fix("sys-whitelist -push"),
        ExceptIdle => idle(&[]).about("maps").says("but not Doze").fix("config set app.maps.allowlist false"),
        NoFreeze => mail_with("freeze", "false").says("never frozen").fix("config set app.mail.freeze true"),
        NoStandby => {
            mail_with("standby", "false").says("leaves it alone").fix("config set app.mail.standby true")
        }
        Clock => mail_with("alarms", "clock").says("ring on time").fix("config set app.mail.alarms deferred"),
        Exact => {
            mail_with("alarms", "exact").says("until it is quiet").fix("config set app.mail.alarms deferred")
        }
        WhileIdle => mail_with("alarms", "while-idle")
            .says("every 15m, and it may then run for 10s")
            .fix("config set app.mail.alarms deferred"),
        Messaging => {
            mail_with("messaging", "true").says("each SMS").fix("config set app.mail.messaging false")
        }
        Grant => idle(&["tempwhitelist -d 30000 mail"])
            .about("mail")
            .says("temporary grant")
            .until("30s")
            .fix("tempwhitelist -r uid:1500"),
        Parole => {
            in_standby().waiting(24 * 3600).says("on parole").until("10m").fix("set-inactive uid:1500 false")
        }
        StandbyPaused => in_standby().after(&["battery reset"]).says("no effect on external power"),
        FreezingOff => idle(&["config set freeze.enabled false"])
            .about("mail")
            .says("freezing is turned off")
            .fix("config set freeze.enabled true"),
        Thawed => {
            idle(&[]).with(|rig| rig.tell(Event::Call(true))).about("mail").says("not frozen while a call")
        }
        NotFrozen => {
            idle(&[]).with(|rig| _ = rig.facts.unfrozen.insert(APP)).about("mail").says("are not frozen")
        }
        MissingMechanism => idle(&[])
            .with(|rig| {
                let missing =
                    Mechanism { job: "freeze".into(), using: None, problem: Some("no cgroup v2".into()) };
                rig.facts.enforcement.mechanisms.push(missing);
            })
            .about("mail")
            .says("`freeze` is not available, so apps run on in deep idle"),
    }
}
