//! Takes one argument, result or parameter through its plan.

use capgate_parser::Error;
use capgate_parser::ber::{Reader, Tag, Tlv, Writer};
use capgate_parser::schema::{Child, Field, Member, Path, Shape};
use capgate_parser::tcap::Kind;
use smallvec::SmallVec;

use super::answer::Reply;
use super::draft::Draft;
use super::fields::{fits, holds_critical_extension, is_constructed_string, says_nothing};
use super::memory::MediationState;
use super::plan::{Entry, Step, is_cause, is_composite};
use super::rule::Fate;
use super::{Quirk, Way, verbatim};

/// Why a translation does not go on, with the label to count that under.
#[derive(Clone, Copy, Debug)]
pub(super) enum Stop {
    /// The target has no form for this. The fate of each enclosing member decides in turn.
    Unfit(u16),
    /// Nothing is left of it that the receiver could use, and the losses are noted.
    Emptied,
    /// capgate carries the operation out itself, so nothing is sent and nothing is lost.
    Absorbed,
    Refused(u16),
    Malformed,
}

impl From<Error> for Stop {
    fn from(_: Error) -> Self {
        Self::Malformed
    }
}

pub(super) type Outcome<T = ()> = Result<T, Stop>;

/// The labels of what has been lost. More than this many in one message are not counted.
pub(super) type Losses = SmallVec<[u16; 256]>;

pub type Replies = SmallVec<[Reply; Reply::MAX_COUNT]>;

pub(super) struct Job<'a> {
    pub way: Way<'a>,
    pub memory: &'a mut MediationState,
    pub draft: &'a mut Draft,
    pub losses: &'a mut Losses,
    pub replies: &'a mut Replies,
    /// The message's kind, and its time in seconds from the Unix epoch.
    pub kind: Kind,
    pub now: u32,
    /// Where the members of the SEQUENCE that a hook completes start.
    pub group: usize,
    /// That of the invoke in hand, as its sender knows it.
    pub invoke_id: i8,
    /// The components behind the one in hand.
    pub ahead: &'a [u8],
    /// What a DisconnectLeg earlier in the message has come to.
    pub disconnection: Option<Disconnection>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Disconnection {
    /// It has become a ReleaseCall.
    Released,
    /// It was for a leg that had ended, and the caller is to be connected anew.
    CallerKept,
}

