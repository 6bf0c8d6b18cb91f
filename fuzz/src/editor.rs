//! Splicing gives what encoding the edited tree afresh gives, so every untouched octet stays.
//! An edit within what another has taken out is refused.
//!
//! An input has two parts: three octets for each edit (element, kind, size), and the elements.

use capgate_parser::ErrorKind;
use capgate_parser::ber::{MAX_DEPTH, Reader, Tag, Tlv};
use capgate_parser::edit::{Editor, Splices};

use crate::input::{joined, parts};
use crate::samples::{self, written};

/// So few that they cannot fill the editor, whatever the depth.
const MAX_EDITS: usize = 6;

/// With its first octet.
const WIDEST_MENDED_LENGTH: usize = 9;

#[derive(Clone)]
enum Change {
    Remove,
    Replace(Vec<u8>),
    InsertBefore(Vec<u8>),
    Append(Vec<u8>),
    SetContent(Vec<u8>),
    Retag(u32),
}

struct Node<'a> {
    element: Tlv<'a>,
    change: Option<Change>,
    /// `None` for a primitive element.
    children: Option<Vec<Node<'a>>>,
}

pub fn check(input: &[u8]) -> Option<()> {
    let mut parts = parts(input);
    let (edits, source) = (parts.next()?.as_chunks().0, parts.next()?);
    let roots = tree(source, &edits[..edits.len().min(MAX_EDITS)], &mut 0, 0)?;
    let mut splices = Splices::new();
    let mut editor = splices.edit(source);
    roots.iter().for_each(|root| root.edit(&mut editor));
    let outcome = editor.finish();
    if roots.iter().any(Node::has_conflict) {
        assert_eq!(outcome.err().map(|error| error.kind()), Some(ErrorKind::BadEdit));
        return Some(());
    }
    let edited = outcome.unwrap();
    let mut out = vec![0; edited.encoded_len()];
    assert_eq!(edited.write(&mut out).unwrap(), Vec::from_iter(roots.iter().flat_map(Node::encode)));
    assert!(Reader::new(&out).all(|element| element.is_ok()));
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let edits = |seed: u8| vec![1, 4, seed % 5, 2 + seed % 7, seed, 100, 9 + seed, seed / 2, 3];
    (0..).zip(samples::tcap()).map(|(index, tcap)| joined([edits(index), tcap])).collect()
}

/// Elements are counted in the order of their first octets.
fn tree<'a>(content: &'a [u8], edits: &[[u8; 3]], count: &mut usize, depth: usize) -> Option<Vec<Node<'a>>> {
    let node = |element: capgate_parser::Result<Tlv<'a>>| {
        let element = element.ok().filter(|_| depth < MAX_DEPTH)?;
        let edit = edits.iter().find(|edit| usize::from(edit[0]) == *count);
        *count += 1;
        let children = match element.tag().is_constructed() {
            true => Some(tree(element.content(), edits, count, depth + 1)?),
            false => None,
        };
        let change = edit.map(|&[_, kind, size]| {
            let filler = vec![0xee; size.into()];
            let leaf = written(|writer| writer.octets(Tag::OCTET_STRING, &filler));
            match (kind % 5, &children) {
                (0, _) => Change::Remove,
                (1, _) => Change::Replace(leaf),
                (2, _) => Change::InsertBefore(leaf),
                (3, _) => Change::Retag(u32::from(size) << (kind / 5 % 3 * 7)),
                (_, Some(_)) => Change::Append(leaf),
                (_, None) => Change::SetContent(filler),
            }
        });
        // Nothing in place of nothing is no edit, and conflicts with none.
        let is_empty = element.content().is_empty();
        let is_idle = |it: &Change| matches!(it, Change::SetContent(new) if is_empty && new.is_empty());
        Some(Node { element, change: change.filter(|change| !is_idle(change)), children })
    };
    Reader::new(content).map(node).collect()
}

