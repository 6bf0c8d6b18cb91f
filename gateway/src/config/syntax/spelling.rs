//! Converts the usual alternative spellings of values into the one form that the sections read.
//!
//! This works on the parsed TOML, so each value keeps its position in the text for errors.

use capgate_config_file::File;
use toml::Spanned;
use toml::de::{DeArray, DeTable, DeValue};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::config::diagnostics::Problem;

pub(crate) fn deserialize(text: &str) -> Result<File, Problem> {
    let mut document = DeTable::parse(text)?;
    respell_table(document.get_mut())?;
    Ok(File::from_document(document)?)
}

fn respell_table(table: &mut DeTable<'_>) -> Result<(), Problem> {
    for (mut key, mut value) in std::mem::take(table) {
        if let Some(name) = composed(key.get_ref()) {
            *key.get_mut() = name.into();
        }
        if table.contains_key(&key) {
            let fix = "rename one: they differ only in how their accents are encoded";
            return Err(Problem::at(&key, format!("`{}` stands here twice", key.get_ref()), fix));
        }
        respell(key.get_ref(), &mut value)?;
        if key.get_ref().ends_with("quirks") && value.get_ref().is_str() {
            value = Spanned::new(value.span(), DeValue::Array(DeArray::from_iter([value])));
        }
        table.insert(key, value);
    }
    Ok(())
}

fn respell(key: &str, value: &mut Spanned<DeValue<'_>>) -> Result<(), Problem> {
    refuse_control_character(key, value)?;
    match value.get_mut() {
        DeValue::Table(table) => respell_table(table)?,
        DeValue::Array(items) => items.iter_mut().try_for_each(|item| respell(key, item))?,
        // Only `percent` takes a fraction. In any other key, a float is likely to be a damaged number.
        DeValue::Float(number) if key == "percent" => {
            *value.get_mut() = DeValue::String(number.to_string().into())
        }
        DeValue::String(text) => {
            if let Some(new) = respelled(key, text) {
                *value.get_mut() = new;
            }
        }
        _ => {}
    }
    Ok(())
}

/// Paths and host names show in the system's own errors, where such a character would act on a terminal.
fn refuse_control_character(key: &str, value: &Spanned<DeValue<'_>>) -> Result<(), Problem> {
    let is_path_or_host = key.ends_with("file")
        || ["state_dir", "capture", "differences", "nodes", "store", "sentinels"].contains(&key);
    let is_control = |it: &char| {
        it.is_control()
            || matches!(it, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let text = value.get_ref().as_str().filter(|_| is_path_or_host).unwrap_or_default();
    text.chars().find(is_control).map_or(Ok(()), |stray| {
        let cause = format!("this value has the control character U+{:04X}", u32::from(stray));
        Err(Problem::at(value, cause, "type it again; between double quotes, a backslash is written twice"))
    })
}

fn respelled(key: &str, text: &str) -> Option<DeValue<'static>> {
    let string = |text: String| DeValue::String(text.into());
    let word = || text.trim().to_ascii_lowercase();
    match key {
        "level" if word() == "warning" => Some(string("warn".to_owned())),
        "all_failing" | "balance" | "call_gap" | "calling_address" | "fallback" | "format" | "leg"
        | "level" | "lost_dialogues" | "mode" | "on_failure" | "priority" | "quirks" | "switch_quirks"
        | "traffic_mode" | "variant" | "when_isolated" | "listen" | "connect" | "bind" => {
            Some(string(word()))
        }
        "announce_destinations"
        | "as_prefix"
        | "default_route"
        | "keep_called_address"
        | "longest_prefix"
        | "ludt"
        | "pin_workers"
        | "remove"
        | "retry_on_timeout"
        | "shared_point_code"
        | "strict"
        | "transit" => match &*word() {
            "true" | "yes" | "on" => Some(DeValue::Boolean(true)),
            "false" | "no" | "off" => Some(DeValue::Boolean(false)),
            _ => None,
        },
        "name" | "pool" | "standby" | "backends" | "network" | "link" | "mirror" | "copy" | "shadow" => {
            composed(text).map(string)
        }
        "percent" | "failure_percent" => Some(string(word().trim_end_matches('%').trim_end().to_owned())),
        "ip_capabilities" | "scf_id" => {
            Some(string(word().trim_start_matches("0x").replace([' ', ':', '-'], "")))
        }
        _ if key.ends_with("_bytes") => bytes(&word()).map(|count| string(count.to_string())),
        _ => None,
    }
}

/// Composes accents that are separate characters, as macOS writes them, with their letters. Returns `None`
/// for other names. Those must stay as they are, because stored dialogues and the IMSI hash depend on their
/// octets.
fn composed(name: &str) -> Option<String> {
    name.contains(|it: char| is_combining_mark(it) && !it.is_alphanumeric()).then(|| name.nfc().collect())
}

/// Reads a size such as `4 mib` or `100mb`.
fn bytes(text: &str) -> Option<u64> {
    let (count, unit) = text.split_at(text.find(|it: char| !it.is_ascii_digit())?);
    let factor: u64 = match unit.trim() {
        "b" => 1,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        _ => return None,
    };
    count.parse::<u64>().ok()?.checked_mul(factor)
}
