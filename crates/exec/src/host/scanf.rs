//! `scanf` and its kin. A field is gathered with one byte of lookahead, so what only starts like a number stays
//! consumed, and is then converted as `strtol` or `strtod` would. `long double` is not supported.

use super::characters::is_space;
use super::format::{self, Arguments, Size, Template, unsupported};
use super::numbers::{Prefix, float_prefix, integer_prefix};
use super::{Errno, FAILURE, HostCall, Result, Table, heap};
use crate::Stop;
use kempe_ir::{Scalar, Type};

/// Bounds the host's memory, since a field is gathered whole.
const LONGEST_FIELD: usize = 1 << 28;

/// glibc's headers turn each plain name into the one with `__isoc99_`.
pub const FUNCTIONS: Table = &[
    ("scanf", scanf),
    ("__isoc99_scanf", scanf),
    ("fscanf", fscanf),
    ("__isoc99_fscanf", fscanf),
    ("sscanf", sscanf),
    ("__isoc99_sscanf", sscanf),
];

fn scanf(call: &mut HostCall) -> Result {
    scan(call, None, 0)
}

fn fscanf(call: &mut HostCall) -> Result {
    if call.is_readable(call.first()?)? { scan(call, None, 1) } else { Ok(FAILURE) }
}

fn sscanf(call: &mut HostCall) -> Result {
    scan(call, Some(call.first()?), 1)
}

/// Why scanning ends before the format string does.
enum Halt {
    Mismatch,
    EndOfInput,
    Stop(Stop),
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop)
    }
}

type Scanned<T = ()> = std::result::Result<T, Halt>;

fn require(holds: bool) -> Scanned {
    if holds { Ok(()) } else { Err(Halt::Mismatch) }
}

/// Reads `string`, or else standard input. The format string is the argument numbered `template`.
fn scan(call: &mut HostCall, string: Option<u64>, template: usize) -> Result {
    let (template, arguments) = format::open(call, template, Arguments::following)?;
    let template = template.to_vec();
    let mut scanner = Scanner { call, string, arguments, consumed: 0, assigned: 0, field: Vec::new(), width: 0 };
    match scanner.run(&mut Template(&template)) {
        Err(Halt::Stop(stop)) => Err(stop),
        Err(Halt::EndOfInput) if scanner.assigned == 0 => Ok(FAILURE),
        _ => Ok(scanner.assigned),
    }
}

struct Scanner<'c, 'a> {
    call: &'c mut HostCall<'a>,
    string: Option<u64>,
    arguments: Arguments<'a>,
    consumed: u64,
    assigned: u64,
    /// The current conversion's bytes so far, and how many it may have.
    field: Vec<u8>,
    width: usize,
}

impl Scanner<'_, '_> {
    fn peek(&mut self) -> Result<Option<u8>> {
        let Some(string) = self.string else { return self.call.peek() };
        Ok(Some(self.call.memory.load(Scalar::U8, string + self.consumed)? as u8).filter(|&byte| byte != 0))
    }

    fn consume(&mut self) -> Result<()> {
        self.consumed += 1;
        if self.string.is_none() { self.call.next_byte().map(drop) } else { Ok(()) }
    }

    fn skip_spaces(&mut self) -> Result<()> {
        while self.peek()?.is_some_and(is_space) {
            self.consume()?;
        }
        Ok(())
    }

    fn literal(&mut self, wanted: u8) -> Scanned {
        require(self.peek()?.ok_or(Halt::EndOfInput)? == wanted)?;
        Ok(self.consume()?)
    }

    /// Adds the next byte to the field, if there is room and it is wanted.
    fn accept(&mut self, is_wanted: impl Fn(u8) -> bool) -> Result<bool> {
        if self.field.len() == self.width {
            return Ok(false);
        }
        let Some(byte) = self.peek()?.filter(|&byte| is_wanted(byte)) else { return Ok(false) };
        self.field.push(byte);
        self.consume().map(|()| true)
    }

    fn accept_among(&mut self, wanted: &[u8]) -> Result<bool> {
        self.accept(|byte| wanted.contains(&byte.to_ascii_lowercase()))
    }

    /// Returns whether it took any.
    fn accept_all(&mut self, is_wanted: impl Fn(u8) -> bool) -> Result<bool> {
        let before = self.field.len();
        while self.accept(&is_wanted)? {}
        Ok(self.field.len() > before)
    }

    fn accept_digits(&mut self, radix: u32) -> Result<bool> {
        self.accept_all(|byte| char::from(byte).is_digit(radix))
    }

    /// The rest of a word. As in glibc, the first wrong byte is consumed too.
    fn expect_word(&mut self, word: &str) -> Scanned {
        for letter in word.bytes() {
            require(self.accept(|_| true)? && self.field.last().map(u8::to_ascii_lowercase) == Some(letter))?;
        }
        Ok(())
    }

    fn run(&mut self, template: &mut Template) -> Scanned {
        while let Some(byte) = template.next() {
            match byte {
                b'%' => self.conversion(template)?,
                _ if is_space(byte) => self.skip_spaces()?,
                _ => self.literal(byte)?,
            }
        }
        Ok(())
    }

