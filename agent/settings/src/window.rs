//! The window: which page it shows, when that is brought up to date, and the actions that all pages share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use adw::prelude::*;
use gettextrs::gettext;
use gtk::{gio, glib};

use crate::answers::Status;
use crate::bus::{self, Error};
use crate::flags::WELCOMED;
use crate::pages::{self, AppPage, Apps, Exemptions, History, Overview};
use crate::{ID, widgets};

/// Below this the tabs move to the bottom.
const NARROW: f64 = 550.0;

struct Window {
    window: adw::ApplicationWindow,
    toasts: adw::ToastOverlay,
    navigation: adw::NavigationView,
    /// The tabs, or a page that stands in their place.
    screens: gtk::Stack,
    tabs: adw::ViewStack,
    trouble: adw::StatusPage,
    overview: Rc<Overview>,
    history: History,
    apps: Rc<Apps>,
    app: Rc<AppPage>,
    exemptions: Exemptions,
    watcher: RefCell<Option<glib::JoinHandle<Result<(), Error>>>>,
    refresh: RefCell<Option<glib::JoinHandle<()>>>,
    is_changing: Cell<bool>,
}

pub fn open(application: &adw::Application) {
    let this = Rc::new(Window::new(application));
    this.add_actions(application);
    let refresh = glib::clone!(
        #[strong]
        this,
        move || this.refresh()
    );
    this.tabs.connect_visible_child_notify(glib::clone!(
        #[strong]
        refresh,
        move |_| refresh()
    ));
    this.navigation.connect_visible_page_notify(move |_| refresh());
    this.window.connect_is_active_notify(glib::clone!(
        #[strong]
        this,
        move |_| this.follow_focus()
    ));
    this.window.present();
    this.refresh();
}

impl Window {
    fn new(application: &adw::Application) -> Self {
        let (overview, history, apps) = (Overview::new(), History::new(), Apps::new());
        let tabs = adw::ViewStack::new();
        tabs.add_titled_with_icon(
            &overview.page,
            Some("overview"),
            &gettext("_Overview"),
            "battery-symbolic",
        );
        tabs.add_titled_with_icon(
            &history.page,
            Some("history"),
            &gettext("_Sleep"),
            "weather-clear-night-symbolic",
        );
        tabs.add_titled_with_icon(&apps.page, Some("apps"), &gettext("_Apps"), "view-app-grid-symbolic");
        tabs.pages().iter::<adw::ViewStackPage>().flatten().for_each(|tab| tab.set_use_underline(true));

        let menu = gio::Menu::new();
        menu.append(Some(&gettext("_About Doze")), Some("win.about"));
        let menu = gtk::MenuButton::builder().icon_name("open-menu-symbolic").menu_model(&menu).primary(true);
        let switcher =
            adw::ViewSwitcher::builder().stack(&tabs).policy(adw::ViewSwitcherPolicy::Wide).build();
        let (header, bar) = (adw::HeaderBar::new(), adw::ViewSwitcherBar::builder().stack(&tabs).build());
        header.set_title_widget(Some(&switcher));
        header.pack_end(&menu.tooltip_text(gettext("Main Menu")).build());
        let main = adw::ToolbarView::builder().content(&tabs).build();
        main.add_top_bar(&header);
        main.add_bottom_bar(&bar);

        let trouble = adw::StatusPage::builder().icon_name("dialog-warning-symbolic").build();
        let screens = gtk::Stack::builder().hhomogeneous(false).vhomogeneous(false).build();
        for (name, page) in
            [("empty", &adw::StatusPage::new()), ("trouble", &trouble), ("welcome", &pages::welcome())]
        {
            let view = adw::ToolbarView::builder().content(page).build();
            view.add_top_bar(&adw::HeaderBar::new());
            screens.add_named(&view, Some(name));
        }
        screens.add_named(&main, Some("tabs"));

        let (app, exemptions, navigation) = (AppPage::new(), Exemptions::new(), adw::NavigationView::new());
        for page in
            [&adw::NavigationPage::with_tag(&screens, &gettext("Doze"), "main"), &app.page, &exemptions.page]
        {
            navigation.add(page);
        }
        let toasts = adw::ToastOverlay::new();
        toasts.set_child(Some(&navigation));
        let window = adw::ApplicationWindow::builder().application(application).title(gettext("Doze"));
        let window = window.width_request(360).height_request(294).default_width(720).default_height(720);
        let window = window.content(&toasts).build();
        let width = adw::BreakpointConditionLengthType::MaxWidth;
        let narrow =
            adw::Breakpoint::new(adw::BreakpointCondition::new_length(width, NARROW, adw::LengthUnit::Sp));
        narrow.add_setter(&bar, "reveal", Some(&true.into()));
        narrow.add_setter(&header, "title-widget", Some(&None::<gtk::Widget>.to_value()));
        window.add_breakpoint(narrow);

        let (watcher, refresh, is_changing) = Default::default();
        Self {
            window,
            toasts,
            navigation,
            screens,
            tabs,
            trouble,
            overview,
            history,
            apps,
            app,
            exemptions,
            watcher,
            refresh,
            is_changing,
        }
    }

