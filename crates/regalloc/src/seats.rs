//! The registers that one instruction needs, within one class.
//!
//! A seat is a register held early (for an input), late (for an output), or throughout. Counting seats decides
//! exactly whether the instruction fits, and if it does, seating those held throughout first always succeeds. This is
//! what lets a spiller promise that constraints can be met later, whatever the colouring.

use crate::{Access, Constraint, Error, Inst, Operand, Reg, RegSet, RegisterClass, Timing};

const WISHES: usize = 2;

/// One operand, as an allocator sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    /// Reads with equal keys read the same value.
    pub key: u32,
    /// Its place among all of the instruction's operands.
    pub index: u32,
    pub access: Access,
    pub timing: Timing,
    /// A tie counts only the operands of this class.
    pub constraint: Constraint,
    /// Whether it goes to a spill slot, and so needs no seat.
    pub in_memory: bool,
    /// Whether a register must still hold the value after the instruction.
    pub survives: bool,
}

impl Demand {
    #[inline]
    pub fn new(operand: &Operand, index: usize) -> Self {
        let &Operand { var, access, timing, constraint } = operand;
        Self { key: var.as_u32(), index: index as u32, access, timing, constraint, in_memory: false, survives: false }
    }

    #[inline]
    pub fn is_read(&self) -> bool {
        self.access == Access::Read
    }

    /// Whether it is read from a register.
    #[inline]
    pub fn is_seated_read(&self) -> bool {
        self.is_read() && !self.in_memory
    }
}

/// The registers that an instruction takes apart from its demands, in each half.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reserved {
    /// Those that have been filled for it already.
    pub early: RegSet,
    /// Its clobbers.
    pub late: RegSet,
}

impl Reserved {
    #[inline]
    pub fn clobbering(late: RegSet) -> Self {
        Self { early: RegSet::EMPTY, late }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Seat {
    /// The key of the value that must be here beforehand.
    pub input: Option<u32>,
    /// The demand that is written here.
    pub output: Option<u32>,
    pub is_early: bool,
    pub is_late: bool,
    pub is_fixed: bool,
    /// Registers to try first, in order.
    pub wishes: [Option<Reg>; WISHES],
    /// The result.
    pub reg: Reg,
    is_placed: bool,
}

impl Seat {
    /// Whether the input is still here after the instruction.
    #[inline]
    pub fn keeps_input(&self) -> bool {
        self.is_late && self.output.is_none()
    }
}

#[derive(Default)]
pub(crate) struct Seats {
    pub seats: Vec<Seat>,
    of_demand: Vec<Option<u32>>,
    all: RegSet,
    /// The registers taken in each half of the instruction. Clobbers count as late.
    pub early: RegSet,
    pub late: RegSet,
}

/// The half of an instruction that lacks a register.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shortage {
    Early,
    Late,
}

impl Seats {
    /// The seat of a demand, unless it is in memory.
    #[inline]
    pub fn of(&self, demand: usize) -> Option<&Seat> {
        self.of_demand[demand].map(|seat| &self.seats[seat as usize])
    }

    #[inline]
    pub fn index_of(&self, demand: usize) -> Option<usize> {
        self.of_demand[demand].map(|seat| seat as usize)
    }

    /// Lists the seats, or fails if fixed operands contradict each other.
    pub fn plan(
        &mut self,
        inst: Inst,
        demands: &[Demand],
        reserved: Reserved,
        class: &RegisterClass,
    ) -> Result<(), Error> {
        self.seats.clear();
        self.of_demand.clear();
        self.of_demand.resize(demands.len(), None);
        self.all = class.allocatable();
        self.early = reserved.early;
        self.late = RegSet::EMPTY;
        self.plan_fixed(demands, reserved.late).map_err(|reg| {
            Error::new(inst, format!("register {} is needed for two things at once", class.register_name(reg)))
        })?;
        let seated = || demands.iter().enumerate().filter(|(_, demand)| !demand.in_memory);
        for (index, demand) in seated().filter(|(_, demand)| demand.is_read()) {
            if demand.survives || demand.timing == Timing::Late {
                let seat = self.hold(demand.key);
                self.of_demand[index].get_or_insert(seat);
            }
        }
        for (index, demand) in seated() {
            if self.of_demand[index].is_none() {
                let shared = self.seats.iter().position(|seat| demand.is_read() && seat.input == Some(demand.key));
                self.of_demand[index] =
                    Some(shared.map_or_else(|| self.add(seat_for(demand, index)), |seat| seat as u32));
            }
        }
        Ok(())
    }

    /// Plans an instruction around which no other value is in a register, and fails if even that does not fit.
    pub fn plan_alone(
        &mut self,
        inst: Inst,
        demands: &[Demand],
        clobbers: RegSet,
        class: &RegisterClass,
    ) -> Result<(), Error> {
        self.plan(inst, demands, Reserved::clobbering(clobbers), class)?;
        self.shortage(0).map_or(Ok(()), |_| Err(too_few_registers(inst, class)))
    }

