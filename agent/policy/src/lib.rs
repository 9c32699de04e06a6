//! The decisions of dozed. Events and boot-time instants go into a [`Policy`], and one [`Plan`] comes out.
//! There is no I/O and no clock here.
//!
//! This crate is a part of the agent, and its items are not an interface for other programs.
#![forbid(unsafe_code)]

mod alarms;
mod apps;
mod choices;
mod clients;
mod connections;
mod controller;
mod cron;
mod desktop;
mod event;
mod exemptions;
mod followed_clocks;
mod forcing;
mod foreign_alarms;
mod grants;
mod helped_clocks;
mod inventory;
mod pacing;
mod packages;
mod plan;
mod policy;
mod polling;
mod quota;
mod saver;
mod scans;
mod service;
mod settings;
mod sleep;
mod sleep_hooks;
mod spinning;
mod standby;
mod stillness;
mod suspend;
mod time;
mod timing;
mod transfers;
mod turns;
mod usage;
mod verdicts;
mod waits;
mod watchdog;
mod work;

pub use alarms::{AlarmSettings, CLOCK_HOLD, CLOCK_LEAD, WHILE_IDLE_GRANT, WHILE_IDLE_INTERVAL};
pub use apps::AppId;
pub use choices::{AppChoice, Changes, Prompt};
pub use clients::{Claim, Client, HoldRefusal};
pub use connections::{Connection, ConnectionActions};
pub use controller::{
    Controller, DeepState, ForceError, Inputs, LINK_WAIT, LightState, LocationSource, Machine, MotionNeed,
    MotionSource, Phase, QUIET_TIME,
};
pub use cron::{Cron, wakes_for_cron};
pub use desktop::{Desktop, DesktopPlan};
pub use event::{Event, Sensed};
pub use exemptions::{AlarmClass, AppKeys, AppRule, Apps, Exemption, ExemptionKind, Listed, Source};
pub use followed_clocks::{AlarmProblem, FollowedClock, TIME_TO_START_CLOCK};
pub use foreign_alarms::{ForeignAlarm, ForeignAlarms};
pub use grants::{Grant, GrantReason, MAX_LIST_ENTRIES, PushSettings, Pushed};
pub use helped_clocks::{ClockSigns, SystemAlarms};
pub use inventory::{Author, Entry, Inventory, Origin, Role, Unit};
pub use pacing::{Activity, GRACE, LONGEST_SETTLING, Pacing, SHORTEST_SLEEP};
pub use packages::{KeepsAlarms, Occupation, Survey, SurveyRequest};
pub use plan::{NotEnforced, Plan, Restrictions};
pub use policy::Policy;
pub use saver::{Saver, SaverSettings};
pub use scans::{PartialScan, PausedScans};
pub use settings::{Scope, Settings};
pub use sleep::{Allowance, Awake, Objection, Route, SleepConditions, SuspendMethod};
pub use sleep_hooks::{ComingSleep, SLEEP_HOOK_LIMIT};
pub use standby::{Bucket, Clocks, Standby, Usage};
pub use stillness::{
    Acceleration, BURST_PAUSE, BURST_SAMPLES, Burst, LONGEST_BURST, SAMPLE_INTERVAL, SensorFault, Stillness,
    angle_between,
};
pub use suspend::{Block, SleepEvent, SleepPlan};
pub use time::{BootTime, Deadlines};
pub use timing::{Constant, Profile, Timing, Value};
pub use transfers::{LONGEST_MANAGED_TRANSFER, LONGEST_TRANSFER, Traffic};
pub use turns::{IMPLIED_REACH, LONGEST_CHATTER, Reach};
pub use usage::{StandbyPause, StandbyPlan, Use};
pub use verdicts::{AlarmHold, AppPlan, Cause, Thaw, Verdict};
pub use waits::{HELP_BUDGET, LONGEST_HELP, Resource, Wait};
pub use watchdog::WATCHDOG_MARGIN;
