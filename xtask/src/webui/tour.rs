//! The WebUI's test: a new user's first two nights, by touch alone, in Chromium against a guest.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard};
use std::thread;

use anyhow::{Result, anyhow, ensure};
use base64::Engine;
use fs_err as fs;
use serde_json::json;

use super::RECORDING;
use super::browser::Browser;
use super::phone::StandIn;
use super::server::Server;
use crate::guest::Guest;
use crate::paths;

pub const NAME: &str = "webui";

const LAYOUT: &str = include_str!("../../../agent/tests/with_tools/layout.js");
const MAIL: &str = "org.example.mail";
const HOSTILE: &str = "<img src=x onerror=ksu.exec('reboot')>%22%0A$(reboot)'\"\u{202e}WWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWW";
const SETTLED: &str = "new Promise((done) => { const look = () => document.querySelector('main').ariaBusy === 'false' \
                       || document.querySelector('dialog') ? done() : setTimeout(look, 50); setTimeout(look, 50); })";

struct Tour<'a> {
    browser: Browser,
    phone: &'a Mutex<StandIn>,
    records: bool,
}

pub fn run(guest: Guest, records: bool) -> Result<()> {
    let (phone, server) = (Mutex::new(StandIn::boot(guest)?), Server::bind(0)?);
    thread::scope(|scope| {
        scope.spawn(|| server.serve(&phone));
        let take = || Tour { browser: Browser::start(), phone: &phone, records }.take(&server.url());
        let outcome = catch_unwind(AssertUnwindSafe(take));
        server.stop();
        outcome.map_err(|_| anyhow!("the browser failed; see above"))?
    })
}