impl Node<'_> {
    fn children(&self) -> impl Iterator<Item = &Self> {
        self.children.iter().flatten()
    }

    fn is_changed(&self) -> bool {
        self.change.is_some() || self.children().any(Self::is_changed)
    }

    /// Whether an edit in its content changes a size, even if another makes up for that.
    fn is_resized(&self) -> bool {
        match &self.change {
            Some(Change::Append(_)) => true,
            Some(Change::SetContent(new)) => new.len() != self.element.content().len(),
            _ => self.children().any(|it| it.is_resized() || it.resizes_parent()),
        }
    }

    fn resizes_parent(&self) -> bool {
        match &self.change {
            Some(Change::Remove | Change::InsertBefore(_)) => true,
            Some(Change::Replace(new)) => new.len() != self.element.raw().len(),
            Some(Change::Retag(number)) => {
                identifier_of(self.new_tag(*number)).len() != identifier_of(self.element.tag()).len()
            }
            _ => false,
        }
    }

    fn has_conflict(&self) -> bool {
        let is_gone = matches!(self.change, Some(Change::Remove | Change::Replace(_)));
        self.children().any(if is_gone { Self::is_changed } else { Self::has_conflict })
    }

    fn new_tag(&self, number: u32) -> Tag {
        if self.children.is_some() { Tag::context(number).constructed() } else { Tag::context(number) }
    }

    /// A failure shows when the editor finishes.
    fn edit(&self, editor: &mut Editor<'_>) {
        _ = match &self.change {
            None => Ok(()),
            Some(Change::Remove) => editor.remove(self.element),
            Some(Change::Replace(new)) => editor.replace(self.element, new),
            Some(Change::InsertBefore(new)) => editor.insert_before(self.element, new),
            Some(Change::Append(new)) => editor.append(self.element, new),
            Some(Change::SetContent(new)) => editor.set_content(self.element, new),
            Some(Change::Retag(number)) => editor.retag(self.element, self.new_tag(*number)),
        };
        self.children().for_each(|child| child.edit(editor));
    }

    fn encode(&self) -> Vec<u8> {
        let raw = self.element.raw();
        let more = |octet: &&u8| **octet >= 0x80;
        let identifier_len =
            if raw[0] & 0x1f == 0x1f { 2 + raw[1..].iter().take_while(more).count() } else { 1 };
        let (mut before, mut identifier) = (&[][..], raw[..identifier_len].to_vec());
        let mut content = match self.children {
            Some(_) => self.children().flat_map(Self::encode).collect(),
            None => self.element.content().to_vec(),
        };
        match &self.change {
            None => {}
            Some(Change::Remove) => return Vec::new(),
            Some(Change::Replace(new)) => return new.clone(),
            Some(Change::InsertBefore(new)) => before = new,
            Some(Change::Append(new)) => content.extend(new),
            Some(Change::SetContent(new)) => content.clone_from(new),
            Some(Change::Retag(number)) => identifier = identifier_of(self.new_tag(*number)),
        }
        if self.element.is_indefinite() {
            return [before, &identifier, &[0x80], &content, &[0, 0]].concat();
        }
        let old_len = self.element.content().len();
        let old_width = raw.len() - identifier_len - old_len;
        let width = match old_width {
            _ if old_width == length(old_len, 1).len() => 1,
            _ if self.is_resized() => old_width.min(WIDEST_MENDED_LENGTH),
            _ => old_width,
        };
        [before, &identifier, &length(content.len(), width), &content].concat()
    }
}

fn identifier_of(tag: Tag) -> Vec<u8> {
    let mut empty = written(|writer| writer.octets(tag, &[]));
    empty.pop();
    empty
}

/// In at least `width` octets.
fn length(len: usize, width: usize) -> Vec<u8> {
    if len < 128 && width == 1 {
        return vec![len as u8];
    }
    let mut octets = Vec::from_iter(len.to_be_bytes().into_iter().skip_while(|&octet| octet == 0));
    while octets.len() + 1 < width {
        octets.insert(0, 0);
    }
    [vec![0x80 + octets.len() as u8], octets].concat()
}
