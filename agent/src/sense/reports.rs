//! What the eBPF programs report: changes to look at, counts, and their log.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use aya::Ebpf;
use aya::maps::PerCpuValues;
use aya_log::EbpfLogger;
use dozed_common::{
    Alarm, Change, Counts, FiredAlarm, MAX_APPS, MAX_PENDING_CHANGES, MAX_TRACKED_ALARMS, Notes, Sleep,
};
use dozed_policy::{AppId, BootTime, Traffic};
use dozed_sys::kernel::maps::{self, Array, PerCpuArray, PerCpuTable, Queue, Ring, Table};
use dozed_sys::kernel::readiness::Readiness;
use tracing::warn;

use super::pending_alarms::ArmedAlarms;

#[derive(Debug, Default)]
pub struct Changes {
    pub changes: BTreeSet<Change>,
    /// The apps for which a packet came as the device resumed, in the order of arrival.
    pub paged: Vec<AppId>,
    /// Some did not fit, so anything may have changed.
    pub incomplete: bool,
    /// An alarm of a tracked app did not fit, and it may have been a clock's.
    pub alarms_lost: bool,
}

impl Changes {
    pub fn any(&self, kind: u32) -> bool {
        self.pids(kind).next().is_some()
    }

    /// All that have changed.
    pub fn processes(&self) -> BTreeSet<i32> {
        let without_process = [Change::PAGED, Change::WATCHDOG_FED, Change::CONNECT_DROPPED];
        let changes = self.changes.iter().filter(|change| !without_process.contains(&change.kind));
        changes.map(|change| change.pid.cast_signed()).collect()
    }

    pub fn pids(&self, kind: u32) -> impl Iterator<Item = i32> {
        self.changes.iter().filter(move |change| change.kind == kind).map(|change| change.pid.cast_signed())
    }
}

pub struct Reports {
    ring: Ring,
    arrival: Readiness,
    pending: Table<Change, u8>,
    notes: Array<Notes>,
    /// As they were when the losses were last looked at.
    seen: Notes,
    counts: PerCpuTable<u32, Counts>,
    count_slots: PerCpuArray<Counts>,
    alarms: Table<u64, Alarm>,
    alarm_owners: Table<u64, u32>,
    fired_alarms: Queue<FiredAlarm>,
    sleeps: Queue<Sleep>,
    gaps: Table<u64, u8>,
    /// For whoever takes it. `None` where the alarm events do not work.
    pub armed_alarms: Option<ArmedAlarms>,
}

impl Reports {
    /// Also starts to forward the programs' log.
    pub fn open(object: &mut Ebpf, hears_alarms: bool) -> anyhow::Result<Self> {
        let mut log = EbpfLogger::init(object)?;
        let logged = Readiness::of(&log)?;
        tokio::spawn(async move {
            loop {
                logged.edge().await;
                log.flush();
            }
        });
        let ring: Ring = maps::take(object, "CHANGES")?;
        Ok(Self {
            arrival: Readiness::of(&ring)?,
            ring,
            pending: maps::take(object, "PENDING")?,
            notes: maps::take(object, "NOTES")?,
            seen: Notes::default(),
            counts: maps::take(object, "COUNTS")?,
            count_slots: maps::take(object, "COUNT_SLOTS")?,
            alarm_owners: maps::take(object, "ALARM_OWNERS")?,
            fired_alarms: maps::take(object, "FIRED_ALARMS")?,
            sleeps: maps::take(object, "SLEEPS")?,
            gaps: maps::take(object, "GAPS")?,
            alarms: maps::take(object, "ALARMS")?,
            armed_alarms: hears_alarms.then(|| ArmedAlarms::open(object)).transpose()?,
        })
    }

    /// Returns when there may be something to [`Self::take`].
    pub async fn arrived(&self) {
        self.arrival.edge().await;
    }

