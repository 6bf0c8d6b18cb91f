//! The public items of `capgate_parser::edit` in the release.

use capgate_parser::edit::{Edited, Editor, MAX_NEW_OCTETS, MAX_SPLICES, Splices};
use capgate_parser::{Result, ber};

implements!(Edited<'a>: Copy);
functions! {
    Edited::unchanged(source: &'a [u8]) -> Edited<'a>;
    Edited::encoded_len(this: &Edited<'a>) -> usize;
    Edited::write(this: &Edited<'a>, out: &'out mut [u8]) -> Result<&'out [u8]>;
}

implements!(Editor<'a>);
functions! {
    Editor::set_content(this: &mut Editor<'a>, element: ber::Tlv<'_>, content: &[u8]) -> Result<()>;
    Editor::append(this: &mut Editor<'a>, parent: ber::Tlv<'_>, encoded: &[u8]) -> Result<()>;
    Editor::insert_before(this: &mut Editor<'a>, sibling: ber::Tlv<'_>, encoded: &[u8]) -> Result<()>;
    Editor::replace(this: &mut Editor<'a>, element: ber::Tlv<'_>, encoded: &[u8]) -> Result<()>;
    Editor::remove(this: &mut Editor<'a>, element: ber::Tlv<'_>) -> Result<()>;
    Editor::retag(this: &mut Editor<'a>, element: ber::Tlv<'_>, tag: ber::Tag) -> Result<()>;
    Editor::finish(this: Editor<'a>) -> Result<Edited<'a>>;
}
const _: usize = MAX_NEW_OCTETS;
const _: usize = MAX_SPLICES;

implements!(Splices: Default);
functions! {
    Splices::new() -> Splices;
    Splices::edit(this: &'a mut Splices, source: &'a [u8]) -> Editor<'a>;
}
