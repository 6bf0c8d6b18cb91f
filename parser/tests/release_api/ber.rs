//! The public items of `capgate_parser::ber` in the release.

use std::fmt::Display;
use std::hash::Hash;

use capgate_parser::ber::{Class, MAX_DEPTH, Oid, Reader, Tag, Tlv, Writer};
use capgate_parser::{Error, Result};

implements!(Class: Copy + Eq + Hash);
all_variants! { Class => Universal, Application, Context, Private }
const _: usize = MAX_DEPTH;

implements!(Oid<'a>: Copy + Eq + Hash + Display);
functions! {
    Oid::parse(content: &'a [u8]) -> Result<Oid<'a>>;
    Oid::content(this: Oid<'a>) -> &'a [u8];
    Oid::arcs(this: Oid<'a>) -> impl Iterator<Item = u64> + 'a;
}

implements!(Reader<'a>: Clone + Default + Iterator<Item = core::result::Result<Tlv<'a>, Error>>);
functions! {
    Reader::new(input: &'a [u8]) -> Reader<'a>;
    Reader::rest(this: &Reader<'a>) -> &'a [u8];
    Reader::any(this: &mut Reader<'a>) -> Result<Tlv<'a>>;
    Reader::optional(this: &mut Reader<'a>, tag: Tag) -> Result<Option<Tlv<'a>>>;
    Reader::required(this: &mut Reader<'a>, tag: Tag) -> Result<Tlv<'a>>;
    Reader::member(this: Reader<'a>, tag: Tag) -> Result<Option<Tlv<'a>>>;
}

implements!(Tag: Copy + Eq + Hash);
constants! { Tag as Tag => BOOLEAN, INTEGER, OCTET_STRING, NULL, OID, EXTERNAL, ENUMERATED, SEQUENCE }
const_functions! {
    Tag::new(class: Class, number: u32) -> Tag;
    Tag::context(number: u32) -> Tag;
    Tag::application(number: u32) -> Tag;
    Tag::constructed(this: Tag) -> Tag;
    Tag::is_constructed(this: Tag) -> bool;
    Tag::class(this: Tag) -> Class;
    Tag::number(this: Tag) -> u32;
}

implements!(Tlv<'a>: Copy);
functions! {
    Tlv::parse(input: &'a [u8]) -> Result<(Tlv<'a>, &'a [u8])>;
    Tlv::tag(this: Tlv<'a>) -> Tag;
    Tlv::raw(this: Tlv<'a>) -> &'a [u8];
    Tlv::is_indefinite(this: Tlv<'a>) -> bool;
    Tlv::content(this: Tlv<'a>) -> &'a [u8];
    Tlv::octets(this: Tlv<'a>) -> Result<&'a [u8]>;
    Tlv::children(this: Tlv<'a>) -> Reader<'a>;
    Tlv::integer(this: Tlv<'a>) -> Result<u32>;
    Tlv::oid(this: Tlv<'a>) -> Result<Oid<'a>>;
}

implements!(Writer<'a>);
functions! {
    Writer::new(buffer: &'a mut [u8]) -> Writer<'a>;
    Writer::raw(this: &mut Writer<'a>, encoded: &[u8]);
    Writer::octets(this: &mut Writer<'a>, tag: Tag, content: &[u8]);
    Writer::integer(this: &mut Writer<'a>, tag: Tag, value: i64);
    Writer::nested(this: &mut Writer<'a>, tag: Tag, content: impl FnOnce(&mut Writer<'a>));
    Writer::finish(this: Writer<'a>) -> Result<&'a [u8]>;
}
