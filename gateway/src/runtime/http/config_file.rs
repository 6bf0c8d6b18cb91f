//! How `ctl --config FILE reload` reaches a gateway whose token or admin address the file has changed.
//!
//! Whoever can read the file that the gateway was started with may ask for a reload, and for nothing else.

use std::fs::{self, File};
use std::io::{self, Read};
use std::net::{SocketAddr, UdpSocket};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{self as unix, UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use sha2::{Digest, Sha256};

/// The request header that carries the [`file_proof`] of a reload.
pub const FILE_PROOF_HEADER: &str = "capgate-file-proof";

const READ_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ADDRESS_LEN: u64 = 128;

/// Returns a proof that the caller has read the file as it is now. The proof covers the inode and the
/// modification time, so that it cannot be made from a copy or by guessing a file that holds no secret.
pub fn file_proof(path: &Path) -> io::Result<String> {
    let (mut file, mut content) = (File::open(path)?, Vec::new());
    let metadata = file.read_to_end(&mut content).and_then(|_| file.metadata())?;
    let identity =
        format!("capgate reload {} {} {}\n", metadata.ino(), metadata.mtime(), metadata.mtime_nsec());
    Ok(hex::encode(Sha256::new().chain_update(identity).chain_update(content).finalize()))
}

/// Returns the admin address of the gateway on this host that was started with the file at `path`.
///
/// Any local user could have taken the socket's name first, so the token must never be sent to this address.
pub fn running_admin_address(path: &Path) -> io::Result<SocketAddr> {
    let (stream, mut text) = (UnixStream::connect_addr(&socket_name(path)?)?, String::new());
    stream.set_read_timeout(Some(READ_TIMEOUT))?;
    stream.take(MAX_ADDRESS_LEN).read_to_string(&mut text)?;
    let address: SocketAddr = text.parse().map_err(io::Error::other)?;
    // Only an address of this host can be bound.
    UdpSocket::bind((address.ip(), 0)).map(|_| address)
}

/// Binds the socket on which a gateway gives its admin address to [`running_admin_address`].
pub(super) fn listen(path: &Path) -> io::Result<UnixListener> {
    UnixListener::bind_addr(&socket_name(path)?)
}

/// Returns a name in the abstract namespace, which needs no folder and ends with the process. The file itself
/// may be a symbolic link that an edit points elsewhere, so only its folder is resolved.
fn socket_name(path: &Path) -> io::Result<unix::SocketAddr> {
    let path = std::path::absolute(path)?;
    let (folder, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::InvalidInput)?;
    let digest = Sha256::digest(fs::canonicalize(folder)?.join(name).as_os_str().as_bytes());
    unix::SocketAddr::from_abstract_name(format!("capgate/{}", hex::encode(digest)))
}
