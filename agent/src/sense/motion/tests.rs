//! Accelerometers in trees that the tests build.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use dozed_policy::{Acceleration, Event, MotionNeed, Stillness};
use dozed_sys::blocking;
use dozed_sys::kernel::sysfs::{self, spoiled, tree};
use tempfile::TempDir;

use super::reads::{Finding, ReadKind};
use super::sampler::{Cancel, Sampler, summarise};
use super::{DEADLINE, IioPaths, MotionWatch};
use crate::config::{MotionSettings, Names};

const FLAT: &str = "in_accel_x_raw=0 in_accel_y_raw=0 in_accel_z_raw=1000 scale=0.00981";
const BUFFERED: &str = "name=part scale=0.00981 buffer/length=2 trigger/current_trigger= \
    scan_elements/in_accel_x_en=0 scan_elements/in_accel_x_index=0 scan_elements/in_accel_x_type=le:s16/16>>0 \
    scan_elements/in_accel_y_en=0 scan_elements/in_accel_y_index=1 scan_elements/in_accel_y_type=le:s16/16>>0 \
    scan_elements/in_accel_z_en=0 scan_elements/in_accel_z_index=2 scan_elements/in_accel_z_type=le:s16/16>>0 \
    scan_elements/in_timestamp_en=1 scan_elements/in_timestamp_index=3 scan_elements/in_timestamp_type=le:s64/64>>0";

struct Bus {
    place: IioPaths,
    _root: TempDir,
}

impl Bus {
    /// The devices are numbered in order.
    fn with(devices: &[&str]) -> Self {
        let numbered =
            devices.iter().enumerate().map(|(n, files)| format!("../bus/iio/devices/iio:device{n} {files}"));
        let others = ["../dev".into(), "../bus/iio/devices/trigger0 name=part-dev0".into()];
        let lines: Vec<String> = numbered.chain(others).collect();
        let root = tree(&lines.iter().map(String::as_str).collect::<Vec<_>>());
        Self {
            place: IioPaths { undo_logs: Some(root.path().join("loans")), ..IioPaths::copy(root.path()) },
            _root: root,
        }
    }

    fn file(&self, name: &str) -> PathBuf {
        self.place.sysfs.join("bus/iio/devices/iio:device0").join(name)
    }

    fn text(&self, name: &str) -> String {
        sysfs::text(&self.file(name)).unwrap()
    }

    /// In one step, so that no sample sees the file empty.
    fn write(&self, name: &str, value: &str) {
        fs::write(self.file("draft"), value).unwrap();
        fs::rename(self.file("draft"), self.file(name)).unwrap();
    }

    fn open(&self) -> Result<Sampler, String> {
        Sampler::open(&self.place, &self.place.accelerometers(&Names::default())[0], &Cancel::default())
    }

    fn reading(&self) -> Result<Acceleration, String> {
        let burst = summarise(&Stillness::default(), &self.open()?.glance()?)?;
        Ok(burst.mean.map(|axis| (axis * 100.0).round() / 100.0))
    }

    fn watch(&self) -> MotionWatch {
        MotionWatch::new(self.place.clone(), MotionSettings::default())
    }
}

fn make_pipe(path: &std::path::Path) {
    let _ = fs::remove_file(path);
    nix::unistd::mkfifo(path, nix::sys::stat::Mode::S_IRWXU).unwrap();
}

/// Runs the watch until it has nothing more to sample, or something to tell.
async fn settle(watch: &mut MotionWatch, need: MotionNeed) -> Option<Event> {
    loop {
        watch.follow(need);
        watch.job.as_ref()?.task.finished().await;
        if let Some(event) = watch.take() {
            return Some(event);
        }
    }
}

