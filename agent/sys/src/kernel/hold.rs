//! The agent's own wakelock. It is an `EPOLLWAKEUP` registration, so every kernel that suspends has it,
//! and it ends with the agent.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};

use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::event::{EventfdFlags, Timespec, eventfd};

pub struct Hold {
    set: OwnedFd,
    switch: OwnedFd,
    on: bool,
}

impl Hold {
    /// The device stays awake from when `source` becomes readable until an update finds that it is not.
    pub fn while_readable(source: impl AsFd) -> io::Result<Self> {
        let set = epoll::create(CreateFlags::CLOEXEC)?;
        let switch = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        for source in [source.as_fd(), switch.as_fd()] {
            epoll::add(&set, source, EventData::new_u64(0), EventFlags::IN | EventFlags::WAKEUP)?;
        }
        Ok(Self { set, switch, on: false })
    }

    /// `on` holds the device awake whatever the source does.
    pub fn update(&mut self, on: bool) -> io::Result<()> {
        match (std::mem::replace(&mut self.on, on), on) {
            (false, true) => rustix::io::write(&self.switch, &1_u64.to_ne_bytes()).map(drop)?,
            (true, false) => rustix::io::read(&self.switch, &mut [0; 8]).map(drop)?,
            _ => {}
        }
        // The kernel lets go of what has stopped being readable only when the set is asked.
        let mut events = [MaybeUninit::uninit(); 2];
        Ok(epoll::wait(&self.set, &mut events, Some(&Timespec::default())).map(drop)?)
    }
}
