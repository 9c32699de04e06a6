//! The names of the interface's errors.

use std::fmt;

use crate::protocol::{Refusal, code};

#[derive(Debug)]
pub enum Failure {
    NotRunning,
    NoHistory,
    TooManyCalls,
    UnknownMethod,
    UnknownProperty,
    BadArguments(String),
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::NotRunning => "dozed is not running; run `sudo systemctl start dozed`",
            Self::NoHistory => {
                "nothing is recorded for that time; leave the device on battery with its screen off"
            }
            Self::TooManyCalls => "too many of your calls are open; wait for their answers",
            Self::UnknownMethod => "there is no such method on this object; introspect /org/dozed/Doze1",
            Self::UnknownProperty => "there is no such property; introspect /org/dozed/Doze1",
            Self::BadArguments(cause) => cause,
        })
    }
}

impl std::error::Error for Failure {}

pub fn name_of(error: &anyhow::Error) -> &'static str {
    const INVALID_ARGS: &str = "org.freedesktop.DBus.Error.InvalidArgs";
    const LIMITS_EXCEEDED: &str = "org.freedesktop.DBus.Error.LimitsExceeded";
    match (error.downcast_ref(), error.downcast_ref::<Refusal>().map(|refusal| refusal.code.as_str())) {
        (Some(Failure::NotRunning), _) => "org.dozed.Doze1.Error.NotRunning",
        (Some(Failure::NoHistory), _) => "org.dozed.Doze1.Error.NoHistory",
        (Some(Failure::UnknownMethod), _) => "org.freedesktop.DBus.Error.UnknownMethod",
        (Some(Failure::UnknownProperty), _) => "org.freedesktop.DBus.Error.UnknownProperty",
        (Some(Failure::TooManyCalls), _) | (_, Some(code::LIMIT)) => LIMITS_EXCEEDED,
        (Some(Failure::BadArguments(_)), _) | (_, Some(code::BAD_REQUEST)) => INVALID_ARGS,
        (_, Some(code::UNKNOWN_APP)) => "org.dozed.Doze1.Error.UnknownApp",
        (_, Some(code::PERMISSION_DENIED)) => "org.dozed.Doze1.Error.NotAuthorized",
        _ => "org.dozed.Doze1.Error.Failed",
    }
}
