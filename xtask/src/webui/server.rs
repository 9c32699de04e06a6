//! Serves the WebUI as a module manager would, with a `ksu` object that passes commands to a [`Phone`].

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Mutex;
use std::thread;

use anyhow::{Context, Result, bail};
use fs_err as fs;
use serde_json::json;

use super::phone::Phone;
use crate::dist::android::WEBROOT;
use crate::paths;

/// Another site's page cannot send this header, and so cannot run a command. An answer is percent-decoded, as
/// it is on its way through KernelSU's `javascript:` URL.
const BRIDGE: &str = r#"
window.ksu = {
  exec(command, options, callback) {
    fetch("/exec", { method: "POST", body: command, headers: { "x-ksu": "1" } })
      .then((response) => response.json())
      .then(({ status, output, errors }) => {
        const decoded = (text) => JSON.parse(JSON.stringify(text).replace(/%[0-7][0-9a-f]/gi, decodeURIComponent));
        window[callback](status, decoded(output), decoded(errors));
      });
  },
};"#;
/// A terminal takes no longer line.
const LONGEST_COMMAND: u64 = 1024;

pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
}

impl Server {
    pub fn bind(port: u16) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let listener =
            listener.with_context(|| format!("cannot listen on port {port}; choose another with --port"))?;
        Ok(Self { address: listener.local_addr()?, listener })
    }

    pub fn url(&self) -> String {
        format!("http://{}/", self.address)
    }

    /// Returns after [`Self::stop`], once the browser has let go of its connections.
    pub fn serve(&self, phone: &Mutex<impl Phone>) {
        thread::scope(|scope| {
            for client in self.listener.incoming().map_while(Result::ok) {
                scope.spawn(|| answer(client, phone));
            }
        });
    }

    pub fn stop(&self) {
        let _ = rustix::net::shutdown(&self.listener, rustix::net::Shutdown::Both);
    }
}

fn answer(client: TcpStream, phone: &Mutex<impl Phone>) -> Result<()> {
    let mut reader = BufReader::new(&client);
    let head: Vec<String> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
    let header = |name| {
        head.iter().find_map(|line| line.to_lowercase().strip_prefix(name)?.trim().parse::<u64>().ok())
    };
    let path = head.first().and_then(|line| line.split(' ').nth(1)).context("no request")?;
    let content = if path == "/exec" && header("x-ksu:").is_some() {
        let mut command = String::new();
        reader
            .take(header("content-length:").unwrap_or(0).min(LONGEST_COMMAND))
            .read_to_string(&mut command)?;
        let answer = phone.lock().expect("no command panics").exec(&command);
        let answer =
            answer.unwrap_or_else(|error| json!({"status": 1, "output": "", "errors": format!("{error:#}")}));
        Ok(("application/json", answer.to_string()))
    } else {
        file(path)
    };
    let (status, (kind, body)) = match content {
        Ok(content) => ("200 OK", content),
        Err(error) => ("404 Not Found", ("text/plain", error.to_string())),
    };
    let head =
        format!("Content-Type: {kind}; charset=utf-8\r\nContent-Length: {}\r\nConnection: close", body.len());
    Ok((&client).write_all(format!("HTTP/1.1 {status}\r\n{head}\r\n\r\n{body}").as_bytes())?)
}

fn file(path: &str) -> Result<(&'static str, String)> {
    let read = |name: &str| fs::read_to_string(paths::checkout().join(WEBROOT).join(name));
    Ok(match path.trim_start_matches('/') {
        "" => {
            let page =
                read("index.html")?.replace("default-src 'none';", "default-src 'none'; connect-src 'self';");
            ("text/html", page.replace("<title>", "<script src=\"ksu.js\"></script><title>"))
        }
        "ksu.js" => ("text/javascript", BRIDGE.into()),
        name if name.contains('/') => bail!("no such file"),
        name => (if name.ends_with(".css") { "text/css" } else { "text/javascript" }, read(name)?),
    })
}
