//! The samples are made up, in the forms that Android 11 to 16 print.

use std::collections::BTreeSet;
use std::time::Duration;

use super::*;
use crate::fuzz;

const ALARMS: &str = "\
Current Alarm Manager state:
  Next alarm clock information: 
    user:0 pendingSend:false time:1767250800000 = 2026-01-01 07:00:00.000 = +7h0m0s0ms
  
  3 pending alarms: 
    RTC_WAKEUP #1: Alarm{1a2b type 0 origWhen 1767225900000 whenElapsed 900000 org.a.Poller}
      tag=*walarm*:poll
      type=RTC_WAKEUP origWhen=2026-01-01 00:05:00.000 window=0 exactAllowReason=permission flags=0x5
    RTC_WAKEUP #2: Alarm{3c4d type 0 origWhen 1767250800000 whenElapsed 25800000 org.a.Clock}
      tag=*walarm*:ring
      Alarm clock:
        triggerTime=2026-01-01 07:00:00.000
    RTC_WAKEUP #3: Alarm{5e6f type 0 origWhen 1767254400000 whenElapsed 29400000 org.a.Pills}
      type=RTC_WAKEUP origWhen=2026-01-01 08:00:00.000 window=0 exactAllowReason=policy_permission flags=0x5
";
const BATCHES: &str = "\
  Next alarm clock information: 

  Pending alarm batches: 1
Batch{77 num=1 start=900000 end=900000}:
    ELAPSED_WAKEUP #0: Alarm{88 type 2 when 900000 org.a.Poller}
      tag=*walarm*:poll
";
const AUDIO: &str = "\
Audio mode: 
- Actual mode = MODE_IN_COMMUNICATION
PlaybackActivityMonitor dump time: 01:00:00
  players:
(not logged)  AudioPlaybackConfiguration piid:7 type:android.media.SoundPool u/pid:1000/900 state:idle attr:x
  AudioPlaybackConfiguration piid:15 deviceId:3 type:AAudio u/pid:1010200/4000 state:started attr:x
  ID:23 -- type:android.media.MediaPlayer -- u/pid:10201/4001 -- state:started -- attr:x
01-01 00:59:00:000 new player piid:31 uid/pid:10202/4002 type:AAudio state:started
01-01 00:59:01:000 setSomething() from u/pid:1000/900
";
const SESSIONS: &str = "\
MEDIA SESSION SERVICE (dumpsys media_session)
      ownerPid=4000, ownerUid=10200, userId=0
      state=PlaybackState {state=PLAYING(3), position=5}
      ownerPid=4001, ownerUid=10201, userId=0
      state=PlaybackState {state=2, position=5}
      ownerPid=4002, ownerUid=10202, userId=0
      state=PlaybackState {state=6, position=0}
      ownerPid=900, ownerUid=1000, userId=0
      state=null
";
const TELECOM: &str =
    "CallsManager: \n  mCalls: \n    [Call id=TC@1, state=RINGING, tpac=x]\n  mCallAudioManager:\n";
const DOZE: &str = "\
Settings:
    inactive_to=+30m0s0ms
    sensing_to=0
    idle_factor=2.0
    location_accuracy=20.0m
    wait_for_unlock=true
  Whitelist user apps:
    org.a.Chat
  mLightEnabled=true  mDeepEnabled=false
  mForceIdle=false
";
const GRANTS: &str = "UID=10200: +9s500ms - push, with a reason\nUID=10201: -3ms - late\n";
const POWER: &str = "\
Wake Locks: size=3
  PARTIAL_WAKE_LOCK              'it's ' (uid=0) mine' DISABLED ACQ=-1m2s3ms LONG (uid=10200 pid=4000)
  SCREEN_BRIGHT_WAKE_LOCK        'WindowManager' ON_AFTER_RELEASE ACQ=-5s0ms (uid=1000 pid=900)
  PARTIAL_WAKE_LOCK              '*job*/org.a/.Sync' ACQ=-7ms (uid=1000 pid=900 ws=WorkSource{10201 org.a})

