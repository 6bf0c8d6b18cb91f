//! Reads a state file from a disk that may fail. What cannot be read is returned as zeros, which the
//! [file's reader](super::file) takes for damage, so that only the blocks there are lost.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// A read error costs the kernel's whole page, so shorter reads would save nothing.
const PAGE_LEN: usize = 4 << 10;

/// Fails only if the file may be sound, since a start without it would lose its calls for good.
pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    // The length that is given for a file which tells none. An empty file would count as undamaged.
    const UNKNOWN_LEN: usize = 1;
    let (octets, error) = match open(path) {
        Ok((file, len)) => read_pages(len, |page, at| file.read_exact_at(page, at as u64))?,
        Err(error) if is_damage(&error) => (vec![0; UNKNOWN_LEN], Some(error)),
        Err(error) => return Err(error),
    };
    if let Some(error) = error {
        tracing::error!(file = %path.display(), %error, "a state file cannot be read whole");
    }
    Ok(octets)
}

fn open(path: &Path) -> io::Result<(File, usize)> {
    let about = fs::metadata(path)?;
    match about.is_file() {
        true => Ok((File::open(path)?, about.len() as usize)),
        false => Err(io::Error::other("it is not a regular file")),
    }
}

/// Returns `len` octets, and the last error that has cost a page.
fn read_pages(
    len: usize,
    read_at: impl Fn(&mut [u8], usize) -> io::Result<()>,
) -> io::Result<(Vec<u8>, Option<io::Error>)> {
    let (mut octets, mut last_error) = (vec![0; len], None);
    if read_at(&mut octets, 0).is_ok() {
        return Ok((octets, None));
    }
    for (index, page) in octets.chunks_mut(PAGE_LEN).enumerate() {
        match read_at(page, index * PAGE_LEN) {
            Ok(()) => {}
            Err(error) if is_damage(&error) => {
                page.fill(0);
                last_error = Some(error);
            }
            Err(error) => return Err(error),
        }
    }
    Ok((octets, last_error))
}

/// Whether the error means that the file is damaged. It does not for a lack of rights or of resources.
fn is_damage(error: &io::Error) -> bool {
    !matches!(
        error.raw_os_error(),
        Some(libc::EACCES | libc::EPERM | libc::EMFILE | libc::ENFILE | libc::ENOMEM)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const LEN: usize = 3 * PAGE_LEN + 10;

    /// A file of sevens, in which any read of one octet of the second page fails with `code`.
    fn read_failing_with(code: i32) -> io::Result<(Vec<u8>, Option<io::Error>)> {
        read_pages(LEN, |octets, at| {
            octets.fill(7);
            match (at..at + octets.len()).contains(&(PAGE_LEN + 100)) {
                true => Err(io::Error::from_raw_os_error(code)),
                false => Ok(()),
            }
        })
    }

    #[test]
    fn a_bad_sector_costs_its_page_and_a_lack_of_rights_nothing() {
        let (octets, error) = read_failing_with(libc::EIO).unwrap();
        let mut expected = vec![7; LEN];
        expected[PAGE_LEN..2 * PAGE_LEN].fill(0);
        assert_eq!((octets, error.unwrap().raw_os_error()), (expected, Some(libc::EIO)));
        assert_eq!(read_failing_with(libc::EACCES).unwrap_err().kind(), io::ErrorKind::PermissionDenied);
    }
}
