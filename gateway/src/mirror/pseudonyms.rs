//! Replaces the IMSIs and the numbers in a message by others of the same length, and blanks what may hide
//! one.

use capgate_engine::{MirrorEvent, MirrorRecord};
use capgate_parser::ber::{MAX_DEPTH, Tag, Tlv};
use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Child, Field, Format, Number, NumberBuf, NumberFormat, Root, Shape, Value};
use capgate_parser::tcap::{COMPONENT_PORTION, Component, Components, Message};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::sink::parse_frame;

/// This many digits at the end of a number are replaced independently of the rest, so that a number has the
/// same ending in its national and its international form.
const LAST_DIGITS: usize = 9;

/// How many leading digits stay: the country code or prefix of a number, and the network of an IMSI.
const KEPT_OF_NUMBER: usize = 3;
const KEPT_OF_IMSI: usize = 6;

const ROUNDS: u8 = 10;

/// The members whose content is defined by the operator or the subscriber.
const FREE_FORM: [&str; 6] =
    ["freeFormatData", "uui", "messageContent", "iA5Response", "displayInformation", "pDPAddress"];

pub(super) struct Pseudonyms(Hmac<Sha256>);

/// A frame and its copy. The frame is parsed, and the copy is changed at the same offsets.
struct Masking<'a> {
    key: &'a Hmac<Sha256>,
    frame: &'a [u8],
    copy: Vec<u8>,
}

impl Pseudonyms {
    pub(super) fn new(key: &[u8]) -> Self {
        Self(Hmac::new_from_slice(key).expect("HMAC takes a key of any length"))
    }

    /// Returns the frame with pseudonyms. Returns `None` for a message that cannot be read as CAP or INAP,
    /// because the positions of its numbers are unknown.
    pub(super) fn mask(&self, record: &MirrorRecord<'_>) -> Option<Vec<u8>> {
        let (MirrorEvent::Received(side) | MirrorEvent::Sent(side)) = record.event else { return None };
        let (protocol, data) =
            (record.dialogue.protocols[side as usize]?, parse_frame(record.frame)?.1.data());
        let (message, (whole, surplus)) = (Message::parse(data).ok()?, Tlv::parse(data).ok()?);
        let mut masking = Masking { key: &self.0, frame: record.frame, copy: record.frame.to_vec() };
        masking.copy_of(surplus).fill(0);
        if let Some(dialogue) = message.dialogue().ok()?
            && let Some(information) = dialogue.user_information().ok()?
        {
            masking.blank(information, MAX_DEPTH);
        }
        for portion in whole.children().flatten().filter(|portion| portion.tag() == COMPONENT_PORTION) {
            portion.children().try_for_each(|component| masking.component(component.ok()?, protocol))?;
        }
        Some(masking.copy)
    }
}

