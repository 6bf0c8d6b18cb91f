//! Tells in one look that a field is the same octets in the target, as most are. A job then copies it whole.
//!
//! The forms follow from the plan, and admit only what a job would write back unchanged. A debug build does
//! the job's work as well, and compares.

use capgate_parser::ber::{Tag, Tlv};
use capgate_parser::schema::{Field, Shape};

use super::draft::identifier;
use super::fields::fits;
use super::plan::{Entry, Step, is_composite};
use super::rule::Bypass;
use super::{Quirk, Way};

/// One way in which a member can pass. An untagged CHOICE has one for each alternative.
#[derive(Clone, Debug)]
pub(super) struct Form {
    /// The first octet is the low one.
    identifier: u16,
    /// In a SEQUENCE: how many further forms its member has.
    others: u8,
    /// In a SEQUENCE: its member is mandatory, and has no further form.
    is_last_chance: bool,
    content: Content,
}

#[derive(Clone, Debug)]
#[repr(u8)]
enum Content {
    Any,
    /// One octet below 128, with a bit for each that passes.
    Small([u64; 2]),
    /// In the target's order. The first `needed` are those up to the last mandatory member.
    Sequence {
        needed: u8,
        forms: Box<[Form]>,
    },
    /// The elements of a list, or the one of a CHOICE.
    Several {
        most: u16,
        longest: u16,
        forms: Box<[Form]>,
    },
    Without(Quirk, Box<Content>),
}

/// Whether `element` has one of `forms`, down to its last leaf.
#[inline(always)]
pub(super) fn passes(forms: &[Form], mut element: &[u8], way: &Way<'_>) -> bool {
    take_one_of(forms, &mut element, way).is_some()
}

#[inline(always)]
fn take_one_of(forms: &[Form], elements: &mut &[u8], way: &Way<'_>) -> Option<()> {
    let (identifier, content) = take_element(elements)?;
    forms.iter().find(|form| form.identifier == identifier)?.content.admit(content, way)
}

/// Only with the shortest length, which is what a hook would write.
#[inline(always)]
fn take_element<'a>(elements: &mut &'a [u8]) -> Option<(u16, &'a [u8])> {
    let (&[first, mut len], mut rest) = elements.split_first_chunk()?;
    let mut identifier = u16::from(first);
    if first & 0x1f == 0x1f {
        (identifier, len) = (u16::from_le_bytes([first, len]), *rest.split_off_first()?);
    }
    if len >= 0x80 {
        len = *rest.split_off_first().filter(|&&long| len == 0x81 && long >= 0x80)?;
    }
    let content;
    (content, *elements) = rest.split_at_checked(len.into())?;
    Some((identifier, content))
}

impl Content {
    #[inline(always)]
    fn admit(&self, content: &[u8], way: &Way<'_>) -> Option<()> {
        match (self, content) {
            (Self::Any, _) => Some(()),
            (Self::Small(bits), &[value @ ..=0x7f]) => {
                (bits[usize::from(value / 64)] >> (value % 64) & 1 == 1).then_some(())
            }
            _ => self.admit_composite(content, way),
        }
    }

    fn admit_composite(&self, mut content: &[u8], way: &Way<'_>) -> Option<()> {
        match self {
            Self::Sequence { needed, forms } => {
                let mut left = forms.iter();
                while !content.is_empty() {
                    let (identifier, inner) = take_element(&mut content)?;
                    let form = left.find(|form| form.identifier == identifier || form.is_last_chance)?;
                    (form.identifier == identifier).then_some(())?;
                    if form.others > 0 {
                        left.nth(usize::from(form.others) - 1);
                    }
                    form.content.admit(inner, way)?;
                }
                (forms.len() - left.len() >= usize::from(*needed)).then_some(())
            }
            Self::Several { most, longest, forms } if content.len() <= usize::from(*longest) => {
                for _ in 0..*most {
                    take_one_of(forms, &mut content, way)?;
                    if content.is_empty() {
                        return Some(());
                    }
                }
                None
            }
            Self::Without(quirk, inner) if !way.sender_has(*quirk) && !way.receiver_has(*quirk) => {
                inner.admit(content, way)
            }
            _ => None,
        }
    }
}

/// The forms of an entry whose children have theirs.
pub(super) fn forms_of(entry: &Entry) -> Box<[Form]> {
    compile(entry).unwrap_or_default()
}

fn compile(entry: &Entry) -> Option<Box<[Form]>> {
    let target = entry.target?;
    let mut content = match entry.step {
        Step::GiveUp | Step::Charging(_) => return None,
        _ if entry.bypasses.iter().any(|bypass| matches!(bypass, Bypass::Never)) => return None,
        Step::Copy => Content::Any,
        _ if is_composite(entry.source) => composite(entry)?,
        _ => small_values(entry, entry)?,
    };
    for bypass in &entry.bypasses {
        if let Bypass::Without(quirk) = bypass {
            content = Content::Without(*quirk, content.into());
        }
    }
    match (entry.source.tag(), target.tag(), content) {
        (Some(own), Some(tag), content) if own == tag => Some([Form::new(tag, content)?].into()),
        (None, None, Content::Several { forms, .. }) => Some(forms),
        _ => None,
    }
}

