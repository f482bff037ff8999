//! Calls, parameters and results. What travels through memory is built from the IR's own loads, stores and copies, so
//! a target needs nothing special for it.

use super::Selector;
use crate::convention::{Assigner, Passing, Piece, Style, WORD};
use crate::legalize::STACK_ALIGN;
use crate::machine::{Kind, Operands, append};
use crate::{ArgumentPlace, FLOAT, INT, Signature, Target};
use kempe_ir::{AbiType, Address, Call, Op, Operand, Scalar, Slot, Type, UnaryOp, Var};
use kempe_regalloc::{Operand as Reg, RegSet};
use smallvec::SmallVec;

/// Work that must wait until the registers have been received.
pub(super) enum Arrival {
    Store(Address, Var),
    Load(Var, Address),
    Copy(Var, Operand),
}

pub(super) type Arrivals = SmallVec<[Arrival; 4]>;

pub(super) fn at(slot: Slot, offset: i32) -> Address {
    Operand::Slot(slot, offset).into()
}

impl<'a, T: Target> Selector<'a, T> {
    fn assigner(&self) -> Assigner<'a> {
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

    fn size_of(&self, abi: AbiType) -> u32 {
        if let AbiType::Aggregate(aggregate) = abi { self.unit.declarations().aggregates[aggregate].size } else { WORD }
    }

    /// A slot for an aggregate, in whole words.
    fn slot_for(&mut self, abi: AbiType) -> Slot {
        let align = if let AbiType::Aggregate(aggregate) = abi {
            self.unit.declarations().aggregates[aggregate].align
        } else {
            WORD
        };
        self.add_slot(self.size_of(abi).next_multiple_of(WORD), align.clamp(WORD, STACK_ALIGN))
    }

    /// C compilers expect narrow values to be extended to 32 bits.
    fn widened(&mut self, value: Operand, abi: AbiType) -> Operand {
        let AbiType::Narrow(scalar) = abi else { return value };
        UnaryOp::extend(scalar).map_or(value, |extend| self.compute(Type::I32, Op::Unary(extend, value)))
    }

    /// Loads an aggregate into registers without reading past its end.
    fn send_pieces(
        &mut self,
        mut base: Operand,
        abi: AbiType,
        pieces: &[Piece],
        sent: &mut SmallVec<[(Operand, kempe_regalloc::Reg); 8]>,
    ) {
        let mut size = self.size_of(abi);
        if !size.is_multiple_of(4) {
            let padded = Operand::Slot(self.slot_for(abi), 0);
            self.perform(Op::CopyMemory { to: padded, from: base, size });
            (base, size) = (padded, size.next_multiple_of(WORD));
        }
        for &Piece { offset, ty, reg } in pieces {
            let (scalar, ty) = match (ty, size - offset as u32) {
                (Type::F64, 4) => (Scalar::F32, Type::F32),
                (_, 4) => (Scalar::U32, Type::I64),
                _ => (ty.into(), ty),
            };
            sent.push((self.compute(ty, Op::Load(scalar, Address { base, offset })), reg));
        }
    }

