//! Reads the files that hold a key or a password. The encoding and the line ends that an editor saves do not
//! change the result.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use capgate_config_file::Name;

use crate::config::diagnostics::Problem;
use crate::config::text_file;

const MIN_KEY_LEN: usize = 16;
const MAX_FILE_LEN: usize = 4096;

/// Reads a key, which may be text or binary.
pub(super) fn key(name: &Name, folder: &Path) -> Result<Vec<u8>, Problem> {
    let fix = "make one with `(umask 077; head -c 32 /dev/urandom | base64 > FILE)`";
    let octets = read(name, folder, fix)?;
    match as_text(&octets).map_or_else(|| octets.trim_ascii().to_vec(), String::into_bytes) {
        key if key.len() >= MIN_KEY_LEN => Ok(key),
        _ => Err(Problem::at(name, format!("a key has {MIN_KEY_LEN} to {MAX_FILE_LEN} octets"), fix)),
    }
}

pub(super) fn password(name: &Name, folder: &Path) -> Result<String, Problem> {
    let fix = "name a file with the password alone, saved as UTF-8";
    let cause = match as_text(&read(name, folder, fix)?) {
        None => "this file is not text in UTF-8 or UTF-16",
        Some(text) if text.is_empty() => "this file is empty",
        Some(text) if text.contains('\n') => "this file has more than one line",
        Some(password) => return Ok(password),
    };
    Err(Problem::at(name, cause, fix))
}

fn read(name: &Name, folder: &Path, fix: &str) -> Result<Vec<u8>, Problem> {
    let (path, mut octets) = (folder.join(name.get_ref()), Vec::new());
    let cause =
        match File::open(&path).and_then(|it| it.take(MAX_FILE_LEN as u64 + 1).read_to_end(&mut octets)) {
            Ok(..=MAX_FILE_LEN) => return Ok(octets),
            Ok(_) => format!("{} has more than {MAX_FILE_LEN} octets", path.display()),
            Err(error) => format!("cannot read {}: {error}", path.display()),
        };
    Err(Problem::at(name, cause, fix))
}

/// Returns the lines that are not blank, each without the space around it. Returns `None` if the octets are
/// not text.
fn as_text(octets: &[u8]) -> Option<String> {
    let text = text_file::decode(octets).filter(|text| !text.contains(char::REPLACEMENT_CHARACTER))?;
    Some(Vec::from_iter(text.lines().map(str::trim).filter(|line| !line.is_empty())).join("\n"))
}