impl Masking<'_> {
    /// Returns the part of the copy that corresponds to `octets`, which is a part of the frame.
    fn copy_of(&mut self, octets: &[u8]) -> &mut [u8] {
        let start = octets.as_ptr().addr().wrapping_sub(self.frame.as_ptr().addr());
        self.copy.get_mut(start..).and_then(|rest| rest.get_mut(..octets.len())).unwrap_or_default()
    }

    fn component(&mut self, element: Tlv<'_>, protocol: Protocol) -> Option<()> {
        let component = Components::new(element.raw()).next()?.ok()?;
        let value = match component {
            Component::Invoke(invoke) => invoke.argument(),
            Component::ReturnResult(result) => result.result(),
            Component::ReturnError(error) => error.parameter(),
            Component::Reject(_) => Ok(None),
        };
        let Some(value) = value.ok()? else { return Some(()) };
        // Nothing may stand behind the value but the ends of indefinite lengths.
        let behind = value.raw().as_ptr_range().end.addr() - element.raw().as_ptr().addr();
        self.copy_of(&element.raw()[behind..]).fill(0);
        let member = Root::of(&component).and_then(|root| root.member(protocol));
        match member.and_then(|member| Field::new(member, value, protocol).ok()) {
            Some(field) => self.field(&field),
            None => self.blank(value, MAX_DEPTH),
        }
        Some(())
    }

    fn field(&mut self, field: &Field<'_>) {
        let (element, name) = (field.element(), field.member().name());
        let is_number = matches!(field.type_().shape(), Shape::Octets(Format::Number(_)));
        // Where the standard sets no size it leaves the content to the operator too, except in a bearer
        // capability.
        let is_free = FREE_FORM.contains(&name)
            || match field.type_().shape() {
                Shape::Octets(Format::Plain) => {
                    name != "bearerCap" && field.type_().bounds(field.protocol()).is_none()
                }
                shape => matches!(shape, Shape::Opaque),
            };
        match field.value() {
            Ok(Value::Composite) => match field.children().and_then(Iterator::collect::<Result<Vec<_>, _>>) {
                Ok(children) => children.into_iter().for_each(|child| match child {
                    Child::Known(child) => self.field(&child),
                    Child::Unknown(child) => self.blank(child, MAX_DEPTH),
                }),
                Err(_) => self.copy_of(element.content()).fill(0),
            },
            Ok(Value::Number(number)) if self.number(number, element.content()).is_some() => {}
            // The first octet of a number stays, because it says how the rest is coded.
            Ok(_) if is_number => self.copy_of(element.content().get(1..).unwrap_or_default()).fill(0),
            // The diagnostics may hold the called party's new number (Q.850 table 1).
            Ok(Value::Cause(cause)) => self.copy_of(cause.diagnostics()).fill(0),
            Ok(Value::Octets([_, _, ..])) if name.is_empty() => self.blank(element, MAX_DEPTH),
            Ok(_) if !is_free => {}
            _ => self.blank(element, MAX_DEPTH),
        }
    }

    /// Zeroes the content of an element but keeps its structure, so that it can still be decoded.
    fn blank(&mut self, element: Tlv<'_>, depth: usize) {
        if element.tag().is_constructed() && depth > 0 && element.children().all(|child| child.is_ok()) {
            element.children().flatten().for_each(|child| self.blank(child, depth - 1));
        } else if element.tag() != Tag::OID {
            self.copy_of(element.content()).fill(0);
        }
    }

    fn number(&mut self, number: Number<'_>, content: &[u8]) -> Option<()> {
        let mut masked = NumberBuf::of(number).ok()?;
        let mut digits = masked.digits().to_vec();
        let mut decimals: Vec<u8> = digits.iter().copied().filter(|&digit| digit < 10).collect();
        let head_len = decimals.len().saturating_sub(LAST_DIGITS);
        let kept = if number.format() == NumberFormat::Tbcd { KEPT_OF_IMSI } else { KEPT_OF_NUMBER };
        let (head, tail) = decimals.split_at_mut(head_len);
        permute(self.key, tail, &mut head[kept.min(head_len)..]);
        permute(self.key, &[], tail);
        digits.iter_mut().filter(|digit| **digit < 10).zip(decimals).for_each(|(digit, new)| *digit = new);
        masked.replace_start(digits.len(), &digits).ok()?;
        let target = self.copy_of(content);
        let len = masked.write(target).ok()?.len();
        target[len..].fill(0xff);
        Some(())
    }
}

/// Permutes decimal digits with a Feistel network, so that no two numbers get the same pseudonym.
fn permute(key: &Hmac<Sha256>, tweak: &[u8], digits: &mut [u8]) {
    let len = digits.len();
    let (mut target, mut source) = digits.split_at_mut(len / 2);
    for round in (0..ROUNDS).filter(|_| len > 0) {
        let keyed = key.clone().chain_update([round, len as u8, tweak.len() as u8]).chain_update(tweak);
        let stream = keyed.chain_update(&*source).finalize().into_bytes();
        target.iter_mut().zip(stream).for_each(|(digit, octet)| *digit = (*digit + octet % 10) % 10);
        std::mem::swap(&mut target, &mut source);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_two_numbers_share_a_pseudonym_and_each_key_has_its_own() {
        let all = |key: &[u8]| {
            let (key, numbers) = (Pseudonyms::new(key).0, (0..1000u32).map(|it| [it / 100, it / 10, it]));
            let mut numbers: Vec<_> = numbers.map(|digits| digits.map(|digit| (digit % 10) as u8)).collect();
            numbers.iter_mut().for_each(|digits| permute(&key, &[], digits));
            numbers
        };
        let (first, second) = (all(b"one key"), all(b"another"));
        assert_eq!(first.iter().collect::<HashSet<_>>().len(), 1000);
        assert!(first.iter().zip(&second).filter(|(a, b)| a == b).count() < 10);
    }
}
