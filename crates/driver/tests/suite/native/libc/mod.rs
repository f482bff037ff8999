//! Every host function against glibc's, on random arguments.
//!
//! One program of many calls prints each result, `errno` and each buffer. It runs natively, in the interpreter and on
//! the simulator, and all three must print the same. `KEMPE_CASES` sets how many calls to make of each function.

mod program;
mod texts;

use crate::support::*;
use fastrand::Rng;
use kempe::exec::RunError;
use kempe::{OptLevel, Runner, X86_64, link_executable};
use program::{Program, SEPARATOR};

// A row is `functions: result <- arguments`. `Program` gives each word its meaning.
const STRINGS: &[&str] = &[
    "memcpy memmove strncpy strncat: offset <- buffer buffer size",
    "memmove: offset <- buffer overlapping size",
    "memset memchr: offset <- buffer byte size",
    "memchr: offset <- unterminated last_byte huge",
    "memcmp: sign <- buffer buffer size",
    "strlen: long <- string",
    "strnlen: long <- string size",
    "strcmp strcasecmp: int <- string string",
    "strncmp strncasecmp: int <- string string size",
    "strncmp strncasecmp: int <- unterminated string huge",
    "strcpy stpcpy strcat: offset <- buffer string",
    "strncpy strncat: offset <- buffer unterminated its_size",
    "strchr strrchr: offset <- string byte",
    "strstr strpbrk: offset <- string short_string",
    "strspn strcspn: long <- string short_string",
    "strtok: tokens <- buffer short_string",
    "isblank iscntrl ispunct isalnum isupper islower isalpha isdigit isxdigit isspace: int <- character",
    "isprint isgraph tolower toupper: int <- character",
    "__ctype_b_loc: classes <-",
    "__errno_location: is_null <-",
];
const HEAP: &[&str] = &[
    "malloc: is_null <- amount",
    "calloc: is_null <- amount amount",
    "aligned_alloc: is_null <- alignment amount",
    "realloc: new_string <- allocation new_size",
    "free: nothing <- allocation",
    "strdup: new_string <- string",
    "strndup: new_string <- string size",
    "strndup: new_string <- unterminated its_size",
    "qsort: nothing <- buffer count width comparison",
    "bsearch: element <- string sorted count width comparison",
];
const NUMBERS: &[&str] = &[
    "strtol strtoll strtoul strtoull: long <- integer_text end radix",
    "atoi: int <- integer_text",
    "atol atoll: long <- integer_text",
    "strtod strtof: real <- float_text end",
    "atof: double <- float_text",
    "abs: int <- int",
    "labs llabs: long <- long",
    "rand random: int <-",
    "srand srandom: nothing <- int",
];
const OUTPUT: &[&str] = &[
    "putchar: int <- byte",
    "putc fputc: int <- byte stream",
    "puts: int <- string",
    "fputs: int <- string stream",
    "fwrite: long <- buffer width count stream",
    "write: long <- descriptor buffer size",
    "printf: int <- printed",
    "fprintf: int <- output printed",
    "dprintf: int <- descriptor printed_simply",
    "sprintf: int <- buffer printed_simply",
    "snprintf: int <- buffer size printed",
    "asprintf: int <- new_string printed_simply",
    "vprintf: int <- listed",
    "vfprintf: int <- output listed",
    "vsprintf: int <- buffer listed",
    "vsnprintf: int <- buffer size listed",
    "fflush: int <- output",
    "setbuf: nothing <- output null",
    "setvbuf: int <- output null null size",
    "fileno ferror: int <- stream",
    "clearerr: nothing <- stream",
];
const SCANNING: &[&str] = &["sscanf __isoc99_sscanf: int <- text_and_scanned"];
const INPUT: &[&str] = &[
    "getchar: int <-",
    "getc fgetc feof ferror: int <- input",
    "clearerr: nothing <- input",
    "ungetc: int <- character input",
    "fgets: offset <- buffer size input",
    "fread: long <- buffer width count input",
    "getline: long <- new_string null_cell input",
    "getdelim: long <- new_string null_cell byte input",
    "scanf __isoc99_scanf: int <- scanned",
    "fscanf __isoc99_fscanf: int <- input scanned",
];
/// Natively this does not see what the others have buffered.
const RAW_INPUT: &[&str] = &["read: long <- input_descriptor buffer size"];
/// Each of these has a form for floats too. A result that is `near` may be off in its last bits.
const MATH: &[&str] = &[
    "sqrt exp exp2 expm1 log log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh: real <- real",
    "cbrt asinh acosh atanh erf erfc tgamma: near <- real",
    "lgamma: near <- positive_real",
    "fabs floor ceil trunc round rint nearbyint: real <- real",
    "lround llround lrint llrint: long <- real",
    "hypot pow atan2 copysign fmod remainder fmin fmax fdim nextafter: real <- real real",
    "fma: real <- real real real",
    "ldexp scalbn: real <- real exponent",
    "frexp modf: real <- real cell",
    "isnan isinf: sign <- real",
];
const ENDINGS: &[&str] =
    &["exit _exit _Exit: nothing <- int", "abort: nothing <-", "__assert_fail: nothing <- string string int string"];
