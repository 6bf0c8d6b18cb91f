//! These types are numbers and identities. CS1 leaves their sizes to the operator.

use super::notation::*;

pub(super) static CALLED_NUMBER: Type =
    number(NumberFormat::IsupCalled).within(UP_TO_V2, 3, 12).within(SINCE_V3, 2, 18);

/// A calling party number. A location number and a charge number have the same type.
pub(super) static CALLING_NUMBER: Type = number(NumberFormat::IsupCalling).within(CAP, 2, 10);

/// A redirecting number. An original called number has the same type.
pub(super) static REDIRECTING_NUMBER: Type = number(NumberFormat::IsupRedirecting).within(CAP, 2, 10);

pub(super) static DESTINATION_ROUTING_ADDRESS: Type = list(&unnamed(&CALLED_NUMBER)).within(ALL, 1, 1);

pub(super) static GENERIC_NUMBERS: Type =
    unbounded(Shape::Set(&unnamed(&number(NumberFormat::GenericNumber).within(ALL, 3, 11))))
        .within(ALL, 1, 5);

// The type Digits has two encodings, and each member fixes which one it uses.
pub(super) static DIGITS_AS_GENERIC_NUMBER: Type = digits(NumberFormat::GenericNumber);
pub(super) static DIGITS_AS_GENERIC_DIGITS: Type = digits(NumberFormat::GenericDigits);

pub(super) static BCD_NUMBER: Type = number(NumberFormat::Bcd).within(ALL, 1, 41);
/// The destination of a short message is a CalledPartyBCDNumber, but with the types of number of TS 23.040,
/// which include "alphanumeric".
pub(super) static SMS_DESTINATION: Type = number(NumberFormat::Address).within(ALL, 1, 41);
pub(super) static ISDN_ADDRESS: Type = number(NumberFormat::Address).within(ALL, 1, 9);
pub(super) static IMSI: Type = number(NumberFormat::Tbcd).within(ALL, 3, 8);
pub(super) static IMEI: Type = number(NumberFormat::Tbcd).within(ALL, 8, 8);

const fn digits(format: NumberFormat) -> Type {
    number(format).within(V1, 3, 11).within(V2, 2, 11).within(SINCE_V3, 2, 16)
}
