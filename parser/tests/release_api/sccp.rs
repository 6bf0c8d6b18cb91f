//! The public items of `capgate_parser::sccp` in the release.

use std::hash::Hash;

use capgate_parser::sccp::{
    Address, Delivery, Envelope, Format, GlobalTitle, MAX_DATA_LEN, MAX_SEGMENTS, Management, ManagementKind,
    Message, Reassembly, ReturnCause, Segmentation, Segments, Variant,
};
use capgate_parser::{Digits, Result};

implements!(Address<'a>: Copy + Eq);
fields! {
    Address<'a> => variant: Variant, national: bool, route_on_ssn: bool, point_code: Option<u32>,
    ssn: Option<u8>, global_title: Option<GlobalTitle<'a>>
}
functions! {
    Address::new(variant: Variant) -> Address<'a>;
    Address::parse(input: &'a [u8], network: Variant) -> Result<Address<'a>>;
    Address::write(this: &Address<'a>, out: &'out mut [u8]) -> Result<&'out [u8]>;
}

implements!(Delivery: Copy + Eq);
all_variants! { Delivery => Forward { in_sequence: bool, return_on_error: bool }, Returned(ReturnCause) }

implements!(Envelope<'a>: Copy + Eq);
fields! {
    Envelope<'a> => format: Format, delivery: Delivery, hops: u8, called: &'a [u8], calling: &'a [u8],
    segmentation: Option<Segmentation>
}
constants! { Envelope as u8 => MAX_HOPS }
functions! {
    Envelope::new(called: &'a [u8], calling: &'a [u8]) -> Envelope<'a>;
    Envelope::importance(this: &Envelope<'a>) -> Option<u8>;
    Envelope::encoded_len(this: &Envelope<'a>, data_len: usize) -> Option<usize>;
    Envelope::write(this: &Envelope<'a>, out: &'out mut [u8], data_len: usize) -> Result<&'out mut [u8]>;
}

implements!(Format: Copy + Eq + Hash);
all_variants! { Format => Unitdata, Extended, Long }

implements!(GlobalTitle<'a>: Copy + Eq);
functions! {
    GlobalTitle::parse(form: u8, raw: &'a [u8], variant: Variant) -> Result<GlobalTitle<'a>>;
    GlobalTitle::form(this: GlobalTitle<'a>) -> u8;
    GlobalTitle::translation_type(this: GlobalTitle<'a>) -> Option<u8>;
    GlobalTitle::numbering_plan(this: GlobalTitle<'a>) -> Option<u8>;
    GlobalTitle::encoding_scheme(this: GlobalTitle<'a>) -> Option<u8>;
    GlobalTitle::nature(this: GlobalTitle<'a>) -> Option<u8>;
    GlobalTitle::digits(this: GlobalTitle<'a>) -> Option<Digits<'a>>;
}
const _: usize = MAX_DATA_LEN;
const _: usize = MAX_SEGMENTS;

implements!(Management: Copy + Eq);
fields! {
    Management => kind: ManagementKind, ssn: u8, point_code: u32, multiplicity: u8, congestion: Option<u8>
}
constants! { Management as u8 => SSN }
functions! {
    Management::new(kind: ManagementKind, point_code: u32, ssn: u8) -> Management;
    Management::parse(data: &[u8], variant: Variant) -> Result<Management>;
    Management::write(this: &Management, out: &'out mut [u8], variant: Variant) -> Result<&'out [u8]>;
}

implements!(ManagementKind: Copy + Eq + Hash);
constants! {
    ManagementKind as ManagementKind => ALLOWED, PROHIBITED, STATUS_TEST, OUT_OF_SERVICE_REQUEST,
    OUT_OF_SERVICE_GRANT, CONGESTED
}
constants! { ManagementKind as &[ManagementKind] => KNOWN }
const_functions! {
    ManagementKind(code: u8) -> ManagementKind;
    ManagementKind::name(this: ManagementKind) -> Option<&'static str>;
}

implements!(Message<'a>: Copy);
functions! {
    Message::parse(input: &'a [u8]) -> Result<Message<'a>>;
    Message::envelope(this: Message<'a>) -> Envelope<'a>;
    Message::data(this: Message<'a>) -> &'a [u8];
}

implements!(Reassembly: Clone + Default);
const_functions! {
    Reassembly::new() -> Reassembly;
}
functions! {
    Reassembly::push(
        this: &'b mut Reassembly, segmentation: Segmentation, share: &[u8]
    ) -> Result<Option<&'b [u8]>>;
    Reassembly::first_share(this: &'b Reassembly) -> &'b [u8];
}

implements!(ReturnCause: Copy + Eq + Hash);
constants! {
    ReturnCause as ReturnCause => NO_TRANSLATION_FOR_NATURE, NO_TRANSLATION_FOR_ADDRESS, SUBSYSTEM_CONGESTION,
    SUBSYSTEM_FAILURE, UNEQUIPPED_USER, MTP_FAILURE, NETWORK_CONGESTION, UNQUALIFIED, TRANSPORT_ERROR,
    LOCAL_ERROR, CANNOT_REASSEMBLE, SCCP_FAILURE, HOP_COUNTER_VIOLATION, SEGMENTATION_NOT_SUPPORTED,
    SEGMENTATION_FAILURE
}
constants! { ReturnCause as &[ReturnCause] => KNOWN }
const_functions! {
    ReturnCause(code: u8) -> ReturnCause;
    ReturnCause::name(this: ReturnCause) -> Option<&'static str>;
}

implements!(Segmentation: Copy + Eq);
all_fields! { Segmentation => first: bool, in_sequence: bool, remaining: u8, reference: u32 }

implements!(Segments<'a>: Clone + Iterator<Item = (Envelope<'a>, &'a [u8])>);
functions! {
    Segments::new(
        whole: Envelope<'a>, data: &'a [u8], max_len: usize, reference: u32
    ) -> Result<Segments<'a>>;
}

implements!(Variant: Copy + Default + Eq + Hash);
variants! { Variant => Itu, Ansi, Japan }
const_functions! {
    Variant::point_code_bits(this: Variant) -> u32;
}