#[test]
fn scale_and_offset_are_found_wherever_the_driver_puts_them() {
    let raw = "in_accel_x_raw=100 in_accel_y_raw=-200 in_accel_z_raw=900";
    for files in [
        &format!("{raw} scale=0.01"),
        &format!("{raw} in_accel_scale=0.01 scale=7 in_accel_mount_matrix=0,~0,~0;~junk"),
        "in_accel_x_raw=1 in_accel_y_raw=-20 in_accel_z_raw=900 in_accel_x_scale=1 in_accel_y_scale=0.1 in_accel_scale=0.01",
        "in_accel_x_raw=1 in_accel_y_raw=-20 in_accel_z_raw=900 in_accel_scale=1~0.1~0.01",
        "in_accel_x_raw=1100 in_accel_y_raw=800 in_accel_z_raw=900 scale=0.01 in_accel_offset=-1000 in_accel_z_offset=0",
        "in_accel_x_input=1.0 in_accel_y_input=-2.0 in_accel_z_input=9.0 scale=0.01",
    ] {
        assert_eq!(Bus::with(&[files]).reading(), Ok([1.0, -2.0, 9.0]), "{files}");
    }
}

#[test]
fn the_accelerometer_is_chosen_by_its_channels_and_label_whatever_its_number() {
    let (base, display) =
        (format!("{FLAT} name=a label=accel-base"), format!("{FLAT} name=b label=accel-display"));
    let mut devices = ["name=light in_illuminance_raw=3", "name=accel in_accel_x_raw=1", &base, &display];
    for _ in 0..devices.len() {
        devices.rotate_left(1);
        let names = |ignore: &str| -> Vec<String> {
            let found = Bus::with(&devices).place.accelerometers(&Names(vec![ignore.into()]));
            found.into_iter().map(|device| device.name).collect()
        };
        assert_eq!(names("nothing"), ["b", "a"]);
        assert_eq!(names("accel-display"), ["a"]);
    }
}

#[test]
fn zeros_and_tens_of_g_are_faults() {
    let fault = |change: &str| Bus::with(&[&format!("{FLAT} {change}")]).reading().unwrap_err();
    assert_eq!(fault("in_accel_z_raw=0"), "it reads all zeros");
    assert!(fault("in_accel_z_raw=30000").contains("294.3 m/s²"));
}

#[test]
fn a_spoiled_file_leaves_no_sensor_and_is_named() {
    let rest = "in_accel_x_raw=0 in_accel_z_raw=1000";
    for (line, attribute) in
        [(format!("{rest} scale=0.01"), "in_accel_y_raw"), (format!("{rest} in_accel_y_raw=0"), "scale")]
    {
        let [missing, others @ ..] = spoiled(&line, attribute);
        let bus = Bus::with(&[&missing]);
        assert!(bus.watch().sensor().is_err() || bus.reading().is_err(), "{missing}");
        for line in others {
            assert!(Bus::with(&[&line]).reading().unwrap_err().contains(attribute), "{line}");
        }
    }
}

#[test]
fn a_rate_of_0_hz_is_raised_for_the_samples_and_put_back() {
    let bus =
        Bus::with(&[&format!("{FLAT} sampling_frequency=0 sampling_frequency_available=400~12.5~208.000~1")]);
    let sampler = bus.open().unwrap();
    assert_eq!(bus.text("sampling_frequency"), "208.000");
    drop(sampler);
    assert_eq!(bus.text("sampling_frequency"), "0");
}

#[test]
fn a_buffer_in_use_is_never_taken() {
    let refusing = "in_accel_x_raw=! in_accel_y_raw=! in_accel_z_raw=!";
    for raw_files in ["", refusing] {
        let bus =
            Bus::with(&[format!("{BUFFERED} buffer/enable=1 sampling_frequency=10 {raw_files}").trim()]);
        assert!(bus.reading().unwrap_err().contains("iio-sensor-proxy"));
        assert!(!bus.place.undo_logs.as_ref().unwrap().exists(), "a setting was changed");
    }
    // Some drivers serve both at once.
    assert_eq!(Bus::with(&[&format!("{BUFFERED} buffer/enable=1 {FLAT}")]).reading(), Ok([0.0, 0.0, 9.81]));
}

