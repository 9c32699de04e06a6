//! Thin access to the kernel, for both `sense` and `enforce`. Nothing here decides anything.

pub mod blocked;
pub mod cgroups;
pub mod clock;
pub mod descriptors;
pub mod egress;
pub mod epoll;
pub mod hold;
pub mod hooks;
pub mod locks;
pub mod maps;
pub mod mounts;
pub mod netlink;
pub mod power;
pub mod processes;
pub mod programs;
pub mod qdiscs;
pub mod readiness;
mod self_test;
pub mod sockets;
pub mod syscalls;
pub mod sysfs;
pub mod tcp;
pub mod timer_list;
pub mod timerfd;