impl<'a> Job<'a> {
    pub(super) fn new(
        way: Way<'a>,
        (kind, now): (Kind, u32),
        memory: &'a mut MediationState,
        (draft, losses, replies): (&'a mut Draft, &'a mut Losses, &'a mut Replies),
    ) -> Self {
        draft.rewind(0);
        let (group, invoke_id, ahead, disconnection) = Default::default();
        Self { way, memory, draft, losses, replies, kind, now, group, invoke_id, ahead, disconnection }
    }

    /// Queues a component for the message's sender, unless that has ended the dialogue.
    pub(super) fn reply(&mut self, reply: Reply) {
        if self.kind == Kind::Continue && self.replies.len() < Reply::MAX_COUNT {
            self.replies.push(reply);
        }
    }

    /// Writes `field` as the target has it, or deals with it by its fate.
    #[inline(always)]
    pub(super) fn carry(&mut self, entry: &Entry, field: &Field<'_>) -> Outcome {
        let element = field.element().raw();
        if entry.is_report != self.way.is_to_scf || !verbatim::passes(&entry.forms, element, &self.way) {
            return self.work_out(entry, field);
        }
        debug_assert!(self.would_copy(entry, field), "{:?}: {}", entry.pair, hex::encode(element));
        self.draft.raw(element);
        Ok(())
    }

    /// Whether working `field` out gives the same octets, and loses and remembers nothing.
    fn would_copy(&mut self, entry: &Entry, field: &Field<'_>) -> bool {
        let (mark, losses, call) = (self.draft.mark(), self.losses.len(), self.memory.call);
        let is_same = self.work_out(entry, field).is_ok() && self.draft.since(mark) == field.element().raw();
        self.draft.rewind(mark);
        is_same && self.losses.len() == losses && self.memory.call == call
    }

    fn work_out(&mut self, entry: &Entry, field: &Field<'_>) -> Outcome {
        let (mark, losses) = (self.draft.mark(), self.losses.len());
        let outcome = match &entry.step {
            Step::GiveUp if says_nothing(field) => Ok(()),
            Step::GiveUp => Err(Stop::Unfit(entry.label)),
            Step::Copy => self.transcribe(entry, field),
            _ if is_constructed_string(field) => self.join_pieces(entry, field),
            Step::Convert(hook) => hook(self, entry, field),
            _ => self.transcribe(entry, field),
        };
        // A member that only informs is not worth the call, however it is written.
        let outcome = match outcome {
            Err(Stop::Malformed) if entry.fate == Fate::Drop => Err(Stop::Unfit(entry.label)),
            other => other,
        };
        match outcome {
            Err(Stop::Unfit(label)) if entry.fate != Fate::Spoil => {
                self.draft.rewind(mark);
                self.losses.truncate(losses);
                self.give_up(if holds_critical_extension(field) { Fate::Refuse } else { entry.fate }, label)
            }
            Err(Stop::Emptied)
                if entry.target.is_some_and(|target| !target.is_mandatory_in(entry.pair.to)) =>
            {
                self.draft.rewind(mark);
                Ok(())
            }
            other => other,
        }
    }

    /// BER lets a string come in pieces. One that has to be read is worked out as if it had come whole.
    #[cold]
    fn join_pieces(&mut self, entry: &Entry, field: &Field<'_>) -> Outcome {
        let (mut buffer, tag) = ([0; 512], entry.source.tag().ok_or(Stop::Malformed)?);
        let pieces = || field.element().children();
        if !pieces().all(|piece| piece.is_ok_and(|piece| piece.tag() == Tag::OCTET_STRING)) {
            return Err(Stop::Malformed);
        }
        let mut writer = Writer::new(&mut buffer);
        writer.nested(tag, |whole| pieces().flatten().for_each(|piece| whole.raw(piece.content())));
        self.work_out(entry, &Field::new(entry.source, Tlv::parse(writer.finish()?)?.0, entry.pair.from)?)
    }

    pub(super) fn give_up(&mut self, fate: Fate, label: u16) -> Outcome {
        match fate {
            Fate::Omit => {}
            Fate::Spoil => return Err(Stop::Unfit(label)),
            Fate::Refuse => return Err(Stop::Refused(label)),
            Fate::Lose if self.way.policy.is_strict => return Err(Stop::Refused(label)),
            Fate::Drop | Fate::Lose if self.losses.len() < self.losses.inline_size() => {
                self.losses.push(label)
            }
            Fate::Drop | Fate::Lose => {}
        }
        Ok(())
    }

    /// What the schema alone makes of a field.
    pub(super) fn transcribe(&mut self, entry: &Entry, field: &Field<'_>) -> Outcome {
        let (target, element) = (entry.target.ok_or(Stop::Unfit(entry.label))?, field.element());
        let mark = self.draft.mark();
        match &entry.step {
            Step::Charging(inner) => return self.charging(entry, inner, field),
            // An element keeps its form: the content of a constructed string is its pieces, and that of a
            // primitive extension is no BER.
            Step::Copy => {
                let (own, tag) = (element.tag(), target.tag().ok_or(Stop::Malformed)?);
                match tag.constructed() == own.constructed() {
                    true => self.draft.raw(element.raw()),
                    false => self.draft.element(in_form_of(own, tag), element.content()),
                }
                return Ok(());
            }
            _ => {}
        }
        let start = target.tag().map(|tag| self.draft.open(tag));
        match is_composite(entry.source) {
            true => self.members(entry, field)?,
            false => self.fit(entry, target, field)?,
        }
        match start {
            Some(start)
                if has_long_header(element)
                    && target.tag() == Some(element.tag())
                    && self.draft.since(start) == element.content() =>
            {
                self.draft.rewind(mark);
                self.draft.raw(element.raw());
            }
            Some(start) => self.draft.close(start),
            None => {}
        }
        Ok(())
    }

    /// Writes the content of a composite field.
    fn members(&mut self, entry: &Entry, field: &Field<'_>) -> Outcome {
        let (of, mark) = (field.type_(), self.draft.mark());
        let (mut present, mut is_in_order, mut count, mut has_any) = (0u64, true, 0, false);
        for child in field.children()? {
            has_any = true;
            let (child, start) = (child?, self.draft.mark());
            let Some((below, child)) = entry.below(child) else {
                self.give_up(if of.is_choice() { Fate::Spoil } else { Fate::Drop }, entry.label)?;
                continue;
            };
            let target_tag = below.target.and_then(Member::tag);
            self.carry(below, &child)?;
            if self.draft.mark() > start {
                let bit = 1 << below.target_index;
                // A hook may write any members, or several.
                let is_target = || {
                    Tlv::parse(self.draft.since(start))
                        .is_ok_and(|(it, rest)| rest.is_empty() && Some(it.tag()) == target_tag)
                };
                is_in_order &= bit > present && (!matches!(below.step, Step::Convert(_)) || is_target());
                (present, count) = (present | bit, count + 1);
            }
            // A charging string holds one value, and some peers pad it.
            if matches!(of.shape(), Shape::Containing(_)) {
                break;
            }
            if count > 1 && of.is_choice() {
                return Err(Stop::Malformed);
            }
        }
        let target = entry.target.ok_or(Stop::Unfit(entry.label))?;
        if let Some(hook) = entry.complete {
            let before = self.draft.mark();
            self.group = mark;
            hook(self, entry, field)?;
            is_in_order &= self.draft.mark() == before;
        }
        let len = self.draft.since(mark).len();
        let is_within =
            |size: usize| target.of().bounds(entry.pair.to).is_none_or(|bounds| size as i64 <= *bounds.end());
        match of.shape() {
            Shape::Sequence(_) => {
                if !is_in_order {
                    let arranged = self.draft.arrange(mark, target.of(), entry.pair.to);
                    present = arranged.present;
                    // Of two values, a report keeps the first. To choose for an instruction would be a guess.
                    match arranged.has_conflict {
                        true if entry.is_report => self.give_up(Fate::Drop, entry.label)?,
                        true => return Err(Stop::Malformed),
                        false => {}
                    }
                }
                match present & entry.mandatory == entry.mandatory {
                    true if has_any && len == 0 && entry.fate != Fate::Spoil => Err(Stop::Emptied),
                    true => Ok(()),
                    false if lacks_mandatory_member(field, entry) => Err(Stop::Malformed),
                    false => Err(Stop::Unfit(entry.label)),
                }
            }
            Shape::List(_) | Shape::Set(_) if !has_any && !target.is_mandatory_in(entry.pair.to) => {
                Err(Stop::Emptied)
            }
            _ if !has_any => Err(Stop::Malformed),
            _ if len == 0 => Err(Stop::Emptied),
            Shape::List(_) | Shape::Set(_)
                if !is_within(count) && !matches!(entry.step, Step::Convert(_)) =>
            {
                Err(Stop::Unfit(entry.label))
            }
            // Indefinite and padded lengths can take a charging string beyond its bound.
            Shape::Containing(_) if !is_within(len) => {
                self.draft.rework(mark, shorten);
                is_within(self.draft.since(mark).len()).then_some(()).ok_or(Stop::Unfit(entry.label))
            }
            _ => Ok(()),
        }
    }

    /// Writes the content of a plain value, if the target has room and a name for it.
    fn fit(&mut self, entry: &Entry, target: &'static Member, field: &Field<'_>) -> Outcome {
        let content = field.element().content();
        match (fits(field, target, entry.pair.to)?, content) {
            (true, _) => self.draft.raw(content),
            // Q.850: without the extension bit, an octet for the recommendation comes before the value.
            (false, [location @ 0x80..=0xff, value, _, ..] | [location @ 0..=0x7f, _, value, ..])
                if is_cause(target) =>
            {
                self.draft.raw(&[location | 0x80, value | 0x80]);
                self.give_up(Fate::Drop, entry.label)?;
            }
            (false, _) => return Err(Stop::Unfit(entry.label)),
        }
        Ok(())
    }

    /// Core INAP leaves these octets to the operator, who has to vouch for their coding.
    fn charging(&mut self, entry: &Entry, inner: &Entry, field: &Field<'_>) -> Outcome {
        let is_from_inap = inner.pair.from != entry.pair.from;
        if !if is_from_inap {
            self.way.sender_has(Quirk::CapCharging)
        } else {
            self.way.receiver_has(Quirk::CapCharging)
        } {
            return Err(Stop::Refused(entry.label));
        }
        self.carry(inner, &Field::new(inner.source, field.element(), inner.pair.from)?)
    }

    /// Writes a member of `parent`, the target's, around what `content` writes.
    pub(super) fn put(
        &mut self,
        entry: &Entry,
        parent: &Member,
        name: &str,
        content: impl FnOnce(&mut Self, &'static Member) -> Outcome,
    ) -> Outcome {
        let member = entry.member_of(parent, name)?;
        let start = member.tag().map(|tag| self.draft.open(tag));
        content(self, member)?;
        start.inspect(|&start| self.draft.close(start));
        Ok(())
    }

    pub(super) fn put_octets(
        &mut self,
        entry: &Entry,
        parent: &Member,
        name: &str,
        content: &[u8],
    ) -> Outcome {
        self.put(entry, parent, name, |job, _| {
            job.draft.raw(content);
            Ok(())
        })
    }

    /// For a hook that completes: adds to a member, whether or not that has been written.
    pub(super) fn extend(
        &mut self,
        entry: &Entry,
        name: &str,
        more: impl FnOnce(&mut Self, &'static Member) -> Outcome,
    ) -> Outcome {
        let member = entry.member_of(entry.target()?, name)?;
        let tag = member.tag().unwrap_or(Tag::SEQUENCE);
        let mark = self.draft.reopen(self.group, tag);
        more(self, member)?;
        if matches!(member.of().shape(), Shape::Sequence(_)) {
            self.draft.arrange(mark, member.of(), entry.pair.to);
        }
        self.draft.wrap(mark, tag);
        Ok(())
    }
}

impl Entry {
    pub(super) fn target(&self) -> Outcome<&'static Member> {
        self.target.ok_or(Stop::Unfit(self.label))
    }

    /// The entry of a child of this field.
    #[inline(always)]
    pub(super) fn below<'f>(&self, child: Child<'f>) -> Option<(&Self, Field<'f>)> {
        let Child::Known(field) = child else { return None };
        let offset = std::ptr::from_ref(field.member())
            .addr()
            .checked_sub(self.source.of().members().as_ptr().addr())?;
        Some((self.children.get(offset / size_of::<Member>())?.as_ref()?, field))
    }

    /// The label of a member of this field.
    pub(super) fn label_of(&self, name: &str) -> u16 {
        self.children
            .iter()
            .flatten()
            .find(|child| child.source.name() == name)
            .map_or(self.label, |child| child.label)
    }

    fn member_of(&self, parent: &Member, name: &str) -> Outcome<&'static Member> {
        let mut members = parent.of().members().iter();
        members
            .find(|member| member.is_in(self.pair.to) && member.name() == name)
            .ok_or(Stop::Unfit(self.label))
    }
}

