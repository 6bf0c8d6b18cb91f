//! Puts the messages of `toml` and `serde` into an operator's words, and suggests a fix.

use std::ops::Range;

use super::diagnostic::line_at;
use super::masking;
use crate::printable::is_printable;

/// Returns the cause and the fix for an error that `toml` or `serde` reports at `span` of `text`.
pub(super) fn explain_toml(message: &str, text: &str, span: &Range<usize>) -> (String, String) {
    let message = without_token(message, text, span);
    let at_top_level = span.is_empty() && span.start == 0;
    explain_typing(&message, text, span.start).unwrap_or_else(|| explain(&message, at_top_level))
}

/// Returns a fix for the unknown `name`: the most similar of `known`, or else the list of them.
pub(crate) fn suggest(what: &str, name: &str, known: &[&str]) -> String {
    const MOST_LISTED: usize = 100;
    let likeness =
        |other: &str| strsim::normalized_damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => format!("no {what} is defined yet: add one"),
        _ if name.contains(',') => {
            "write a list, with each name in its own quotes: [\"a\", \"b\"]".to_owned()
        }
        Some(nearest) if likeness(nearest) >= 0.65 => format!("did you mean `{nearest}`?"),
        Some(nearest) if known.len() > MOST_LISTED => {
            format!("the nearest of {} is `{nearest}`", known.len())
        }
        Some(_) => format!("choose from `{}`", known.join("`, `")),
    }
}

/// Masks the admin token in a message. `serde` quotes a value of the wrong type, such as a token of digits
/// that lacks its quotes.
fn without_token(message: &str, text: &str, span: &Range<usize>) -> String {
    let (_, head, _) = line_at(text, span.start);
    match text.get(span.clone()) {
        Some(value) if message.starts_with("invalid type") && masking::may_hold_token(head) => {
            message.replace(value, &masking::stars(value))
        }
        _ => message.to_owned(),
    }
}

/// Recognises common typing habits that are not valid TOML, for which the parser's own message is no help.
fn explain_typing(message: &str, text: &str, offset: usize) -> Option<(String, String)> {
    let is_about_keys = ["unknown", "missing field", "duplicate", "invalid type"];
    let (_, head, tail) = line_at(text, offset);
    let line = [head, tail].concat();
    let value = head.rsplit(['=', ',', '[']).next().unwrap_or_default().to_owned() + tail;
    let value = value.split([',', ']', '}', '#']).next().unwrap_or_default().trim();
    let stray = line.split(['"', '\'', '#']).next()?.chars().find(|&it| it != '\t' && !is_printable(it));
    let (cause, fix) = if is_about_keys.iter().any(|start| message.starts_with(start)) {
        return None;
    } else if line.trim_start().starts_with("```") {
        ("this line is Markdown, not TOML".to_owned(), "remove it, and the one that closes it")
    } else if line.contains(['“', '”', '„', '‘', '’', '«']) {
        ("this line has typographic quotes".to_owned(), "write straight ones, as in \"text\"")
    } else if let Some(stray) = stray {
        (format!("this line has the invisible character U+{:04X}", u32::from(stray)), "type the line again")
    } else if head.contains('=') && ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(value)) {
        (format!("`{value}` has capitals"), "write true or false")
    } else if head.contains('=')
        && !message.contains("zero")
        && value.starts_with(|it: char| it.is_ascii_digit() || it == '+')
    {
        let fix = "write it as in \"0-12-4\", \"200-299\", \"5s\" or \"+44 7700 900100\"";
        ("a value that is not a plain whole number needs quotes".to_owned(), fix)
    } else {
        return None;
    };
    Some((cause, fix.to_owned()))
}

/// Returns a cause and a fix for each kind of message that `serde` and `toml` give.
fn explain(message: &str, at_top_level: bool) -> (String, String) {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let unknown = |what, name, known| (format!("unknown {what} `{name}`"), suggest(what, name, known));
    let with = |fix: &str| (message.to_owned(), fix.to_owned());
    match quoted.as_slice() {
        [name, known @ ..] if message.starts_with("unknown field") => unknown("key", name, known),
        [name, known @ ..] if message.starts_with("unknown variant") => unknown("value", name, known),
        ["link"] if message.starts_with("missing field") && at_top_level => {
            ("there is no link".to_owned(), "add a [link.NAME] section for each peer".to_owned())
        }
        [name] if message.starts_with("missing field") && at_top_level => {
            (format!("there is no [{name}] section"), "add it; examples/gateway.toml shows one".to_owned())
        }
        [name] if message.starts_with("missing field") => {
            (format!("`{name}` is missing"), format!("add `{name} = ...` to this section"))
        }
        _ if message.starts_with("duplicate") => with(
            "each key and section may stand once; \
             every route starts with its own [[route]], in double brackets",
        ),
        _ if message.contains("expected a sequence") => {
            with("write this section with double brackets, as [[route]]")
        }
        _ if message.starts_with("invalid type: floating point") => {
            with("write a whole number, or put the value in quotes, as in \"0.5s\" or \"00101\"")
        }
        _ if message.contains("expected a map") => {
            with("write a section with a name, as [link.msc], or a table, as `weights = { scf-a = 2 }`")
        }
        _ if message.contains("expected a boolean") => with("write true or false, without quotes"),
        _ if message.contains("zero") => with("put digits in quotes, as in \"00101\""),
        _ if message.contains(", as in {") || message.contains("conditions is empty") => {
            with("docs/services/rewriting.md has examples")
        }
        _ if message.starts_with("invalid type") => {
            with("docs/reference/configuration.md gives the type of each key")
        }
        _ => with("check the TOML here: text needs straight quotes, and a list brackets and commas"),
    }
}
