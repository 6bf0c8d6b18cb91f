//! Defines the messages that the simulated switch and SCF exchange.
//!
//! Numbers and times are derived from the IMSI. So each side can check the other's message in full, and
//! notices a message that arrives in the wrong dialogue.

use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::{CallEvent, Context, Operation, Protocol, SmsEvent};
use capgate_parser::tcap::{Component, Components, write};
use clap::ValueEnum;
use serde::Serialize;

/// The short code that the SCF redirects.
pub(super) const VOICEMAIL: &str = "121";

/// The short code for which the SCF plays an announcement.
pub(super) const BALANCE_ENQUIRY: &str = "123";

/// The invoke id of PlayAnnouncement, to which the switch's report is linked.
const ANNOUNCEMENT_ID: i8 = 2;

/// The numbers start at +44 7700 900000, in a range that is reserved for fiction.
const FIRST_NUMBER: u64 = 447_700_900_000;
const SWITCH_NUMBER: u64 = FIRST_NUMBER + 10;

const NORMAL_CLEARING: [u8; 2] = [0x80, 0x90];
const USER_BUSY: [u8; 2] = [0x80, 0x91];

/// Every call has the time 2026-01-02 03:04:05 UTC.
const TIME_AND_TIMEZONE: [u8; 8] = [0x02, 0x62, 0x10, 0x20, 0x30, 0x40, 0x50, 0x00];

const INTERRUPTED: i64 = 0;
const NOTIFY: i64 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Scenario {
    /// The call is answered, is granted time and reports it, in five messages
    Prepaid,
    /// The call is to a short code, which the SCF connects elsewhere, in two messages
    Redirect,
    /// The prepaid call finds the called number busy, in four messages
    Busy,
    /// A short message is submitted and reported, in three messages
    Sms,
    /// The call is to a short code, for which the SCF plays an announcement, in four messages
    Announcement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Version {
    V2,
    V3,
    V4,
}

impl Version {
    pub fn of(context: &Context) -> Option<Self> {
        match context.protocol() {
            Protocol::CapV2 => Some(Self::V2),
            Protocol::CapV3 => Some(Self::V3),
            Protocol::CapV4 => Some(Self::V4),
            _ => None,
        }
    }
}

/// The components of one message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptStep {
    Trigger { scenario: Scenario, service_key: u32 },
    Grant,
    Answered,
    HungUp,
    Release,
    FoundBusy,
    ReleaseBusy,
    Redirect,
    ContinueSms,
    SmsSubmitted,
    Announce,
    Announced,
    ReleaseAnnounced,
}

/// One simulated call or short message. Its version and IMSI decide the content of all its messages.
#[derive(Clone, Copy, Debug)]
pub struct ScriptedCall {
    pub version: Version,
    /// The IMSI as a number. It is padded with leading zeros to 15 digits.
    pub imsi: u64,
}