    fn conversion(&mut self, template: &mut Template) -> Scanned {
        let index = template.index();
        let mut is_assigned = true;
        while let Some(flag) = template.next_among(b"*'I") {
            is_assigned &= flag != b'*';
        }
        let width = template.number().filter(|&width| width > 0);
        let allocates = template.eat(b'm');
        let size = template.size();
        let conversion = template.next().ok_or(Halt::Mismatch)?;
        if !b"c[n".contains(&conversion) {
            self.skip_spaces()?;
        }
        match conversion {
            b'%' => return self.literal(b'%'),
            b'n' => {}
            _ => _ = self.peek()?.ok_or(Halt::EndOfInput)?,
        }
        self.field.clear();
        self.width = width.unwrap_or(if conversion == b'c' { 1 } else { LONGEST_FIELD }).min(LONGEST_FIELD);
        let value = match conversion {
            b'n' => Value::Number(size.integer(true), self.consumed),
            b'c' | b's' | b'[' => self.text(conversion, template, size)?,
            b'd' => self.integer(10, true, size)?,
            b'i' => self.integer(0, true, size)?,
            b'u' => self.integer(10, false, size)?,
            b'o' => self.integer(8, false, size)?,
            b'x' | b'X' => self.integer(16, false, size)?,
            b'p' if self.accept_among(b"(")? => self.expect_word("nil)").map(|()| Value::Number(Scalar::I64, 0))?,
            b'p' => self.integer(16, false, Size::Long)?,
            b'f' | b'F' | b'e' | b'E' | b'g' | b'G' | b'a' | b'A' => self.float(size)?,
            _ => return Err(Halt::Mismatch),
        };
        if is_assigned {
            let to = self.arguments.take(self.call.memory, index)?;
            self.assign(to, value, allocates)?;
            self.assigned += u64::from(conversion != b'n');
        }
        Ok(())
    }

    fn assign(&mut self, to: u64, value: Value, allocates: bool) -> Scanned {
        Ok(match value {
            Value::Number(scalar, bits) => self.call.memory.store(scalar, to, bits),
            Value::Text(bytes) if allocates => {
                let copy = heap::allocate_copy(self.call, &bytes, 0)?;
                require(copy != 0)?;
                self.call.memory.store(Scalar::I64, to, copy)
            }
            Value::Text(bytes) => self.call.memory.write(to, &bytes),
        }?)
    }

    fn text(&mut self, conversion: u8, template: &mut Template, size: Size) -> Scanned<Value> {
        let is_found = match conversion {
            b'c' => self.accept_all(|_| true)?,
            b's' => self.accept_all(|byte| !is_space(byte))?,
            _ => {
                let set = read_set(template).ok_or(Halt::Mismatch)?;
                self.accept_all(|byte| set[usize::from(byte)])?
            }
        };
        require(is_found && (!size.is_wide() || self.field.is_ascii()))?;
        let characters = self.field.iter().copied().chain((conversion != b'c').then_some(0));
        Ok(Value::Text(match size.is_wide() {
            true => characters.flat_map(|byte| u32::from(byte).to_le_bytes()).collect(),
            false => characters.collect(),
        }))
    }

    fn integer(&mut self, mut radix: u32, is_signed: bool, size: Size) -> Scanned<Value> {
        self.accept_among(b"+-")?;
        if self.accept_among(b"0")? && matches!(radix, 0 | 16) {
            radix = if self.accept_among(b"x")? { 16 } else { radix.max(8) };
        } else if radix == 0 {
            radix = 10;
        }
        self.accept_digits(radix)?;
        self.number(size.integer(true), integer_prefix(&self.field, radix, is_signed))
    }

    fn float(&mut self, size: Size) -> Scanned<Value> {
        let ty = match size {
            Size::LongLong => return Err(unsupported("`long double`").into()),
            Size::Long => Type::F64,
            _ => Type::F32,
        };
        self.accept_among(b"+-")?;
        if self.accept_among(b"n")? {
            self.expect_word("an")?;
        } else if self.accept_among(b"i")? {
            self.expect_word("nf")?;
            if self.accept_among(b"i")? {
                self.expect_word("nity")?;
            }
        } else {
            self.finite_float()?;
        }
        self.number(ty.into(), float_prefix(&self.field, ty))
    }

    fn finite_float(&mut self) -> Scanned {
        let has_zero = self.accept_among(b"0")?;
        // glibc takes an `x` only if the width leaves room for more.
        let is_hexadecimal = has_zero && self.field.len() + 1 < self.width && self.accept_among(b"x")?;
        let (radix, exponent) = if is_hexadecimal { (16, b"p") } else { (10, b"e") };
        let mut has_digits = self.accept_digits(radix)? || (has_zero && !is_hexadecimal);
        let has_point = self.accept_among(b".")?;
        has_digits |= has_point && self.accept_digits(radix)?;
        if has_digits && self.accept_among(exponent)? {
            self.accept_among(b"+-")?;
            self.accept_digits(10)?;
        }
        require(has_digits || has_point)
    }

    fn number(&mut self, scalar: Scalar, prefix: Prefix) -> Scanned<Value> {
        require(prefix.length > 0)?;
        if prefix.is_out_of_range {
            self.call.fail(Errno::Range, 0)?;
        }
        Ok(Value::Number(scalar, prefix.bits))
    }
}

/// What a conversion stores.
enum Value {
    Number(Scalar, u64),
    Text(Vec<u8>),
}

/// Reads what follows `%[`, as whether each byte is in the set.
fn read_set(template: &mut Template) -> Option<[bool; 256]> {
    let is_inverted = template.eat(b'^');
    // A `]` that comes first is a member.
    let length = 1 + template.0.iter().skip(1).position(|&byte| byte == b']')?;
    let members = &template.0[..length];
    template.0 = &template.0[length + 1..];
    let mut set = [is_inverted; 256];
    for (index, &member) in members.iter().enumerate() {
        let range = match members[index.saturating_sub(1)..] {
            [low, b'-', high, ..] if index > 0 && low <= high => low..=high,
            _ => member..=member,
        };
        for byte in range {
            set[usize::from(byte)] = !is_inverted;
        }
    }
    Some(set)
}
