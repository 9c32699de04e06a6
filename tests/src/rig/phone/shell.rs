//! What the three desktops do differently.

use std::time::Duration;

use anyhow::Result;

use crate::machine::{Machine, Need};
use crate::rig::session::owner_s_shell;

pub const POWER_SETTINGS: &str = "org.gnome.settings-daemon.plugins.power";
const POWERDEVIL: &str = "busctl --user call org.kde.Solid.PowerManagement /org/kde/Solid/PowerManagement";
const KCLOCK: &str = "busctl --user call org.kde.kclockd";
const SUSPEND_TIME: &str = "kwriteconfig6 --file powerdevilrc --group Battery --group SuspendAndShutdown \
                            --key AutoSuspendIdleTimeoutSec";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shell {
    Phosh,
    PlasmaMobile,
    Gnome,
}

impl Shell {
    pub fn of_this_guest() -> Result<Self> {
        let machine = Machine::detect()?;
        Ok(match () {
            () if machine.has(Need::Phosh) => Self::Phosh,
            () if machine.has(Need::Plasma) => Self::PlasmaMobile,
            () => Self::Gnome,
        })
    }

    /// A command that succeeds once the desktop is up.
    pub(super) fn is_up(self) -> &'static str {
        match self {
            Self::Phosh => "pgrep -x gsd-power && pgrep -x phosh",
            Self::PlasmaMobile => "pgrep -x org_kde_powerde && pgrep -x plasmashell && pgrep -x kclockd",
            Self::Gnome => "pgrep -x gsd-power && pgrep -x gsd-media-keys",
        }
    }

    /// Back to Debian's settings for power, and no alarm.
    pub fn reset(self) -> Result<()> {
        owner_s_shell(&match self {
            Self::PlasmaMobile => format!(
                "{SUSPEND_TIME} --delete; {POWERDEVIL} org.kde.Solid.PowerManagement refreshStatus
                 for id in $(busctl --user tree --list org.kde.kclockd | grep /Alarms/); do
                     {KCLOCK} $id org.kde.kclock.Alarm dismiss
                     {KCLOCK} /Alarms org.kde.kclock.AlarmModel removeAlarm s \
                         $({KCLOCK} $id org.kde.kclock.Alarm uuid | cut -d'\"' -f2)
                 done"
            ),
            _ => format!(
                "for schema in {POWER_SETTINGS} org.gnome.clocks; do gsettings reset-recursively $schema; done
                 gsettings reset org.gnome.desktop.interface color-scheme
                 gsettings reset org.gnome.desktop.session idle-delay"
            ),
        })
        .map(drop)
    }

    /// Sets how long the desktop waits on battery.
    pub fn suspend_after(self, idle: Duration) -> Result<()> {
        let idle = idle.as_secs();
        owner_s_shell(&match self {
            Self::PlasmaMobile => {
                format!("{SUSPEND_TIME} {idle}; {POWERDEVIL} org.kde.Solid.PowerManagement refreshStatus")
            }
            _ => format!("gsettings set {POWER_SETTINGS} sleep-inactive-battery-timeout {idle}"),
        })
        .map(drop)
    }

    /// All that the helper could have changed to hold the power manager off.
    pub fn power_settings(self) -> Result<String> {
        let own = match self {
            Self::PlasmaMobile => {
                format!("{POWERDEVIL}/PolicyAgent org.kde.Solid.PowerManagement.PolicyAgent ListInhibitions")
            }
            _ => format!("gsettings list-recursively {POWER_SETTINGS}"),
        };
        owner_s_shell(&format!("{own}; ls ~/.local/state/dozed 2>&- || true"))
    }

    /// The only alarm, in the desktop's own clock. `wall` is a full minute, in seconds since 1970.
    pub(super) fn set_alarm(self, wall: u64) -> Result<()> {
        owner_s_shell(&match self {
            Self::PlasmaMobile => format!(
                "{KCLOCK} /Alarms org.kde.kclock.AlarmModel addAlarm siiisii 'Get up' $(date -d @{wall} '+%-H %-M') 0 '' 5 10"
            ),
            _ => format!(
                r#"gsettings set org.gnome.clocks alarms "$(date -d @{wall} "+[{{'name': <'Get up'>, 'id': <'one'>, \
                   'hour': <%-H>, 'minute': <%-M>, 'ring_time': <'%FT%TZ'>, 'days': <@ai []>}}]")""#
            ),
        })
        .map(drop)
    }

    /// As the desktop's app for calls does.
    pub fn light_screen(self) -> Result<()> {
        owner_s_shell(&match self {
            Self::Phosh => "busctl --user call org.gnome.ScreenSaver /org/gnome/ScreenSaver org.gnome.ScreenSaver SetActive b false".into(),
            Self::PlasmaMobile => format!("{POWERDEVIL} org.kde.Solid.PowerManagement wakeup"),
            Self::Gnome => "busctl --user set-property org.gnome.Mutter.DisplayConfig /org/gnome/Mutter/DisplayConfig \
                            org.gnome.Mutter.DisplayConfig PowerSaveMode i 0".into(),
        })
        .map(drop)
    }

    /// The ways in which the test app can ask this desktop not to suspend.
    pub fn inhibitors(self) -> &'static [&'static str] {
        match self {
            Self::PlasmaMobile => &["power-management", "screen-saver", "portal"],
            _ => &["gnome-session", "gtk", "portal"],
        }
    }
}
