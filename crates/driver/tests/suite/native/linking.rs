//! What the system's assembler and linker make of the code: shared libraries, sections, layouts and names.

use crate::support::*;
use crate::tools::{Tools, test_on};
use kempe::Platform;

test_on! {
    linux:
        a_program_can_replace_what_a_library_reaches_with_extern,
        a_library_with_large_thread_locals_can_be_loaded_late,
        an_environment_gets_past_lazy_binding,
        the_address_of_a_library_s_function_needs_no_extern,
        a_function_s_tables_and_constants_are_dropped_with_its_section,
        quoted_and_versioned_names_reach_the_linker,
        ir_with_an_at_sign_in_a_name_still_makes_a_library,
        common_data_is_one_object_in_every_unit,
        an_address_fits_a_word_in_a_program_at_a_fixed_place;
    x86_64:
        a_static_program_may_have_its_data_at_two_gibibytes,
        every_escape_means_what_it_does_to_the_assembler;
}

/// A folder with `NAME.s` and `NAME.o` for each unit of QBE IL, in which `;` ends a line.
fn compiled(tools: &Tools, units: &[(&str, &str)]) -> Folder {
    let mut folder = Folder::new();
    for (name, text) in units {
        folder = folder.with("unit.ssa", text.replace("; ", "\n").replace(";\n", "\n"));
        for (emit, output) in [("asm", format!("{name}.s")), ("obj", format!("{name}.o"))] {
            folder
                .kempe(&["compile", "unit.ssa", "--target", tools.platform.name(), "--emit", emit, "-o", &output])
                .success();
        }
    }
    folder
}

/// Runs `cc` with each of `commands`, and then the program `a.out`. It must end alike with our objects in place of assembly.
fn status_after(tools: &Tools, folder: &Folder, commands: &[&str]) -> Option<i32> {
    let object_for =
        |word: &str| Some(format!("{}.o", word.strip_suffix(".s")?)).filter(|name| folder.path(name).exists());
    let [assembly, objects] = [false, true].map(|uses_objects| {
        for command in commands {
            let words = command.split(' ').map(|word| object_for(word).filter(|_| uses_objects).unwrap_or(word.into()));
            let words: Vec<_> = words.collect();
            tools.cc(folder, &Vec::from_iter(words.iter().map(String::as_str)));
        }
        tools.run(folder, "a.out", &[]).status
    });
    assert_eq!(assembly, objects);
    assembly
}

fn a_program_can_replace_what_a_library_reaches_with_extern(tools: &Tools) {
    let library = "export data $base = { w 1 }; export function w $step() {; @s; hlt; };
        export function w $total() {; @s; %a =w loadw extern $base; %b =w call extern $step(); %a =w add %a, %b; ret %a; }";
    let main = "int base = 40, total(void); int step(void) { return 2; } int main(void) { return total(); }";
    let folder = compiled(tools, &[("lib", library)]).with("main.c", main);
    assert_eq!(status_after(tools, &folder, &["-shared lib.s -o lib.so", "main.c ./lib.so"]), Some(42));
}

/// The call is to the library's own export, which the linker still sends through a stub. It recurses, so it stays a call.
fn an_environment_gets_past_lazy_binding(tools: &Tools) {
    let library = "export function l $inner(env %e, l %n) {; @s; jnz %n, @again, @done; @again; %n =l sub %n, 1;
        %e =l add %e, 1; %r =l call $inner(env %e, l %n); %r =l mul %r, %e; ret %r; @done; ret %e; }";
    let outer = "export function l $outer() {; @s; %r =l call $inner(env 2, l 2); ret %r; }";
    let main = "long outer(void); int main(void) { return outer(); }";
    let folder = compiled(tools, &[("lib", library), ("outer", outer)]).with("main.c", main);
    assert_eq!(
        status_after(tools, &folder, &["-shared -Wl,-z,lazy lib.s -o lib.so", "main.c outer.s ./lib.so"]),
        Some(48)
    );
}

