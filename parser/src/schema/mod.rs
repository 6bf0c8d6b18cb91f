//! This module describes CAP v1 to v4 and Core INAP CS1 in one set of tables, and uses them to read any field
//! of a message.
//!
//! ```
//! use capgate_parser::cap::Protocol;
//! use capgate_parser::schema::{Path, Value};
//! use capgate_parser::tcap::Components;
//!
//! let wire = hex_literal::hex!("a110 020101 020123 3008 8006 a004 80020bb8");
//! let apply_charging = Components::new(&wire).next().expect("one component")?;
//!
//! let path = Path::parse("applyCharging.maxCallPeriodDuration", Protocol::CapV2).expect("a field of v2");
//! let duration = path.first_in(&apply_charging)?.expect("it is mandatory");
//! assert!(matches!(duration.value()?, Value::Integer(3000)));
//! # Ok::<(), capgate_parser::Error>(())
//! ```
//!
//! A caller can also walk everything in a component, without knowing its operation:
//!
//! ```
//! use capgate_parser::cap::Protocol;
//! use capgate_parser::schema::{Child, Field, Value};
//! use capgate_parser::tcap::Components;
//!
//! fn leaves(field: Field<'_>, lines: &mut Vec<String>) -> capgate_parser::Result<()> {
//!     match field.value()? {
//!         Value::Composite => {
//!             for child in field.children()? {
//!                 if let Child::Known(child) = child? {
//!                     leaves(child, lines)?;
//!                 }
//!             }
//!         }
//!         value => lines.push(format!("{}: {value}", field.member().name())),
//!     }
//!     Ok(())
//! }
//!
//! let wire = hex_literal::hex!(
//!     "a12e 020101 020100 3026 800164 83080413447700090010"
//!     "bf340b a309 800700f11000010002 9f3908 0262211261509000"
//! );
//! let initial_dp = Components::new(&wire).next().expect("one component")?;
//! let argument = Field::of(&initial_dp, Protocol::CapV2)?.expect("v2 has InitialDP");
//! argument.validate()?;
//!
//! let mut lines = Vec::new();
//! leaves(argument, &mut lines)?;
//! assert_eq!(lines, [
//!     "serviceKey: 100",
//!     "callingPartyNumber: 447700900001 (international, isdn)",
//!     "cellGlobalIdOrServiceAreaIdFixedLength: 001-01 LAC 1 CI 2",
//!     "timeAndTimezone: 2026-12-21 16:05:09 +00:00",
//! ]);
//! # Ok::<(), capgate_parser::Error>(())
//! ```
//!
//! The tables can be asked without a message:
//!
//! ```
//! use capgate_parser::cap::Protocol::{CapV2, CapV4};
//! use capgate_parser::schema::Path;
//!
//! let size = |protocol| {
//!     let path = Path::parse("furnishChargingInformation.freeFormatData", protocol).expect("a field");
//!     path.member().of().bounds(protocol)
//! };
//! assert_eq!((size(CapV2), size(CapV4)), (Some(1..=40), Some(1..=160)));
//! ```
//!
//! A member has one name in every protocol, which is its name in CAP v4 if v4 has it. Its tag, type and
//! position may differ. The one exception is `extensions` inside ApplyCharging's string, which is called
//! `timeDurationExtensions` here because the argument has a member named `extensions` too. Only v3 has the
//! GPRS operations, because their application contexts belong to v3.

mod catalogue;
mod field;
mod number;
mod operation;
mod path;
mod tables;
mod types;
mod value;

pub use field::{Child, Children, Field};
pub use number::{Nature, Number, NumberBuf, NumberFormat, Plan};
pub use operation::{Root, argument_tag};
pub use path::{Path, PathError, Step};
pub use types::{
    AreaFormat, Enumerator, ErrorType, Format, Member, OperationType, Protocols, Shape, Type, Unit,
};
pub use value::{AccessPointName, Alphanumeric, Area, Cause, DateTime, Position, Value};
