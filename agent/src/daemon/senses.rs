//! Knows when each input is worth reading, and feeds the engine with it.

use std::collections::BTreeSet;
use std::time::Duration;

use dozed_policy::{DeepState, Event, LightState, LocationSource, Phase, SleepEvent};
use dozed_sys::bus::{Located, Locator, ModemReturns, Modems, PowerProfile};
use dozed_sys::kernel::clock;
use dozed_sys::kernel::readiness::if_present;
use dozed_sys::logind::Hints;
use tokio::time::sleep_until;
use tracing::warn;

use super::ring_file::RingFile;
use crate::config::{Inputs, Location};
use crate::enforce::RENEWAL;
use crate::engine::{Engine, Sensed};
use crate::paths::Paths;
use crate::sense::android::{Interactive, PackageWatch};
use crate::sense::input::{Heard, InputWatch};
use crate::sense::motion::{MotionWatch, Place};
use crate::sense::network::{self, RouteChanges};
use crate::sense::power::PowerWatch;
use crate::sense::resumes::Resumes;
use crate::sense::screen::ScreenWatch;
use crate::sense::uevents::{Announced, Uevents};
use crate::sense::{Reading, SYSFS};

/// A step that is this near may fall due while the pass runs.
const STEP_MARGIN: Duration = Duration::from_secs(1);
/// How long input goes unheard after some came. Before idle it only puts off a step, and each pass reads it first.
const INPUT_PAUSE: Duration = Duration::from_secs(5);
const INPUT_PAUSE_IN_IDLE: Duration = Duration::from_millis(200);
const MOST_COMPLAINTS: usize = 256;

pub struct Senses {
    pub has_display: bool,
    settings: Inputs,
    uevents: Option<Uevents>,
    resumes: Option<Resumes>,
    power: PowerWatch,
    power_profile: PowerProfile,
    screen: ScreenWatch,
    /// Both only on Android.
    interactive: Option<Interactive>,
    packages: Option<PackageWatch>,
    hints: Option<Hints>,
    input: Option<InputWatch>,
    /// `None` while input could change nothing.
    input_pause: Option<Duration>,
    motion: MotionWatch,
    locator: Locator,
    located: Option<Located>,
    modems: Modems,
    modem_returns: ModemReturns,
    ring_file: RingFile,
    network: Reading,
    network_is_stale: bool,
    /// Only while a window, a turn or a push client depends on them.
    route_changes: Option<RouteChanges>,
    has_resumed: bool,
    states: (DeepState, LightState),
    /// What has been logged as a problem, since each is worth one line.
    complaints: BTreeSet<String>,
}

impl Senses {
    pub fn start(paths: &Paths, settings: Inputs) -> Self {
        let uevents =
            Uevents::open().inspect_err(|error| warn!("no uevents, so a charger is noticed late: {error}"));
        let mut input = InputWatch::new().inspect_err(|error| warn!("input will not end idle: {error}")).ok();
        input.iter_mut().for_each(|input| input.rescan(&settings.ignored_input_devices));
        Self {
            has_display: false,
            uevents: uevents.ok(),
            resumes: Resumes::open().ok(),
            power: PowerWatch::new(SYSFS.into()),
            power_profile: PowerProfile::default(),
            screen: ScreenWatch::new(SYSFS.into()),
            interactive: paths.is_android.then(|| Interactive::new(paths.cmd())),
            packages: paths.is_android.then(|| PackageWatch::new(paths.clone())),
            hints: None,
            input,
            input_pause: None,
            motion: MotionWatch::new(Place::system(paths.loans()), settings.motion.clone()),
            locator: Locator::default(),
            located: None,
            modems: Modems::start(),
            modem_returns: ModemReturns::start(),
            ring_file: RingFile::open(paths, clock::now()),
            network: Reading::new(true, "not read yet"),
            network_is_stale: true,
            route_changes: None,
            has_resumed: false,
            states: Default::default(),
            complaints: BTreeSet::new(),
            settings,
        }
    }

