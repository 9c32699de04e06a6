//! The maps that the guardian keeps open. They know what apps asked for after the agent's last pass.

use dozed_common::{Registration, Wakelock, WakelockName};
use dozed_sys::kernel::maps::{self, Table};

/// By their ids in the kernel, as the guardian gets them on its command line.
#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct SharedMaps {
    #[arg(long, hide = true, requires = "guardian")]
    pub wakelocks_map: Option<u32>,
    #[arg(long, hide = true, requires = "guardian")]
    pub wakeups_map: Option<u32>,
}

#[derive(Default)]
pub struct OpenMaps {
    pub wakelocks: Option<Table<WakelockName, Wakelock>>,
    pub wakeups: Option<Table<Registration, u32>>,
}

impl SharedMaps {
    pub fn arguments(self) -> impl Iterator<Item = String> {
        let maps = [("wakelocks", self.wakelocks_map), ("wakeups", self.wakeups_map)];
        maps.into_iter().filter_map(|(name, id)| Some(format!("--{name}-map={}", id?)))
    }

    pub fn open(self) -> OpenMaps {
        OpenMaps {
            wakelocks: self.wakelocks_map.and_then(maps::open),
            wakeups: self.wakeups_map.and_then(maps::open),
        }
    }
}
