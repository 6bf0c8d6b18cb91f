//! The fields that hooks read in nearly every call. Their places are noted on the way through an argument, so
//! that no hook has to search for them.

use capgate_parser::ber::{Reader, Tlv};
use capgate_parser::schema::Field;

use super::read::find;
use super::stop::{FieldResult, Stop};

macro_rules! captures {
    ($($name:ident: $owners:expr => $path:expr,)*) => {
        /// A field whose place is noted.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Capture { $($name),* }

        impl Capture {
            const ALL: &[Self] = &[$(Self::$name),*];

            /// The operations or members that have the field, and the names that lead from them to it.
            const fn definition(self) -> (&'static [&'static str], &'static [&'static str]) {
                match self { $(Self::$name => (&$owners, &$path)),* }
            }
        }
    };
}

const GRANT: &str = "applyCharging";
const CHARACTERISTICS: &str = "aChBillingChargingCharacteristics";
const PERIOD: &str = "timeDurationCharging";
const RESULT: &str = "timeDurationChargingResult";
const TIME: &str = "timeInformation";
const REPORT: &str = "eventReportBCSM";
const INTERACTIONS: [&str; 2] = ["playAnnouncement", "promptAndCollectUserInformation"];

captures! {
    Party: [GRANT, RESULT, "fCIBCCCAMELsequence1"] => ["partyToCharge"],
    ChargingAddress: [GRANT] => ["aChChargingAddress"],
    Period: [GRANT] => [CHARACTERISTICS, PERIOD],
    Duration: [GRANT] => [CHARACTERISTICS, PERIOD, "maxCallPeriodDuration"],
    Release: [GRANT] => [CHARACTERISTICS, PERIOD, "releaseIfdurationExceeded"],
    Tone: [GRANT] => [CHARACTERISTICS, PERIOD, "tone"],
    AudibleIndicator: [GRANT] => [CHARACTERISTICS, PERIOD, "audibleIndicator"],
    PeriodExtensions: [GRANT] => [CHARACTERISTICS, PERIOD, "timeDurationExtensions"],
    ChargingResult: ["applyChargingReport"] => [RESULT],
    TimeIfNoSwitch: [RESULT] => [TIME, "timeIfNoTariffSwitch"],
    TimeSinceSwitch: [RESULT] => [TIME, "timeIfTariffSwitch", "timeSinceTariffSwitch"],
    SwitchInterval: [RESULT] => [TIME, "timeIfTariffSwitch", "tariffSwitchInterval"],
    LegActive: [RESULT] => ["legActive"],
    Event: [REPORT] => ["eventTypeBCSM"],
    EventLeg: [REPORT] => ["legID"],
    MessageType: [REPORT, "eventReportSMS"] => ["miscCallInfo", "messageType"],
    DisconnectForbidden: INTERACTIONS => ["disconnectFromIPForbidden"],
    CompleteNotification: INTERACTIONS => ["requestAnnouncementCompleteNotification"],
}

const _: () = assert!(Capture::ALL.len() <= u32::BITS as usize, "each capture needs a bit");

impl Capture {
    #[inline(always)]
    pub(crate) fn bit(self) -> u32 {
        1 << self as u8
    }

    /// The capture of the field with this full name, if it has one.
    pub(crate) fn of(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|capture| capture.is_at(name, capture.definition().1.len()))
    }

    /// True if the member with this full name lies between a captured field and the owner of that field.
    pub(crate) fn lies_below(name: &str) -> bool {
        let is_above = |capture: &Self| (1..capture.definition().1.len()).any(|len| capture.is_at(name, len));
        Self::ALL.iter().any(is_above)
    }

    /// True if `name` ends with an owner and the first `len` names of the path.
    fn is_at(self, name: &str, len: usize) -> bool {
        let ((owners, path), mut names) = (self.definition(), name.rsplit('.'));
        path[..len].iter().rev().all(|&step| names.next() == Some(step))
            && names.next().is_some_and(|owner| owners.contains(&owner))
    }
}

/// The places of the captured fields in the argument that is being translated.
#[derive(Debug)]
pub(crate) struct Captures {
    places: [Place; Capture::ALL.len()],
    /// A bit for each field that has been met.
    present: u32,
    /// Every captured field so far has been met. Otherwise a field has to be searched for by its name.
    is_complete: bool,
}

/// Where the content of a field lies in memory.
#[derive(Clone, Copy, Debug)]
struct Place {
    address: usize,
    len: u32,
    is_constructed: bool,
}

/// The content of a captured field.
#[derive(Clone, Copy)]
pub(crate) struct Captured<'f> {
    pub content: &'f [u8],
    pub is_constructed: bool,
}

