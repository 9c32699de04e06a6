//! Knows when each input is worth reading, and feeds the policy with it.

use std::collections::BTreeSet;
use std::time::Duration;

use dozed_policy::{DeepState, Event, LightState, LocationSource, Phase, SleepEvent};
use dozed_sys::bus::{Call, Located, Locator, Message, ModemReturns, Modems, PowerProfile};
use dozed_sys::kernel::clock;
use dozed_sys::kernel::readiness::if_present;
use dozed_sys::logind::Hints;
use tokio::time::sleep_until;
use tracing::warn;

use super::android::AndroidInputs;
use super::input::{InputSeen, InputWatch};
use super::motion::{IioPaths, MotionWatch};
use super::network::{self, RouteChanges};
use super::power::PowerWatch;
use super::resumes::Resumes;
use super::screen::ScreenWatch;
use super::uevents::{Announced, Uevents};
use super::{ROUND, Readings, SYSFS};
use crate::config::{self, Location};
use crate::features;
use crate::model::Model;
use crate::paths::Paths;

/// A step that is this near may fall due while the pass runs.
const STEP_MARGIN: Duration = Duration::from_secs(1);
/// How long input goes unheard after some came. Before idle it only puts off a step, and each pass reads it first.
const INPUT_PAUSE: Duration = Duration::from_secs(5);
const INPUT_PAUSE_IN_IDLE: Duration = Duration::from_millis(200);
const MOST_COMPLAINTS: usize = 256;

pub struct Inputs {
    pub has_display: bool,
    settings: config::Inputs,
    readings: Readings,
    uevents: Option<Uevents>,
    resumes: Option<Resumes>,
    power: PowerWatch,
    power_profile: PowerProfile,
    screen: ScreenWatch,
    android: Option<AndroidInputs>,
    hints: Option<Hints>,
    input: Option<InputWatch>,
    /// `None` while input could change nothing.
    input_pause: Option<Duration>,
    motion: MotionWatch,
    locator: Locator,
    located: Option<Located>,
    modems: Modems,
    modem_returns: ModemReturns,
    network_is_stale: bool,
    /// Only while a window, a turn or a push client depends on them.
    route_changes: Option<RouteChanges>,
    has_resumed: bool,
    states: (DeepState, LightState),
    /// What has been logged as a problem, since each is worth one line.
    complaints: BTreeSet<String>,
}

