//! What only Windows has: its unwinder, its guard page, its DLLs and its command line. The tools are MinGW's, LLVM's and wine.

mod frames;
mod linking;

use crate::folder::Folder;
use crate::support::{checked, kir, read};
use crate::tools::{Form, Tools, Unit};
use kempe::{Format, OptLevel, Platform};

const FORMS: [Form; 2] = [Form::Assembly, Form::Object];

fn tools() -> Tools {
    Tools::of(Platform::X86_64Windows)
}

/// Without passes, so that each function keeps its shape.
fn compile(text: &str, form: Form) -> Unit {
    tools().compile(checked(OptLevel::O0), kir(text), form).unwrap()
}

/// Links `text` into `program.exe`, with more `arguments` for the C compiler.
fn build(folder: Folder, text: &str, form: Form, arguments: &[&str]) -> Folder {
    let unit = compile(text, form);
    let file = format!("unit.{}", unit.extension);
    let folder = folder.with(&file, unit.contents);
    tools().cc(&folder, &[&[&file, "-o", "program.exe"], arguments].concat());
    folder
}

#[test]
#[ignore = "needs .ci/platforms"]
fn a_bril_program_takes_characters_that_the_code_page_lacks() {
    let module = read(Format::Bril, "@main(a: char, n: int, b: char, c: char) {\n print c n b a;\n}");
    let tools = tools();
    for level in [OptLevel::O0, OptLevel::O2] {
        let ended = tools.run_units(checked(level), std::slice::from_ref(&module), "", &["é", "-7", " ", "🐱"]);
        assert_eq!(ended.success(), "🐱 -7   é\n");
    }
}
