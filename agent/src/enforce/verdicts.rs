//! Writes the verdicts that the eBPF programs look up, and the lease that they hold under.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Context;
use aya::Ebpf;
use dozed_common::{Address, MAX_APPS, MAX_LOCAL_ADDRESSES, Rules, flag, watch};
use dozed_policy::{AppId, Phase, Verdict};
use dozed_sys::kernel::clock;
use dozed_sys::kernel::maps::{self, Array, Table};

use super::Wanted;
use crate::platform::{AppModel, Platform};

/// A hung agent stops restricting after this much time awake.
pub const LEASE: Duration = Duration::from_secs(50);

pub struct Verdicts {
    rules_map: Array<Rules>,
    apps_map: Table<u32, u32>,
    cgroups_map: Table<u32, u32>,
    addresses_map: Table<Address, u8>,
    rules: Rules,
    apps: BTreeMap<u32, u32>,
    cgroups: BTreeMap<u32, u32>,
    addresses: BTreeSet<Address>,
    /// Where the agent does not, a fired alarm is no reason to wake it.
    defers_alarms: bool,
}

impl Verdicts {
    pub fn open(object: &mut Ebpf, platform: &Platform) -> anyhow::Result<Self> {
        Ok(Self {
            rules_map: maps::take(object, "RULES")?,
            apps_map: maps::take(object, "APPS")?,
            cgroups_map: maps::take(object, "CGROUPS")?,
            addresses_map: maps::take(object, "LOCAL_ADDRESSES")?,
            rules: Rules { apps: platform.scope.app_uids, agent_pid: std::process::id(), ..Rules::default() },
            apps: BTreeMap::new(),
            cgroups: BTreeMap::new(),
            addresses: BTreeSet::new(),
            defers_alarms: platform.agent_manages_power(),
        })
    }

    /// Also renews the lease. On an error nothing is restricted, since an exemption may be missing.
    pub fn write(&mut self, wanted: &Wanted) -> anyhow::Result<()> {
        let restrictions = wanted.decided();
        let flags = if wanted.observed.is_some() { observing } else { enforcing };
        let default =
            flags(restrictions.default) | bits(&[(restrictions.phase.is_window(), flag::WATCH_TRAFFIC)]);
        let own = |app: &AppId| {
            let watching = [
                (restrictions.tracked.contains(app), flag::TRACK_ALARMS),
                (restrictions.watched.contains(app), flag::WATCH_TRAFFIC),
                (restrictions.pageable.contains(app), flag::PAGEABLE),
            ];
            (app.number, flags(restrictions.for_the_agent_on(*app)) | bits(&watching))
        };
        let apps: BTreeMap<u32, u32> = restrictions.apps.keys().map(own).collect();
        if apps.len() > MAX_APPS as usize {
            self.rules.default_flags = 0;
            return self.renew(Duration::ZERO);
        }
        // No app may for a moment fall under a default that is not meant for it.
        self.rules.default_flags &= default;
        let units = wanted.units.named();
        let cgroups =
            units.flat_map(|unit| unit.cgroups.iter().map(|&id| (id as u32, unit.app.number))).collect();
        let written = self.renew(LEASE).and_then(|()| {
            mirror(&mut self.apps_map, &mut self.apps, apps)
                .and_then(|()| mirror(&mut self.cgroups_map, &mut self.cgroups, cgroups))
                .context("no network is blocked, because the kernel does not take the verdicts")
        });
        self.rules.default_flags = if written.is_ok() { default } else { 0 };
        let follows_alarms = restrictions.phase != Phase::Normal || !restrictions.tracked.is_empty();
        let watched = [
            (follows_alarms && self.defers_alarms, watch::FIRED_ALARMS),
            (wanted.restrictions.defers, watch::WAKELOCKS),
            (wanted.is_resting, watch::PACKETS),
            (!self.cgroups.is_empty(), watch::CGROUPS),
            (wanted.units.model == AppModel::Packages, watch::ANDROID_UIDS),
        ];
        self.rules.watch = bits(&watched);
        self.renew(if written.is_ok() { LEASE } else { Duration::ZERO }).and(written)
    }

    fn renew(&mut self, length: Duration) -> anyhow::Result<()> {
        self.rules.lease_until =
            clock::monotonic().saturating_add(length).as_nanos().try_into().unwrap_or(u64::MAX);
        self.rules_map.set(0, self.rules, 0).context("cannot write the kernel's rules")
    }

    /// A blocked app may still connect to the device's own addresses.
    pub fn write_addresses(&mut self, own: &[IpAddr]) {
        let own: BTreeSet<Address> = own.iter().take(MAX_LOCAL_ADDRESSES as usize).map(words).collect();
        for gone in self.addresses.difference(&own) {
            let _ = self.addresses_map.remove(gone);
        }
        for new in own.difference(&self.addresses) {
            let _ = self.addresses_map.insert(new, 0, 0);
        }
        self.addresses = own;
    }
}

/// Writes only what differs from what `map` is known to hold.
fn mirror(
    map: &mut Table<u32, u32>,
    known: &mut BTreeMap<u32, u32>,
    wanted: BTreeMap<u32, u32>,
) -> anyhow::Result<()> {
    known.retain(|key, _| wanted.contains_key(key) || map.remove(key).is_err());
    for (key, value) in wanted {
        if known.get(&key) != Some(&value) {
            map.insert(key, value, 0)?;
            known.insert(key, value);
        }
    }
    Ok(())
}

fn observing(verdict: Verdict) -> u32 {
    bits(&[(verdict.network_blocked, flag::WOULD_BLOCK)])
}

fn enforcing(verdict: Verdict) -> u32 {
    bits(&[
        (verdict.network_blocked, flag::BLOCK_NETWORK),
        (verdict.wakelocks_ignored, flag::REFUSE_WAKELOCKS),
        (verdict.alarms.is_some(), flag::WATCH_ALARMS),
        (!verdict.is_free(), flag::WATCH_PROCESSES),
        (verdict.frozen, flag::WATCH_FORKS),
    ])
}

fn bits(conditions: &[(bool, u32)]) -> u32 {
    conditions.iter().filter(|(set, _)| *set).fold(0, |flags, (_, bit)| flags | bit)
}

fn words(address: &IpAddr) -> Address {
    let octets = match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    };
    std::array::from_fn(|word| u32::from_ne_bytes(octets.as_chunks().0[word]))
}
