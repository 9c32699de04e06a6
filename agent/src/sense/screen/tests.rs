use dozed_sys::kernel::sysfs::{spoiled, tree};

use super::{Hints, Screen, ScreenSettings};
use crate::config::Names;

const DARK_PANEL: &str = "drm/card0-DSI-1 status=connected dpms=Off";
const LIT_PANEL: &str = "drm/card0-DSI-1 status=connected dpms=On";

fn read(devices: &[&str]) -> Screen {
    super::read(tree(devices).path(), &ScreenSettings::default(), None)
}

/// `None` for no display.
#[track_caller]
fn lit(devices: &[&str]) -> Option<bool> {
    let Screen { reading, has_display } = read(devices);
    assert_eq!(reading.problem, None);
    assert!(has_display || !reading.on);
    has_display.then_some(reading.on)
}

#[test]
fn a_lit_monitor_is_on_though_its_driver_calls_it_disabled() {
    assert_eq!(lit(&["drm/card0-HDMI-A-1 status=connected enabled=disabled dpms=On"]), Some(true));
}

#[test]
fn an_empty_port_is_ignored() {
    assert_eq!(lit(&[DARK_PANEL, "drm/card0-DP-1 status=disconnected dpms=On"]), Some(false));
    let tv = |enabled| {
        lit(&[DARK_PANEL, &format!("drm/card0-Composite-1 status=unknown enabled={enabled} dpms=On")])
    };
    assert_eq!([tv("disabled"), tv("enabled")], [Some(false), Some(true)]);
}

#[test]
fn any_lit_connector_wins() {
    let screen =
        read(&[DARK_PANEL, "backlight/panel bl_power=4", "drm/card1-HDMI-A-1 status=connected dpms=On"]);
    assert!(screen.reading.on && screen.reading.source.ends_with("card1-HDMI-A-1/dpms"), "{screen:?}");
}

#[test]
fn a_dark_panel_is_off_at_any_brightness() {
    assert_eq!(lit(&[DARK_PANEL, "backlight/panel bl_power=0 brightness=255"]), Some(false));
    assert_eq!(lit(&["drm/card0-eDP-1 status=connected dpms=Standby"]), Some(false));
}

#[test]
fn without_drm_the_backlight_decides() {
    assert_eq!(lit(&["backlight/panel bl_power=0 brightness=40"]), Some(true));
    assert_eq!(lit(&["backlight/panel bl_power=0"]), Some(true));
    assert_eq!(lit(&["backlight/panel bl_power=0 brightness=0"]), Some(false));
    assert_eq!(lit(&["backlight/acpi_video0 type=firmware bl_power=0 brightness=0"]), Some(true));
    for off in [1, 4, -1] {
        assert_eq!(lit(&[&format!("backlight/panel bl_power={off} brightness=40")]), Some(false));
    }
}

#[test]
fn an_led_counts_if_it_lights_a_panel() {
    let others = [
        "leds/tpacpi::kbd_backlight brightness=2",
        "leds/button-backlight brightness=9",
        "leds/red brightness=1",
    ];
    assert_eq!(lit(&others), None);
    assert_eq!(lit(&[&others[..], &["leds/lcd-backlight brightness=0"]].concat()), Some(false));
    assert_eq!(lit(&["leds/lcd-backlight brightness=102"]), Some(true));
    assert_eq!(lit(&["backlight/panel bl_power=4", "leds/wled brightness=102"]), Some(true));
}

#[test]
fn a_framebuffer_is_the_last_resort() {
    assert_eq!(lit(&["graphics/fbcon", "graphics/fb0 blank=0"]), Some(true));
    assert_eq!(lit(&["graphics/fbcon", "graphics/fb0 blank=4"]), Some(false));
    assert_eq!(lit(&["graphics/fb0 blank= state=1"]), Some(false));
    assert_eq!(lit(&["graphics/fb0 blank=", "backlight/panel bl_power=4"]), Some(false));
}

