//! Requests that wait for the agent. Each waits once, so that a burst for one app crowds out no other.

use std::collections::VecDeque;

use tokio::sync::watch;

use crate::protocol::Request;

/// Far more than a session has pairs of apps.
const MOST_WAITING: usize = 1024;

#[derive(Clone, Default)]
pub struct Backlog(watch::Sender<VecDeque<Request>>);

impl Backlog {
    pub fn add(&self, request: Request) {
        self.0.send_modify(|waiting| {
            if waiting.len() < MOST_WAITING && !waiting.contains(&request) {
                waiting.push_back(request);
            }
        });
    }

    /// Waits for the oldest.
    pub async fn take(&self) -> Option<Request> {
        drop(self.0.subscribe().wait_for(|waiting| !waiting.is_empty()).await);
        let mut oldest = None;
        self.0.send_modify(|waiting| oldest = waiting.pop_front());
        oldest
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Priority;

    #[tokio::test]
    async fn a_burst_for_one_app_is_one_push_and_costs_no_other() {
        let push =
            |app: &str| Request::Push { app: app.into(), priority: Priority::High, by: Some("pid:7".into()) };
        let backlog = Backlog::default();
        (0..5000).for_each(|_| backlog.add(push("chat")));
        backlog.add(push("calls"));
        assert_eq!(backlog.take().await, Some(push("chat")));
        backlog.add(push("chat"));
        assert_eq!([backlog.take().await, backlog.take().await], [Some(push("calls")), Some(push("chat"))]);
    }
}
