//! Changes a translated End, where its [`Handling`](super::mediate::Handling) calls for that.

use capgate_parser::ber::{Tag, Tlv, Writer};
use capgate_parser::edit::Splices;
use capgate_parser::tcap::{COMPONENT_PORTION, write};

use super::mediate::FatalError;

/// Writes the component, if any, that an End needs for the route's fallback. Fails if that is an abort.
pub type WriteFallback<'a> = &'a dyn Fn(&mut Writer<'_>) -> Result<(), FatalError>;

/// Adds the component of the route's fallback to an End.
#[cold]
pub(super) fn with_fallback<'out>(
    end: &[u8],
    write_fallback: WriteFallback<'_>,
    splices: &mut Splices,
    out: &'out mut [u8],
) -> Result<&'out [u8], FatalError> {
    let (whole, mut editor, [component, portion]) =
        (Tlv::parse(end)?.0, splices.edit(end), &mut [[0; 32]; 2]);
    let mut writer = Writer::new(component);
    write_fallback(&mut writer)?;
    match (writer.finish()?, whole.children().member(COMPONENT_PORTION)?) {
        ([], _) => {}
        (component, Some(portion)) => editor.append(portion, component)?,
        (component, None) => {
            let mut writer = Writer::new(portion);
            write::components(&mut writer, |writer| writer.raw(component));
            editor.append(whole, writer.finish()?)?
        }
    }
    Ok(editor.finish()?.write(out)?)
}

/// Makes a Continue of an End. Its originating id stays blank until the new ids are spliced in.
#[cold]
pub(super) fn as_continue<'out>(
    end: &[u8],
    splices: &mut Splices,
    out: &'out mut [u8],
) -> Result<&'out [u8], FatalError> {
    const CONTINUE: Tag = Tag::application(5).constructed();
    const BLANK_OTID: &[u8] = &[0x48, 4, 0, 0, 0, 0];
    let (whole, mut editor) = (Tlv::parse(end)?.0, splices.edit(end));
    editor.retag(whole, CONTINUE)?;
    editor.insert_before(whole.children().any()?, BLANK_OTID)?;
    Ok(editor.finish()?.write(out)?)
}
