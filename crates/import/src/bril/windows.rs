//! A Bril program's arguments on Windows, where C's `main` gets them in a code page that lacks most characters.

use kempe_ir::{Condition, Error, Linkage, Module, Scalar, Type};

const UTF8_CODE_PAGE: i32 = 65001;

/// Gives a Bril program that takes a `char` a `main` which first converts the wide command line to UTF-8. Any other module is
/// left alone. Not part of the stable interface.
#[doc(hidden)]
pub fn adapt_bril_to_windows(module: &mut Module) -> Result<(), Error> {
    let index_of = |name| {
        let symbol = module.declarations.find(name)?;
        module.functions.iter().position(|function| function.symbol == symbol)
    };
    let (Some(_), Some(main)) = (index_of("bril_rt.parse_char"), index_of("main")) else { return Ok(()) };
    module.functions[main].symbol = module.declarations.symbol("bril_rt.main");

    let mut f = module.build_function("main", &[], Some(Type::I32));
    f.set_linkage(Linkage::Export);
    let count_at = f.slot("count", 4, 4);
    let line = f.call("GetCommandLineW", &[], Type::I64);
    let words = f.call("CommandLineToArgvW", &[line.into(), count_at], Type::I64);
    let count = f.load(Scalar::I32, count_at, 0);
    let left = f.var("left", Type::I32);
    let word = f.var("word", Type::I64);
    f.assign(left, count);
    f.assign(word, words);

    let each = f.begin_loop();
    let has_more = f.compare(Condition::Gt, left, 0);
    f.loop_while(each, has_more);
    let wide = f.load(Scalar::I64, word, 0);
    let convert = |to, size| {
        [UTF8_CODE_PAGE.into(), 0_i32.into(), wide.into(), (-1_i32).into(), to, size, 0_i64.into(), 0_i64.into()]
    };
    let size = f.call("WideCharToMultiByte", &convert(0_i64.into(), 0_i32.into()), Type::I32);
    let bytes = f.extend(Scalar::U32, Type::I64, size);
    let text = f.alloca(bytes);
    f.call_void("WideCharToMultiByte", &convert(text.into(), size.into()));
    f.store(Scalar::I64, word, 0, text);
    let (next, fewer) = (f.add(word, 8), f.sub(left, 1));
    f.assign(word, next);
    f.assign(left, fewer);
    f.end_loop(each);

    let status = f.call("bril_rt.main", &[count.into(), words.into()], Type::I32);
    f.ret(status);
    f.finish().map(drop)
}