fn a_library_with_large_thread_locals_can_be_loaded_late(tools: &Tools) {
    let library = "thread data $big = { w 5, z 1000000 }; export thread data $\"a,b\" = { w 2 };
        export function d $bump(d %x) {; @s; %a =w loadw thread $big; %p =l add thread $big, 4; storew %a, %p;
        %b =w loadw extern thread $\"a,b\"; %a =w add %a, %b; storew %a, thread $big; %y =d swtof %a; %x =d add %x, %y; ret %x; }";
    let main = r#"#include <dlfcn.h>
        #include <pthread.h>
        double (*bump)(double); void *other(void *p) { return (void *)(long)bump(0); }
        int main(void) {
            pthread_t thread; void *theirs, *library = dlopen("./lib.so", RTLD_NOW);
            if (!library) return 1;
            bump = dlsym(library, "bump"); bump(0);
            pthread_create(&thread, 0, other, 0); pthread_join(thread, &theirs);
            return bump(100) + (long)theirs;
        }"#;
    let folder = compiled(tools, &[("lib", library)]).with("main.c", main);
    assert_eq!(status_after(tools, &folder, &["-shared lib.s -o lib.so", "main.c -ldl -lpthread"]), Some(116));
}

fn a_static_program_may_have_its_data_at_two_gibibytes(tools: &Tools) {
    // `$leave` is the system call that exits.
    let other = "export data $first = { w 30 }; export data $second = { w 3 };
        export section \".text\" data $leave = { b 184 60 0 0 0 15 5 };
        export function w $get(l %p) {; @s; %v =w loadw %p; ret %v; }";
    let start = "export function $_start() {; @s; %a =w loadw $first; %b =w call $get(l $second); %a =w add %a, %b;
        call $leave(w %a); hlt; }";
    let script = "SECTIONS { . = 0x8000000; .text : { *(.text*) } . = 0x80000000; .data : { *(.data*) } }";
    let folder = compiled(tools, &[("other", other), ("start", start)]).with("layout", script);
    assert_eq!(status_after(tools, &folder, &["-nostdlib -static -T layout start.s other.s"]), Some(33));
}

fn the_address_of_a_library_s_function_needs_no_extern(tools: &Tools) {
    let unit = "export function l $get() {; @s; %out =l loadl $stdout; call $fflush(l %out); ret $abs; }";
    let main = "#include <stdlib.h>\nvoid *get(void); int main(void) { return get() == abs; }";
    let folder = compiled(tools, &[("unit", unit)]).with("main.c", main);
    for command in ["-pie -fPIE main.c unit.s", "-no-pie main.c unit.s"] {
        assert_eq!(status_after(tools, &folder, &[command]), Some(1));
    }
}

fn a_function_s_tables_and_constants_are_dropped_with_its_section(tools: &Tools) {
    let function = |name: &str, callee: &str, factor: &str| {
        let cases: String = (1..7)
            .map(|n| format!("%c =w ceqw %x, {n}; jnz %c, @is{n}, @not{n}; @is{n}; %r =w call ${callee}(w -{n}{n}); ret %r; @not{n}; "))
            .collect();
        format!(
            "export section \".text.{name}\" \"ax\" function w ${name}(w %x) {{; @s; {cases}\
            %y =d swtof %x; %y =d mul %y, d_{factor}; %r =w dtosi %y; ret %r; }}; "
        )
    };
    let folder =
        compiled(tools, &[("unit", &(function("unused", "nowhere", "1234.5678") + &function("main", "abs", "2.5")))]);
    let jumps = ["\tjmp *", "\tbr ", "\tjr "].map(|jump| text_of(folder.path("unit.s")).matches(jump).count());
    assert_eq!(jumps.iter().sum::<usize>(), 2);
    assert_eq!(status_after(tools, &folder, &["-Wl,--gc-sections unit.s"]), Some(11));
    let program = std::fs::read(folder.path("a.out")).unwrap();
    let holds = |value: f64| program.windows(8).any(|bytes| bytes == value.to_le_bytes());
    // The other processors can make 2.5 without a literal.
    assert!((holds(2.5) || tools.platform != Platform::X86_64) && !holds(1234.5678));
}

