//! Each TCP connection as a server that stayed awake would have it. No I/O, and no clock.

use std::collections::{HashMap, VecDeque};
use std::iter::successors;
use std::net::SocketAddrV4;
use std::time::Duration;

use super::Conditions;
use super::segment::{self, ACK, FIN, RST, SYN, Segment, is_after};
use crate::rig::{millis, seconds};

/// Linux's, with `tcp_retries2` at its default.
const FIRST_RETRY: Duration = millis(200);
const LONGEST_RETRY: Duration = seconds(120);
const GIVES_UP: Duration = seconds(925);

/// By the device's end and the server's.
#[derive(Default)]
pub struct Flows(HashMap<(SocketAddrV4, SocketAddrV4), Flow>);

#[derive(Default)]
struct Flow {
    heard_at: Duration,
    /// What the server expects next, which a reset must match.
    device_next: u32,
    device_has: Option<u32>,
    is_closing: bool,
    /// The server's packets that the device has not acknowledged, each with its end.
    outstanding: VecDeque<(u32, Vec<u8>)>,
    outstanding_since: Option<Duration>,
    /// Set while the server's own retransmissions are wrong, because its timers missed a sleep.
    next_retry: Option<Duration>,
}

/// A connection that its server has given up.
pub struct Dropped {
    /// Tells the server's kernel.
    pub reset: Vec<u8>,
    pub was_open: bool,
}

impl Flows {
    /// Whether the segment reaches the server, and the packets that the server may now send on.
    pub fn device_sent(
        &mut self,
        segment: &Segment,
        now: Duration,
        silent_nat: bool,
    ) -> (bool, Vec<Vec<u8>>) {
        let key = (segment.from, segment.to);
        if segment.has(SYN) {
            self.0.insert(key, Flow { device_next: segment.end(), ..Flow::default() });
        }
        // The server's kernel has no such connection either, and so answers with a reset.
        let Some(flow) = self.0.get_mut(&key) else { return (!silent_nat, Vec::new()) };
        flow.heard_at = now;
        flow.is_closing |= segment.has(FIN);
        if !is_after(segment.sequence, flow.device_next) && is_after(segment.end(), flow.device_next) {
            flow.device_next = segment.end();
        }
        let released =
            if segment.has(ACK) { flow.acknowledge(segment.acknowledged, now) } else { Vec::new() };
        if segment.has(RST) {
            self.0.remove(&key);
        }
        (true, released)
    }

    /// Whether the packet goes out now.
    pub fn server_sent(&mut self, segment: &Segment, packet: &[u8], now: Duration) -> bool {
        let key = (segment.to, segment.from);
        if segment.has(RST) {
            self.0.remove(&key);
        }
        let Some(flow) = self.0.get_mut(&key) else { return segment.has(RST | SYN) };
        if segment.has(ACK) && is_after(segment.acknowledged, flow.device_next) {
            flow.device_next = segment.acknowledged;
        }
        if segment.length == 0 && !segment.has(FIN) {
            return true;
        }
        let sent = flow.outstanding.back().map(|(end, _)| *end).or(flow.device_has);
        if sent.is_none_or(|sent| is_after(segment.end(), sent)) {
            flow.outstanding.push_back((segment.end(), packet.to_vec()));
            flow.outstanding_since.get_or_insert(now);
        }
        flow.next_retry.is_none()
    }

    /// The device has just resumed. What was outstanding has been backing off all along.
    pub fn resume(&mut self, now: Duration) {
        for flow in self.0.values_mut() {
            flow.next_retry = flow.outstanding_since.map(|since| retry_after(since, now));
        }
    }

    /// What the server on `port` sends next, it first sent at `at`, to a device that slept until `now`.
    pub fn backdate(&mut self, port: u16, at: Duration, now: Duration) {
        for (_, flow) in
            self.0.iter_mut().filter(|((_, server), flow)| server.port() == port && !flow.is_closing)
        {
            flow.next_retry = Some(retry_after(*flow.outstanding_since.get_or_insert(at), now));
        }
    }

    /// Whether a server has yet to send what was backdated.
    pub fn awaits_a_server(&self) -> bool {
        self.0.values().any(Flow::awaits_its_server)
    }

    /// Those servers had nothing to send on these connections after all.
    pub fn stop_awaiting(&mut self) {
        for flow in self.0.values_mut().filter(|flow| flow.awaits_its_server()) {
            (flow.outstanding_since, flow.next_retry) = (None, None);
        }
    }

    /// The retransmissions that are due.
    pub fn retries(&mut self, now: Duration) -> Vec<Vec<u8>> {
        let due = self.0.values_mut().filter(|flow| flow.next_retry.is_some_and(|at| at <= now));
        due.filter_map(|flow| {
            flow.next_retry = flow.outstanding_since.map(|since| retry_after(since, now));
            Some(flow.outstanding.front()?.1.clone())
        })
        .collect()
    }

    /// Forgets the connections that their servers have given up by `time`.
    pub fn expire(&mut self, time: Duration, conditions: &Conditions) -> Vec<Dropped> {
        let expired = self.0.extract_if(|(_, server), flow| flow.ends_at(server.port(), conditions) <= time);
        expired
            .map(|((device, server), flow)| Dropped {
                reset: segment::reset(device, server, flow.device_next),
                was_open: !flow.is_closing,
            })
            .collect()
    }

    pub fn next_deadline(&self, conditions: &Conditions) -> Option<Duration> {
        let deadlines = self
            .0
            .iter()
            .map(|((_, server), flow)| [Some(flow.ends_at(server.port(), conditions)), flow.next_retry]);
        deadlines.flatten().flatten().min()
    }
}

impl Flow {
    fn acknowledge(&mut self, up_to: u32, now: Duration) -> Vec<Vec<u8>> {
        if self.device_has.is_some_and(|has| !is_after(up_to, has)) {
            return Vec::new();
        }
        self.device_has = Some(up_to);
        while self.outstanding.front().is_some_and(|(end, _)| !is_after(*end, up_to)) {
            self.outstanding.pop_front();
        }
        self.outstanding_since = (!self.outstanding.is_empty()).then_some(now);
        let was_held = self.next_retry.take().is_some();
        self.outstanding.iter().take_while(|_| was_held).map(|(_, packet)| packet.clone()).collect()
    }

    fn awaits_its_server(&self) -> bool {
        self.next_retry.is_some() && self.outstanding.is_empty()
    }

    fn ends_at(&self, port: u16, conditions: &Conditions) -> Duration {
        let own = conditions.timeouts.iter().find(|(of, _)| *of == port);
        let timed_out = self.heard_at + own.map_or(conditions.timeout, |(_, timeout)| *timeout);
        self.outstanding_since.map_or(timed_out, |since| timed_out.min(since + GIVES_UP))
    }
}

/// The first retransmission after `time` of what was first sent at `sent`.
fn retry_after(sent: Duration, time: Duration) -> Duration {
    let retries = successors(Some((sent + FIRST_RETRY, FIRST_RETRY)), |&(at, wait)| {
        let wait = (wait * 2).min(LONGEST_RETRY);
        Some((at + wait, wait))
    });
    retries.map(|(at, _)| at).find(|&at| at > time).expect("there is always a later one")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retransmissions_back_off_as_linux_s_do() {
        let after = |time| retry_after(seconds(100), seconds(100) + time) - seconds(100);
        assert_eq!([0, 200, 1000].map(millis).map(after), [200, 600, 1400].map(millis));
        assert_eq!(
            [200, 205, 600, 900].map(seconds).map(after),
            [204_600, 324_600, 684_600, 924_600].map(millis)
        );
    }
}
