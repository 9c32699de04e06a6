//! The policy on a virtual clock. Expected values are Android 14's, except where a test says why not.

mod adaptive;
mod alarm_clock;
mod connections;
mod constants;
mod deep;
mod desktop;
mod exemptions;
mod foreign_alarms;
mod inputs;
mod light;
mod packages;
mod product;
mod properties;
mod pushes;
mod rig;
mod scans;
mod scenario;
mod shell;
mod sleep;
mod standby;
mod stillness;
mod timers;
mod turns;
mod waits;
mod windows;
