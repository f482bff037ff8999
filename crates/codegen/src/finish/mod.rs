//! After allocation: puts the edits in place, wraps the frame around the code that needs it, and lays the code out.

pub(crate) mod frame;
mod layout;
pub(crate) mod line;
mod pieces;
mod wrap;

use crate::machine::Machine;
use crate::{Finished, Target, Unit};
use frame::Frame;
use kempe_dataflow::{Cfg, Flow, Frequencies};
use kempe_ir::Function;
use kempe_regalloc::Allocation;
use pieces::Pieces;
pub(crate) use wrap::LARGEST_WRAPPED_FRAME;

#[derive(Default)]
pub(crate) struct Finisher {
    pieces: Pieces,
    cfg: Cfg,
    layout: layout::Layout,
}

impl Finisher {
    pub fn finish<'a, T: Target>(
        &'a mut self,
        target: &T,
        unit: &'a Unit,
        function: &'a Function,
        machine: &'a Machine<T::Op>,
        allocation: &'a Allocation,
        (flow, frequencies): (&Flow, &Frequencies),
    ) -> Finished<'a, T::Op> {
        self.pieces.build(machine, allocation, target.registers(machine.has_dynamic_frame), flow, frequencies);
        let abi = target.convention().abi();
        let frame = Frame::new(machine, allocation, self.pieces.saved_registers(), abi);
        wrap::place_frame(&mut self.pieces, &mut self.cfg, machine, &frame, abi.can_delay_frame());
        self.layout.run(&mut self.pieces, &mut self.cfg, machine);
        Finished { unit, function, machine, allocation, frame, pieces: &self.pieces, entries: &self.layout.entries }
    }
}
