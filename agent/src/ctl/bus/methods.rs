//! What each method does.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};
use tokio::sync::{Semaphore, watch};
use tokio::task::spawn_blocking;
use zbus::message::Flags;
use zbus::{Connection, DynamicType, Message};

use super::caller::{self, CHOOSE, MANAGE, PAUSE, Relayed};
use super::errors::{self, Failure};
use super::properties::{PROPERTIES, Properties};
use super::values::{self, dictionaries, dictionary};
use crate::ctl::report::Report;
use crate::ctl::{Output, Session, period};
use crate::paths::Paths;
use crate::protocol::relay::{Authority, Caller};
use crate::protocol::{Answer, AppInfo, BUS_NAME, BUS_OBJECT, Chosen, Refusal, Request, code};

const INTROSPECTION: &str = include_str!("../../../../deploy/dbus/org.dozed.Doze1.xml");

/// Each holds a thread and one of root's connections to the agent. A call whose caller leaves loses its place.
static RUNNING: Semaphore = Semaphore::const_new(6);
static SETTING_UP: Semaphore = Semaphore::const_new(1);
/// For the session helper to give an app that the bus has just started a scope of its own.
const TIME_TO_ADOPT: Duration = Duration::from_secs(2);

pub struct Call {
    pub bus: Connection,
    pub paths: Paths,
    pub properties: watch::Receiver<Properties>,
    pub sender: String,
    pub message: Message,
}

type Replied = anyhow::Result<()>;

impl Call {
    pub async fn answer(self) {
        if let Err(error) = self.dispatch().await {
            self.fail(error).await;
        }
    }

    pub async fn fail(&self, error: anyhow::Error) {
        let text = values::string(&format!("{error:#}"));
        let _ = self.bus.reply_error(&self.message.header(), errors::name_of(&error), &text).await;
    }

    async fn dispatch(&self) -> Replied {
        let header = self.message.header();
        let path = header.path().map_or("", |path| path.as_str());
        let interface = header.interface().map_or(BUS_NAME, |name| name.as_str());
        match (interface, header.member().map_or("", |name| name.as_str())) {
            ("org.freedesktop.DBus.Peer", "Ping") => self.reply(&()).await,
            ("org.freedesktop.DBus.Introspectable", "Introspect") => self.reply(&introspect(path)).await,
            _ if path != BUS_OBJECT => Err(Failure::UnknownMethod.into()),
            (PROPERTIES, "GetAll") => self.reply(&self.properties_of(&self.arguments::<String>()?)).await,
            (PROPERTIES, "Get") => {
                let (interface, name): (String, String) = self.arguments()?;
                self.reply(&self.properties_of(&interface).remove(&name).ok_or(Failure::UnknownProperty)?)
                    .await
            }
            (BUS_NAME, method) => self.serve(method, caller::identify(&self.bus, &self.sender).await?).await,
            _ => Err(Failure::UnknownMethod.into()),
        }
    }

    async fn serve(&self, method: &str, caller: Caller) -> Replied {
        let caller = &caller;
        match method {
            "GetStatus" => self.reply(&dictionary(self.ask(caller, Request::Status).await?)).await,
            "ListApps" => self.reply(&dictionaries(self.ask(caller, Request::Apps).await?)).await,
            "ListExemptions" => self.reply(&dictionaries(self.ask(caller, Request::Exemptions).await?)).await,
            "GetApp" => {
                let app: String = self.arguments()?;
                let request = if app.is_empty() { Request::OwnApp } else { Request::App { app } };
                self.reply(&dictionary(self.ask(caller, request).await?)).await
            }
            "GetReport" => self.reply(&dictionary(self.report(caller, self.arguments()?).await?)).await,
            "Diagnose" => {
                self.refuse_managed_app(caller).await?;
                self.reply(&dictionaries(json!(self.run(caller, |session| session.findings()).await?))).await
            }
            "Simulate" => {
                let (app, Chosen(choice)) = self.text_and_choice()?;
                let preview = self.run(caller, move |session| session.preview(&app, choice)).await?;
                self.reply(&dictionary(json!(preview))).await
            }
            "Choose" => {
                let (app, choice) = self.text_and_choice()?;
                self.change(caller, Request::Choose { app, choice }, CHOOSE).await
            }
            "Pause" => {
                let duration_ms = u64::from(self.arguments::<u32>()?) * 1000;
                self.change(caller, Request::Pause { duration_ms }, PAUSE).await
            }
            "SetEnabled" => self.set_enabled(caller, self.arguments()?).await,
            "RequestExemption" => {
                let (choice, reason): (String, String) = self.arguments()?;
                let request = Request::Ask { choice: parse_choice(&choice)?, reason };
                self.reply(&self.wait_for_answer(caller, request).await?).await
            }
            _ => Err(Failure::UnknownMethod.into()),
        }
    }

