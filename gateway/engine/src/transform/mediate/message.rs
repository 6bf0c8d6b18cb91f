//! A whole message: its context swapped, and its components translated up to the first that cannot be.

use capgate_parser::ber::{Oid, Reader, Tag, Tlv, Writer};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::edit::{Editor, Splices};
use capgate_parser::tcap::{COMPONENT_PORTION, DIALOGUE_PORTION, Kind, Message, write};

use super::draft::Draft;
use super::emulation::{Abandon, Phase};
use super::job::{Disconnection, Job, Losses, Replies};
use super::operations::{RELEASING, RESUMING, invokes_in, unused_report};
use super::plan::Plan;
use super::{MediationState, Plans, Refusal, Way};

/// The abstract syntax of CAP v4's reason for an abort, 0.4.0.0.1.1.2.2.
const ABORT_REASON: &[u8] = &[4, 0, 0, 1, 1, 2, 2];

const CHARGING: &[Operation] = &[
    Operation::APPLY_CHARGING,
    Operation::FURNISH_CHARGING_INFORMATION,
    Operation::FURNISH_CHARGING_INFORMATION_SMS,
    Operation::SEND_CHARGING_INFORMATION,
];

/// Without these a call would run on, or its time would not be billed.
const SETTLING: &[Operation] = &[
    Operation::RELEASE_CALL,
    Operation::RELEASE_SMS,
    Operation::DISCONNECT_LEG,
    Operation::APPLY_CHARGING_REPORT,
    Operation::CALL_INFORMATION_REPORT,
];

/// The dialogue cannot go on: an answer names another context than was proposed, or cannot be read or
/// written.
#[derive(Clone, Copy, Debug)]
pub struct Broken;

impl From<capgate_parser::Error> for Broken {
    fn from(_: capgate_parser::Error) -> Self {
        Self
    }
}

/// What has to be done with a translated message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Handling {
    #[default]
    Forward,
    /// It is the SCF's End, and a refusal has left it with neither a resumption nor a release.
    AddFallback,
    /// It is the switch's End, but it holds a request now, so the SCF needs its dialogue to answer in.
    ForwardAsContinue,
    /// It answers such a request, and the switch has no use for it.
    Withhold,
}

/// One worker's room for translation, and what its latest message came to.
#[derive(Debug)]
pub struct Translator {
    draft: Draft,
    /// The time of the next message. It is in seconds from the Unix epoch, so that it holds across restarts.
    pub now: u32,
    /// The labels of what was lost.
    pub losses: Losses,
    /// For the message's sender, ahead of any refusal.
    pub replies: Replies,
    /// The answer to the component that was refused, and its label.
    pub refusal: Option<(Refusal, u16)>,
    pub handling: Handling,
}

impl Default for Translator {
    fn default() -> Self {
        let (losses, replies, refusal, handling) = Default::default();
        Self { draft: Draft::new(), now: 0, losses, replies, refusal, handling }
    }
}

impl Translator {
    /// Gives the translation of `data`: that itself if nothing changes, or else the start of `out`.
    pub fn translate<'out>(
        &mut self,
        (plans, way): (&Plans, Way<'_>),
        memory: &mut MediationState,
        data: &'out [u8],
        splices: &mut Splices,
        out: &'out mut [u8],
    ) -> Result<&'out [u8], Broken> {
        self.losses.clear();
        self.replies.clear();
        (self.refusal, self.handling) = Default::default();
        let (message, whole, mut editor) = (Message::parse(data)?, Tlv::parse(data)?.0, splices.edit(data));
        // The portions stand in this order behind the ids.
        let last_id = message.dtid_element().or(message.otid_element());
        let ids_len =
            last_id.map_or(0, |id| id.raw().as_ptr_range().end.addr() - whole.content().as_ptr().addr());
        let mut portions = Reader::new(&whole.content()[ids_len..]);
        let (dialogue, components) =
            (portions.optional(DIALOGUE_PORTION)?, portions.optional(COMPONENT_PORTION)?);
        let has_nothing_to_swap = dialogue.is_none() && message.kind() != Kind::Begin;
        swap_context(&message, dialogue, components, way, memory, &mut editor)?;

        let (kind, was_abandoned) = (message.kind(), memory.call.emulation.abandon.is_reported());
        let Self { draft, now, losses, replies, .. } = self;
        let mut job = Job::new(way, (kind, *now), memory, (draft, losses, replies));
        self.refusal = components.and_then(|portion| job.components(plans.of(way.pair), portion));
        job.report_unused_period();
        job.release_last();
        self.handling = job.handling(self.refusal.is_some(), was_abandoned);
        match (components, job.draft.since(0)) {
            (None, []) => {}
            (None, _) => {
                job.draft.wrap(0, COMPONENT_PORTION);
                editor.append(whole, job.draft.since(0))?
            }
            (Some(portion), []) => editor.remove(portion)?,
            (Some(portion), same) if same == portion.content() && has_nothing_to_swap => return Ok(data),
            (Some(portion), same) if same == portion.content() => {}
            (Some(portion), translated) => editor.set_content(portion, translated)?,
        }
        Ok(editor.finish()?.write(out)?)
    }
}

