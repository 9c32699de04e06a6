//! Finds out which apps there are.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use dozed_policy::{AppId, Phase, Restrictions};
use dozed_sys::kernel::mounts::CgroupRoot;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::{cgroups, clock};

use crate::apps::roles;
use crate::apps::units::{Search, Units};
use crate::model::Model;
use crate::platform::{AppModel, CgroupManager, Platform};

pub struct AppScanner {
    /// `None` where the tree says nothing of apps.
    root: Option<CgroupRoot>,
    platform: Platform,
}

impl AppScanner {
    pub fn new(platform: Platform) -> Self {
        Self { root: CgroupRoot::open().ok().filter(|_| platform.apps == AppModel::UsersAndUnits), platform }
    }

    /// Looks at every process, for what must not be restricted.
    pub fn scan_all(&self, model: &mut Model) {
        let named: BTreeSet<AppId> =
            model.config().apps.iter().filter_map(|entry| model.apps.accounts.resolve(&entry.name)).collect();
        let is_named =
            |process: &Process| named.contains(&model.apps.units.owner_of_socket(None, process.uid));
        model.set_roles(match self.platform.apps {
            AppModel::UsersAndUnits => roles::scan(),
            AppModel::Packages if named.is_empty() => BTreeMap::new(),
            AppModel::Packages => roles::scan_android(is_named),
        });
        self.scan_units(model, &Units::default());
    }

    /// Looks only at the units that are new.
    pub fn scan_new(&self, model: &mut Model) {
        self.scan_units(model, &model.apps.units.clone());
    }

    /// Nothing tells when what `dozectl run` started has ended.
    pub fn must_poll(&self, model: &Model) -> bool {
        self.platform.cgroups == CgroupManager::Agent && !model.apps.units.all.is_empty()
    }

    fn scan_units(&self, model: &mut Model, known: &Units) {
        let Some(root) = self.root.as_ref().map(CgroupRoot::path) else { return };
        let has_systemd = self.platform.cgroups == CgroupManager::Systemd;
        let is_app = |number| model.policy.is_managed(AppId { number });
        let freezes_services = has_systemd && model.policy.controller().phase() != Phase::Normal;
        let (named, services_of) =
            (model.apps.names_to_look_for(model.config()), freezes_services.then_some(&is_app as _));
        let (listed, installed) = (&model.apps.listed_names(model.config()), &model.apps.accounts.installed);
        let mut units =
            Units::scan(&Search { root: &root, named: &named, listed, installed, services_of, known })
                .unwrap_or_else(|| Units { are_too_many: true, ..Units::clone(&model.apps.units) });
        if !has_systemd {
            units.set_ended_aside(&root);
        }
        model.set_units(units, clock::now());
    }

    /// Notes which UIDs run. Gives the apps that are to be frozen, and have a process that is not.
    pub fn scan_processes(&self, model: &mut Model, restrictions: &Restrictions) -> BTreeSet<AppId> {
        let (units, all) = (&model.apps.units, processes::all());
        let app = |process: &Process| {
            if units.model == AppModel::Packages { units.owner(process).number } else { process.uid }
        };
        let running = all.iter().map(app).collect();
        let mut known = BTreeMap::new();
        let mut is_frozen = |cgroup: &Path| {
            let read =
                || self.root.as_ref().is_some_and(|root| cgroups::is_frozen(&root.path().join(cgroup)));
            *known.entry(cgroup.to_owned()).or_insert_with(read)
        };
        let to_freeze = all.iter().filter(|process| restrictions.on(units.owner(process)).frozen);
        let unfrozen = to_freeze.filter(|process| process.cgroup().is_some_and(|cgroup| !is_frozen(cgroup)));
        let unfrozen = unfrozen.map(|process| units.owner(process)).collect();
        model.apps.running_uids = running;
        unfrozen
    }
}
