//! Sees to it that windows and turns serve their apps, and that the device sleeps when the work is done.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::connections::Connections;
use crate::time::Timer;
use crate::transfers::Transfers;
use crate::turns::Turns;
use crate::{
    AppId, AppRule, Awake, BootTime, GRACE, IMPLIED_REACH, LINK_WAIT, LONGEST_MANAGED_TRANSFER,
    LONGEST_TRANSFER, Objection, Phase, Policy, Reach, SHORTEST_SLEEP,
};

#[derive(Clone, Debug, Default)]
pub(crate) struct Service {
    pub turns: Turns,
    /// The managed apps whose transfer was under way when idle began.
    pub finishing: BTreeSet<AppId>,
    pub transfers: Transfers,
    /// The apps that were online and in a long transfer at the last advance.
    flowing: BTreeSet<AppId>,
    /// How often each has gone offline in the middle of one.
    cut_off: BTreeMap<AppId, u64>,
    pub connections: Connections,
    /// As they were at the last advance.
    phase: Phase,
    was_offline: bool,
    pub looked_at_connections: BootTime,
    pub looked_at_activity: BootTime,
    resumed: Option<BootTime>,
    /// Since the last advance.
    has_resumed: bool,
    /// These get a turn as soon as the link is up: a packet came as the device resumed, or an `exact` alarm fired.
    paged: BTreeSet<AppId>,
    /// These have a reach, and a process that somebody waits for. Offline, it would only retry while the
    /// device stays awake for it.
    pub owed_a_turn: BTreeSet<AppId>,
}

impl Policy {
    pub(crate) fn resumed(&mut self, now: BootTime) {
        if self.service.resumed.is_some_and(|last| now < last + SHORTEST_SLEEP) {
            return;
        }
        // An RTC counts whole seconds, and firmware takes its time.
        let is_near = |wake| (now - GRACE..=now + SHORTEST_SLEEP).contains(&wake);
        let is_for_a_step = self.deadlines().wake.into_iter().chain(self.sleep.limit).any(is_near);
        (self.service.resumed, self.service.has_resumed) = (Some(now), true);
        self.service.turns.resumed();
        self.service.transfers.resumed(now);
        self.controller.resumed(now);
        if !self.settings.adaptive {
            return self.pacing.woken(now);
        }
        self.pacing.settle(Duration::ZERO, now);
        self.pacing.await_cause(now);
        if is_for_a_step {
            self.explain_resume();
        }
    }

    /// Any other cause may be chance, and a modem takes seconds to tell of a call.
    fn explain_resume(&mut self) {
        if !self.sleep.conditions.has_modem {
            self.pacing.cause_is_known();
        }
    }

    pub(crate) fn alarm_fired(&mut self, now: BootTime) {
        if self.settings.adaptive {
            self.explain_resume();
            self.pacing.settle(GRACE, now);
        } else {
            self.pacing.woken(now);
            if self.apps_with_exact_alarm().next().is_some() {
                self.pacing.settle(GRACE, now);
            }
        }
    }

    pub(crate) fn paged(&mut self, app: AppId, now: BootTime) {
        self.explain_resume();
        if self.is_pageable(app) {
            self.service.paged.insert(app);
        } else if self.settings.adaptive && !self.verdict_on(app).network_blocked {
            self.pacing.settle_page(now);
        }
    }

    pub(crate) fn is_pageable(&self, app: AppId) -> bool {
        let rule = self.apps().get(&app);
        self.settings.adaptive && rule.is_some_and(|rule| rule.allowlisted || rule.own_reach().is_some())
    }

    /// The apps that have a reach, of their own or from the profile.
    pub fn reaches(&self) -> &BTreeMap<AppId, Reach> {
        &self.service.turns.reaches
    }

    pub fn apps_in_turn(&self) -> impl Iterator<Item = AppId> {
        self.service.turns.apps()
    }

    /// `None` while the app is in reach.
    pub fn next_turn(&self, app: AppId) -> Option<BootTime> {
        self.service.turns.due(app, self.controller.link_delay())
    }

    /// The managed apps that may finish a transfer.
    pub fn finishing(&self) -> impl Iterator<Item = AppId> {
        self.service.finishing.iter().copied()
    }

    /// Whether some app is to be reachable between windows.
    pub(crate) fn expects_messages(&self) -> bool {
        !self.reaches().is_empty() || self.apps().values().any(AppRule::is_push_client)
    }

