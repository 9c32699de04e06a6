//! The loop that carries packets between the device and the servers, and catches up after a sleep.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::Receiver;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::flows::Flows;
use super::segment::Segment;
use super::tun::Tun;
use super::{BURST_GAP, Conditions, Order, Seen};
use crate::rig::system::time_asleep;
use crate::rig::{millis, now, seconds};

/// Less is the error of reading two clocks.
const SHORTEST_SLEEP: Duration = millis(50);
/// For a server to see that a client has gone, before it is given that client's next message.
const SERVER_NOTICES: Duration = millis(10);
/// Dovecot waits half a second before it tells of new mail.
const SERVER_SENDS: Duration = seconds(1);
const NEVER: Duration = seconds(1 << 32);

pub struct Message {
    pub at: Duration,
    pub port: u16,
    pub send: Box<dyn FnOnce() -> Result<()> + Send>,
}

pub struct Relay {
    pub conditions: Conditions,
    pub seen: Seen,
    device: Tun,
    /// The link's attribute in sysfs.
    carrier: File,
    servers: Tun,
    flows: Flows,
    /// Earliest first.
    messages: VecDeque<Message>,
    /// Packets on their way to the device, each with when it arrives. The whole round trip is spent here.
    in_flight: VecDeque<(Duration, Vec<u8>)>,
    link_returns: Option<Duration>,
    last_packet: Option<Duration>,
    slept: Duration,
    deadline: TimerFd,
    /// The kernel cancels this at each resume.
    resumes: TimerFd,
}

impl Relay {
    pub fn new(conditions: Conditions, device: Tun, carrier: File, servers: Tun) -> Result<Self> {
        Ok(Self {
            conditions,
            seen: Seen::default(),
            device,
            carrier,
            servers,
            flows: Flows::default(),
            messages: VecDeque::new(),
            in_flight: VecDeque::new(),
            link_returns: None,
            last_packet: None,
            slept: time_asleep(),
            deadline: TimerFd::new(ClockId::CLOCK_BOOTTIME, TimerFlags::TFD_CLOEXEC)?,
            resumes: TimerFd::new(ClockId::CLOCK_REALTIME, TimerFlags::TFD_CLOEXEC)?,
        })
    }

    pub fn schedule(&mut self, message: Message) {
        self.messages.insert(self.messages.partition_point(|other| other.at <= message.at), message);
    }

    pub fn run(mut self, orders: &Receiver<Order>, mut bell: &UnixStream) -> Result<()> {
        run_before_all_else()?;
        self.watch_for_resumes()?;
        loop {
            self.step()?;
            self.deadline.set(
                Expiration::OneShot(self.next_deadline().into()),
                TimerSetTimeFlags::TFD_TIMER_ABSTIME,
            )?;
            let [rang, resumed, ..] = wait_for([
                bell.as_fd(),
                self.resumes.as_fd(),
                self.deadline.as_fd(),
                self.device.as_fd(),
                self.servers.as_fd(),
            ])?;
            if resumed {
                self.watch_for_resumes()?;
            }
            if rang {
                if bell.read(&mut [0; 64])? == 0 {
                    return Ok(());
                }
                self.step()?;
                orders.try_iter().for_each(|order| order(&mut self));
            }
        }
    }

    fn watch_for_resumes(&self) -> Result<()> {
        let flags = TimerSetTimeFlags::TFD_TIMER_ABSTIME | TimerSetTimeFlags::TFD_TIMER_CANCEL_ON_SET;
        match self.resumes.set(Expiration::OneShot(NEVER.into()), flags) {
            // It is set all the same.
            Err(Errno::ECANCELED) => Ok(()),
            outcome => Ok(outcome?),
        }
    }

    fn step(&mut self) -> Result<()> {
        while time_asleep() > self.slept + SHORTEST_SLEEP {
            self.slept = time_asleep();
            self.catch_up(now())?;
        }
        let now = now();
        if self.link_returns.take_if(|at| *at <= now).is_some() {
            self.set_carrier(true)?;
        }
        self.expire(now)?;
        while let Some(packet) = self.device.receive()? {
            self.carry_to_servers(&packet, now)?;
        }
        self.hear_servers()?;
        for packet in self.flows.retries(now) {
            self.carry_to_device(packet);
        }
        while self.in_flight.front().is_some_and(|(at, _)| *at <= now) {
            if let Some((_, packet)) = self.in_flight.pop_front().filter(|_| self.use_link(now)) {
                self.device.deliver(&packet)?;
            }
        }
        self.next_message(now).map_or(Ok(()), |message| (message.send)())
    }