fn quoted_and_versioned_names_reach_the_linker(tools: &Tools) {
    for name in ["std::io/open", "f(int, char)", "a;b", "$x", "vec<é>#1"] {
        let nine = match tools.platform {
            Platform::AArch64 => "mov w0, 9",
            Platform::RiscV64 => "li a0, 9",
            _ => "movl $9, %eax",
        };
        let other = format!(".globl \"{name}\"\n\"{name}\": {nine}\nret\n.section .note.GNU-stack,\"\",@progbits\n");
        for word in ["", "extern"] {
            let unit = format!(
                "export function w $apply(l %f) {{; @s; %r =w call %f(); ret %r; }}; export function w $main() {{; @s;
                %a =w call {word} $\"{name}\"(); %b =w call extern $apply(l {word} $\"{name}\"); %a =w add %a, %b; ret %a; }}"
            );
            let folder = compiled(tools, &[("unit", &unit)]).with("other.s", &other);
            assert_eq!(status_after(tools, &folder, &["unit.s other.s"]), Some(18), "{word} {name}");
        }
    }
    let library = "int pick(void) { return 1; }";
    let unit = "export function w $main() {; @s; %r =w call $\"pick@FIRST\"(); ret %r; }";
    let folder = compiled(tools, &[("unit", unit)]).with("lib.c", library).with("versions", "FIRST { pick; };");
    let commands = ["-shared -fPIC -Wl,--version-script=versions lib.c -o lib.so", "unit.s ./lib.so"];
    assert_eq!(status_after(tools, &folder, &commands), Some(1));
}

fn ir_with_an_at_sign_in_a_name_still_makes_a_library(tools: &Tools) {
    let text = "export function $\"f@one\"() {\n@e:\n%p: i64 = load.i64 [$stdout]\ncall $fflush(%p)\nreturn\n}";
    let folder = Folder::new().with("lib.kir", text).with("main.c", "int main(void) { return 3; }");
    folder.kempe(&["compile", "lib.kir", "--target", tools.platform.name(), "-o", "lib.s"]).success();
    assert_eq!(status_after(tools, &folder, &["-shared lib.s -o lib.so", "main.c ./lib.so"]), Some(3));
}

fn common_data_is_one_object_in_every_unit(tools: &Tools) {
    let first = "common data $shared = { z 4 }; export function $set() {; @s; storew 6, $shared; ret; }";
    let second = "common data $shared = align 16 { z 64 };
        export function w $main() {; @s; call $set(); %r =w loadw $shared; ret %r; }";
    let folder = compiled(tools, &[("first", first), ("second", second)]);
    assert_eq!(status_after(tools, &folder, &["first.s second.s"]), Some(6));
}

fn an_address_fits_a_word_in_a_program_at_a_fixed_place(tools: &Tools) {
    let unit = "data $value = { w 0 21 }; data $link = { w $value + 4 };
        export function w $main() {; @s; %p =l loaduw $link; %r =w loadw %p; ret %r; }";
    assert_eq!(status_after(tools, &compiled(tools, &[("unit", unit)]), &["-no-pie unit.s"]), Some(21));
}

fn every_escape_means_what_it_does_to_the_assembler(tools: &Tools) {
    let escapes = (1..=126u8).map(|byte| format!("\\{}7z", char::from(byte)));
    let text: String = escapes.chain(["\\18\\789\\4001\\xg\\x0aBc1\\X41\n#\\0".into()]).collect();
    let main = "#include <string.h>\nextern char ours[], theirs[], end[];
        int main(void) { return end - theirs < 300 || memcmp(ours, theirs, end - theirs); }";
    let theirs = format!(
        ".data\n.globl theirs, end\ntheirs: .ascii \"{text}\"\nend:\n.section .note.GNU-stack,\"\",@progbits\n"
    );
    let folder = compiled(tools, &[("ours", &format!("export data $ours = {{ b \"{text}\" }}\n"))]);
    let folder = folder.with("theirs.s", theirs).with("main.c", main);
    assert_eq!(status_after(tools, &folder, &["main.c ours.s theirs.s"]), Some(0));
}
