//! The accelerometer, read through the kernel's IIO files.
//!
//! Reading an axis can block while the sensor wakes, so a thread of its own does it. A reading
//! includes gravity. Motion is therefore a departure from the reading at rest, which also catches
//! a turn that happened between two samples.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tracing::{debug, info, warn};

use super::config::Motion;

/// The time between samples during a round, and while the node may be moving.
const CLOSE_WATCH: Duration = Duration::from_millis(100);
/// The time between looks for an accelerometer that has stopped answering.
const RETRY: Duration = Duration::from_secs(2);

/// In m/s², along the sensor's own axes.
type Acceleration = [f64; 3];

/// An IIO device with three axes of acceleration.
struct Accelerometer(PathBuf);

impl Accelerometer {
    /// The device that `dir` is, or the best of those in it. A convertible has one in its base and
    /// one in its display, and the base is the one that only moves with the whole machine.
    fn find(dir: &Path) -> Option<Self> {
        let listed = fs::read_dir(dir).into_iter().flatten().flatten().map(|entry| entry.path());
        let label = |device: &Path| fs::read_to_string(device.join("label")).unwrap_or_default();
        (listed.chain([dir.to_owned()]))
            .filter(|device| device.join("in_accel_z_raw").exists())
            .min_by_key(|device| (label(device).trim() != "accel-base", device.clone()))
            .map(Self)
    }

    /// Each axis is `(raw + offset) × scale`. Both may be the axis's own or shared, the offset may
    /// be absent, and another program may change the scale at any time.
    fn read(&self) -> io::Result<Acceleration> {
        let number = |name: String| {
            let text = fs::read_to_string(self.0.join(&name))
                .map_err(|error| io::Error::new(error.kind(), format!("{name}: {error}")))?;
            let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
            number.ok_or_else(|| io::Error::other(format!("{name} holds no number")))
        };
        let absent = |error: &io::Error| error.kind() == io::ErrorKind::NotFound;
        let axis = |axis: char| {
            let own_or_shared = |what| match number(format!("in_accel_{axis}_{what}")) {
                Err(error) if absent(&error) => number(format!("in_accel_{what}")),
                own => own,
            };
            let offset =
                own_or_shared("offset").or_else(|e| if absent(&e) { Ok(0.0) } else { Err(e) });
            io::Result::Ok(
                (number(format!("in_accel_{axis}_raw"))? + offset?) * own_or_shared("scale")?,
            )
        };
        Ok([axis('x')?, axis('y')?, axis('z')?])
    }
}

/// Tells motion from a series of samples.
#[derive(Default)]
struct Detector {
    rest: Option<Acceleration>,
    /// The last sample was far from `rest`. One such may be a bad reading, and takes a second.
    suspect: bool,
    moving_until: Option<Instant>,
}

impl Detector {
    /// Whether the node is moving, given one more sample, or none if the sensor failed.
    fn is_moving(&mut self, now: Instant, sample: Option<Acceleration>, config: &Motion) -> bool {
        // Nothing at rest reads zero on every axis, but a sensor that is still waking does.
        let sample = sample.filter(|sample| *sample != [0.0; 3]);
        let far = sample.is_some_and(|sample| {
            let rest = self.rest.get_or_insert(sample);
            let squares = (0..3).map(|axis| (sample[axis] - rest[axis]).powi(2));
            squares.sum::<f64>().sqrt() >= config.acceleration
        });
        if far && self.suspect {
            self.rest = sample;
            self.moving_until = Some(now + Duration::from_millis(config.settle_ms.into()));
        }
        self.suspect = far && !self.suspect;
        self.moving_until.is_some_and(|until| now < until)
    }
}

/// The thread that watches the accelerometer.
pub struct Watcher {
    thread: Thread,
    in_round: Arc<AtomicBool>,
}

impl Watcher {
    /// Starts watching, if there is an accelerometer. `changed` is told when the node starts and
    /// stops moving, and returns whether anyone is still listening.
    pub fn start(
        config: &Motion,
        changed: impl Fn(bool) -> bool + Send + 'static,
    ) -> io::Result<Option<Self>> {
        let Some(sensor) = Accelerometer::find(&config.iio_dir).filter(|_| config.accelerometer)
        else {
            debug!("no accelerometer, so only RSSI will show that this node has moved");
            return Ok(None);
        };
        info!("watching the accelerometer {}", sensor.0.display());
        let in_round = Arc::new(AtomicBool::new(false));
        let (config, shared) = (config.clone(), Arc::clone(&in_round));
        let thread = thread::Builder::new()
            .name("motion".to_owned())
            .spawn(move || watch(sensor, &config, &shared, changed))?;
        Ok(Some(Self { thread: thread.thread().clone(), in_round }))
    }

    /// Samples are frequent during a round, and otherwise rare to save power.
    pub fn set_in_round(&self, in_round: bool) {
        self.in_round.store(in_round, Ordering::Relaxed);
        self.thread.unpark();
    }
}

