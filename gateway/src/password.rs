//! SCRAM-SHA-256 verifiers. A verifier checks a password, and cannot be turned back into one.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use fmgate_planner::{Result, SqlError, SqlState};
use pgwire::api::auth::sasl::scram::{SCRAM_ITERATIONS, gen_salted_password};
use rand::Rng;
use rand::distr::Alphanumeric;
use ring::{digest, hmac};

const SALT_BYTES: usize = 16;

/// About 119 bits, in characters that need no quoting in a URL or a shell.
pub fn generate() -> String {
    rand::rng().sample_iter(Alphanumeric).take(20).map(char::from).collect()
}

fn sign(key: &[u8], text: &[u8]) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text).as_ref().to_vec()
}

/// In PostgreSQL's text form.
pub fn verifier(password: &str) -> String {
    let salt: [u8; SALT_BYTES] = rand::random();
    let salted = gen_salted_password(password, &salt, SCRAM_ITERATIONS);
    let stored_key = digest::digest(&digest::SHA256, &sign(&salted, b"Client Key"));
    let (salt, stored_key, server_key) =
        (BASE64.encode(salt), BASE64.encode(stored_key), BASE64.encode(sign(&salted, b"Server Key")));
    format!("SCRAM-SHA-256${SCRAM_ITERATIONS}:{salt}${stored_key}:{server_key}")
}

/// psql's `\password` sends a verifier in place of the password.
pub fn verifier_for_storing(password: &str) -> Result<String> {
    let is_md5 = password.len() == 35
        && password.starts_with("md5")
        && password.bytes().skip(3).all(|digit| digit.is_ascii_hexdigit());
    match secret(password) {
        Some(_) => Ok(password.to_owned()),
        None if is_md5 => Err(SqlError::unsupported("an MD5 password")),
        None if password.is_empty() => Err(SqlState::InvalidParameterValue.error("a password cannot be empty")),
        None => Ok(verifier(password)),
    }
}

/// The parts of a verifier.
pub struct Secret {
    pub salt: Vec<u8>,
    pub iterations: usize,
    stored_key: Vec<u8>,
    server_key: Vec<u8>,
}

impl Secret {
    /// The server's signature of a login's messages, if the client's proof of them comes from the password.
    pub fn countersign(&self, messages: &[u8], proof: &[u8]) -> Option<Vec<u8>> {
        let mask = sign(&self.stored_key, messages);
        let client_key: Vec<u8> = proof.iter().zip(&mask).map(|(a, b)| a ^ b).collect();
        let is_right =
            proof.len() == mask.len() && digest::digest(&digest::SHA256, &client_key).as_ref() == self.stored_key;
        is_right.then(|| sign(&self.server_key, messages))
    }
}

pub fn secret(verifier: &str) -> Option<Secret> {
    let ["SCRAM-SHA-256", iterations, salt, stored_key, server_key] =
        verifier.split(['$', ':']).collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let decode = |text| BASE64.decode(text).ok();
    Some(Secret {
        salt: decode(salt)?,
        iterations: iterations.parse().ok()?,
        stored_key: decode(stored_key)?,
        server_key: decode(server_key)?,
    })
}

/// A secret for an account that does not exist. Its salt is the same at each attempt, as a real one's is.
pub fn decoy(user: &str, key: &[u8]) -> Secret {
    let salt = sign(key, user.to_lowercase().as_bytes())[..SALT_BYTES].to_vec();
    let random_key = || rand::random::<[u8; 32]>().to_vec();
    Secret { salt, iterations: SCRAM_ITERATIONS, stored_key: random_key(), server_key: random_key() }
}
