//! The apps of one slice, packed. They are most of a long history, which a report holds in memory.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{App, Usage};

/// Each number takes seven bits to the byte, and each text or list begins with its length.
#[derive(Clone, Default, PartialEq)]
pub struct Usages(Box<[u8]>);

impl Usages {
    pub fn iter(&self) -> impl Iterator<Item = Usage> {
        let mut reader = Reader(&self.0);
        std::iter::from_fn(move || reader.usage())
    }
}

impl FromIterator<Usage> for Usages {
    fn from_iter<T: IntoIterator<Item = Usage>>(usages: T) -> Self {
        let mut writer = Writer::default();
        usages.into_iter().for_each(|usage| writer.usage(usage));
        Self(writer.0.into())
    }
}

#[derive(Default)]
struct Writer(Vec<u8>);

impl Writer {
    fn usage(&mut self, usage: Usage) {
        let Usage {
            app: App { name, user },
            unmanaged,
            allowlisted,
            alarm_class,
            posix_timer,
            alarms,
            alarm_times,
            alarms_held,
            wakelock_ms,
            wakelocks_refused,
            packets_passed,
            packets_blocked,
            cpu_ms,
            turns,
            turns_unused,
            out_of_reach_ms,
            transfers_cut_off,
        } = usage;
        self.text(&name);
        self.numbers([user.map_or(0, |user| u64::from(user) + 1)]);
        self.numbers([unmanaged, allowlisted, alarm_class.is_some()].map(u64::from));
        alarm_class.iter().for_each(|class| self.text(class));
        self.numbers([posix_timer.into(), alarms, alarm_times.len() as u64]);
        self.numbers(alarm_times.into_iter().map(u64::from));
        self.numbers([alarms_held, wakelock_ms, wakelocks_refused, packets_passed, packets_blocked]);
        self.numbers([cpu_ms, turns, turns_unused, out_of_reach_ms, transfers_cut_off]);
    }

    fn text(&mut self, text: &str) {
        self.numbers([text.len() as u64]);
        self.0.extend(text.bytes());
    }

    fn numbers(&mut self, numbers: impl IntoIterator<Item = u64>) {
        for mut number in numbers {
            while number >= 0x80 {
                self.0.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.0.push(number as u8);
        }
    }
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn usage(&mut self) -> Option<Usage> {
        Some(Usage {
            app: App { name: self.text()?, user: self.number()?.checked_sub(1).map(|user| user as u32) },
            unmanaged: self.number()? != 0,
            allowlisted: self.number()? != 0,
            alarm_class: if self.number()? == 0 { None } else { Some(self.text()?) },
            posix_timer: self.number()? != 0,
            alarms: self.number()?,
            alarm_times: (0..self.number()?).map(|_| Some(self.number()? as u32)).collect::<Option<_>>()?,
            alarms_held: self.number()?,
            wakelock_ms: self.number()?,
            wakelocks_refused: self.number()?,
            packets_passed: self.number()?,
            packets_blocked: self.number()?,
            cpu_ms: self.number()?,
            turns: self.number()?,
            turns_unused: self.number()?,
            out_of_reach_ms: self.number()?,
            transfers_cut_off: self.number()?,
        })
    }

    fn text(&mut self) -> Option<String> {
        let length = self.number()? as usize;
        Some(String::from_utf8_lossy(self.0.split_off(..length)?).into_owned())
    }

    fn number(&mut self) -> Option<u64> {
        let last = self.0.iter().position(|byte| byte & 0x80 == 0)?;
        Some(self.0.split_off(..=last)?.iter().rfold(0, |high, byte| high << 7 | u64::from(byte & 0x7f)))
    }
}

impl fmt::Debug for Usages {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_list().entries(self.iter()).finish()
    }
}

impl Serialize for Usages {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de> Deserialize<'de> for Usages {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from_iter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_field_comes_back_as_it_was() {
        let full = Usage {
            app: App { name: "é".repeat(100), user: Some(App::SHARED) },
            unmanaged: true,
            allowlisted: false,
            alarm_class: Some(String::new()),
            posix_timer: true,
            alarms: u64::MAX,
            alarm_times: vec![0, 127, 128, u32::MAX],
            alarms_held: 1,
            wakelock_ms: 2,
            wakelocks_refused: 3,
            packets_passed: 4,
            packets_blocked: 5,
            cpu_ms: 6,
            turns: 7,
            turns_unused: 8,
            out_of_reach_ms: 1 << 40,
            transfers_cut_off: 9,
        };
        let root_s = Usage { app: App { name: "uid:0".into(), user: Some(0) }, ..Usage::default() };
        let usages = [full.clone(), Usage::default(), root_s, full];
        assert_eq!(Usages::from_iter(usages.clone()).iter().collect::<Vec<_>>(), usages);
    }
}
