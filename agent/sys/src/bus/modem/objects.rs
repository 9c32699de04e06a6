//! Which objects a modem's daemon has.

use zbus::fdo;

use crate::bus::Service;

const MODEMS: &str = "/org/freedesktop/ModemManager1/Modem";

/// `None` if the answer is that there is no such object or interface. Any other error says nothing of that.
pub fn unless_gone<T>(answer: zbus::Result<T>) -> zbus::Result<Option<T>> {
    use fdo::Error::{InvalidArgs, UnknownInterface, UnknownMethod, UnknownObject, UnknownProperty};
    match answer {
        // GLib says `UnknownMethod` of a missing object, and `InvalidArgs` of a missing interface.
        Err(zbus::Error::FDO(error))
            if matches!(
                *error,
                UnknownObject(_)
                    | UnknownMethod(_)
                    | UnknownInterface(_)
                    | UnknownProperty(_)
                    | InvalidArgs(_)
            ) =>
        {
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// The paths of ModemManager's modems.
pub async fn modems(manager: &Service) -> zbus::Result<Vec<String>> {
    Ok(children_of(manager, MODEMS).await?.iter().map(|modem| format!("{MODEMS}/{modem}")).collect())
}

/// Their names. An object that has gone has none.
pub async fn children_of(service: &Service, path: &str) -> zbus::Result<Vec<String>> {
    let reply = service.call(path, "org.freedesktop.DBus.Introspectable", "Introspect", &()).await;
    let Some(reply) = unless_gone(reply)? else { return Ok(Vec::new()) };
    let description: String = reply.body().deserialize()?;
    Ok(children(&description).into_iter().map(str::to_owned).collect())
}

fn children(description: &str) -> Vec<&str> {
    let names = description.split("<node name=\"").skip(1).filter_map(|rest| rest.split('"').next());
    // A node may give its own path as its name.
    names.filter(|name| !name.starts_with('/')).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modems_are_the_children_of_their_node() {
        let description =
            format!("<node name=\"{MODEMS}\">\n  <node name=\"0\"/>\n  <node name=\"12\"/>\n</node>");
        assert_eq!(children(&description), ["0", "12"]);
        assert!(children("<node>\n</node>").is_empty());
    }
}