    fn properties_of(&self, interface: &str) -> values::Dictionary {
        let is_ours = [BUS_NAME, ""].contains(&interface);
        if is_ours { self.properties.borrow().all() } else { values::Dictionary::new() }
    }

    async fn report(&self, caller: &Caller, since: String) -> anyhow::Result<Json> {
        let since = (!since.is_empty()).then(|| period::moment(&since)).transpose();
        let since = since.map_err(Failure::BadArguments)?;
        self.run(caller, move |session| {
            let history = match since {
                Some(since) => session.history_since(since)?,
                None => session.last_night()?,
            };
            Ok(json!(Report::of(&history.ok_or(Failure::NoHistory)?)))
        })
        .await
    }

    /// The agent says what authority a change takes, and polkit whether the caller has it.
    async fn change(&self, caller: &Caller, request: Request, user_s_action: &str) -> Replied {
        let Err(error) = self.ask::<Json>(caller, request.clone()).await else {
            return self.reply(&()).await;
        };
        let (action, authority) = match error.downcast_ref::<Refusal>().map(|refusal| refusal.code.as_str()) {
            Some(code::NEEDS_ACTIVE_USER) => (user_s_action, Authority::ActiveUser),
            Some(code::NEEDS_ADMINISTRATOR) => (MANAGE, Authority::Administrator),
            _ => return Err(error),
        };
        self.authorize(action).await?;
        self.ask::<Json>(&Caller { authority, ..caller.clone() }, request).await?;
        self.reply(&()).await
    }

    async fn set_enabled(&self, caller: &Caller, is_on: bool) -> Replied {
        self.refuse_managed_app(caller).await?;
        if caller.uid != 0 {
            self.authorize(MANAGE).await?;
        }
        let (paths, uid, turn) = (self.paths.clone(), caller.uid, SETTING_UP.acquire().await?);
        let set_up = move || {
            let _turn = turn;
            Session { agent: &mut caller::socket(&paths), paths, output: Output::default() }
                .set_up_for(uid, is_on)
        };
        spawn_blocking(set_up).await??;
        self.reply(&()).await
    }

    /// An answer changes the settings, and so the revision. So does a new agent, which has to be asked anew.
    async fn wait_for_answer(&self, caller: &Caller, request: Request) -> anyhow::Result<bool> {
        if self.ask::<AppInfo>(caller, Request::OwnApp).await?.app.starts_with("uid:") {
            tokio::time::sleep(TIME_TO_ADOPT).await;
        }
        let mut properties = self.properties.clone();
        let mut asked_at = None;
        loop {
            let revision = properties.borrow_and_update().revision;
            let last = asked_at.replace(revision);
            if last != Some(revision) {
                match self.ask::<Answer>(caller, request.clone()).await {
                    Ok(Answer { granted: Some(granted) }) => return Ok(granted),
                    Err(error) if last.is_none() || !error.is::<Failure>() => return Err(error),
                    // The user has yet to answer, or the agent to start again.
                    _ => {}
                }
            }
            properties.changed().await?;
        }
    }

    async fn refuse_managed_app(&self, caller: &Caller) -> anyhow::Result<()> {
        let AppInfo { app, managed, .. } = self.ask(caller, Request::OwnApp).await?;
        anyhow::ensure!(
            !managed,
            Refusal::denied(format!("{app} is a managed app, and this is not for apps"))
        );
        Ok(())
    }

