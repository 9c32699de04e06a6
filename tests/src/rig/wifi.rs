//! Two radios of `mac80211_hwsim`: a station and an access point, each run by the real wpa_supplicant or iwd.

use std::fs;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::system::load_spare_modules;
use super::{seconds, shell, sleep, within};

const TRACE: &str = "/sys/kernel/tracing/instances/lab-scans";
const STATION: &str = "/sys/class/net/wlan0";
/// Only a failing case waits this long.
const PATIENCE: Duration = seconds(60);

/// How wpa_supplicant can be reached.
#[derive(Clone, Copy, Debug)]
pub enum Reach {
    Socket,
    Bus,
}

pub struct Wifi(());

impl Wifi {
    /// Starts to count the station's scans.
    pub fn new() -> Result<Self> {
        shell(&format!("mkdir -p {TRACE}; echo 1 >{TRACE}/events/cfg80211/rdev_scan/enable"))?;
        Ok(Self(()))
    }

    /// `global` and `network` are lines of its configuration.
    pub fn start_station(&self, reach: Reach, global: &str, network: &str) -> Result<()> {
        let network = format!("network={{\nssid=\"lab\"\nkey_mgmt=NONE\nscan_freq=2412\n{network}\n}}");
        fs::write("/run/lab-station.conf", format!("p2p_disabled=1\n{global}\n{network}\n"))?;
        let reach = match reach {
            Reach::Socket => "-O /run/wpa_supplicant",
            Reach::Bus => "-u",
        };
        run_supplicant("station", &format!("{reach} -i wlan0 -c /run/lab-station.conf"))
    }

    /// The station under the real NetworkManager, which knows the access point's network.
    pub fn start_network_manager(&self) -> Result<()> {
        run_supplicant("station", "-u")?;
        // With sysfs read-only it does not wait for udev.
        shell(
            "mkdir -p /etc/NetworkManager/system-connections; cd /etc/NetworkManager
             printf '%s\\n' [main] auth-polkit=false dns=none rc-manager=unmanaged \
                 [keyfile] unmanaged-devices=except:interface-name:wlan0 >NetworkManager.conf
             printf '%s\\n' [connection] id=lab type=wifi [wifi] ssid=lab \
                 [ipv4] method=manual address1=10.9.0.2/24 [ipv6] method=disabled >system-connections/lab
             chmod 600 system-connections/lab
             systemd-run --unit lab-network-manager -p ReadOnlyPaths=/sys /usr/sbin/NetworkManager --no-daemon",
        )
        .map(drop)
    }

    /// The station under the real iwd, which knows the access point's network and searches every 5 s.
    pub fn start_iwd(&self) -> Result<()> {
        load_spare_modules()?;
        shell(
            "rm -rf /var/lib/iwd; mkdir -p /etc/iwd /var/lib/iwd; echo [Settings] >/var/lib/iwd/lab.open
             printf '%s\\n' [General] UseDefaultInterface=true \
                 [Scan] InitialPeriodicScanInterval=5 MaximumPeriodicScanInterval=5 >/etc/iwd/main.conf
             systemd-run --unit lab-station -p Type=dbus -p BusName=net.connman.iwd /usr/libexec/iwd --phys phy0",
        )
        .map(drop)
    }

    /// As `iwctl station wlan0 disconnect` does.
    pub fn disconnect_iwd(&self) -> Result<()> {
        let station = format!("/net/connman/iwd/0/$(cat {STATION}/ifindex)");
        shell(&format!("busctl call net.connman.iwd {station} net.connman.iwd.Station Disconnect")).map(drop)
    }

    pub fn start_access_point(&self) -> Result<()> {
        let network = "network={\nssid=\"lab\"\nmode=2\nfrequency=2412\nkey_mgmt=NONE\n}";
        fs::write("/run/lab-access-point.conf", format!("p2p_disabled=1\nap_scan=2\n{network}\n"))?;
        run_supplicant("access-point", "-i wlan1 -c /run/lab-access-point.conf")?;
        within(PATIENCE, "the access point is up", || Ok(has_carrier("/sys/class/net/wlan1"))).map(drop)
    }

    pub fn connects(&self) -> Result<Duration> {
        within(PATIENCE, "the station connects", || Ok(self.is_connected()))
    }

    pub fn is_connected(&self) -> bool {
        has_carrier(STATION)
    }

    /// How often the station has connected or lost its connection.
    pub fn link_changes(&self) -> Result<String> {
        Ok(fs::read_to_string(format!("{STATION}/carrier_changes"))?)
    }

    /// How many scans the kernel is asked for in the next `span`.
    pub fn scans_in(&self, span: Duration) -> Result<usize> {
        let before = scans()?;
        sleep(span);
        Ok(scans()? - before)
    }

    /// Two scans, so that they are known to repeat.
    pub fn keeps_scanning(&self) -> Result<()> {
        let before = scans()?;
        within(PATIENCE, "the station scans", || Ok(scans()? >= before + 2)).map(drop)
    }

    /// `settling` allows for the one scan that was already planned.
    pub fn falls_silent(&self, settling: Duration, span: Duration) -> Result<()> {
        sleep(settling);
        let scans = self.scans_in(span)?;
        ensure!(scans == 0, "{scans} scans in {span:?}");
        Ok(())
    }
}

impl Drop for Wifi {
    fn drop(&mut self) {
        let _ = shell(&format!(
            "systemctl kill --signal CONT lab-station || true
             for unit in network-manager station access-point; do systemctl stop lab-$unit || true; done
             rm -rf /run/NetworkManager; rmdir {TRACE}; ip address flush wlan0; ip link set wlan0 down"
        ));
    }
}

fn run_supplicant(role: &str, arguments: &str) -> Result<()> {
    let program = "$(ls /sbin/wpa_supplicant /usr/sbin/wpa_supplicant 2>/dev/null | head -n 1)";
    shell(&format!("systemd-run --unit lab-{role} -p Type=forking {program} -B -s {arguments}")).map(drop)
}

fn has_carrier(interface: &str) -> bool {
    fs::read_to_string(format!("{interface}/carrier")).is_ok_and(|carrier| carrier.trim() == "1")
}

fn scans() -> Result<usize> {
    Ok(fs::read_to_string(format!("{TRACE}/trace"))?.matches("rdev_scan: phy0").count())
}
