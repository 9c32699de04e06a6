//! Calls to one running service.

use serde::Serialize;
use zbus::{Connection, DynamicType, Message, OwnedVariant, Variant};

const PROPERTIES: &str = "org.freedesktop.DBus.Properties";

pub struct Service {
    connection: Connection,
    /// Calls go to the unique name, so that none of them starts a service that was stopped.
    owner: String,
}

impl Service {
    pub fn new(connection: Connection, owner: &str) -> Self {
        Self { connection, owner: owner.to_owned() }
    }

    pub async fn call(
        &self,
        path: &str,
        interface: &str,
        method: &str,
        arguments: &(impl Serialize + DynamicType),
    ) -> zbus::Result<Message> {
        self.connection.call_method(Some(self.owner.as_str()), path, Some(interface), method, arguments).await
    }

    pub async fn get(&self, path: &str, interface: &str, property: &str) -> zbus::Result<OwnedVariant> {
        self.call(path, PROPERTIES, "Get", &(interface, property)).await?.body().deserialize()
    }

    pub async fn set(
        &self,
        path: &str,
        interface: &str,
        property: &str,
        value: Variant<'_>,
    ) -> zbus::Result<()> {
        self.call(path, PROPERTIES, "Set", &(interface, property, value)).await.map(drop)
    }
}
