//! The list of apps, with the choice that each has.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use adw::prelude::*;
use gettextrs::gettext;
use gtk::glib;

use crate::answers::{App, Choice};
use crate::bus::{self, Error};
use crate::launchers::{Launchers, application_id};
use crate::text::{self, fill};
use crate::widgets::{self, Rows, Shown};

pub struct Apps {
    pub page: gtk::Box,
    pub search: gtk::SearchEntry,
    results: gtk::Stack,
    nothing: adw::StatusPage,
    list: Rows,
    ids: Shown<BTreeSet<String>>,
    /// By application id.
    rows: RefCell<BTreeMap<String, adw::ActionRow>>,
}

impl Apps {
    pub fn new() -> Rc<Self> {
        let search = gtk::SearchEntry::builder().placeholder_text(gettext("Search apps")).build();
        search.update_property(&[gtk::accessible::Property::Label(&gettext("Search apps"))]);
        let bar = adw::Clamp::builder().child(&search).maximum_size(576).tightening_threshold(376);
        let bar = bar.margin_top(6).margin_bottom(6).margin_start(12).margin_end(12).build();
        let (list, nothing) =
            (Rows::new(""), adw::StatusPage::builder().icon_name("edit-find-symbolic").build());
        let results = gtk::Stack::builder().vexpand(true).build();
        results.add_named(&widgets::page(&[&list.group]), Some("list"));
        results.add_named(&nothing, Some("nothing"));
        let page = widgets::column(0, &[bar.upcast_ref(), results.upcast_ref()]);
        search.set_key_capture_widget(Some(&page));

        let this = Rc::new(Self {
            page,
            search,
            results,
            nothing,
            list,
            ids: Shown::default(),
            rows: RefCell::default(),
        });
        this.search.connect_search_changed(glib::clone!(
            #[strong]
            this,
            move |_| this.filter()
        ));
        this.search.connect_stop_search(|search| search.set_text(""));
        this
    }

    pub async fn load(&self) -> Result<(), Error> {
        let (known, launchers): (Vec<App>, _) = (bus::call("ListApps", ()).await?, Launchers::read());
        let known: BTreeMap<&str, &App> =
            known.iter().filter_map(|app| Some((application_id(&app.app)?, app))).collect();
        // The desktop's own services have no launcher, and are not managed.
        let managed = known.iter().filter(|(_, app)| app.managed).map(|(&id, _)| id);
        self.ids.update(launchers.visible().chain(managed).map(str::to_owned).collect(), |ids| {
            let rows = BTreeMap::from_iter(ids.iter().map(|id| (id.clone(), row(&launchers, id))));
            let mut in_order = Vec::from_iter(rows.values().cloned());
            in_order.sort_by_cached_key(|row| glib::CollationKey::from(row.title().to_lowercase()));
            self.list.set(in_order);
            self.rows.replace(rows);
        });
        self.rows
            .borrow()
            .iter()
            .for_each(|(id, row)| row.set_subtitle(&summary(known.get(id.as_str()).copied())));
        self.filter();
        Ok(())
    }

    fn filter(&self) {
        let (wanted, rows) = (self.search.text().trim().to_lowercase(), self.rows.borrow());
        for (id, row) in rows.iter() {
            row.set_visible(
                [id.as_str(), &row.title()].iter().any(|text| text.to_lowercase().contains(&wanted)),
            );
        }
        self.nothing.set_title(&if rows.is_empty() {
            gettext("No Apps")
        } else {
            gettext("No Results Found")
        });
        let has_any = rows.values().any(WidgetExt::get_visible);
        self.results.set_visible_child_name(if has_any { "list" } else { "nothing" });
    }
}

fn row(launchers: &Launchers, id: &str) -> adw::ActionRow {
    let row = widgets::link(&launchers.name(id), "", "win.show-app", &format!("app:{id}"));
    row.set_title_lines(2);
    row.add_prefix(&launchers.icon(id, 32));
    row
}

/// dozed knows only of the apps that have run or have a setting.
fn summary(app: Option<&App>) -> String {
    let choice = text::choice(app.map_or(Choice::Optimised, |app| app.choice));
    match app.is_some_and(App::is_alarm_clock) {
        true => fill(gettext("{choice}, alarm clock"), &[("choice", &choice)]),
        false => choice,
    }
}
