//! Tells a transfer that makes progress from chatter, by each app's count of bytes.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::{AppId, BootTime, QUIET_TIME};

/// How long a transfer of an exempt or system process may keep the device awake.
pub const LONGEST_TRANSFER: Duration = Duration::from_secs(10 * 60);
/// How long a managed app has to finish one.
pub const LONGEST_MANAGED_TRANSFER: Duration = Duration::from_secs(5 * 60);
/// Several apps could relieve each other for ever.
const LONGEST_IN_ALL: Duration = Duration::from_secs(20 * 60);
/// Progress is at least this many bytes, at this many each second. Keep-alives stay below it.
const LEAST_BYTES: u64 = 256;
const LEAST_RATE: u128 = 200;
/// One stray packet is no transfer, so a smaller first step needs a second.
const SURE_BYTES: u64 = 4096;
const LONGEST_STALL: Duration = Duration::from_secs(10);
/// An app that has used up its time gets more after this long awake without progress.
const REST: Duration = Duration::from_secs(30);
/// A shorter one is a sync, which its app repeats and nobody misses.
const WORTH_TELLING: Duration = Duration::from_secs(10);

/// What has passed the network for one app.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Only differences mean anything.
    pub bytes: u64,
    pub last_packet: BootTime,
}

#[derive(Clone, Copy, Debug)]
struct Transfer {
    began: BootTime,
    /// When its limit began to run.
    counts_from: BootTime,
    progressed: BootTime,
    is_sure: bool,
}

impl Transfer {
    /// One that has run for long has earned a longer stall, and a mere log-in has not.
    fn stalls(&self) -> BootTime {
        self.progressed + (self.progressed.since(self.began) / 2).clamp(QUIET_TIME, LONGEST_STALL)
    }
}

#[derive(Clone, Debug, Default)]
struct Flow {
    /// Progress is measured from this count and this time.
    mark: (u64, BootTime),
    last_packet: BootTime,
    transfer: Option<Transfer>,
    /// How much rest the app has yet to take.
    owes_rest: Duration,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Transfers {
    flows: BTreeMap<AppId, Flow>,
    /// `None` before the first look.
    looked: Option<BootTime>,
    /// Since when there has always been one.
    unbroken_since: Option<BootTime>,
}

impl Transfers {
    pub fn observe(&mut self, traffic: &BTreeMap<AppId, Traffic>, now: BootTime) {
        let looked = self.looked.replace(now);
        self.flows.retain(|app, _| traffic.contains_key(app));
        for (&app, &Traffic { bytes, last_packet }) in traffic {
            let first_mark = looked.map_or((bytes, now), |looked| (0, looked));
            let flow = self.flows.entry(app).or_insert(Flow { mark: first_mark, ..Flow::default() });
            flow.last_packet = last_packet.min(now);
            let (moved, span) = (bytes.saturating_sub(flow.mark.0), now.since(flow.mark.1));
            if moved >= LEAST_BYTES && u128::from(moved) * 1000 >= LEAST_RATE * span.as_millis() {
                flow.progress(moved);
                flow.mark = (bytes, now);
                continue;
            }
            if span >= LONGEST_STALL {
                flow.mark = (bytes, now);
            }
            flow.owes_rest = flow.owes_rest.saturating_sub(now.since(looked.unwrap_or(now)));
        }
    }

    /// A sleep is neither a stall nor a rest.
    pub fn resumed(&mut self, now: BootTime) {
        self.looked = self.looked.map(|_| now);
        self.flows.values_mut().for_each(|flow| flow.mark.1 = now);
    }

    /// The time of each transfer starts now.
    pub fn idle_began(&mut self, now: BootTime) {
        for flow in self.flows.values_mut() {
            flow.transfer.iter_mut().for_each(|transfer| transfer.counts_from = now);
        }
    }

    /// Ends those that have stalled, or have run for their app's `limit`. There is none before idle.
    pub fn advance(&mut self, limit: Option<impl Fn(AppId) -> Duration>, now: BootTime) {
        let is_too_long = self.unbroken_since.is_some_and(|since| since + LONGEST_IN_ALL <= now);
        for (&app, flow) in &mut self.flows {
            flow.transfer = flow.transfer.filter(|transfer| transfer.stalls() > now);
            let is_over = |transfer: &mut Transfer| {
                limit.as_ref().is_some_and(|limit| is_too_long || transfer.counts_from + limit(app) <= now)
            };
            if flow.transfer.take_if(is_over).is_some() {
                flow.owes_rest = REST;
            }
        }
        let goes_on = limit.is_some() && self.under_way().next().is_some();
        self.unbroken_since = goes_on.then(|| self.unbroken_since.unwrap_or(now));
    }

    /// Each app with a transfer, and when that counts as stalled.
    pub fn under_way(&self) -> impl Iterator<Item = (AppId, BootTime)> {
        let flows = self.flows.iter();
        flows.filter_map(|(&app, flow)| {
            Some((app, flow.transfer.filter(|transfer| transfer.is_sure)?.stalls()))
        })
    }

    /// The apps in the middle of a long one, also where its time is up. One that has gone quiet may have ended.
    pub fn long_running(&self, now: BootTime) -> impl Iterator<Item = AppId> {
        let is_long = |flow: &Flow| {
            !flow.owes_rest.is_zero()
                || flow.transfer.is_some_and(|it| it.progressed.since(it.began) >= WORTH_TELLING)
        };
        let flows =
            self.flows.iter().filter(move |(_, flow)| is_long(flow) && flow.last_packet + QUIET_TIME > now);
        flows.map(|(&app, _)| app)
    }

    pub fn last_packet(&self, of: impl Fn(AppId) -> bool) -> BootTime {
        let flows = self.flows.iter().filter(|&(&app, _)| of(app));
        flows.map(|(_, flow)| flow.last_packet).max().unwrap_or_default()
    }
}

impl Flow {
    fn progress(&mut self, moved: u64) {
        let progressed = self.last_packet;
        match &mut self.transfer {
            _ if !self.owes_rest.is_zero() => self.owes_rest = REST,
            Some(transfer) => *transfer = Transfer { progressed, is_sure: true, ..*transfer },
            None => {
                self.transfer = Some(Transfer {
                    began: self.mark.1,
                    counts_from: self.mark.1,
                    progressed,
                    is_sure: moved >= SURE_BYTES,
                })
            }
        }
    }
}
