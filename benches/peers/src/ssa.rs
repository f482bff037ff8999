//! kempe's machine code as regalloc2 wants it: pruned SSA with copies folded away, critical edges split, and loops
//! contiguous.

use kempe::dataflow::{Edge, EntityRef, Flow, Graph, Renaming, Value};
use kempe::regalloc::{Access, Block, Class, Constraint, Inst, MachineCode, Reg, Role, Timing, Var};
use regalloc2::{self as ra, OperandConstraint, OperandKind, OperandPos, PReg, PRegSet, RegClass, VReg};
use std::collections::HashMap;

/// A block that runs this seldom is declared cold.
const COLD: f32 = 0.01;

/// What one of regalloc2's instructions stands for.
#[derive(Clone, Copy)]
pub enum Source {
    Inst(Inst),
    /// A constant instruction, made again.
    Repeat(Inst),
    /// The definition of an unspecified value, or the jump that ends an edge's block.
    Nothing,
}

/// What one of its blocks stands for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Piece {
    Block(Block),
    Edge(Edge),
}

pub struct SsaInst {
    pub source: Source,
    pub operands: Vec<ra::Operand>,
    clobbers: PRegSet,
    ends: Option<ra::Block>,
}

pub struct SsaBlock {
    pub piece: Piece,
    pub frequency: f32,
    pub insts: std::ops::Range<usize>,
    successors: Vec<ra::Block>,
    predecessors: Vec<ra::Block>,
    params: Vec<VReg>,
    args: Vec<VReg>,
}

#[derive(Default)]
pub struct Ssa {
    pub blocks: Vec<SsaBlock>,
    pub insts: Vec<SsaInst>,
    vreg_count: usize,
}

/// The code with each operand linked to its value.
pub struct Renamed<'a> {
    pub code: &'a dyn MachineCode,
    pub flow: Flow,
    first_insts: Vec<usize>,
    renaming: Renaming,
    values: HashMap<Inst, Vec<Value>>,
    constants: HashMap<Value, Inst>,
    phis: HashMap<Block, Vec<Value>>,
}

struct Shape<'a>(&'a dyn MachineCode);

impl Graph for Shape<'_> {
    fn block_count(&self) -> usize {
        self.0.block_count()
    }

    fn successors(&self, block: Block, visit: impl FnMut(Block)) {
        self.0.successors(block).iter().copied().for_each(visit);
    }
}

pub fn class(class: Class) -> RegClass {
    [RegClass::Int, RegClass::Float, RegClass::Vector][class.index()]
}

pub fn preg(of: Class, reg: Reg) -> PReg {
    PReg::new(reg.index(), class(of))
}

impl<'a> Renamed<'a> {
    pub fn new(code: &'a dyn MachineCode) -> Self {
        let mut first_insts = vec![0];
        Block::up_to(code.block_count())
            .for_each(|block| first_insts.push(first_insts[block.index()] + code.inst_count(block)));
        let (renaming, values, constants, phis) = Default::default();
        let mut this = Self { code, flow: Flow::new(&Shape(code)), first_insts, renaming, values, constants, phis };
        let mut reads = Vec::new();
        this.renaming.reset();
        for &block in this.flow.loops.order() {
            this.renaming.enter(block);
            for inst in this.insts(block) {
                let operands = code.operands(inst);
                let renaming = &mut this.renaming;
                if code.role(inst) == Role::Copy {
                    renaming.copy(operands[0].var, operands[1].var);
                    continue;
                }
                let with = |access| operands.iter().enumerate().filter(move |(_, operand)| operand.access == access);
                let values = this.values.entry(inst).or_insert(vec![Value::UNDEFINED; operands.len()]);
                reads.extend(with(Access::Read).map(|(index, operand)| (inst, index, renaming.read(operand.var))));
                with(Access::Write).for_each(|(index, operand)| values[index] = renaming.write(operand.var));
                if code.role(inst) == Role::Constant {
                    this.constants.insert(values[0], inst);
                }
            }
        }
        this.renaming.resolve(&this.flow);
        for (inst, index, read) in reads {
            this.values.entry(inst).or_default()[index] = this.renaming.value(read);
        }
        this.renaming.phis(&this.flow).for_each(|phi| this.phis.entry(phi.block).or_default().push(phi.value));
        this
    }

    pub fn insts(&self, block: Block) -> impl Iterator<Item = Inst> + use<> {
        (self.first_insts[block.index()]..self.first_insts[block.index() + 1]).map(Inst::new)
    }

    fn is_critical(&self, edge: Edge) -> bool {
        let cfg = &self.flow.cfg;
        cfg.is_reachable(cfg.source(edge))
            && cfg.successors(cfg.source(edge)).len() > 1
            && cfg.incoming(cfg.target(edge)).len() > 1
    }