    async fn authorize(&self, action: &str) -> anyhow::Result<()> {
        let may_prompt = self.message.primary_header().flags().contains(Flags::ALLOW_INTERACTIVE_AUTH);
        caller::authorize(&self.bus, &self.sender, action, may_prompt).await
    }

    async fn ask<T: DeserializeOwned + Send + 'static>(
        &self,
        caller: &Caller,
        request: Request,
    ) -> anyhow::Result<T> {
        self.run(caller, |session| session.agent.ask(request)).await
    }

    /// Runs a part of `dozectl`, to which the agent shows what it would show the caller.
    async fn run<T: Send + 'static>(
        &self,
        caller: &Caller,
        command: impl FnOnce(&mut Session) -> anyhow::Result<T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let (paths, turn) = (self.paths.clone(), RUNNING.acquire().await?);
        let mut agent = Relayed { socket: caller::socket(&paths), caller: caller.clone() };
        spawn_blocking(move || {
            let _turn = turn;
            command(&mut Session { agent: &mut agent, paths, output: Output::default() })
        })
        .await?
    }

    fn text_and_choice(&self) -> anyhow::Result<(String, Chosen)> {
        let (text, choice): (String, String) = self.arguments()?;
        Ok((text, parse_choice(&choice)?))
    }

    fn arguments<T: DeserializeOwned + zbus::Type>(&self) -> Result<T, Failure> {
        let signature = || T::SIGNATURE.to_string_no_parens();
        let mismatch =
            |_| Failure::BadArguments(format!("this method takes the arguments `{}`", signature()));
        self.message.body().deserialize().map_err(mismatch)
    }

    async fn reply(&self, body: &(impl Serialize + DynamicType)) -> Replied {
        Ok(self.bus.reply(&self.message.header(), body).await?)
    }
}

fn parse_choice(typed: &str) -> Result<Chosen, Failure> {
    typed.parse().map_err(Failure::BadArguments)
}

/// The objects above ours only lead to it.
fn introspect(path: &str) -> String {
    match BUS_OBJECT
        .strip_prefix(path.trim_end_matches('/'))
        .map(|below| below.split('/').collect::<Vec<_>>())
        .as_deref()
    {
        Some([""]) => INTROSPECTION.into(),
        Some(["", child, ..]) => format!("<node><node name=\"{child}\"/></node>"),
        _ => "<node/>".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_object_is_found_from_the_root() {
        assert!(introspect("/").contains("\"org\"") && introspect("/org/dozed").contains("\"Doze1\""));
        assert_eq!([introspect(BUS_OBJECT), introspect("/org/doz")], [INTROSPECTION, "<node/>"]);
    }

    #[test]
    fn the_introspection_data_and_the_reference_have_each_member() {
        let (source, reference) =
            (include_str!("methods.rs"), include_str!("../../../../docs/reference/dbus.md"));
        let own = INTROSPECTION.split("</interface>").next().unwrap();
        let names = |tag| own.split(tag).skip(1).map(|rest| rest.split('"').next().unwrap());
        let served =
            source.split("async fn serve(").nth(1).unwrap().split("fn properties_of").next().unwrap();
        let served =
            served.lines().filter_map(|line| Some(line.trim().strip_prefix('"')?.split_once("\" =>")?.0));
        assert_eq!(Vec::from_iter(served), Vec::from_iter(names("<method name=\"")));
        let mut properties = Properties::default().all();
        for name in names("<property name=\"") {
            let kind = properties.remove(name).unwrap().value_signature().to_string();
            assert!(own.contains(&format!("\"{name}\" type=\"{kind}\"")), "{name}");
        }
        assert!(properties.is_empty());
        let members = names("<method name=\"").chain(names("<property name=\""));
        assert_eq!(
            members.filter(|name| !reference.contains(&format!("| `{name}"))).collect::<Vec<_>>(),
            [""; 0]
        );
    }
}
