//! Who each app is and whose, remembered for as long as its figures may still come in.

use std::collections::BTreeMap;
use std::rc::Rc;

use dozed_policy::{AlarmClass, AppId};

use crate::apps::units::Units;
use crate::config::Choice;
use crate::history::{App, Usage};
use crate::model::Model;

const MOST: usize = 4096;

/// `None` for a UID of the system's.
fn person(model: &Model, uid: u32) -> Option<u32> {
    model.policy.scope().app_uids.contains(uid).then_some(uid)
}

#[derive(Default)]
pub struct Names {
    units: Rc<Units>,
    known: BTreeMap<AppId, App>,
}

impl Names {
    pub fn learn(&mut self, model: &Model) {
        if Rc::ptr_eq(&std::mem::replace(&mut self.units, Rc::clone(&model.apps.units)), &model.apps.units) {
            return;
        }
        for unit in model.apps.units.named().take(MOST.saturating_sub(self.known.len())) {
            let user = unit.user().map_or(Some(App::SHARED), |uid| person(model, uid));
            let app =
                self.known.entry(unit.app).or_insert_with(|| App { name: model.apps.name(unit.app), user });
            if app.user != user {
                app.user = Some(App::SHARED);
            }
        }
    }

    /// For when a slice has ended.
    pub fn forget_ended(&mut self, model: &Model) {
        *self = Self::default();
        self.learn(model);
    }

    pub fn of(&self, app: AppId, model: &Model) -> App {
        match app.is_uid() {
            true => App { name: model.apps.name(app), user: person(model, app.number) },
            false => self.known.get(&app).cloned().unwrap_or_default(),
        }
    }

    pub fn describe(&self, app: AppId, usage: Usage, model: &Model) -> Usage {
        let rule = model.policy.rule_of(app);
        Usage {
            app: self.of(app, model),
            unmanaged: !model.policy.is_managed(app),
            allowlisted: rule.allowlisted,
            alarm_class: (rule.alarms != AlarmClass::Deferred).then(|| rule.alarms.name().to_owned()),
            ..usage
        }
    }
}
