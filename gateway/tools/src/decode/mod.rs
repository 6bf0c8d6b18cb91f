//! Prints captured messages as a tree, as JSON lines or as ladders.
//!
//! `session` takes each message through three steps: `transaction` reads its portions, `dialogues` finds the
//! dialogue that it belongs to, and `version` finds its version of CAP. Then `tree`, `json` or `ladder`
//! prints it. All three get the fields of a component from `walk`.

/// Formats into a `String` like `write!`. That cannot fail, so there is no result.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        let _ = std::fmt::Write::write_fmt(&mut *$out, format_args!($($format)*));
    }};
}

mod argument;
mod component;
mod dialogues;
mod error;
mod filter;
mod held;
mod json;
mod ladder;
mod m3ua;
mod message;
mod names;
mod party;
mod session;
mod stdout;
mod text;
mod transaction;
mod tree;
mod truncated;
mod version;
mod walk;

use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Field, Value};
use capgate_parser::tcap::Component;
pub use filter::Filter;
pub use session::{OutputFormat, Session, Settings};
pub use stdout::{CannotPrint, print_capture, print_text};

use self::component::ComponentElement;
use self::transaction::Transaction;
use self::walk::{FieldPath, Node, UNREADABLE, Walk};

/// Returns a value as the tree prints it.
pub fn shown(field: Field<'_>, value: Value<'_>) -> String {
    let mut shown = String::new();
    text::leaf(&mut shown, walk::Leaf::Value(field, value));
    shown
}

/// Returns the dotted name and the text of every leaf in a TCAP message's components, in order.
///
/// A component that carries nothing, such as `continue`, is a leaf with an empty text.
pub fn leaves(tcap: &[u8], protocol: Protocol) -> Vec<(String, String)> {
    let (mut buffer, mut path, mut leaves) = (Vec::new(), String::new(), Vec::new());
    let transaction = Transaction::read(tcap, &mut buffer);
    for part in component::component_elements(transaction.components, Some(protocol)) {
        let mut shown = String::new();
        match part {
            ComponentElement::Parsed(parsed) if parsed.payload.is_empty() => {
                if let Component::Reject(reject) = parsed.component {
                    text::problem(&mut shown, reject.problem);
                }
                leaves.push((parsed.title().to_string(), shown));
            }
            ComponentElement::Parsed(parsed) => {
                let collect = |at: FieldPath<'_>, node| {
                    if let Node::Leaf(leaf) = node {
                        text::leaf(&mut shown, leaf);
                        leaves.push((at.path.to_owned(), std::mem::take(&mut shown)));
                    }
                };
                Walk::new(&mut path, transaction.octets, collect).component(&parsed, Some(protocol));
            }
            ComponentElement::Unreadable(octets, _) => {
                text::hex(&mut shown, octets);
                leaves.push((UNREADABLE.to_owned(), shown));
            }
        }
    }
    leaves
}
