//! How a connection between two nodes begins: each proves that it has the secret, without sending it.
//!
//! ```text
//! dialler   "capgate", 0 | format: 4 | cluster: 8 | from | to | nonce: 16
//! listener  nonce: 16
//! dialler   HMAC-SHA-256 of "D", its hello and the listener's nonce
//! listener  the same with "L"
//! ```
//!
//! After it, only the dialler sends: [records](capgate_engine::ha::HaRecord) of forwarded messages and heartbeats.
//! The dialler names the format that it writes, and the listener admits any format that it reads.

use std::io::{Read, Write};

use anyhow::{Context, Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use capgate_engine::ha::StoredName;
use capgate_engine::settings::StoredFormat;

use crate::config::Cluster;

const MAGIC: [u8; 8] = *b"capgate\0";

type Nonce = [u8; 16];
type Proof = [u8; 32];

#[derive(BorshSerialize, BorshDeserialize)]
struct Hello {
    cluster: StoredName,
    from: u8,
    to: u8,
    nonce: Nonce,
}

#[derive(Clone, Copy)]
pub struct Credentials<'a> {
    pub cluster: &'a Cluster,
    pub node: u8,
}

impl Credentials<'_> {
    pub fn greet(self, to: u8, format: StoredFormat, stream: &mut (impl Read + Write)) -> Result<()> {
        const REFUSED: &str = "it has turned this node away; its log says why";
        let hello =
            Hello { cluster: StoredName::of(&self.cluster.name), from: self.node, to, nonce: nonce()? };
        stream.write_all(&borsh::to_vec(&(MAGIC, format.number(), &hello))?)?;
        let challenge = Nonce::deserialize_reader(stream).context(REFUSED)?;
        stream.write_all(&self.proof(b'D', &hello, challenge)?.finalize().into_bytes())?;
        let proof = Proof::deserialize_reader(stream).context(REFUSED)?;
        self.proof(b'L', &hello, challenge)?.verify_slice(&proof).ok().context("it has another secret")
    }

    /// Returns the number of the node that has dialled.
    pub fn admit(self, stream: &mut (impl Read + Write)) -> Result<u8> {
        const SILENT: &str = "it has not finished the handshake";
        let (magic, format): ([u8; 8], u32) =
            borsh::BorshDeserialize::deserialize_reader(stream).context(SILENT)?;
        ensure!(magic == MAGIC, "it is not capgate");
        let latest = StoredFormat::LATEST.number();
        ensure!(
            StoredFormat::from_number(format).is_some(),
            "it has format {format}, and this node has format {latest}"
        );
        let hello @ Hello { cluster, from, to, .. } = Hello::deserialize_reader(stream).context(SILENT)?;
        ensure!(cluster == StoredName::of(&self.cluster.name), "its cluster has another name");
        ensure!(to == self.node, "it takes this for node {to}");
        ensure!(from != to && usize::from(from) < self.cluster.nodes.len(), "it calls itself node {from}");
        let challenge = nonce()?;
        stream.write_all(&challenge)?;
        let proof = Proof::deserialize_reader(stream).context(SILENT)?;
        self.proof(b'D', &hello, challenge)?.verify_slice(&proof).ok().context("it has another secret")?;
        stream.write_all(&self.proof(b'L', &hello, challenge)?.finalize().into_bytes())?;
        Ok(from)
    }

    fn proof(self, role: u8, hello: &Hello, challenge: Nonce) -> Result<Hmac<Sha256>> {
        let key = Hmac::new_from_slice(&self.cluster.secret).expect("HMAC takes a key of any length");
        Ok(key.chain_update(borsh::to_vec(&(role, hello, challenge))?))
    }
}

fn nonce() -> Result<Nonce> {
    let mut nonce = Nonce::default();
    getrandom::fill(&mut nonce).map_err(|error| anyhow::anyhow!("there is no randomness: {error}"))?;
    Ok(nonce)
}
