//! Reading a guest's console, where the kernel, the init script and the job all write.

use std::sync::LazyLock;

use regex_lite::Regex;

/// The scripts in tests/guest/ print these before and after the job.
const STARTED: &str = "guest: started";
const FINISHED: &str = "guest: finished with status ";
/// A job on a desktop prints this before it reboots, which would otherwise end the emulator.
pub const REBOOT: &str = "guest: reboot";

const CRASH_SIGNS: [&str; 6] =
    ["Kernel panic", "Oops", "BUG:", "kernel BUG at", "soft lockup", "general protection fault"];

static KERNEL_MESSAGE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\[ *\d+\.\d{6}\] .*").expect("the pattern is valid"));

/// What every guest boots with: its name for `dozed-lab`, recognisable kernel messages, and no limping on.
pub fn kernel_arguments(guest_name: &str) -> Vec<String> {
    let fixed = ["printk.time=1", "loglevel=4", "oops=panic", "softlockup_panic=1", "panic=-1"];
    fixed.into_iter().map(str::to_owned).chain([format!("dozed.lab={guest_name}")]).collect()
}

#[derive(Default)]
pub struct Console {
    started: bool,
    /// The start of a line that a kernel message cut in two.
    interrupted: String,
    /// The first sign that the kernel is broken.
    pub crash: Option<String>,
    /// The job's exit status.
    pub verdict: Option<u8>,
}

impl Console {
    /// Takes one line of the console, and returns it if the job wrote it.
    pub fn read(&mut self, line: &str) -> Option<String> {
        let line = line.trim_end_matches(['\r', '\n']);
        if let Some(message) = KERNEL_MESSAGE.find(line) {
            self.interrupted.push_str(line[..message.start()].trim_end_matches('\r'));
            if CRASH_SIGNS.iter().any(|sign| message.as_str().contains(sign)) {
                self.crash.get_or_insert_with(|| message.as_str().to_owned());
            }
            return None;
        }
        let line = std::mem::take(&mut self.interrupted) + line;
        if let Some((unterminated, status)) = line.rsplit_once(FINISHED)
            && let Ok(status) = status.parse()
        {
            self.verdict = Some(status);
            return (!unterminated.is_empty()).then(|| unterminated.to_owned());
        }
        if !self.started {
            self.started = line.ends_with(STARTED);
            return None;
        }
        self.started = line != REBOOT;
        Some(line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> (Console, Vec<String>) {
        let mut console = Console::default();
        let output = text.lines().filter_map(|line| console.read(line)).collect();
        (console, output)
    }

    #[test]
    fn only_the_job_is_heard() {
        let (console, output) =
            read("firmware\nguest: started\r\nhello\r\nguest: finished with status 3\r\n");
        assert_eq!(output, ["hello"]);
        assert_eq!(console.verdict, Some(3));
    }

    #[test]
    fn a_line_cut_by_the_kernel_is_mended() {
        let (console, output) = read("guest: started\ntest a ..[   12.000345] rtc: late\n. ok\n");
        assert_eq!(output, ["test a ... ok"]);
        assert_eq!((console.crash, console.verdict), (None, None));
        assert_eq!(read("guest: started\nok\r[   12.000345] rtc: late\r\n\n").1, ["ok"]);
    }

    #[test]
    fn a_missing_newline_does_not_hide_the_verdict() {
        let (console, output) = read("guest: started\nbyeguest: finished with status 0\n");
        assert_eq!(output, ["bye"]);
        assert_eq!(console.verdict, Some(0));
    }

    #[test]
    fn only_the_kernel_can_report_a_crash() {
        assert_eq!(read("guest: started\nOops, a typo\n").0.crash, None);
        let lockup = "[   31.000000] watchdog: BUG: soft lockup - CPU#0 stuck for 22s!";
        assert_eq!(read(lockup).0.crash.as_deref(), Some(lockup));
    }
}