    /// An edge's block goes before its target, which keeps exits outside their loops, or else after a loop's latch.
    fn pieces(&self) -> Vec<Piece> {
        let Flow { cfg, loops, .. } = &self.flow;
        let is_forward = |edge| loops.position(cfg.source(edge)) < loops.position(cfg.target(edge));
        let around = |&block: &Block| {
            let before =
                cfg.incoming(block).iter().copied().filter(move |&edge| self.is_critical(edge) && is_forward(edge));
            let after = cfg.outgoing(block).filter(move |&edge| self.is_critical(edge) && !is_forward(edge));
            before.map(Piece::Edge).chain([Piece::Block(block)]).chain(after.map(Piece::Edge))
        };
        loops.order().iter().flat_map(around).collect()
    }

    /// The code for regalloc2, with constants where they stand or, as Cranelift has them, in each block that uses them.
    pub fn to_ssa(&self, repeats_constants: bool) -> Ssa {
        let (cfg, pieces) = (&self.flow.cfg, self.pieces());
        let numbers: HashMap<_, _> =
            pieces.iter().enumerate().map(|(at, &piece)| (piece, ra::Block::new(at))).collect();
        let (ssa, vregs, repeated) = Default::default();
        let mut writer = Writer { renamed: self, repeats_constants, ssa, vregs, repeated, piece: pieces[0] };
        let frequency = |block| self.code.frequency(block).unwrap_or(1.0);
        for piece in pieces {
            writer.piece = piece;
            writer.repeated.clear();
            let (first, number) = (writer.ssa.insts.len(), numbers[&piece]);
            let (edges, frequency, params): (Vec<_>, _, _) = match piece {
                Piece::Block(block) => (cfg.outgoing(block).collect(), frequency(block), self.phis.get(&block)),
                Piece::Edge(edge) => {
                    (vec![edge], (frequency(cfg.source(edge)) / 2.0).min(frequency(cfg.target(edge))), None)
                }
            };
            let params = params.into_iter().flatten().map(|&phi| writer.vreg(phi)).collect();
            let mut last =
                SsaInst { source: Source::Nothing, operands: Vec::new(), clobbers: PRegSet::empty(), ends: None };
            if let Piece::Block(block) = piece {
                self.insts(block).filter(|&inst| self.code.role(inst) != Role::Copy).for_each(|inst| writer.inst(inst));
                last = writer.ssa.insts.pop().expect("a block ends in a terminator");
            }
            let args = if let [only] = edges[..] { writer.args(only) } else { Vec::new() };
            writer.ssa.insts.push(SsaInst { ends: Some(number), ..last });
            let next = |&edge| {
                numbers
                    .get(&Piece::Edge(edge))
                    .filter(|&&to| to != number)
                    .unwrap_or(&numbers[&Piece::Block(cfg.target(edge))])
            };
            let insts = first..writer.ssa.insts.len();
            let successors = edges.iter().map(next).copied().collect();
            writer.ssa.blocks.push(SsaBlock {
                piece,
                frequency,
                insts,
                successors,
                predecessors: Vec::new(),
                params,
                args,
            });
        }
        let mut ssa = writer.ssa;
        for from in 0..ssa.blocks.len() {
            for to in ssa.blocks[from].successors.clone() {
                ssa.blocks[to.index()].predecessors.push(ra::Block::new(from));
            }
        }
        ssa
    }
}

struct Writer<'a> {
    renamed: &'a Renamed<'a>,
    repeats_constants: bool,
    ssa: Ssa,
    vregs: HashMap<Value, VReg>,
    piece: Piece,
    /// The constants that the current piece has made again.
    repeated: HashMap<Value, VReg>,
}

