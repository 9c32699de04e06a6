//! Follows an incoming SMS until it is whole, and tells whether it announces an MMS.

use std::time::Duration;

use tokio::time::Instant;

use crate::bus::Service;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    Sms,
    Mms,
    /// From the cell to every phone in it.
    Broadcast {
        channel: Option<u32>,
    },
}

const SMS: &str = "org.freedesktop.ModemManager1.Sms";
/// The `MMSmsState` of a message that lacks some of its parts.
const RECEIVING: u32 = 2;
const PARTS_LIMIT: Duration = Duration::from_secs(60);
/// A modem that is enabled announces all that it has stored.
const MOST_FOLLOWED: usize = 32;

/// The PDU type of a WAP push, and the two spellings of an MMS's content type.
const PUSH: u8 = 0x06;
const MMS_TYPE_CODE: u8 = 0xbe;
const MMS_TYPE_NAME: &[u8] = b"application/vnd.wap.mms-message";

#[derive(Clone)]
struct Incoming {
    path: String,
    announced: Instant,
    lacked_parts: bool,
}

#[derive(Default)]
pub struct Inbox(Vec<Incoming>);

impl Inbox {
    pub fn add(&mut self, path: &str) {
        if self.0.len() == MOST_FOLLOWED {
            self.0.remove(0);
        }
        self.0.push(Incoming { path: path.to_owned(), announced: Instant::now(), lacked_parts: false });
    }

    pub fn awaits_parts(&self) -> bool {
        !self.0.is_empty()
    }

    /// Cancel-safe. Reports what is more than the plain SMS that each message was first taken for.
    pub async fn check(&mut self, manager: &Service, report: impl Fn(Message)) {
        self.0.retain(|message| message.announced.elapsed() < PARTS_LIMIT);
        let mut position = 0;
        while let Some(message) = self.0.get_mut(position) {
            let state = manager.get(&message.path, SMS, "State").await.and_then(u32::try_from);
            if matches!(state, Ok(RECEIVING)) {
                message.lacked_parts = true;
                position += 1;
                continue;
            }
            // A message of text has no data.
            match manager.get(&message.path, SMS, "Data").await.and_then(Vec::<u8>::try_from) {
                Ok(data) if !announces_mms(&data) => {
                    if message.lacked_parts {
                        report(Message::Sms);
                    }
                }
                // An MMS daemon deletes the push as soon as it has read it, and then needs its time.
                _ => report(Message::Mms),
            }
            self.0.remove(position);
        }
    }
}

/// Looks only at the push's own headers, which end before the notification and its sender begin.
fn announces_mms(data: &[u8]) -> bool {
    let [_transaction, PUSH, length, rest @ ..] = data else { return false };
    let headers = rest.get(..usize::from(*length)).unwrap_or(rest);
    // A content type with parameters starts with its length.
    let content_type = match headers {
        [0..=30, rest @ ..] | [31, _, rest @ ..] => rest,
        plain => plain,
    };
    content_type.first() == Some(&MMS_TYPE_CODE) || content_type.starts_with(MMS_TYPE_NAME)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_push_of_the_mms_type_is_an_mms() {
        let by_name = [b"\x01\x06\x22", MMS_TYPE_NAME, b"\0\xaf\x84\x8c\x82"].concat();
        for mms in [&by_name[..], b"\x01\x06\x03\xbe\xaf\x84\x8c\x82", b"\x01\x06\x04\x03\xbe\x81\xea"] {
            assert!(announces_mms(mms), "{mms:?}");
        }
        for other in
            [&b""[..], b"\x01\x06", b"\x01\x06\x00\xbe", b"\x01\x06\x01\xae\xbe", b"\x01\x04\x01\xbe"]
        {
            assert!(!announces_mms(other), "{other:?}");
        }
    }
}