impl Form {
    fn new(tag: Tag, content: Content) -> Option<Self> {
        Some(Self {
            identifier: u16::from_le_bytes(identifier(tag)?),
            others: 0,
            is_last_chance: false,
            content,
        })
    }
}

fn composite(entry: &Entry) -> Option<Content> {
    let (of, target) = (entry.source.of(), entry.target?.of());
    let mut members =
        Vec::from_iter(entry.children.iter().flatten().map(|it| (it.target_index, below(entry, it))));
    members.retain(|(_, forms)| !forms.is_empty());
    members.sort_by_key(|(index, _)| *index);
    let bound =
        target.bounds(entry.pair.to).map_or(u16::MAX, |it| (*it.end()).try_into().unwrap_or(u16::MAX));
    let (most, longest) = match (of.shape(), target.shape()) {
        (Shape::Sequence(_), Shape::Sequence(_)) => return sequence(members, entry.mandatory),
        (Shape::Choice(_), Shape::Choice(_)) => (1, u16::MAX),
        (Shape::Containing(_), Shape::Containing(_)) => (1, bound),
        (Shape::List(_), Shape::List(_)) | (Shape::Set(_), Shape::Set(_)) => (bound, u16::MAX),
        _ => return None,
    };
    Some(Content::Several {
        most,
        longest,
        forms: members.into_iter().flat_map(|(_, forms)| forms).collect(),
    })
}

/// `members` are in the order of their indexes in the target, for which `mandatory` has a bit each.
fn sequence(members: Vec<(usize, Vec<Form>)>, mut mandatory: u64) -> Option<Content> {
    let (mut all, mut needed) = (Vec::new(), 0);
    for alike in members.chunk_by(|a, b| a.0 == b.0) {
        let (bit, count) = (1 << alike[0].0, alike.iter().map(|(_, forms)| forms.len()).sum::<usize>());
        for (form, others) in alike.iter().flat_map(|(_, forms)| forms).zip((0..count as u8).rev()) {
            all.push(Form { others, is_last_chance: others == 0 && mandatory & bit != 0, ..form.clone() });
        }
        if mandatory & bit != 0 {
            (needed, mandatory) = (all.len(), mandatory & !bit);
        }
    }
    (mandatory == 0).then_some(Content::Sequence { needed: needed.try_into().ok()?, forms: all.into() })
}

/// Those forms of a child that its parent takes for it, and that the parent's hooks need not see.
fn below(parent: &Entry, child: &Entry) -> Vec<Form> {
    let name = child.source.name();
    let is_read = |bypass: &Bypass| matches!(bypass, Bypass::Values(names, _) if names.contains(&name));
    let mut forms = child.forms.to_vec();
    forms.retain(|form| {
        let found = element_with(form.identifier.to_le_bytes(), 0, |it| {
            parent.source.of().member_with(it.tag(), parent.pair.from)
        });
        found.flatten().is_some_and(|(_, member)| std::ptr::eq(member, child.source))
    });
    if parent.bypasses.iter().any(is_read) {
        let values = small_values(parent, child).filter(|_| child.bypasses.is_empty());
        forms.retain_mut(|form| values.clone().map(|values| form.content = values).is_some());
    }
    forms
}

/// The values of one octet that fit `leaf`, and that the hooks of `hooked` leave alone.
fn small_values(hooked: &Entry, leaf: &Entry) -> Option<Content> {
    let (target, mut bits) = (leaf.target?, [0; 2]);
    let identifier = identifier(target.tag()?)?;
    for value in 0..0x80 {
        let is_left_alone = |bypass: &Bypass| match bypass {
            Bypass::Values(_, test) => test(hooked, leaf.source.name(), value),
            _ => true,
        };
        let is_fit = element_with(identifier, value, |element| {
            let field = Field::new(leaf.source, element, leaf.pair.from);
            field.is_ok_and(|field| matches!(fits(&field, target, leaf.pair.to), Ok(true)))
        });
        let passes = is_fit? && hooked.bypasses.iter().all(is_left_alone);
        bits[usize::from(value / 64)] |= u64::from(passes) << (value % 64);
    }
    Some(Content::Small(bits))
}

fn element_with<T>([first, number]: [u8; 2], value: u8, look: impl FnOnce(Tlv<'_>) -> T) -> Option<T> {
    let octets: &[u8] = if number == 0 { &[first, 1, value] } else { &[first, number, 1, value] };
    Tlv::parse(octets).ok().map(|(element, _)| look(element))
}

#[cfg(test)]
mod tests {
    use capgate_parser::cap::{Operation, Protocol};

    use super::super::{Pair, Plans, Policy};
    use super::*;

    fn wrapped(tag: &str, content: &str) -> String {
        format!("{tag}{:02x}{content}", content.len() / 2)
    }

    fn is_copied(operation: Operation, members: &str, backend_quirks: &[Quirk]) -> bool {
        let (is_to_scf, [old, new]) = (operation.is_for_scf(), [Protocol::CapV2, Protocol::CapV4]);
        let pair = if is_to_scf { Pair { from: old, to: new } } else { Pair { from: new, to: old } };
        let plan = Plans::get(true).of(pair).operations[operation.0 as usize].as_ref().unwrap();
        let way = Way { pair, is_to_scf, policy: &Policy::default(), backend_quirks };
        passes(&plan.argument.as_ref().unwrap().forms, &hex::decode(wrapped("30", members)).unwrap(), &way)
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
