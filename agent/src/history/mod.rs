//! What the device and its apps have done, as it is stored and as it is read back.

mod counted;
mod lines;
mod read;
mod record;
mod store;
#[cfg(test)]
mod tests;
mod usages;
mod view;
mod writer;

pub use counted::{Counted, PackageUsage, Tag};
pub use lines::{encode, is_ruined};
pub use read::{History, Reach};
pub use record::*;
pub use store::{MIB, Store};
pub use usages::Usages;
pub use view::View;
pub use writer::Writer;
