//! Android's commands for the two machines, with Android's output.

use super::{Done, Session};
use crate::protocol::{Machine, Refusal, Request, States, Status, Switched, code};

impl Session<'_> {
    /// `None`, after saying so, for a word that is not a machine.
    fn machine(&mut self, word: &str) -> Option<Machine> {
        let machine = [Machine::Deep, Machine::Light].into_iter().find(|machine| machine.name() == word);
        if machine.is_none() {
            self.output.android_failure(format!("Unknown idle mode: {word}"));
        }
        machine
    }

    /// As [`Self::machine`], where the inner `None` means both.
    fn machine_or_all(&mut self, word: Option<&str>) -> Option<Option<Machine>> {
        match word {
            None | Some("all") => Some(None),
            Some(word) => self.machine(word).map(Some),
        }
    }

    pub(super) fn step(&mut self, word: Option<&str>) -> Done {
        let Some(machine) = self.machine(word.unwrap_or("deep")) else { return Ok(()) };
        if self.paths.platform.has_android_services && !self.agent.ask::<Status>(Request::Status)?.forced {
            // The agent follows Android's machines.
            self.output.line(self.paths.android_shell().cmd(&["deviceidle", "step", machine.name()])?);
            return Ok(());
        }
        let states: States = self.agent.ask(Request::Step { machine })?;
        let state = if machine == Machine::Deep { states.deep } else { states.light };
        self.output.line(format!("Stepped to {}: {state}", machine.name()));
        Ok(())
    }

    pub(super) fn force_idle(&mut self, word: Option<&str>) -> Done {
        let Some(machine) = self.machine(word.unwrap_or("deep")) else { return Ok(()) };
        match self.agent.ask::<States>(Request::ForceIdle { machine }) {
            Ok(_) => self.output.line(format!("Now forced in to {} idle mode", machine.name())),
            Err(error) => match error.downcast_ref::<Refusal>() {
                Some(refusal) if refusal.code == code::CANNOT_FORCE => {
                    self.output.android_failure(&refusal.message)
                }
                _ => return Err(error),
            },
        }
        Ok(())
    }

    pub(super) fn print_states(&mut self, request: Request) -> Done {
        let States { deep, light } = self.agent.ask(request)?;
        self.output.line(format!("Light state: {light}, deep state: {deep}"));
        Ok(())
    }

    pub(super) fn get(&mut self, what: Option<&str>) -> Done {
        let read: fn(Status) -> String = match what {
            Some("light") => |status| status.light.state,
            Some("deep") => |status| status.deep.state,
            Some("force") => |status| status.forced.to_string(),
            Some("quick") => |status| status.inputs.quick_doze.to_string(),
            Some("screen") => |status| (status.inputs.screen == "on").to_string(),
            Some("charging") => |status| (status.inputs.power == "external").to_string(),
            Some("network") => |status| status.inputs.network.to_string(),
            other => {
                let complaint =
                    other.map_or("Argument required".into(), |word| format!("Unknown get option: {word}"));
                self.output.android_failure(complaint);
                return Ok(());
            }
        };
        self.output.line(read(self.agent.ask(Request::Status)?));
        Ok(())
    }

    pub(super) fn set_enabled(&mut self, word: Option<&str>, enabled: bool) -> Done {
        let Some(machine) = self.machine_or_all(word) else { return Ok(()) };
        for machine in self.agent.ask::<Switched>(Request::SetEnabled { machine, enabled })?.changed {
            self.output.line(match (machine, enabled) {
                (Machine::Deep, true) => "Deep idle mode enabled",
                (Machine::Deep, false) => "Deep idle mode disabled",
                // Android has no final d here.
                (Machine::Light, true) => "Light idle mode enable",
                (Machine::Light, false) => "Light idle mode disabled",
            });
        }
        Ok(())
    }

    pub(super) fn enabled(&mut self, word: Option<&str>) -> Done {
        let Some(machine) = self.machine_or_all(word) else { return Ok(()) };
        let status: Status = self.agent.ask(Request::Status)?;
        let enabled = match machine {
            Some(Machine::Deep) => status.deep.enabled,
            Some(Machine::Light) => status.light.enabled,
            None => status.deep.enabled && status.light.enabled,
        };
        self.output.line(if enabled { "1" } else { "0" });
        Ok(())
    }
}
