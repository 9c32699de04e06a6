//! The guest as each case finds it, and what its kernel shows.

use std::fs;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::Result;
use nix::sched::{CloneFlags, unshare};
use nix::sys::socket::{
    AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, sendto, socket,
};
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};

use super::{millis, now, shell, sleep};

pub const DPMS: &str = "/sys/class/drm/card0-DSI-1/dpms";

/// Gives this process a network and files of its own, with cgroup v2 and tracefs mounted.
pub fn isolate() -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWNET)?;
    shell(
        "mount --make-rprivate /
         for place in /etc /run /var/lib /tmp; do mount -t tmpfs -o mode=0755 tmpfs $place; done
         mount -t sysfs sysfs /sys
         mount -t cgroup2 none /sys/fs/cgroup
         # The tree is the kernel's, so it has what an earlier case has left.
         find /sys/fs/cgroup -depth -mindepth 1 -type d -exec rmdir {} ';' || true
         mount -t tracefs none /sys/kernel/tracing
         ip link set lo up",
    )
    .map(drop)
}

/// Whether any wakeup source is holding the device awake.
pub fn suspend_is_blocked() -> Result<bool> {
    // A source shows for how many milliseconds it has been active.
    sleep(millis(20));
    let active = |source: fs::DirEntry| {
        fs::read_to_string(source.path().join("active_time_ms")).is_ok_and(|ms| ms.trim() != "0")
    };
    Ok(fs::read_dir("/sys/class/wakeup")?.flatten().any(active))
}

/// Covers a sysfs class with an empty directory, for a case to put devices in.
pub fn fake_class(class: &str) -> Result<()> {
    let real = "/sys/class/wakeup";
    shell(&format!(
        "[ -e /sys/class/.fake ] || {{
             mount -t tmpfs tmpfs /sys/class; touch /sys/class/.fake
             mkdir -p /tmp/sys; mount -t sysfs sysfs /tmp/sys; ln -s /tmp{real} {real}
         }}
         mkdir -p /sys/class/{class}"
    ))
    .map(drop)
}

/// Takes the place of any real supplies with a battery and a charger that is unplugged.
pub fn fake_battery() -> Result<()> {
    shell(
        "mount -t tmpfs tmpfs /sys/class/power_supply; cd /sys/class/power_supply; mkdir battery usb
         echo Battery > battery/type; echo Discharging > battery/status; echo USB > usb/type; echo 0 > usb/online",
    )
    .map(drop)
}

/// A lit panel with a backlight. Call it after `fake_battery`. The other classes stay as they are.
pub fn fake_panel() -> Result<()> {
    shell(
        "mkdir /tmp/real; mount --rbind /sys /tmp/real; mount --make-rprivate /tmp/real; mount -t tmpfs tmpfs /sys/class
         cd /sys/class; ln -s /tmp/real/class/* .; rm -f drm backlight; mkdir -p drm/card0-DSI-1 backlight/panel
         echo connected > drm/card0-DSI-1/status",
    )?;
    light_panel(true)
}

/// As a shell does it: DRM says nothing, and the write to the backlight can be noticed.
pub fn light_panel(on: bool) -> Result<()> {
    let (dpms, bl_power) = if on { ("On", 0) } else { ("Off", 4) };
    set(DPMS, dpms)?;
    Ok(fs::write("/sys/class/backlight/panel/bl_power", bl_power.to_string())?)
}

/// Replaces a fake attribute in one step, so that the agent never finds it empty.
pub fn set(file: &str, value: &str) -> Result<()> {
    fs::write(format!("{file}.new"), value)?;
    Ok(fs::rename(format!("{file}.new"), file)?)
}

/// Sends a uevent for some device of a subsystem.
pub fn announce(subsystem: &str) -> Result<()> {
    let (family, protocol) = (AddressFamily::Netlink, SockProtocol::NetlinkKObjectUEvent);
    let sender = socket(family, SockType::Datagram, SockFlag::empty(), protocol)?;
    let message = format!("change@/devices/other\0ACTION=change\0SUBSYSTEM={subsystem}\0");
    Ok(sendto(sender.as_raw_fd(), message.as_bytes(), &NetlinkAddr::new(0, 1), MsgFlags::empty())
        .map(drop)?)
}

/// Suspends the device as a user or another power manager might, and returns after the resume.
pub fn suspend_for(length: Duration) -> Result<()> {
    shell(&format!(
        "cd /sys/class/rtc/rtc0; echo 0 > wakealarm; echo +{} > wakealarm; echo mem > /sys/power/state",
        length.as_secs()
    ))
    .map(drop)
}

/// How much of the time since boot the monotonic clock has missed. Where it stops, that is the time asleep.
pub fn time_asleep() -> Duration {
    let awake = ClockId::CLOCK_MONOTONIC.now().map(Duration::from).unwrap_or_default();
    now().saturating_sub(awake)
}

/// While this lasts, an arm64 guest has no idle state, and so its monotonic clock runs on in sleep.
pub struct ClockRunsOn(());

impl ClockRunsOn {
    const STATE_IS_OFF: &str = "/sys/devices/system/cpu/cpu0/cpuidle/state1/disable";

    pub fn begin() -> Result<Self> {
        fs::write(Self::STATE_IS_OFF, "1")?;
        Ok(Self(()))
    }
}

impl Drop for ClockRunsOn {
    fn drop(&mut self) {
        let _ = fs::write(Self::STATE_IS_OFF, "0");
    }
}

/// How many times the kernel has suspended and resumed since boot.
pub fn suspends() -> Result<u64> {
    // The kernel counts a suspend only after it has thawed the other processes.
    std::thread::sleep(millis(50));
    Ok(fs::read_to_string("/sys/power/suspend_stats/success")?.trim().parse()?)
}

/// Wakes the device at `time`, as a system service might, and returns then.
pub fn wake_at(time: Duration) {
    while clock_nanosleep(ClockId::CLOCK_BOOTTIME_ALARM, ClockNanosleepFlags::TIMER_ABSTIME, &time.into())
        .is_err()
    {}
}

/// The agent's cgroups, wherever they are in the tree.
pub fn agent_cgroups() -> Result<String> {
    shell("find /sys/fs/cgroup -name 'dozed-*'")
}

/// Gives the session machine sensors and the ciphers that iwd needs, or the product its watchdogs. An earlier case may have done so.
pub fn load_spare_modules() -> Result<()> {
    shell("for module in /usr/share/lab/modules/*.ko; do insmod $module || true; done").map(drop)
}
