//! Asking players for their status without waiting: a frozen one answers when it is thawed.

use std::collections::HashMap;

use dozed_sys::bus::Service;
use tokio::task::{AbortHandle, JoinSet};
use zbus::OwnedVariant;

use super::players::Status;
use super::traffic::{PLAYER, PLAYER_PATH, STATUS};

/// A question has no time limit. The bus ends it with an error if the player leaves.
#[derive(Default)]
pub struct PendingCalls {
    tasks: JoinSet<(String, Status)>,
    /// The one that still counts, for each player.
    open: HashMap<String, AbortHandle>,
}

impl PendingCalls {
    pub fn ask(&mut self, service: Service, player: String) {
        self.expect(player, async move { service.get(PLAYER_PATH, PLAYER, STATUS).await });
    }

    fn expect(
        &mut self,
        player: String,
        answer: impl Future<Output = zbus::Result<OwnedVariant>> + Send + 'static,
    ) {
        self.withdraw(&player);
        let asked = player.clone();
        let task = self.tasks.spawn(async move {
            // A proxy such as playerctld answers with an error once its last player has gone.
            (asked, answer.await.ok().and_then(|status| Status::of(&status)).unwrap_or(Status::Stopped))
        });
        self.open.insert(player, task);
    }

    /// Answers and signals come by different connections, so an answer could undo a later signal.
    pub fn withdraw(&mut self, player: &str) {
        if let Some(task) = self.open.remove(player) {
            task.abort();
        }
    }

    /// Cancel-safe.
    pub async fn next_answer(&mut self) -> (String, Status) {
        while let Some(ended) = self.tasks.join_next_with_id().await {
            if let Ok((id, (player, status))) = ended
                && self.open.get(&player).is_some_and(|task| task.id() == id)
            {
                self.open.remove(&player);
                return (player, status);
            }
        }
        std::future::pending().await
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_player_that_cannot_say_has_stopped() {
        for answer in [Err(zbus::Error::Failure("NoActivePlayer".into())), Ok(OwnedVariant::from(7_u32))] {
            let mut pending = PendingCalls::default();
            pending.expect(":1.7".into(), std::future::ready(answer));
            let heard = tokio::time::timeout(Duration::from_secs(1), pending.next_answer()).await;
            assert_eq!(heard, Ok((":1.7".into(), Status::Stopped)));
        }
    }
}
