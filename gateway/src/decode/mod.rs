//! Prints captured messages as a tree, as JSON lines or as ladders.
//!
//! `session` takes each message through `transaction` (its portions), `dialogues` (whose it is) and `version`
//! (which CAP it speaks) to one of `tree`, `json` and `ladder`. All three get their fields from `walk`.

/// `write!` to a `String`, which cannot fail.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        let _ = std::fmt::Write::write_fmt(&mut *$out, format_args!($($format)*));
    }};
}

mod argument;
mod component;
mod dialogues;
mod filter;
mod flaw;
mod json;
mod kept;
mod ladder;
mod names;
mod party;
mod record;
mod salvage;
mod session;
mod text;
mod transaction;
mod tree;
mod version;
mod walk;

use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Field, Value};
use capgate_parser::tcap::Component;
pub(crate) use filter::Filter;
pub(crate) use session::{Form, Session, Settings};

use self::component::Part;
use self::transaction::Transaction;
use self::walk::{Node, Place, UNREADABLE, Walk};

/// A value as the tree shows it.
pub fn shown(field: Field<'_>, value: Value<'_>) -> String {
    let mut shown = String::new();
    text::leaf(&mut shown, walk::Leaf::Value(field, value));
    shown
}

/// The dotted name and the text of every leaf in a TCAP message's components, in order.
///
/// A component that carries nothing, such as `continue`, is a leaf with an empty text.
pub fn leaves(tcap: &[u8], protocol: Protocol) -> Vec<(String, String)> {
    let (mut spare, mut path, mut leaves) = (Vec::new(), String::new(), Vec::new());
    let transaction = Transaction::read(tcap, &mut spare);
    for part in component::parts(transaction.components, Some(protocol)) {
        let mut shown = String::new();
        match part {
            Part::Sound(sound) if sound.payload.is_empty() => {
                if let Component::Reject(reject) = sound.component {
                    text::problem(&mut shown, reject.problem);
                }
                leaves.push((sound.title().to_string(), shown));
            }
            Part::Sound(sound) => {
                let collect = |place: Place<'_>, node| {
                    if let Node::Leaf(leaf) = node {
                        text::leaf(&mut shown, leaf);
                        leaves.push((place.path.to_owned(), std::mem::take(&mut shown)));
                    }
                };
                Walk::new(&mut path, transaction.octets, collect).component(&sound, Some(protocol));
            }
            Part::Unreadable(octets, _) => {
                text::hex(&mut shown, octets);
                leaves.push((UNREADABLE.to_owned(), shown));
            }
        }
    }
    leaves
}
