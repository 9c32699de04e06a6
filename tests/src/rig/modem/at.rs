//! A modem that speaks just enough AT, over loopback, for oFono to offer calls, messages and cell broadcasts.

use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use anyhow::Result;

pub const CALLER: &str = "15555550100";

/// A modem with a SIM that needs no PIN and has no files.
const ANSWERS: &[(&str, &str)] = &[
    ("AT+CPIN?", "+CPIN: READY"),
    ("AT+CIMI", "001010123456789"),
    ("AT+CSMS=?", "+CSMS: (0)"),
    ("AT+CSMS?", "+CSMS: 0,1,1,1"),
    ("AT+CMGF=?", "+CMGF: (0)"),
    ("AT+CPMS=?", r#"+CPMS: ("ME"),("ME"),("ME")"#),
    ("AT+CNMI=?", "+CNMI: (0-2),(0-3),(0-3),(0-2),(0,1)"),
    ("AT+CSCB=?", "+CSCB: (0,1)"),
];

struct Line {
    stream: TcpStream,
    /// Its row in the list of calls.
    call: Option<String>,
}

pub struct Modem(Arc<Mutex<Line>>);

impl Modem {
    pub fn accept(listener: &TcpListener) -> Result<Self> {
        let (stream, _) = listener.accept()?;
        let commands = BufReader::new(stream.try_clone()?).split(b'\r');
        let line = Arc::new(Mutex::new(Line { stream, call: None }));
        let modem = Self(Arc::clone(&line));
        std::thread::spawn(move || {
            let mut commands = commands.map_while(Result::ok);
            commands
                .try_for_each(|command| line.lock().unwrap().answer(String::from_utf8_lossy(&command).trim()))
        });
        Ok(modem)
    }

    pub fn ring(&self) -> Result<()> {
        let mut line = self.0.lock().unwrap();
        line.call = Some(format!(r#"+CLCC: 1,1,4,0,0,"{CALLER}",145"#));
        line.say("+CRING: VOICE")?;
        line.say(&format!(r#"+CLIP: "{CALLER}",145"#))
    }

    /// The other side does.
    pub fn hang_up(&self) -> Result<()> {
        let mut line = self.0.lock().unwrap();
        line.call = None;
        line.say("NO CARRIER")
    }

    /// From [`CALLER`], saying "hi". A flash message is one of class 0.
    pub fn receive_sms(&self, is_flash: bool) -> Result<()> {
        let coding = if is_flash { "10" } else { "00" };
        let message = format!("040B915155550501F000{coding}6221525000000002E834");
        self.0.lock().unwrap().say(&format!("+CMT: ,{}\r\n00{message}", message.len() / 2))
    }

    /// One page, for the whole network.
    pub fn receive_broadcast(&self, channel: u16) -> Result<()> {
        self.0.lock().unwrap().say(&format!("+CBM: 88\r\n4010{channel:04X}0111{}", "41".repeat(82)))
    }

    pub fn unplug(&self) -> Result<()> {
        Ok(self.0.lock().unwrap().stream.shutdown(Shutdown::Both)?)
    }
}

impl Line {
    fn say(&mut self, text: &str) -> Result<()> {
        Ok(self.stream.write_all(format!("\r\n{text}\r\n").as_bytes())?)
    }

    fn answer(&mut self, command: &str) -> Result<()> {
        if let Some((_, answer)) = ANSWERS.iter().find(|(known, _)| *known == command) {
            self.say(answer)?;
        } else if let Some(number) = command.strip_prefix("ATD") {
            self.call = Some(format!(r#"+CLCC: 1,0,0,0,0,"{}",129"#, number.trim_end_matches(';')));
        } else if let ("AT+CLCC", Some(call)) = (command, self.call.clone()) {
            self.say(&call)?;
        } else if command.ends_with('?') || command.starts_with("AT+CRSM") {
            return self.say("ERROR");
        }
        self.say("OK")
    }
}
