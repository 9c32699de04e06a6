//! One rest, from screen off to screen on. Every line reports something that was just observed.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener};
use std::os::unix::process::CommandExt;
use std::process::{Command as Program, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::app::protocol::{Alarm, AlarmKind, Clock, Command};
use crate::rig::peer::PEER;
use crate::rig::{Agent, App, Peer, agent, ctl, now, seconds, sleep_until, system, within};

/// This guest runs in real time, however busy its host is. So no state ends by itself, and the demo steps them.
const CONFIG: &str = r#"
[timing]
light_after_inactive_to = "1h"
light_idle_to = "1h"
light_max_idle_to = "1h"
light_idle_maintenance_min_budget = "1h"
light_idle_maintenance_max_budget = "1h"
min_light_maintenance_time = "1h"
idle_pending_to = "1h"
max_idle_pending_to = "1h"
min_deep_maintenance_time = "1h"

[[app]]
match = "uid:1501"
allowlist = true
"#;

/// For what takes a moment on an idle host.
const PATIENCE: Duration = seconds(120);
const GAME: u32 = 1500;
const APPS: [(&str, u32); 3] = [("game", GAME), ("chat", 1501), ("system", 500)];
const SERVER: SocketAddr = SocketAddr::new(PEER[0], 80);

struct Demo {
    start: Duration,
    /// The paths that the server was asked for.
    served: mpsc::Receiver<String>,
}

pub fn run() -> Result<()> {
    println!("Linux {}", std::fs::read_to_string("/proc/sys/kernel/osrelease")?.trim());
    println!("Three users run curl against a server in another network namespace:");
    println!(
        "  game    uid 1500, an ordinary app\n  chat    uid 1501, on the allowlist\n  system  uid 500, not an app"
    );
    println!("`dozectl step` stands in for the minutes and hours between the states.\n");
    let served = serve(&Peer::connect()?)?;
    let game = App::start(GAME)?;
    let _agent = Agent::start(CONFIG)?;
    let demo = Demo { start: now(), served };
    demo.rest(&game).inspect_err(|_| println!("--- the agent's log ---\n{}", agent::log()))
}

impl Demo {
    fn rest(&self, game: &App) -> Result<()> {
        ctl("battery unplug")?;
        ctl("screen on")?;
        self.reach("normal", "IN USE: on battery, with the screen on")?;
        self.fetch(true)?;
        self.take_blocker(game, 1, true)?;

        ctl("screen off")?;
        self.say(&format!("The screen goes off, and the countdown starts ({})", ctl("get light")?));
        self.step("light", "light-idle", "LIGHT IDLE: apps lose the network")?;
        self.fetch(false)?;
        self.step("light", "light-maint", "WINDOW: apps may catch up")?;
        self.fetch(true)?;
        self.step("light", "light-idle", "LIGHT IDLE again")?;

        ctl("step deep")?;
        self.step(
            "deep",
            "deep-idle",
            "DEEP IDLE: the device has lain still; alarms and wakelocks wait too",
        )?;
        let alarm = Alarm {
            kind: AlarmKind::Timerfd,
            clock: Clock::Boottime,
            first: seconds(5),
            period: Duration::ZERO,
            report_to: None,
        };
        let due = game.arm(1, alarm)?;
        self.detail("game sets a wake alarm for 5 s from now");
        within(PATIENCE, "the alarm is held", || Ok(agent::count(GAME, "held_alarms")? == 1))?;
        self.fetch(false)?;
        sleep_until(due + seconds(1));
        ensure!(game.firings(1).is_empty(), "the alarm was not held");
        self.detail("game's alarm is overdue and has not fired: it is held");
        self.take_blocker(game, 2, false)?;

        self.step("deep", "deep-maint", "WINDOW: everything that was held is let through")?;
        within(PATIENCE, "the alarm fires", || Ok(!game.firings(1).is_empty()))?;
        let firings = game.firings(1);
        ensure!(firings.len() == 1, "the alarm fired more than once");
        self.detail(&format!(
            "game's alarm is delivered, once, {:.0} s late",
            (firings[0].at - due).as_secs_f64()
        ));
        self.fetch(true)?;
        self.step("deep", "deep-idle", "DEEP IDLE again")?;
        self.fetch(false)?;

        ctl("screen on")?;
        self.reach("normal", "SCREEN ON: nothing is restricted")?;
        self.fetch(true)?;
        println!("\n$ dozectl status\n{}", ctl("status")?);
        Ok(())
    }

    fn say(&self, text: &str) {
        println!("{:5.1} s  {text}", (now() - self.start).as_secs_f64());
    }

    fn detail(&self, text: &str) {
        self.say(&format!("    {text}"));
    }

    fn step(&self, machine: &str, phase: &str, meaning: &str) -> Result<()> {
        ctl(&format!("step {machine}"))?;
        self.reach(phase, meaning)
    }

    fn reach(&self, phase: &str, meaning: &str) -> Result<()> {
        within(PATIENCE, phase, || Ok(agent::status()?["phase"] == phase))?;
        self.say(meaning);
        Ok(())
    }

    /// Runs curl as each user, and says whom the server heard from.
    fn fetch(&self, game_online: bool) -> Result<()> {
        let mut outcomes = Vec::new();
        for (name, uid) in APPS {
            let mut curl = Program::new("curl");
            curl.args([
                "--disable",
                "--silent",
                "--noproxy",
                "*",
                "--max-time",
                &PATIENCE.as_secs().to_string(),
                &format!("http://{SERVER}/{name}"),
            ]);
            let succeeded = curl.uid(uid).gid(uid).stdout(Stdio::null()).status()?.success();
            let heard = self.served.try_iter().any(|path| path == format!("/{name}"));
            ensure!(
                heard == succeeded && heard == (game_online || uid != GAME),
                "{name}: served {heard}, curl ok {succeeded}"
            );
            outcomes.push(format!("{name} {}", if heard { "served" } else { "BLOCKED" }));
        }
        self.detail(&format!("curl: {}", outcomes.join(", ")));
        Ok(())
    }

    fn take_blocker(&self, game: &App, id: u32, allowed: bool) -> Result<()> {
        game.tell(&Command::BlockSuspend { id })?;
        within(PATIENCE, "the suspend blocker has its effect", || {
            Ok(system::suspend_is_blocked()? == allowed)
        })?;
        let outcome =
            if allowed { "the kernel holds the device awake" } else { "REFUSED, the device may sleep" };
        self.detail(&format!("game asks for a suspend blocker: {outcome}"));
        game.tell(&Command::Unblock { id }).map(drop)
    }
}

/// A web server on the peer, which reports each path before it answers.
fn serve(peer: &Peer) -> Result<mpsc::Receiver<String>> {
    let listener = peer.inside(|| Ok(TcpListener::bind(SERVER)?))?;
    let (sender, served) = mpsc::channel();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let request: Vec<String> = BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            if let Some(path) = request.first().and_then(|line| line.split(' ').nth(1)) {
                let _ = sender.send(path.to_owned());
                let _ = stream.write_all(b"HTTP/1.0 200 OK\r\nContent-Length: 3\r\n\r\nok\n");
            }
        }
    });
    Ok(served)
}
