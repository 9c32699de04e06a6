//! The decisions of dozed. Events and boot-time instants go in; the restrictions that should hold
//! and the next deadline come out. There is no I/O and no clock here.
//!
//! This crate is a part of the agent, and its items are not an interface for other programs.
#![forbid(unsafe_code)]

mod alarms;
mod apps;
mod connections;
mod controller;
mod foreign_alarms;
mod looks;
mod pacing;
mod policy;
mod quota;
mod restrictions;
mod saver;
mod service;
mod sleep;
mod standby;
mod stillness;
mod suspend;
mod time;
mod timing;
mod transfers;
mod turns;
mod verdicts;
mod work;

pub use alarms::{CLOCK_HOLD, CLOCK_LEAD, WHILE_IDLE_GRANT, WHILE_IDLE_INTERVAL};
pub use apps::{AlarmClass, AppId, AppNumbers, AppRule, Apps, Grant};
pub use connections::{Connection, Orders};
pub use controller::{
    Controller, DeepState, Event, ForceError, Inputs, LINK_WAIT, LightState, LocationSource, Machine,
    MotionNeed, MotionSource, Phase, QUIET_TIME,
};
pub use foreign_alarms::{ForeignAlarm, ForeignAlarms};
pub use pacing::{Activity, GRACE, LONGEST_SETTLING, Pacing, SHORTEST_SLEEP};
pub use policy::Policy;
pub use restrictions::{AlarmHold, Restrictions, Verdict};
pub use saver::{Saver, SaverSettings};
pub use sleep::{Awake, Platform, Route, SuspendMethod};
pub use standby::{Bucket, Clocks, Standby, Subject, Usage};
pub use stillness::{
    Acceleration, BURST_PAUSE, BURST_SAMPLES, Burst, LONGEST_BURST, SAMPLE_INTERVAL, SensorFault, Stillness,
    angle_between,
};
pub use suspend::{Block, Mandate, SleepEvent, SleepPlan};
pub use time::{BootTime, Deadlines};
pub use timing::{Constant, Profile, Timing, Value};
pub use transfers::{LONGEST_MANAGED_TRANSFER, LONGEST_TRANSFER, Traffic};
pub use turns::{IMPLIED_REACH, LONGEST_CHATTER, Reach};
pub use work::{Job, PushSettings, Pushed, Work};
