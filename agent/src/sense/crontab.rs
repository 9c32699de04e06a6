//! When the jobs of a crontab are due. Only the five fields of time matter here.

use std::ops::RangeInclusive;

use dozed_sys::kernel::clock::LocalTime;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];
const NICKNAMES: [(&str, &str); 7] = [
    ("@hourly", "0 * * * *"),
    ("@daily", "0 0 * * *"),
    ("@midnight", "0 0 * * *"),
    ("@weekly", "0 0 * * 0"),
    ("@monthly", "0 0 1 * *"),
    ("@yearly", "0 0 1 1 *"),
    ("@annually", "0 0 1 1 *"),
];
/// In seconds. No sleep is longer.
const HORIZON: i64 = 366 * 24 * 3600;

/// Each field has a bit for each of its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Schedule {
    minutes: u64,
    hours: u64,
    days: u64,
    months: u64,
    weekdays: u64,
}

/// Comments, variables, `@reboot` and lines that cron would refuse have none.
pub fn schedules(crontab: &str) -> impl Iterator<Item = Schedule> {
    crontab.lines().filter_map(Schedule::parse)
}

impl Schedule {
    fn parse(line: &str) -> Option<Self> {
        // cronie takes a dash to mean that the job is not logged.
        let line = line.trim_start().trim_start_matches('-');
        let nickname = NICKNAMES.iter().find(|(name, _)| line.split_whitespace().next() == Some(name));
        let mut fields = nickname.map_or(line, |(_, meaning)| meaning).split_whitespace();
        let [minutes, hours, days, months, weekdays] =
            std::array::from_fn(|_| fields.next().unwrap_or_default());
        let week = field(weekdays, 0..=7, &WEEKDAYS)?;
        // A job runs on a day that either field names. A bare star names none unless both are stars.
        let named = |text, other, bits| if text == "*" && other != "*" { 0 } else { bits };
        Some(Self {
            minutes: field(minutes, 0..=59, &[])?,
            hours: field(hours, 0..=23, &[])?,
            days: named(days, weekdays, field(days, 1..=31, &[])?),
            months: field(months, 1..=12, &MONTHS)?,
            weekdays: named(weekdays, days, week | week >> 7),
        })
    }

    fn is_on_day(&self, time: &LocalTime) -> bool {
        has(self.months, time.month) && (has(self.days, time.day) || has(self.weekdays, time.weekday))
    }
}

fn has(bits: u64, value: u8) -> bool {
    bits.checked_shr(value.into()).is_some_and(|bits| bits & 1 != 0)
}

/// `names` stand for the values from the first on.
fn field(text: &str, range: RangeInclusive<u8>, names: &[&str]) -> Option<u64> {
    let value = |word: &str| {
        let named = names.iter().zip(range.clone()).find(|(name, _)| word.to_lowercase().starts_with(*name));
        named.map(|(_, value)| value).or(word.parse().ok()).filter(|value| range.contains(value))
    };
    text.split(',').try_fold(0, |bits, part| {
        let (span, step) = part.split_once('/').map_or((part, None), |(span, step)| (span, Some(step)));
        let (first, last) = match span.split_once('-') {
            _ if span == "*" => (*range.start(), *range.end()),
            Some((first, last)) => (value(first)?, value(last)?),
            None => (value(span)?, if step.is_some() { *range.end() } else { value(span)? }),
        };
        let step = step.map_or(Some(1), |step| step.parse().ok().filter(|&step| step > 0))?;
        // BusyBox lets a span such as `22-2` go round.
        let values = range.clone().cycle().skip_while(|&value| value != first);
        let values = values.take_while(|&value| value != last).chain([last]);
        Some(values.step_by(step).fold(bits, |bits, value| bits | 1 << value))
    })
}

/// The first time after `now` at which a job is due. Times are seconds since 1970.
pub fn next_job(schedules: &[Schedule], now: i64, local: impl Fn(i64) -> Option<LocalTime>) -> Option<i64> {
    let mut moment = now - now.rem_euclid(60) + 60;
    while !schedules.is_empty() && moment < now + HORIZON {
        let time = local(moment)?;
        let today = || schedules.iter().filter(|schedule| schedule.is_on_day(&time));
        let minutes = today().filter(|it| has(it.hours, time.hour)).fold(0, |bits, it| bits | it.minutes);
        let first = (time.minute..60).find(|&minute| has(minutes, minute));
        moment += 60 * i64::from(first.unwrap_or(60).saturating_sub(time.minute));
        if first.is_some() {
            return Some(moment);
        } else if today().next().is_none() {
            // Not quite to midnight, since a change of the clocks may shorten the day.
            moment += 3600 * i64::from(21_u8.saturating_sub(time.hour));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::*;

    /// From a Friday, in central Europe, where the clocks go forward on the Sunday after it.
    fn next_three(crontab: &str) -> Vec<String> {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let zoned = |second| jiff::Timestamp::from_second(second).unwrap().to_zoned(zone.clone());
        let local = |second| {
            let time = zoned(second);
            let [minute, hour, day, month, weekday] = [
                time.minute(),
                time.hour(),
                time.day(),
                time.month(),
                time.weekday().to_sunday_zero_offset(),
            ]
            .map(i8::cast_unsigned);
            Some(LocalTime { minute, hour, day, month, weekday })
        };
        let start = "2026-03-27T12:00:30+01:00".parse::<jiff::Timestamp>().unwrap().as_second();
        let schedules: Vec<Schedule> = schedules(crontab).collect();
        let jobs = std::iter::successors(Some(start), |&now| next_job(&schedules, now, local));
        jobs.skip(1).take(3).map(|second| zoned(second).strftime("%m-%d %H:%M").to_string()).collect()
    }

    #[test]
    fn each_form_gives_its_times() {
        let expected = [
            ("17 *\t* * *\troot cd / && run-parts", ["03-27 12:17", "03-27 13:17", "03-27 14:17"]),
            ("*/25 * * * * a", ["03-27 12:25", "03-27 12:50", "03-27 13:00"]),
            ("5-55/30,7 12 * * * a", ["03-27 12:05", "03-27 12:07", "03-27 12:35"]),
            ("@daily a", ["03-28 00:00", "03-29 00:00", "03-30 00:00"]),
            ("0 0 * * Mon a", ["03-30 00:00", "04-06 00:00", "04-13 00:00"]),
            ("47 6 * * 7 a", ["03-29 06:47", "04-05 06:47", "04-12 06:47"]),
            ("0 9 1 * sat a", ["03-28 09:00", "04-01 09:00", "04-04 09:00"]),
            ("0 23-1 * apr * a", ["04-01 00:00", "04-01 01:00", "04-01 23:00"]),
            (
                "# 1 * * * *\nPATH=/bin\n30 12 * * * a\n-10 13 * * * b",
                ["03-27 12:30", "03-27 13:10", "03-28 12:30"],
            ),
        ];
        for (crontab, times) in expected {
            assert_eq!(next_three(crontab), times, "{crontab}");
        }
    }

    #[test]
    fn what_cron_would_never_run_has_no_time() {
        for crontab in ["@reboot a", "60 * * * * a", "*/0 * * * * a", "* * * *", "0 0 31 2 * a", ""] {
            assert_eq!(next_three(crontab), [""; 0], "{crontab}");
        }
    }

    #[test]
    fn fuzzed_crontab() {
        dozed_sys::fuzz::text(&["5-55/30,7 */2 1 jan-mar sun root a\n@daily b\n"], |text| {
            !next_three(text).is_empty()
        });
    }
}