    fn add_actions(self: &Rc<Self>, application: &adw::Application) {
        self.add_action("refresh", |this, ()| this.refresh());
        self.add_action("about", |this, ()| about().present(Some(&this.window)));
        self.add_action("show-page", |this, name: String| this.show_page(&name));
        self.add_action("search", |this, ()| {
            this.show_page("apps");
            this.apps.search.grab_focus();
        });
        self.add_action("show-app", |this, app: String| {
            this.app.show(&app);
            this.navigation.push(&this.app.page);
        });
        self.add_action("skip-welcome", |this, ()| {
            let _ = WELCOMED.set(true);
            this.screens.set_visible_child_name("tabs");
            this.refresh();
        });
        self.add_action("turn-on", |this, ()| {
            this.change(bus::call("SetEnabled", (true,)), gettext("Doze is on"))
        });
        self.add_action("turn-off", |this, ()| {
            this.change(bus::call("SetEnabled", (false,)), gettext("Doze is off"))
        });
        self.add_action("pause", |this, seconds: u32| {
            this.change(bus::call("Pause", (seconds,)), String::new())
        });
        self.add_action("choose", |this, choice: (String, String)| {
            this.change(bus::call("Choose", choice), gettext("Saved"))
        });
        self.add_action("start-agent", |this, ()| this.change(bus::start_agent(), String::new()));
        for (action, keys) in [
            ("window.close", &["<Control>w", "<Control>q"][..]),
            ("win.search", &["<Control>f"]),
            ("win.refresh", &["<Control>r", "F5"]),
            ("win.show-page::overview", &["<Alt>1"]),
            ("win.show-page::history", &["<Alt>2"]),
            ("win.show-page::apps", &["<Alt>3"]),
        ] {
            application.set_accels_for_action(action, keys);
        }
    }

    fn add_action<Target: FromVariant>(
        self: &Rc<Self>,
        name: &str,
        act: impl Fn(&Rc<Self>, Target) + 'static,
    ) {
        let kind = Target::static_variant_type();
        let action = gio::SimpleAction::new(name, Some(&*kind).filter(|&kind| kind != glib::VariantTy::UNIT));
        let this = Rc::clone(self);
        action.connect_activate(move |_, target| {
            target.unwrap_or(&().to_variant()).get().into_iter().for_each(|target| act(&this, target));
        });
        self.window.add_action(&action);
    }

    fn show_page(&self, name: &str) {
        self.navigation.pop_to_tag("main");
        match self.navigation.find_page(name) {
            Some(page) => self.navigation.push(&page),
            None => self.tabs.set_visible_child_name(name),
        }
    }

    /// One at a time, so that a second tap brings no second request for a password.
    fn change(self: &Rc<Self>, call: impl Future<Output = Result<(), Error>> + 'static, news: String) {
        if self.is_changing.replace(true) {
            return;
        }
        let this = Rc::clone(self);
        glib::spawn_future_local(async move {
            match call.await {
                Ok(()) if news.is_empty() => {}
                Ok(()) => this
                    .toasts
                    .add_toast(adw::Toast::builder().use_markup(false).title(news).timeout(2).build()),
                Err(error) => widgets::show_error(&this.window, &error),
            }
            this.is_changing.set(false);
            this.refresh();
        });
    }

    /// In the background the app has no timer and hears no signal.
    fn follow_focus(self: &Rc<Self>) {
        let this = Rc::clone(self);
        let watcher =
            self.window.is_active().then(|| glib::spawn_future_local(bus::watch(move || this.refresh())));
        self.watcher.replace(watcher).iter().for_each(glib::JoinHandle::abort);
        if self.window.is_active() {
            self.refresh();
        }
    }

    /// Only the page that is shown. A refresh that is under way would show something older, so it is dropped.
    fn refresh(self: &Rc<Self>) {
        // The switch must not jump back while its change waits for a password.
        if self.is_changing.get() {
            return;
        }
        let this = Rc::clone(self);
        let refresh = glib::spawn_future_local(async move {
            if let Err(error) = this.load().await {
                this.show_trouble(&error);
            }
        });
        self.refresh.replace(Some(refresh)).iter().for_each(glib::JoinHandle::abort);
    }

    async fn load(&self) -> Result<(), Error> {
        let status: Status = bus::call("GetStatus", ()).await?;
        let is_past_welcome =
            self.screens.visible_child_name().as_deref() == Some("tabs") || WELCOMED.is_set();
        if status.mode == "observe" && !is_past_welcome {
            self.screens.set_visible_child_name("welcome");
            return Ok(());
        }
        // At worst the user is welcomed again.
        let _ = WELCOMED.set(true);
        self.screens.set_visible_child_name("tabs");
        let subpage = self.navigation.visible_page().and_then(|page| page.tag());
        match subpage
            .filter(|tag| tag != "main")
            .or(self.tabs.visible_child_name())
            .unwrap_or_default()
            .as_str()
        {
            "app" => self.app.load().await,
            "exemptions" => self.exemptions.load().await,
            "history" => self.history.load().await,
            "apps" => self.apps.load().await,
            _ => self.overview.load(&status).await,
        }
    }

    fn show_trouble(&self, error: &Error) {
        // The main pages may well work, and are then shown in its place.
        if self.navigation.pop_to_tag("main") && !matches!(error, Error::NotRunning) {
            return widgets::show_error(&self.window, error);
        }
        widgets::describe(&self.trouble, error);
        self.trouble.set_child(Some(&match error {
            Error::NotRunning => widgets::pill(&gettext("_Start dozed"), "win.start-agent", true),
            _ => widgets::pill(&gettext("_Try Again"), "win.refresh", false),
        }));
        self.screens.set_visible_child_name("trouble");
    }
}

fn about() -> adw::AboutDialog {
    let about = adw::AboutDialog::builder().application_name(gettext("Doze")).application_icon(ID);
    let about = about.developer_name(gettext("The dozed authors")).version(env!("CARGO_PKG_VERSION"));
    about
        .license(gettext("MIT or Apache-2.0, at your choice."))
        .translator_credits(gettext("translator-credits"))
        .build()
}
