//! Puts a Bril program together: its functions, the run-time support that they use, and a C `main`.

use super::BrilEntry;
use super::function::{self, Callee, Context};
use super::tree::{Program, Signature};
use hashbrown::HashMap;
use kempe_ir::{Condition, Declarations, Error, Linkage, Module, Scalar, Source, Type, Value};

const RUNTIME: &str = concat!(include_str!("runtime.kir"), include_str!("arguments.kir"));

/// Names that no function keeps: the run-time support needs them, or did in the first release.
const RESERVED: [&str; 9] = ["main", "printf", "dprintf", "putchar", "malloc", "free", "strtol", "strtod", "strcmp"];
/// Only a C `main` needs these, so a library may export them.
const RESERVED_BY_MAIN: [&str; 3] = ["strtoll", "strlen", "write"];

pub fn lower<'a>(
    entry: BrilEntry,
    read: impl FnOnce(&mut Declarations) -> Result<Program<'a>, Error>,
) -> Result<Module, Error> {
    let has_runtime = entry == BrilEntry::CommandLine;
    let mut module =
        if has_runtime { kempe_ir::parse(&Source::new("<bril runtime>", RUNTIME))? } else { Module::new() };
    let runtime = std::mem::take(&mut module.functions);
    let Program { signatures, bodies, is_json } = read(&mut module.declarations)?;
    let main = signatures.iter().find(|function| function.name == "main").filter(|_| has_runtime);

    let mut callees = HashMap::with_capacity(signatures.len());
    for signature in &signatures {
        let name = signature.name;
        let is_taken = RESERVED.contains(&name)
            || (main.is_some() && RESERVED_BY_MAIN.contains(&name))
            || (has_runtime && name == "sprintf")
            || name.starts_with("bril.")
            || name.starts_with("bril_rt.")
            || name == "exit"
            || name.is_empty();
        let is_renamed = is_taken && (has_runtime || name != "main");
        let symbol = module.declarations.symbol(&if is_renamed { format!("bril.{name}") } else { name.into() });
        module.declarations.symbols[symbol].linkage = if main.is_some() { Linkage::Private } else { Linkage::Export };
        if callees.insert(name, Callee { symbol, signature }).is_some() {
            return Err(module.declarations.error(signature.position, format!("`@{name}` is defined twice")));
        }
    }
    let context = Context { callees, is_json, has_runtime };
    module.functions.reserve_exact(signatures.len() + runtime.len() + 1);
    for (signature, body) in signatures.iter().zip(bodies) {
        let lowered = function::lower(&mut module.declarations, &context, signature, &body)?;
        module.functions.push(lowered);
    }
    main.map_or(Ok(()), |main| add_c_main(&mut module, main))?;

    let own = module.functions.len();
    module.functions.extend(runtime);
    let roots: Vec<_> = module.functions[..own].iter().map(|function| function.symbol).collect();
    module.remove_unused(roots);
    kempe_ir::verify(&module).map(|()| module)
}

fn add_c_main(module: &mut Module, main: &Signature) -> Result<(), Error> {
    if main.params.iter().any(|(_, ty)| ty.pointers > 0) {
        return Err(module.declarations.error(main.position, "`@main` cannot take a pointer"));
    }
    let params: Vec<String> = main.params.iter().map(|(name, ty)| format!("{name}: {ty}")).collect();
    let mut f = module.build_function("main", &[("argc", Type::I32), ("argv", Type::I64)], Some(Type::I32));
    let usage = f.string(format!("error: the arguments must be those of @main({})", params.join(", ")));
    let argc = f.param(0);
    let argv = f.param(1);
    let run = f.block("run");
    let fail = f.block("fail");
    let is_right_count = f.compare(Condition::Eq, argc, params.len() as i32 + 1);
    f.branch(is_right_count, run, fail);
    f.switch_to(run);
    let args = (1..).zip(&main.params).map(|(number, (_, ty))| {
        let text = f.load(Scalar::I64, argv, 8 * number);
        f.call(&format!("bril_rt.parse_{ty}"), &[text.into()], ty.ir()).into()
    });
    let args: Vec<Value> = args.collect();
    f.call_void("bril.main", &args);
    f.ret(0);
    f.switch_to(fail);
    f.call_void("bril_rt.fail", &[usage]);
    f.trap();
    f.finish().map(drop)
}
