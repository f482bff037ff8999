//! Calls, parameters and results. What travels through memory is built from the IR's own loads, stores and copies, so
//! a target needs nothing special for it. Aggregates that travel in registers have been [taken apart](crate::aggregates).

use super::Selector;
use crate::convention::{Assigner, Passing, Piece, Style, WORD, layout_of};
use crate::legalize::STACK_ALIGN;
use crate::machine::{Kind, Operands, append};
use crate::{ArgumentPlace, FLOAT, INT, Signature, Target, tail};
use kempe_ir::{AbiType, Address, BasicBlock, Call, Inst, Op, Operand, Slot, Terminator, Type, UnaryOp, Var};
use kempe_regalloc::{Operand as Reg, RegSet};
use smallvec::SmallVec;

/// Work that must wait until the registers have been received.
pub(super) enum Arrival {
    Store(Address, Var),
    Load(Var, Address),
    Copy(Var, Operand),
}

pub(super) type Arrivals = SmallVec<[Arrival; 4]>;

/// The arguments of a call, as they are sent.
pub(super) struct Outgoing {
    /// The slot for those on the stack, and where in it they start.
    area: Slot,
    start: i32,
    /// Values that the area already holds, with their offsets.
    pub in_place: hashbrown::HashSet<(Operand, i32)>,
    pub in_registers: SmallVec<[(Operand, kempe_regalloc::Reg); 8]>,
    pub signature: Signature,
}

impl Outgoing {
    #[inline]
    pub fn new(area: Slot, start: i32) -> Self {
        let (in_place, in_registers, signature) = Default::default();
        Self { area, start, in_place, in_registers, signature }
    }
}

pub(super) fn at(slot: Slot, offset: i32) -> Address {
    Operand::Slot(slot, offset).into()
}

