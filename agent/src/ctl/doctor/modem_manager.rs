//! Whether ModemManager drops its modems when logind announces a sleep. It does unless a flag says otherwise.

use dozed_sys::kernel::processes::Process;

pub const QUICK_RESUME: &str = "--test-quick-suspend-resume";
const IGNORE_SLEEP: &str = "--test-no-suspend-resume";

pub fn drops_modems(process: &Process) -> bool {
    let command = || std::fs::read_to_string(format!("/proc/{}/cmdline", process.pid));
    process.name == "ModemManager" && command().is_ok_and(|command| !keeps_modems(&command))
}

fn keeps_modems(command: &str) -> bool {
    command.split('\0').any(|argument| [QUICK_RESUME, IGNORE_SLEEP].contains(&argument))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_flag_keeps_the_modems() {
        assert!(keeps_modems("ModemManager\0--debug\0--test-quick-suspend-resume\0"));
        assert!(keeps_modems("ModemManager\0--test-no-suspend-resume\0"));
        assert!(!keeps_modems("ModemManager\0--test-low-power-suspend-resume\0"));
    }
}
