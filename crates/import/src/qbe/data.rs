//! Data definitions.

use super::types::scalar;
use super::{Attributes, Reader};
use kempe_ir::{Data, DataItem, Error};

/// Without an `align`, an object gets the largest alignment that the platform's types have.
const DEFAULT_ALIGN: u32 = 16;

impl Reader<'_> {
    pub fn data(&mut self, attributes: Attributes) -> Result<(), Error> {
        let position = self.scanner.mark().position(self.input);
        let mut data = Data::new(self.define(attributes)?, Vec::new());
        self.punctuation("=")?;
        data.position = position;
        data.align = self.alignment()?.unwrap_or(DEFAULT_ALIGN);
        self.punctuation("{")?;
        while !self.scanner.eat("}") {
            if self.scanner.eat_word("z") {
                self.scanner.skip_lines();
                data.items.push(DataItem::Zeros(self.scanner.integer()?));
            } else {
                let size = self.scanner.keyword("a type, `z` or `}`", &[], scalar)?.size();
                while (self.scanner.skip_lines(), !matches!(self.scanner.peek(), Some(b',' | b'}'))).1 {
                    self.item(size, &mut data)?;
                }
            }
            self.separator()?;
        }
        self.module.data.push(data);
        Ok(())
    }

    fn item(&mut self, size: u32, data: &mut Data) -> Result<(), Error> {
        match self.scanner.peek() {
            Some(b'"') => data.push_bytes(&self.scanner.string()?),
            Some(b'$') if size == 8 => {
                let symbol = self.symbol()?;
                let offset = if self.scanner.peek() == Some(b'+') { self.scanner.offset()? } else { 0 };
                data.items.push(DataItem::Address(symbol, offset));
            }
            Some(b'$') => return Err(self.scanner.error(self.scanner.mark(), "an address needs a field of type `l`")),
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
        match self.scanner.eat_word("align").then(|| self.scanner.integer::<u32>()).transpose()? {
            Some(align) if !align.is_power_of_two() || align > kempe_ir::limits::MAX_ALIGN => Err(self
                .scanner
                .error(mark, format!("an alignment must be a power of two up to {}", kempe_ir::limits::MAX_ALIGN))),
            align => Ok(align),
        }
    }
}
