//! The command line. Android's verbs take plain words, so that mistakes get Android's answers.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};

use super::wrappers::Program;
use crate::protocol::Priority;
use crate::words;

/// Operates dozed, with the commands of Android's `dumpsys deviceidle`.
///
/// An APP is `uid:1500`, a user name, an application id such as `org.gnome.Maps`, or `unit:sync.service`.
#[derive(Parser)]
#[command(name = "dozectl", version, after_help = "Example:\n  dozectl status")]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Show the state, the next step, the inputs, what is restricted and what keeps the device awake
    #[command(after_help = "Example:\n  dozectl status --watch")]
    Status(super::status::Options),
    /// Say why the device is not idle or not asleep, or why an app is offline or frozen
    #[command(after_help = "Example:\n  dozectl why org.gnome.Maps")]
    Why {
        /// Without one, the answer is about the device
        app: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Show how the device slept, what woke it, and which apps are to blame
    #[command(after_help = "Example:\n  dozectl report --since 24h --html night.html")]
    Report(super::report::Options),
    /// Show what other settings would have done. Needs neither root nor the agent
    #[command(
        after_help = "Example:\n  dozectl simulate --since 7d --with profile=eager --with idle_to=2h,max_idle_to=8h"
    )]
    Simulate(super::simulate::Options),
    /// Show each reading and the file that decided it. Needs neither root nor the agent
    #[command(after_help = "Example:\n  dozectl sensors --watch")]
    Sensors(super::sensors::Options),
    /// List what is managed, what is not, and why
    #[command(after_help = "Example:\n  dozectl apps org.gnome.Maps")]
    Apps {
        app: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Give an app that a message has come for the network for a moment
    #[command(after_help = "Example:\n  dozectl push org.example.Chat --priority high")]
    Push {
        app: String,
        /// In deep idle a normal one waits for the window
        #[arg(long, default_value = "normal")]
        priority: Priority,
    },
    #[command(flatten)]
    LongRunning(LongRunning),
    /// List every exemption in force, with its source
    #[command(after_help = "Example:\n  dozectl exemptions")]
    Exemptions(Format),
    /// Check what works on this device, and say how to mend what does not
    #[command(after_help = "Example:\n  dozectl doctor --trial-sleep --bundle report")]
    Doctor(DoctorOptions),
    /// Turn enforcement on, and make dozed the one that suspends the device. Shows the changes and asks first
    #[command(after_help = "Example:\n  dozectl setup --yes")]
    Setup(super::setup::Options),
    /// Check, read or change the settings
    #[command(subcommand, after_help = "Example:\n  dozectl config set profile eager")]
    Config(ConfigAction),
    /// Lift every restriction now, also those that a dead or hung agent has left
    #[command(after_help = "Example:\n  dozectl release")]
    Release {
        /// With the agent stopped, also take back the timings and allowlist entries that Android was given
        #[arg(long)]
        android: bool,
    },
    /// Keep the device online and awake for a time, with nothing restricted. 0 ends that
    #[command(after_help = "Example:\n  dozectl pause 1h")]
    Pause {
        #[arg(value_name = "DURATION", value_parser = crate::config::parse_duration)]
        length: Duration,
    },
    /// Serve the D-Bus interface. The system bus starts this when a program calls it
    #[command(after_help = "Example:\n  dozectl bus")]
    Bus,
    /// Be the agent's helper in this user's desktop session, until stopped
    #[command(after_help = "Example:\n  dozectl session")]
    Session,
    /// Override the state of the screen
    #[command(after_help = "Example:\n  dozectl screen off")]
    Screen { state: Screen },
    /// Pretend that no charger is plugged in
    #[command(after_help = "Example:\n  dozectl battery unplug")]
    Battery {
        action: Battery,
        /// Accepted for Android's sake
        #[arg(short = 'f', hide = true)]
        _force: bool,
    },
    /// Print the state as `dumpsys deviceidle` does
    #[command(after_help = "Example:\n  dozectl dump | grep mState=")]
    Dump,
    /// Take a machine's next step now
    #[command(after_help = "Example:\n  dozectl step light")]
    Step {
        /// deep (the default) or light
        machine: Option<String>,
    },
    /// Go idle now, and ignore the screen and the charger until `unforce`
    #[command(after_help = "Example:\n  dozectl force-idle deep")]
    ForceIdle {
        /// deep (the default) or light
        machine: Option<String>,
    },
    /// Start the countdown to idle, and ignore the screen and the charger until `unforce`
    #[command(after_help = "Example:\n  dozectl force-inactive")]
    ForceInactive,
    /// Leave idle, and ignore the screen and the charger until `unforce`
    #[command(after_help = "Example:\n  dozectl force-active")]
    ForceActive,
    /// Follow the screen and the charger again
    #[command(after_help = "Example:\n  dozectl unforce")]
    Unforce,
    /// Act as if the device had moved
    #[command(after_help = "Example:\n  dozectl motion")]
    Motion,
    /// Print one state or input
    #[command(after_help = "Example:\n  dozectl get deep")]
    Get {
        /// light, deep, force, quick, screen, charging or network
        what: Option<String>,
    },
    /// Let a machine run again
    #[command(after_help = "Example:\n  dozectl enable")]
    Enable {
        /// light, deep or all (the default)
        machine: Option<String>,
    },
    /// Stop a machine until `enable` or a restart
    #[command(after_help = "Example:\n  dozectl disable deep")]
    Disable {
        /// light, deep or all (the default)
        machine: Option<String>,
    },
    /// Print 1 if a machine is enabled, else 0
    #[command(after_help = "Example:\n  dozectl enabled light")]
    Enabled {
        /// light, deep or all (the default)
        machine: Option<String>,
    },
    /// List the allowlists, or add (+APP), remove (-APP) and test (=APP) the user's entries
    #[command(visible_alias = "allowlist", after_help = "Example:\n  dozectl whitelist +uid:1500")]
    Whitelist(Operands),
    /// List the image's allowlist, remove (-APP) or restore (+APP) an entry, or `reset` it
    #[command(visible_alias = "sys-allowlist", after_help = "Example:\n  dozectl sys-whitelist -uid:1500")]
    SysWhitelist(Operands),
    /// Add to (+APP), test (=APP) or `reset` the list that does not exempt from Doze
    #[command(
        visible_alias = "except-idle-allowlist",
        after_help = "Example:\n  dozectl except-idle-whitelist +uid:1500"
    )]
    ExceptIdleWhitelist(Operands),
    /// List the temporary grants, give one ([-d MS] APP) or end one (-r APP)
    #[command(
        visible_alias = "tempallowlist",
        after_help = "Example:\n  dozectl tempwhitelist -d 30000 uid:1500"
    )]
    Tempwhitelist(Operands),
    /// Put an app in standby (true), or count it as just used (false)
    #[command(
        visible_alias = "set-idle",
        after_help = "Example:\n  dozectl set-inactive org.gnome.Maps true"
    )]
    SetInactive {
        #[command(flatten)]
        _user: User,
        app: String,
        value: String,
    },
    /// Print whether standby denies an app the network
    #[command(visible_alias = "get-idle", after_help = "Example:\n  dozectl get-inactive org.gnome.Maps")]
    GetInactive {
        #[command(flatten)]
        _user: User,
        app: String,
    },
    /// Pin apps to buckets until they are used: active, working_set, frequent, rare, restricted or never
    #[command(after_help = "Example:\n  dozectl set-standby-bucket org.gnome.Maps rare")]
    SetStandbyBucket {
        #[command(flatten)]
        _user: User,
        #[arg(value_name = "APP BUCKET", required = true)]
        words: Vec<String>,
    },
    /// Print the number of an app's bucket, or of each app's
    #[command(after_help = "Example:\n  dozectl get-standby-bucket org.gnome.Maps")]
    GetStandbyBucket {
        #[command(flatten)]
        _user: User,
        app: Option<String>,
    },
    #[command(external_subcommand)]
    Unknown(Vec<String>),
}

