//! Makes the listings of `docs/allocator.md` from the phases themselves. `INSTA_UPDATE=always` rewrites them there.

use super::notation::Function;
use crate::input::InputMemory;
use crate::split::index::{Node, Step};
use crate::split::segments::Source;
use crate::split::values::Store;
use crate::split::{Job, Phases};
use crate::{Allocation, Block, Class, check};
use cranelift_entity::EntityRef;
use kempe_dataflow::Value;

const SOURCE: &str = "\
entry: n, a = params
       s = const
       jump -> loop
loop:  t = mul n, n
       s = add s, t
       n = decrement n
       branch n -> loop, exit
exit:  r = call s
       u = add r, a
       return u
";

pub fn example() -> Function {
    Function::new(2, 1, SOURCE)
}

struct Printer<'a> {
    function: &'a Function,
    job: Job<'a>,
    phases: Phases,
}

impl Printer<'_> {
    /// The variable's name, numbered in order of definition if it has several values.
    fn name(&self, value: Value) -> String {
        let values = &self.phases.values;
        let var = values.data[value].var;
        let mut siblings: Vec<_> = values.data.keys().skip(1).filter(|&other| values.data[other].var == var).collect();
        let is_phi = |other: Value| values.phis[values.data[other].block].iter().any(|phi| phi == other);
        siblings.sort_by_key(|&other| (values.data[other].block, !is_phi(other)));
        let name = &self.function.vars[var.index()];
        match siblings.iter().position(|&other| other == value) {
            Some(number) if siblings.len() > 1 => format!("{name}{number}"),
            _ => name.clone(),
        }
    }

    /// Each block's lines under its label.
    fn by_block(&self, lines: impl Fn(Block) -> Vec<String>) -> String {
        let mut text = String::new();
        for &block in &self.phases.values.blocks {
            for (index, line) in lines(block).into_iter().enumerate() {
                let label =
                    if index == 0 { format!("{}:", self.function.blocks[block.index()]) } else { String::new() };
                text += &format!("{}\n", format!("{label:7}{line}").trim_end());
            }
        }
        text
    }

    /// A line for each of a block's steps. The first shows its phis.
    fn steps(&self, block: Block, note: impl Fn(Step) -> String) -> Vec<String> {
        let values = &self.phases.values;
        let phis = values.phis[block].iter().enumerate().map(|(index, phi)| {
            let arguments = self.job.incoming(block).iter().map(|&edge| self.name(values.arguments[edge][index]));
            format!("{} = phi {}", self.name(phi), arguments.collect::<Vec<_>>().join(", "))
        });
        let mut texts = vec![phis.collect::<Vec<_>>().join("; ")];
        for step in &values.steps[values.instructions(block)] {
            texts.push(
                self.function.instruction(step.inst, |index| self.name(values.demands[step.demands][index].value())),
            );
        }
        let line = |(at, text): (Step, String)| format!("{:2}  {text:34}{}", at.index(), note(at));
        values.block_steps[block].iter().zip(texts).map(line).collect()
    }

    fn values(&self) -> String {
        self.by_block(|block| self.steps(block, |_| String::new()))
    }

    fn outlooks(&self) -> String {
        let Phases { values, next_uses, limits, .. } = &self.phases;
        let listing = self.by_block(|block| {
            let lines = next_uses.entering[block].iter().map(|entering| {
                let next = match entering.first_use {
                    step if step == values.block_steps[block].end => "passes through".into(),
                    step => format!("next read at {}", step.index()),
                };
                format!("{:4}{next:17}heat {:.2}", self.name(entering.value), entering.outlook.heat)
            });
            lines.collect()
        });
        let keepers = values.data.pairs().filter(|(_, data)| data.is_keeper).map(|(value, _)| self.name(value));
        let (pressure, keepers) = (next_uses.max_pressure, keepers.collect::<Vec<_>>().join(" "));
        format!("{listing}pressure {pressure}, registers worth using {}, keepers: {keepers}\n", limits.residents)
    }

    /// The code, with what is in registers after each step.
    fn residents(&self) -> String {
        let Phases { values, segments, .. } = &self.phases;
        self.by_block(|block| {
            self.steps(block, |at| {
                let (mut held, mut events) = (Vec::new(), Vec::new());
                for data in segments.data[segments.blocks[block].all].iter().filter(|data| data.covers(at)) {
                    let (name, value) = (self.name(data.value), &values.data[data.value]);
                    let mut note =
                        |applies: bool, event: &str| events.extend(applies.then(|| format!("{event} {name}")));
                    note(data.start == at && data.source == Source::Reload, "reload");
                    note(data.start == at && data.defines() && value.store == Store::AtDefinition, "store");
                    note(data.last == at && data.is_evicted, "evict");
                    held.extend(data.survives(at).then_some(name));
                }
                format!("{:11}{}", format!("{{{}}}", held.join(" ")), events.join(", "))
            })
        })
    }

    fn graph(&self) -> String {
        let Phases { graph, chunks, coloring, .. } = &self.phases;
        let list = |items: &mut dyn Iterator<Item = String>| items.collect::<Vec<_>>().join(" ");
        let mut text = String::from("node  value  earlier neighbours  affinities    hints  chunk  colour\n");
        for (node, data) in graph.nodes.pairs() {
            let earlier = list(&mut graph.earlier[node].iter().map(|other| other.index().to_string()));
            let weighted = |&(other, weight): &(Node, f32)| format!("{}x{weight:.0}", other.index());
            let partners = list(&mut graph.preferences.partners[node].iter().map(weighted));
            let hints = list(&mut graph.preferences.hints[node].iter().map(|(reg, _)| format!("r{}", reg.index())));
            let chunk = chunks.iter().position(|(leader, _)| chunks.members(leader).any(|member| member == node));
            let (chunk, reg) = (char::from(b'A' + chunk.unwrap() as u8), coloring.of(node).index());
            let (number, name) = (node.index(), self.name(data.value));
            text += &format!("{number:<6}{name:7}{earlier:20}{partners:14}{hints:7}{chunk:7}r{reg}\n");
        }
        text
    }

    fn result(&self, allocation: &Allocation) -> String {
        self.by_block(|block| self.function.allocated(allocation, block))
    }
}

