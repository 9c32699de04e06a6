//! Feeds a parser with damaged copies of good input: the same few in a test, and ever new ones in `cargo xtask fuzz`.

#[cfg(fuzzing)]
mod guided;

use std::path::Path;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

const NUMBERS: &[&str] = &[
    "0",
    "1",
    "-1",
    "255",
    "65536",
    "999999999",
    "2147483648",
    "4294967295",
    "9223372036854775",
    "9223372036854775807",
    "-9223372036854775808",
    "18446744073709551",
    "18446744073709551615",
    "18446744073709551616",
    "0.0000001",
    "1e308",
    "nan",
];
const PIECES: &[&str] = &[
    " ",
    "\n",
    "\r",
    "\t",
    "\0",
    "é",
    "\u{feff}",
    "\u{1f4a4}",
    "\"",
    "\\",
    "\\x",
    "-",
    "+",
    ".",
    ":",
    ",",
    "=",
    "@",
    "/",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    "<",
    ">",
    "null",
    "true",
];

#[derive(Clone, Debug)]
enum Edit {
    Byte(u8),
    Insert(&'static str),
    Delete(usize),
    Repeat(usize),
    Truncate,
    /// Replaces one of the numbers, which leaves most input valid.
    Number(&'static str),
}

fn edit() -> impl Strategy<Value = Edit> {
    prop_oneof![
        2 => any::<u8>().prop_map(Edit::Byte),
        3 => select(PIECES).prop_map(Edit::Insert),
        2 => (1..24_usize).prop_map(Edit::Delete),
        1 => (1..200_usize).prop_map(Edit::Repeat),
        1 => Just(Edit::Truncate),
        12 => select(NUMBERS).prop_map(Edit::Number),
    ]
}

fn apply(mut input: Vec<u8>, (place, edit): (Index, Edit)) -> Vec<u8> {
    let at = place.index(input.len() + 1);
    let up_to = |length: usize| at..input.len().min(at + length);
    let (range, new) = match edit {
        Edit::Byte(byte) => (up_to(1), vec![byte]),
        Edit::Insert(piece) => (at..at, piece.into()),
        Edit::Delete(length) => (up_to(length), Vec::new()),
        Edit::Repeat(length) => (at..at, input[up_to(length)].to_vec()),
        Edit::Truncate => (at..input.len(), Vec::new()),
        Edit::Number(number) => {
            let is_digit = |at: usize| input.get(at).is_some_and(u8::is_ascii_digit);
            let starts: Vec<usize> =
                (0..input.len()).filter(|&at| is_digit(at) && !is_digit(at.wrapping_sub(1))).collect();
            let start = if starts.is_empty() { at } else { *place.get(&starts) };
            (start..(start..).find(|&at| !is_digit(at)).unwrap(), number.into())
        }
    };
    input.splice(range, new);
    input
}

/// `accepts` must not panic, and must take each of the `good` inputs as it is.
pub fn bytes(good: &[&str], accepts: impl Fn(&[u8]) -> bool) {
    good.iter().for_each(|input| assert!(accepts(input.as_bytes()), "it does not take {input:?}"));
    #[cfg(fuzzing)]
    guided::run(good, &[NUMBERS, PIECES].concat(), &accepts);
    let good: Vec<Vec<u8>> = good.iter().map(|&input| input.into()).collect();
    let damaged = (select(good), prop::collection::vec((any::<Index>(), edit()), 1..5))
        .prop_map(|(input, edits)| Shown(edits.into_iter().fold(input, apply)));
    let config = Config { failure_persistence: None, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::default()));
    let run = runner.run(&damaged, |input| {
        accepts(&input.0);
        Ok(())
    });
    run.unwrap_or_else(|failure| panic!("{failure}"));
}

pub fn text(good: &[&str], accepts: impl Fn(&str) -> bool) {
    bytes(good, |input| accepts(&String::from_utf8_lossy(input)));
}

/// Damages what the files of a tree hold. Each is given with its good contents.
pub fn tree(files: &[(&str, &str)], accepts: impl Fn(&Path) -> bool) {
    let root = tempfile::tempdir().unwrap();
    let good: Vec<&str> = files.iter().map(|&(_, contents)| contents).collect();
    bytes(&[&good.join("\u{1}")], |input| {
        let damaged = input.split(|&byte| byte == 1).chain(std::iter::repeat(&b""[..]));
        for (&(file, _), contents) in files.iter().zip(damaged) {
            let file = root.path().join(file);
            std::fs::create_dir_all(file.parent().unwrap()).unwrap();
            std::fs::write(file, contents).unwrap();
        }
        accepts(root.path())
    });
}

struct Shown(Vec<u8>);

impl std::fmt::Debug for Shown {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "b\"{}\"", self.0.escape_ascii())
    }
}
