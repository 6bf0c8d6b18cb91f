//! The public items of `capgate_parser::schema` in the release.

use std::fmt::Display;
use std::hash::Hash;

use capgate_parser::schema::{
    AccessPointName, Alphanumeric, Area, AreaFormat, Cause, Child, Children, DateTime, Enumerator, ErrorType,
    Field, Format, Member, Nature, Number, NumberBuf, NumberFormat, OperationType, Path, PathError, Plan,
    Position, Protocols, Root, Shape, Step, Type, Unit, Value, argument_tag,
};
use capgate_parser::{Digits, Error, Result, ber, cap, tcap};

implements!(AccessPointName<'a>: Copy + Eq + Display);
functions! {
    AccessPointName::parse(octets: &'a [u8]) -> Option<AccessPointName<'a>>;
    AccessPointName::labels(this: AccessPointName<'a>) -> impl Iterator<Item = &'a str>;
}

implements!(Alphanumeric<'a>: Copy + Eq + Display);
functions! {
    Alphanumeric::packed(octets: &'a [u8]) -> Alphanumeric<'a>;
    Alphanumeric::chars(this: Alphanumeric<'a>) -> impl Iterator<Item = char> + 'a;
}

implements!(Area: Copy + Eq + Display);
functions! {
    Area::parse(format: AreaFormat, octets: &[u8]) -> Option<Area>;
    Area::format(this: &Area) -> AreaFormat;
    Area::mcc(this: &Area) -> u16;
    Area::mnc(this: &Area) -> u16;
    Area::mnc_digits(this: &Area) -> usize;
    Area::area_code(this: &Area) -> Option<u16>;
    Area::routing_area(this: &Area) -> Option<u8>;
    Area::cell(this: &Area) -> Option<u32>;
}

implements!(AreaFormat: Copy + Eq);
variants! { AreaFormat => LocationArea, RoutingArea, TrackingArea, EutranCell }

implements!(Cause<'a>: Copy + Eq + Display);
functions! {
    Cause::parse(octets: &'a [u8]) -> Option<Cause<'a>>;
    Cause::coding_standard(this: &Cause<'a>) -> u8;
    Cause::location(this: &Cause<'a>) -> u8;
    Cause::value(this: &Cause<'a>) -> u8;
    Cause::diagnostics(this: &Cause<'a>) -> &'a [u8];
    Cause::location_name(this: &Cause<'a>) -> Option<&'static str>;
    Cause::name(this: &Cause<'a>) -> Option<&'static str>;
}

implements!(Child<'a>: Copy);
all_variants! { Child => Known(Field<'a>), Unknown(ber::Tlv<'a>) }

implements!(Children<'a>: Clone + Iterator<Item = core::result::Result<Child<'a>, Error>>);

implements!(DateTime: Copy + Eq + Display);
functions! {
    DateTime::parse(octets: &[u8]) -> Option<DateTime>;
    DateTime::date(this: &DateTime) -> (u16, u8, u8);
    DateTime::time(this: &DateTime) -> (u8, u8, u8);
    DateTime::offset_minutes(this: &DateTime) -> Option<i16>;
}

implements!(Enumerator: Copy);
fields! { Enumerator => name: &'static str, value: i64, protocols: Protocols }

implements!(ErrorType);
functions! {
    ErrorType::all(protocol: cap::Protocol) -> impl Iterator<Item = &'static ErrorType> + Clone;
    ErrorType::find(code: i32, protocol: cap::Protocol) -> Option<&'static ErrorType>;
    ErrorType::code(this: &ErrorType) -> i32;
    ErrorType::name(this: &ErrorType) -> &'static str;
    ErrorType::parameter(this: &'b ErrorType) -> Option<&'b Member>;
}

implements!(Field<'a>: Copy);
functions! {
    Field::new(member: &'static Member, element: ber::Tlv<'a>, protocol: cap::Protocol) -> Result<Field<'a>>;
    Field::member(this: &Field<'a>) -> &'static Member;
    Field::type_(this: &Field<'a>) -> &'static Type;
    Field::protocol(this: &Field<'a>) -> cap::Protocol;
    Field::element(this: &Field<'a>) -> ber::Tlv<'a>;
    Field::value(this: &Field<'a>) -> Result<Value<'a>>;
    Field::label(this: &Field<'a>) -> Option<&'static str>;
    Field::children(this: &Field<'a>) -> Result<Children<'a>>;
    Field::child(this: &Field<'a>, name: &str) -> Result<Option<Field<'a>>>;
    Field::validate(this: &Field<'a>) -> Result<()>;
    Field::of(component: &tcap::Component<'a>, protocol: cap::Protocol) -> Result<Option<Field<'a>>>;
    Field::find_map(
        this: &Field<'a>, steps: &[Step], visit: &mut impl FnMut(Field<'a>) -> Result<Option<u32>>
    ) -> Result<Option<u32>>;
}

implements!(Format: Copy + Eq);
variants! {
    Format => Plain, Octet, Number(NumberFormat), Cause, DateTime, Area(AreaFormat), Position,
    AccessPointName, IpAddress, GsnAddress
}

implements!(Member: Copy);
functions! {
    Member::name(this: &Member) -> &'static str;
    Member::of(this: &Member) -> &'static Type;
    Member::tag(this: &Member) -> Option<ber::Tag>;
    Member::is_in(this: &Member, protocol: cap::Protocol) -> bool;
    Member::is_accepted_in(this: &Member, protocol: cap::Protocol) -> bool;
    Member::is_mandatory_in(this: &Member, protocol: cap::Protocol) -> bool;
    Member::default(this: &Member) -> Option<i64>;
    Member::default_content(this: &Member, protocol: cap::Protocol) -> Option<&'static [u8]>;
    Member::is_inline(this: &Member) -> bool;
    Member::matches(this: &Member, tag: ber::Tag, protocol: cap::Protocol) -> bool;
}

implements!(Nature: Copy + Eq);
variants! { Nature => Unknown, International, National, Subscriber, NetworkSpecific, Other(u8) }
constants! { Nature as &[(&str, Nature)] => NAMED }

implements!(Number<'a>: Copy);
functions! {
    Number::parse(format: NumberFormat, octets: &'a [u8]) -> Result<Option<Number<'a>>>;
    Number::format(this: &Number<'a>) -> NumberFormat;
    Number::digits(this: &Number<'a>) -> Digits<'a>;
    Number::nature(this: &Number<'a>) -> Option<Nature>;
    Number::plan(this: &Number<'a>) -> Option<Plan>;
    Number::presentation(this: &Number<'a>) -> Option<u8>;
    Number::screening(this: &Number<'a>) -> Option<u8>;
    Number::qualifier(this: &Number<'a>) -> Option<u8>;
    Number::has_end_of_pulsing(this: &Number<'a>) -> bool;
}

implements!(NumberBuf: Copy);
constants! { NumberBuf as usize => MAX_DIGITS }
functions! {
    NumberBuf::new(format: NumberFormat) -> NumberBuf;
    NumberBuf::of(number: Number<'_>) -> Result<NumberBuf>;
    NumberBuf::copy_from(this: &mut NumberBuf, number: Number<'_>) -> Result<()>;
    NumberBuf::digits(this: &'b NumberBuf) -> &'b [u8];
    NumberBuf::replace_start(this: &mut NumberBuf, count: usize, digits: &[u8]) -> Result<()>;
    NumberBuf::set_nature(this: &mut NumberBuf, nature: Nature) -> Result<()>;
    NumberBuf::set_plan(this: &mut NumberBuf, plan: Plan) -> Result<()>;
    NumberBuf::set_presentation(this: &mut NumberBuf, presentation: u8) -> Result<()>;
    NumberBuf::write(this: &NumberBuf, out: &'out mut [u8]) -> Result<&'out [u8]>;
}

implements!(NumberFormat: Copy + Eq);
variants! {
    NumberFormat => IsupCalled, IsupCalling, IsupRedirecting, GenericNumber, GenericDigits, Address, Bcd, Tbcd
}

implements!(OperationType);
functions! {
    OperationType::all(protocol: cap::Protocol) -> impl Iterator<Item = &'static OperationType> + Clone;
    OperationType::find(operation: cap::Operation, protocol: cap::Protocol) -> Option<&'static OperationType>;
    OperationType::operation(this: &OperationType) -> cap::Operation;
    OperationType::name(this: &OperationType) -> &'static str;
    OperationType::argument(this: &'b OperationType) -> Option<&'b Member>;
    OperationType::result(this: &'b OperationType) -> Option<&'b Member>;
    OperationType::errors(this: &OperationType, protocol: cap::Protocol) -> impl Iterator<Item = i32>;
}

implements!(Path: Copy);
constants! { Path as usize => MAX_STEPS }
functions! {
    Path::for_each(protocol: cap::Protocol, visit: impl FnMut(&str, Path));
    Path::parse(text: &'b str, protocol: cap::Protocol) -> core::result::Result<Path, PathError<'b>>;
    Path::through_lists(this: Path) -> Path;
    Path::root(this: &Path) -> Root;
    Path::protocol(this: &Path) -> cap::Protocol;
    Path::steps(this: &'b Path) -> &'b [Step];
    Path::member(this: &Path) -> &'static Member;
    Path::root_in(this: &Path, component: &tcap::Component<'a>) -> Result<Option<Field<'a>>>;
    Path::first_in(this: &Path, component: &tcap::Component<'a>) -> Result<Option<Field<'a>>>;
}

implements!(PathError<'a>: Copy + Display + std::error::Error);
functions! {
    PathError::name(this: &PathError<'a>) -> &'a str;
    PathError::for_each_alternative(this: &PathError<'a>, each: &mut impl FnMut(&'static str));
}

implements!(Plan: Copy + Eq);
variants! { Plan => Unknown, Isdn, Data, Telex, LandMobile, National, Private, Other(u8) }
constants! { Plan as &[(&str, Plan)] => NAMED }

implements!(Position: Copy + Eq + Display);
functions! {
    Position::parse(octets: &[u8]) -> Option<Position>;
    Position::latitude(this: &Position) -> f64;
    Position::longitude(this: &Position) -> f64;
    Position::uncertainty(this: &Position) -> f64;
}

implements!(Protocols: Copy + Eq);
const_functions! {
    Protocols::contains(this: Protocols, protocol: cap::Protocol) -> bool;
}

implements!(Root: Copy + Eq + Hash);
all_variants! { Root => Argument(cap::Operation), Result(cap::Operation), Error(i32) }
functions! {
    Root::of(component: &tcap::Component<'_>) -> Option<Root>;
    Root::published(this: Root, protocol: cap::Protocol) -> Root;
    Root::member(this: Root, protocol: cap::Protocol) -> Option<&'static Member>;
}

implements!(Shape: Copy);
variants! {
    Shape => Null, Boolean, Integer(Option<Unit>), Enumerated(&'static [Enumerator]),
    Bits(&'static [&'static str]), Octets(Format), Text, Oid, Opaque, Sequence(&'static [Member]),
    Choice(&'static [Member]), Containing(&'static [Member]), List(&'static Member), Set(&'static Member)
}

implements!(Step: Copy + PartialEq);
functions! {
    Step::member(this: &Step) -> &'static Member;
    Step::index(this: &Step) -> usize;
    Step::position(this: &Step) -> Option<usize>;
    Step::find_map(
        this: &Step, parent: &Field<'a>, visit: impl FnMut(Field<'a>) -> Result<Option<u32>>
    ) -> Result<Option<u32>>;
    Step::child_of(this: &Step, parent: &Field<'a>) -> Result<Option<Field<'a>>>;
}

implements!(Type);
const_functions! {
    Type::members(this: &Type) -> &'static [Member];
}
functions! {
    Type::shape(this: &Type) -> Shape;
    Type::bounds(this: &Type, protocol: cap::Protocol) -> Option<std::ops::RangeInclusive<i64>>;
    Type::is_list(this: &Type) -> bool;
    Type::is_choice(this: &Type) -> bool;
    Type::member_with(
        this: &Type, tag: ber::Tag, protocol: cap::Protocol
    ) -> Option<(usize, &'static Member)>;
    Type::member_named(this: &Type, name: &str, protocol: cap::Protocol) -> Option<&'static Member>;
}

implements!(Unit: Copy + Eq);
variants! { Unit => Milliseconds, Centiseconds, Deciseconds, Seconds, Minutes, Octets }

implements!(Value<'a>: Copy + Display);
variants! {
    Value => Null, Boolean(bool), Integer(i64), Enumerated(i64, Option<&'static str>), Bits(&'a [u8], usize),
    Octets(&'a [u8]), Text(&'a str), Oid(ber::Oid<'a>), Number(Number<'a>), Alphanumeric(Alphanumeric<'a>),
    Cause(Cause<'a>), DateTime(DateTime), Area(Area), Position(Position),
    AccessPointName(AccessPointName<'a>), IpAddress(std::net::IpAddr), Composite
}

const_functions! {
    argument_tag(operation: cap::Operation, name: &str) -> u32;
}
