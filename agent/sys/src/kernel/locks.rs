//! File locks and leases of every kind, as `/proc/locks` and `fdinfo` list them.

use std::collections::HashMap;

/// Those that one descriptor holds, each without its place in the list.
pub fn held(info: &str) -> impl Iterator<Item = &str> {
    info.lines().filter_map(|line| Some(line.strip_prefix("lock:")?.split_once(':')?.1.trim()))
}

/// The device and inode that a lock names.
pub fn file_of(lock: &str) -> Option<&str> {
    lock.split_whitespace().nth(4)
}

/// By file, the PIDs of those who are blocked. A lock on an open file description shows -1.
///
/// The kernel stops all locking for this, so it takes some milliseconds.
pub fn blocked() -> HashMap<String, Vec<i32>> {
    parse_blocked(&std::fs::read_to_string("/proc/locks").unwrap_or_default())
}

/// Each follows the lock that it waits for. One that breaks a lease names no file of its own.
fn parse_blocked(list: &str) -> HashMap<String, Vec<i32>> {
    let (mut blocked, mut file) = (HashMap::<_, Vec<_>>::new(), None);
    for lock in list.lines().filter_map(|line| Some(line.split_once(':')?.1.trim())) {
        match lock.strip_prefix("->").zip(file) {
            Some((waiter, file)) => {
                let pid = waiter.split_whitespace().nth(3).and_then(|pid| pid.parse::<i32>().ok());
                blocked.entry(String::from(file)).or_default().extend(pid);
            }
            None => file = file_of(lock),
        }
    }
    blocked
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIST: &str = "1: FLOCK  ADVISORY  WRITE 70 00:1a:5 0 EOF\n1: -> FLOCK  ADVISORY  WRITE 71 00:1a:5 0 EOF\n\
                        1:  -> FLOCK  ADVISORY  WRITE 72 00:1a:5 0 EOF\n2: POSIX  ADVISORY  READ 73 00:1a:6 128 128\n\
                        3: LEASE  BREAKING  UNLCK 74 00:1a:7 0 EOF\n3: -> LEASE  BREAKER   WRITE 75 <none>:0 0 EOF\n";

    #[test]
    fn each_waiter_goes_with_the_file_of_the_lock_above_it() {
        let expected = [("00:1a:5".to_owned(), vec![71, 72]), ("00:1a:7".to_owned(), vec![75])];
        assert_eq!(parse_blocked(LIST), expected.into());
        let info = "pos:\t0\nlock:\t1: OFDLCK ADVISORY  WRITE -1 00:1a:8 0 EOF\n";
        assert_eq!(held(info).filter_map(file_of).collect::<Vec<_>>(), ["00:1a:8"]);
    }

    #[test]
    fn fuzzed_locks() {
        crate::fuzz::text(&[LIST], |list| !parse_blocked(list).is_empty());
    }
}
