//! Each platform's tools: the C compiler that links its programs, and whatever runs them.
//!
//! The host's are `cc` and the processor. The others' come from the Debian packages that `.ci/platforms` installs: cross
//! compilers, qemu and wine. Apple's programs are built by Clang and `ld64.lld`, and run on AArch64 Linux by `load_macho.c`.
//!
//! A test's units go through assembly and through objects in turn. `KEMPE_FORMS` may be `assembly`, `object` or `both`.

use crate::folder::{Ended, Folder, finish};
use kempe::{Compiler, Cpu, Module, Platform};
use std::cell::{Cell, RefCell};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// Only a program that has been miscompiled into a loop takes this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// Makes a test of each function on [`Tools`] for each of `all` the platforms, or of those with `unix`, `linux` or one's
/// name. It is called `platforms::PLATFORM::FUNCTION`, and is ignored unless that platform is the host.
macro_rules! test_on {
    ($($group:ident: $($test:ident),+;)+) => {
        mod platforms {
            crate::tools::test_on!(@module x86_64, X86_64, "x86_64", "linux", $($group: $($test),+;)+);
            crate::tools::test_on!(@module x86_64_windows, X86_64Windows, "x86_64", "windows", $($group: $($test),+;)+);
            crate::tools::test_on!(@module aarch64, AArch64, "aarch64", "linux", $($group: $($test),+;)+);
            crate::tools::test_on!(@module aarch64_apple, AArch64Apple, "aarch64", "macos", $($group: $($test),+;)+);
            crate::tools::test_on!(@module riscv64, RiscV64, "riscv64", "linux", $($group: $($test),+;)+);
        }
    };
    (@module $name:ident, $platform:ident, $processor:tt, $system:tt, $($group:ident: $($test:ident),+;)+) => {
        mod $name {
            $($(crate::tools::test_on!(@if $group $processor $system
                #[test]
                #[cfg_attr(not(all(target_arch = $processor, target_os = $system)), ignore = "needs .ci/platforms")]
                fn $test() {
                    super::super::$test(&crate::tools::Tools::of(kempe::Platform::$platform));
                }
            );)+)+
        }
    };
    (@if all $processor:tt $system:tt $test:item) => { $test };
    (@if unix $processor:tt "windows" $test:item) => {};
    (@if unix $processor:tt $system:tt $test:item) => { $test };
    (@if linux $processor:tt "linux" $test:item) => { $test };
    (@if x86_64 "x86_64" "linux" $test:item) => { $test };
    (@if $group:ident $processor:tt $system:tt $test:item) => {};
}
pub(crate) use test_on;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Assembly,
    Object,
}

pub struct Tools {
    pub platform: Platform,
    pub cpu: Cpu,
    turns: Cell<usize>,
    /// The files of the last program, which a failing test leaves behind.
    last: RefCell<Option<Folder>>,
}

impl Tools {
    pub fn of(platform: Platform) -> Self {
        Self { platform, cpu: Cpu::Baseline, turns: Cell::new(0), last: RefCell::new(None) }
    }

    pub fn with_cpu(&self, cpu: Cpu) -> Self {
        Self { cpu, turns: self.turns.clone(), last: RefCell::new(None), ..*self }
    }

    pub fn is_host(&self) -> bool {
        Platform::host() == Some(self.platform)
    }

    /// The C compiler and its options, as `CC` would have them.
    pub fn c_compiler(&self) -> String {
        match self.platform {
            Platform::X86_64Windows if self.is_host() => "gcc -static".into(),
            _ if self.is_host() => "cc".into(),
            Platform::X86_64Windows => "x86_64-w64-mingw32-gcc -static".into(),
            Platform::AArch64Apple => {
                "clang-19 --target=arm64-apple-macos12 -Qunused-arguments -fno-stack-protector -U__nonnull \
                -isystem /usr/aarch64-linux-gnu/include -fuse-ld=lld -nostdlib -Wl,-undefined,dynamic_lookup,-fixup_chains"
                    .into()
            }
            linux => format!("{linux}-linux-gnu-gcc"),
        }
    }

    /// The words that come before a program's name.
    pub fn launcher(&self) -> Vec<String> {
        let qemu = |processor| vec![format!("qemu-{processor}"), "-L".into(), format!("/usr/{processor}-linux-gnu")];
        match self.platform {
            _ if self.is_host() => Vec::new(),
            Platform::X86_64Windows => vec!["wine".into()],
            Platform::AArch64Apple => {
                [Self::of(Platform::AArch64).launcher(), vec![macho_loader().display().to_string()]].concat()
            }
            linux => qemu(linux.name()),
        }
    }

    /// Runs the C compiler, which must succeed.
    #[track_caller]
    pub fn cc(&self, folder: &Folder, arguments: &[&str]) {
        let compiler = self.c_compiler();
        let words: Vec<_> = compiler.split_whitespace().collect();
        finish(folder.command(words[0], &words[1..]).args(arguments), "").success();
    }

    /// Runs the program called `name` in `folder`.
    pub fn run(&self, folder: &Folder, name: &str, arguments: &[&str]) -> Ended {
        let words = [self.launcher(), vec![folder.path(name).display().to_string()]].concat();
        self.finish(folder.command(&words[0], &[]).args(&words[1..]).args(arguments))
    }

    /// Runs a command that starts one of the platform's programs.
    pub fn finish(&self, command: &mut Command) -> Ended {
        // Wine would otherwise start a debugger on a fault, and its server would live in the folder.
        command.env("WINEDEBUG", "-all").env("WINEDLLOVERRIDES", "winedbg.exe=d").env_remove("TMPDIR");
        // It reads the arguments by the locale.
        command.env("LC_ALL", "C.UTF-8");
        let mut ended = run_patiently(command);
        if self.platform == Platform::X86_64Windows {
            ended.out = ended.out.replace("\r\n", "\n");
        }
        ended
    }