/// The commands that run a program or follow something, and so write as they go.
#[derive(Subcommand)]
pub enum LongRunning {
    /// Run a command as an app of its own
    #[command(after_help = "Example:\n  dozectl run --app mail -- geary")]
    Run {
        #[arg(long, value_name = "NAME")]
        app: String,
        #[command(flatten)]
        program: Program,
    },
    /// Run the sleep hooks around each sleep that the agent starts without logind, until stopped
    #[command(after_help = "Example:\n  dozectl sleep-hooks")]
    SleepHooks,
    /// Run a command once its app may work, and pause it when the window closes
    #[command(after_help = "Example:\n  dozectl job -- mbsync -a")]
    Job {
        /// Wait for a window even if the caller is not a managed app
        #[arg(long)]
        defer: bool,
        #[command(flatten)]
        program: Program,
    },
    /// Run a command with its app unrestricted and the device awake
    #[command(after_help = "Example:\n  dozectl hold --for 20m -- rsync -a photos/ nas:")]
    Hold {
        /// End the hold after this long, if that is sooner than `hold.limit`
        #[arg(long = "for", value_name = "DURATION", value_parser = crate::config::parse_duration)]
        length: Option<Duration>,
        #[command(flatten)]
        program: Program,
    },
    /// Print the idle state, and again whenever it changes
    #[command(after_help = "Example:\n  dozectl watch --json")]
    Watch(Format),
    /// Tell App Standby that the user has used an app
    #[command(after_help = "Example:\n  dozectl use org.gnome.Maps")]
    Use {
        #[arg(required_unless_present = "follow")]
        app: Option<String>,
        /// Read the app that is in front from each line of input; an empty line is none
        #[arg(long, conflicts_with = "app")]
        follow: bool,
    },
}

