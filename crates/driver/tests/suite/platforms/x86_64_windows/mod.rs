//! What only Windows has: its unwinder, its guard page and its DLLs. The tools are MinGW's, LLVM's and wine.

mod frames;
mod linking;

use crate::folder::Folder;
use crate::support::{checked, kir};
use crate::tools::{Form, Tools, Unit};
use kempe::{OptLevel, Platform};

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
