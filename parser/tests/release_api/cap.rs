//! The public items of `capgate_parser::cap` in the release.

use std::hash::Hash;

use capgate_parser::cap::{CallEvent, Context, GprsEvent, Operation, Protocol, Service, SmsEvent, Trigger};
use capgate_parser::{Digits, Result, ber, tcap};

implements!(CallEvent: Copy + Eq + Hash);
constants! {
    CallEvent as CallEvent => ORIG_ATTEMPT_AUTHORIZED, COLLECTED_INFO, ANALYZED_INFORMATION,
    ROUTE_SELECT_FAILURE, O_CALLED_PARTY_BUSY, O_NO_ANSWER, O_ANSWER, O_MID_CALL, O_DISCONNECT, O_ABANDON,
    TERM_ATTEMPT_AUTHORIZED, T_BUSY, T_NO_ANSWER, T_ANSWER, T_MID_CALL, T_DISCONNECT, T_ABANDON,
    O_TERM_SEIZED, CALL_ACCEPTED, O_CHANGE_OF_POSITION, T_CHANGE_OF_POSITION, O_SERVICE_CHANGE,
    T_SERVICE_CHANGE
}
constants! { CallEvent as &[CallEvent] => KNOWN }
const_functions! {
    CallEvent(code: u8) -> CallEvent;
    CallEvent::name(this: CallEvent) -> Option<&'static str>;
}

implements!(Context: Copy + Eq + Hash);
constants! {
    Context as &Context => V1_CALL, V2_CALL, V2_ASSIST, V2_SRF, V3_CALL, V3_ASSIST, V3_SRF, V3_GPRS,
    V3_GPRS_FROM_SCF, V3_SMS, V4_CALL, V4_ASSIST, V4_CALL_FROM_SCF, V4_SRF, V4_SMS, CS1_CALL, CS1_ASSIST,
    CS1_SRF, CS1_CALL_FROM_SCF, CS1_TRAFFIC_MANAGEMENT, CS1_SERVICE_MANAGEMENT_FROM_SCF,
    CS1_SERVICE_MANAGEMENT
}
constants! { Context as &[&Context] => ALL }
functions! {
    Context::of(oid: ber::Oid<'_>) -> Option<&'static Context>;
    Context::name(this: &Context) -> &'static str;
    Context::protocol(this: &Context) -> Protocol;
    Context::oid(this: &'b Context) -> ber::Oid<'b>;
}

implements!(GprsEvent: Copy + Eq + Hash);
constants! {
    GprsEvent as GprsEvent => ATTACH, ATTACH_CHANGE_OF_POSITION, DETACHED, PDP_CONTEXT_ESTABLISHMENT,
    PDP_CONTEXT_ESTABLISHMENT_ACKNOWLEDGEMENT, DISCONNECT, PDP_CONTEXT_CHANGE_OF_POSITION
}
constants! { GprsEvent as &[GprsEvent] => KNOWN }
const_functions! {
    GprsEvent(code: u8) -> GprsEvent;
    GprsEvent::name(this: GprsEvent) -> Option<&'static str>;
}

implements!(Operation: Copy + Eq + Hash);
constants! {
    Operation as Operation => INITIAL_DP, ASSIST_REQUEST_INSTRUCTIONS, ESTABLISH_TEMPORARY_CONNECTION,
    DISCONNECT_FORWARD_CONNECTION, CONNECT_TO_RESOURCE, CONNECT, RELEASE_CALL, REQUEST_REPORT_BCSM_EVENT,
    EVENT_REPORT_BCSM, REQUEST_NOTIFICATION_CHARGING_EVENT, EVENT_NOTIFICATION_CHARGING, COLLECT_INFORMATION,
    CONTINUE, INITIATE_CALL_ATTEMPT, RESET_TIMER, FURNISH_CHARGING_INFORMATION, APPLY_CHARGING,
    APPLY_CHARGING_REPORT, CALL_GAP, ACTIVATE_SERVICE_FILTERING, SERVICE_FILTERING_RESPONSE,
    CALL_INFORMATION_REPORT, CALL_INFORMATION_REQUEST, SEND_CHARGING_INFORMATION, PLAY_ANNOUNCEMENT,
    PROMPT_AND_COLLECT_USER_INFORMATION, SPECIALIZED_RESOURCE_REPORT, CANCEL, ACTIVITY_TEST, INITIAL_DP_SMS,
    FURNISH_CHARGING_INFORMATION_SMS, CONNECT_SMS, REQUEST_REPORT_SMS_EVENT, EVENT_REPORT_SMS, CONTINUE_SMS,
    RELEASE_SMS, RESET_TIMER_SMS, ACTIVITY_TEST_GPRS, APPLY_CHARGING_GPRS, APPLY_CHARGING_REPORT_GPRS,
    CANCEL_GPRS, CONNECT_GPRS, CONTINUE_GPRS, ENTITY_RELEASED_GPRS, FURNISH_CHARGING_INFORMATION_GPRS,
    INITIAL_DP_GPRS, RELEASE_GPRS, EVENT_REPORT_GPRS, REQUEST_REPORT_GPRS_EVENT, RESET_TIMER_GPRS,
    SEND_CHARGING_INFORMATION_GPRS, DISCONNECT_FORWARD_CONNECTION_WITH_ARGUMENT, CONTINUE_WITH_ARGUMENT,
    DISCONNECT_LEG, MOVE_LEG, SPLIT_LEG, ENTITY_RELEASED, PLAY_TONE
}
constants! { Operation as &[Operation] => KNOWN }
const_functions! {
    Operation(code: i32) -> Operation;
    Operation::name(this: Operation) -> Option<&'static str>;
    Operation::is_for_scf(this: Operation) -> bool;
}

implements!(Protocol: Copy + Eq + Hash);
variants! { Protocol => CapV1, CapV2, CapV3, CapV4, InapCs1 }
constants! { Protocol as &[Protocol] => ALL }
const_functions! {
    Protocol::name(this: Protocol) -> &'static str;
}

implements!(Service: Copy + Eq + Hash);
all_variants! { Service => Call, Sms, Gprs }
functions! {
    Service::opened_by(operation: Operation) -> Option<Service>;
}

implements!(SmsEvent: Copy + Eq + Hash);
constants! {
    SmsEvent as SmsEvent => SMS_COLLECTED_INFO, O_SMS_FAILURE, O_SMS_SUBMISSION, SMS_DELIVERY_REQUESTED,
    T_SMS_FAILURE, T_SMS_DELIVERY
}
constants! { SmsEvent as &[SmsEvent] => KNOWN }
const_functions! {
    SmsEvent(code: u8) -> SmsEvent;
    SmsEvent::name(this: SmsEvent) -> Option<&'static str>;
}

implements!(Trigger<'a>: Copy);
functions! {
    Trigger::find(components: tcap::Components<'a>) -> Result<Option<Trigger<'a>>>;
    Trigger::of(invoke: tcap::Invoke<'a>) -> Option<Trigger<'a>>;
    Trigger::service(this: &Trigger<'a>) -> Service;
    Trigger::invoke_id(this: &Trigger<'a>) -> i32;
    Trigger::service_key(this: &Trigger<'a>) -> Result<Option<u32>>;
    Trigger::imsi(this: &Trigger<'a>) -> Result<Option<Digits<'a>>>;
    Trigger::event_type(this: &Trigger<'a>) -> Result<Option<u8>>;
    Trigger::calling_number(this: &Trigger<'a>) -> Result<Option<Digits<'a>>>;
    Trigger::called_number(this: &Trigger<'a>) -> Result<Option<Digits<'a>>>;
}