/// Accepted for Android's sake.
#[derive(Args)]
pub struct User {
    #[arg(long = "user", hide = true, value_parser = ["0", "current", "all"])]
    _id: Option<String>,
}

#[derive(Args)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct DoctorOptions {
    /// Really suspend the device, for 10s unless given, and see whether a timer wakes it
    #[arg(long, value_name = "DURATION", num_args = 0..=1, default_missing_value = "10s")]
    #[arg(value_parser = super::doctor::trial_length)]
    pub trial_sleep: Option<Duration>,
    /// Write a new directory for a bug report, which `sensors --sysfs` can replay
    #[arg(long, value_name = "DIR")]
    pub bundle: Option<PathBuf>,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
pub struct Operands {
    #[arg(value_name = "OPERAND", allow_hyphen_values = true, trailing_var_arg = true)]
    pub words: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Screen {
    On,
    Off,
    /// Follow the display again
    Reset,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Battery {
    Unplug,
    /// Follow the power supplies again
    Reset,
}

#[derive(Subcommand)]
pub enum ConfigAction {
    /// Check the configuration, or one file. Needs neither root nor the agent
    #[command(after_help = "Example:\n  dozectl config check new.toml")]
    Check {
        file: Option<PathBuf>,
        #[command(flatten)]
        format: Format,
    },
    /// Print a setting, or all of them
    #[command(after_help = "Example:\n  dozectl config get timing.idle_to")]
    Get {
        key: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Change a setting in its file, and at once in the running agent
    #[command(
        after_help = "Example:\n  dozectl config set app.uid:1506.alarms clock\n  dozectl config set inactive_to=30000,idle_to=3600000"
    )]
    Set {
        /// A key, or with no value Android's constants as key=value,key=value
        key: String,
        #[arg(allow_hyphen_values = true)]
        value: Option<String>,
    },
}

pub fn closest_command(typed: &str) -> Option<String> {
    let program = Arguments::command();
    words::closest(typed, program.get_subcommands().map(clap::Command::get_name)).map(str::to_owned)
}