impl Tour<'_> {
    fn phone(&self) -> MutexGuard<'_, StandIn> {
        self.phone.lock().expect("no command panics")
    }

    fn take(&mut self, url: &str) -> Result<()> {
        self.browser.view(360, "light");
        self.browser.call("Emulation.setScrollbarsHidden", json!({"hidden": true}));
        self.browser.go_to(url);
        self.browser.evaluate(SETTLED);
        self.expect("dozed is off")?;
        self.press("#Night")?;
        self.expect("No night yet")?;

        let unrestrained = self.phone().night("")?["alarms"].as_u64().unwrap_or_default();
        self.press("#refresh")?;
        self.press("summary")?;
        self.expect(&format!("{MAIL}\n\n{unrestrained} wake-up alarms"))?;
        self.expect("*walarm*:poll")?;
        self.look("night")?;

        self.press("#Apps")?;
        self.choose(&format!("app:{MAIL}"), "restrained");
        self.press("dialog [value=yes]")?;
        self.press("#Home")?;
        self.press("#enforce")?;
        self.expect("dozed is on")?;
        self.choose("doze-after", "1m");
        self.press("#play-services")?;
        self.expect("push messages of most other apps")?;
        self.press("dialog [value=no]")?;
        ensure!(self.browser.evaluate("document.getElementById('play-services').checked") == false);
        self.look("home")?;
        self.press("#Apps")?;
        self.look("apps")?;

        let second = self.phone().night("")?;
        let restrained = second["alarms"].as_u64().unwrap_or_default();
        ensure!(
            second["restricted"] == true && restrained < unrestrained / 5,
            "{second}, after {unrestrained}"
        );
        self.press("#Night")?;
        self.expect(&format!("{MAIL}\n\n{restrained} wake-up alarms"))?;
        self.press("#Exempt")?;
        self.expect("/system/etc/sysconfig/vendor.xml")?;
        self.look("")?;
        self.press("#Doctor")?;
        self.expect("All of it is understood")?;
        self.look("")?;
        if self.records {
            fs::write(paths::checkout().join(RECORDING), format!("{:#}\n", json!(self.phone().recording.0)))?;
        }
        self.press("#bundle")?;
        self.expect("The files are in /sdcard/Download/dozed-")?;
        println!(
            "[{NAME}] the mail app had {unrestrained} alarms in the first night, and {restrained} in the second"
        );
        self.text_stays_text(url)
    }

    fn text_stays_text(&mut self, url: &str) -> Result<()> {
        self.phone().night(HOSTILE)?;
        let labels = json!([{"packageName": "org.example.hostile", "appLabel": HOSTILE}]).to_string();
        self.browser.evaluate(&format!("ksu.getPackagesInfo = () => {}; 0", json!(labels)));
        for page in ["#Night", "#Apps"] {
            self.press(page)?;
            self.browser.evaluate("document.querySelectorAll('details').forEach((it) => it.open = true)");
            self.expect(HOSTILE)?;
            self.look("")?;
        }
        self.choose("app:org.example.hostile", "free");
        self.press("#Exempt")?;
        self.expect("Unrestricted")?;
        ensure!(self.browser.evaluate("document.images.length") == 0);
        ensure!(!self.phone().commands.concat().contains("reboot"));
        let asked = self.browser.requests_and_complaints();
        let others: Vec<_> =
            asked.iter().filter(|it| !it.as_str().is_some_and(|it| it.starts_with(url))).collect();
        ensure!(others.is_empty(), "the page asked for more, or the browser complained: {others:?}");
        Ok(())
    }

    /// With a real click, so that nothing may lie over it.
    fn press(&mut self, selector: &str) -> Result<()> {
        let place = self.browser.evaluate(&format!(
            "(() => {{ const it = document.querySelector({}); it?.scrollIntoView({{ block: 'center' }});
                      const box = it?.getBoundingClientRect();
                      return box && {{ x: box.x + box.width / 2, y: box.y + box.height / 2 }}; }})()",
            json!(selector)
        ));
        ensure!(place.is_object(), "there is no {selector} in:\n{}", self.text());
        for kind in ["mousePressed", "mouseReleased"] {
            let event =
                json!({"type": kind, "x": place["x"], "y": place["y"], "button": "left", "clickCount": 1});
            self.browser.call("Input.dispatchMouseEvent", event);
        }
        self.browser.evaluate(SETTLED);
        Ok(())
    }

    fn choose(&mut self, id: &str, value: &str) {
        let select = format!("document.getElementById({})", json!(id));
        self.browser.evaluate(&format!(
            "{select}.value = '{value}'; {select}.dispatchEvent(new Event('change')); {SETTLED}"
        ));
    }

    fn text(&mut self) -> String {
        self.browser.evaluate("document.body.innerText").as_str().unwrap_or_default().to_owned()
    }

    fn expect(&mut self, words: &str) -> Result<()> {
        let text = self.text();
        ensure!(text.contains(words), "the page lacks {words:?}:\n{text}");
        Ok(())
    }

    /// Checks the layout. A page with a `name` is shown in the guide.
    fn look(&mut self, name: &str) -> Result<()> {
        let page = self.browser.evaluate("scrollTo(0, 0); document.querySelector('[aria-current]').id");
        for (width, scheme) in [(800, "light"), (320, "light"), (360, "dark"), (360, "light")] {
            self.browser.view(width, scheme);
            let found = self.browser.evaluate(LAYOUT);
            ensure!(found == json!({"faults": [], "scheme": scheme}), "{page} at {width} px: {found}");
            if self.records && width == 360 {
                let shot = self.browser.call("Page.captureScreenshot", json!({}));
                let png = base64::engine::general_purpose::STANDARD
                    .decode(shot["data"].as_str().unwrap_or_default())?;
                let file = match (name, scheme) {
                    ("home" | "apps", "light") | ("night", "dark") => {
                        paths::checkout().join(format!("docs/guide/webui-{name}.png"))
                    }
                    _ => paths::output(format!(
                        "guest-logs/webui-{}-{name}-{scheme}.png",
                        page.as_str().unwrap_or_default()
                    )),
                };
                fs::write(file, png)?;
            }
        }
        Ok(())
    }
}
