use anyhow::Result;

use crate::rig::minutes;
use crate::soak;

super::cases! {
    ten_hours_of_random_use_lose_nothing[SkippedTime, Minutes],
}

fn ten_hours_of_random_use_lose_nothing() -> Result<()> {
    soak::run(minutes(10 * 60), 1)
}
