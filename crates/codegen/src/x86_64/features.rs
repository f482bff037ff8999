//! The instructions that only some processors have, and the optional operations that the target therefore selects.

use crate::{Cpu, Optional};
use kempe_ir::{BinaryOp, Overflow, UnaryOp};

#[derive(Clone, Copy, Debug, Default)]
pub struct Features {
    pub popcnt: bool,
    pub sse4_1: bool,
    pub lzcnt: bool,
    pub bmi1: bool,
}

impl Features {
    pub fn of(cpu: Cpu) -> Self {
        match cpu {
            Cpu::Baseline => Self::default(),
            Cpu::Native => Self::of_host(),
            Cpu::X86_64V2 => Self { popcnt: true, sse4_1: true, lzcnt: false, bmi1: false },
            Cpu::X86_64V3 => Self { popcnt: true, sse4_1: true, lzcnt: true, bmi1: true },
        }
    }

    #[cfg(target_arch = "x86_64")]
    fn of_host() -> Self {
        use std::arch::is_x86_feature_detected as has;
        Self { popcnt: has!("popcnt"), sse4_1: has!("sse4.1"), lzcnt: has!("lzcnt"), bmi1: has!("bmi1") }
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn of_host() -> Self {
        Self::default()
    }

    pub fn select(self, operation: Optional) -> bool {
        use BinaryOp::{CopySign, Max, Min, RotateLeft, RotateRight, Umax, Umin};
        use Overflow::{Add, Mul, Sub, Uadd, Umul, Usub};
        use UnaryOp::{Abs, ByteSwap, Ceil, FloatTruncate, Floor, LeadingZeros, Nearest, PopCount, TrailingZeros};
        match operation {
            Optional::Unary(PopCount, _) => self.popcnt,
            Optional::Unary(Floor | Ceil | FloatTruncate | Nearest, _) => self.sse4_1,
            Optional::Unary(op, _) => matches!(op, LeadingZeros | TrailingZeros | ByteSwap | Abs),
            Optional::Binary(op, _) => matches!(op, RotateLeft | RotateRight | Min | Max | Umin | Umax | CopySign),
            Optional::Overflows(op, _) => matches!(op, Add | Sub | Mul | Uadd | Usub | Umul),
            Optional::Atomic(_) | Optional::Fence => true,
        }
    }
}
