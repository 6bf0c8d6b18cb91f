//! Writes JSON straight into a buffer.
//!
//! `serde_json` is not used here, for two reasons. The walk finds a message's fields one by one, under names
//! that exist only during the visit, so a `serde_json::Value` would need an allocation for every field of a
//! capture that may have millions of messages. And its output differs from the released format, which writes
//! a whole number of seconds without a fraction and escapes every control character.
//!
//! Keys and the values of [`Object::word`] are capgate's own, and need no escapes.

use std::fmt::{self, Display, Write};

use crate::decode::text;

pub(super) struct Object<'o> {
    out: &'o mut String,
    is_empty: bool,
}

impl<'o> Object<'o> {
    pub(super) fn write(out: &mut String, members: impl FnOnce(&mut Object<'_>)) {
        out.push('{');
        members(&mut Object { out, is_empty: true });
        out.push('}');
    }

    /// Writes a key, and returns the buffer to which the caller has to append the value.
    #[inline]
    pub(super) fn key(&mut self, key: &str) -> &mut String {
        if !std::mem::take(&mut self.is_empty) {
            self.out.push(',');
        }
        self.out.push('"');
        self.out.push_str(key);
        self.out.push_str("\":");
        self.out
    }

    pub(super) fn object(&mut self, key: &str, members: impl FnOnce(&mut Object<'_>)) {
        Object::write(self.key(key), members);
    }

    pub(super) fn array<T>(
        &mut self,
        key: &str,
        items: impl Iterator<Item = T>,
        mut write: impl FnMut(&mut String, T),
    ) {
        let out = self.key(key);
        out.push('[');
        for (index, item) in items.enumerate() {
            out.push_str(if index > 0 { "," } else { "" });
            write(out, item);
        }
        out.push(']');
    }

    #[inline]
    pub(super) fn integer(&mut self, key: &str, value: impl itoa::Integer) {
        integer(self.key(key), value);
    }

    #[inline]
    pub(super) fn optional_integer(&mut self, key: &str, value: Option<impl itoa::Integer>) {
        if let Some(value) = value {
            self.integer(key, value);
        }
    }

    pub(super) fn real(&mut self, key: &str, value: f64) {
        put!(self.key(key), "{value}");
    }

    pub(super) fn boolean(&mut self, key: &str, value: bool) {
        boolean(self.key(key), value);
    }

    #[inline]
    pub(super) fn word<'w>(&mut self, key: &str, word: impl Into<Option<&'w str>>) {
        if let Some(word) = word.into() {
            self.quoted(key, |out| out.push_str(word));
        }
    }

    pub(super) fn hex(&mut self, key: &str, octets: &[u8]) {
        self.quoted(key, |out| text::hex(out, octets));
    }

    /// Writes a string value. `content` must not write anything that needs an escape.
    #[inline]
    pub(super) fn quoted(&mut self, key: &str, content: impl FnOnce(&mut String)) {
        let out = self.key(key);
        out.push('"');
        content(out);
        out.push('"');
    }

    pub(super) fn text(&mut self, key: &str, text: impl Display) {
        string(self.key(key), text);
    }

    pub(super) fn code(&mut self, key: &str, value: impl itoa::Integer, name: Option<&str>) {
        self.object(key, |code| {
            code.integer("value", value);
            code.word("name", name);
        });
    }
}

#[inline]
pub(super) fn integer(out: &mut String, value: impl itoa::Integer) {
    out.push_str(itoa::Buffer::new().format(value));
}

pub(super) fn boolean(out: &mut String, value: bool) {
    out.push_str(if value { "true" } else { "false" });
}

pub(super) fn string(out: &mut String, text: impl Display) {
    out.push('"');
    put!(&mut Escaped(out), "{text}");
    out.push('"');
}

/// Escapes a string for JSON. It also escapes the control characters that JSON allows, because a terminal may
/// show the line.
struct Escaped<'e>(&'e mut String);

impl Write for Escaped<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            match character {
                '"' | '\\' => self.0.extend(['\\', character]),
                _ if character.is_control() => put!(self.0, "\\u{:04x}", u32::from(character)),
                _ => self.0.push(character),
            }
        }
        Ok(())
    }
}