impl ScriptedCall {
    /// Returns the application context. CAP v2 has no short messages, so a v2 switch uses v3 for them.
    pub fn context(self, scenario: Scenario) -> &'static Context {
        match (scenario, self.version) {
            (Scenario::Sms, Version::V4) => Context::V4_SMS,
            (Scenario::Sms, _) => Context::V3_SMS,
            (_, Version::V2) => Context::V2_CALL,
            (_, Version::V3) => Context::V3_CALL,
            (_, Version::V4) => Context::V4_CALL,
        }
    }

    /// Returns whether `actual` has the operations and the arguments of `step`. Invoke ids may differ.
    pub fn matches(self, step: ScriptStep, actual: Components<'_>) -> bool {
        let mut buffer = [0; 256];
        let mut writer = Writer::new(&mut buffer);
        self.write(step, &mut writer);
        writer.finish().is_ok_and(|expected| operations(Components::new(expected)).eq(operations(actual)))
    }

    pub fn write(self, step: ScriptStep, w: &mut Writer<'_>) {
        use Operation as Op;
        match step {
            ScriptStep::Trigger { scenario: Scenario::Sms, service_key } => {
                invoke(w, 1, Op::INITIAL_DP_SMS, |w| self.initial_dp_sms(w, service_key))
            }
            ScriptStep::Trigger { scenario, service_key } => {
                invoke(w, 1, Op::INITIAL_DP, |w| self.initial_dp(w, scenario, service_key))
            }
            ScriptStep::Grant => {
                invoke(w, 1, Op::REQUEST_REPORT_BCSM_EVENT, call_events);
                invoke(w, 2, Op::APPLY_CHARGING, |w| self.apply_charging(w));
                write::invoke(w, 3, Op::CONTINUE.0, |_| {});
            }
            ScriptStep::Answered => {
                invoke(w, 2, Op::EVENT_REPORT_BCSM, |w| event_report(w, CallEvent::O_ANSWER, None, 2, NOTIFY))
            }
            ScriptStep::HungUp => {
                charging_report(w, 3, 1 + self.imsi % 599);
                invoke(w, 4, Op::EVENT_REPORT_BCSM, |w| {
                    event_report(w, CallEvent::O_DISCONNECT, Some((7, NORMAL_CLEARING)), 1, INTERRUPTED)
                });
            }
            ScriptStep::FoundBusy => {
                charging_report(w, 2, 0);
                invoke(w, 3, Op::EVENT_REPORT_BCSM, |w| {
                    event_report(w, CallEvent::O_CALLED_PARTY_BUSY, Some((3, USER_BUSY)), 2, INTERRUPTED)
                });
            }
            ScriptStep::Release => {
                write::invoke(w, 4, Op::RELEASE_CALL.0, |w| w.octets(Tag::OCTET_STRING, &NORMAL_CLEARING))
            }
            ScriptStep::ReleaseBusy => {
                write::invoke(w, 4, Op::RELEASE_CALL.0, |w| w.octets(Tag::OCTET_STRING, &USER_BUSY))
            }
            ScriptStep::Redirect => invoke(w, 1, Op::CONNECT, |w| {
                w.nested(constructed(0), |w| number(w, Tag::OCTET_STRING, &[0x04, 0x10], self.other_party()));
            }),
            ScriptStep::ContinueSms => {
                invoke(w, 1, Op::REQUEST_REPORT_SMS_EVENT, sms_events);
                write::invoke(w, 2, Op::CONTINUE_SMS.0, |_| {});
            }
            ScriptStep::SmsSubmitted => invoke(w, 2, Op::EVENT_REPORT_SMS, |w| {
                w.integer(tag(0), SmsEvent::O_SMS_SUBMISSION.0.into());
                w.nested(constructed(2), |w| w.integer(tag(0), NOTIFY));
            }),
            ScriptStep::Announce => {
                invoke(w, 1, Op::CONNECT_TO_RESOURCE, |w| w.octets(tag(3), &[])); // resourceAddress: none
                invoke(w, ANNOUNCEMENT_ID, Op::PLAY_ANNOUNCEMENT, |w| self.information_to_send(w));
            }
            ScriptStep::Announced => self.resource_report(w),
            ScriptStep::ReleaseAnnounced => {
                write::invoke(w, 3, Op::DISCONNECT_FORWARD_CONNECTION.0, |_| {});
                self.write(ScriptStep::Release, w);
            }
        }
    }

    fn own_number(self) -> u64 {
        FIRST_NUMBER + self.imsi % 1000
    }

    fn other_party(self) -> u64 {
        FIRST_NUMBER + self.imsi % 997
    }

    fn initial_dp(self, w: &mut Writer<'_>, scenario: Scenario, service_key: u32) {
        w.integer(tag(0), service_key.into());
        number(w, tag(3), &[0x04, 0x13], self.own_number()); // callingPartyNumber
        w.octets(tag(5), &[0x0a]); // callingPartysCategory: ordinary
        number(w, tag(10), &[0x04, 0x13], SWITCH_NUMBER); // locationNumber
        w.nested(constructed(27), |w| w.octets(tag(0), &[0x80, 0x90, 0xa3])); // bearerCapability: speech, A-law
        w.integer(tag(28), CallEvent::COLLECTED_INFO.0.into());
        w.octets(tag(50), &packed::<8>(self.imsi, 15));
        w.nested(constructed(52), location);
        w.nested(constructed(53), |w| w.octets(tag(3), &[0x11])); // ext-basicServiceCode: telephony
        w.octets(tag(54), &(self.imsi as u32).to_be_bytes()); // callReferenceNumber
        number(w, tag(55), &[0x91], SWITCH_NUMBER); // mscAddress
        match scenario {
            Scenario::Redirect => w.octets(tag(56), &[0x81, 0x21, 0xf1]), // calledPartyBCDNumber: VOICEMAIL
            Scenario::Announcement => w.octets(tag(56), &[0x81, 0x21, 0xf3]), // BALANCE_ENQUIRY
            _ => number(w, tag(56), &[0x91], self.other_party()),
        }
        w.octets(tag(57), &TIME_AND_TIMEZONE);
        if self.version == Version::V4 {
            w.nested(constructed(59), |w| w.octets(tag(4), &[0x04, 0xf0])); // supportedCamelPhases: 1 to 4
        }
    }

    fn initial_dp_sms(self, w: &mut Writer<'_>, service_key: u32) {
        w.integer(tag(0), service_key.into());
        number(w, tag(1), &[0x91], self.other_party()); // destinationSubscriberNumber
        number(w, tag(2), &[0x91], self.own_number()); // callingPartyNumber
        w.integer(tag(3), SmsEvent::SMS_COLLECTED_INFO.0.into());
        w.octets(tag(4), &packed::<8>(self.imsi, 15));
        w.nested(constructed(5), location);
        number(w, tag(7), &[0x91], FIRST_NUMBER + 20); // sMSCAddress
        w.octets(tag(8), &TIME_AND_TIMEZONE);
        w.octets(tag(9), &[0x01]); // tPShortMessageSpecificInfo: SMS-SUBMIT
        w.octets(tag(10), &[0]); // tPProtocolIdentifier
        w.octets(tag(11), &[0]); // tPDataCodingScheme
    }

    /// Writes an inbandInfo with one elementaryMessageID.
    fn information_to_send(self, w: &mut Writer<'_>) {
        let message = |w: &mut Writer<'_>| w.integer(tag(0), 1000 + (self.imsi % 991) as i64);
        w.nested(constructed(0), |w| w.nested(constructed(0), |w| w.nested(constructed(0), message)));
    }

    /// Writes the Invoke that reports the end of the announcement. Only v4 says which report it is.
    fn resource_report(self, w: &mut Writer<'_>) {
        w.nested(constructed(1), |w| {
            w.integer(Tag::INTEGER, 2);
            w.integer(tag(0), ANNOUNCEMENT_ID.into()); // linkedID
            w.integer(Tag::INTEGER, Operation::SPECIALIZED_RESOURCE_REPORT.0.into());
            w.octets(if self.version == Version::V4 { tag(50) } else { Tag::NULL }, &[]);
        });
    }

    /// Writes a grant of one to five minutes, which ends with a warning tone and a release. Each version
    /// encodes the tone and the release in its own way.
    fn apply_charging(self, w: &mut Writer<'_>) {
        const TRUE: &[u8] = &[0xff];
        let time_duration_charging = |w: &mut Writer<'_>| {
            w.integer(tag(0), 600 + (self.imsi % 2401) as i64);
            match self.version {
                Version::V2 => w.nested(constructed(1), |w| w.octets(Tag::BOOLEAN, TRUE)),
                Version::V3 => [1, 3].into_iter().for_each(|member| w.octets(tag(member), TRUE)),
                Version::V4 => {
                    w.octets(tag(1), TRUE);
                    w.nested(constructed(3), |w| w.octets(Tag::BOOLEAN, TRUE));
                }
            }
        };
        w.nested(tag(0), |w| w.nested(constructed(0), time_duration_charging));
        w.nested(constructed(2), |w| w.integer(tag(0), 1)); // partyToCharge
    }
}

