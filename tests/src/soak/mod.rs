//! Days of random use: apps come and go, and the screen, the charger, motion, pushes, reloads and kills with them.

mod checker;
pub mod tenant;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use checker::{CLOCK, Checker, MOMENT, Watched};
use fastrand::Rng;
use nix::sys::signal::Signal;
use tenant::{AppSpec, SoakApp};

use crate::app::locks::LockKind;
use crate::app::protocol::{AlarmKind, Clock};
use crate::app::services::Service;
use crate::rig::system::{self, announce, light_panel, suspends, wake_at};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, agent, ctl, minutes, now, seconds, sleep};

const DAY: Duration = minutes(24 * 60);
const MOST_APPS: usize = 8;
const SETTINGS: &str = "suspend.method = 'kernel'\nfreeze.enabled = true\napp = [\n\
    { match = 'uid:1506', alarms = 'clock' }, { match = 'uid:1501', push_client = true },\n\
    { match = 'uid:1502', freeze = false }, { match = 'uid:1503', allowlist = true },\n\
    { match = 'uid:1504', reach = '20m' }]\n";

struct World {
    random: Rng,
    agent: Option<Agent>,
    apps: Vec<Watched>,
    /// A managed app that is asked for its network.
    probe: App,
    peer: Peer,
    is_lit: bool,
    is_charging: bool,
    free_since: Option<Duration>,
    checker: Checker,
    arrivals: u32,
    kills: u32,
}

/// The agent is killed only in the first third, so that the last one lives long enough to grow.
pub fn run(length: Duration, seed: u64) -> Result<()> {
    system::fake_battery()?;
    system::fake_panel()?;
    let (start, suspends_before) = (now(), suspends()?);
    let mut world = World {
        random: Rng::with_seed(seed),
        agent: Some(Agent::start(&format!("profile = 'adaptive'\n{SETTINGS}"))?),
        apps: Vec::new(),
        probe: App::start(1599)?,
        peer: Peer::connect()?,
        is_lit: true,
        is_charging: false,
        free_since: Some(now()),
        checker: Checker::default(),
        arrivals: 0,
        kills: 0,
    };
    (0..MOST_APPS / 2).try_for_each(|_| world.admit())?;
    let mut days = 0;
    while now() < start + length {
        if now() - start >= DAY * (days + 1) {
            days += 1;
            println!("Day {days} has passed");
        }
        let deed = world.act(now() < start + length / 3)?;
        world.wait().with_context(|| format!("seed {seed}, at {:?}, after {deed}", now()))?;
    }
    world.apps.clear();
    world.light(true)?;
    sleep(minutes(1));
    world.checker.conclude()?;
    ensure!(world.kills > 0, "the agent was never killed");

    let Checker { alarms, deferred, rings, latest_ring, seen_free, .. } = world.checker;
    let [early, late] = world.checker.growth();
    println!(
        "{} h, seed {seed}: {} suspends, {} apps, {} kills",
        length.as_secs() / 3600,
        suspends()? - suspends_before,
        world.arrivals,
        world.kills
    );
    println!(
        "{alarms} alarms came, {deferred} of them deferred; {rings} alarm clocks, the latest by {latest_ring:?}"
    );
    let Checker { waits, waits_on_frozen, longest_wait, .. } = world.checker;
    println!(
        "Root needed an app {waits} times, {waits_on_frozen} of them a frozen one, and waited {longest_wait:.1?} at most"
    );
    println!("Nothing was restricted at {seen_free} looks at a device in use");
    println!(
        "The last agent went from {} kB and {} descriptors to {} kB and {}",
        early.0, early.1, late.0, late.1
    );
    world.agent.context("there is no agent")?.stop()
}

