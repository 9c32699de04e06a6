//! Phosh's touch screen, and the settings app on it: found as a screen reader would, and used with a finger.

use std::fs;

use anyhow::{Context, Result, bail, ensure};

pub use super::screen_reader::Element;
use super::screen_reader::ScreenReader;
use super::{Phone, apps};
use crate::rig::input::Input;
use crate::rig::session::owner_s_shell;
use crate::rig::{now, seconds, sleep, within};

const PROGRAM: &str = "dozed-settings";
/// As the guest boots.
pub const PHONE: [i32; 2] = [360, 720];
pub const TABLET: [i32; 2] = [1024, 768];
/// Phosh's panel, below which a window begins.
const TOP_BAR: i32 = 32;
/// The app's bars at the top and at the bottom, under which its page scrolls.
const BARS: i32 = 100;
/// GTK places a button by its content, and so up to this far too much to the left.
const PADDING: i32 = 8;

pub struct Screen {
    panel: Input,
    size: [i32; 2],
}

impl Screen {
    pub fn new() -> Result<Self> {
        // An earlier case's notification would lie over the top of the screen.
        owner_s_shell(
            r#"to="--user call org.freedesktop.Notifications /org/freedesktop/Notifications org.freedesktop.Notifications"
               last=$(busctl $to Notify susssasa{sv}i lab 0 '' Last '' 0 0 0 | cut -d' ' -f2)
               for id in $(seq "$last" | tail -n 8); do busctl $to CloseNotification u "$id" || true; done"#,
        )?;
        Ok(Self { panel: Input::touch_panel()?, size: PHONE })
    }

    pub fn resize(&mut self, size @ [width, height]: [i32; 2]) -> Result<()> {
        if std::mem::replace(&mut self.size, size) != size {
            owner_s_shell(&format!(
                "WAYLAND_DISPLAY=wayland-0 wlr-randr --output Virtual-1 --mode {width}x{height}"
            ))?;
            sleep(seconds(5));
        }
        Ok(())
    }

    /// In pixels.
    pub fn touch(&mut self, places: impl IntoIterator<Item = [i32; 2]>) -> Result<()> {
        let [width, height] = self.size;
        self.panel.stroke(places.into_iter().map(|[x, y]| [x * 1000 / width, y * 1000 / height]))?;
        sleep(seconds(2));
        Ok(())
    }

    /// Moves the page up by that many pixels. The finger rests before it leaves, so the page does not coast.
    pub fn scroll(&mut self, distance: i32) -> Result<()> {
        let [x, y] = [self.size[0] / 2, self.size[1] / 2 + distance / 2];
        self.touch((0..9).map(|step| [x, y - distance * step.min(5) / 5 + step % 2]))
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = self.resize(PHONE);
    }
}

pub struct Settings {
    pub screen: Screen,
    reader: ScreenReader,
}

impl Settings {
    pub fn new() -> Result<Self> {
        Ok(Self { screen: Screen::new()?, reader: ScreenReader::start()? })
    }

    /// From the grid. One that runs comes to the front.
    pub fn open(&self, phone: &mut Phone) -> Result<u32> {
        phone.search_grid("doze")?;
        within(seconds(60), "the window is there", || Ok(self.read().is_ok_and(|all| all.len() > 1)))?;
        sleep(seconds(3));
        apps::pid_of(PROGRAM).context("the app has ended")
    }

    pub fn read(&self) -> Result<Vec<Element>> {
        // An element can go while it is read.
        (0..3).find_map(|_| self.reader.read(PROGRAM).ok()).map_or_else(|| self.reader.read(PROGRAM), Ok)
    }

    pub fn texts(&self) -> Result<Vec<String>> {
        Ok(self.read()?.into_iter().map(|element| element.name).filter(|name| !name.is_empty()).collect())
    }

    /// Waits until the page has this in some text, and gives the whole of that.
    pub fn shows(&self, part: &str) -> Result<String> {
        self.find(part, |element| element.name.contains(part)).map(|element| element.name)
    }

    pub fn find(&self, what: &str, is_it: impl Fn(&Element) -> bool) -> Result<Element> {
        let end = now() + seconds(40);
        loop {
            match self.read().unwrap_or_default().into_iter().find(&is_it) {
                Some(element) => return Ok(element),
                None if now() > end => bail!("{what:?} is not among {:?}", self.texts()?),
                None => sleep(seconds(1)),
            }
        }
    }

    /// Scrolls to it first.
    pub fn tap(&mut self, name: &str) -> Result<()> {
        for _ in 0..12 {
            let Element { area: [left, top, width, height], role, .. } = self
                .find(name, |element| element.name == name && element.is_sensitive && element.area[2] > 0)?;
            let (y, [_, screen_height]) = (TOP_BAR + top + height / 2, self.screen.size);
            match role.as_str() {
                "list item" | "switch" if y > screen_height - BARS => self.screen.scroll(300)?,
                "list item" | "switch" if y < BARS => self.screen.scroll(-300)?,
                _ if y > screen_height => self.screen.scroll(300)?,
                _ => return self.screen.touch([[left + width / 2, y]]),
            }
        }
        bail!("{name:?} does not scroll into view")
    }

    /// Every control has a name, nothing reaches beyond the screen's width, and GTK has had nothing to complain of.
    pub fn check_page(&self) -> Result<()> {
        const CONTROLS: [&str; 9] = [
            "button",
            "toggle button",
            "radio button",
            "check box",
            "switch",
            "entry",
            "page tab",
            "combo box",
            "list item",
        ];
        let page = self.read()?;
        for element @ Element { name, role, area: [left, top, width, _], .. } in &page {
            // libadwaita draws a combo box's value as a list of one item.
            let is_its_value = |Element { role, area: [_, from, _, height], .. }: &Element| {
                role == "combo box" && (from + 1..from + height).contains(top)
            };
            let needs_name = CONTROLS.contains(&role.as_str()) && !page.iter().any(is_its_value);
            ensure!(!name.is_empty() || !needs_name, "it has no name: {element:?}");
            ensure!(
                name.is_empty() || (*left >= -PADDING && left + width <= self.screen.size[0]),
                "it does not fit: {element:?}"
            );
        }
        let log = fs::read_to_string("/tmp/lab-settings.log")?;
        ensure!(!["CRITICAL", "WARNING", "panicked"].iter().any(|sign| log.contains(sign)), "{log}");
        Ok(())
    }
}