impl<'f> From<Tlv<'f>> for Captured<'f> {
    #[inline(always)]
    fn from(element: Tlv<'f>) -> Self {
        Self { content: element.content(), is_constructed: element.tag().is_constructed() }
    }
}

impl<'f> Captured<'f> {
    #[inline(always)]
    pub(crate) fn children(self) -> Reader<'f> {
        Reader::new(self.content)
    }

    /// The value of a BOOLEAN.
    #[inline(always)]
    pub(crate) fn is_true(self) -> FieldResult<bool> {
        match (self.is_constructed, self.content) {
            (false, &[octet]) => Ok(octet != 0),
            _ => Err(Stop::Malformed),
        }
    }

    /// The value of an INTEGER or an ENUMERATED.
    #[inline(always)]
    fn integer(self) -> FieldResult<i64> {
        match (self.is_constructed, self.content) {
            (false, &[first, ref rest @ ..]) if rest.len() < 8 => {
                Ok(rest.iter().fold((first as i8).into(), |value, &octet| value << 8 | i64::from(octet)))
            }
            _ => Err(Stop::Malformed),
        }
    }
}

impl Captures {
    /// With these captures, every field is searched for by its name.
    pub(crate) const NONE: Self = Self {
        places: [Place { address: 0, len: 0, is_constructed: false }; _],
        present: 0,
        is_complete: false,
    };

    #[inline(always)]
    pub(super) fn start_argument(&mut self, is_captured: bool) {
        (self.present, self.is_complete) = (0, is_captured);
    }

    /// Notes that a part of the argument was not walked by its table, and may hold a captured field.
    pub(super) fn mark_incomplete(&mut self) {
        self.is_complete = false;
    }

    /// Notes that the content of a field has `len` octets, which lie at `address`.
    #[inline(always)]
    pub(super) fn note(&mut self, capture: Capture, address: usize, len: usize, is_constructed: bool) {
        self.present |= capture.bit();
        self.places[capture as usize] = Place { address, len: len as u32, is_constructed };
    }

    /// Notes a field that no table has accepted. Of two such fields the first counts, as in a search.
    #[inline(always)]
    pub(super) fn note_element(&mut self, capture: Capture, element: Tlv<'_>) {
        if !self.has_any(capture.bit()) {
            let content = element.content();
            self.note(capture, content.as_ptr().addr(), content.len(), element.tag().is_constructed());
        }
    }

    /// The captured field within `field`, which is its owner or a member on the way from there.
    ///
    /// All members of `field` have to be translated or scanned before this is called.
    #[inline(always)]
    pub(crate) fn element<'f>(
        &self,
        field: &Field<'f>,
        capture: Capture,
    ) -> FieldResult<Option<Captured<'f>>> {
        match (self.is_complete, self.has_any(capture.bit())) {
            (true, false) => Ok(None),
            (true, _) => {
                let (Place { address, len, is_constructed }, whole) =
                    (self.places[capture as usize], field.element().raw());
                let content = whole
                    .get(address.wrapping_sub(whole.as_ptr().addr())..)
                    .and_then(|it| it.get(..len as usize));
                Ok(Some(Captured { content: content.ok_or(Stop::Malformed)?, is_constructed }))
            }
            (false, _) => search(field, capture),
        }
    }

    /// `argument` from the start of a field on, which a table has accepted with a tag and a length of one octet each.
    #[inline(always)]
    pub(super) fn encoded<'f>(&self, argument: &'f [u8], capture: Capture) -> Option<&'f [u8]> {
        let Place { address, len, .. } = self.places[capture as usize];
        (len < 0x80 && self.has_any(capture.bit())).then_some(())?;
        argument.get((address - 2).wrapping_sub(argument.as_ptr().addr())..)
    }

    /// True if any of the fields with these bits has been met.
    #[inline(always)]
    pub(super) fn has_any(&self, bits: u32) -> bool {
        self.present & bits != 0
    }

    /// The value of a captured INTEGER or ENUMERATED.
    #[inline(always)]
    pub(crate) fn integer(&self, field: &Field<'_>, capture: Capture) -> FieldResult<Option<i64>> {
        self.element(field, capture)?.map(Captured::integer).transpose()
    }

    /// The value of a captured BOOLEAN.
    #[inline(always)]
    pub(crate) fn boolean(&self, field: &Field<'_>, capture: Capture) -> FieldResult<Option<bool>> {
        self.element(field, capture)?.map(Captured::is_true).transpose()
    }
}

#[cold]
#[inline(never)]
fn search<'f>(field: &Field<'f>, capture: Capture) -> FieldResult<Option<Captured<'f>>> {
    let (_, path) = capture.definition();
    let passed = path.iter().position(|&name| name == field.member().name()).map_or(0, |index| index + 1);
    Ok(find(field, &path[passed..])?.map(|found| found.element().into()))
}
