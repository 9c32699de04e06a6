//! Hands a test over to libFuzzer, which `cargo xtask fuzz` links in.
#![expect(unsafe_code, reason = "libFuzzer is a C library, and only the fuzzing build has this")]

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};
use std::path::PathBuf;
use std::{env, fs};

type Parser<'a> = &'a dyn Fn(&[u8]) -> bool;

unsafe extern "C" {
    fn LLVMFuzzerRunDriver(
        count: *mut c_int,
        arguments: *mut *const *const c_char,
        test: extern "C" fn(*const u8, usize) -> c_int,
    ) -> c_int;
}

thread_local! {
    static PARSER: RefCell<Option<Parser<'static>>> = const { RefCell::new(None) };
}

/// A panic aborts here, which libFuzzer takes for a crash.
extern "C" fn test(input: *const u8, length: usize) -> c_int {
    // SAFETY: libFuzzer passes that many bytes, and keeps them until this returns.
    let input = if length == 0 { &[] } else { unsafe { std::slice::from_raw_parts(input, length) } };
    PARSER.with_borrow(|parser| parser.map(|parser| parser(input)));
    0
}

/// Begins with the `good` inputs, and tries the `words` in them. Ends the process.
pub fn run(good: &[&str], words: &[&str], parser: Parser) {
    let corpus = PathBuf::from(env::var_os("FUZZ_CORPUS").expect("`cargo xtask fuzz` runs this"));
    good.iter()
        .zip(1..)
        .for_each(|(input, number)| fs::write(corpus.join(format!("good-{number}")), input).unwrap());
    let escaped = |word: &str| word.bytes().map(|byte| format!("\\x{byte:02x}")).collect::<String>();
    fs::write("words", words.iter().map(|word| format!("\"{}\"\n", escaped(word))).collect::<String>())
        .unwrap();

    let options = env::var("FUZZ_OPTIONS").unwrap_or_default();
    let arguments =
        ["fuzz", "-dict=words", corpus.to_str().unwrap()].into_iter().chain(options.split_whitespace());
    let arguments: Vec<CString> = arguments.map(|argument| CString::new(argument).unwrap()).collect();
    let pointers: Vec<*const c_char> = arguments.iter().map(|argument| argument.as_ptr()).collect();
    // SAFETY: this function never returns, so the parser and the arguments outlive every use of them.
    let status = unsafe {
        PARSER.set(Some(std::mem::transmute::<Parser, Parser<'static>>(parser)));
        LLVMFuzzerRunDriver(&mut (pointers.len() as c_int), &mut pointers.as_ptr(), test)
    };
    std::process::exit(status)
}
