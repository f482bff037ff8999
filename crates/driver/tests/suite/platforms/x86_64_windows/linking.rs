//! Other units' symbols and thread-locals, in programs and DLLs, by MinGW's linker and by one of Microsoft's kind.

use super::{FORMS, build, compile, tools};
use crate::folder::{Folder, finish};
use crate::tools::Form;

/// `next` counts in a thread-local of its own, which must not be the program's.
const LIBRARY: &str = "export data $shared align 8 { i64 1 40 }
    thread data $own align 8 { i64 500 }
    export function $next() -> i64 {\n@a:
        %n: i64 = load.i64 [$own]\n %n = add %n, 1\n store.i64 [$own], %n\n return %n\n}\n";

/// It prints nothing, and so needs no C library. `LOAD` stands for a way to read the DLL's data into `%data`.
const PROGRAM: &str = "thread data $\"odd, name\" align 8 { i64 7 9 }\n thread extern $elsewhere
    data $pointer { $next }
    function $step() -> i64 {\n@a:
        %n: i64 = load.i64 [$\"odd, name\"+8]\n %e: i64 = load.i64 [$elsewhere]\n %n = add %n, %e
        store.i64 [$\"odd, name\"+8], %n\n %m: i64 = call $next()\n %n = add %n, %m\n return %n\n}
    function $thread(%out: i64) -> i32 {\n@a:\n %n: i64 = call $step()\n store.i64 [%out], %n\n return 0\n}
    function $onward() -> i64 {\n@a:\n tailcall $next()\n}
    export function $main() -> i32 {\n slot &out size 8 align 8\n@a:
        %first: i64 = call $step()
        %thread: i64 = call $CreateThread(0, 0, $thread, &out, 0:i32, 0)
        call $WaitForSingleObject(%thread, -1:i32)
        %other: i64 = load.i64 [&out]\n %second: i64 = call $step()\n %third: i64 = call $onward()
        %p: i64 = load.i64 volatile [$pointer]\n %fourth: i64 = call *%p()
        LOAD
        %code: i32 = call $check(%first, %other, %second, %third, %fourth, %data)\n call $ExitProcess(%code)\n trap\n}\n";

/// A second unit. Its result says which value is wrong, or is 42.
fn checker() -> String {
    let mut text = String::from("export thread data $elsewhere align 8 { i64 2 }\n");
    text += "export function $check(%0: i64, %1: i64, %2: i64, %3: i64, %4: i64, %5: i64) -> i32 {\n";
    for (index, expected) in [512, 512, 515, 503, 504, 40].into_iter().enumerate() {
        text += &format!("@a{index}:\n%c: i32 = eq %{index}, {expected}\nbranch %c, @a{}, @b{index}\n", index + 1);
        text += &format!("@b{index}:\nreturn {}\n", 10 + index);
    }
    text + "@a6:\nreturn 42\n}\n"
}

fn with_unit(folder: Folder, name: &str, text: &str, form: Form) -> (Folder, String) {
    let unit = compile(text, form);
    let file = format!("{name}.{}", unit.extension);
    (folder.with(&file, unit.contents), file)
}

#[test]
#[ignore = "needs .ci/platforms"]
fn mingw_links_a_program_to_a_dlls_functions_and_data() {
    for (form, attribute) in FORMS.into_iter().zip(["", "dynamic extern $shared\ndynamic extern $next\n"]) {
        let (folder, library) = with_unit(Folder::new(), "library", LIBRARY, form);
        let (folder, checker) = with_unit(folder, "checker", &checker(), form);
        tools().cc(&folder, &["-shared", &library, "-o", "library.dll"]);
        let program = format!("{attribute}{}", PROGRAM.replace("LOAD", "%data: i64 = load.i64 [$shared+8]"));
        let folder = build(folder, &program, form, &[&checker, "-Wl,-Bdynamic", "library.dll"]);
        assert_eq!(tools().run(&folder, "program.exe", &[]).status, Some(42), "{form:?}");
    }
}

/// What Microsoft's run-time library supplies for thread-locals: the directory, and the bounds of the section.
const THREAD_SUPPORT: &str = "export data $_tls_index align 4 { i32 0 }
    section \".tls\" \"w\" data $start align 8 { i64 0 }\n section \".tls$ZZZ\" \"w\" data $end align 8 { i64 0 }
    export constant $_tls_used align 8 { $start, $end, $_tls_index, i64 0 0 }\n";

#[test]
#[ignore = "needs .ci/platforms"]
fn lld_link_does_so_with_no_run_time_library() {
    let load = "%at: i64 = load.i64 [$__imp_shared]\n%data: i64 = load.i64 [%at+8]";
    let program = format!("direct extern $__imp_shared\n{}", PROGRAM.replace("LOAD", load));
    let units = [("library", LIBRARY), ("checker", &checker()), ("main", &program), ("support", THREAD_SUPPORT)];
    for form in FORMS {
        let imports = "LIBRARY kernel32.dll\nEXPORTS\nCreateThread\nWaitForSingleObject\nExitProcess\n";
        let mut folder = Folder::new().with("kernel32.def", imports);
        let run = |folder: &Folder, command: &str| {
            let words = Vec::from_iter(command.split(' '));
            finish(&mut folder.command(words[0], &words[1..]), "").success();
        };
        for (name, text) in units {
            let file;
            (folder, file) = with_unit(folder, name, text, form);
            if form == Form::Assembly {
                run(&folder, &format!("clang-19 --target=x86_64-windows-msvc -c {file} -o {name}.o"));
            }
        }
        run(&folder, "lld-link-19 /machine:x64 /def:kernel32.def /out:kernel32.lib");
        run(&folder, "lld-link-19 /WX /dll /noentry /export:next /export:shared,DATA library.o support.o");
        run(
            &folder,
            "lld-link-19 /WX /entry:main /subsystem:console main.o checker.o support.o library.lib kernel32.lib",
        );
        assert_eq!(tools().run(&folder, "main.exe", &[]).status, Some(42), "{form:?}");
    }
}