impl<'a> Job<'a> {
    /// Gives the answer to the first component that is refused, and its label.
    fn components(&mut self, plan: &Plan, portion: Tlv<'a>) -> Option<(Refusal, u16)> {
        self.memory.invokes[usize::from(self.way.is_to_scf)].start_message();
        let mut elements = portion.children();
        // The receiver would act on what follows a refused operation as if that had been carried out.
        let (refused, refusal) = loop {
            let element = elements.next()?;
            self.ahead = elements.rest();
            if let Err(refusal) = self.component(plan, element) {
                break (element, refusal);
            }
        };
        // Only an SCF whose dialogue goes on can make up for charging that is refused or cut off.
        let has_second_try = self.kind == Kind::Continue && !self.way.is_to_scf;
        let loses_charging = || {
            refused.is_ok_and(|refused| invokes_any(refused, CHARGING))
                || invokes_in(elements.rest()).any(|operation| operation == Operation::APPLY_CHARGING)
        };
        if !has_second_try && loses_charging() {
            self.draft.rework(0, |draft, before| {
                let kept = Reader::new(before).flatten().filter(|&element| !invokes_any(element, RESUMING));
                kept.for_each(|element| draft.raw(element.raw()));
            });
        }
        while let Some(Ok(element)) = elements.next() {
            self.ahead = elements.rest();
            if invokes_any(element, SETTLING) {
                _ = self.component(plan, Ok(element));
            }
        }
        Some(refusal)
    }

    /// A v4 switch reports a leg's period, ahead of the event, even if the call ends before it has begun.
    fn report_unused_period(&mut self) {
        if self.way.is_to_scf
            && (self.memory.call.emulation.phase == Phase::CallerGone || self.kind == Kind::End)
            && let Some(report) = unused_report(self.memory)
        {
            self.draft.rework(0, |draft, others| {
                draft.write_with(|writer| report.write(writer));
                draft.raw(others);
            });
        }
    }

    /// A v4 switch still takes charging information behind a DisconnectLeg, but none does behind a release.
    fn release_last(&mut self) {
        if self.disconnection == Some(Disconnection::Released) {
            self.draft.rework(0, |draft, components| {
                for is_release in [false, true] {
                    let all = Reader::new(components).flatten();
                    all.filter(|&it| invokes_any(it, RELEASING) == is_release)
                        .for_each(|it| draft.raw(it.raw()));
                }
            });
        }
    }

    /// `was_abandoned` if an earlier message has reported an abandon as a request.
    fn handling(&mut self, has_refusal: bool, was_abandoned: bool) -> Handling {
        let (abandon, translated) = (&mut self.memory.call.emulation.abandon, self.draft.since(0));
        let instructs = || invokes_in(translated).any(|it| RESUMING.contains(&it) || RELEASING.contains(&it));
        match (self.way.is_to_scf, self.kind, *abandon) {
            (true, Kind::End, Abandon::Reported) if !was_abandoned && !has_refusal => {
                *abandon = Abandon::ReportedAndEnded;
                Handling::ForwardAsContinue
            }
            (false, _, Abandon::ReportedAndEnded) => Handling::Withhold,
            // A switch that has nothing left to report has left the dialogue, and would abort a Continue.
            (false, Kind::Continue, Abandon::Reported) if translated.is_empty() => Handling::Withhold,
            (false, Kind::End, _) if has_refusal && !was_abandoned && !instructs() => Handling::AddFallback,
            _ => Handling::Forward,
        }
    }
}

fn invokes_any(element: Tlv<'_>, operations: &[Operation]) -> bool {
    invokes_in(element.raw()).any(|operation| operations.contains(&operation))
}

/// Each side hears of its own context only.
fn swap_context(
    message: &Message<'_>,
    portion: Option<Tlv<'_>>,
    components: Option<Tlv<'_>>,
    way: Way<'_>,
    memory: &MediationState,
    editor: &mut Editor<'_>,
) -> Result<(), Broken> {
    let [switch, backend] = memory.oids();
    let (own, other) = if way.is_to_scf { (switch, backend) } else { (backend, switch) };
    let (Some(portion), Some(dialogue)) = (portion, message.dialogue()?) else {
        if let (Kind::Begin, Some(components)) = (message.kind(), components) {
            let mut buffer = [0; 64];
            let mut writer = Writer::new(&mut buffer);
            write::dialogue_request(&mut writer, other);
            editor.insert_before(components, writer.finish()?)?;
        }
        return Ok(());
    };
    let named = dialogue.context()?;
    if named.is_some_and(|named| named != own) && message.kind() != Kind::Abort {
        return Err(Broken);
    }
    if memory.is_context_implied && !way.is_to_scf {
        return Ok(editor.remove(portion)?);
    }
    if let Some(named) = named {
        editor.set_content(element_of(portion, named)?, other.content())?;
    }
    if let Ok(Some(information)) = dialogue.user_information()
        && way.pair.to != Protocol::CapV4
        && information
            .children()
            .any()
            .and_then(|external| external.children().required(Tag::OID))
            .is_ok_and(|oid| oid.content() == ABORT_REASON)
    {
        editor.remove(information)?;
    }
    Ok(())
}

/// The element in `portion` whose content `oid` is.
fn element_of<'a>(mut element: Tlv<'a>, oid: Oid<'_>) -> Result<Tlv<'a>, Broken> {
    let start = oid.content().as_ptr();
    // Unless its length is padded, it starts two octets earlier.
    let offset = start.addr().wrapping_sub(element.raw().as_ptr().addr() + 2);
    let guess = element.raw().get(offset..).and_then(|rest| Reader::new(rest).required(Tag::OID).ok());
    if let Some(guess) = guess.filter(|guess| std::ptr::eq(guess.content(), oid.content())) {
        return Ok(guess);
    }
    while element.content().as_ptr() != start {
        element = Reader::new(element.content())
            .flatten()
            .find(|child| child.raw().as_ptr_range().contains(&start))
            .ok_or(Broken)?;
    }
    Ok(element)
}