    /// Receives an aggregate from registers into a new slot, and returns its address.
    fn receive_pieces(
        &mut self,
        abi: AbiType,
        pieces: &[Piece],
        operands: &mut Operands,
        arrivals: &mut Arrivals,
    ) -> Operand {
        let slot = self.slot_for(abi);
        for piece in pieces {
            let part = self.temporary(piece.ty);
            operands.push(Reg::write(part).fixed(piece.reg));
            arrivals.push(Arrival::Store(at(slot, piece.offset), part));
        }
        Operand::Slot(slot, 0)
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

    fn reads(&mut self, sent: &[(Operand, kempe_regalloc::Reg)]) -> impl Iterator<Item = Reg> {
        sent.iter().map(|&(value, reg)| Reg::read(self.register_here(value)).fixed(reg))
    }

    pub(super) fn select_call(&mut self, dest: Option<Var>, call: &Call) {
        // Nothing may be folded into the code below, because it writes memory on the way.
        let epoch = std::mem::replace(&mut self.epoch, u32::MAX);
        let mut assigner = self.assigner();
        let mut signature = Signature::default();
        let mut sent = SmallVec::new();
        let outgoing = self.machine.outgoing;
        let mut send = |selector: &mut Self, sent: &mut SmallVec<_>, value: Operand, place, is_listed: bool| {
            signature.arguments.extend(Some(place).filter(|_| is_listed));
            match place {
                ArgumentPlace::Reg(_, reg) => sent.push((value, reg)),
                ArgumentPlace::Stack(offset) => {
                    selector.perform(Op::Store(selector.ty(value).into(), at(outgoing, offset), value))
                }
            }
        };
        let mut results = Operands::new();
        let mut arrivals = Arrivals::new();
        let mut result = None;
        let address = match call.result.map(|abi| (abi, assigner.result(abi))) {
            Some((abi, Passing::Pieces(pieces))) => {
                Some(self.receive_pieces(abi, &pieces, &mut results, &mut arrivals))
            }
            Some((abi, Passing::ByAddress(place))) => {
                let address = Operand::Slot(self.slot_for(abi), 0);
                send(self, &mut sent, address, place, true);
                Some(address)
            }
            Some((_, Passing::Scalar(place @ ArgumentPlace::Reg(_, reg)))) => {
                results.extend(dest.map(|dest| Reg::write(dest).fixed(reg)));
                result = dest.map(|_| place);
                None
            }
            _ => None,
        };
        arrivals.extend(dest.zip(address).map(|(dest, address)| Arrival::Copy(dest, address)));
        for (index, arg) in call.args.iter().enumerate() {
            let value = self.widened(arg.value, arg.abi);
            let size = self.size_of(arg.abi);
            match assigner.argument(arg.abi, call.fixed_args.is_some_and(|fixed| index >= fixed)) {
                Passing::Scalar(place) => send(self, &mut sent, value, place, arg.abi != AbiType::Env),
                Passing::Pieces(pieces) => self.send_pieces(value, arg.abi, &pieces, &mut sent),
                Passing::OnStack(offset) => {
                    self.perform(Op::CopyMemory { to: Operand::Slot(outgoing, offset), from: value, size })
                }
                Passing::ByAddress(place) => {
                    let copy = Operand::Slot(self.slot_for(arg.abi), 0);
                    self.perform(Op::CopyMemory { to: copy, from: value, size });
                    send(self, &mut sent, copy, place, true);
                }
            }
        }
        if let (Style::SystemV { hidden }, Some(_)) = (self.target.convention().style, call.fixed_args)
            && sent.iter().all(|&(value, reg)| reg != hidden || self.ty(value).is_float())
        {
            sent.push((Operand::int(Type::I32, assigner.used[FLOAT.index()] as i64), hidden));
        }
        let area = &mut self.machine.slots[outgoing].size;
        *area = assigner.stack_size.max(*area);

        let mut operands: Operands =
            call.target().is_none().then(|| Reg::read(self.register_here(call.callee))).into_iter().collect();
        operands.extend(self.reads(&sent).chain(results));
        let registers = self.target.registers(self.machine.has_dynamic_frame);
        signature.result = result;
        self.use_stack_for_call();
        let index = append(&mut self.machine.calls, (call.target(), signature));
        self.push(Kind::Call(index), &operands, [INT, FLOAT].map(|class| registers[class].caller_saved()));
        self.complete(arrivals);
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
                Passing::Pieces(pieces) => {
                    let address = self.receive_pieces(abi, &pieces, &mut operands, &mut arrivals);
                    arrivals.push(Arrival::Copy(var, address));
                }
                Passing::OnStack(offset) => arrivals.push(Arrival::Copy(var, Operand::Slot(incoming, offset))),
            }
        }
        self.receive_variadic(&mut operands, &mut arrivals);
        self.machine.signature = signature;
        self.machine.incoming_size = assigner.stack_size;
        self.push(Kind::Entry, &operands, [RegSet::EMPTY; 2]);
        self.complete(arrivals);
    }

    pub(super) fn select_return(&mut self, value: Option<Operand>) {
        let mut sent = SmallVec::new();
        if let Some((value, abi)) = value.zip(self.function.result) {
            match (self.assigner().result(abi), self.result_address) {
                (Passing::Scalar(ArgumentPlace::Reg(_, reg)), _) => sent.push((self.widened(value, abi), reg)),
                (Passing::Pieces(pieces), _) => self.send_pieces(value, abi, &pieces, &mut sent),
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
