//! `cargo xtask webui`: the Android module's WebUI on localhost, with a guest or a recording for a phone.

#[path = "../../../agent/tests/with_tools/browser.rs"]
#[expect(dead_code, reason = "the report's tests use the rest")]
mod browser;
pub mod phone;
mod server;
pub mod tour;

use std::path::PathBuf;

use anyhow::Result;

use self::phone::{Phone, Recording, StandIn};
use self::server::Server;
use crate::paths;

const RECORDING: &str = "tests/webui/recording.json";

#[derive(clap::Args)]
pub struct Options {
    /// Use a guest with a stand-in Android that has had one night, in place of the recording
    #[arg(long)]
    guest: bool,
    /// Use this recording: a JSON object that has the output of each command
    #[arg(long, value_name = "FILE", conflicts_with = "guest")]
    recording: Option<PathBuf>,
    /// Run the WebUI's test, and keep its screenshots for the guide and its answers as the recording
    #[arg(long, conflicts_with_all = ["guest", "recording"])]
    record: bool,
    #[arg(long, default_value_t = 8080)]
    port: u16,
}

pub fn run(options: &Options) -> Result<()> {
    if options.record {
        return tour::run(StandIn::prepare()?, true);
    }
    let phone: Box<dyn Phone> = if options.guest {
        let mut phone = StandIn::boot(StandIn::prepare()?)?;
        phone.night("")?;
        Box::new(phone)
    } else {
        Box::new(Recording::open(&options.recording.clone().unwrap_or(paths::checkout().join(RECORDING)))?)
    };
    let server = Server::bind(options.port)?;
    println!("The WebUI is at {}. Press Ctrl+C to end it.", server.url());
    server.serve(&std::sync::Mutex::new(phone));
    Ok(())
}
