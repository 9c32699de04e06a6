//! What GNOME Clocks keeps in its settings.

use std::time::Duration;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp, Zoned};

use super::gsettings;
use crate::protocol::session::Alarm;

const SCHEMA: &str = "org.gnome.clocks";
/// Clocks' default.
const RING_MINUTES: u32 = 5;
/// The list is read again whenever one of them has rung.
const MOST_ALARMS: usize = 8;

/// Fails if Clocks is not installed.
pub async fn alarms() -> Result<Vec<Alarm>> {
    Ok(alarms_in(&gsettings::run(None, &["get", SCHEMA, "alarms"]).await?, &Zoned::now()))
}

/// It does not store whether a timer runs.
pub async fn longest_timer() -> Option<Duration> {
    let timers = gsettings::dictionaries(&gsettings::run(None, &["get", SCHEMA, "timers"]).await.ok()?);
    timers.iter().filter_map(|timer| value(timer, "duration")?.parse().ok()).max().map(Duration::from_secs)
}

fn value<'a>(entries: &'a [(String, String)], key: &str) -> Option<&'a str> {
    entries.iter().find(|(known, _)| known == key).map(|(_, value)| value.as_str())
}

fn alarms_in(printed: &str, now: &Zoned) -> Vec<Alarm> {
    let mut alarms: Vec<_> =
        gsettings::dictionaries(printed).iter().flat_map(|alarm| next_rings(alarm, now)).collect();
    alarms.sort();
    alarms.truncate(MOST_ALARMS);
    alarms
}

/// A snooze moves `ring_time`. Once that is past, a repeating alarm rings again whether or not Clocks moves it.
fn next_rings(alarm: &[(String, String)], now: &Zoned) -> Vec<Alarm> {
    let minutes =
        value(alarm, "ring_minutes").and_then(|minutes| minutes.parse().ok()).unwrap_or(RING_MINUTES);
    let length = SignedDuration::from_mins(minutes.into());
    let days = value(alarm, "days").unwrap_or_default().split(|letter: char| !letter.is_ascii_digit());
    let days: Vec<i8> = days.filter_map(|day| day.parse().ok()).collect();
    let stored = value(alarm, "ring_time").and_then(|time| time.parse::<Timestamp>().ok());
    // Older releases store only whether it is on.
    let comes_again =
        stored.map_or(value(alarm, "active") == Some("true"), |at| at <= now.timestamp() && !days.is_empty());
    let stored = stored.filter(|at| at.checked_add(length).is_ok_and(|end| end > now.timestamp()));
    let times = stored.into_iter().chain(comes_again.then(|| next_occurrence(alarm, &days, now)).flatten());
    let ring = |at: Timestamp| {
        Some(Alarm {
            at_ms: at.as_millisecond().try_into().ok()?,
            length_ms: length.as_millis().try_into().ok()?,
        })
    };
    times.filter_map(ring).collect()
}

/// Monday is 1, and no days mean any.
fn next_occurrence(alarm: &[(String, String)], days: &[i8], now: &Zoned) -> Option<Timestamp> {
    let time = jiff::civil::Time::new(
        value(alarm, "hour")?.parse().ok()?,
        value(alarm, "minute")?.parse().ok()?,
        0,
        0,
    )
    .ok()?;
    let dates = std::iter::successors(Some(now.date()), |date| date.tomorrow().ok()).take(8);
    let dates = dates.filter(|date| days.is_empty() || days.contains(&date.weekday().to_monday_one_offset()));
    let times = dates.filter_map(|date| date.to_datetime(time).to_zoned(now.time_zone().clone()).ok());
    times.map(|at| at.timestamp()).find(|&at| at > now.timestamp())
}

#[cfg(test)]
mod tests {
    use jiff::tz::{TimeZone, offset};

    use super::*;

    /// On a Monday at 22:00, two hours east.
    fn rings(entries: &str) -> Vec<String> {
        let now = "2030-07-01T20:00:00Z".parse::<Timestamp>().unwrap().to_zoned(TimeZone::fixed(offset(2)));
        let alarms = alarms_in(&format!("[{{'hour': <7>, 'minute': <30>, {entries}}}]"), &now);
        alarms
            .iter()
            .map(|alarm| Timestamp::from_millisecond(alarm.at_ms.cast_signed()).unwrap().to_string())
            .collect()
    }

    #[test]
    fn an_alarm_rings_at_its_stored_time_even_if_that_has_just_passed() {
        assert_eq!(
            rings("'ring_time': <'2030-07-02T07:40:00+02'>, 'days': <@ai []>"),
            ["2030-07-02T05:40:00Z"]
        );
        assert_eq!(
            rings("'ring_time': <'2030-07-01T19:50:00Z'>, 'ring_minutes': <15>"),
            ["2030-07-01T19:50:00Z"]
        );
        assert!(rings("'days': <[1, 2]>").is_empty(), "it is switched off");
    }

    #[test]
    fn one_that_was_missed_rings_again_only_if_it_repeats() {
        let missed = "'ring_time': <'2030-06-28T07:30:00+02'>";
        assert!(rings(&format!("{missed}, 'days': <@ai []>")).is_empty());
        assert_eq!(rings(&format!("{missed}, 'days': <[1, 5]>")), ["2030-07-05T05:30:00Z"]);
        assert_eq!(rings(&format!("{missed}, 'days': <[1]>")), ["2030-07-08T05:30:00Z"]);
        assert_eq!(
            rings("'ring_time': <'2030-07-01T19:59:00Z'>, 'days': <[2]>"),
            ["2030-07-01T19:59:00Z", "2030-07-02T05:30:00Z"]
        );
        assert_eq!(rings("'active': <true>"), ["2030-07-02T05:30:00Z"]);
    }
}
