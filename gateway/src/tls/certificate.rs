//! What the server must know of its own X.509 certificate: its public key, and the hash for channel binding.

use der::asn1::{AnyRef, ObjectIdentifier};
use der::{Decode, Encode, Tag, Tagged};
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512, Sha512_224, Sha512_256};
use sha3::{Sha3_224, Sha3_256, Sha3_384, Sha3_512};

const RSA_PSS: &str = "1.2.840.113549.1.1.10";
const SHA_1: &str = "1.3.14.3.2.26";
const RSA_WITH: &str = "1.2.840.113549.1.1.";
const ECDSA_WITH: &str = "1.2.840.10045.4.";
const NIST_HASH: &str = "2.16.840.1.101.3.4.2.";
const NIST_SIGNATURE: &str = "2.16.840.1.101.3.4.3.";

/// A hash, and the object identifiers of itself and of the signatures that use it, each as a stem and its endings.
type Hash = (fn(&[u8]) -> Vec<u8>, &'static [(&'static str, &'static [&'static str])]);

const HASHES: [Hash; 11] = [
    // RFC 5929 puts SHA-256 in the place of MD5 and SHA-1.
    (
        hash::<Sha256>,
        &[(RSA_WITH, &["4", "5"]), (ECDSA_WITH, &["1"]), ("1.3.14.3.2.", &["26", "29"]), ("1.2.840.10040.4.", &["3"])],
    ),
    (hash::<Sha224>, &[(RSA_WITH, &["14"]), (ECDSA_WITH, &["3.1"]), (NIST_HASH, &["4"]), (NIST_SIGNATURE, &["1"])]),
    (hash::<Sha256>, &[(RSA_WITH, &["11"]), (ECDSA_WITH, &["3.2"]), (NIST_HASH, &["1"]), (NIST_SIGNATURE, &["2"])]),
    (hash::<Sha384>, &[(RSA_WITH, &["12"]), (ECDSA_WITH, &["3.3"]), (NIST_HASH, &["2"])]),
    (hash::<Sha512>, &[(RSA_WITH, &["13"]), (ECDSA_WITH, &["3.4"]), (NIST_HASH, &["3"])]),
    (hash::<Sha512_224>, &[(NIST_HASH, &["5"])]),
    (hash::<Sha512_256>, &[(NIST_HASH, &["6"])]),
    (hash::<Sha3_224>, &[(NIST_SIGNATURE, &["13"])]),
    (hash::<Sha3_256>, &[(NIST_SIGNATURE, &["14"])]),
    (hash::<Sha3_384>, &[(NIST_SIGNATURE, &["15"])]),
    (hash::<Sha3_512>, &[(NIST_SIGNATURE, &["16"])]),
];

fn hash<D: Digest>(bytes: &[u8]) -> Vec<u8> {
    D::digest(bytes).to_vec()
}

fn items(sequence: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
    sequence.decode_as().ok()
}

/// An AlgorithmIdentifier: its object identifier, and its parameters.
fn algorithm(identifier: AnyRef<'_>) -> Option<(String, Option<AnyRef<'_>>)> {
    let items = items(identifier)?;
    Some((items.first()?.decode_as::<ObjectIdentifier>().ok()?.to_string(), items.get(1).copied()))
}

fn is_first_option(item: &AnyRef) -> bool {
    matches!(item.tag(), Tag::ContextSpecific { number, .. } if number.value() == 0)
}

pub(super) struct Certificate<'a> {
    bytes: &'a [u8],
    signature_algorithm: AnyRef<'a>,
    public_key: AnyRef<'a>,
}

impl<'a> Certificate<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let [signed, signature_algorithm, _] = items(AnyRef::from_der(bytes).ok()?)?[..] else { return None };
        // Version 1 leaves its number out. Then come the serial number, algorithm, issuer, validity and subject.
        let public_key = items(signed)?.into_iter().skip_while(is_first_option).nth(5)?;
        Some(Self { bytes, signature_algorithm, public_key })
    }

    /// Whether it has this SubjectPublicKeyInfo.
    pub fn is_for(&self, public_key: &[u8]) -> bool {
        self.public_key.to_der().is_ok_and(|own| own == public_key)
    }

    /// The kind of its key, for the message that it cannot be used.
    pub fn key_kind(&self) -> String {
        let kind = items(self.public_key).and_then(|items| algorithm(*items.first()?));
        match kind.unwrap_or_default().0.as_str() {
            "1.2.840.113549.1.1.1" => "an RSA key of this size".to_owned(),
            RSA_PSS => "a key that is for RSA-PSS alone".to_owned(),
            "1.2.840.10045.2.1" => "an EC key on this curve".to_owned(),
            "1.2.840.10040.4.1" => "a DSA key".to_owned(),
            "1.3.101.113" => "an Ed448 key".to_owned(),
            other => format!("a key of the type {other}"),
        }
    }

    /// RFC 5929's `tls-server-end-point`: the certificate, hashed as its signature was. Ed25519 and Ed448 define none.
    ///
    /// libpq gives up a login when it is offered a binding whose hash it cannot name, so only those that it can are here.
    pub fn end_point_hash(&self) -> Option<Vec<u8>> {
        let (mut name, parameters) = algorithm(self.signature_algorithm)?;
        if name == RSA_PSS {
            name = match items(parameters?)?.into_iter().find(is_first_option) {
                Some(hash) => algorithm(AnyRef::from_der(hash.value()).ok()?)?.0,
                None => SHA_1.to_owned(),
            };
        }
        let has_name =
            |(stem, endings): &(&str, &[&str])| name.strip_prefix(stem).is_some_and(|end| endings.contains(&end));
        HASHES.iter().find(|(_, names)| names.iter().any(has_name)).map(|(hash, _)| hash(self.bytes))
    }
}