/// Else the same content under the same tag is written as the same octets anyway.
pub(super) fn has_long_header(element: Tlv<'_>) -> bool {
    element.raw().len() - element.content().len() > 2
}

fn lacks_mandatory_member(field: &Field<'_>, entry: &Entry) -> bool {
    let mut mandatory =
        field.type_().members().iter().filter(|member| member.is_mandatory_in(entry.pair.from));
    mandatory.any(|member| matches!(field.child(member.name()), Ok(None)))
}

/// `tag`, primitive or constructed as `model` is.
fn in_form_of(model: Tag, tag: Tag) -> Tag {
    let primitive = Tag::new(tag.class(), tag.number());
    if model.is_constructed() { primitive.constructed() } else { primitive }
}

/// Writes elements again with the shortest lengths.
pub(super) fn shorten(draft: &mut Draft, elements: &[u8]) {
    fn write(draft: &mut Draft, elements: &[u8], depth: usize) {
        for element in Reader::new(elements).flatten() {
            let mark = draft.mark();
            match element.tag().is_constructed() && depth > 0 && element.children().all(|child| child.is_ok())
            {
                true => write(draft, element.content(), depth - 1),
                false => draft.raw(element.content()),
            }
            draft.wrap(mark, element.tag());
        }
    }
    write(draft, elements, Path::MAX_STEPS);
}
