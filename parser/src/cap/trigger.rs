use super::Operation;
use crate::ber::{Reader, Tag, Tlv};
use crate::schema::argument_tag;
use crate::tcap::{Code, Component, Components, Invoke};
use crate::{Digits, ErrorKind, Result};

/// The kind of service that a dialogue controls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    /// A call, opened by InitialDP.
    Call,
    /// A short message, opened by InitialDPSMS.
    Sms,
    /// A data session, opened by InitialDPGPRS.
    Gprs,
}

#[derive(Clone, Copy)]
enum Coding {
    Isup,
    /// A dialled number holds digits whatever its type. Only an address string can be alphanumeric.
    Bcd,
    AddressString,
}

/// The context tags of the members that routing reads. Where several members may hold a number, the first
/// that has digits is used.
struct Members {
    service_key: u32,
    imsi: Tag,
    event_type: u32,
    calling: &'static [(u32, Coding)],
    called: &'static [(u32, Coding)],
}

const CALL: Members = {
    const fn tag(name: &str) -> u32 {
        argument_tag(Operation::INITIAL_DP, name)
    }
    Members {
        service_key: tag("serviceKey"),
        imsi: Tag::context(tag("iMSI")),
        event_type: tag("eventTypeBCSM"),
        calling: &[(tag("callingPartyNumber"), Coding::Isup)],
        called: &[(tag("calledPartyNumber"), Coding::Isup), (tag("calledPartyBCDNumber"), Coding::Bcd)],
    }
};

const SMS: Members = {
    const fn tag(name: &str) -> u32 {
        argument_tag(Operation::INITIAL_DP_SMS, name)
    }
    Members {
        service_key: tag("serviceKey"),
        imsi: Tag::context(tag("iMSI")),
        event_type: tag("eventTypeSMS"),
        calling: &[(tag("callingPartyNumber"), Coding::AddressString)],
        called: &[
            (tag("destinationSubscriberNumber"), Coding::AddressString),
            (tag("calledPartyNumber"), Coding::AddressString),
        ],
    }
};

const GPRS: Members = {
    const fn tag(name: &str) -> u32 {
        argument_tag(Operation::INITIAL_DP_GPRS, name)
    }
    Members {
        service_key: tag("serviceKey"),
        imsi: Tag::context(tag("iMSI")),
        event_type: tag("gPRSEventType"),
        calling: &[(tag("mSISDN"), Coding::AddressString)],
        called: &[],
    }
};

// The service key has one tag in all three triggers. A constant saves a load in the most frequent accessor.
const SERVICE_KEY: u32 = CALL.service_key;
const _: () = assert!(SMS.service_key == SERVICE_KEY && GPRS.service_key == SERVICE_KEY);

impl Service {
    /// Returns the service that `operation` opens, if it opens one.
    #[inline]
    pub fn opened_by(operation: Operation) -> Option<Self> {
        match operation {
            Operation::INITIAL_DP => Some(Self::Call),
            Operation::INITIAL_DP_SMS => Some(Self::Sms),
            Operation::INITIAL_DP_GPRS => Some(Self::Gprs),
            _ => None,
        }
    }

    /// Returns the tags of the members. They are the same in CAP v1 to v4, and in CS1 as far as it has the
    /// members.
    #[inline]
    fn members(self) -> &'static Members {
        match self {
            Self::Call => &CALL,
            Self::Sms => &SMS,
            Self::Gprs => &GPRS,
        }
    }
}

/// An InitialDP, InitialDPSMS or InitialDPGPRS.
///
/// An accessor reads as far as its member and no further, and does not check size bounds.
#[derive(Clone, Copy, Debug)]
pub struct Trigger<'a> {
    service: Service,
    invoke_id: i32,
    members: Result<&'a [u8]>,
}

impl<'a> Trigger<'a> {
    /// Returns the first trigger among the components of a CAP or INAP message.
    ///
    /// The search fails if a malformed component precedes the trigger. A malformed argument makes the
    /// accessors fail.
    #[inline(always)]
    pub fn find(components: Components<'a>) -> Result<Option<Self>> {
        for component in components {
            if let Component::Invoke(invoke) = component?
                && let Some(trigger) = Self::of(invoke)
            {
                return Ok(Some(trigger));
            }
        }
        Ok(None)
    }

    /// Views `invoke` as a trigger, if it is one.
    #[inline(always)]
    pub fn of(invoke: Invoke<'a>) -> Option<Self> {
        let Code::Local(code) = invoke.operation else { return None };
        let service = Service::opened_by(Operation(code))?;
        let members = invoke.argument_reader().required(Tag::SEQUENCE).map(Tlv::content);
        Some(Self { service, invoke_id: invoke.id, members })
    }

    /// Returns what the dialogue controls.
    #[inline]
    pub fn service(&self) -> Service {
        self.service
    }

    /// Returns the id of the Invoke.
    #[inline]
    pub fn invoke_id(&self) -> i32 {
        self.invoke_id
    }