impl World {
    fn act(&mut self, may_kill: bool) -> Result<&'static str> {
        let is_free = self.free_since.is_some();
        let deed = match self.random.u32(0..100) {
            _ if self.agent.is_none() => {
                self.agent = Some(Agent::restart()?);
                "a start"
            }
            0..75 if self.is_lit => self.light(false).map(|()| "screen off")?,
            0..75 if self.is_charging => self.charge(false).map(|()| "the charger's removal")?,
            0..16 => self.light(true).map(|()| "screen on")?,
            16..21 => self.charge(true).map(|()| "a charger")?,
            21..27 => ctl("motion").map(|_| "motion")?,
            27..42 => {
                ctl(&format!("push uid:{} --priority high", self.random.u32(1500..1506))).map(|_| "a push")?
            }
            42..50 => self.reload().map(|()| "a reload")?,
            50..64 if may_kill => {
                self.agent.take().map(Agent::crash).transpose()?;
                self.kills += 1;
                "a kill"
            }
            _ => self.admit().map(|()| "an arrival")?,
        };
        let is_free_now = self.is_lit || self.is_charging || self.agent.is_none();
        if is_free != is_free_now {
            self.free_since = is_free_now.then(now);
        }
        Ok(deed)
    }

    fn wait(&mut self) -> Result<()> {
        let longest = match self.random.u32(0..100) {
            _ if self.free_since.is_some() => minutes(1),
            0..25 => seconds(45),
            25..93 => minutes(40),
            _ => minutes(9 * 60),
        };
        if self.free_since.is_some() {
            sleep(MOMENT);
            self.check()?;
            ensure!(is_online(&self.probe, &self.peer)?, "the network is still blocked");
            self.checker.check_free_system(self.agent.as_ref().map(Agent::pid))?;
        }
        wake_at(now() + longest.mul_f64(self.random.f64()));
        self.check()?;
        // One that has said nothing may have been frozen before it could offer anything.
        let servers =
            self.apps.iter_mut().filter(|app| app.due.is_some() && app.running.spec.service.is_some());
        let picked = self.random.choice(servers.collect::<Vec<_>>()).filter(|_| self.random.bool());
        picked.map_or(Ok(()), |app| self.checker.wait_for(&mut app.running))
    }

    fn check(&mut self) -> Result<()> {
        self.apps.iter_mut().try_for_each(|app| self.checker.check(app, self.free_since))
    }

    fn light(&mut self, on: bool) -> Result<()> {
        self.is_lit = on;
        light_panel(on)?;
        announce("drm")
    }

    fn charge(&mut self, on: bool) -> Result<()> {
        self.is_charging = on;
        system::set("/sys/class/power_supply/usb/online", if on { "1" } else { "0" })?;
        announce("power_supply")
    }

    fn reload(&mut self) -> Result<()> {
        let profile = ["adaptive", "adaptive", "eager", "android-14"][self.random.usize(0..4)];
        agent::configure(&format!("profile = '{profile}'\n{SETTINGS}"))?;
        self.agent.iter().try_for_each(|agent| agent.signal(Signal::SIGHUP))
    }

    /// The first is the alarm clock, which stays. Any other may have to make room.
    fn admit(&mut self) -> Result<()> {
        let random = &mut self.random;
        if self.apps.len() == MOST_APPS {
            self.apps.remove(random.usize(1..MOST_APPS));
        }
        self.arrivals += 1;
        let is_clock = self.apps.is_empty();
        let spec = AppSpec {
            number: self.arrivals,
            uid: if is_clock { CLOCK } else { random.u32(1500..1506) },
            name: (!is_clock && random.u32(0..3) == 0).then(|| format!("visitor{}", self.arrivals % 24)),
            kind: [AlarmKind::Timerfd, AlarmKind::Timerfd, AlarmKind::Nanosleep, AlarmKind::PosixTimer]
                [random.usize(0..4)],
            clock: if random.bool() { Clock::Realtime } else { Clock::Boottime },
            period: seconds(if is_clock { random.u64(14_000..30_000) } else { random.u64(600..7200) }),
            repeats: random.bool(),
            leaks_a_wakelock: false,
            daemonizes: random.u32(0..4) == 0,
            cancels: false,
            service: None,
        };
        // An exempt app's would keep the device awake for as long as the app lives.
        let may_leak = spec.uid != CLOCK && ![1501, 1503].contains(&spec.uid);
        let mut spec = AppSpec { leaks_a_wakelock: may_leak && random.u32(0..8) == 0, ..spec };
        if spec.clock == Clock::Boottime && random.bool() {
            (spec.cancels, spec.period) = (true, minutes(spec.period.as_secs() / 60));
        }
        let specs = self.apps.iter().map(|app| &app.running.spec);
        let last_pipe = specs.rev().find(|spec| matches!(spec.service, Some(Service::Pipe { .. })));
        let services = [
            Service::Lock([LockKind::Flock, LockKind::Posix, LockKind::OpenFile][random.usize(0..3)]),
            Service::Pipe { next: last_pipe.map_or(0, |spec| spec.number) },
            Service::Answer,
        ];
        // One that is never frozen could sleep with the device in the middle of what another needs.
        spec.service = random.choice(services).filter(|_| may_leak && spec.uid != 1502);
        self.apps.push(Watched { running: SoakApp::start(spec)?, due: None });
        Ok(())
    }
}
