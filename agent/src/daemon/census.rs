//! Finds out which apps there are, and tells the engine.

use std::io;

use dozed_policy::{AppId, Phase};
use dozed_sys::kernel::clock;
use dozed_sys::kernel::mounts::CgroupRoot;
use dozed_sys::kernel::processes::{self, Process};

use crate::enforce::launcher;
use crate::engine::Engine;
use crate::sense::roles;
use crate::sense::units::{Search, Units};

pub struct Census {
    root: Option<CgroupRoot>,
    has_systemd: bool,
}

impl Census {
    pub fn new() -> Self {
        Self { root: CgroupRoot::open().ok(), has_systemd: processes::has_systemd() }
    }

    /// Looks at every process, for what must not be restricted.
    pub fn take(&self, engine: &mut Engine) {
        let roles = match engine.is_android() {
            true if engine.config().apps.is_empty() => Default::default(),
            true => roles::scan_android(|process| {
                engine.is_named(engine.units().owner_of_socket(None, process.uid))
            }),
            false => roles::scan(),
        };
        engine.set_roles(roles);
        self.scan(engine, &Units::default());
    }

    /// Looks only at the units that are new.
    pub fn update(&self, engine: &mut Engine) {
        self.scan(engine, &engine.units().clone());
    }

    /// Nothing tells when what `dozectl run` started has ended.
    pub fn must_tidy(&self, engine: &Engine) -> bool {
        !self.has_systemd && !engine.units().all.is_empty()
    }

    fn scan(&self, engine: &mut Engine, known: &Units) {
        let Some(root) = self.root.as_ref().map(CgroupRoot::path).filter(|_| !engine.is_android()) else {
            return;
        };
        if !self.has_systemd {
            launcher::remove_ended(&root, engine.units());
        }
        let is_app = |uid| engine.is_managed(AppId { number: uid });
        let freezes_services = self.has_systemd && engine.policy.controller.phase() != Phase::Normal;
        let services_of = freezes_services.then_some(&is_app as _);
        let units =
            Units::scan(&Search { root: &root, named: &engine.names_to_look_for(), services_of, known });
        let units = units.unwrap_or_else(|| Units { are_too_many: true, ..Units::clone(engine.units()) });
        engine.set_units(units, clock::now());
    }

    pub fn launch(&self, engine: &mut Engine, process: &Process, id: &str) -> io::Result<()> {
        if self.has_systemd {
            return Err(io::Error::other("systemd owns the cgroup tree; start the app with systemd-run"));
        }
        if engine.is_android() {
            return Err(io::Error::other(
                "Android owns the cgroup tree; name the program's UID in an [[app]]",
            ));
        }
        let root = self.root.as_ref().ok_or(io::Error::other("there is no cgroup v2 tree"))?;
        launcher::enter(&root.path(), engine.units(), process, id)?;
        self.update(engine);
        Ok(())
    }
}
