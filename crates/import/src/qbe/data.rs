//! Data definitions.

use super::types::scalar;
use super::{Attributes, Reader};
use kempe_ir::limits::MAX_ALIGN;
use kempe_ir::{Data, DataItem, Error, Linkage, Scalar};

/// Tables such as `.init_array` rely on this being the size of an address, and no more.
const DEFAULT_ALIGN: u32 = 8;

impl Reader<'_> {
    pub fn data(&mut self, mut attributes: Attributes) -> Result<(), Error> {
        let position = self.scanner.mark().position(self.input);
        if attributes.is_common {
            (attributes.linkage, attributes.section) = (Linkage::Common, None);
        }
        let mut data = Data::new(self.define(attributes)?, Vec::new());
        self.punctuation("=")?;
        data.position = position;
        let mark = self.scanner.mark();
        data.align = self.alignment()?.unwrap_or(DEFAULT_ALIGN);
        if !data.align.is_power_of_two() {
            return Err(self.scanner.error(mark, "an alignment must be a power of two"));
        }
        self.punctuation("{")?;
        while !self.scanner.eat("}") {
            let field = self.scanner.keyword("a type, `z` or `}`", &[], |word| match word {
                "z" => Some(None),
                _ => scalar(word).map(Some),
            })?;
            self.scanner.skip_lines();
            while !matches!(self.scanner.peek(), Some(b',' | b'}')) {
                match field {
                    Some(scalar) => self.item(scalar.size(), &mut data)?,
                    None => data.items.push(DataItem::Zeros(self.scanner.integer()?)),
                }
                self.scanner.skip_lines();
            }
            self.separator()?;
        }
        self.module.data.push(data);
        Ok(())
    }

    fn item(&mut self, size: u32, data: &mut Data) -> Result<(), Error> {
        match self.scanner.peek() {
            Some(b'"') => data.push_bytes(&self.string()?),
            Some(b'$') => {
                let symbol = self.symbol()?;
                self.scanner.skip_lines();
                let offset = if self.scanner.eat("+") {
                    self.scanner.skip_lines();
                    self.integer()? as i64
                } else {
                    0
                };
                data.items.push(match size {
                    1 => DataItem::NarrowAddress(symbol, offset, Scalar::U8),
                    2 => DataItem::NarrowAddress(symbol, offset, Scalar::U16),
                    4 => DataItem::NarrowAddress(symbol, offset, Scalar::U32),
                    _ => DataItem::Address(symbol, offset),
                });
            }
            _ => data.push_bytes(&self.bits()?.to_le_bytes()[..size as usize]),
        }
        Ok(())
    }

    /// Requires a token, around which definitions may break lines.
    pub fn punctuation(&mut self, token: &str) -> Result<(), Error> {
        self.scanner.skip_lines();
        self.scanner.expect(token).map(|()| self.scanner.skip_lines())
    }

    /// Requires a comma, unless the list ends here.
    pub fn separator(&mut self) -> Result<(), Error> {
        self.scanner.skip_lines();
        if self.scanner.peek() == Some(b'}') { Ok(()) } else { self.punctuation(",") }
    }

    pub fn alignment(&mut self) -> Result<Option<u32>, Error> {
        let mark = self.scanner.mark();
        if !self.scanner.eat_word("align") {
            return Ok(None);
        }
        self.scanner.skip_lines();
        match self.scanner.integer()? {
            align @ ..=MAX_ALIGN => Ok(Some(align)),
            _ => Err(self.scanner.error(mark, format!("an alignment must be a power of two up to {MAX_ALIGN}"))),
        }
    }
}