    /// The next pass also reads what is otherwise read only when it announces a change.
    pub fn mark_stale(&mut self) {
        self.power.mark_stale();
        self.network_is_stale = true;
    }

    pub fn resumed(&mut self) {
        self.has_resumed = true;
    }

    pub fn heard_from_logind(&mut self, hints: Option<Hints>) {
        self.hints = hints;
        self.screen.alert();
    }

    /// Returns when a pass is due. Cancel-safe.
    pub async fn changed(&mut self) {
        let input = self.input.as_ref();
        tokio::select! {
            announced = if_present(self.uevents.as_ref().map(Uevents::next)) => self.note(announced),
            () = if_present(self.resumes.as_ref().map(Resumes::arrived)) => {}
            () = self.power.changed() => {}
            () = self.power_profile.changed() => {}
            () = self.screen.changed(&self.settings.screen, self.hints, RENEWAL) => {}
            () = if_present(input.zip(self.input_pause).map(|(input, pause)| input.arrived(pause))) => {}
            () = if_present(input.and_then(InputWatch::retry_at).map(sleep_until)) => self.rescan_input(),
            () = if_present(self.interactive.as_ref().map(Interactive::changed)) => {}
            () = if_present(self.packages.as_mut().map(PackageWatch::changed)) => {}
            () = self.motion.changed() => {}
            located = self.locator.next() => self.located = Some(located),
            () = self.modems.changed() => {}
            () = self.modem_returns.changed() => {}
            () = if_present(self.route_changes.as_ref().map(RouteChanges::next)) => self.network_is_stale = true,
            () = std::future::ready(()), if self.network_is_stale => {}
        }
    }

    fn note(&mut self, announced: Announced) {
        self.power.mark_stale();
        if announced.display {
            self.screen.alert();
        }
        if announced.input {
            self.rescan_input();
        }
        if announced.motion {
            self.motion.rescan();
        }
    }

    fn rescan_input(&mut self) {
        self.input.iter_mut().for_each(|input| input.rescan(&self.settings.ignored_input_devices));
    }

    fn adopt(&mut self, settings: &Inputs) {
        if self.settings != *settings {
            self.settings = settings.clone();
            self.complaints.clear();
            self.motion.configure(settings.motion.clone());
            self.rescan_input();
            self.mark_stale();
        }
    }

    /// Call this before the policy advances.
    pub fn feed(&mut self, engine: &mut Engine) {
        self.adopt(&engine.config().inputs);
        let has_resumed =
            self.resumes.as_ref().is_some_and(Resumes::take) | std::mem::take(&mut self.has_resumed);
        if has_resumed {
            engine.policy.resumed(clock::now());
            self.mark_stale();
            self.screen.alert();
            self.motion.resumed();
            self.modem_returns.resumed();
        }
        let steps =
            engine.policy.controller.deadlines().next.into_iter().chain(engine.policy.deadlines().wake);
        if steps.min().is_some_and(|step| step <= clock::now() + STEP_MARGIN) {
            self.mark_stale();
        }
        let heard = self.input.as_mut().map(InputWatch::take).unwrap_or_default();
        if heard != Heard::Nothing {
            self.screen.alert();
            self.power.mark_stale();
        }
        if let Some(lists) = self.packages.as_mut().and_then(PackageWatch::take) {
            engine.set_android_lists(lists);
        }
        let mut screen = self.screen.read(&self.settings.screen, self.hints);
        if let Some(interactive) = &mut self.interactive {
            screen = interactive.read(
                screen,
                has_resumed || heard != Heard::Nothing,
                engine.restricts_android(),
                self.settings.screen.poll,
            );
        }
        self.has_display = screen.has_display;
        let has_lit = screen.reading.on && !engine.policy.controller.inputs().screen_on;
        // The user is waiting for the apps.
        let in_a_hurry = (has_lit && engine.follows_display()) || heard == Heard::User;
        let power = self.power.read(&self.settings.power, in_a_hurry).clone();
        // A driver can keep the routes locked for a while.
        if !in_a_hurry && std::mem::take(&mut self.network_is_stale) {
            self.network = network::read(self.settings.route);
        }
        for reading in [&screen.reading, &power.reading, &self.network.clone()] {
            reading.problem.iter().for_each(|problem| self.complain(&reading.source, problem));
        }

        let moved = self.motion.take();
        let now = clock::now();
        // What ends idle comes first, so that nothing is restricted on the way there.
        if heard == Heard::User {
            engine.policy.handle_sleep(SleepEvent::Touched, now);
            engine.policy.controller.handle(Event::UserInput, now);
        }
        let sensed = Sensed {
            screen: screen.reading,
            locked: self.hints.is_some_and(|hints| hints.locked),
            power,
            power_saver: self.power_profile.is_saving(),
            network: self.network.clone(),
            motion_sensor: self.motion.sensor().map(ToString::to_string),
        };
        engine.sensed(sensed, now);
        engine.policy.in_call = self.modems.in_call();
        engine.policy.awaits_modem = self.modem_returns.is_awaited();
        self.ring_file.restore(&mut engine.policy);
        self.modems.take_messages().into_iter().for_each(|message| engine.message_arrived(message, now));
        for event in moved.into_iter().chain(self.location_events()) {
            engine.policy.controller.handle(event, now);
        }
    }