    pub fn take(&mut self) -> Changes {
        let (mut changes, mut paged) = (BTreeSet::new(), Vec::new());
        while let Some(record) = self.ring.next() {
            if let (&[kind, pid], []) = record.as_chunks() {
                let change = Change { kind: u32::from_ne_bytes(kind), pid: u32::from_ne_bytes(pid) };
                paged.extend((change.kind == Change::PAGED).then_some(AppId { number: change.pid }));
                changes.insert(change);
            }
        }
        // Only now may each be reported again, so a busy app cannot keep the loop above going.
        for change in &changes {
            let _ = self.pending.remove(change);
        }
        let (before, now) = (self.seen, self.notes());
        self.seen = now;
        if before.lost_changes == 0 && now.lost_changes > 0 {
            warn!("over {MAX_PENDING_CHANGES} processes changed at once, so the agent looks at them all");
        }
        if before.lost_alarms == 0 && now.lost_alarms > 0 {
            warn!(
                "exempt apps have over {MAX_TRACKED_ALARMS} alarms, so any other may count as an alarm clock"
            );
        }
        let alarms_lost = now.lost_alarms != before.lost_alarms;
        Changes {
            changes,
            paged,
            incomplete: alarms_lost || now.lost_changes != before.lost_changes,
            alarms_lost,
        }
    }

    fn notes(&self) -> Notes {
        self.notes.get(&0, 0).unwrap_or_default()
    }

    pub fn last_traffic(&self) -> BootTime {
        BootTime::after_boot(Duration::from_nanos(self.notes().last_traffic))
    }

    pub fn watchdog_fed(&self) -> BootTime {
        BootTime::after_boot(Duration::from_nanos(self.notes().watchdog_fed))
    }

    /// The pending alarms that tracked apps have armed since the agent started.
    pub fn alarms(&self) -> Vec<Alarm> {
        self.alarms.iter().flatten().map(|(_, alarm)| alarm).collect()
    }

    /// For an alarm that is older than the agent. `expires` is on its own clock.
    pub fn introduce_alarm(&mut self, expires: Duration, app: AppId) {
        let _ = self.alarm_owners.insert(expires.as_nanos() as u64, app.number, 0);
    }

    pub fn next_alarm(&mut self) -> Option<FiredAlarm> {
        self.fired_alarms.pop(0).ok()
    }

    pub fn next_sleep(&mut self) -> Option<Sleep> {
        self.sleeps.pop(0).ok()
    }

    pub fn counts(&self) -> BTreeMap<u32, Counts> {
        let add = |sum: Counts, cpu: &Counts| Counts {
            calls: sum.calls + cpu.calls,
            packets_out: sum.packets_out + cpu.packets_out,
            packets_in: sum.packets_in + cpu.packets_in,
            wakelocks: sum.wakelocks + cpu.wakelocks,
            passed: sum.passed + cpu.passed,
            unwanted: sum.unwanted + cpu.unwanted,
            bytes: sum.bytes + cpu.bytes,
            last_packet: sum.last_packet.max(cpu.last_packet),
            ..sum
        };
        let total = |(app, cpus): (u32, PerCpuValues<Counts>)| {
            let slots = self.count_slots.get(&Counts::slot(app), 0);
            let own =
                slots.iter().flat_map(|cpus| cpus.iter()).filter(|slot| slot.owner == Counts::owner(app));
            (app, cpus.iter().chain(own).fold(Counts::default(), add))
        };
        self.counts.iter().flatten().map(total).collect()
    }

    pub fn traffic(&self) -> BTreeMap<AppId, Traffic> {
        let traffic = |Counts { bytes, last_packet, .. }| Traffic {
            bytes,
            last_packet: BootTime::after_boot(Duration::from_nanos(last_packet)),
        };
        self.counts().into_iter().map(|(number, counts)| (AppId { number }, traffic(counts))).collect()
    }

    /// Whether the peer of the socket with this cookie has sent more than has arrived.
    pub fn peer_is_ahead(&self, socket: u64) -> bool {
        self.gaps.get(&socket, 0).is_ok()
    }

    /// Apps that come and go under ever new names would fill the table in time.
    pub fn make_room_for_counts(&mut self) {
        let apps: Vec<u32> = self.counts.keys().flatten().take(MAX_APPS as usize).collect();
        if apps.len() > MAX_APPS as usize / 2 {
            apps.iter().for_each(|app| _ = self.counts.remove(app));
            (0..Counts::SLOTS).for_each(|slot| _ = self.free_slot(slot));
        }
    }

    fn free_slot(&mut self, slot: u32) -> anyhow::Result<()> {
        let cpus = self.count_slots.get(&slot, 0)?.len();
        Ok(self.count_slots.set(slot, vec![Counts::default(); cpus].try_into()?, 0)?)
    }

    /// Those of the apps that have been refused something.
    pub fn denials(&self) -> BTreeMap<u32, Counts> {
        let mut counts = self.counts();
        counts
            .retain(|_, counts| counts.calls + counts.packets_out + counts.packets_in + counts.wakelocks > 0);
        counts
    }
}
