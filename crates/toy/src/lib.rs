//! A compiler for a small C-like language, as an example of a front end for kempe. `lower/` is the part to read.
//!
//! ```
//! use kempe::{Compiler, Entry, Runner, Source};
//!
//! let module = kempe_toy::compile(&Source::new("hello.toy", r#"int main() { print("six times seven is", 6 * 7); }"#))?;
//! let mut output = Vec::new();
//! Runner::new().simulate(&[Compiler::new().compile(module)?.load()?], &Entry::main([""; 0]), &mut output)?;
//! assert_eq!(output, b"six times seven is 42\n");
//! # Ok::<(), kempe::Error>(())
//! ```
//!
//! # The language
//!
//! - **Types**: `int` (64 bits), `float` (64 bits), `string`, and arrays of the three. An `int` becomes a `float` where
//!   one is needed; `int(x)` and `float(x)` convert explicitly.
//! - **Arrays** are global or local (`int a[4] = {1, 2};`), start out as zeros, and are passed by reference
//!   (`int a[]`). Indexing a string gives a byte.
//! - **Statements**: declarations, `=`, `+=` and its kin, `++`, `--`, calls, `if`, `while`, `for`, `break`, `continue`
//!   and `return`. Functions may come in any order, and one that runs off its end returns zero.
//! - **Several results** are declared as `(int, int) divide(int a, int b)`, returned by `return q, r;` or by returning
//!   a call that has as many, and received by `(int q, int r) = divide(7, 2);`. A target with no type is assigned.
//! - **Tail calls**: `become f(x);` returns what `f` does, and gives up the caller's frame first, at every level of
//!   optimisation. `f` may have any parameters, but must have the same results, and cannot be given a local array.
//! - **Operators** are C's, with C's precedence, and `>>>` shifts in zeros. Integers wrap, division by zero traps, and
//!   indices are not checked.
//! - **Checks**: in a function that starts with `checked`, integer `+`, `-`, `*` and `/` trap when they overflow, and
//!   so does an index out of range. Such a function is given the length of each array, so an unchecked one cannot pass
//!   it its own array parameters. A string is measured each time it is indexed, and its final zero may be read.
//! - **Built in**: `print(a, b, ...)` prints a line, with floats to six places. `put(c)` prints a byte. There are also
//!   `sqrt(x)`, `sin(x)`, `cos(x)`, and `len(x)` of a string or of an array whose length is known.
//!
//! # The REPL
//!
//! `toy repl` reads standard input, and runs each entry as it ends: on the JIT where the host has one, and otherwise,
//! or as `toy repl sim`, on the simulator. Both print the same.
//!
//! ```text
//! > int squares[4]
//! > int square(int n) {
//! .     return n * n;
//! . }
//! > for (int i = 0; i < 4; i++) squares[i] = square(i)
//! > squares
//! {0, 1, 4, 9}
//! ```
//!
//! - **An entry** holds functions, declarations, statements and expressions. It goes on over more lines until it is
//!   complete, and its last `;` may be left out. An `else` may start the next entry.
//! - **An expression's value** is printed, as are all the results of a call and the first 100 elements of an array.
//! - **Variables** that are declared outside any braces last, and may start as any expression. An unset string is empty.
//! - **Defining a name again** with the same type replaces it for earlier functions too. With another type, they keep
//!   the old one. `int odd(int n);` lets functions call `odd` before it is defined.
//! - **An error or a trap** goes to standard error with its place. It skips the rest of the entry, and the declaration
//!   that it is in declares nothing. Every index is checked, and recursion traps at about 32 MiB of stack.
//! - The end of input ends it, with status 0. There are prompts only on a terminal.

mod lexer;
mod lower;
mod parser;
#[doc(hidden)]
pub mod repl;
mod syntax;

use kempe::{Error, Module, Source};

/// Translates a program into kempe's IR, or gives its first error.
pub fn compile(source: &Source) -> Result<Module, Error> {
    lower::program(source, &parser::parse(source)?)
}
