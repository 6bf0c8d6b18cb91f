//! Tells in one pass that a field has the same octets in the receiver's protocol, as most fields do.
//!
//! Such a field is copied whole. The compiler derives the patterns from the plan, and they match only what
//! the plan would write back unchanged. A debug build interprets the plan as well, and compares the results.

use capgate_parser::ber::{Tag, Tlv};

use crate::transform::mediate::direction::Direction;
use crate::transform::mediate::quirk::Quirk;

/// One encoding of a member that needs no change. An untagged CHOICE has a pattern for each alternative.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    pub tag: Tag,
    /// In a SEQUENCE, the number of patterns after this one that are for the same member.
    pub alternatives: u8,
    /// In a SEQUENCE, this is the last pattern of a mandatory member, so it must not be skipped.
    pub is_last_chance: bool,
    pub content: Content,
}

/// What the content of an element has to be.
#[derive(Clone, Debug)]
#[repr(u8)]
pub(crate) enum Content {
    Any,
    /// One octet below 128. There is a bit for each value that matches.
    Small([u64; 2]),
    /// Members in the target's order. The first `needed` patterns reach up to the last mandatory member.
    Sequence {
        needed: u8,
        patterns: Box<[Pattern]>,
    },
    /// The elements of a list, or the one element of a CHOICE or a charging string.
    Elements {
        max_count: u16,
        max_len: u16,
        patterns: Box<[Pattern]>,
    },
    /// The inner content, provided that neither peer has the quirk.
    Without(Quirk, Box<Content>),
}

/// True if `element` matches one of `patterns`, down to its last leaf.
#[inline(always)]
pub(super) fn matches(patterns: &[Pattern], element: Tlv<'_>, direction: &Direction<'_>) -> bool {
    has_shortest_length(element) && match_one_of(patterns, element, direction).is_some()
}

#[inline(always)]
fn match_one_of(patterns: &[Pattern], element: Tlv<'_>, direction: &Direction<'_>) -> Option<()> {
    let pattern = patterns.iter().find(|pattern| pattern.tag == element.tag())?;
    pattern.content.accept(element.content(), direction)
}

#[inline(always)]
fn take_element<'a>(elements: &mut &'a [u8]) -> Option<Tlv<'a>> {
    let element;
    (element, *elements) = Tlv::parse(elements).ok()?;
    has_shortest_length(element).then_some(element)
}

/// True if the length has the form that a hook would write. The rare very long element counts as false.
#[inline(always)]
fn has_shortest_length(element: Tlv<'_>) -> bool {
    let len = element.content().len();
    match element.raw().len() - len {
        2 => true,
        header_len => header_len == 2 + usize::from(element.tag().number() >= 31) + usize::from(len >= 0x80),
    }
}

impl Content {
    #[inline(always)]
    fn accept(&self, content: &[u8], direction: &Direction<'_>) -> Option<()> {
        match (self, content) {
            (Self::Any, _) => Some(()),
            (Self::Small(bits), &[value @ ..=0x7f]) => {
                (bits[usize::from(value / 64)] >> (value % 64) & 1 == 1).then_some(())
            }
            _ => self.accept_composite(content, direction),
        }
    }

    fn accept_composite(&self, mut content: &[u8], direction: &Direction<'_>) -> Option<()> {
        match self {
            Self::Sequence { needed, patterns } => {
                let mut left = patterns.iter();
                while !content.is_empty() {
                    let member = take_element(&mut content)?;
                    let pattern =
                        left.find(|pattern| pattern.tag == member.tag() || pattern.is_last_chance)?;
                    (pattern.tag == member.tag()).then_some(())?;
                    if pattern.alternatives > 0 {
                        left.nth(usize::from(pattern.alternatives) - 1);
                    }
                    pattern.content.accept(member.content(), direction)?;
                }
                (patterns.len() - left.len() >= usize::from(*needed)).then_some(())
            }
            Self::Elements { max_count, max_len, patterns } if content.len() <= usize::from(*max_len) => {
                for _ in 0..*max_count {
                    match_one_of(patterns, take_element(&mut content)?, direction)?;
                    if content.is_empty() {
                        return Some(());
                    }
                }
                None
            }
            Self::Without(quirk, inner)
                if !direction.sender_has(*quirk) && !direction.receiver_has(*quirk) =>
            {
                inner.accept(content, direction)
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use capgate_parser::cap::{Operation, Protocol};

    use super::*;
    use crate::transform::mediate::{Pair, Plans, Policy};

    fn wrapped(tag: &str, content: &str) -> String {
        format!("{tag}{:02x}{content}", content.len() / 2)
    }

    fn is_copied(operation: Operation, members: &str, backend_quirks: &[Quirk]) -> bool {
        let (is_to_scf, [old, new]) = (operation.is_for_scf(), [Protocol::CapV2, Protocol::CapV4]);
        let pair = if is_to_scf { Pair { from: old, to: new } } else { Pair { from: new, to: old } };
        let plan = Plans::get(true).of(pair).operations[operation.0 as usize].as_ref().unwrap();
        let direction = Direction { pair, is_to_scf, policy: &Policy::default(), backend_quirks };
        let argument = hex::decode(wrapped("30", members)).unwrap();
        matches(&plan.argument.as_ref().unwrap().patterns, Tlv::parse(&argument).unwrap().0, &direction)
    }

    fn are_events_copied(event: &str, count: usize) -> bool {
        is_copied(
            Operation::REQUEST_REPORT_BCSM_EVENT,
            &wrapped("a0", &wrapped("30", event).repeat(count)),
            &[],
        )
    }

    #[test]
    fn events_pass_only_if_the_switch_can_arm_them_as_they_are() {
        assert!(are_events_copied("800109810100a203800102", 1) && are_events_copied("800107810101", 10));
        assert!(!are_events_copied("800107810101", 11) && !are_events_copied("", 0));
        for (event, fault) in [
            ("800108810100", "oMidCall is of v4"),
            ("800102810100", "collectedInfo is only a trigger"),
            ("800109810100a203800103", "leg 3"),
            ("800109810100a203810102", "the wrong side"),
            ("800109810100a206800101800102", "two alternatives"),
            ("800109", "no mode"),
            ("810100800109", "the wrong order"),
            ("800109800109810100", "a member twice"),
            ("8001098101009f3200", "automaticRearm is of v4"),
            ("80810109810100", "a padded length"),
            ("8001098102", "cut short"),
        ] {
            assert!(!are_events_copied(event, 1), "{fault}");
        }
    }

    #[test]
    fn a_quirk_keeps_its_hook_from_being_bypassed() {
        let members = "8001649c01029f320800010100000000f1";
        assert!(is_copied(Operation::INITIAL_DP, members, &[]));
        assert!(!is_copied(Operation::INITIAL_DP, members, &[Quirk::WantsPhases]));
    }
}
