//! Every exemption in force, with its source.

use std::collections::BTreeMap;

use adw::prelude::*;
use gettextrs::gettext;

use crate::answers::Exemption;
use crate::bus::{self, Error};
use crate::launchers::Launchers;
use crate::text::{self, fill};
use crate::widgets::{self, Rows, Shown};

pub struct Exemptions {
    pub page: adw::NavigationPage,
    list: Rows,
    listed: Shown<Vec<Exemption>>,
}

impl Exemptions {
    pub fn new() -> Self {
        let list = Rows::new("");
        let page = widgets::subpage("exemptions", &gettext("Exemptions"), &widgets::page(&[&list.group]));
        Self { page, list, listed: Shown::default() }
    }

    pub async fn load(&self) -> Result<(), Error> {
        self.listed.update(bus::call("ListExemptions", ()).await?, |exemptions| {
            let (launchers, mut by_app) = (Launchers::read(), BTreeMap::<_, Vec<String>>::new());
            for exemption in exemptions {
                let (kind, source) = text::exemption(exemption);
                let line =
                    fill(gettext("{exemption} · {source}"), &[("exemption", &kind), ("source", &source)]);
                let app = exemption.app.trim_start_matches("app:");
                by_app.entry((launchers.name(app).to_lowercase(), app)).or_default().push(line);
            }
            let rows = by_app.into_iter().map(|((_, app), lines)| {
                let row = widgets::row(&launchers.name(app), &lines.join("\n"));
                row.set_title_lines(2);
                row.add_prefix(&launchers.icon(app, 32));
                row
            });
            self.list
                .set(rows.chain(exemptions.is_empty().then(|| widgets::row(&gettext("No Exemptions"), ""))));
        });
        Ok(())
    }
}
