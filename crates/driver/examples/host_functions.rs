//! Host functions of your own in the simulator: the program calls back into Rust, which reads its memory.

use kempe::exec::Stop;
use kempe::{Compiler, Entry, Error, Module, Runner, Type};

fn main() -> Result<(), Error> {
    let mut module = Module::new();
    let mut f = module.build_function("main", &[], None);
    let roll = f.call("roll", &[6i64.into()], Type::I64);
    let label = f.string("rolled");
    f.call_void("record", &[label, roll.into()]);
    f.ret_void();
    f.finish()?;
    let assembly = Compiler::new().compile(module)?.load()?;

    let mut log = Vec::new();
    Runner::new()
        .host_function("roll", |call| match call.take()? {
            [0] => Err(Stop::trap("a die needs sides")),
            [sides] => Ok(sides.min(4)),
        })
        .host_function("record", |call| {
            let [label, value] = call.take()?;
            log.push(format!("{} {value}", String::from_utf8_lossy(call.memory.string(label)?)));
            Ok(0)
        })
        .simulate(&[assembly], &Entry::main([""; 0]), &mut std::io::stdout())?;
    println!("{log:?}");
    assert_eq!(log, ["rolled 4"]);
    Ok(())
}