fn listings() -> Vec<String> {
    let function = example();
    let mut memory = InputMemory::default();
    let input = memory.read(&function.code, &function.registers).unwrap();
    let (job, mut out) = (Job::new(&input, Class::new(0)), input.allocation_without_copies());
    let mut printer = Printer { function: &function, job, phases: Phases::default() };
    let mut listings = vec![SOURCE.to_string()];
    printer.phases.analyse(job, &mut out);
    listings.extend([printer.values(), printer.outlooks()]);
    printer.phases.spill(job).unwrap();
    listings.push(printer.residents());
    printer.phases.place_in_memory(job, &mut out);
    listings.push(printer.residents());
    printer.phases.color(job);
    listings.push(printer.graph());
    printer.phases.rewrite(job, &mut out).unwrap();
    let allocation = out.finish();
    check(&function.code, &function.registers, &allocation).unwrap();
    listings.push(printer.result(&allocation));
    listings
}

#[test]
fn the_manual_shows_what_the_phases_do() {
    const OPENING: &str = "```text\n";
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/allocator.md");
    let manual = std::fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    let (mut parts, listings) = (manual.split(OPENING), listings());
    let mut updated = parts.next().unwrap().to_string();
    assert_eq!(parts.clone().count(), listings.len(), "the manual has a `text` block for each listing");
    for (part, listing) in parts.zip(listings) {
        updated += &format!("{OPENING}{listing}{}", &part[part.find("```").unwrap()..]);
    }
    if std::env::var("INSTA_UPDATE").is_ok_and(|choice| choice == "always") {
        std::fs::write(path, &updated).unwrap();
    } else {
        assert!(
            manual == updated,
            "the listings have changed: INSTA_UPDATE=always rewrites them, and then read the prose"
        );
    }
}