/// Returns the operation, the linked id and the argument of each component, or `None` for one that is not a
/// valid Invoke.
fn operations(components: Components<'_>) -> impl Iterator<Item = Option<impl PartialEq>> {
    components.map(|component| match component {
        Ok(Component::Invoke(invoke)) => {
            Some((invoke.operation, invoke.linked_id, invoke.argument().ok()?.map(|argument| argument.raw())))
        }
        _ => None,
    })
}

fn call_events(w: &mut Writer<'_>) {
    let events = [
        (CallEvent::ROUTE_SELECT_FAILURE, INTERRUPTED, 2),
        (CallEvent::O_CALLED_PARTY_BUSY, INTERRUPTED, 2),
        (CallEvent::O_NO_ANSWER, INTERRUPTED, 2),
        (CallEvent::O_ANSWER, NOTIFY, 2),
        (CallEvent::O_DISCONNECT, INTERRUPTED, 1),
        (CallEvent::O_DISCONNECT, INTERRUPTED, 2),
        (CallEvent::O_ABANDON, NOTIFY, 1),
    ];
    w.nested(constructed(0), |w| {
        for (event, mode, leg) in events {
            w.nested(Tag::SEQUENCE, |w| {
                w.integer(tag(0), event.0.into());
                w.integer(tag(1), mode);
                w.nested(constructed(2), |w| w.integer(tag(0), leg));
            });
        }
    });
}

