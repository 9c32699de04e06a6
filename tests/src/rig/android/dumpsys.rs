//! The stand-in's `dumpsys`, in the form that each release prints.

use std::time::Duration;

use super::doze::KEYS;
use super::packages::Package;
use super::platform::Platform;

pub fn length(length: Duration) -> String {
    format!("+{}m{}s{}ms", length.as_secs() / 60, length.as_secs() % 60, length.subsec_millis())
}

impl Platform {
    pub fn dumpsys(&self, words: &[&str]) -> String {
        match *words {
            [service, ..] if self.garbled.contains(service) => {
                "Vendor dump v2\n  secret-contact: 555-0100\n".into()
            }
            ["deviceidle"] => self.deviceidle(),
            ["alarm"] => self.alarm(),
            ["audio"] => self.audio(),
            ["media_session"] => self.media_session(),
            ["telecom"] => {
                let call =
                    if self.in_call { "    [Call id=TC@1, state=ACTIVE, handle=tel:5550100]\n" } else { "" };
                format!("CallsManager: \n  mCalls: \n{call}  mCallAudioManager:\n")
            }
            ["power"] => self.power(),
            ["batterystats", "-c", "android"] => self.batterystats(),
            ["batterystats", "--wakeups"] if self.sdk >= 34 => self.wakeups(),
            ["batterystats", option, ..] => format!("Unknown option: {option}\n"),
            _ => format!("Can't find service: {}\n", words.join(" ")),
        }
    }

    fn each(&self, lines: impl Fn(&Package) -> Option<String>) -> String {
        self.packages.iter().filter_map(lines).collect()
    }

    fn deviceidle(&self) -> String {
        let timings: String =
            KEYS.iter().map(|key| format!("    {key}={}\n", length(self.timing(key)))).collect();
        let factor = self.stored.config.get("device_idle/idle_factor").map_or("2.0", String::as_str);
        format!(
            "  Settings:\n{timings}    idle_factor={factor}\n  mLightEnabled={}  mDeepEnabled={}\n  mForceIdle={}\n",
            self.light.is_enabled, self.deep.is_enabled, self.is_forced
        )
    }

    fn alarm(&self) -> String {
        let next = self
            .next_alarm_clock()
            .map(|due| format!("    user:0 pendingSend:false time:{}\n", due.as_millis()));
        let alarm = |package: &Package, due: Duration, more: &str| {
            let batch = if self.sdk <= 30 { "Batch{1 num=1}:\n" } else { "" };
            let head = format!("RTC_WAKEUP #0: Alarm{{1f type 0 when {} {}}}", due.as_millis(), package.name);
            format!(
                "{batch}    {head}\n      tag=*walarm*:{}\n      type=RTC_WAKEUP window=0\n{more}",
                package.tag
            )
        };
        format!(
            "Current Alarm Manager state:\n  Next alarm clock information: \n{}\n  {}\n{}{}",
            next.unwrap_or_default(),
            if self.sdk <= 30 { "Pending alarm batches: 2" } else { "2 pending alarms: " },
            self.each(|it| Some(alarm(it, it.next_alarm?, ""))),
            self.each(|it| Some(alarm(
                it,
                it.alarm_clock?,
                "      Alarm clock:\n        triggerTime=soon\n"
            ))),
        )
    }

    fn audio(&self) -> String {
        let mode = if self.in_call { "MODE_IN_COMMUNICATION" } else { "MODE_NORMAL" };
        let mode =
            if self.sdk >= 31 { format!("Audio mode: \n- Actual mode = {mode}\n") } else { String::new() };
        let players = self.each(|it| {
            let state = if it.plays { "started" } else { "idle" };
            Some(format!(
                "  AudioPlaybackConfiguration piid:7 type:AAudio u/pid:{}/4000 state:{state} attr:x\n",
                it.id
            ))
        });
        format!(
            "{mode}PlaybackActivityMonitor dump time: now\n{players}01-01 00:00:00:000 player piid:7 state:started\n"
        )
    }

    fn media_session(&self) -> String {
        let state = if self.sdk >= 34 { "PLAYING(3)" } else { "3" };
        let session = |it: &Package| {
            format!(
                "  ownerPid=4000, ownerUid={}, userId=0\n  state=PlaybackState {{state={state}, position=1}}\n",
                it.id
            )
        };
        format!(
            "MEDIA SESSION SERVICE (dumpsys media_session)\n{}",
            self.each(|it| it.plays.then(|| session(it)))
        )
    }

    fn power(&self) -> String {
        let lock = |it: &Package| {
            let disabled = if self.holds_wakelock(it) { "" } else { " DISABLED" };
            format!("  PARTIAL_WAKE_LOCK   '{}'{disabled} ACQ=-1m0s0ms (uid={} pid=4000)\n", it.tag, it.id)
        };
        format!(
            "POWER MANAGER\nWake Locks: size=1\n{}\nSuspend Blockers: size=0\n",
            self.each(|it| it.has_service.then(|| lock(it)))
        )
    }

    /// A package's CPU time takes in that of its isolated processes.
    fn batterystats(&self) -> String {
        let usage = |Package { id, name, tag, alarms, jobs, wakelock_time, .. }: &Package| {
            let (held, bytes, cpu) = (wakelock_time.as_millis(), alarms * 4000, alarms * 150 + jobs * 400);
            let levels =
                format!("0,f,0,0,0,0,{held},p,{alarms},0,{held},{held},{held},bp,0,0,0,0,0,w,0,0,0,0");
            let lines = [
                format!("wua,*walarm*:{},{alarms}", tag.replace(',', "_")),
                format!("wl,{},{levels}", tag.replace(',', "_")),
                format!("awl,{held},{held}"),
                format!("jb,\"{name}/.SyncJob\",{},{jobs},0,0", jobs * 900),
                format!("nt,0,0,{bytes},{bytes},0,0,9,9"),
                format!("cpu,{cpu},0,0"),
            ];
            Some(lines.map(|line| format!("9,{id},l,{line}\n")).concat())
        };
        format!(
            "9,0,i,vers,{},200,A,A\n9,0,l,bt,1,0,0,{},0,1767225600000,0,0\n9,0,l,wr,\"18 rtc_alarm\",900,{}\n{}",
            if self.sdk >= 34 { 36 } else { 35 },
            self.now.as_millis(),
            self.resumes,
            self.each(usage)
        )
    }

    fn wakeups(&self) -> String {
        let event = |&(at, id): &(Duration, u32)| {
            let wakeup = format!("Wakeup{{mType=1, mElapsedMillis={}, mUptimeMillis=1}}", at.as_millis());
            format!("    -1s0ms:\n      {wakeup}\n      Attribution: Alarm [u0a{} CEM ]\n", id - 10000)
        };
        format!(
            "CPU wakeup stats:\n  Wakeup events:\n{}",
            self.wakeups.iter().rev().map(event).collect::<String>()
        )
    }
}
