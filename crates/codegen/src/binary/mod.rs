//! Machine code as bytes, for any processor and any object format. Not part of the stable interface.
//!
//! Each function is encoded on its own into a `Fragment`, whose branches have no size yet. `assemble` puts the fragments
//! and the data into sections, gives each branch its shortest form, and makes an `Image`. An object file and the JIT both
//! start from that.

mod assemble;
mod encoder;
#[cfg(feature = "unwind")]
pub mod frames;
mod image;
mod relocation;
mod sections;
mod seh;
mod stream;

pub use crate::emit::gnu::{INITIAL_VALUE_SUFFIX, linker_name};
pub use crate::emit::placement::{arrange_lifecycle, coff::common_size as coff_common_size, is_retained};
pub use assemble::{assemble, assemble_as};
pub use encoder::Fragment;
pub(crate) use encoder::{Encode, Encoder, Goal, Referent, function};
pub use image::{Architecture, Definition, FunctionImage, Home, Image, ObjectFormat};
pub use relocation::{AArch64Field, FIND_THREAD_LOCAL, Origin, Relocation, RelocationKind, RiscVField};
pub use sections::{Flags, Section, SectionId};
pub(crate) use stream::BranchForm;