#[test]
fn no_display_at_all_is_off() {
    let headless = [
        "drm/card0",
        "drm/renderD128",
        "drm/card0-DP-1 status=disconnected dpms=On",
        "drm/card0-Writeback-1 status=unknown dpms=On",
        "graphics/fb0 name=vc4drmfb blank=",
    ];
    assert_eq!(lit(&headless), None);
    assert_eq!(lit(&[]), None);
}

#[test]
fn a_display_that_cannot_be_read_is_on_and_its_file_is_named() {
    for (line, attribute) in [
        ("drm/card0-DP-1 status=connected", "dpms"),
        ("backlight/panel", "brightness"),
        ("leds/lcd-backlight", "brightness"),
        ("graphics/fb0 state=0", "blank"),
    ] {
        for line in spoiled(line, attribute) {
            let reading = read(&[&line]).reading;
            assert!(reading.on && reading.source.ends_with(attribute), "{line}: {reading:?}");
            assert!(reading.problem.is_some_and(|problem| problem.contains(&reading.source)), "{line}");
        }
    }
    for line in spoiled("drm/card0-DP-1 dpms=On", "status") {
        assert_eq!(lit(&[DARK_PANEL, &line]), Some(true), "{line}");
    }
    for unreadable in ["backlight/panel bl_power=! brightness=0", "../class drm=x"] {
        assert!(read(&[unreadable]).reading.problem.is_some(), "{unreadable}");
    }
    assert!(read(&[DARK_PANEL, "drm/card0-DP-1 status=connected"]).reading.on);
}

#[test]
fn an_ignored_connector_leaves_the_word_to_the_backlight() {
    let settings = ScreenSettings { ignore: Names(vec!["card0-DSI-1".into()]), ..ScreenSettings::default() };
    let devices = tree(&[LIT_PANEL, "backlight/panel bl_power=4"]);
    assert!(!super::read(devices.path(), &settings, None).reading.on);
}

#[test]
fn the_idle_hint_overrides_only_an_always_on_display() {
    let lit = |devices: &[&str], always_on, idle| {
        let settings = ScreenSettings { always_on, ..ScreenSettings::default() };
        super::read(tree(devices).path(), &settings, Some(Hints { idle, locked: true })).reading.on
    };
    assert!(!lit(&[LIT_PANEL], true, true));
    assert!(lit(&[LIT_PANEL], true, false));
    assert!(lit(&[LIT_PANEL], false, true));
    assert!(!lit(&[DARK_PANEL], true, false));
    // With no file to read, the hint is all there is.
    assert!(lit(&[], false, false) && !lit(&[], false, true));
}

#[test]
fn a_panel_that_refreshes_itself_goes_by_its_backlight() {
    let with = |driver, bl_power| {
        let panel = format!("drm/card0-eDP-1 status=connected dpms=Off device/device/uevent=DRIVER={driver}");
        lit(&[&panel, &format!("backlight/panel bl_power={bl_power} brightness=9")])
    };
    assert_eq!(
        [with("rockchip-drm", 0), with("rockchip-drm", 4), with("i915", 0)],
        [true, false, false].map(Some)
    );
}

#[test]
fn the_firmware_s_framebuffer_counts_only_until_a_driver_has_a_display() {
    let unknown = "drm/card0-Unknown-1 status=connected enabled=enabled dpms=On";
    let of = |connector: &str, driver| format!("{connector} device/device/uevent=DRIVER={driver}");
    let dark = "drm/card1-eDP-1 status=connected dpms=Off";
    assert_eq!(lit(&[unknown, dark]), Some(false));
    assert_eq!(lit(&[&of(unknown, "simple-framebuffer"), dark]), Some(false));
    assert_eq!(lit(&[unknown]), Some(true));
    assert_eq!(lit(&[unknown, "drm/card1-DP-1 status=disconnected"]), Some(true));
    assert_eq!(lit(&[&of(unknown, "ili9341"), dark]), Some(true), "a panel on SPI");
    assert_eq!(lit(&[unknown, &of(dark, "udl")]), Some(true), "an adapter takes nothing over");
}
