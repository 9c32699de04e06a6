//! `release`: lifts every restriction, whatever state the agent is in.

use std::time::Duration;

use anyhow::{Context, bail};
use rustix::process::{Pid, Signal, kill_process};

use super::{Done, Session};
use crate::protocol::{Refusal, Request, States};
use crate::{enforce, instance};

impl Session<'_> {
    pub(super) fn release(&mut self, android: bool) -> Done {
        if android {
            return self.take_back();
        }
        match self.agent.ask::<States>(Request::Release) {
            Ok(_) => {
                self.output.line("Released. The countdown to idle starts again.");
                Ok(())
            }
            Err(error) if error.is::<Refusal>() => Err(error),
            Err(_) => self.repair(),
        }
    }

    fn take_back(&mut self) -> Done {
        let repair =
            instance::lock_repair(&self.paths).context("cannot take the settings back; run this as root")?;
        let Ok(_vacancy) = instance::try_lock_agent(&self.paths, &repair)? else {
            bail!("the agent would set them again; stop it first, or run `dozectl config set mode observe`");
        };
        let changes = enforce::repair(&self.paths, Default::default())?;
        self.output.line(format!("Released. Changes undone: {changes}."));
        Ok(())
    }

    fn repair(&mut self) -> Done {
        let repair = instance::lock_repair(&self.paths)
            .context("cannot undo what an agent has left; run this as root")?;
        let mut vacancy = instance::try_lock_agent(&self.paths, &repair)?;
        if let Some(hung) = vacancy.as_ref().err().copied().and_then(Pid::from_raw) {
            kill_process(hung, Signal::KILL).context("cannot end the agent, which does not answer")?;
            self.output.note("the agent did not answer, and was killed; start it again");
            for _ in 0..100 {
                std::thread::sleep(Duration::from_millis(20));
                vacancy = instance::try_lock_agent(&self.paths, &repair)?;
                if vacancy.is_ok() {
                    break;
                }
            }
        } else if vacancy.is_err() {
            bail!("an agent runs and does not answer; end it with `kill -9`, and run this again");
        }
        self.output.line(match enforce::repair(&self.paths, Default::default())? {
            0 => "Released. Nothing was left to undo.".to_owned(),
            changes => format!("Released. Changes undone: {changes}."),
        });
        Ok(())
    }
}
