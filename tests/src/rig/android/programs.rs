//! The stand-in's programs, which are all `dozed-lab` under other names.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Result, ensure};

pub const SOCKET: &str = "/dev/socket/system_server";

/// Returns only if the program has been started under another name than one of these.
pub fn run_if_called() -> Result<()> {
    let mut words: Vec<String> = std::env::args().collect();
    words[0] = words[0].rsplit('/').next().unwrap_or_default().to_owned();
    let status = match &*words[0] {
        "cmd" | "dumpsys" | "getprop" | "logcat" => ask(&words)?,
        "flock" => lock(words[words.len() - 1].parse()?),
        "old-kernel" => run_on_old_kernel(&words[1..])?,
        _ => return Ok(()),
    };
    std::process::exit(status)
}

fn ask(words: &[String]) -> Result<i32> {
    let mut server = UnixStream::connect(SOCKET)?;
    server.write_all(format!("{}\n", serde_json::json!(words)).as_bytes())?;
    let mut lines = BufReader::new(server).lines();
    let status = lines.next().transpose()?.unwrap_or_default().parse()?;
    for line in lines {
        writeln!(io::stdout(), "{}", line?)?;
    }
    Ok(status)
}

/// `flock -n DESCRIPTOR`. The managers' BusyBox has it, and Debian's does not.
#[expect(unsafe_code, reason = "the descriptor is the shell's, and only its number is known")]
fn lock(descriptor: i32) -> i32 {
    // SAFETY: the call takes plain integers.
    unsafe { libc::flock(descriptor, libc::LOCK_EX | libc::LOCK_NB) }.abs()
}

/// Runs a command to which the kernel seems to have neither eBPF nor pidfds, as on an older phone.
#[expect(unsafe_code, reason = "no crate here installs a seccomp filter")]
fn run_on_old_kernel(command: &[String]) -> Result<i32> {
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let missing = [libc::SYS_bpf, libc::SYS_pidfd_open, libc::SYS_pidfd_send_signal, libc::SYS_pidfd_getfd];
    let refuse = |call| {
        let error = libc::SECCOMP_RET_ERRNO | libc::ENOSYS.cast_unsigned();
        [step(libc::BPF_JMP | libc::BPF_JEQ, 1, call as u32), step(libc::BPF_RET, 0, error)]
    };
    let mut steps = vec![step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    steps.extend(missing.into_iter().flat_map(refuse).chain([step(
        libc::BPF_RET,
        0,
        libc::SECCOMP_RET_ALLOW,
    )]));
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the kernel copies the program, whose steps outlive the call.
    let result = unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program) };
    ensure!(result == 0, "no seccomp: {}", io::Error::last_os_error());
    Err(Command::new(&command[0]).args(&command[1..]).exec().into())
}