const BEFORE_ENDING: &str = "atexit: int <- handler";

/// A function's name, whether it is the form for floats, and the words for its result and arguments.
type Function = (String, bool, &'static str);

fn functions(rows: &[&'static str]) -> Vec<Function> {
    let mut functions = Vec::new();
    for row in rows {
        let (names, shape) = row.split_once(": ").unwrap();
        for name in names.split(' ') {
            functions.push((name.into(), name == "strtof", shape));
            functions.extend(MATH.contains(row).then(|| (format!("{name}f"), true, shape)));
        }
    }
    functions
}

/// Calls the functions in a random order, `weight` times as often as the setting says.
fn check(rows: &[&'static str], weight: usize) {
    const CALLS_IN_A_PROGRAM: usize = 2000;
    let functions = functions(rows);
    let each = weight * std::env::var("KEMPE_CASES").map_or(20, |text| text.parse().unwrap());
    let mut calls: Vec<_> = functions.iter().cycle().take(each * functions.len()).collect();
    Rng::with_seed(0).shuffle(&mut calls);
    for (seed, calls) in (0..).zip(calls.chunks(CALLS_IN_A_PROGRAM)) {
        compare(seed, calls);
    }
}

fn compare(seed: u64, calls: &[&Function]) {
    let mut program = Program::new(seed);
    for (name, is_single, shape) in calls {
        program.call(name, *is_single, shape);
    }
    let module = kir(&program.text());
    // The input runs out before the calls do.
    let input = texts::input(&mut Rng::with_seed(seed), calls.len());
    let folder = Folder::new().with("input", &input);
    let native = kempe::Compiler::new().opt_level(OptLevel::O0).target(X86_64::default()).compile(module.clone());
    link_executable(&[native.unwrap()], &[], &folder.path("program")).unwrap();
    let file = std::fs::File::open(folder.path("input")).unwrap();
    let real = folder.command(folder.path("program"), &[]).stdin(file).output().unwrap();

    let assembly = [kempe::Compiler::new().opt_level(OptLevel::O0).compile(module.clone()).unwrap().load().unwrap()];
    for is_simulated in [false, true] {
        let (mut runner, mut output) = (Runner::new().input(&input[..]), Vec::new());
        let ended = match is_simulated {
            true => runner.simulate(&assembly, &no_arguments(), &mut output),
            false => runner.interpret(std::slice::from_ref(&module), &no_arguments(), &mut output),
        };
        let [ours, theirs] = [&output, &real.stdout].map(|bytes| bytes.escape_ascii().to_string());
        let pairs = ours.split(SEPARATOR).zip(theirs.split(SEPARATOR)).skip(1);
        let wrong = program.cases.iter().zip(pairs).filter(|(case, (ours, theirs))| !case.agrees(ours, theirs));
        let wrong: Vec<_> =
            wrong.map(|(case, (ours, theirs))| format!("{}\n  ours {ours}\n glibc {theirs}", case.summary)).collect();
        assert!(wrong.is_empty(), "seed {seed}, {:?}:\n{}", ended.err(), wrong[..wrong.len().min(20)].join("\n"));
        assert_eq!(ours.matches(SEPARATOR).count(), calls.len());
        match ended {
            Ok(outcome) => {
                assert_eq!(Some(outcome.status().into()), real.status.code());
                assert_eq!(outcome.error_output.escape_ascii().to_string(), real.stderr.escape_ascii().to_string());
            }
            Err(error) => assert!(matches!(error, RunError::Trap(_)) && real.status.code().is_none(), "{error}"),
        }
    }
}

#[test]
fn every_host_function_is_compared() {
    let rows = [STRINGS, HEAP, NUMBERS, OUTPUT, SCANNING, INPUT, RAW_INPUT, MATH, ENDINGS, &[BEFORE_ENDING]].concat();
    let (compared, runner) = (functions(&rows), Runner::new());
    let missed: Vec<_> = runner.host_function_names().filter(|name| compared.iter().all(|f| f.0 != *name)).collect();
    assert_eq!(missed, [""; 0]);
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn strings_and_the_heap() {
    check(&[STRINGS, HEAP].concat(), 1);
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn numbers() {
    check(NUMBERS, 4);
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn output() {
    check(OUTPUT, 1);
    check(&["printf: int <- printed"], 50);
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn input() {
    check(INPUT, 1);
    check(RAW_INPUT, 1);
    check(SCANNING, 20);
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn math() {
    check(MATH, 1);
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn endings() {
    let handler = &functions(&[BEFORE_ENDING])[0];
    for (seed, ending) in (0..).zip(&functions(ENDINGS)) {
        compare(seed, &[handler, handler, handler, ending]);
    }
}