    /// Whether a change of the link must be heard of at once.
    pub fn depends_on_link(&self, now: BootTime) -> bool {
        let awaits_turn = self.first_turn().is_some_and(|due| due <= now);
        let scans_may_pause = self.controller.phase() == Phase::DeepIdle && self.expects_messages();
        self.controller.depends_on_link(now)
            || awaits_turn
            || scans_may_pause
            || self.service.connections.is_pending()
    }

    /// Whether the open window or turn has more to wait for than quiet.
    pub(crate) fn is_serving(&self) -> bool {
        self.awaits_connections() || self.pacing.is_settling()
    }

    fn first_turn(&self) -> Option<BootTime> {
        self.service.turns.first_due(self.controller.link_delay())
    }

    /// Call this once the machines and App Standby have advanced.
    pub(crate) fn advance_service(&mut self, now: BootTime) {
        let (phase, is_online) = (self.controller.phase(), self.controller.inputs().network);
        let before = std::mem::replace(&mut self.service.phase, phase);
        let link_returned = std::mem::replace(&mut self.service.was_offline, !is_online) && is_online;
        let long_running = self.service.transfers.long_running(now).collect();
        self.advance_transfers(before == Phase::Normal && phase.is_idle(), now);

        let window_opened = phase.is_window() && (before != phase || link_returned);
        let turn_began = self.advance_turns(window_opened, before.is_window() && phase.is_idle(), now);
        // The user should not have to wait for an app's own time-out either.
        let has_resumed = std::mem::take(&mut self.service.has_resumed);
        let link_is_back =
            link_returned && self.service.resumed.is_some_and(|resumed| now < resumed + LINK_WAIT);
        let use_began = phase == Phase::Normal && (before != phase || has_resumed || link_is_back);
        let service_ended = phase.is_idle() && !before.is_idle() && self.apps_in_turn().next().is_none();
        if window_opened || service_ended || use_began {
            self.service.connections.end_round(now);
        }
        if before == Phase::Normal && phase != before {
            self.service.connections.forget_counts();
        }
        if window_opened || turn_began || use_began {
            self.service.connections.check();
            self.service.looked_at_connections = BootTime::BOOT;
        }
        if phase == Phase::Normal {
            self.pacing.stop_settling();
        } else if self.settings.adaptive && (window_opened || turn_began) {
            self.pacing.settle(Duration::ZERO, now);
        }
        self.end_turn_if_quiet(now);
        self.count_cut_transfers(long_running);
    }

    /// Counted since the start.
    pub fn transfers_cut_off(&self) -> &BTreeMap<AppId, u64> {
        &self.service.cut_off
    }

    fn count_cut_transfers(&mut self, long_running: Vec<AppId>) {
        let is_blocked = |&app: &AppId| self.is_enforcing() && self.verdict_on(app).network_blocked;
        let (blocked, flowing): (BTreeSet<_>, _) = long_running.into_iter().partition(is_blocked);
        for &app in std::mem::replace(&mut self.service.flowing, flowing).intersection(&blocked) {
            *self.service.cut_off.entry(app).or_default() += 1;
        }
    }

    fn advance_transfers(&mut self, idle_began: bool, now: BootTime) {
        let is_dozing = self.controller.phase() != Phase::Normal;
        let mut transfers = std::mem::take(&mut self.service.transfers);
        if idle_began {
            transfers.idle_began(now);
        }
        let limit = |app| if self.is_exempt(app) { LONGEST_TRANSFER } else { LONGEST_MANAGED_TRANSFER };
        transfers.advance(is_dozing.then_some(limit), now);
        let under_way = transfers.under_way().map(|(app, _)| app).filter(|&app| !self.is_exempt(app));
        let may_finish = |app: &AppId| idle_began || self.service.finishing.contains(app);
        let lets_finish = self.settings.adaptive && is_dozing;
        self.service.finishing = under_way.filter(|app| lets_finish && may_finish(app)).collect();
        self.service.transfers = transfers;
    }

