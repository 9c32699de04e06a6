use std::collections::BTreeMap;
use std::time::Duration;

use dozed_sys::kernel::sysfs::tree;
use rustix::fs::{CWD, FileType, Mode, mknodat};
use tempfile::{TempDir, tempdir};

use super::*;
use crate::config::{self, Config};
use crate::ctl::doctor::finding::Level;
use crate::sense::input_report::InputReport;

const PASSWD: &str = "sys:x:3:3:sys:/:/bin/sh\nakowal:x:1000:1000:Zofia Kowalska,,,:/home/akowal:/bin/sh\n";

fn bundle_of(sysfs: &Path, settings: &Settings, findings: &[&Finding]) -> TempDir {
    let (root, bundle) = (tempdir().unwrap(), tempdir().unwrap());
    let paths = Paths::under(root.path());
    fs::create_dir(root.path().join("etc")).unwrap();
    fs::write(paths.passwd(), PASSWD).unwrap();
    Bundle::create(bundle.path()).unwrap().write(sysfs, &paths, settings, findings).unwrap();
    bundle
}

/// Every path below `root`, with the text of those that are files.
fn contents(root: &Path) -> BTreeMap<String, Option<String>> {
    let (mut all, mut pending) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(path) = pending.pop() {
        assert!(!path.is_symlink(), "{path:?} is a link");
        pending.extend(fs::read_dir(&path).into_iter().flatten().map(|entry| entry.unwrap().path()));
        all.insert(path.strip_prefix(root).unwrap().display().to_string(), fs::read_to_string(&path).ok());
    }
    all
}

#[test]
fn nothing_that_was_planted_gets_out() {
    let sysfs = tree(&[
        "power_supply/BAT0 type=Battery serial_number=SN77XK41 uevent=SN77XK41 model_name=SECRETMODEL",
        "power_supply/hid-aa:bb:cc:00:11:22-battery type=Battery",
        "power_supply/stylus_Q9ZZTOP type=Battery scope=Device",
        "leds/enxa0b1c2d3e4f5-0::lan brightness=1",
        "leds/pad-KB55UNIQ:white brightness=1",
        "backlight/akowal-panel brightness=1",
        "input/event0/device name=Anna's~AirPods uniq=KB55UNIQ phys=de:ad:be:ef:00:01",
        "input/event0/device/id bustype=0005",
        "input/event1/device name=gpio-keys",
        "input/event1/device/id bustype=0019",
        "net/wlan0 address=de:ad:be:ef:00:02",
        "../bus/iio/devices/iio:device0 name=accel-SN77XK41 label=Zofia serial_number=IMU998877",
    ]);
    let settings = json!({
        "app.akowal.alarms": "clock",
        "app.ghost.allowlist": true,
        "power.ignore": ["hid-aa:bb:cc:00:11:22-battery", "gone-12:34:56:78:9a:bc", "hid-GONE4711-battery", "bms"],
        "input.ignore": ["Marek's Buds", "gpio-keys"],
    });
    let findings = [
        &Finding::new("one", Level::Note, "Anna's AirPods, wlxa0b1c2d3e4f6, 192.0.2.7 and 2001:db8::7")
            .effect("ghost of Kowalska")
            .fix("/home/akowal/x and /sys/class"),
        &Finding::new("two", Level::Failure, "refused").private_fix("\"my diary\" is not the name of an app"),
    ];
    let bundle = bundle_of(sysfs.path(), &serde_json::from_value(settings).unwrap(), &findings);

    let all = format!("{:?}", contents(bundle.path())).to_lowercase();
    let planted = "sn77xk41 secretmodel aa:bb q9zztop a0b1c2 kb55uniq akowal anna airpods de:ad zofia imu998877 \
                   ghost 12:34 192.0.2 db8 kowalska diary gone4711 marek";
    for secret in planted.split(' ') {
        assert!(!all.contains(secret), "{secret} is in {all}");
    }
    for kept in
        ["bat0/type", "gpio-keys", "bms", "app.uid:1000.alarms", "/sys/class", "::lan/brightness", "refused"]
    {
        assert!(all.contains(kept), "{kept} is not in {all}");
    }
    // The setting still names its device.
    assert!(bundle.path().join("class/power_supply/peripheral-1/type").is_file());
    assert!(fs::read_to_string(bundle.path().join("config.toml")).unwrap().contains("[\"peripheral-1\","));
}