fn watch(
    mut sensor: Accelerometer,
    config: &Motion,
    in_round: &AtomicBool,
    changed: impl Fn(bool) -> bool,
) {
    let at_rest = Duration::from_millis(config.sample_ms.into());
    let (mut detector, mut moving, mut said) = (Detector::default(), false, None);
    loop {
        let sample = sensor.read();
        // A sensor that others use now and then would fill the log.
        if let Err(error) = &sample
            && said.replace(error.kind()) != Some(error.kind())
        {
            warn!("{}", complaint(error));
        }
        let failing = sample.is_err();
        if detector.is_moving(Instant::now(), sample.ok(), config) != moving {
            moving = !moving;
            if !changed(moving) {
                return;
            }
        }
        let closely = moving || detector.suspect || in_round.load(Ordering::Relaxed);
        thread::park_timeout(match (failing && !moving, closely) {
            (true, _) => RETRY,
            (false, true) => CLOSE_WATCH.min(at_rest),
            (false, false) => at_rest,
        });
        // A sensor hub that resets comes back under another number, and maybe another sensor.
        if failing
            && let Some(other) = Accelerometer::find(&config.iio_dir).filter(|s| s.0 != sensor.0)
        {
            (sensor, detector.rest) = (other, None);
        }
    }
}

/// Why the sensor is of no use, with the fix if there is a known one.
fn complaint(error: &io::Error) -> String {
    let fix = match error.kind() {
        // The kernel refuses plain reads while a program streams from the sensor's buffer.
        io::ErrorKind::ResourceBusy => {
            "; another program has it, most likely iio-sensor-proxy, which turns the screen: run \
             `sudo systemctl mask --now iio-sensor-proxy`, or set `accelerometer = false` under \
             `[motion]`"
        }
        _ => "",
    };
    format!("cannot read the accelerometer, so only RSSI will show motion: {error}{fix}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn device(root: &Path, name: &str, files: &[(&str, &str)]) {
        fs::create_dir_all(root.join(name)).unwrap();
        for (file, text) in files {
            fs::write(root.join(name).join(file), format!("{text}\n")).unwrap();
        }
    }

    #[test]
    fn finds_the_base_accelerometer_and_reads_it_in_metres_a_second_squared() {
        let sysfs = tempfile::tempdir().unwrap();
        let root = sysfs.path();
        device(root, "iio:device0", &[("in_illuminance_raw", "80")]);
        device(root, "trigger0", &[("name", "accel-trigger")]);
        assert!(Accelerometer::find(root).is_none());

        let raw = [("in_accel_x_raw", "-4"), ("in_accel_y_raw", "0"), ("in_accel_z_raw", "18")];
        device(root, "iio:device1", &raw);
        device(root, "iio:device1", &[("label", "accel-display")]);
        let unscaled = Accelerometer::find(root).unwrap().read().unwrap_err();
        assert!(unscaled.to_string().contains("in_accel_scale"));

        device(root, "iio:device2", &raw);
        device(root, "iio:device2", &[("label", "accel-base"), ("in_accel_scale", "0.500000")]);
        let sensor = Accelerometer::find(root).unwrap();
        assert_eq!(sensor.read().unwrap(), [-2.0, 0.0, 9.0]);
        device(root, "iio:device2", &[("in_accel_offset", "2"), ("in_accel_y_scale", "0.25")]);
        assert_eq!(sensor.read().unwrap(), [-1.0, 0.5, 10.0]);
        device(root, "iio:device2", &[("in_accel_x_raw", "nan")]);
        assert!(sensor.read().is_err());
        assert!(Accelerometer::find(&root.join("iio:device1")).unwrap().0.ends_with("iio:device1"));
    }

    #[test]
    fn a_busy_sensor_is_blamed_on_the_program_that_usually_has_it() {
        let said = |code| complaint(&io::Error::from_raw_os_error(code));
        assert!(said(libc::EBUSY).contains("mask --now iio-sensor-proxy"));
        assert!(!said(libc::EIO).contains("iio-sensor-proxy"));
    }

    /// The seconds at which the node is moving, given a sample each second.
    fn moving_at(samples: &[Acceleration]) -> Vec<u64> {
        let (mut detector, start) = (Detector::default(), Instant::now());
        let mut moving = |second: &u64| {
            let now = start + Duration::from_secs(*second);
            detector.is_moving(now, samples.get(*second as usize).copied(), &Motion::default())
        };
        (0..10).filter(|second| moving(second)).collect()
    }

    #[test]
    fn motion_is_two_samples_away_from_rest_and_lasts_until_it_settles() {
        let along = |x| [x, 0.0, 9.8];
        assert_eq!(moving_at(&[0.0, 2.1, 2.1, 2.1, 2.1].map(along)), [2, 3, 4]);
        assert_eq!(moving_at(&[0.0, 0.8, 1.6, 2.4, 3.2].map(along)), [4, 5, 6]);
    }

    #[test]
    fn gravity_vibration_a_bad_reading_and_a_waking_sensor_are_not_motion() {
        let along = |x| [x, 0.0, 9.8];
        assert_eq!(moving_at(&[0.0, 1.9, 1.9, -1.9, -1.9].map(along)), [0; 0]);
        assert_eq!(moving_at(&[0.0, 9.0, 0.0, 9.0, 0.0].map(along)), [0; 0]);
        assert_eq!(moving_at(&[[0.0; 3], along(0.0), along(0.0), [0.0; 3], [0.0; 3]]), [0; 0]);
    }
}
