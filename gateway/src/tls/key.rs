//! The server's private key. ring signs with all usual kinds but P-521.

use std::sync::Arc;

use p521::ecdsa::signature::Signer as _;
use p521::ecdsa::{self, Signature};
use p521::pkcs8::{DecodePrivateKey, EncodePublicKey};
use pgwire::tokio::tokio_rustls::rustls::crypto::CryptoProvider;
use pgwire::tokio::tokio_rustls::rustls::pki_types::pem::PemObject;
use pgwire::tokio::tokio_rustls::rustls::pki_types::{PrivateKeyDer, SubjectPublicKeyInfoDer};
use pgwire::tokio::tokio_rustls::rustls::sign::{Signer, SigningKey};
use pgwire::tokio::tokio_rustls::rustls::{Error, SignatureAlgorithm, SignatureScheme};

/// `kind` is what the certificate says of the key.
pub(super) fn parse(pem: &[u8], provider: &CryptoProvider, kind: &str) -> Result<Arc<dyn SigningKey>, String> {
    let key = PrivateKeyDer::from_pem_slice(pem).map_err(|_| match memchr::memmem::find(pem, b"ENCRYPTED") {
        Some(_) => "it has a passphrase; `openssl pkey -in FILE -out server.key` writes it without",
        None => "it has no private key in PEM form; `openssl pkey -inform der -in FILE -out server.key` converts one",
    })?;
    if let Some(key) = P521::parse(&key) {
        return Ok(Arc::new(key));
    }
    provider.key_provider.load_private_key(key).map_err(|_| {
        format!(
            "{kind} cannot be used. It must be RSA of 2048, 3072 or 4096 bits, EC on P-256, P-384 or P-521, or Ed25519; \
             `openssl req -new -newkey rsa:3072 -nodes -keyout server.key -out server.csr` makes one, with a request \
             for its certificate"
        )
    })
}

#[derive(Debug, Clone)]
struct P521(ecdsa::SigningKey);

impl P521 {
    fn parse(key: &PrivateKeyDer) -> Option<Self> {
        let secret = match key {
            PrivateKeyDer::Sec1(key) => p521::SecretKey::from_sec1_der(key.secret_sec1_der()).ok()?,
            _ => p521::SecretKey::from_pkcs8_der(key.secret_der()).ok()?,
        };
        Some(Self(secret.into()))
    }
}

impl SigningKey for P521 {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        offered.contains(&self.scheme()).then(|| Box::new(self.clone()) as _)
    }

    fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'_>> {
        Some(p521::PublicKey::from(self.0.verifying_key()).to_public_key_der().ok()?.into_vec().into())
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ECDSA
    }
}

impl Signer for P521 {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let signature: Signature = self.0.try_sign(message).map_err(|error| Error::General(error.to_string()))?;
        Ok(signature.to_der().as_bytes().to_vec())
    }

    fn scheme(&self) -> SignatureScheme {
        SignatureScheme::ECDSA_NISTP521_SHA512
    }
}