    /// Replays the sleep in order. The device's packets wait meanwhile.
    fn catch_up(&mut self, resumed: Duration) -> Result<()> {
        if !self.conditions.link_delay.is_zero() {
            self.link_returns = Some(resumed + self.conditions.link_delay);
            self.set_carrier(false)?;
        }
        self.in_flight.clear();
        self.flows.resume(resumed);
        while let Some(message) = self.next_message(resumed) {
            if self.expire(message.at)? {
                thread::sleep(SERVER_NOTICES);
            }
            self.flows.backdate(message.port, message.at, resumed);
            (message.send)()?;
        }
        self.expire(resumed)?;
        let patience = now() + SERVER_SENDS;
        while self.flows.awaits_a_server() && now() < patience {
            thread::sleep(SERVER_NOTICES);
            self.hear_servers()?;
        }
        self.flows.stop_awaiting();
        Ok(())
    }

    fn next_message(&mut self, by: Duration) -> Option<Message> {
        self.messages.front().filter(|message| message.at <= by)?;
        self.messages.pop_front()
    }

    /// Whether any connection ended.
    fn expire(&mut self, time: Duration) -> Result<bool> {
        let dropped = self.flows.expire(time, &self.conditions);
        for flow in &dropped {
            self.servers.deliver(&flow.reset)?;
            self.seen.dropped += usize::from(flow.was_open);
        }
        Ok(!dropped.is_empty())
    }

    fn carry_to_servers(&mut self, packet: &[u8], now: Duration) -> Result<()> {
        if !self.use_link(now) {
            return Ok(());
        }
        let (arrives, released) = Segment::parse(packet).map_or((true, Vec::new()), |segment| {
            self.flows.device_sent(&segment, now, self.conditions.silent_nat)
        });
        released.into_iter().for_each(|packet| self.carry_to_device(packet));
        if arrives { Ok(self.servers.deliver(packet)?) } else { Ok(()) }
    }

    fn hear_servers(&mut self) -> Result<()> {
        while let Some(packet) = self.servers.receive()? {
            if Segment::parse(&packet).is_none_or(|segment| self.flows.server_sent(&segment, &packet, now()))
            {
                self.carry_to_device(packet);
            }
        }
        Ok(())
    }

    fn carry_to_device(&mut self, packet: Vec<u8>) {
        self.in_flight.push_back((now() + self.conditions.round_trip, packet));
    }

    /// Counts a packet, unless the link is down and loses it.
    fn use_link(&mut self, now: Duration) -> bool {
        let is_up = self.link_returns.is_none();
        if is_up && self.last_packet.replace(now).is_none_or(|last| now > last + BURST_GAP) {
            self.seen.bursts.push(now);
        }
        is_up
    }

    fn set_carrier(&self, is_on: bool) -> Result<()> {
        self.device.set_carrier(is_on)?;
        // This has the kernel tell of the change now, and not up to a second later.
        let _ = self.carrier.read_at(&mut [0; 4], 0);
        Ok(())
    }

    fn next_deadline(&self) -> Duration {
        let deadlines = [
            self.link_returns,
            self.messages.front().map(|message| message.at),
            self.in_flight.front().map(|(at, _)| *at),
            self.flows.next_deadline(&self.conditions),
        ];
        deadlines.into_iter().flatten().min().unwrap_or(NEVER)
    }
}

/// Which of them can be read.
fn wait_for<const N: usize>(sources: [BorrowedFd; N]) -> Result<[bool; N]> {
    let mut awaited = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
    match poll(&mut awaited, PollTimeout::NONE) {
        Ok(_) | Err(Errno::EINTR) => Ok(awaited.map(|source| source.any() == Some(true))),
        Err(error) => Err(error.into()),
    }
}

/// So that nobody finds the link up, or a connection alive, in the first moment after a resume.
#[expect(unsafe_code, reason = "no crate here sets a thread's scheduling policy")]
fn run_before_all_else() -> Result<()> {
    let (policy, priority) =
        (libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, libc::sched_param { sched_priority: 1 });
    // SAFETY: the kernel only reads `priority`, which outlives the call.
    ensure!(unsafe { libc::sched_setscheduler(0, policy, &raw const priority) } == 0, Errno::last());
    Ok(())
}
