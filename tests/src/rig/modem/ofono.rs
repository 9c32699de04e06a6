//! The real oFono, whose phonesim plugin drives a modem that the case plays.

use std::fs;
use std::net::{Ipv4Addr, TcpListener};

use anyhow::Result;

pub use super::at::CALLER;
use super::at::Modem;
use crate::rig::{seconds, shell, sleep, within};

pub struct Ofono {
    pub modem: Modem,
}

impl Ofono {
    /// Returns once the modem is online.
    pub fn start() -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let port = listener.local_addr()?.port();
        fs::write(
            "/run/lab-phonesim.conf",
            format!("[lab]\nAddress={}\nPort={port}\n", Ipv4Addr::LOCALHOST),
        )?;
        shell(
            "systemd-run --unit lab-ofono -p Type=dbus -p BusName=org.ofono \
                 -E OFONO_PHONESIM_CONFIG=/run/lab-phonesim.conf /usr/sbin/ofonod --nodetach",
        )?;
        let succeeds = |what| within(seconds(30), what, || Ok(call(what).is_ok()));
        succeeds("Modem SetProperty sv Powered b true")?;
        let ofono = Self { modem: Modem::accept(&listener)? };
        succeeds("Modem SetProperty sv Online b true")?;
        succeeds("MessageManager GetMessages")?;
        succeeds("CellBroadcast SetProperty sv Powered b true")?;
        // It listens for messages only once it has read the stored ones.
        sleep(seconds(2));
        Ok(ofono)
    }

    /// As a dialler does.
    pub fn dial(&self, number: &str) -> Result<()> {
        call(&format!("VoiceCallManager Dial ss {number} default"))
    }

    pub fn hang(&self, hangs: bool) -> Result<()> {
        shell(&format!("systemctl kill --signal {} lab-ofono", if hangs { "STOP" } else { "CONT" })).map(drop)
    }
}

impl Drop for Ofono {
    fn drop(&mut self) {
        let _ = shell(
            "systemctl kill --signal KILL lab-ofono; systemctl stop lab-ofono || true; systemctl reset-failed",
        );
    }
}

fn call(what: &str) -> Result<()> {
    shell(&format!("busctl call org.ofono /lab org.ofono.{what}")).map(drop)
}