    /// Returns the service key.
    #[inline(always)]
    pub fn service_key(&self) -> Result<Option<u32>> {
        let Some(element) = self.member(SERVICE_KEY)? else { return Ok(None) };
        u32::try_from(element.integer::<i32>()?).map(Some).map_err(|_| ErrorKind::BadValue.at(element.raw()))
    }

    /// Returns the IMSI. CS1 has none.
    #[inline(always)]
    pub fn imsi(&self) -> Result<Option<Digits<'a>>> {
        let Some(element) = Reader::new(self.members?).member(self.service.members().imsi)? else {
            return Ok(None);
        };
        Ok(Some(Digits::packed(element.octets()?, false)))
    }

    /// Returns the detection point. Depending on the [`service`](Self::service), it is the value of a
    /// [`CallEvent`](super::CallEvent), an [`SmsEvent`](super::SmsEvent) or a
    /// [`GprsEvent`](super::GprsEvent).
    #[inline]
    pub fn event_type(&self) -> Result<Option<u8>> {
        self.member(self.service.members().event_type)?.map(Tlv::integer).transpose()
    }

    /// Returns the calling party's number, or the MSISDN of a data session.
    pub fn calling_number(&self) -> Result<Option<Digits<'a>>> {
        self.number(self.service.members().calling)
    }

    /// Returns the called number. For a call, that is calledPartyNumber or else calledPartyBCDNumber. For a
    /// short message, it is destinationSubscriberNumber or else calledPartyNumber. An empty number counts as
    /// absent.
    pub fn called_number(&self) -> Result<Option<Digits<'a>>> {
        self.number(self.service.members().called)
    }

    #[inline(always)]
    fn member(&self, tag: u32) -> Result<Option<Tlv<'a>>> {
        Reader::new(self.members?).member(Tag::context(tag))
    }

    fn number(&self, places: &[(u32, Coding)]) -> Result<Option<Digits<'a>>> {
        let mut found = None;
        for &(tag, coding) in places {
            let Some(element) = self.member(tag)? else { continue };
            found = match (coding, element.octets()?) {
                (_, []) => Some(Digits::packed(&[], false)),
                (Coding::Isup, number) => Some(Digits::of_isup_number(number)?),
                (Coding::Bcd, [_, digits @ ..]) => Some(Digits::packed(digits, false)),
                (Coding::AddressString, address) => Digits::of_address_string(address)?,
            };
            if found.is_none_or(|digits| digits.iter().next().is_some()) {
                break;
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    fn trigger(components: &[u8]) -> Trigger<'_> {
        Trigger::find(Components::new(components)).unwrap().unwrap()
    }

    fn fields(trigger: Trigger<'_>) -> (Option<u32>, Option<u8>, [String; 3]) {
        let numbers = [trigger.imsi(), trigger.calling_number(), trigger.called_number()];
        let numbers =
            numbers.map(|number| number.unwrap().map(|digits| digits.to_string()).unwrap_or_default());
        (trigger.service_key().unwrap(), trigger.event_type().unwrap(), numbers)
    }

    #[test]
    fn reads_a_call_that_is_not_the_first_component() {
        let wire = hex!(
            "a106 020101 020137"
            "a12c 020180 020100 3024 80047fffffff 83080413447700090010 9c0102"
            "9f32060001012143f5 9f38058170070990"
        );
        let numbers = ["00101012345", "447700900001", "07709009"].map(str::to_owned);
        assert_eq!(fields(trigger(&wire)), (Some(0x7fff_ffff), Some(2), numbers));
        assert_eq!((trigger(&wire).service(), trigger(&wire).invoke_id()), (Service::Call, -128));
    }

    #[test]
    fn reads_a_short_message_and_a_data_session() {
        let sms = hex!("a11d 020101 02013c 3015 800105 81039121f3 82039154f6 830101 8403000101");
        assert_eq!(fields(trigger(&sms)), (Some(5), Some(1), ["001010", "456", "123"].map(str::to_owned)));
        let gprs = hex!("a118 020101 02014e 3010 800106 81010b 82039154f6 8303000101");
        assert_eq!(fields(trigger(&gprs)), (Some(6), Some(11), ["001010", "456", ""].map(str::to_owned)));
    }

    #[test]
    fn a_fault_shows_only_in_the_members_behind_it() {
        let broken = trigger(&hex!("a10e 020101 020100 3006 800107 837f00"));
        assert_eq!(broken.service_key(), Ok(Some(7)));
        assert_eq!(broken.imsi().unwrap_err().kind(), ErrorKind::Truncated);
    }

    #[test]
    fn a_missing_argument_and_a_negative_key_are_malformed() {
        let kind = |wire: &[u8]| trigger(wire).service_key().unwrap_err().kind();
        assert_eq!(kind(&hex!("a106 020101 020100")), ErrorKind::Missing);
        assert_eq!(kind(&hex!("a10b 020101 020100 3003 8001ff")), ErrorKind::BadValue);
    }
}
