//! `why`: prints the agent's reasons.

use serde::Deserialize;
use serde_json::Value as Json;

use super::output::{COLUMNS, wrap};
use super::status::to_the_second;
use super::{Done, Session};
use crate::protocol::{Explanation, Request, Why};

impl Session<'_> {
    pub(super) fn why(&mut self, app: Option<String>, json: bool) -> Done {
        let answer: Json = self.agent.ask(Request::Why { app })?;
        if json {
            self.output.json(&answer);
            return Ok(());
        }
        let Why { summary, reasons, .. } = Why::deserialize(answer)?;
        self.paragraph("", summary);
        self.output.line("");
        for Explanation { text, until_ms, command, .. } in reasons {
            self.paragraph("- ", text);
            if let Some(millis) = until_ms {
                self.output.line(format!("  Until: {} from now", to_the_second(millis)));
            }
            if let Some(command) = command {
                self.output.line(format!("  To change it: {command}"));
            }
        }
        Ok(())
    }

    fn paragraph(&mut self, bullet: &str, text: String) {
        let width = bullet.len();
        let lines = if self.output.is_terminal { wrap(&text, COLUMNS - width) } else { vec![text] };
        for (margin, line) in std::iter::once(bullet).chain(std::iter::repeat("")).zip(lines) {
            self.output.line(format!("{margin:width$}{line}"));
        }
    }
}