    /// The last puts the source back as it is configured, for the next time.
    fn location_events(&mut self) -> Vec<Event> {
        let mut events = match self.located.take() {
            Some(Located::Fix { accuracy_metres, has_satellites }) => {
                let source = if has_satellites { LocationSource::Precise } else { LocationSource::Coarse };
                vec![Event::LocationSource(source), Event::LocationFix { accuracy_metres }]
            }
            Some(Located::Unavailable(cause)) => {
                self.complain("location", &format!("deep idle starts without a fix: {cause}"));
                vec![Event::LocationSource(LocationSource::Off)]
            }
            None => Vec::new(),
        };
        events.push(Event::LocationSource(match self.settings.location {
            Location::Off => LocationSource::Off,
            Location::Geoclue => LocationSource::Precise,
        }));
        events
    }

    fn complain(&mut self, about: &str, problem: &str) {
        if self.complaints.len() < MOST_COMPLAINTS && self.complaints.insert(about.to_owned()) {
            warn!("{problem}");
        }
    }

    /// Call this once the policy has advanced. It starts and stops what the new state needs.
    pub fn follow(&mut self, engine: &mut Engine) {
        let controller = &engine.policy.controller;
        let states = (controller.deep(), controller.light());
        if std::mem::replace(&mut self.states, states) != states {
            self.motion.look_soon();
        }
        self.motion.follow(controller.motion_need());
        self.locator.want(controller.deep() == DeepState::Locating);
        self.power_profile.follow(self.settings.quick_doze.in_power_saver);

        let is_in_use = controller.inputs().screen_on && states == (DeepState::Active, LightState::Active);
        let ends_idle = controller.phase() != Phase::Normal && !controller.forced();
        self.input_pause = (!is_in_use).then_some(if ends_idle { INPUT_PAUSE_IN_IDLE } else { INPUT_PAUSE });

        let scans_need_routes = controller.phase() == Phase::DeepIdle && engine.policy.expects_messages();
        if !engine.policy.depends_on_link(clock::now()) && !scans_need_routes {
            self.route_changes = None;
        } else if self.route_changes.is_none() {
            self.route_changes = RouteChanges::open().ok();
            // A route may have come since the last look.
            self.network_is_stale = self.route_changes.is_some();
        }
        engine.policy.sampling = self.motion.is_sampling();
        self.ring_file.store(&engine.policy);
    }

    /// False if a setting of a sensor has yet to be put back.
    pub fn stop(&mut self) -> bool {
        self.motion.stop()
    }
}