    fn plan_fixed(&mut self, demands: &[Demand], clobbers: RegSet) -> Result<(), Reg> {
        let claim = |taken: &mut RegSet, reg| {
            if taken.contains(reg) {
                return Err(reg);
            }
            taken.insert(reg);
            Ok(())
        };
        for (index, demand) in demands.iter().enumerate() {
            let Constraint::Fixed(reg) = demand.constraint else { continue };
            let wanted = Seat { is_fixed: true, is_placed: true, reg, ..seat_for(demand, index) };
            let is_same = |seat: &Seat| seat.reg == reg && seat.input == wanted.input;
            let shared =
                if demand.is_read() && self.early.contains(reg) { self.seats.iter().position(is_same) } else { None };
            if wanted.is_early && shared.is_none() {
                claim(&mut self.early, reg)?;
            }
            if wanted.is_late && !shared.is_some_and(|seat| self.seats[seat].is_late) {
                claim(&mut self.late, reg)?;
            }
            if wanted.keeps_input() && clobbers.contains(reg) {
                return Err(reg);
            }
            let seat = shared.map_or_else(|| self.add(wanted), |seat| seat as u32);
            self.seats[seat as usize].is_late |= wanted.is_late;
            self.of_demand[index] = Some(seat);
        }
        for (index, demand) in demands.iter().enumerate() {
            let Constraint::Tied(input) = demand.constraint else { continue };
            let input = usize::from(input);
            let seat = self.of_demand[input].unwrap_or_else(|| self.add(seat_for(&demands[input], input)));
            self.of_demand[input] = Some(seat);
            self.of_demand[index] = Some(seat);
            let seat = &mut self.seats[seat as usize];
            (seat.output, seat.is_late) = (Some(index as u32), true);
            if seat.is_fixed {
                claim(&mut self.late, seat.reg)?;
            }
        }
        self.late |= clobbers;
        Ok(())
    }

    #[inline]
    fn add(&mut self, seat: Seat) -> u32 {
        self.seats.push(seat);
        self.seats.len() as u32 - 1
    }

    /// A seat that keeps `key` through the instruction. Riding in a fixed register never costs more than a new seat.
    fn hold(&mut self, key: u32) -> u32 {
        if let Some(seat) = self.seats.iter().position(|seat| seat.input == Some(key) && seat.keeps_input()) {
            return seat as u32;
        }
        let can_ride = |seat: &Seat| seat.input == Some(key) && seat.is_fixed && !self.late.contains(seat.reg);
        let Some(seat) = self.seats.iter().position(can_ride) else { return self.add_bystander(key) };
        self.seats[seat].is_late = true;
        self.late.insert(self.seats[seat].reg);
        seat as u32
    }

    /// Adds a seat for a value that only passes through.
    #[inline]
    pub fn add_bystander(&mut self, key: u32) -> u32 {
        self.add(Seat { input: Some(key), is_early: true, is_late: true, ..Seat::default() })
    }

    /// What is lacking, if this many other values are to stay in registers.
    pub fn shortage(&self, bystanders: usize) -> Option<Shortage> {
        let mut early = bystanders;
        let mut late = bystanders;
        let mut both = bystanders;
        for seat in self.seats.iter().filter(|seat| !seat.is_fixed) {
            early += usize::from(seat.is_early);
            late += usize::from(seat.is_late);
            both += usize::from(seat.is_early && seat.is_late);
        }
        let lacks = |needed: usize, taken: RegSet| needed > 0 && needed > (self.all - taken).len();
        if lacks(late, self.late) || lacks(both, self.early | self.late) {
            return Some(Shortage::Late);
        }
        lacks(early, self.early).then_some(Shortage::Early)
    }

    /// Gives each seat a register, given that there is no [`shortage`](Self::shortage). One whose wishes fail takes a
    /// register of `liked` if it can.
    pub fn assign(&mut self, liked: RegSet) {
        let wished: RegSet = self.seats.iter().filter_map(|seat| seat.wishes[0].filter(|_| !seat.is_placed)).collect();
        for throughout in [true, false] {
            // Every seat tries its first wish, then its second, and only then takes what is left.
            for attempt in 0..=WISHES {
                let mut is_done = true;
                for seat in self
                    .seats
                    .iter_mut()
                    .filter(|seat| !seat.is_placed && (seat.is_early && seat.is_late) == throughout)
                {
                    let taken = |applies: bool, set| if applies { set } else { RegSet::EMPTY };
                    let free = self.all - taken(seat.is_early, self.early) - taken(seat.is_late, self.late);
                    let choice = match seat.wishes.get(attempt) {
                        Some(wish) => wish.filter(|&reg| free.contains(reg)),
                        None => free.prefer(self.all - wished).prefer(liked).lowest(),
                    };
                    is_done &= choice.is_some();
                    if let Some(reg) = choice {
                        (seat.reg, seat.is_placed) = (reg, true);
                        self.early |= taken(seat.is_early, RegSet::of(reg));
                        self.late |= taken(seat.is_late, RegSet::of(reg));
                    }
                }
                if is_done {
                    break;
                }
            }
        }
    }
}

#[inline]
fn seat_for(demand: &Demand, index: usize) -> Seat {
    match demand.access {
        Access::Read => {
            Seat { input: Some(demand.key), is_early: true, is_late: demand.timing == Timing::Late, ..Seat::default() }
        }
        Access::Write => Seat {
            output: Some(index as u32),
            is_early: demand.timing == Timing::Early,
            is_late: true,
            ..Seat::default()
        },
    }
}

pub(crate) fn too_few_registers(inst: Inst, class: &RegisterClass) -> Error {
    Error::new(
        inst,
        format!("it needs more than the {} registers of class {}", class.allocatable().len(), class.name()),
    )
}