impl Inputs {
    pub fn start(paths: &Paths, settings: config::Inputs) -> Self {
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
            android: (features::ANDROID && paths.platform.has_android_services)
                .then(|| AndroidInputs::start(paths)),
            hints: None,
            input,
            input_pause: None,
            motion: MotionWatch::new(IioPaths::system(paths.sensor_settings()), settings.motion.clone()),
            locator: Locator::default(),
            located: None,
            modems: Modems::start(),
            modem_returns: ModemReturns::start(),
            readings: Readings::default(),
            network_is_stale: true,
            route_changes: None,
            has_resumed: false,
            states: Default::default(),
            complaints: BTreeSet::new(),
            settings,
        }
    }

    pub fn readings(&self) -> &Readings {
        &self.readings
    }

    pub fn android(&self) -> Option<&AndroidInputs> {
        self.android.as_ref().filter(|_| features::ANDROID)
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
            () = self.screen.changed(&self.settings.screen, self.hints, ROUND) => {}
            () = if_present(input.zip(self.input_pause).map(|(input, pause)| input.arrived(pause))) => {}
            () = if_present(input.and_then(InputWatch::retry_at).map(sleep_until)) => self.rescan_input(),
            () = if_present(self.android.as_mut().filter(|_| features::ANDROID).map(AndroidInputs::changed)) => {}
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

    fn adopt(&mut self, settings: &config::Inputs) {
        if self.settings != *settings {
            self.settings = settings.clone();
            self.complaints.clear();
            self.motion.configure(settings.motion.clone());
            self.rescan_input();
            self.mark_stale();
        }
    }

    /// Call this before the policy advances.
    pub fn feed(&mut self, model: &mut Model) {
        self.adopt(&model.config().inputs);
        let has_resumed =
            self.resumes.as_ref().is_some_and(Resumes::take) | std::mem::take(&mut self.has_resumed);
        if has_resumed {
            model.policy.handle(Event::Resumed, clock::now());
            self.mark_stale();
            self.screen.alert();
            self.motion.resumed();
            self.modem_returns.resumed();
        }
        let steps =
            model.policy.controller().deadlines().next.into_iter().chain(model.policy.deadlines().wake);
        if steps.min().is_some_and(|step| step <= clock::now() + STEP_MARGIN) {
            self.mark_stale();
        }
        let heard = self.input.as_mut().map(InputWatch::take).unwrap_or_default();
        if heard != InputSeen::Nothing {
            self.screen.alert();
            self.power.mark_stale();
        }
        let mut screen = self.screen.read(&self.settings.screen, self.hints);
        if let Some(android) = self.android.as_mut().filter(|_| features::ANDROID) {
            screen = android.feed(model, screen, has_resumed, heard != InputSeen::Nothing);
        }
        self.has_display = screen.has_display;
        let has_lit = screen.reading.on && !self.readings.screen.on;
        // The user is waiting for the apps.
        let in_a_hurry =
            (has_lit && model.policy.sensed().screen_override.is_none()) || heard == InputSeen::User;
        let power = self.power.read(&self.settings.power, in_a_hurry).clone();
        // A driver can keep the routes locked for a while.
        if !in_a_hurry && std::mem::take(&mut self.network_is_stale) {
            self.readings.network = network::read(self.settings.route);
        }
        for reading in [&screen.reading, &power.reading, &self.readings.network.clone()] {
            reading.problem.iter().for_each(|problem| self.complain(&reading.source, problem));
        }

        let moved = self.motion.take();
        self.readings = Readings {
            screen: screen.reading,
            locked: self.hints.is_some_and(|hints| hints.locked),
            power,
            power_saver: self.power_profile.is_saving(),
            network: self.readings.network.clone(),
            motion_sensor: self.motion.sensor().map(ToString::to_string),
        };
        // Android decides for itself what ends its idle.
        let is_touched = heard == InputSeen::User && self.android.is_none();
        let touched =
            [Event::Sleep(SleepEvent::Touched), Event::UserInput].into_iter().filter(|_| is_touched);
        let messages = self.modems.take_messages().into_iter().map(|message| match message {
            Message::Sms => Event::Sms,
            Message::Mms => Event::Mms,
            Message::Broadcast { channel } => Event::CellBroadcast { channel },
        });
        // What ends idle comes first, so that nothing is restricted on the way there.
        let events = (touched.chain(self.readings.events()))
            .chain([
                Event::EmergencyCall(self.modems.call() == Some(Call::Emergency)),
                Event::Call(self.modems.call().is_some()),
                Event::ModemSeen(self.modem_returns.has_seen_modem()),
                Event::ModemReturning(self.modem_returns.is_awaited()),
            ])
            .chain(messages)
            .chain(moved)
            .chain(self.location_events());
        let now = clock::now();
        events.for_each(|event| model.policy.handle(event, now));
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
    pub fn follow(&mut self, model: &mut Model) {
        self.android.iter_mut().filter(|_| features::ANDROID).for_each(|android| android.follow(model));
        let policy = &mut model.policy;
        let controller = policy.controller();
        let states = (controller.deep(), controller.light());
        if std::mem::replace(&mut self.states, states) != states {
            self.motion.look_soon();
        }
        self.motion.follow(controller.motion_need());
        self.locator.want(controller.deep() == DeepState::Locating && !controller.is_following());
        self.power_profile.follow(self.settings.quick_doze.in_power_saver);
        self.screen.expects_light = policy.expects_light(clock::now());

        let is_in_use = controller.inputs().screen_on && states == (DeepState::Active, LightState::Active);
        let ends_idle = controller.phase() != Phase::Normal && !controller.forced();
        self.input_pause = (!is_in_use).then_some(if ends_idle { INPUT_PAUSE_IN_IDLE } else { INPUT_PAUSE });

        if !policy.depends_on_link(clock::now()) {
            self.route_changes = None;
        } else if self.route_changes.is_none() {
            self.route_changes = RouteChanges::open().ok();
            // A route may have come since the last look.
            self.network_is_stale = self.route_changes.is_some();
        }
        policy.handle(Event::Sampling(self.motion.is_sampling()), clock::now());
    }

    /// False if a setting of a sensor has yet to be put back.
    pub fn stop(&mut self) -> bool {
        self.motion.stop()
    }
}
