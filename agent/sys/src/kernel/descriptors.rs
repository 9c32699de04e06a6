//! What another process's descriptors and shared memory lead to. None of this asks a file system's server.

use std::ops::Range;
use std::os::fd::{AsFd, RawFd};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{AtFlags, CWD, FileType, StatxFlags, statx};

use super::processes::Process;

const FUSE: (u32, u32) = (10, 229);
const PTMX: (u32, u32) = (5, 2);
pub const PTS_MAJOR: u32 = 136;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    device: (u32, u32),
    pub inode: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A directory and a POSIX message queue are files too.
    File,
    Pipe,
    Socket,
    Fuse,
    TerminalMaster,
    /// With its number in `/dev/pts`.
    Terminal(u32),
    EventFd,
    OtherDevice,
}

#[derive(Clone, Copy, Debug)]
pub struct Descriptor {
    pub fd: RawFd,
    pub kind: Kind,
    pub file: FileId,
}

impl Descriptor {
    /// `None` for a timer, an epoll set and their like, on which nobody waits for another process.
    pub fn of(process: &Process, fd: RawFd) -> Option<Self> {
        let (path, wanted) = (process.path(format_args!("fd/{fd}")), StatxFlags::TYPE | StatxFlags::INO);
        let status = statx(CWD, path, AtFlags::STATX_DONT_SYNC, wanted).ok()?;
        let kind = match (
            FileType::from_raw_mode(status.stx_mode.into()),
            (status.stx_rdev_major, status.stx_rdev_minor),
        ) {
            (FileType::RegularFile | FileType::Directory, _) => Kind::File,
            (FileType::Fifo, _) => Kind::Pipe,
            (FileType::Socket, _) => Kind::Socket,
            (FileType::CharacterDevice, FUSE) => Kind::Fuse,
            (FileType::CharacterDevice, PTMX) => Kind::TerminalMaster,
            (FileType::CharacterDevice, (PTS_MAJOR, number)) => Kind::Terminal(number),
            (FileType::CharacterDevice | FileType::BlockDevice, _) => Kind::OtherDevice,
            _ => (process.link(fd)? == "anon_inode:[eventfd]").then_some(Kind::EventFd)?,
        };
        let file = FileId { device: (status.stx_dev_major, status.stx_dev_minor), inode: status.stx_ino };
        Some(Self { fd, kind, file })
    }

    pub fn all_of(process: &Process) -> impl Iterator<Item = Self> {
        process.descriptor_numbers().filter_map(|fd| Self::of(process, fd))
    }
}

/// Whether it has really opened the character device that the agent sees at `path`. A link's text proves
/// nothing: `O_PATH` takes no permission, and a mount namespace can put any file at any path.
pub fn is_open_device(process: &Process, fd: RawFd, path: &str) -> bool {
    let device = |path: &str| {
        let status = statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::TYPE).ok()?;
        (FileType::from_raw_mode(status.stx_mode.into()) == FileType::CharacterDevice)
            .then_some((status.stx_rdev_major, status.stx_rdev_minor))
    };
    device(path).is_some_and(|named| device(&process.path(format_args!("fd/{fd}"))) == Some(named))
        && process.descriptor_info(fd).and_then(|info| flags(&info)).is_some_and(|it| it & libc::O_PATH == 0)
}

fn flags(info: &str) -> Option<i32> {
    i32::from_str_radix(super::processes::field(info, "flags")?, 8).ok()
}

/// Whether a descriptor is open for reading and for writing, by its `fdinfo`.
pub fn access(info: &str) -> (bool, bool) {
    let mode = flags(info).map(|flags| flags & libc::O_ACCMODE);
    (mode != Some(libc::O_WRONLY), mode != Some(libc::O_RDONLY))
}

pub fn has_input(descriptor: impl AsFd) -> bool {
    events(descriptor, PollFlags::IN).contains(PollFlags::IN)
}

/// It has no input, and has neither failed nor been hung up.
pub fn is_quiet(descriptor: impl AsFd) -> bool {
    events(descriptor, PollFlags::IN).is_empty()
}

pub fn has_error(descriptor: impl AsFd) -> bool {
    events(descriptor, PollFlags::IN).contains(PollFlags::ERR)
}

/// Whether a write would wait.
pub fn is_full(descriptor: impl AsFd) -> bool {
    events(descriptor, PollFlags::OUT).is_empty()
}

fn events(descriptor: impl AsFd, wanted: PollFlags) -> PollFlags {
    let mut sources = [PollFd::new(&descriptor, wanted)];
    poll(&mut sources, Some(&Timespec::default())).map_or(PollFlags::ERR, |_| sources[0].revents())
}

/// Where it has memory that other processes can map too, and of which file. Anonymous memory has one as well.
pub fn shared_memory(process: &Process) -> Vec<(Range<u64>, FileId)> {
    String::from_utf8_lossy(&process.file("maps").unwrap_or_default())
        .lines()
        .filter_map(shared_mapping)
        .collect()
}

fn shared_mapping(line: &str) -> Option<(Range<u64>, FileId)> {
    mapping(line, |rights| rights.ends_with('s'))
}

/// A line of `/proc/PID/maps`, if its rights are those wanted.
pub(super) fn mapping(line: &str, are_wanted: fn(&str) -> bool) -> Option<(Range<u64>, FileId)> {
    let mut words = line.split(' ');
    let (start, end) = words.next()?.split_once('-')?;
    words.next().filter(|rights| are_wanted(rights))?;
    let (major, minor) = words.nth(1)?.split_once(':')?;
    let device = (u32::from_str_radix(major, 16).ok()?, u32::from_str_radix(minor, 16).ok()?);
    let addresses = u64::from_str_radix(start, 16).ok()?..u64::from_str_radix(end, 16).ok()?;
    Some((addresses, FileId { device, inode: words.next()?.parse().ok()? }))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHARED: &str = "7f10-7f20 rw-s 00000000 00:1a 93                         /dev/shm/sem.x";

    #[test]
    fn only_a_shared_mapping_counts() {
        assert_eq!(shared_mapping(SHARED), Some((0x7f10..0x7f20, FileId { device: (0, 26), inode: 93 })));
        assert_eq!(shared_mapping(&SHARED.replace("rw-s", "rw-p")), None);
    }

    #[test]
    fn fuzzed_mappings() {
        crate::fuzz::text(&[SHARED], |line| shared_mapping(line).is_some());
    }
}