impl<'a, T: Target> Selector<'a, T> {
    pub(super) fn assigner(&self) -> Assigner<'a> {
        Assigner::new(self.target.convention(), self.unit.declarations())
    }

    /// The assigner after the function's named parameters.
    pub(super) fn past_parameters(&self) -> Assigner<'a> {
        let mut assigner = self.assigner();
        self.function.result.map(|abi| assigner.result(abi));
        self.function.params.iter().for_each(|param| _ = assigner.argument(param.abi, false));
        assigner
    }

    pub(super) fn prepare_frame(&mut self) {
        (self.machine.incoming, self.machine.outgoing) = (self.add_slot(0, WORD), self.add_slot(0, STACK_ALIGN));
        if let Some(Passing::ByAddress(_)) = self.function.result.map(|abi| self.assigner().result(abi)) {
            self.result_address = Some(self.temporary(Type::I64));
        }
        self.prepare_variadic();
    }

    pub(super) fn size_of(&self, abi: AbiType) -> u32 {
        layout_of(self.unit.declarations(), abi).0
    }

    /// A slot for an aggregate, in whole words.
    pub(super) fn slot_for(&mut self, abi: AbiType) -> Operand {
        let (size, align) = layout_of(self.unit.declarations(), abi);
        Operand::Slot(self.add_slot(size.next_multiple_of(WORD), align.clamp(WORD, STACK_ALIGN)), 0)
    }

    fn result_pieces(&self, result: Option<AbiType>) -> Option<SmallVec<[Piece; 2]>> {
        self.assigner().result(result.filter(|abi| matches!(abi, AbiType::Aggregate(_)))?).into_pieces()
    }

    /// Whether `address` is the result of a call that comes back in registers.
    #[inline]
    pub(super) fn is_in_pieces(&self, address: Operand) -> bool {
        matches!(self.definition(address), Some(Op::Call(call)) if self.result_pieces(call.result).is_some())
    }

    /// The pieces that `block` returns, whose stores are its last instructions.
    #[inline]
    pub(super) fn returned_pieces(&self, block: &BasicBlock) -> SmallVec<[Piece; 2]> {
        let result = self.function.result.filter(|_| matches!(block.terminator, Terminator::Return(_)));
        self.result_pieces(result).unwrap_or_default()
    }

    /// C compilers expect narrow values to be extended to 32 bits.
    fn widened(&mut self, value: Operand, abi: AbiType) -> Operand {
        let AbiType::Narrow(scalar) = abi else { return value };
        UnaryOp::extend(scalar).map_or(value, |extend| self.compute(Type::I32, Op::Unary(extend, value)))
    }

    fn complete(&mut self, arrivals: Arrivals) {
        for arrival in arrivals {
            match arrival {
                Arrival::Store(to, value) => self.perform(Op::Store(self.ty(value).into(), to, value.into())),
                Arrival::Load(dest, from) => {
                    self.target.select(self, Some(dest), &Op::Load(self.ty(dest).into(), from))
                }
                Arrival::Copy(dest, source) => self.copy(dest, source),
            }
        }
    }

    pub(super) fn reads(&mut self, sent: &[(Operand, kempe_regalloc::Reg)]) -> impl Iterator<Item = Reg> {
        sent.iter().map(|&(value, reg)| Reg::read(self.register_here(value)).fixed(reg))
    }

    pub(super) fn send(&mut self, outgoing: &mut Outgoing, value: Operand, place: ArgumentPlace) {
        match place {
            ArgumentPlace::Reg(_, reg) => outgoing.in_registers.push((value, reg)),
            ArgumentPlace::Stack(offset) if outgoing.in_place.contains(&(value, outgoing.start + offset)) => {}
            ArgumentPlace::Stack(offset) => {
                self.perform(Op::Store(self.ty(value).into(), at(outgoing.area, outgoing.start + offset), value))
            }
        }
    }

    /// Puts the arguments where they go, after any address for the result. `home` gives a place for the copy of one that is
    /// passed by address, from its index.
    pub(super) fn send_arguments(
        &mut self,
        outgoing: &mut Outgoing,
        assigner: &mut Assigner,
        call: &Call,
        mut home: impl FnMut(&mut Self, usize) -> Operand,
    ) {
        for (index, arg) in call.args.iter().enumerate() {
            let (value, size) = (self.widened(arg.value, arg.abi), self.size_of(arg.abi));
            let (value, place) = match assigner.argument(arg.abi, call.fixed_args.is_some_and(|fixed| index >= fixed)) {
                Passing::Scalar(place) => (value, place),
                Passing::ByAddress(place) => {
                    let copy = home(self, index);
                    self.perform(Op::CopyMemory { to: copy, from: value, size });
                    (copy, place)
                }
                Passing::OnStack(offset) => {
                    self.perform(Op::CopyMemory {
                        to: Operand::Slot(outgoing.area, outgoing.start + offset),
                        from: value,
                        size,
                    });
                    continue;
                }
                Passing::Pieces(_) => unreachable!("an argument in pieces has become scalars"),
            };
            outgoing.signature.arguments.extend(Some(place).filter(|_| arg.abi != AbiType::Env));
            self.send(outgoing, value, place);
        }
        if let (Style::SystemV { hidden }, Some(_)) = (self.target.convention().style, call.fixed_args)
            && outgoing.in_registers.iter().all(|&(value, reg)| reg != hidden || self.ty(value).is_float())
        {
            outgoing.in_registers.push((Operand::int(Type::I32, assigner.used[FLOAT.index()] as i64), hidden));
        }
    }

    /// `following` are the instructions after the call.
    pub(super) fn select_call(&mut self, dest: Option<Var>, call: &Call, following: &[Inst]) {
        // Nothing may be folded into the code below, because it writes memory on the way.
        let epoch = std::mem::replace(&mut self.epoch, u32::MAX);
        let mut assigner = self.assigner();
        let mut outgoing = Outgoing::new(self.machine.outgoing, 0);
        let mut results = Operands::new();
        let mut result_address = None;
        match call.result.map(|abi| (abi, assigner.result(abi))) {
            Some((_, Passing::Pieces(pieces))) if dest.is_some() => {
                let loaded = following.iter().filter_map(|load| load.dest);
                results.extend(pieces.iter().zip(loaded).map(|(piece, part)| Reg::write(part).fixed(piece.reg)));
            }
            Some((abi, Passing::ByAddress(place))) => {
                let address = *result_address.insert(self.slot_for(abi));
                outgoing.signature.arguments.push(place);
                self.send(&mut outgoing, address, place);
            }
            Some((_, Passing::Scalar(place @ ArgumentPlace::Reg(_, reg)))) => {
                results.extend(dest.map(|dest| Reg::write(dest).fixed(reg)));
                outgoing.signature.result = dest.map(|_| place);
            }
            _ => {}
        }
        self.send_arguments(&mut outgoing, &mut assigner, call, |selector, index| {
            selector.slot_for(call.args[index].abi)
        });
        let area = &mut self.machine.slots[outgoing.area].size;
        *area = assigner.stack_size.max(*area);

        let mut operands: Operands =
            call.target().is_none().then(|| Reg::read(self.register_here(call.callee))).into_iter().collect();
        operands.extend(self.reads(&outgoing.in_registers).chain(results));
        let registers = self.target.registers(self.machine.has_dynamic_frame);
        self.use_stack_for_call();
        let index = append(&mut self.machine.calls, (call.target(), outgoing.signature));
        self.push(Kind::Call(index), &operands, [INT, FLOAT].map(|class| registers[class].caller_saved()));
        if let Some((dest, address)) = dest.zip(result_address) {
            self.copy(dest, address);
        }
        self.epoch = epoch;
    }

    pub(super) fn select_entry(&mut self) {
        let function = self.function;
        let incoming = self.machine.incoming;
        let mut assigner = self.assigner();
        let mut operands = Operands::new();
        let mut arrivals = Arrivals::new();
        let mut signature = Signature::default();
        let hidden = match function.result.map(|abi| assigner.result(abi)) {
            Some(Passing::Scalar(place)) => {
                signature.result = Some(place);
                None
            }
            hidden => self.result_address.map(|var| (var, AbiType::Value(Type::I64))).zip(hidden),
        };
        let params = function.params.iter().map(|param| ((param.var, param.abi), assigner.argument(param.abi, false)));
        for ((var, abi), passing) in hidden.into_iter().chain(params) {
            match passing {
                Passing::Scalar(place) | Passing::ByAddress(place) => {
                    signature.arguments.extend(Some(place).filter(|_| abi != AbiType::Env));
                    match place {
                        _ if !self.memory.vars[var].is_read => {}
                        ArgumentPlace::Reg(_, reg) => operands.push(Reg::write(var).fixed(reg)),
                        ArgumentPlace::Stack(offset) => {
                            // The frame must leave room for what the caller put below its stack pointer.
                            let below = &mut self.machine.slots[incoming].size;
                            *below = (*below).max((-offset).max(0) as u32);
                            arrivals.push(Arrival::Load(var, at(incoming, offset)));
                        }
                    }
                }
                Passing::Pieces(_) => unreachable!("a parameter in pieces has become scalars"),
                Passing::OnStack(offset) => arrivals.push(Arrival::Copy(var, Operand::Slot(incoming, offset))),
            }
        }
        self.receive_variadic(&mut operands, &mut arrivals);
        signature.popped = tail::popped_by(self.target, self.unit.declarations(), function);
        self.machine.signature = signature;
        self.machine.incoming_size = assigner.stack_size;
        self.push(Kind::Entry, &operands, [RegSet::EMPTY; 2]);
        self.complete(arrivals);
    }

    pub(super) fn select_return(&mut self, value: Option<Operand>, block: &BasicBlock) {
        let mut sent = SmallVec::<[_; 2]>::new();
        if let Some((value, abi)) = value.zip(self.function.result) {
            match (self.assigner().result(abi), self.result_address) {
                (Passing::Scalar(ArgumentPlace::Reg(_, reg)), _) => sent.push((self.widened(value, abi), reg)),
                (Passing::Pieces(pieces), _) => {
                    for (piece, store) in pieces.iter().zip(&block.insts[block.insts.len() - pieces.len()..]) {
                        let Op::Store(_, _, part) = store.op else {
                            unreachable!("a return in pieces follows their stores")
                        };
                        sent.push((part, piece.reg));
                    }
                }
                (_, Some(address)) => {
                    self.perform(Op::CopyMemory { to: address.into(), from: value, size: self.size_of(abi) });
                    sent.push((address.into(), self.target.convention().results[INT.index()][0]));
                }
                _ => {}
            }
        }
        let operands: Operands = self.reads(&sent).collect();
        self.push(Kind::Return, &operands, [RegSet::EMPTY; 2]);
    }
}
