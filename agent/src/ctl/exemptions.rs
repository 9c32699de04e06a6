//! `exemptions`, for people and as JSON.

use super::status::to_the_second;
use super::{Done, Session};
use crate::protocol::{Exemption, Request};

impl Session<'_> {
    pub(super) fn exemptions(&mut self, json: bool) -> Done {
        let exemptions: Vec<Exemption> = self.agent.ask(Request::Exemptions)?;
        if json {
            self.output.json(&exemptions);
            return Ok(());
        }
        let width = exemptions.iter().map(|entry| entry.app.chars().count()).fold("APP".len(), usize::max);
        self.output.line(format!("{:width$}  {:11}  SOURCE", "APP", "EXEMPTION"));
        for Exemption { app, kind, source, ends_in_ms, .. } in exemptions {
            let end = ends_in_ms.map(|millis| format!(", for {}", to_the_second(millis))).unwrap_or_default();
            self.output.line(format!("{app:width$}  {kind:11}  {source}{end}"));
        }
        Ok(())
    }
}
