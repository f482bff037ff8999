//! Takes apart the aggregates that travel in registers, so that they need not touch memory.
//!
//! Each gets a slot, which its pieces are stored to or loaded from, and [the slots become variables](cells) where they can.
//! Parameters and arguments are then scalars. A call or a return has one operand at most, so results keep a form that
//! selection knows and makes no code for:
//!
//! - right after the call, one load of each piece through its result, which has no other use;
//! - right before the return, one store of each piece to the slot that it returns.
//!
//! SSA form is kept, and the cost is linear.

mod cells;
mod joins;

use crate::Convention;
use crate::convention::{Assigner, Piece, Pieces, WORD, layout_of};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{Flow, Renaming};
use kempe_ir::{
    AbiType, Address, Arg, BinaryOp, Block, Call, Declarations, Function, Inst, Op, Operand, Param, Position,
};
use kempe_ir::{Terminator, Var, ssa};
use smallvec::SmallVec;

/// Returns the indices of the parameters that are now pieces.
pub(crate) fn take_apart(
    convention: &Convention,
    declarations: &Declarations,
    function: &mut Function,
    flow: &mut Flow,
    renaming: &mut Renaming,
) -> Vec<usize> {
    let is_aggregate = |abi| matches!(abi, AbiType::Aggregate(_));
    let passes_one = |call: &Call| call.args.iter().map(|arg| arg.abi).chain(call.result).any(is_aggregate);
    let has_any = || {
        function.params.iter().map(|param| param.abi).chain(function.result).any(is_aggregate)
            || function.calls().any(passes_one)
    };
    if declarations.aggregates.is_empty() || !convention.abi().has_pieces() || !has_any() {
        return Vec::new();
    }
    function.remove_unreachable_blocks(flow.update_cfg(function));
    let order = flow.update_cfg(function).reverse_postorder();
    let position = function.position;
    let mut lowering =
        Lowering { convention, declarations, function, addresses: SecondaryMap::new(), insts: Vec::new(), position };
    let pieces = lowering.params();
    debug_assert_eq!(order[0], Block::ENTRY);
    for &block in order {
        lowering.block(block);
    }
    // After `longjmp`, a slot must hold what was last stored in it.
    if declarations.calls_returns_twice(function) {
        return pieces;
    }
    joins::separate(function, &flow.cfg);
    if cells::promote(function) {
        ssa::construct(function, flow, renaming);
    }
    pieces
}

struct Lowering<'a> {
    convention: &'a Convention,
    declarations: &'a Declarations,
    function: &'a mut Function,
    /// The variables that have turned out to be addresses in slots.
    addresses: SecondaryMap<Var, Option<Operand>>,
    insts: Vec<Inst>,
    position: Position,
}

impl<'a> Lowering<'a> {
    /// An assigner that has placed `result`, and its pieces if it has some.
    fn assigner(&self, result: Option<AbiType>) -> (Assigner<'a>, Option<Pieces>) {
        let mut assigner = Assigner::new(self.convention, self.declarations);
        let pieces = result.and_then(|abi| assigner.result(abi).into_pieces());
        (assigner, pieces)
    }

    fn push(&mut self, dest: Option<Var>, op: Op) {
        self.insts.push(Inst::new(dest, op).at(self.position));
    }

    /// A slot with room for whole pieces.
    fn slot_for(&mut self, abi: AbiType) -> Operand {
        let (size, align) = layout_of(self.declarations, abi);
        Operand::Slot(self.function.add_slot(size.next_multiple_of(WORD), align.max(WORD), None), 0)
    }

    fn load(&mut self, base: Operand, pieces: &[Piece]) -> SmallVec<[Var; 4]> {
        let load = |&Piece { offset, scalar, .. }: &Piece| {
            let part = self.function.add_var(scalar.ty(), None);
            self.push(Some(part), Op::Load(scalar, Address { base, offset }));
            part
        };
        pieces.iter().map(load).collect()
    }

    /// Loads the pieces of an aggregate without reading past its end.
    fn unpack(&mut self, from: Operand, abi: AbiType, pieces: &[Piece]) -> SmallVec<[Var; 4]> {
        let (size, _) = layout_of(self.declarations, abi);
        if pieces.iter().all(|piece| piece.offset as u32 + piece.scalar.size() <= size) {
            return self.load(from, pieces);
        }
        let padded = self.slot_for(abi);
        self.push(None, Op::CopyMemory { to: padded, from, size });
        self.load(padded, pieces)
    }

