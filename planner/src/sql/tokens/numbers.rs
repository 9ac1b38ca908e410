//! Numeric constants, delivered in decimal and without underscores.

use lockstep_values::Result;
use sqlparser::tokenizer::Token;

use super::Lexer;

impl Lexer<'_> {
    pub(super) fn number(&mut self) -> Result<Token> {
        let number = match (self.peek(0), self.peek(1).to_ascii_lowercase()) {
            (b'0', b'x') => self.integer_in_radix(16, "hexadecimal")?,
            (b'0', b'o') => self.integer_in_radix(8, "octal")?,
            (b'0', b'b') => self.integer_in_radix(2, "binary")?,
            _ => self.decimal(),
        };
        self.refuse_junk("numeric literal")?;
        Ok(Token::Number(number, false))
    }

    fn decimal(&mut self) -> String {
        let mut number = String::new();
        self.digits(10, &mut number);
        if self.peek(0) == b'.' {
            number.push('.');
            self.offset += 1;
            if self.peek(0).is_ascii_digit() {
                self.digits(10, &mut number);
            }
        }
        let marker = if matches!(self.peek(1), b'+' | b'-') { 2 } else { 1 };
        if matches!(self.peek(0), b'e' | b'E') && self.peek(marker).is_ascii_digit() {
            number.push_str(&self.rest()[..marker]);
            self.offset += marker;
            self.digits(10, &mut number);
        }
        number
    }

    fn integer_in_radix(&mut self, radix: u32, name: &str) -> Result<String> {
        self.offset += 2;
        let mut digits = String::new();
        self.digits(radix, &mut digits);
        match u128::from_str_radix(&digits, radix) {
            Ok(value) => Ok(value.to_string()),
            Err(_) => Err(self.error(&format!("invalid {name} integer"))),
        }
    }

    /// Takes digits, each of which may follow one underscore.
    fn digits(&mut self, radix: u32, into: &mut String) {
        loop {
            let skipped = usize::from(self.peek(0) == b'_');
            let digit = char::from(self.peek(skipped));
            if !digit.is_digit(radix) {
                return;
            }
            into.push(digit);
            self.offset += skipped + 1;
        }
    }
}
