//! Type definitions. Each is flattened as it is read, so nesting costs no recursion.

use super::Reader;
use hashbrown::HashMap;
use kempe_ir::limits::{MAX_NESTING, MAX_OBJECT_SIZE};
use kempe_ir::{AbiType, Aggregate, AggregateData, Error, Scalar, Type};

/// Larger aggregates go in memory whatever they hold, so their fields are not kept.
const LARGEST_DESCRIBED: u64 = 64;

/// Each name's latest definition, and how deeply it nests.
pub type Types = HashMap<String, (Aggregate, usize)>;

pub fn scalar(letter: &str) -> Option<Scalar> {
    match letter {
        "b" => Some(Scalar::I8),
        "h" => Some(Scalar::I16),
        _ => base_type(letter).map(Scalar::from),
    }
}

#[inline]
pub fn base_type(letter: &str) -> Option<Type> {
    match letter {
        "w" => Some(Type::I32),
        "l" => Some(Type::I64),
        "s" => Some(Type::F32),
        "d" => Some(Type::F64),
        _ => None,
    }
}

#[derive(Default)]
struct Layout {
    size: u64,
    align: u32,
    fields: Vec<(u32, Scalar)>,
    is_opaque: bool,
    has_union: bool,
    depth: usize,
}

/// Whether any of the sorted `fields` share a byte.
fn overlap(fields: &[(u32, Scalar)]) -> bool {
    fields.windows(2).any(|pair| pair[0].0 + pair[0].1.size() > pair[1].0)
}

impl Reader<'_> {
    #[inline(always)]
    pub fn abi_type(&mut self) -> Result<AbiType, Error> {
        let ty = match self.scanner.rest() {
            [b'w', b' ', ..] => Type::I32,
            [b'l', b' ', ..] => Type::I64,
            _ => return self.unusual_abi_type(),
        };
        self.scanner.advance(2);
        Ok(ty.into())
    }

    /// How a parameter or an argument is passed.
    #[inline]
    pub fn passing(&mut self, has_env: bool) -> Result<AbiType, Error> {
        let mark = self.scanner.mark();
        match self.scanner.eat_word("env") {
            true if has_env => Err(self.scanner.error(mark, "there can be only one `env`")),
            true => Ok(AbiType::Env),
            false => self.abi_type(),
        }
    }

    fn unusual_abi_type(&mut self) -> Result<AbiType, Error> {
        if self.scanner.peek() == Some(b':') {
            return Ok(AbiType::Aggregate(self.named_type()?.0));
        }
        let abi = self.scanner.keyword("a type", &[], |word| match word {
            "sb" => Some(AbiType::Narrow(Scalar::I8)),
            "ub" => Some(AbiType::Narrow(Scalar::U8)),
            "sh" => Some(AbiType::Narrow(Scalar::I16)),
            "uh" => Some(AbiType::Narrow(Scalar::U16)),
            _ => base_type(word).map(AbiType::Value),
        });
        abi.map_err(|error| if error.help().is_some() { error } else { error.with_help("the types are w, l, s and d") })
    }

    fn named_type(&mut self) -> Result<(Aggregate, usize), Error> {
        let mark = self.scanner.mark();
        let name = self.name(b':', "a type")?;
        let unknown =
            || self.scanner.error(mark, format!("the type `:{name}` is not defined")).suggest(&name, self.types.keys());
        self.types.get(&*name).copied().ok_or_else(unknown)
    }

    pub fn aggregate(&mut self) -> Result<(), Error> {
        let mark = self.scanner.mark();
        let name = self.name(b':', "a name that starts with `:`")?;
        self.punctuation("=")?;
        // QBE rounds a type's alignment down to a power of two.
        let given_align = self.alignment()?.map(|align| 1 << align.max(1).ilog2());
        let mut layout = Layout { align: 1, ..Layout::default() };
        self.punctuation("{")?;
        match self.scanner.peek() {
            Some(b'0'..=b'9') if given_align.is_none() => {
                return Err(self.scanner.error(mark, "an opaque type needs an alignment"));
            }
            Some(b'0'..=b'9') => (layout.size, layout.is_opaque) = (self.scanner.integer::<u32>()?.into(), true),
            Some(b'{') => {
                layout.has_union = true;
                while self.scanner.eat("{") {
                    self.members(&mut layout)?;
                    self.punctuation("}")?;
                }
            }
            _ => self.members(&mut layout)?,
        }
        self.punctuation("}")?;
        let align = given_align.unwrap_or(1).max(layout.align);
        let size = if layout.is_opaque && layout.depth == 0 {
            layout.size
        } else {
            layout.size.next_multiple_of(align.into())
        };
        if size > MAX_OBJECT_SIZE || layout.depth > MAX_NESTING {
            return Err(self.scanner.error(
                mark,
                format!("a type may take at most {MAX_OBJECT_SIZE} bytes, and nest at most {MAX_NESTING} deep"),
            ));
        }
        // Overlap is what marks a union, which RISC-V passes otherwise than a structure with the same fields.
        if layout.has_union && !overlap(&layout.fields) {
            layout.fields.extend(layout.fields.last().copied());
        }
        let fields = if layout.is_opaque || size > LARGEST_DESCRIBED { Vec::new() } else { layout.fields };
        let aggregates = &mut self.module.declarations.aggregates;
        let is_new = self.names.types.insert(name.to_string());
        let unique = if is_new { name.to_string() } else { format!("{name} {}", aggregates.len()) };
        self.types.insert(
            name.into(),
            (aggregates.push(AggregateData::new(unique, size as u32, align, fields)), layout.depth),
        );
        Ok(())
    }

    /// Lays out one run of members from offset 0, up to its closing brace.
    fn members(&mut self, layout: &mut Layout) -> Result<(), Error> {
        let mut offset = 0u64;
        self.scanner.skip_lines();
        while self.scanner.peek() != Some(b'}') {
            let (size, align, fields) = if self.scanner.peek() == Some(b':') {
                let (inner, depth) = self.named_type()?;
                let inner = &self.module.declarations.aggregates[inner];
                (layout.depth, layout.is_opaque) =
                    (layout.depth.max(depth + 1), layout.is_opaque || (inner.fields.is_empty() && inner.size > 0));
                layout.has_union |= overlap(&inner.fields);
                (u64::from(inner.size), inner.align, inner.fields.clone())
            } else {
                let scalar = self.scanner.keyword("a type or `}`", &[], scalar)?;
                (scalar.size().into(), scalar.size(), vec![(0, scalar)])
            };
            self.scanner.skip_lines();
            let count: u32 = if self.scanner.peek().is_some_and(|first| first.is_ascii_digit()) {
                self.scanner.integer()?
            } else {
                1
            };
            let start = offset.next_multiple_of(align.into());
            offset = (start + size * u64::from(count)).min(MAX_OBJECT_SIZE + 1);
            for element in (start..offset.min(LARGEST_DESCRIBED)).step_by(size.max(1) as usize) {
                layout.fields.extend(fields.iter().map(|&(inner, scalar)| (element as u32 + inner, scalar)));
            }
            (layout.size, layout.align) = (layout.size.max(offset), layout.align.max(align));
            self.separator()?;
        }
        layout.fields.sort_unstable();
        layout.fields.dedup();
        Ok(())
    }
}