Suspend Blockers: size=1
";
const COUNTERS: &str = "\
9,0,i,vers,36,215,A,A
9,0,l,bt,1,500000,90000,600000,100000,1767225000000,400000,5000,0
9,0,l,wr,\"Abort: one, two\",40,2
9,10200,l,nt,1,20,300,4000,5,6,7,8
9,10200,l,wl,a,p,b,0,f,0,0,0,0,70,p,3,0,50,90,90,bp,3,0,50,90,0,w,0,0,0,0
9,10200,l,wl,shared,0,f,0,-1,-1,-1,70,p,1,-1,-1,-1,0,bp,0,0,0,0,0,w,0,0,0,0
9,10200,l,awl,120,100
9,10200,l,jb,\"org.a/.Sync, \"daily\"\",800,4,700,3
9,10200,l,cpu,30,12,0
9,10200,l,wua,*walarm*:poll,17
9,10200,l,wua,cut short
";
const WAKEUPS: &str = "\
  Wakeup events:
    -2m0s0ms:
      Wakeup{mType=1, mElapsedMillis=480000, mUptimeMillis=80000, mDevices=[IrqDevice{mLine=1, mDevice='rtc'}]}
      Attribution: Alarm [u0a200 CEM , u10a201 SVC ], Wifi [1073 PER ]
    -5m0s0ms:
      Wakeup{mType=1, mElapsedMillis=300000, mUptimeMillis=60000, mDevices=[]}
      Attribution: N/A
";

fn names(names: &[&str]) -> BTreeSet<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

#[test]
fn durations_and_uids_are_read_in_each_of_android_s_forms() {
    let lengths = ["+1d2h3m4s5ms", "-30s33ms", "0", "+", "5", "+5x"].map(duration);
    let millis = [Some(93_784_005), Some(30_033), Some(0), None, None, None];
    assert_eq!(lengths, millis.map(|length| length.map(Duration::from_millis)));
    let uids = ["1000", "u10a123", "u0i5", "u0ai9", "u999s1000", "u0x1", "u99999a1"].map(uid);
    assert_eq!(uids, [Some(1000), Some(1_010_123), Some(99_005), Some(90_009), Some(99_901_000), None, None]);
}

#[test]
fn an_alarm_clock_is_its_package_s_and_one_with_no_owner_is_not_understood() {
    let expected = AlarmClocks { owners: names(&["org.a.Clock"]), likely_owners: names(&["org.a.Pills"]) };
    assert_eq!(alarm_clocks(ALARMS), Some(expected));
    assert_eq!(alarm_clocks(BATCHES), Some(AlarmClocks::default()));
    assert_eq!(alarm_clocks(&ALARMS.replace("Alarm clock:", "Wecker:")), None);
    assert_eq!(alarm_clocks(&ALARMS[..ALARMS.find("3 pending").unwrap()]), None);
}

#[test]
fn calls_and_players_are_found_and_the_history_is_not() {
    assert_eq!(audio(AUDIO), Some(Audio { in_call: Some(true), players: [10201, 1_010_200].into() }));
    let with_mode =
        |line| audio(&AUDIO.replace("- Actual mode = MODE_IN_COMMUNICATION", line)).unwrap().in_call;
    let modes = ["- Actual mode = MODE_NORMAL", "mAudioModeOwner: mPid=1, mMode=MODE_IN_CALL, mUid=1001", ""];
    assert_eq!(modes.map(with_mode), [Some(false), Some(true), None]);
    assert_eq!(audio(&AUDIO.replace(" u/pid:", " owner:")), None);
    assert_eq!(playing_sessions(SESSIONS), Some([10200, 10202].into()));
    let calls = [TELECOM, &TELECOM.replace("RINGING", "DISCONNECTED"), "  mCalls: \n  mOther:\n    x"];
    assert_eq!(calls.map(has_call), [Some(true), Some(false), Some(false)]);
}