impl Writer<'_> {
    fn fresh(&mut self, like: Var) -> VReg {
        self.ssa.vreg_count += 1;
        VReg::new(self.ssa.vreg_count - 1, class(self.renamed.code.class(like)))
    }

    fn vreg(&mut self, value: Value) -> VReg {
        self.vregs.get(&value).copied().unwrap_or_else(|| {
            let vreg = self.fresh(self.renamed.renaming.var(value));
            *self.vregs.entry(value).or_insert(vreg)
        })
    }

    fn define(&mut self, source: Source, like: Var) -> VReg {
        let vreg = self.fresh(like);
        self.ssa.insts.push(SsaInst {
            source,
            operands: vec![ra::Operand::reg_def(vreg)],
            clobbers: PRegSet::empty(),
            ends: None,
        });
        vreg
    }

    fn read(&mut self, value: Value, like: Var) -> VReg {
        let is_elsewhere = self.piece != Piece::Block(self.renamed.renaming.block(value));
        match self.renamed.constants.get(&value) {
            _ if value == Value::UNDEFINED => self.define(Source::Nothing, like),
            Some(&inst) if self.repeats_constants && is_elsewhere => {
                self.repeated.get(&value).copied().unwrap_or_else(|| {
                    let vreg = self.define(Source::Repeat(inst), like);
                    *self.repeated.entry(value).or_insert(vreg)
                })
            }
            _ => self.vreg(value),
        }
    }

    fn args(&mut self, edge: Edge) -> Vec<VReg> {
        let Renamed { flow, renaming, phis, .. } = self.renamed;
        let phis = phis.get(&flow.cfg.target(edge)).into_iter().flatten().filter_map(|&phi| renaming.phi(flow, phi));
        phis.map(|phi| self.read(phi.args[flow.cfg.predecessor_index(edge)], renaming.var(phi.value))).collect()
    }

    fn inst(&mut self, inst: Inst) {
        let code = self.renamed.code;
        let mut clobbers = PRegSet::empty();
        for (of, set) in (0..).map(Class::new).zip(code.clobbers(inst)) {
            set.iter().for_each(|reg| clobbers.add(preg(of, reg)));
        }
        let operands = code.operands(inst).iter().zip(&self.renamed.values[&inst]).map(|(operand, &value)| {
            let constraint = match operand.constraint {
                Constraint::Fixed(reg) => OperandConstraint::FixedReg(preg(code.class(operand.var), reg)),
                Constraint::Tied(to) => OperandConstraint::Reuse(to.into()),
                Constraint::Any => OperandConstraint::Any,
                _ => OperandConstraint::Reg,
            };
            let position = if operand.timing == Timing::Early { OperandPos::Early } else { OperandPos::Late };
            if operand.access == Access::Read {
                return ra::Operand::new(self.read(value, operand.var), constraint, OperandKind::Use, position);
            }
            if let OperandConstraint::FixedReg(reg) = constraint {
                clobbers.remove(reg);
            }
            ra::Operand::new(self.vreg(value), constraint, OperandKind::Def, position)
        });
        let operands = operands.collect();
        self.ssa.insts.push(SsaInst { source: Source::Inst(inst), operands, clobbers, ends: None });
    }
}

impl Ssa {
    /// Empties the constant instructions that nothing reads, and returns them.
    pub fn drop_unused_constants(&mut self, code: &dyn MachineCode) -> Vec<Inst> {
        let mut is_read = vec![false; self.vreg_count];
        let reads =
            self.insts.iter().flat_map(|inst| &inst.operands).filter(|operand| operand.kind() == OperandKind::Use);
        let args = self.blocks.iter().flat_map(|block| &block.args).copied();
        reads.map(|operand| operand.vreg()).chain(args).for_each(|vreg| is_read[vreg.vreg()] = true);
        let unused = self.insts.iter_mut().filter_map(|inst| match inst.source {
            Source::Inst(constant)
                if code.role(constant) == Role::Constant && !is_read[inst.operands[0].vreg().vreg()] =>
            {
                inst.operands.clear();
                Some(constant)
            }
            _ => None,
        });
        unused.collect()
    }
}

impl ra::Function for Ssa {
    fn num_insts(&self) -> usize {
        self.insts.len()
    }

    fn num_blocks(&self) -> usize {
        self.blocks.len()
    }

    fn entry_block(&self) -> ra::Block {
        ra::Block::new(0)
    }

    fn block_insns(&self, block: ra::Block) -> ra::InstRange {
        let insts = &self.blocks[block.index()].insts;
        ra::InstRange::new(ra::Inst::new(insts.start), ra::Inst::new(insts.end))
    }

    fn block_succs(&self, block: ra::Block) -> &[ra::Block] {
        &self.blocks[block.index()].successors
    }

    fn block_preds(&self, block: ra::Block) -> &[ra::Block] {
        &self.blocks[block.index()].predecessors
    }

    fn block_params(&self, block: ra::Block) -> &[VReg] {
        &self.blocks[block.index()].params
    }

    fn is_ret(&self, inst: ra::Inst) -> bool {
        self.insts[inst.index()].ends.is_some_and(|block| self.block_succs(block).is_empty())
    }

    fn is_branch(&self, inst: ra::Inst) -> bool {
        self.insts[inst.index()].ends.is_some_and(|block| !self.block_succs(block).is_empty())
    }

    fn branch_blockparams(&self, block: ra::Block, _: ra::Inst, _: usize) -> &[VReg] {
        &self.blocks[block.index()].args
    }

    fn inst_operands(&self, inst: ra::Inst) -> &[ra::Operand] {
        &self.insts[inst.index()].operands
    }

    fn inst_clobbers(&self, inst: ra::Inst) -> PRegSet {
        self.insts[inst.index()].clobbers
    }

    fn num_vregs(&self) -> usize {
        self.vreg_count
    }

    fn spillslot_size(&self, _: RegClass) -> usize {
        1
    }

    fn is_block_cold(&self, block: ra::Block) -> bool {
        self.blocks[block.index()].frequency < COLD
    }
}
