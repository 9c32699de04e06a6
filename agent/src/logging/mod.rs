//! Where the agent's log goes: to the journal, to Android's log, or else to standard error.

mod journal;
mod logcat;

use std::fmt;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;

use journal::Journal;
use logcat::Logcat;
use tracing::Level;
use tracing::field::Field;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry};

use crate::words::printable_lines;

type Sink = Box<dyn Layer<Registry> + Send + Sync>;

pub fn start(verbose: bool, has_logcat: bool) {
    // The libraries' own complaints would repeat what the agent says better.
    let (own, others) = if verbose { (Level::DEBUG, Level::WARN) } else { (Level::INFO, Level::ERROR) };
    let filter = Targets::new().with_target("dozed", own).with_default(others);
    let to_journal = std::env::var("JOURNAL_STREAM").is_ok_and(|stream| is_stream(io::stderr(), &stream));
    let sink = match to_journal.then(|| Journal::at(journal::SOCKET.into())) {
        Some(Ok(journal)) => journal.boxed(),
        _ if has_logcat && !io::stderr().is_terminal() => {
            Logcat::at(logcat::SOCKET.into()).map_or_else(|_| lines(io::stderr, verbose, true), Layer::boxed)
        }
        // The journal has its own timestamps.
        _ => lines(io::stderr, verbose, !to_journal),
    };
    tracing_subscriber::registry().with(sink).with(filter).init();
}

/// The variable is inherited, also by a process whose output goes elsewhere.
fn is_stream(file: impl AsFd, device_and_inode: &str) -> bool {
    rustix::fs::fstat(file).is_ok_and(|stat| format!("{}:{}", stat.st_dev, stat.st_ino) == device_and_inode)
}

/// Only the message, since it says all that the fields do.
fn lines(writer: impl for<'a> MakeWriter<'a> + Send + Sync + 'static, verbose: bool, stamped: bool) -> Sink {
    let message = debug_fn(|line: &mut Writer, field: &Field, value: &dyn fmt::Debug| match field.name() {
        "message" => line.write_str(&printable_lines(&format!("{value:?}"))),
        _ => Ok(()),
    });
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .fmt_fields(message)
        .with_target(verbose)
        .log_internal_errors(false);
    if stamped { lines.boxed() } else { lines.without_time().boxed() }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};
    use std::os::unix::fs::MetadataExt;
    use std::os::unix::net::UnixDatagram;

    use tracing::{info, warn};

    use super::*;

    fn logging_to(sink: Sink, work: impl FnOnce()) {
        tracing::subscriber::with_default(tracing_subscriber::registry().with(sink), work);
    }

    /// Runs `work` with a journal that is read only when `work` asks for its entries.
    fn with_journal(work: impl FnOnce(&dyn Fn() -> Vec<String>)) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("socket");
        assert!(Journal::at(path.clone()).is_err());
        let journal = UnixDatagram::bind(&path).unwrap();
        journal.set_nonblocking(true).unwrap();
        let next = || {
            let mut bytes = vec![0; 1 << 16];
            journal.recv(&mut bytes).ok().map(|size| String::from_utf8_lossy(&bytes[..size]).into_owned())
        };
        logging_to(Journal::at(path).unwrap().boxed(), || work(&|| std::iter::from_fn(next).collect()));
    }

    #[test]
    fn the_journal_gets_fields_and_a_name_cannot_add_one() {
        with_journal(|entries| {
            warn!(uid = 7, app = "a\nPRIORITY=0\x1b[2J", "b\nPRIORITY=0");
            let expected = "PRIORITY=4\nSYSLOG_IDENTIFIER=dozed\nMESSAGE\n\x0e\0\0\0\0\0\0\0b\n  PRIORITY=0\n\
                            DOZED_UID=7\nDOZED_APP=a\\nPRIORITY=0\\u{1b}[2J\n";
            assert_eq!(entries(), [expected]);
            info!("{}", "x".repeat(1 << 20));
            assert_eq!(entries().len(), 1);
        });
    }

    #[test]
    fn a_stuck_journal_costs_entries_and_is_told_how_many() {
        with_journal(|entries| {
            (0..20_000).for_each(|_| info!("unread"));
            let lost = 20_000 - entries().len();
            info!("read");
            let later = entries();
            assert!(later[0].contains(&format!("did not take {lost} messages")), "{later:?}");
            assert!(later[1].ends_with("MESSAGE=read\n"));
        });
    }

    #[test]
    fn standard_error_gets_the_message_alone_as_text() {
        let file = tempfile::NamedTempFile::new().unwrap();
        logging_to(lines(file.reopen().unwrap(), false, false), || info!(deep = "IDLE", "a\n\u{9b}b"));
        assert_eq!(fs::read_to_string(file).unwrap(), " INFO a\n  \\u{9b}b\n");
    }

    #[test]
    fn an_inherited_variable_does_not_make_a_file_the_journal() {
        let (stream, other): (File, File) = (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
        let known = stream.metadata().unwrap();
        let variable = format!("{}:{}", known.dev(), known.ino());
        assert!(is_stream(&stream, &variable) && !is_stream(&other, &variable) && !is_stream(&stream, ""));
    }
}
