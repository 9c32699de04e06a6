//! Who each app is and whose, remembered for as long as its figures may still come in.

use std::collections::BTreeMap;
use std::rc::Rc;

use dozed_policy::{AlarmClass, AppId, AppRule};

use crate::accounts;
use crate::config::Choice;
use crate::engine::Engine;
use crate::history::{App, Usage};
use crate::sense::units::Units;

const MOST: usize = 4096;

#[derive(Default)]
pub struct Names {
    units: Rc<Units>,
    known: BTreeMap<AppId, App>,
}

impl Names {
    pub fn learn(&mut self, engine: &Engine) {
        if Rc::ptr_eq(&std::mem::replace(&mut self.units, Rc::clone(engine.units())), engine.units()) {
            return;
        }
        for unit in engine.units().named().take(MOST.saturating_sub(self.known.len())) {
            let user = unit.user().map_or(Some(App::SHARED), |uid| engine.person(uid));
            let app = self.known.entry(unit.app).or_insert_with(|| App { name: engine.name(unit.app), user });
            if app.user != user {
                app.user = Some(App::SHARED);
            }
        }
    }

    /// For when a slice has ended.
    pub fn forget_ended(&mut self, engine: &Engine) {
        *self = Self::default();
        self.learn(engine);
    }

    pub fn of(&self, app: AppId, engine: &Engine) -> App {
        match accounts::is_uid(app) {
            true => App { name: engine.name(app), user: engine.person(app.number) },
            false => self.known.get(&app).cloned().unwrap_or_default(),
        }
    }

    pub fn describe(&self, app: AppId, usage: Usage, engine: &Engine) -> Usage {
        let rule = engine.policy.apps().get(&app).copied().unwrap_or(AppRule::PLAIN);
        Usage {
            app: self.of(app, engine),
            unmanaged: !engine.is_managed(app),
            allowlisted: rule.allowlisted,
            alarm_class: (rule.alarms != AlarmClass::Deferred).then(|| rule.alarms.name().to_owned()),
            ..usage
        }
    }
}
