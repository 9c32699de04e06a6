//! iio-sensor-proxy. It tells which edge and which face of the device is up, and no acceleration. A phone that is
//! carried in a pocket keeps both, so that cannot show stillness.

use super::Bus;

/// The name, which is also the interface.
const NAME: &str = "net.hadess.SensorProxy";
const PATH: &str = "/net/hadess/SensorProxy";

/// This neither starts the daemon nor claims its sensor.
pub async fn sensor_proxy_has_accelerometer() -> anyhow::Result<bool> {
    let mut bus = Bus::connect().await?;
    bus.follow(NAME, &[]).await?;
    let Some(proxy) = bus.service(NAME) else { return Ok(false) };
    Ok(proxy.get(PATH, NAME, "HasAccelerometer").await?.try_into()?)
}
