//! The files: numbered segments, of which only the newest grows and the oldest are deleted.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt};
use std::path::PathBuf;

use dozed_sys::files;

use crate::protocol::HistoryPage;

pub const MIB: u64 = 1 << 20;
/// The format's version is in each name, where damage inside the file cannot reach it.
const SUFFIX: &str = ".v1.log";
const SEGMENT_SIZE: u64 = MIB / 8;
/// No segment that the agent wrote is near this.
const LONGEST_READ: u64 = 4 * MIB;

pub struct Store {
    directory: PathBuf,
}

impl Store {
    pub fn at(directory: PathBuf) -> Self {
        Self { directory }
    }

    fn path(&self, segment: u64) -> PathBuf {
        self.directory.join(format!("{segment:08}{SUFFIX}"))
    }

    /// Each with its size, oldest first.
    fn segments(&self) -> io::Result<Vec<(u64, u64)>> {
        let entries = match fs::read_dir(&self.directory) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let describe = |entry: fs::DirEntry| {
            let number = entry.file_name().to_str()?.strip_suffix(SUFFIX)?.parse().ok()?;
            let size = entry.metadata().ok().filter(fs::Metadata::is_file)?.len();
            (entry.path() == self.path(number)).then_some((number, size))
        };
        let mut segments: Vec<_> = entries.flatten().filter_map(describe).collect();
        segments.sort_unstable();
        Ok(segments)
    }

    pub fn has_other_formats(&self) -> bool {
        let mut names =
            fs::read_dir(&self.directory).into_iter().flatten().flatten().map(|entry| entry.file_name());
        names.any(|name| {
            name.to_str()
                .is_some_and(|name| name.contains(".v") && name.ends_with(".log") && !name.ends_with(SUFFIX))
        })
    }

    /// Numbers seldom have a gap, and a listing for each page would make a long history slow to read.
    fn newest(&self, before: Option<u64>) -> io::Result<Option<u64>> {
        let is_there = |number: &u64| fs::symlink_metadata(self.path(*number)).is_ok_and(|it| it.is_file());
        if let Some(previous) = before.and_then(|before| before.checked_sub(1)).filter(is_there) {
            return Ok(Some(previous));
        }
        let mut numbers = self.segments()?.into_iter().map(|(number, _)| number);
        Ok(numbers.rfind(|&number| before.is_none_or(|before| number < before)))
    }

    /// The newest segment before `before`. One that cannot be read counts as a damaged line.
    pub fn page(&self, before: Option<u64>) -> io::Result<HistoryPage> {
        let Some(number) = self.newest(before)? else { return Ok(HistoryPage::default()) };
        let mut bytes = Vec::new();
        match File::open(self.path(number)).and_then(|file| file.take(LONGEST_READ).read_to_end(&mut bytes)) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(error),
            Err(_) => bytes.extend(b"\nunreadable"),
            Ok(_) => {}
        }
        Ok(HistoryPage {
            text: String::from_utf8_lossy(&bytes).into_owned() + "\n",
            before: self.newest(Some(number))?.map(|_| number),
            ..HistoryPage::default()
        })
    }

    /// Returns once `text` would outlast a power loss. On an error none of it is stored.
    /// The members of `readers` may read it, and otherwise only root.
    pub fn append(&self, text: &str, limit: u64, readers: Option<u32>) -> io::Result<()> {
        self.create_directory(readers)?;
        let segments = self.segments()?;
        let number = match segments.last() {
            Some(&(number, size)) if size < SEGMENT_SIZE => number,
            last => last.map_or(1, |(number, _)| number.saturating_add(1)),
        };
        let mut total: u64 = segments.iter().map(|&(_, size)| size).sum();
        for &(old, size) in segments.iter().filter(|&&(old, _)| old != number) {
            if total + text.len() as u64 > limit && fs::remove_file(self.path(old)).is_ok() {
                total -= size;
            }
        }

        let mut file =
            OpenOptions::new().read(true).append(true).create(true).mode(0o640).open(self.path(number))?;
        let (size, mut last) = (file.metadata()?.len(), [b'\n']);
        if size == 0 {
            let _ = std::os::unix::fs::fchown(&file, None, readers);
            file.set_permissions(fs::Permissions::from_mode(0o640))?;
            File::open(&self.directory)?.sync_all()?;
        } else {
            let _ = file.read_exact_at(&mut last, size - 1);
        }
        // A torn line must not take the next one with it.
        let text = if last == [b'\n'] { text.to_owned() } else { format!("\n{text}") };
        file.write_all(text.as_bytes())
            .and_then(|()| file.sync_data())
            .inspect_err(|_| _ = file.set_len(size))
    }

    fn create_directory(&self, readers: Option<u32>) -> io::Result<()> {
        if self.directory.is_dir() {
            return Ok(());
        }
        self.directory.parent().map_or(Ok(()), files::create_directory)?;
        DirBuilder::new().mode(0o700).create(&self.directory)?;
        if readers.is_some() && std::os::unix::fs::chown(&self.directory, None, readers).is_ok() {
            fs::set_permissions(&self.directory, fs::Permissions::from_mode(0o750))?;
        }
        self.directory.parent().map_or(Ok(()), |parent| File::open(parent)?.sync_all())
    }
}