#[test]
fn a_free_buffer_is_read_and_left_as_it_was() {
    let bus = Bus::with(&[&format!("{BUFFERED} buffer/enable=0")]);
    let node = bus.place.dev.join("iio:device0");
    make_pipe(&node);
    let settings = || {
        ["buffer/enable", "scan_elements/in_accel_z_en", "trigger/current_trigger"].map(|name| bus.text(name))
    };
    let mut sampler = bus.open().unwrap();
    assert_eq!(settings(), ["1", "1", "part-dev0"]);

    let scan = [[-100_i16, 0, 1000, 0x7777].map(i16::to_le_bytes).as_flattened(), &[0x55; 8]].concat();
    let mut driver = fs::OpenOptions::new().write(true).open(node).unwrap();
    std::thread::spawn(move || {
        while driver.write_all(&scan).is_ok() {
            std::thread::sleep(Duration::from_millis(10));
        }
    });
    assert_eq!(sampler.glance().unwrap()[0], [-100.0 * 0.00981, 0.0, 1000.0 * 0.00981]);
    drop(sampler);
    assert_eq!(settings(), ["0", "0", ""]);
}

#[test]
fn a_read_that_blocks_for_a_while_still_gives_a_verdict() {
    let bus = Bus::with(&[FLAT]);
    let slow = bus.file("in_accel_z_raw");
    make_pipe(&slow);
    std::thread::spawn(move || {
        while fs::OpenOptions::new()
            .write(true)
            .open(&slow)
            .and_then(|mut file| file.write_all(b"1000"))
            .is_ok()
        {
            std::thread::sleep(Duration::from_secs(1));
        }
    });
    let (place, device) = (bus.place.clone(), bus.watch().sensor().unwrap().clone());
    let look = move || ReadKind::Reference.take(&place, &device, &Stillness::default(), &Cancel::default());
    assert!(matches!(blocking::within(DEADLINE, look), Some(Ok(Finding::Lies(_)))));
}

#[tokio::test(start_paused = true)]
async fn a_sensor_that_hangs_is_given_up_for_the_next() {
    let bus = Bus::with(&[&format!("{FLAT} name=a"), &format!("{FLAT} name=b")]);
    make_pipe(&bus.file("in_accel_x_raw"));
    let mut watch = bus.watch();
    watch.follow(MotionNeed::Presence);
    watch.changed().await;
    watch.take();
    assert_eq!(watch.sensor().unwrap().name, "b");
}

#[tokio::test]
async fn a_faulty_sensor_is_tried_again_at_the_next_rest() {
    let bus = Bus::with(&[&format!("{FLAT} in_accel_z_raw=0")]);
    let mut watch = bus.watch();
    settle(&mut watch, MotionNeed::Presence).await;
    assert!(watch.sensor().unwrap_err().contains("all zeros"));
    bus.write("in_accel_z_raw", "1000");
    for need in [MotionNeed::Presence, MotionNeed::Nothing] {
        settle(&mut watch, need).await;
        assert!(watch.sensor().is_err());
    }
    settle(&mut watch, MotionNeed::Presence).await;
    assert!(watch.sensor().is_ok());
}

#[tokio::test]
async fn without_events_orientation_is_compared_at_each_resume_and_step() {
    // The second has an event, but no descriptor for it.
    for events in ["", " events/in_accel_x_roc_rising_en=0"] {
        let bus = Bus::with(&[&format!("{FLAT}{events}")]);
        let mut watch = bus.watch();
        assert_eq!(settle(&mut watch, MotionNeed::Watch).await, None);
        watch.look_soon();
        assert_eq!(settle(&mut watch, MotionNeed::Watch).await, None);
        assert!(watch.time_to_next_look().is_some());

        bus.write("in_accel_x_raw", "50");
        assert_eq!(settle(&mut watch, MotionNeed::Watch).await, None, "it sampled with no cause");
        watch.resumed();
        assert_eq!(settle(&mut watch, MotionNeed::Watch).await, Some(Event::Motion));
        assert!(!bus.place.undo_logs.as_ref().unwrap().exists(), "a setting was changed");
    }
}

#[tokio::test]
async fn a_jolt_counts_only_if_the_samples_bear_it_out() {
    let bus = Bus::with(&[FLAT]);
    let mut watch = bus.watch();
    settle(&mut watch, MotionNeed::Watch).await;
    watch.jolted = true;
    assert_eq!((settle(&mut watch, MotionNeed::Watch).await, watch.false_jolts), (None, 1));
    bus.write("in_accel_x_raw", "50");
    watch.jolted = true;
    assert_eq!(settle(&mut watch, MotionNeed::Watch).await, Some(Event::Motion));
}
