//! An app's window as a screen reader sees it, through AT-SPI.

use std::collections::HashSet;

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::{self, Runtime};
use zbus::connection::Builder;
use zbus::{Connection, DynamicType, OwnedObjectPath, OwnedVariant, Type};

use crate::rig::session::owner_s_shell;

const ACCESSIBLE: &str = "org.a11y.atspi.Accessible";
const RELATIVE_TO_WINDOW: u32 = 1;
/// Bits of an element's state.
const CHECKED: u32 = 1 << 4;
const FOCUSED: u32 = 1 << 12;
const SENSITIVE: u32 = 1 << 24;

/// Its owner on the bus, and its path.
type Object = (String, OwnedObjectPath);

#[derive(Clone, Debug)]
pub struct Element {
    pub name: String,
    pub role: String,
    /// The left edge, the top, the width and the height.
    pub area: [i32; 4],
    pub is_checked: bool,
    pub is_focused: bool,
    pub is_sensitive: bool,
}

pub struct ScreenReader {
    runtime: Runtime,
    bus: Connection,
}

impl ScreenReader {
    pub fn start() -> Result<Self> {
        let reply = owner_s_shell("busctl --user call org.a11y.Bus /org/a11y/bus org.a11y.Bus GetAddress")?;
        let address = reply.split('"').nth(1).context("there is no bus for screen readers")?;
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        Ok(Self { bus: runtime.block_on(Builder::address(address).build())?, runtime })
    }

    /// Each element in reading order, the window first.
    pub fn read(&self, program: &str) -> Result<Vec<Element>> {
        let root = ("org.a11y.atspi.Registry".to_owned(), "/org/a11y/atspi/accessible/root".try_into()?);
        let app =
            self.children(&root)?.into_iter().rfind(|app| self.name(app).is_ok_and(|name| name == program));
        let (mut unread, mut elements) =
            (self.children(&app.context("the app is not running")?)?, Vec::new());
        // A page of tabs is listed under two parents.
        let mut known = HashSet::new();
        while let Some(object) = unread.pop() {
            if !known.insert(object.clone()) {
                continue;
            }
            let state: Vec<u32> = self.call(&object, ACCESSIBLE, "GetState", &())?;
            let has = |bit| state.first().is_some_and(|state| state & bit != 0);
            let area = self.call(&object, "org.a11y.atspi.Component", "GetExtents", &RELATIVE_TO_WINDOW);
            elements.push(Element {
                name: self.name(&object)?,
                role: self.call(&object, ACCESSIBLE, "GetRoleName", &())?,
                area: area.map(|(area,): ((i32, i32, i32, i32),)| area.into()).unwrap_or_default(),
                is_checked: has(CHECKED),
                is_focused: has(FOCUSED),
                is_sensitive: has(SENSITIVE),
            });
            unread.extend(self.children(&object)?.into_iter().rev());
        }
        Ok(elements)
    }

    fn children(&self, object: &Object) -> Result<Vec<Object>> {
        self.call(object, ACCESSIBLE, "GetChildren", &())
    }

    fn name(&self, object: &Object) -> Result<String> {
        let name: OwnedVariant =
            self.call(object, "org.freedesktop.DBus.Properties", "Get", &(ACCESSIBLE, "Name"))?;
        Ok(name.try_into()?)
    }

    fn call<T: DeserializeOwned + Type>(
        &self,
        (owner, path): &Object,
        interface: &str,
        method: &str,
        arguments: &(impl Serialize + DynamicType),
    ) -> Result<T> {
        let call =
            self.bus.call_method(Some(owner.as_str()), path.as_str(), Some(interface), method, arguments);
        Ok(self.runtime.block_on(call)?.body().deserialize()?)
    }
}
