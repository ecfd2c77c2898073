//! The server's side of SCRAM-SHA-256 (RFC 5802). pgwire has one too, but binds it to the wrong hash of some certificates.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use fmgate_planner::{Result, SqlError, SqlState};

use crate::password::Secret;

const PLAIN: &str = "SCRAM-SHA-256";
const BOUND: &str = "SCRAM-SHA-256-PLUS";

/// What a client may choose from. `binding` is the hash of the certificate that it was shown.
pub(super) fn mechanisms(binding: Option<&[u8]>) -> Vec<String> {
    binding.map(|_| BOUND).into_iter().chain([PLAIN]).map(str::to_owned).collect()
}

pub(super) fn malformed() -> SqlError {
    SqlState::ProtocolViolation.error("malformed SCRAM message")
}

/// A login that waits for the client's proof.
pub(super) struct Exchange {
    /// The server's first message.
    pub challenge: String,
    /// The client's, without its header.
    first: String,
    nonce: String,
    /// What the client's last message must say of the channel.
    channel: String,
}

impl Exchange {
    pub fn start(mechanism: &str, message: &[u8], binding: Option<&[u8]>, secret: &Secret) -> Result<Self> {
        let (flag, first) =
            str::from_utf8(message).ok().and_then(|text| text.split_once(",,")).ok_or_else(malformed)?;
        let bound_to = match (mechanism, flag, binding) {
            (BOUND, "p=tls-server-end-point", Some(hash)) => hash,
            // "y" says that the client could bind, and was not offered it. If it was, someone has changed the offer.
            (PLAIN, "n", _) | (PLAIN, "y", None) => &[],
            _ => {
                return Err(
                    SqlState::ProtocolViolation.error("client selected an invalid SASL authentication mechanism")
                );
            }
        };
        let mut attributes = first.split(',');
        let theirs = attributes.next().filter(|user| user.starts_with("n=")).and(attributes.next());
        let theirs = theirs.and_then(|nonce| nonce.strip_prefix("r=")).ok_or_else(malformed)?;
        let nonce = format!("{theirs}{}", BASE64.encode(rand::random::<[u8; 18]>()));
        Ok(Self {
            challenge: format!("r={nonce},s={},i={}", BASE64.encode(&secret.salt), secret.iterations),
            first: first.to_owned(),
            nonce,
            channel: BASE64.encode([flag.as_bytes(), b",,", bound_to].concat()),
        })
    }

    /// The server's last message, if the client has proved that it knows the password.
    pub fn finish(&self, message: &[u8], secret: &Secret) -> Result<Option<String>> {
        let (last, proof) =
            str::from_utf8(message).ok().and_then(|text| text.rsplit_once(",p=")).ok_or_else(malformed)?;
        let mut attributes = last.split(',');
        let mut next = |name: &str| attributes.next().and_then(|found| found.strip_prefix(name)).ok_or_else(malformed);
        if next("c=")? != self.channel {
            let error = SqlState::InvalidAuthorization.error("SCRAM channel binding check failed");
            return Err(error.hint("The client saw another certificate than the server's. Is a proxy between them?"));
        } else if next("r=")? != self.nonce {
            return Err(malformed());
        }
        let (proof, signed) =
            (BASE64.decode(proof).map_err(|_| malformed())?, [&self.first, &self.challenge, last].join(","));
        Ok(secret.countersign(signed.as_bytes(), &proof).map(|signature| format!("v={}", BASE64.encode(signature))))
    }
}