fn sms_events(w: &mut Writer<'_>) {
    w.nested(constructed(0), |w| {
        for event in [SmsEvent::O_SMS_FAILURE, SmsEvent::O_SMS_SUBMISSION] {
            w.nested(Tag::SEQUENCE, |w| {
                w.integer(tag(0), event.0.into());
                w.integer(tag(1), NOTIFY);
            });
        }
    });
}

/// Writes the members of an event report. `cause` has the tag of the event's specific information, and the
/// cause in it.
fn event_report(
    w: &mut Writer<'_>,
    event: CallEvent,
    cause: Option<(u32, [u8; 2])>,
    leg: i64,
    message_type: i64,
) {
    w.integer(tag(0), event.0.into());
    if let Some((alternative, cause)) = cause {
        w.nested(constructed(2), |w| w.nested(constructed(alternative), |w| w.octets(tag(0), &cause)));
    }
    w.nested(constructed(3), |w| w.integer(tag(1), leg));
    w.nested(constructed(4), |w| w.integer(tag(0), message_type));
}

/// Writes the final charging report of a call. `time` is in tenths of a second.
fn charging_report(w: &mut Writer<'_>, id: i8, time: u64) {
    let result = |w: &mut Writer<'_>| {
        w.nested(constructed(0), |w| w.integer(tag(1), 1)); // partyToCharge
        w.nested(constructed(1), |w| w.integer(tag(0), time as i64));
        w.octets(tag(2), &[0]); // callActive
    };
    write::invoke(w, id, Operation::APPLY_CHARGING_REPORT.0, |w| {
        w.nested(Tag::OCTET_STRING, |w| w.nested(constructed(0), result))
    });
}

fn location(w: &mut Writer<'_>) {
    w.integer(Tag::INTEGER, 0); // ageOfLocationInformation
    number(w, tag(1), &[0x91], SWITCH_NUMBER); // vlr-number

    // The subscriber is in cell 1 of location area 1 in network 001 01.
    w.nested(constructed(3), |w| w.octets(tag(0), &[0x00, 0xf1, 0x10, 0, 1, 0, 1]));
}

fn invoke(w: &mut Writer<'_>, id: i8, operation: Operation, members: impl FnOnce(&mut Writer<'_>)) {
    write::invoke(w, id, operation.0, |w| w.nested(Tag::SEQUENCE, members));
}

/// Writes an international number of 12 digits after the leading octets of its format.
fn number(w: &mut Writer<'_>, tag: Tag, lead: &[u8], digits: u64) {
    w.nested(tag, |w| {
        w.raw(lead);
        w.raw(&packed::<6>(digits, 12));
    });
}

fn packed<const N: usize>(mut value: u64, digits: usize) -> [u8; N] {
    let mut octets = [0xff; N];
    for index in (0..digits).rev() {
        octets[index / 2] ^= (0xf ^ (value % 10) as u8) << (index % 2 * 4);
        value /= 10;
    }
    octets
}

const fn tag(number: u32) -> Tag {
    Tag::context(number)
}

/// Returns a constructed context tag.
const fn constructed(number: u32) -> Tag {
    Tag::context(number).constructed()
}
