//! The editor against fixed octets, and against a tree that is edited and encoded afresh.

use capgate_parser::ber::{Reader, Tag, Tlv};
use capgate_parser::edit::{Edited, Editor, MAX_NEW_OCTETS, Splices};
use capgate_parser::tcap::{Message, TransactionId};
use capgate_parser::{ErrorKind, Result};
use hex_literal::hex;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn at<'a>(source: &'a [u8], path: &[usize]) -> Tlv<'a> {
    let root = Reader::new(source).any().unwrap();
    path.iter().fold(root, |element, &index| element.children().nth(index).unwrap().unwrap())
}

fn edited(source: &[u8], edit: impl FnOnce(&mut Editor<'_>) -> Result<()>) -> Result<Vec<u8>> {
    let mut splices = Splices::new();
    let mut editor = splices.edit(source);
    let outcome = edit(&mut editor);
    let result = editor.finish()?;
    assert_eq!(outcome, Ok(()), "a failed edit has to fail the message");
    let mut out = vec![0; result.encoded_len()];
    assert_eq!(result.write(&mut out)?.len(), result.encoded_len());
    Ok(out)
}

#[test]
fn each_form_of_length_keeps_its_form() {
    let source = hex!("30 820009 a080 a103 0401aa 0000");
    let result = edited(&source, |editor| editor.set_content(at(&source, &[0, 0, 0]), &[1, 2]));
    assert_eq!(result.unwrap(), hex!("30 82000a a080 a104 04020102 0000"));
}

#[test]
fn a_mended_length_keeps_at_most_eight_octets() {
    let source = hex!("04 8a00000000000000000001 aa");
    let result = edited(&source, |editor| editor.set_content(at(&source, &[]), &[1, 2]));
    assert_eq!(result.unwrap(), hex!("04 880000000000000002 0102"));
}

#[test]
fn an_edit_reaches_into_an_octet_string_that_holds_ber() {
    let source = hex!("3008 8006 a004 80020bb8");
    let result = edited(&source, |editor| editor.append(at(&source, &[0, 0]), &hex!("8101ff")));
    assert_eq!(result.unwrap(), hex!("300b 8009 a007 80020bb8 8101ff"));
}

#[test]
fn insertions_at_one_place_go_to_their_own_parents() {
    let source = hex!("3002 a000");
    let result = edited(&source, |editor| {
        editor.append(at(&source, &[]), &hex!("8100"))?;
        editor.append(at(&source, &[0]), &hex!("8200"))?;
        editor.append(at(&source, &[]), &hex!("8300"))
    });
    assert_eq!(result.unwrap(), hex!("3008 a002 8200 8100 8300"));
}

#[test]
fn a_run_of_children_is_replaced_within_its_parent_only() {
    let source = hex!("300a a006 8000 8100 8200 8300");
    let (parent, members) = (at(&source, &[0]), at(&source, &[0]).content());
    let replaced = |old: &[u8], new: &[u8]| edited(&source, |editor| editor.replace_within(parent, old, new));
    assert_eq!(replaced(&members[2..], &hex!("8401aa")).unwrap(), hex!("3009 a005 8000 8401aa 8300"));
    assert_eq!(replaced(&members[2..2], &hex!("8400")).unwrap(), hex!("300c a008 8000 8400 8100 8200 8300"));
    assert_eq!(replaced(members, &[]).unwrap(), hex!("3004 a000 8300"));
    assert_eq!(replaced(&source[8..], &[]).unwrap_err().kind(), ErrorKind::BadEdit);
}

#[test]
fn ids_of_any_length_are_set_beside_other_edits() {
    let id = |octets: &[u8]| Some(TransactionId::new(octets).unwrap());
    let source = hex!("650e 480401020304 490405060708 6c00");
    let message = Message::parse(&source).unwrap();
    let with_ids = |otid, dtid| {
        edited(&source, |editor| {
            editor.set_ids(&message, otid, dtid)?;
            editor.append(at(&source, &[2]), &hex!("a203020101"))
        })
    };
    let four = with_ids(id(&hex!("a1a2a3a4")), None);
    assert_eq!(four.unwrap(), hex!("6513 4804a1a2a3a4 490405060708 6c05 a203020101"));
    let short = with_ids(id(&hex!("a1a2a3a4")), id(&hex!("b1")));
    assert_eq!(short.unwrap(), hex!("6510 4804a1a2a3a4 4901b1 6c05 a203020101"));

    let overlap = edited(&source, |editor| {
        editor.set_ids(&message, id(&hex!("a1a2a3a4")), None)?;
        editor.remove(at(&source, &[0]))
    });
    assert_eq!(overlap.unwrap_err().kind(), ErrorKind::BadEdit);
}

#[test]
fn ids_are_replaced_without_an_editor_only_where_four_octets_replace_four() {
    let with_ids = |source: &[u8], read_from: &[u8], otid, dtid| {
        let edited = Edited::with_ids(source, &Message::parse(read_from).unwrap(), otid, dtid)?;
        Some(edited.write(&mut [0; 32]).unwrap().to_vec())
    };
    let [otid, dtid] = [0xa1a2_a3a4, 0xb1b2_b3b4].map(|id| Some(TransactionId::from(id)));
    let both = hex!("650c 4804 01020304 4904 05060708");
    assert_eq!(with_ids(&both, &both, otid, dtid).unwrap(), hex!("650c 4804 a1a2a3a4 4904 b1b2b3b4"));
    assert_eq!(with_ids(&both, &both, None, dtid).unwrap(), hex!("650c 4804 01020304 4904 b1b2b3b4"));
    let end = hex!("6480 498104 05060708 0000");
    assert_eq!(with_ids(&end, &end, otid, dtid).unwrap(), hex!("6480 498104 b1b2b3b4 0000"));

    let short = hex!("650b 4803 010203 4904 05060708");
    assert_eq!(with_ids(&short, &short, otid, dtid), None);
    assert_eq!(with_ids(&both, &both, otid, TransactionId::new(&[0, 0, 7]).ok()), None);
    assert_eq!(with_ids(&both[..12], &both, otid, dtid), None, "the id is not in the source");
}

#[test]
fn edits_that_conflict_or_overflow_are_refused() {
    let source = hex!("3005 a003 0401aa");
    let (outer, inner) = (at(&source, &[0]), at(&source, &[0, 0]));
    let kind = |edit: &dyn Fn(&mut Editor<'_>) -> Result<()>| edited(&source, edit).unwrap_err().kind();
    assert_eq!(kind(&|e| e.remove(outer).and(e.set_content(inner, &[1]))), ErrorKind::BadEdit);
    assert_eq!(kind(&|e| e.remove(outer).and(e.append(outer, &[5, 0]))), ErrorKind::BadEdit);
    assert_eq!(kind(&|e| e.remove(inner).and(e.remove(inner))), ErrorKind::BadEdit);
    assert_eq!(kind(&|e| e.remove(at(&hex!("0500"), &[]))), ErrorKind::BadEdit);
    assert_eq!(kind(&|e| e.set_content(inner, &[0; MAX_NEW_OCTETS + 1])), ErrorKind::TooLong);

    let indefinite = hex!("3080 a080 0000 0000");
    let member = at(&indefinite, &[0]);
    let result = edited(&indefinite, |e| e.remove(member).and(e.append(member, &[5, 0])));
    assert_eq!(result.unwrap_err().kind(), ErrorKind::BadEdit);
}

#[derive(Clone, Copy, Debug)]
enum Form {
    Shortest,
    Padded,
    Indefinite,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Change {
    None,
    Remove,
    Retag,
    InsertBefore(usize),
    /// Sets the content of a leaf, or appends to a branch.
    Fill(usize),
}

#[derive(Clone, Debug)]
struct Node {
    form: Form,
    change: Change,
    leaf_len: usize,
    children: Option<Vec<Node>>,
}

fn element(identifier: &[u8], form: Form, content: &[u8]) -> Vec<u8> {
    let [high, low] = (content.len() as u16).to_be_bytes();
    let (length, end): (&[u8], &[u8]) = match (form, content.len()) {
        (Form::Indefinite, _) => (&[0x80], &[0, 0]),
        (Form::Padded, _) => (&[0x83, 0, high, low], &[]),
        (Form::Shortest, ..128) => (&[low], &[]),
        (Form::Shortest, ..256) => (&[0x81, low], &[]),
        (Form::Shortest, _) => (&[0x82, high, low], &[]),
    };
    [identifier, length, content, end].concat()
}

fn new_leaf(len: usize) -> Vec<u8> {
    element(&[0x04], Form::Shortest, &vec![0xee; len])
}

impl Node {
    fn encode(&self, changed: bool) -> Vec<u8> {
        let change = if changed { self.change } else { Change::None };
        let (constructed, content) = match (&self.children, change) {
            (None, Change::Fill(len)) => (0, vec![0xee; len]),
            (None, _) => (0, vec![0x11; self.leaf_len]),
            (Some(children), _) => {
                let mut content: Vec<u8> = children.iter().flat_map(|child| child.encode(changed)).collect();
                if let Change::Fill(len) = change {
                    content.extend(new_leaf(len));
                }
                (0x20, content)
            }
        };
        let plain = element(&[0x81 | constructed], self.form, &content);
        match change {
            Change::Remove => Vec::new(),
            Change::Retag => element(&[0x9f | constructed, 59], self.form, &content),
            Change::InsertBefore(len) => [new_leaf(len), plain].concat(),
            Change::None | Change::Fill(_) => plain,
        }
    }

    fn edit(&self, view: Tlv<'_>, editor: &mut Editor<'_>) -> Result<()> {
        match (self.change, &self.children) {
            (Change::None, _) => {}
            (Change::Remove, _) => return editor.remove(view),
            (Change::Retag, None) => editor.retag(view, Tag::context(59))?,
            (Change::Retag, Some(_)) => editor.retag(view, Tag::context(59).constructed())?,
            (Change::InsertBefore(len), _) => editor.insert_before(view, &new_leaf(len))?,
            (Change::Fill(len), None) => editor.set_content(view, &vec![0xee; len])?,
            (Change::Fill(len), Some(_)) => editor.append(view, &new_leaf(len))?,
        }
        let mut children = self.children.iter().flatten().zip(view.children());
        children.try_for_each(|(child, view)| child.edit(view?, editor))
    }
}

fn tree() -> impl Strategy<Value = Node> {
    let len = || prop_oneof![4 => 0..4usize, 1 => 120..132usize, 1 => 248..260usize];
    let change = move || {
        prop_oneof![
            6 => Just(Change::None),
            1 => Just(Change::Remove),
            1 => Just(Change::Retag),
            1 => len().prop_map(Change::InsertBefore),
            2 => len().prop_map(Change::Fill),
        ]
    };
    let leaf = (prop_oneof![Just(Form::Shortest), Just(Form::Padded)], change(), len())
        .prop_map(|(form, change, leaf_len)| Node { form, change, leaf_len, children: None });
    leaf.prop_recursive(4, 16, 3, move |inner| {
        let form =
            prop_oneof![3 => Just(Form::Shortest), 1 => Just(Form::Padded), 1 => Just(Form::Indefinite)];
        (form, change(), prop::collection::vec(inner, 0..4)).prop_map(|(form, change, children)| Node {
            form,
            change,
            leaf_len: 0,
            children: Some(children),
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn splicing_equals_encoding_the_edited_tree(tree in tree()) {
        let source = tree.encode(false);
        let result = edited(&source, |editor| tree.edit(at(&source, &[]), editor));
        prop_assert_eq!(result.unwrap(), tree.encode(true));
    }
}