#[test]
fn the_timings_in_force_compare_with_what_was_set() {
    let doze = doze(DOZE).unwrap();
    assert_eq!((doze.is_light_enabled, doze.is_deep_enabled, doze.timings.len()), (true, false, 5));
    assert_eq!(doze.duration("inactive_to"), Some(Duration::from_secs(1800)));
    for (key, value) in [("sensing_to", "0"), ("idle_factor", "2"), ("location_accuracy", "20")] {
        assert!(doze.uses(key, value) && !doze.uses(key, "3"), "{key}");
    }
    let grants = [(10200, Duration::from_millis(9500)), (10201, Duration::ZERO)];
    assert_eq!(temporary_grants(GRANTS), Some(grants.into()));
    assert_eq!([temporary_grants(""), temporary_grants("Unknown command")], [Some([].into()), None]);
}

#[test]
fn a_lock_is_put_down_to_its_work_source_whatever_its_tag_says() {
    let lock = |tag: &str, uid, ms, is_disabled| HeldLock {
        tag: tag.into(),
        uid,
        held_for: Some(Duration::from_millis(ms)),
        is_disabled,
    };
    let expected =
        [lock("it's ' (uid=0) mine", 10200, 62_003, true), lock("*job*/org.a/.Sync", 10201, 7, false)];
    assert_eq!(held_locks(POWER).unwrap(), expected);
}

#[test]
fn each_counter_is_read_whatever_is_in_its_name() {
    let read = counters(COUNTERS).unwrap().amounts;
    let read: Vec<_> = read.iter().map(|(it, amount)| (it.kind, &*it.tag, amount.count, amount.ms)).collect();
    let expected = [
        (Kind::WakeReason, "Abort: one, two", 2, 40),
        (Kind::WakeAlarm, "*walarm*:poll", 17, 0),
        (Kind::Wakelock, "a,p,b", 3, 90),
        (Kind::Wakelock, "shared", 1, 70),
        (Kind::AnyWakelock, "", 0, 120),
        (Kind::Job, "org.a/.Sync, \"daily\"", 4, 800),
        (Kind::Cpu, "", 0, 42),
        (Kind::Traffic, "", 4321, 0),
    ];
    assert_eq!(read, expected);
    assert_eq!(counters(&COUNTERS.replace("vers,36", "vers,37")), None);
    let wakeups: Vec<_> =
        wakeups(WAKEUPS).unwrap().into_iter().map(|it| (it.since_boot.as_secs(), it.uids)).collect();
    assert_eq!(wakeups, [(480, [1073, 10200, 1_010_201].into()), (300, [].into())]);
}

#[test]
fn a_reset_is_told_from_a_clock_that_was_set() {
    let alarms_since = |period: &str| {
        let later = COUNTERS.replace("600000,100000,1767225000000", period).replace("poll,17", "poll,20");
        let (later, earlier) = (counters(&later).unwrap(), counters(COUNTERS).unwrap());
        let mut added = later.since(&earlier, Duration::from_secs(3600));
        added.find(|(counter, _)| counter.kind == Kind::WakeAlarm).unwrap().1.count
    };
    let periods = ["4200000,0,1767225000000", "4200000,0,1767228600000", "1800000,0,1767227400000"];
    assert_eq!(periods.map(alarms_since), [3, 3, 20]);
}

#[test]
fn an_error_is_no_dump() {
    for text in ["", "Permission Denial: can't dump from pid=1", "Unknown argument: -c"] {
        assert!(alarm_clocks(text).is_none() && audio(text).is_none() && playing_sessions(text).is_none());
        assert!(has_call(text).is_none() && doze(text).is_none() && held_locks(text).is_none());
        assert!(counters(text).is_none() && wakeups(text).is_none());
    }
}

#[test]
fn fuzzed_android_dumps() {
    fuzz::text(
        &[ALARMS, BATCHES, AUDIO, SESSIONS, TELECOM, DOZE, GRANTS, POWER, COUNTERS, WAKEUPS],
        |text| {
            let understood = [
                alarm_clocks(text).is_some(),
                audio(text).is_some(),
                playing_sessions(text).is_some(),
                has_call(text).is_some(),
                doze(text).is_some(),
                temporary_grants(text).is_some(),
                held_locks(text).is_some(),
                counters(text).is_some(),
                wakeups(text).is_some(),
            ];
            understood.contains(&true)
        },
    );
}
