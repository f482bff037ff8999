//! A mutation fuzzer for text formats. The driver's tests use it too.

use fastrand::Rng;
use kempe::{Error, Format, Module, Source};
use std::panic::{AssertUnwindSafe, catch_unwind};

const NUMBERS: &str = "0 1 -1 3 7 16 255 4096 65536 2147483647 -2147483648 4294967295 4294967296 1073741824 \
    9223372036854775807 -9223372036854775808 18446744073709551616 1e999 0.5";

/// Words, with their sigils, and the single bytes between them.
fn tokens(text: &str) -> Vec<&[u8]> {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.%@$&^".contains(byte);
    text.as_bytes().chunk_by(|a, b| is_word(a) && is_word(b)).collect()
}

/// Most changes put like for like, so that much of the result gets past the reader.
fn mutate(text: &str, rng: &mut Rng) -> Vec<u8> {
    let mut lines: Vec<_> = text.split_inclusive('\n').collect();
    let [here, there] = [(); 2].map(|()| rng.usize(..lines.len()));
    match rng.u8(..8) {
        0 => drop(lines.remove(here)),
        1 => lines.insert(here, lines[there]),
        2 => lines.swap(here, there),
        _ => {}
    }
    let (text, stray) = (lines.concat(), [rng.u8(..)]);
    let mut tokens = tokens(&text);
    let kind = |token: &[u8]| if token[0].is_ascii_alphabetic() { b'a' } else { token[0] };
    for _ in 0..rng.usize(..4) {
        let at = rng.usize(..tokens.len());
        match rng.u8(..20) {
            0 => tokens[at] = &stray,
            1 => tokens.truncate(at + 1),
            2 => tokens[at] = tokens[rng.usize(..tokens.len())],
            _ if tokens[at][0].is_ascii_digit() => {
                tokens[at] = rng.choice(NUMBERS.split(' ').collect::<Vec<_>>()).unwrap().as_bytes();
            }
            _ => {
                let alike: Vec<_> = tokens.iter().filter(|token| kind(token) == kind(tokens[at])).copied().collect();
                tokens[at] = rng.choice(alike).unwrap();
            }
        }
    }
    tokens.concat()
}

/// Checks that `module` verifies, and that its text is read and prints back to itself. Returns what was read.
pub fn assert_well_formed(module: &Module) -> Module {
    kempe::ir::verify(module).unwrap();
    let text = module.to_string();
    let source = Source::new("printed", text.as_str());
    let reread = Format::Kir.read(&source).unwrap_or_else(|error| panic!("{}", error.render(&[source])));
    assert_eq!(reread.to_string(), text);
    reread
}

/// Gives `consume` damaged copies of `samples`. It returns the reader's refusal, if any. One copy in twenty must be
/// accepted although it differs from its sample, or `consume` would check next to nothing.
pub fn fuzz(samples: &[String], consume: impl Fn(&Source, &mut Rng) -> Result<(), Error>) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, count, mut accepted) = (setting("KEMPE_FIRST", 0), setting("KEMPE_CASES", 1500), 0);
    for number in first..first + count {
        let mut rng = Rng::with_seed(number);
        let sample = &samples[rng.usize(..samples.len())];
        let source = Source::new("damaged", mutate(sample, &mut rng));
        let text = String::from_utf8_lossy(source.bytes());
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            consume(&source, &mut rng).inspect_err(|error| {
                assert!(error.render(std::slice::from_ref(&source)).contains("damaged:"), "no place in: {error}");
            })
        }));
        let is_accepted = outcome.unwrap_or_else(|_| panic!("case {number} fails:\n{text}")).is_ok();
        accepted += u64::from(is_accepted && text != *sample);
    }
    assert!(accepted >= count / 20, "only {accepted} of {count} damaged copies were accepted");
}