    /// The forms that the next program should take.
    pub fn forms(&self) -> Vec<Form> {
        match std::env::var("KEMPE_FORMS").as_deref() {
            Ok("assembly") => vec![Form::Assembly],
            Ok("object") => vec![Form::Object],
            Ok("both") => vec![Form::Assembly, Form::Object],
            Ok(other) => panic!("KEMPE_FORMS is `{other}`"),
            Err(_) => vec![[Form::Assembly, Form::Object][self.turns.replace(self.turns.get() + 1) % 2]],
        }
    }

    pub fn target(&self, compiler: Compiler) -> Compiler {
        compiler.target(self.platform.backend(self.cpu))
    }

    pub fn compile(&self, compiler: Compiler, module: Module, form: Form) -> Result<Unit, kempe::Error> {
        let mut compiler = self.target(compiler);
        Ok(match form {
            Form::Assembly => Unit { extension: "s", contents: compiler.compile(module)?.text.into() },
            Form::Object => Unit { extension: "o", contents: compiler.compile_object(module)?.bytes },
        })
    }

    /// Links `units` with the C code `driver`, which may be empty, and runs them. `tests.h` comes before the driver.
    pub fn link_and_run(&self, units: &[Unit], driver: &str, arguments: &[&str]) -> Ended {
        let (mut folder, mut names) = (Folder::new(), Vec::new());
        for (index, unit) in units.iter().enumerate() {
            names.push(format!("unit{index}.{}", unit.extension));
            folder = folder.with(&names[index], &unit.contents);
        }
        if !driver.is_empty() {
            let catches_traps = if driver.contains("attempt(") { "#define CATCHES_TRAPS\n" } else { "" };
            let text = format!("{catches_traps}#include \"tests.h\"\n{driver}\n");
            folder = folder.with("tests.h", include_str!("tests.h")).with("driver.c", text);
            names.push("driver.c".into());
        }
        let mut last = self.last.borrow_mut();
        let folder = last.insert(folder);
        // Optimised C relies on more of the convention: on how arguments are extended, and on which registers are kept.
        let options = ["-O1", "-fasynchronous-unwind-tables", "-o", "program.exe"];
        let libraries: &[_] = match self.platform {
            Platform::AArch64Apple => &[],
            Platform::X86_64Windows => &["-lpthread", "-Wl,--stack,8388608"],
            _ => &["-lpthread", "-lm"],
        };
        self.cc(folder, &[&options[..], &Vec::from_iter(names.iter().map(String::as_str)), libraries].concat());
        self.run(folder, "program.exe", arguments)
    }

    /// Compiles each of `modules`, links them with `driver` and runs them.
    pub fn run_units(&self, compiler: Compiler, modules: &[Module], driver: &str, arguments: &[&str]) -> Ended {
        let mut endings = self.forms().into_iter().map(|form| {
            let compile = |module: &Module| self.compile(compiler.clone(), module.clone(), form).unwrap();
            self.link_and_run(&Vec::from_iter(modules.iter().map(compile)), driver, arguments)
        });
        let first = endings.next().unwrap();
        for other in endings {
            assert_eq!((first.status, &first.out), (other.status, &other.out), "assembly and objects differ");
        }
        first
    }

    pub fn run_with_c(&self, compiler: Compiler, module: Module, driver: &str) -> Ended {
        self.run_units(compiler, &[module], driver, &[])
    }
}

impl Drop for Tools {
    fn drop(&mut self) {
        if let Some(folder) = self.last.take().filter(|_| std::thread::panicking()) {
            let program = folder.keep().join("program.exe");
            eprintln!("the last program was: {} {}", self.launcher().join(" "), program.display());
        }
    }
}

/// A compiled module, as a file for the C compiler.
pub struct Unit {
    pub extension: &'static str,
    pub contents: Vec<u8>,
}

/// The output goes to files, since wine's server would hold a pipe open after the program's end.
fn run_patiently(command: &mut Command) -> Ended {
    let streams = Folder::new();
    let [out, errors] = ["out", "errors"].map(|name| File::create(streams.path(name)).unwrap());
    command.stdin(Stdio::null()).stdout(out).stderr(errors);
    let mut child = command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let started = Instant::now();
    let status = loop {
        match child.try_wait().unwrap() {
            Some(status) => break status,
            None if started.elapsed() > PATIENCE => child.kill().unwrap(),
            None => std::thread::sleep(Duration::from_millis(1) + started.elapsed() / 20),
        }
    };
    let read = |name| String::from_utf8_lossy(&std::fs::read(streams.path(name)).unwrap()).into_owned();
    let how = if status.code().is_none() { status.to_string() } else { String::new() };
    Ended { status: status.code(), out: read("out"), errors: read("errors") + &how }
}

fn macho_loader() -> &'static Path {
    static LOADER: OnceLock<PathBuf> = OnceLock::new();
    LOADER.get_or_init(|| {
        let home = Path::new(env!("CARGO_TARGET_TMPDIR"));
        // Another test program may be running the last one, so it is replaced whole.
        let built = home.join(format!("load_macho.{}", std::process::id()));
        let folder = Folder::new().with("load_macho.c", include_str!("load_macho.c"));
        let arguments = ["load_macho.c", "-rdynamic", "-Wl,--no-as-needed", "-lm", "-o", built.to_str().unwrap()];
        Tools::of(Platform::AArch64).cc(&folder, &arguments);
        std::fs::rename(built, home.join("load_macho")).unwrap();
        home.join("load_macho")
    })
}