    /// Stores `parts` to a new slot, and returns its address.
    fn pack(&mut self, abi: AbiType, pieces: &[Piece], parts: &[Var]) -> Operand {
        let base = self.slot_for(abi);
        for (&Piece { offset, scalar, .. }, &part) in pieces.iter().zip(parts) {
            self.push(None, Op::Store(scalar, Address { base, offset }, part.into()));
        }
        base
    }

    /// Returns the indices of those that are pieces.
    fn params(&mut self) -> Vec<usize> {
        let mut indices = Vec::new();
        let (mut assigner, _) = self.assigner(self.function.result);
        for param in std::mem::take(&mut self.function.params) {
            let Some(pieces) = assigner.argument_as_scalars(param.abi, false) else {
                self.function.params.push(param);
                continue;
            };
            indices.extend((self.function.params.len()..).take(pieces.len()));
            let name = self.function.vars[param.var].name;
            let parts: SmallVec<[Var; 4]> =
                pieces.iter().map(|piece| self.function.add_var(piece.scalar.ty(), name)).collect();
            self.function
                .params
                .extend(parts.iter().zip(&pieces).map(|(&var, piece)| Param { var, abi: piece.scalar.ty().into() }));
            self.addresses[param.var] = Some(self.pack(param.abi, &pieces, &parts));
        }
        indices
    }

    fn substitute(&self, operand: &mut Operand) {
        *operand = operand.as_var().and_then(|var| self.addresses[var]).unwrap_or(*operand);
    }

    fn block(&mut self, block: Block) {
        for mut inst in std::mem::take(&mut self.function.blocks[block].insts) {
            self.position = inst.position;
            inst.op.operands_mut(|operand| self.substitute(operand));
            match (inst.dest, inst.op) {
                (dest, Op::Call(call)) => self.call(dest, call),
                (Some(dest), op) if let Some(address) = address_in_slot(&op) => self.addresses[dest] = Some(address),
                (dest, op) => self.push(dest, op),
            }
        }
        self.position = self.function.blocks[block].position;
        let mut terminator = std::mem::take(&mut self.function.blocks[block].terminator);
        terminator.operands_mut(|operand| self.substitute(operand));
        match (&mut terminator, self.function.result) {
            (Terminator::TailCall(call), _) => self.arguments(call),
            (Terminator::Return(Some(value)), Some(abi)) if let (_, Some(pieces)) = self.assigner(Some(abi)) => {
                let parts = self.unpack(*value, abi, &pieces);
                *value = self.pack(abi, &pieces, &parts);
            }
            _ => {}
        }
        self.function.blocks[block].terminator = terminator;
        self.function.blocks[block].insts = std::mem::take(&mut self.insts);
    }

    fn call(&mut self, dest: Option<Var>, mut call: Box<Call>) {
        self.arguments(&mut call);
        let (result, (_, pieces)) = (call.result, self.assigner(call.result));
        let (Some(dest), Some(abi), Some(pieces)) = (dest, result, pieces) else {
            return self.push(dest, Op::Call(call));
        };
        let arrived = self.function.add_var_like(dest);
        self.push(Some(arrived), Op::Call(call));
        let parts = self.load(arrived.into(), &pieces);
        self.addresses[dest] = Some(self.pack(abi, &pieces, &parts));
    }

    fn arguments(&mut self, call: &mut Call) {
        let (mut assigner, _) = self.assigner(call.result);
        let fixed = call.fixed_args;
        for (index, arg) in std::mem::take(&mut call.args).into_iter().enumerate() {
            let is_variadic = fixed.is_some_and(|fixed| index >= fixed);
            match assigner.argument_as_scalars(arg.abi, is_variadic) {
                Some(pieces) => {
                    let parts = self.unpack(arg.value, arg.abi, &pieces);
                    call.args.extend(
                        parts
                            .iter()
                            .zip(&pieces)
                            .map(|(&part, piece)| Arg { value: part.into(), abi: piece.scalar.ty().into() }),
                    );
                }
                None => call.args.push(arg),
            }
            if fixed.is_some() && !is_variadic {
                call.fixed_args = Some(call.args.len());
            }
        }
    }
}

/// The result of `op`, if that is a constant address in a slot.
fn address_in_slot(op: &Op) -> Option<Operand> {
    match *op {
        Op::Copy(address @ Operand::Slot(..)) => Some(address),
        Op::Binary(BinaryOp::Add, address @ Operand::Slot(..), added) => address.offset_by(added.as_int()?),
        _ => None,
    }
}
