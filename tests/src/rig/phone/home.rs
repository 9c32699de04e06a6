//! The phone's Wi-Fi: an access point in a router's namespace, and servers behind it that stay awake.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::thread;

use anyhow::Result;
use nix::sched::{CloneFlags, unshare};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::rig::internet::{Conditions, Internet, LINK};
use crate::rig::peer::{DEVICE, PEER};
use crate::rig::{Peer, minutes, seconds, shell, within};

const HOSTAPD: &str = "/run/hostapd/wlan1";

pub struct Home {
    pub internet: Internet,
    _router: Peer,
}

impl Home {
    /// Returns once NetworkManager has joined it. A case can have only one, which keeps the radio until it ends.
    pub fn join() -> Result<Self> {
        super::wait_for_desktop()?;
        let ([phone, _], [servers, _], router) = (DEVICE, PEER, Peer::unconnected()?);
        within(minutes(1), "the second radio is free", || Ok(fs::exists("/sys/class/net/wlan1")?))?;
        shell(&format!("iw phy phy1 set netns name {}", router.namespace_path()))?;
        let internet = router.inside(|| {
            unshare(CloneFlags::CLONE_NEWNS)?;
            shell("mount --make-rprivate /; mount -t sysfs sysfs /sys")?;
            let internet = Internet::connect(Conditions::default())?;
            // The relay's end of the link is the phone's, and the router only passes packets on.
            shell(&format!(
                "ip address flush {LINK}; ip route add {servers} dev {LINK}; ip address add 192.0.2.254/24 dev wlan1
                 sysctl -q net.ipv4.ip_forward=1 net.ipv4.conf.wlan1.proxy_arp=1 net.ipv4.neigh.wlan1.proxy_delay=0
                 hostapd -B /etc/lab/hostapd.conf >/dev/null
                 dnsmasq --conf-file=/dev/null --interface wlan1 --no-resolv --local=/example/ --no-ping --leasefile-ro \
                     --dhcp-authoritative --dhcp-range {phone},{phone},24h"
            ))?;
            Ok(internet)
        })?;
        thread::spawn(|| restart_after_each_sleep().expect("the access point answers"));
        shell(
            "nmcli connection delete home 2>&1 || true
             nmcli connection add type wifi con-name home ssid home ipv6.method disabled
             nmcli device wifi rescan || true",
        )?;
        within(minutes(3), "the phone is online", || {
            Ok(fs::read_to_string("/proc/net/route")?.contains("wlan0\t00000000"))
        })?;
        Ok(Self { internet, _router: router })
    }

    /// The access point moves there in the next sleep.
    pub fn choose_channel(&self, channel: u8) -> Result<()> {
        UnixDatagram::unbound()?.send_to(format!("SET channel {channel}").as_bytes(), HOSTAPD)?;
        Ok(())
    }

    pub fn has_station(&self) -> Result<bool> {
        Ok(fs::read_to_string("/sys/class/net/wlan0/carrier")?.trim() == "1")
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        let _ = shell("nmcli connection delete home");
    }
}

/// The access point sleeps with the guest, and the kernel stops its beacons.
fn restart_after_each_sleep() -> Result<()> {
    const OWN: &str = "/run/lab-hostapd";
    let _ = fs::remove_file(OWN);
    let (hostapd, resumes) =
        (UnixDatagram::bind(OWN)?, TimerFd::new(ClockId::CLOCK_REALTIME, TimerFlags::TFD_CLOEXEC)?);
    hostapd.connect(HOSTAPD)?;
    let flags = TimerSetTimeFlags::TFD_TIMER_ABSTIME | TimerSetTimeFlags::TFD_TIMER_CANCEL_ON_SET;
    resumes.set(Expiration::OneShot(seconds(1 << 32).into()), flags)?;
    loop {
        // It returns when a resume cancels it.
        resumes.wait()?;
        for command in ["DISABLE", "ENABLE"] {
            hostapd.send(command.as_bytes())?;
            hostapd.recv(&mut [0; 16])?;
        }
    }
}