    /// Says whether an app's turn has begun.
    fn advance_turns(&mut self, window_opened: bool, window_closed: bool, now: BootTime) -> bool {
        let packets_wake = self.sleep.conditions.network_wakes && self.controller.link_survives_sleep();
        let implied = (self.settings.adaptive && !packets_wake).then_some(IMPLIED_REACH);
        let apps = self.apps().iter();
        let reaches =
            apps.filter_map(|(&app, rule)| Some((app, rule.reach.or(implied.filter(|_| rule.allowlisted))?)));
        self.service.turns.set_reaches(&reaches.filter(|(_, every)| !every.is_zero()).collect(), now);
        self.controller.set_shortest_reach(self.reaches().values().map(|reach| reach.every).min());
        let is_online = self.controller.inputs().network;
        if !is_online && self.service.turns.call_off() {
            self.service.connections.end_round(now);
        }
        self.note_reached(now);
        let is_due = self.first_turn().is_some_and(|due| due <= now);
        if self.controller.phase().is_idle() {
            let exact: Vec<AppId> = self.apps_with_exact_alarm().collect();
            self.service.paged.extend(exact);
        }
        if !is_online {
            let is_awaited = self.is_awake_for_cron() || self.awake_for_exact_alarms().next().is_some();
            if is_due || is_awaited || !self.service.paged.is_empty() {
                self.controller.want_link(now);
            }
            return false;
        }
        let mut apps = std::mem::take(&mut self.service.paged);
        apps.extend(
            self.service.owed_a_turn.iter().filter(|app| self.work.starting_or_stopping.contains_key(app)),
        );
        apps.retain(|&app| !self.is_in_reach(app));
        self.service
            .owed_a_turn
            .retain(|app| self.work.starting_or_stopping.contains_key(app) && !apps.contains(app));
        if is_due || window_opened {
            apps.extend(self.service.turns.sharers(self.controller.link_delay(), now));
        }
        if window_closed {
            // What the window's limit has cut short goes on in a turn.
            let transfers = || self.service.transfers.under_way().filter(|_| self.settings.adaptive);
            let is_busy =
                |&&app: &&AppId| self.awaits_connections() || transfers().any(|(other, _)| other == app);
            apps.extend(self.reaches().keys().filter(is_busy));
        }
        apps.iter().for_each(|&app| self.service.turns.give(app, now));
        self.note_reached(now);
        !apps.is_empty()
    }

    fn turn_awaits_work(&self) -> bool {
        self.pacing.is_settling() || self.apps_with_exact_alarm().next().is_some()
    }

    fn end_turn_if_quiet(&mut self, now: BootTime) {
        let is_transferring = self.transferring().any(|(app, _)| self.service.turns.includes(app));
        let is_held = self.awaits_connections() || is_transferring;
        let awaits_work = self.turn_awaits_work();
        let Service { turns, transfers, connections, phase, .. } = &mut self.service;
        let last_packet = |app| transfers.last_packet(|other| other == app);
        turns.await_quiet(is_held, last_packet, now);
        if !awaits_work && turns.end_if_due(last_packet, now) {
            if !phase.is_window() {
                connections.end_round(now);
            }
            self.note_reached(now);
        }
    }

    fn note_reached(&mut self, now: BootTime) {
        let apps = self.reaches().keys().copied();
        let reached: BTreeSet<AppId> = apps.filter(|&app| self.is_in_reach(app)).collect();
        self.service.turns.note_reached(|app| reached.contains(&app), now);
    }

    /// In idle an allowlisted app is out of reach too, since the device sleeps.
    fn is_in_reach(&self, app: AppId) -> bool {
        let is_free = !self.controller.phase().is_idle() && self.verdict_on(app).is_free();
        self.controller.inputs().network && (is_free || self.service.turns.includes(app))
    }

    /// The transfers that keep the device awake, and when each counts as stalled.
    fn transferring(&self) -> impl Iterator<Item = (AppId, BootTime)> {
        let counts = self.settings.adaptive && self.controller.phase().is_idle();
        let under_way = self.service.transfers.under_way();
        under_way.filter(move |&(app, _)| counts && !self.verdict_on(app).network_blocked)
    }

    pub(crate) fn service_objections(&self) -> impl Iterator<Item = Objection> {
        (self.apps_in_turn().map(|app| Awake::Turn(app).until(None)))
            .chain(self.controller.link_wait_ends().map(|end| Awake::LinkReturning.until(Some(end))))
            .chain(self.transferring().map(|(app, _)| Awake::Transfer(app).until(None)))
    }

    pub(crate) fn service_timers(&self) -> impl Iterator<Item = Timer> {
        // Offline, a turn that is due waits for the link, which has timers of its own.
        let is_waiting = !self.controller.inputs().network
            && (self.controller.phase() == Phase::Normal
                || self.controller.link_wait_ends().or(self.controller.link_retry()).is_some());
        let timer = if self.controller.inputs().screen_on { Timer::lazy } else { Timer::exact };
        let looks = [
            self.next_look_at_activity(),
            self.next_look_at_connections(),
            self.service.turns.ends().filter(|_| !self.turn_awaits_work()),
        ];
        let stalls = self.transferring().map(|(_, stalls)| stalls);
        let lazy = looks.into_iter().flatten().chain(stalls).map(Timer::lazy);
        lazy.chain(self.first_turn().filter(|_| !is_waiting).map(timer))
    }
}
