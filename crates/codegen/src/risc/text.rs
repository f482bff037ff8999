//! Builds an instruction's text: a mnemonic, and then operands with commas between them.

use crate::binary::Referent;
use crate::emit::Landing;
use crate::emit::gnu::Names;
use std::fmt::Write;
use std::marker::PhantomData;

/// The text so far of an instruction `I`, whose processor adds its own kinds of operand.
pub struct Text<'a, I> {
    pub names: &'a Names<'a>,
    pub out: &'a mut String,
    /// What comes before the next operand.
    pub separator: &'static str,
    processor: PhantomData<I>,
}

impl<'a, I> Text<'a, I> {
    #[inline]
    pub fn new(names: &'a Names<'a>, out: &'a mut String) -> Self {
        Self { names, out, separator: " ", processor: PhantomData }
    }

    #[inline]
    pub fn word(&mut self, word: &str) -> &mut Self {
        self.out.push_str(word);
        self
    }

    /// Begins the next operand with `start`.
    #[inline]
    pub fn operand(&mut self, start: &str) -> &mut Self {
        self.out.push_str(std::mem::replace(&mut self.separator, ", "));
        self.word(start)
    }

    pub fn format(&mut self, text: std::fmt::Arguments) -> &mut Self {
        _ = self.out.write_fmt(text);
        self
    }

    pub fn referent(&mut self, referent: Referent) -> &mut Self {
        self.names.push_referent(self.out, referent);
        self
    }

    /// What is added to a referent.
    pub fn addend(&mut self, offset: i32) -> &mut Self {
        if offset == 0 { self } else { self.format(format_args!("{offset:+}")) }
    }

    pub fn landing(&mut self, landing: Landing) -> &mut Self {
        self.names.push_landing(self.operand("").out, landing);
        self
    }
}