#[test]
fn a_bundle_reads_as_the_device_did() {
    let sysfs = tree(&[
        "power_supply/BAT0 type=Battery status=Discharging energy_now=30 energy_full=60",
        "power_supply/usb-aa:bb:cc:00:11:22 type=USB online=1",
        "power_supply/hid-0a:0b:0c:00:11:22-battery type=Battery scope=Device status=Charging",
        "drm/card0-DSI-1 status=connected dpms=!",
        "input/event0/device name=Anna's~Pad capabilities/ev=3 capabilities/key=10",
        "input/event1/device name=Anna's~Keys capabilities/ev=3 capabilities/key=10",
        "input/event2/device name=tilt properties=40 capabilities/key=10",
        "../bus/iio/devices/iio:device0 label=accel-base in_accel_x_raw=98 in_accel_y_raw=0 in_accel_z_raw=0 scale=0.1",
        "../bus/iio/devices/iio:device1 location=lid in_accel_x_raw=0 in_accel_y_raw=0 in_accel_z_raw=48 \
         in_accel_scale=0.2 in_accel_z_offset=1 events/in_accel_roc_rising_en=0",
    ]);
    let own = sysfs.path().join("config.toml");
    fs::write(&own, "power.ignore = ['USB-AA:BB:CC:00:11:22']\ninput.ignore = [\"anna's pad\"]").unwrap();
    let bundle = bundle_of(sysfs.path(), &config::listing(&Config::load_file(&own).unwrap()), &[]);

    let read = |tree: &Path| {
        let survey = InputReport::of_tree(tree, &Config::load_file(&tree.join("config.toml")).unwrap());
        let rows =
            survey.rows().into_iter().map(|row| format!("{} ({}) {:?}", row.value, row.source, row.problem));
        rows.collect::<Vec<_>>().join("\n").replace(tree.to_str().unwrap(), "")
    };
    let replayed = read(bundle.path());
    assert_eq!(replayed, read(sysfs.path()));
    for reading in ["battery, 50%", "dpms cannot be read", "0.00 0.00 9.80", "1 of 3 devices"] {
        assert!(replayed.contains(reading), "{reading} is not in {replayed}");
    }
}

#[test]
fn the_host_s_name_is_a_secret() {
    let empty = tempdir().unwrap();
    let mut redactor =
        secrets::gather(empty.path(), &Paths::under(empty.path()), "tardis.example.org", &Settings::new());
    assert_eq!(redactor.redact("6.12.0-Tardis on tardis.example.org"), "6.12.0-host-2 on host-1");
}

#[test]
fn links_become_plain_files_and_only_listed_ones_are_copied() {
    let sysfs = tree(&[
        "../devices/panel status=connected dpms=On edid=x",
        "drm/card0 dev=226:0",
        "../bus/iio/devices/iio:device0 in_accel_x_raw=3 in_temp_raw=9",
        "../bus/iio/devices/iio:device0/events in_accel_thresh_en=0 in_accel_thresh_value=5",
    ]);
    std::os::unix::fs::symlink("../../devices/panel", sysfs.path().join("class/drm/card0-DSI-1")).unwrap();
    let bundle = bundle_of(sysfs.path(), &config::listing(&Config::default()), &[]);

    let mut files = contents(bundle.path());
    files.retain(|_, text| text.is_some());
    let expected = [
        "bundle.json",
        "bus/iio/devices/iio:device0/events/in_accel_thresh_en",
        "bus/iio/devices/iio:device0/in_accel_x_raw",
        "class/drm/card0-DSI-1/dpms",
        "class/drm/card0-DSI-1/status",
        "config.toml",
    ];
    assert_eq!(files.keys().collect::<Vec<_>>(), expected);
    assert_eq!(files["class/drm/card0-DSI-1/dpms"].as_deref(), Some("On\n"));
    let replayed = Config::load_file(&bundle.path().join("config.toml")).unwrap();
    assert_eq!(config::listing(&replayed), config::listing(&Config::default()));
    let report: Json = serde_json::from_str(files["bundle.json"].as_ref().unwrap()).unwrap();
    assert!(
        report["version"] == 1 && report["kernel"].is_string() && report["settings"]["mode"] == "enforce"
    );
}

#[test]
fn what_fails_or_hangs_is_copied_as_unreadable() {
    let sysfs = tree(&["../bus/iio/devices/iio:device0/in_accel_y_raw"]);
    let sensor = "bus/iio/devices/iio:device0";
    let hanging = sysfs.path().join(sensor).join("in_accel_x_raw");
    mknodat(CWD, &hanging, FileType::Fifo, Mode::RUSR, 0).unwrap();
    let bundle = tempdir().unwrap();
    copy::inputs(sysfs.path(), bundle.path(), &mut Redactor::default(), Duration::from_millis(50)).unwrap();
    for attribute in ["in_accel_x_raw", "in_accel_y_raw"] {
        assert!(bundle.path().join(sensor).join(attribute).is_dir());
    }
}

#[test]
fn a_directory_with_something_in_it_is_refused() {
    let taken = tree(&["leds"]);
    assert!(Bundle::create(taken.path()).is_err_and(|error| error.to_string().contains("is not empty")));
    assert!(Bundle::create(&taken.path().join("new/bundle")).is_ok());
}
