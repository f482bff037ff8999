//! Random signatures, called on the simulator with each convention and compared with the interpreter.

use super::models::WINDOWS;
use super::{AGGREGATES, entry, parse, simulate};
use crate::aarch64::abi::Aapcs;
use crate::riscv64::abi::Lp64d;
use fastrand::Rng;
use kempe_exec::Runner;
use std::fmt::Write;

const CASES: u64 = 100;
const SCALARS: [&str; 8] = ["i32", "i64", "f32", "f64", "i8", "u8", "i16", "u16"];
/// How many of them `vaarg` can read.
const VALUES: usize = 4;

/// A type of argument, with the offset and type of each field if it is an aggregate.
struct Kind {
    name: String,
    fields: Option<Vec<(&'static str, &'static str)>>,
}

impl Kind {
    fn scalar(rng: &mut Rng, among: usize) -> Self {
        Self { name: SCALARS[rng.usize(..among)].into(), fields: None }
    }

    fn any(rng: &mut Rng) -> Self {
        if rng.bool() {
            return Self::scalar(rng, SCALARS.len());
        }
        let (name, _, _, fields) = AGGREGATES[rng.usize(..AGGREGATES.len())];
        let fields = fields.split(", ").map(|field| field.split_once(": ").unwrap());
        Self { name: format!("^{name}"), fields: Some(fields.collect()) }
    }

    /// The type of the variable that carries it.
    fn ty(&self) -> &str {
        if self.fields.is_some() { "i64" } else { type_of(&self.name) }
    }
}

fn type_of(scalar: &str) -> &str {
    if SCALARS[..VALUES].contains(&scalar) { scalar } else { "i32" }
}

struct Program {
    rng: Rng,
    text: String,
    vars: usize,
}

impl Program {
    fn define(&mut self, ty: &str, op: &str) -> String {
        self.vars += 1;
        writeln!(self.text, "%v{}: {ty} = {op}", self.vars).unwrap();
        format!("%v{}", self.vars)
    }

    /// A value from the pool of random bytes. A narrow one has more of them above its own.
    fn value(&mut self, kind: &Kind) -> String {
        let address = format!("$pool+{}", 16 * self.rng.usize(..16));
        if kind.fields.is_some() { address } else { self.define(kind.ty(), &format!("load.{} [{address}]", kind.ty())) }
    }

    fn arguments(&mut self, kinds: &[Kind]) -> Vec<String> {
        kinds.iter().map(|kind| format!("{} as {}", self.value(kind), kind.name)).collect()
    }

    /// Mixes the bits of a value that count into `$hash`.
    fn hash(&mut self, value: &str, kind: &Kind) {
        let Some(fields) = &kind.fields else { return self.hash_scalar(value, &kind.name) };
        for (offset, scalar) in fields {
            let field = self.define(type_of(scalar), &format!("load.{scalar} [{value}+{offset}]"));
            self.hash_scalar(&field, scalar);
        }
    }

    fn hash_scalar(&mut self, value: &str, scalar: &str) {
        writeln!(self.text, "store.i64 [$bits], 0; store.{scalar} [$bits], {value}").unwrap();
        self.text += "%h: i64 = load.i64 [$hash]; %h = mul %h, 1000003; %b: i64 = load.i64 [$bits]; %h = add %h, %b
            store.i64 [$hash], %h\n";
    }

    /// Starts a function that hashes its parameters.
    fn begin(&mut self, name: &str, params: &[Kind], rest: &str, result: &Kind) {
        let list = params.iter().enumerate().map(|(index, kind)| format!(", %p{index}: {}", kind.name));
        let (list, result) = (list.collect::<String>(), &result.name);
        writeln!(self.text, "{name}(%env: env{list}{rest}) -> {result} {{; slot &list size 32 align 8; @e:").unwrap();
        self.hash_scalar("%env", "i64");
        for (index, kind) in params.iter().enumerate() {
            self.hash(&format!("%p{index}"), kind);
        }
    }

    fn end(&mut self, result: &Kind) {
        let value = self.value(result);
        writeln!(self.text, "return {value}; }}").unwrap();
    }

    fn kinds(&mut self, most: usize, kind: impl Fn(&mut Rng) -> Kind) -> Vec<Kind> {
        (0..self.rng.usize(1..=most)).map(|_| kind(&mut self.rng)).collect()
    }
}

/// `$test` calls a variadic function, and then a chain of tail calls.
fn program(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let pool: Vec<String> = (0..36).map(|_| format!("i64 {}", rng.i64(..))).collect();
    let text = format!(
        "data $pool align 16 {{ {} }}; data $hash align 8 {{ zeros 8 }}; data $bits align 8 {{ zeros 8 }}\n",
        pool.join(", ")
    );
    let result = Kind::any(&mut rng);
    let mut program = Program { rng, text, vars: 0 };
    let [named, first, second] = [12, 20, 20].map(|most| program.kinds(most, Kind::any));
    let unnamed = program.kinds(24, |rng| Kind::scalar(rng, VALUES));

    program.begin("function $variadic", &named, ", ...", &result);
    program.text += "vastart &list\n";
    for kind in &unnamed {
        let value = program.define(kind.ty(), "vaarg &list");
        program.hash(&value, kind);
    }
    program.end(&result);

    program.begin("tail function $second", &second, "", &result);
    program.end(&result);
    for (name, params, callee, kinds) in
        [("tail function $first", &first[..], "$second", &second), ("function $chain", &[], "$first", &first)]
    {
        program.begin(name, params, "", &result);
        let arguments = program.arguments(kinds).join(", ");
        writeln!(program.text, "tailcall {callee}({seed} as env, {arguments}) -> {}; }}", result.name).unwrap();
    }

    program.text += "export function $test() -> i64 {; @e:\n";
    let [named, unnamed] = [named, unnamed].map(|kinds| program.arguments(&kinds).join(", "));
    for call in [format!("$variadic(1 as env, {named}, ..., {unnamed})"), "$chain(2 as env)".into()] {
        let value = program.define(result.ty(), &format!("call {call} -> {}", result.name));
        program.hash(&value, &result);
    }
    program.text + "return %h; }"
}

#[test]
fn every_argument_and_result_arrives() {
    for seed in 0..CASES {
        let text = program(seed);
        let expected = Runner::new().interpret(&[parse(&text)], &entry(), &mut std::io::sink()).unwrap().value;
        let values = [
            simulate(Aapcs::Standard, &text),
            simulate(Aapcs::Apple, &text),
            simulate(Lp64d, &text),
            simulate(WINDOWS, &text),
        ];
        assert_eq!(values, [expected; 4], "{text}");
    }
}
